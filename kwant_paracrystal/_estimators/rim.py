"""How far the projector reaches from a region to the sample's edges.

The edges carry minus the bulk's Hall response. The weight of [P, x ± iy] between a
region and the outermost sites tells how much of that the region can feel.
"""

import numpy as np

from .._engine import Chebyshev, coefficients
from .._sample import Layout
from .trace import Trace

_MAX_ROWS = 256


def rim_orbitals(layout: Layout) -> np.ndarray:
    """Return the orbitals within two spacings of a boundary."""
    near_edge = layout.outline.depth < 2 * layout.outline.spacing
    return layout.orbitals(np.flatnonzero(near_edge))


class RimWeight:
    """π Σ |⟨rim|[P, x ± iy]|r⟩|² per area of r, at any Fermi level.

    One recursion serves all levels. It is sampled, and good to tens of per cent.
    """

    def __init__(
        self, chebyshev: Chebyshev, num_moments: int, layout: Layout, trace: Trace
    ) -> None:
        self._center, self._half_width = chebyshev.center, chebyshev.half_width
        rim, v = rim_orbitals(layout), trace.whole_vector()
        rows = rim[:: -(-len(rim) // _MAX_ROWS) or 1]
        xy = layout.orbital_positions
        block = np.column_stack([v, xy * v[:, None]])
        commutators = [
            terms[:, rows, 1:] - xy[rows] * terms[:, rows, :1]
            for terms in chebyshev.history(block, num_moments)
        ]
        scale = np.sqrt(2 * np.pi * len(rim) / max(1, len(rows)) / trace.area)
        self._terms = scale * np.concatenate(commutators).reshape(num_moments, -1)

    def __call__(self, energies: np.ndarray, temperatures: np.ndarray) -> np.ndarray:
        x, count = (energies - self._center) / self._half_width, len(self._terms)
        weights = np.zeros(len(x))
        for t in np.unique(temperatures):
            levels = np.flatnonzero(temperatures == t)
            for part in np.array_split(levels, 1 + len(levels) * count // 2**20):
                series = coefficients.step(x[part], count, t / self._half_width)
                weights[part] = ((series @ self._terms.view(float)) ** 2).sum(axis=1)
        return weights
