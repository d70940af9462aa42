"""Pickles of samples and estimates from the first release load whole, and work."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kwant_paracrystal as kp
from kwant_paracrystal._sample import layout_of

FOLDER = Path(__file__).parent / "data" / "sample_pickles_format_1"


def load(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("state", ["", "_with_outline"])
@pytest.mark.parametrize("name", ["matrix", "system", "honeycomb"])
def test_a_sample_holds_what_it_held(name, state):
    old = load(name + state)
    with np.load(FOLDER / "expected.npz") as expected:
        for sample in (old, pickle.loads(pickle.dumps(old))):
            assert_array_equal(
                sample.hamiltonian.toarray(), expected[f"{name}_hamiltonian"]
            )
            assert_array_equal(sample.positions, expected[f"{name}_positions"])
            assert_array_equal(sample.norbs, expected[f"{name}_norbs"])
            assert_allclose(sample.areas, expected[f"{name}_areas"])
            assert_allclose(
                kp.edge_distance(sample), expected[f"{name}_depth"], atol=1e-12
            )
            assert sample.periods.shape == (0, 2)
            assert "open sheet" in sample._repr_html_()


def test_a_sample_keeps_its_sites_and_params():
    old, lat = load("system"), kp.Paracrystal((7, 6), 0.2, rng=1)
    new = kp.Sample.from_system(kp.hofstadter(lat).finalized(), params=dict(phi=0.1))
    options = dict(
        where=[lat(3, 2)], params=dict(phi=0.1), num_moments=32, bounds=(-4, 4)
    )
    assert_allclose(kp.ldos(old, -3, **options), kp.ldos(new, -3, **options))
    with pytest.raises(ValueError, match="already evaluated"):
        kp.ldos(old, -3, params=dict(phi=0.2))


def test_a_view_loads_under_its_earlier_name():
    film = kp.hofstadter_sample(kp.Paracrystal((8, 8, 2), 0.1, rng=1), 0.1)
    view = layout_of(film).from_above
    now = pickle.dumps(view, protocol=0)
    earlier = now.replace(b"_sample.layout\nView", b"_sample.view\nView")
    assert earlier != now
    assert_array_equal(pickle.loads(earlier).cells, view.cells)


def test_estimates():
    number, curve, (values, errors) = load("estimates")
    assert isinstance(number, kp.Estimate)
    assert (number, number.noise, number.bias) == ((1.5, 0.25), 0.25, 0)
    assert str(number) == "1.50 ± 0.25"
    assert_array_equal(curve, [values, errors])
    assert_array_equal(curve.noise, errors)
    assert curve.num_moments is None
