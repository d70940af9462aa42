"""Pair distribution, structure factor and correlation length."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kwant_paracrystal as kp

LAT = kp.Paracrystal((23, 19), 0.2, rng=1)


def paracrystals(size, epsilon, count, **options):
    return (kp.Paracrystal(size, epsilon, rng=k, **options) for k in range(count))


def separations(lat):
    points = lat.coordinates.reshape(-1, 2)
    return (points[:, None] - points)[~np.eye(len(points), dtype=bool)]


def edges(centres):
    step = centres[1] - centres[0]
    return np.append(centres, centres[-1] + step) - step / 2


def amplitude(r, g, n):
    """Return the first harmonic of g over the period around r = n."""
    period = (r > n - 0.501) & (r < n + 0.499)
    return abs(np.mean(g[period] * np.exp(2j * np.pi * r[period])))


def test_the_map_counts_every_pair():
    x, y, g = kp.pair_map(LAT, max_distance=6, bin_width=0.3)
    counts = np.histogram2d(*separations(LAT).T, bins=[edges(x), edges(y)])[0]
    assert_allclose(g * np.outer(23 - abs(x), 19 - abs(y)) * 0.3**2, counts)


@pytest.mark.parametrize("angle", [0, np.pi / 2, np.pi / 4, 2.5])
def test_a_cut_counts_every_pair(angle):
    c, s = np.cos(angle), np.sin(angle)
    r, g = kp.pair_distribution(
        LAT, direction=(3 * c, 3 * s), max_distance=9, bin_width=0.25, width=0.7
    )
    along, across = (separations(LAT) @ [[c, -s], [s, c]]).T
    counts = np.histogram(along[abs(across) < 0.35], edges(r))[0]
    assert_allclose(g * (23 - abs(r * c)) * (19 - abs(r * s)) * 0.25 * 0.7, counts)


def test_a_square_lattice_has_peaks_of_weight_one():
    r, g = kp.pair_distribution(kp.Paracrystal(30, 0))
    assert_allclose(r[g > 0], np.arange(1, 15))
    assert_allclose(g[g > 0] * r[1], 1)


@pytest.mark.parametrize("shape", ["square", "ring", "slanted strip"])
def test_random_points_have_no_structure(shape):
    rng = np.random.default_rng(0)

    def points():
        r = rng.uniform(-1, 1, (8000, 2))
        if shape == "ring":
            r = r[abs(np.hypot(*r.T) - 0.7) < 0.3]
        if shape == "slanted strip":
            r = r @ [[3, 3], [-0.3, 0.3]]
        return 1e-9 * (r + 50)

    sets = [points() for _ in range(3)]
    r, g = kp.pair_distribution(sets, max_distance=5e-10, bin_width=5e-11, width=1e-10)
    assert_allclose(g, 1, atol=0.05)
    s = kp.structure_factor(sets[0], qx=np.linspace(2e11, 5e11, 200), qy=r * 1e21).s
    assert s.mean() == pytest.approx(1, abs=0.08)


def test_the_oscillation_of_g_decays_by_the_analytic_law():
    lat = kp.Paracrystal(700, 0.2, rng=0, displacement="radial")
    r, g = kp.pair_distribution(lat, max_distance=31, width=3)
    length = 6 / (4 * np.pi**2 * 0.2**2)
    for n in (2, 3, 4):
        assert amplitude(r, g, n) == pytest.approx(np.exp(-n / length), rel=0.08)
    assert amplitude(r, g, 30) < 0.02
    assert g[r > 20].mean() == pytest.approx(1, abs=0.02)


def test_a_jittered_lattice_keeps_the_order_that_a_paracrystal_loses():
    from scipy.special import j1

    kick = 2 * np.pi * 0.2
    debye_waller = (2 * j1(kick) / kick) ** 2
    jittered = kp.Paracrystal.jittered(200, 0.2, rng=0)
    r, g = kp.pair_distribution(jittered)
    assert_allclose([amplitude(r, g, n) for n in (2, 39)], debye_waller, rtol=0.02)

    def bragg(lat):
        return kp.structure_factor(lat, qx=2 * np.pi, qy=0).s / 200**2

    assert bragg(jittered) == pytest.approx(debye_waller, rel=0.01)
    assert bragg(paracrystals(200, 0.2, 3)) < 0.02
    assert kp.correlation_length(jittered) == math.inf
    assert kp.correlation_length(kp.Paracrystal(20, 0)) == math.inf


@pytest.mark.parametrize(
    ("qx", "qy"),
    [
        (np.linspace(-7, 9, 41), np.linspace(3, 20, 30)),
        (np.linspace(60, -3, 50), 0.3),
        (0, np.linspace(0, 1e-3, 25)),
        (np.geomspace(0.1, 9, 20), [1, 2, 5]),
        (0, 0),
    ],
)
def test_the_structure_factor_is_its_sum(qx, qy):
    x, y = LAT.coordinates.reshape(-1, 2).T
    waves = [np.exp(-1j * np.multiply.outer(*pair)) for pair in ((qx, x), (qy, y))]
    expected = abs(np.inner(*waves)) ** 2 / len(x)
    found = kp.structure_factor(LAT, qx=qx, qy=qy).s
    assert found.shape == expected.shape
    assert_allclose(found, expected, atol=1e-9 * len(x))


def test_coordinates_stand_for_a_lattice():
    expected = kp.structure_factor(LAT, qx=[1, 6], qy=2).s
    flat = LAT.coordinates.reshape(-1, 2)
    for points in (LAT.coordinates, flat, flat.tolist(), [flat, flat]):
        assert_allclose(kp.structure_factor(points, qx=[1, 6], qy=2).s, expected)


def test_many_lattices_are_averaged():
    for function in (kp.pair_distribution, kp.pair_map):
        each = [function(lat, max_distance=4).g for lat in paracrystals(12, 0.2, 3)]
        together = function(paracrystals(12, 0.2, 3), max_distance=4).g
        assert_allclose(together, np.mean(each, axis=0))
    each = [kp.structure_factor(lat, qy=0).s for lat in paracrystals(12, 0.2, 3)]
    together = kp.structure_factor(paracrystals(12, 0.2, 3), qy=0).s
    assert_allclose(together, np.mean(each, axis=0))


@pytest.mark.parametrize(
    ("epsilon", "displacement", "divisor"),
    [(0.1, "radial", 6), (0.2, "radial", 6), (0.2, "disk", 4)],
)
def test_correlation_length_follows_the_analytic_law(epsilon, displacement, divisor):
    infinite = divisor / (4 * np.pi**2 * epsilon**2)
    lattices = paracrystals(700, epsilon, 4, displacement=displacement)
    expected = infinite * (1 + 0.3 * infinite / math.sqrt(700))
    assert kp.correlation_length(lattices) == pytest.approx(expected, rel=0.04)


def test_correlation_length_of_independent_random_walks():
    steps = np.random.default_rng(0).normal(1, 0.05, (200, 2000))
    y = np.broadcast_to(1000.0 * np.arange(2000), steps.shape)
    rows = np.stack([np.cumsum(steps, axis=0), y], axis=-1)
    expected = 1 / (2 * np.pi**2 * 0.05**2)
    assert kp.correlation_length(rows) == pytest.approx(expected, rel=0.02)


def test_defaults_follow_the_unit_of_length():
    lat = kp.Paracrystal.jittered(40, 0.2, rng=0).coordinates
    for function in (kp.pair_distribution, kp.pair_map, kp.structure_factor):
        plain, scaled = function(lat), function(2.0**-30 * lat)
        power = -1 if function is kp.structure_factor else 1
        assert_allclose(scaled[0], plain[0] * 2.0 ** (-30 * power))
        assert_allclose(scaled[-1], plain[-1], atol=1e-6)
    rough = kp.Paracrystal(100, 0.2, rng=0).coordinates
    length = kp.correlation_length(rough)
    assert kp.correlation_length(3e-10 * rough) / 3e-10 == pytest.approx(length)


def test_a_length_beyond_the_sample_warns():
    with pytest.warns(RuntimeWarning, match="extrapolated"):
        assert kp.correlation_length(kp.Paracrystal(60, 0.02, rng=0)) > 30


@pytest.mark.parametrize(
    ("function", "lat", "options", "error", "message"),
    [
        ("pair_distribution", [], {}, ValueError, "empty"),
        ("pair_distribution", "lat", {}, TypeError, "Paracrystal"),
        ("pair_distribution", LAT, {"max_distance": 40}, ValueError, "beyond"),
        ("pair_distribution", LAT, {"direction": (0, 0)}, ValueError, "direction"),
        ("pair_distribution", LAT, {"bin_width": 99}, ValueError, "exceed"),
        ("pair_distribution", LAT, {"width": 0}, ValueError, "positive"),
        ("pair_map", LAT, {"bin_width": 1e-6}, MemoryError, "larger bin_width"),
        ("structure_factor", LAT, {"qx": np.eye(2)}, ValueError, "1D"),
        ("correlation_length", LAT.coordinates.reshape(-1, 2), {}, TypeError, "grid"),
        ("correlation_length", kp.Paracrystal(5, 0.2, rng=0), {}, ValueError, "larger"),
    ],
)
def test_bad_input_is_named(function, lat, options, error, message):
    with pytest.raises(error, match=message):
        getattr(kp, function)(lat, **options)
