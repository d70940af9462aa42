"""Every observable refuses a faulty system or option, and names cause and mend."""

import functools
import re

import kwant
import numpy as np
import pytest
from edge_systems import SX, SZ, grid, landau
from numpy.testing import assert_allclose, assert_array_equal
from shapes import bonded, within

import kwant_paracrystal as kp
from kwant_paracrystal._support import machine


def marker(syst, energy, *, params=None, where=0, **options):
    return kp.ChernMarker(syst, where=where, **options)(energy, params=params)


def evolve(syst, time, **options):
    return kp.evolve(syst, np.ones(144), time, **options)


# Each is called as (syst, energy, **options).
OBSERVABLES = {
    "dos": lambda syst, e, **options: kp.dos(syst, **options)(e),
    "conductivity": lambda syst, e, **options: kp.conductivity(syst, **options)(e),
    "marker": marker,
    "chern_number": kp.chern_number,
    "chern_map": kp.chern_map,
    "ldos": kp.ldos,
    "streda": kp.streda,
    "edge_channels": kp.edge_channels,
    "bond_currents": lambda s, e, **options: kp.bond_currents(s, (e, e + 1), **options),
    "edge_packet": lambda s, e, **o: kp.edge_packet(s, (e - 0.3, e + 0.3), **o),
    "evolve": evolve,
    "edge_states": kp.edge_states,
}
GEOMETRIC = {
    "bulk": lambda syst: kp.bulk(syst, 1),
    "edge_distance": kp.edge_distance,
    "edge_profile": lambda syst: kp.edge_profile(syst, np.ones(144)),
}
EXPANDING = [name for name in OBSERVABLES if name != "edge_states"]
WITH_MOMENTS = [name for name in EXPANDING if name not in ("edge_packet", "evolve")]
WITH_WHERE = ["dos", "conductivity", "marker", "chern_number", "ldos", "streda"]
WITH_AREA = ["conductivity", "chern_number", "streda", "edge_channels", "edge_states"]
WITH_RNG = ["dos", "conductivity", "chern_number", "chern_map", "ldos", "bond_currents"]


def through(names):
    return pytest.mark.parametrize(
        "observable", [OBSERVABLES[name] for name in names], ids=list(names)
    )


def square(onsite=0, hopping=1, norbs=1, periodic=False):
    lat, builder = kwant.lattice.square(norbs=norbs), kwant.Builder()
    builder[(lat(*tag) for tag in np.ndindex(12, 12))] = onsite
    builder[lat.neighbors()] = hopping
    if periodic:
        builder[((lat(0, j), lat(11, j)) for j in range(12))] = hopping
    return builder


def ribbon():
    lat = kwant.lattice.square(norbs=1)
    builder = kwant.Builder(kwant.TranslationalSymmetry((1, 0)))
    builder[(lat(0, j) for j in range(5))] = 0
    builder[lat.neighbors()] = 1
    return builder


def block(dimension):
    lat, builder = kwant.lattice.general(np.eye(dimension), norbs=1), kwant.Builder()
    builder[(lat(*tag) for tag in np.ndindex(*[4] * dimension))] = 0
    builder[lat.neighbors()] = 1
    return builder.finalized()


@functools.cache
def good():
    return landau(12)


BAD_SHAPES = {
    "no norbs": (lambda: square(norbs=None).finalized(), ValueError, "no norbs.*=1"),
    "not finalized": (square, TypeError, r"not been finalized.*syst\.finalized\(\)"),
    "infinite": (lambda: ribbon().finalized(), ValueError, "infinite.*no symmetry"),
    "wrapped": (
        lambda: kwant.wraparound.wraparound(ribbon()).finalized(),
        ValueError,
        "periodic cell.*too small.*Use a supercell",
    ),
    "4D": (lambda: block(4), ValueError, "1, 2 or 3 coordinates, but they have 4"),
    "cylinder": (
        lambda: square(periodic=True).finalized(),
        ValueError,
        "12 bonds cross a periodic boundary.*Pass `periods`",
    ),
    "matrix": (lambda: np.eye(4), TypeError, r"not a ndarray.*Sample\(hamiltonian"),
}
BAD_VALUES = {
    "no parameter": (
        lambda: square(hopping=kp.peierls()).finalized(),
        TypeError,
        r"missing 'phi'.*params=dict\(phi=",
    ),
    "not Hermitian": (
        lambda: square(onsite=0.1j).finalized(),
        ValueError,
        r"not Hermitian.*0\.1j.*must be Hermitian",
    ),
    "NaN": (lambda: square(onsite=np.nan).finalized(), ValueError, "NaN.*nan.*Check"),
    "infinity": (lambda: square(onsite=np.inf).finalized(), ValueError, "inf.*Check"),
    "wrong norbs": (
        lambda: square(SZ, SX).finalized(),
        ValueError,
        "norbs=1.*2 × 2.*agree",
    ),
}


@pytest.mark.filterwarnings("ignore:Not spec.*ying norbs")
@pytest.mark.parametrize("fault", BAD_SHAPES | BAD_VALUES)
def test_bad_systems(fault):
    make, error, message = (BAD_SHAPES | BAD_VALUES)[fault]
    syst = make()
    for observable in OBSERVABLES.values():
        with pytest.raises(error, match=message):
            observable(syst, -3)
    for function in GEOMETRIC.values() if fault in BAD_SHAPES else ():
        with pytest.raises(error, match=message):
            function(syst)


@through(OBSERVABLES)
@pytest.mark.parametrize(
    ("energy", "error", "message"),
    [
        (np.nan, ValueError, "must be finite"),
        (np.inf, ValueError, "must be finite|low < high"),
        (-3 + 0.1j, TypeError, "must be a real number"),
    ],
)
def test_bad_energies(observable, energy, error, message):
    with pytest.raises(error, match=f"(energy|mu|window|times).*({message})"):
        observable(good(), energy)


@through(EXPANDING)
@pytest.mark.parametrize("bounds", [(-3.2, 4), (-4, 2), (-3.5, -2.5)])
def test_bounds_that_miss_part_of_the_spectrum(observable, bounds):
    with pytest.raises(ValueError, match=r"spectrum reaches outside.*wider bounds"):
        observable(good(), -3, bounds=bounds)


@through(WITH_WHERE)
@pytest.mark.parametrize(
    ("where", "error", "message"),
    [
        ([], ValueError, "where is empty.*at least one"),
        (lambda pos: pos[0] > 100, ValueError, "where is empty.*at least one"),
        ([3, 144], ValueError, "index 144.*out of range.*0 to 143"),
        ([1.5], TypeError, "where must be a predicate, sites, integer"),
    ],
)
def test_bad_where(observable, where, error, message):
    with pytest.raises(error, match=message):
        observable(good(), -3, where=where)


@through(WITH_MOMENTS)
@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        (dict(num_moments=0), ValueError, "num_moments must be an integer ≥ 2"),
        (dict(num_moments="many"), TypeError, "num_moments must be an integer"),
        (dict(energy_resolution=-1), ValueError, "energy_resolution must be positive"),
        (dict(num_moments=64, energy_resolution=0.1), TypeError, "not both"),
        (dict(bounds=(4, -4)), ValueError, "lowest < highest"),
        (dict(precision="half"), ValueError, "precision must be one of"),
        (dict(num_threads=0), ValueError, "num_threads must be an integer ≥ 1"),
    ],
)
def test_bad_options(observable, options, error, message):
    with pytest.raises(error, match=message):
        observable(good(), -3, **options)


@through(WITH_RNG)
def test_bad_probes(observable):
    with pytest.raises(ValueError, match="num_vectors must be an integer ≥ 1"):
        observable(good(), -3, num_vectors=0)
    with pytest.raises(TypeError, match="rng must be an integer seed"):
        observable(good(), -3, rng=0.5)


def test_a_margin_that_leaves_no_bulk():
    with pytest.raises(ValueError, match=r"margin 6 .* deepest is 5 .*smaller margin"):
        kp.bulk(square().finalized(), 6)


@through(["conductivity", "chern_number", "streda"])
def test_a_ladder_has_no_bulk(observable):
    with pytest.raises(ValueError, match=r"no bulk.*Use a (larger|wider)"):
        observable(within(grid(20, 2)), -1)


@through([*WITH_AREA, "edge_packet"])
@pytest.mark.parametrize("step", [(1, 2), (0, 0)], ids=["collinear", "coincident"])
def test_points_that_span_no_area(observable, step):
    chain = bonded(np.outer(range(30), step), np.c_[:29, 1:30])
    with pytest.raises(ValueError, match=r"collinear or coincident.*two dimensions"):
        observable(chain, -1)


@through(["marker", "chern_map"])
@pytest.mark.parametrize("step", [(1, 2), (0, 0)], ids=["collinear", "coincident"])
def test_their_marker_vanishes(observable, step):
    """The matrix is a Chern insulator's, so only the positions can cancel it."""
    options = dict(num_moments=64) | ({"where": None} if observable is marker else {})
    points = np.outer(good().positions[:, 0], step)
    spread, line = (
        observable(kp.Sample(good().hamiltonian, positions), -3, **options)
        for positions in (good().positions, points)
    )
    spread, line = (getattr(found, "value", found) for found in (spread, line))
    assert spread.max() > 0.5
    assert_allclose(line, 0, atol=1e-4)


@through([name for name in WITH_MOMENTS if name != "bond_currents"])
def test_zero_outside_the_spectrum(observable):
    assert_array_equal(observable(good(), [-1e30, -5, 4.2, 1e30]), 0)


@through(OBSERVABLES)
def test_random_values_are_drawn_once(observable):
    rng, draws = np.random.default_rng(0), []

    def onsite(site):
        draws.append(site)
        return rng.uniform(-0.1, 0.1)

    syst = kp.hofstadter(kp.Paracrystal(12, 0.1, rng=0), onsite=onsite).finalized()
    observable(syst, -3, params=dict(phi=0.1))
    assert sorted(draws) == list(syst.sites)


@through(WITH_MOMENTS)
@pytest.mark.parametrize(
    "options", [dict(num_moments=10**13), dict(energy_resolution=1e-22)], ids=str
)
def test_an_expansion_that_cannot_fit(observable, options):
    with pytest.raises(MemoryError, match=r"needs [\d,.]+ GB.*fewer moments") as caught:
        observable(good(), -3, **options)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(
    "job",
    [
        lambda: kp.Paracrystal(10**4, 0.2),
        lambda: kp.hofstadter(kp.Paracrystal(500, 0.2, rng=0)),
        lambda: kp.hofstadter_sample(kp.Paracrystal(700, 0.2, rng=0), 0.1),
        lambda: kp.conductivity(good(), num_moments=5 * 10**4),
        lambda: kp.conductivity(good(), accelerate=False, num_moments=2000),
        lambda: kp.chern_number(good(), np.zeros(10**5)),
        lambda: kp.chern_map(good(), np.zeros(10**5)),
        lambda: kp.ChernMarker(good())(np.zeros(10**5)),
        lambda: kp.ldos(good(), np.zeros(10**5)),
        lambda: kp.edge_states(good(), np.zeros(10**5)),
        lambda: evolve(good(), np.zeros(10**5)),
    ],
)
def test_a_job_beyond_the_free_memory_is_refused_with_its_size(job, monkeypatch):
    monkeypatch.setattr(machine, "available_memory", lambda: 10**8)
    with pytest.raises(MemoryError, match=r"only 0.1 GB.*\. (Use|Ask)") as caught:
        job()
    assert float(re.search(r"needs ([\d.]+) GB", str(caught.value))[1]) >= 0.1
