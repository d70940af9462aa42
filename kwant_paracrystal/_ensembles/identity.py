"""Tells a user's function from another, so that a store never mixes their samples."""

import contextlib
import dataclasses
import dis
import functools
import hashlib
import inspect
import numbers
import os
import re
import types
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse

from .source import nested_codes, syntax_of

_MAX_LISTED = 64  # numbers; every checkpoint repeats the settings
_FUNCTION_NAME = re.compile(r".*\)#[0-9a-f]{12}", re.DOTALL)
_MUTATORS = {"add", "append", "extend", "pop", "put", "setdefault", "update"}
_ITEM_STORES = {("STORE_SUBSCR", None), ("COPY", 2)}  # x[k] = ... and x[k] += ...


def checked_label(label: Any) -> str | None:
    """Return the name that a user gives to functions, if any."""
    if label is not None and not isinstance(label, str):
        raise TypeError(f"label must be a string, not {label!r}.")
    if label is not None and not label.isprintable():
        raise ValueError(f"label must be one line of printable text, not {label!r}.")
    return label


def identify(function: Callable[..., Any], by_bytecode: bool = False) -> str:
    """Return the function's name, the plain values that it reads, and a digest.

    The digest covers its syntax and its inputs, and in turn those of the functions of
    the same module that it calls, so it outlasts a change of Python. Stores of format 1
    know functions `by_bytecode`, which does not, and which must never change here.
    """
    inner = function
    while isinstance(inner, functools.partial):
        inner = inner.func
    name = getattr(inner, "__name__", type(inner).__name__)
    shown = ", ".join(
        f"{key}={_text(value, None, by_bytecode):.24}"
        for key, value in sorted(_inputs(function, by_bytecode).items())
        if isinstance(value, numbers.Number | str)
    )
    text = _text(function, getattr(inner, "__module__", None), by_bytecode)
    return f"{name}({shown})#{_digest(text.encode(errors='backslashreplace'))}"


def relabelled(settings: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Return the label for the functions in `settings`, and the settings under it."""
    names: list[str] = []

    def replaced(value: Any, label: str) -> Any:
        if isinstance(value, dict):
            return {key: replaced(value[key], label) for key in sorted(value)}
        if isinstance(value, str) and _FUNCTION_NAME.fullmatch(value):
            names.append(value)
            return label
        return value

    replaced(settings, "")
    label = " ".join(dict.fromkeys(names))
    return label, replaced(settings, label)


def setting(value: Any, label: str | None = None, by_bytecode: bool = False) -> Any:
    """Return an option of a model for JSON: itself if it is plain, or else a name."""
    if callable(value):
        return identify(value, by_bytecode) if label is None else label
    if isinstance(value, Mapping):
        return {str(k): setting(item, label, by_bytecode) for k, item in value.items()}
    if value is None or isinstance(value, str):
        return value
    with contextlib.suppress(ValueError):  # ragged
        array = np.asarray(value)
        if array.size <= _MAX_LISTED and array.dtype.kind in "biufc":
            plain = array.dtype.kind != "c" and np.isfinite(array).all()
            return array.tolist() if plain else str(array.tolist())
    text = _text(value, type(value).__module__, by_bytecode)
    return f"{type(value).__name__}#{_digest(text.encode(errors='backslashreplace'))}"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def _names_read(code: types.CodeType) -> set[str]:
    """Return the outer variables that code reads, less its logs and counters."""
    read, written = set(), set()
    for part in nested_codes(code):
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


def _inputs(function: Any, by_bytecode: bool) -> dict[str, Any]:
    """Return what a callable reads besides its argument, by name."""
    if isinstance(function, functools.partial):
        bound = {f"#{i}": value for i, value in enumerate(function.args)}
        return _inputs(function.func, by_bytecode) | bound | function.keywords
    if isinstance(function, types.MethodType):
        return _inputs(function.__func__, by_bytecode) | _attributes(function.__self__)
    if not isinstance(function, types.FunctionType):
        return _attributes(function)
    code = function.__code__
    outer = dict(function.__globals__)
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            outer[name] = cell.cell_contents
        except ValueError:  # not yet assigned
            outer.pop(name, None)
    names = _names_read(code)
    if not by_bytecode:  # which of its own variables are cells depends on the Python
        parts = list(nested_codes(code))
        names &= set(code.co_freevars).union(*(part.co_names for part in parts))
    found = {name: outer[name] for name in names if name in outer}
    arguments = code.co_varnames[: code.co_argcount]
    found |= zip(arguments[::-1], (function.__defaults__ or ())[::-1], strict=False)
    return found | (function.__kwdefaults__ or {})


def _attributes(instance: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(instance):
        names = [field.name for field in dataclasses.fields(instance)]
        return {name: getattr(instance, name, None) for name in names}
    found = getattr(instance, "__dict__", {})
    return {name: value for name, value in found.items() if not name.startswith("_")}


def _is_generated(method: Any) -> bool:
    """Tell whether Python wrote a dataclass's method, as each version does anew."""
    code = getattr(inspect.unwrap(method), "__code__", method.__code__)
    return "__create_fn__" in code.co_qualname or method.__module__ == "dataclasses"


def _text(
    value: Any, module: str | None, by_bytecode: bool, parents: tuple[int, ...] = ()
) -> str:
    """Spell out a value. Code and objects of other modules count by their name."""
    if id(value) in parents:
        return "..."

    def text(*parts: Any) -> str:
        line = (*parents, id(value))
        return repr([_text(part, module, by_bytecode, line) for part in parts])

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
        syntax = None if by_bytecode else syntax_of(value)
        return text(syntax or value.__code__, _inputs(value, by_bytecode))
    if isinstance(value, type) and value.__module__ == module:
        methods = {k: v for k, v in vars(value).items() if inspect.isfunction(v)}
        if not by_bytecode:
            methods = {k: v for k, v in methods.items() if not _is_generated(v)}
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
