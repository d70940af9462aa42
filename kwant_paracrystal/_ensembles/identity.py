"""Tells a user's function from another, so that a store never mixes their samples."""

import contextlib
import dataclasses
import dis
import functools
import hashlib
import inspect
import numbers
import os
import types
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse

_MAX_LISTED = 64  # numbers; every checkpoint repeats the settings
_MUTATORS = {"add", "append", "extend", "pop", "put", "setdefault", "update"}
_ITEM_STORES = {("STORE_SUBSCR", None), ("COPY", 2)}  # x[k] = ... and x[k] += ...


def identify(function: Callable[..., Any]) -> str:
    """Return the function's name, the plain values that it reads, and a digest.

    The digest covers its code and its inputs, and in turn those of the functions of the
    same module that it calls. It is equal in every process of one version of Python.
    """
    inner = function
    while isinstance(inner, functools.partial):
        inner = inner.func
    name = getattr(inner, "__name__", type(inner).__name__)
    shown = ", ".join(
        f"{key}={_text(value, None, ()):.24}"
        for key, value in sorted(_inputs(function).items())
        if isinstance(value, numbers.Number | str)
    )
    text = _text(function, getattr(inner, "__module__", None), ())
    return f"{name}({shown})#{_digest(text.encode(errors='backslashreplace'))}"


def setting(value: Any) -> Any:
    """Return an option of a model for JSON: itself if it is plain, or else a name."""
    if callable(value):
        return identify(value)
    if isinstance(value, Mapping):
        return {str(key): setting(item) for key, item in value.items()}
    if value is None or isinstance(value, str):
        return value
    with contextlib.suppress(ValueError):  # ragged
        array = np.asarray(value)
        if array.size <= _MAX_LISTED and array.dtype.kind in "biufc":
            plain = array.dtype.kind != "c" and np.isfinite(array).all()
            return array.tolist() if plain else str(array.tolist())
    text = _text(value, type(value).__module__, ())
    return f"{type(value).__name__}#{_digest(text.encode(errors='backslashreplace'))}"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _names_read(code: types.CodeType) -> set[str]:
    """Return the outer variables that code reads, less its logs and counters."""
    read, written = set(), set()
    for part in _codes(code):
        steps = list(dis.get_instructions(part))
        for step, second, third in zip(
            steps, steps[1:] + steps[:1], steps[2:] + steps[:2], strict=False
        ):
            if step.opname in ("STORE_GLOBAL", "STORE_DEREF"):
                written.add(step.argval)
            elif step.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
                read.add(step.argval)
                method = second.opname in ("LOAD_ATTR", "LOAD_METHOD")
                indexed = second.opname.startswith("LOAD") and not method
                if (method and second.argval in _MUTATORS) or (
                    indexed and (third.opname, third.arg) in _ITEM_STORES
                ):
                    written.add(step.argval)
    return read - written


def _inputs(function: Any) -> dict[str, Any]:
    """Return what a callable reads besides its argument, by name."""
    if isinstance(function, functools.partial):
        bound = {f"#{i}": value for i, value in enumerate(function.args)}
        return _inputs(function.func) | bound | function.keywords
    if isinstance(function, types.MethodType):
        return _inputs(function.__func__) | _attributes(function.__self__)
    if not isinstance(function, types.FunctionType):
        return _attributes(function)
    code = function.__code__
    outer = dict(function.__globals__)
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            outer[name] = cell.cell_contents
        except ValueError:  # not yet assigned
            outer.pop(name, None)
    found = {name: outer[name] for name in _names_read(code) if name in outer}
    arguments = code.co_varnames[: code.co_argcount]
    found |= zip(arguments[::-1], (function.__defaults__ or ())[::-1], strict=False)
    return found | (function.__kwdefaults__ or {})


def _attributes(instance: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(instance):
        names = [field.name for field in dataclasses.fields(instance)]
        return {name: getattr(instance, name, None) for name in names}
    found = getattr(instance, "__dict__", {})
    return {name: value for name, value in found.items() if not name.startswith("_")}


def _text(value: Any, module: str | None, parents: tuple[int, ...]) -> str:
    """Spell out a value. Code and objects of other modules count by their name."""
    if id(value) in parents:
        return "..."

    def text(*parts: Any) -> str:
        return repr([_text(part, module, (*parents, id(value))) for part in parts])

    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, numbers.Number | str | bytes | range):
        return repr(value)
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if isinstance(value, list | tuple) and not hasattr(value, "family"):
        return _digest(text(*value).encode())
    if isinstance(value, dict | types.MappingProxyType | set | frozenset):
        items = value.items() if isinstance(value, Mapping) else value
        return _digest(repr(sorted(map(text, items))).encode())
    if isinstance(value, types.ModuleType):
        return value.__name__
    if isinstance(value, types.CodeType):
        return text(value.co_code, value.co_consts, value.co_names)
    if isinstance(value, functools.partial):
        return text(value.func, value.args, value.keywords)
    if isinstance(value, types.MethodType):
        return text(value.__func__, value.__self__)
    if isinstance(value, types.FunctionType) and value.__module__ == module:
        return text(value.__code__, _inputs(value))
    if isinstance(value, type) and value.__module__ == module:
        methods = {k: v for k, v in vars(value).items() if inspect.isfunction(v)}
        return text(methods, _attributes(value))
    if callable(value) and hasattr(value, "__name__"):
        return text(value.__name__, getattr(value, "__wrapped__", None))
    if scipy.sparse.issparse(value):
        matrix = value.tocoo()
        return text(matrix.shape, matrix.row, matrix.col, matrix.data)
    if hasattr(value, "__array__") or type(value).__module__ == "tinyarray":
        array = np.asarray(value)
        data = array.tolist() if array.dtype.hasobject else _digest(array.tobytes())
        return text(array.shape, array.dtype.str, data)
    if hasattr(value, "family"):  # a site
        return repr(value)
    if hasattr(value, "canonical_repr"):  # a site family
        return value.canonical_repr
    own = type(value).__module__ == module or isinstance(value, types.SimpleNamespace)
    if own or dataclasses.is_dataclass(value):
        return text(type(value), _attributes(value))
    return type(value).__name__
