"""The marker at every orbital, from probe vectors and commutators alone."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from ...._engine import Chebyshev
from ...._engine.commutators import COMMUTATOR_COST, Commutators
from ...._estimators.steps import Step
from ...._sample import Sample, commutator, layout_of
from ...._support import machine

#: The orbitals of a vector, and its entries there.
Probe: TypeAlias = tuple[np.ndarray, np.ndarray]

#: The rows of a density: the marker, the weight on states that the step fills in part,
#: and the weights of the two commutators.
MARKER, PARTIAL, SPREAD_X, SPREAD_Y = range(4)

_GROUP_BYTES = 2**28  # of the commutators that one thread holds


def plane_direction(sample: Sample, plane: str) -> np.ndarray:
    """Return e_x + i e_y, for the two axes x and y of a plane."""
    return np.array([1, 1j]) @ layout_of(sample).axes(plane)


class MarkerDensity:
    """With a = [x, P] v and b = [y, P] v, the marker at orbital i is

        4π Im Σ_v conj(a_i) ((P − ½) b)_i,

    for any vectors v whose Σ v v† is the unit matrix. If that holds on average, as for
    probes with random phases, so does this. The ½ changes no value, and lessens the
    noise. Summed over i instead, the term of a single orbital v is the marker there.

    A map must be `symmetric`, which averages with the same for (y, −x) at the cost of
    one more recursion: an edge along x would otherwise hardly show in b.
    """

    #: For each orbital of a site, the vectors that a trace starts with.
    first_vectors = 16

    def __init__(
        self, sample: Sample, chebyshev: Chebyshev, plane: str, symmetric: bool = False
    ) -> None:
        chebyshev.require_blocks(12, "The Chern marker")
        self.chebyshev, self._symmetric = chebyshev, symmetric
        self.commutator = commutator(sample, plane_direction(sample, plane))
        self._commutators = Commutators(chebyshev, self.commutator)
        #: The column of a density that belongs to each orbital.
        self.column = np.argsort(self._commutators.order)
        self.lanes = self._commutators.lanes
        self._group = max(1, _GROUP_BYTES // (256 * chebyshev.size))

    def work(self, steps: Sequence[Step], num_vectors: int) -> float:
        """Return the steps of recursions that `sample` takes."""
        outer = sorted((len(step.outer) for step in steps), reverse=True)
        each = COMMUTATOR_COST * sum(outer[:: self._group]) + (
            1 + self._symmetric
        ) * sum(step.order for step in steps)
        return -(-num_vectors // self.lanes) * self.lanes * each

    def sample(
        self,
        steps: Sequence[Step],
        probe: Callable[[int], Probe],
        indices: range,
        sums: Callable[[range], np.ndarray],
        read: Callable[[range, np.ndarray], np.ndarray],
    ) -> Iterator[dict[Step, np.ndarray]]:
        """Yield what `read` takes from each step's density, for batches of probes.

        `sums` gives a matrix (vectors of the batch, k) that combines their terms, and
        `read` gets the batch and those k densities, as (4, columns, k).
        """
        chebyshev = self.chebyshev
        work = self.work(steps, len(indices))
        machine.require_work(
            work * chebyshev.matrix.nnz,
            f"The Chern marker with {len(indices):,} vectors",
            "Use fewer vectors, moments or energies.",
        )
        chebyshev.threads.extend(work)
        steps = sorted(steps, key=lambda step: -len(step.outer))

        def job(batch: range) -> dict[Step, np.ndarray]:
            v = np.zeros((chebyshev.size, self.lanes), chebyshev.dtype)
            for lane, (orbitals, entries) in enumerate(map(probe, batch)):
                v[self.column[orbitals], lane] = entries
            weights = np.zeros((self.lanes, sums(batch).shape[1]), v.real.dtype)
            weights[: len(batch)] = 4 * np.pi * sums(batch)
            found = {}
            for start in range(0, len(steps), self._group):
                group = steps[start : start + self._group]
                for step, density in self._densities(group, v, weights):
                    found[step] = read(batch, density)
            return found

        starts = range(0, len(indices), self.lanes)
        return chebyshev.map(job, [indices[k : k + self.lanes] for k in starts])

    def _densities(
        self, steps: list[Step], v: np.ndarray, weights: np.ndarray
    ) -> Iterator[tuple[Step, np.ndarray]]:
        for step, pair in zip(steps, self._pairs(steps, v), strict=True):
            middle = functools.partial(self._middle, step)
            yield step, self._density(pair, middle, weights)

    def _pairs(self, steps: list[Step], v: np.ndarray) -> np.ndarray:
        """Return a and b for each step, of which the first is the longest."""
        rows = np.zeros((len(steps), len(steps[0].outer)), complex)
        for row, step in zip(rows, steps, strict=True):
            row[: len(step.outer)] = step.outer
        return self._commutators.series(rows, v)

    def _middle(self, step: Step, b: np.ndarray) -> np.ndarray:
        """Return (P − ½) b, and the part of b on states that P fills in part."""
        rows = np.array([step.middle, step.peak])
        rows[0, 0] -= 1 / 2
        return self._commutators.apply(rows, b)

    def _density(
        self,
        pair: np.ndarray,
        middle: Callable[[np.ndarray], np.ndarray],
        weights: np.ndarray,
    ) -> np.ndarray:
        both_parts = np.repeat(weights, 2, axis=0)

        def squares(vectors: np.ndarray) -> np.ndarray:
            return np.square(vectors.view(weights.dtype)) @ both_parts

        def marker(a: np.ndarray, p_b: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray((a.conj() * p_b).imag) @ weights

        a, b = pair[:, 0], pair[:, 1]
        if not self._symmetric:
            p_b, u_b = middle(b)
            return np.array([marker(a, p_b), squares(u_b), squares(a), squares(b)])
        both = middle(pair.reshape(len(pair), -1))
        (p_a, p_b), (u_a, u_b) = both.reshape(2, *pair.shape).swapaxes(1, 2)
        spread, partial = squares(a) + squares(b), squares(u_a) + squares(u_b)
        return np.array([marker(a, p_b) - marker(b, p_a), partial, spread, spread]) / 2
