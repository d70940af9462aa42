"""What this process may use: cores, memory and time."""

import contextlib
import os
import sys
from collections.abc import Iterator, Mapping
from contextvars import ContextVar

from . import cgroups, checks

MAX_WORK = 1e15
"""The operations that one call may take: about twelve days on one core."""
_OPERATIONS_A_DAY = 1e9 * 86400

_thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
_environment_at_import = dict(os.environ)
_DASK_MARK = "MALLOC_TRIM_THRESHOLD_"  # Dask sets it together with OMP_NUM_THREADS


def available_cores() -> int:
    """Return the number of cores that CPU affinity and quotas leave to us."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return min([cores, *cgroups.core_limits()])


def _users_environment() -> Mapping[str, str]:
    """Return the environment, without the one thread that Dask means for its workers.

    Dask writes that into the process that starts them, and never takes it back. The
    workers themselves are started with it, and so keep it.
    """
    is_dasks = _DASK_MARK in os.environ and "distributed" in sys.modules
    if not is_dasks or os.environ.get("OMP_NUM_THREADS") != "1":
        return os.environ
    before = _environment_at_import
    if _DASK_MARK in before:
        import psutil

        before = psutil.Process().environ()  # as the process was started
    return {**os.environ, "OMP_NUM_THREADS": before.get("OMP_NUM_THREADS", "")}


def thread_count(num_threads: int | None) -> int:
    """Return `num_threads`, by default all the cores that we may use."""
    if num_threads is not None:
        return checks.integer("num_threads", num_threads)
    if limit := _thread_limit.get():
        return min(limit, available_cores())
    limits, environment = [available_cores()], _users_environment()
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        setting = environment.get(name, "")
        limits.append(int(setting) if setting.isdecimal() else 0)
    return min(filter(None, limits))


@contextlib.contextmanager
def default_threads(limit: int) -> Iterator[None]:
    """Set the default of `num_threads` in this thread, whatever the environment."""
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
    room = [psutil.virtual_memory().available, *cgroups.memory_left(used.rss)]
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
