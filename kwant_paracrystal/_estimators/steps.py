"""Polynomials f that stand for the projector P, each suited to a kind of spectrum."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from .._engine import coefficients, dampings
from .._support.types import Kernel

#: Of Kaiser's window: the sharpest step whose side lobes stay below 0.2 %, and the one
#: whose side lobes are the rounding of double precision.
LEAST_BETA, MOST_BETA = 5.0, 30.0


@dataclass(frozen=True)
class Step:
    """The Fermi function at a scaled level `x` and temperature `t`, to some order.

    The `damping` is a kernel, or the β of Kaiser's window, with which the step is right
    to 0.3 exp(−β) beyond the angle β / order. A step `is_sharp` if no states lie nearer
    than that, or if it is a Fermi function that needs no damping.
    """

    x: float
    t: float
    order: int
    damping: float | Kernel
    is_sharp: bool = False

    @property
    def is_trivial(self) -> bool:
        """Whether it is 0 or 1 on the whole spectrum."""
        return abs(self.x) >= 1 + 40 * self.t

    @functools.cached_property
    def rungs(self) -> tuple["Step", ...]:
        """The step at its order, at a half and at a quarter. A gap keeps its window."""
        scales = self.is_sharp and isinstance(self.damping, float)
        return self, *(
            replace(
                self,
                order=max(1, self.order // part),
                damping=self.damping / part if scales else self.damping,  # type: ignore[operator]
            )
            for part in (2, 4)
        )

    @property
    def ripple(self) -> float:
        """The error that the side lobes of three such steps in a row may leave."""
        is_kaiser = self.is_sharp and isinstance(self.damping, float)
        return 3 * math.exp(-self.damping) if is_kaiser else 0.0  # type: ignore[operator]

    @functools.cached_property
    def filling(self) -> np.ndarray:
        """The series of f."""
        damping = self.damping
        if isinstance(damping, float):
            factors = _kaiser(self.order, damping)
        else:
            factors = dampings.factors(damping, self.order)
        return coefficients.step(np.array(self.x), self.order, self.t, factors)

    @functools.cached_property
    def peak(self) -> np.ndarray:
        """The series of u ≈ √(f (1 − f)), for the states that f fills only in part."""
        if abs(self.x) >= 1 or (self.is_sharp and self.t):
            return np.zeros(self.order)
        beta = self.damping if isinstance(self.damping, float) else LEAST_BETA
        waves = np.cos(np.arange(self.order) * np.arccos(self.x))
        waves[0] /= 2
        peak = waves * peak_damping(self.order, beta)
        sharp = Step(self.x, 0, self.order, beta).filling
        # Make the integrals of u² and f (1 − f) equal, by Parseval's theorem.
        partial = max(sharp[0] - _mean_square(sharp), 0)
        return peak * np.sqrt(partial / _mean_square(peak))


def stacked(series: list[np.ndarray]) -> np.ndarray:
    """Return series of any lengths as the rows of one array."""
    rows = np.zeros((len(series), max(map(len, series))), np.result_type(*series))
    for row, terms in zip(rows, series, strict=True):
        row[: len(terms)] = terms
    return rows


def beta_for(ripple: float) -> float:
    """Return the β for which Kaiser's step has this ripple, 0.3 exp(−β)."""
    return float(np.clip(np.log(0.3 / ripple), LEAST_BETA, MOST_BETA))


def thermal_order(t: float, ripple: float) -> int:
    """Return the order at which the Fermi function's series is within `ripple`.

    Its poles at x ± iπt make the terms fall at least as exp(−π t n).
    """
    return max(16, math.ceil(min(-math.log(ripple) / math.asinh(math.pi * t), 2**62)))


def peak_damping(order: int, beta: float) -> np.ndarray:
    """Return the damping of the peak u that goes with Kaiser's step at `beta`.

    Near its centre that step is an error function of variance ∝ β, and √(f (1 − f))
    is then a Gaussian of π / 2 times that variance.
    """
    return _kaiser(order, np.pi / 2 * beta)


_kaiser = functools.lru_cache(maxsize=64)(dampings.kaiser)


def _mean_square(series: np.ndarray) -> float:
    return float(series[0] ** 2 + (series[1:] ** 2).sum() / 2)
