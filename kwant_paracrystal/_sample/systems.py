"""What a finalized Kwant system holds: its sites, periods, graph and matrix.

The matrix of a system from `kwant.wraparound` cannot tell whether the minimum image
gives its bonds: in a small cell, several are summed into one entry, or into an on-site
term. The value functions that wraparound made still can, by their names and by the
translation that each one holds. None of them is called.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any

import kwant
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._support import checks
from .._support.periods import (
    checked_periods,
    image_radius,
    minimum_image,
    shared_periods,
)
from .._support.types import Params

_MEND = (
    "Use a supercell that is more than twice as wide as the longest hopping, in every "
    "periodic direction."
)


def sites_of(syst: Any, periods: ArrayLike | None) -> tuple[Any, ...]:
    """Return a valid system's positions, numbers of orbitals, sites and periods."""
    _require_finite(syst)
    positions, norbs = _positions_of(syst), _norbs_of(syst)
    sites = getattr(syst, "sites", None)
    return positions, norbs, sites, _periods_of(syst, positions, periods)


def _require_finite(syst: Any) -> None:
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


def _positions_of(syst: Any) -> np.ndarray:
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


def _periods_of(
    syst: Any, positions: np.ndarray, given: ArrayLike | None
) -> np.ndarray:
    """Return the periods: those given, else those of wraparound or of the lattices."""
    dimension, found = positions.shape[1], None
    if hasattr(syst, "_wrapped_symmetry"):
        _require_distinct_bonds(syst)
        if given is None:
            periods = checked_periods(syst._wrapped_symmetry.periods, dimension)
            _require_minimum_images(syst, positions, periods)
            return periods
    if given is None and hasattr(syst, "sites"):
        for first, _, _ in syst.site_ranges[:-1]:
            own = getattr(syst.sites[first].family, "periods", None)
            mend = "Pass the right ones to Sample.from_system."
            found = shared_periods(found, checked_periods(own, dimension), mend)
    return checked_periods(found if given is None else given, dimension)


def _norbs_of(syst: Any) -> np.ndarray:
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
    tails, heads = _ends(syst).T
    if hasattr(syst, "hoppings"):
        kept = np.array(_of_values(_may_couple, syst.hoppings), bool)
        tails, heads = tails[kept], heads[kept]
    graph = sp.csr_matrix((np.ones(len(tails), bool), (tails, heads)), (size, size))
    return graph + graph.T


def _ends(syst: Any) -> np.ndarray:
    """Return the two sites of each hopping, as rows."""
    return np.fromiter(chain.from_iterable(syst.graph), np.intp).reshape(-1, 2)


def _of_values(function: Callable[[Any], Any], terms: Sequence[Any]) -> list[Any]:
    """Return `function` of each term's value, calling it once for a repeated term."""
    distinct = dict(zip(map(id, terms), terms, strict=True))
    results = {key: function(value) for key, (value, _) in distinct.items()}
    return list(map(results.get, map(id, terms)))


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
    norbs = _norbs_of(syst)
    if (wrong := np.flatnonzero(sizes != norbs)).size:
        site, size = wrong[0], sizes[wrong[0]]
        raise ValueError(
            f"Site {site} of syst has norbs={norbs[site]}, but its on-site value is "
            f"{size} × {size}. Make the values and the lattice's norbs agree."
        )
    return matrix


def _require_distinct_bonds(syst: Any) -> None:
    """Raise if wraparound has summed several bonds into one value."""
    makers = _of_values(_maker, [*syst.onsites, *syst.hoppings])
    if {"bind_sum", "bind_hopping_as_site"} & set(makers):
        raise ValueError(
            f"The periodic cell of syst is too small: kwant.wraparound has joined a "
            f"site to itself, or two sites by several hoppings, so the bonds are too "
            f"long for the minimum image. {_MEND}"
        )


def _require_minimum_images(
    syst: Any, positions: np.ndarray, periods: np.ndarray
) -> None:
    """Raise unless each hopping goes to the nearest image of its far site."""
    stated = _of_values(lambda value: value is not kwant.builder.Other, syst.hoppings)
    if not any(stated):
        return
    home = [0] * len(periods)
    cells = _of_values(lambda v: _closure(v).get("elem", home), syst.hoppings)
    tails, heads = _ends(syst).T
    steps = (positions[heads] - positions[tails] + np.array(cells) @ periods)[stated]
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


def _closure(value: Any) -> Mapping[str, Any]:
    """Return the user's value as "val", and as "elem" any cell that it reaches."""
    return inspect.getclosurevars(value).nonlocals if _maker(value) else {"val": value}


def require_periodic_phases(
    syst: Any, positions: np.ndarray, periods: np.ndarray, params: Params
) -> None:
    """Let each hopping function refuse periods that it was not told of.

    Those of `peierls` have a method for that. `kwant.wraparound` hides them in
    closures, and calls them with the far site's image beyond the seam.
    """
    if not len(periods) or not hasattr(syst, "hoppings"):
        return

    def checkable(value: Any) -> Mapping[str, Any] | None:
        inner = _closure(value)
        return inner if hasattr(inner.get("val"), "require_periodic") else None

    if not any(closures := _of_values(checkable, syst.hoppings)):
        return
    ends, seen = _ends(syst), set()
    steps = positions[ends[:, 0]] - positions[ends[:, 1]]
    on_seam = np.linalg.norm(steps, axis=1) >= image_radius(periods)
    for bond, step in enumerate(steps.round(9).tolist()):
        kind = id(syst.hoppings[bond][0]), *step
        # Away from the seams, one bond of each kind tells of all.
        if (inner := closures[bond]) and (on_seam[bond] or kind not in seen):
            seen.add(kind)
            near, far = (syst.sites[end] for end in ends[bond])
            far = inner["sym"].act(inner["elem"], far) if "elem" in inner else far
            inner["val"].require_periodic(near, far, periods, params)
