"""Paracrystals and point sets as Kwant site families."""

import copy
import hashlib
import os
import pickle
import subprocess
import sys

import kwant
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist

import kwant_paracrystal as kp


def grid(lx, ly):
    return np.moveaxis(np.indices((lx, ly), float), 0, -1)


def kicks_of(lat):
    """Undo the rule of construction."""
    u = lat.coordinates - grid(*lat.size)
    inner = u[1:, 1:] - (u[:-1, 1:] + u[1:, :-1]) / 2
    axes = np.diff(u[:, 0], axis=0), np.diff(u[0], axis=0)
    return np.concatenate([inner.reshape(-1, 2), *axes])


def pair_set(bonds):
    pairs = set(map(tuple, bonds.pairs.tolist()))
    assert len(pairs) == len(bonds)
    return pairs


def lower_pairs(mask):
    return set(map(tuple, np.argwhere(np.tril(mask | mask.T, -1)).tolist()))


@pytest.mark.parametrize(
    ("displacement", "corner", "digest"),
    [
        ("disk", [1.9360879046033679, 2.9059253713169166], "3fc20293e11c4cb9"),
        ("radial", [1.9661004331705472, 2.975520871608911], "44111052dafd4f3e"),
    ],
)
def test_a_seed_gives_the_same_lattice_for_ever(displacement, corner, digest):
    small = kp.Paracrystal((3, 4), 0.2, rng=1, displacement=displacement)
    assert small.coordinates[2, 3].tolist() == corner
    large = kp.Paracrystal((300, 270), 0.2, rng=2023, displacement=displacement)
    found = hashlib.sha256(large.coordinates.astype("<f8").tobytes()).hexdigest()
    assert found[:16] == digest


@pytest.mark.parametrize("size", [(7, 4), (4, 7), (1, 5), (5, 1), (2, 2), (1, 1)])
def test_displacements_follow_the_rule_site_by_site(size):
    kicks = kp.Paracrystal.jittered(size, 0.2, rng=3).coordinates - grid(*size)
    u = np.zeros_like(kicks)
    for i, j in list(np.ndindex(size))[1:]:
        before = [u[i - 1, j]] * (i > 0) + [u[i, j - 1]] * (j > 0)
        u[i, j] = np.mean(before, axis=0) + kicks[i, j]
    lat = kp.Paracrystal(size, 0.2, rng=3)
    assert lat.size == size
    assert_allclose(lat.coordinates, grid(*size) + u, atol=1e-14, rtol=0)


@pytest.mark.parametrize(("displacement", "power"), [("disk", 2), ("radial", 1)])
def test_kicks_have_their_distribution(displacement, power):
    kicks = kicks_of(kp.Paracrystal(200, 0.2, rng=0, displacement=displacement))
    radii, angles = np.hypot(*kicks.T) / 0.2, np.arctan2(*kicks.T) / (2 * np.pi) % 1
    assert radii.max() < 1
    assert stats.kstest(radii**power, "uniform").pvalue > 0.01
    assert stats.kstest(angles, "uniform").pvalue > 0.01
    assert_allclose(kicks.var(axis=0), 0.04 / {2: 4, 1: 6}[power], rtol=0.03)


def test_variance_of_displacements_grows_by_the_analytic_laws():
    u = (kp.Paracrystal(1500, 0.2, rng=0).coordinates - grid(1500, 1500))[700:, 700:]
    variance = 0.2**2 / 4
    for n in (1, 2, 4):
        assert np.mean((u[n:] - u[:-n]) ** 2) == pytest.approx(2 * variance * n, 0.04)

    def exponent(difference):
        return np.log(
            np.mean(difference(8) ** 2) / np.mean(difference(2) ** 2)
        ) / np.log(4)

    assert exponent(lambda n: u[n:, n:] - u[:-n, :-n]) == pytest.approx(0.5, abs=0.06)
    assert exponent(lambda n: u[n:, :-n] - u[:-n, n:]) == pytest.approx(1, abs=0.08)


def test_epsilon_scales_the_same_kicks():
    square, weak, strong = (kp.Paracrystal(9, e, rng=4) for e in (0, 0.1, 0.2))
    assert_array_equal(square.coordinates, grid(9, 9))
    assert_allclose(2 * kicks_of(weak), kicks_of(strong), atol=1e-14)


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState])
def test_a_generator_advances(make):
    rng = make(5)
    first, second = (kp.Paracrystal(5, 0.1, rng=rng) for _ in range(2))
    assert first != second
    assert first == kp.Paracrystal(5, 0.1, rng=make(5))


def test_families_are_equal_when_their_sites_are():
    lat = kp.Paracrystal(6, 0.2, rng=1)
    twins = [
        kp.Paracrystal(6, 0.2, rng=1),
        kp.Paracrystal.from_coordinates(lat.coordinates),
        copy.deepcopy(lat),
    ]
    assert {lat, *twins} == {lat}
    assert {twin(1, 2) for twin in twins} == {lat(1, 2)}
    moved = lat.coordinates.copy()
    moved[3, 3, 0] = np.nextafter(moved[3, 3, 0], 9)
    others = [
        kp.Paracrystal(6, 0.2, rng=2),
        kp.Paracrystal(6, 0.2),
        kp.Paracrystal(6, 0.2),
        kp.Paracrystal(6, 0.2, rng=1, name="b"),
        kp.Paracrystal(6, 0.2, rng=1, norbs=2),
        kp.Paracrystal.from_coordinates(moved),
        kp.PointSet(lat.coordinates.reshape(-1, 2)),
    ]
    assert len({lat, *others}) == 1 + len(others)


def test_a_lattice_is_immutable():
    source = grid(3, 3)
    lat = kp.Paracrystal.from_coordinates(source)
    source += 1
    for one in (lat, pickle.loads(pickle.dumps(lat))):
        assert_array_equal(one.coordinates, grid(3, 3))
        with pytest.raises(ValueError, match="read-only"):
            one.coordinates[0, 0] = 1
        with pytest.raises(ValueError, match="WRITEABLE"):
            one.coordinates.flags.writeable = True
        with pytest.raises(AttributeError, match="immutable"):
            one.norbs = 2


def test_a_pickled_builder_works_in_another_process():
    script = """
import pickle, sys
import kwant_paracrystal as kp
lat, builder = pickle.load(sys.stdin.buffer)
fresh = kp.Paracrystal(5, 0.2, rng=1)
assert fresh == lat and hash(fresh) == hash(lat) and fresh(2, 2) in builder
del builder[fresh(2, 2)]
pickle.dump(builder.finalized(), sys.stdout.buffer)
"""
    lat = kp.Paracrystal(5, 0.2, rng=1)
    builder = kp.hofstadter(lat)
    output = subprocess.check_output(
        [sys.executable, "-W", "ignore", "-c", script],
        input=pickle.dumps((lat, builder)),
        env={**os.environ, "PYTHONHASHSEED": "4321"},
    )
    del builder[lat(2, 2)]
    theirs, ours = pickle.loads(output), builder.finalized()
    assert theirs.id_by_site[lat(3, 3)] == ours.id_by_site[lat(3, 3)]
    assert_array_equal(
        *(syst.hamiltonian_submatrix(params=dict(phi=0.1)) for syst in (theirs, ours))
    )


def test_sites_come_in_the_order_of_a_finalized_system():
    lat = kp.Paracrystal((12, 11), 0.2, rng=1)
    for family in (lat, kp.PointSet(lat.coordinates.reshape(-1, 2))):
        builder = kwant.Builder()
        builder[family.sites()[::-1]] = 0
        sites = builder.finalized().sites
        assert list(sites) == family.sites()
        assert_array_equal([site.pos for site in sites], lat.coordinates.reshape(-1, 2))


def test_shapes_and_bonds_are_keys_of_a_builder():
    lat, square = kp.Paracrystal(13, 0), kwant.lattice.square(norbs=1)

    def ring(pos):
        return 2 < np.hypot(pos[0] - 6, pos[1] - 6) < 6

    for n in (1, 2, 3, 4):
        ours, theirs = kwant.Builder(), kwant.Builder()
        ours[lat.shape(ring)] = theirs[square.shape(ring, (2, 6))] = 0
        ours[lat.neighbors(n)] = theirs[square.neighbors(n)] = 1
        assert_array_equal(
            *(syst.finalized().hamiltonian_submatrix() for syst in (ours, theirs))
        )


def test_hopping_kinds_give_the_grid_bonds():
    lat, builder = kp.Paracrystal((4, 6), 0.2, rng=0), kwant.Builder()
    builder[lat.sites()] = 0
    kinds = [kwant.HoppingKind(delta, lat) for delta in [(1, 0), (0, 1)]]
    assert set(builder.expand(kinds)) == set(lat.neighbors())


@pytest.mark.parametrize("seed", range(4))
def test_bonds_by_distance_match_a_table_of_all_pairs(seed):
    rng = np.random.default_rng(seed)
    unit = 10.0 ** rng.integers(-10, 4)
    points = unit * (rng.uniform(0, 10, (120, 2)) + 1000 * seed)
    pts, table = kp.PointSet(points), cdist(points, points)
    within = table <= 1.3 * unit
    closest = table <= np.sort(table)[:, [4]]
    assert pair_set(pts.neighbors(cutoff=1.3 * unit)) == lower_pairs(within)
    assert pair_set(pts.neighbors(nearest=4)) == lower_pairs(closest)
    both = pts.neighbors(nearest=4, cutoff=1.3 * unit)
    assert pair_set(both) == lower_pairs(within & closest)


def test_rounding_breaks_no_ties():
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    lat = kp.Paracrystal.from_coordinates(0.1 * grid(6, 5) @ turn + 77)
    for rule in (dict(cutoff=0.1), dict(nearest=1)):
        assert pair_set(lat.neighbors(**rule)) == pair_set(lat.neighbors())


def test_the_four_closest_points_are_not_always_the_grid_neighbours():
    weak, strong = (kp.Paracrystal(40, epsilon, rng=0) for epsilon in (0.05, 0.2))
    assert pair_set(weak.neighbors()) <= pair_set(weak.neighbors(nearest=4))
    assert not pair_set(strong.neighbors()) <= pair_set(strong.neighbors(nearest=4))


def test_a_cutoff_that_joins_nothing_warns():
    with pytest.warns(RuntimeWarning, match="no bonds: the closest points are 1 apart"):
        assert not len(kp.Paracrystal(4, 0).neighbors(cutoff=1e-9))


def test_folded_plaquettes_warn():
    with pytest.warns(RuntimeWarning, match="fold over.*smaller epsilon") as caught:
        kp.Paracrystal(30, 0.7, rng=0)
    assert caught[0].filename == __file__
    swapped = grid(5, 5)
    swapped[[1, 2], 2] = swapped[[2, 1], 2]
    with pytest.warns(RuntimeWarning, match="fold over.*order of the sites"):
        kp.Paracrystal.from_coordinates(swapped)
    assert kp.Paracrystal.from_coordinates(grid(5, 4)[::-1]).size == (5, 4)  # silent


LAT = kp.Paracrystal(4, 0)
POINTS = LAT.coordinates.reshape(-1, 2)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: kp.Paracrystal(0, 0.1), ValueError, "size"),
        (lambda: kp.Paracrystal(2.5, 0.1), ValueError, "size"),
        (lambda: kp.Paracrystal("9", 0.1), TypeError, "size"),
        (lambda: kp.Paracrystal((2, 3, 4, 2), 0.1), ValueError, r"\(Lx, Ly\)"),
        (lambda: kp.Paracrystal(10**7, 0.1), MemoryError, "GB"),
        (lambda: kp.Paracrystal(4, -0.1), ValueError, "epsilon"),
        (lambda: kp.Paracrystal(4, np.nan), ValueError, "epsilon"),
        (lambda: kp.Paracrystal(4, 0.1, displacement="box"), ValueError, "'radial'"),
        (lambda: kp.Paracrystal(4, 0.1, norbs=0), ValueError, "norbs"),
        (lambda: kp.Paracrystal(4, 0.1, rng=0.5), TypeError, "rng"),
        (lambda: kp.Paracrystal(4, 0.1, name=1), TypeError, "name"),
        (lambda: kp.Paracrystal.from_coordinates(POINTS), ValueError, "PointSet"),
        (lambda: LAT(4, 0), ValueError, "outside"),
        (lambda: LAT(0, -1), ValueError, "outside"),
        (lambda: LAT(1), ValueError, "2 integer"),
        (lambda: LAT(0.5, 1), TypeError, "integer"),
        (lambda: LAT.shape(3), TypeError, "function"),
        (lambda: LAT.neighbors(2, cutoff=1), ValueError, "not both"),
        (lambda: kp.PointSet(POINTS.T), ValueError, r"\(N, 2\)"),
        (lambda: kp.PointSet(POINTS + np.inf), ValueError, "finite"),
        (lambda: kp.PointSet(POINTS[[0, 1, 5, 1]]), ValueError, r"\[1\].*\[3\] coin"),
        (lambda: kp.PointSet(np.ones((3, 2))), ValueError, "coincide"),
        (lambda: kp.PointSet(1e-9 * POINTS[::5] * (1, 3)), ValueError, "collinear"),
        (lambda: kp.PointSet(POINTS)(16), ValueError, "outside"),
        (lambda: kp.PointSet(POINTS).neighbors(), TypeError, "cutoff"),
        (lambda: kp.PointSet(POINTS).neighbors(cutoff=0), ValueError, "positive"),
        (lambda: kp.PointSet(POINTS).neighbors(nearest=16), ValueError, "below"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
