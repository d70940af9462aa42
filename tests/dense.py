"""Plain NumPy twins of the Chebyshev methods, by dense diagonalisation."""

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special


def jackson(count):
    """The kernel as the autocorrelation of a sine window, not by its formula."""
    window = np.sin(np.pi * np.arange(1, count + 1) / (count + 1))
    return np.correlate(window, window, "full")[count - 1 :] / (window @ window)


class Dense:
    """The eigenstates of a Sample."""

    def __init__(self, sample):
        self.energies, self.states = np.linalg.eigh(sample.hamiltonian.toarray())
        self.site = np.repeat(np.arange(len(sample.norbs)), sample.norbs)
        self.x, self.y = sample.positions[self.site, :2].T

    def function(self, values):
        return (self.states * values) @ self.states.conj().T

    def filling(self, energy, temperature=0):
        if temperature:
            return special.expit((energy - self.energies) / temperature)
        return (self.energies < energy).astype(float)

    def damped_filling(self, energy, count, bounds, damping=None):
        """The damped step, by default Jackson's, with Kwant's rescaling."""
        center, half_width = np.mean(bounds), np.ptp(bounds) / 1.95
        angle, n = np.arccos((energy - center) / half_width), np.arange(1, count)
        series = np.r_[1 - angle / np.pi, -2 * np.sin(n * angle) / (n * np.pi)]
        scaled = (self.energies - center) / half_width
        return chebyshev.chebval(
            scaled, series * (jackson(count) if damping is None else damping)
        )

    def marker(self, filling):
        """4π Im ⟨r| P (x − x_r) P (y − y_r) P |r⟩ at every site."""
        p = self.function(filling)
        x_p, y_p = ((c[:, None] - c) * p for c in (self.x, self.y))
        values = 4 * np.pi * np.einsum("ir,ir->r", x_p.conj(), p @ y_p).imag
        return np.bincount(self.site, values)
