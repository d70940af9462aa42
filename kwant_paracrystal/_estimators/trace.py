"""The trace of a local operator per unit area of a region, with its error."""

import numpy as np

from .._sample import Layout
from .._support import checks
from . import probes
from .region import Region
from .region import bulk_weights as bulk_weights

_DEFAULT_VECTORS = 64  # for each orbital of a site
_MIN_REPEATS = 8  # fewer would measure the noise too roughly


class Trace:
    """Probe vectors v for which Σ ⟨v|K|v⟩ estimates the trace of K over a region.

    Each vector holds the orbitals of one colour, far apart, with random phases. Some
    colours are drawn twice, and the differences measure the noise; with few vectors,
    the scatter among colours does. With no more orbitals than vectors, each has its
    own and the trace is exact.
    """

    def __init__(
        self,
        layout: Layout,
        region: Region,
        num_vectors: int | None,
        rng: checks.Seed,
    ) -> None:
        if num_vectors is None:
            num_vectors = _DEFAULT_VECTORS * min(4, round(layout.norbs.mean()))
        num_vectors = checks.integer("num_vectors", num_vectors)
        generator = checks.generator(rng)
        sites, weights = region.sites, np.zeros(len(layout.norbs))
        weights[sites] = region.weights
        self._size, self._rows = layout.offsets[-1], layout.orbitals(sites)
        self._exact = len(self._rows) <= num_vectors
        few = self._exact or num_vectors < 4 * _MIN_REPEATS
        self._repeats = 0 if few else num_vectors // 4
        self._colours = probes.colour(layout, self._rows, num_vectors - self._repeats)
        self._num_colours = self._colours.max() + 1
        self._amplitudes = np.sqrt(np.repeat(weights[sites], layout.norbs[sites]))
        self._phases = [probes.phases(generator, len(self._rows)) for _ in range(2)]

        norbs = layout.norbs[sites]
        shares = np.repeat(region.weights * region.cells / norbs, norbs)
        self._areas = np.bincount(self._colours, shares)
        self.area = self._areas.sum()
        self._roughness = _roughness(layout, weights)

    def __len__(self) -> int:
        return int(self._num_colours + self._repeats)

    def vectors(self, batch: slice) -> np.ndarray:
        """Return some of the vectors, as columns."""
        block = np.zeros((self._size, batch.stop - batch.start), complex)
        for column, index in enumerate(range(batch.start, batch.stop)):
            draw, colour = divmod(index, self._num_colours)
            own = self._colours == colour
            entries = self._amplitudes[own] * self._phases[draw][own]
            block[self._rows[own], column] = entries
        return block

    def whole_vector(self) -> np.ndarray:
        """Return one vector that holds every colour."""
        vector = np.zeros(self._size, complex)
        vector[self._rows] = self._amplitudes * self._phases[0]
        return vector

    def per_area(self, values: np.ndarray) -> np.ndarray:
        """Return the trace per area, from ⟨v|K|v⟩ for the first vectors (last axis)."""
        sums = self._by_colour(values)
        return sums.sum(axis=-1) / self._areas[: sums.shape[-1]].sum()

    def error(self, values: np.ndarray) -> np.ndarray:
        """Return the standard error of `per_area`, from the values of all vectors.

        Besides the phases' noise, the values of single sites scatter about their
        areas. That cancels between neighbours, except where the weights change.
        """
        sums, count = self._by_colour(values), self._num_colours
        if count == 1:
            return np.full(values.shape[:-1], np.inf)
        residuals = sums - self.per_area(values)[..., None] * self._areas
        scatter = (residuals**2).sum(axis=-1) * count / (count - 1)
        if self._exact:
            noise = 0.0
        elif not self._repeats:
            noise = scatter
        else:
            differences = values[..., count:] - values[..., : self._repeats]
            noise = (differences**2).mean(axis=-1) / 2 * (count - self._repeats / 2)
        return np.sqrt(noise + self._roughness * scatter) / self.area

    def _by_colour(self, values: np.ndarray) -> np.ndarray:
        sums, again = np.split(values.copy(), [self._num_colours], axis=-1)
        sums[..., : again.shape[-1]] += again
        sums[..., : again.shape[-1]] /= 2
        return sums


def _roughness(layout: Layout, weights: np.ndarray) -> float:
    """Return about 1 for scattered sites, and little for a large, smooth region."""
    first, second = layout.bonds.T
    steps = ((weights[first] - weights[second]) ** 2).sum()
    level = (weights[first] ** 2 + weights[second] ** 2).sum()
    return min(1.0, 2 * steps / level) if level else 1.0
