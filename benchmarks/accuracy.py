"""Print the tables of docs/methods.md: convergence, and the coverage of errors."""

from collections.abc import Callable
from typing import Any

import numpy as np

import kwant_paracrystal as kp

from .common import paracrystal

SEEDS = 100
ENERGIES, INTEGERS = [-3.0, -1.9], np.array([1, 2])
Case = tuple[kp.Sample, dict[str, Any]]


def _both(sample: kp.Sample, **options: Any) -> list[kp.Estimate]:
    return [
        kp.chern_number(sample, ENERGIES, **options),
        kp.conductivity(sample, **options).estimate(ENERGIES),
    ]


def _row(label: object, *cells: object) -> None:
    print("|", " | ".join(map(str, (label, *cells))), "|", flush=True)


def convergence() -> None:
    sample = paracrystal(70)
    for count in (64, 128, 256, 512, 1024):
        found = _both(sample, num_moments=count, rng=0)
        _row(
            count, *(kp.Estimate(*pair) for e in found for pair in zip(*e, strict=True))
        )
    depth = kp.edge_distance(sample)
    for margin in (2, 4, 6, 8, 12):
        ring = np.flatnonzero((margin - 0.5 <= depth) & (depth < margin + 0.5))
        short, long = (
            kp.ChernMarker(sample, where=ring, sum=True, num_moments=count)(ENERGIES)
            for count in (512, 2048)
        )
        area = sample.areas[ring].sum()
        _row(margin, *(f"{value / area:.3f}" for value in (*short, *long)))


def _case(
    size: int, disorder: float = 0, vacancies: float = 0, **more: Any
) -> Callable:
    def make(seed: int) -> Case:
        rng, options = np.random.default_rng(seed), more.copy()
        lat = kp.Paracrystal(size, 0.2, rng=rng)
        onsite = rng.uniform(-disorder, disorder, lat.size)
        whole = kp.hofstadter_sample(lat, 0.1, onsite=onsite)
        kept = rng.random(size**2) >= vacancies
        sample = kp.Sample(whole.hamiltonian[kept][:, kept], whole.positions[kept])
        if count := options.pop("num_sites", None):
            options["where"] = kp.bulk(sample, 10, num_sites=count, rng=rng)
        return sample, options

    return make


def coverage() -> None:
    cases = {
        "L = 40": _case(40),
        "L = 40, 8 vectors": _case(40, num_vectors=8),
        "L = 40, 30 random sites": _case(40, num_sites=30),
        "L = 40, 64 moments": _case(40, num_moments=64),
        "L = 40, on-site disorder ±0.75": _case(40, disorder=0.75),
        "L = 40, 2 % vacancies": _case(40, vacancies=0.02),
        "L = 16": _case(16),
    }
    for name, make in cases.items():
        results = []
        for seed in range(SEEDS):
            sample, options = make(seed)
            results.append(_both(sample, rng=seed, precision="single", **options))
        values, errors = np.moveaxis(results, 2, 0)
        deviates = abs(values - INTEGERS) / errors
        shares = [(deviates[:, k] < n).mean() for k in (0, 1) for n in (1, 2)]
        _row(name, *(f"{100 * share:.0f} %" for share in shares))


if __name__ == "__main__":
    convergence()
    coverage()
