"""Areas, boundaries and the bulk, against exact values and SciPy."""

import pickle
import warnings

import kwant
import numpy as np
import pytest
from scipy.spatial import ConvexHull, Delaunay, Voronoi
from shapes import (
    block,
    bonded,
    closed,
    crystal,
    grid,
    nearest,
    pairs_within,
    poisson,
    within,
)

import kwant_paracrystal as kp
from kwant_paracrystal._sample import layout_of
from kwant_paracrystal._sample.outline.distances import nearest_segments
from kwant_paracrystal._sample.outline.mesh import triangulate
from kwant_paracrystal._sample.outline.mesh_loops import components

CRYSTALS = {  # lattice, distance between neighbours, area per site
    "square": (kwant.lattice.square(norbs=1), 1, 1),
    "triangular": (kwant.lattice.triangular(norbs=1), 1, 3**0.5 / 2),
    "honeycomb": (kwant.lattice.honeycomb(norbs=1), 3**-0.5, 3**0.5 / 4),
    "kagome": (kwant.lattice.kagome(norbs=1), 0.5, 3**0.5 / 6),
}


def loops(sample):
    return layout_of(sample).outline.boundaries


def enclosed(sample, loop):
    x, y = sample.positions[loop].T
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def paracrystal(size, epsilon, seed):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fold")
        return kp.hofstadter_sample(kp.Paracrystal(size, epsilon, rng=seed), 0.1)


def distances_to(points, starts, ends):
    offsets, steps = points[:, None] - starts, ends - starts
    return np.abs(offsets - np.clip((offsets / steps).real, 0, 1) * steps)


@pytest.mark.parametrize("seed", range(5))
def test_triangles_are_those_of_qhull(seed):
    points = poisson(500, seed) ** (1 + 2 * (seed % 2))
    mesh = triangulate(points)
    expected = Delaunay(np.column_stack([mesh.points.real, mesh.points.imag]))
    assert set(map(frozenset, mesh.triangles)) == set(
        map(frozenset, expected.simplices)
    )


@pytest.mark.parametrize("seed", range(20))
def test_degenerate_points_are_tiled_with_empty_circles(seed):
    rng = np.random.default_rng(seed)
    circle = 9 * np.exp(2j * np.pi * np.arange(60) / 60)
    points = np.vstack([grid(9), circle.view(float).reshape(-1, 2), grid(30, 1) - 15])
    points = np.vstack([points, points + 10.0 ** -rng.integers(2, 14)])
    points = points[rng.random(len(points)) < 0.7]
    mesh = triangulate(points * 10.0 ** rng.integers(-10, 5))
    assert (mesh.areas > 0).all()
    assert mesh.areas.sum() == pytest.approx(np.ptp(mesh.points.real) ** 2, 1e-12, 0)
    for triangle in np.flatnonzero(np.isfinite(mesh.radii)):
        a, b, c = mesh.points[mesh.triangles[triangle]]
        w = (c - a) / (b - a)
        centre = a + (b - a) * (w - abs(w) ** 2) / (2j * w.imag)
        assert np.abs(mesh.points - centre).min() > (1 - 1e-5) * abs(a - centre)


@pytest.mark.parametrize("count", [1, 3, 4, 5, 33, 200])
def test_nearest_segments_against_all_pairs(count):
    points, starts, ends = poisson(900, count).view(complex).reshape(3, -1)
    table = distances_to(points, starts[:count], ends[:count])
    rows = (
        z.view(float).reshape(-1, 2) for z in (points, starts[:count], ends[:count])
    )
    distances, indices = nearest_segments(*rows)
    assert np.allclose(distances, table.min(axis=1), rtol=0, atol=1e-12)
    assert np.array_equal(indices, table.argmin(axis=1))


def test_components_against_scipy():
    from scipy.sparse import coo_matrix, csgraph

    first, second = np.random.default_rng(0).integers(500, size=(2, 300))
    graph = coo_matrix((np.ones(300), (first, second)), (500, 500))
    labels = np.unique(components(500, first, second), return_inverse=True)[1]
    assert np.array_equal(labels, csgraph.connected_components(graph, False)[1])


@pytest.mark.parametrize("shape", [(2, 2), (3, 3), (12, 9), (2, 40), (300, 5)])
def test_rectangles_and_strips(shape):
    points = grid(*shape)
    sample = within(points)
    depth = np.minimum(points, np.array(shape) - 1 - points).min(axis=1)
    assert np.allclose(kp.edge_distance(sample), depth)
    assert np.allclose(sample.areas, 1)
    (loop,) = loops(sample)
    assert sorted(loop) == list(np.flatnonzero(depth == 0))
    assert enclosed(sample, loop) == (shape[0] - 1) * (shape[1] - 1)


@pytest.mark.parametrize("name", CRYSTALS)
@pytest.mark.parametrize("reach", [1.01, 1.8, 3.1])
def test_crystals_have_exact_areas_and_no_inner_boundary(name, reach):
    lattice, bond, area = CRYSTALS[name]
    sample = within(crystal(lattice, 14), reach * bond)
    assert len(loops(sample)) == 1
    assert np.allclose(sample.areas[kp.bulk(sample, 1.5)], area)
    assert sample.areas.mean() == pytest.approx(area, rel=0.02)
    to_frame = 7 - np.abs(sample.positions).max(axis=1)
    assert np.abs(kp.edge_distance(sample) - to_frame).max() < 1.01


@pytest.mark.parametrize("name", CRYSTALS)
@pytest.mark.parametrize("missing", [1, 12])
def test_vacancies_are_no_boundary_and_their_area_is_shared(name, missing):
    lattice, bond, area = CRYSTALS[name]
    points = crystal(lattice, 24)
    whole = within(points, 1.01 * bond)
    gone = kp.bulk(whole, 4, num_sites=missing, rng=1)
    sample = within(np.delete(points, gone, axis=0), 1.01 * bond)
    assert np.allclose(
        kp.edge_distance(sample), np.delete(kp.edge_distance(whole), gone)
    )
    inner = sample.areas[kp.bulk(sample, 1.5)]
    assert inner.sum() == pytest.approx((len(inner) + missing) * area)


@pytest.mark.parametrize("name", CRYSTALS)
@pytest.mark.parametrize("hole", [0, 2, 5])
def test_discs_and_rings(name, hole):
    lattice, bond, _ = CRYSTALS[name]
    points = crystal(lattice, 28)
    radii = np.hypot(*points.T)
    kept = (radii < 13) & (radii >= hole)
    sample, radii = within(points[kept], 1.01 * bond), radii[kept]
    expected = np.minimum(13 - radii, radii - hole if hole else np.inf)
    # The edge is a staircase of bonds, within one plaquette's diameter of the circle.
    diameter = 2**0.5 if name == "square" else 2 * bond
    assert np.abs(kp.edge_distance(sample) - expected).max() < diameter + 1e-9
    senses = [np.sign(enclosed(sample, loop)) for loop in loops(sample)]
    assert senses == ([1, -1] if hole else [1])
    if hole:
        clear, owner = np.abs(radii - (13 + hole) / 2) > 1, radii < (13 + hole) / 2
        found = layout_of(sample).outline.nearest_boundary
        assert np.array_equal(found[clear], owner[clear])


@pytest.mark.parametrize(("side", "count"), [(1, 1), (2, 1), (3, 2), (6, 2)])
def test_small_holes(side, count):
    points = grid(20)
    sample = within(points[~((points >= 8) & (points < 8 + side)).all(axis=1)])
    assert len(loops(sample)) == count
    if count == 2:
        assert enclosed(sample, loops(sample)[1]) == -((side + 1) ** 2)
        assert np.allclose(sample.areas, 1)


def test_a_cut_through_the_bonds_is_a_boundary():
    points = grid(30, 15)
    pairs = pairs_within(points)
    sample = bonded(points, pairs[points[pairs, 0].sum(axis=1) != 29])
    assert len(loops(sample)) == 2
    assert kp.edge_distance(sample)[np.isin(points[:, 0], (14, 15))].max() == 0


@pytest.mark.parametrize("distance", [14, 100, 1e7])
def test_pieces_and_isolated_sites(distance):
    pieces = [grid(12), np.add(grid(7), (distance, 0)), [(-5, -5), (3, -distance)]]
    sample = within(np.vstack(pieces))
    expected = [kp.edge_distance(within(piece)) for piece in pieces[:2]]
    assert np.allclose(kp.edge_distance(sample), np.concatenate([*expected, [0, 0]]))
    assert np.allclose(sample.areas, 1)
    assert [len(loop) for loop in loops(sample)] == [44, 24]


def test_sites_with_no_bonds_keep_their_place():
    points = grid(12)
    pairs = pairs_within(points)
    for kept in (pairs[(pairs != 65).all(axis=1)], pairs[:0]):
        sample = bonded(points, kept)
        assert np.allclose(sample.areas, 1)
        assert len(kp.bulk(sample, 2)) == 64


@pytest.mark.parametrize("epsilon", [0.1, 0.2, 0.3, 0.4])
@pytest.mark.parametrize("seed", range(4))
def test_the_outline_of_a_paracrystal_follows_its_outer_rows(epsilon, seed):
    sample = paracrystal(40, epsilon, seed)
    z = (sample.positions @ (1, 1j)).reshape(40, 40)
    edge = np.concatenate([z[:-1, 0], z[-1, :-1], z[:0:-1, -1], z[0, :0:-1]])
    expected = distances_to(z.ravel(), edge, np.roll(edge, -1)).min(axis=1)
    assert len(loops(sample)) == 1
    error = np.abs(kp.edge_distance(sample) - expected).max()
    assert error < (1e-9 if epsilon <= 0.2 else 0.5)
    assert (sample.areas > 0).all()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("rule", [1.5, 2.0, 4.0, 4, 6])
def test_the_voids_of_random_points_are_no_holes(seed, rule):
    build = nearest if isinstance(rule, int) else within
    points = poisson(1600, seed)
    sample = build(points, rule)
    to_frame = 20 - np.abs(points).max(axis=1)
    assert (kp.edge_distance(sample) <= to_frame).all()
    assert set(np.flatnonzero(to_frame > 10)) <= set(kp.bulk(sample, 4))
    assert sample.areas.min() > 0
    assert sample.areas.sum() == pytest.approx(1600, rel=0.07)

    ring = build(points[np.hypot(*points.T) > 5], rule)
    assert (kp.edge_distance(ring) <= np.hypot(*ring.positions.T) - 4.5).all()


@pytest.mark.parametrize("kind", ["paracrystal", "random"])
def test_areas_are_those_of_voronoi_cells(kind):
    sample = paracrystal(25, 0.3, 0) if kind != "random" else within(poisson(700, 0), 2)
    cells, sites = Voronoi(sample.positions), kp.bulk(sample, 2)
    corners = [cells.vertices[cells.regions[cells.point_region[i]]] for i in sites]
    assert np.allclose(sample.areas[sites], [ConvexHull(c).volume for c in corners])


@pytest.mark.parametrize("name", CRYSTALS)
@pytest.mark.parametrize(("unit", "origin"), [(2.46e-10, 1e-3), (1e4, -3e9), (0.3, 0)])
def test_no_unit_origin_or_order_is_special(name, unit, origin):
    lattice, bond, _ = CRYSTALS[name]
    points = crystal(lattice, 16)
    points = points[np.hypot(*points.T) > 3]
    order = np.random.default_rng(0).permutation(len(points))
    plain = within(points, 1.01 * bond)
    moved = within(points[order] * unit + origin, 1.01 * bond * unit)
    assert np.allclose(moved.areas / unit**2, plain.areas[order])
    assert np.array_equal(np.sort(order[kp.bulk(moved, 2 * unit)]), kp.bulk(plain, 2))


@pytest.mark.parametrize("shift", [0, 1e-12, 1e-3, 0.5])
def test_two_layers_share_the_area(shift):
    points = np.vstack([grid(12), grid(12) + shift])
    pairs = pairs_within(grid(12))
    rungs = np.arange(288).reshape(2, -1).T
    sample = bonded(points, np.vstack([pairs, pairs + 144, rungs]))
    assert len(loops(sample)) == 1
    assert np.allclose(sample.areas[kp.bulk(sample, 2)], 0.5)
    assert kp.edge_distance(sample).max() == pytest.approx(5, abs=0.6)


@pytest.mark.parametrize("stretch", [2, 5, 12])
def test_an_anisotropic_lattice(stretch):
    sample = bonded(grid(20) * (1, stretch), pairs_within(grid(20)))
    assert np.allclose(sample.areas, stretch)
    assert kp.edge_distance(sample).max() == pytest.approx(9)


@pytest.mark.parametrize(
    "points",
    [grid(1), grid(2, 1), grid(9, 1), np.ones((5, 2)), np.outer(range(40), (0.1, 0.7))],
)
def test_points_that_span_no_area(points):
    sample = kp.Sample(np.eye(len(points)), points)
    with pytest.raises(ValueError, match="collinear or coincident"):
        kp.bulk(sample, 0)


def test_bulk():
    sample = within(grid(11) * 0.1, 0.101)
    assert len(kp.bulk(sample, 0)) == 121
    assert len(kp.bulk(sample, 1e-9)) == 81
    assert len(kp.bulk(sample, 0.3)) == 25
    assert list(kp.bulk(sample, 0.5)) == [60]
    drawn = kp.bulk(sample, 0.3, num_sites=10, rng=4)
    assert len(set(drawn) & set(kp.bulk(sample, 0.3))) == 10
    assert np.array_equal(drawn, kp.bulk(sample, 0.3, num_sites=10, rng=4))
    assert not np.array_equal(drawn, kp.bulk(sample, 0.3, num_sites=10, rng=5))
    with pytest.raises(ValueError, match=r"40 leaves no sites: the deepest is 0\.5"):
        kp.bulk(sample, 40)
    with pytest.raises(ValueError, match="leaves only 25"):
        kp.bulk(sample, 0.3, num_sites=26)
    for margin, error in [(-1, ValueError), (np.nan, ValueError), ("1", TypeError)]:
        with pytest.raises(error, match="margin"):
            kp.bulk(sample, margin)


def antidots(cells, period=10, radius=3.3):
    points = grid(cells * period + 1)
    return points[np.hypot(*(points % period - period / 2).T) > radius]


@pytest.mark.parametrize(
    ("period", "radius"), [(10, 3.3), (8, 1.5), (14, 5.5), (10, 4.8)]
)
def test_the_holes_of_an_antidot_lattice_belong_to_its_bulk(period, radius):
    points = antidots(4, period, radius)
    sample = within(points)
    expected = np.minimum(points, 4 * period - points).min(axis=1)
    assert np.allclose(kp.edge_distance(sample), expected)
    middle = ((points >= period) & (points < 3 * period)).all(axis=1)
    assert sample.areas[middle].sum() == pytest.approx(4 * period**2)
    assert len(loops(sample)) == 1


def test_antidots_on_a_cylinder_and_around_a_large_hole():
    points = antidots(4)
    cylinder = closed(points[points[:, 0] < 40], (40, 0))
    assert len(loops(cylinder)) == 2
    assert cylinder.areas.sum() == pytest.approx(40 * 41)
    points = antidots(7)
    ring = within(points[abs(points - 35).max(axis=1) > 13])
    assert len(loops(ring)) == 2


def test_a_length_overrules_the_guess_of_which_holes_have_edges():
    assert len(loops(within(antidots(3), hole_size=0))) == 10
    few = within(antidots(2))
    assert len(loops(few)) == 5
    for hole_size, count in [(7, 5), (10, 1), (np.inf, 1)]:
        sample = kp.Sample.from_system(few, hole_size=hole_size)
        assert len(loops(pickle.loads(pickle.dumps(sample)))) == count


def test_a_guessed_texture_can_be_left_out():
    points = antidots(4)
    bilayer = np.vstack(
        [np.pad(points, ((0, 0), (0, 1)), constant_values=z) for z in (0, 1)]
    )
    cylinder = closed(points[points[:, 0] < 40], (40, 0))
    for sample in (within(points), within(bilayer), cylinder):
        layout = layout_of(sample)
        bare = layout.without_texture
        expected = layout_of(kp.Sample.from_system(sample, hole_size=0))
        assert np.array_equal(bare.depth, expected.depth)
        assert np.array_equal(bare.cells, expected.cells)
        assert bare.depth.max() < 4 < layout.depth.max()
        assert bare is layout.without_texture
        assert bare.without_texture is None
        view = layout.projected("yx").without_texture
        assert np.array_equal(view.positions, sample.positions[:, 1::-1])
        assert view.outline is bare.projected("yx").outline


def test_without_a_guess_there_is_no_texture_to_leave_out():
    points = antidots(4)
    for sample in (
        within(grid(12)),
        within(antidots(2)),
        within(points, hole_size=10),
        closed(points[(points < 40).all(axis=1)], (40, 40)),
        within(block(6, 6, 6)),
        *(within(block(9, 1, 1)[:, :dimension]) for dimension in (1, 2, 3)),
    ):
        assert layout_of(sample).without_texture is None


def test_areas_of_ones_own():
    areas = np.linspace(1, 2, 36)
    for points in (grid(6), block(6, 6, 1)):
        sample = pickle.loads(pickle.dumps(within(points, areas=areas)))
        assert np.array_equal(sample.areas, areas)
        assert np.array_equal(layout_of(sample).projected("yx").cells, areas)
    for wrong in (dict(areas=0), dict(areas=[1, 2]), dict(hole_size=-1)):
        with pytest.raises(ValueError, match=next(iter(wrong))):
            within(grid(6), **wrong)


def test_samples_of_one_lattice_share_their_geometry():
    def shared(points, value=1.0, **options):
        layout = layout_of(bonded(points, pairs_within(points), value, **options))
        layout.share_geometry()
        return layout

    assert shared(grid(6)).outline is shared(grid(6), 2.0).outline
    assert shared(grid(6)).outline is not shared(grid(6), hole_size=9).outline
    assert np.allclose(shared(grid(6), areas=3).cells, 3)
    first, second = (shared(block(6, 6, 6), t).projected("zx") for t in (1.0, 2.0))
    assert first.outline is second.outline
    first, second = (shared(antidots(4), t).without_texture for t in (1.0, 2.0))
    assert first.outline is second.outline
    assert second.couplings.max() == 2
