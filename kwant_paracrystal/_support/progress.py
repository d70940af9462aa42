"""The progress of long calls: a bar for whoever watches, and a place to stop."""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextvars import ContextVar
from typing import Any

_DELAY = 1.0  # seconds: short calls show nothing
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
_outer: ContextVar["Progress | None"] = ContextVar("outer", default=None)


def _someone_watches() -> bool:
    if os.environ.get("KWANT_PARACRYSTAL_PROGRESS") == "0":
        return False
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())


class Progress:
    """Counts work from any thread, on a bar or on none. Call it with what is done.

    Once the flag `stop` is set, that call raises CancelledError instead.
    """

    def __init__(self, bar: Any = None, stop: threading.Event | None = None) -> None:
        self._bar, self._lock, self.stop = bar, threading.Lock(), stop
        #: Whether another long call has run inside this one.
        self.nested = False

    def __call__(self, amount: float) -> None:
        if self.stop is not None and self.stop.is_set():
            raise CancelledError
        if self._bar is not None:
            with self._lock:
                self._bar.update(min(amount, self._bar.total - self._bar.n))

    def extend(self, amount: float) -> None:
        """Announce more work, which was not foreseen at the start."""
        if self._bar is not None:
            with self._lock:
                self._bar.total += amount


@contextlib.contextmanager
def progress_bar(
    total: float,
    label: str,
    progress: bool | None = None,
    stop: threading.Event | None = None,
) -> Iterator[Progress]:
    """Yield a counter that advances a bar towards `total`.

    `progress` forces the bar on or off. By default only the outermost of nested
    calls shows one, so ``progress=False`` also silences all that runs inside. The flag
    `stop` likewise holds for all that runs inside.
    """
    if (outer := _outer.get()) is not None:
        outer.nested, stop = True, stop or outer.stop
    if progress is None:
        progress = outer is None and _someone_watches()
    with contextlib.ExitStack() as stack:
        bar = None
        if progress:
            from tqdm import tqdm

            style: dict[str, Any] = {"delay": _DELAY, "bar_format": _FORMAT}
            bar = stack.enter_context(
                tqdm(total=total, desc=label, leave=False, **style)
            )
        counter = Progress(bar, stop)
        stack.callback(_outer.reset, _outer.set(counter))
        yield counter
