"""Which atoms of a structure become sites."""

import numbers
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from ..._support import checks
from ..reading.table import PointTable

Element = str | int | Iterable[str | int] | None
"""A chemical symbol, a label or the number of a type; several of them; or "all"."""


def checked_elements(element: Element) -> list[str] | None:
    """Return the names that the user gave."""
    if element is None:
        return None
    is_one = isinstance(element, str) or not isinstance(element, Iterable)
    names = [element] if is_one else list(element)  # type: ignore[arg-type]
    for name in names:
        if isinstance(name, bool) or not isinstance(name, str | numbers.Integral):
            raise TypeError(
                f"element must be a symbol such as 'C', the number of a type, a list "
                f"of them, or 'all', not {name!r}."
            )
    if not names:
        raise ValueError("element is empty. Name at least one, or pass 'all'.")
    return [str(name) for name in names]


def _symbols(labels: Sequence[str]) -> list[str]:
    """Return the symbols that labels such as C, c, C12 or 6 mean."""

    def symbol(label: str) -> str:
        if label.isdecimal():
            from ase.data import chemical_symbols

            return dict(enumerate(chemical_symbols)).get(int(label), label)
        letters = re.match("[A-Za-z]+", label)
        return letters[0].capitalize() if letters else label

    symbols = {label: symbol(label) for label in set(labels)}
    return [symbols[label] for label in labels]


def _kinds_in(table: PointTable, is_asked: bool) -> list[Sequence[str]]:
    """Return the ways to name each atom. The first tells its element, if any does."""
    names = [name.lower() for name in table.names]
    wanted = ["element", "species", "symbol", "atom element", "atom species", "atom z"]
    if is_asked or table.periods:  # in a mere table, a type may mean anything
        wanted += ["type", "atom type"]
    kinds: list[Sequence[str]] = []
    for name in filter(names.__contains__, wanted):
        column = table.columns[index := names.index(name)]
        labels = column if isinstance(column, list) else [f"{c:g}" for c in column]
        is_count = table.is_numeric(index) and name.endswith(("type", "species"))
        kinds += [labels] if is_count else [_symbols(labels), labels]
    for column in () if kinds else table.columns:
        if all(re.fullmatch(r"[A-Z][a-z]?\d*", str(cell)) for cell in column):
            from ase.data import chemical_symbols

            if is_asked or set(_symbols(column)) <= set(chemical_symbols):
                return [_symbols(column), column]
    return kinds


def selection(table: PointTable, wanted: list[str] | None) -> np.ndarray | slice:
    """Return the index of the atoms that are `wanted`. By default warn of a mixture."""
    if wanted == ["all"]:
        return slice(None)
    kinds = _kinds_in(table, wanted is not None)
    counts = Counter(kinds[0] if kinds else ())
    listed = ", ".join(
        f"{count} {'of type ' * kind.isdecimal()}{kind}"
        for kind, count in counts.most_common(8)
    )
    if wanted is None and len(counts) > 1:
        most = counts.most_common(1)[0][0]
        checks.warn(
            f"The structure has several elements ({listed}), and every atom becomes a "
            f"site. Name those that should, as in element="
            f"{most if most.isdecimal() else repr(most)}, or pass element='all'."
        )
    if wanted is None:
        return slice(None)
    if not kinds:
        raise ValueError(
            "it does not tell the elements of its points. Leave out element, or add a "
            "column of that name."
        )
    labels = np.char.lower(np.array(kinds, str))
    found = [(labels == name.lower()).any(axis=0) for name in wanted]
    for name, atoms in zip(wanted, found, strict=True):
        if not atoms.any():
            raise ValueError(
                f"no atom is of element {name!r}: there are {listed}. Name one."
            )
    return np.any(found, axis=0)
