"""The Chern marker's equation, −4π Im ⟨r| [x, P] P [y, P] |r⟩, for each method."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._engine import Chebyshev
from ..._engine.commutators import Commutators
from ..._engine.threads import COMMUTATOR_COST
from ..._estimators.equation import Equation
from ..._estimators.exact import Eigenstates, ExactDensity
from ..._estimators.probes import Probes
from ..._estimators.steps import Step, stacked
from ..._estimators.task import Task
from ..._sample import matrix_commutator

_GROUP_BYTES = 2**28  # of the commutators that one thread holds


class Product(NamedTuple):
    """The marker of a `step`, with the `outer` one in the two commutators.

    To first order a trace errs by the sum of the errors of its three steps. So a middle
    one of 3 f − 2 f′ makes up for outer ones f′, and several rungs share a recursion.

    Among states, one that f fills only in part loses 3 f (1 − f) of its share. If it
    `is_balanced`, the commutators are those of f + i√3 u, which gives just that back.
    """

    step: Step
    outer: Step
    is_balanced: bool = False
    is_weight: bool = False
    """Whether it stands for 4π |u b|², the weight of states that f fills in part."""

    @property
    def in_commutators(self) -> np.ndarray:
        peak = 1j * np.sqrt(3) * self.outer.peak if self.is_balanced else 0
        return self.outer.filling + peak

    @property
    def between(self) -> np.ndarray:
        """The middle series, less a half, which changes no value but lessens noise."""
        if self.is_weight:
            return self.step.peak
        series = [3, -2] @ stacked([self.step.filling, self.outer.filling])
        series[0] -= 1 / 2
        return series


class Curvature(Equation):
    """With a = [x, P] v and b = [y, P] v, the marker at orbital i is

        4π Im Σ_v conj(a_i) ((P − ½) b)_i,

    for any vectors v whose Σ v v† is the unit matrix, on average. Summed over i,
    the term of a single orbital v is the marker there.

    A map averages with the same for (y, −x): an edge along x would hardly show in b.
    """

    def __init__(self, task: Task, axes: np.ndarray, is_map: bool = False) -> None:
        super().__init__(task, axes)
        task.engine.require_blocks(12, "The Chern marker")
        self.is_map, self.is_centred = is_map, not is_map
        if is_map and task.fixed_order:  # as ChernMarker does
            self.among = "jackson"
        self._commutators = functools.lru_cache(1)(self._commutators_of)

    def keys(self, step: Step, level: int) -> list[Product]:
        """A map has the weights too. In a gap they tell more than the lower rungs."""
        keys = self.products_of(step)[: 1 if self.is_map and step.is_sharp else 3]
        return keys + [key._replace(is_weight=True) for key in keys[:2] * self.is_map]

    def products_of(self, step: Step) -> list[Product]:
        """Return the products for the three rungs of a step."""
        if not step.is_sharp:
            is_balanced = isinstance(step.damping, float) and not self.is_map
            return [Product(rung, rung, is_balanced) for rung in step.rungs]
        # Only over a smooth region do the three errors add up.
        is_traced = self.task.regions.is_default and not self.is_map
        return [Product(rung, step.rungs[is_traced]) for rung in step.rungs]

    def work(self, keys: list[Product]) -> float:
        groups = self._groups(keys)
        outer = sum(max(own[0].outer.order for own in group) for group in groups)
        middle = sum(max(k.step.order for k in own) for g in groups for own in g)
        return COMMUTATOR_COST * outer + (1 + self.is_map) * middle

    def sums(
        self, engine: Chebyshev, keys: list[Product], vectors: Probes, modes: Any
    ) -> dict[Product, np.ndarray]:
        commutators, groups = self._commutators(engine), self._groups(keys)
        column = np.argsort(commutators.order)
        batches = vectors.batches(commutators.lanes)
        engine.threads.extend(self.work(keys) * len(batches) * commutators.lanes)

        def job(batch: Probes) -> np.ndarray:
            v = batch.columns(engine.size, commutators.lanes, engine.dtype)
            v = v[commutators.order]
            found: dict[Product, Any] = dict.fromkeys(keys, 0.0)
            for own, a, middles in self.factors(commutators, groups, v):
                # Im conj(a) m is the real product of i a with m.
                a = a * np.resize(1j * batch.signs, a.shape[1]).astype(v.dtype)
                left, right = (part.view(v.real.dtype) for part in (a, middles))
                for key, middle in zip(own, right, strict=True):
                    factor = middle / 2 if key.is_weight else left
                    if batch.is_single:
                        terms = np.einsum("ij,ij->j", factor, middle, dtype=float)
                        terms = terms.reshape(-1, commutators.lanes, 2).sum(axis=(0, 2))
                        terms = terms[: len(batch.indices)] @ modes[batch.orbitals]
                    else:
                        terms = np.einsum("ij,ij->i", factor, middle)[column] @ modes
                    found[key] = found[key] + 4 * np.pi * terms
            return np.array([found[key] for key in keys], float)

        totals: Any = sum(engine.map(job, batches))
        return dict(zip(keys, totals, strict=True))

    def factors(
        self, commutators: Commutators, groups: list[list[list[Product]]], v: np.ndarray
    ) -> Iterator[tuple[list[Product], np.ndarray, np.ndarray]]:
        """Yield keys that share their commutators, with a and with each (P − ½) b."""
        for group in groups:
            pairs = commutators.series(stacked([k[0].in_commutators for k in group]), v)
            for own, pair in zip(group, pairs, strict=True):
                a, b = self.sides(pair)
                yield own, a, commutators.apply(stacked([k.between for k in own]), b)

    def sides(self, pair: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a and b from the commutators, or for a map (a, −b) / 2 and (b, a)."""
        a, b = pair[:, 0], pair[:, 1]
        return (np.hstack([a, -b]) / 2, np.hstack([b, a])) if self.is_map else (a, b)

    def exact(self, states: Eigenstates, level: int, rows: np.ndarray) -> ExactDensity:
        f = self.filling(states, level)
        return ExactDensity(marker(states, f, rows), [(states, f)])

    def _commutators_of(self, engine: Chebyshev) -> Commutators:
        layout, direction = self.task.layout, np.array([1, 1j]) @ self.axes
        where = layout.orbital_positions, layout.periods
        return Commutators(engine, matrix_commutator(engine.matrix, *where, direction))

    def _groups(self, keys: list[Product]) -> list[list[list[Product]]]:
        """Gather keys by their commutators, and those into runs that fit the memory."""
        shared = defaultdict(list)
        for key in sorted(keys, key=lambda key: -key.outer.order):
            shared[key.outer, key.is_balanced].append(key)
        size = max(1, _GROUP_BYTES // (256 * self.task.engine.size))
        lists = [*shared.values()]
        return [lists[k : k + size] for k in range(0, len(lists), size)]


def marker(states: Eigenstates, f: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return −4π Im ⟨r| [x, f] (f − 1) [y, f] |r⟩ at some orbitals."""
    empty = np.flatnonzero(f < 1)
    filled = np.flatnonzero((f > 0) | f[empty].any())
    slopes, block = states.slopes(f, filled, empty), np.ix_(filled, empty)
    vectors = states.vectors[np.ix_(rows, filled)]
    a, b = (vectors @ (slopes * each[block]) for each in (states.x, states.y))
    return 4 * np.pi * (a * b.conj()).imag @ (f[empty] - 1)


def kernel(step: Step, values: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return 2π (f_a − f_b) |g_a − g_b|², with g = f + i√3 u, as a `PairSum` takes it.

    Terms of one energy alone are kept only once, as the table is odd.
    """
    f, u = values(step.filling), np.sqrt(3) * values(step.peak)
    square = f**2 + u**2
    p, q = [f * square, f, -2 * f * f, -2 * f * u], [np.ones_like(f), square, f, u]
    return np.array([4 * np.pi * np.array(p), q])
