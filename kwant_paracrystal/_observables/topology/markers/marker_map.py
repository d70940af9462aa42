"""The marker at every site for given steps, with its noise and its bias."""

import numpy as np
from scipy import sparse

from ...._estimators import probes
from ...._estimators.steps import Step
from ...._sample import Layout
from . import convergence
from .marker_density import MARKER, MarkerDensity, Probe

_REPEATED = 8  # colours that are drawn twice, to measure the noise


class MarkerMap:
    """Probes all sites with `count` colours. With one for each, it is exact."""

    def __init__(
        self,
        density: MarkerDensity,
        layout: Layout,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self._density, self._layout = density, layout
        size = density.chebyshev.size
        self.count, self.is_exact = min(count, size), count >= size
        colours = probes.colour(layout, np.arange(size), self.count)
        order = np.argsort(colours, kind="stable")
        self._members = np.split(
            order, np.cumsum(np.bincount(colours, minlength=self.count))[:-1]
        )
        self._phases = [probes.phases(rng, size) for _ in range(2)]
        self._shared = np.flatnonzero(np.bincount(colours) > 1)  # only these are noisy
        self._repeated = rng.permutation(self._shared)[:_REPEATED]
        bonds, sites = layout.bonds, len(layout.norbs)
        upper = sparse.csr_matrix((np.ones(len(bonds)), bonds.T), (sites, sites))
        self._graph = upper + upper.T
        self._densities: dict[Step, np.ndarray] = {}
        self._noises: dict[Step, np.ndarray] = {}

    def work(self, steps: list[Step]) -> float:
        """Return the steps of recursions that `densities` would still have to take."""
        missing = [step for step in steps if step not in self._densities]
        return self._density.work(missing, self.count)

    def densities(self, steps: list[Step]) -> list[np.ndarray]:
        """Return the rows of each step's density, as (4, sites)."""
        density = self._density
        if missing := [
            step for step in dict.fromkeys(steps) if step not in self._densities
        ]:
            totals = {step: np.zeros((4, density.chebyshev.size)) for step in missing}
            parts = density.sample(
                missing, self._probe, range(self.count), self._combination, self._read
            )
            for start, part in zip(
                range(0, self.count, density.lanes), parts, strict=True
            ):
                own = (
                    slice(start, start + density.lanes)
                    if self.is_exact
                    else slice(None)
                )
                for step in missing:
                    totals[step][:, own] += part[step]
            for step, total in totals.items():
                self._densities[step] = self._layout.sum_orbitals(
                    total if self.is_exact else total[:, density.column]
                )
        return [self._densities[step] for step in steps]

    def noises(self, steps: list[Step]) -> list[np.ndarray]:
        """Return each site's noise, from two draws of a few colours."""
        density = self._density
        if self.is_exact:
            return [np.zeros(len(self._layout.norbs)) for _ in steps]
        if missing := [
            step for step in dict.fromkeys(steps) if step not in self._noises
        ]:
            variances = dict.fromkeys(missing, np.zeros(len(self._layout.norbs)))
            for part in density.sample(
                missing,
                lambda index: self._probe(self._repeated[index // 2], index % 2),
                range(2 * len(self._repeated)),
                lambda batch: np.kron(np.eye(len(batch) // 2), [[1], [-1]]),
                lambda _, rows: (
                    np.square(
                        self._layout.sum_orbitals(rows[MARKER, density.column].T),
                        dtype=float,
                    )
                ).sum(axis=0),
            ):
                variances = {step: variances[step] + part[step] for step in missing}
            for step, variance in variances.items():
                scaled = variance / 2 * len(self._shared) / len(self._repeated)
                self._noises[step] = np.sqrt(self._smoothed(scaled))
        return [self._noises[step] for step in steps]

    def bias(self, step: Step, extent: float) -> np.ndarray:
        """Return what each site may lack, in a sample `extent` spacings wide."""
        density, *coarse = self.densities(convergence.needed(step))
        partial = convergence.partial_weight(density)
        if step.is_resolved:
            bias = convergence.tail_bound(step, density, self._density.chebyshev.dtype)
            travelling = partial
        else:
            change = np.sqrt(self._smoothed((density - coarse[0])[MARKER] ** 2))
            bias = np.hypot(change, 3 * partial)
            # The weight of a localised state falls with the order.
            travelling = np.maximum(partial - convergence.partial_weight(coarse[0]), 0)
        # The exact marker sums to zero over an open sample, and states that run along
        # edges and walls hold the whole of the opposite sum. Each reaches at most as
        # far as the sample is wide.
        lacking = abs(density[MARKER]).sum() / max(travelling.sum(), 1e-300)
        return bias + travelling * min(lacking, extent)

    def _probe(self, colour: int, draw: int = 0) -> Probe:
        return self._members[colour], self._phases[draw][self._members[colour]]

    def _combination(self, batch: range) -> np.ndarray:
        return np.eye(len(batch)) if self.is_exact else np.ones((len(batch), 1))

    def _read(self, batch: range, density: np.ndarray) -> np.ndarray:
        return density.sum(axis=1, dtype=float) if self.is_exact else density[..., 0]

    def _smoothed(self, values: np.ndarray) -> np.ndarray:
        """Diffuse values along the bonds, over the space between repeated probes."""
        graph = self._graph
        degrees = np.diff(graph.indptr) + 1
        for _ in range(4 if self.is_exact else 4 + self.count // _REPEATED):
            values = (graph @ values + values) / degrees
        return values
