"""Numbers as programs and locales spell them."""

import re

_EXPONENT = r"(?:(?:[eEdDqQ]|\*\^|\s?[*×x·]\s?10\^)(?P<power>[-+]?[0-9]+))?"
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
_SIMPLE = {m: re.compile(rf"-?[0-9]+[{m}]?[0-9]*") for m in ".,"}
_FRACTION = re.compile(r"([-+]?[0-9]{1,18})/([1-9][0-9]{0,17})")
_MISSING = re.compile(
    r"[-+]?(nan(\(\w*\))?|inf(inity)?|∞|1\.#\w+)|n/?a|null|none|missing.*|indeterminate"
    r"|\*+|#+|-{1,2}|\?|\.{1,3}|…|#n/?[av]|#[\w/]+[!?]",
    re.IGNORECASE,
)
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{2,4}([T ].*)?|\d\d?:\d\d.*")


def value_of(cell: str, mark: str) -> float | None:
    """Return the number that `cell` spells with this decimal mark, if any."""
    if _SIMPLE[mark].fullmatch(cell):  # most cells, and quickly
        return float(cell.replace(",", "."))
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
