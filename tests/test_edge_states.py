"""Eigenstates near an energy, against dense diagonalisation."""

import numpy as np
import pytest
import scipy.sparse as sp
from edge_systems import (
    WITH_EDGES,
    cubic,
    grid,
    landau,
    per_site,
    regauged,
    solved,
    two_band,
)
from numpy.testing import assert_allclose, assert_array_equal

import kwant_paracrystal as kp


def assert_nearest(states, matrix, levels, energy):
    count, scale = len(states.energies), np.ptp(levels)
    expected = np.sort(abs(levels - energy))[:count]
    assert_allclose(np.sort(abs(states.energies - energy)), expected, atol=1e-9 * scale)
    residual = matrix @ states.vectors - states.vectors * states.energies
    assert abs(residual).max() < 1e-10 * scale
    assert_allclose(states.vectors.conj().T @ states.vectors, np.eye(count), atol=1e-10)


@pytest.mark.parametrize("name", WITH_EDGES)
def test_states_equal_dense(name):
    syst, sample, levels, _ = solved(name)
    between = levels[0] + 0.13 * np.ptp(levels)
    for energy in (between, levels[len(levels) // 2], levels[0] - np.ptp(levels)):
        states = kp.edge_states(syst, energy, num_states=5)
        assert_nearest(states, sample.hamiltonian, levels, energy)

    density, depth = (
        per_site(sample, abs(states.vectors.T) ** 2),
        kp.edge_distance(syst),
    )
    assert_allclose(states.densities, density)
    assert_allclose(states.penetration_depth, density @ depth)
    assert_allclose(states.participation_ratio, 1 / len(depth) / (density**2).sum(1))


@pytest.mark.parametrize("count", [3, 25])
def test_every_copy_of_an_exact_degenerate_eigenvalue_is_found(count):
    sample = landau(21, epsilon=0, phi=0)  # 21 states at zero energy
    chain = 2 * np.cos(np.pi * np.arange(1, 22) / 22)
    states = kp.edge_states(sample, 0, num_states=count)
    assert_nearest(states, sample.hamiltonian, np.add.outer(chain, chain).ravel(), 0)
    assert not states.chirality.any()


def test_a_flat_landau_level_converges_and_is_not_on_the_edge():
    sample = landau(24, epsilon=0)
    levels = np.linalg.eigvalsh(sample.hamiltonian.toarray())
    states = kp.edge_states(sample, levels[0], num_states=4, edge_width=3)
    assert_nearest(states, sample.hamiltonian, levels, levels[0])
    assert states.edge_weight.max() < 0.1


@pytest.mark.parametrize("sign", [1, -1])
def test_states_in_the_gaps_are_chiral_and_on_the_edge(sign):
    sample = landau(32, phi=0.1 * sign)
    states = kp.edge_states(sample, [-3, -2, 3], num_states=4)
    assert states.vectors.shape == (3, 32**2, 4)
    assert states.edge_weight.min() > 0.99
    assert_array_equal(states.chirality, sign * np.array([[1] * 4, [1] * 4, [-1] * 4]))
    # The levels of a loop of length P are 2π v / P apart.
    perimeter = 4 * (31 - 2 * states.penetration_depth[0].mean())
    speed = np.diff(states.energies[0]).mean() * perimeter / (2 * np.pi)
    assert abs(states.velocity[0].mean()) == pytest.approx(speed, rel=0.1)


@pytest.mark.parametrize("shape", [(20, 16), (20, 16, 2)], ids=["sheet", "film"])
def test_velocities_on_a_cylinder_are_the_slopes_of_its_levels(shape):
    sample = cubic(shape, [0], phi=0.0987, jitter=0)
    states = kp.edge_states(sample, -3, num_states=4)
    x, y = sample.positions.T[:2]
    hops = sample.hamiltonian.tocoo()
    steps = (x[hops.row] - x[hops.col] + 10) % 20 - 10
    levels = []
    for k in (1e-5, -1e-5):
        twisted = hops.data * np.exp(-1j * k * steps), (hops.row, hops.col)
        found = np.linalg.eigvalsh(sp.coo_matrix(twisted).toarray())
        levels.append(found[abs(found[:, None] - states.energies).argmin(axis=0)])
    assert_allclose(states.velocity, abs(np.subtract(*levels)) / 2e-5, rtol=1e-3)
    assert len(set(states.densities @ y > 7.5)) == 2  # on both edges
    other = kp.edge_states(regauged(sample), -3, num_states=4)
    assert_allclose(np.sort(other.velocity), np.sort(states.velocity), atol=1e-6)


def test_chirality_is_the_same_around_a_hole():
    sample = landau(34, keep=lambda x, y: np.hypot(x, y) > 6)
    states = kp.edge_states(sample, -3, num_states=8)
    radius = np.hypot(*(sample.positions - sample.positions.mean(axis=0)).T)
    on_hole = states.densities @ (radius < 11) > 0.9
    assert 0 < on_hole.sum() < 8
    assert_array_equal(states.chirality, 1)


def test_degenerate_helical_partners_get_opposite_chiralities():
    one = two_band(grid(10, 10), 1)
    up, down = np.diag([1, 0]), np.diag([0, 1])
    matrix = sp.kron(one.hamiltonian, up) + sp.kron(one.hamiltonian.conj(), down)
    states = kp.edge_states(kp.Sample(matrix, one.positions, norbs=4), 0, num_states=4)
    assert_array_equal(states.chirality, [-1, 1, -1, 1])
    assert abs(states.velocity).min() > 0.7


def test_a_tiny_system_gives_all_its_states():
    sample = landau(3, epsilon=0)
    assert len(kp.edge_states(sample, 0).energies) == 9
    with pytest.raises(ValueError, match="only 9 orbitals"):
        kp.edge_states(sample, 0, num_states=10)


def test_too_many_states_are_refused():
    with pytest.raises(MemoryError, match="GB"):
        kp.edge_states(solved("ring")[1], np.zeros(10**7), num_states=300)
