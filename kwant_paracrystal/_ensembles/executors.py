"""The executors that a run makes for itself, and the size of other people's."""

import contextlib
import ctypes
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

from .._support import machine


class Serial(Executor):
    """Runs each task at once in the caller's thread, where a debugger can follow."""

    def submit(self, function: Callable, /, *args: Any, **kwargs: Any) -> Future:
        future: Future = Future()
        try:
            future.set_result(function(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


class Threads(Executor):
    """A pool of threads that stops its tasks when it shuts down.

    Threads need no pickling and no ``__main__`` guard, and our kernels release the GIL.
    Those of the standard pool would keep the cores and the interpreter after Ctrl-C,
    until their tasks ended.
    """

    def __init__(self, num_workers: int) -> None:
        self.num_workers = num_workers
        self._queue: queue.SimpleQueue = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._busy: set[int] = set()
        self._closed = False
        self._threads: list[threading.Thread] = []

    def submit(self, function: Callable, /, *args: Any, **kwargs: Any) -> Future:
        future: Future = Future()
        self._queue.put((future, lambda: function(*args, **kwargs)))
        if len(self._threads) < self.num_workers:
            thread = threading.Thread(target=self._work, name="ensemble", daemon=True)
            thread.start()
            self._threads.append(thread)
        return future

    def _work(self) -> None:
        with contextlib.suppress(KeyboardInterrupt):
            while job := self._queue.get():
                future, call = job
                with self._lock:
                    if self._closed or not future.set_running_or_notify_cancel():
                        continue
                    self._busy.add(threading.get_ident())
                try:
                    try:
                        result = call()
                    finally:
                        with self._lock:
                            self._busy.discard(threading.get_ident())
                except BaseException as error:
                    future.set_exception(error)
                else:
                    future.set_result(result)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Raise KeyboardInterrupt in every running task, as Ctrl-C would serially."""
        with self._lock:
            self._closed = True
            for ident in self._busy:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(ident), ctypes.py_object(KeyboardInterrupt)
                )
        for _ in range(self.num_workers):
            self._queue.put(None)
        deadline = time.monotonic() + 0.5  # a long native call ends in its own time
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))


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
