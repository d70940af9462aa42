"""What conducting states may still add to a Hall response, though no rung shows it."""

import numpy as np

from .._engine import Chebyshev
from .._engine.commutators import Commutators
from .._sample import matrix_commutator
from . import probes
from .regions import Regions
from .steps import LEAST_BETA, peak_damping

_CONE = 1 / 4  # the conductivity of a closed Dirac cone, under the peak u
_METAL = 2  # from here on the localisation length, exp(π² σ²), exceeds any sample


class Flow:
    """Measures σxx = Σ |rᵢ − rₖ|² |uᵢₖ|² / (area Σ n cₙ²), for peaks u = Σ cₙ Tₙ.

    The `engine` may hold several twists side by side. The sum over i takes a few rows.
    """

    def __init__(
        self, engine: Chebyshev, regions: Regions, axes: np.ndarray, order: int
    ) -> None:
        layout, rng, self.order = regions.layout, np.random.default_rng(0), order
        copies, direction = engine.size // layout.offsets[-1], np.array([1, 1j]) @ axes
        where = np.tile(layout.orbital_positions, (copies, 1)), layout.periods
        block = Commutators(engine, matrix_commutator(engine.matrix, *where, direction))
        weights = np.tile(np.repeat(regions.weights[0], layout.norbs), copies)
        rows, _ = probes.drawn(weights[block.order], rng)
        vectors = probes.phases(rng, engine.size * block.lanes).reshape(engine.size, -1)
        terms = [part[:, rows] for part in block.history(vectors, order)]
        density = weights.sum() / copies / regions.shapes.sizes[0] * regions.thickness
        self._terms = (np.concatenate(terms) * np.sqrt(density)).astype(np.complex64)

    def __call__(self, x: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the quanta by which each level may miss its plateau, and the metals.

        Localised states add a part that halves in a doubling, and in a metal σxx
        doubles. What stays is that of a transition, or of a gap too narrow to show.
        """
        fine, coarse = (self._conductivity(x, max(2, order // k)) for k in (1, 2))
        is_metal = (fine > np.sqrt(2) * coarse) | (fine > _METAL)
        cones = np.clip(2 * fine - coarse, 0, fine) * ~is_metal / _CONE
        semicircle = 1 - np.sqrt(1 - np.minimum(cones, 1) ** 2)
        return np.clip(cones, 1, 2) * semicircle / 2 * (abs(x) < 1), is_metal

    def _conductivity(self, x: np.ndarray, order: int) -> np.ndarray:
        n = np.arange(order)
        peaks = np.cos(np.arccos(np.clip(x, -1, 1))[:, None] * n)
        peaks *= peak_damping(order, LEAST_BETA)
        sums = np.tensordot(peaks.astype(np.complex64), self._terms[:order], 1)
        squares = (abs(sums) ** 2).mean(axis=(1, 3), dtype=float)
        return 2 * np.sqrt(squares.prod(axis=1)) / (peaks**2 @ n + 1e-300)
