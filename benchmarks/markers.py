"""The Chern marker, its trace and its map, against kpm-tools and the last release."""

from collections.abc import Iterator

import kwant
import numpy as np

import kwant_paracrystal as kp

from . import released
from .common import BOUNDS, Row, agree, in_turns, paracrystal, timed, versus

SITES, MOMENTS = 100, 1633  # the paper's, at L = 70


def _kpm_tools(sample: kp.Sample, sites: np.ndarray, energy: float) -> np.ndarray:
    from kpm_tools import kpm_funcs
    from scipy import sparse

    centred = sample.positions - sample.positions.mean(axis=0)
    x, y = (sparse.diags(c, format="csr").dot for c in centred.T)
    marker = kpm_funcs.chern_number(
        sample.hamiltonian,
        x,
        y,
        vector_factory=kwant.kpm.LocalVectors(sample.hamiltonian, list(sites)),
        num_vectors=len(sites),
        num_moments=MOMENTS,
        bounds=BOUNDS,
        mean=False,
    )
    return np.ravel(marker(energy))


def marker() -> Iterator[Row]:
    sample = paracrystal(70)
    sites, few = kp.bulk(sample, 15, num_sites=SITES, rng=0), 5
    options = dict(where=sites, num_moments=MOMENTS, bounds=BOUNDS)
    operator = kp.ChernMarker(sample, **options)
    old = released.package().ChernMarker(released.twin(sample), **options)
    ours, before = in_turns([lambda: operator(-3.0), lambda: old(-3.0)], 3)
    found, work = operator(-3.0), "marker, 100 sites, L = 70"
    yield versus(f"{work}: last release", ours, before, agree(found, old(-3.0), 1e-9))
    theirs, values = timed(lambda: _kpm_tools(sample, sites[:few], -3.0))
    check = agree(found[:few], values, 1e-4)
    yield versus(f"{work}: kpm-tools", ours, theirs * SITES / few, check)


def _haldane(cells: int) -> kp.Sample:
    """Return the Haldane model with on-site disorder; its gap is ±0.78 when clean."""
    lat, rng = kwant.lattice.honeycomb(norbs=1), np.random.default_rng(0)
    syst = kwant.Builder()
    for sign, family in zip((1, -1), lat.sublattices, strict=True):
        for tag in np.ndindex(cells, cells):
            syst[family(*tag)] = rng.uniform(-0.25, 0.25)
        for step in [(1, 0), (-1, 1), (0, -1)]:
            syst[kwant.HoppingKind(step, family)] = 0.15j * sign
    syst[lat.neighbors()] = 1
    return kp.Sample.from_system(syst.finalized())


def tolerance() -> Iterator[Row]:
    cases = {
        "paracrystal, L = 70": (paracrystal(70), -3.0),
        "Haldane, 128² cells": (_haldane(128), 0.0),
    }
    for name, (sample, energy) in cases.items():
        twin, fixed = released.twin(sample), dict(num_moments=512, num_vectors=64)
        calls = [
            lambda s=sample, e=energy: kp.chern_number(s, e, rng=0, tolerance=0.01),
            lambda s=sample, e=energy: kp.chern_number(s, e, rng=0),
            lambda s=sample, e=energy, o=fixed: kp.chern_number(s, e, rng=0, **o),
            lambda s=twin, e=energy: released.package().chern_number(s, e, rng=0),
        ]
        quick, default, long, before = in_turns(calls, 2)
        quick = min(quick, timed(calls[0], 5)[0])
        rough, fine = calls[0](), calls[1]()
        agree(rough.value, fine.value, 0.03, 1)
        work = f"chern_number, {name}"
        yield versus(
            f"{work}: tolerance=0.01 against 512 moments and 64 vectors",
            quick,
            long,
            f"{rough}",
        )
        yield versus(
            f"{work}: default against the last release", default, before, f"{fine}"
        )
        yield versus(
            f"{work}: 512 moments and 64 vectors against the last release",
            long,
            before,
            "the same order",
        )


def scan() -> Iterator[Row]:
    """Time 100 energies, and judge the accuracy where the lowest gaps are quantised."""
    sample, energies = paracrystal(70), np.linspace(-4, 0, 100)
    twin, old = released.twin(sample), released.package()
    plateaus = [(-3.3, -2.6, 1), (-2.2, -1.7, 2), (-1.3, -1.05, 3)]
    integers = sum(
        c * ((low < energies) & (energies < high)) for low, high, c in plateaus
    )

    def deviation(found: kp.Estimate) -> float:
        return float(np.sqrt(np.mean((found.value - integers)[integers > 0] ** 2)))

    old.chern_number(twin, energies[20:30], num_moments=16)
    before, theirs = timed(lambda: old.chern_number(twin, energies, rng=0))
    quick = dict(num_moments=128, num_vectors=32, precision="single")
    for name, options in {"default": {}, "128 moments, 32 vectors": quick}.items():
        kp.chern_number(paracrystal(16), energies, **options)
        ours, found = timed(
            lambda o=options: kp.chern_number(sample, energies, rng=0, **o)
        )
        check = f"rms error {deviation(found):.3f} against {deviation(theirs):.3f}"
        work = f"chern_number, 100 energies, L = 70, {name}: last release"
        yield versus(work, ours, before, check)


def torus() -> Iterator[Row]:
    lattices = [
        kp.Paracrystal(100, 0.2, periodic=flag, rng=1) for flag in (True, False)
    ]
    samples = [kp.hofstadter_sample(lat, 0.1) for lat in lattices]
    options = dict(num_moments=128, rng=0)
    for name, observable in {
        "dos": lambda s: kp.dos(s, **options),
        "chern_number": lambda s: kp.chern_number(s, -3.0, **options),
        "chern_map": lambda s: kp.chern_map(s, -3.0, num_vectors=64, **options),
        "conductivity": lambda s: kp.conductivity(s, num_vectors=16, **options),
    }.items():
        closed, opened = in_turns([lambda s=s, f=observable: f(s) for s in samples], 3)
        detail = f"{closed:.3g} s against {opened:.3g} s"
        yield Row(
            f"{name}, L = 100: cost of a torus over an open sample",
            detail,
            closed / opened,
        )


def chern_map() -> Iterator[Row]:
    sample, small = paracrystal(1000), paracrystal(100)
    twin, old = released.twin(small), released.package()
    kp.chern_map(small, -3.0, tolerance=0.01)
    old.chern_map(twin, -3.0, num_moments=16)
    before = timed(lambda: old.chern_map(twin, -3.0))[0] * 100
    ours, found = timed(lambda: kp.chern_map(sample, -3.0, tolerance=0.01).value)
    sites = kp.bulk(sample, 20, num_sites=32, rng=0)
    exact = kp.ChernMarker(sample, where=sites)(-3.0)
    agree(found[sites], exact, 0.03, 1)
    check = f"rms {np.sqrt(np.mean((found[sites] - exact) ** 2)):.4f} at 32 sites"
    work = "chern_map of 10⁶ sites, tolerance=0.01: last release, scaled from 10⁴"
    yield versus(work, ours, before, check)
