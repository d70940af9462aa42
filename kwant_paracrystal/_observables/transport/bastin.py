"""The Kubo-Bastin formula as curves σ(μ): from sums of moments, or from eigenstates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

from ..._engine import Chebyshev, coefficients
from ..._estimators.exact import Eigenstates
from ...kpm.traces import bastin_factor

_NODES_PER_MOMENT = 16


class EnergyGrid:
    """Ascending energies E = center + half_width · cos θ, at equal steps of θ."""

    def __init__(self, chebyshev: Chebyshev, num_moments: int) -> None:
        self.bounds, self.half_width = chebyshev.bounds, chebyshev.half_width
        self.count = fft.next_fast_len(_NODES_PER_MOMENT * max(num_moments, 64))
        theta = np.pi * (np.arange(self.count)[::-1] + 0.5) / self.count
        # The weight sin⁻⁴θ diverges at the ends, where there are no states.
        self._kept = abs(np.cos(theta)) < (1 + chebyshev.scaled(self.bounds[1])) / 2
        self._sine = np.sin(theta[self._kept])
        self.energies = chebyshev.center + self.half_width * np.cos(theta[self._kept])

    def fermi_surface(self, sums: np.ndarray) -> np.ndarray:
        """Return what the real moments give to σ at each energy, from diagonal sums.

        Its integrand is a total derivative, which leaves the Kubo-Greenwood formula.
        """
        cosines = sums[:, 0].real.copy()
        across = sums[:, 2].real
        middle = sums.shape[2] // 2
        cosines[:, : middle + 1] += across[:, middle:] + across[:, middle::-1]
        cosines[:, 0] += sums[:, 0, 0].real
        waves = fft.dct(cosines, type=3, n=self.count)[:, ::-1][:, self._kept]
        return 2 * waves / (self.half_width * self._sine) ** 2

    def fermi_sea(self, sums: np.ndarray) -> np.ndarray:
        """Return what the imaginary moments give: the Hall response."""
        factor = bastin_factor(1j * sums.imag, self.count).real[:, self._kept]
        slope = 8 * np.pi * factor / (self.count * self.half_width**2 * self._sine**3)
        return np.cumsum(slope, axis=1) - slope / 2


class MomentCurves(NamedTuple):
    """Rows of σ on a grid, to be smoothed over at least an `angle` in θ."""

    grid: EnergyGrid
    curves: np.ndarray
    angle: float

    def at(self, mu: np.ndarray, t: float, rows: Any = slice(None)) -> np.ndarray:
        """Average each curve over −∂f/∂E. The result has a row for each mu."""
        grid, curves, energies = self.grid, self.curves[rows], self.grid.energies
        if angle := _beyond(self.angle * grid.half_width, t) / grid.half_width:
            size = fft.next_fast_len(curves.shape[-1], real=True)
            orders = np.arange(size) * (grid.count / size)
            spectrum = fft.dct(curves, n=size) * np.exp(-((orders * angle) ** 2) / 2)
            curves = fft.idct(spectrum)[:, : curves.shape[-1]]
        curves = np.pad(curves[:, 1:-1], ((0, 0), (1, 1)))  # no states lie beyond
        if t <= 1e-6 * (energies[1] - energies[0]):
            return np.transpose([np.interp(mu, energies, curve) for curve in curves])
        means = np.empty((len(mu), len(curves)))
        for k, level in enumerate(mu):
            filled = coefficients.mean_occupation(energies, level, t)
            means[k] = np.einsum(
                "ce,e->c", curves, -np.diff(filled, prepend=1, append=0)
            )
        return means


class StateCurves(NamedTuple):
    """σ = Σ_a sea_a f(a) − surface_a f′(a), for levels with a Gaussian `width`."""

    energies: np.ndarray
    sea: np.ndarray
    surface: np.ndarray
    width: float

    def at(self, mu: np.ndarray, t: float, rows: Any = slice(None)) -> np.ndarray:
        """Return a row for each mu."""
        width, found = _beyond(self.width, t), []
        offsets, weights = np.polynomial.hermite_e.hermegauss(9)
        for part in np.array_split(mu, 1 + len(mu) * len(self.energies) // 2**18):
            depth = part[:, None] - self.energies
            if 3 * t < width:  # the Gaussian is the wider, and has all the variance
                f = special.ndtr(depth / self.width)
                peak = gaussian(depth, self.width)
            else:
                each = special.expit((depth[..., None] + width * offsets) / t)
                f, peak = (
                    np.array([each, each * (1 - each) / t]) @ weights / weights.sum()
                )
            found.append(f @ self.sea[rows].T + peak @ self.surface[rows].T)
        return np.concatenate(found)


def state_curves(
    states: Eigenstates,
    operators: tuple[np.ndarray, np.ndarray],
    modes: np.ndarray,
    widths: np.ndarray,
    report: Callable[[int], None],
) -> list[StateCurves]:
    """Return the curves of each width, given j and v between the states.

    With W = ⟨b|w j|a⟩⟨a|v|b⟩, state a adds 4π Σ_b Im W / (a − b)² if it is filled, and
    2π² Σ_b Re W δ(a − b) on the Fermi surface. Each of the `modes` is one w.
    """
    # Single precision is enough, in units of the widths and the largest speeds.
    gaps = np.subtract.outer(states.energies, states.energies)
    squares = (gaps[:, None] / widths[:, None]).astype(np.float32) ** 2
    peaks, poles = np.exp(-squares / 2), np.expm1(-squares / 2) ** 2 / (squares + 1e-30)
    sizes = [abs(each).max() or 1 for each in operators]
    current, velocity = (
        (each / size).astype(np.complex64)
        for each, size in zip(operators, sizes, strict=True)
    )
    rows = np.flatnonzero(modes.any(axis=1))
    u = states.vectors[rows].astype(np.complex64)
    moved = u @ current
    (sea, surface) = np.zeros((2, len(widths), modes.shape[1], len(gaps)))
    for k, mode in enumerate(modes[rows].T.astype(np.float32)):
        own = np.flatnonzero(mode)
        weighted = (u[own].conj().T * mode[own]) @ moved[own]
        pairs = (weighted.T + weighted.conj()) * velocity / 2
        sea[:, k] = (poles @ pairs.imag[..., None].copy())[..., 0].T
        surface[:, k] = (peaks @ pairs.real[..., None].copy())[..., 0].T
        report(0)
    sea *= 4 * np.pi * np.prod(sizes) / widths[:, None, None] ** 2
    surface *= np.pi * np.sqrt(2 * np.pi) * np.prod(sizes) / widths[:, None, None]
    return [
        StateCurves(states.energies, *own)
        for own in zip(sea, surface, widths, strict=True)
    ]


class Spectrum(NamedTuple):
    """Eigenvalues with their weights in the deepest region, and what `Reach` reads."""

    energies: np.ndarray
    core: np.ndarray
    rows: np.ndarray
    sources: np.ndarray

    def states(self, mu: np.ndarray, width: float) -> np.ndarray:
        """Return the states under a Gaussian of height 1, at each level."""
        peaks = gaussian(mu[:, None] - self.energies, width)
        return np.sqrt(2 * np.pi) * width * peaks @ self.core

    def entries(self, mu: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """Return those of P at each level, for a step of its width."""
        depths, widths = mu[:, None] - self.energies, widths[:, None]
        f = special.ndtr(depths.clip(-9 * widths, 9 * widths) / widths)
        pairs = self.rows.T[:, :, None] * self.sources[:, None]
        return np.tensordot(f.astype(pairs.dtype), pairs, 1)


def gaussian(distance: np.ndarray, width: float) -> np.ndarray:
    """Return the normal density."""
    reduced = np.minimum(abs(distance), 30 * width) / width
    return np.exp(-(reduced**2) / 2) / (np.sqrt(2 * np.pi) * width)


def _beyond(width: float, t: float) -> float:
    """Return what is left of a width, as −∂f/∂E has the variance (πT)² / 3 already."""
    return float(np.sqrt(width**2 - min(np.pi * t / np.sqrt(3), width) ** 2))
