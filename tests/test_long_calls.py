"""Progress bars and Ctrl-C."""

import io
import os
import subprocess
import sys

import pytest
from edge_systems import landau

import kwant_paracrystal as kp
from kwant_paracrystal._support import progress

CALLS = {
    "dos": lambda sample, **options: kp.dos(sample, **options),
    "conductivity": lambda sample, **options: kp.conductivity(sample, **options),
    "marker": lambda sample, **options: kp.ChernMarker(sample, **options)(-3.0),
    "chern_number": lambda sample, **options: kp.chern_number(sample, -3.0, **options),
    "chern_map": lambda sample, **options: kp.chern_map(sample, -3.0, **options),
}


class Stream(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.isatty = lambda: terminal


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(
    ("terminal", "option", "shown"),
    [
        (True, None, True),
        (True, False, False),
        (False, None, False),
        (False, True, True),
    ],
)
def test_a_bar_is_shown_to_whoever_watches(name, terminal, option, shown, monkeypatch):
    monkeypatch.delenv("KWANT_PARACRYSTAL_PROGRESS", raising=False)
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setattr(sys, "stderr", stream := Stream(terminal))
    CALLS[name](landau(10), num_moments=32, progress=option)
    assert ("%|" in stream.getvalue()) == shown
    assert shown or stream.getvalue() == ""


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_stops_hours_of_work_and_leaves_no_thread():
    script = """
import os, signal, threading
import kwant_paracrystal as kp
from kwant_paracrystal._engine.threads import Threads

signal.signal(signal.SIGINT, signal.default_int_handler)
sample = kp.hofstadter_sample(kp.Paracrystal(200, 0.1, rng=0), 0.1)
report, once = Threads.report, threading.Lock()

def interrupt_once(self, work):
    if once.acquire(blocking=False):
        os.kill(os.getpid(), signal.SIGINT)
    report(self, work)

Threads.report = interrupt_once
try:
    kp.ChernMarker(sample, num_moments=100_000, num_threads=2)(-3.0)
except KeyboardInterrupt:
    print("threads:", threading.active_count())
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=200
    )
    assert done.stdout == "threads: 1\n", done.stderr
