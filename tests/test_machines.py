"""Containers and clusters: the cache of compiled code, limits, and Dask's settings."""

import errno
import importlib
import os
import sys
import types
from pathlib import Path

import numba
import numpy as np
import psutil
import pytest
from numba.core import codegen

from kwant_paracrystal._support import cgroups, compiling, machine

LOOPS = """
from kwant_paracrystal._support.compiling import compiled
from . import parts
from .constants import OFFSET

@compiled()
def loop(x):
    return parts.scaled(x) + OFFSET

@compiled()
def other(x):
    return -x
"""
PARTS = """
from numba.extending import intrinsic

@intrinsic
def scaled(context, x):
    def generate(context, builder, signature, args):
        return context.compile_internal(builder, lambda x: 2 * x, signature, args)
    return x(x), generate
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Return a function that imports a tiny package anew, as another process would."""
    (tmp_path / "tiny").mkdir()
    sources = {"loops": LOOPS, "parts": PARTS, "constants": "OFFSET = 1"}
    for name, text in sources.items():
        (tmp_path / "tiny" / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(compiling, "_has_warned", False)

    def forget():
        compiling._file_digest.cache_clear()
        for name in ["tiny", *(f"tiny.{name}" for name in sources)]:
            sys.modules.pop(name, None)

    def start():
        forget()
        return importlib.import_module("tiny.loops")

    yield start
    forget()


def hits(function):
    return sum(function.stats.cache_hits.values())


def test_a_damaged_cache_is_replaced(start, tmp_path):
    assert start().other(3) == -3
    (file,) = tmp_path.glob("tiny/__pycache__/*")
    whole = file.read_bytes()
    flipped = whole[:900] + bytes([whole[900] ^ 1]) + whole[901:]
    for content in (b"", whole[:-100], flipped):
        file.write_bytes(content)
        for expected in (0, 1):
            other = start().other
            assert (other(3), hits(other)) == (-3, expected)


def test_writers_that_meet_keep_their_signatures_apart(start, monkeypatch):
    first, second, replace = start().other, start().other, os.replace

    def overtaken(source, target):
        monkeypatch.setattr(os, "replace", replace)
        assert second(1.5) == -1.5
        replace(source, target)

    monkeypatch.setattr(os, "replace", overtaken)
    assert first(3) == -3
    later = start().other
    assert (later(3), later(1.5), hits(later)) == (-3, -1.5, 2)


def test_unlike_cpus_share_a_folder(start, monkeypatch):
    for expected in (0, 1):
        for cpu in ("old", "new"):
            monkeypatch.setattr(codegen.CPUCodegen, "magic_tuple", lambda _, c=cpu: c)
            other = start().other
            assert (other(3), hits(other)) == (-3, expected)


def test_an_edit_of_what_a_loop_uses_compiles_it_again(start, tmp_path):
    for expected in (0, 1):
        loop = start().loop
        assert (loop(10), hits(loop)) == (21, expected)
    (tmp_path / "tiny/parts.py").write_text(PARTS.replace("2 * x", "3 * x"))
    assert start().loop(10) == 31
    (tmp_path / "tiny/constants.py").write_text("OFFSET = 5")
    assert start().loop(10) == 35


@pytest.mark.parametrize(
    ("owner", "name", "code"),
    [(os, "makedirs", errno.EROFS), (Path, "write_bytes", errno.EDQUOT)],
    ids=["read-only", "full quota"],
)
def test_no_room_for_a_cache_warns_once(start, monkeypatch, owner, name, code):
    def refuse(*args, **kwargs):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(owner, name, refuse)
    with pytest.warns(RuntimeWarning, match="NUMBA_CACHE_DIR") as caught:
        other = start().other
        assert (other(3), other(1.5)) == (-3, -1.5)
    assert len(caught) == 1


MB = 10**6
GROUPS = {
    "v2, other ranks": (
        "0::/job/rank",
        {
            "job/memory.max": 100 * MB,
            "job/memory.current": 90 * MB,
            "job/memory.stat": f"anon 1\nactive_file {5 * MB}\ninactive_file {15 * MB}",
            "job/cpu.max": "250000 100000",
            "job/rank/memory.max": "max",
            "job/rank/cpu.max": "max 100000",
        },
    ),
    "v1, batch job": (
        "5:memory:/job/step\n3:cpu,cpuacct:/job/step\n2:cpuset:/other\n0::/",
        {
            "memory/job/memory.limit_in_bytes": 100 * MB,
            "memory/job/memory.usage_in_bytes": 80 * MB,
            "memory/job/memory.stat": f"inactive_file 0\ntotal_inactive_file {10 * MB}",
            "memory/job/step/memory.limit_in_bytes": 2**63 - 4096,
            "memory/other/memory.limit_in_bytes": 1,
            "cpu,cpuacct/job/cpu.cfs_quota_us": 300000,
            "cpu,cpuacct/job/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/job/step/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/job/step/cpu.cfs_period_us": 100000,
        },
    ),
    "v1, container": (
        "5:memory:/docker/abc\n3:cpuacct,cpu:/docker/abc",
        {
            "memory/memory.limit_in_bytes": 50 * MB,
            "memory/memory.usage_in_bytes": 20 * MB,
            "memory/memory.stat": "total_inactive_file 0",
            "cpu/cpu.cfs_quota_us": 150000,
            "cpu/cpu.cfs_period_us": 50000,
        },
    ),
}


@pytest.fixture
def cores(tmp_path, monkeypatch):
    """Pretend to have eight cores, and no limits but those under `tmp_path`."""
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "MALLOC_TRIM_THRESHOLD_"):
        monkeypatch.delenv(name, raising=False)
    return 8


@pytest.mark.parametrize("name", GROUPS)
def test_limits_of_control_groups(name, tmp_path, cores):
    assert machine.available_cores() == cores
    own, limits = GROUPS[name]
    files = {f"sys/fs/cgroup/{path}": text for path, text in limits.items()}
    for path, text in {"proc/self/cgroup": own, **files}.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{text}\n")
    assert machine.available_cores() == 3
    assert machine.available_memory() == 30 * MB


@pytest.mark.parametrize("imported_first", [True, False])
@pytest.mark.parametrize("users", [None, 1, 3])
def test_a_dask_client_leaves_our_threads(monkeypatch, cores, users, imported_first):
    before = {"OMP_NUM_THREADS": str(users)} if users else {}
    dasks = {"OMP_NUM_THREADS": "1", "MALLOC_TRIM_THRESHOLD_": "65536"}
    monkeypatch.setitem(sys.modules, "distributed", types.ModuleType("distributed"))
    monkeypatch.setattr(
        machine, "_environment_at_import", before if imported_first else dasks
    )
    monkeypatch.setattr(psutil.Process, "environ", lambda _: before)
    for name, value in dasks.items():
        monkeypatch.setenv(name, value)
    assert machine.thread_count(None) == (users or cores)
    with machine.default_threads(2):
        assert machine.thread_count(None) == 2


def test_endless_work_is_refused_unless_it_is_meant(monkeypatch):
    monkeypatch.delenv("KWANT_PARACRYSTAL_MAX_WORK", raising=False)
    machine.require_work(1e14, "This", "Ask for less.")
    for operations in (1e17, 10**30, np.inf):
        with pytest.raises(ValueError, match=r"This needs .* days .* Ask for less"):
            machine.require_work(operations, "This", "Ask for less.")
    monkeypatch.setenv("KWANT_PARACRYSTAL_MAX_WORK", "1e18")
    machine.require_work(1e17, "This", "Ask for less.")
    monkeypatch.setenv("KWANT_PARACRYSTAL_MAX_WORK", "much")
    with pytest.raises(ValueError, match="must be a number"):
        machine.require_work(1, "This", "Ask for less.")
