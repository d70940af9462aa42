"""Holds BLAS to one thread: more would crowd the cores, and change its rounding."""

import functools
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from typing import Any


class SharedSetting:
    """A setting of the whole process: the first thread makes it, the last undoes it."""

    def __init__(self, setting: Callable[[], AbstractContextManager]) -> None:
        self._setting, self._undo = setting, ExitStack()
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._setting())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


@functools.cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401 - it loads a BLAS of its own, to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


serial_blas = SharedSetting(lambda: _controller().limit(limits=1, user_api="blas"))
