"""Which lines of a text are the header, the points, and mere titles.

A line is passed over only if it cannot be a damaged point.
"""

import re
from collections import Counter
from itertools import zip_longest

from . import names
from .cells import Line, filled_lines, find_delimiter, split
from .numerals import is_number, is_value
from .table import Table

_SUMMARY = re.compile(
    r"(grand |sub)?total|summe?|gesamt|mean|mittelwert|average|avg|median|count|sd"
    r"|std(ev)?|min(imum)?|max(imum)?",
    re.IGNORECASE,
)
_MEND = "Correct the line, or put # in front if it is no point."


def find_table(texts: list[str]) -> Table:
    """Return the table of points in these lines."""
    filled = filled_lines(texts)
    lines = [line for line in filled if not line.is_comment]
    delimiter = find_delimiter([line.text for line in lines])
    rows = [split(line.text, delimiter) for line in lines]
    if sideways := _sideways(lines, rows, delimiter):
        return sideways
    pattern = _usual_pattern(lines, rows)
    first, stop = _extent(lines, rows, pattern)

    # Page breaks and joined files repeat the header.
    headers = [row for row in rows[:first] if _names_plane(row)]
    kept = [index for index in range(first, stop) if rows[index] not in headers]
    for index in kept:
        if len(rows[index]) != len(pattern):
            _require_aligned(lines[index], rows[index], pattern)
    columns = list(map(list, zip_longest(*(rows[i] for i in kept), fillvalue="")))
    table = Table(columns, [lines[i].number for i in kept], delimiter=delimiter)
    _name_columns(table, [line for line in filled if line < lines[first]])
    return table


def _names_plane(row: list[str]) -> bool:
    return {"x", "y"} <= set(names.axes_in(row))


def _sideways(lines: list[Line], rows: list[list[str]], delimiter: str) -> Table | None:
    """Return the table that has one long row for each coordinate, if this is one."""
    if len(rows) not in (2, 3) or len({len(row) for row in rows}) > 1:
        return None
    labels = [row[0] for row in rows] if _names_plane([r[0] for r in rows]) else []
    columns = [row[1:] if labels else row for row in rows]
    # Three short rows may as well be three points with further columns.
    shortest = 1 if labels else 4 if len(rows) == 2 else 10
    if len(columns[0]) < shortest or not all(all(map(is_value, c)) for c in columns):
        return None
    return Table(columns, [lines[0].number] * len(columns[0]), labels, None, delimiter)


def _usual_pattern(lines: list[Line], rows: list[list[str]]) -> tuple[bool, ...]:
    """Return which cells of a typical row are numbers."""
    some = rows[:: -(len(rows) // 200 + 1)]  # backwards: a tie goes against titles
    patterns = Counter(tuple(map(is_number, row)) for row in some)
    for pattern, _ in patterns.most_common():
        if sum(pattern) > 1:
            return pattern
    for line in lines:
        if re.search(r"\d", line.text):
            raise ValueError(
                f"no line holds two numbers; line {line.number} is {line.text[:60]!r}. "
                f"Write x and y of one point on each line, as plain numbers."
            )
    raise ValueError("it holds no points. Write x and y of one point on each line.")


def _extent(
    lines: list[Line], rows: list[list[str]], pattern: tuple[bool, ...]
) -> tuple[int, int]:
    """Return the range of rows between the titles and the footer."""
    first, stop = 0, len(rows)
    for index, row in enumerate(rows):
        is_full = tuple(map(is_number, row)) == pattern
        if index > 200 or (is_full and (first or not _is_word(row[0]))):
            break
        if _names_plane(row) and not any(map(is_number, row)):
            first = index + 1  # whatever precedes a header describes the table
    while stop > first and (
        _is_prose(rows[stop - 1], pattern)
        or any(_SUMMARY.fullmatch(cell.rstrip(":")) for cell in rows[stop - 1][:2])
    ):
        stop -= 1
    while first < stop and (
        _is_prose(rows[first], pattern) or (first and _is_units(rows[first]))
    ):
        first += 1
    if first < stop - 1 and _is_numeric_title(lines[first], rows[first:stop]):
        first += 1
        while first < stop and _is_prose(rows[first], pattern):
            first += 1
    if first == stop:
        raise ValueError(
            f"no points follow line {lines[first - 1].number}. Put the header above "
            f"the points."
        )
    return first, stop


def _is_word(cell: str) -> bool:
    return bool(cell) and not is_value(cell)


def _is_units(row: list[str]) -> bool:
    """Tell a row of units, with a dash where there is none."""
    return not any(is_value(cell) and cell not in ("-", "--") for cell in row)


def _is_prose(row: list[str], pattern: tuple[bool, ...]) -> bool:
    """Tell a title, a header or a note from a point, even from a damaged one."""
    expected = [cell for cell, number in zip(row, pattern, strict=False) if number]
    if not any(map(is_value, expected)):
        return True
    if (
        row[0].endswith((":", "="))
        or "=" in row[1:2]
        or re.match(r"\w+ ?[:=]\s*\S", row[0])
    ):
        return sum(map(is_number, expected)) < sum(pattern) or pattern[0]
    words = sum(map(_is_word, expected))
    filled = len(list(filter(None, row)))
    if filled == 1:
        return (
            not is_number(max(row))
            and bool(re.search(r"[^\W\d]{3}", max(row)))
            and " " in max(row)
        )
    if len(row) == len(pattern):
        return words > 1 and sum(map(is_number, row)) < 2
    return words > 0 and (_is_word(row[0]) or sum(map(_is_word, row)) > 1)


def _is_numeric_title(line: Line, rows: list[list[str]]) -> bool:
    """Tell whether the first row counts the points or numbers the columns."""
    head, count = [cell for cell in rows[0] if cell], len(rows) - 1
    if not head or not re.fullmatch("[0-9]{1,12}", head[0]):
        return False
    if not any(map(is_value, head[1:])):
        return int(head[0]) in (count, count - 1) and (
            int(head[0]) == count or not any(map(is_value, rows[1]))
        )
    if not all(re.fullmatch("[0-9]{1,12}", cell) for cell in head):
        return False
    numbers = list(map(int, head))
    is_labels = numbers == list(range(len(head)))  # as pandas names columns
    is_shape = len(head) == 2 and count > 3
    is_shape &= numbers in ([count, len(rows[1])], [len(rows[1]), count]) or (
        numbers[0] * numbers[1] == count
    )
    if not (is_labels or is_shape):
        return False
    if len(head) < len(list(filter(None, rows[1]))):
        return is_shape or (len(head) == len(rows[1]) - 1 and rows[0][-1] != "")
    if any(re.fullmatch("[-+]?[0-9]+", cell) for row in rows[1:] for cell in row):
        return False
    if any(re.fullmatch(r"-?[0-9]+[.,]0+", cell) for row in rows[1:] for cell in row):
        return True  # this writer would have given a point its decimals
    raise ValueError(
        f"line {line.number} is {line.text.strip()!r}, which is ambiguous: it may be "
        f"a point or a header. Add a line 'x y' above a point, or # before a header."
    )


def _require_aligned(line: Line, row: list[str], pattern: tuple[bool, ...]) -> None:
    """Refuse a row of another length, unless only notes at its end differ."""
    if any(pattern[len(row) :]) or any(map(is_number, row[len(pattern) :])):
        raise ValueError(
            f"line {line.number} is {line.text.strip()[:60]!r}, with {len(row)} "
            f"column(s) where other lines have {len(pattern)}. {_MEND}"
        )


def _name_columns(table: Table, above: list[Line]) -> None:
    """Name the columns from the nearest line `above` that fits, and add units."""
    fits = [(line, found) for line in above if (found := _fitted(table, line))]
    planar = [fit for fit in fits if _names_plane(fit[1])]
    # A comment that mentions x and y does not overrule a true header.
    best = [fit for fit in planar if not fit[0].is_comment] or planar
    if not best:
        _refuse_stray_header(table, above)
    for line, found in (best or fits)[-1:]:
        table.names, table.header_line = found, line.number
        for below, units in fits:
            if below > line and sum(map(bool, map(names.unit_of, units))) > 1:
                table.names = [
                    name if names.unit_of(name) else f"{name} ({unit})"
                    for name, unit in zip(table.names, units, strict=True)
                ]


def _fitted(table: Table, line: Line) -> list[str]:
    """Return one name for each column from `line`, if it divides so."""
    width = len(table.columns)
    used = [index for index in range(width) if any(table.columns[index])]
    own = split(line.text, table.delimiter or " ")
    is_header = not line.is_comment and _names_plane(own)
    if is_header and table.delimiter != " " and len(own) >= width:
        table.columns += [[""] * len(table.columns[0])] * (len(own) - width)
        return own
    fits = []
    for found in (own, *names.readings(line.text)):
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
    fits = [
        found for found in fits if not line.is_comment or not any(map(is_number, found))
    ]
    return next(filter(_names_plane, fits), fits[0] if fits else [])


def _refuse_stray_header(table: Table, above: list[Line]) -> None:
    """Refuse a header that fits no columns, if going by their order might be wrong."""
    for line in above[-3:]:
        words = re.split(r"[\s,;|]+", line.text.strip())
        axes = [axis for axis in names.axes_in(words) if axis != "z"]
        is_short = not line.is_comment and axes == ["x", "y"] and len(words) == 2
        too_wide = is_short and table.delimiter == "," and len(table.columns) > 2
        if too_wide and any(table.columns[2]):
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
