"""Peierls phases, the Hofstadter builder, its vectorised twin, and leads."""

import math
import tracemalloc

import kwant
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import kwant_paracrystal as kp

GAUGES = ["symmetric", "landau"]
LAT = kp.Paracrystal((6, 5), 0.2, rng=1)
SPINFUL = kp.Paracrystal((6, 5), 0.2, rng=1, norbs=2)
POINTS = kp.PointSet(np.random.default_rng(0).uniform(0, 5, (30, 2)))
SIGMA_Y = np.array([[0, -1j], [1j, 0]])
SKEW = np.array([[1, 0.3j], [0.1, -0.5]])


def matrix(builder, **params):
    return builder.finalized().hamiltonian_submatrix(params=params)


def test_symmetric_gauge_is_its_formula():
    x, y = LAT.coordinates.reshape(-1, 2).T
    tags = np.array([site.tag for site in LAT.sites()])
    joined = abs(tags[:, None] - tags).sum(axis=2) == 1
    expected = -2 * joined * np.exp(0.13j * np.pi * (np.outer(x, y) - np.outer(y, x)))
    assert_allclose(matrix(kp.hofstadter(LAT, t=-2), phi=0.13), expected, atol=1e-13)


@pytest.mark.parametrize("gauge", GAUGES)
def test_each_plaquette_encloses_phi_times_its_area(gauge):
    h = matrix(kp.hofstadter(LAT, gauge=gauge), phi=0.13)
    for i, j in np.ndindex(5, 4):
        loop = 5 * i + j + np.array([0, 5, 6, 1])  # counter-clockwise
        x, y = LAT.coordinates.reshape(-1, 2)[loop].T
        area = (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
        product = h[loop, np.roll(loop, -1)].prod()
        assert product == pytest.approx(np.exp(2j * np.pi * 0.13 * area), abs=1e-13)


def test_landau_gauge_suits_a_ribbon_along_y():
    square = kwant.lattice.square(norbs=1)
    ribbon = kwant.Builder(kwant.TranslationalSymmetry((0, 1)))
    ribbon[(square(x, 0) for x in range(8))] = 0
    ribbon[square.neighbors()] = kp.peierls(gauge="landau")
    bands = kwant.physics.Bands(ribbon.finalized(), params=dict(phi=0.1))
    harper = np.diag(2 * np.cos(0.2 * np.pi * np.arange(8))) + np.eye(8, k=-1)
    assert_allclose(bands(0), np.linalg.eigvalsh(harper), atol=1e-12)


def test_spectrum_ignores_gauge_origin_orientation_and_unit():
    expected = np.linalg.eigvalsh(matrix(kp.hofstadter(LAT), phi=0.1))
    turn, unit = np.array([[0.6, 0.8], [-0.8, 0.6]]), 2.5e-10
    moved = kp.Paracrystal.from_coordinates(unit * (LAT.coordinates @ turn + 1e4))
    for gauge in GAUGES:
        h = matrix(kp.hofstadter(moved, gauge=gauge), phi=0.1 / unit**2)
        assert_allclose(np.linalg.eigvalsh(h), expected, atol=1e-9)


def test_reversing_the_field_conjugates():
    builder = kp.hofstadter(LAT)
    assert_allclose(matrix(builder, phi=-0.1), matrix(builder, phi=0.1).conj())


def test_peierls_keeps_the_parameters_of_a_value_function():
    honeycomb = kwant.lattice.honeycomb(norbs=1)

    def model(hopping):
        builder = kwant.Builder()
        builder[honeycomb.shape(lambda pos: np.hypot(*pos) < 2, (0, 0))] = 0
        builder[honeycomb.neighbors()] = hopping
        return builder

    plain = matrix(model(kp.peierls()), phi=0.2)
    scaled = model(kp.peierls(lambda a, b, t, s: t - s))
    assert scaled.finalized().parameters == {"t", "s", "phi"}
    assert_allclose(matrix(scaled, t=5, s=2, phi=0.2), 3 * plain)
    sharing = model(kp.peierls(lambda a, b, phi, t: t * phi))
    assert_allclose(matrix(sharing, t=10, phi=0.2), 2 * plain)
    renamed = model(kp.peierls()).substituted(phi="flux")
    assert_allclose(matrix(renamed, flux=0.2), plain)


def test_hoppings_can_depend_on_length():
    bonds = POINTS.neighbors(cutoff=1.5)
    h = matrix(kp.hofstadter(POINTS, t=lambda r: np.exp(-r), bonds=bonds), phi=0)
    r = np.linalg.norm(POINTS.coordinates[:, None] - POINTS.coordinates, axis=2)
    assert_allclose(h, np.exp(-r) * ((r > 0) & (r <= 1.5)))


def test_orbitals_multiply_the_phases():
    h = matrix(kp.hofstadter(LAT), phi=0.1)
    found = matrix(kp.hofstadter(SPINFUL, t=SKEW, onsite=SIGMA_Y), phi=0.1)
    hops = np.kron(np.tril(h), SKEW)
    assert_allclose(found, hops + hops.conj().T + np.kron(np.eye(30), SIGMA_Y))
    assert_allclose(matrix(kp.hofstadter(SPINFUL), phi=0.1), np.kron(h, np.eye(2)))


@pytest.mark.parametrize("gauge", GAUGES)
@pytest.mark.parametrize(
    ("lat", "options"),
    [
        (LAT, {}),
        (kp.Paracrystal(1, 0), {"onsite": 2}),
        (LAT, {"t": 1 - 2j, "onsite": np.arange(30).reshape(6, 5)}),
        (LAT, {"t": lambda a, b, w: w + 1j * a.pos[0], "onsite": lambda a, w: w}),
        (LAT, {"t": lambda r: 1 if r < 1 else 0.5, "bonds": LAT.neighbors(nearest=4)}),
        (LAT, {"t": 1j, "bonds": [LAT.neighbors(), LAT.neighbors(2)]}),
        (LAT, {"t": 1j, "bonds": kwant.HoppingKind((-1, 1), LAT)}),
        (LAT, {"t": 1j, "bonds": [(0, 1), (7, 2), (1, 0)]}),
        (LAT, {"bonds": [], "onsite": np.arange(30)}),
        (POINTS, {"t": lambda r: 1 / r**2, "bonds": POINTS.neighbors(cutoff=2)}),
        (POINTS, {"t": math.exp, "bonds": POINTS.neighbors(nearest=3)}),
        (SPINFUL, {"t": SKEW, "onsite": 3}),
        (SPINFUL, {"t": lambda r: r * SKEW, "onsite": lambda a: a.pos[1] * SIGMA_Y}),
        (SPINFUL, {"onsite": np.arange(30)[:, None, None] * SIGMA_Y}),
        (SPINFUL, {"t": np.exp, "onsite": lambda a, w: w * a.pos[0]}),
    ],
)
def test_the_sample_is_the_builder(lat, options, gauge):
    syst = kp.hofstadter(lat, gauge=gauge, **options).finalized()
    sample = kp.hofstadter_sample(lat, 0.17, gauge=gauge, params={"w": 2}, **options)
    expected = syst.hamiltonian_submatrix(params=dict(phi=0.17, w=2))
    assert_allclose(sample.hamiltonian.toarray(), expected, atol=1e-13)
    assert_array_equal(sample.positions, [site.pos for site in syst.sites])


def test_a_large_sample_needs_little_memory():
    lat = kp.Paracrystal(400, 0.2, rng=0)
    tracemalloc.start()
    try:
        sample = kp.hofstadter_sample(lat, 0.1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 350 * 400**2  # 3.5 GB for ten million sites
    last = kp.peierls()(lat(399, 399), lat(399, 398), 0.1)
    assert sample.hamiltonian[-1, -2] == pytest.approx(last)


def test_an_edited_builder_works_with_stock_kwant():
    builder = kp.hofstadter(LAT)
    del builder[LAT(2, 2)]
    builder[LAT(4, 1)] = lambda site, v: v
    syst, params = builder.finalized(), dict(phi=0.1, v=0.7)
    energies, states = np.linalg.eigh(syst.hamiltonian_submatrix(params=params))
    assert energies.sum() == pytest.approx(0.7)

    current = kwant.operator.Current(syst)(states[:, 0], params=params)
    assert abs(current).max() > 1e-3
    inflow = np.bincount([i for i, _ in syst.graph], current)
    assert_allclose(inflow, 0, atol=1e-13)
    assert kwant.operator.Density(syst, sum=True)(states[:, 0]) == pytest.approx(1)

    vectors = kwant.kpm.LocalVectors(syst)
    spectrum = kwant.kpm.SpectralDensity(
        syst, params=params, vector_factory=vectors, num_vectors=None, mean=False, rng=0
    )
    assert spectrum.integrate(lambda e: e).sum().real == pytest.approx(0.7, abs=0.01)


@pytest.mark.filterwarnings("ignore:plotly is not available")
def test_stock_kwant_plots_the_builder():
    ax = Figure().add_subplot()
    kwant.plot(kp.hofstadter(LAT), ax=ax, show=False)
    drawn = max((part.get_offsets() for part in ax.collections), key=len)
    assert sorted(drawn.tolist()) == sorted(LAT.coordinates.reshape(-1, 2).tolist())


@pytest.mark.parametrize(
    "make", [kp.hofstadter, lambda lat, **more: kp.hofstadter_sample(lat, 0.1, **more)]
)
@pytest.mark.parametrize(
    ("lat", "options", "error", "message"),
    [
        (kwant.lattice.square(norbs=1), {}, TypeError, "peierls"),
        (POINTS, {}, ValueError, "no default bonds"),
        (LAT, {"gauge": "coulomb"}, ValueError, "'landau'"),
        (LAT, {"t": "1"}, TypeError, "t must be"),
        (LAT, {"t": np.nan}, ValueError, "finite"),
        (LAT, {"t": [1, 2]}, ValueError, "pass a function"),
        (LAT, {"t": SKEW}, ValueError, "norbs=1"),
        (LAT, {"t": kp.peierls(-1)}, ValueError, "double the field"),
        (LAT, {"t": lambda a, b, t=1: t}, ValueError, "no defaults"),
        (LAT, {"onsite": 1j}, ValueError, "real"),
        (LAT, {"onsite": np.zeros((5, 6))}, ValueError, r"\(6, 5\)"),
        (SPINFUL, {"onsite": SKEW}, ValueError, "Hermitian"),
        (LAT, {"bonds": POINTS.neighbors(nearest=2)}, ValueError, "belong to"),
        (LAT, {"bonds": [(0, 30)]}, ValueError, "0 to 29"),
        (LAT, {"bonds": [(3, 3)]}, ValueError, "different"),
        (LAT, {"bonds": [(0.0, 1.0)]}, TypeError, "integer"),
        (LAT, {"bonds": "nearest"}, TypeError, "neighbors"),
    ],
)
def test_a_bad_model_is_named(make, lat, options, error, message):
    with pytest.raises(error, match=message):
        make(lat, **options)


def test_bad_parameters_are_named():
    with pytest.raises(ValueError, match="phi must be finite"):
        kp.hofstadter_sample(LAT, np.inf)
    with pytest.raises(ValueError, match="Give it once"):
        kp.hofstadter_sample(LAT, 0.1, params=dict(phi=0.2))
    with pytest.raises(TypeError, match=r"onsite needs the parameters \['v'\]"):
        kp.hofstadter_sample(LAT, 0.1, onsite=lambda site, v: v)
    with pytest.raises(TypeError, match="phi"):
        matrix(kp.hofstadter(LAT), flux=0.1)
