"""The marker's mean over a region, from single sites that are drawn at random."""

import numpy as np

from ...._estimators import region
from ...._estimators.region import Region
from ...._estimators.steps import Step
from ...._sample import Layout
from .marker_density import MARKER, MarkerDensity

_FIRST_SITES = 16
_ADVANTAGE = 4  # in noise at equal work: probing gains that much from twice the spacing


class SiteSampling:
    """The better way to a trace where P reaches far, as in a weak field.

    No affordable colouring then keeps the probes of a vector apart. But the marker is
    smooth on the scale of that reach, so a few sites stand for all. They are drawn by
    their weights in the region.
    """

    def __init__(
        self, density: MarkerDensity, layout: Layout, rng: np.random.Generator
    ) -> None:
        self._density, self._layout, self._seed = density, layout, rng.integers(2**63)
        self._markers: dict[Step, np.ndarray] = {}

    def estimate(
        self, step: Step, among: Region, goal: float, probing_noise: float, most: int
    ) -> tuple[float, float] | None:
        """Return the mean per area and its noise, from up to `most` vectors.

        Return None if probing, whose first vectors left `probing_noise`, does better.
        """
        count = _FIRST_SITES
        value, noise = self._mean(step, among, count)
        if noise > max(2 * goal, probing_noise / _ADVANTAGE):
            return None
        while noise > goal and 2 * count * self._layout.norbs.mean() <= most:
            count, before = 2 * count, noise
            value, noise = self._mean(step, among, count)
            if noise >= before:  # what is left is the marker's variation in space
                break
        return value, noise

    def _mean(self, step: Step, among: Region, count: int) -> tuple[float, float]:
        shares = among.weights / among.weights.sum()
        drawn = np.random.default_rng(self._seed).choice(len(shares), count, p=shares)
        sites = among.sites[drawn]
        known = self._markers.setdefault(step, np.full(len(self._layout.norbs), np.nan))
        if len(new := np.unique(sites[np.isnan(known[sites])])):
            known[new] = self._evaluate(step, new)
        # The mean marker is summed over all sites, and the rest over those drawn.
        mean = known[sites].mean()
        rest = (known[sites] - mean) / (count * shares[drawn])
        sums = mean * among.modes.sum(axis=1) + among.modes[:, drawn] @ rest
        return float(sums[0]), float(region.noise(sums))

    def _evaluate(self, step: Step, sites: np.ndarray) -> np.ndarray:
        orbitals = self._layout.orbitals(sites)
        parts = self._density.sample(
            [step],
            lambda index: (orbitals[index : index + 1], np.ones(1)),
            range(len(orbitals)),
            lambda batch: np.eye(len(batch)),
            lambda _, density: density[MARKER].sum(axis=0, dtype=float),
        )
        return self._layout.sum_orbitals(
            np.hstack([part[step] for part in parts]), sites
        )
