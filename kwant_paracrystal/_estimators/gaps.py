"""The gaps of a region's spectrum, and the order of expansion that resolves each."""

from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from .._engine import Chebyshev
from .._sample import Layout
from . import probes
from .region import Region
from .steps import peak_damping

_VECTORS = 4  # a gap is empty for any vector, so a few are enough
_FIRST_REACH = 64
_ORDERS_PER_OCTAVE = 8
_NODES_PER_MOMENT = 4


class Gap(NamedTuple):
    """An interval with no states, around a level. Energies are scaled."""

    low: float
    high: float
    centre: float
    """The level within it that the fewest moments resolve."""
    order: int
    """The moments that `centre` needs."""
    own_order: int
    """The moments that the level itself needs."""
    margin: float
    """About how far beyond its ends the first states lie."""


class GapFinder:
    """Searches a region's density of states, at ever finer resolution.

    A level is *clear* at an order M if the states that Kaiser's step at `beta` would
    fill in part can change a Chern number by less than `allowed`. A state with velocity
    v in a window of half-width d spreads over at most about v / d, so they are counted
    with the weight 2π v² / d². `commutator` is [x + iy, H].

    The search is one short recursion. Use it inside `Chebyshev.running`.
    """

    def __init__(
        self,
        chebyshev: Chebyshev,
        layout: Layout,
        region: Region,
        commutator: sparse.csr_matrix,
        beta: float,
        allowed: float,
    ) -> None:
        self._chebyshev, self._beta, self._allowed = chebyshev, beta, allowed
        rows = layout.orbitals(region.sites)
        weights = np.repeat(region.weights / region.size, layout.norbs[region.sites])
        vectors = np.zeros((chebyshev.size, _VECTORS), complex)
        phases = probes.phases(np.random.default_rng(0), len(rows) * _VECTORS)
        vectors[rows] = np.sqrt(weights)[:, None] * phases.reshape(-1, _VECTORS)
        # Both senses of rotation: one alone would miss the lowest Landau level.
        left, right = np.hsplit(vectors / chebyshev.half_width, 2)
        velocities = np.hstack([commutator @ left, commutator.T.conj() @ right])
        self._recursion = chebyshev.recursion(velocities.T)
        # At each stage, the least clear order on a grid of angles; infinite if none.
        self._stages: list[np.ndarray] = []

    def find(self, x: float, most: int) -> Gap | None:
        """Return the gap around the level x, if about `most` moments can see one."""
        angle = np.arccos(np.clip(x, -1, 1)) / np.pi
        for stage in range(max(1, int(np.ceil(np.log2(most / _FIRST_REACH))) + 1)):
            if stage == len(self._stages):
                self._look_closer()
            orders = self._stages[stage]
            node = min(int(angle * len(orders)), len(orders) - 1)
            if np.isfinite(orders[node]):
                return _gap_around(orders, node, self._beta / (_FIRST_REACH << stage))
        return None

    def _look_closer(self) -> None:
        stage = len(self._stages)
        reach = _FIRST_REACH << stage
        self._chebyshev.threads.extend(_VECTORS * (reach // 2 if stage else reach))
        moments = self._recursion.moments(2 * reach).mean(axis=0)
        count = _NODES_PER_MOMENT * reach
        least = np.repeat(self._stages[-1], 2) if stage else np.full(count, np.inf)
        octaves = (
            np.arange(_ORDERS_PER_OCTAVE * (1 if stage else 2)) / _ORDERS_PER_OCTAVE
        )
        sine = np.sin(np.pi * (np.arange(count) + 0.5) / count)
        for order in np.rint(reach / 2**octaves).astype(int):
            # The series of u², a peak of height ¼, slid along all angles at once.
            damping = peak_damping(order, self._beta)
            peak = fft.dct(damping, type=3, n=2 * order)
            square = fft.dct((peak / (2 * (2 * damping.sum() - 1))) ** 2, type=2) / (
                2 * order
            )
            states = fft.dct(square * moments[: 2 * order], type=3, n=count)
            window = self._beta / order * np.maximum(sine, self._beta / order)
            clear = 3 * 2 * np.pi * abs(states) / window**2 <= self._allowed
            least[clear] = np.minimum(least[clear], order)
        self._stages.append(least)


def _gap_around(orders: np.ndarray, node: int, window: float) -> Gap:
    def run(inside: np.ndarray, node: int) -> tuple[int, int]:
        walls = np.flatnonzero(~np.r_[False, inside, False])
        after = walls.searchsorted(node + 1)
        return walls[after - 1], walls[after] - 1

    start, stop = run(np.isfinite(orders), node)
    best = start + int(orders[start:stop].argmin())
    middle = np.mean(run(orders == orders[best], best))
    high, low, centre = np.cos(np.pi * np.array([start, stop, middle]) / len(orders))
    margin = window * np.sqrt(1 - min(low**2, high**2)) / 2
    return Gap(low, high, centre, int(orders[best]), int(orders[node]), margin)
