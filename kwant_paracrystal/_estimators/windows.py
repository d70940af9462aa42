"""Smooth energy windows, and the most that the bulk states in one add to a count.

Energies are angles here, x = cos θ, in which a damped δ function has one shape
everywhere. docs/edge_counts.md derives the bounds.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from .._engine import dampings
from .._support import checks
from .._support.types import Bounds, Kernel

_SHIFTS = np.pi / 2 * np.array([-1, 0, 1])  # of a window, times its order


def energy_window(window: Bounds, *, unbounded: bool = False) -> tuple[float, float]:
    """Return the checked ends of an energy window."""
    if not np.iterable(window) or isinstance(window, str):
        raise TypeError(f"window must be two energies (low, high), not {window!r}.")
    ends = [
        float(end)
        if unbounded and isinstance(end, float) and np.isinf(end)
        else checks.real("window", end)
        for end in window
    ]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError(
            f"window must be two energies (low, high) with low < high, not {window!r}."
        )
    return ends[0], ends[1]


class Scales(NamedTuple):
    """What limits the orbit of a state."""

    speed: float
    """The distance that a fast state travels for each order of the polynomials."""
    depth: float
    """The distance from the place of the measurement to the nearest edge."""


class GapWindow(NamedTuple):
    """A δ function at an angle, damped by the user's kernel or else by `exponent`.

    The default is the square of Kaiser's peak. It is positive, so the states in it
    cannot cancel, and falls to about exp(−exponent) within the angle exponent / order.
    """

    angle: float
    order: int
    exponent: float
    kernel: Kernel | None
    gap: float
    """The width of the gap that holds it; zero if there is none."""

    @property
    def damping(self) -> np.ndarray:
        """The factors gₙ, which are also the window's Fourier transform."""
        if self.kernel is not None:
            return dampings.factors(self.kernel, self.order)
        return _squared_kaiser(self.order, self.exponent)

    @property
    def shifted(self) -> np.ndarray:
        """Three angles within the window's peak, with its own in the middle."""
        return self.angle + _SHIFTS / self.order

    def series(self) -> np.ndarray:
        """Return the series of the `shifted` windows, as densities in the angle."""
        n = np.arange(self.order)
        return np.cos(self.shifted[:, None] * n) * self.damping * (2 - (n == 0)) / np.pi

    def states(self, moments: np.ndarray) -> np.ndarray:
        """Return the density of states in the window.

        It is the mean modulus over the three shifts, as a user's kernel may have zeros.
        """
        return abs(moments[..., : self.order] @ self.series().T).mean(axis=-1)

    def scan(self, moments: np.ndarray, count: int) -> np.ndarray:
        """Return `states` for rows of moments, at `count` equally spaced angles."""
        damped = moments[:, : self.order] * self.damping
        curves = abs(fft.dct(damped, type=3, n=count)) / np.pi
        shift = round(_SHIFTS[-1] / self.order * count / np.pi)
        wide = np.pad(curves, [(0, 0), (shift, shift)], mode="symmetric")
        return (wide[:, : -2 * shift] + curves + wide[:, 2 * shift :]) / 3

    def bulk_response(self, states: np.ndarray, scales: Scales) -> np.ndarray:
        """Return the most that a density of `states` in the window adds to a count.

        Each adds 2π times its orbital moment, which is at most speed × radius / 2. An
        orbit must fit into the sample, and close within the time that the window lasts
        or that the gap allows.
        """
        height = (2 * self.damping.sum() - 1) / (2 * np.pi)
        time = max(height, 1 / self.gap) if self.gap else math.inf
        radius = min(scales.depth, scales.speed * time) if scales.speed else 0
        return np.pi * states * scales.speed * radius


@functools.lru_cache(maxsize=256)
def _squared_kaiser(order: int, exponent: float) -> np.ndarray:
    """Return the autocorrelation of Kaiser's window with β = exponent / 2."""
    root = np.sqrt(1 - np.linspace(-1, 1, order) ** 2)
    spectrum = fft.rfft(special.i0(exponent / 2 * root), 2 * order)
    correlation = fft.irfft(abs(spectrum) ** 2)[:order]
    return correlation / correlation[0]
