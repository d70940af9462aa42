"""The orbital magnetisation, against dense grand potentials and Středa's law."""

import numpy as np
import pytest
from scipy import sparse

import kwant_paracrystal as kp

FAST = {"rng": 0, "num_threads": 1}


def potential(energies, mu, temperature):
    return -temperature * np.logaddexp(0, (np.c_[mu] - energies) / temperature)


def in_field(sample, field):
    """Add a uniform field to an open sample, in the symmetric gauge."""
    points = np.repeat(sample.positions, sample.norbs, axis=0)
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    phases = np.exp(1j * np.pi * np.cross(points[:, None], points) @ field)
    return sample.hamiltonian.toarray() * phases


def local_moment(sample, normal, sites, mu, temperature):
    """−∂Ω/∂phi of some sites, by a finite difference."""
    sides, rows = [], np.repeat(np.isin(range(len(sample.norbs)), sites), sample.norbs)
    for step in (-1e-6, 1e-6):
        energies, states = np.linalg.eigh(in_field(sample, step * np.array(normal)))
        weights = (abs(states[rows]) ** 2).sum(axis=0)
        sides.append(potential(energies, mu, temperature) @ weights)
    return (sides[0] - sides[1]) / 2e-6


def random_grid(shape, norbs):
    rng = np.random.default_rng(0)
    grid = np.indices(shape).reshape(len(shape), -1).T
    rows = np.repeat(grid, norbs, axis=0)
    near = abs(rows[:, None] - rows).sum(axis=-1) <= 1
    matrix = 0.3 * near * rng.normal(size=(*near.shape, 2)).view(complex)[..., 0]
    matrix = matrix + matrix.conj().T + 0.7 * np.eye(len(rows))
    return kp.Sample(matrix, 1.5 * grid, norbs=norbs)


def test_sites_with_orbitals_against_a_finite_difference():
    sample, sites, mu = random_grid((7, 7), 2), [16, 17, 23, 24, 25], [-1, 0.4, 2, 30]
    expected = local_moment(sample, (0, 0, 1), sites, mu, 0.2) / (5 * 1.5**2)
    for precision, tolerance in {"double": 2e-6, "single": 2e-5}.items():
        found = kp.magnetization(
            sample,
            mu,
            temperature=0.2,
            where=sites,
            precision=precision,
            num_moments=512,
            **FAST,
        )
        assert found.value == pytest.approx(expected, abs=tolerance)
    assert abs(expected[:3]).min() > 1e-3


@pytest.mark.parametrize("plane", ["yz", "zx", "yx"])
def test_every_component_in_a_body(plane):
    sample, sites = random_grid((6, 6, 6), 1), [86, 87, 92, 93, 122]
    normal = np.cross(*np.eye(3)[["xyz".index(name) for name in plane]])
    expected = local_moment(sample, normal, sites, 0.5, 0.3) / (5 * 1.5**3)
    found = kp.magnetization(
        sample, 0.5, temperature=0.3, where=sites, plane=plane, per="volume", **FAST
    )
    assert found.value == pytest.approx(expected[0], rel=1e-3)


def test_the_grand_potential_of_a_torus():
    lat = kp.Paracrystal(20, 0.2, periodic=True, rng=1)
    mu, temperature = np.array([-3.3, -2.7, -2.3, -1.5, 3]), np.array([[0.1], [0.2]])
    levels = [
        np.linalg.eigvalsh(kp.hofstadter_sample(lat, n / 400).hamiltonian.toarray())
        for n in (38, 39, 41, 42)
    ]
    expected = [
        np.array([-1, 8, -8, 1])
        / 12
        @ [potential(e, mu, t).sum(axis=1) for e in levels]
        for t in temperature.flat
    ]
    torus = kp.hofstadter_sample(lat, 0.1)
    exact = kp.magnetization(
        torus, mu, temperature=temperature, num_vectors=400, **FAST
    )
    assert exact.value == pytest.approx(np.array(expected), abs=1e-3)
    probed = kp.magnetization(
        torus, mu, temperature=temperature, num_vectors=32, **FAST
    )
    assert (abs(probed.value - expected) < 3 * probed.error).all()
    assert np.median(probed.error / abs(probed.value)) < 0.15


@pytest.mark.parametrize("periodic", [False, (False, True), True])
def test_the_slope_in_a_gap_is_the_chern_number(periodic):
    lat = kp.Paracrystal(30, 0.1, periodic=periodic, rng=2)
    mu = np.array([[-3.05, -2.75], [-2.0, -1.8], [2.75, 3.05]])
    found = kp.magnetization(kp.hofstadter_sample(lat, 0.1), mu, **FAST)
    slopes = np.diff(found.value) / np.diff(mu)
    assert slopes.ravel() == pytest.approx([1, 2, -1], abs=0.05)


def test_layers_add_up_per_area_and_not_per_volume():
    layer = kp.hofstadter_sample(kp.Paracrystal(10, 0.1, periodic=True, rng=1), 0.1)
    ring = 0.02 * np.roll(np.eye(6), 1, 0)
    matrix = sparse.kron(np.eye(6), layer.hamiltonian) + sparse.kron(
        ring + ring.T, np.eye(100)
    )
    positions = np.c_[
        np.tile(layer.positions, (6, 1)), np.repeat(2.0 * np.arange(6), 100)
    ]
    stack = kp.Sample(matrix, positions, periods=np.diag([10, 10, 12]))
    options = FAST | {"temperature": 0.4, "num_vectors": 600, "num_moments": 96}
    one = kp.magnetization(layer, -3.1, **options).value
    assert kp.magnetization(stack, -3.1, **options).value == pytest.approx(
        6 * one, 0.01
    )
    assert kp.magnetization(
        stack, -3.1, per="volume", **options
    ).value == pytest.approx(one / 2, 0.01)


def test_a_small_clean_torus_stands_for_the_crystal():
    """Paths around the torus would add what no large sample has."""
    small, large = (
        kp.magnetization(
            kp.hofstadter_sample(kp.Paracrystal(size, 0, periodic=True), 0.25),
            [-2.7, -0.6],
            temperature=0.1,
            num_vectors=vectors,
            **FAST,
        )
        for size, vectors in [(8, 64), (16, 256)]
    )
    assert (abs(small.value - large.value) < 3 * small.error + 2e-3).all()


def test_errors_cover_the_scatter_of_seeds_and_too_few_moments():
    torus = kp.hofstadter_sample(kp.Paracrystal(20, 0.2, periodic=True, rng=1), 0.05)
    mu, options = np.linspace(-3.8, -1, 15), {"temperature": 0.07, "num_threads": 1}
    best = kp.magnetization(torus, mu, num_vectors=400, rng=0, **options)
    runs = [
        kp.magnetization(torus, mu, num_vectors=8, rng=s, **options) for s in range(6)
    ]
    scores = [(run.value - best.value) / run.error for run in runs]
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.4
    coarse = kp.magnetization(torus, mu, num_moments=64, rng=0, **options)
    assert (abs(coarse.value - best.value) < 3 * coarse.error).all()
    assert coarse.bias.mean() > 10 * best.bias.mean()


def test_landau_levels_that_are_not_resolved_show_in_the_bias():
    """In this gap M rises from its middle with the slope C = 20."""
    torus = kp.hofstadter_sample(kp.Paracrystal(50, 0, periodic=True), 0.01)
    ring = 2 * np.cos(2 * np.pi * np.arange(100) / 100)
    levels = np.linalg.eigvalsh(
        np.diag(ring) + np.roll(np.eye(100), 1, 0) + np.roll(np.eye(100), -1, 0)
    )
    mu = levels[19] + np.array([0.2, 0.8]) * (levels[20] - levels[19])
    found = kp.magnetization(torus, mu, num_moments=256, num_vectors=8, **FAST)
    missed = 20 * np.diff(mu)[0] - np.diff(found.value)[0]
    assert 0.5 < missed < 2 * found.error.sum()


def test_a_tolerance_is_met_or_warned_of():
    torus = kp.hofstadter_sample(kp.Paracrystal(20, 0, periodic=True), 0.1)
    options = FAST | {"temperature": 0.1}
    rough = kp.magnetization(torus, -2.9, **options)
    fine = kp.magnetization(torus, -2.9, tolerance=rough.error / 2, **options)
    assert fine.error <= rough.error / 2
    assert abs(fine.value - rough.value) < 3 * rough.error
    with pytest.warns(RuntimeWarning, match="tolerance 1e-06 is not met"):
        kp.magnetization(
            torus, -2.3, tolerance=1e-6, num_moments=128, num_vectors=8, **FAST
        )


def test_threads_units_and_bad_arguments():
    sample = kp.hofstadter_sample(kp.Paracrystal(16, 0.1, rng=1), 0.1)
    options = {"temperature": 0.3, "rng": 0, "num_vectors": 16}
    found = kp.magnetization(sample, -3, num_threads=1, **options)
    assert found == kp.magnetization(sample, -3, num_threads=2, **options)
    in_metres = kp.Sample(sample.hamiltonian, sample.positions * 2.0**-32)
    assert kp.magnetization(in_metres, -3, **options).value == pytest.approx(
        found.value, abs=3 * found.error
    )
    with pytest.raises(ValueError, match="do not broadcast"):
        kp.magnetization(sample, [0, 1], temperature=[1, 2, 3])
    with pytest.raises(ValueError, match="has no volume"):
        kp.magnetization(sample, 0, per="volume")
    with pytest.raises(ValueError, match="spectrum reaches outside"):
        kp.magnetization(sample, 0, bounds=(-2, 2))
