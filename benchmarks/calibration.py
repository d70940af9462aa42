"""Print how well the default errors cover the integer of dense diagonalisation.

Each seed gives a torus and an open sample of one family. The right value for both is
the Bott index of the torus, from its eigenstates.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse

import kwant_paracrystal as kp

#: Given a generator and whether it is periodic, a sample and an energy in its gap.
Family = Callable[[np.random.Generator, bool], tuple[kp.Sample, float]]


def _landau(
    rng: np.random.Generator,
    periodic: bool,
    size: int = 30,
    epsilon: float = 0.2,
    phi: float = 0.1,
    energies: tuple[float, float] = (-3.1, -2.8),
    disorder: float = 0,
    vacancies: float = 0,
) -> tuple[kp.Sample, float]:
    energy, kept = rng.uniform(*energies), rng.random(size**2) >= vacancies
    onsite = rng.uniform(-disorder, disorder, size**2)
    lat = kp.Paracrystal(
        size, epsilon, periodic=periodic, displacement="radial", rng=rng
    )
    whole = kp.hofstadter_sample(lat, round(phi * size**2) / size**2, onsite=onsite)
    matrix = whole.hamiltonian[kept][:, kept]
    return kp.Sample(matrix, whole.positions[kept], periods=whole.periods), energy


def _poisson(rng: np.random.Generator, periodic: bool) -> tuple[kp.Sample, float]:
    """Two orbitals with a p-wave coupling, on 400 points of density 1."""
    points = kp.PointSet.uniform(400, (20, 20), periodic=periodic, rng=rng)
    a, b = points.neighbors(cutoff=2.5).pairs.T
    steps = points.coordinates[a] - points.coordinates[b]
    z = (steps - 20 * periodic * np.rint(steps / 20)) @ [1, 1j]
    wave, one = z / abs(z), np.ones(len(z))
    blocks = (
        np.array([[-one, -1j * wave.conj()], [-1j * wave, one]])
        * np.exp(1 - abs(z))
        / 2
    )
    rows, columns = 2 * np.array([a, b])[:, None, None] + np.indices((2, 2))[..., None]
    hops = sparse.csr_matrix(
        (blocks.ravel(), (rows.ravel(), columns.ravel())), (800, 800)
    )
    matrix = hops + hops.conj().T + sparse.diags(np.tile([2.0, -2.0], 400))
    return kp.Sample(matrix, points.coordinates, norbs=2, periods=points.periods), 0.0


FAMILIES: dict[str, Family] = {
    "clean": partial(_landau, epsilon=0, energies=(-2.1, -1.7)),
    "paracrystal": _landau,
    "mobility gap": partial(_landau, size=36, energies=(-2.15, -2.1)),
    "Anderson disorder": partial(_landau, epsilon=0, disorder=1),
    "vacancies": partial(_landau, vacancies=0.02),
    "Poisson points": _poisson,
    "weak field": partial(
        _landau, size=36, epsilon=0.1, phi=0.02, energies=(-3.78, -3.74)
    ),
    "tiny": partial(_landau, size=12),
}
OBSERVABLES: dict[str, Callable[..., kp.Estimate]] = {
    "chern_number": kp.chern_number,
    "conductivity": lambda sample, energy, **options: kp.conductivity(
        sample, energy=energy, **options
    ).estimate(energy),
}


def bott_index(torus: kp.Sample, energy: float) -> int:
    """Return −Im Tr log(U V U† V†) / 2π, for U and V between the filled states."""
    matrix = torus.hamiltonian.astype(np.complex64).toarray()
    states = linalg.eigh(matrix, subset_by_value=(-np.inf, energy))[1]
    turns = np.repeat(
        torus.positions @ np.linalg.inv(torus.periods), torus.norbs, axis=0
    )
    u, v = (states.conj().T * np.exp(2j * np.pi * t) @ states for t in turns.T)
    loop = linalg.eigvals(u @ v @ u.conj().T @ v.conj().T)
    return round(-np.angle(loop).sum() / (2 * np.pi))


def _one_seed(family: str, observables: list[str], seed: int) -> Any:
    """Return the deviation and the error, for each observable and geometry."""
    cases = [
        FAMILIES[family](np.random.default_rng(seed), periodic)
        for periodic in (True, False)
    ]
    right = bott_index(*cases[0])
    found = [
        [OBSERVABLES[name](*case, rng=seed, num_threads=1) for case in cases]
        for name in observables
    ]
    return np.array(found, float) - [right, 0]


def _cells(results: np.ndarray) -> str:
    deviations, errors = results.reshape(-1, 2).T
    covered = np.mean(abs(deviations) <= 2 * errors)
    rms, median = np.sqrt(np.mean(deviations**2)), np.median(errors)
    return f"{100 * covered:.0f} % | {rms:.2g} | {median:.2g}"


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.calibration", description=__doc__
    )
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--observables", nargs="+", default=list(OBSERVABLES))
    parser.add_argument(
        "--seeds", type=int, nargs=2, default=(100, 125), metavar=("FIRST", "STOP")
    )
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    print(
        "| family | observable | within two errors | true rms | median error "
        "| tori alone | open alone |"
    )
    print("| --- " * 7 + "|")
    with ProcessPoolExecutor(options.processes) as pool:
        for family in options.families:
            job = partial(_one_seed, family, options.observables)
            results = np.array(list(pool.map(job, range(*options.seeds))))
            for name, own in zip(
                options.observables, results.swapaxes(0, 1), strict=True
            ):
                parts = (_cells(part).replace(" |", ",") for part in own.swapaxes(0, 1))
                print(
                    f"| {family} | {name} | {_cells(own)} | {' | '.join(parts)} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
