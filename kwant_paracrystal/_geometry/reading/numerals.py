"""Numbers as programs and locales spell them."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

_EXPONENT = r"(?:(?:[eEdDqQ]|\*\^|\s?[*×x·]\s?10\^)(?P<power>[-+]?[0-9]+))?"
MEND = "Correct the line. For a structure in another format, see PointSet.from_atoms."
_GROUPING = "[ \xa0']"


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:(?:{_GROUPING}|[{other}])[0-9]{{3}})+"
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{mark}]?[0-9])(?P<whole>[0-9]*|{grouped})"
        rf"(?:[{mark}](?P<part>[0-9]{'+' if mark == ',' else '*'})"
        r"(?P<fortran>[-+][0-9]{3}$)?)?"  # Fortran drops the E before three digits
        rf"(?:``?[0-9.]*)?{_EXPONENT}"  # Mathematica's mark of precision
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_FRACTION = re.compile(r"([-+]?[0-9]{1,18})/([1-9][0-9]{0,17})")
_MISSING = re.compile(
    r"[-+]?(nan(\(\w*\))?|inf(inity)?|∞|1\.#\w+)|n/?a|null|none|missing.*|indeterminate"
    r"|\*+|#+|-{1,2}|\?|\.{1,3}|…|#n/?[av]|#[\w/]+[!?]",
    re.IGNORECASE,
)
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{2,4}([T ].*)?|\d\d?:\d\d.*")


def value_of(cell: str, mark: str) -> float | None:
    """Return the number that `cell` spells with this decimal mark, if any."""
    if found := _PATTERNS[mark].fullmatch(cell):
        whole = re.sub("[^0-9]", "", found["whole"])
        power = found["power"] or found["fortran"] or 0
        return float(f"{found['sign']}{whole}.{found['part'] or 0}e{power}")
    if found := _FRACTION.fullmatch(cell):
        return int(found[1]) / int(found[2])
    return None


def is_number(cell: str) -> bool:
    """Tell whether `cell` is a number with either decimal mark."""
    return any(form.fullmatch(cell) for form in (*_PATTERNS.values(), _FRACTION))


def is_value(cell: str) -> bool:
    """Tell a number, or what stands for a lost or mistyped one, from a word."""
    if is_number(cell) or _MISSING.fullmatch(cell):
        return True
    digits = sum(map(str.isdigit, cell))
    return digits > sum(map(str.isalpha, cell)) and not _DATE.fullmatch(cell)


def parse(
    columns: Sequence[Sequence[str]],
    place: Callable[[int], str],
    decimal: str | None,
    delimiter: str | None,
) -> np.ndarray:
    """Return `columns`, which share one decimal mark, as rows of finite numbers.

    `place` names the line of a row. `delimiter` is the one between the columns.
    """
    cells = [cell for row in zip(*columns, strict=True) for cell in row]

    def at(index: int) -> str:
        return place(index // len(columns))

    mark = decimal or _decimal_mark(cells, at, delimiter)
    values = _plain(cells, mark)
    if values is None:
        values = np.array([value_of(cell, mark) for cell in cells], float)
    for index in np.flatnonzero(~np.isfinite(values))[:1]:
        cell = cells[index]
        if not cell:
            fault = "an empty cell"
        elif is_number(cell) and math.isnan(values[index]):
            fault = f"{cell!r}, but the file's decimal mark is {mark!r},"
        else:
            fault = f"{cell!r}, which is not a finite number,"
        raise ValueError(f"{at(index)} has {fault} where a coordinate belongs. {MEND}")
    return values.reshape(-1, len(columns))


def _plain(cells: list[str], mark: str) -> np.ndarray | None:
    """Convert quickly, if all cells are spelled as Python would spell them."""
    joined = "\n".join(cells)
    if re.search(rf"[^-+0-9eE\n{mark}]", joined):
        return None
    try:
        return np.array(joined.replace(",", ".").split("\n"), float)
    except ValueError:
        return None


def _decimal_mark(
    cells: list[str], at: Callable[[int], str], delimiter: str | None
) -> str:
    """Return the mark that the first telling cell has, or that custom implies."""
    doubtful: dict[str, int] = {}
    has_integers = False
    for index, cell in enumerate(cells):
        point, comma = value_of(cell, "."), value_of(cell, ",")
        if (point is None) != (comma is None):
            return "." if comma is None else ","
        if point != comma:
            doubtful.setdefault("," if "," in cell else ".", index)
        else:
            has_integers = True
    # Every mark is followed by three digits, and so might group thousands.
    if delimiter == ";" and len(doubtful) == 1:
        if "," in doubtful or not has_integers:
            return next(iter(doubtful))
    elif "," not in doubtful:
        return "."
    index = max(doubtful.values())
    raise ValueError(
        f"{at(index)} has {cells[index]!r}, which is ambiguous: the mark may start "
        f"decimals or group thousands. Pass decimal=',' or decimal='.', or save the "
        f"file with decimal points and no grouping."
    )
