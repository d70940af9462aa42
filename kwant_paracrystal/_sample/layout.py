"""Where a system's sites and orbitals are, and how much room they take."""

import copy
import dataclasses
import functools
import hashlib
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import scipy.sparse as sp
from kwant.builder import Site
from numpy.typing import ArrayLike

from .._support import checks
from .._support.periods import checked_periods, minimum_image, wrapped
from .._support.points import (
    NoAreaError,
    axes_normal_to,
    columns,
    film_normal,
    neighbour_distance,
)
from .outline.extents import Extent, Outline, chain_extent, find_outline, torus_extent
from .selection import Selector

T = TypeVar("T")
_PLANES = ("xy", "yz", "zx", "yx", "zy", "xz")


def frozen(array: np.ndarray) -> np.ndarray:
    """Return a view of `array` that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def _geometric(method: Callable[[Any], T]) -> "cached_property[T]":
    """Make a property that is found once for all layouts that share a geometry."""

    @functools.wraps(method)
    def find(layout: "Layout") -> T:
        key = method.__name__, layout._sight, layout.hole_size
        if key not in layout._found:
            layout._found[key] = method(layout)
        return layout._found[key]

    return cached_property(find)


class Layout:
    """The sites of a system, without the values of its Hamiltonian.

    The cells, depth, spacing and outline of a film are those seen from above.

    Parameters
    ----------
    positions : (N, d) float array
    norbs : (N,) int array
    couplings : sparse matrix
        Between sites or between orbitals; its stored entries are the bonds.
    sites : sequence of Kwant sites, optional
    periods : (p, d) float array, optional
        A row for each periodic direction.
    hole_size, areas : optional
        As for `Sample`.
    """

    def __init__(
        self,
        positions: np.ndarray,
        norbs: np.ndarray,
        couplings: sp.csr_matrix,
        sites: Sequence[Site] | None = None,
        periods: ArrayLike | None = None,
        hole_size: float | None = None,
        areas: np.ndarray | None = None,
    ) -> None:
        self.positions = frozen(positions)
        self.norbs = frozen(norbs)
        self.couplings = couplings
        self.sites = sites
        self.dimension = positions.shape[1]
        self.periods = frozen(checked_periods(periods, self.dimension))
        self.hole_size, self.given_areas = hole_size, areas
        self._found: dict[Any, Any] = {}
        self._views: dict[bytes, Layout] = {}
        self._sight = b""  # tells apart the views that share `_found`

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self.positions, self.norbs, self.couplings, self.sites, self.periods
        return Layout, (*parts, self.hole_size, self.given_areas)

    def separation(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return the vectors from sites `start` to `end`, by the minimum image."""
        steps = self.positions.take(end, axis=0) - self.positions.take(start, axis=0)
        return minimum_image(steps, self.periods)

    @cached_property
    def offsets(self) -> np.ndarray:
        """The first orbital of each site, and then the number of orbitals."""
        return np.concatenate([[0], np.cumsum(self.norbs)])

    @cached_property
    def orbital_positions(self) -> np.ndarray:
        """The position of each orbital, measured from the mean site position."""
        relative = self.positions - self.positions[0]
        relative -= relative.mean(axis=0)
        return np.repeat(relative, self.norbs, axis=0)

    @cached_property
    def site_couplings(self) -> sp.csr_matrix:
        """The couplings between sites; of several orbitals, their summed moduli."""
        size = len(self.positions)
        if self.couplings.shape[0] == size:
            return self.couplings
        site = np.repeat(np.arange(size), self.norbs)
        entries = self.couplings.tocoo()
        pairs = site[entries.row], site[entries.col]
        return sp.csr_matrix((np.abs(entries.data), pairs), shape=(size, size))

    @cached_property
    def bonds(self) -> np.ndarray:
        """The pairs of coupled sites i < j, sorted."""
        graph = self.site_couplings
        rows = np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr))
        upper = rows < graph.indices
        return np.column_stack([rows[upper], graph.indices[upper]])

    def orbitals(self, sites: np.ndarray) -> np.ndarray:
        """Return the orbitals of `sites`, concatenated in order."""
        sites = np.asarray(sites, dtype=np.intp)
        counts = self.norbs[sites]
        shifts = self.offsets[sites] - (np.cumsum(counts) - counts)
        return np.repeat(shifts, counts) + np.arange(counts.sum())

    def sum_orbitals(
        self, values: np.ndarray, sites: np.ndarray | None = None
    ) -> np.ndarray:
        """Sum the last axis, laid out as `orbitals(sites)`, over each site."""
        counts = self.norbs if sites is None else self.norbs[sites]
        if np.shape(values)[-1] != counts.sum():
            raise ValueError(
                f"Expected one value for each of {counts.sum()} orbitals, not "
                f"{np.shape(values)[-1]} values."
            )
        return np.add.reduceat(values, np.cumsum(counts) - counts, axis=-1)

    @cached_property
    def select(self) -> Selector:
        """``select(where)`` gives the indices of the sites it names, in its order."""
        return Selector(self.positions, self.sites)

    @property
    def has_edges(self) -> bool:
        """Whether any direction is open; for a film, any in its plane."""
        return len(self.periods) < self.dimension - self.is_film

    @property
    def is_film(self) -> bool:
        """Whether the sites have three coordinates, but form at most four layers."""
        return self._normal is not None

    @_geometric
    def _normal(self) -> np.ndarray | None:
        return film_normal(self.positions, self.periods)

    @property
    def plane(self) -> str:
        """The plane that is closest to a film's own; "xy" for any other sample."""
        axis = 2 if self._normal is None else abs(self._normal).argmax()
        return ("yz", "zx", "xy")[axis]

    def axes(self, plane: str = "xy") -> np.ndarray:
        """Return the (2, d) directions whose coordinates `projected` has."""
        return self._plane(plane)[0]

    def projected(self, plane: str = "xy") -> "Layout":
        """Return the sites as they are seen from the normal of a plane."""
        axes, periods = self._plane(plane)
        if self.dimension == 2 and plane == "xy":
            return self
        return self._view(axes, periods, set(plane) == set(self.plane))

    @property
    def from_above(self) -> "Layout":
        """A film in its own plane, even a tilted one; any other sample as it is."""
        if self._normal is None:
            return self
        return self._view(self.film_axes, self.periods @ self.film_axes.T, True)

    @property
    def film_axes(self) -> np.ndarray:
        """The directions of `from_above`: axes, unless a tilt costs 1 % of area."""
        if self._normal is None or abs(self._normal).max() > 0.99:
            return self.axes(self.plane)
        return axes_normal_to(self._normal)

    @property
    def columns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The column of each site, and a site and the centre of each column."""
        sites = np.arange(len(self.positions))  # only views gather any
        return sites, sites, self.positions

    def _plane(self, plane: str) -> tuple[np.ndarray, np.ndarray]:
        checks.choice("plane", plane, _PLANES)
        if self.dimension < (3 if "z" in plane else 2):
            raise ValueError(
                f"syst is {self.dimension}D, so it has no plane {plane!r} and no area "
                f"in it. Use sites with more coordinates, or another plane."
            )
        axes, periods = _plane_axes(plane, self.periods, self.is_film)
        if self._normal is not None and abs(np.cross(*axes) @ self._normal) < 0.15:
            raise ValueError(
                f"syst is a film in the plane {self.plane!r}, so it has no area in "
                f"the plane {plane!r}. Pass plane={self.plane!r}."
            )
        return axes, periods

    def _view(self, axes: np.ndarray, periods: np.ndarray, own: bool) -> "Layout":
        if (key := axes.tobytes()) not in self._views:
            view = View(self, axes, periods, own)
            view._found, view._sight = self._found, self._sight + key
            self._views[key] = view
        return self._views[key]

    @_geometric
    def outline(self) -> Outline:
        """The boundaries of a flat sample, a film or a cylinder."""
        if self.is_film:
            return self.from_above.outline
        if self.dimension != 2 or not self.has_edges:
            kind = {1: "a chain", 2: "a torus", 3: "a 3D body"}[self.dimension]
            has = {1: "two ends at most", 2: "no edge", 3: "no edge, at most a surface"}
            raise ValueError(
                f"syst is {kind}, which has {has[self.dimension]}. This needs the "
                f"edges of a 2D sample or a film: use an open one, or a cylinder."
            )
        column, hearts, centres = self.columns
        if len(hearts) == len(column):
            return find_outline(centres, self.bonds, self.periods, self.hole_size)
        low, high = np.sort(column[self.bonds], axis=1).T
        pairs = np.unique((low * len(hearts) + high)[low != high])
        bonds = np.column_stack(np.divmod(pairs, len(hearts)))
        found = find_outline(centres, bonds, self.periods, self.hole_size)
        return dataclasses.replace(
            found,
            areas=(found.areas / np.bincount(column))[column],
            depth=found.depth[column],
            boundaries=[hearts[loop] for loop in found.boundaries],
            nearest_boundary=found.nearest_boundary[column],
        )

    @cached_property
    def without_texture(self) -> Self | None:
        """This layout with every hole as an edge, if a guess counted any as bulk."""
        is_sheet = self.dimension == 2 or self.is_film
        if self.hole_size is not None or not (is_sheet and self.has_edges):
            return None
        try:
            if not self.outline.has_texture:
                return None
        except NoAreaError:  # a chain that has several coordinates
            return None
        bare = copy.copy(self)
        bare.hole_size, bare._found, bare._sight = 0.0, self._found, self._sight
        return bare

    @_geometric
    def _extent(self) -> Extent:
        if self.is_film:
            return self.from_above._extent
        if self.dimension == 1:
            return chain_extent(self.positions, self.periods)
        if self.dimension == 3:
            from .outline.body import body_extent

            parts = self.positions, self.site_couplings, self.periods, self.hole_size
            return body_extent(*parts)
        if not self.has_edges:
            column, _, centres = self.columns
            cells, spacing, depth = torus_extent(centres, self.periods)
            return Extent((cells / np.bincount(column))[column], spacing, depth[column])
        return Extent(self.outline.areas, self.outline.spacing, self.outline.depth)

    @property
    def cells(self) -> np.ndarray:
        """The size of each site's cell: an area, or in a 3D body a volume."""
        if self.given_areas is not None and (self.dimension < 3 or self.is_film):
            return self.given_areas
        return self._extent.cells

    @property
    def depth(self) -> np.ndarray:
        """The distance of each site from the nearest edge; infinite if none."""
        if not self.has_edges:
            return np.full(len(self.positions), np.inf)
        return self._extent.depth

    @property
    def spacing(self) -> float:
        """The side of the mean cell of a distinct position."""
        return self._extent.spacing

    @property
    def rounding(self) -> float:
        """A length below which depths differ by rounding alone."""
        return 1e-6 * self.spacing if self.has_edges else 0.0

    def share_geometry(self) -> None:
        """Find cells and outlines once for all recent layouts of the same lattice.

        Call it before using any, on each of several samples that differ only in the
        values of their Hamiltonians.
        """
        digest = hashlib.sha256(repr((self.periods.tolist(), self.hole_size)).encode())
        for array in (self.positions, self.bonds):
            digest.update(np.ascontiguousarray(array).data)
        self._found, self._views = _found_for(digest.digest()), {}


@functools.lru_cache(maxsize=2)  # threads straddle two lattices at a time
def _found_for(digest: bytes) -> dict[Any, Any]:
    return {}


class View(Layout):
    """The 2D layout with the coordinates of `source` along two `axes`.

    The areas that a user gave hold only if the plane is the source's `own`.
    """

    def __init__(
        self, source: Layout, axes: np.ndarray, periods: np.ndarray, own: bool
    ) -> None:
        super().__init__(
            source.positions @ axes.T,
            source.norbs,
            source.couplings,
            source.sites,
            periods,
            source.hole_size,
            source.given_areas if own else None,
        )
        # No reference to the source itself, which would keep both from being freed.
        self._source_positions = source.positions
        self._source_periods, self._axes = source.periods, axes
        self.select = source.select
        self.site_couplings, self.bonds = source.site_couplings, source.bonds

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self.norbs, self.couplings, self.sites, self._source_periods
        source = Layout(
            self._source_positions, *parts, self.hole_size, self.given_areas
        )
        return View, (source, self._axes, self.periods, True)

    @cached_property
    def columns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        source = self._source_positions
        if source.shape[1] == 2 or _is_flat(source):
            return super().columns
        points = wrapped(self.positions, self.periods)
        distance = neighbour_distance(wrapped(source, self._source_periods))[0]
        column, hearts = columns(points, distance / 2)
        sums = np.column_stack([np.bincount(column, x) for x in points.T])
        return column, hearts, sums / np.bincount(column)[:, None]


def _is_flat(positions: np.ndarray) -> bool:
    variances = np.linalg.eigvalsh(np.cov((positions - positions[0]).T, bias=True))
    return bool(variances[0] <= 1e-12 * variances[-1])


def _plane_axes(
    plane: str, periods: np.ndarray, is_film: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (2, d) rows that give the coordinates in a plane, and its periods.

    A period that leaves the plane is the line of sight, so it drops out.
    """
    first, second = ("xyz".index(letter) for letter in plane)
    axes = np.eye(periods.shape[1])[[first, second]]
    if periods.shape[1] == 3 and len(periods) and not is_film:
        normal = 3 - first - second
        if len(periods) == 3:
            periods = _two_in_plane(periods, normal, plane)
        slopes = abs(periods[:, normal]) / np.linalg.norm(periods, axis=1)
        if len(periods) == 3 or slopes.max() > np.sqrt(0.5):
            sight = periods[slopes.argmax()]
            axes[:, normal] -= sight[[first, second]] / sight[normal]
            periods = np.delete(periods, slopes.argmax(), axis=0)
    return axes, periods @ axes.T


def _two_in_plane(periods: np.ndarray, normal: int, plane: str) -> np.ndarray:
    """Return periods of the same torus of which two lie in the plane."""
    rows, size = periods.copy(), abs(periods).max()
    while len(rising := np.flatnonzero(abs(rows[:, normal]) > 1e-6 * size)) > 1:
        lowest, *others = rising[np.argsort(abs(rows[rising, normal]))]
        multiples = np.rint(rows[others, normal] / rows[lowest, normal])
        rows[others] -= np.outer(multiples, rows[lowest])
    if abs(rows).max() > 10 * size:
        raise ValueError(
            f"The plane {plane!r} does not close on this torus, as no two of its "
            f"periods {periods.tolist()} lie in it. Rotate the sample so that two do."
        )
    return rows
