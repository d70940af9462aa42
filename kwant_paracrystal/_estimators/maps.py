"""The same methods for a value at each site, in place of a mean."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._support import machine
from .._support.estimate import Estimate, student
from . import probes
from .equation import Equation
from .exact import Eigenstates, Exact
from .parts import Sight, size_error
from .refine import Effort, Method, Reading, as_estimate, remainder, warn_unmet
from .size import twist_error
from .steps import Step
from .task import FIXED_VECTORS, Task
from .trace import Trace

#: For each orbital of a site: the vectors of a fixed map, and the most of any other.
MAP_VECTORS, _MOST_VECTORS = 324, 1024
_REPEATED = 8  # colours that are drawn twice, to measure the noise
_MOST_SITES = 0.9  # the share of the bulk at which a tolerance must hold


def map_of(
    task: Task,
    label: str,
    equation: Callable[[Task, np.ndarray], Equation],
    axes: np.ndarray,
) -> Estimate:
    """Return the estimate at each level and site. The aim is per area of a site."""
    bulk, cells = task.regions.weights[0] > 0, task.regions.cells
    machine.require_memory(
        256.0 * task.energies.size * task.layout.offsets[-1],
        f"A map of {len(cells):,} sites at {task.energies.size:,} energies",
        "Ask for fewer energies at a time.",
    )

    def norm(part: Any) -> float:
        own = np.quantile(part[bulk], _MOST_SITES) if np.ndim(part) else part
        return float(own / cells[bulk].mean())

    def methods(task: Task) -> list[Method]:
        return [Map(own := equation(task, axes)), ExactMap(own)]

    readings = task.run(label, methods, quantum=cells, norm=norm)
    warn_unmet(readings, task.energies, task.goal)
    return as_estimate(readings, task.energies.shape, cells.shape)


def _sized(task: Task, each: np.ndarray, sight: Sight, k: int = 0) -> Reading:
    """Return the mean of maps over the twists, with what the size adds to each site."""
    cells, (edges, around) = task.regions.cells, sight.leaks
    mean, twists = each.mean(axis=0), around[k] * cells
    if len(each) > 1:
        twists = size_error(twist_error(each.T), twists, len(each), sight.is_sampled[k])
    value = each[0] if task.expansion.is_fixed else mean
    twists = np.hypot(twists, value - mean)
    return Reading(value, twists=twists, edges=edges[k, 0] * cells)


class Map(Trace):
    """Probes all sites. Trials with a few vectors choose how many the aim needs."""

    def __init__(self, equation: Equation) -> None:
        super().__init__(equation)
        task, self._needed = self.task, self.task.engine.size
        first = MAP_VECTORS if task.expansion.is_fixed else FIXED_VECTORS
        count = (task.num_vectors or first) * round(task.layout.norbs.mean())
        self.base = min(count, self._needed)
        self._known: dict[int, np.ndarray] = {}

    def fit(self, level: int, effort: Effort | None) -> Effort | None:
        found = super().fit(level, effort)
        return found and found._replace(vectors=self.base)

    def read(self, effort: Effort, levels: list[int]) -> list[Reading]:
        task, keys = self.task, self._keys(effort, levels)
        steps = self._steps(effort, levels)
        is_sure = task.expansion.tolerance or all(step.is_sharp for step in steps)
        most = (_MOST_VECTORS if is_sure else MAP_VECTORS) * task.per_site
        work = self.equation.work(keys[0]) * effort.twists  # of one vector
        most = min(most, 8 * int(task.goal.budget / work / 8))
        goal, count = task.goal.aim / np.sqrt(2), effort.vectors
        while True:
            noises = self._noises([rungs[0] for rungs in keys], count)
            noise = max(map(task.goal.norm, noises))
            if noise <= goal or self._is_fixed or count >= most:
                break
            # It falls exponentially with the probes' distance, from about 4 at none.
            growth = np.log(min(goal, 0.1) / 4) / np.log(min(noise, 1) / 4)
            wanted = count * np.clip(growth**task.layout.dimension, 1.25, 4)
            count = min(most, 8 * int(np.ceil(wanted / 8)))
            count = self._needed if 2 * count > self._needed else count
        self.run(keys, effort._replace(vectors=count))
        sums = self.totals(keys, effort.twists, count)
        sight, cells = self._sight(effort, levels), task.regions.cells
        found = [
            _sized(task, maps[:, 0], sight, k)._replace(
                order=self._unresolved(maps[0], steps[k]) + sight.flow[k] * cells,
                probes=noises[k],
                is_sharp=steps[k].is_sharp,
            )
            for k, maps in enumerate(map(np.array, sums))
        ]
        return self._completed(found, levels, effort)

    def _unresolved(self, rungs: np.ndarray, step: Step) -> np.ndarray:
        """Return what the order leaves out, given the rungs and their weights."""
        if step.is_sharp:
            rest, running = 0, rungs[1]
        else:  # the weight of localised states falls with the order
            last, before = np.sqrt(self._smoothed(np.diff(rungs[:3].T) ** 2, 2).T)
            rest, running = (
                remainder(last, before, False),
                (rungs[3] - rungs[4]).clip(0),
            )
        # The exact marker sums to zero over an open sample, and states that run along
        # edges and walls hold the whole opposite sum. Each reaches only as far as the
        # sample is wide.
        regions = self.task.regions
        extent = np.ptp(regions.view.positions, axis=0).max() / regions.spacing
        lacking = min(abs(rungs[0]).sum() / max(running.sum(), 1e-300), extent)
        return rest + (3 + lacking) * running

    def _noises(self, keys: list[Any], count: int) -> list[Any]:
        """Return each site's noise, from two draws of a few colours."""
        if self.is_exact(count):
            return [0.0] * len(keys)
        squares = (student(_REPEATED) * self.redrawn(keys, count, _REPEATED).T) ** 2
        return list(np.sqrt(self._smoothed(squares, 4 + count // (2 * _REPEATED)).T))

    def _smoothed(self, values: np.ndarray, steps: int) -> np.ndarray:
        """Diffuse columns of values along the bonds."""
        graph = self.task.layout.site_couplings.astype(bool).astype(np.float32)
        degrees = np.diff(graph.indptr)[:, None] + 1
        for _ in range(steps):
            values = (graph @ values + values) / degrees
        return values

    def _colours(self, count: int) -> np.ndarray:
        if count not in self._known:
            orbitals = np.arange(self._needed)
            self._known[count] = probes.colour(self.task.layout, orbitals, count)
        return self._known[count]

    def _stops(self, count: int) -> list[int]:
        return [count]

    def _probes(self, start: int, stop: int) -> probes.Probes:
        phases = probes.phases(np.random.default_rng(self._seed), self._needed)
        colours, orbitals = self._colours(stop), np.arange(self._needed)
        return probes.coloured(colours, orbitals, phases, self.is_exact(stop))

    def total(self, key: Any, twist: int, count: int) -> np.ndarray:
        return self._sums[key, twist, count]


class ExactMap(Exact):
    """The map from eigenstates."""

    def judge(self, level: int, found: list[Any]) -> Reading:
        maps, _, _, faults = zip(*found, strict=True)
        reading = _sized(self.task, np.array(maps), self._sight(level, found))
        rounding = self.rounding * self.task.regions.cells
        return reading._replace(order=rounding, fault=max(faults))


class Bare(Trace):
    """Values of the sample as it is, with no probes, so that only the order errs.

    Its equation's `sums` needs neither vectors nor modes, and `work` counts them all.
    It gives the values, and the weight in them of states that are filled in part.
    """

    patience = np.inf  # a value on an edge drifts until the levels are resolved

    def fit(self, level: int, effort: Effort | None) -> Effort | None:
        found = super().fit(level, effort)
        return found and Effort(found.order)

    def cost(self, effort: Effort, levels: list[int]) -> float:
        steps = self.equation.work(own) if (own := self._new(effort, levels)) else 0
        return steps * self.task.step_cost * self.task.engine.dtype.itemsize / 8

    def read(self, effort: Effort, levels: list[int]) -> list[Reading]:
        if own := self._new(effort, levels):
            found = self.equation.sums(self.task.engine, own, None, None)  # type: ignore[arg-type]
            self._sums |= {(key, 0, 0): values for key, values in found.items()}
        readings = []
        for rungs in self._keys(effort, levels):
            values, weights = np.swapaxes([self._sums[k, 0, 0] for k in rungs], 0, 1)
            last, before = abs(np.diff(values, axis=0))
            # A level that lies on the step stays half filled, and changes no rung.
            stuck = (2 * abs(weights[0]) - abs(weights[1])) * (not rungs[0].is_sharp)
            order = np.maximum(remainder(last, before, rungs[0].is_sharp), stuck)
            readings.append(Reading(values[0], order, is_sharp=rungs[0].is_sharp))
        return self._completed(readings, levels, effort)

    def _new(self, effort: Effort, levels: list[int]) -> list[Any]:
        keys = dict.fromkeys(
            key for rungs in self._keys(effort, levels) for key in rungs
        )
        return [key for key in keys if (key, 0, 0) not in self._sums]


class ExactBare(Exact):
    """The same from eigenstates, with no twist. The equation gives the values alone."""

    is_twisted = False

    def measure(self, states: Eigenstates, level: int) -> Any:
        return self.equation.exact(states, level, np.empty(0))

    def judge(self, level: int, found: list[Any]) -> Reading:
        return Reading(found[0])
