"""Which lines of a text are the points, and which mere titles and footers.

A line is passed over only if it cannot be a damaged point.
"""

import re
from collections import Counter
from collections.abc import Callable
from itertools import zip_longest

import numpy as np

from . import text
from .cells import Line, filled_lines, find_delimiter, split
from .header import name_columns, names_plane
from .numerals import MEND, is_number, is_value, value_of
from .table import Table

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


def find_table(texts: list[str], unseen: int = 0) -> Table:
    """Return the table in these lines, of whose middle `unseen` rows were left out."""
    text.require_room(texts)
    filled = filled_lines(texts)
    lines = [line for line in filled if not line.is_comment]
    delimiter = find_delimiter([line.text for line in lines])
    rows = [split(line.text, delimiter) for line in lines]
    if sideways := _sideways(lines, rows, delimiter):
        return sideways
    pattern = _usual_pattern(lines, rows)
    warnings: list[str] = []
    first, stop = _extent(lines, rows, pattern, unseen, warnings)

    # Page breaks and joined files repeat the header.
    headers = [row for row in rows[:first] if names_plane(row)]
    kept = [index for index in range(first, stop) if rows[index] not in headers]
    for index in kept:
        if len(rows[index]) != len(pattern):
            _require_aligned(lines[index], rows[index], pattern)
    columns = list(map(list, zip_longest(*(rows[i] for i in kept), fillvalue="")))
    table = Table(
        columns, [lines[i].number for i in kept], [], None, delimiter, warnings
    )
    for line in filled if not pattern[0] else ():  # a label may start with # too
        is_glued = line.is_comment and line.text[:1].isalnum()
        row = split(line.text, delimiter) if is_glued else []
        if tuple(map(is_number, row[1:])) == pattern[1:]:
            warnings.append(
                f"line {line.number} is taken for a comment. If it is a point, put "
                f"its label in quotes; if not, put a space after the sign."
            )
            break
    name_columns(table, [line for line in filled if line < lines[first]])
    return table


def _sideways(lines: list[Line], rows: list[list[str]], delimiter: str) -> Table | None:
    """Return the table that has one long row for each coordinate, if this is one."""
    if len(rows) not in (2, 3) or len({len(row) for row in rows}) > 1:
        return None
    labels = [row[0] for row in rows] if names_plane([r[0] for r in rows]) else []
    columns = [row[1:] if labels else row for row in rows]
    # Three short rows may as well be three points with further columns.
    shortest = 1 if labels else 4 if len(rows) == 2 else 10
    if len(columns[0]) < shortest or not all(all(map(is_value, c)) for c in columns):
        return None
    return Table(columns, [lines[0].number] * len(columns[0]), labels, None, delimiter)


def _usual_pattern(lines: list[Line], rows: list[list[str]]) -> _Pattern:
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
    lines: list[Line],
    rows: list[list[str]],
    pattern: _Pattern,
    unseen: int,
    warnings: list[str],
) -> tuple[int, int]:
    """Return the range of rows between the titles and the footer."""
    first, stop = 0, len(rows)
    for index, row in enumerate(rows):
        is_full = tuple(map(is_number, row)) == pattern
        if index > 200 or (is_full and (first or not _is_word(row[0]))):
            break
        if names_plane(row) and not any(map(is_number, row)):
            first = index + 1  # whatever precedes a header describes the table
    is_named = first > 0
    while stop > first and (
        _is_prose(rows[stop - 1], pattern) or _label(rows[stop - 1])
    ):
        stop -= 1
    footer = [i for i in range(stop, len(rows)) if not _is_prose(rows[i], pattern)]
    if footer and unseen:
        raise ValueError("it takes all the rows to tell a summary from a point.")
    points = [row for row in rows[first:stop] if footer and not _is_prose(row, pattern)]
    if not all(_is_summary(rows[i], points) for i in footer):
        kinds = {"min", "max", "minimum", "maximum", *map(_label, points)}
        if all(_label(rows[i]) in kinds for i in footer):
            stop = footer[-1] + 1
        else:
            warnings.append(
                f"line {lines[footer[0]].number} and what follows are taken for a "
                f"summary, and left out. If they are points, give them other labels."
            )
    while first < stop and (
        _is_prose(rows[first], pattern) or (first and _is_units(rows[first]))
    ):
        first += 1
    body = rows[first:stop]
    # Below the names of the columns, only a lone count can still be a title.
    is_open = len(body) > 1 and not (is_named and sum(map(is_number, body[0])) > 1)
    if is_open and _is_numeric_title(lines[first], body, unseen, warnings):
        first += 1
        while first < stop and _is_prose(rows[first], pattern):
            first += 1
    if first == stop:
        raise ValueError(
            f"no points follow line {lines[first - 1].number}. Put the header above "
            f"the points."
        )
    return first, stop


def _label(row: list[str]) -> str | None:
    """Return the word, such as "total" or "max", by which a row may be a summary."""
    words = (cell.rstrip(":").lower() for cell in row[:2])
    return next((w for w in words if re.fullmatch("|".join(_SUMMARIES), w)), None)


def _is_summary(row: list[str], points: list[list[str]]) -> bool:
    """Tell whether two numbers of `row` are what its label says, to the last digit."""
    label, agreeing = _label(row) or "", 0
    if len(points) < 2 or label in map(_label, points):
        return False
    statistic = next(f for form, f in _SUMMARIES.items() if re.fullmatch(form, label))
    for cell, *column in zip(row, *points, strict=False):
        mark = "," if "," in cell else "."
        stated, *values = np.array([value_of(c, mark) for c in (cell, *column)], float)
        digit = 10.0 ** -len(re.sub(r"\D.*", "", cell.partition(mark)[2]))
        agreeing += bool(np.isclose(statistic(values), stated, 1e-12, 0.99 * digit))
    return agreeing > 1


def _is_word(cell: str) -> bool:
    return bool(cell) and not is_value(cell)


def _is_units(row: list[str]) -> bool:
    """Tell a row of units, with a dash where there is none."""
    return not any(is_value(cell) and cell not in ("-", "--") for cell in row)


def _is_prose(row: list[str], pattern: _Pattern) -> bool:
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


def _is_numeric_title(
    line: Line, rows: list[list[str]], unseen: int, warnings: list[str]
) -> bool:
    """Tell whether the first row counts the points or numbers the columns."""
    head, count = [cell for cell in rows[0] if cell], len(rows) - 1 + unseen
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
    message = (
        f"line {line.number} is {line.text.strip()!r}, which is ambiguous: it may be "
        f"a point or a header. Add a line 'x y' above a point, or # before a header."
    )
    columns = zip(*rows[1:], strict=False)
    are_whole = [{cell.lstrip("+-").isdecimal() for cell in c} for c in columns]
    if any(True in kinds for kinds in are_whole):
        if {True, False} not in are_whole:  # as a program writes its integers
            warnings.append(f"{message} It is read as a point.")
        return False
    if any(re.fullmatch(r"-?[0-9]+[.,]0+", cell) for row in rows[1:] for cell in row):
        return True  # this writer would have given a point its decimals
    raise ValueError(message)


def _require_aligned(line: Line, row: list[str], pattern: _Pattern) -> None:
    """Refuse a row of another length, unless only notes at its end differ."""
    if any(pattern[len(row) :]) or any(map(is_number, row[len(pattern) :])):
        raise ValueError(
            f"line {line.number} is {line.text.strip()[:60]!r}, with {len(row)} "
            f"column(s) where other lines have {len(pattern)}. {MEND}"
        )
