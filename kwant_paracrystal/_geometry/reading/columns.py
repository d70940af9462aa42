"""Which columns of a table are x and y, by their names or by their content."""

import re
import unicodedata

import numpy as np

from .table import PointTable

_MEND = "Name two columns x and y in a header, or pass columns=(..., ...)."
_UNITS = {
    **{unit: unit for unit in ("m", "cm", "mm", "nm", "pm", "bohr")},
    **dict.fromkeys(("μm", "um", "micron", "microns"), "μm"),
    **dict.fromkeys(("å", "ang", "angstrom", "angstroms"), "Å"),
    **dict.fromkeys(("px", "pixel", "pixels"), "pixels"),
}
_POSITION = re.compile(
    r"pos\w*|[ck]oord\w*|cent(er|re|roid)|loc(ation)?|site|point|atom|node|particle"
    r"|geometry|axis|values?|cart\w*|in|of|[acimrnpu]|\d+"
)
_OTHER = re.compile(
    r"r|rho|radius|theta|phi|angle|[θφρ]|rows?|lat(itude)?|area|mean|energy|time"
    r"|centroid"  # scikit-image's centroid-0 is the row
)
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")


def coordinate_columns(
    table: PointTable, chosen: list[str | int] | None, decimal: str | None
) -> list[int]:
    """Return the columns of x, y and perhaps z."""
    if chosen is not None:
        indices = [_find(table, key) for key in chosen]
        if len(set(indices)) < len(indices):
            raise ValueError(f"columns {chosen} are one column. Choose two.")
        return indices
    indices = _by_name(table) or _by_content(table, decimal)
    _require_one_unit(table, indices[:2])
    return indices


def is_flat(values: np.ndarray, axis: int) -> bool:
    """Tell whether a coordinate is constant, on the scale of the points `values`."""
    return bool(np.ptp(values[:, axis]) <= 1e-6 * np.ptp(values, axis=0).max())


def _find(table: PointTable, key: str | int) -> int:
    """Return the column with this name or index."""
    width = len(table.columns)
    if isinstance(key, str):
        bare = [name.partition(" (")[0] for name in table.names]
        lower = [name.lower() for name in bare]
        for known, wanted in ((table.names, key), (bare, key), (lower, key.lower())):
            if known.count(wanted) == 1:
                return known.index(wanted)
    elif -width <= key < width:
        return int(key) % width
    raise ValueError(
        f"columns holds {key!r}, which is not one of the {width} columns "
        f"{table.names}. Use the name of one, or count from 0."
    )


def _by_name(table: PointTable) -> list[int]:
    """Return the columns named x, y and perhaps z, or none if x or y is missing."""
    has_images = table.periods or {"x", "xs", "xu", "xsu"} & {*table.names}
    flags = ("ix", "iy", "iz") if has_images else ()  # these count periodic boxes
    meanings = [None if name in flags else _axis_of(name) for name in table.names]
    if not {"x", "y"} <= {meaning[0] for meaning in meanings if meaning}:
        return []
    indices: list[int] = []
    for axis in "xyz":
        ranks = {i: m[1] for i, m in enumerate(meanings) if m and m[0] == axis}
        best = [index for index in ranks if ranks[index] == min(ranks.values())]
        if axis == "z":  # beside a small z, a capital Z is the atomic number
            best = [index for index in best if table.is_numeric(index)]
            best = [i for i in best if len(best) == 1 or table.names[i] != "Z"]
        if len(best) > 1:
            rivals = " and ".join(repr(table.names[index]) for index in best[:2])
            raise ValueError(
                f"{table.header_place()} is ambiguous: {rivals} may both be {axis}. "
                f"Rename one, or pass columns=(..., ...)."
            )
        indices += best
    is_prose = re.fullmatch(r"(?i:pos|coord|point|data)\w*", " ".join(table.names[2:]))
    if is_prose and table.delimiter == " " and indices == [0, 1] and table.is_index(0):
        return [1, 2]  # "x y coordinates" above rows that start with their number
    return indices


def _by_content(table: PointTable, decimal: str | None) -> list[int]:
    """Return the only columns that can be x, y and perhaps z."""
    indices = [i for i in range(len(table.columns)) if table.is_numeric(i)]
    if len(indices) > 2:
        indices = _without_counters(table, indices, decimal)
    labels = [table.names[index] for index in indices[:2]] if table.names else []
    axes = [_mentioned_axis(label) for label in labels]
    if len(indices) == 2 and axes == ["y", "x"]:
        return indices[::-1]
    is_plain = axes in ([], ["x", "y"], ["x", None], [None, "y"], [None, None])
    is_numbered = labels in (["x0", "x1"], ["x1", "x2"], ["X1", "X2"])
    is_half_named = len(axes_in(labels)) == 1 and table.delimiter != " "
    # Beside image flags come fractions of a box; a dump may hold velocities only.
    is_other = {*table.names} & ({"ix", "vx", "fx"} if table.periods else {"ix"})
    if not (is_plain or is_numbered) or is_half_named or is_other:
        raise ValueError(
            f"{table.header_place()} names the columns {table.names}, which are not "
            f"x and y. {_MEND}"
        )
    is_clear = len(indices) in (2, 3)
    if len(indices) > 3:  # whole numbers may be indices, with x and y further on
        values = table.numbers(indices[:3], decimal)
        is_clear = bool((values[:, :2] % 1).any()) and is_flat(values, 2)
    if not is_clear:
        raise ValueError(
            f"{table.place(0)} has {len(indices)} columns of numbers, and it is "
            f"ambiguous which are x and y. {_MEND}"
        )
    return indices[:3]


def _without_counters(
    table: PointTable, indices: list[int], decimal: str | None
) -> list[int]:
    """Drop a column that numbers the rows, and one that gives all the same type."""

    def is_constant(index: int) -> bool:
        return not np.ptp(table.numbers([index], decimal))

    first, last = indices[0], indices[-1]
    if table.is_index(first) and not (len(indices) == 3 and is_constant(last)):
        indices = indices[1:]
    elif table.is_index(last) and len(table.columns[last]) > 3:
        indices = indices[:-1]
    is_type = len(indices) > 2 and table.integers(indices[0]) is not None
    if is_type and is_constant(indices[0]) and not is_constant(indices[2]):
        return indices[1:]
    return indices


def _require_one_unit(table: PointTable, indices: list[int]) -> None:
    """Refuse x and y in different units, named in the header or after the numbers."""
    labels = [table.names[index] for index in indices] if table.names else []
    places = {unit_of(label): table.header_place() for label in labels}
    for after in (table.columns[i + 1] for i in indices if i + 1 < len(table.columns)):
        if table.delimiter == " " and unit_of(str(after[0])):
            for cell in dict.fromkeys(after):
                places.setdefault(unit_of(cell), table.place(after.index(cell)))
    if len(units := list(filter(None, places))) > 1:
        mixed = f"{places[units[-1]]} mixes the units {' and '.join(units)}"
        raise ValueError(f"{mixed}. Convert x and y to one unit.")


def _words(name: str) -> list[str]:
    name = re.sub("(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+|\d+", name.lower())


def _axis_of(name: str) -> tuple[str, int] | None:
    """Return the axis that a column is named for, and a rank: 0 for a plain x."""
    if designated := re.fullmatch(r"[A-Z]\(([XYZ])\d*\)", name):  # as Origin writes
        return designated[1].lower(), 1
    bare = _BRACKETS.sub(" ", name).partition("/")[0]
    words = [word for word in _words(bare) if word not in _UNITS or word == "m"]
    if words in (["x"], ["y"], ["z"]):
        return words[0], 0
    for index, word in enumerate(words):
        others = words[:index] + words[index + 1 :]
        for axis, rest in ((word[0], word[1:]), (word[-1], word[:-1])):
            rest = "" if rest in _UNITS else rest
            if axis in "xyz" and all(
                map(_POSITION.fullmatch, filter(None, [rest, *others]))
            ):
                return axis, 1
    return None


def axes_in(names: list[str]) -> list[str]:
    """Return the axes that these columns are named for, in order."""
    return [found[0] for found in map(_axis_of, names) if found]


def names_plane(names: list[str]) -> bool:
    """Tell whether these columns are named for both x and y."""
    return {"x", "y"} <= set(axes_in(names))


def _mentioned_axis(name: str) -> str | None:
    """Return the one axis that is a word of `name`, or "other" for another quantity."""
    if len(axes := set(_words(name)) & set("xyz")) == 1:
        return axes.pop()
    first = "".join(_words(_BRACKETS.sub(" ", name))[:1])
    return "other" if _OTHER.fullmatch(first) else None


def unit_of(name: str) -> str | None:
    """Return the unit of length that ends a name, if any."""
    words = _words(name)
    return _UNITS.get(words[-1]) if words else None
