"""`read_points`, and the formats that describe themselves: .npy and .xyz."""

import io
import numbers
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..._support import checks
from . import text
from .columns import Choice, coordinates
from .layout import find_table
from .numerals import is_number
from .table import Table


def read_points(
    path: str | os.PathLike[str],
    *,
    columns: tuple[str | int, str | int] | None = None,
    decimal: str | None = None,
) -> np.ndarray:
    """Read the coordinates of points in the plane from a file.

    The format, encoding, delimiter and header are found from the content. A file
    that can be read in two ways is refused, and nothing is ever unpickled.

    Parameters
    ----------
    path : str or path
        A text table (CSV, TSV, whitespace, a list in brackets), ``.xyz`` or ``.npy``,
        possibly compressed with gzip, bzip2 or xz.
    columns : pair of str or int, optional
        The columns of x and y, by name or counted from 0. By default they are those
        that the header calls x and y, or else the only two that can be. A third
        coordinate must then be flat; with `columns` it is ignored.
    decimal : {".", ","}, optional
        The decimal mark, for a file in which 1,234 could be either number.

    Returns
    -------
    (N, 2) array of float
        In the order and the unit of the file.

    Raises
    ------
    ValueError
        With the line and the cause, if the file is damaged or ambiguous.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {path!r}.")
    chosen = None if columns is None else _choice(columns)
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    file = Path(path).expanduser()
    try:
        content = text.unpacked(file.read_bytes())
        if content.startswith(b"\x93NUMPY"):
            table = _npy_table(content)
        else:
            lines = text.lines_of(content)
            table = _xyz_table(lines, file) or find_table(lines)
        return coordinates(table, chosen, decimal)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def _choice(columns: Any) -> Choice:
    if isinstance(columns, str) or not np.iterable(columns):
        raise TypeError(f"columns must be a pair, such as ('X', 'Y'), not {columns!r}.")
    pair = list(columns)
    for key in pair:
        if isinstance(key, bool) or not isinstance(key, str | numbers.Integral):
            raise TypeError(f"columns must hold names or integers, not {key!r}.")
    if len(pair) != 2:
        raise ValueError(f"columns must name x and y, but has {len(pair)} entries.")
    return pair


def _npy_table(content: bytes) -> Table:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except Exception as error:  # NumPy's parser of headers raises many kinds
        raise ValueError(
            f"it is damaged, or holds Python objects, which are never unpickled "
            f"({error}). Save numpy.asarray(points, float)."
        ) from None
    names = list(array.dtype.names or ())
    if names:
        found = [array[name] for name in names]
        if array.size and all(column.shape == array.shape for column in found):
            return Table([np.ravel(column) for column in found], None, names)
    elif array.dtype.kind in "iuf" and array.size:
        if array.ndim == 3 and array.shape[2] in (2, 3) and array.shape[0] > 3:
            array = array.reshape(-1, array.shape[2])  # a grid of points
        if array.ndim == 2:
            is_wide = len(array) in (2, 3) and array.shape[1] > 3
            return Table(list(array if is_wide else array.T), None)
    raise ValueError(
        f"it holds an array of {array.dtype} with shape {array.shape}. Save real "
        f"numbers with shape (N, 2)."
    )


def _xyz_table(lines: list[str], file: Path) -> Table | None:
    """Return the atoms of an XYZ file: a count, any comment, then one atom a line."""
    filled = [number for number, line in enumerate(lines) if line.strip()]
    if len(filled) < 2 or not re.fullmatch("[0-9]+", lines[filled[0]].strip()):
        return None
    count, comment = int(lines[filled[0]]), filled[0] + 1
    places = [number for number in filled if number > comment]
    rows = [lines[number].split() for number in places]
    if not rows or len(rows[0]) < 3:
        return None
    names = _extended_names(lines[comment])
    if not names:
        if is_number(rows[0][0]):
            is_xyz = {".xyz", ".extxyz"} & set(map(str.lower, file.suffixes))
            if not (is_xyz and rows[0][0].isdecimal() and len(rows[0]) > 3):
                return None
        elif not all(map(is_number, rows[0][1:4])):
            return None
        names = ["element", "x", "y", "z"][: len(rows[0])]
    if len(rows) == count - 1 and len(lines[comment].split()) == len(rows[0]):
        places.insert(0, comment)  # the writer left out the comment
        rows.insert(0, lines[comment].split())
    if len(rows) > count and len(rows[count]) == 1 and rows[count][0].isdecimal():
        raise ValueError(
            f"line {places[count] + 1} starts a second frame. Keep one frame only."
        )
    if len(rows) != count:
        raise ValueError(
            f"line {filled[0] + 1} announces {count} atoms, but {len(rows)} lines of "
            f"them follow. Check that the file is complete."
        )
    for place, row in zip(places, rows, strict=True):
        if len(row) < len(names):
            raise ValueError(
                f"line {place + 1} has {len(row)} values, but an atom needs "
                f"{len(names)}: {', '.join(names)}. Complete the line."
            )
    cells = [[row[index] for row in rows] for index in range(len(names))]
    return Table(cells, [place + 1 for place in places], names)


def _extended_names(comment: str) -> list[str]:
    """Return the columns that the comment of an extended XYZ file declares."""
    found = re.search(r'properties\s*=\s*"?(\S+)', comment, re.IGNORECASE)
    names = []
    for name, size in re.findall(r"(\w+):[SRIL]:(\d\d?)", found[1] if found else ""):
        is_position = name.lower() in ("pos", "positions")
        names += (
            list("xyz"[: int(size)]) if is_position else [f"atom {name}"] * int(size)
        )
    return names
