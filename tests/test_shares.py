"""A region in some of several layers or spins is divided by the area that it covers."""

import kwant
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from shapes import block, bonded, grid, jittered, pairs_within, poisson, within

import kwant_paracrystal as kp
from kwant_paracrystal._sample import layout_of, region_cells

HONEYCOMB_CELL = 3**0.5 / 4


def cells(sample, chosen, plane="xy"):
    sites = np.flatnonzero(chosen)
    return region_cells(layout_of(sample), sites, plane)[sites]


def central(sample, radius=4):
    offsets = sample.positions[:, :2] - sample.positions[:, :2].mean(axis=0)
    return np.hypot(*offsets.T) < radius


def haldane(builder, name, shift=(0, 0), second=0.15j):
    basis = np.add([(0, 0), (0, 3**-0.5)], shift)
    lat = kwant.lattice.general([(1, 0), (0.5, 0.75**0.5)], basis, name, norbs=1)
    builder[lat.shape(lambda pos: np.hypot(*pos) < 7, shift)] = 0
    builder[lat.neighbors()] = 1
    for step in [(1, 0), (-1, 1), (0, -1)]:
        builder[kwant.HoppingKind(step, lat.sublattices[0])] = second
        builder[kwant.HoppingKind(step, lat.sublattices[1])] = -second
    return lat.sublattices


@pytest.mark.parametrize("shift", [(0, 0), (0, 3**-0.5), (0.3, 0.1)], ids=str)
@pytest.mark.parametrize("coupling", [0, 0.15])
@pytest.mark.parametrize("has_sites", [True, False])
def test_one_of_two_honeycombs(shift, coupling, has_sites):
    builder = kwant.Builder()
    up, down = haldane(builder, "up"), haldane(builder, "down", shift)
    builder[kwant.HoppingKind((0, 0), up[1], down[0])] = coupling
    syst = builder.finalized()
    sample = kp.Sample.from_system(syst)
    if not has_sites:
        sample = kp.Sample(sample.hamiltonian, sample.positions)
    is_up = np.array([site.family in up for site in syst.sites])
    assert_allclose(cells(sample, central(sample) & is_up), HONEYCOMB_CELL)
    assert_array_equal(cells(sample, central(sample)), sample.areas[central(sample)])


@pytest.mark.parametrize("has_sites", [True, False])
def test_coincident_spins_that_are_strongly_coupled(has_sites):
    builder = kwant.Builder()
    up, down = (kwant.lattice.square(name=name, norbs=1) for name in "ud")
    builder[(lat(*tag) for lat in (up, down) for tag in np.ndindex(12, 12))] = 0
    builder[up.neighbors()] = builder[down.neighbors()] = 1
    builder[kwant.HoppingKind((1, 0), up, down)] = 0.9
    builder[kwant.HoppingKind((0, 0), up, down)] = 5
    sample = kp.Sample.from_system(builder.finalized())
    if not has_sites:
        sample = kp.Sample(sample.hamiltonian, sample.positions)
    assert_allclose(cells(sample, central(sample) & (np.arange(288) < 144)), 1)


@pytest.mark.parametrize("height", [None, 2.0])
def test_one_layer_of_a_twisted_bilayer(height):
    layer = grid(16) - 7.5
    points = np.vstack([layer, layer @ [(0.96, 0.28), (-0.28, 0.96)]])
    inner, rungs = pairs_within(layer), pairs_within(points, 0.6)
    if height:
        points = np.column_stack([points, np.repeat([0, height], 256)])
    values = np.repeat([1, 0.2], [2 * len(inner), len(rungs)])
    sample = bonded(points, np.vstack([inner, inner + 256, rungs]), values)
    assert_allclose(cells(sample, central(sample) & (np.arange(512) >= 256)), 1)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("box", [(0, 0, 0), (14, 14, 0), (14, 14, 8)])
def test_some_layers_of_a_slab(count, box):
    points, periods = block(14, 14, 8), np.diag(box)[np.nonzero(box)]
    pairs = pairs_within(points, box=box)
    sample = bonded(jittered(points, 0.15), pairs, periods=periods)
    chosen = central(sample, 5) & (abs(points[:, 2] - 3) < count / 2)
    assert cells(sample, chosen).mean() == pytest.approx(1 / count, rel=0.03)
    assert cells(sample, chosen, None).mean() == pytest.approx(1, rel=0.03)


def test_one_layer_of_a_strongly_disordered_slab():
    points = block(20, 20, 6)
    sample = bonded(jittered(points, 0.33), pairs_within(points))
    for layer in range(6):
        chosen = central(sample, 7) & (points[:, 2] == layer)
        assert cells(sample, chosen).mean() == pytest.approx(1, rel=0.03)


def test_a_patch_on_a_slope_of_a_rippled_torus_keeps_its_cells():
    points = block(24, 24, 1)
    pairs = pairs_within(points, box=(24, 24, 0))
    points[:, 2] = np.sin(np.pi * points[:, 0] / 12)
    sample = bonded(points, pairs, periods=24 * np.eye(3)[:2])
    assert_allclose(cells(sample, central(sample, 3)), 1)


def test_part_of_the_thickness_of_a_slab_that_has_no_layers():
    points = block(24, 24, 12)
    points = points[
        (points[:, 0] % 2 == points[:, 2] % 2) & (points[:, 1] % 2 == points[:, 2] % 2)
    ]
    sample = within(points, 1.8)  # body-centred cubic
    chosen = central(sample, 8) & (sample.positions[:, 2] < 4)
    assert_allclose(cells(sample, chosen), 1)


@pytest.mark.parametrize("share", [0.02, 0.5, 0.9])
@pytest.mark.parametrize(
    ("points", "cutoff"),
    [
        (grid(20), 1.01),
        (poisson(500, 0), 3),
        (np.vstack([grid(16)] * 2), 1.01),
        (block(14, 14, 3), 1.01),
    ],
)
def test_random_subsets_keep_their_cells(points, cutoff, share):
    sample = within(points, cutoff)
    chosen = np.random.default_rng(0).random(len(points)) < share
    assert_array_equal(cells(sample, chosen), sample.areas[chosen])


def test_sublattices_and_pieces_side_by_side_keep_their_cells():
    builder = kwant.Builder()
    first, _ = haldane(builder, "")
    syst = builder.finalized()
    sample = kp.Sample.from_system(syst)
    chosen = central(sample) & [site.family == first for site in syst.sites]
    assert_allclose(cells(sample, chosen), HONEYCOMB_CELL)
    pairs = pairs_within(grid(20), box=20)
    pairs = pairs[(pairs[:, 0] < 200) == (pairs[:, 1] < 200)]
    halves = bonded(grid(20), pairs, periods=20 * np.eye(2))
    assert_allclose(cells(halves, np.arange(400) < 200), 1)


def test_ambiguous_regions_warn_once():
    slab = within(block(16, 16, 8))
    x, _, z = slab.positions.T
    builder = kwant.Builder()
    first, _ = haldane(builder, "", second=1.2j)
    syst = builder.finalized()
    for sample, chosen, cause in [
        (slab, (z == 0) | ((z == 1) & (x < 3)), "unevenly"),
        (slab, np.isin(np.arange(2048), [800, 901, 1002]), "scattered"),
        (syst, [site.family == first for site in syst.sites], "layers or sublattices"),
    ]:
        if sample is syst:
            sample = kp.Sample.from_system(syst)
        with pytest.warns(RuntimeWarning, match=cause) as caught:
            cells(sample, chosen)
        assert len(caught) == 1


def test_a_film_has_no_volume():
    with pytest.raises(ValueError, match="film, so it has no volume"):
        cells(within(block(9, 9, 2)), [True], None)


def test_the_chern_number_of_one_spin():
    builder = kwant.Builder()
    up, _ = haldane(builder, "up"), haldane(builder, "down", second=-0.15j)
    sample = kp.Sample.from_system(builder.finalized())
    found = kp.chern_number(
        sample, 0, where=lambda s: s.family in up and np.hypot(*s.pos) < 2, rng=0
    )
    assert abs(found.value) == pytest.approx(1, abs=0.02)
