"""Lattices, builders and systems that the first release pickled still work."""

import pickle
from pathlib import Path

import kwant
import numpy as np
import pytest
from numpy.testing import assert_allclose

import kwant_paracrystal as kp

FOLDER = Path(__file__).parent / "data" / "pickles_format_1"
PARAMS = dict(phi=0.1)


@pytest.fixture
def old():
    return pickle.loads((FOLDER / "models.pickle").read_bytes())


@pytest.fixture
def expected():
    with np.load(FOLDER / "expected.npz") as arrays:
        return dict(arrays)


def test_lattices_equal_those_made_today(old):
    grown = kp.Paracrystal((5, 6), 0.1, rng=1, name="grown")
    today = dict(
        grown=grown,
        jittered=kp.Paracrystal.jittered(4, 0.2, rng=2, displacement="radial", norbs=2),
        given=kp.Paracrystal.from_coordinates(3 * grown.coordinates),
        points=kp.PointSet(np.random.RandomState(3).uniform(0, 4, (20, 2))),
    )
    for name, new in today.items():
        lat = old["lattices"][name]
        assert (lat, hash(lat), repr(lat)) == (new, hash(new), repr(new))
        assert lat.periods.shape == (0, 2)
        assert lat.nearest_flux(0.123) == 0.123
        assert lat._repr_html_() == new._repr_html_()
        assert list(lat.neighbors(nearest=3)) == list(new.neighbors(nearest=3))
    assert list(old["lattices"]["grown"].neighbors()) == list(grown.neighbors())
    assert list(old["bonds"]) == list(today["points"].neighbors(cutoff=1.5))


@pytest.mark.parametrize("name", ["grown", "jittered", "points", "flake", "leads"])
def test_models_give_the_same_matrix(old, expected, name):
    for syst in old["systems"][name], old["builders"][name].finalized():
        sample = kp.Sample.from_system(syst, params=PARAMS)
        assert_allclose(sample.hamiltonian.toarray(), expected[name], atol=1e-12)


def test_leads_still_transmit_and_can_still_be_attached(old, expected):
    smatrix = kwant.smatrix(old["systems"]["leads"], -0.7, params=PARAMS)
    assert smatrix.transmission(1, 0) == pytest.approx(expected["transmission"])
    assert expected["transmission"] > 0.5
    assert len(kp.attach_leads(old["builders"]["grown"]).leads) == 2
