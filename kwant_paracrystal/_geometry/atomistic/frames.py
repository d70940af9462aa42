"""One frame of an XYZ file or a LAMMPS dump, as a table of atoms and a cell.

ASE reads the cell. The atoms stay a table, because ASE refuses some that are in use,
such as those with no z or with labels like C12, and accepts a dump that is cut short.
"""

import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..reading import text
from ..reading.numerals import is_number
from ..reading.table import Table
from .elements import Kinds, with_symbols


@dataclass
class Frame:
    """The points of a file at one time."""

    table: Table
    kinds: Kinds = field(default_factory=list)
    periods: Callable[[], np.ndarray] = lambda: np.zeros((0, 3))
    """Returns the vectors of the cell that are flagged periodic. May import ASE."""


def frame_index(count: int, frame: int | None, kind: str, where: str = "") -> int:
    """Return the index, from 0, of the frame that the user means among `count`."""
    if frame is None and count > 1:
        raise ValueError(
            f"{where}this {kind} holds {count} frames. Choose one: frame=0 is the "
            f"first and frame=-1 the last."
        )
    if not -count <= (frame or 0) < count:
        raise ValueError(
            f"frame is {frame}, but this {kind} holds {count} frame(s). Count from 0."
        )
    return (frame or 0) % count


def _span(starts: list[int], end: int, frame: int | None, kind: str) -> range:
    """Return the lines of a frame, given the first line of each."""
    where = f"line {starts[1] + 1} starts a second frame: " if starts[1:] else ""
    index = frame_index(len(starts), frame, kind, where)
    return range(starts[index], [*starts, end][index + 1])


def _require_count(lines: list[str], place: int, found: int) -> None:
    announced = lines[place].strip()
    if announced.lstrip("0") != str(found):
        raise ValueError(
            f"line {place + 1} announces {announced} atoms, but {found} lines of "
            f"them follow. Check that the file is complete."
        )


def _atom_table(
    lines: list[str], places: Sequence[int], names: list[str], is_exact: bool
) -> Table:
    """Return these lines as a table. Unless `is_exact`, they may have more values."""
    text.require_room([lines[place] for place in places])
    rows = [lines[place].split() for place in places]
    for place, row in zip(places, rows, strict=True):
        if len(row) < len(names) or (is_exact and len(row) > len(names)):
            raise ValueError(
                f"line {place + 1} has {len(row)} values, but an atom needs "
                f"{len(names)}: {', '.join(dict.fromkeys(names))}. Correct the line."
            )
    cells = [[row[index] for row in rows] for index in range(len(names))]
    return Table(cells, [place + 1 for place in places], names)


def _columns(table: Table, *names: str) -> Kinds:
    return [table.columns[table.names.index(n)] for n in names if n in table.names]


def is_xyz(file: Path) -> bool:
    """Tell whether a file is named as an XYZ file."""
    return bool({".xyz", ".extxyz"} & set(map(str.lower, file.suffixes)))


def xyz_frame(lines: list[str], file: Path, frame: int | None) -> Frame | None:
    """Return a frame if this is an XYZ file: a count, any comment, then the atoms."""
    filled = [number for number, line in enumerate(lines) if line.strip()]
    counts = [n for n in filled if re.fullmatch(r"\s*[0-9]+\s*", lines[n])]
    if not counts or counts[0] != filled[0] or filled[-1] < filled[0] + 2:
        return None
    first = next(lines[n].split() for n in filled if n > filled[0] + 1)
    if len(first) < 3:
        return None
    if not _extended_names(lines[filled[0] + 1]):
        if is_number(first[0]):
            if not (is_xyz(file) and first[0].isdecimal() and len(first) > 3):
                return None
        elif not all(map(is_number, first[1:4])):
            return None
    starts = counts[:1]
    for number in counts:
        if number > starts[-1] + 1:  # a comment may be a number too
            starts.append(number)
    span = _span(starts, len(lines), frame, "XYZ file")
    places = [number for number in span[2:] if lines[number].strip()]
    comment = lines[span[1]] if places else ""
    if len(places) == int(lines[span[0]]) - 1 and len(comment.split()) == len(first):
        places.insert(0, span[1])  # the writer left out the comment
    _require_count(lines, span[0], len(places))
    names = _extended_names(comment) or ["element", "x", "y", "z"][: len(first)]
    table = _atom_table(lines, places, names, is_exact=False)
    labels = _columns(table, "element", "atom species", "atom element", "atom Z")
    kinds = with_symbols(labels[0]) if labels else []
    kinds += _columns(table, "atom type")
    return Frame(table, kinds, partial(_xyz_periods, comment))


def _extended_names(comment: str) -> list[str]:
    """Return the columns that the comment of an extended XYZ file declares."""
    found = re.search(r'properties\s*=\s*"?(\S+)', comment, re.IGNORECASE)
    names = []
    for name, size in re.findall(r"([^:]+):[A-Z]:(\d{1,6})", found[1] if found else ""):
        is_position = name.lower() in ("pos", "positions")
        names += (
            list("xyz"[: int(size)]) if is_position else [f"atom {name}"] * int(size)
        )
    return names


def _xyz_periods(comment: str) -> np.ndarray:
    if not re.search(r"\blattice\s*=", comment, re.IGNORECASE):
        return np.zeros((0, 3))
    from ase.io.extxyz import key_val_str_to_dict

    try:
        keys = {k.lower(): value for k, value in key_val_str_to_dict(comment).items()}
        cell = np.asarray(keys["lattice"], float).reshape(3, 3, order="F").T
        return cell[np.broadcast_to(keys.get("pbc", True), 3).astype(bool)]
    except (ValueError, KeyError):
        raise ValueError(
            f"its cell is damaged: {comment[:120]!r}. Lattice takes nine numbers, "
            f"and pbc three of T and F."
        ) from None


def dump_frame(lines: list[str], frame: int | None) -> Frame:
    """Return a frame of a LAMMPS dump, whose header may have been commented out."""
    items = {
        n: " ".join(line.split())
        for n, line in enumerate(lines)
        if "ITEM:" in line[:12]
    }
    starts = [min(items)]
    starts += [b for a, b in pairwise(items) if "ITEM: ATOMS" in items[a]]
    span = _span(starts, len(lines), frame, "LAMMPS dump")

    def find(item: str) -> int | None:
        return next((n for n in items if n in span and item in items[n]), None)

    if (head := find("ITEM: ATOMS")) is None:
        head = span[-1]
    for number in range(span[0], head + 1):
        lines[number] = lines[number].lstrip("# ")
    below = range(head + 1, span.stop)
    places = [n for n in below if lines[n].strip()[:1] not in ("", "#")]
    if not places:
        raise ValueError(
            f"the frame from line {span[0] + 1} holds no atoms. Check that the file "
            f"is complete, or choose another frame."
        )
    if (count := find("NUMBER OF ATOMS")) is not None:
        _require_count(lines, count + 1, len(places))
    table = _atom_table(lines, places, lines[head].split()[2:], is_exact=True)
    table.header_line = head + 1
    box = [] if (place := find("BOX BOUNDS")) is None else lines[place:head][:4]
    if not {"x", "xu"} & set(table.names):
        _unscale(table, box)
    labels = _columns(table, "element")
    kinds = (with_symbols(labels[0]) if labels else []) + _columns(table, "type")

    def periods() -> np.ndarray:
        cell, _, is_periodic = _box(box)
        return cell[is_periodic]

    return Frame(table, kinds, periods) if box else Frame(table, kinds)


def _unscale(table: Table, box: list[str]) -> None:
    """Add the columns x, y and z, from those that are fractions of the box."""
    ending = "s" if "xs" in table.names else "su"
    axes = [axis for axis in "xyz" if axis + ending in table.names]
    if axes[:2] != ["x", "y"]:
        return
    fractions = table.numbers([table.names.index(a + ending) for a in axes], None)
    cell, origin, _ = _box(box)
    size = len(axes)
    table.columns += list((origin[:size] + fractions @ cell[:size, :size]).T)
    table.names += axes


def _box(box: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the cell, its origin and its periodic flags, as ASE reads them."""
    from ase.io.lammpsrun import read_lammps_dump_text

    head = ["ITEM: TIMESTEP", "0", "ITEM: NUMBER OF ATOMS", "1"]
    try:
        # ASE takes any word with a p for periodic. Old dumps have no flags.
        form = r"(ITEM: BOX BOUNDS(?: xy xz yz| abc origin)?)((?: [pfsm]{2}){3})?"
        ((title, flags),) = re.findall(f"^{form}$", " ".join(box[0].split()))
        head += [title + (flags or " ff ff ff"), *box[1:]]
        one_atom = [*head, "ITEM: ATOMS type x y z", "1 0 0 0\n"]
        atoms = read_lammps_dump_text(io.StringIO("\n".join(one_atom)))
    except Exception:  # ASE raises many kinds
        raise ValueError(
            "its ITEM: BOX BOUNDS is missing or damaged. Check that the file is "
            "complete."
        ) from None
    return atoms.cell.array, atoms.get_celldisp().ravel(), atoms.pbc
