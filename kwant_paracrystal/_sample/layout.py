"""Where a system's sites and orbitals are, and which of them `where` means."""

import numbers
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from kwant.builder import Site

from .._support import checks
from .._support.periods import checked_periods, minimum_image
from .outline import Outline, find_outline


def frozen(array: np.ndarray) -> np.ndarray:
    """Return a view of `array` that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


class Layout:
    """The sites of a system, without the values of its Hamiltonian.

    Parameters
    ----------
    positions : (N, d) float array
    norbs : (N,) int array
    couplings : sparse matrix
        Between sites or between orbitals; its stored entries are the bonds.
    sites : sequence of Kwant sites, optional
    periods : (p, d) float array, optional
        A row for each periodic direction.
    """

    def __init__(
        self,
        positions: np.ndarray,
        norbs: np.ndarray,
        couplings: sp.csr_matrix,
        sites: Sequence[Site] | None = None,
        periods: np.ndarray | None = None,
    ) -> None:
        self.positions = frozen(positions)
        self.norbs = frozen(norbs)
        self.couplings = couplings
        self.sites = sites
        self.dimension = positions.shape[1]
        self.periods = frozen(checked_periods(periods, self.dimension))

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self.positions, self.norbs, self.couplings, self.sites, self.periods
        return Layout, parts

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

    @cached_property
    def outline(self) -> Outline:
        """Areas and boundaries. The first use triangulates the sample."""
        return find_outline(self.positions, self.bonds)

    def projected(self, plane: str = "xy") -> "Layout":
        """Return the sites as they are seen from the normal of a plane."""
        checks.choice("plane", plane, ("xy",))
        return self

    @property
    def cells(self) -> np.ndarray:
        """The size of each site's cell: an area in 2D, and a volume in 3D."""
        return self.outline.areas

    @property
    def depth(self) -> np.ndarray:
        """The distance of each site from the nearest edge; infinite if none."""
        return self.outline.depth

    @property
    def spacing(self) -> float:
        """The side of the mean cell of a distinct position."""
        return self.outline.spacing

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

    def select(self, where: Any) -> np.ndarray:
        """Return the indices of the sites that `where` names, in its order.

        `where` is None (all sites), a predicate, a boolean mask, or one or many
        sites or indices. A predicate gets each Kwant site or, if there are none,
        each position. Negative indices count from the end.
        """
        size = len(self.positions)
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
        arguments = self.positions if self.sites is None else self.sites
        try:
            answers = [predicate(argument) for argument in arguments]
        except AttributeError as error:
            if self.sites is not None or not isinstance(error.obj, np.ndarray):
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
            if abs(int(item)) > len(self.positions):  # may not fit an array
                raise self._out_of_range(int(item))
            return int(item)
        if not isinstance(item, Site):
            raise _wrong_kind(f"a sequence that holds {item!r}")
        if self.sites is None:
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
        return {site: index for index, site in enumerate(self.sites or ())}

    def _from_array(self, array: np.ndarray) -> np.ndarray:
        size = len(self.positions)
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
        size = len(self.positions)
        return ValueError(
            f"where holds the index {index}, which is out of range for {size} sites. "
            f"Use indices of sites, not of orbitals, from 0 to {size - 1}."
        )


def _wrong_kind(found: str) -> TypeError:
    return TypeError(
        f"where must be a predicate, sites, integer indices or a boolean mask, "
        f"not {found}."
    )
