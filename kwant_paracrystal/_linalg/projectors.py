"""The states on either side of energies, from one dense diagonalisation."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from .._support import machine

_ROUNDING = 1e-11  # of the spectrum's width: levels this close to an energy are on it
# Of the largest hopping. Nearer to the centre, squaring the matrix loses the states.
_NEAR_CENTRE = 1e-3


class Split(NamedTuple):
    """A basis whose first `count` columns span the states on one side of an energy."""

    states: np.ndarray
    count: int  # type: ignore[assignment]
    is_filled: bool
    """Whether those are the states below the energy, or else those above it."""
    is_sharp: bool
    """Whether no level lies on the energy itself."""


def splits(
    matrix: sparse.csr_matrix,
    energies: np.ndarray,
    job: str,
    sublattice: np.ndarray | None = None,
) -> list[Split]:
    """Return the smaller side of the spectrum at each energy. Splits share `states`.

    If the matrix is a constant plus hoppings between the mask `sublattice` and the
    rest, its states are (u, ±v) at opposite energies, and a matrix of half the size
    gives them. Then the states above an energy are returned with the wrong sign of v,
    which no operator that keeps to the sublattices can tell.
    """
    size, centre = matrix.shape[0], matrix.diagonal().real[0]
    hoppings = sparse.csr_matrix(matrix - centre * sparse.identity(size))
    hoppings.eliminate_zeros()
    distances, scale = abs(energies - centre), abs(hoppings.data).max(initial=0)
    is_halved = distances.min() > _NEAR_CENTRE * scale > 0
    first = sublattice if is_halved and not hoppings.diagonal().any() else None
    mend = "Use a smaller sample, or chern_number, whose cost is linear."
    machine.require_memory((64.0 if first is None else 40.0) * size**2, job, mend)
    machine.require_work(4.0 * size**3, job, mend)

    if first is None:
        levels, below = linalg.eigh(hoppings.toarray(), overwrite_a=True)
        above, targets = below[:, ::-1], energies - centre
    else:
        block = hoppings[first][:, ~first]
        squares, u = linalg.eigh(-(block @ block.conj().T).toarray(), overwrite_a=True)
        levels, targets = -np.sqrt(np.maximum(-squares, 0)), -distances
        count = levels.searchsorted(targets.max())
        below = above = np.empty((size, count), u.dtype)
        below[first] = u[:, :count] / np.sqrt(2)
        below[~first] = block.conj().T @ below[first] / levels[:count]
    found = []
    for energy, target in zip(energies, targets, strict=True):
        room = _ROUNDING * abs(levels).max()
        count, most = levels.searchsorted([target - room, target + room])
        if first is not None:
            found.append(Split(below, count, energy < centre, count == most))
        elif 2 * count <= size:
            found.append(Split(below, count, True, count == most))
        else:
            found.append(Split(above, size - count, False, count == most))
    return found
