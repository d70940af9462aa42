"""The methods of the conductivity, which leave a whole curve behind them."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..._engine import Chebyshev, dampings
from ..._estimators.equation import Equation
from ..._estimators.exact import Eigenstates, Exact, is_crossed
from ..._estimators.gaps import FIRST_ORDER, MANY, holds_band
from ..._estimators.moments import blocks_of
from ..._estimators.options import DEFAULT_MOMENTS
from ..._estimators.parts import Judge, Sight
from ..._estimators.probes import Probes
from ..._estimators.refine import Effort, Method, Reading, warn_unmet
from ..._estimators.regions import NUM_ROWS
from ..._estimators.steps import Step, stacked, thermal_order
from ..._estimators.task import Task
from ..._estimators.trace import Trace
from ..._support import machine
from ...kpm.traces import bastin_sums, stock_bastin_sums
from .bastin import EnergyGrid, MomentCurves, Spectrum, state_curves

#: The default order of `flat_top`. It falls to ½ where Jackson's damping does at 512.
_FLAT_TOP_MOMENTS = 384
_VECTORS = 48  # for each orbital of a site, or twice that for a part of the sample
_STEP_COST = 24  # plain steps for each order: two recursions, and their transforms
_SMALL_TORUS = 5000  # entries, up to which a curve gets a second twist unasked
_OCTAVES = 8  # of the broadening that one diagonalisation is evaluated at


class Bastin(Equation):
    """The moments of Tr[w j_α Tₘ v_β Tₙ], summed along their diagonals."""

    is_centred = False

    def __init__(
        self, task: Task, axes: np.ndarray, spin: Any, accelerate: bool
    ) -> None:
        super().__init__(task, axes)
        self.spin, self.is_quantised = spin, spin is None
        self.accelerate, self.products = accelerate, 3 * len(task.regions.weights) + 2
        self._blocks = functools.cache(functools.partial(blocks_of, task))
        # The Fermi sea adds nothing between equal currents, or if all moments are real.
        is_real = not any(np.iscomplexobj(m) for m in (task.engine.matrix, spin))
        is_equal = spin is None and np.array_equal(*axes)
        self.has_sea = not is_equal and not (is_real and not task.has_twists)
        self.is_flat = task.expansion.kernel is None and not (is_equal or is_real)

    def with_spin(self, velocity: Any, spin: Any) -> Any:
        """Return the current j_α."""
        return velocity if spin is None else (spin @ velocity + velocity @ spin) / 2

    def work(self, keys: list[int]) -> float:
        return _STEP_COST * max(keys)

    def sums(
        self, engine: Chebyshev, keys: list[int], vectors: Probes, modes: Any
    ) -> dict[int, np.ndarray]:
        orders, count = sorted(keys, reverse=True), len(vectors.indices)
        machine.require_memory(
            2.0**15 * orders[0],
            f"The conductivity with {orders[0]:,} moments",
            "Use fewer moments.",
        )
        kernel = self.task.expansion.kernel or "jackson"
        kernel = dampings.flat_top if self.is_flat else kernel
        kernels = [dampings.factors(kernel, order) for order in orders]
        first, second = (-1j * each for each in self.commutators(engine.matrix))
        first = self.with_spin(first, self.spin)

        def columns() -> Any:
            return (column for _, column in vectors.each(engine.size))

        if vectors.is_single:  # each vector gives the term of its own orbital
            operators, blocks, shares = [first, second], None, modes[vectors.orbitals]
        else:  # the weights stand between the recursions, so the order is reversed
            weights, blocks = self._blocks(modes.shape[1] // NUM_ROWS)
            operators, shares = [second, weights @ first], np.ones((count, 1))
        totals, done = [0.0] * len(orders), 0
        signs = vectors.signs
        for parts in bastin_sums(engine, operators, columns(), signs, kernels, blocks):
            own = shares[done : (done := done + len(parts[0])), :, None, None]
            totals = [
                t + (own * p).sum(axis=0) for t, p in zip(totals, parts, strict=True)
            ]
        if not self.accelerate:
            stock = zip(
                *stock_bastin_sums(engine, operators, columns(), kernels), strict=True
            )
            for total, parts in zip(totals, stock, strict=True):
                total[0] = np.tensordot(signs * shares[:, 0], parts, 1)  # type: ignore[index]
        found = totals if vectors.is_single else map(np.conj, totals)
        return dict(zip(orders, found, strict=True))  # type: ignore[arg-type]

    def curves(self, sums: np.ndarray) -> MomentCurves:
        """Return σ(μ) for the diagonal sums of one order."""
        order = (sums.shape[-1] + 1) // 2
        grid = EnergyGrid(self.task.engine, order)
        curves = grid.fermi_surface(sums)
        curves += grid.fermi_sea(sums) if self.has_sea else 0
        return MomentCurves(grid, curves, np.pi / order * self.is_flat)


class Response:
    """σ(μ) at one effort, and all that it takes to judge it at any level.

    `curves` has the three rungs for each twist, and `repeats` what other phases change.
    If they come from eigenstates, there are `spectra`. Neither the sample nor its
    engine is kept.
    """

    def __init__(
        self,
        equation: Bastin,
        effort: Effort,
        curves: list[list[Any]],
        repeats: Any,
        spectra: Sequence[Spectrum],
    ) -> None:
        task, engine = equation.task, equation.task.engine
        self.effort, self.curves, self.repeats = effort, curves, repeats
        self.spectra, self.goal, self.bounds = spectra, task.goal, engine.bounds
        self.center, self.half_width = engine.center, engine.half_width
        self.pilot = task.pilot(1 if spectra else effort.twists)
        self.is_quantised, self.is_exact = equation.is_quantised, repeats == 0
        self.judge = Judge(
            task.regions.shapes,
            task.quantum,
            averages=not task.expansion.is_fixed,
            chooses=equation.accelerate and bool(len(task.x)),
            fall=16 if equation.is_flat and not spectra else 4,
        )
        # Its window is as wide as that of a step of half the order.
        has_flow = equation.is_quantised and equation.has_sea and not spectra
        self.flow = has_flow and self.pilot.flow(equation.axes, effort.order // 2 + 2)
        digits = np.finfo(np.float32 if spectra else engine.dtype).eps
        self.rounding = 3 * digits * np.sqrt(effort.order) + 1e-4 * equation.is_flat

    def values(self, mu: np.ndarray, kt: np.ndarray) -> np.ndarray:
        """Return σ at flat arrays of chemical potentials and temperatures."""
        if self.judge.chooses and len(self.judge.shapes.sizes) > 1:
            return self.reading(mu, kt).value
        curves = self.curves[: None if self.judge.averages else 1]
        return _at([own[:1] for own in curves], mu, kt, slice(1)).mean(axis=1)[:, 0, 0]

    def reading(self, mu: np.ndarray, kt: np.ndarray) -> Reading:
        """Return σ there, and the parts of its error."""
        order, goal, survey = self.effort.order, self.goal, self.pilot.survey
        x, t = (mu - self.center) / self.half_width, kt / self.half_width
        inner = mu + self.pilot.reach.inwards(mu) * survey.is_outside(x)
        if self.spectra:
            width, reach = self.curves[0][0].width, self.pilot.reach
            is_blurred = _is_blurred(self.spectra, mu, width)
            warmth = 2 * kt + 1e-9 * width
            each = [spectrum.entries(inner, warmth) for spectrum in self.spectra]
            leaks = reach(reach.joined(np.stack(each, axis=1)), len(each))
            is_sampled = _is_crossed(self.spectra, mu)
        else:
            levels = zip((inner - self.center) / self.half_width, t, strict=True)
            steps = (Step(*level, order, "kaiser") for level in levels)
            leaks = self.pilot.leaks(stacked([step.filling for step in steps]))
            is_blurred = survey.is_blurred(x, order)
            is_sampled = survey.states(x, order) >= MANY
        is_warm = np.array(
            [k and thermal_order(k, goal.fineness) <= order for k in t], bool
        )
        is_gap = (survey.least_order(x) <= order) & ~is_blurred & ~is_sampled
        flow, is_metal = self.flow(x, order // 2) if self.flow else (0, False)
        sight = Sight(
            *(leaks, is_warm | is_gap, is_sampled, self.is_quantised & ~is_warm),
            *(flow * goal.quantum * ~is_warm, is_metal & ~is_warm & ~is_gap),
        )
        shape, repeats = (len(mu), len(self.curves), 3, -1, NUM_ROWS), self.repeats
        if repeats:
            repeats = _at([[repeats]], mu, kt).reshape(len(mu), -1, NUM_ROWS)
        found = self.judge(_at(self.curves, mu, kt).reshape(shape), repeats, sight)
        size = np.maximum(abs(found.value), goal.quantum) * (abs(x) < 1)
        return found._replace(
            order=np.hypot(found.order, self.rounding * size),
            moments=order,
            is_lost=found.is_lost | (is_blurred & ~is_warm),
            source=self,
        ).floored(goal.quantum)


class Kubo(Trace):
    """The probed trace. All levels share it, so its effort never falls."""

    equation: Bastin

    def __init__(self, equation: Bastin) -> None:
        count = _VECTORS * (2 - equation.task.regions.shapes.is_closed)
        super().__init__(equation, count * equation.task.per_site)
        self._is_fixed |= not len(self.task.x)
        self._done = Effort(0)

    def fit(self, level: int, effort: Effort | None) -> Effort | None:
        found: Any = super().fit(level, effort)
        if not self.task.fixed_order:
            found = found._replace(order=max(1 << (found.order - 1).bit_length(), 128))
        return found

    def cost(self, effort: Effort, levels: list[int]) -> float:
        return super().cost(Effort(*map(max, effort, self._done)), levels[:1])

    def read(self, effort: Effort, levels: list[int]) -> list[Reading]:
        found, task = self.response(effort), self.task
        return found.reading(task.energies[levels], task.temperatures[levels]).split()

    def response(self, effort: Effort) -> Response:
        """Return the curves for at least this effort."""
        self._done = effort = Effort(*map(max, effort, self._done))
        (orders,) = self._keys(effort, [])
        self.run([orders], effort)
        count, curve = effort.vectors, self.equation.curves
        curves = [
            [curve(self.total(n, twist, count)) for n in orders]
            for twist in range(effort.twists)
        ]
        repeats: Any = 0.0 if self.is_exact(count) else None
        if repeats is None and self.repeats_pay(count):
            repeats = curve(self.redrawn(orders[:1], count)[0])
        pilot = self.task.pilot(effort.twists)
        pilot.terms(effort.order)
        pilot.survey.states(0.0, 2 * effort.order)
        return Response(self.equation, effort, curves, repeats, [])

    def _keys(self, effort: Effort, levels: list[int]) -> list[Any]:
        return [[max(1, effort.order // part) for part in (1, 2, 4)]]


class ExactKubo(Exact):
    """The same from eigenstates, whose levels get the width π a / order."""

    equation: Bastin
    _least = 0  # the first order that blurs no band at any of the energies

    def fit(self, level: int, effort: Effort | None) -> Effort | None:
        found, order = super().fit(level, effort), effort.order if effort else 0
        return found and found._replace(order=min(order, self._least << _OCTAVES - 3))

    def cost(self, effort: Effort, levels: list[int]) -> float:
        return super().cost(effort, [0])

    def read(self, effort: Effort, levels: list[int]) -> list[Reading]:
        task = self.task
        if not self._least:  # the first twist chooses the orders for all
            self.run(Effort(0), [0])
        self.run(effort, [0])
        octaves, spectra = zip(
            *(self._found[0, k] for k in range(effort.twists)), strict=True
        )
        top = (max(effort.order, self._least) // self._least).bit_length() + 1
        mu, kt = task.energies[levels], task.temperatures[levels]

        def reading(top: int) -> Reading:
            own = Effort(self._least << top - 2, task.engine.size, effort.twists)
            curves = [[each[top - k] for k in range(3)] for each in octaves]
            return Response(self.equation, own, curves, 0.0, spectra).reading(mu, kt)

        # A gap of the whole crystal needs levels so narrow that none reaches into it.
        found = reading(top)
        gaps = mu[(found.twists < task.quantum) & ~_is_crossed(spectra, mu)]
        states = [_states(spectra, gaps, own.width) for own in octaves[0][top:-1]]
        finer = sum(bool((own > 1).any()) for own in states)
        if finer and task.regions.shapes.is_closed:
            found = reading(top + finer)
        return found.split()

    def measure(self, states: Eigenstates, level: int) -> Any:
        """Return the curves of each octave, and the spectrum."""
        task, equation, u = self.task, self.equation, states.vectors
        core = np.repeat(task.regions.core, task.layout.norbs) @ abs(u) ** 2
        ends = u[task.reach.rows], u.conj().T @ task.reach.sources
        spectrum = Spectrum(
            states.energies, core, *(a.astype(np.complex64) for a in ends)
        )
        unit, orders = np.pi * task.engine.half_width, FIRST_ORDER << np.arange(1, 34)
        if not self._least:
            blurs = [
                _is_blurred([spectrum], task.energies, unit / n).any() for n in orders
            ]
            self._least = int(orders[np.argmin(blurs)])
        spin = None if equation.spin is None else states.between(equation.spin)
        operators = equation.with_spin(-1j * states.x, spin), -1j * states.y
        widths = 4 * unit / self._least / 2.0 ** np.arange(_OCTAVES)
        modes, report = task.regions.modes, task.engine.threads.report
        return state_curves(states, operators, modes, widths, report), spectrum


def responses(
    task: Task, axes: np.ndarray, spin: sparse.csr_matrix | None, accelerate: bool
) -> list[Response]:
    """Return σ along two `axes`: the one of the most work, then that for each energy.

    The first serves every energy but those at which another is clearly better.
    """

    def methods(task: Task) -> list[Method]:
        equation = Bastin(task, axes, spin, accelerate)
        return [Kubo(equation), ExactKubo(equation)][: 1 + accelerate]

    def finish(chosen: Any, readings: list[Reading]) -> list[Response]:
        if readings:
            sources = [reading.source for reading in readings]
            found = [max(sources, key=lambda s: (bool(s.spectra), s.effort))]
            common = found[0].reading(task.energies, task.temperatures).split()
            for k, own in enumerate(readings):
                if not common[k].error > max(1.5 * own.error, task.goal.aim):
                    readings[k] = common[k]
            found += [reading.source for reading in readings]
        else:
            usual = _FLAT_TOP_MOMENTS if chosen[0].equation.is_flat else DEFAULT_MOMENTS
            order = task.expansion.order(chosen[0].task.engine, usual)
            twists = 1 + (task.has_twists and task.step_cost <= _SMALL_TORUS)
            found = [chosen[0].response(Effort(order, chosen[0].base, twists))]
        for pilot in {own.pilot for own in found}:
            pilot.finish()
        warn_unmet(readings, task.energies, task.goal)
        return found

    return task.run("conductivity", methods, finish)


def _states(spectra: Sequence[Spectrum], mu: np.ndarray, width: float) -> Any:
    return sum(own.states(mu, width) for own in spectra)


def _is_blurred(spectra: Sequence[Spectrum], mu: np.ndarray, width: float) -> Any:
    """Tell at each level whether whole bands lie within a width."""
    coarse, fine = (_states(spectra, mu, k * width) for k in (2, 1))
    return holds_band(coarse, fine, sum(own.core.sum() for own in spectra))


def _is_crossed(spectra: Sequence[Spectrum], mu: np.ndarray) -> np.ndarray:
    return is_crossed(np.array([own.energies.searchsorted(mu) for own in spectra]))


def _at(
    curves: list[list[Any]], mu: np.ndarray, kt: np.ndarray, *rows: Any
) -> np.ndarray:
    """Return curves at each level, as (levels, twists, rungs, rows)."""
    levels = [np.flatnonzero(kt == t) for t in np.unique(kt)]
    found = [
        [[each.at(mu[own], kt[own[0]], *rows) for each in rungs] for rungs in curves]
        for own in levels
    ]
    back = np.argsort(np.concatenate(levels))
    return np.moveaxis(np.concatenate(found, axis=2), 2, 0)[back]
