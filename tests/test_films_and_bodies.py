"""Samples with one or three coordinates: films, projections, volumes and surfaces."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from shapes import block, bonded, closed, jittered, pairs_within, poisson, within

import kwant_paracrystal as kp
from kwant_paracrystal._sample import layout_of

TILT = Rotation.from_rotvec((0.5, -0.7, 0.2)).as_matrix()


def shaken(shape, size, box=None):
    """Return a cubic lattice with displaced sites, and the bonds of the perfect one."""
    periods = None if box is None else np.diag(box)[np.nonzero(box)]
    pairs = pairs_within(block(*shape), box=box)
    return bonded(jittered(block(*shape), size), pairs, periods=periods)


def bump(points, centre, radius):
    """Return smooth weights of unit height within a radius."""
    distances = np.linalg.norm(points - centre, axis=1)
    return np.cos(np.pi / 2 * np.minimum(distances / radius, 1)) ** 2


def test_a_chain():
    sample = within(np.array([[0.0], [1], [3], [3], [4], [5]]), 2.1)
    assert_allclose(layout_of(sample).cells, [1, 1.5, 0.75, 0.75, 1, 1])
    assert_allclose(kp.edge_distance(sample), [0, 1, 2, 2, 1, 0])


@pytest.mark.parametrize("turn", [np.eye(3), np.eye(3)[[2, 0, 1]], TILT])
def test_a_flat_sheet_in_any_plane_is_the_same_as_in_two_dimensions(turn):
    points = poisson(300, 0)
    flat = within(points, 2)
    film = within(np.column_stack([points, np.full(300, 7)]) @ turn, 2)
    assert layout_of(film).is_film
    assert_allclose(film.areas, flat.areas)
    assert_allclose(kp.edge_distance(film), kp.edge_distance(flat), atol=1e-9)


def test_a_film_has_no_area_in_a_plane_across_it():
    layout = layout_of(within(jittered(block(9, 1, 9), 0.1), 1.3))
    assert layout.plane == "zx"
    assert_allclose(layout.projected("xz").positions, layout.positions[:, [0, 2]])
    with pytest.raises(ValueError, match="Pass plane='zx'"):
        layout.projected("xy")


def rippled(points):
    return points + np.outer(3 * np.sin(points[:, 0] / 6), (0, 0, 1))


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        (rippled(block(30, 30, 1)), True),
        (block(24, 24, 2) * (1, 1, 10), True),
        (np.vstack([block(12, 12, 3)] * 2), True),
        (jittered(block(16, 16, 4), 0.2) @ TILT, True),
        (block(24, 24, 5), False),
        (block(4, 4, 4), False),
        (block(40, 3, 3), False),
        (np.random.default_rng(0).random((4000, 3)) * (20, 20, 9), False),
    ],
)
def test_what_is_a_film(points, expected):
    assert layout_of(bonded(points, np.zeros((0, 2), int))).is_film == expected


@pytest.mark.parametrize("layers", [2, 4, 9])
@pytest.mark.parametrize("size", [0, 0.02, 0.25])
def test_the_sites_of_a_column_share_its_area(layers, size):
    view = layout_of(shaken((16, 16, layers), size)).projected("xy")
    weights = bump(view.positions, (7.5, 7.5), 6)
    assert weights @ view.cells == pytest.approx(36 * (np.pi / 2 - 2 / np.pi), rel=0.01)
    assert len(view.outline.boundaries) == 1
    points = block(16, 16, layers)[:, :2]
    assert abs(view.depth - np.minimum(points, 15 - points).min(axis=1)).max() < 0.6


def test_an_oblique_torus_is_projected_along_its_third_period():
    skew = np.array([(1, 0, 0), (0.3, 1, 0), (0.4, -0.2, 1)])
    points, pairs = block(5, 6, 4), pairs_within(block(5, 6, 4), box=(5, 6, 4))
    periods = np.diag([5, 6, 4]) @ skew
    mixed = np.array([(1, 0, 1), (0, 1, 1), (0, 0, 1)]) @ periods
    for given in (periods, mixed):
        layout = layout_of(bonded(points @ skew, pairs, periods=given))
        assert layout.projected("xy").cells.sum() == pytest.approx(30)
        assert layout.cells.sum() == pytest.approx(120)
    view = layout_of(bonded(points @ skew, pairs, periods=periods)).projected("yx")
    assert_allclose(view.positions, points[:, :2] @ skew[:2, 1::-1], atol=1e-12)
    assert_allclose(view.cells, 1 / 4)


@pytest.mark.parametrize("box", [(0, 0, 0), (9, 0, 0), (9, 10, 0)])
def test_the_depth_and_volumes_of_a_crystal(box):
    points = block(9, 10, 11)
    layout = layout_of(closed(points, box))
    depths = np.minimum(points, (8, 9, 10) - points)[:, np.equal(box, 0)]
    assert_allclose(layout.depth, depths.min(axis=1), atol=1e-9)
    assert_allclose(layout.cells, 1, rtol=0.02)  # they are sampled, and then averaged
    assert layout.cells.mean() == pytest.approx(1, rel=0.002)
    with pytest.raises(ValueError, match="3D body"):
        _ = layout.outline


def test_a_layered_ball_with_a_cavity():
    points = (block(25, 25, 9) - (12, 12, 4)) * (1, 1, 3)
    radii = np.linalg.norm(points, axis=1)
    kept = (radii < 12.5) & (radii > 4.5)
    sample = bonded(points[kept], pairs_within(points[kept] / (1, 1, 3)))
    expected = np.minimum(12.5 - radii, radii - 4.5)[kept]
    diagonal = 11**0.5  # of a cell: the surface is a staircase
    assert abs(kp.edge_distance(sample) - expected).max() < diagonal
    assert_allclose(layout_of(sample).cells, 3, rtol=0.03)


@pytest.mark.parametrize("box", [(0, 0, 0), (18, 18, 18)])
def test_volumes_follow_a_density_that_varies(box):
    points, pairs = block(18, 18, 18), pairs_within(block(18, 18, 18), box=box)
    points[:, 0] += 0.5 * np.sin(np.pi * points[:, 0] / 9)
    periods = np.diag(box)[np.nonzero(box)]
    layout = layout_of(bonded(jittered(points, 0.2), pairs, periods=periods))
    volume = 216 * (2 * np.pi / 3 - 4 / np.pi)
    weights = bump(layout.positions, 8.5, 6)
    assert weights.sum() > 1.1 * volume
    assert weights @ layout.cells == pytest.approx(volume, rel=0.025)
