"""Polynomials f that stand for the projector P, each suited to a kind of spectrum.

The marker's trace is a sum over pairs of states l, m of (f_l − f_m)³ times their Berry
curvature. So a state that f fills only in part loses 3 f (1 − f) of its share. Each
step therefore comes with a peak u, for which u² ≈ f (1 − f), to find such states.
"""

import functools
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import fft, special

from .._engine import coefficients, dampings
from .._support.types import Kernel

#: Of Kaiser's window in a mobility gap: the sharpest whose side lobes stay below 0.2 %.
MOBILITY_BETA = 5.0


@dataclass(frozen=True)
class Step:
    """The Fermi function at a scaled level `x` and temperature `t`, to some order.

    - "gap": Kaiser's window, which converges exponentially if no states lie within an
      angle beta / order of the level.
    - "thermal": no damping, for a Fermi function that is smooth already.
    - "mobility": Kaiser's window among states. In a trace, the commutators are those of
      f + i√3 u. That adds 3 (f_l − f_m)(u_l − u_m)² to each pair, which gives a
      localised state back exactly what it loses, whatever its filling.
    - "kernel": the user's damping.
    """

    kind: Literal["gap", "thermal", "mobility", "kernel"]
    x: float
    t: float
    order: int
    beta: float = MOBILITY_BETA
    kernel: Kernel = "dirichlet"
    traced: bool = False
    """Whether only a trace is wanted, in which the three P may trade their errors."""

    @property
    def is_resolved(self) -> bool:
        """Whether the tail of the series bounds its error, with no other order."""
        return self.kind in ("gap", "thermal")

    @property
    def halved(self) -> "Step":
        """The same step at half the order."""
        return replace(self, order=max(1, self.order // 2))

    @functools.cached_property
    def filling(self) -> np.ndarray:
        """The series of f."""
        if self.kind in ("gap", "mobility"):
            damping = _kaiser(self.order, self.beta)
        else:
            damping = dampings.factors(self.kernel, self.order)
        return coefficients.step(np.array(self.x), self.order, self.t, damping)

    @functools.cached_property
    def peak(self) -> np.ndarray:
        """The series of u. A smooth Fermi function fills states in part by right."""
        if self.kind == "thermal" or abs(self.x) >= 1:
            return np.zeros(self.order)
        waves = np.cos(np.arange(self.order) * np.arccos(self.x))
        waves[0] /= 2
        sharp = coefficients.step(
            np.array(self.x), self.order, 0, _kaiser(self.order, self.beta)
        )
        peak = waves * peak_damping(self.order, self.beta)
        # Make the integrals of u² and f (1 − f) equal, by Parseval's theorem.
        return peak * np.sqrt(
            max(sharp[0] - _mean_square(sharp), 0) / _mean_square(peak)
        )

    @functools.cached_property
    def _rough(self) -> "Step | None":
        """A step of half the order and the same window, if that serves outside."""
        if self.kind != "gap" or not self.traced:
            return None
        return Step("gap", self.x, 0, self.order // 2, self.beta / 2)

    @property
    def outer(self) -> np.ndarray:
        """The series of P in the two commutators."""
        if self.kind == "mobility" and self.traced:
            return self.filling + 1j * np.sqrt(3) * self.peak
        return (self._rough or self).filling

    @property
    def middle(self) -> np.ndarray:
        """The series of P between them.

        To first order a trace errs by the sum of the three errors. So this one can undo
        those of two rough outer steps, which then count only as their square.
        """
        series = self.filling.copy()
        if self._rough:
            series *= 3
            series[: self._rough.order] -= 2 * self._rough.filling
        return series

    @functools.cached_property
    def ripple(self) -> float:
        """The largest error of each P, outside the window that u watches."""
        count = fft.next_fast_len(4 * self.order)
        angles = np.pi * (np.arange(count) + 0.5) / count
        found = (fft.dct(self.filling, type=3, n=count) + self.filling[0]) / 2
        if self.kind == "thermal":
            exact = special.expit((self.x - np.cos(angles)) / self.t)
            return float(abs(found - exact).max())
        distance = angles - np.arccos(np.clip(self.x, -1, 1))
        beyond = abs(distance) * self.order > self.beta
        largest = float(abs(found - (distance > 0))[beyond].max(initial=0))
        # Both states of a pair may err, and (1 + 2δ)² (1 − 4δ) = 1 − 12 δ².
        return largest + (4 * self._rough.ripple**2 if self._rough else 0)


def beta_for(ripple: float) -> float:
    """Return the beta for which Kaiser's step has this ripple, 0.3 exp(−beta)."""
    return float(np.clip(np.log(0.3 / ripple), MOBILITY_BETA, 30))


def thermal_order(t: float, ripple: float) -> int:
    """Return the order at which the Fermi function's series is within `ripple`.

    Its poles at x ± iπt make the terms fall at least as exp(−π t n).
    """
    return max(16, int(np.ceil(np.log(1 / ripple) / np.arcsinh(np.pi * t))))


def peak_damping(order: int, beta: float) -> np.ndarray:
    """Return the damping of the peak u that goes with Kaiser's step at `beta`.

    Near its centre that step is an error function of variance ∝ beta, and √(f (1 − f))
    is then a Gaussian of π / 2 times that variance.
    """
    return _kaiser(order, np.pi / 2 * beta)


_kaiser = functools.lru_cache(maxsize=64)(dampings.kaiser)


def _mean_square(series: np.ndarray) -> float:
    return float(series[0] ** 2 + (series[1:] ** 2).sum() / 2)
