"""One call of an observable: its sample, its levels and what its methods share."""

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from .._engine import Chebyshev
from .._sample import Sample, layout_of
from .._support import checks, machine
from . import probes
from .flow import Flow
from .gaps import MAX_MOMENTS, NUM_SPOTS, Spots, Survey, deepest, spots
from .options import Expansion, least_order, rms_speed
from .refine import Method, Reading, goal_for, refine
from .regions import Regions
from .size import Leaks, Reach, within_bounds

#: The vectors of a fixed expansion, for each orbital of a site up to four.
FIXED_VECTORS = 64
_SINGLE_TOLERANCE = 1e-3  # thirty times the rounding of the longest expansion
_CHUNK = 16  # orders at a time
_PILOT_VECTORS = 4  # a gap is empty for any vector, so a few are enough


class Task:
    """A sample, its regions, the levels and the options.

    The `quantum` is the observable's own unit, per area. `window` holds
    two energies that the user states for a gap.
    """

    def __init__(
        self,
        sample: Sample,
        regions: Regions,
        levels: tuple[np.ndarray, np.ndarray],
        expansion: Expansion,
        num_vectors: int | None = None,
        rng: checks.Seed = 0,
        quantum: float = 1,
        window: tuple[float, float] | None = None,
    ) -> None:
        self.sample, self.layout, self.regions = sample, layout_of(sample), regions
        self.energies, self.temperatures = levels
        self.expansion, self.window, self.rng = expansion, window, checks.generator(rng)
        self.num_vectors = (
            None if num_vectors is None else checks.integer("num_vectors", num_vectors)
        )
        self.per_site = min(4, round(self.layout.norbs.mean()))
        self.needed = int(self.layout.norbs @ (regions.weights[0] > 0))
        self.step_cost = sample.hamiltonian.nnz + sample.hamiltonian.shape[0]
        self.quantum = quantum / regions.thickness
        self.has_twists = bool(len(self.layout.periods))
        self.goal = goal_for(expansion.tolerance, self.step_cost, self.quantum)
        machine.require_memory(
            2.0**15 * self.energies.size,
            f"An estimate at {self.energies.size:,} energies",
            "Ask for fewer at a time.",
        )

    def run(
        self,
        label: str,
        methods: Callable[["Task"], Sequence[Method]],
        finish: Callable[[Sequence[Method], list[Reading]], Any] = lambda _, r: r,
        **goal: Any,
    ) -> Any:
        """Return the readings of `methods`, or what `finish` makes of them."""
        expansion, self.goal = self.expansion, self.goal._replace(**goal)

        def job(engine: Chebyshev) -> Any:
            task = copy.copy(self)
            task._start(engine)
            with engine.running(label, 0, expansion.progress):
                chosen = methods(task)
                return finish(chosen, refine(chosen, len(task.x), self.goal))

        is_exacting = expansion.is_fixed or self.goal.fineness < _SINGLE_TOLERANCE
        if not self.energies.size:  # with no aim, an exact trace keeps all its digits
            count = self.num_vectors or FIXED_VECTORS * self.per_site
            is_exacting |= self.needed <= count
        precision = "double" if is_exacting else "single"
        first = expansion.engine(self.sample, precision, not expansion.fixes_order)
        return within_bounds(job, expansion, first)

    def _start(self, engine: Chebyshev) -> None:
        expansion, self.engine = self.expansion, engine
        self.x = engine.scaled(self.energies.ravel())
        self.t = self.temperatures.ravel() / engine.half_width
        self.fixed_order = expansion.order(engine) if expansion.fixes_order else 0
        self._pilots: dict[int, Pilot] = {}

    def twisted(self, *indices: int) -> Chebyshev:
        """Return the engine at a twist of the periods, or at several side by side."""
        if indices == (0,):
            return self.engine
        twists = self.reach.twists
        return self.engine.alike(twists.side_by_side(map(twists.turns, indices)))

    def pilot(self, twists: int = 1) -> "Pilot":
        """Return the pilot run over the first so many twists."""
        if twists not in self._pilots:
            self._pilots[twists] = Pilot(self, twists)
        return self._pilots[twists]

    @functools.cached_property
    def reach(self) -> Reach:
        """The check of the sample's size."""
        return Reach(self.sample, self.regions, self.quantum)


class Pilot:
    """Short recursions on some twists: the states of the deepest region, and P's reach.

    Together the twists stand for a larger torus, and both are those of that one.
    """

    def __init__(self, task: Task, twists: int) -> None:
        self.reach, self.twists = task.reach, twists
        self._task, self._engine = task, task.twisted(*range(twists))
        sources, self._flow = self.reach.sources, cast(Flow | None, None)
        rows = self.reach.rows + len(sources) * np.c_[:twists]
        recursion = self._engine.recursion(np.tile(sources.T, twists))
        self._entries = recursion.entries(rows, _CHUNK)
        self._terms = np.empty((0, rows.shape[1], sources.shape[1]), np.complex64)
        own = np.repeat(np.sqrt(task.regions.core), task.layout.norbs)
        count = max(1, _PILOT_VECTORS // twists)
        self.survey = self._survey(Survey, np.array([own] * count), MAX_MOMENTS)

    @functools.cached_property
    def typical(self) -> Survey:
        """The survey of the typical spot in that region."""
        task, regions = self._task, self._task.regions
        anchors = probes.drawn(regions.core, np.random.default_rng(0), NUM_SPOTS)[0]
        every, area = np.arange(task.engine.size), regions.core @ regions.cells
        vectors = spots(regions.view, anchors, area, every)
        return self._survey(Spots, vectors, deepest(task.goal, len(task.x)))

    def _survey(self, kind: type[Survey], amplitudes: np.ndarray, most: int) -> Survey:
        task, regions = self._task, self._task.regions
        area, width = regions.core @ regions.cells, np.ptp(regions.view.positions, 0)
        return kind(
            self._engine,
            np.tile(amplitudes, self.twists),
            self.twists * area / regions.thickness,
            rms_speed(task.sample) / task.engine.half_width,
            (regions.spacing, max(self.twists * width.max() / 2, regions.spacing)),
            task.goal.allowed,
            8 * task.fixed_order or most,
            regions.shapes.sizes[0] / area,
            least_order(task.engine),
        )

    def flow(self, axes: np.ndarray, order: int) -> Flow:
        """Return the measure of σxx, for at least this order."""
        if not self._flow or self._flow.order < order:
            self._flow = Flow(self._engine, self._task.regions, axes, order)
        return self._flow

    def leaks(self, *rows: np.ndarray) -> Leaks:
        """Return the leaks of rows of series for P, and for (mu − H) P if given."""
        terms = self.terms(order := rows[0].shape[1])[:order]
        found = [np.tensordot(own.astype(terms.dtype), terms, 1) for own in rows]
        return self.reach(found[0], self.twists, *found[1:])

    def terms(self, order: int) -> np.ndarray:
        """Return at least `order` polynomials, with the entries that `Reach` reads."""
        parts, lanes = [self._terms], self.reach.sources.shape[1]
        while sum(map(len, parts)) < order:
            self._engine.threads.extend(lanes * _CHUNK)
            parts.append(self.reach.joined(next(self._entries)))
        self._terms = np.concatenate(parts) if parts[1:] else self._terms
        return self._terms

    def finish(self) -> None:
        """Look no closer from now on, so that no engine is needed any more."""
        self.survey.finish()
        del self._engine, self._task, self._entries
