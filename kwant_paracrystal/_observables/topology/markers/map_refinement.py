"""Raising the vectors and the moments of a map, until its bulk is accurate."""

import numpy as np

from ...._estimators.expansion import DEFAULT_MOMENTS
from ...._estimators.refinement import MAX_VECTORS, SMALL_SAMPLE
from ...._estimators.region import Region
from ...._estimators.steps import Step
from ...._sample import Layout
from . import convergence
from .convergence import TYPICAL_SPREAD, StepChooser
from .marker_density import MarkerDensity
from .marker_map import MarkerMap

_FIRST_VECTORS, MAP_VECTORS = 64, 324  # for each orbital of a site
_MOST_SITES = 0.9  # the share of the bulk at which a tolerance must hold


class MapRefinement:
    """Chooses the vectors by trials of a few, then raises the moments where needed.

    Unless it `insists`, the work outside the gaps stays within that of a fixed
    expansion with the usual moments and vectors.
    """

    def __init__(
        self,
        density: MarkerDensity,
        layout: Layout,
        bulk: Region,
        chooser: StepChooser,
        rng: np.random.Generator,
        insists: bool,
    ) -> None:
        self._density, self._layout, self._bulk = density, layout, bulk
        self._chooser, self._rng, self._insists = chooser, rng, insists
        self._per_site = round(layout.norbs.mean())

    def typical(self, errors: np.ndarray) -> np.ndarray:
        """Return the error per area that most sites of the bulk stay within."""
        own = errors[..., self._bulk.sites]
        return np.quantile(own, _MOST_SITES, axis=-1) / self._bulk.cells.mean()

    def __call__(
        self, x: np.ndarray, t: np.ndarray, num_vectors: int | None
    ) -> tuple[np.ndarray, ...]:
        """Return the value, the noise, the bias and the order at each level."""
        chooser, bulk, size = self._chooser, self._bulk, len(self._layout.norbs)
        pending = dict(enumerate(map(chooser.first, x, t)))
        result, orders = np.zeros((3, len(x), size)), np.zeros(len(x), int)
        extent = np.ptp(self._layout.positions, axis=0).max() / np.sqrt(
            bulk.cells.mean()
        )
        budget = 2.0 * MAP_VECTORS * self._per_site * DEFAULT_MOMENTS * (1 + 2 * len(x))
        budget *= max(1, SMALL_SAMPLE / self._density.chebyshev.size)
        probed = self._map(num_vectors or _FIRST_VECTORS)
        while pending:
            if num_vectors is None:
                probed = self._enough_vectors(probed, list(pending.values()))
            budget -= probed.work(_needed(pending, among_states=True))
            probed.densities(_needed(pending))
            wanted = {}
            for (k, step), noise in zip(
                pending.items(), probed.noises(list(pending.values())), strict=True
            ):
                (density,), bias = probed.densities([step]), probed.bias(step, extent)
                result[:, k], orders[k] = (density[0], noise, bias), step.order
                error = self.typical(np.hypot(noise, bias))
                if error > chooser.tolerance and 2 * self.typical(bias) > error:
                    mean = density[:, bulk.sites] @ bulk.weights / bulk.size
                    if better := chooser.better(step, x[k], mean):
                        wanted[k] = better
            if (
                not self._insists
                and probed.work(_needed(wanted, among_states=True)) > budget
            ):
                wanted = {k: step for k, step in wanted.items() if step.is_resolved}
            pending = wanted
        return (*result, orders)

    def _map(self, count: int) -> MarkerMap:
        return MarkerMap(self._density, self._layout, count * self._per_site, self._rng)

    def _enough_vectors(self, probed: MarkerMap, steps: list[Step]) -> MarkerMap:
        """Return a map whose noise is within the tolerance, as far as allowed."""
        goal = self._chooser.tolerance / np.sqrt(2)
        most = (
            MAX_VECTORS
            if self._insists or all(s.is_resolved for s in steps)
            else MAP_VECTORS
        )
        while (count := probed.count // self._per_site) < most and not probed.is_exact:
            if (noise := self.typical(np.array(probed.noises(steps))).max()) <= goal:
                break
            # The noise falls exponentially with the distance between probes, from about
            # the marker's own size at none.
            growth = np.log(goal / TYPICAL_SPREAD) / np.log(
                min(noise, 1) / TYPICAL_SPREAD
            )
            wanted = count * np.clip(growth**self._layout.dimension, 1.25, 4)
            if 2 * wanted >= len(self._layout.norbs):  # the exact map costs little more
                wanted = self._density.chebyshev.size
            probed = self._map(min(most, 8 * int(np.ceil(wanted / 8))))
        return probed


def _needed(steps: dict[int, Step], among_states: bool = False) -> list[Step]:
    return [
        needed
        for step in steps.values()
        if not (among_states and step.is_resolved)
        for needed in convergence.needed(step)
    ]
