"""Samples with periods: where they come from, their bonds, cells and edges."""

import kwant
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull, Voronoi
from shapes import block, bonded, closed, grid, jittered, pairs_within, within

import kwant_paracrystal as kp
from kwant_paracrystal._sample import commutator, crosses_seam, layout_of
from kwant_paracrystal._support.periods import minimum_image, windings

SQUARE, HONEYCOMB = kwant.lattice.square(norbs=1), kwant.lattice.honeycomb(norbs=1)
CUBIC, CHAIN = kwant.lattice.cubic(norbs=1), kwant.lattice.chain(norbs=1)


def wrapped(lattice, cells, ranges=(1,), keep=None):
    builder = kwant.Builder(kwant.TranslationalSymmetry(*map(lattice.vec, cells)))
    builder[lattice.shape(lambda pos: True, np.zeros(len(cells[0])))] = 0
    for n in ranges:
        builder[lattice.neighbors(n)] = 1 / n + 0.1j
    return kwant.wraparound.wraparound(builder, keep).finalized()


@pytest.mark.parametrize(
    ("lattice", "cells", "ranges"),
    [
        (CHAIN, [(5,)], (1, 2)),
        (SQUARE, [(3, 0), (0, 5)], (1,)),
        (SQUARE, [(4, 1), (11, 7)], (1, 2)),
        (HONEYCOMB, [(3, 0), (0, 3)], (1, 2)),
        (CUBIC, [(3, 0, 0), (1, 4, 0), (1, 1, 3)], (1,)),
    ],
)
def test_the_velocity_of_a_wrapped_system_is_that_of_its_bands(lattice, cells, ranges):
    syst, dimension = wrapped(lattice, cells, ranges), len(cells)
    names, rng = ["k_x", "k_y", "k_z"][:dimension], np.random.default_rng(0)
    k, direction = rng.uniform(-3, 3, (2, dimension))

    def at(k):
        return kp.Sample.from_system(syst, params=dict(zip(names, k, strict=True)))

    sample = at(k)
    assert_allclose(sample.periods, [lattice.vec(cell) for cell in cells])
    assert_allclose(layout_of(syst).periods, sample.periods)
    vectors = np.linalg.eigh(sample.hamiltonian.toarray())[1]
    velocity = np.diag(
        vectors.conj().T @ (-1j * commutator(sample, direction)) @ vectors
    )
    step = 1e-6 * sample.periods @ direction
    up, down = (
        np.linalg.eigvalsh(at(k + s).hamiltonian.toarray()) for s in (step, -step)
    )
    assert_allclose(velocity, (up - down) / 2e-6, atol=1e-6)
    cell = abs(np.linalg.det(lattice.prim_vecs)) / len(lattice.sublattices)
    assert_allclose(layout_of(sample).cells, cell, rtol=1e-9 if dimension < 3 else 0.01)
    assert np.isinf(kp.edge_distance(syst)).all()


@pytest.mark.parametrize(
    ("lattice", "cells", "ranges"),
    [
        (SQUARE, [(1, 0), (0, 1)], (1,)),
        (SQUARE, [(9, 0), (0, 1)], (1,)),
        (SQUARE, [(9, 0), (0, 2)], (1,)),
        (HONEYCOMB, [(1, 0), (0, 1)], (1,)),
        (CHAIN, [(5,)], (3,)),  # its matrix is that of a hopping of range 2
    ],
)
def test_a_wrapped_cell_that_is_too_small_is_refused(lattice, cells, ranges):
    syst = wrapped(lattice, cells, ranges)
    with pytest.raises(ValueError, match="too long for the minimum image"):
        kp.Sample.from_system(syst, params=dict(k_x=0.1, k_y=0.2))


def test_a_direction_that_wraparound_keeps_is_infinite():
    with pytest.raises(ValueError, match="infinite"):
        kp.Sample.from_system(wrapped(SQUARE, [(5, 0), (0, 5)], keep=0))


@pytest.mark.parametrize(("side", "cutoff"), [(2, 1.01), (4, 2.01), (5, 2.9), (7, 4)])
def test_bonds_of_half_a_period_are_refused(side, cutoff):
    with pytest.raises(ValueError, match="too long for the minimum image"):
        closed(grid(side, 20), (side, 20), cutoff)


def test_an_anisotropic_torus_may_have_long_bonds_along_its_long_period():
    pairs = pairs_within(grid(8), box=8)
    sample = bonded(grid(8) * (1, 6), pairs, periods=np.diag([8, 48]))
    assert_allclose(sample.areas, 6)


class Ring(kwant.builder.SiteFamily):
    """A square lattice that tells of its periods."""

    def __init__(self, side):
        super().__init__(f"Ring({side})", "", 1)
        self.periods = side * np.eye(2)

    def normalize_tag(self, tag):
        return tuple(tag)

    def pos(self, tag):
        return np.array(tag, float)


def torus_builder(side):
    family, builder = Ring(side), kwant.Builder()
    builder[(family(*tag) for tag in np.ndindex(side, side))] = 0
    for i, j in np.ndindex(side, side):
        builder[family(i, j), family((i + 1) % side, j)] = 1
        builder[family(i, j), family(i, (j + 1) % side)] = 1
    return family, builder


@pytest.mark.parametrize("column", [9, 3])
def test_a_torus_that_is_cut_anywhere_is_a_cylinder(column):
    family, builder = torus_builder(10)
    assert_allclose(layout_of(builder.finalized()).periods, family.periods)
    for j in range(10):
        del builder[family(column, j), family((column + 1) % 10, j)]
    syst = builder.finalized()
    sample = kp.Sample.from_system(syst)
    assert_allclose(sample.periods, [(0, 10)])
    steps = np.array([(site.tag[0] - column - 1) % 10 for site in syst.sites])
    assert_allclose(kp.edge_distance(syst), np.minimum(steps, 9 - steps), atol=1e-9)
    assert_allclose(sample.areas, 1)


@pytest.mark.parametrize("centre", [(6, 6), (0, 1)])
def test_a_shape_of_a_torus_is_open(centre):
    offsets = (grid(12) - centre + 6) % 12 - 6
    kept = np.hypot(*offsets.T) < 4.5
    sample = closed(grid(12)[kept], (12, 12))
    assert sample.periods.shape == (0, 2)
    assert_allclose(kp.edge_distance(sample), kp.edge_distance(within(offsets[kept])))


def test_a_ribbon_that_runs_askew_keeps_one_period():
    points = grid(12)
    sample = closed(points[(points[:, 0] - points[:, 1]) % 12 < 7], (12, 12))
    assert_allclose(abs(sample.periods), [(12, 12)])
    assert len(layout_of(sample).outline.boundaries) == 2


def test_uncoupled_atoms_keep_their_periods_and_a_film_drops_its_vacuum():
    assert len(kp.Sample(np.eye(36), grid(6), periods=6 * np.eye(2)).periods) == 2
    assert len(closed(block(6, 6, 2), (6, 6, 20)).periods) == 2


@pytest.mark.parametrize("seed", range(4))
def test_cells_of_a_torus_are_voronoi_cells_wherever_the_sites_lie(seed):
    rng, periods = (
        np.random.default_rng(seed),
        np.array([(9, 1), (3 + 9 * seed, 8 + seed)]),
    )
    points = rng.random((60, 2)) ** (1 + seed % 2) @ periods
    copies = (block(5, 5) - 2) @ [(9, 1), (3, 8)]
    inside = points - np.floor(points @ np.linalg.inv([(9, 1), (3, 8)])) @ [
        (9, 1),
        (3, 8),
    ]
    cells = Voronoi(np.vstack([inside + shift for shift in copies]))
    regions = [cells.regions[index] for index in cells.point_region[720:780]]
    moved = points + rng.integers(-3, 4, (60, 2)) @ periods
    sample = kp.Sample(np.eye(60), moved, periods=periods)
    assert_allclose(
        sample.areas, [ConvexHull(cells.vertices[r]).volume for r in regions]
    )
    assert sample.areas.sum() == pytest.approx(69, rel=1e-14)
    with pytest.raises(ValueError, match="torus, which has no edge"):
        _ = layout_of(sample).outline


@pytest.mark.parametrize("around", [4, 30])
def test_a_cylinder_has_two_edges_whatever_its_seam_or_direction(around):
    points, pairs = grid(around, 11), pairs_within(grid(around, 11), box=(around, 0))
    turn = np.array([(0.6, 0.8), (-0.8, 0.6)])
    period = np.array([(around, 0)]) @ turn
    shifts = np.random.default_rng(0).integers(-2, 3, (len(points), 1)) * period
    sample = bonded(points @ turn + shifts, pairs, periods=period)
    layout = layout_of(sample)
    assert_allclose(
        layout.depth, np.minimum(points[:, 1], 10 - points[:, 1]), atol=1e-9
    )
    assert_allclose(sample.areas, 1)
    loops = layout.outline.boundaries
    assert [len(loop) for loop in loops] == [around, around]
    for loop in loops:  # the sample lies on the left
        sense = 1 if points[loop[0], 1] == 0 else -1
        steps = layout.separation(loop, np.roll(loop, -1))
        assert_allclose(steps.sum(axis=0), sense * period[0])


def test_a_hole_on_the_seam_of_a_cylinder_is_one_boundary():
    points = grid(24, 21)
    outlines = []
    for x in (0, 12):
        offsets = (points - (x, 10) + 12) % 24 - 12
        kept = np.hypot(*offsets.T) > 4
        outlines.append(layout_of(closed(points[kept], (24, 0))).outline)
        assert len(outlines[-1].boundaries) == 3
    assert_allclose(*(np.sort(outline.depth) for outline in outlines))


@pytest.mark.parametrize(
    ("shape", "box", "periods"),
    [
        ((9,), (9,), None),
        ((9, 9), (9, 9), [(9, 0)]),
        ((9, 9), (9, 9), [(18, 0), (0, 9)]),
        ((6, 6, 6), (0, 0, 6), None),
        ((6, 6, 6), (6, 6, 6), [(6, 0, 0), (0, 6, 0)]),
        ((12, 12, 1), (12, 0, 0), None),
    ],
)
def test_a_seam_that_no_period_explains_is_refused(shape, box, periods):
    points, pairs = jittered(block(*shape), 0.1), pairs_within(block(*shape), box=box)
    with pytest.raises(ValueError, match=r"periodic boundary.*Pass `periods`"):
        bonded(points, pairs, periods=periods)


@pytest.mark.parametrize(
    "box", [(0,), (7,), (0, 0), (7, 0), (7, 30), (0, 0, 0), (0, 30, 0), (7, 30, 5)]
)
def test_which_coordinates_cross_a_seam(box):
    points = block(*(7, 30, 5)[: len(box)])
    periods = np.diag(box)[np.nonzero(box)]
    matrix = bonded(points, pairs_within(points, box=box), periods=periods).hamiltonian
    found = [crosses_seam(matrix, jittered(points, 0.1), a) for a in range(len(box))]
    assert found == [side > 0 for side in box]


@pytest.mark.parametrize("count", [0, 1, 2, 3])
def test_windings_lead_to_the_minimum_image(count):
    periods = np.array([(4, 0, 0), (9, 3, 0), (1, -7, 5.0)])[:count]
    vectors = np.random.default_rng(0).normal(0, 20, (5, 7, 3))
    turns = windings(vectors, periods)
    assert (turns.shape, turns.dtype.kind) == ((5, 7, count), "i")
    assert np.allclose(vectors + turns @ periods, minimum_image(vectors, periods))
