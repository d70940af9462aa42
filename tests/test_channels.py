"""Edge channels and the Středa slope: two more routes to the Chern number."""

import kwant
import numpy as np
import pytest
import scipy.sparse as sp
from edge_systems import (
    JOULE,
    OFFSET,
    grid,
    haldane,
    in_laboratory_units,
    landau,
    solved,
    two_band,
)
from numpy.testing import assert_allclose, assert_array_equal

import kwant_paracrystal as kp

both = pytest.mark.parametrize("route", ["edge_channels", "streda"])


def assert_quantised(estimate, expected, tolerance=0.02):
    assert_allclose(estimate.value, expected, atol=tolerance, rtol=0)
    assert np.all(estimate.error < tolerance)


def test_four_routes_agree_on_one_sample():
    syst = kp.hofstadter(kp.Paracrystal(44, 0.2, rng=1)).finalized()
    options, energies = dict(params=dict(phi=0.1)), [-3.8, -3, -2, 3]
    expected = [0, 1, 2, -1]
    assert_quantised(kp.edge_channels(syst, energies, **options), expected, 0.001)
    assert_quantised(kp.streda(syst, energies, **options), expected)
    marker = kp.chern_number(syst, energies, rng=0, **options)
    assert_allclose(marker.value, expected, atol=0.02)
    assert_allclose(
        kp.conductivity(syst, rng=0, **options)(energies), expected, atol=0.06
    )


@both
def test_sign_follows_the_field(route):
    found = getattr(kp, route)(landau(22, phi=-0.1), [[-3], [3]], num_moments=512)
    assert found.value.shape == found.error.shape == (2, 1)
    assert_quantised(found, [[-1], [1]])


@pytest.mark.parametrize(
    ("size", "keep", "num_boundaries"),
    [
        (50, lambda x, y: np.hypot(x, y) < 18 + 6 * np.sin(5 * np.arctan2(y, x)), 1),
        (52, lambda x, y: abs(np.hypot(x, y) - 17) < 9, 2),
        ((60, 18), None, 1),
        ((52, 24), lambda x, y: abs(x) > 3, 2),
    ],
    ids=["star", "ring", "strip", "pieces"],
)
def test_channels_on_every_boundary(size, keep, num_boundaries):
    sample = landau(size, keep=keep)
    for boundary in range(num_boundaries):
        assert_quantised(kp.edge_channels(sample, [-3, -2], boundary=boundary), [1, 2])
    with pytest.raises(ValueError, match=f"has only {num_boundaries}"):
        kp.edge_channels(sample, -3, boundary=num_boundaries)


def test_states_bound_to_vacancies_do_not_count():
    sample = landau(40, keep=lambda x, y: np.random.default_rng(1).random(1600) > 0.02)
    assert_quantised(kp.edge_channels(sample, np.linspace(-3.2, -2.8, 21)), 1)


def dense_chern_number(sample):
    """Return the marker at zero energy, per area of the middle of the sample."""
    levels, vectors = np.linalg.eigh(sample.hamiltonian.toarray())
    p = vectors[:, levels < 0] @ vectors[:, levels < 0].conj().T
    x, y = np.repeat(sample.positions, sample.norbs, axis=0).T
    marker = 4 * np.pi * np.einsum("ij,ji->i", (p * x) @ (p * y), p).imag
    inside = kp.edge_distance(sample) > 3
    return marker[np.repeat(inside, sample.norbs)].sum() / sample.areas[inside].sum()


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: haldane(7), -1),
        (lambda: two_band(grid(14, 14), -1), 1),
        (lambda: two_band(grid(14, 14), 3), 0),
        (lambda: two_band(landau(15).positions, 1.5, cutoff=1.7), -1),
    ],
    ids=["haldane", "square", "trivial", "paracrystal"],
)
def test_chern_insulators_at_zero_field(make, expected):
    sample = kp.Sample.from_system(make())
    assert dense_chern_number(sample) == pytest.approx(expected, abs=0.1)
    assert_quantised(kp.edge_channels(sample, 0, num_moments=256), expected)
    assert_quantised(kp.streda(sample, 0, num_moments=256), expected)


def test_regions_with_different_chern_numbers():
    positions = grid(36, 16)
    sample = two_band(positions, np.where(positions[:, 0] < 18, 1, -1))
    assert kp.edge_channels(sample, 0, num_moments=256).error > 1
    for x, expected in [(8, -1), (27, 1)]:
        options = dict(num_moments=256)
        assert_quantised(
            kp.edge_channels(sample, 0, position=(x, 7), **options), expected
        )
        near = np.hypot(*(positions - (x, 7.5)).T) < 2
        assert_quantised(kp.streda(sample, 0, where=near, **options), expected)


@both
def test_units_origin_and_gauge_do_not_matter(route):
    call = getattr(kp, route)
    plain = call(landau(20), -3, num_moments=256)
    other = in_laboratory_units(landau(20, gauge="landau"))
    assert_allclose(call(other, -3 * JOULE + OFFSET, num_moments=256), plain, atol=1e-6)
    assert plain.value == pytest.approx(1, abs=0.02)


def test_a_large_sample_is_cropped_without_harm():
    sample = landau((150, 20))
    assert_quantised(kp.streda(sample, -3, num_moments=256), 1)
    assert_quantised(kp.edge_channels(sample, -3, position=(70, 10)), 1)


@both
def test_doubt_shows_in_the_error(route):
    call = getattr(kp, route)
    assert call(landau(20), [-3.45, -2.4, 0], num_moments=512).error.min() > 0.5
    assert call(landau(20), -3, num_moments=24).error > 0.5
    assert call(landau(16, phi=0.004), -3.95).error > 0.5
    assert call(landau(5), -3).error > 0.5
    assert call(landau((30, 3)), -3).error > 0.5


@both
def test_unresolved_landau_levels_do_not_average_to_a_sure_zero(route):
    """Graphene has so few states near zero that a wide window looks almost empty."""
    lat, flake = kwant.lattice.honeycomb(norbs=1), kwant.Builder()
    flake[lat.shape(lambda pos: np.hypot(*pos) < 14, (0, 0))] = 0
    flake[lat.neighbors()] = kp.peierls(-1)
    options = dict(params=dict(phi=0.003), num_moments=256)
    found = getattr(kp, route)(flake.finalized(), [0.08, 0.2], **options)  # C = 1, 3
    assert found.error.min() > 1


@both
def test_errors_cover_the_chern_number_on_marginal_samples(route):
    rng, errors = np.random.default_rng(0), []
    for _ in range(10):
        size, disorder = rng.integers(9, 20), rng.uniform(0, 1)
        sample = landau(size, rng=rng, onsite=disorder * rng.uniform(-1, 1, size**2))
        value, error = getattr(kp, route)(sample, [-3.9, -3, -2, 3], num_moments=256)
        assert ((abs(value - [0, 1, 2, -1]) <= error) | (error > 1)).all()
        errors.append(error)
    assert np.min(errors, axis=0)[1] < 0.02 and np.max(errors) > 1


@both
def test_zero_without_states_or_without_chirality(route):
    call = getattr(kp, route)
    assert_array_equal(call(solved("ring")[1], [-50, 4.5], num_moments=64), 0)
    real = call(solved("real, disordered")[1], [-3, 0], num_moments=64)
    assert_allclose(real.value, 0, atol=1e-9)
    uncoupled = kp.Sample(sp.diags(np.arange(64) % 2.0), grid(8, 8))
    assert_allclose(call(uncoupled, 0.5).value, 0, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        (dict(position=(99, 0)), ValueError, "outside the sample"),
        (dict(position=3), ValueError, "one point"),
        (dict(position=(4, 4), depth=3), TypeError, "not both"),
        (dict(depth=0), ValueError, "positive"),
        (dict(boundary="outer"), TypeError, "integer"),
        (dict(num_moments=10**10), MemoryError, "GB"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        kp.edge_channels(landau(9), -3, **options)
