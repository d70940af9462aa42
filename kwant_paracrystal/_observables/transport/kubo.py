"""The methods of the conductivity, which leave a whole curve behind them."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..._engine import Chebyshev, coefficients, dampings
from ..._estimators.exact import Eigenstates, Exact
from ..._estimators.gaps import FIRST_ORDER, Survey, holds_band
from ..._estimators.moments import blocks_of, velocities
from ..._estimators.options import DEFAULT_MOMENTS
from ..._estimators.probes import Probes
from ..._estimators.refine import Effort, Method, Reading, warn_unmet
from ..._estimators.regions import NUM_ROWS, Shapes
from ..._estimators.size import Reach, twist_error
from ..._estimators.steps import Step, thermal_order
from ..._estimators.task import Equation, Task, judged
from ..._estimators.trace import Trace
from ..._support import machine
from ...kpm.traces import bastin_sums, stock_bastin_sums
from .bastin import EnergyGrid, MomentCurves, StateCurves

#: The default order of `flat_top`. It falls to ½ where Jackson's damping does at 512.
_FLAT_TOP_MOMENTS = 384
_VECTORS = 64  # for each orbital of a site, if nothing else is asked for
_STEP_COST = 24  # plain steps for each order: two recursions, and their transforms
_OCTAVES = 8  # of the broadening that one diagonalisation is evaluated at


class Bastin(Equation):
    """The moments of Tr[w j_α Tₘ v_β Tₙ], summed along their diagonals."""

    is_centred, products = False, 0.0

    def __init__(
        self, task: Task, axes: np.ndarray, spin: Any, accelerate: bool
    ) -> None:
        super().__init__(task)
        self.axes, self.spin, self.is_quantised = axes, spin, spin is None
        self.accelerate = accelerate
        self._blocks = functools.cache(functools.partial(blocks_of, task))
        # The Fermi sea adds nothing between equal currents, or if all moments are real.
        is_real = not any(np.iscomplexobj(m) for m in (task.engine.matrix, spin))
        is_equal = spin is None and np.array_equal(*axes)
        self.has_sea = not is_equal and not (is_real and not len(task.layout.periods))
        self.is_flat = task.expansion.kernel is None and not (is_equal or is_real)

    def with_spin(self, velocity: Any, spin: Any) -> Any:
        """Return the current j_α."""
        return velocity if spin is None else (spin @ velocity + velocity @ spin) / 2

    def keys(self, step: Step, level: int) -> list[int]:
        return [rung.order for rung in step.rungs]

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
        first, second = velocities(self.task, engine, self.axes)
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
        curves = grid.fermi_surface(sums) + (
            grid.fermi_sea(sums) if self.has_sea else 0
        )
        return MomentCurves(grid, curves, np.pi / order * self.is_flat)


@dataclass
class Response:
    """σ(μ) at one effort, and all that it takes to judge it at any level.

    `curves` has the three rungs for each twist, and `repeats` what other phases
    change. `terms` are the entries that `reach` reads, of the polynomials or, if there
    are `spreads`, of the eigenstates.
    """

    curves: list[list[Any]]
    repeats: MomentCurves | None
    effort: Effort
    is_exact: bool
    terms: Any
    spreads: list[StateCurves] | None = None

    def describe(self, equation: Bastin) -> "Response":
        """Keep what is needed of the call, but neither its sample nor its engine."""
        task, engine = equation.task, equation.task.engine
        self.bounds, self.center, self.half_width = (
            engine.bounds,
            engine.center,
            engine.half_width,
        )
        self.survey: Survey = task.survey
        self.reach: Reach = task.reach
        self.shapes: Shapes = task.regions.shapes
        self.scale, self.quantum, self.fineness = (
            task.scale,
            task.quantum,
            task.fineness,
        )
        self.is_quantised = equation.is_quantised
        self.fall: Any = 16 if equation.is_flat and not self.spreads else 4
        self.averages = not task.expansion.is_fixed
        self.chooses = equation.accelerate and bool(len(task.x))
        digits = np.finfo(np.float32 if self.spreads else engine.dtype).eps
        self.rounding = (
            3 * digits * np.sqrt(self.effort.order) + 1e-4 * equation.is_flat
        )
        return self

    def values(self, mu: np.ndarray, kt: np.ndarray) -> np.ndarray:
        """Return σ at flat arrays of chemical potentials and temperatures."""
        if (
            self.chooses and len(self.shapes.sizes) > 1
        ):  # the region is chosen by the errors
            return self.reading(mu, kt).value
        curves = [rungs[:1] for rungs in self.curves[: None if self.averages else 1]]
        return _at(curves, mu, kt, slice(1)).mean(axis=1)[:, 0, 0]

    def reading(self, mu: np.ndarray, kt: np.ndarray) -> Reading:
        """Return σ there, and the parts of its error."""
        order, x = self.effort.order, (mu - self.center) / self.half_width
        t = kt / self.half_width
        is_sharp = np.array(
            [bool(k) and thermal_order(k, self.fineness) <= order for k in t]
        )
        is_warm, x_reach = (
            is_sharp.copy(),
            np.where(self.survey.is_outside(x), self.reach.inwards(x), x),
        )
        is_sharp |= self.survey.least_order(x) <= order
        if self.spreads is None:
            is_blurred, kernel = (
                self.survey.is_blurred(x, order),
                dampings.kaiser(order),
            )
            fillings = [
                coefficients.step(*at, kernel)
                for at in zip(x_reach, [order] * len(x), t, strict=True)
            ]
        else:
            states = self.curves[0][0]
            is_blurred = _is_blurred(states.energies, self.terms[2], mu, states.width)
            depths = x_reach[:, None] * self.half_width + self.center - states.energies
            fillings = (
                1 + np.tanh(depths / (2 * kt[:, None] + 1e-9 * states.width))
            ) / 2
        edges, around = self.reach(self._entries(np.reshape(fillings, (len(x), -1))))
        if self.spreads and len(self.curves) > 1:
            around = around + np.inf
        now = _at(self.curves, mu, kt).reshape(
            len(mu), len(self.curves), 3, -1, NUM_ROWS
        )
        repeats: Any = 0.0 if self.is_exact else None
        if self.repeats:
            repeats = _at([[self.repeats]], mu, kt).reshape(len(mu), -1, NUM_ROWS)
        found = judged(
            *(self.shapes, now, repeats, self.scale * edges, self.scale * around),
            *(is_sharp & ~is_blurred, self.is_quantised & ~is_warm),
            self.averages,
            self.chooses,
            self.fall,
        )
        if not self.spreads:
            leak = around * ~self.survey.is_sampled(x, order, len(self.curves))
            found = found.unsampled(leak, len(self.curves), self.quantum)
        elif self.shapes.is_closed:
            spreads = _at([[each] for each in self.spreads], mu, kt)[:, :, 0, 0]
            found = found._replace(
                twists=np.maximum(found.twists, self.scale * twist_error(spreads))
            )
        size = np.maximum(abs(found.value), self.quantum) * (abs(x) < 1)
        return found._replace(
            order=np.hypot(found.order, self.rounding * size),
            moments=order,
            is_lost=found.is_lost | (is_blurred & ~is_warm),
            source=self,
        ).floored(self.quantum)

    def _entries(self, fillings: np.ndarray) -> np.ndarray:
        if self.spreads is None:
            return np.tensordot(fillings, self.terms[: self.effort.order], 1)
        return np.array(
            [self.terms[0] @ (f[:, None] * self.terms[1]) for f in fillings]
        )


class Kubo(Trace):
    """The probed trace. All levels share it, so its effort never falls."""

    equation: Bastin

    def __init__(self, equation: Bastin) -> None:
        super().__init__(equation, _VECTORS * equation.task.per_site)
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
        orders = [max(1, effort.order // part) for part in (1, 2, 4)]
        self.run([orders], effort)
        count, repeats = effort.vectors, None
        curves = [
            [self.equation.curves(self.total(n, twist, count)) for n in orders]
            for twist in range(effort.twists)
        ]
        if not (is_exact := self.is_exact(count)) and self.repeats_pay(count):
            repeats = self.equation.curves(self.redrawn(orders[:1], count)[0])
        terms = self.task.terms(effort.order)
        self.task.survey.states(0.0, 2 * effort.order)
        found = Response(curves, repeats, effort, is_exact, terms)
        return found.describe(self.equation)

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
        self.equation.products = 3.0 * len(self.task.regions.weights) + 2
        return super().cost(effort, [0])

    def read(self, effort: Effort, levels: list[int]) -> list[Reading]:
        task = self.task
        if not self._least:  # the first twist chooses the orders for all
            self.run(Effort(0), [0])
        self.run(effort, [0])
        effort = Effort(max(effort.order, self._least), task.engine.size, effort.twists)
        top = (effort.order // self._least).bit_length() + 1
        each = [self._found[0, twist] for twist in range(effort.twists)]
        curves = [[octaves[top - k] for k in range(3)] for octaves, _, _ in each]
        spreads = [spreads[top] for _, spreads, _ in each]
        found = Response(curves, None, effort, True, each[0][2], spreads)
        reading = found.describe(self.equation).reading
        return reading(task.energies[levels], task.temperatures[levels]).split()

    def measure(self, states: Eigenstates, level: int) -> Any:
        """Return the curves and the spreads of each octave, and the terms of `Reach`.

        With W = ⟨b|w j|a⟩⟨a|v|b⟩, state a adds 4π Σ_b Im W / (a − b)² if it is filled,
        and 2π² Σ_b Re W δ(a − b) on the Fermi surface.
        """
        task, equation, u = self.task, self.equation, states.vectors
        core = np.repeat(task.regions.core, task.layout.norbs) @ abs(u) ** 2
        unit, order = np.pi * task.engine.half_width, self._least or 2 * FIRST_ORDER
        while (
            not self._least
            and order < 2**40
            and _is_blurred(states.energies, core, task.energies, unit / order).any()
        ):
            order *= 2
        self._least = order if order < 2**40 else 2 * FIRST_ORDER
        widths = 4 * unit / self._least / 2.0 ** np.arange(_OCTAVES)
        spin = None if equation.spin is None else states.between(equation.spin)
        current, velocity = equation.with_spin(-1j * states.x, spin), -1j * states.y
        gaps = np.subtract.outer(states.energies, states.energies)
        # Single precision is enough, in units of the widths and the largest speeds.
        reduced = [(gaps / width).astype(np.float32) for width in widths]
        peaks = np.array([np.exp(-(r**2) / 2) for r in reduced]).swapaxes(0, 1)
        poles = np.array(
            [(np.expm1(-(r**2) / 2) / np.fmax(abs(r), 1e-30)) ** 2 for r in reduced]
        ).swapaxes(0, 1)
        sizes = [abs(each).max() or 1 for each in (current, velocity)]
        rows = np.flatnonzero(self.modes.any(axis=1))
        adjoint, moved, velocity = (
            each.astype(np.complex64)
            for each in (
                u[rows].conj().T,
                u[rows] @ current / sizes[0],
                velocity / sizes[1],
            )
        )
        sea, surface = np.zeros((2, _OCTAVES, self.modes.shape[1], len(u)))
        for k, mode in enumerate(self.modes[rows].T.astype(np.float32)):
            own = np.flatnonzero(mode)
            weighted = (adjoint[:, own] * mode[own]) @ moved[own]
            pairs = (weighted.T + weighted.conj()) * velocity / 2
            sea[:, k] = (poles @ pairs.imag[..., None].copy())[..., 0].T
            surface[:, k] = (peaks @ pairs.real[..., None].copy())[..., 0].T
            task.engine.threads.report(0)
        sea *= 4 * np.pi * np.prod(sizes) / widths[:, None, None] ** 2
        surface *= np.prod(sizes) / np.sqrt(2 * np.pi) / widths[:, None, None]
        squares = -np.sign(gaps) * (abs(states.x) ** 2 + abs(states.y) ** 2)
        metric = np.einsum("aob,ab->oa", poles, squares) / widths[:, None] ** 2
        metric *= np.pi / task.regions.shapes.sizes[0]
        parts = sea, 2 * np.pi**2 * surface, metric[:, None], 0 * metric[:, None]
        return (
            [
                StateCurves(states.energies, *own)
                for own in zip(*parts[:2], widths, strict=True)
            ],
            [
                StateCurves(states.energies, *own)
                for own in zip(*parts[2:], widths, strict=True)
            ],
            (u[task.reach.rows], u.conj().T @ task.reach.sources, core),
        )


def response(
    task: Task, axes: np.ndarray, spin: sparse.csr_matrix | None, accelerate: bool
) -> Response:
    """Return σ along two `axes`, refined at the task's energies if it has any."""

    def methods(task: Task) -> list[Method]:
        equation = Bastin(task, axes, spin, accelerate)
        return [Kubo(equation), ExactKubo(equation, axes)][: 1 + accelerate]

    def finish(chosen: Any, readings: list[Reading]) -> Response:
        if readings:  # the one that took the most work serves all
            found = max(
                (r.source for r in readings), key=lambda s: (bool(s.spreads), s.effort)
            )
        else:
            usual = _FLAT_TOP_MOMENTS if chosen[0].equation.is_flat else DEFAULT_MOMENTS
            order = task.expansion.order(task.engine, usual)
            found = chosen[0].response(Effort(order, chosen[0].base))
        task.survey.finish()
        return found

    found = task.run("conductivity", methods, finish)
    if task.expansion.tolerance is not None:
        readings = found.reading(task.energies, task.temperatures).split()
        warn_unmet(readings, task.energies, task.goal)
    return found


def _at(
    curves: list[list[Any]], mu: np.ndarray, kt: np.ndarray, *rows: Any
) -> np.ndarray:
    """Return curves at each level, as (levels, twists, rungs, rows)."""
    levels = [np.flatnonzero(kt == t) for t in np.unique(kt)]
    found = [
        [[each.at(mu[own], kt[own[0]], *rows) for each in rungs] for rungs in curves]
        for own in levels
    ]
    return np.moveaxis(np.concatenate(found, axis=2), 2, 0)[
        np.argsort(np.concatenate(levels))
    ]


def _is_blurred(
    energies: np.ndarray, core: np.ndarray, mu: np.ndarray, width: float
) -> Any:
    """Tell whether whole bands lie within a width, given each state's weight."""
    distances = np.subtract.outer(mu, energies)
    coarse, fine = (
        np.exp(-((distances / w) ** 2) / 2) @ core for w in (2 * width, width)
    )
    return holds_band(coarse, fine)
