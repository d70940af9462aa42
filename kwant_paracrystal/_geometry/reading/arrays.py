"""Tables that NumPy reads: .npy files, and long runs of plain numbers."""

import io
from dataclasses import replace
from itertools import islice

import numpy as np

from .rows import find_table
from .table import PointTable
from .text import require_room, text_of

_END = 2**12  # the bytes at each end of a long text that tell its form


def npy_table(content: bytes) -> PointTable:
    """Return the table in a .npy file."""
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except Exception as error:  # NumPy's parser of headers raises many kinds
        raise ValueError(
            f"it is damaged, or holds Python objects, which are never unpickled "
            f"({error}). Save numpy.asarray(points, float)."
        ) from None
    names = list(array.dtype.names or ())
    if names and array.size and all(array[n].shape == array.shape for n in names):
        return PointTable([_cells(array[name].ravel()) for name in names], None, names)
    if array.dtype.kind in "iuf" and array.size:
        if array.ndim == 3 and array.shape[2] in (2, 3) and array.shape[0] > 3:
            array = array.reshape(-1, array.shape[2])  # a grid of points
        if array.ndim == 2:
            is_wide = len(array) in (2, 3) and array.shape[1] > 3
            return PointTable(list(array if is_wide else array.T))
    raise ValueError(
        f"it holds an array of {array.dtype} with shape {array.shape}. Save real "
        f"numbers with shape (N, 2)."
    )


def _cells(column: np.ndarray) -> np.ndarray | list[str]:
    if column.dtype.kind in "iuf":
        return column
    return [str(c, "latin-1") if isinstance(c, bytes) else str(c) for c in column]


def plain_table(content: bytes, decimal: str | None) -> PointTable | None:
    """Return a long table of numbers, if NumPy agrees with our reading of its ends."""
    start, stop = content.find(b"\n", _END) + 1, content.rfind(b"\n", 0, -_END) + 1
    if not 0 < start < stop:
        return None
    unseen = content.count(b"\n", start, stop)
    try:
        ends = find_table(text_of(content[:start] + content[stop:]), unseen)
        expected = ends.numbers(list(range(len(ends.columns))), decimal)
        assert ends.lines is not None
        lines = range(ends.lines[0], ends.lines[-1] + unseen + 1)
        require_room(len(lines) * (10 * len(ends.columns) + 32))
        stream = io.TextIOWrapper(io.BytesIO(content), "utf-8-sig", "replace")
        body = filter(str.strip, islice(stream, lines[0] - 1, lines[-1]))
        delimiter = None if ends.delimiter == " " else ends.delimiter
        array = np.loadtxt(body, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    seen = content.count(b"\n", 0, start) + 1 - lines[0]
    found = np.vstack([array[:seen], array[seen + unseen :]])
    agrees = seen > 0 and len(array) == len(lines) and np.array_equal(found, expected)
    return replace(ends, columns=array.T, lines=lines) if agrees else None
