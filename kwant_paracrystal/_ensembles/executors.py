"""The executors that a run makes for itself, and the size of other people's."""

import ctypes
import functools
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

from .._support import machine


class Serial(Executor):
    """Runs each task at once in the caller's thread, where a debugger can follow."""

    def submit(self, function: Callable, /, *args: Any, **kwargs: Any) -> Future:
        future: Future = Future()
        future.set_result(function(*args, **kwargs))
        return future


class Threads(Executor):
    """A pool of threads whose tasks stop at Ctrl-C. Use it in a ``with`` block.

    Threads need no pickling and no ``__main__`` guard, and our kernels release the GIL.
    Those of the standard pool would keep the cores and the interpreter after Ctrl-C,
    until their tasks ended.
    """

    def __init__(self, num_workers: int) -> None:
        self.num_workers = num_workers
        self._queue: queue.SimpleQueue = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._busy: set[int] = set()
        self._threads = [
            threading.Thread(target=self._work, name="ensemble", daemon=True)
            for _ in range(num_workers)
        ]
        for thread in self._threads:
            thread.start()

    def submit(self, function: Callable, /, *args: Any, **kwargs: Any) -> Future:
        future: Future = Future()
        self._queue.put((future, functools.partial(function, *args, **kwargs)))
        return future

    def _work(self) -> None:
        me = threading.get_ident()
        for future, call in iter(self._queue.get, None):
            if not future.set_running_or_notify_cancel():
                continue
            try:
                try:
                    self._busy.add(me)
                    result = call()
                finally:
                    with self._lock:  # so that an interrupt lands inside this block
                        self._busy.discard(me)
            except BaseException as error:
                future.set_exception(error)
            else:
                future.set_result(result)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Wait for the running tasks; at Ctrl-C, interrupt them instead."""
        for _thread in self._threads:
            self._queue.put(None)
        try:
            if kind is None or issubclass(kind, Exception):
                for thread in self._threads:
                    thread.join()
        finally:
            with self._lock:
                for ident in list(self._busy):
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(
                        ctypes.c_ulong(ident), ctypes.py_object(KeyboardInterrupt)
                    )
            for thread in self._threads:  # a long native call ends in its own time
                thread.join(0.5 / self.num_workers)


def default(
    num_threads: int | None, num_tasks: int, task_memory: float
) -> tuple[Executor, int]:
    """Return an executor for this machine, and the threads that each task may use."""
    cores = machine.thread_count(num_threads)
    workers = min(cores, num_tasks)
    if workers > 1 and task_memory:
        workers = min(workers, int(machine.available_memory() / task_memory))
    if workers <= 1:
        return Serial(), cores
    return Threads(workers), cores // workers


def checked(executor: Any) -> Executor:
    """Return `executor`, or that of a Dask client."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, such as "
            f"ProcessPoolExecutor(), or a Dask client, not {executor!r}."
        )
    return executor


def capacity(executor: Executor) -> int:
    """Return how many tasks to keep pending: two for each worker, so none idles.

    Executors have no common way to tell their size. This knows those of the standard
    library, loky, mpi4py and Dask, whose clusters grow and shrink.
    """
    if isinstance(executor, Serial):
        return 1
    for name in ("num_workers", "_max_workers"):
        if isinstance(workers := getattr(executor, name, None), int) and workers:
            return 2 * workers
    if hasattr(client := getattr(executor, "_client", None), "nthreads"):
        return 2 * max(1, sum(client.nthreads().values()))  # type: ignore[union-attr]
    return 2 * max(8, machine.available_cores())
