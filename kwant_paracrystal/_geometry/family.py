"""What site families with tabulated positions have in common."""

import hashlib
import itertools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import kwant
import numpy as np
import tinyarray as ta
from kwant.builder import Site
from numpy.typing import ArrayLike

from .._support import checks
from .._support.notebook import summary_table, vectors_text
from .._support.periods import minimum_image
from .wrapping import wrapping


def _frozen(array: np.ndarray) -> np.ndarray:
    """Return a copy that cannot be made writeable again."""
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


class TabulatedFamily(kwant.builder.SiteFamily):
    """An immutable site family whose tags index an array of positions."""

    coordinates: np.ndarray
    periods: np.ndarray = _frozen(np.zeros((0, 2)))  # as in the first release's pickles

    def __init__(
        self, coordinates: np.ndarray, norbs: int, name: str, periods: ArrayLike = ()
    ) -> None:
        norbs = checks.integer("norbs", norbs)
        if not isinstance(name, str):
            raise TypeError(f"name must be a string, not {name!r}.")
        # Kwant compares, sorts and hashes families by this string alone. Adding
        # zero turns -0.0 into 0.0, so that equal numbers have equal bytes.
        coordinates = _frozen(coordinates + 0.0)
        self.periods = _frozen(np.reshape(periods, (-1, coordinates.shape[-1])) + 0.0)
        digest = hashlib.sha256(coordinates.astype("<f8", copy=False).data)
        digest.update(self.periods.astype("<f8").tobytes())
        size = "×".join(map(str, coordinates.shape[:-1])) + " sites"
        if coordinates.shape[-1] != 2:
            size += f" in {coordinates.shape[-1]}D"
        if count := len(self.periods):
            size += f", {count} period{'s' * (count > 1)}"
        description = f"{name!r}, {size}, norbs={norbs}, {digest.hexdigest()[:24]}"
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
            periods=_frozen(state.get("periods", self.periods)),
        )

    def _facts(self) -> dict[str, object]:
        """Return the rows of the summary that a notebook shows."""
        points, grid = points_of(self), self.coordinates.shape[:-1]
        d, p = points.shape[1], len(self.periods)
        kind = "open" if not p else "torus" if p == d else "slab" if p == 2 else None
        facts: dict[str, object] = {
            "sites": f"{len(points):,}"
            + (f" ({' × '.join(map(str, grid))})" if len(grid) > 1 else ""),
            "orbitals per site": self.norbs,
            "geometry": f"{d}D, {kind or ('cylinder' if d == 2 else 'wire')}",
            "periods": vectors_text(self.periods),
        }
        for axis, values in zip("xyz", points.T, strict=False):
            facts[axis] = f"{values.min():.4g} to {values.max():.4g}"
        return facts

    def _repr_html_(self) -> str:
        title = type(self).__name__ + (f" {self.name!r}" if self.name else "")
        return summary_table(title, {k: str(v) for k, v in self._facts().items()})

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
        inside = 0 <= tag[0] < shape[0] and 0 <= tag[-1] < shape[-2]
        if not inside or (len(tag) == 3 and not 0 <= tag[1] < shape[1]):
            last = tuple(length - 1 for length in shape[:-1])
            raise ValueError(
                f"tag {tuple(tag)} lies outside this {type(self).__name__}, whose "
                f"tags run from {(0,) * len(last)} to {last}."
            )

    def pos(self, tag: Any) -> ta.ndarray_float:
        """Return the position of the site with this tag."""
        self._require_inside(tag)
        return ta.array(self.coordinates[tuple(tag)].tolist())

    def bond_vector(self, a: Site, b: Site) -> ta.ndarray_float:
        """Return the vector from site `a` to site `b`, the short way around.

        Use it in place of ``b.pos - a.pos`` in a hopping function: across the seam
        of a periodic lattice, that difference spans the whole sample.

        Examples
        --------
        >>> lat = kp.Paracrystal(10, 0, periodic=True)
        >>> list(lat.bond_vector(lat(9, 3), lat(0, 3)))
        [1.0, 0.0]
        """
        if not (isinstance(a, Site) and isinstance(b, Site)):
            raise TypeError(f"a and b must be sites, like lat(0, 0), not {a!r}, {b!r}.")
        return shortest(b.pos - a.pos, self.periods)

    def nearest_flux(self, phi: ArrayLike) -> float | np.ndarray:
        r"""Return the field closest to `phi` that fits the lattice.

        On a torus, the flux :math:`\phi \cdot (a_i \times a_j)` through each pair of
        periods must be a whole number. An open lattice or a cylinder takes any field.

        Parameters
        ----------
        phi : float or (3,) array
            The flux per unit area along z, or the field as a vector, in units of h/e.

        Returns
        -------
        float or (3,) array
            Like `phi`. Only in a 3D cell that leans, where the nearest field along z
            does not fit its side faces, does a number give a vector.

        Examples
        --------
        >>> kp.Paracrystal(10, 0.2, periodic=True, rng=1).nearest_flux(0.123)
        0.12
        """
        return wrapping(self.periods).nearest_flux(phi)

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


def points_of(lat: TabulatedFamily) -> np.ndarray:
    """Return the positions, (N, d), in the order of ``lat.sites()``."""
    return lat.coordinates.reshape(-1, lat.coordinates.shape[-1])


def shortest(vector: ta.ndarray_float, periods: np.ndarray) -> ta.ndarray_float:
    """Return the minimum image of one vector."""
    if len(periods) and ta.dot(vector, vector) >= wrapping(periods).radius ** 2:
        return ta.array(minimum_image(np.array(vector), periods))
    return vector


def periodic_axes(periodic: bool | Sequence[bool], dimension: int) -> tuple[bool, ...]:
    """Return the argument ``periodic`` as a flag for each axis."""
    flags = np.asarray(periodic, object)
    if not all(isinstance(f, int | np.integer | np.bool_) for f in flags.flat) or (
        not set(flags.flat) <= {0, 1}
    ):
        raise TypeError(
            f"periodic must be True or False, or one of them for each axis, not "
            f"{periodic!r}."
        )
    if flags.shape not in ((), (dimension,)):
        raise ValueError(
            f"periodic must be one flag, or one for each of the {dimension} axes, not "
            f"{periodic!r}."
        )
    return tuple(map(bool, np.broadcast_to(flags, dimension)))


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
