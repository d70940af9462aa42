"""Whether the minimum image gives the bonds of a system from `kwant.wraparound`.

Its matrix cannot tell: in a small cell, several bonds are summed into one entry, or
into an on-site term. The value functions that wraparound made still can, by their
names and by the translation that each one holds. None of them is called.
"""

import inspect
from itertools import chain
from typing import Any

import kwant
import numpy as np

from .._support.periods import minimum_image

_MEND = (
    "Use a supercell that is more than twice as wide as the longest hopping, in every "
    "periodic direction."
)


def require_distinct_bonds(syst: Any) -> None:
    """Raise if wraparound has summed several bonds into one value."""
    values = {id(value): value for value, _ in chain(syst.onsites, syst.hoppings)}
    if {"bind_sum", "bind_hopping_as_site"} & set(map(_maker, values.values())):
        raise ValueError(
            f"The periodic cell of syst is too small: kwant.wraparound has joined a "
            f"site to itself, or two sites by several hoppings, so the bonds are too "
            f"long for the minimum image. {_MEND}"
        )


def require_minimum_images(
    syst: Any, positions: np.ndarray, periods: np.ndarray
) -> None:
    """Raise unless each hopping goes to the nearest image of its far site."""
    values = {id(value): value for value, _ in syst.hoppings}
    shifts = {key: _translation(value, periods) for key, value in values.items()}
    keys = [id(value) for value, _ in syst.hoppings]
    stated = np.not_equal(keys, id(kwant.builder.Other))
    if not stated.any():
        return
    ends = np.fromiter(chain.from_iterable(syst.graph), np.intp).reshape(-1, 2)
    steps = positions[ends[:, 1]] - positions[ends[:, 0]] + [shifts[k] for k in keys]
    steps = steps[stated]
    errors = np.linalg.norm(steps - minimum_image(steps, periods), axis=1)
    if errors.max() > 1e-6 * np.linalg.norm(periods, axis=1).min():
        raise ValueError(
            f"syst has a bond of length {np.linalg.norm(steps[errors.argmax()]):.6g}, "
            f"which is too long for the minimum image in its periodic cell. {_MEND}"
        )


def _maker(value: Any) -> str | None:
    """Return the name of the part of wraparound that made a value, if any did."""
    if getattr(value, "__module__", None) != "kwant.wraparound":
        return None
    return value.__qualname__.split(".<locals>.")[-2]


def _translation(value: Any, periods: np.ndarray) -> np.ndarray:
    """Return the vector from a hopping's far site to the image that it reaches."""
    if _maker(value) != "bind_hopping":
        return np.zeros(periods.shape[1])
    return np.array(inspect.getclosurevars(value).nonlocals["elem"]) @ periods
