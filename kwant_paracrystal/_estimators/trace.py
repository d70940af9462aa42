"""The local method: one probed trace, for any equation and ever more vectors."""

import functools
import math
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from .._support import machine
from . import probes
from .equation import Equation
from .gaps import FIRST_ORDER, MANY, MAX_MOMENTS
from .parts import Judge, Sight
from .refine import Effort, Method, Reading
from .regions import NUM_ROWS
from .steps import Step
from .task import FIXED_VECTORS

_BLOCK = 8  # vectors: fewer cost as much
#: With fewer, to double them costs little more than to ask whether that helps.
_MANY_VECTORS = 48
_FEW_PROBES = 4  # in one vector, up to which it still tells where its sum comes from


class Trace(Method):
    """Sums an equation's density over the regions, with their waves.

    The vectors cover the whole sample and are read at the regions' orbitals, so one run
    serves every region, and a doubling keeps all that was done. If there are vectors
    enough, each orbital of the regions gets its own instead, and the trace is exact.
    """

    def __init__(self, equation: Equation, base: int | None = None) -> None:
        self.equation, self.task = equation, (task := equation.task)
        self._needed = task.needed
        # Even uncoloured, eight vectors leave a noise of about 1 / √(orbitals).
        is_rough = task.goal.fineness**2 * self._needed > 1
        first = max(equation.first_vectors * task.per_site // (1 + is_rough), _BLOCK)
        if task.expansion.is_fixed:
            first = FIXED_VECTORS * task.per_site
        if self._needed <= equation.few_orbitals * task.per_site:
            first = self._needed
        self.base = min(task.num_vectors or base or first, self._needed)
        self._is_fixed = bool(task.num_vectors) or task.expansion.is_fixed
        self._seed = int(task.rng.integers(2**63))
        # For each key, twist and number of vectors, the sum over those vectors.
        self._sums: dict[tuple[Hashable, int, int], np.ndarray] = {}

    def fit(self, level: int, effort: Effort | None) -> Effort | None:
        task, equation = self.task, self.equation
        order, vectors, twists, _ = effort or Effort(0, self.base)
        if not task.has_twists or task.expansion.is_fixed:
            twists = min(twists, 1 + task.has_twists)
        if equation.needs_gap and not equation.gap(level, max(1, twists // 2)):
            order, vectors, twists = 0, self.base, 1  # no work gives it a value
        order = task.fixed_order or max(order, equation.first_order(level, twists))
        vectors = self.base if self._is_fixed else min(vectors, self._needed)
        return Effort(task.fixed_order or min(order, MAX_MOMENTS), vectors, twists)

    def cost(self, effort: Effort, levels: list[int]) -> float:
        engine, keys = self.task.engine, self._keys(effort, levels)
        steps = sum(
            self.equation.work(own) * _BLOCK * math.ceil((stop - start) / _BLOCK)
            for own, _, start, stop in self._missing(keys, effort)
        )
        return steps * self.task.step_cost * engine.dtype.itemsize / 8

    def read(self, effort: Effort, levels: list[int]) -> list[Reading]:
        task, keys = self.task, self._keys(effort, levels)
        self.run(keys, effort)
        totals = self.totals(keys, effort.twists, effort.vectors)
        sums = np.reshape(totals, (len(keys), effort.twists, 3, -1, NUM_ROWS))
        repeats: Any = None
        noise = task.regions.shapes.noise(sums[:, 0, 0]).min(axis=1)
        if self.is_exact(effort.vectors):
            repeats = 0.0
        elif self.repeats_pay(effort.vectors) and noise.max() > task.goal.aim:
            changes = self.redrawn([rungs[0] for rungs in keys], effort.vectors)
            repeats = changes.reshape(len(keys), -1, NUM_ROWS)
        judge = Judge(task.regions.shapes, task.quantum, not task.expansion.is_fixed)
        found = judge(sums, repeats, self._sight(effort, levels))
        if task.regions.shapes.is_closed:
            # The noise of two probes is spread between them, so it moves a wave less.
            factor = np.exp(np.pi**2 / 4 * self.crowding(effort))
            found = found._replace(probes=found.probes * factor)
        return self._completed(found.split(), levels, effort)

    def run(self, keys: list[Any], effort: Effort) -> None:
        """Bring the rungs of some steps to an effort."""
        for own, twist, start, stop in self._missing(keys, effort):
            machine.require_work(
                self.equation.work(own) * (stop - start) * self.task.step_cost,
                f"A trace with {stop - start:,} vectors and {effort.order:,} moments",
                "Use fewer vectors, moments or energies.",
            )
            engine, vectors = self.task.twisted(twist), self._probes(start, stop)
            if twist and not self.task.expansion.is_fixed:
                # Noise that spans the sample moves no wave, but shows among the twists.
                rng = np.random.default_rng([self._seed, 0, twist])
                vectors = vectors.rephased(probes.phases(rng, engine.size))
            found = self.equation.sums(engine, own, vectors, self.modes)
            for key, new in found.items():
                before = self._sums.get((key, twist, start), 0)
                self._sums[key, twist, stop] = before + new

    def total(self, key: Any, twist: int, count: int) -> np.ndarray:
        """Return the trace from the first `count` vectors."""
        share = 1 if self.is_exact(count) else self.base / count
        return self._sums[key, twist, count] * share

    def totals(self, keys: list[Any], twists: int, count: int) -> list[Any]:
        """Return it at each level, as (twists, rungs, …)."""
        each = range(twists)
        return [[[self.total(n, k, count) for n in own] for k in each] for own in keys]

    def is_exact(self, count: int) -> bool:
        """Tell whether so many vectors give each orbital its own."""
        return count >= self._needed

    def crowding(self, effort: Effort) -> float:
        """Return the share of a torus between two probes, or that P reaches over."""
        twists = 1 if self.task.expansion.is_fixed else effort.twists
        return min(effort.vectors / self._needed + (1 - 1 / twists) / 4, 1 / 2)

    def repeats_pay(self, count: int) -> bool:
        """Tell whether it is worth knowing how much of the noise is the probes'."""
        is_wanted = self.task.regions.shapes.is_closed or not self._is_fixed
        return count >= _MANY_VECTORS and is_wanted

    def redrawn(self, keys: list[Any], count: int, some: int = 0) -> np.ndarray:
        """Return what other phases would change in the trace of each key, over √2.

        `some` of the colours are drawn twice, and stand for all.
        """
        colours, rng = self._colours(count), np.random.default_rng([self._seed, count])
        shared = np.flatnonzero(np.bincount(colours) > 1)  # only these are noisy
        chosen = rng.permutation(shared)[: some or max(_BLOCK // 2, count // 16)]
        members = [np.flatnonzero(colours == colour) for colour in chosen]
        vectors = []
        for own in members:
            vectors += [(own, probes.phases(rng, len(own))) for _ in range(2)]
        draws = probes.Probes(vectors.__getitem__, range(len(vectors)), False, True)
        distinct, scale = [*dict.fromkeys(keys)], len(shared) / max(1, len(vectors))
        found = self.equation.sums(self.task.engine, distinct, draws, self.modes)
        return np.array([found[key] for key in keys]) * np.sqrt(scale)

    @property
    def modes(self) -> Any:
        """What turns a density at the orbitals into the sums that are wanted."""
        return self._confined[1] if self._is_confined else self.task.regions.modes

    def _sight(self, effort: Effort, levels: list[int]) -> Sight:
        pilot = self.task.pilot(effort.twists)
        steps, equation = self._steps(effort, levels), self.equation
        is_sharp, own = np.array([(step.is_sharp, step.x) for step in steps]).T
        is_quantised = np.array([not step.t for step in steps]) & equation.is_quantised
        flows = is_quantised & (is_sharp == 0) & (not equation.needs_gap)
        flow = is_metal = flows
        if flows.any():
            flow, is_metal = pilot.flow(equation.axes, effort.order)(own, effort.order)
        probing = [equation.probing(k, effort) for k in levels]
        return Sight(
            equation.leaks(pilot, probing, levels),
            is_sharp == 1,
            pilot.survey.states(own, effort.order) >= MANY,
            is_quantised,
            flows * flow * self.task.quantum,
            flows & is_metal,
        )

    def _completed(
        self, found: list[Reading], levels: list[int], effort: Effort
    ) -> list[Reading]:
        """Add what the steps themselves say: their rounding, and whether they hold."""
        task, equation, readings = self.task, self.equation, []
        digits = 3 * np.finfo(task.engine.dtype).eps * math.sqrt(effort.order)
        for k, own in zip(levels, found, strict=True):
            step = equation.step(k, effort.order, effort.twists)
            rest = not step.is_trivial and equation.ripple(step, effort.twists) + digits
            rest *= np.maximum(abs(own.value), task.goal.quantum)
            readings.append(
                own._replace(
                    order=np.hypot(own.order, rest),
                    moments=effort.order,
                    is_lost=own.is_lost or equation.is_lost(k, effort),
                    fault=equation.fault(step),
                )
            )
        return readings

    def _steps(self, effort: Effort, levels: list[int]) -> list[Step]:
        return [self.equation.step(k, effort.order, effort.twists) for k in levels]

    def _keys(self, effort: Effort, levels: list[int]) -> list[Any]:
        return list(map(self.equation.keys, self._steps(effort, levels), levels))

    def _missing(
        self, keys: list[Any], effort: Effort
    ) -> Iterator[tuple[list[Any], int, int, int]]:
        """Yield keys that lack the vectors from `start` to `stop` at a twist."""
        distinct = dict.fromkeys(key for rungs in keys for key in rungs)
        stops = self._stops(effort.vectors)
        for twist in range(effort.twists):
            for start, stop in zip([0, *stops], stops, strict=False):
                if own := [k for k in distinct if (k, twist, stop) not in self._sums]:
                    yield own, twist, start, stop

    def _stops(self, count: int) -> list[int]:
        if self.is_exact(count):
            return [count]
        return [self.base << k for k in range((count // self.base).bit_length())]

    def _colours(self, count: int) -> np.ndarray:
        return self._nested.colours(count)

    def _probes(self, start: int, stop: int) -> probes.Probes:
        if self.is_exact(stop):
            return probes.single(self.task.layout.orbitals(self._sites))
        if self._is_confined:
            return self._confined[0]
        return self._nested.between(start, stop)

    @property
    def _is_confined(self) -> bool:
        """Whether a fixed set of vectors is better spent on a small region alone."""
        is_small = self.base < self._needed <= _FEW_PROBES * self.base
        is_part = self._needed < self.task.engine.size and self.equation.is_spread
        return self._is_fixed and is_small and is_part

    @functools.cached_property
    def _confined(self) -> tuple[probes.Probes, np.ndarray]:
        """Vectors that hold the region's weights, and modes for their first orbitals.

        They can serve only one region, which is that of the middle margin. Each has the
        mean of the waves over its probes, scaled to the same noise.
        """
        layout, regions = self.task.layout, self.task.regions
        middle = min(1, len(regions.weights) - 1)
        orbitals = layout.orbitals(np.flatnonzero(regions.weights[middle]))
        rows = regions.modes[orbitals, middle * NUM_ROWS :][:, :NUM_ROWS]
        colours = probes.colour(layout, orbitals, self.base)
        phases = probes.phases(np.random.default_rng(self._seed), len(orbitals))
        vectors = probes.coloured(colours, orbitals, np.sqrt(rows[:, 0]) * phases, True)
        cells = np.repeat(regions.cells / layout.norbs, layout.norbs)[orbitals]
        sums = (np.unique(colours)[:, None] == colours) * cells @ rows
        norms = np.linalg.norm(sums, axis=0)
        modes = np.zeros((len(regions.modes), NUM_ROWS))
        modes[vectors.orbitals] = sums / sums[:, :1] * norms[0] / norms.clip(1e-300)
        return vectors, np.tile(modes, middle + 1)

    @functools.cached_property
    def _sites(self) -> np.ndarray:
        return np.flatnonzero(self.task.regions.rows.any(axis=(1, 2)))

    @functools.cached_property
    def _nested(self) -> probes.NestedProbes:
        rng = np.random.default_rng(self._seed)
        return probes.NestedProbes(self.task.layout, self.base, rng)


class Sampling(Trace):
    """The trace from single sites, which are drawn by their weights in the regions.

    Where P reaches far, as in a weak field, no affordable colouring keeps the probes of
    a vector apart. But the density is smooth on that scale, so a few sites do.
    """

    family, steepness, is_rough = "sites", 2, True

    def __init__(self, equation: Equation) -> None:
        super().__init__(equation, 2 * _BLOCK)
        self._drawn = functools.cache(self._draw)

    def fit(self, level: int, effort: Effort | None) -> Effort | None:
        task, found = self.task, super().fit(level, effort)
        if not found or self._is_fixed or self.is_exact(found.vectors):
            return None
        (step,) = self._steps(found, [level])
        is_narrow = step.is_sharp and not step.t and step.order > 2 * FIRST_ORDER
        return found if is_narrow and task.regions.is_default else None

    def crowding(self, effort: Effort) -> float:
        return 0

    def repeats_pay(self, count: int) -> bool:
        return False

    def cost(self, effort: Effort, levels: list[int]) -> float:
        return super().cost(effort, levels) * self.task.layout.norbs.mean()

    def _draw(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the first sites of the draw, and the inverse of their odds."""
        odds = self.task.regions.rows[:, :, 0].sum(axis=1)
        odds /= odds.sum()
        sites = np.random.default_rng(self._seed).choice(len(odds), count, p=odds)
        return sites, 1 / odds[sites]

    def _probes(self, start: int, stop: int) -> probes.Probes:
        sites, shares = (part[start:] for part in self._drawn(stop))
        entries = np.repeat(np.sqrt(shares), self.task.layout.norbs[sites])
        return probes.single(self.task.layout.orbitals(sites), entries)

    def total(self, key: Any, twist: int, count: int) -> np.ndarray:
        """Sum the mean density over all sites, and only the rest over those drawn."""
        rows, (sites, shares) = self.task.regions.rows, self._drawn(count)
        drawn = np.tensordot(shares, rows[sites], 1)
        sums = self._sums[key, twist, count].reshape(drawn.shape)
        mean = sums[..., :1] / drawn[:, :1].clip(1e-300)
        found = mean * rows.sum(axis=0) + (sums - mean * drawn) / count
        # A region that holds few of the sites knows nothing of its own noise.
        is_empty = np.count_nonzero(rows[sites, :, 0], axis=0) < 4
        found[..., is_empty, 1:] = self.task.quantum
        return found.ravel()
