"""One frame of an XYZ file or a LAMMPS dump, as a table of atoms.

ASE reads the cell. The atoms stay a table, because ASE refuses some that are in use,
such as those with no z or with labels like C12, and accepts a dump that is cut short.
"""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..reading.columns import names_plane
from ..reading.numerals import is_number
from ..reading.table import PointTable
from ..reading.text import require_room

_CUT = "Check that the file is complete."


def frame_index(count: int, frame: int | None, kind: str, where: str = "") -> int:
    """Return the index, from 0, of the frame that the user means among `count`."""
    if (frame is None and count > 1) or not -count <= (frame or 0) < count:
        raise ValueError(
            f"{where}this {kind} holds {count} frame(s), but frame is {frame}. Choose "
            f"one: frame=0 is the first and frame=-1 the last."
        )
    return (frame or 0) % count


def _span(starts: list[int], end: int, frame: int | None, kind: str) -> range:
    """Return the lines of a frame, given the first line of each."""
    where = f"line {starts[1] + 1} starts a second frame: " if starts[1:] else ""
    index = frame_index(len(starts), frame, kind, where)
    return range(starts[index], [*starts, end][index + 1])


def _atom_table(
    lines: list[str], count: int, places: list[int], names: list[str], extra: bool
) -> PointTable:
    """Return the atoms at `places`, which line `count` may announce.

    With `extra`, they may have further values that have no names.
    """
    if not places:
        raise ValueError(f"this frame holds no atoms. {_CUT}")
    if count < places[0] and lines[count].strip().lstrip("0") != str(len(places)):
        raise ValueError(
            f"line {count + 1} announces {lines[count].strip()} atoms, but "
            f"{len(places)} lines of them follow. {_CUT}"
        )
    require_room(sum(20 * len(lines[place]) + 600 for place in places))
    rows = [lines[place].split() for place in places]
    for place, row in zip(places, rows, strict=True):
        if len(row) < len(names) or (len(row) > len(names) and not extra):
            raise ValueError(
                f"line {place + 1} has {len(row)} values, but the columns are "
                f"{list(dict.fromkeys(names))}. {_CUT}"
            )
    cells = [[row[index] for row in rows] for index in range(len(names))]
    return PointTable(cells, [place + 1 for place in places], names)


def is_xyz(start: str, file: Path) -> bool:
    """Tell whether a text starts as XYZ does: a count, any comment, then an atom."""
    if not (found := re.match(r"\s*[0-9]+[^\S\n]*\n(.*)\n\s*(\S.*)", start)):
        return False
    comment, (label, *values) = found[1], found[2].split()
    if _extended_names(comment):
        return len(values) > 1
    if not is_number(label):
        return len(values) > 1 and all(map(is_number, values[:3]))
    is_named = bool({".xyz", ".extxyz"} & set(map(str.lower, file.suffixes)))
    return is_named and label.isdecimal() and len(values) > 2


def xyz_table(lines: list[str], frame: int | None) -> PointTable:
    """Return a frame of an XYZ file."""
    starts: list[int] = []
    for number, line in enumerate(lines):  # a comment may be a number too
        if line.strip().isdecimal() and number - 1 not in starts[-1:]:
            starts.append(number)
    span = _span(starts, len(lines), frame, "XYZ file")
    places = [number for number in span[2:] if lines[number].strip()]
    comment, first = (lines[span[1]], lines[places[0]].split()) if places else ("", [])
    names = _extended_names(comment) or ["element", *"xyz"][: max(len(first), 3)]
    if places and len(words := comment.split()) == len(first):
        is_atom = re.fullmatch(r"[A-Za-z]{0,2}\d*", words[0]) or words[0] == first[0]
        if names_plane(words[1:]):
            names = ["element", *words[1:]]
        elif is_atom and len(places) == int(lines[span[0]]) - 1:
            places.insert(0, span[1])  # the writer left out the comment
    table = _atom_table(lines, span[0], places, names, extra=True)
    table.periods = lambda: _xyz_periods(comment)
    return table


def _extended_names(comment: str) -> list[str]:
    """Return the columns that the comment of an extended XYZ file declares."""
    found = re.search(r'properties\s*=\s*"?(\S+)', comment, re.IGNORECASE)
    names: list[str] = []
    for name, size in re.findall(r"([^:]+):[A-Z]:(\d{1,6})", found[1] if found else ""):
        is_position = name.lower() in ("pos", "positions")
        names += "xyz"[: int(size)] if is_position else [f"atom {name}"] * int(size)
    return names


def dump_table(lines: list[str], frame: int | None) -> PointTable:
    """Return a frame of a LAMMPS dump, whose header may have been commented out."""
    items = {n: " ".join(s.split()) for n, s in enumerate(lines) if "ITEM:" in s[:12]}
    starts = [min(items), *(b for a, b in pairwise(items) if "ITEM: ATOMS" in items[a])]
    span = _span(starts, len(lines), frame, "LAMMPS dump")
    head, count, bounds = (
        next((n for n in items if n in span and item in items[n]), span.stop)
        for item in ("ITEM: ATOMS", "NUMBER OF ATOMS", "BOX BOUNDS")
    )
    lines[span[0] : head] = [line.lstrip("# ") for line in lines[span[0] : head]]
    below = range(head + 1, span.stop)
    places = [n for n in below if lines[n].strip()[:1] not in ("", "#")]
    names = items.get(head, "").partition("ATOMS")[2].split()
    box = lines[bounds:head][:4]
    table = _atom_table(lines, count + 1, places, names, extra=False)
    table.header_line = head + 1
    table.periods = lambda: _dump_box(box)[2] if box else np.zeros((0, 3))
    ending = "s" if {"xs", "ys", "zs"} & {*names} else "su"  # fractions of the box
    scaled = [a for a in "xyz" if a + ending in names and not {a, a + "u"} & {*names}]
    if axes := list(map("xyz".index, scaled)):
        fractions = table.numbers([names.index(a + ending) for a in scaled], None)
        cell, origin, _ = _dump_box(box)
        table.columns += list((origin[axes] + fractions @ cell[axes][:, axes]).T)
        table.names += scaled
    return table


def _xyz_periods(comment: str) -> np.ndarray:
    """Return the periodic vectors that the comment of an extended XYZ file gives."""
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


def _dump_box(box: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the cell, its origin and its periodic vectors, from the lines of a box."""
    from ase.io.lammpsrun import construct_cell

    try:
        form = r"^ITEM: BOX BOUNDS(?: xy xz yz|( abc origin))?((?: [pfsm]{2}){3})?$"
        ((is_general, flags),) = re.findall(form, " ".join(box[0].split()))
        bounds = np.array([line.split() for line in box[1:]], float).reshape(3, -1)
        if is_general:
            cell, origin = bounds[:, :3], bounds[:, 3]
        else:
            tilts = bounds[:, 2:].sum(axis=1)  # zero if there are none
            cell, origin = construct_cell(bounds[:, :2].ravel(), tilts)
    except (ValueError, IndexError):
        raise ValueError(
            "its ITEM: BOX BOUNDS is missing or damaged. Check that the file is "
            "complete."
        ) from None
    return cell, origin, cell[[i for i, f in enumerate(flags.split()) if f == "pp"]]
