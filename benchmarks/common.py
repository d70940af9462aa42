"""Rows of the table, clocks, and the systems that the benchmarks share."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import kwant_paracrystal as kp

BOUNDS = (-4.0, 4.0)
_PEERS = Path(sys.prefix) / "peers" / "bin" / "python"


class Row(NamedTuple):
    """One measured figure."""

    work: str
    detail: str
    figure: float
    unit: str = "×"


class Disagreement(Exception):
    """Two codes gave different results, so their times mean nothing."""


def agree(ours: Any, theirs: Any, tolerance: float, scale: float | None = None) -> str:
    """Check the largest difference, relative to `scale` or to the largest value."""
    scale = scale or np.abs(theirs).max()
    difference = np.abs(np.subtract(ours, theirs)).max() / scale
    if not difference <= tolerance:
        raise Disagreement(f"Results differ by {difference:.2g}, over {tolerance:g}.")
    return f"agree to {difference:.0e}"


def timed(call: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the best time of some calls, and the last result."""
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        best = min(best, time.perf_counter() - start)
    return best, result


def in_turns(calls: Sequence[Callable[[], Any]], repeats: int) -> np.ndarray:
    """Return each call's best time. Taking turns evens out a busy host."""
    return np.min([[timed(call)[0] for call in calls] for _ in range(repeats)], axis=0)


def versus(work: str, ours: float, theirs: float, check: str) -> Row:
    detail = f"{ours:.3g} s against {theirs:.3g} s; {check}"
    return Row(work, detail, theirs / ours)


def paracrystal(size: int, **options: Any) -> kp.Sample:
    """Return the paper's model at ε = 0.2 and phi = 0.1."""
    return kp.hofstadter_sample(kp.Paracrystal(size, 0.2, rng=1), 0.1, **options)


def in_new_process(code: str) -> tuple[float, float]:
    """Return the number that `code` prints, and its peak memory in GB."""
    # Not ru_maxrss, which starts from the parent's size.
    peak = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    command = [sys.executable, "-W", "ignore", "-c", f"{code}\n{peak}"]
    number, size = subprocess.check_output(command, text=True).split()
    return float(number), int(size) * 1024 / 1e9


def peer(name: str, coordinates: Any = (), **settings: Any) -> dict[str, Any]:
    """Run a function of peers.py in the peers' own environment."""
    if not _PEERS.exists():
        sys.exit("pybinding and KITE are not installed. Run `make bench`.")
    script = Path(__file__).with_name("peers.py").resolve()
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "coordinates.npy"), coordinates)
        done = subprocess.run(
            [_PEERS, "-P", script, name, json.dumps(settings)],
            cwd=folder,
            env=os.environ | {"MPLBACKEND": "Agg"},
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise RuntimeError(f"{name} failed:\n{done.stdout[-999:]}{done.stderr}")
        return dict(np.load(Path(folder, "result.npz")))
