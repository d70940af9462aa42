"""Progress bars: shown in a terminal or a notebook, silent elsewhere."""

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar

_DELAY = 1.0  # seconds: short calls show nothing
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
_covered: ContextVar[bool] = ContextVar("covered", default=False)


def _someone_watches() -> bool:
    if os.environ.get("KWANT_PARACRYSTAL_PROGRESS") == "0":
        return False
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())


@contextlib.contextmanager
def progress_bar(
    total: float, label: str, progress: bool | None = None
) -> Iterator[Callable[[float], None]]:
    """Yield a thread-safe function that advances a bar towards `total`.

    `progress` forces the bar on or off. By default only the outermost of nested
    calls shows one, so ``progress=False`` also silences all that runs inside.
    """
    if progress is None:
        progress = not _covered.get() and _someone_watches()
    token = _covered.set(True)
    try:
        if not progress:
            yield lambda amount: None
            return
        from tqdm import tqdm

        lock = threading.Lock()
        with tqdm(
            total=total, desc=label, delay=_DELAY, leave=False, bar_format=_FORMAT
        ) as bar:

            def advance(amount: float) -> None:
                with lock:
                    bar.update(min(amount, total - bar.n))

            yield advance
    finally:
        _covered.reset(token)
