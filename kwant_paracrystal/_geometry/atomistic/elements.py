"""Which atoms of a structure become sites."""

import numbers
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from ..._support import checks
from ..reading.table import Table

Element = str | int | Iterable[str | int] | None
"""A chemical symbol, a label or the number of a type; several of them; or "all"."""

Kinds = list[Sequence[str]]
"""The ways to name each atom. The first tells its element, as far as that is known."""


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


def with_symbols(labels: Sequence[str]) -> Kinds:
    """Return the symbols that labels such as C, c, C12 or 6 mean, and the labels."""

    def symbol(label: str) -> str:
        if label.isdecimal():
            from ase.data import chemical_symbols

            return dict(enumerate(chemical_symbols)).get(int(label), label)
        letters = re.match("[A-Za-z]+", label)
        return letters[0].capitalize() if letters else label

    symbols = {label: symbol(label) for label in set(labels)}
    return [[symbols[label] for label in labels], labels]


def kinds_in(table: Table, is_asked: bool) -> Kinds:
    """Return the elements in a table that has a column of them.

    A column of types may mean anything, and so counts only if the user asks.
    """
    names = [name.lower() for name in table.names]
    for name in ("element", "species", "symbol", *["type"] * is_asked):
        if name in names:
            column = table.columns[names.index(name)]
            labels = [f"{c:g}" if isinstance(c, float) else _text(c) for c in column]
            return (
                [labels]
                if table.is_numeric(names.index(name))
                else with_symbols(labels)
            )
    for column in table.columns:
        if all(re.fullmatch(r"[A-Z][a-z]?\d*", _text(cell)) for cell in column):
            from ase.data import chemical_symbols

            kinds = with_symbols(list(map(_text, column)))
            if is_asked or set(kinds[0]) <= set(chemical_symbols):
                return kinds
    return []


def _text(cell: object) -> str:
    return cell.decode("latin-1") if isinstance(cell, bytes) else str(cell)


def selection(kinds: Kinds, wanted: list[str] | None) -> np.ndarray | slice:
    """Return the index of the atoms that are `wanted`. By default warn of a mixture."""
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
    if wanted is None or wanted == ["all"]:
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
