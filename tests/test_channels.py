"""Edge channels and the Středa slope: two more routes to the Chern number."""

import kwant
import numpy as np
import pytest
import scipy.sparse as sp
from edge_systems import (
    JOULE,
    OFFSET,
    cubic,
    grid,
    haldane,
    in_laboratory_units,
    landau,
    regauged,
    solved,
    two_band,
)
from numpy.testing import assert_allclose, assert_array_equal

import kwant_paracrystal as kp

SHEAR = np.array([[1, 0.3], [0, 1]])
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


def test_the_slope_keeps_its_plateau_past_bound_states():
    found = kp.streda(landau(60), [-3.25, -2.6, -2.1, -1.75])
    assert_allclose(found.value, [1, 1, 2, 2], atol=0.03)
    assert found.error.max() < 0.03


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
    found = call(other, -3 * JOULE + OFFSET, num_moments=256)
    assert found.value == pytest.approx(plain.value, abs=plain.error / 4)
    assert 1 / 3 < found.error / plain.error < 3
    assert plain.value == pytest.approx(1, abs=0.02)


def test_a_large_sample_is_cropped_without_harm():
    sample = landau((150, 20))
    assert_quantised(kp.streda(sample, -3, num_moments=256), 1)
    assert_quantised(kp.edge_channels(sample, -3, position=(70, 10)), 1)


@both
def test_no_answer_shows_in_the_error(route):
    call = getattr(kp, route)
    assert call(landau(20), [-3.45, -2.4, 0], num_moments=512).error.min() > 0.5
    assert call(landau(20), -3, num_moments=24).error > 0.5
    assert call(landau(16, phi=0.004), -3.95).error > 0.5
    assert call(landau(5), -3).error > 0.5
    with pytest.warns(RuntimeWarning, match="moments"):
        assert call(landau(20), -3, num_moments=2).error > 0.5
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
def test_errors_are_honest_and_useful_on_marginal_samples(route):
    rng, found = np.random.default_rng(0), []
    for _ in range(10):
        size, disorder = rng.integers(13, 22), rng.uniform(0, 0.7)
        sample = landau(size, rng=rng, onsite=disorder * rng.uniform(-1, 1, size**2))
        found.append(getattr(kp, route)(sample, [-3, 3, -2], num_moments=256))
    values, errors = np.moveaxis(found, 1, 0)
    misses = abs(values - [1, -1, 2])
    assert (misses <= 2 * errors).mean() >= 0.9 and (misses <= 4 * errors).all()
    assert np.quantile(errors[:, :2], 0.9) < 0.05 and errors[:, :2].max() < 0.1
    assert np.median(errors[:, :2]) < max(
        1e-4, 3 * np.sqrt(np.mean(misses[:, :2] ** 2))
    )


def test_the_count_is_the_trace_and_is_not_rounded():
    """With a window that holds one level of the edge, it is far from any integer."""
    sample = landau(13, epsilon=0)
    (x, y), matrix = sample.positions.T, sample.hamiltonian.toarray()
    levels, vectors = np.linalg.eigh(matrix)
    options = dict(window=(-3.05, -2.95), bounds=(-4, 4), num_moments=400)
    gauss = np.exp(-((0.0125 * np.arange(400)) ** 2) / 2)
    found = kp.edge_channels(
        sample, -3, position=(6.4, 6.4), kernel=lambda mu: gauss * mu, **options
    )
    angle, *angles = np.arccos(np.r_[-3, levels] / (8 / 1.95))
    window = np.exp(-(((angles - angle) / 0.0125) ** 2) / 2)
    window /= np.sqrt(2 * np.pi) * 0.0125 * np.sin(angle) * 8 / 1.95
    state = (vectors * window) @ vectors.conj().T
    upper = y > 6.4
    flow = 2 * (matrix * state.T).imag[upper & (x > 6.4)][:, upper & (x < 6.4)].sum()
    assert found.value == pytest.approx(2 * np.pi * flow, abs=0.01)
    assert abs(found.value - round(found.value)) > 0.1
    assert abs(found.value - 1) < 2 * found.error


@pytest.mark.parametrize(
    ("shape", "periodic"),
    [((20, 20), [0]), ((20, 20), [1]), ((18, 18, 2), []), ((12, 18, 2), [0])],
    ids=["cylinder along y", "cylinder along x", "film", "film on a cylinder"],
)
def test_cylinders_and_films(shape, periodic):
    sample, layers = cubic(shape, periodic), np.prod(shape[2:])
    for route in kp.edge_channels, kp.streda:
        found = route(sample, -3)
        assert_quantised(found, layers)
        assert_allclose(
            route(regauged(sample), -3).value, found.value, atol=found.error
        )
    if periodic:
        assert_quantised(kp.edge_channels(sample, -3, boundary=1), layers)


def test_a_narrow_cylinder_has_the_channels_of_its_strip():
    sample = cubic((7, 30), [0])
    assert_quantised(kp.edge_channels(sample, [-3, -2], boundary=1), [1, 2], 0.003)


def test_streda_on_a_torus_counts_the_states_of_one_more_flux_quantum():
    sample, more = (cubic((20, 20), [0, 1], phi=n / 400) for n in (40, 41))
    below = [
        np.linalg.eigvalsh(s.hamiltonian.toarray()).searchsorted([-3, -1.95, 3])
        for s in (sample, more)
    ]
    found = kp.streda(sample, [-3, -1.95, 3], tolerance=1e-3)
    assert_quantised(found, below[1] - below[0], 1e-3)
    assert_array_equal(below[1] - below[0], [1, 2, -1])
    matrix, points, periods = sample.hamiltonian, sample.positions, sample.periods
    oblique = kp.Sample(matrix, points, periods=[[1, 1], [1, 0]] @ periods)
    sheared = kp.Sample(matrix, points @ SHEAR, periods=periods @ SHEAR)
    for other in regauged(sample), oblique, sheared:
        assert_allclose(kp.streda(other, -3).value, found.value[0], atol=1e-4)
    part = kp.streda(sample, -3, where=lambda pos: pos[0] < 5)
    assert abs(part.value - 1) < 2 * part.error < 0.1


def test_streda_in_three_dimensions():
    """Three layers, 2 apart, that are stacked along x."""
    stack, turn = cubic((16, 15, 3), [0, 1, 2], jitter=0), np.eye(3)[[1, 2, 0]]
    turn[2] *= 2
    body = kp.Sample(
        stack.hamiltonian, stack.positions @ turn, periods=stack.periods @ turn
    )
    assert_quantised(kp.streda(body, -3, plane="yz"), 3)
    assert_quantised(kp.streda(body, -3, plane="zy", per="volume"), -0.5)
    assert (
        abs(kp.streda(body, -3, plane="xy", per="volume", tolerance=3e-4).value) < 1e-3
    )


@pytest.mark.parametrize("height", [None, 1.0], ids=["spins", "layers"])
def test_where_gives_one_spin_or_layer_its_share(height):
    one = two_band(grid(14, 14), 1)
    points = np.vstack([one.positions] * 2)
    if height:
        points = np.c_[points, np.repeat([0, height], 196)]
    matrix = sp.block_diag([one.hamiltonian, one.hamiltonian.conj()])
    sample, near = (
        kp.Sample(matrix, points, norbs=2),
        abs(points[:, :2] - 6.5).max(1) < 2,
    )
    first = np.arange(392) < 196
    for where, expected in [(first & near, -1), (~first & near, 1), (near, 0)]:
        assert_quantised(kp.streda(sample, 0, where=where), expected)


def test_holes_of_an_antidot_lattice_are_part_of_its_bulk():
    """A third of a flux quantum in each cell: the lowest miniband has C = 1.

    On a torus it spans −3.341 to −3.322, and the next starts at −3.217.
    """
    x, y = grid(57, 57).T
    solid = ~np.isin(x % 4, (2, 3)) | ~np.isin(y % 4, (2, 3))
    whole = landau(57, epsilon=0, phi=1 / 48)
    sample = kp.Sample(whole.hamiltonian[solid][:, solid], whole.positions[solid])
    for route in kp.edge_channels, kp.streda:
        found = route(sample, [-3.27, -3.33])
        assert abs(found.value[0] - 1) < 2 * found.error[0] < 0.2
        assert found.error[1] > 1


@both
def test_the_error_follows_the_tolerance(route):
    call, sample = getattr(kp, route), landau(26, epsilon=0)
    found = call(sample, [-3, -1.1])
    assert (abs(found.value - [1, 3]) < 3 * found.error).all()
    rough, fine = (call(sample, -3, tolerance=aim) for aim in (0.1, 1e-5))
    assert abs(fine.value - 1) < 2 * fine.error < 2e-5
    assert abs(rough.value - 1) < 2 * rough.error
    assert_allclose(np.hypot(found.noise, found.bias), found.error)


@both
def test_a_tolerance_that_cannot_be_met_warns_once_with_the_cause(route):
    options = dict(tolerance=0.05, num_moments=256)
    with pytest.warns(RuntimeWarning, match="2 of 3 .*bulk has states") as caught:
        getattr(kp, route)(landau(16, epsilon=0), [-3.42, -3, 0], **options)
    assert len(caught) == 1


@both
def test_a_stated_window_and_other_kernels(route):
    call, sample = getattr(kp, route), landau(24)
    wide, narrow = (call(sample, -3, window=w) for w in [(-3.3, -2.6), (-3.2, -2.8)])
    assert wide.num_moments < narrow.num_moments
    for found in wide, narrow, call(sample, -3, kernel="kaiser"):
        assert_quantised(found, 1)
    jackson = call(sample, -3, kernel=kwant.kpm.jackson_kernel)
    assert abs(jackson.value - 1) < 2 * jackson.error < 0.2
    assert call(sample, -3, window=(-3.1, -1.9)).error > 1  # it holds a band
    with pytest.raises(ValueError, match="outside the window"):
        call(sample, -2, window=(-3.2, -2.8))


@both
def test_threads_and_other_energies_change_nothing(route):
    call, sample = getattr(kp, route), landau(20)
    alone = call(sample, -3, num_threads=1)
    assert_allclose(
        np.array(call(sample, [-2, -3], num_threads=2))[:, 1], alone, atol=1e-9
    )
    single = call(sample, -3, precision="single")
    assert abs(single.value - alone.value) < 2 * single.error < 0.02


def test_one_site_gives_the_slope_of_a_clean_lattice():
    assert_quantised(kp.streda(landau(21, epsilon=0), -3, where=220), 1)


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
