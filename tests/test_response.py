"""`dos` and `conductivity` against dense algebra, stock Kwant and analytic laws."""

import numpy as np
import pytest
from dense import Dense
from edge_systems import JOULE, OFFSET, broadened, in_laboratory_units, landau
from numpy.testing import assert_allclose
from scipy import special

import kwant_paracrystal as kp

BOUNDS = (-4, 4)


@pytest.fixture(scope="module")
def hall():
    syst = kp.hofstadter(kp.Paracrystal(70, 0.2, rng=1)).finalized()
    return kp.conductivity(syst, params=dict(phi=0.1), rng=0)


def test_an_exact_trace_is_the_broadened_spectrum():
    sample, sites = landau(10), [3, 50, 51, 77]
    dense, energies = Dense(sample), np.linspace(-3.9, 3.9, 15)
    density = kp.dos(sample, where=sites, num_moments=100, bounds=BOUNDS)
    weights = (abs(dense.states[sites]) ** 2).mean(axis=0)
    for kind, method in (("delta", density), ("step", density.integrated)):
        exact = [broadened(kind, e, dense.energies, BOUNDS, 100) for e in energies]
        assert_allclose(method(energies), exact @ weights, atol=1e-10)


def test_the_square_lattice_has_its_elliptic_dos():
    sample, energies = landau(200, epsilon=0, phi=0), np.array([-3.5, -2.0, -0.7, 1.3])
    density = kp.dos(sample, where=kp.bulk(sample, 50), num_moments=128, rng=0)
    found, exact = density.estimate(energies), special.ellipk(1 - energies**2 / 16)
    assert_allclose(found.value, exact / (2 * np.pi**2), rtol=0.02)
    assert (abs(found.value - exact / (2 * np.pi**2)) < 4 * found.error).all()
    assert list(density([-9, 4.5, 1e300])) == [0, 0, 0]
    assert density.integrated([-9, 9]) == pytest.approx([0, 1], abs=1e-12)


def test_the_errors_of_the_dos_cover_it():
    sample, energies = landau(30, phi=0.37), np.linspace(-2.5, 2.5, 9)
    exact = kp.dos(sample, num_vectors=900, num_moments=400)(energies)
    values, errors = np.swapaxes(
        [
            kp.dos(sample, num_vectors=16, num_moments=400, rng=seed).estimate(energies)
            for seed in range(30)
        ],
        0,
        1,
    )
    assert 0.62 < (abs(values - exact) < errors).mean() < 0.9
    assert (abs(values - exact) < 2 * errors).mean() > 0.92


def test_the_fermi_energy_inverts_the_count():
    sample = landau(12, onsite=0.4)
    density, fillings = kp.dos(sample, num_vectors=144), np.array([0.13, 0.5, 0.8])
    for temperature in (0, 0.2):
        found = density.fermi_energy(fillings, temperature)
        assert_allclose(density.integrated(found, temperature), fillings, atol=1e-9)
    dense = Dense(sample)
    assert_allclose([dense.filling(e, 0.2).mean() for e in found], fillings, atol=1e-4)
    assert found[1] == pytest.approx(0.4, abs=1e-6)
    with pytest.raises(ValueError, match="at most 1"):
        density.fermi_energy(1.5)


def test_stock_kwant_gives_the_same_numbers():
    sample, energies = landau(10), np.linspace(-3.9, 3.9, 21)
    options = dict(num_moments=40, num_vectors=3, rng=2)
    for make in (
        lambda **more: kp.dos(sample, **options, **more),
        lambda **more: kp.conductivity(sample, **options, **more),
        lambda **more: kp.conductivity(sample, "x", "x", **options, **more),
    ):
        stock = make(accelerate=False)(energies)
        assert_allclose(make()(energies), stock, atol=1e-9 * abs(stock).max())


def test_the_plateaus_with_default_options(hall):
    found = hall.estimate([-3.8, -3.0, -1.9, -1.1, 3.0])
    assert_allclose(found.value, [0, 1, 2, 3, -1], rtol=0.03, atol=1e-3)
    assert (found.error[1:3] < 0.01).all()
    assert hall(-3.0) == pytest.approx(found.value[1], abs=1e-12)
    assert list(hall([-50, 50])) == [0, 0]


def test_a_temperature_averages_over_the_fermi_window():
    energies, temperatures = np.linspace(-4.2, 4.2, 20001), np.array([0.02, 0.3])
    window = np.cosh((energies + 2.9) / (2 * temperatures[:, None])) ** -2
    window /= 4 * temperatures[:, None]
    hall = kp.conductivity(landau(16), kernel="jackson", num_vectors=4, rng=0)
    exact = window @ hall(energies) * (energies[1] - energies[0])
    assert_allclose(hall(-2.9, temperatures), exact, atol=1e-4)
    assert hall([[-3.0], [-2.0]], temperatures).shape == (2, 2)


def test_the_components_and_their_symmetries():
    energies, options = np.array([-3.0, -3.42]), dict(num_moments=256, rng=0)
    sample = landau(36)
    xy, yx, xx, yy = (
        kp.conductivity(sample, *axes, **options)(energies)
        for axes in ("xy", "yx", "xx", "yy")
    )
    assert_allclose([xy[0], yx[0], xx[0], yy[0]], [1, -1, 0, 0], atol=0.015)
    assert min(xx[1], yy[1]) > 0.1
    turned = kp.Sample(sample.hamiltonian, sample.positions @ [[0, 1], [-1, 0]])
    exact = dict(where=range(600, 630), num_moments=128)
    assert_allclose(
        kp.conductivity(turned, "y", "y", **exact)(energies),
        kp.conductivity(sample, "x", "x", **exact)(energies),
        atol=1e-10,
    )


def test_gauge_field_and_units():
    energies, exact = np.array([-3.0, -2.3]), dict(where=range(186, 194))
    plain = kp.conductivity(landau(20), **exact)(energies)
    other_gauge = kp.conductivity(landau(20, gauge="landau"), **exact)(energies)
    reversed_field = kp.conductivity(landau(20, phi=-0.1), **exact)(energies)
    laboratory = kp.conductivity(in_laboratory_units(landau(20)), **exact)
    assert_allclose(other_gauge, plain, atol=1e-9)
    assert plain[0] > 0.9
    assert_allclose(reversed_field[0], -plain[0], atol=1e-3)  # the rest is σ_xy + σ_yx
    assert_allclose(laboratory(JOULE * energies + OFFSET), plain, atol=1e-6)


def test_sigma_xx_is_the_kubo_greenwood_formula():
    sample, sites = landau(10), np.arange(30, 70)
    dense, matrix = Dense(sample), sample.hamiltonian.toarray()
    velocity = 1j * (matrix * dense.x - dense.x[:, None] * matrix)
    sigma = kp.conductivity(
        sample, "x", "x", where=sites, num_moments=60, bounds=BOUNDS
    )
    for energy in (-2.4, 0.3):
        delta = dense.function(broadened("delta", energy, dense.energies, BOUNDS, 60))
        trace = np.diag(velocity @ delta @ velocity @ delta)[sites].sum().real
        exact = 2 * np.pi**2 * trace / sample.areas[sites].sum()
        assert sigma(energy) == pytest.approx(exact, rel=1e-3)


def test_single_precision_is_close():
    sample, energies = landau(30), np.array([-3.4, -3.0, -1.9])
    common = dict(rng=0, num_moments=384, num_vectors=8)
    for result in (
        lambda **options: kp.dos(sample, **options)(energies),
        lambda **options: kp.conductivity(sample, **options)(energies),
        lambda **options: kp.chern_number(sample, energies, **options).value,
    ):
        difference = np.ptp(
            [result(precision=p, **common) for p in ("single", "double")], axis=0
        ).max()
        assert 0 < difference < 3e-4
