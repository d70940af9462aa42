"""The marker's mean per area over regions, for any steps and ever more vectors."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...._estimators import probes
from ...._estimators.ends import edge_layer, far_layer, spread_along_periods
from ...._estimators.refinement import MAX_VECTORS
from ...._estimators.region import Region
from ...._estimators.steps import Step
from ...._sample import Layout
from .marker_density import SPREAD_X, SPREAD_Y, MarkerDensity, Probe

#: The vectors of a fixed expansion, for each orbital of a site up to four.
FIXED_VECTORS = 64


class Mean(NamedTuple):
    """What the vectors give for one step, over one region."""

    modes: np.ndarray
    """The rows of the marker's density, times `Region.modes`: (4, modes)."""
    leak: float
    """The weight of the commutators that reaches the sample's ends, per area."""


class MarkerTrace:
    """Probes the marker over `regions`, of which the first holds the others.

    The vectors cover the whole sample and are read at the regions' orbitals, so one run
    serves every region. If there are vectors enough, each orbital of the regions gets
    its own instead, and the trace is exact.

    One vector more starts on the sample's edges, and one on a single site if there are
    periods. What arrives in the region, or half a period away, bounds the part of the
    marker that feels the sample's finite size.
    """

    def __init__(
        self,
        density: MarkerDensity,
        layout: Layout,
        view: Layout,
        regions: list[Region],
        num_vectors: int | None,
        rng: np.random.Generator,
        tolerance: float,
    ) -> None:
        self._density, self.regions, sites = density, regions, regions[0].sites
        self._view = view
        self._orbitals, norbs = layout.orbitals(sites), layout.norbs[sites]
        self._columns = density.column[self._orbitals]
        self._starts = np.cumsum([0, *(len(region.modes) for region in regions)])
        modes = np.zeros((self._starts[-1], len(sites)))
        for region, start in zip(regions, self._starts, strict=False):
            modes[
                start : start + len(region.modes), sites.searchsorted(region.sites)
            ] = region.modes
        self._modes = np.repeat(modes, norbs, axis=1).T

        self._sources: list[Probe] = []
        self._far: list[tuple[np.ndarray, np.ndarray]] = []
        if len(edge := layout.orbitals(np.flatnonzero(edge_layer(view)))):
            self._sources.append((edge, probes.phases(rng, len(edge))))
            self._far.append((self._columns, self._modes))
        if len(view.periods):
            self._add_wrap(layout, view, regions[-1], rng)

        #: Whether the one region is the whole of a sample with no edge.
        self.is_closed = (
            len(sites) == len(layout.norbs)
            and not view.has_edges
            and not np.ptp(regions[0].weights)
        )
        self.per_site = min(4, round(layout.norbs.mean()))
        self.is_exact = len(self._orbitals) <= (
            num_vectors or FIXED_VECTORS * self.per_site
        )
        self.base = self.most = len(self._orbitals)
        if not self.is_exact:
            # Even uncoloured, eight vectors leave a noise of about 1 / √(orbitals).
            is_rough = tolerance**2 * len(self._orbitals) > 1
            first = density.first_vectors * self.per_site // (1 + is_rough)
            count = num_vectors or max(first, density.lanes)
            self.base = count - len(self._sources) * (count >= density.lanes)
            self.most = num_vectors or min(
                MAX_VECTORS * self.per_site, 2 * layout.offsets[-1]
            )
            self._probes = probes.NestedProbes(
                layout, np.arange(layout.offsets[-1]), self.base, rng
            )
        # For each step, the sums over the first `base`, 2 `base`, … vectors.
        self._sums: dict[Step, dict[int, np.ndarray]] = defaultdict(dict)

    def _add_wrap(
        self, layout: Layout, view: Layout, region: Region, rng: np.random.Generator
    ) -> None:
        own = int(region.weights.argmax())
        source = layout.orbitals(region.sites[own : own + 1])
        far = layout.orbitals(np.flatnonzero(far_layer(view, region.sites[own])))
        weights = np.broadcast_to(1 / region.cells.mean(), (len(far), self._starts[-1]))
        self._sources.append((source, probes.phases(rng, len(source))))
        self._far.append((self._density.column[far], weights))

    def work(self, requests: Iterable[tuple[Step, int]]) -> float:
        """Return the steps of recursions that `run` would still have to take."""
        return sum(
            self._density.work(steps, len(self._indices(count)))
            for count, steps in self._missing(requests).items()
        )

    def run(self, requests: Iterable[tuple[Step, int]]) -> None:
        """Bring each step to its number of vectors, a power of two times `base`."""
        for count, steps in sorted(self._missing(requests).items()):
            if not self.is_exact:
                self._probes.colours(count)
            sums = {step: self._sums[step].get(count // 2, 0) for step in steps}
            for part in self._density.sample(
                steps, self._probe, self._indices(count), self._combination, self._read
            ):
                sums = {step: sums[step] + part[step] for step in steps}
            for step in steps:
                self._sums[step][count] = np.asarray(sums[step])

    def means(self, step: Step, count: int) -> list[Mean]:
        """Return what the first `count` vectors give over each region."""
        parts = np.split(self._sums[step][count], self._starts[1:-1], axis=1)
        # In a gap P decays over v / d, and the rms speed of a square lattice, which is
        # typical, is a third of a spacing for each order.
        length = step.order / (3 * step.beta) * (step.kind == "gap")
        paths = spread_along_periods(self._view, length)
        return [
            Mean(part[:-1] * self.base / count, paths * part[-1, 0]) for part in parts
        ]

    def _missing(self, requests: Iterable[tuple[Step, int]]) -> dict[int, list[Step]]:
        missing: dict[int, dict[Step, None]] = defaultdict(dict)
        for step, count in requests:
            while count >= self.base and count not in self._sums[step]:
                missing[count][step] = None
                count //= 2
        return {count: list(steps) for count, steps in missing.items()}

    def _indices(self, count: int) -> range:
        """Return the vectors that complete `count`. The sources are negative."""
        return range(count // 2 if count > self.base else -len(self._sources), count)

    def _probe(self, index: int) -> Probe:
        if index < 0:
            return self._sources[index]
        if self.is_exact:
            return self._orbitals[index : index + 1], np.ones(1)
        return self._probes.vector(index)

    def _combination(self, batch: range) -> np.ndarray:
        """Keep the sources apart, and the probes too if each has one orbital."""
        if self.is_exact:
            return np.eye(len(batch))
        kinds = np.minimum(batch, 0)
        return kinds[:, None] == np.unique(kinds)

    def _read(self, batch: range, density: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(density) + 1, self._starts[-1]))
        for index, one in zip(batch, np.moveaxis(density, 2, 0), strict=False):
            if index < 0:
                columns, weights = self._far[index]
                sums[-1] += (
                    (one[SPREAD_X, columns] + one[SPREAD_Y, columns]) / 2 @ weights
                )
            elif self.is_exact:
                sums[:-1] += np.outer(one.sum(axis=1, dtype=float), self._modes[index])
            else:
                sums[:-1] += one[:, self._columns] @ self._modes
        return sums
