"""One call of an observable: its equation, and all that its methods share."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._engine import Chebyshev
from .._sample import Sample, layout_of
from .._support import checks, machine
from .._support.estimate import student
from .._support.types import Kernel
from . import probes
from .gaps import FIRST_ORDER, MAX_MOMENTS, Gap, Survey
from .options import Expansion, rms_speed
from .refine import DEFAULT_TOLERANCE, Goal, Method, Reading, refine, remainder
from .regions import Regions, Shapes
from .size import Reach, Twists, twist_error, within_bounds
from .steps import LEAST_BETA, MOST_BETA, Step, beta_for, thermal_order

#: The share of the aim that is left to a part which falls exponentially.
SHARE = 0.1
#: The vectors times the steps that one level may take by default, or else with a
#: tolerance. A small sample may take as long as one with this many entries.
_BUDGETS, _SMALL_SAMPLE = (2**20, 2**25), 25_000
_SINGLE_TOLERANCE = 1e-3  # thirty times the rounding of the longest expansion
_PILOT_VECTORS = 4  # a gap is empty for any vector, so a few are enough
_PILOT_TWISTS = 8  # half of them at the points of high symmetry
#: The changes still to come at a plateau transition, whose width falls as M^(−1/2ν).
_SLOWEST = 1 / (2 ** (1 / (2 * 2.6)) - 1)
_COLD = 20  # a gap of this many temperatures holds no thermal states


class Equation:
    """What an observable states: a density from probes, and from eigenstates."""

    #: Whether it is an integer in a gap, whether it has no value elsewhere, and whether
    #: one step can serve a whole gap.
    is_quantised, needs_gap, is_centred = True, False, True
    #: How much more than the ripple of the step it errs by.
    gain = 12.0
    #: The damping among states.
    among: float | Kernel = LEAST_BETA
    #: The vectors that a trace starts with, for each orbital of a site.
    first_vectors = 16
    #: The orbitals up to which each gets its own vector at once, in the same unit.
    few_orbitals = 64
    #: The dense matrix products that `exact` takes.
    products = 1.0

    def __init__(self, task: "Task") -> None:
        self.task = task

    def keys(self, step: Step, level: int) -> Sequence[Hashable]:
        """Name what `sums` is to give for the three rungs of a step."""
        return step.rungs

    def work(self, keys: Any) -> float:
        """Return the steps of recursions that `sums` takes for each vector."""
        raise NotImplementedError

    def sums(
        self, engine: Chebyshev, keys: Any, vectors: probes.Probes, modes: Any
    ) -> dict[Any, np.ndarray]:
        """Return for each key the probed density at the orbitals, times `modes`."""
        raise NotImplementedError

    def exact(self, states: Any, level: int, rows: np.ndarray) -> Any:
        """Return an `ExactDensity` at some orbitals, given the `Eigenstates`."""
        raise NotImplementedError

    def reaching(self, step: Step) -> np.ndarray:
        """Return the entries of the projector that `Reach` reads."""
        return self.task.entries(step.filling)

    def ripple(self, step: Step) -> float:
        """Return the relative error that no lower rung is sure to show."""
        return step.ripple

    def fault(self, step: Step) -> str:
        """Say why the observable is not defined, if it is not."""
        return ""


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
        self.scale, self.quantum = quantum, quantum / regions.thickness
        self.goal, self.fineness = goal_for(expansion, sample, self.quantum)
        self.aim = self.goal.aim
        self.step_cost = sample.hamiltonian.nnz + sample.hamiltonian.shape[0]
        self.twists = Twists(sample)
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
            self.engine, self._engines, self._terms = engine, {0: engine}, np.empty(0)
            for name in ("survey", "_crystal_survey", "reach"):
                vars(self).pop(name, None)
            self.x = engine.scaled(self.energies.ravel())
            self.t = self.temperatures.ravel() / engine.half_width
            self.fixed_order = expansion.order(engine) if expansion.fixes_order else 0
            self.step, self.gap = (
                functools.cache(self._step),
                functools.cache(self._gap),
            )
            with engine.running(label, 0, expansion.progress):
                chosen = methods(self)
                return finish(chosen, refine(chosen, len(self.x), self.goal))

        is_exacting = expansion.is_fixed or not self.energies.size
        is_exacting |= self.fineness < _SINGLE_TOLERANCE
        precision = "double" if is_exacting else "single"
        first = expansion.engine(self.sample, precision, not expansion.fixes_order)
        return within_bounds(job, expansion, first)

    def twisted(self, index: int) -> Chebyshev:
        """Return the engine at a twist of the periods."""
        if index not in self._engines:
            matrix = self.twists.matrix(self.twists.turns(index))
            self._engines = {0: self.engine, index: self.engine.alike(matrix)}
        return self._engines[index]

    @functools.cached_property
    def survey(self) -> Survey:
        """The search for gaps, in the deepest region."""
        return self._survey_of(self.engine, _PILOT_VECTORS)

    @functools.cached_property
    def _crystal_survey(self) -> Survey:
        """The same over several twists, as a gap at one may lie between two levels."""
        turns = np.random.default_rng(0).random(
            (_PILOT_TWISTS, len(self.layout.periods))
        )
        turns[: _PILOT_TWISTS // 2] = [
            *map(self.twists.turns, range(_PILOT_TWISTS // 2))
        ]
        matrix = sparse.block_diag([*map(self.twists.matrix, turns)], "csr")
        return self._survey_of(self.engine.alike(matrix), 1)

    def _survey_of(self, engine: Chebyshev, count: int) -> Survey:
        regions, copies = self.regions, engine.size // self.engine.size
        vectors = probes.phases(np.random.default_rng(0), count * engine.size)
        amplitudes = np.repeat(np.sqrt(regions.core / copies), self.layout.norbs)
        area = regions.core @ regions.cells / regions.thickness
        width = np.ptp(regions.view.positions, axis=0).max()
        return Survey(
            engine,
            vectors.reshape(count, -1) * np.tile(amplitudes, copies),
            *(area, rms_speed(self.sample) / engine.half_width),
            (regions.spacing, max(width / 2, regions.spacing)),
            beta_for(SHARE * self.fineness / Equation.gain),
            SHARE * self.fineness,
            8 * self.fixed_order or MAX_MOMENTS,
            growth=regions.shapes.sizes[0] / (regions.core @ regions.cells),
        )

    @functools.cached_property
    def reach(self) -> Reach:
        """The check of the sample's size."""
        return Reach(self.sample, self.engine, self.regions)

    def terms(self, order: int) -> np.ndarray:
        """Return at least `order` polynomials, with the entries that `Reach` reads."""
        if len(self._terms) < order:
            sources, rows = self.reach.sources, self.reach.rows
            self.engine.threads.extend(sources.shape[1] * order)
            history = self.engine.history(sources, order)
            self._terms = np.concatenate([terms[:, rows] for terms in history])
        return self._terms

    def entries(self, series: np.ndarray) -> np.ndarray:
        """Return those entries of a series."""
        return np.tensordot(series, self.terms(len(series))[: len(series)], 1)

    def _gap(self, level: int, equation: Equation) -> Gap | None:
        """Return the gap around a level, if its temperature leaves that empty."""
        x, t = self.x[level], self.t[level]
        if self.window is not None:
            return stated_gap(self.engine, self.window, self.survey.beta)
        gap = self.survey.gap(x, equation.needs_gap)
        if gap and len(self.layout.periods) and not self.expansion.is_fixed:
            step = Step(gap.centre, 0, gap.order, self.survey.beta)
            if self.reach(self.entries(step.filling))[1] > self.quantum / 10:
                gap = self._crystal_survey.gap(x, equation.needs_gap)
        distance = math.sqrt(max(1 - x**2, 0)) + max(abs(x) - 1, 0)
        is_cold = gap and _COLD * t <= distance * self.survey.beta / gap.own_order
        return gap if is_cold else None

    def first_order(self, level: int, equation: Equation) -> int:
        """Return the least order that is worth a try."""
        x, t, ripple = self.x[level], self.t[level], self._ripple(equation)
        if self.fixed_order:
            return self.fixed_order
        if gap := self.gap(level, equation):
            order = gap.order if self._is_centred(equation) else gap.own_order
            return math.ceil(order * beta_for(ripple) / self.survey.beta)
        if t and thermal_order(t, self.fineness) <= MAX_MOMENTS:
            return min(thermal_order(t, ripple), MAX_MOMENTS)
        order = 2 * FIRST_ORDER
        while order < MAX_MOMENTS and self.survey.is_blurred(x, order):
            order *= 2
        return 2 * FIRST_ORDER if self.survey.is_blurred(x, order) else order

    def _ripple(self, equation: Equation) -> float:
        return SHARE * self.fineness / equation.gain

    def _is_centred(self, equation: Equation) -> bool:
        return equation.needs_gap or (equation.is_centred and not self.expansion.kernel)

    def _step(self, level: int, order: int, equation: Equation) -> Step:
        """Return what stands for P. If a gap has not held, the level is in a band."""
        x, t, kernel = self.x[level], self.t[level], self.expansion.kernel
        gap = self.gap(level, equation)
        if gap and gap.is_outside and not (kernel or self.window):
            return Step(1.0 if gap.high == 1 else -1.0, 0, 2, "dirichlet", True)
        if gap:
            is_centred = self._is_centred(equation)
            centre, needed = (
                (gap.centre, gap.order) if is_centred else (x, gap.own_order)
            )
            beta = self.survey.beta * order / needed
            if kernel:
                return Step(centre, 0 if is_centred else t, order, kernel)
            if beta >= LEAST_BETA and (self.fixed_order or order < 4 * needed):
                return Step(centre, 0, order, min(beta, MOST_BETA), True)
        if t and not kernel and thermal_order(t, self.fineness) <= order:
            return Step(x, t, order, "dirichlet", True)
        return Step(x, t, order, kernel or equation.among)

    def is_lost(self, level: int, step: Step, equation: Equation) -> bool:
        """Tell whether a step cannot even begin to converge."""
        if equation.needs_gap:
            gap = self.gap(level, equation)
            if not gap or self.survey.beta * step.order < LEAST_BETA * gap.order:
                return not step.is_trivial
            return self.window is not None and not self.survey.is_open(
                gap.centre, gap.order
            )
        return not step.is_sharp and bool(self.survey.is_blurred(step.x, step.order))

    def size_errors(
        self, levels: list[int], steps: list[Step], equation: Equation
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what the edges may add in each region, and what the periods may."""
        chosen = []
        for level, step in zip(levels, steps, strict=True):
            if step.is_trivial:
                x, gap = self.x[level], self.gap(level, equation)
                order = gap.own_order if gap and self.reach.inwards(x) != x else 2
                x = self.reach.inwards(x) if order > 2 else step.x
                step = Step(x, 0, order, self.survey.beta)
            chosen.append(step)
        self.terms(max(step.order for step in chosen))
        found = {step: equation.reaching(step) for step in dict.fromkeys(chosen)}
        edges, around = self.reach(np.array([found[step] for step in chosen]))
        return self.scale * edges, self.scale * around

    def rounding(self, step: Step, equation: Equation) -> float:
        """Return the relative error that is left in a step that has converged."""
        digits = np.finfo(self.engine.dtype).eps * math.sqrt(step.order)
        return 0.0 if step.is_trivial else equation.ripple(step) + 3 * digits


def goal_for(
    expansion: Expansion, sample: Sample, quantum: float
) -> tuple[Goal, float]:
    """Return the goal, and the aim in quanta by which steps are chosen.

    That is never loose, or no gap would be seen at all.
    """
    aim, matrix = expansion.tolerance or DEFAULT_TOLERANCE * quantum, sample.hamiltonian
    budget = _BUDGETS[insists := expansion.tolerance is not None]
    budget *= max(matrix.nnz + matrix.shape[0], _SMALL_SAMPLE)
    return Goal(aim, quantum, budget, insists), min(
        aim / quantum, 10 * DEFAULT_TOLERANCE
    )


def stated_gap(engine: Chebyshev, window: tuple[float, float], beta: float) -> Gap:
    """Return the gap between two energies, with the order at which a step fills it."""
    ends = engine.scaled(np.clip(window, *engine.bounds))
    angles = np.arccos(ends)
    order = min(MAX_MOMENTS, math.ceil(2 * beta / max(np.ptp(angles), 1e-9)))
    return Gap(ends[0], ends[1], math.cos(angles.mean()), order, order)


def judged(
    shapes: Shapes,
    sums: np.ndarray,
    repeats: Any,
    edges: np.ndarray,
    around: np.ndarray,
    is_sharp: np.ndarray,
    is_quantised: Any,
    averages: bool = True,
    chooses: bool = True,
    fall: float = 4,
) -> Reading:
    """Return the readings at some levels, from the changes among their sums.

    `sums` has the axes (levels, twists, three rungs, regions, rows). `repeats` has what
    other phases change in the rows; it is 0 if there are no probes, and None if not
    known. The mean over the twists is the value if the call `averages`, and else the
    first one is. The region is the best if it `chooses`, and else the widest.
    """
    mean = sums.mean(axis=1) if averages else sums[:, 0]
    values, sharp = mean[..., 0], is_sharp[:, None]
    noise = probed = shapes.noise(mean[:, 0])
    changes = -np.diff(mean, axis=1)
    chance = np.nan_to_num(shapes.noise(changes), posinf=0) * ~sharp[:, None]
    last, before = np.sqrt((changes[..., 0] ** 2 - chance**2).clip(0)).swapaxes(0, 1)
    # Unresolved states cause both a bias and a noise. A doubling resolves one share of
    # both, so the noise over that of the change counts the changes to come.
    to_come = np.fmin(noise / np.fmax(chance[:, 0], 1e-300), _SLOWEST) * ~sharp
    order = remainder(last, before, sharp, fall)
    order = np.maximum(order, np.fmin(last * to_come, _SLOWEST * noise))
    if repeats is not None:
        squares = (repeats + 0 * mean[:, 0]) ** 2 / (sums.shape[1] if averages else 1)
        # A few colours may miss the noisiest, so they give it to a factor of two.
        probed = np.fmin(noise, 2 * np.sqrt(squares.mean(axis=-1)))
    with np.errstate(invalid="ignore"):
        region = np.sqrt(np.fmax(noise**2 - probed**2, 0))
    twists, each = around[:, None] + 0 * edges, np.moveaxis(sums[:, :, 0], 1, -1)
    if sums.shape[1] > 1:
        # A twist gives the probes other phases. The waves show that noise, of which
        # twice the usual size is no sign of a dependence.
        errors = twist_error(each)
        chance = (errors[..., 1:] ** 2).mean(axis=-1) * (probed > 0)
        certain = errors[..., 0] / student(min(sums.shape[1], 4) - 1)
        changed = np.sqrt(np.fmax(errors[..., 0] ** 2 - 4 * chance, certain**2))
        # So few twists may agree by chance, and cannot overrule the leak altogether.
        doubt = (
            np.nan_to_num(twists, posinf=0) / sums.shape[1] ** 2 * (sums.shape[1] <= 4)
        )
        twists = np.clip(changed, doubt, twists)
    each = each[..., 0, :]
    if shapes.is_closed:  # an integer is the same in any sample that no twist changes
        is_integer = sharp & np.reshape(is_quantised, (-1, 1))
        region = np.where(is_integer, np.minimum(region, each.std(axis=-1)), region)

    # A region's own noise is too uncertain to choose by, so scale that of the widest.
    sizes = shapes.sizes[: noise.shape[1]]
    expected = np.nan_to_num(noise[:, :1], posinf=0) ** 2 * sizes[0] / sizes
    best = np.argmin(expected + edges**2 + order**2, axis=1)[:, None] * chooses

    def chosen(part: np.ndarray) -> np.ndarray:
        return np.take_along_axis(part, best, axis=1)

    # What other margins or holes change, beyond two of their own errors.
    squares = noise**2 + chosen(probed) ** 2 + edges**2 + order**2
    excess = (values[:, 0] - chosen(values[:, 0])) ** 2 - 4 * squares
    edges = np.sqrt(edges**2 + excess.max(axis=1, keepdims=True).clip(0))
    parts = (chosen(part)[:, 0] for part in (order, probed, twists, region, edges))
    # Before it resolves a cyclotron orbit, a Hall response grows as the order squared.
    fine, half, quarter = (abs(chosen(values[:, k]))[:, 0] for k in range(3))
    grows = (fine > 2 * half) & (half > 2 * quarter) & (fine > 2 * chosen(noise)[:, 0])
    found = Reading(chosen(values[:, 0])[:, 0], *parts)  # type: ignore[arg-type]
    return found._replace(is_sharp=is_sharp, is_lost=grows & ~is_sharp)
