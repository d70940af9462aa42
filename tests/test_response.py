"""`dos` and `conductivity` against dense algebra, stock Kwant and analytic laws."""

import kwant
import numpy as np
import pytest
import scipy.sparse as sp
from dense import Dense, jackson
from edge_systems import (
    JOULE,
    OFFSET,
    broadened,
    grid,
    in_laboratory_units,
    landau,
    two_band,
)
from numpy.testing import assert_allclose
from scipy import special

import kwant_paracrystal as kp

BOUNDS = (-4, 4)
SZ = np.diag([1.0, -1.0])


def torus(size, layers=0, coupling=0.0, disorder=0.1):
    """A square lattice at phi = 0.1 with weak random phases, or a periodic stack."""
    i, j = grid(size, size).astype(int).T
    ends = np.r_[(i + 1) % size * size + j, i * size + (j + 1) % size]
    angles = np.r_[0 * i, 0.2 * np.pi * i] + np.random.default_rng(0).normal(
        0, disorder, len(ends)
    )
    hops = sp.coo_matrix((np.exp(1j * angles), (np.tile(i * size + j, 2), ends)))
    if not layers:
        return kp.Sample(hops + hops.conj().T, np.c_[i, j], periods=size * np.eye(2))
    up = coupling * np.roll(np.eye(layers), 1, axis=0)
    hops = sp.kron(np.eye(layers), hops) + sp.kron(up, sp.identity(size**2))
    points = np.vstack([np.c_[i, j, 0 * i + 2.0 * z] for z in range(layers)])
    return kp.Sample(
        hops + hops.conj().T, points, periods=np.diag([size, size, 2 * layers])
    )


def dense_velocities(sample):
    """i [H, x] and i [H, y], by the minimum image on a square torus."""
    matrix, dense = sample.hamiltonian.toarray(), Dense(sample)
    for x in (dense.x, dense.y):
        steps = x - x[:, None]
        if len(sample.periods):
            steps -= sample.periods.max() * np.rint(steps / sample.periods.max())
        yield 1j * matrix * steps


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
    sample = torus(20)
    xy, yx, xx, yy = (
        kp.conductivity(sample, *axes, **options)(energies)
        for axes in ("xy", "yx", "xx", "yy")
    )
    assert_allclose([xy[0], yx[0], xx[0], yy[0]], [1, -1, 0, 0], atol=0.015)
    assert min(xx[1], yy[1]) > 0.1
    sample = landau(20)
    turned = kp.Sample(sample.hamiltonian, sample.positions @ [[0, 1], [-1, 0]])
    exact = dict(where=range(200, 210), num_moments=128)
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


def test_many_energies_give_the_numbers_of_few():
    density = kp.dos(landau(12), num_vectors=4, num_moments=90, rng=0)
    energies, some = np.linspace(-4.3, 4.3, 20001), slice(None, None, 401)
    for method, tolerance in [
        (density, 1e-12),
        (density.integrated, 1e-12),
        (lambda e: density.estimate(e).error, 1e-9),
        *((lambda e, t=t: density.integrated(e, t), 1e-7) for t in (1e-3, 0.05, 2)),
    ]:
        assert_allclose(method(energies)[some], method(energies[some]), atol=tolerance)


def test_the_dos_with_a_kernel_is_that_of_kwant():
    sample, energies = landau(6), np.linspace(-3.5, 3.5, 9)
    options = dict(kernel=kwant.kpm.lorentz_kernel, num_moments=50, bounds=BOUNDS)
    stock = kwant.kpm.SpectralDensity(
        sample.hamiltonian, vector_factory=np.eye(36), num_vectors=36, **options
    )
    found = kp.dos(sample, **options).estimate(energies)
    assert_allclose(found.value, stock(energies).real, atol=1e-12)
    assert not found.noise.any()
    assert (found.bias > 0).all()


def test_the_bias_of_the_dos_is_its_distance_from_the_limit():
    hop = np.roll(np.eye(400), 1, axis=0)
    ring = kp.Sample(hop + hop.T, np.arange(400)[:, None], periods=[[400]])
    energies = np.array([1.2, 1.6])
    found = kp.dos(ring, where=0, num_moments=128).estimate(energies)
    exact = 1 / (np.pi * np.sqrt(4 - energies**2))
    assert_allclose(found.bias, abs(found.value - exact), rtol=0.2)


def test_the_default_dos_uses_a_sublattice_symmetry_only_where_there_is_one():
    energies, lat = np.array([0.7, 2.4]), kp.Paracrystal(14, 0.1, rng=0)
    diagonals = kp.hofstadter_sample(lat, 0.1, bonds=lat.neighbors(cutoff=1.6))
    for sample, centre in [(landau(14, onsite=0.3), 0.3), (diagonals, None)]:
        found, plain = (
            kp.dos(sample, num_vectors=8, rng=0, num_moments=m) for m in (None, 512)
        )
        if centre is None:
            assert_allclose(found(energies), plain(energies), atol=1e-4)
        else:
            mirrored = (plain(centre + energies) + plain(centre - energies)) / 2
            assert_allclose(found(centre + energies), mirrored, atol=1e-4)


def test_sigma_xy_inside_a_band_is_the_kubo_bastin_integral():
    sample, sites, count, a = landau(10), np.arange(33, 57), 40, 4 / 0.975
    dense, (v_x, v_y) = Dense(sample), dense_velocities(sample)
    x, n = np.linspace(-0.9875, 0, 4001)[:, None], np.arange(count)
    sine, damping = np.sqrt(1 - x**2), jackson(count) * np.where(n, 2, 1)
    levels = np.cos(n[:, None] * np.arccos(dense.energies / a)) * damping[:, None]
    delta = np.cos(n * np.arccos(x)) / (np.pi * a * sine) @ levels
    green = -1j * np.exp(-1j * n * np.arccos(x)) / (a * sine) @ levels
    slope, energies = np.gradient(green, a * x[:, 0], axis=0), a * x[:, 0]
    u = dense.states
    pairs = (u[sites].conj().T @ (v_x @ u)[sites]).T * (u.conj().T @ v_y @ u)
    terms = (delta @ pairs * slope - slope.conj() @ pairs * delta).sum(axis=1)
    integrand = (2j * np.pi * terms).real / sample.areas[sites].sum()
    exact = (np.cumsum(integrand) - integrand / 2) * (energies[1] - energies[0])
    options = dict(where=sites, num_moments=count, bounds=BOUNDS, kernel="jackson")
    assert_allclose(kp.conductivity(sample, **options)(energies), exact, atol=2e-3)
    assert exact.max() > 1


def test_a_torus_gives_the_kubo_formula_with_no_shift_from_the_damping():
    sample = torus(10, disorder=0)
    dense, options = Dense(sample), dict(num_vectors=100, num_moments=384)
    v_x, v_y = (
        dense.states.conj().T @ v @ dense.states for v in dense_velocities(sample)
    )
    gaps = dense.energies[:, None] - dense.energies
    gaps[abs(gaps) < 1e-9] = np.inf
    curvature = 4 * np.pi * ((v_x.T * v_y).imag / gaps**2).sum(axis=1) / 100
    sigma = kp.conductivity(sample, **options)
    for mu, temperature in [(-2.9, 0), (-1.9, 0), (-2.9, 0.08)]:
        exact = curvature @ dense.filling(mu, temperature)
        assert sigma(mu, temperature) == pytest.approx(exact, abs=2e-4)
    # So small a torus differs from a large one, and its bias must say so.
    assert abs(sigma(-1.9) - 2) < 2 * sigma.estimate(-1.9).bias


def test_the_bias_of_jacksons_damping_is_its_shift_of_the_plateau():
    options = dict(where=0, kernel="jackson", num_moments=384)
    damped = kp.conductivity(torus(30, disorder=0), **options).estimate(-2.9)
    assert damped.bias == pytest.approx(damped.value - 1, rel=0.2)


def test_a_stack_of_layers_per_area_and_per_volume():
    stack, options = torus(10, 5, 0.05), dict(num_moments=192, num_vectors=32, rng=0)
    area, volume = (
        kp.conductivity(stack, per=per, **options) for per in ("area", "volume")
    )
    assert area(-2.9) == pytest.approx(5, abs=3 * area.estimate(-2.9).error)
    assert volume(-2.9) == pytest.approx(area(-2.9) / 10)
    turned = kp.Sample(
        stack.hamiltonian, stack.positions[:, [2, 0, 1]], periods=10 * np.eye(3)
    )
    exact = dict(where=range(3, 500, 100), num_moments=64, per="volume")
    for ours, theirs in (("yz", "xy"), ("xx", "zz")):
        found = kp.conductivity(turned, *ours, **exact)(-3.4)
        assert found == pytest.approx(kp.conductivity(stack, *theirs, **exact)(-3.4))
        assert found > 1e-3
    with pytest.raises(ValueError, match="alpha must be one of 'x', 'y'"):
        kp.conductivity(landau(8), "z")


def test_the_spin_hall_conductivity_of_opposite_fields():
    up, options = torus(10), dict(num_moments=256, where=[0, 11, 22, 33])
    matrix = sp.kron(up.hamiltonian, np.diag([1, 0]))
    both = kp.Sample(
        matrix + sp.kron(up.hamiltonian.conj(), np.diag([0, 1])),
        up.positions,
        norbs=2,
        periods=up.periods,
    )
    one = kp.conductivity(up, **options)(-2.9)
    assert one == pytest.approx(1, abs=0.1)
    assert kp.conductivity(both, **options)(-2.9) == pytest.approx(0, abs=1e-9)
    for spin, params in [
        (SZ, None),
        (sp.kron(sp.identity(100), SZ), None),
        (lambda site, g: g / 3 * SZ, dict(g=3)),
    ]:
        found = kp.conductivity(both, spin=spin, params=params, **options)(-2.9)
        assert found == pytest.approx(2 * one, abs=1e-4)
    with pytest.raises(ValueError, match="spin has shape"):
        kp.conductivity(both, spin=np.eye(3))
    with pytest.raises(ValueError, match="spin is not Hermitian"):
        kp.conductivity(both, spin=[[0, 1], [0, 0]])


def test_a_tolerance_is_met_with_no_more_work_than_it_needs():
    sample = torus(20)
    loose, tight = (
        kp.conductivity(sample, energy=-2.9, tolerance=tolerance, rng=0)
        for tolerance in (0.05, 1e-3)
    )
    for sigma, tolerance in ((loose, 0.05), (tight, 1e-3)):
        value, error = sigma.estimate(-2.9)
        assert abs(value - 1) < 3 * error < 3 * tolerance
    assert loose.num_moments * loose.num_vectors < tight.num_moments * tight.num_vectors


def test_only_a_tolerance_that_was_given_warns():
    sample = landau(16)
    assert kp.conductivity(sample, energy=-2.37, rng=0).estimate(-2.37).error > 0.05
    with pytest.warns(RuntimeWarning, match="tolerance 0.01 is not met") as caught:
        kp.conductivity(sample, energy=[-2.37, -3], tolerance=0.01, rng=0)
    assert len(caught) == 1
    with pytest.raises(TypeError, match="tolerance needs energy"):
        kp.conductivity(sample, tolerance=0.01)


@pytest.mark.parametrize("shape", ["halves", "island"])
def test_two_phases_in_the_region_give_a_large_error(shape):
    points = grid(40, 40)
    inside = (
        points[:, 0] < 20 if shape == "halves" else np.hypot(*(points - 19.5).T) < 6.5
    )
    options = dict(num_moments=96, num_vectors=40, precision="single", rng=0)
    mixed = kp.conductivity(two_band(points, np.where(inside, 1, -1)), **options)
    found = mixed.estimate(0)
    assert (abs(found.value - np.array([1, -1])) < 3 * found.error).all()


def test_errors_cover_the_plateau_with_vacancies():
    energies, deviates = np.linspace(-3.15, -2.7, 10), []
    for seed in range(6):
        kept = np.random.default_rng(seed).random(28**2) > 0.02
        sample = landau(28, rng=seed, keep=lambda x, y, kept=kept: kept)
        found = kp.conductivity(
            sample, rng=seed, num_moments=192, precision="single"
        ).estimate(energies)
        deviates.append(abs(found.value - 1) / found.error)
    assert np.mean(np.less(deviates, 2)) >= 0.9
    assert np.median(deviates) > 0.2


def test_results_show_a_summary_in_a_notebook():
    for observable in (kp.dos, kp.conductivity):
        result = observable(landau(8), num_moments=48, num_vectors=3, rng=0)
        assert ">48<" in result._repr_html_()


def test_the_error_covers_a_plateau_among_localised_states():
    """The order 64 resolves no gap here, so three orders feign a fast convergence."""
    lat = kp.Paracrystal(30, 0.2, periodic=True, displacement="radial", rng=2)
    sample, energies = kp.hofstadter_sample(lat, 0.1), np.linspace(-2.2, -2.05, 7)
    sigma = kp.conductivity(sample, num_moments=256, num_vectors=96, rng=0)
    found = sigma.estimate(energies)
    assert (abs(found.value - 2) < 2 * found.error).all()
