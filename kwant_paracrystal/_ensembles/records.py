"""What a task returns, as flat numbers and a layout that JSON can hold."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._support.estimate import Estimate, declares_bias

SUFFIXES = ("", "_error", "_samples", "_standard_error", "_method_error")
#: The rows of a task. A bias is NaN where none was declared.
ROWS = ("value", "error", "bias", "method")
#: The method of a sample of format 1. That of a sample that used none of ours is NaN.
UNRECORDED = 0
_ATTRS = ("units", "long_name")

# For each quantity, by name: dims, shape, coords, attrs, and whether it has errors.
Schema = dict[str, dict[str, Any]]


@dataclass
class Records:
    """Finished tasks. Keyed by their index, none can be counted twice."""

    layout: Schema | None = None
    #: For each task, the `ROWS`, with a column for each number.
    rows: dict[int, np.ndarray] = field(default_factory=dict)
    #: For each kind of warning, the class and the text of the first.
    warnings: dict[str, list[str]] = field(default_factory=dict)

    def update(self, other: "Records") -> None:
        """Take over the tasks of `other`."""
        if self.layout is None:
            self.layout = other.layout
        elif other.rows and other.layout != self.layout:
            raise ValueError(
                f"function returned {_describe(other.layout or {})}, but before that "
                f"{_describe(self.layout)}. It must return the same names, shapes, "
                f"coordinates and attributes for every sample."
            )
        self.rows.update(other.rows)
        for kind, warning in other.warnings.items():
            self.warnings.setdefault(kind, warning)


def columns(layout: Schema) -> Iterator[tuple[str, slice]]:
    """Yield the name of each quantity and its place in a flat row."""
    start = 0
    for name, entry in layout.items():
        stop = start + math.prod(entry["shape"])
        yield name, slice(start, stop)
        start = stop


def _describe(layout: Schema) -> str:
    return ", ".join(
        f"{name!r} of shape {tuple(entry['shape'])}"
        + (" with errors" if entry["errors"] else "")
        for name, entry in layout.items()
    )


def flatten(result: Any, method: Callable[[str], float]) -> tuple[Schema, np.ndarray]:
    """Return the layout and the `ROWS` of a task's result, given each name's method."""
    named = result if isinstance(result, Mapping) else {"value": result}
    for name in named:
        _check_name(name)
    layout, blocks, taken = {}, [], []
    for name in sorted(named):
        value, error, bias = _split(name, named[name])
        entry = _labels(name, value) | {"errors": error is not None}
        value = _numbers(name, value)
        try:
            error = np.broadcast_to(0 if error is None else error, value.shape)
        except ValueError:
            raise ValueError(
                f"function returned {name!r} of shape {value.shape} with an error of "
                f"shape {np.shape(error)}. They must agree."
            ) from None
        error = np.abs(_numbers(name, error))
        parts = {name: value}
        if value.dtype.kind == "c":  # which netCDF lacks
            parts = {f"{name}_real": value.real, f"{name}_imag": value.imag}
        for label, part in parts.items():
            layout[label] = entry
            taken += [label + suffix for suffix in SUFFIXES]
            rows = np.broadcast_arrays(part, error, bias, method(name))
            blocks.append(np.reshape(rows, (len(ROWS), value.size)))
    if not sum(block.size for block in blocks):
        raise ValueError(f"function returned no numbers to average: {result!r}.")
    _check_clashes(layout, taken)
    return layout, np.concatenate(blocks, axis=1, dtype=float)


def _check_name(name: Any) -> None:
    if not isinstance(name, str):
        raise TypeError(f"function must name its results by strings, not {name!r}.")
    if not re.fullmatch(r"\w[^/]*(?<!\s)", name) or not name.isprintable():
        raise ValueError(
            f"function returned the name {name!r}, which netCDF cannot hold. Start it "
            f"with a letter or a digit, and leave out slashes and trailing spaces."
        )


def _check_clashes(layout: Schema, variables: list[str]) -> None:
    axes: dict[str, Any] = {}
    for entry in layout.values():
        for dim, size in zip(entry["dims"], entry["shape"], strict=True):
            axis = (size, entry["coords"].get(dim))
            if axes.setdefault(dim, axis) != axis:
                raise ValueError(
                    f"function returned two different axes named {dim!r}. Rename one."
                )
    seen = {"sample", "tasks"}  # an axis of the result, and a group of its store
    for name in [*variables, *axes]:
        if name in seen:
            raise ValueError(
                f"function returned names that would give two meanings to {name!r} in "
                f"the Dataset. Rename one, or return Estimate(value, error)."
            )
        seen.add(name)


def _split(name: str, item: Any) -> tuple[Any, Any, Any]:
    """Return the value, the error or else None, and the declared bias or else NaN."""
    if isinstance(item, Estimate):
        return item.value, item.error, item.bias if declares_bias(item) else np.nan
    if not isinstance(item, list | tuple):
        return item, None, np.nan
    parts = [_split(name, part) for part in item]
    if all(error is None for _, error, _ in parts):
        return item, None, np.nan
    errors = [np.zeros(np.shape(v)) + (0 if e is None else e) for v, e, _ in parts]
    biases = [np.zeros(np.shape(v)) + bias for v, _, bias in parts]
    return [part[0] for part in parts], _numbers(name, errors), _numbers(name, biases)


def _numbers(name: str, value: Any) -> np.ndarray:
    try:
        array = np.asanyarray(value)
    except ValueError:
        raise ValueError(
            f"function returned a ragged array as {name!r}. Return quantities of "
            f"different shapes in a dict."
        ) from None
    if array.dtype.kind not in "biufc":
        raise TypeError(
            f"function must return numbers, arrays, Estimates or a dict of them, but "
            f"{name!r} is {value!r:.80}."
        )
    kind = complex if array.dtype.kind == "c" else float
    return np.asarray(np.ma.filled(array.astype(kind), np.nan))


def _labels(name: str, value: Any) -> dict[str, Any]:
    """Name the axes; a DataArray keeps its own, its coordinates and its units."""
    import xarray

    shape = list(_numbers(name, value).shape)
    dims = [f"{name}_dim_{axis}" for axis in range(len(shape))]
    coords, attrs = {}, {}
    if isinstance(value, xarray.DataArray):
        dims = [str(dim) for dim in value.dims]
        for dim in dims:
            _check_name(dim)
            if dim in value.coords:
                labels = value[dim].values
                numeric = labels.dtype.kind in "iuf"
                coords[dim] = (labels if numeric else labels.astype(str)).tolist()
        attrs = {k: str(v) for k, v in value.attrs.items() if k in _ATTRS}
    return {"dims": dims, "shape": shape, "coords": coords, "attrs": attrs}
