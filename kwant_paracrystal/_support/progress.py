"""Progress bars: shown in a terminal or a notebook, silent elsewhere."""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

_DELAY = 1.0  # seconds: short calls show nothing
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
_covered: ContextVar[bool] = ContextVar("covered", default=False)


def _someone_watches() -> bool:
    if os.environ.get("KWANT_PARACRYSTAL_PROGRESS") == "0":
        return False
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())


class Progress:
    """Counts work from any thread, on a bar or on none. Call it with what is done."""

    def __init__(self, bar: Any = None) -> None:
        self._bar, self._lock = bar, threading.Lock()

    def __call__(self, amount: float) -> None:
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
    total: float, label: str, progress: bool | None = None
) -> Iterator[Progress]:
    """Yield a counter that advances a bar towards `total`.

    `progress` forces the bar on or off. By default only the outermost of nested
    calls shows one, so ``progress=False`` also silences all that runs inside.
    """
    if progress is None:
        progress = not _covered.get() and _someone_watches()
    token = _covered.set(True)
    try:
        if not progress:
            yield Progress()
            return
        from tqdm import tqdm

        with tqdm(
            total=total, desc=label, delay=_DELAY, leave=False, bar_format=_FORMAT
        ) as bar:
            yield Progress(bar)
    finally:
        _covered.reset(token)
