"""What site families with tabulated positions have in common."""

import hashlib
import itertools
import operator
from collections.abc import Callable, Iterator
from typing import Any

import kwant
import numpy as np
import tinyarray as ta
from kwant.builder import Site

from .._support import checks


def _frozen(array: np.ndarray) -> np.ndarray:
    """Return a copy that cannot be made writeable again."""
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


class TabulatedFamily(kwant.builder.SiteFamily):
    """An immutable site family whose tags index an array of positions."""

    coordinates: np.ndarray

    def __init__(self, coordinates: np.ndarray, norbs: int, name: str) -> None:
        norbs = checks.integer("norbs", norbs)
        if not isinstance(name, str):
            raise TypeError(f"name must be a string, not {name!r}.")
        # Kwant compares, sorts and hashes families by this string alone. Adding
        # zero turns -0.0 into 0.0, so that equal numbers have equal bytes.
        coordinates = _frozen(coordinates + 0.0)
        digest = hashlib.sha256(coordinates.astype("<f8", copy=False).data).hexdigest()
        size = "×".join(map(str, coordinates.shape[:-1]))
        description = f"{name!r}, {size} sites, norbs={norbs}, {digest[:24]}"
        super().__init__(f"<{type(self).__name__} {description}>", name, norbs)
        self.coordinates = coordinates

    def __setattr__(self, name: str, value: Any) -> None:
        if "coordinates" in vars(self):
            self.__delattr__(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(
            f"A {type(self).__name__} is immutable: make a new one to change {name}."
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The hash of a string differs from process to process.
        self.__dict__.update(
            state,
            hash=hash(state["canonical_repr"]),
            coordinates=_frozen(state["coordinates"]),
        )

    def __call__(self, *tag: int) -> Site:
        """Return the site with this tag."""
        site = super().__call__(*tag)
        self._require_inside(site.tag)
        return site

    def normalize_tag(self, tag: Any) -> ta.ndarray_int:
        """Return the tag as a vector of integers."""
        # No check of the range here: a HoppingKind passes differences of tags.
        tag = [operator.index(entry) for entry in tag]
        if len(tag) != self.coordinates.ndim - 1:
            raise ValueError(f"it takes {self.coordinates.ndim - 1} integer(s).")
        return ta.array(tag, int)

    def _require_inside(self, tag: Any) -> None:
        shape = self.coordinates.shape
        if not (0 <= tag[0] < shape[0] and 0 <= tag[-1] < shape[-2]):
            last = tuple(length - 1 for length in shape[:-1])
            raise ValueError(
                f"tag {tuple(tag)} lies outside this {type(self).__name__}, whose "
                f"tags run from {(0,) * len(last)} to {last}."
            )

    def pos(self, tag: Any) -> ta.ndarray_float:
        """Return the position of the site with this tag."""
        self._require_inside(tag)
        return ta.array(self.coordinates[tuple(tag)].tolist())

    @property
    def _points(self) -> np.ndarray:
        """The positions, (N, 2), in the order of `sites`."""
        return self.coordinates.reshape(-1, 2)

    def sites(self) -> list[Site]:
        """Return all sites, in the order that a finalized system gives them."""
        tags = itertools.product(*map(range, self.coordinates.shape[:-1]))
        return [Site(self, ta.array(tag), True) for tag in tags]

    def shape(self, function: Callable[[Any], bool], start: Any = None) -> list[Site]:
        """Return the sites for whose position `function` is true.

        The shape need not be connected. `start` is accepted, as Kwant's lattices
        need it, and has no effect.
        """
        if not callable(function):
            raise TypeError(f"function must take a position, but is {function!r}.")
        return [site for site in self.sites() if function(site.pos)]


class Bonds:
    """Pairs of sites of one family, each pair once.

    As the key of a builder it stands, like a ``HoppingKind``, for those pairs whose
    sites are both present. ``pairs`` holds them as (B, 2) indices into
    ``family.sites()``.
    """

    def __init__(self, family: TabulatedFamily, pairs: np.ndarray) -> None:
        self.family, self.pairs = family, pairs

    def __repr__(self) -> str:
        return f"<{len(self)} bonds of {self.family!r}>"

    def __len__(self) -> int:
        return len(self.pairs)

    def __iter__(self) -> Iterator[tuple[Site, Site]]:
        sites = self.family.sites()
        return ((sites[a], sites[b]) for a, b in self.pairs.tolist())

    def __call__(self, builder: kwant.Builder) -> Iterator[tuple[Site, Site]]:
        return ((a, b) for a, b in self if a in builder and b in builder)
