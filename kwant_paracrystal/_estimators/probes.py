"""Probe vectors: many distant orbitals in one vector, with random phases.

For an operator K that decays with distance, ⟨v|K|v⟩ is the trace of K over the
orbitals of v plus noise from the entries between them. Keeping those orbitals far
apart makes the noise small; random phases make it average to zero.
"""

import numpy as np
from scipy import sparse

from .._sample import Layout

_UNITS = np.array([1, 1j, -1, -1j])


def phases(rng: np.random.Generator, count: int) -> np.ndarray:
    """Return random fourth roots of unity: as good as any phases, and far cheaper."""
    return _UNITS[rng.integers(4, size=count, dtype=np.uint8)]


def gauge(matrix: sparse.csr_matrix) -> np.ndarray:
    """Return the phase that the hoppings carry from orbital 0, along a spanning tree.

    Probes that are multiplied by it give the same numbers in every gauge.
    """
    from scipy.sparse.csgraph import breadth_first_order

    own = np.arange(matrix.shape[0])
    parent = breadth_first_order(abs(matrix), 0)[1]
    parent = np.where(parent < 0, own, parent)
    angle = np.angle(np.asarray(matrix[own, parent]).ravel()) * (parent != own)
    for _ in range(len(own).bit_length()):  # each pass doubles the reach
        angle, parent = angle + angle[parent], parent[parent]
    return np.exp(1j * angle)


def colour(layout: Layout, orbitals: np.ndarray, num_colours: int) -> np.ndarray:
    """Give each orbital one of `num_colours` colours, equal ones far apart."""
    from .colouring import spread_colours

    if len(orbitals) <= num_colours:
        return np.arange(len(orbitals))
    return spread_colours(layout.orbital_positions[orbitals], num_colours)
