"""One task of a sweep: the observables of one lattice at one flux."""

import functools
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._estimators.trace import bulk_weights
from .._geometry.paracrystal import Paracrystal
from .._model.hofstadter import hofstadter_sample
from .._observables.spectrum.dos import dos
from .._observables.topology.chern_number import chern_number
from .._observables.topology.marker import ChernMarker
from .._observables.transport.conductivity import conductivity
from .._sample import Sample, bulk, layout_of
from .._support.estimate import Estimate
from . import workers

# Each observable's place here keys its random stream: add new ones at the end.
OBSERVABLES = {
    "chern": {"long_name": "Chern number", "units": "1"},
    "dos": {"long_name": "density of states", "units": "1/(site energy)"},
    "sigma_xy": {"long_name": "Hall conductivity", "units": "e²/h"},
    "sigma_xx": {"long_name": "longitudinal conductivity", "units": "e²/h"},
}
_PAPER_SITES = 100


@dataclass(frozen=True)
class Measurement:
    """The options of a sweep. A worker builds all else from them and a seed."""

    observables: list[str]
    energy: np.ndarray
    #: The options of `Paracrystal`, of `hofstadter_sample`, and of every observable.
    lattice: dict[str, Any]
    model: dict[str, Any]
    expansion: dict[str, Any]
    num_vectors: int | None
    margin: float | None
    temperature: float
    estimator: str
    num_sites: int | None

    def __call__(
        self, seed: int, index: int, epsilon: float, phi: float
    ) -> dict[str, Estimate]:
        import xarray

        sample = self._sample(workers.generator(seed, index), epsilon, phi)
        where = None if self.margin is None else bulk(sample, self.margin)
        results = {}
        for name in self.observables:
            rng = workers.generator(seed, index, list(OBSERVABLES).index(name))
            value, error = self._observe(name, sample, where, rng)
            labelled = xarray.DataArray(
                value, {"energy": self.energy}, attrs=OBSERVABLES[name]
            )
            results[name] = Estimate(labelled, error)
        return results

    def _sample(self, rng: np.random.Generator, epsilon: float, phi: float) -> Sample:
        lat, model = Paracrystal(epsilon=epsilon, rng=rng, **self.lattice), self.model
        if isinstance(model["bonds"], Mapping):
            model = model | {"bonds": lat.neighbors(**model["bonds"])}
        sample = hofstadter_sample(lat, phi, **model)
        if self.observables != ["dos"] or self.margin is not None:
            _share_outline(sample)
        return sample

    def _observe(
        self, name: str, sample: Sample, where: Any, rng: np.random.Generator
    ) -> Estimate:
        options = self.expansion.copy()
        options.update(where=where, num_vectors=self.num_vectors, rng=rng)
        if name == "dos":
            return dos(sample, **options).estimate(self.energy)
        if name != "chern":
            sigma = conductivity(sample, name[-2], name[-1], **options)
            return sigma.estimate(self.energy, self.temperature)
        best = chern_number(
            sample, self.energy, temperature=self.temperature, **options
        )
        if self.estimator == "per_area":
            return best
        value = self._marker_per_site(sample, where, rng)
        # The scatter among sites would miss the lattice's density, and truncation.
        return Estimate(value, np.hypot(value - best.value, best.error))

    def _marker_per_site(
        self, sample: Sample, where: Any, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the paper's estimator: the mean marker of random bulk sites."""
        if where is None:
            where = np.flatnonzero(bulk_weights(layout_of(sample)) >= 0.5)
        count = self.num_sites or min(_PAPER_SITES, len(where))
        if count > len(where):
            raise ValueError(
                f"num_sites is {count}, but the bulk has only {len(where)} sites. Use "
                f"fewer sites, a smaller margin or a larger size."
            )
        sites = rng.choice(where, count, replace=False)
        marker = ChernMarker(sample, where=sites, **self.expansion)
        return marker(self.energy, temperature=self.temperature).mean(axis=-1)

    def memory(self) -> float:
        """Return the bytes that a running task needs, roughly."""
        sides = np.broadcast_to(self.lattice["size"], 2)
        orbitals = sides.prod(dtype=float) * self.lattice["norbs"]
        vectors = 512 * max(64, len(self.energy)) * orbitals
        return 4000 * orbitals + min(vectors, 2**29)


def _share_outline(sample: Sample) -> None:
    """Reuse the outline that this process found for the same lattice at another phi."""
    layout = layout_of(sample)
    digest = hashlib.sha256(layout.positions.tobytes() + layout.bonds.tobytes())
    known = _recent_lattice(digest.digest())
    if "outline" not in known:
        known["outline"] = layout.outline
    layout.outline = known["outline"]


@functools.lru_cache(maxsize=2)  # threads straddle two lattices at a time
def _recent_lattice(digest: bytes) -> dict[str, Any]:
    return {}
