"""What surrounds a task, wherever it runs: thread limits and caught warnings."""

import builtins
import contextlib
import functools
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from .._support import machine
from .._support.progress import progress_bar
from .records import Records, flatten

MAX_WARNINGS = 20  # kinds of them, for a task and for a run
_NUMBERS = re.compile(r"[-+−]?\d[\d\s.,e+−-]*")
_PACKAGE = Path(__file__).parents[1]

_caught: ContextVar[dict[str, list[str]] | None] = ContextVar("caught", default=None)


def generator(seed: int, *key: int) -> np.random.Generator:
    """Return the random stream of a sample, or of one part of a sample."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def perform(
    task: Callable[..., Any], seed: int, sample: int, point: tuple, threads: int
) -> Records:
    """Run one task, and return it as task 0. This is what executors are sent."""
    caught: dict[str, list[str]] = {}
    token = _caught.set(caught)
    try:
        with (
            process_state,
            machine.default_threads(threads),
            progress_bar(0, "", progress=False),
        ):
            layout, row = flatten(task(seed, sample, *point))
    finally:
        _caught.reset(token)
    return Records(layout, {0: row}, caught)


def repeat_warning(module: str, name: str, text: str) -> None:
    """Issue a warning that a task caught, so that it points at the user's own line."""
    category = getattr(sys.modules.get(module, builtins), name, None)
    if not (isinstance(category, type) and issubclass(category, Warning)):
        category = UserWarning
    frame, level = sys._getframe(), 1
    while frame.f_back and _PACKAGE in Path(frame.f_code.co_filename).parents:
        frame, level = frame.f_back, level + 1
    try:
        warning = category(text)
    except TypeError:  # a class with arguments of its own
        warning = UserWarning(text)
    warnings.warn(warning, stacklevel=level)


@contextlib.contextmanager
def _catching_warnings() -> Iterator[None]:
    """Send each thread's warnings to its own task. The filters stay the user's."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def catch(message: Any, category: type[Warning], *place: Any) -> None:
            caught = _caught.get()
            if caught is None:
                show(message, category, *place)
            elif len(caught) < MAX_WARNINGS:
                kind = f"{category.__name__}: {_NUMBERS.sub('#', str(message))}"
                warning = [category.__module__, category.__name__, str(message)]
                caught.setdefault(kind, warning)

        warnings.showwarning = catch  # type: ignore[assignment]
        yield


@functools.cache
def _native_pools() -> Any:
    import scipy.linalg  # noqa: F401 - it loads a BLAS of its own, which must be found
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


class _ProcessState:
    """Settings of the whole process: the first thread sets them, the last restores.

    BLAS gets one thread. More would oversubscribe the cores, and its rounding depends
    on their number.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._undo = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                pools = _native_pools()
                self._undo.enter_context(pools.limit(limits=1, user_api="blas"))
                self._undo.enter_context(_catching_warnings())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


process_state = _ProcessState()
