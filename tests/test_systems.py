"""The bulk observables on systems that are not the paper's, against dense matrices."""

import functools

import kwant
import numpy as np
import pytest
from edge_systems import (
    JOULE,
    METRE,
    OFFSET,
    SYSTEMS,
    broadened,
    grid,
    haldane,
    in_laboratory_units,
    landau,
    per_site,
    solved,
    two_band,
)
from numpy.testing import assert_allclose
from shapes import poisson

import kwant_paracrystal as kp

MOMENTS = 64
every_system = pytest.mark.parametrize("name", SYSTEMS)


def setting(name):
    """Return a system, its Sample, two energies, and the options of an expansion."""
    syst, sample, levels, _ = solved(name)
    width = np.ptp(levels)
    bounds = levels[0] - width / 50, levels[-1] + width / 50
    energies = levels[0] + width * np.array([0.07, 0.45])
    return syst, sample, energies, dict(bounds=bounds, num_moments=MOMENTS)


def dense_commutator(sample, axis):
    """Return [x, H] for periods that lie along the axes."""
    x = np.repeat(sample.positions[:, axis], sample.norbs)
    steps = x[:, None] - x
    if side := abs(sample.periods[:, axis]).sum():
        steps -= side * np.rint(steps / side)
    return sample.hamiltonian.toarray() * steps


def dense_markers(name):
    """Yield 4π Im ⟨r| [x, P]† (P − ½) [y, P] |r⟩, by divided differences."""
    _, sample, energies, options = setting(name)
    _, _, levels, vectors = solved(name)
    gaps, nudge = levels[:, None] - levels, 1e-6 * np.ptp(levels)
    x, y = (vectors.conj().T @ dense_commutator(sample, a) @ vectors for a in (0, 1))
    for energy in energies:
        f, up, down = (
            broadened("step", energy, levels + shift, *options.values())
            for shift in (0, nudge, -nudge)
        )
        slopes = np.add.outer(up - down, up - down) / (4 * nudge)
        np.divide(f[:, None] - f, gaps, out=slopes, where=abs(gaps) > nudge)
        a, b = ((slopes * c) @ vectors.conj().T for c in (x, y))
        yield per_site(sample, 4 * np.pi * ((f - 0.5) @ (a.conj() * b)).imag)


def some_sites(sample):
    """Return 24 sites in no order; the last of a system may be isolated."""
    size = len(sample.positions)
    return np.append(np.random.default_rng(0).permutation(size - 1)[:23], size - 1)


@every_system
def test_dos_equals_dense(name):
    syst, sample, energies, options = setting(name)
    _, _, levels, vectors = solved(name)
    peaks = [broadened("delta", e, levels, *options.values()) for e in energies]
    local = per_site(sample, peaks @ abs(vectors.T) ** 2)
    sites = some_sites(sample)
    exact = kp.dos(syst, where=sites, **options)
    assert_allclose(exact(energies), local[:, sites].mean(axis=1), rtol=1e-8)
    sampled = kp.dos(syst, num_vectors=16, rng=0, **options)
    value, error = sampled.estimate(energies)
    assert (abs(value - local.mean(axis=1)) < 3 * error).all()
    above = options["bounds"][1] + np.ptp(levels)
    assert sampled.integrated(above) == pytest.approx(sample.norbs.mean())


@every_system
def test_marker_and_number_equal_dense(name):
    syst, sample, energies, options = setting(name)
    sites = some_sites(sample)
    expected = np.array([*dense_markers(name)])[:, sites]
    close = functools.partial(assert_allclose, rtol=0, atol=1e-7 * sample.areas.mean())
    options |= dict(where=sites, kernel="jackson")

    if not len(sample.periods):  # else P reaches around, past a site's minimum images
        close(kp.ChernMarker(syst, **options)(energies), expected)
    number = kp.chern_number(
        syst, energies, num_vectors=sample.norbs[sites].sum(), **options
    )
    close(number.value * sample.areas[sites].sum(), expected.sum(axis=1))


def dense_kubo_greenwood(name, sites):
    """σ_xx = 2π² Tr_A[v δ(E − H) v δ(E − H)] / area(A), in e²/h."""
    _, sample, energies, options = setting(name)
    _, _, levels, vectors = solved(name)
    velocity = -1j * dense_commutator(sample, 0)
    for energy in energies:
        peak = broadened("delta", energy, levels, *options.values())
        product = velocity @ (vectors * peak) @ vectors.conj().T
        local = per_site(sample, np.einsum("ij,ji->i", product, product).real)
        yield 2 * np.pi**2 * local[sites].sum() / sample.areas[sites].sum()


@every_system
def test_longitudinal_conductivity_equals_dense(name):
    syst, sample, energies, options = setting(name)
    sites = some_sites(sample)
    found = kp.conductivity(syst, "x", "x", where=sites, rng=0, **options)(energies)
    assert_allclose(found, list(dense_kubo_greenwood(name, sites)), atol=2e-3)


def with_vacancies(x, y):
    """Two pieces with a few vacancies, and one isolated site between them."""
    kept = abs(x) > 3
    kept[np.argmin(np.hypot(x, y))] = True
    kept[[np.argmin(np.hypot(x - a, y - 2)) for a in (-20, -9, 14)]] = False
    return kept


def graphene_in_nm_and_ev():
    lat, flake = kwant.lattice.honeycomb(0.246, norbs=1), kwant.Builder()
    flake[lat.shape(lambda pos: np.hypot(*pos) < 2.7, (0, 0))] = -4.5
    flake[lat.neighbors()] = kp.peierls(-2.7)
    return kp.Sample.from_system(flake.finalized(), params=dict(phi=0.8))


def decaying_hoppings():
    lat = kp.Paracrystal(22, 0.15, rng=0)
    options = dict(bonds=lat.neighbors(cutoff=1.6), t=lambda r: -np.exp(2 - 2 * r))
    return kp.hofstadter_sample(lat, 0.1, **options)


def with_leads():
    builder = kp.attach_leads(kp.hofstadter(kp.Paracrystal(20, 0.1, rng=1)))
    return kp.Sample.from_system(builder.finalized(), params=dict(phi=0.1))


NOISE = np.random.default_rng(0).uniform(-0.4, 0.4, 24**2)
INSULATORS = {  # a system, an energy in a gap, and the Chern number there
    "Haldane's model": (lambda: kp.Sample.from_system(haldane(10)), 0, -1),
    "graphene in nm and eV": (graphene_in_nm_and_ev, -5.4, -1),
    "two bands, paracrystal": (lambda: two_band(landau(16).positions, 1.5, 1.7), 0, -1),
    "two bands, random points": (lambda: two_band(poisson(700, 0), 1.5, 2.5), 0, -1),
    "two bands, trivial": (lambda: two_band(grid(12, 12), 3), 0, 0),
    "joules and metres": (
        lambda: in_laboratory_units(landau(22)),
        OFFSET - 3 * JOULE,
        1,
    ),
    "disc": (lambda: landau(26, keep=lambda x, y: np.hypot(x, y) < 12), -3, 1),
    "ring": (lambda: landau(42, keep=lambda x, y: abs(np.hypot(x, y) - 12) < 8), -3, 1),
    "strip": (lambda: landau((40, 18)), 3, -1),
    "pieces with vacancies": (lambda: landau((50, 22), keep=with_vacancies), -2.8, 1),
    "on-site disorder": (lambda: landau(24, onsite=NOISE), -3, 1),
    "decaying hoppings": (decaying_hoppings, -4, 1),
    "leads": (with_leads, -3, 1),
}


@pytest.mark.parametrize("name", INSULATORS)
def test_the_default_region_gives_the_chern_number(name):
    make, energy, expected = INSULATORS[name]
    sample, options = make(), dict(rng=0, num_moments=256, num_vectors=48)
    number = kp.chern_number(sample, energy, **options)
    hall = kp.conductivity(sample, **options).estimate(energy)
    for found in (number, hall):
        assert found.value == pytest.approx(expected, abs=0.05)
        assert abs(found.value - expected) < 3 * found.error


def test_defaults_assume_no_unit_or_origin():
    plain = landau(14)
    other, energy = in_laboratory_units(plain), OFFSET - 3 * JOULE
    close = functools.partial(assert_allclose, atol=1e-5)
    close(kp.dos(other, rng=0)(energy) * JOULE, kp.dos(plain, rng=0)(-3))
    close(kp.chern_number(other, energy, rng=0), kp.chern_number(plain, -3, rng=0))
    close(
        kp.conductivity(other, rng=0).estimate(energy),
        kp.conductivity(plain, rng=0).estimate(-3),
    )
    close(np.divide(kp.chern_map(other, energy), METRE**2), kp.chern_map(plain, -3))


def test_a_real_matrix_has_no_hall_response():
    _, sample, energies, options = setting("real, disordered")
    assert sample.hamiltonian.dtype == float
    number = kp.chern_number(sample, energies, rng=0, **options)
    hall = kp.conductivity(sample, rng=0, **options).estimate(energies)
    assert not number.value.any() and (abs(hall.value) < 3 * hall.error).all()


def test_two_regions_with_different_chern_numbers():
    positions = grid(32, 16)
    sample = two_band(positions, np.where(positions[:, 0] < 16, 1, -1))
    marker = kp.chern_map(sample, 0, num_moments=128, num_vectors=128)
    for x, expected in [(7.5, -1), (23.5, 1)]:
        inside = np.hypot(*(positions - (x, 7.5)).T) < 3
        options = dict(where=inside, num_moments=128)
        assert_allclose(marker.value[inside], expected, atol=0.01)
        assert_allclose(
            kp.chern_number(sample, 0, **options).value, expected, atol=0.01
        )
        assert_allclose(kp.conductivity(sample, **options)(0), expected, atol=0.02)
    on_wall = np.hypot(*(positions - (15.5, 7.5)).T) < 1
    assert marker.error[on_wall].min() > 10 * marker.error[inside].mean()
