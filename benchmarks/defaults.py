"""Calls with no options: against the last release, and in the hard cases."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import constants

import kwant_paracrystal as kp

from . import released
from .common import Row, agree, in_turns, paracrystal, timed, versus


def last_release(size: int = 70) -> Iterator[Row]:
    """Time each observable in the first gap, and show its median error."""
    sample = paracrystal(size)
    sides = (kp, sample), (released.package(), released.twin(sample))
    observables = {
        "chern_number": lambda p, s: p.chern_number(s, -3.0, rng=0),
        "chern_map": lambda p, s: p.chern_map(s, -3.0),
        "conductivity": lambda p, s: p.conductivity(s, rng=0).estimate(-3.0),
        "edge_channels": lambda p, s: p.edge_channels(s, -3.0),
        "streda": lambda p, s: p.streda(s, -3.0),
        "magnetization": lambda p, s: p.magnetization(s, -3.0, rng=0),
    }
    for name, observable in observables.items():
        calls = [partial(observable, *side) for side in sides]
        new, old = (call() for call in calls)
        agree(np.median(new.value), np.median(old.value), 0.02, 1)
        errors = f"error {np.median(new.error):.1g} against {np.median(old.error):.1g}"
        yield versus(f"{name}, L = {size}: last release", *in_turns(calls, 3), errors)


def mobility_gaps() -> Iterator[Row]:
    for energy in (-2.15, -1.25):
        found = []
        for seed in range(5):
            lat = kp.Paracrystal(70, 0.2, displacement="radial", rng=seed)
            found.append(
                kp.chern_number(kp.hofstadter_sample(lat, 0.1), energy, rng=seed)
            )
        values = [estimate.value for estimate in found]
        work = f"C at E = {energy}, mean of five lattices, L = 70"
        yield Row(work, "; ".join(map(str, found)), float(np.mean(values)), "")


def weak_fields() -> Iterator[Row]:
    sample = kp.hofstadter_sample(kp.Paracrystal(160, 0.1, rng=0), 0.002)
    cases = {"second gap at phi = 0.002, L = 160": (sample, -4 + 8 * np.pi * 0.002)}

    bond, hopping, tesla = 0.142, 2.7, 30  # nm and eV
    phi = tesla * constants.e / constants.h * 1e-18
    length = (2 * np.pi * phi) ** -0.5
    n = np.arange(-300, 301)
    cells = np.sqrt(3) * bond * (n[:, None] + n * np.exp(1j * np.pi / 3)).ravel()
    z = np.concatenate([cells, cells + 1j * bond])
    z = z[abs(z) < 10 * length]
    flake = kp.PointSet(np.column_stack([z.real, z.imag]))
    bonds = flake.neighbors(cutoff=1.1 * bond)
    graphene = kp.hofstadter_sample(flake, phi, t=-hopping, bonds=bonds)
    first_level = np.sqrt(2) * 1.5 * bond * hopping / length
    cases[f"graphene at 30 T, {len(z):,} sites"] = graphene, first_level / 2

    for name, case in cases.items():
        seconds, found = timed(lambda case=case: kp.chern_number(*case, rng=0))
        detail = f"{found} with {found.num_moments} moments, in {seconds:.0f} s"
        yield Row(f"C of {name}", detail, found.value, "")
