"""Points, and their periods, from a file or from ASE's atoms."""

import contextlib
import numbers
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._support import checks, machine
from .atomistic import formats, frames
from .atomistic.elements import Element, checked_elements, selection
from .atomistic.vacuum import without_vacuum
from .reading.arrays import npy_table, plain_table
from .reading.columns import axes_in, coordinate_columns, is_flat, names_plane
from .reading.rows import find_table
from .reading.table import PointTable
from .reading.text import content_of, text_of

if TYPE_CHECKING:
    from ase import Atoms

Columns = Sequence[str | int] | None


def read_points(
    path: str | os.PathLike[str],
    *,
    columns: tuple[str | int, str | int] | None = None,
    decimal: str | None = None,
    element: Element = None,
    frame: int | None = None,
) -> np.ndarray:
    """Read the coordinates of points in the plane from a file.

    The format, encoding, delimiter and header are found from the content. A file
    that can be read in two ways is refused, and nothing is ever unpickled. To keep z
    and the periodic cell, use `PointSet.from_file`.

    Parameters
    ----------
    path : str or path
        A text table (CSV, TSV, whitespace, a list in brackets), ``.npy``, or a file
        of atoms: XYZ, POSCAR, CIF, PDB, LAMMPS data or dump, SIESTA and others. It
        may be compressed with gzip, bzip2 or xz.
    columns : pair of str or int, optional
        The columns of x and y, by name or counted from 0. By default they are those
        that the header calls x and y, or else the only two that can be. A third
        coordinate must then be flat; with `columns` it is ignored.
    decimal : {".", ","}, optional
        The decimal mark, for a file in which 1,234 could be either number.
    element : str, int or a list of them, optional
        The atoms to keep, by chemical symbol or by the number of a LAMMPS type, or
        ``"all"``. By default all are kept, with a warning if they differ.
    frame : int, optional
        The frame of a trajectory: 0 is the first and -1 the last. A file with several
        frames needs it.

    Returns
    -------
    (N, 2) array of float
        In the order and the unit of the file; in Å if the format has a unit.

    Raises
    ------
    ValueError
        With the line and the cause, if the file is damaged or ambiguous.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "flake.xyz")
    ...     _ = path.write_text("3\\n\\nC 0 0 0\\nC 1.4 0 0\\nH 2 0.9 0\\n")
    ...     print(kp.read_points(path, element="C").tolist())
    [[0.0, 0.0], [1.4, 0.0]]
    """
    with _opened(path, columns, (2,), decimal, element, frame) as read:
        table, indices, rows, points = read
        if len(indices) == 3 and not is_flat(points, 2) and table.periods:
            points = without_vacuum(points, table.periods())[0]
        if len(indices) == 2 or is_flat(points, 2):
            return np.ascontiguousarray(points[:, :2])
        row = int(np.abs(points[:, 2] - points[0, 2]).argmax())
        first, other = np.arange(len(table.columns[0]))[rows][[0, row]]
        mend = "PointSet.from_file keeps z"
        if flat := [axis for axis in (0, 1) if is_flat(points, axis)]:
            others = (indices[1 - flat[0]], indices[2])
            mend = f"As {'xy'[flat[0]]} is constant, pass columns={others}"
        if "z" not in axes_in(table.names):
            mend += ". But if a column is no coordinate, pass the others as columns"
        raise ValueError(
            f"the third coordinate, z, varies: it is {points[0, 2]:.9g} on "
            f"{table.place(first)} and {points[row, 2]:.9g} on {table.place(other)}, "
            f"so the points are not flat in x and y (2D). {mend}."
        )


def structure_in_file(
    path: str | os.PathLike[str],
    *,
    element: Element = None,
    frame: int | None = None,
    columns: Columns = None,
    decimal: str | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (N, d) coordinates in a file and their (p, d) periods; d is 2 or 3."""
    with _opened(path, columns, (2, 3), decimal, element, frame) as read:
        table, indices, _, points = read
        if columns is None and len(indices) == 3 and "z" not in axes_in(table.names):
            is_whole = [table.integers(index) is not None for index in indices]
            if sum(is_whole) == 1 and np.ptp(points[:, is_whole]):
                checks.warn(
                    f"{path}: column {indices[is_whole.index(True)]} holds whole "
                    f"numbers, perhaps types, but is read as a coordinate. Say which "
                    f"two or three are coordinates, with columns=(...)."
                )
        if not table.periods or not len(periods := table.periods()):
            return points, np.zeros((0, len(indices)))
        names = [table.names[index] for index in indices]
        axes = ["xyz".index(axis) for axis in axes_in(names)]
        if len(set(axes)) != len(indices):
            raise ValueError(
                f"its cell is given in x, y and z, which the columns {names} are not. "
                f"Leave out columns, or use read_points, which ignores the cell."
            )
        across = np.abs(np.delete(periods, axes, axis=1)).sum(axis=1)
        is_within = across <= 1e-6 * np.abs(periods).sum(axis=1)
        return without_vacuum(points, periods[is_within][:, axes])


def structure_of_atoms(
    atoms: "Atoms", *, element: Element = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (N, 3) coordinates of ASE's `atoms`, and their (p, 3) periods."""
    from ase import Atoms

    if not isinstance(atoms, Atoms):
        raise TypeError(
            f"atoms must be one ase.Atoms, not a {type(atoms).__name__}. For a file, "
            f"use PointSet.from_file."
        )
    points = checks.reals("atoms.positions", atoms.get_positions())
    rows = selection(formats.table_of(atoms), checked_elements(element))
    return without_vacuum(points[rows], atoms.cell.array[atoms.pbc])


@contextlib.contextmanager
def _opened(
    path: str | os.PathLike[str],
    columns: Columns,
    sizes: tuple[int, ...],
    decimal: str | None,
    element: Element,
    frame: int | None,
) -> Iterator[tuple[PointTable, list[int], np.ndarray | slice, np.ndarray]]:
    """Yield a file's table, its chosen columns and rows, and the numbers in them.

    Every ValueError within is made to name the file.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {path!r}.")
    chosen = None if columns is None else _checked_columns(columns, sizes)
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    if frame is not None:
        frame = checks.integer("frame", frame, minimum=-(2**63))
    wanted, file = checked_elements(element), Path(path).expanduser()
    try:
        table = _table_in(file, frame, decimal)
        indices = coordinate_columns(table, chosen, decimal)
        points = table.numbers(indices, decimal)
        for warning in table.warnings:
            checks.warn(f"{file}: {warning}")
        rows = selection(table, wanted)
        yield table, indices, rows, points[rows]
    except ValueError as error:
        is_size = isinstance(error, MemoryError)
        kind = machine.TooLargeError if is_size else ValueError
        raise kind(f"{file}: {error}") from None


def _checked_columns(columns: Columns, sizes: tuple[int, ...]) -> list[str | int]:
    if isinstance(columns, str) or not np.iterable(columns):
        raise TypeError(f"columns must be a pair, such as ('X', 'Y'), not {columns!r}.")
    keys = list(columns)
    for key in keys:
        if isinstance(key, bool) or not isinstance(key, str | numbers.Integral):
            raise TypeError(f"columns must hold names or integers, not {key!r}.")
    if len(keys) not in sizes:
        raise ValueError(f"columns must name x and y, but has {len(keys)} entries.")
    return keys


def _table_in(file: Path, frame: int | None, decimal: str | None) -> PointTable:
    """Return a frame of a file. Its name may tell the format, but may also mislead."""
    content = content_of(file)
    kind, named = formats.format_by_content(content, file), formats.format_by_name(file)
    if kind in ("xyz", "lammps-dump-text"):
        reader = frames.xyz_table if kind == "xyz" else frames.dump_table
        return reader(text_of(content).split("\n"), frame)
    if kind:
        return formats.ase_table(file, content, kind, frame)
    if not named:
        return _mere_table(content, frame, decimal)
    try:
        return formats.ase_table(file, content, named, frame)
    except formats.UnreadableError:
        with contextlib.suppress(ValueError):
            table = _mere_table(content, frame, decimal)
            if table.lines and table.lines[0] > 1 and not names_plane(table.names):
                table.warnings.append(
                    f"ASE cannot read it as {named!r}, so it is read as a table from "
                    f"line {table.lines[0]} on. If it is a table, rename it; if not, "
                    f"it is damaged, and the points may be wrong."
                )
            return table
        raise


def _mere_table(content: bytes, frame: int | None, decimal: str | None) -> PointTable:
    frames.frame_index(1, frame, "table")
    if content.startswith(b"\x93NUMPY"):
        return npy_table(content)
    return plain_table(content, decimal) or find_table(text_of(content))
