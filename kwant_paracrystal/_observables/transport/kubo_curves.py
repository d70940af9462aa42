"""σ at any chemical potential, and its errors, from the curves of one expansion."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._estimators.reach import Reach
from ..._estimators.trace import TraceStatistics, deviation
from .bastin import EnergyGrid

_NOTABLE_LEAK = 0.01  # e²/h: below it, a response near zero is that of an insulator


class Errors(NamedTuple):
    """σ and the parts of its error, each with an entry for each level."""

    value: np.ndarray
    probes: np.ndarray
    sites: np.ndarray
    truncation: np.ndarray
    edges: np.ndarray
    variation: np.ndarray

    @property
    def noise(self) -> np.ndarray:
        return np.hypot(self.probes, self.sites)

    @property
    def bias(self) -> np.ndarray:
        return np.linalg.norm([self.truncation, self.edges, self.variation], axis=0)

    @property
    def total(self) -> np.ndarray:
        return np.hypot(self.noise, self.bias)


@dataclass(frozen=True)
class KuboCurves:
    """σ on a grid, at the orders M, M/2 and M/4, for the rows of `Trace.contrasts`."""

    grid: EnergyGrid
    curves: list[np.ndarray]
    #: What tells phases apart with the least noise: the Fermi sea, if any, at M/2.
    steady: np.ndarray
    #: Rows whose mean square is the sum of the squared terms between distant orbitals.
    distant: np.ndarray
    #: For each order, the width in θ of the Gaussian that takes out its ringing.
    widths: list[float]
    statistics: TraceStatistics
    reach: Reach
    spin_size: float
    #: Whether the Fermi sea contributes, as it does to a Hall response.
    has_sea: bool
    num_moments: int
    num_vectors: int
    is_exact: bool

    def values(self, mu: np.ndarray, kt: np.ndarray) -> np.ndarray:
        """Return σ at flat arrays of chemical potentials and temperatures."""
        return self._at(self.curves[0][:1], self.widths[0], mu, kt)[:, 0]

    def errors(self, mu: np.ndarray, kt: np.ndarray) -> Errors:
        """Return σ there, and the parts of its error."""
        rows, statistics = (
            self._at(self.curves[0], self.widths[0], mu, kt),
            self.statistics,
        )
        roughness, leak = self.reach(mu, kt)
        distant = self._at(self.distant, self.widths[0], mu, kt)
        exchange = statistics.site_noise(rows) ** 2
        if count := len(self.distant):
            exchange += deviation(distant, count) ** 2
        sites = np.sqrt(exchange * np.fmax(roughness, 1e-300))
        steady = self._at(self.steady, self.widths[1], mu, kt)
        return Errors(
            value=rows[:, 0],
            probes=statistics.probe_noise(rows),
            sites=sites,
            truncation=np.hypot(self._truncation(mu, kt), self._unevenness(mu, kt)),
            edges=self.spin_size * self._size_bias(rows[:, 0], leak),
            variation=statistics.variation(steady),
        )

    def _size_bias(self, value: np.ndarray, leak: np.ndarray) -> np.ndarray:
        """The leak is a bound only while it is small beside a Hall response.

        Otherwise the sample may be too small for its field, and lack a whole plateau.
        """
        rivals = leak > np.maximum(abs(value) / (4 * self.spin_size), _NOTABLE_LEAK)
        return np.maximum(leak, rivals & self.has_sea)

    def _truncation(self, mu: np.ndarray, kt: np.ndarray) -> np.ndarray:
        """Sum the changes to come as a geometric series, at the ratio of the last two.

        The sum is at most twice the last change. That is what a level at the Fermi
        energy adds, whose peak doubles with the order until it is resolved.
        """
        # A change may pass through zero by chance, so a peak's width around counts too.
        width = self._width(mu)
        around = np.concatenate([mu, mu - width, mu + width]), np.tile(kt, 3)
        count = self.statistics.num_noise_rows
        values = [
            self._at(curves[:count], angle, *around).reshape(3, -1, count)
            for curves, angle in zip(self.curves, self.widths, strict=True)
        ]
        changes = -np.diff(values, axis=0)
        noise = np.nan_to_num(self.statistics.probe_noise(changes), posinf=0)
        last, before = np.sqrt(
            np.fmax((changes[..., 0] ** 2 - noise**2).mean(axis=1), 0)
        )
        return last**2 / np.fmax(before - last, np.fmax(last / 2, 1e-300))

    def _unevenness(self, mu: np.ndarray, kt: np.ndarray) -> np.ndarray:
        """Return how much a Hall response varies within the peak of the expansion.

        Where it does, states lie there that the peak blurs, and the orders need not
        converge geometrically. The plateau may be at any of the values that it takes.
        A temperature wider than the peak blurs them by right.
        """
        width, count = self._width(mu), self.statistics.num_noise_rows
        if not self.has_sea:
            return np.zeros(len(mu))
        shifted = (mu + np.array([0, -2, -1, 1, 2])[:, None] * width).ravel()
        values = self._at(
            self.curves[0][:count], self.widths[0], shifted, np.tile(kt, 5)
        )
        centre, *around = values.reshape(5, len(mu), count)
        changes = np.array(around) - centre
        noise = np.nan_to_num(self.statistics.probe_noise(changes), posinf=0)
        excess = np.fmax((changes[..., 0] ** 2 - noise**2).max(axis=0), 0)
        return np.sqrt(excess) * (np.pi * kt < width)

    def _width(self, mu: np.ndarray) -> np.ndarray:
        """Return the width in energy of the expansion's peak."""
        x = np.clip((mu - np.mean(self.grid.bounds)) / self.grid.half_width, -1, 1)
        return np.pi * self.grid.half_width * np.sqrt(1 - x**2) / self.num_moments

    def _at(
        self, curves: np.ndarray, angle: float, mu: np.ndarray, kt: np.ndarray
    ) -> np.ndarray:
        """Return curves at each level, smoothed over at least `angle`."""
        values = np.empty((len(mu), len(curves)))
        for t in np.unique(kt) if len(curves) else ():
            # −∂f/∂E has the variance (πT)² / 3, and smooths by that much already.
            thermal = min(np.pi * t / np.sqrt(3) / self.grid.half_width, angle)
            smooth = self.grid.smoothed(curves, np.sqrt(angle**2 - thermal**2))
            values[kt == t] = self.grid.at(smooth, mu[kt == t], t)
        return values
