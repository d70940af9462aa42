"""`chern_number` and `chern_map`: the right integers, and errors that are honest."""

import numpy as np
import pytest
import scipy.sparse as sp
from dense import Dense
from edge_systems import landau
from numpy.testing import assert_allclose

import kwant_paracrystal as kp

BOUNDS = (-4, 4)


def test_one_sample_is_quantised_with_default_options():
    syst = kp.hofstadter(kp.Paracrystal(70, 0.2, rng=1)).finalized()
    found = kp.chern_number(syst, [-3.0, -1.9], params=dict(phi=0.1), rng=0)
    assert (abs(found.value - [1, 2]) < [0.005, 0.01]).all()
    assert (found.error < [0.005, 0.01]).all()


@pytest.mark.parametrize("epsilon", [0, 0.2])
@pytest.mark.parametrize(
    ("phi", "energies", "integers"),
    [
        (0.1, [-3.8, -3, -1.9, -1.1, 3], [0, 1, 2, 3, -1]),
        (0.05, [-3.4, -2.85, -2.35, -1.85], [1, 2, 3, 4]),
        (-0.1, [-3.0], [-1]),
    ],
)
def test_right_values(epsilon, phi, energies, integers):
    lat = kp.Paracrystal(56, epsilon, rng=2, displacement="radial")
    found = kp.chern_number(kp.hofstadter_sample(lat, phi), energies, rng=0)
    assert_allclose(found.value, integers, rtol=0.02, atol=1e-4)
    assert (abs(found.value - integers) < 3 * found.error + 1e-6).all()


def test_with_a_vector_for_each_site_it_is_the_marker_per_area():
    sample = landau(24)
    sites, dense = kp.bulk(sample, 8), Dense(sample)
    found = kp.chern_number(
        sample, -3.0, where=sites, num_vectors=len(sites), num_moments=1500
    )
    exact = dense.marker(dense.filling(-3.0))[sites].sum() / sample.areas[sites].sum()
    assert found.value == pytest.approx(exact, abs=2e-4)


def test_many_energies_give_what_each_gives_alone():
    sample, energies = landau(20), np.linspace(-4.5, 4.5, 12).reshape(3, 4)
    options = dict(rng=5, num_moments=64, num_vectors=16)
    together = kp.chern_number(sample, energies, **options)
    alone = [kp.chern_number(sample, energy, **options) for energy in energies.flat]
    assert_allclose(np.reshape(together, (2, 12)), np.transpose(alone), atol=1e-10)
    assert together.value[0, 0] == together.value[-1, -1] == 0


def test_heat_melts_the_plateau_as_the_dense_formula_says():
    sample = landau(24)
    sites, dense = kp.bulk(sample, 9), Dense(sample)
    found = kp.chern_number(
        sample, -3.0, where=sites, temperature=0.15, num_moments=2000
    )
    marker = dense.marker(dense.filling(-3.0, 0.15))
    assert found.value < 0.9
    assert found.value == pytest.approx(
        marker[sites].sum() / sample.areas[sites].sum(), abs=1e-3
    )


def test_the_map_is_the_marker_in_the_bulk_and_its_error_covers_the_edge():
    sample = landau(26)
    dense, depth = Dense(sample), kp.edge_distance(sample)
    found = kp.chern_map(sample, -3.0)
    deviation = abs(found.value - dense.marker(dense.filling(-3.0)))
    bulk, edge = depth > 7, depth < 2
    assert np.quantile(deviation[bulk], 0.9) < 0.003
    assert np.median(found.error[bulk]) < 3 * np.sqrt(np.mean(deviation[bulk] ** 2))
    assert np.median(deviation[edge]) > 1  # the exact marker is far below zero there
    for part in (bulk, edge, ~bulk & ~edge):
        assert (deviation < 2 * found.error)[part].mean() > 0.9


def test_the_map_has_a_large_error_inside_a_band():
    sample = landau(20)
    found = kp.chern_map(sample, -3.42, num_moments=128, num_vectors=64)
    assert np.median(found.error[kp.bulk(sample, 6)]) > 0.3


def test_the_map_of_a_small_sample_is_exact():
    sample = landau((9, 11))
    dense = Dense(sample)
    found = kp.chern_map(sample, -2.0, num_moments=90, bounds=BOUNDS)
    exact = dense.marker(dense.damped_filling(-2.0, 90, BOUNDS))
    assert_allclose(found.value, exact, atol=1e-10)


@pytest.mark.parametrize(
    "options",
    [
        lambda sample, seed: {},
        lambda sample, seed: dict(num_vectors=16),
        lambda sample, seed: dict(num_vectors=16, where=kp.bulk(sample, 8)),
        lambda sample, seed: dict(where=kp.bulk(sample, 8, num_sites=16, rng=seed)),
    ],
    ids=["defaults", "few vectors", "sharp region", "scattered sites"],
)
def test_errors_cover_the_integer_and_are_not_far_too_large(options):
    """Of 40 normal deviates, 38 ± 1.4 lie within two errors."""
    found = []
    for seed in range(40):
        sample = landau(28, rng=seed)
        common = dict(rng=seed, num_threads=1, **options(sample, seed))
        found.append(kp.chern_number(sample, -3.0, **common))
    values, errors = np.transpose(found)
    assert (abs(values - 1) < 2 * errors).sum() >= 35
    assert np.median(errors) < 3 * np.sqrt(np.mean((values - 1) ** 2))


@pytest.mark.parametrize(
    ("size", "phi"),
    [(6, 0.1), (8, 0.1), ((60, 8), 0.1), (12, 0.005), (20, 0.005), (16, 0.01)],
)
def test_errors_show_a_sample_that_is_too_small_for_its_field(size, phi):
    energy = -3.0 if phi == 0.1 else -4 + 4 * np.pi * phi
    found = kp.chern_number(landau(size, phi=phi), energy, rng=0)
    assert found.bias > max(0.1, abs(found.value - 1) / 2)


@pytest.mark.parametrize("observable", [kp.chern_number, kp.chern_map, kp.ldos])
def test_one_huge_term_that_blinds_the_expansion_is_reported(observable):
    sample = landau(6)
    wall = sp.diags(1e4 * (np.arange(36) == 5))
    walled = kp.Sample(sample.hamiltonian + wall, sample.positions)
    with pytest.warns(RuntimeWarning, match="blurs bands.*more moments"):
        observable(walled, -3.0, num_moments=256)


def test_strong_disorder_is_not_taken_for_a_wall():
    onsite = np.random.default_rng(0).uniform(-500, 500, 400)
    density = kp.dos(landau(20, onsite=onsite), rng=0)
    assert density.integrated(0) == pytest.approx((onsite < 0).mean(), abs=0.01)
