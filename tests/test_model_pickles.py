"""Lattices, builders and systems that a release pickled still work."""

import pickle
from pathlib import Path

import kwant
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kwant_paracrystal as kp

PARAMS = dict(phi=0.1)


@pytest.fixture(params=[1, 2])
def folder(request):
    return Path(__file__).parent / "data" / f"pickles_format_{request.param}"


@pytest.fixture
def old(folder):
    return pickle.loads((folder / "models.pickle").read_bytes())


@pytest.fixture
def expected(folder):
    with np.load(folder / "expected.npz") as arrays:
        return dict(arrays)


def test_lattices_equal_those_made_today(old):
    grown = kp.Paracrystal((5, 6), 0.1, rng=1, name="grown")
    points = np.random.RandomState(3).uniform(0, 4, (20, 2))
    today = dict(
        grown=grown,
        jittered=kp.Paracrystal.jittered(4, 0.2, rng=2, displacement="radial", norbs=2),
        given=kp.Paracrystal.from_coordinates(3 * grown.coordinates),
        points=kp.PointSet(points),
        torus=kp.Paracrystal((5, 4), 0.1, periodic=True, rng=4),
        cylinder=kp.Paracrystal((5, 4), 0.1, periodic=(True, False), rng=5),
        body=kp.Paracrystal((3, 3, 3), 0.1, rng=6),
        box=kp.PointSet(points * [1, 1.25], periods=[[4, 0], [1, 5]]),
    )
    for name, lat in old["lattices"].items():
        new = today[name]
        assert (lat, hash(lat), repr(lat)) == (new, hash(new), repr(new))
        assert_array_equal(lat.periods, new.periods, strict=True)
        assert lat.nearest_flux(0.123) == new.nearest_flux(0.123)
        assert lat._repr_html_() == new._repr_html_()
        assert list(lat.neighbors(nearest=3)) == list(new.neighbors(nearest=3))
    assert list(old["lattices"]["grown"].neighbors()) == list(grown.neighbors())
    assert list(old["bonds"]) == list(today["points"].neighbors(cutoff=1.5))


def test_models_give_the_same_matrix(old, expected):
    for name, builder in old["builders"].items():
        for syst in old["systems"][name], builder.finalized():
            sample = kp.Sample.from_system(syst, params=PARAMS)
            assert_allclose(sample.hamiltonian.toarray(), expected[name], atol=1e-12)
            if name in old["lattices"]:
                assert_allclose(sample.periods, old["lattices"][name].periods)


def test_leads_still_transmit_and_can_still_be_attached(old, expected):
    smatrix = kwant.smatrix(old["systems"]["leads"], -0.7, params=PARAMS)
    assert smatrix.transmission(1, 0) == pytest.approx(expected["transmission"])
    assert expected["transmission"] > 0.5
    assert len(kp.attach_leads(old["builders"]["grown"]).leads) == 2
