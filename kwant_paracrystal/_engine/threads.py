"""The threads of one calculation.

They are plain Python threads around kernels that release the GIL. So Ctrl-C reaches
the caller between kernels, forking stays safe, and nothing spins when idle.
"""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeVar

from .._support.blas import serial_blas
from .._support.progress import Progress, progress_bar

#: The steps of a plain recursion that one step of the commutators counts for.
COMMUTATOR_COST = 4

Item = TypeVar("Item")
Result = TypeVar("Result")


class Threads:
    """Threads that share jobs, a progress bar and a signal to stop."""

    def __init__(self, pool: ThreadPoolExecutor, size: int, advance: Progress) -> None:
        self._pool, self._size, self._advance = pool, size, advance
        self._leader = threading.get_ident()
        self._sharing = self._stopped = False

    @property
    def idle(self) -> int:
        """The number of threads that the calling one can put to work."""
        busy = self._sharing or threading.get_ident() != self._leader
        return 1 if busy else self._size

    def report(self, work: float) -> None:
        """Count finished work, and leave if the calculation was given up."""
        if self._stopped:
            raise CancelledError
        self._advance(work)

    def extend(self, work: float) -> None:
        """Lengthen the progress bar by work that a refinement has decided on."""
        self._advance.extend(work)

    def map(
        self, job: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[Result]:
        """Yield ``job(item)`` in order, drawing items only shortly before their use."""
        if self.idle == 1:
            yield from map(job, items)
            return
        pending: deque[Future[Result]] = deque()
        self._sharing = True
        try:
            for item in items:
                pending.append(self._pool.submit(job, item))
                if len(pending) > self._size + 1:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            self._sharing = False

    def together(self, job: Callable[[Item], object], items: list[Item]) -> None:
        """Run short jobs on all threads, the calling one included, as they get free."""
        queue = deque(items)

        def work() -> None:
            while True:
                try:
                    item = queue.popleft()
                except IndexError:
                    return
                job(item)

        others = [self._pool.submit(work) for _ in range(self._size - 1)]
        work()
        for other in others:
            other.result()


@contextlib.contextmanager
def started(
    size: int, label: str, work: float, progress: bool | None
) -> Iterator[Threads]:
    """Yield the threads. On leaving, even by Ctrl-C, they stop and are joined."""
    with serial_blas, progress_bar(work, label, progress) as advance:
        pool = ThreadPoolExecutor(size, thread_name_prefix="chebyshev")
        members = Threads(pool, size, advance)
        try:
            yield members
        finally:
            members._stopped = True
            pool.shutdown(cancel_futures=True)
