"""From sums of moments to σ(μ): the energy integral of the Kubo-Bastin formula."""

import numpy as np
from scipy import fft, special

from ..._engine import Chebyshev, coefficients
from ...kpm.traces import bastin_factor

#: The default order of `flat_top`. It falls to ½ where Jackson's damping does at 512.
FLAT_TOP_MOMENTS = 384

_NODES_PER_MOMENT = 16


def flat_top(num_moments: int) -> np.ndarray:
    """Return a damping that is 1 for low orders, and falls as an error function.

    Its middle is four standard deviations from either end. A damping that is not flat
    also smooths the denominator of distant levels, 1 / (E − E′)², which shifts a
    plateau in proportion to num_moments⁻².
    """
    u = np.arange(num_moments) / num_moments
    damping = special.ndtr(4 - 8 * u)
    return damping / damping[0]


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
        cosines, across, middle = sums[0].real.copy(), sums[2].real, sums.shape[1] // 2
        cosines[: middle + 1] += across[middle:] + across[middle::-1]
        cosines[0] += sums[0, 0].real
        waves = fft.dct(cosines, type=3, n=self.count)[::-1][self._kept]
        return 2 * waves / (self.half_width * self._sine) ** 2

    def fermi_sea(self, sums: np.ndarray) -> np.ndarray:
        """Return what the imaginary moments give: the Hall response."""
        factor = bastin_factor(1j * sums.imag, self.count).real[self._kept]
        slope = 8 * np.pi * factor / (self.count * self.half_width**2 * self._sine**3)
        return np.cumsum(slope) - slope / 2

    def smoothed(self, curves: np.ndarray, angle: float) -> np.ndarray:
        """Convolve curves with a Gaussian in θ, and make them zero at the ends."""
        if angle:
            size = fft.next_fast_len(curves.shape[-1], real=True)
            orders = np.arange(size) * (self.count / size)
            spectrum = fft.dct(curves, n=size) * np.exp(-((orders * angle) ** 2) / 2)
            curves = fft.idct(spectrum)[:, : curves.shape[-1]]
        return np.pad(curves[:, 1:-1], ((0, 0), (1, 1)))

    def at(self, curves: np.ndarray, mu: np.ndarray, temperature: float) -> np.ndarray:
        """Average each curve over −∂f/∂E. The result has a row for each mu."""
        energies = self.energies
        if temperature <= 1e-6 * (energies[1] - energies[0]):
            return np.transpose([np.interp(mu, energies, curve) for curve in curves])
        means = np.empty((len(mu), len(curves)))
        for k, level in enumerate(mu):
            filled = coefficients.mean_occupation(energies, level, temperature)
            weights = -np.diff(filled, prepend=1, append=0)
            means[k] = np.einsum("ce,e->c", curves, weights)
        return means
