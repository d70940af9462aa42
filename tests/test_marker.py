"""`ChernMarker` against dense algebra, the authors' data and its symmetries."""

from pathlib import Path

import kwant
import numpy as np
import pytest
from dense import Dense
from edge_systems import landau
from numpy.testing import assert_allclose, assert_array_equal

import kwant_paracrystal as kp

AUTHORS = Path(__file__).parents[2] / "shared" / "data" / "sahlberg_L40.csv"
BOUNDS, PARAMS = (-4, 4), dict(phi=0.1)
FEW = dict(num_moments=80, bounds=BOUNDS)


@pytest.fixture(scope="module")
def lat():
    return kp.Paracrystal((12, 10), 0.2, rng=3)


@pytest.fixture(scope="module")
def syst(lat):
    return kp.hofstadter(lat).finalized()


@pytest.fixture(scope="module")
def dense(syst):
    return Dense(kp.Sample.from_system(syst, params=PARAMS))


@pytest.mark.parametrize("count", [31, 80, 301])
def test_it_is_the_formula_in_gaps_and_in_bands(syst, dense, count):
    energies = [-3.4, -3.0, -1.9, 0.3, 3.0]
    found = kp.ChernMarker(syst, num_moments=count, bounds=BOUNDS)(
        energies, params=PARAMS
    )
    fillings = [dense.damped_filling(energy, count, BOUNDS) for energy in energies]
    assert_allclose(found, [dense.marker(f) for f in fillings], atol=1e-10)


def test_it_converges_to_the_exact_projector_and_sums_to_zero(syst, dense):
    k = np.argmax(np.diff(dense.energies[:30]))
    energy = dense.energies[k : k + 2].mean()
    found = kp.ChernMarker(syst, num_moments=6000)(energy, params=PARAMS)
    assert_allclose(found, dense.marker(dense.filling(energy)), atol=2e-3)
    assert abs(found.sum()) < 1e-3 * abs(found).sum()


def test_a_temperature_makes_it_the_fermi_function(syst, dense):
    temperatures = np.array([[0.05], [0.3]])
    marker = kp.ChernMarker(syst, num_moments=4000)
    found = marker([-3.0, -4.2], params=PARAMS, temperature=temperatures)
    exact = [
        [dense.marker(dense.filling(e, t)) for e in (-3, -4.2)] for t in (0.05, 0.3)
    ]
    assert_allclose(found, exact, atol=2e-3)
    assert abs(found[1, 1]).max() > 1e-4  # below the band, but warm


@pytest.mark.skipif(not AUTHORS.exists(), reason="needs the authors' data")
@pytest.mark.parametrize("count", [300, None])
def test_it_matches_the_authors_at_every_bulk_site(count):
    table = np.genfromtxt(AUTHORS, delimiter=",", names=True)
    i, j = table["i"].astype(int), table["j"].astype(int)
    coordinates = np.zeros((40, 40, 2))
    coordinates[i, j] = np.column_stack([table["x"], table["y"]])
    lat = kp.Paracrystal.from_coordinates(coordinates)
    inner = (np.minimum(i, j) >= 8) & (np.maximum(i, j) < 32)
    sites = [lat(a, b) for a, b in zip(i[inner], j[inner], strict=True)]
    marker = kp.ChernMarker(kp.hofstadter(lat).finalized(), where=sites)
    found = marker(-3.0, params=PARAMS, num_moments=count)
    assert_allclose(found, table["marker"][inner], atol=1e-4, rtol=0)
    assert found.mean() == pytest.approx(0.9710, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_symmetries(seed):
    rng = np.random.default_rng(seed)
    options = dict(epsilon=rng.uniform(0, 0.25), rng=seed, onsite=rng.normal(size=100))
    phi, energy = rng.uniform(0.03, 0.3), rng.uniform(-3, 3)
    sample = landau(10, phi=phi, **options)
    matrix, xy = sample.hamiltonian, sample.positions

    def marker(sample):
        return kp.ChernMarker(sample, num_moments=100)(energy)

    plain, phases = marker(sample), np.exp(2j * np.pi * rng.random(100))
    angle = rng.uniform(0, 6)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    assert abs(plain).max() > 0.05
    for same in (
        landau(10, phi=phi, gauge="landau", **options),
        kp.Sample(matrix.multiply(np.outer(phases, phases.conj())), xy),
        kp.Sample(matrix, xy @ turn + [1e3, -2e3]),
    ):
        assert_allclose(marker(same), plain, atol=1e-9)
    assert_allclose(marker(landau(10, phi=-phi, **options)), -plain, atol=1e-9)
    assert_allclose(marker(kp.Sample(matrix, xy[:, ::-1])), -plain, atol=1e-9)
    assert_allclose(marker(kp.Sample(matrix, 3 * xy)), 9 * plain, atol=1e-9)


def test_where_sum_and_bind_are_as_in_kwant(syst, lat):
    everywhere = kp.ChernMarker(syst, **FEW)(-3.0, params=PARAMS)
    sites = [lat(7, 2), lat(0, 0), lat(5, 5), lat(7, 2)]
    indices = [syst.id_by_site[site] for site in sites]
    for where in (sites, indices):
        marker = kp.ChernMarker(syst, where=where, **FEW)
        assert_allclose(marker(-3.0, params=PARAMS), everywhere[indices], atol=1e-12)
    left = kp.ChernMarker(syst, where=lambda s: s.tag[0] < 3, sum=True, **FEW)
    density = kwant.operator.Density(syst, where=lambda s: s.tag[0] < 3)
    bound = left.bind(params=PARAMS)
    assert bound(-3.0) == pytest.approx(everywhere[np.ravel(density.where)].sum())
    assert bound([[-3.0, -2.0]]).shape == (1, 2)
    with pytest.raises(ValueError, match="already bound"):
        bound(-3.0, params=PARAMS)
    with pytest.raises(TypeError, match="go in params"):
        left(-3.0, phi=0.1)


def test_act_is_the_operator(syst, dense):
    rng = np.random.default_rng(0)
    ket = rng.normal(size=120) + 1j * rng.normal(size=120)
    p = dense.function(dense.damped_filling(-3.0, 80, BOUNDS))
    x, y = (np.diag(c - c.mean()) for c in (dense.x, dense.y))
    exact = -2j * np.pi * (p @ x @ p @ y @ p - p @ y @ p @ x @ p) @ ket
    found = kp.ChernMarker(syst, **FEW).act(ket, [-3.0, 9.0], params=PARAMS)
    assert_allclose(found, [exact, 0 * exact], atol=1e-9)
    part = kp.ChernMarker(syst, where=[4, 9], **FEW).act(ket, -3.0, params=PARAMS)
    assert_allclose(part, exact * np.isin(range(120), [4, 9]), atol=1e-9)


def test_threads_change_no_bit():
    sample = landau(20)
    results = [
        [
            kp.ChernMarker(sample, where=range(40), **options)([-3.0, -2.0]),
            *kp.chern_number(sample, [-3.0, -2.0], rng=0, **options),
            *kp.chern_map(sample, -3.0, num_vectors=50, **options),
            *kp.dos(sample, rng=0, **options).estimate([-3.0, -2.0]),
            *kp.conductivity(sample, rng=0, **options).estimate([-3.0, -2.0]),
        ]
        for options in (dict(num_threads=n, num_moments=64) for n in (1, 2, 3))
    ]
    for other in results[1:]:
        for found, expected in zip(other, results[0], strict=True):
            assert_array_equal(found, expected)
