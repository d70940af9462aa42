"""A paracrystal between square-lattice leads, in one magnetic field."""

import pickle

import kwant
import numpy as np
import pytest
from numpy.testing import assert_allclose

import kwant_paracrystal as kp

LAT = kp.Paracrystal((26, 24), 0.2, rng=1)
SMALL = kp.Paracrystal((5, 6), 0.2, rng=1)
CLOCKWISE = ["left", "top", "right", "bottom"]


def transmission(builder, energy, **params):
    return kwant.smatrix(builder.finalized(), energy, params=params).transmission(1, 0)


@pytest.mark.parametrize("gauge", ["symmetric", "landau"])
@pytest.mark.parametrize(("energy", "chern"), [(-3, 1), (-1.9, 2), (3, -1)])
def test_four_terminals_give_the_chern_number_with_its_sign(gauge, energy, chern):
    syst = kp.attach_leads(kp.hofstadter(LAT, gauge=gauge), CLOCKWISE).finalized()
    smatrix = kwant.smatrix(syst, energy, params=dict(phi=0.1))
    found = [[smatrix.transmission(a, b) for b in range(4)] for a in range(4)]
    expected = abs(chern) * np.roll(np.eye(4), np.sign(chern), axis=0)
    assert_allclose(found, expected, atol=2e-3)


def test_the_marker_of_the_scattering_region_is_its_transmission():
    builder = kp.attach_leads(kp.hofstadter(kp.Paracrystal(40, 0.2, rng=1)))
    energies = [-3, -1.9]
    chern = kp.chern_number(builder.finalized(), energies, params=dict(phi=0.1), rng=0)
    channels = [transmission(builder, energy, phi=0.1) for energy in energies]
    assert_allclose(channels, [1, 2], atol=1e-6)
    assert_allclose(chern.value, channels, atol=0.02)


@pytest.mark.parametrize("gauge", ["symmetric", "landau"])
def test_every_plaquette_of_the_joint_and_the_leads_has_its_flux(gauge):
    turn = np.array([[0.6, 0.8], [-0.8, 0.7]])
    lat = kp.Paracrystal.from_coordinates(SMALL.coordinates @ turn + (30, -7))
    builder = kp.attach_leads(kp.hofstadter(lat, gauge=gauge), CLOCKWISE)
    for lead in builder.leads:  # copy some cells of each lead into the region
        period, sites = lead.builder.symmetry, list(lead.interface)
        cells = {period.act((n,), site) for site in sites for n in range(3)}
        builder.fill(lead.builder, cells.difference(sites).__contains__, cells)
    loops = {
        (a, b, c, d)
        for a in builder.sites()
        for b in builder.neighbors(a)
        for c in builder.neighbors(b)
        for d in builder.neighbors(c)
        if a != c and b != d and (d, a) in builder
    }
    num_sites, num_bonds = len(builder.sites()), len(list(builder.hoppings()))
    assert len(loops) == 8 * (num_bonds - num_sites + 1)  # all faces, by Euler
    for loop in loops:
        x, y = np.array([site.pos for site in loop]).T
        area = (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
        bonds = zip(loop, (*loop[1:], loop[0]), strict=True)
        product = np.prod([builder[a, b](a, b, 0.13) for a, b in bonds])
        assert 0.4 < abs(area) < 1.7
        assert product == pytest.approx(np.exp(2j * np.pi * 0.13 * area), abs=1e-10)


@pytest.mark.parametrize("phi", [0, 0.07])
@pytest.mark.parametrize("sides", [("left", "right"), ("top", "bottom")])
def test_a_square_lattice_reflects_nothing(sides, phi):
    t = np.array([[1, 0.3j], [0.1, -0.5]])
    builder = kp.hofstadter(kp.Paracrystal((5, 6), 0, norbs=2), t=t, onsite=0.2)
    syst = kp.attach_leads(builder, sides).finalized()
    smatrix = kwant.smatrix(syst, -0.43, params=dict(phi=phi))
    assert smatrix.num_propagating(0) > 3
    assert smatrix.transmission(1, 0) == pytest.approx(smatrix.num_propagating(0))


def test_leads_follow_units_disorder_and_vacancies():
    unit, noise = 2e-10, np.random.default_rng(0).uniform(-0.3, 0.3, LAT.size)
    lat = kp.Paracrystal.from_coordinates(unit * (LAT.coordinates + 500))
    builder = kp.hofstadter(lat, t=-2.7, onsite=40 + noise)
    del builder[[lat(0, 0), lat(0, 9), lat(12, 0), lat(12, 12)]]
    builder = pickle.loads(pickle.dumps(kp.attach_leads(builder)))
    found = transmission(builder, 40 - 3 * 2.7, phi=0.1 / unit**2)
    assert found == pytest.approx(1, abs=1e-6)


def test_value_functions_need_the_terms_of_the_leads():
    builder = kp.hofstadter(LAT, t=lambda a, b, t: t, onsite=lambda site, v: v)
    with pytest.raises(ValueError, match="as in t=1"):
        kp.attach_leads(builder)
    with pytest.raises(ValueError, match="as in onsite=0"):
        kp.attach_leads(builder, t=1)
    assert len(builder.sites()) == 26 * 24
    kp.attach_leads(builder, t=1, onsite=0)
    assert transmission(builder, -3, phi=0.1, t=1, v=0.1) == pytest.approx(1)


def test_bad_input_is_named():
    builder = kp.hofstadter(SMALL)
    with pytest.raises(TypeError, match="finalize after"):
        kp.attach_leads(builder.finalized())
    with pytest.raises(ValueError, match="'left'"):
        kp.attach_leads(builder, "west")
    with pytest.raises(ValueError, match="one Paracrystal"):
        kp.attach_leads(kwant.Builder())
    with pytest.raises(ValueError, match="free sides"):
        kp.attach_leads(kp.attach_leads(builder, "top"), "top")
    del builder[(SMALL(0, j) for j in range(6))]
    with pytest.raises(ValueError, match="0 sites on the left"):
        kp.attach_leads(builder)
    builder[SMALL(1, 1), SMALL(1, 2)] = 1
    with pytest.raises(ValueError, match="gauge"):
        kp.attach_leads(builder, "right")
