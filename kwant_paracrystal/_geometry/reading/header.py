"""Which line above a table names its columns."""

import re
from collections.abc import Iterator

from .cells import Line
from .names import axes_in, names_plane, unit_of
from .numerals import is_number
from .table import PointTable


def name_columns(table: PointTable, above: list[Line]) -> None:
    """Name the columns from the nearest line `above` that fits, and add units."""
    fits = [(line, found) for line in above if (found := _fitted(table, line))]
    planar = [fit for fit in fits if names_plane(fit[1])]
    # A comment that mentions x and y does not overrule a true header.
    best = [fit for fit in planar if not fit[0].is_comment] or planar
    if not best:
        _refuse_stray_header(table, above)
    for line, found in (best or fits)[-1:]:
        table.names, table.header_line = found, line.number
        for below, units in fits:
            if below > line and sum(map(bool, map(unit_of, units))) > 1:
                table.names = [
                    name if unit_of(name) else f"{name} ({unit})"
                    for name, unit in zip(table.names, units, strict=True)
                ]


def _fitted(table: PointTable, line: Line) -> list[str]:
    """Return one name for each column from `line`, if it divides so."""
    width = len(table.columns)
    used = [index for index in range(width) if any(table.columns[index])]
    is_header = not line.is_comment and names_plane(line.cells)
    if is_header and table.delimiter != " " and len(line.cells) >= width:
        table.columns += [[""] * len(table.columns[0])] * (len(line.cells) - width)
        return line.cells
    fits = []
    for found in (line.cells, *_readings(line.text)):
        if line.is_comment and any(map(is_number, found)):
            continue
        if len(found) == width:
            fits.append(found)
            continue
        found = list(filter(None, found))
        # R and pandas leave the column of row labels unnamed.
        unnamed = len(found) == len(used) - 1 > 1
        if unnamed and (not table.is_numeric(used[0]) or table.is_index(used[0])):
            found = ["", *found]
        if len(found) == len(used):
            named = dict(zip(used, found, strict=True))
            fits.append([named.get(index, "") for index in range(width)])
    return next(filter(names_plane, fits), fits[0] if fits else [])


def _readings(text: str) -> Iterator[list[str]]:
    """Yield the ways to divide a header that is spelled unlike the table below."""
    for header in (text, re.sub(r"^[^:=]*[:=]", "", text)):
        header = header.strip().removesuffix("*)").strip()
        ways = [re.split(sign, header) for sign in (";", "\t", ",", r"\s{2,}")]
        ways.append(re.findall(r"(?:\s+(?=[(\[/])|(?<=/)\s+|\S)+", header))  # x (nm)
        if re.match(r"[xyzXYZ]\b", header):
            ways.append(re.split(r"\s+(?=[xyzXYZ]\b)", header))
        yield from ([name.strip(" \"'") for name in way] for way in ways)


def _refuse_stray_header(table: PointTable, above: list[Line]) -> None:
    """Refuse a header that fits no columns, if going by their order might be wrong."""
    for line in above[-3:]:
        words = re.split(r"[\s,;|]+", line.text.strip())
        axes = [axis for axis in axes_in(words) if axis != "z"]
        is_short = not line.is_comment and axes == ["x", "y"] and len(words) == 2
        if is_short and table.delimiter == "," and any(map(any, table.columns[2:3])):
            raise ValueError(
                f"line {line.number} names 2 columns, but {table.place(0)} has "
                f"{len(table.columns)}. If commas also mark decimals, save the file "
                f"with semicolons or decimal points; else name every column."
            )
        if axes == ["y", "x"] and not _fitted(table, line):
            raise ValueError(
                f"line {line.number} mentions y before x, but does not name each of "
                f"the {len(table.columns)} columns. Write one name for each column."
            )
