"""The paper's own estimator: the mean marker of random sites in open lattices."""

import math
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ... import ChernMarker, hofstadter_sample
from . import tori
from .presets import EPSILONS, Workload
from .report import Claim, describe
from .study import Study, at, deep_sites, estimate, lattice

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

# A trial takes one batch of sites, which are expanded together, and a short series.
_TRIAL_SITES, _TRIAL_MOMENTS, _TRIAL_ENERGIES = 8, 256, 4


def per_site(
    rng: np.random.Generator,
    *,
    epsilon: float,
    phi: float,
    energies: np.ndarray,
    size: int,
    moments: int,
    probes: int,
) -> dict[str, "DataArray"]:
    """Return the mean marker of random bulk sites, with Jackson's damping."""
    from xarray import DataArray

    sample = hofstadter_sample(lattice(size, epsilon, rng), phi)
    sites = deep_sites(sample, size, probes, rng)
    marker = ChernMarker(sample, where=sites, num_moments=moments, precision="single")
    return {"chern": DataArray(marker(energies).mean(axis=-1), {"energy": energies})}


class Scan(NamedTuple):
    """A grid of fields and energies at one ε."""

    work: Workload
    epsilon: float
    fluxes: Sequence[float]
    energies: np.ndarray

    @property
    def lattices(self) -> int:
        """All of the paper's, but for the crystal, of which there is only one kind."""
        return self.work.lattices if self.epsilon else self.work.count(0)

    def measure(self, study: Study) -> "Dataset":
        """Return the mean marker over phi and energy."""
        from xarray import concat

        size, _, moments, probes = self.work
        fixed = {"size": size, "moments": moments, "probes": probes}
        where = {"epsilon": self.epsilon, "energies": self.energies}
        columns = [
            study.average(per_site, self.lattices, phi=phi, **where, **fixed)
            for phi in self.fluxes
        ]
        means = concat([column[["chern", "chern_error"]] for column in columns], "phi")
        return means.assign_coords(phi=list(self.fluxes))


def settings(work: Workload, epsilons: Sequence[float] = EPSILONS) -> str:
    """Return the counts in words."""
    counts = "/".join(str(Scan(work, e, (), np.empty(0)).lattices) for e in epsilons)
    return f"{counts} open lattices of {describe(work, 'sites', ())}"


def seconds(scans: Sequence[Scan]) -> float:
    """Estimate the CPU time of scans of one size, by a short trial on this machine.

    A site takes one recursion, and one more for each energy.
    """
    size, rng = scans[0].work.size, np.random.default_rng(0)
    sample = hofstadter_sample(lattice(size, EPSILONS[-1], rng), 1 / 10)
    marker = ChernMarker(
        sample,
        where=deep_sites(sample, size, _TRIAL_SITES, rng),
        bounds=(-4, 4),
        precision="single",
        num_threads=1,
        progress=False,
    )
    marker(-3, num_moments=_TRIAL_MOMENTS // 4)  # compiles the loops
    start = time.process_time()
    marker(np.linspace(-3, -1, _TRIAL_ENERGIES), num_moments=_TRIAL_MOMENTS)
    each = (time.process_time() - start) / (1 + _TRIAL_ENERGIES) / _TRIAL_MOMENTS
    return each * sum(
        scan.lattices
        * len(scan.fluxes)
        * math.ceil(scan.work.probes / _TRIAL_SITES)
        * (1 + len(scan.energies))
        * scan.work.moments
        for scan in scans
    )


def duration(seconds: float) -> str:
    """Return a time in the largest unit of which it has two."""
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{math.ceil(seconds)} seconds"


def comparison(study: Study, scans: Sequence[Scan], fast: Workload) -> Claim:
    """Set the paper's estimator beside the fast route, at the scans' single fields."""
    # The fast route first: it refuses a field that no torus of its size can hold.
    traces = [
        tori.curve(study, fast, scan.epsilon, scan.fluxes[0], scan.energies)
        for scan in scans
    ]
    rows: list[list[Any]] = [["ε", "phi", "E", "the paper's way", "on tori"]]
    rows[0].append("difference / error")
    for scan, trace in zip(scans, traces, strict=True):
        mean = at(estimate(scan.measure(study), "chern"), 0)
        for k, energy in enumerate(scan.energies):
            slow, quick = at(mean, k), at(trace, k)
            error = np.hypot(slow.error, quick.error)
            ratio = f"{(slow.value - quick.value) / error:+.1f}" if error else ""
            rows.append([scan.epsilon, scan.fluxes[0], energy, slow, quick, ratio])
    epsilons = sorted({scan.epsilon for scan in scans})
    return Claim(
        "the trace per area on tori equals the mean marker of open lattices.",
        f"{settings(scans[0].work, epsilons)}; tori of "
        f"{describe(fast, 'vectors', epsilons)}.",
        rows,
    )
