"""Coefficients cₙ of series Σ cₙ Tₙ(x) on −1 ≤ x ≤ 1.

The kernel polynomial method is reviewed in Rev. Mod. Phys. 78, 275 (2006).
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, special

from .dampings import jackson

_MAX_NODES = 2**22


def step(
    x: np.ndarray,
    num_moments: int,
    temperature: float = 0,
    damping: np.ndarray | None = None,
) -> np.ndarray:
    """Return the series of the Fermi function, a row for each level `x`.

    The damping is Jackson's by default.
    """
    x = np.asarray(x, float)
    if temperature:
        series = _fermi(x, num_moments, temperature)
    else:
        series = _sharp_step(x, num_moments)
    return series * (jackson(num_moments) if damping is None else damping)


def _sharp_step(x: np.ndarray, num_moments: int) -> np.ndarray:
    angle = np.arccos(-np.clip(x, -1, 1))[..., None]
    n = np.arange(1, num_moments)
    rest = 2 * (-1.0) ** n * np.sin(n * angle) / n * (abs(x) < 1)[..., None]
    return np.concatenate([angle, rest], axis=-1) / np.pi


def _fermi(x: np.ndarray, num_moments: int, temperature: float) -> np.ndarray:
    series = np.empty((*x.shape, num_moments))
    for index, level in np.ndenumerate(x):
        if temperature * num_moments > 0.05:
            count = fft.next_fast_len(num_moments + int(10 / temperature) + 32)
            values = special.expit((level - _nodes(count)) / temperature)
            series[index] = _transform(values)[:num_moments]
        else:  # too sharp to sample: average sharp steps instead
            offsets, weights = thermal_quadrature(1.0)
            levels = level + temperature * offsets
            series[index] = weights @ _sharp_step(levels, num_moments)
    return series


def thermal_quadrature(spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Return points (E − μ) / T, at most `spacing` apart, and their weights −∂f."""
    offsets = np.linspace(-24, 24, 2 * int(np.ceil(24 / min(spacing, 0.5))) + 1)
    weights = np.cosh(offsets / 2) ** -2
    return offsets, weights / weights.sum()


def mean_occupation(edges: np.ndarray, level: float, temperature: float) -> np.ndarray:
    """Return the mean of the Fermi function between each two ascending `edges`."""
    widths = np.diff(edges)
    if temperature > 1e4 * widths.max():  # the differences below would be rounding
        return special.expit((level - edges[:-1] - widths / 2) / temperature)
    distance = np.minimum(abs(edges - level) / temperature, 700)
    tails = temperature * np.log1p(np.exp(-distance))
    return np.clip((level - edges[:-1]) / widths, 0, 1) - np.diff(tails) / widths


def delta(
    x: np.ndarray, num_moments: int, damping: np.ndarray | None = None
) -> np.ndarray:
    """Return the damped series of a δ function at each `x`; zero outside (−1, 1)."""
    inside = abs(np.asarray(x, float))[..., None] < 1
    angle = np.arccos(np.where(inside, np.asarray(x)[..., None], 0))
    series = np.cos(angle * np.arange(num_moments))
    series *= jackson(num_moments) if damping is None else damping
    series[..., 1:] *= 2
    return series * inside / (np.pi * np.sin(angle))


def smooth(
    function: Callable[[np.ndarray], np.ndarray], tolerance: float = 1e-12
) -> np.ndarray:
    """Return the undamped series of a smooth function, cut where it has converged.

    `tolerance` is relative to the largest coefficient.
    """
    count = 2**14  # enough nodes not to step over a narrow peak
    while count <= _MAX_NODES:
        values = function(_nodes(count))
        series = _transform(values)
        floor = max(tolerance * abs(series).max(), 1e-16 * abs(values).max())
        length = np.flatnonzero(abs(series) > floor).max(initial=0) + 1
        if length < count // 2:
            return series[:length]
        count *= 4
    raise ValueError(
        f"The expansion needs over {_MAX_NODES // 2:,} moments. Use a wider energy "
        f"window."
    )


def propagator(time: float, tolerance: float = 1e-14) -> np.ndarray:
    """Return the series of exp(−i·time·x), to within `tolerance`."""
    n = np.arange(int(abs(time) + 14 * abs(time) ** (1 / 3)) + 24)
    series = 2 * np.array([1, -1j, -1, 1j])[n % 4] * special.jv(n, time)
    series[0] /= 2
    tail = np.cumsum(abs(series[::-1]))[::-1]
    return series[: max(1, np.count_nonzero(tail > tolerance))]


def _nodes(count: int) -> np.ndarray:
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


def _transform(values: np.ndarray) -> np.ndarray:
    """Return the series of the polynomial that has `values` at the nodes."""
    series = fft.dct(values, type=2) / len(values)
    series[0] /= 2
    return series
