"""What the names of columns mean."""

import re
import unicodedata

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


def _words(name: str) -> list[str]:
    name = re.sub("(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+|\d+", name.lower())


def axis_of(name: str) -> tuple[str, int] | None:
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
    return [found[0] for found in map(axis_of, names) if found]


def names_plane(names: list[str]) -> bool:
    """Tell whether these columns are named for both x and y."""
    return {"x", "y"} <= set(axes_in(names))


def mentioned_axis(name: str) -> str | None:
    """Return the one axis that is a word of `name`, or "other" for another quantity."""
    if len(axes := set(_words(name)) & set("xyz")) == 1:
        return axes.pop()
    first = "".join(_words(_BRACKETS.sub(" ", name))[:1])
    return "other" if _OTHER.fullmatch(first) else None


def unit_of(name: str) -> str | None:
    """Return the unit of length that ends a name, if any."""
    words = _words(name)
    return _UNITS.get(words[-1]) if words else None
