"""What this process may use: cores, memory and time."""

import contextlib
import os
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from . import checks

MAX_WORK = 1e15
"""The operations that one call may take: about twelve days on one core."""
_OPERATIONS_A_DAY = 1e9 * 86400

_thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def _cgroup_numbers(name: str) -> list[list[int]]:
    """Return the limits that containers and batch systems set on this process."""
    root, found = Path("/sys/fs/cgroup"), []
    with contextlib.suppress(OSError):
        own = Path(Path("/proc/self/cgroup").read_text().rpartition("::/")[2].strip())
        for group in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                words = (root / group / name).read_text().split()
                found.append([int(word) for word in words])
    return found


def available_cores() -> int:
    """Return the number of cores that CPU affinity and quotas leave to us."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    quotas = [-(-quota // period) for quota, period in _cgroup_numbers("cpu.max")]
    return min([cores, *quotas])


def thread_count(num_threads: int | None) -> int:
    """Return `num_threads`, by default all the cores that we may use."""
    if num_threads is not None:
        return checks.integer("num_threads", num_threads)
    limits = [available_cores(), _thread_limit.get()]
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        setting = os.environ.get(name, "")
        limits.append(int(setting) if setting.isdecimal() else None)
    return min(limit for limit in limits if limit)


@contextlib.contextmanager
def default_threads(limit: int) -> Iterator[None]:
    """Cap the default of `num_threads` in this thread, as a pool's worker must."""
    token = _thread_limit.set(limit)
    try:
        yield
    finally:
        _thread_limit.reset(token)


def available_memory() -> int:
    """Return the bytes that this process can still allocate."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available]
    room += [limit - used.rss for (limit,) in _cgroup_numbers("memory.max")]
    if hasattr(psutil, "RLIMIT_AS"):
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            room.append(limit - used.vms)
    return max(0, min(room))


def require_memory(size: float, job: str, mend: str) -> None:
    """Refuse a `job` that needs `size` bytes more than there are."""
    if size > 2**26 and size > (free := available_memory()):
        raise TooLargeError(
            f"{job} needs {size / 1e9:,.1f} GB of memory, but only "
            f"{free / 1e9:,.1f} GB is available. {mend}"
        )


def require_work(operations: float, job: str, mend: str) -> None:
    """Refuse a `job` of more than `MAX_WORK` multiplications, or their like in time."""
    setting = os.environ.get("KWANT_PARACRYSTAL_MAX_WORK") or MAX_WORK
    try:
        limit = float(setting)
    except ValueError:
        raise ValueError(
            f"KWANT_PARACRYSTAL_MAX_WORK must be a number, such as 1e18, not "
            f"{setting!r}."
        ) from None
    if operations > limit:
        raise TooLargeError(
            f"{job} needs about {operations:.0e} operations, or "
            f"{operations / _OPERATIONS_A_DAY:,.0f} days on one core. {mend} If you "
            f"mean it, set KWANT_PARACRYSTAL_MAX_WORK above its present {limit:.0e}."
        )


class TooLargeError(MemoryError, ValueError):
    """A job's size is a wrong value for this machine. Nothing was allocated."""
