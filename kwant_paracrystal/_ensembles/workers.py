"""What surrounds a task, wherever it runs: thread limits and caught warnings."""

import builtins
import contextlib
import functools
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any

import numpy as np

from .._support import checks, machine
from .._support.blas import SharedSetting, serial_blas
from .._support.progress import progress_bar
from .records import Records, flatten

#: Marks the results of a user's function that calls our observables. Raise it whenever
#: the same call of any of them comes to give other numbers.
DEFAULT_METHOD = 3
MAX_WARNINGS = 20  # kinds of them, for a task and for a run
_NUMBERS = re.compile(r"[-+−]?\d[\d\s.,e+−-]*")

_caught: ContextVar[dict[str, list[str]] | None] = ContextVar("caught", default=None)


def generator(seed: int, *key: int) -> np.random.Generator:
    """Return the random stream of a sample, or of one part of a sample."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def perform(
    task: Callable[..., Any],
    methods: Mapping[str, int],
    seed: int,
    sample: int,
    point: tuple,
    threads: int,
) -> Records:
    """Run one task, and return it as task 0. This is what executors are sent."""
    caught: dict[str, list[str]] = {}
    token = _caught.set(caught)
    try:
        with (
            hosting,
            machine.default_threads(threads),
            progress_bar(0, "", progress=False) as whole,
        ):
            result = task(seed, sample, *point)
            otherwise = DEFAULT_METHOD if whole.nested else np.nan
            layout, row = flatten(result, lambda name: methods.get(name, otherwise))
    finally:
        _caught.reset(token)
    return Records(layout, {0: row}, caught)


def repeat_warning(module: str, name: str, text: str) -> None:
    """Issue a warning that a task caught, so that it points at the user's own line."""
    category = getattr(sys.modules.get(module, builtins), name, None)
    warning: Any = UserWarning(text)
    if isinstance(category, type) and issubclass(category, Warning):
        with contextlib.suppress(TypeError):  # a class with arguments of its own
            warning = category(text)
    checks.warn(warning)


@SharedSetting
@contextlib.contextmanager
def hosting() -> Iterator[None]:
    """Let tasks run in this process, and afterwards undo what they set in it.

    Each thread's warnings go to its own task. The filters stay the user's.
    """
    with serial_blas, warnings.catch_warnings():
        warnings.showwarning = functools.partial(_catch, warnings.showwarning)
        yield


def _catch(show: Callable, message: Any, category: type[Warning], *place: Any) -> None:
    caught = _caught.get()
    if caught is None:
        show(message, category, *place)
    elif len(caught) < MAX_WARNINGS:
        kind = f"{category.__name__}: {_NUMBERS.sub('#', str(message))}"
        caught.setdefault(kind, [category.__module__, category.__name__, str(message)])
