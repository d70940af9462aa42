"""The density of states, against stock Kwant, pybinding and KITE."""

from collections.abc import Iterator
from typing import Any

import kwant
import numpy as np
from scipy import sparse

import kwant_paracrystal as kp
from kwant_paracrystal._support import machine

from . import released
from .common import BOUNDS, Row, agree, in_new_process, paracrystal, peer, timed, versus

MOMENTS, VECTORS, STOCK_VECTORS = 1000, 16, 2
OPTIONS: dict[str, Any] = {"num_moments": MOMENTS, "bounds": BOUNDS, "rng": 0}
ENERGIES = np.linspace(-3.9, 3.9, 157)


def _dos(sample: kp.Sample, **options: Any) -> tuple[float, Any]:
    """Time `kp.dos` with its own search for bounds, unless they are given."""
    options = {"num_moments": MOMENTS, "num_vectors": VECTORS, "rng": 0} | options
    return timed(lambda: kp.dos(sample, **options), 3)


def _against_stock(work: str, matrix: Any, bounds: tuple[float, float]) -> Row:
    """Give both classes the same arguments. Stock's time is linear in the vectors."""
    options = OPTIONS | {"bounds": bounds}
    few = options | {"num_vectors": STOCK_VECTORS}
    theirs, stock = timed(lambda: kwant.kpm.SpectralDensity(matrix, **few))
    check = agree(
        kp.kpm.SpectralDensity(matrix, **few).densities, stock.densities, 1e-9
    )
    ours, _ = timed(
        lambda: kp.kpm.SpectralDensity(matrix, num_vectors=VECTORS, **options), 3
    )
    check += f"; Kwant {kwant.__version__}"
    return versus(work, ours, theirs * VECTORS / STOCK_VECTORS, check)


def dos() -> Iterator[Row]:
    lat = kp.Paracrystal(500, 0.2, rng=1)
    sample = kp.hofstadter_sample(lat, 0.1)
    yield _against_stock("DOS, L = 500: stock Kwant", sample.hamiltonian, BOUNDS)

    yield from _against_pybinding(lat, sample)

    double, density = _dos(sample, bounds=BOUNDS)
    single, rounded = _dos(sample, bounds=BOUNDS, precision="single")
    check = agree(rounded(ENERGIES), density(ENERGIES), 1e-3)
    yield Row("DOS, L = 500: single precision against double", check, double / single)

    twin, many = released.twin(sample), np.linspace(-4, 4, 10**6)
    old = released.package().dos(twin, num_vectors=VECTORS, **OPTIONS)
    (ours, found), (theirs, expected) = (
        timed(lambda f=f: f(many)) for f in (density, old)
    )
    check = agree(found, expected, 1e-9)
    yield versus("DOS at 10⁶ energies: the last release", ours, theirs, check)

    size, phi, threads = 512, 51 / 512, 2 ** int(np.log2(machine.thread_count(None)))
    square = kp.hofstadter_sample(kp.Paracrystal(size, 0), phi)
    ours, density = _dos(square, bounds=BOUNDS, precision="single")
    settings = {"moments": MOMENTS, "vectors": VECTORS, "threads": min(threads, 8)}
    kite = peer("kite_dos", size=size, phi=phi, **settings)
    check = f"{agree(density._mean, kite['moments'], 0.005)}; {kite['build']}"
    yield versus("DOS, L = 512, ε = 0: KITE", ours, kite["seconds"], check)


def _against_pybinding(lat: kp.Paracrystal, sample: kp.Sample) -> Iterator[Row]:
    """Compare at equal statistical error, which takes a time ∝ 1 / error²."""
    energies, options = np.linspace(-3.5, 3.5, 701), {"bounds": BOUNDS, "rng": 1}
    reference = kp.dos(sample, num_vectors=8 * VECTORS, **options).estimate(energies)

    def variance(values: np.ndarray) -> float:
        return np.mean((values - reference.value) ** 2 - reference.noise**2)

    settings = {"moments": 512, "vectors": VECTORS, "energies": list(energies)}
    theirs = peer("pybinding_dos", lat.coordinates, phi=0.1, **settings)
    for name, choice in [
        ("by default", {"num_moments": None}),
        ("with no sublattice symmetry", {"num_moments": 512, "precision": "single"}),
    ]:
        ours, density = _dos(sample, bounds=BOUNDS, **choice)
        check = agree(density(energies), theirs["dos"], 0.03)
        gain = variance(theirs["dos"]) / variance(density(energies))
        yield versus(
            f"DOS, L = 500, {name}: pybinding at equal error",
            ours,
            theirs["seconds"] * gain,
            f"its variance is {gain:.2g} times ours; {check}; {theirs['build']}",
        )


def systems() -> Iterator[Row]:
    """The same work on other matrices of 250,000 orbitals."""
    rng = np.random.default_rng(0)
    disordered = paracrystal(500, onsite=rng.uniform(-1, 1, (500, 500)))
    yield _against_stock("DOS, on-site disorder", disordered.hamiltonian, (-5, 5))

    upper = sparse.triu(paracrystal(354).hamiltonian)
    hops = sparse.kron(upper, [[0.6, 0.4j], [0.4, -0.6]], "csr")
    yield _against_stock("DOS, two orbitals", hops + hops.conj().T, BOUNDS)

    points = kp.PointSet(rng.uniform(0, 500, (250_000, 2)))
    graph = kp.hofstadter_sample(points, 0.1, bonds=points.neighbors(nearest=4))
    yield _against_stock(
        "DOS, random points in random order", graph.hamiltonian, (-7, 7)
    )


def scale() -> Iterator[Row]:
    """Ten million sites, from the seed to the DOS."""
    code = """
import time, kwant_paracrystal as kp
sample = kp.hofstadter_sample(kp.Paracrystal({0}, 0.2, rng=1), 0.1)
times = []
for _ in range({1}):
    start = time.perf_counter()
    density = kp.dos(sample, num_moments=1000, num_vectors=16, rng=0)
    times.append(time.perf_counter() - start)
assert abs(density.integrated(-3.0) - 0.1) < 1e-3
print(min(times) / {0} ** 2)
"""
    small, _ = in_new_process(code.format(500, 5))
    large, peak = in_new_process(code.format(3163, 1))
    yield Row("DOS, 10⁷ sites: memory", "with lattice and matrix", peak, " GB")
    detail = f"{1e6 * large:.2f} µs against {1e6 * small:.2f} µs"
    yield Row("DOS, 10⁷ sites: time per site over L = 500", detail, large / small)
