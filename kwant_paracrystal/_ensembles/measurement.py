"""The job of a sweep. Each task measures one lattice at one flux."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._geometry.paracrystal import Paracrystal
from .._model.hofstadter import hofstadter_sample
from .._sample import Sample, bulk, layout_of
from .._support.estimate import Estimate
from . import workers
from .catalogue import OBSERVABLES
from .job import Job

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Measurement:
    """The options of a sweep. A worker builds all else from them and a seed."""

    #: The observables, each with the version of its method.
    methods: dict[str, int]
    energy: np.ndarray
    #: The options of `Paracrystal`, of `hofstadter_sample`, and of the observables.
    lattice: dict[str, Any]
    model: dict[str, Any]
    options: dict[str, Any]

    def __call__(
        self, seed: int, index: int, epsilon: float, phi: float
    ) -> dict[str, Estimate]:
        sample = self._sample(workers.generator(seed, index), epsilon, phi)
        margin = self.options["margin"]
        results: dict[str, Estimate] = {}
        where = None if margin is None else bulk(sample, margin)
        for name in self.methods:
            rng = workers.generator(seed, index, list(OBSERVABLES).index(name))
            results |= self._observe(name, sample, {"where": where, "rng": rng})
        return results

    def _sample(self, rng: np.random.Generator, epsilon: float, phi: float) -> Sample:
        lat, model = Paracrystal(epsilon=epsilon, rng=rng, **self.lattice), self.model
        if isinstance(model["bonds"], Mapping):
            model = model | {"bonds": lat.neighbors(**model["bonds"])}
        sample = hofstadter_sample(lat, phi, **model)
        layout_of(sample).share_geometry()  # with the same lattice at another phi
        return sample

    def _observe(self, name: str, sample: Sample, own: dict) -> dict[str, Estimate]:
        """Return the quantities of one observable, labelled for the Dataset."""
        import xarray

        entry, given = OBSERVABLES[name], self.options | own
        options = {k: given[k] for k in entry.options if given.get(k) is not None}
        if self.methods[name] != entry.method:
            options = entry.earlier[self.methods[name]](options)
        found = entry.measure(sample, self.energy, **options)
        units = entry.units + " per lattice constant" * (options.get("per") == "volume")
        attrs = {"": {"long_name": entry.long_name, "units": units}} | entry.companions
        return {
            name + suffix: part._replace(
                value=xarray.DataArray(
                    part.value, {"energy": self.energy}, attrs=attrs[suffix]
                )
            )
            for suffix, part in (found if entry.companions else {"": found}).items()
        }

    def quantities(self) -> dict[str, int]:
        """Return the names of all that a task gives, each with its method."""
        return {
            name + suffix: method
            for name, method in self.methods.items()
            for suffix in ("", *OBSERVABLES[name].companions)
        }

    def memory(self) -> float:
        """Return the bytes that a running task needs, roughly."""
        size = self.lattice["size"]
        sites = np.prod(size, dtype=float) if np.ndim(size) else float(size) ** 2
        orbitals = sites * self.lattice["norbs"]
        vectors = 512 * max(64, len(self.energy)) * orbitals
        dense = 64 * orbitals**2 if "bott" in self.methods else 0
        return 4000 * orbitals + max(min(vectors, 2**29), dense)


@dataclass(frozen=True)
class SweepJob(Job):
    """A `Measurement` on a grid, which can go on with the method of an older store."""

    task: Measurement

    def resumed(self, settings: Mapping[str, Any], methods: Mapping[str, int]) -> Job:
        """Return the job with the store's methods, as far as they can be repeated."""
        task, own = self.task, self.settings
        kept = {
            name: stored
            for name in task.methods
            if (stored := methods.get(name, 1)) in OBSERVABLES[name].earlier
        }
        task = dataclasses.replace(task, methods=task.methods | kept)
        if own["precision"] is None and settings.get("precision") == "double":
            default = {"precision": "double"}  # of the first release
            task = dataclasses.replace(task, options=task.options | default)
            own = own | default
        return dataclasses.replace(
            self, task=task, settings=own, methods=task.quantities()
        )

    def repeats(self, name: str, stored: np.ndarray, fresh: np.ndarray) -> bool:
        """Compare to rounding if the random vectors are the same, else to the noise."""
        allowed = 1e-4 * abs(stored[0]).max() + 1e-6  # single precision
        if not OBSERVABLES[name].same_vectors:
            allowed += 5 * np.hypot(stored[1], fresh[1])
        return bool((abs(stored[0] - fresh[0]) <= allowed).all())

    def finish(self, result: "xarray.Dataset") -> "xarray.Dataset":
        """Add the share of the samples in each phase, for the exact integers."""
        import xarray

        names = [name for name in self.task.methods if OBSERVABLES[name].integer]
        if not names:
            return result
        found = np.unique([result[f"{name}_samples"] for name in names]).astype(int)
        phase = xarray.DataArray(found, {"phase": found})
        for name in names:
            share = (result[f"{name}_samples"] == phase).mean("sample")
            text = f"share of the samples with this {OBSERVABLES[name].long_name}"
            share.attrs = {"long_name": text, "units": "1"}
            result[f"{name}_share"] = share
        result["phase"].attrs = {"long_name": "index", "units": "1"}
        return result
