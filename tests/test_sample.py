"""Evaluating a system: its matrix, its sites, `where`, and what is refused."""

import pickle

import kwant
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial import KDTree
from shapes import block, bonded, closed, crystal, grid, nearest, poisson, within

import kwant_paracrystal as kp
from kwant_paracrystal._sample import as_sample, hermitian_csr, layout_of
from kwant_paracrystal._support import machine

SQUARE = kwant.lattice.square(norbs=1)


def square(size=6, onsite=0, hopping=1, lat=SQUARE):
    builder = kwant.Builder()
    builder[(lat(i, j) for i in range(size) for j in range(size))] = onsite
    builder[lat.neighbors()] = hopping
    return builder


def two_families():
    lat = kwant.lattice.honeycomb(norbs=[1, 2])
    a, b = lat.sublattices
    builder = kwant.Builder()
    builder[a.shape(lambda pos: np.hypot(*pos) < 5, (0, 0))] = lambda site, m: m
    builder[b.shape(lambda pos: np.hypot(*pos) < 5, (0, 0))] = [[0, 1j], [-1j, 2]]
    for shift in [(0, 0), (0, 1), (-1, 1)]:
        builder[kwant.builder.HoppingKind(shift, a, b)] = [[1, 0.5j]]
    return builder.finalized()


def test_several_families_and_orbitals():
    syst = two_families()
    sample = kp.Sample.from_system(syst, params=dict(m=0.3))
    expected = syst.hamiltonian_submatrix(params=dict(m=0.3))
    assert np.array_equal(sample.hamiltonian.toarray(), expected)
    assert np.array_equal(sample.positions, [site.pos for site in syst.sites])
    assert list(sample.norbs) == [site.family.norbs for site in syst.sites]
    assert np.allclose(sample.areas[kp.bulk(syst, 1)], 3**0.5 / 4)

    geometry, sites = sample._layout, np.array([-1, 3, -7, 3]) % len(syst.sites)
    ket = np.random.default_rng(0).normal(size=len(expected))
    density = geometry.sum_orbitals(ket[geometry.orbitals(sites)] ** 2, sites)
    assert np.allclose(density, kwant.operator.Density(syst)(ket)[sites])
    assert np.array_equal(geometry.bonds, layout_of(syst).bonds)
    assert len(geometry.bonds) == syst.graph.num_edges / 2


def test_leads_are_left_out():
    builder, lead = square(), kwant.Builder(kwant.TranslationalSymmetry((-1, 0)))
    lead[(SQUARE(0, j) for j in range(6))] = lambda site, lead_only: lead_only
    lead[SQUARE.neighbors()] = 1
    closed = kp.Sample.from_system(builder.finalized())
    builder.attach_lead(lead)
    sample = kp.Sample.from_system(builder.finalized())
    assert (sample.hamiltonian != closed.hamiltonian).nnz == 0
    assert np.array_equal(kp.bulk(builder.finalized(), 2), [14, 15, 20, 21])


def test_random_values_are_drawn_once():
    rng, drawn = np.random.default_rng(0), {}

    def draw(*sites):
        assert frozenset(sites) not in drawn
        return drawn.setdefault(frozenset(sites), rng.normal())

    syst = square(4, lambda a: draw(a), lambda a, b: draw(a, b)).finalized()
    kp.bulk(syst, 1)
    assert not drawn
    matrix = kp.Sample.from_system(syst).hamiltonian.todok()
    assert len(drawn) == 16 + 24
    for (i, j), value in matrix.items():
        assert value == drawn[frozenset([syst.sites[i], syst.sites[j]])]


def test_systems_that_are_refused():
    chain = kwant.Builder(kwant.TranslationalSymmetry((1, 0)))
    chain[SQUARE(0, 0)] = 0
    chain[SQUARE.neighbors()] = 1
    mixed = kwant.Builder()
    mixed[kwant.lattice.cubic(norbs=1)(0, 0, 0)] = 0
    mixed[kwant.lattice.chain(norbs=1)(0)] = 0
    with pytest.warns(kwant.KwantDeprecationWarning):
        no_norbs = kwant.lattice.square()
    for syst, error, message in [
        (square(), TypeError, r"syst\.finalized\(\)"),
        (np.eye(2), TypeError, "use Sample"),
        (chain, ValueError, "infinite"),
        (chain.finalized(), ValueError, "infinite"),
        (kwant.wraparound.wraparound(chain).finalized(), ValueError, "periodic"),
        (mixed.finalized(), ValueError, "they have 1 and 3"),
        (kwant.Builder().finalized(), ValueError, "no sites"),
        (square(lat=no_norbs).finalized(), ValueError, "no norbs"),
    ]:
        for function in (as_sample, layout_of):
            with pytest.raises(error, match=message):
                function(syst)


def test_values_that_are_refused():
    for builder, error, message in [
        (square(onsite=lambda site, mass: mass), TypeError, "missing 'mass'"),
        (square(onsite=1j), ValueError, "not Hermitian"),
        (square(hopping=np.nan), ValueError, "NaN or infinity"),
        (square(onsite=lambda site: np.inf), ValueError, "NaN or infinity"),
        (square(6, np.eye(2), np.eye(2)), ValueError, "norbs"),
        (square(6, 0, np.eye(2)), ValueError, "(?i)hopping"),
        (square(lat=kwant.lattice.square(norbs=2)), ValueError, "norbs"),
    ]:
        with pytest.raises(error, match=message):
            as_sample(builder.finalized())
    with pytest.raises(TypeError, match="params must be a dict"):
        as_sample(square().finalized(), 0.1)


def test_a_sample_refuses_parameters_that_it_cannot_apply():
    sample = kp.Sample.from_system(two_families(), params=dict(m=0.3))
    assert as_sample(sample) is as_sample(sample, dict(m=0.3)) is sample
    with pytest.raises(ValueError, match="already evaluated"):
        as_sample(sample, dict(m=0.4))


@pytest.mark.parametrize(
    "form", [np.array, sp.csr_matrix, sp.coo_array, sp.csc_array, sp.lil_matrix]
)
@pytest.mark.parametrize("dtype", [int, np.float32, float, np.complex64, complex])
def test_any_form_of_matrix(form, dtype):
    dense = np.array([[1, 2, 0], [2, 0, -3], [0, -3, 5]], dtype)
    matrix = hermitian_csr(form(dense))
    assert matrix.dtype == float
    assert matrix.has_canonical_format
    assert np.array_equal(matrix.toarray(), dense)


def test_only_rounding_is_averaged_away():
    matrix = hermitian_csr([[0, 1 + 1j], [1 - 1j + 1e-14, 1e-15j]]).toarray()
    assert np.array_equal(matrix, matrix.conj().T)
    for unit in (1e-22, 1, 1e9):
        for wrong in ([[0, 1], [0, 0]], [[0, 1j], [1j, 0]], [[1e7, 1], [1.0001, 1e7]]):
            with pytest.raises(ValueError, match=r"not Hermitian: element \[0, 1\]"):
                hermitian_csr(unit * np.array(wrong))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (dict(hamiltonian=np.ones((4, 3))), ValueError, "square"),
        (dict(hamiltonian="H"), TypeError, "matrix of numbers"),
        (dict(positions=np.ones((4, 4))), ValueError, r"\(N, 2\)"),
        (dict(positions=grid(3)), ValueError, "4 rows, but .* 9 sites"),
        (dict(positions=grid(2) * np.nan), ValueError, "finite"),
        (dict(positions=grid(2) * 1j), TypeError, "real"),
        (dict(norbs=0), ValueError, "norbs"),
        (dict(norbs=1.5), ValueError, "norbs"),
        (dict(norbs=[1, 3]), ValueError, "norbs"),
        (dict(norbs=None), TypeError, "norbs"),
    ],
)
def test_arguments_that_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        kp.Sample(**(dict(hamiltonian=np.eye(4), positions=grid(2)) | arguments))


def test_a_sample_is_a_lazy_copy_that_pickles():
    matrix, points = sp.csr_matrix(np.eye(9)), grid(3)
    sample = kp.Sample(matrix, points)
    matrix.data[:], points[:] = 7, 7
    assert not {"outline", "bonds"} & set(vars(sample._layout))
    for each in (sample, pickle.loads(pickle.dumps(sample))):
        assert np.array_equal(each.hamiltonian.toarray(), np.eye(9))
        assert np.array_equal(each.positions, grid(3))
        for array in (each.positions, each.areas, each.norbs):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 2


def test_a_notebook_shows_what_a_sample_holds():
    syst = square(onsite=lambda site, mass: mass).finalized()
    page = kp.Sample.from_system(syst, params=dict(mass=0.5))._repr_html_()
    for fact in ("open sheet", "36, spanning 5 × 5", ">60<", "real", "mass = 0.5"):
        assert fact in page
    page = closed(block(9, 9, 2), (9, 0, 0))._repr_html_()
    assert "cylinder, a film in the xy plane" in page
    assert "(9, 0, 0)" in page


def test_what_cannot_fit_is_refused(monkeypatch):
    points = grid(1500)
    matrix = sp.identity(len(points), complex, "csr")
    sample = kp.Sample(matrix, points)
    monkeypatch.setattr(machine, "available_memory", lambda: 10**7)
    with pytest.raises(MemoryError, match=r"needs 0\.1 GB"):
        kp.Sample(matrix, points)
    with pytest.raises(MemoryError, match="boundaries of 2,250,000 sites needs"):
        kp.bulk(sample, 1)


def test_where_keeps_its_order():
    syst = square().finalized()
    select = layout_of(syst).select
    for where, expected in [
        (None, range(36)),
        (7, [7]),
        (SQUARE(1, 2), [8]),
        ([9, -1, 9], [9, 35, 9]),
        (np.array([9, 2], np.uint8), [9, 2]),
        (range(3, 0, -1), [3, 2, 1]),
        ((SQUARE(i, 0) for i in (2, 0)), [12, 0]),
        ([SQUARE(5, 5), 3], [35, 3]),
        (np.arange(36) > 33, [34, 35]),
        ([True] + 35 * [False], [0]),
        (lambda site: site.pos[0] + site.pos[1] == 1, [1, 6]),
    ]:
        assert list(select(where)) == list(expected)
    assert list(within(grid(3))._layout.select(lambda pos: pos[0] > 1)) == [6, 7, 8]


@pytest.mark.parametrize(
    ("where", "error", "message"),
    [
        ([], ValueError, "empty"),
        (lambda site: False, ValueError, "empty"),
        ([36], ValueError, "out of range"),
        ([-37], ValueError, "out of range"),
        (10**30, ValueError, "out of range"),
        ([SQUARE(9, 9)], ValueError, "not in the system"),
        (np.ones(5, bool), ValueError, "mask of 5"),
        (np.ones((6, 6), bool), ValueError, "one axis"),
        (1.5, TypeError, "where must"),
        ("bulk", TypeError, "where must"),
        (np.array([1.0]), TypeError, "where must"),
        ([(SQUARE(0, 0), SQUARE(0, 1))], TypeError, "where must"),
        (lambda site: site.pos, TypeError, "True or False"),
    ],
)
def test_bad_where(where, error, message):
    with pytest.raises(error, match=message):
        layout_of(square().finalized()).select(where)


def test_where_cannot_name_sites_that_a_sample_lacks():
    for where in (SQUARE(0, 0), lambda site: site.pos[0] > 0):
        with pytest.raises(TypeError, match="Sample has no"):
            within(grid(3))._layout.select(where)


@pytest.mark.parametrize("shape", [(4, 4), (4, 20), (5, 30), (30, 5), (20, 20)])
@pytest.mark.parametrize("periodic", [(1, 1), (1, 0), (0, 1)])
@pytest.mark.parametrize("cutoff", [1.01, 1.5])
def test_tori_and_cylinders(shape, periodic, cutoff):
    box = np.where(periodic, shape, 1000)
    pairs = KDTree(grid(*shape), boxsize=box).query_pairs(cutoff, output_type="ndarray")
    for cell in (np.eye(2), [[1, 0], [0.5, 0.87]], [[3e-10, 1e-10], [-2e-10, 9e-10]]):
        with pytest.raises(ValueError, match="periodic boundary"):
            bonded((grid(*shape) + 1e4) @ cell, pairs)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("size", [10, 25])
def test_periodic_random_points(seed, size):
    points = poisson(size**2, seed) + size / 2
    for box in [(size, size), (size, 1000)]:
        with pytest.raises(ValueError, match="periodic boundary"):
            within(points, 1.6, box)


def test_periodic_builders_and_decaying_hoppings():
    builder = square(8)
    builder[((SQUARE(7, j), SQUARE(0, j)) for j in range(8))] = lambda a, b, k: k
    with pytest.raises(ValueError, match="8 bonds cross a periodic boundary"):
        kp.bulk(builder.finalized(), 1)
    with pytest.raises(ValueError, match="periodic"):
        as_sample(builder.finalized(), dict(k=1j))
    assert as_sample(builder.finalized(), dict(k=0)).areas.sum() == pytest.approx(64)

    with pytest.raises(ValueError, match=r"periodic .* \(0, 0\) to \(19, 0\)"):
        bonded(grid(20), [*within(grid(20))._layout.bonds, (0, 380)])

    points, pairs = grid(12), np.transpose(np.triu_indices(144, 1))
    steps = (points[pairs[:, 0]] - points[pairs[:, 1]] + 6) % 12 - 6
    with pytest.raises(ValueError, match="periodic"):
        bonded(points, pairs, np.exp(-np.hypot(*steps.T)))


def open_samples():
    for shape in [
        (1, 2),
        (2, 2),
        (2, 3),
        (3, 3),
        (4, 4),
        (5, 5),
        (2, 30),
        (3, 9),
        (9, 9),
    ]:
        for cutoff in (1.01, 1.5, 2.01, 2.3, 3.1, 100):
            yield within(grid(*shape), cutoff)
    for lat in (kwant.lattice.honeycomb(norbs=1), kwant.lattice.kagome(norbs=1)):
        for width in (2, 3, 6):
            for cutoff in (0.6, 1.01, 2):
                yield within(crystal(lat, width), cutoff)
    for seed in range(40):
        for size in (5, 8, 12, 30, 100):
            yield within(poisson(size, seed), 1.5)
            yield nearest(poisson(size, seed), 2 + seed % 3)
    layer, pairs = grid(8), within(grid(8))._layout.bonds
    pairs = np.vstack([pairs, pairs + 64, np.arange(128).reshape(2, -1).T])
    for shift in (0, 0.5, 20):  # a bilayer, also drawn side by side
        yield bonded(np.vstack([layer, np.add(layer, (shift, 0))]), pairs)
    angles = np.arange(12) * np.pi / 6
    yield within(np.column_stack([np.cos(angles), np.sin(angles)]), 0.6)
    yield nearest(np.vstack([poisson(200, 0), [(60, 0)]]), 4)
    yield nearest(np.random.default_rng(0).standard_cauchy((200, 2)), 4)


def test_open_samples_are_not_taken_for_periodic():
    assert sum(1 for _ in open_samples()) == 478
