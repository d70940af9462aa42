"""The edge tools against the last release, and the tables of docs/edges.md.

Print those with ``python -m benchmarks.edges noise`` or ``... calibration``.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import kwant_paracrystal as kp

from . import released
from .common import Row, agree, in_turns, paracrystal, versus

ROUTES = (kp.edge_channels, kp.streda)


def counts(size: int = 100) -> Iterator[Row]:
    sample = paracrystal(size)
    twin = released.twin(sample)
    cases = {"one gap": [-3.0], "100 energies": np.linspace(-3.9, 0, 100)}
    for route in ROUTES:
        old = getattr(released.package(), route.__name__)
        check = agree(route(sample, -3.0).value, old(twin, -3.0).value, 0.02)
        for name, energies in cases.items():
            calls = partial(route, sample, energies), partial(old, twin, energies)
            work = f"{route.__name__}, {name}, L = {size}: the last release"
            yield versus(work, *in_turns(calls, 1), check)


def _landau(
    rng: np.random.Generator,
    sizes: tuple[int, int] = (24, 35),
    epsilon: float = 0.2,
    phi: float = 0.1,
    disorder: float = 0,
    vacancies: float = 0,
    **options: object,
) -> kp.Sample:
    size = int(rng.integers(*sizes))
    lat = kp.Paracrystal(size, epsilon, rng=rng, **options)
    onsite = rng.uniform(-disorder, disorder, lat.size)
    whole = kp.hofstadter_sample(lat, phi, onsite=onsite)
    kept = rng.random(size**2) >= vacancies
    matrix, positions = whole.hamiltonian[kept][:, kept], whole.positions[kept]
    return kp.Sample(matrix, positions, periods=whole.periods)


# How to make a sample, and its Chern numbers at some energies.
FAMILIES: dict[str, tuple[Callable[..., kp.Sample], dict[float, int]]] = {
    "square lattice": (partial(_landau, epsilon=0), {-3: 1, -2: 2}),
    "paracrystal": (_landau, {-3: 1, -2: 2}),
    "cylinder": (partial(_landau, periodic=(True, False)), {-3: 1, -2: 2}),
    "on-site disorder ±0.75": (partial(_landau, disorder=0.75), {-3: 1, -2: 2}),
    "2 % vacancies": (partial(_landau, vacancies=0.02), {-3.1: 1, -2.8: 1}),
    "mobility gaps": (partial(_landau, displacement="radial"), {-2.15: 2, -1.25: 3}),
    "phi = 0.02": (partial(_landau, epsilon=0.1, phi=0.02), {-3.75: 1, -3.5: 2}),
    "L from 9 to 16": (partial(_landau, sizes=(9, 17)), {-3: 1, 3: -1}),
}


def _row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def calibration(num_samples: int = 6, seed: int = 300) -> None:
    """Print how the default errors compare with the distance from the Chern number."""
    for number, (name, (make, truth)) in enumerate(FAMILIES.items()):
        rngs = [np.random.default_rng([seed, number, k]) for k in range(num_samples)]
        samples, cells = [make(rng) for rng in rngs], []
        for route in ROUTES:
            found = np.array([route(sample, list(truth)) for sample in samples])
            misses, errors = abs(found[:, 0] - list(truth.values())), found[:, 1]
            cells += [
                f"{100 * (misses <= 2 * errors).mean():.0f} %",
                f"{np.median(errors):.0e}",
                f"{np.sqrt((misses**2).mean()):.0e}",
            ]
        _row(name, *cells)


def noise(size: int = 40) -> None:
    """Print the noise of `ldos` and `bond_currents`, from two seeds."""
    sample = paracrystal(size)
    maps = {
        "`ldos` at −1.9, in a gap": partial(kp.ldos, sample, -1.9),
        "`ldos` at −2.4, in a band": partial(kp.ldos, sample, -2.4),
        "`bond_currents` from −3.1 to −2.8, in a gap": partial(
            kp.bond_currents, sample, (-3.1, -2.8)
        ),
        "`bond_currents` from −2.5 to −2.2, in a band": partial(
            kp.bond_currents, sample, (-2.5, -2.2)
        ),
    }
    for name, call in maps.items():
        first, second = (call(rng=k, num_vectors=256, num_moments=256) for k in (0, 1))
        scatter = abs(first - second) / np.sqrt(2) / abs(first).max()
        _row(
            name,
            *(
                f"{100 * x:.2g} %"
                for x in (np.sqrt((scatter**2).mean()), scatter.max())
            ),
        )


if __name__ == "__main__":
    tables = {"calibration": calibration, "noise": noise}
    parser = argparse.ArgumentParser("python -m benchmarks.edges", description=__doc__)
    parser.add_argument("table", choices=tables)
    tables[parser.parse_args().table]()
