"""Which sites `where` means."""

import numbers
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from kwant.builder import Site


class Selector:
    """Turns each form of `where` into indices of the given sites."""

    def __init__(self, positions: np.ndarray, sites: Sequence[Site] | None) -> None:
        self._positions, self._sites = positions, sites

    def __call__(self, where: Any) -> np.ndarray:
        """Return the indices of the sites that `where` names, in its order.

        `where` is None (all sites), a predicate, a boolean mask, or one or many
        sites or indices. A predicate gets each Kwant site or, if there are none,
        each position. Negative indices count from the end.
        """
        size = len(self._positions)
        if where is None:
            return np.arange(size)
        if callable(where):
            indices = self._satisfying(where)
        elif isinstance(where, np.ndarray) and where.dtype != object:
            indices = self._from_array(np.atleast_1d(where))
        elif isinstance(where, Site | numbers.Integral):
            indices = self._from_items([where])
        elif isinstance(where, Iterable) and not isinstance(where, str | bytes):
            indices = self._from_items(list(where))
        else:
            raise _wrong_kind(repr(where))
        if not len(indices):
            raise ValueError(
                f"where is empty: it selects none of the {size} sites. Select at "
                f"least one, or leave it out."
            )
        return indices

    def _satisfying(self, predicate: Any) -> np.ndarray:
        arguments = self._positions if self._sites is None else self._sites
        try:
            answers = [predicate(argument) for argument in arguments]
        except AttributeError as error:
            if self._sites is not None or not isinstance(error.obj, np.ndarray):
                raise
            raise TypeError(
                f"where asked for a site's {error.name!r}, but this Sample has no "
                f"Kwant sites, so a predicate gets the position. Write it as in "
                f"`lambda pos: pos[0] > 0`."
            ) from error
        if np.ndim(answers[0]):
            raise TypeError(
                f"where must return True or False for a site, not {answers[0]!r}."
            )
        return np.flatnonzero([bool(answer) for answer in answers])

    def _from_items(self, items: list[Any]) -> np.ndarray:
        if all(isinstance(item, bool | np.bool_) for item in items):
            return self._from_array(np.array(items, dtype=bool))
        return self._from_array(np.array([self._index(item) for item in items]))

    def _index(self, item: Any) -> int:
        if isinstance(item, numbers.Integral) and not isinstance(item, bool):
            if abs(int(item)) > len(self._positions):  # may not fit an array
                raise self._out_of_range(int(item))
            return int(item)
        if not isinstance(item, Site):
            raise _wrong_kind(f"a sequence that holds {item!r}")
        if self._sites is None:
            raise TypeError(
                "where holds Kwant sites, but this Sample has none. Give indices or "
                "a predicate of the position, or use Sample.from_system."
            )
        if item not in self._index_of_site:
            raise ValueError(
                f"where holds {item}, which is not in the system: it was deleted, "
                f"or belongs to a lead or another lattice. Choose from syst.sites."
            )
        return self._index_of_site[item]

    @cached_property
    def _index_of_site(self) -> dict[Site, int]:
        return {site: index for index, site in enumerate(self._sites or ())}

    def _from_array(self, array: np.ndarray) -> np.ndarray:
        size = len(self._positions)
        if not array.size:
            return np.empty(0, dtype=np.intp)
        if array.dtype.kind not in "biu":
            raise _wrong_kind(f"an array of {array.dtype}")
        if array.ndim != 1:
            raise ValueError(
                f"where must have one axis, not shape {array.shape}. Give one index "
                f"for each site, or a flat mask."
            )
        if array.dtype == bool:
            if len(array) != size:
                raise ValueError(
                    f"where is a mask of {len(array)} values, but the system has "
                    f"{size} sites. Give one value for each site."
                )
            return np.flatnonzero(array)
        for index in (int(array.min()), int(array.max())):
            if not -size <= index < size:
                raise self._out_of_range(index)
        return array.astype(np.intp) % size

    def _out_of_range(self, index: int) -> ValueError:
        size = len(self._positions)
        return ValueError(
            f"where holds the index {index}, which is out of range for {size} sites. "
            f"Use indices of sites, not of orbitals, from 0 to {size - 1}."
        )


def _wrong_kind(found: str) -> TypeError:
    return TypeError(
        f"where must be a predicate, sites, integer indices or a boolean mask, "
        f"not {found}."
    )
