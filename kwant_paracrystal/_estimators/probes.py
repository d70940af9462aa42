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
    if len(orbitals) <= num_colours:
        return np.arange(len(orbitals))
    return _split(layout, orbitals, np.zeros(len(orbitals), int), num_colours)


def _split(
    layout: Layout, orbitals: np.ndarray, colours: np.ndarray, count: int
) -> np.ndarray:
    """Return which of `count` shades of its colour each orbital gets."""
    from .colouring import spread_colours

    sites = np.searchsorted(layout.offsets, orbitals, side="right") - 1
    return spread_colours(layout.positions[sites], layout.periods, colours, count)


class NestedProbes:
    """A series of vectors whose first `base`, 2 `base`, 4 `base`, … probe ever finer.

    The first hold a colour each. Splitting every colour in two would need the vectors
    v₁ and v₂. But v₁ + v₂ is done, and v₁ − v₂ completes it: the mean over these two
    is the sum over v₁ and v₂. So no work is lost when the vectors are doubled
    (hierarchical probing). Over the first n vectors, Σ v v† has the diagonal n / base.
    """

    def __init__(
        self, layout: Layout, orbitals: np.ndarray, base: int, rng: np.random.Generator
    ) -> None:
        self._layout, self.orbitals, self.base = layout, orbitals, base
        self._phases = phases(rng, len(orbitals))
        self._colours, self._count = colour(layout, orbitals, base), base

    def colours(self, count: int) -> np.ndarray:
        """Return the colours that the first `count` vectors tell apart.

        Call it before threads ask for those vectors.
        """
        while self._count < count:  # in fours, which doubles the distances in a plane
            shades = _split(self._layout, self.orbitals, self._colours, 4)
            self._colours = self._colours + self._count * shades
            self._count *= 4
        return self._colours % count

    def vector(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the orbitals of a vector, and its entries there."""
        pattern, own = divmod(index, self.base)
        members = np.flatnonzero(self._colours % self.base == own)
        bits, signs = self._colours[members] // self.base & pattern, 1
        for k in range(pattern.bit_length()):
            signs = signs * (1 - 2 * (bits >> k & 1))
        return self.orbitals[members], self._phases[members] * signs
