"""The derivative of Tr g(H) by a uniform field, which gives Středa's slope and M."""

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebint
from scipy import special

from ..._engine import Chebyshev, dampings
from ..._estimators.equation import Equation
from ..._estimators.exact import Eigenstates, ExactDensity
from ..._estimators.probes import Probes
from ..._estimators.steps import Step, stacked
from ..._support import machine

_STEP_COST = 6  # plain steps, for the four parts that the recursion carries
#: Of the spectrum's width: the root of the rounding of a second difference.
_CLOSE = 1e-6


class FieldSlope(Equation):
    """∂n/∂phi, for the density n = ⟨r| f(H) |r⟩ of the filled states."""

    is_spread = False
    needs_gap, gain, products, few_orbitals = True, 100.0, 5.0, 512

    @functools.cached_property
    def _bonds(self) -> np.ndarray:
        matrix = self.task.sample.hamiltonian
        return np.transpose(
            [(x.data / matrix.data).real for x in self.commutators(matrix)]
        )

    def series(self, key: Any) -> np.ndarray:
        """Return the series of g."""
        return key[0].filling

    def function(self, states: Eigenstates, level: int) -> tuple[Any, Any, Any]:
        """Return g and its first two derivatives at the eigenvalues."""
        f = self.filling(states, level)
        return f, 0 * f, 0 * f

    def keys(self, step: Step, level: int) -> list[Hashable]:
        return [(rung,) for rung in step.rungs]

    def work(self, keys: list[Any]) -> float:
        return _STEP_COST * max(key[0].order for key in keys)

    def sums(
        self, engine: Chebyshev, keys: list[Any], vectors: Probes, modes: Any
    ) -> dict[Any, np.ndarray]:
        from ..._engine.field_derivative import LANES, diagonal_derivatives

        bonds, series = self._bonds, stacked([self.series(key) for key in keys])
        machine.require_memory(
            engine.num_threads * (64.0 * engine.matrix.nnz + 512 * engine.size),
            f"A derivative by the field on {engine.size:,} orbitals",
            "Use a smaller sample, or fewer threads.",
        )
        is_read, batches = modes.any(axis=1), vectors.batches(LANES)

        def job(batch: Probes) -> np.ndarray:
            block = batch.columns(engine.size, LANES, engine.dtype)
            rows, lanes = np.nonzero(block * is_read[:, None])
            start = rows, lanes, block[rows, lanes]
            own = modes[rows] * batch.signs[lanes, None]
            found = diagonal_derivatives(engine, bonds, start, series.shape[1])
            with np.errstate(all="ignore"):  # the recursion reports an overflow
                return np.concatenate([part @ own for part in found])

        engine.threads.extend(len(batches) * series.shape[1])
        moments = sum(engine.threads.map(job, batches))
        return dict(zip(keys, series @ moments, strict=True))

    def exact(self, states: Eigenstates, level: int, rows: np.ndarray) -> ExactDensity:
        """Between two states it is iπ Σ_b g[a, b, c] (X_ab Y_bc − Y_ab X_bc).

        Here g[a, b, c] = (g[a, b] − g[b, c]) / (a − c) is a divided difference.
        """
        g, slope, bend = self.function(states, level)
        gaps = np.subtract.outer(states.energies, states.energies)
        is_close = abs(gaps) < _CLOSE * np.ptp(states.energies)
        gaps[is_close] = np.inf
        first = (
            np.subtract.outer(g, g) / gaps + is_close * np.add.outer(slope, slope) / 2
        )
        second = (slope[:, None] - first) / gaps + is_close * bend[:, None] / 2
        apart, together = (
            (each * states.x) @ states.y - (each * states.y) @ states.x
            for each in (first, second)
        )
        matrix = (apart + apart.conj().T) / gaps + is_close * together
        vectors = states.vectors[rows]
        values = -np.pi * ((vectors @ matrix) * vectors.conj()).sum(axis=1).imag
        return ExactDensity(values, [(states, self.filling(states, level))])


class Magnetization(FieldSlope):
    """−∂Ω/∂phi, where Ω = ⟨r| g(H) |r⟩ and g′ is the Fermi function."""

    is_quantised, needs_gap, is_energy, gain = False, False, True, Equation.gain
    among = staticmethod(dampings.flat_top)  # type: ignore[assignment]

    def ripple(self, step: Step, twists: int) -> float:
        """Landau levels that no rung resolves make M swing by up to about a hopping."""
        if step.is_sharp or abs(step.x) >= 1:
            return super().ripple(step, twists)
        return self.task.pilot(twists).survey.hidden(step.x, step.order)

    def keys(self, step: Step, level: int) -> list[Hashable]:
        return [(rung, self.task.x[level]) for rung in step.rungs]

    def series(self, key: Any) -> np.ndarray:
        """Within a gap, Ω falls by the filled states times the rise of the level.

        That counts from the step's centroid, which a window moves towards the middle.
        """
        step, x = key
        integral, centre = chebint(step.filling, lbnd=-1), step.x
        if step.is_sharp and not (step.t or step.is_trivial):
            centre = integral.sum() - 1
        terms = stacked([integral[:-1], step.filling])
        return self.task.engine.half_width * np.array([-1, x - centre]) @ terms

    def function(self, states: Eigenstates, level: int) -> tuple[Any, Any, Any]:
        mu, t = self.task.energies.flat[level], self.task.temperatures.flat[level]
        f, depth = states.filling(mu, t), mu - states.energies
        if not t:
            return depth * f, -f, 0 * f
        return t * np.logaddexp(0, depth / t), -f, f * special.expit(-depth / t) / t
