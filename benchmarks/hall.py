"""The Kubo-Bastin conductivity, against stock Kwant and KITE."""

from collections.abc import Iterator
from typing import Any

import kwant
import numpy as np

import kwant_paracrystal as kp
from kwant_paracrystal._support import machine

from .common import BOUNDS, Row, agree, in_new_process, paracrystal, peer, timed, versus

ENERGIES = np.linspace(-3.9, 3.9, 157)


def _one_vector(kpm: Any, sample: kp.Sample) -> np.ndarray:
    response = kpm.conductivity(
        sample.hamiltonian,
        "x",
        "y",
        positions=sample.positions,
        num_moments=1024,
        num_vectors=1,
        bounds=BOUNDS,
        rng=0,
    )
    return np.array([response(mu, 0.02) for mu in ENERGIES])


def conductivity() -> Iterator[Row]:
    sample = paracrystal(70)
    ours, found = timed(lambda: _one_vector(kp.kpm, sample), 5)
    theirs, stock = timed(lambda: _one_vector(kwant.kpm, sample))
    check = agree(found, stock, 1e-9)
    yield versus("σxy, L = 70: stock Kwant", ours, theirs, check, least=30)

    size, phi, threads = 64, 6 / 64, min(2, machine.thread_count(None))
    square = kp.hofstadter_sample(kp.Paracrystal(size, 0), phi)
    ours, _ = timed(lambda: _one_vector(kp.kpm, square), 5)
    kite = peer("kite_hall", size=size, phi=phi, moments=1024, threads=threads)
    mu, sigma = kite["table"].T[:2]
    # KITE's sample is a torus and its one vector is random, so compare the plateau.
    check = agree(kp.conductivity(square, rng=0)(mu), sigma, 0.15)
    yield versus("σxy, L = 64, ε = 0: KITE", ours, kite["seconds"], check, least=5)

    double, single = (
        timed(lambda p=p: kp.conductivity(sample, rng=0, precision=p)(ENERGIES), 2)
        for p in ("double", "single")
    )
    check = f"{double[0]:.2g} s by default; {agree(single[1], double[1], 1e-3)}"
    yield Row(
        "σxy, L = 70: single precision against double", check, double[0] / single[0]
    )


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
        yield Row(work, f"{seconds:.3g} s", peak, " GB", most=1)
