"""The table of two-sided moments, which gives a trace at every energy at once.

A trace with two velocities is a sum over pairs of states, of a kernel K(a, b) of their
energies times W(a, b) = ⟨a|w v_β|b⟩⟨b|v_α|a⟩ / area. The table holds the moments of W.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, sparse

from .._engine import Chebyshev
from .._engine.correlation import Blocks, Correlation
from .equation import Equation
from .probes import Probes
from .refine import Effort
from .regions import NUM_ROWS
from .steps import Step
from .task import Task
from .trace import Trace

_BLOCKS = 64  # eight along each axis follow the smoothest waves
_MOST_MOMENTS = 1024  # beyond them the tables of all blocks would crowd the memory
#: A product of three steps needs this much more of the table than one step does.
_ROOM = 4 / 3
_PRODUCT_COST = 0.8  # of one entry of a table for one row, in the recursion's units


def blocks_of(task: Task, count: int) -> tuple[sparse.dia_matrix, Blocks]:
    """Return the weights w of the first region, and blocks that give `count` regions.

    A table has no index of sites. So it is summed over blocks of them, within each of
    which the waves and the other regions are taken as a constant times w.
    """
    regions, layout = task.regions, task.layout
    rows = regions.rows[:, :count].reshape(len(regions.rows), -1)
    sites = np.flatnonzero(rows[:, 0])
    shares = rows[sites] * regions.cells[sites, None]
    ratios, parts = shares / shares[:, :1], [np.arange(len(sites))]
    places = ratios[:, sorted({*range(NUM_ROWS), *range(0, rows.shape[1], NUM_ROWS)})]
    while len(parts) < _BLOCKS:  # halve each across its greatest variation
        parts = [
            half
            for part in parts
            for half in np.array_split(_along_widest(places, part), 2)
        ]
    members = [layout.orbitals(np.sort(sites[part])) for part in parts]
    table = np.full((_BLOCKS, max(map(len, members))), -1)
    for row, own in zip(table, members, strict=True):
        row[: len(own)] = own
    sums = np.array([shares[part].sum(axis=0) for part in parts])
    weights = sparse.diags(np.repeat(rows[:, 0], layout.norbs))
    return weights, Blocks(table, sums / sums[:, :1].clip(1e-300))


def _along_widest(places: np.ndarray, part: np.ndarray) -> np.ndarray:
    some = places[part[:: len(part) // 256 + 1]]
    axis = some.var(axis=0).argmax() if len(part) else 0
    return part[np.argsort(places[part, axis], kind="stable")]


class PairSum(Equation):
    """The trace Σ K(a, b) Im W(a, b), for a kernel that is odd under a ↔ b.

    ``kernel(step, values)`` gives K as a sum of products p(a) q(b) / (a − b)², by the
    rows p and q, where ``values(series)`` evaluates a series at the energies.
    """

    def __init__(
        self, task: Task, axes: np.ndarray, kernel: Callable[..., Any]
    ) -> None:
        super().__init__(task, axes)
        self._kernel = kernel

    @functools.cached_property
    def _blocks(self) -> tuple[sparse.dia_matrix, Blocks]:
        return blocks_of(self.task, 1)

    def work(self, keys: list[Step]) -> float:
        order = _table_order(max(step.order for step in keys))
        each = _PRODUCT_COST * self.task.needed + 20 * _BLOCKS + 4 * len(keys)
        return 8 * order + order**2 * each / self.task.step_cost

    def sums(
        self, engine: Chebyshev, keys: list[Step], vectors: Probes, modes: Any
    ) -> dict[Step, np.ndarray]:
        order, count = _table_order(max(k.order for k in keys)), len(vectors.indices)
        weights, blocks = self._blocks
        first, second = (-1j * each for each in self.commutators(engine.matrix))
        correlation = Correlation(engine, weights @ second, order, count, blocks)
        pairs = ([sign * (first @ r), r] for sign, r in vectors.each(engine.size))
        table: Any = sum(correlation.stream(correlation.imaginary_parts, pairs, count))
        found: dict[Step, np.ndarray] = {}
        for size in {_table_order(step.order) for step in keys}:
            steps = [step for step in keys if _table_order(step.order) == size]
            own = table[:, :size, :size] / engine.half_width**2
            sums = self._contracted(own, steps)
            found |= dict(zip(steps, sums, strict=True))
        return found

    def _contracted(self, tables: np.ndarray, steps: list[Step]) -> np.ndarray:
        """Turn moments into weights on the Chebyshev nodes, and sum the kernels."""
        size = tables.shape[1]
        nodes = np.cos(np.pi * (np.arange(size) + 0.5) / size)
        squares = np.subtract.outer(nodes, nodes) ** 2 + np.eye(size)

        def values(series: np.ndarray) -> np.ndarray:
            return (fft.dct(series, type=3, n=size) + series[0]) / 2

        p, q = np.stack([self._kernel(step, values) for step in steps], axis=1)
        sums = []
        for table in tables:
            weights = fft.dctn(table, type=3).astype(float)
            weights = (weights - weights.T) / (2 * size**2 * squares)
            sums.append(
                ((p.reshape(-1, size) @ weights).reshape(q.shape) * q).sum((1, 2))
            )
        return np.transpose(sums)


class Table(Trace):
    """The trace of a `PairSum`, for the levels that lie among states."""

    def __init__(self, equation: PairSum, peer: Trace) -> None:
        super().__init__(equation, peer.base)
        # On a part of a sample it scatters more than the local form.
        self.is_rough = not self.task.regions.shapes.is_closed

    def fit(self, level: int, effort: Effort | None) -> Effort | None:
        expansion, found = self.task.expansion, super().fit(level, effort)
        if expansion.fixes_order or expansion.kernel or not found:
            return None
        (step,) = self._steps(found, [level])
        is_in_gap = step.is_sharp and not step.t
        is_few = self.is_exact(found.vectors) or self._is_confined
        if is_in_gap or is_few or found.order > _MOST_MOMENTS:
            return None
        # Levels share a table if they ask for the same.
        return found._replace(order=1 << (found.order - 1).bit_length())


def _table_order(order: int) -> int:
    return fft.next_fast_len(math.ceil(_ROOM * order), real=True)
