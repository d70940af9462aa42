"""The LDOS, bond currents and profiles, against dense diagonalisation and Kwant."""

import kwant
import numpy as np
import pytest
from edge_systems import SYSTEMS, broadened, cubic, landau, per_site, regauged, solved
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import kwant_paracrystal as kp


@pytest.mark.parametrize("name", SYSTEMS)
def test_ldos_equals_dense(name):
    syst, sample, levels, vectors = solved(name)
    bounds = levels[0], levels[-1]
    energies = levels[0] + np.ptp(levels) * np.array([0.13, 0.5])
    weights = [broadened("delta", e, levels, bounds, 100) for e in energies]
    expected = per_site(sample, weights @ abs(vectors.T) ** 2)
    found = kp.ldos(syst, energies, bounds=bounds, num_moments=100)
    assert_allclose(found, expected, atol=1e-9 * expected.max())

    where = [17, 3, 17, -1]
    some = kp.ldos(syst, energies[0], where=where, bounds=bounds, num_moments=100)
    assert_allclose(some, expected[0, where], atol=1e-9 * expected.max())


@pytest.mark.parametrize("name", ["mixed orbitals", "laboratory units"])
def test_probed_ldos_is_unbiased_and_as_noisy_as_stated(name):
    syst, _, levels, _ = solved(name)
    energies = levels[0] + np.ptp(levels) * np.array([0.06, 0.4])
    exact = kp.ldos(syst, energies, num_moments=64)
    options = dict(num_moments=64, num_vectors=64)
    runs = np.array([kp.ldos(syst, energies, rng=k, **options) for k in range(16)])
    errors = (runs / exact - 1)[:, exact > 1e-2 * exact.max()]
    assert runs.min() >= 0
    assert 1e-3 < errors.std() < 1 / np.sqrt(64)
    assert errors.mean(axis=0).std() < 1.3 * errors.std() / np.sqrt(16)


@pytest.mark.parametrize("name", ["torus", "body", "film"])
def test_probed_maps_in_any_geometry_and_gauge(name):
    sample, options = solved(name)[1], dict(num_moments=32)
    for call, at in [(kp.ldos, -2.4), (kp.bond_currents, (-3.2, -2.2))]:
        exact = call(sample, at, **options)
        assert_allclose(call(regauged(sample), at, **options), exact, atol=1e-10)
        runs = [call(sample, at, num_vectors=64, rng=k, **options) for k in range(9)]
        errors = runs - exact
        assert 0 < np.sqrt(np.mean(errors.mean(axis=0) ** 2)) < 1.3 * errors.std() / 3


def test_kernels_give_the_ldos_of_kwant():
    syst, _, levels, _ = solved("honeycomb")
    options = dict(bounds=(levels[0], levels[-1]), num_moments=40)
    options["kernel"] = kwant.kpm.lorentz_kernel
    vectors = kwant.kpm.LocalVectors(syst, [syst.sites[0], syst.sites[50]])
    stock = kwant.kpm.SpectralDensity(
        syst, vector_factory=vectors, num_vectors=None, mean=False, **options
    )
    exact = kp.ldos(syst, 1.0, **options)
    assert_allclose(exact[[0, 50]], np.ravel(stock(1.0)).real, rtol=1e-8)
    runs = [kp.ldos(syst, 1.0, num_vectors=32, rng=k, **options) for k in range(16)]
    errors = runs - exact
    assert 0 < errors.mean(axis=0).std() < 1.3 * errors.std() / np.sqrt(16)


def test_kaisers_kernel_gives_the_currents_of_an_exact_projector():
    _, sample, levels, vectors = solved("torus")
    filled = vectors[:, levels < -3]
    table = 2 * (sample.hamiltonian.toarray() * (filled @ filled.conj().T).T).imag
    expected = table[sample.hamiltonian.toarray() != 0]
    misses = [
        abs(
            kp.bond_currents(sample, (-np.inf, -3), num_moments=64, kernel=k) - expected
        )
        for k in ("kaiser", None)
    ]
    assert misses[0].max() < 1e-3 * expected.max() < misses[1].max()


def test_probed_ldos_repeats_with_any_number_of_threads():
    options = dict(num_moments=64, num_vectors=64)
    sample = solved("ring")[1]
    one, two = (kp.ldos(sample, -3, num_threads=n, **options) for n in (1, 2))
    assert_array_equal(one, two)


def test_ldos_is_zero_outside_the_spectrum():
    sample = solved("ring")[1]
    assert not kp.ldos(sample, 50).any()
    found = kp.ldos(sample, [[-9, -3, 1e300]], where=[0, 1])
    assert found.shape == (1, 3, 2)
    assert_array_equal(found[0] > 0, [[0, 0], [1, 1], [0, 0]])


def dense_currents(sample, levels, vectors, window, num_moments):
    """Return the table of currents from site j to site i."""
    bounds = levels[0], levels[-1]
    low, high = (broadened("step", e, levels, bounds, num_moments) for e in window)
    state = (vectors * (high - low)) @ vectors.conj().T
    table = 2 * (sample.hamiltonian.toarray() * state.T).imag
    return per_site(sample, per_site(sample, table).T).T


@pytest.mark.parametrize("name", SYSTEMS)
def test_currents_equal_dense(name):
    _, sample, levels, vectors = solved(name)
    window = levels[0] + np.ptp(levels) * np.array([0.1, 0.45])
    coupled = per_site(sample, per_site(sample, abs(sample.hamiltonian.toarray())).T)
    np.fill_diagonal(coupled, 0)
    expected = dense_currents(sample, levels, vectors, window, 64)[coupled > 0]
    found = kp.bond_currents(sample, window, bounds=levels[[0, -1]], num_moments=64)
    assert_allclose(found, expected, atol=1e-11 * np.ptp(levels), rtol=0)
    assert found.any() == np.iscomplexobj(sample.hamiltonian)


def test_currents_have_the_order_and_sign_of_kwants_operator():
    syst, _, levels, vectors = solved("mixed orbitals")
    bounds = levels[[0, -1]]
    filling = broadened("step", -1, levels, bounds, 64)
    operator = kwant.operator.Current(syst).bind()
    expected = filling @ [operator(vector) for vector in vectors.T.copy()]
    found = kp.bond_currents(syst, (-np.inf, -1), bounds=bounds, num_moments=64)
    assert_allclose(found, expected, atol=1e-10)
    field, _ = kwant.plotter.interpolate_current(syst, found, abswidth=3, n=3)
    assert np.isfinite(field).all() and field.any()


@pytest.mark.filterwarnings("ignore:plotly is not available")
def test_kwant_draws_the_currents():
    syst = solved("honeycomb")[0]
    found = kp.bond_currents(syst, (-0.4, 0.4), num_moments=64)
    axes = Figure().subplots()
    kwant.plotter.current(syst, found, relwidth=0.1, ax=axes)
    assert axes.images[0].get_array().max() > 0


def test_probed_currents_are_unbiased():
    sample = solved("ring")[1]
    exact = kp.bond_currents(sample, (-3.2, -2.7), num_moments=64)
    options = dict(num_moments=64, num_vectors=64)
    runs = [kp.bond_currents(sample, (-3.2, -2.7), rng=k, **options) for k in range(16)]
    errors = (runs - exact) / exact.max()
    assert 1e-4 < errors.std() < 0.05
    assert errors.mean(axis=0).std() < 1.3 * errors.std() / np.sqrt(16)


def test_degenerate_states_carry_no_current():
    """A pure gauge makes H complex, but leaves the square's degeneracies."""
    sample = landau(8, epsilon=0, phi=0)
    phases = np.exp(1j * np.arange(64) ** 2)
    matrix = phases[:, None] * sample.hamiltonian.toarray() / phases
    currents = kp.bond_currents(kp.Sample(matrix, sample.positions), (-0.5, 0.1))
    assert abs(currents).max() < 1e-12


def test_profile_averages_each_row_of_a_square():
    sample = landau(9, epsilon=0)
    x, y = sample.positions.T
    row = np.minimum(np.minimum(x, 8 - x), np.minimum(y, 8 - y))
    profile = kp.edge_profile(sample, [row**2, x])
    assert_allclose(profile.distance, range(5), atol=1e-12)
    assert_array_equal(profile.count, [32, 24, 16, 8, 1])
    assert_allclose(profile.mean, [np.arange(5) ** 2, np.full(5, 4)])
    assert_allclose(profile.std[1], [x[row == k].std() for k in range(5)])

    where = np.flatnonzero(row > 2)[::-1]
    inner = kp.edge_profile(sample, kp.Estimate(row[where], 0), where=where)
    assert_allclose(inner.mean, [3, 4])


def test_profile_tells_boundaries_apart():
    sample = solved("ring")[1]
    radius = np.hypot(*(sample.positions - sample.positions.mean(axis=0)).T)
    outer, inner = (kp.edge_profile(sample, radius, boundary=k) for k in (0, 1))
    assert outer.mean[0] > outer.mean[2] > inner.mean[2] > inner.mean[0]
    assert outer.count.sum() + inner.count.sum() == len(radius)


@pytest.mark.parametrize("shape", [(8, 7), (8, 7, 2)], ids=["sheet", "film"])
def test_profile_of_a_cylinder_runs_along_its_axis(shape):
    sample = cubic(shape, [0], jitter=0)
    profile = kp.edge_profile(regauged(sample), abs(sample.positions[:, 1] - 3))
    assert_allclose(profile.distance, range(4), atol=1e-9)
    assert_allclose(profile.mean, [3, 2, 1, 0])


@pytest.mark.parametrize("name", ["torus", "body"])
def test_edge_tools_say_why_they_need_an_edge(name):
    sample = solved(name)[1]
    for tool, argument in [
        (kp.edge_channels, -3),
        (kp.edge_states, -3),
        (kp.edge_packet, (-3.2, -2.8)),
        (kp.edge_profile, np.ones(len(sample.norbs))),
    ]:
        with pytest.raises(ValueError, match=rf"{tool.__name__} needs.*{name}.*streda"):
            tool(sample, argument)


def test_profile_does_not_depend_on_units():
    values = np.arange(324.0)
    scaled = kp.edge_profile(solved("laboratory units")[1], values)
    assert_allclose(scaled.mean, kp.edge_profile(landau(18), values).mean)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda s: kp.ldos(s, np.nan), ValueError, "finite"),
        (lambda s: kp.ldos(s, 1j), TypeError, "energy"),
        (lambda s: kp.ldos(s, 0, where=[]), ValueError, "empty"),
        (lambda s: kp.ldos(s, 0, bounds=(-1, 1)), ValueError, "bounds"),
        (lambda s: kp.ldos(s, np.zeros(10**6), num_moments=10**5), MemoryError, "GB"),
        (lambda s: kp.bond_currents(s, -3), TypeError, "two energies"),
        (lambda s: kp.bond_currents(s, (1, 0)), ValueError, "low < high"),
        (lambda s: kp.edge_profile(s, [1, 2]), ValueError, "last axis"),
        (
            lambda s: kp.edge_profile(s, [1], where=[0], boundary=2),
            ValueError,
            "only 2",
        ),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(solved("ring")[1])
