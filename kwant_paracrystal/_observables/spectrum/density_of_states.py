"""The result of `dos`: a density, its error and its integral, from the moments."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, optimize, special

from ..._engine import Chebyshev, coefficients
from ..._engine.waves import wave_sum
from ..._estimators.refine import remainder
from ..._estimators.steps import stacked
from ..._support import checks
from ..._support.estimate import Estimate, from_parts, student
from ..._support.notebook import summary_table

_FEW_LEVELS = 2048  # beyond this many, a thermal count is interpolated
_FERMI_TAIL = 40  # temperatures, beyond which the Fermi function is flat to rounding


class DensityOfStates:
    """The result of `dos`: call it with energies.

    Attributes
    ----------
    bounds : (float, float)
        An interval that holds the spectrum.
    energies : array
        A grid over that interval which resolves every feature.
    num_moments, num_vectors : int
    """

    def __init__(
        self,
        chebyshev: Chebyshev,
        moments: np.ndarray,
        damping: Callable[[int], np.ndarray],
        is_exact: bool,
        crystal: "DensityOfStates | None" = None,
    ) -> None:
        self._crystal = crystal
        self._center, self._half_width = chebyshev.center, chebyshev.half_width
        self.bounds = chebyshev.bounds
        (self.num_vectors, self.num_moments) = moments.shape
        self.energies = np.linspace(*self.bounds, 2 * self.num_moments)
        self._mean, self._is_exact = moments.mean(axis=0), is_exact
        self._deviations = moments[: 0 if is_exact else None] - self._mean
        self._rungs = stacked(
            [damping(max(1, self.num_moments // k)) for k in (1, 2, 4)]
        )
        self._damping = self._rungs[0]

    def __call__(self, energy: ArrayLike) -> np.ndarray:
        """Return the states per site and unit energy, in the shape of `energy`."""
        density = self._density(self._scaled(energy), self._mean * self._damping)
        return (np.maximum(density, 0) if self._is_positive else density)[()]

    def estimate(self, energy: ArrayLike) -> Estimate:
        """Return the density with its noise, and the bias that the broadening causes.

        The noise is the scatter among the vectors. The bias sums the changes from a
        quarter and a half of the moments, and what twists of a small torus change. So
        it is large where single levels show, which an infinite sample does not have.
        """
        x, changes = self._scaled(energy), []
        for step in -np.diff(self._rungs, axis=0):
            # A change swings about zero with the energy, so take its envelope.
            parts = [self._density(x, k * self._mean * step) for k in (1, 1j)]
            squares = np.hypot(*parts) ** 2 - 2 * self._variance(x, step)
            changes.append(np.sqrt(np.fmax(squares, 0)))
        noise = np.sqrt(self._variance(x, self._damping))
        noise = noise * student(max(1, self.num_vectors - 1))
        bias = remainder(changes[0], changes[1], False)
        if self._crystal:
            value, error = self._crystal.estimate(energy)
            bias = np.hypot(self(energy) - value, error)
        return from_parts(self(energy), noise, bias, self.num_moments, x.shape)

    def integrated(self, energy: ArrayLike, temperature: float = 0) -> np.ndarray:
        """Return the states per site below `energy`, or filled at a temperature."""
        t = checks.real("temperature", temperature, minimum=0) / self._half_width
        x = self._scaled(energy)
        if not t:
            return self._below(x)[()]
        if x.size <= _FEW_LEVELS:
            return self._filled(x, t)[()]
        from scipy.interpolate import CubicSpline

        nodes, filled = self._thermal_table(t)
        return CubicSpline(nodes, filled)(np.clip(x, nodes[0], nodes[-1]))

    def fermi_energy(self, filling: ArrayLike, temperature: float = 0) -> np.ndarray:
        """Return the energy at which `integrated` is `filling` states per site.

        In a gap `integrated` is flat, so a little noise moves the result to either
        side of the gap.
        """
        fillings, total = checks.reals("filling", filling, minimum=0), self._mean[0]
        if (fillings > total * (1 + 1e-6)).any():
            raise ValueError(
                f"filling must be at most {total:.6g}, the number of orbitals per "
                f"site, not {fillings.max():g}."
            )
        reach = self._half_width + _FERMI_TAIL * checks.real("temperature", temperature)

        def solve(target: float) -> float:
            def excess(x: float) -> np.ndarray:
                return self.integrated(self._center + reach * x, temperature) - target

            if excess(-1) >= 0 or excess(1) <= 0:
                return self.bounds[bool(target > total / 2)]
            return self._center + reach * optimize.brentq(excess, -1, 1)

        return np.reshape([solve(f) for f in fillings.flat], fillings.shape)[()]

    def __repr__(self) -> str:
        low, high = self.bounds
        return f"<DOS from {low:.4g} to {high:.4g}, with {self.num_moments} moments>"

    def _repr_html_(self) -> str:
        width = self._half_width * np.sqrt(2 * max(0, 1 - self._damping[1]))
        kind = "one for each orbital (exact)" if self._is_exact else "random"
        rows = {
            "energies": "{:.4g} to {:.4g}".format(*self.bounds),
            "states per site": f"{self._mean[0]:.6g}",
            "moments": f"{self.num_moments:,}",
            "broadening": f"up to {width:.2g}" if width else "",
            "vectors": f"{self.num_vectors:,}, {kind}",
            "methods": "(energy), estimate, integrated, fermi_energy",
        }
        return summary_table("Density of states", rows)

    @functools.cached_property
    def _is_positive(self) -> bool:
        """Whether the kernel's peak is positive, so that less than zero is rounding."""
        peak = fft.dct(self._damping, type=3, n=8 * self.num_moments)
        return bool(peak.min() > -1e-12 * peak.max())

    def _scaled(self, energy: ArrayLike) -> np.ndarray:
        return (checks.reals("energy", energy) - self._center) / self._half_width

    def _density(self, x: np.ndarray, damped: np.ndarray) -> np.ndarray:
        """Return (μ₀ + 2 Σ μₙ cos nθ) / (π a sin θ), where x = cos θ."""
        inside = abs(x) < 1
        angles = np.arccos(np.where(inside, x, 0))
        waves = 2 * wave_sum(damped, angles) - damped[0].real
        return inside * waves / (np.pi * self._half_width * np.sin(angles))

    def _variance(self, x: np.ndarray, damping: np.ndarray) -> np.ndarray:
        """Return the variance of the mean over the vectors."""
        if self._is_exact or self.num_vectors == 1:
            return np.full(x.shape, 0 if self._is_exact else np.inf)
        count, series = self.num_vectors, self._deviations * damping
        if x.size * self.num_moments > 2**20:
            squares = sum(self._density(x, row) ** 2 for row in series)
        else:
            peaks = coefficients.delta(x, self.num_moments, np.ones(1))
            each = np.einsum("...n,rn->...r", peaks, series) / self._half_width
            squares = (each**2).sum(axis=-1)
        return np.asarray(squares) / (count * (count - 1))

    def _below(self, x: np.ndarray) -> np.ndarray:
        """Return the integral of the density, μ₀ (1 − θ/π) − (2/π) Σ μₙ sin nθ / n."""
        angles, damped = np.arccos(np.clip(x, -1, 1)), self._mean * self._damping
        waves = wave_sum(2j * damped / np.maximum(np.arange(len(damped)), 1), angles)
        return damped[0] * (1 - angles / np.pi) + (abs(x) < 1) * waves / np.pi

    def _filled(self, x: np.ndarray, t: float) -> np.ndarray:
        series = (
            coefficients.step(x, self.num_moments, t, self._damping) for x in x.flat
        )
        return np.reshape([(row * self._mean).sum() for row in series], x.shape)

    def _thermal_table(self, t: float) -> tuple[np.ndarray, np.ndarray]:
        """Return levels so close that a spline is good to about 10⁻⁸, and `_filled`."""
        reach = 1 + _FERMI_TAIL * t
        if (count := int(2 * reach * 16 / t)) <= _FEW_LEVELS:
            nodes = np.linspace(-reach, reach, count)
            return nodes, self._filled(nodes, t)
        # Convolve the count with −∂f/∂E, whose Fourier transform is πtk / sinh(πtk).
        count = fft.next_fast_len(int(128 * reach * max(self.num_moments, 256)), True)
        nodes, step = np.linspace(-reach, reach, count, retstep=True)
        z = np.pi**2 * t / (count * step) * np.arange(count)
        spectrum = fft.dct(self._below(nodes)) * np.exp(-z) / special.exprel(-2 * z)
        return nodes, fft.idct(spectrum)
