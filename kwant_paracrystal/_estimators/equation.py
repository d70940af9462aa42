"""What an observable states, and the step that stands for P in it at each level."""

import functools
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .._engine import Chebyshev
from .._sample import matrix_commutator
from .._support.types import Kernel
from .gaps import FIRST_ORDER, GAIN, MANY, MAX_MOMENTS, QUICK_ORDER, Gap, stated_gap
from .probes import Probes
from .refine import Effort
from .size import Leaks
from .steps import LEAST_BETA, MOST_BETA, Step, beta_for, stacked, thermal_order
from .task import Pilot, Task

_PILOT_TWISTS = 8  # half of them at the points of high symmetry
_COLD = 20  # a gap of this many temperatures holds no thermal states


class Equation:
    """A density from probes, and from eigenstates. `axes` play x and y."""

    #: Whether it is an integer in a gap, whether it has no value elsewhere, and whether
    #: one step can serve a whole gap.
    is_quantised, needs_gap, is_centred = True, False, True
    #: Whether it is an energy, to which states add by their distance from the level.
    is_energy = False
    #: Whether a vector gives its density at all orbitals, and not at its own alone.
    is_spread = True
    #: How much more than the ripple of the step it errs by.
    gain = GAIN
    #: The damping among states.
    among: float | Kernel = LEAST_BETA
    #: The vectors that a trace starts with, for each orbital of a site.
    first_vectors = 16
    #: The orbitals up to which each gets its own vector at once, in the same unit.
    few_orbitals = 64
    #: The dense matrix products that `exact` takes.
    products = 1.0

    def __init__(self, task: Task, axes: np.ndarray) -> None:
        self.task, self.axes = task, axes
        self._confirmed = functools.cache(self._confirm)
        self.gap, self.step = functools.cache(self._gap), functools.cache(self._step)

    def keys(self, step: Step, level: int) -> Sequence[Hashable]:
        """Name what `sums` is to give for the three rungs of a step."""
        return step.rungs

    def work(self, keys: Any) -> float:
        """Return the steps of recursions that `sums` takes for each vector."""
        raise NotImplementedError

    def sums(
        self, engine: Chebyshev, keys: Any, vectors: Probes, modes: Any
    ) -> dict[Any, np.ndarray]:
        """Return for each key the probed density at the orbitals, times `modes`."""
        raise NotImplementedError

    def exact(self, states: Any, level: int, rows: np.ndarray) -> Any:
        """Return an `ExactDensity` at some orbitals, given the `Eigenstates`."""
        raise NotImplementedError

    def leaks(self, pilot: Pilot, steps: list[Step], levels: list[int]) -> Leaks:
        """Return what the ends of the sample may add, for a step at each level."""
        fillings = stacked([step.filling for step in steps])
        if not self.is_energy:
            return pilot.leaks(fillings)
        padded = np.pad(fillings, [(0, 0), (0, 1)])
        moved = stacked([*map(chebyshev.chebmulx, fillings), padded[0]])[:-1]
        weighted = self.task.x[levels, None] * padded - moved
        return pilot.leaks(padded, self.task.engine.half_width * weighted)

    def ripple(self, step: Step, twists: int) -> float:
        """Return the relative error that no lower rung is sure to show."""
        return step.ripple * self.gain / GAIN

    def fault(self, step: Step) -> str:
        """Say why the observable is not defined, if it is not."""
        return ""

    def commutators(self, matrix: Any) -> list[Any]:
        """Return [x, A] and [y, A] for a sparse matrix between the orbitals."""
        where = self.task.layout.orbital_positions, self.task.layout.periods
        return [matrix_commutator(matrix, *where, axis) for axis in self.axes]

    def filling(self, states: Any, level: int) -> np.ndarray:
        """Return the Fermi function of a level, on `Eigenstates`."""
        task = self.task
        return states.filling(task.energies.flat[level], task.temperatures.flat[level])

    def first_order(self, level: int, twists: int) -> int:
        """Return the least order that is worth a try."""
        task, survey = self.task, self.task.pilot().survey
        x, t, ripple = task.x[level], task.t[level], task.goal.allowed / self.gain
        if gap := self.gap(level, twists):
            order = gap.order if self._is_centred else gap.own_order
            return math.ceil(order * beta_for(ripple) / survey.beta)
        if t and thermal_order(t, task.goal.fineness) <= MAX_MOMENTS:
            return thermal_order(t, ripple)
        order = 2 * FIRST_ORDER
        while order < MAX_MOMENTS and survey.is_blurred(x, order):
            order *= 2
        return 2 * FIRST_ORDER if survey.is_blurred(x, order) else order

    def probing(self, level: int, effort: Effort) -> Step:
        """Return the step whose reach decides for that of an effort."""
        task, step = self.task, self.step(level, effort.order, effort.twists)
        moved = task.reach.inwards(task.energies.flat[level]) / task.engine.half_width
        if step.is_trivial and moved and (gap := self.gap(level, effort.twists)):
            beta = task.pilot().survey.beta
            return Step(task.x[level] + moved, 0, gap.own_order, beta)
        return step

    def is_lost(self, level: int, effort: Effort) -> bool:
        """Tell whether the step of an effort cannot even begin to converge."""
        step = self.step(level, effort.order, effort.twists)
        survey = self.task.pilot(effort.twists).survey
        if not self.needs_gap:
            return not step.is_sharp and bool(survey.is_blurred(step.x, step.order))
        gap = self.gap(level, effort.twists)
        if not gap or survey.beta * step.order < LEAST_BETA * gap.order:
            return not step.is_trivial
        return bool(self.task.window) and survey.weight(gap.centre, gap.order) > 1 / 2

    @property
    def _is_centred(self) -> bool:
        return self.needs_gap or (self.is_centred and not self.task.expansion.kernel)

    def _gap(self, level: int, twists: int) -> Gap | None:
        """Return the gap around a level, if its temperature leaves that empty."""
        task, beta = self.task, self.task.pilot().survey.beta
        if task.window is not None:
            return stated_gap(task.engine, task.window, beta)
        gap = self._confirmed(level, 1)
        if gap and task.has_twists and not task.expansion.is_fixed:
            filling = Step(gap.centre, 0, gap.order, beta).filling
            is_small = task.pilot().leaks(filling[None]).around[0] > task.quantum / 10
            gap = self._confirmed(level, max(twists, _PILOT_TWISTS * is_small))
        x, t = task.x[level], task.t[level]
        distance = math.sqrt(max(1 - x**2, 0)) + max(abs(x) - 1, 0)
        return gap if gap and _COLD * t <= distance * beta / gap.own_order else None

    def _confirm(self, level: int, twists: int) -> Gap | None:
        """Return the gap of all twists.

        That of some may lie between two levels, or be too narrow for their few states.
        """
        x = self.task.x[level]
        before = twists > 1 and self._confirmed(level, twists // 2)
        if twists > 1 and not before:
            fewer = self.task.pilot(twists // 2).survey
            if fewer.states(x, QUICK_ORDER) >= MANY:
                return None
        pilot = self.task.pilot(twists)
        survey, wide = pilot.survey, self.needs_gap and pilot.typical.gap(x)
        if wide and not wide.is_outside:  # a plateau runs on past a few bound states
            x = survey.emptiest(wide)
        gap = survey.gap(x, self.needs_gap) or wide or None
        return survey.kept(before, gap) if before and gap else gap

    def _step(self, level: int, order: int, twists: int) -> Step:
        """Return what stands for P. If a gap has not held, the level is in a band."""
        task, kernel = self.task, self.task.expansion.kernel
        x, t, gap = task.x[level], task.t[level], self.gap(level, twists)
        if gap and gap.is_outside and not (kernel or task.window):
            return Step(1.0 if gap.high == 1 else -1.0, 0, 2, "dirichlet", True)
        if gap:
            centre = gap.centre if self._is_centred else x
            needed = gap.order if self._is_centred else gap.own_order
            beta = task.pilot().survey.beta * order / needed
            if kernel:
                return Step(centre, 0 if self._is_centred else t, order, kernel)
            has_held = task.fixed_order or self.needs_gap or order < 4 * needed
            if beta >= LEAST_BETA and has_held:
                return Step(centre, 0, order, min(beta, MOST_BETA), True)
        if t and not kernel and thermal_order(t, task.goal.fineness) <= order:
            return Step(x, t, order, "dirichlet", True)
        return Step(x, t, order, kernel or self.among)
