"""Tori, cylinders and 3D lattices: their statistics, their seeds and their bonds."""

import hashlib
import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import kwant_paracrystal as kp


def displacements(lat):
    return lat.coordinates - np.moveaxis(np.indices(lat.size), 0, -1)


def variance(u, step):
    """Of u(r + step) − u(r), around the sample, in units of a disk's σ² at ε = 0.2."""
    return np.mean((np.roll(u, step, range(1, 1 + len(step))) - u) ** 2) / 0.01


def many(size, periodic, count):
    rng = np.random.default_rng(0)
    make = kp.Paracrystal
    return np.array(
        [
            displacements(make(size, 0.2, periodic=periodic, rng=rng))
            for _ in range(count)
        ]
    )


def digest(lat):
    return hashlib.sha256(lat.coordinates.astype("<f8").tobytes()).hexdigest()[:16]


def image_distances(points, periods):
    counts = itertools.product(range(-4, 5), repeat=len(periods))
    shifts = np.array(list(counts)).reshape(9 ** len(periods), -1) @ periods
    vectors = points[:, None, None] - points[:, None] + shifts
    return np.linalg.norm(vectors, axis=-1).min(axis=-1)


@pytest.mark.parametrize(
    ("size", "periodic", "displacement", "expected"),
    [
        (40, True, "disk", "2de708bd4a30fcee"),
        ((45, 31), True, "radial", "c986634ec6e38953"),
        ((30, 17), (False, True), "disk", "fe3bfe6188e2ebf4"),
        ((30, 17), (True, False), "disk", "a72aef577dd1a708"),
        ((9, 8, 7), False, "disk", "75d6fa64940a320e"),
        ((9, 8, 7), False, "radial", "775036a65b9d1f3d"),
        ((9, 8, 7), True, "disk", "c10f687062097787"),
        ((9, 8, 7), (True, True, False), "disk", "bb767bb8da601bdc"),
        ((9, 8, 7), (False, True, False), "disk", "756e545e88fcc820"),
    ],
)
def test_a_seed_gives_the_same_lattice_for_ever(size, periodic, displacement, expected):
    options = dict(periodic=periodic, rng=7, displacement=displacement)
    lat = kp.Paracrystal(size, 0.2, **options)
    assert digest(lat) == expected
    half = kp.Paracrystal(size, 0.1, **options)
    assert_allclose(2 * displacements(half), displacements(lat), atol=1e-13)
    assert not lat.coordinates.flat[: len(lat.size)].any()


def test_a_seed_gives_the_same_random_points_for_ever():
    assert digest(kp.PointSet.uniform(50, (3, 4, 5), rng=7)) == "bc97cd89c6758e9c"
    hard = kp.PointSet.uniform(200, 14, min_distance=0.7, periodic=True, rng=7)
    assert digest(hard) == "dc7141e7f2c83281"


def test_the_rounding_of_an_fft_does_not_reach_the_lattice(monkeypatch):
    lat, exact = kp.Paracrystal(40, 0.2, periodic=True, rng=1), np.fft.ifftn
    monkeypatch.setattr(np.fft, "ifftn", lambda *a, **k: exact(*a, **k) * (1 + 1e-14))
    assert kp.Paracrystal(40, 0.2, periodic=True, rng=1) == lat


@pytest.mark.parametrize("size", [(32, 32), (36, 24)])
def test_every_ring_of_a_torus_is_a_closed_random_walk(size):
    u = many(size, True, 300)
    for n, axis in itertools.product((1, 4, 12), (0, 1)):
        step = n * np.eye(2, dtype=int)[axis]
        law = 2 * n * (1 - n / size[axis])
        assert variance(u, step) == pytest.approx(law, rel=0.01 + 0.006 * n)
    assert variance(u, (4, -4)) > 2 * variance(u, (4, 4))  # the diagonal streaks
    seam = np.mean((u[:, 0] - u[:, -1]) ** 2) / 0.01
    assert seam == pytest.approx(variance(u, (1, 0)), rel=0.05)


def test_a_cylinder_is_as_disordered_at_its_ends_as_in_the_middle():
    u = many((12, 24), (False, True), 500)
    for ring, n in itertools.product((0, 5, 11), (1, 6)):
        law = 2 * n * (1 - n / 24)
        assert variance(u[:, ring], (n,)) == pytest.approx(law, rel=0.03 + 0.008 * n)


@pytest.mark.parametrize("periodic", [True, (False, True, True)])
def test_disorder_in_three_dimensions_grows_as_a_logarithm(periodic):
    u = many((32, 32, 32), periodic, 3)
    for step in ((0, 1, 0), (0, 0, 1)):
        found = [variance(u, n * np.array(step)) * 5 / 4 for n in (1, 2, 4)]
        assert_allclose(found, [2.0, 3.1, 4.3], rtol=0.04)


@pytest.mark.parametrize(
    "periodic",
    [(0, 1), (1, 0), (0, 0, 0), (1, 0, 0), (0, 0, 1), (1, 0, 1)],
    ids=str,
)
def test_all_but_tori_follow_the_rule_site_by_site(periodic):
    size = (6, 5, 4)[: len(periodic)]
    options = dict(periodic=periodic, rng=3)
    kicks = displacements(kp.Paracrystal.jittered(size, 0.2, **options))
    u = displacements(kp.Paracrystal(size, 0.2, **options))
    for tag in np.ndindex(size):
        if not any(n for n, closed in zip(tag, periodic, strict=True) if not closed):
            continue
        steps = np.eye(len(size), dtype=int)[np.logical_or(tag, periodic)]
        before = np.mean([u[tuple(tag - step)] for step in steps], axis=0)
        assert_allclose(u[tag] - before, kicks[tag], atol=1e-5)


@pytest.mark.parametrize(("displacement", "power"), [("disk", 3), ("radial", 1)])
def test_kicks_in_a_ball(displacement, power):
    lat = kp.Paracrystal.jittered((16,) * 3, 0.2, rng=1, displacement=displacement)
    kicks = displacements(lat).reshape(-1, 3) / 0.2
    radii = np.linalg.norm(kicks, axis=1)
    assert stats.kstest(radii**power, "uniform").pvalue > 0.01
    assert stats.kstest(kicks[:, 2] / radii, "uniform", (-1, 2)).pvalue > 0.01


def test_periods_take_part_in_equality_and_survive_pickling():
    kinds = [False, True, (True, False), (False, True)]
    lattices = [kp.Paracrystal(4, 0, periodic=periodic) for periodic in kinds]
    assert len(set(lattices)) == 4
    assert [lat.periods.shape for lat in lattices] == [(0, 2), (2, 2), (1, 2), (1, 2)]
    for lat in lattices:
        twin = pickle.loads(pickle.dumps(lat))
        assert (twin, twin.periodic) == (lat, lat.periodic)
        assert_array_equal(twin.periods, lat.periods)
        assert not twin.periods.flags.writeable


def test_given_periods_find_their_axes():
    lat = kp.Paracrystal((7, 5), 0.2, periodic=True, rng=1)
    shear = np.array([[2, 0.5], [0.7, 1.5]])
    grid, periods = lat.coordinates @ shear, lat.periods @ shear
    sheared = kp.Paracrystal.from_coordinates(grid, periods=-periods[::-1])
    assert_allclose(sheared.periods, periods)
    assert_array_equal(sheared.neighbors().pairs, lat.neighbors().pairs)
    assert kp.Paracrystal.from_coordinates(grid, periods=periods[1]).periodic == (0, 1)
    with pytest.raises(ValueError, match="closes no axis"):
        kp.Paracrystal.from_coordinates(grid, periods=periods[0] + shear[1])


@pytest.mark.parametrize("periodic", [(1, 1), (0, 1), (1, 1, 1), (0, 0, 0), (1, 0, 1)])
@pytest.mark.parametrize("n", [1, 2, 3])
def test_grid_neighbours_are_the_shells_of_the_clean_lattice(periodic, n):
    size = (5, 6, 5)[: len(periodic)]
    lat = kp.Paracrystal(size, 0, periodic=periodic)
    length = np.sqrt([1, 2, 4 if len(size) == 2 else 3][n - 1])
    points = lat.coordinates.reshape(-1, len(size))
    vectors = abs(points[:, None] - points)
    vectors = np.where(periodic, np.minimum(vectors, size - vectors), vectors)
    expected = np.argwhere(np.triu(np.isclose(np.linalg.norm(vectors, axis=2), length)))
    assert sorted(np.sort(lat.neighbors(n).pairs).tolist()) == expected.tolist()


@pytest.mark.parametrize(
    "periods",
    [
        [(7, 0), (9, 6)],
        [(5, 5)],
        [(5, 0, 1), (2, 5, 0)],
        [(5, 0, 0), (2, 5, 0), (1, 1, 5)],
    ],
    ids=str,
)
def test_bonds_by_distance_cross_oblique_seams(periods):
    periods, rng = np.array(periods, float), np.random.default_rng(1)
    points = rng.uniform(0, 4.5, (50, periods.shape[1]))
    distances = image_distances(points, periods) + np.diag([np.inf] * 50)
    points += rng.integers(-3, 4, (50, len(periods))) @ periods
    pts = kp.PointSet(points, periods=periods)
    within = distances < 1.7
    closest = distances <= np.sort(distances)[:, [2]] + 1e-12
    for rule, mask in [(dict(cutoff=1.7), within), (dict(nearest=3), closest)]:
        expected = np.argwhere(np.tril(mask | mask.T))
        assert_array_equal(pts.neighbors(**rule).pairs, expected)
    lengths = [np.linalg.norm(pts.bond_vector(pts(0), pts(n))) for n in range(1, 50)]
    assert_allclose(lengths, distances[0, 1:])


@pytest.mark.parametrize(
    "call",
    [
        lambda: kp.Paracrystal((6, 1), 0, periodic=(False, True)).neighbors(),
        lambda: kp.Paracrystal((6, 2), 0.1, periodic=True, rng=1).neighbors(),
        lambda: kp.Paracrystal(4, 0, periodic=True).neighbors(3),
        lambda: kp.Paracrystal(4, 0, periodic=True).neighbors(cutoff=2),
        lambda: kp.Paracrystal(4, 0, periodic=True).neighbors(nearest=9),
        lambda: kp.hofstadter_sample(
            kp.Paracrystal(4, 0, periodic=True), 0, bonds=[(0, 2)]
        ),
    ],
)
def test_a_bond_that_could_go_either_way_is_refused(call):
    with pytest.raises(ValueError, match="too long for the minimum image"):
        call()


def test_the_nearest_flux():
    torus = kp.Paracrystal((10, 5), 0.1, periodic=True, rng=1)
    assert (torus.nearest_flux(0.113), torus.nearest_flux(-0.005)) == (0.12, 0)
    assert_allclose(torus.nearest_flux((0.3, 0, 0.113)), (0.3, 0, 0.12))
    assert kp.Paracrystal(5, 0, periodic=(True, False)).nearest_flux(0.113) == 0.113
    body = kp.Paracrystal((4, 5, 10), 0, periodic=True)
    assert body.nearest_flux(0.113) == 0.1
    assert_allclose(body.nearest_flux((0.113,) * 3), (0.12, 0.125, 0.1))

    # In any cell, the fields that fit are the periods' multiples over its volume.
    periods = np.array([(5, 0, 0), (4, 3, 0), (1, 2, 4)])
    leaning = kp.PointSet(np.eye(3), periods=periods)
    allowed = np.array([*itertools.product(range(-9, 10), repeat=3)]) @ periods / 60
    for phi in np.random.default_rng(0).uniform(-0.1, 0.1, (10, 3)):
        best = allowed[np.linalg.norm(allowed - phi, axis=1).argmin()]
        assert_allclose(leaning.nearest_flux(phi), best, atol=1e-14)


@pytest.mark.parametrize("periodic", [False, True, (True, False), (True, False, True)])
def test_hard_cores_do_not_overlap(periodic):
    box = (6, 7, 5)[: np.size(periodic) if np.ndim(periodic) else 2]
    pts = kp.PointSet.uniform(35, box, min_distance=0.8, periodic=periodic, rng=2)
    assert pts.coordinates.shape == (35, len(box))
    assert ((pts.coordinates >= 0) & (pts.coordinates < box)).all()
    distances = image_distances(pts.coordinates, pts.periods)
    assert 0.8 <= distances[np.triu_indices(35, 1)].min() < 0.9


def test_random_points_fill_their_box_evenly():
    pts = kp.PointSet.uniform(2000, (10, 30), rng=1)
    for values, side in zip(pts.coordinates.T, (10, 30), strict=True):
        assert stats.kstest(values / side, "uniform").pvalue > 0.01


def test_atoms_and_their_file_give_one_periodic_set(tmp_path):
    build = pytest.importorskip("ase.build")
    atoms = build.graphene(size=(4, 5, 1), vacuum=8)
    atoms.write(tmp_path / "sheet.xyz")
    for pts in (
        kp.PointSet.from_atoms(atoms),
        kp.PointSet.from_file(tmp_path / "sheet.xyz"),
    ):
        assert_allclose(pts.periods, atoms.cell[:2], atol=1e-7)
        assert len(pts.neighbors(cutoff=1.6)) == 60
    assert kp.PointSet.from_atoms(atoms, periods=[]).periods.shape == (0, 3)


def test_a_notebook_shows_what_a_lattice_holds():
    lat = kp.Paracrystal((40, 30), 0.2, periodic=(False, True), rng=1, name="<b>")
    page = lat._repr_html_()
    assert all(part in page for part in ("1,200", "cylinder", "(0, 30)", "&lt;b&gt;"))
    assert "<b>" not in page
    assert "3D, open" in kp.PointSet(np.eye(3))._repr_html_()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: kp.Paracrystal(4, 0, periodic="x"), TypeError, "True or False"),
        (lambda: kp.Paracrystal(4, 0, periodic=(4, 4)), TypeError, "True or False"),
        (lambda: kp.Paracrystal(4, 0, periodic=[True] * 3), ValueError, "the 2 axes"),
        (lambda: kp.Paracrystal((3, 3, 3), 0)(0, 3, 0), ValueError, "outside"),
        (lambda: kp.PointSet([(0, 0), (3, 0)], periods=[3, 0]), ValueError, "a period"),
        (lambda: kp.PointSet(np.eye(3), periods=np.eye(2)), ValueError, "row of 3"),
        (lambda: kp.PointSet.uniform(99, 5, min_distance=1), ValueError, "do not fit"),
        (lambda: kp.PointSet.uniform(9, (5, 0)), ValueError, "positive"),
        (lambda: kp.Paracrystal(4, 0).nearest_flux([1, 2]), TypeError, "of three"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
