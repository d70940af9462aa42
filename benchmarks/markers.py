"""The Chern marker against kpm-tools, and its map against single sites."""

from collections.abc import Iterator

import kwant
import numpy as np

import kwant_paracrystal as kp

from .common import BOUNDS, Row, agree, paracrystal, timed, versus

SITES, MOMENTS = 100, 1633  # the paper's, at L = 70


def _kpm_tools(
    sample: kp.Sample, sites: np.ndarray, energies: np.ndarray
) -> np.ndarray:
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
    return np.array([np.ravel(marker(energy)) for energy in energies])


def marker() -> Iterator[Row]:
    sample = paracrystal(70)
    sites, few = kp.bulk(sample, 15, num_sites=SITES, rng=0), 5
    operator = kp.ChernMarker(sample, where=sites, num_moments=MOMENTS, bounds=BOUNDS)
    ours, found = timed(lambda: operator(-3.0), 3)
    one, values = timed(lambda: _kpm_tools(sample, sites[:few], np.array([-3.0])))
    check = agree(found[:few], values[0], 1e-4)
    work = "marker, 100 sites, L = 70: kpm-tools"
    yield versus(work, ours, one * SITES / few, check)

    single, rounded = timed(lambda: operator(-3.0, precision="single"), 3)
    check = agree(rounded, found, 1e-3)
    yield Row("marker: single precision against double", check, ours / single)

    # kpm-tools shares its first recursion among energies too, so scale what it adds.
    energies = np.linspace(-4, 0, 100)
    five, _ = timed(lambda: _kpm_tools(sample, sites[:few], energies[20:70:10]))
    theirs = (one + (five - one) / 4 * 99) * SITES / few
    density = kp.dos(sample, where=kp.bulk(sample, 10), rng=0)
    gaps = density(energies) < 1e-3
    integers = np.rint(density.integrated(energies[gaps]) / 0.1)  # Středa's formula
    # Half the default moments reach the accuracy that the target asks for.
    for count in (256, 512):
        ours, found = timed(
            lambda m=count: kp.chern_number(sample, energies, rng=0, num_moments=m)
        )
        deviations = found.value[gaps] - integers
        agree(deviations, 0, 0.02, scale=1)
        check = f"within {abs(deviations).max():.3f} at the {gaps.sum()} in gaps"
        work = f"chern_number, 100 energies, {count} moments: kpm-tools"
        yield versus(work, ours, theirs, check)


def chern_map() -> Iterator[Row]:
    sample, quarter = paracrystal(300), paracrystal(150)
    small, _ = timed(lambda: kp.chern_map(quarter, -3.0), 2)
    ours, found = timed(lambda: kp.chern_map(sample, -3.0).value)
    sites = kp.bulk(sample, 15, num_sites=64, rng=0)
    part, exact = timed(lambda: kp.ChernMarker(sample, where=sites)(-3.0))
    check, theirs = agree(found[sites], exact, 1e-3, 1), part * len(found) / len(sites)
    yield versus("chern_map, L = 300: site by site", ours, theirs, check)
    detail = f"{ours:.3g} s against {small:.3g} s"
    yield Row("chern_map: cost of 4× the sites", detail, ours / small)
