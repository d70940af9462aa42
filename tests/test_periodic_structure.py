"""The structure functions on tori, cylinders, films and 3D bodies."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import kwant_paracrystal as kp


@pytest.mark.parametrize(
    "periods", [[(9, 0), (4, 8)], [(6, 0, 0), (2, 6, 0), (1, -1, 5)]], ids=str
)
def test_a_torus_counts_every_pair_of_images(periods):
    periods, rng = np.array(periods, float), np.random.default_rng(0)
    d, volume = len(periods), abs(np.linalg.det(periods))
    points = rng.random((100, d)) @ periods
    shifts = np.array([*itertools.product((-1, 0, 1), repeat=d)]) @ periods
    steps = ((points[:, None] - points)[:, :, None] + shifts).reshape(-1, d)
    spacing = (volume / 100) ** (1 / d)
    edges = [np.arange(-2.25, 2.3, 0.5)] * 2 + [[-spacing / 2, spacing / 2]] * (d - 2)
    counts = np.histogramdd(steps[steps.any(axis=1)], edges)[0].reshape(9, 9)
    expected = counts / (100**2 / volume * 0.25 * spacing ** (d - 2))

    points += rng.integers(-2, 3, points.shape) @ periods
    pts = kp.PointSet(points, periods=periods)
    assert_allclose(kp.pair_map(pts, max_distance=2, bin_width=0.5).g, expected)


@pytest.mark.parametrize(
    ("box", "periodic", "tolerance"),
    [
        ((70, 70), True, 0.03),
        ((100, 50), (False, True), 0.03),
        ((17, 17, 17), True, 0.03),
        ((17, 17, 17), (True, True, False), 0.03),
        ((17, 17, 17), (True, False, False), 0.06),
        ((17, 17, 17), False, 0.06),
        ((50, 50, 1), (True, True, False), 0.03),
    ],
    ids=str,
)
def test_a_gas_has_no_structure(box, periodic, tolerance):
    gas = kp.PointSet.uniform(5000, box, periodic=periodic, rng=1)
    g = kp.pair_distribution(gas, max_distance=8, bin_width=1, direction=(1, 0.3)).g
    assert_allclose([g[1:5].mean(), g[5:].mean()], 1, atol=tolerance)


@pytest.mark.parametrize("periodic", [False, True, (True, False, False)])
def test_each_peak_of_a_cubic_lattice_has_weight_one(periodic):
    lat = kp.Paracrystal((8, 9, 10), 0, periodic=periodic)
    for direction in np.eye(3):
        g = kp.pair_distribution(lat, direction=direction, bin_width=0.5).g
        assert_allclose(g[1:7] / 2, [0, 1] * 3, atol=1e-12)


def test_a_flat_sheet_has_the_structure_of_its_plane():
    lat = kp.Paracrystal.jittered(20, 0.2, periodic=True, rng=1)
    points, periods = lat.coordinates.reshape(-1, 2), lat.periods
    expected = kp.pair_map(lat, max_distance=3).g
    for angle in (0, 0.4):
        turn = Rotation.from_euler("x", angle).as_matrix().T[:2]
        sheet = kp.PointSet(points @ turn + 5, periods=periods @ turn)
        assert_allclose(kp.pair_map(sheet, max_distance=3).g, expected)
    with pytest.raises(ValueError, match="out of the plane"):
        kp.pair_distribution(sheet, direction=(0, 0, 1))


def test_a_film_is_seen_from_above():
    film = kp.Paracrystal((12, 12, 2), 0)
    g = kp.pair_distribution(film, bin_width=0.5, width=1).g
    assert_allclose(g[:5] / 2, [0.5, 0, 1, 0, 1], atol=1e-12)


def test_the_default_wave_vectors_fit_a_torus():
    qx, qy, s = kp.structure_factor(kp.Paracrystal((10, 130), 0, periodic=True))
    is_bragg = np.outer(*(abs(np.sin(q / 2)) < 1e-9 for q in (qx, qy)))
    assert is_bragg.sum() == 25
    assert_allclose(s, 1300 * is_bragg, atol=1e-5)


@pytest.mark.parametrize("q", [np.linspace(-7, 7, 15), np.array([0.3, 1, 6])])
def test_the_structure_factor_of_a_body_is_the_direct_sum(q):
    lat = kp.Paracrystal((5, 4, 6), 0.2, rng=1)
    x, y, z = lat.coordinates.reshape(-1, 3).T
    waves = np.exp(-1j * (q[:, None, None] * x + q[:, None] * y + 1.7 * z))
    found = kp.structure_factor(lat, qx=q, qy=q, qz=1.7).s
    assert_allclose(found, abs(waves.sum(axis=2)) ** 2 / 120, atol=1e-6)


@pytest.mark.parametrize("periodic", [True, (True, False), (False, True)])
def test_a_small_periodic_lattice_has_the_length_of_an_infinite_one(periodic):
    rng = np.random.default_rng(0)
    many = (kp.Paracrystal(24, 0.2, periodic=periodic, rng=rng) for _ in range(300))
    law = 1 / (4 * np.pi**2 * 0.01)
    assert kp.correlation_length(many) == pytest.approx(law, rel=0.06)


def test_a_body_has_no_correlation_length():
    with pytest.warns(RuntimeWarning, match="power of the distance"):
        kp.correlation_length(kp.Paracrystal((16,) * 3, 0.3, periodic=True, rng=1))


@pytest.mark.parametrize("kind", ["points", "grid"])
@pytest.mark.parametrize(
    ("layers", "distance", "is_film"), [(2, 1, True), (2, 6, True), (7, 1, False)]
)
def test_a_lattice_and_its_sample_agree_on_what_is_a_film(
    kind, layers, distance, is_film
):
    grid = kp.Paracrystal((24, 24, layers), 0).coordinates * (1, 1, distance)
    lat = kp.Paracrystal.from_coordinates(grid)
    lat = lat if kind == "grid" else kp.PointSet(grid.reshape(-1, 3))
    sample = kp.hofstadter_sample(lat, 0, bonds=lat.neighbors(cutoff=1.1))
    assert ("film" in sample._repr_html_()) == is_film
    if not is_film:
        assert kp.pair_distribution(lat, direction=(0, 0, 1)).g.any()
        return
    assert kp.edge_distance(sample).max() == pytest.approx(11)
    g = kp.pair_distribution(lat, bin_width=0.5, width=1).g
    assert_allclose(g[:5] / 2, [0.5, 0, 1, 0, 1], atol=0.03)
    with pytest.raises(ValueError, match="out of the plane"):
        kp.pair_distribution(lat, direction=(0, 0, 1))
