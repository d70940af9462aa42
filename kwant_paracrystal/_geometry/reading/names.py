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


def mentioned_axis(name: str) -> str | None:
    """Return the one axis that is a word of `name`, whatever its other words."""
    axes = set(_words(name)) & set("xyz")
    return axes.pop() if len(axes) == 1 else None


def unit_of(name: str) -> str | None:
    """Return the unit of length that ends a name, if any."""
    words = _words(name)
    return _UNITS.get(words[-1]) if words else None


def is_other_quantity(name: str) -> bool:
    """Tell whether a column is named for something that is not x or y."""
    return any(map(_OTHER.fullmatch, _words(_BRACKETS.sub(" ", name))[:1]))


def readings(text: str) -> list[list[str]]:
    """Return the ways to divide a header that is spelled unlike the table below."""
    texts = [text, re.sub(r"^[^:=]*[:=]", "", text)]
    found = []
    for header in (text.strip().removesuffix("*)").strip() for text in texts):
        found += [re.split(sign, header) for sign in (";", "\t", ",", r"\s{2,}")]
        attached = re.sub(r"\s+(?=[(\[/])|(?<=/)\s+", "\0", header)
        found.append([word.replace("\0", " ") for word in attached.split()])
        found.append(re.findall(r"\b[xyzXYZ]\b.*?(?=\s+[xyzXYZ]\b|$)", header))
        if not re.match(r"[xyzXYZ]\b", header):
            found.pop()
    return [[name.strip(" \"'") for name in names] for names in found]


def is_filler(name: str) -> bool:
    """Tell whether a name merely says that the columns are positions."""
    return bool(re.fullmatch(r"(pos|coord|point|data)\w*", name.lower()))
