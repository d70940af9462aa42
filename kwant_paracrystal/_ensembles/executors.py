"""The executors that a run makes for itself, and the size of other people's."""

import contextlib
import functools
import os
import queue
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from typing import Any

from .._support import machine
from .._support.progress import progress_bar


class Serial(Executor):
    """Runs each task at once in the caller's thread, where a debugger can follow."""

    def submit(self, function: Callable, /, *args: Any, **kwargs: Any) -> Future:
        future: Future = Future()
        future.set_result(function(*args, **kwargs))
        return future


class ThreadPool(Executor):
    """A pool of threads whose tasks stop when its ``with`` block ends.

    Threads need no pickling and no ``__main__`` guard, and our loops release the GIL.
    Those of the standard pool would keep the cores and the interpreter after Ctrl-C,
    until their tasks ended. Here a flag stops every calculation of this package at its
    next report of progress, and other code cannot keep the interpreter from ending.
    """

    def __init__(self, num_workers: int) -> None:
        self.num_workers = num_workers
        self._queue: queue.SimpleQueue = queue.SimpleQueue()
        self._stop = threading.Event()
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
        with progress_bar(0, "", progress=False, stop=self._stop):
            for future, call in iter(self._queue.get, None):
                if future.set_running_or_notify_cancel():
                    try:
                        future.set_result(call())
                    except BaseException as error:
                        future.set_exception(error)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Stop the running tasks, and wait for them; after Ctrl-C, only briefly."""
        self._stop.set()
        for _thread in self._threads:
            self._queue.put(None)
        patient = kind is None or issubclass(kind, Exception)
        for thread in self._threads:
            thread.join(None if patient else 0.5 / self.num_workers)


@contextlib.contextmanager
def process_pool(num_workers: int) -> Iterator[Executor]:
    """Yield a pool of processes that end with the ``with`` block, or with the driver.

    The standard pool waits for every task that it has begun or queued, and its workers
    wait for ever for a driver that was killed.
    """
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(num_workers, context, _follow_driver) as pool:
        try:
            yield pool
        finally:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()  # they hold nothing: only the driver writes the store


def _follow_driver() -> None:
    """Leave Ctrl-C to the driver, and end this worker when the driver ends."""
    from multiprocessing import parent_process

    def watch() -> None:
        parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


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
    return ThreadPool(workers), cores // workers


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
