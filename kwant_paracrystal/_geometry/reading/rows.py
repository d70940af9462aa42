"""Which lines of a text are the points, which its header, and which mere notes.

A line is passed over only if it cannot be a damaged point.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import dropwhile, zip_longest

import numpy as np

from .columns import axes_in, names_plane, unit_of
from .numerals import is_number, is_value, value_of
from .table import MEND, PointTable
from .text import Line, divided_lines

_Pattern = tuple[bool, ...]  # which cells of a row are numbers
_SUMMARIES: dict[str, Callable] = {
    "min(imum)?": np.min,
    "max(imum)?": np.max,
    "(grand |sub)?total|summe?|gesamt": np.sum,
    "mean|mittelwert|average|avg": np.mean,
    "median": np.median,
    "count": len,
    "sd|std(ev)?": lambda values: np.std(values, ddof=1),
}


def find_table(text: str, unseen: int = 0) -> PointTable:
    """Return the table in a text, of whose middle `unseen` rows were left out."""
    lines, delimiter = divided_lines(text)
    rows = [line for line in lines if not line.is_comment]
    if sideways := _sideways(rows, delimiter):
        return sideways
    pattern, warnings = _usual_pattern(rows), list[str]()
    body = _body(rows, pattern, unseen, warnings)
    above = [line for line in lines if line < body[0]]
    headers = [a.cells for a in above if not a.is_comment and names_plane(a.cells)]
    body = [row for row in body if row.cells not in headers]  # joined files repeat them
    for row in body:  # only notes at the end of a row may come and go
        if any(pattern[len(row.cells) :]) or any(_pattern(row.cells[len(pattern) :])):
            raise ValueError(
                f"{row}, with {len(row.cells)} column(s) where other lines have "
                f"{len(pattern)}. {MEND}"
            )
    for line in lines if not pattern[0] else ():  # a label may start with # too
        is_glued = line.is_comment and line.text[:1].isalnum()
        if is_glued and _pattern(line.cells[1:]) == pattern[1:]:
            warnings.append(
                f"line {line.number} is taken for a comment. If it is a point, put "
                f"its label in quotes; if not, put a space after the sign."
            )
            break
    columns = list(map(list, zip_longest(*(row.cells for row in body), fillvalue="")))
    numbers = [row.number for row in body]
    table = PointTable(columns, numbers, delimiter=delimiter, warnings=warnings)
    _name_columns(table, above)
    return table


def _sideways(lines: list[Line], delimiter: str) -> PointTable | None:
    """Return the table that has one long row for each coordinate, if this is one."""
    rows = [line.cells for line in lines]
    if len(rows) not in (2, 3) or len({len(row) for row in rows}) > 1:
        return None
    labels = [row[0] for row in rows] if names_plane([r[0] for r in rows]) else []
    columns = [row[1:] if labels else row for row in rows]
    # Three short rows may as well be three points with further columns.
    shortest = 1 if labels else 4 if len(rows) == 2 else 10
    if len(columns[0]) < shortest or not all(all(map(is_value, c)) for c in columns):
        return None
    return PointTable(columns, [lines[0].number] * len(columns[0]), labels, delimiter)


def _pattern(cells: list[str]) -> _Pattern:
    return tuple(map(is_number, cells))


def _usual_pattern(rows: list[Line]) -> _Pattern:
    """Return which cells of a typical row are numbers."""
    some = rows[:: -(len(rows) // 200 + 1)]  # backwards: a tie goes against titles
    for pattern, _ in Counter(_pattern(row.cells) for row in some).most_common():
        if sum(pattern) > 1:
            return pattern
    example = next((f"; {row}" for row in rows if re.search(r"\d", row.text)), "")
    raise ValueError(
        f"it holds no points, as no line has two numbers{example}. Write x and y of "
        f"one point on each line, as plain numbers."
    )


def _body(
    rows: list[Line], pattern: _Pattern, unseen: int, warnings: list[str]
) -> list[Line]:
    """Return the rows between the titles and the footer."""

    def is_prose(row: Line) -> bool:
        return _is_prose(row.cells, pattern)

    def is_title(row: Line) -> bool:  # or units, with a dash where there is none
        values = set(filter(is_value, row.cells))
        return is_prose(row) or (row is not rows[0] and values <= {"-", "--"})

    first, stop = 0, len(rows)
    for index, (*_, cells) in enumerate(rows[:201]):
        if _pattern(cells) == pattern and (first or not _is_word(cells[0])):
            break
        if names_plane(cells) and not any(_pattern(cells)):
            first = index + 1  # whatever precedes a header describes the table
    while stop > first and (is_prose(rows[stop - 1]) or _label(rows[stop - 1])):
        stop -= 1
    if footer := [row for row in rows[stop:] if not is_prose(row)]:
        if unseen:
            raise ValueError("it takes all the rows to tell a summary from a point.")
        points = [row for row in rows[first:stop] if not is_prose(row)]
        if _are_points(footer, points, warnings):
            stop = rows.index(footer[-1]) + 1
    body = list(dropwhile(is_title, rows[first:stop]))
    # Below the names of the columns, only a lone count can still be a title.
    is_open = len(body) > 1 and not (first and sum(_pattern(body[0].cells)) > 1)
    if is_open and _is_numeric_title(body, unseen, warnings):
        body = list(dropwhile(is_prose, body[1:]))
    if not body:
        raise ValueError(
            f"no points follow line {rows[stop - 1].number}. Put the header above them."
        )
    return body


def _label(row: Line) -> str | None:
    """Return the word, such as "total" or "max", by which a row may be a summary."""
    words = (cell.rstrip(":").lower() for cell in row.cells[:2])
    return next((w for w in words if re.fullmatch("|".join(_SUMMARIES), w)), None)


def _are_points(footer: list[Line], points: list[Line], warnings: list[str]) -> bool:
    """Tell whether last rows with labels such as "max" are points, like those above."""
    labels, known = set(map(_label, footer)), set(map(_label, points))
    is_new = len(points) > 1 and not labels & known
    if is_new and all(_is_summary(row, points) for row in footer):
        return False
    if labels <= {"min", "max", "minimum", "maximum", *known}:
        return True
    warnings.append(
        f"line {footer[0].number} and what follows are taken for a summary, and left "
        f"out. If they are points, give them other labels."
    )
    return False


def _is_summary(row: Line, points: list[Line]) -> bool:
    """Tell whether two numbers of `row` are what its label says, to the last digit."""
    label, agreeing = _label(row) or "", 0
    statistic = next(f for form, f in _SUMMARIES.items() if re.fullmatch(form, label))
    for cells in zip(row.cells, *(point.cells for point in points), strict=False):
        mark = "," if "," in cells[0] else "."
        stated, *values = np.array([value_of(cell, mark) for cell in cells], float)
        digit = 10.0 ** -len(re.sub(r"\D.*", "", cells[0].partition(mark)[2]))
        agreeing += bool(np.isclose(statistic(values), stated, 1e-12, 0.99 * digit))
    return agreeing > 1


def _is_word(cell: str) -> bool:
    return bool(cell) and not is_value(cell)


def _is_prose(row: list[str], pattern: _Pattern) -> bool:
    """Tell a title, a header or a note from a point, even from a damaged one."""
    expected = [cell for cell, number in zip(row, pattern, strict=False) if number]
    if not any(map(is_value, expected)):
        return True
    if re.search(r"[:=]$|^\w+ ?[:=]\s*\S", row[0]) or "=" in row[1:2]:  # a setting
        return sum(_pattern(expected)) < sum(pattern) or pattern[0]
    words, (text, *others) = sum(map(_is_word, expected)), filter(None, row)
    if not others:
        return " " in text and bool(re.search(r"[^\W\d]{3}", text))
    if len(row) == len(pattern):
        return words > 1 and sum(_pattern(row)) < 2
    return words > 0 and (_is_word(row[0]) or sum(map(_is_word, row)) > 1)


def _is_numeric_title(body: list[Line], unseen: int, warnings: list[str]) -> bool:
    """Tell whether the first row counts the points or numbers the columns."""
    top, *rows = (row.cells for row in body)
    head, count, width = list(filter(None, top)), len(rows) + unseen, len(rows[0])
    numbers = [int(cell) if re.fullmatch("[0-9]{1,12}", cell) else -1 for cell in head]
    if not any(map(is_value, head[1:])):  # a count, which a header may follow
        is_followed = not any(map(is_value, rows[0]))
        return numbers[:1] == [count] or (is_followed and numbers[:1] == [count - 1])
    is_labels = numbers == list(range(len(head)))  # as pandas names columns
    is_shape = len(head) == 2 and count > 3
    is_shape &= sorted(numbers) == sorted([count, width]) or math.prod(numbers) == count
    if not (is_labels or is_shape):
        return False
    if len(head) < len(list(filter(None, rows[0]))):
        return is_shape or (len(head) == width - 1 and top[-1] != "")
    message = (
        f"{body[0]}, which is ambiguous: it may be a point or a header. Name the "
        f"columns x and y in a line above a point, or in place of a header."
    )
    columns = zip(*rows, strict=False)
    are_whole = [{cell.lstrip("+-").isdecimal() for cell in c} for c in columns]
    if any(True in kinds for kinds in are_whole):
        if {True, False} not in are_whole:  # as a program writes its integers
            warnings.append(f"{message} It is read as a point.")
        return False
    if any(re.fullmatch(r"-?[0-9]+[.,]0+", cell) for row in rows for cell in row):
        return True  # this writer would have given a point its decimals
    raise ValueError(message)


def _name_columns(table: PointTable, above: list[Line]) -> None:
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
