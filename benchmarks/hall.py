"""The Kubo-Bastin conductivity, against stock Kwant, KITE and the last release."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import kwant
import numpy as np

import kwant_paracrystal as kp
from kwant_paracrystal._support import machine

from . import released
from .common import BOUNDS, Row, agree, in_new_process, paracrystal, peer, timed, versus

ENERGIES = np.linspace(-3.9, 3.9, 157)


def _one_vector(kpm: Any, sample: kp.Sample, **options: Any) -> np.ndarray:
    response = kpm.conductivity(
        sample.hamiltonian,
        "x",
        "y",
        positions=sample.positions,
        num_moments=1024,
        num_vectors=1,
        bounds=BOUNDS,
        rng=0,
        **options,
    )
    return np.array([response(mu, 0.02) for mu in ENERGIES])


def conductivity() -> Iterator[Row]:
    sample = paracrystal(70)
    ours, found = timed(lambda: _one_vector(kp.kpm, sample), 5)
    theirs, stock = timed(lambda: _one_vector(kwant.kpm, sample))
    check = f"{agree(found, stock, 1e-9)}; Kwant {kwant.__version__}"
    yield versus("σxy, L = 70: stock Kwant", ours, theirs, check)

    size, phi, threads = 64, 6 / 64, min(2, machine.thread_count(None))
    square = kp.hofstadter_sample(kp.Paracrystal(size, 0), phi)
    ours, _ = timed(lambda: _one_vector(kp.kpm, square, precision="single"), 5)
    kite = peer("kite_hall", size=size, phi=phi, moments=1024, threads=threads)
    mu, sigma = kite["table"].T[:2]
    # KITE's sample is a torus and its one vector is random, so compare the plateau.
    check = agree(kp.conductivity(square, rng=0)(mu), sigma, 0.15)
    check += f"; {kite['build']}"
    yield versus("σxy, L = 64, ε = 0: KITE", ours, kite["seconds"], check)

    twin, plateaus = released.twin(sample), [-3.0, -1.9, 3.0]
    ours, found = timed(lambda: kp.conductivity(sample, rng=0), 2)
    released.package().conductivity(twin, num_moments=64, num_vectors=2)  # compiles
    theirs, old = timed(lambda: released.package().conductivity(twin, rng=0))
    check = agree(found(plateaus), old(plateaus), 0.02)
    yield versus("σxy, L = 70, by default: the last release", ours, theirs, check)


def growth(sizes: tuple[int, ...] = (71, 224, 707)) -> Iterator[Row]:
    """The time per site of the default order and precision, with eight vectors."""
    times = []
    for size in sizes:
        sample = paracrystal(size)
        kp.bulk(sample, 1)  # the outline is found once for all observables
        call = functools.partial(kp.conductivity, sample, num_vectors=8, rng=0)
        seconds, sigma = timed(call, 3 if size < 500 else 1)
        agree(sigma(-3.0), 1, 0.1)
        times.append(seconds / size**2)
    for size, (small, large) in zip(sizes[1:], itertools.pairwise(times), strict=True):
        work = f"σxy, {size**2:,} sites: time per site over that of a tenth as many"
        yield Row(
            work, f"{1e6 * large:.3g} µs against {1e6 * small:.3g} µs", large / small
        )


def kernels(size: int = 20) -> Iterator[Row]:
    """How far each damping leaves the first plateau, in an exact trace."""
    torus = kp.hofstadter_sample(kp.Paracrystal(size, 0, periodic=True), 0.1)
    for kernel in (None, "jackson", "kaiser", "balanced"):
        shifts = [
            kp.conductivity(torus, where=0, kernel=kernel, num_moments=order)(-2.9) - 1
            for order in (128, 256, 512)
        ]
        work = f"σxy − 1 with 512 moments, {kernel or 'flat top'}"
        yield Row(
            work, "{:.0e} with 128, {:.0e} with 256".format(*shifts), shifts[2], ""
        )


def cube(size: int = 100) -> Iterator[Row]:
    """The DOS and σxy of a 3D paracrystal, from the seed on."""
    code = f"""
import time, kwant_paracrystal as kp
sample = kp.hofstadter_sample(kp.Paracrystal(({size},) * 3, 0.2, rng=1), 0.1)
start = time.perf_counter()
assert abs(kp.dos(sample, rng=0).integrated(0) - 0.5) < 1e-3
assert kp.conductivity(sample, per="volume", num_vectors=2, rng=0)(-4.5) > 0
print(time.perf_counter() - start)
"""
    seconds, peak = in_new_process(code)
    work = f"DOS, and σxy with two vectors, of {size}³ sites: memory"
    yield Row(work, f"{seconds:.3g} s", peak, " GB")


def memory() -> Iterator[Row]:
    code = """
import time, kwant_paracrystal as kp
sample = kp.hofstadter_sample(kp.Paracrystal(200, 0.2, rng=1), 0.1)
start = time.perf_counter()
sigma = kp.conductivity(sample, num_moments=2048, num_vectors={0}, rng=0)
assert abs(sigma(-3.0) - 1) < 0.2
print(time.perf_counter() - start)
"""
    for count in (1, 8):
        seconds, peak = in_new_process(code.format(count))
        work = f"σxy, L = 200, 2048 moments, num_vectors={count}: memory"
        yield Row(work, f"{seconds:.3g} s", peak, " GB")
