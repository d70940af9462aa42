"""The one way in which loops are compiled. Import on first use: it loads Numba.

Numba's own cache numbers a function's files and lists them in an index, so two
processes can give one number to different signatures. Here a file's name follows from
what it holds, and there is no index. That needs no lock, which many shared file
systems lack.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numba
from numba.core import caching, serialize

from . import checks

_has_warned = False


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return `numba.njit` with these options, and a cache on disk where one can be."""

    def decorate(function: Any) -> Any:
        dispatcher = numba.njit(**options)(function)
        try:
            dispatcher._cache = _Cache(function)
        except (RuntimeError, OSError):  # Numba's "no locator available"
            _warn_once("no folder for it can be written")
        return dispatcher

    return decorate


def _warn_once(cause: str) -> None:
    global _has_warned
    if not _has_warned:
        _has_warned = True
        checks.warn(
            f"Compiled code cannot be kept on disk ({cause}), so every run compiles "
            f"it again. Results are the same. To save that time, set NUMBA_CACHE_DIR "
            f"to a folder with room that you can write to."
        )


class _Cache(caching.FunctionCache):
    """Numba's choice of a folder and its serialisation, with our files."""

    def __init__(self, function: FunctionType) -> None:
        super().__init__(function)
        stem = Path(self.cache_path, self._impl.filename_base)
        self._cache_file = _CacheFiles(stem, function)

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            _warn_once(f"{self.cache_path}: {error.strerror}")


class _CacheFiles:
    """One file for each signature and CPU: a checksum, then the compiled code.

    The checksum covers the source too, so a stale file counts as a damaged one. Either
    is compiled again and replaced.
    """

    def __init__(self, stem: Path, function: FunctionType) -> None:
        self._stem, self._function = stem, function
        self._checksum(b"")  # reads the sources now, before anyone can edit them

    def _path(self, key: Any) -> Path:
        """Return the file for Numba's key, which has the signature and the CPU."""
        digest = hashlib.sha256(repr((key, numba.__version__)).encode()).hexdigest()
        return Path(f"{self._stem}.{digest[:20]}.nbc")

    def _checksum(self, content: bytes) -> bytes:
        sources = sorted(set(_ingredients(self._function, set())))
        return hashlib.sha256(repr(sources).encode() + content).digest()

    def load(self, key: Any) -> Any:
        with contextlib.suppress(OSError, ImportError, AttributeError):
            stored = self._path(key).read_bytes()
            if stored[:32] == self._checksum(stored[32:]):
                stored_key, data = pickle.loads(stored[32:])
                return data if stored_key == key else None
        return None

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps((key, data))
        partial = self._stem.with_name(f"{uuid.uuid4().hex}.tmp")
        try:
            partial.write_bytes(self._checksum(content) + content)
            os.replace(partial, self._path(key))
        finally:
            partial.unlink(missing_ok=True)


@functools.cache
def _file_digest(path: str) -> str:
    """Return the digest of a file as this process first saw it."""
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _names(code: CodeType) -> set[str]:
    inner = [_names(part) for part in code.co_consts if isinstance(part, CodeType)]
    return set(code.co_names).union(*inner)


def _ingredients(function: FunctionType, seen: set[FunctionType]) -> Iterator[str]:
    """Yield what is compiled into a function: constants, and files of its package.

    Numba looks at the function's own file only, and misses an edit of what it calls.
    """
    seen.add(function)
    yield _file_digest(function.__code__.co_filename)
    package, names = function.__module__.partition(".")[0], _names(function.__code__)

    def is_ours(module: str) -> bool:
        return module.partition(".")[0] == package

    scopes = [function.__globals__]
    for module in map(function.__globals__.get, names):
        if inspect.ismodule(module) and is_ours(module.__name__):
            scopes.append(vars(module))
    for scope in scopes:
        for name in names & scope.keys():
            value = inspect.unwrap(scope[name])  # of a compiled function or intrinsic
            if isinstance(value, int | float | complex | tuple):
                yield f"{name} = {value!r}"
            elif inspect.isfunction(value) and is_ours(value.__module__):
                yield from () if value in seen else _ingredients(value, seen)
