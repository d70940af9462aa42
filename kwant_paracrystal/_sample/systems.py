"""What a finalized Kwant system holds: its sites, its graph and its matrix."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import kwant
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._support import checks
from .._support.periods import checked_periods
from . import wraparound


def require_finite(syst: Any) -> None:
    """Raise unless `syst` is a finalized, finite Kwant system."""
    is_builder = isinstance(syst, kwant.Builder)
    if isinstance(syst, kwant.system.InfiniteSystem) or (
        is_builder and syst.symmetry.num_directions
    ):
        raise ValueError(
            "syst is infinite: it has a translational symmetry. Use a Builder with no "
            "symmetry, or close every direction with kwant.wraparound, without `keep`."
        )
    if is_builder:
        raise TypeError(
            "syst is a Builder that has not been finalized. Pass syst.finalized()."
        )
    if not isinstance(syst, kwant.system.FiniteSystem):
        raise TypeError(
            f"syst must be a finalized Kwant system or a Sample, not a "
            f"{type(syst).__name__}. For a matrix, use Sample(hamiltonian, positions)."
        )
    if not syst.graph.num_nodes:
        raise ValueError("syst has no sites. Add some before finalizing it.")


def positions_of(syst: Any) -> np.ndarray:
    """Return the (N, d) positions of the sites."""
    try:
        positions = [syst.pos(site) for site in range(syst.graph.num_nodes)]
    except AttributeError as error:
        raise TypeError(
            "The sites of syst have no positions. Use a lattice, or another site "
            "family with a `pos` method."
        ) from error
    dimensions = sorted(set(map(len, positions)))
    if dimensions not in ([1], [2], [3]):
        raise ValueError(
            f"The sites of syst must all have 1, 2 or 3 coordinates, but they have "
            f"{' and '.join(map(str, dimensions))}. Give all lattices the same number."
        )
    flat = np.fromiter(chain.from_iterable(positions), dtype=float)
    return checks.reals("The position of each site", flat.reshape(len(positions), -1))


def periods_of(syst: Any, positions: np.ndarray, given: ArrayLike | None) -> np.ndarray:
    """Return the periods: those given, else those of wraparound or of the lattices."""
    dimension = positions.shape[1]
    if hasattr(syst, "_wrapped_symmetry"):
        wraparound.require_distinct_bonds(syst)
        if given is None:
            periods = checked_periods(syst._wrapped_symmetry.periods, dimension)
            wraparound.require_minimum_images(syst, positions, periods)
            return periods
    if given is not None or not hasattr(syst, "sites"):
        return checked_periods(given, dimension)
    families = [syst.sites[first].family for first, _, _ in syst.site_ranges[:-1]]
    found = [checked_periods(getattr(f, "periods", None), dimension) for f in families]
    periods = max(found, key=len)
    for other in filter(len, found):
        if other.shape != periods.shape or (
            abs(other - periods).max() > 1e-9 * abs(periods).max()
        ):
            raise ValueError(
                f"The lattices of syst have different periods, {periods.tolist()} and "
                f"{other.tolist()}. Pass the right ones to Sample.from_system."
            )
    return periods


def norbs_of(syst: Any) -> np.ndarray:
    """Return the number of orbitals of each site."""
    if getattr(syst, "site_ranges", None) is None:
        raise ValueError(
            "A site family of syst has no norbs. Give the number of orbitals when "
            "making the lattice, as in kwant.lattice.square(norbs=1)."
        )
    first_sites, norbs, _ = np.array(syst.site_ranges).T
    return np.repeat(norbs[:-1], np.diff(first_sites))


def graph_of(syst: Any) -> sp.csr_matrix:
    """Return a matrix with an entry for each hopping that is not the constant 0."""
    size = syst.graph.num_nodes
    ends = np.fromiter(chain.from_iterable(syst.graph), dtype=np.intp)
    tails, heads = ends.reshape(-1, 2).T
    if hasattr(syst, "hoppings"):
        entries = dict(zip(map(id, syst.hoppings), syst.hoppings, strict=True))
        couples = {key: _may_couple(value) for key, (value, _) in entries.items()}
        kept = np.fromiter(map(couples.get, map(id, syst.hoppings)), bool)
        tails, heads = tails[kept], heads[kept]
    graph = sp.csr_matrix((np.ones(len(tails), bool), (tails, heads)), (size, size))
    return graph + graph.T


def _may_couple(value: Any) -> bool:
    """Tell a function or a non-zero value from zero and from a conjugate's stub."""
    if value is kwant.builder.Other:
        return False
    return bool(value if np.isscalar(value) else callable(value) or np.any(value))


def hamiltonian_of(syst: Any, params: Mapping[str, Any] | None) -> sp.coo_matrix:
    """Return the matrix of the scattering region, calling each value once."""
    params = params or {}
    if missing := sorted(set(getattr(syst, "parameters", None) or ()) - set(params)):
        example = ", ".join(f"{name}=..." for name in missing)
        raise TypeError(
            f"params is missing {', '.join(map(repr, missing))}, on which syst "
            f"depends. Pass params=dict({example})."
        )
    matrix, sizes, _ = syst.hamiltonian_submatrix(
        params=dict(params), sparse=True, return_norb=True
    )
    norbs = norbs_of(syst)
    if (wrong := np.flatnonzero(sizes != norbs)).size:
        site, size = wrong[0], sizes[wrong[0]]
        raise ValueError(
            f"Site {site} of syst has norbs={norbs[site]}, but its on-site value is "
            f"{size} × {size}. Make the values and the lattice's norbs agree."
        )
    return matrix
