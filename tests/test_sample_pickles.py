"""Pickles of samples and estimates from each release load whole, and work."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kwant_paracrystal as kp
from kwant_paracrystal._sample import layout_of

DATA = Path(__file__).parent / "data"
SHEETS = ["matrix", "system", "honeycomb"]
LATER = ["torus", "film", "body", "hole_filled", "hole_open", "areas"]
SAMPLES = [(1, name) for name in SHEETS] + [(2, name) for name in SHEETS + LATER]


def load(release, name):
    path = DATA / f"sample_pickles_format_{release}" / f"{name}.pickle"
    return pickle.loads(path.read_bytes())


def expectations(release):
    return np.load(DATA / f"sample_pickles_format_{release}" / "expected.npz")


@pytest.mark.parametrize("state", ["", "_with_outline"])
@pytest.mark.parametrize(("release", "name"), SAMPLES)
def test_a_sample_holds_what_it_held(release, name, state):
    old = load(release, name + state)
    with expectations(release) as expected:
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
            periods = expected.get(f"{name}_periods", np.empty((0, 2)))
            assert_array_equal(sample.periods, periods, strict=True)
            assert "open sheet" in sample._repr_html_() or name not in SHEETS


@pytest.mark.parametrize("name", ["matrix", "torus", "film", "body"])
def test_a_sample_that_was_used_gives_what_a_new_one_gives(name):
    old = load(2, f"{name}_with_outline")
    periods = old.periods if len(old.periods) else None
    new = kp.Sample(old.hamiltonian, old.positions, norbs=old.norbs, periods=periods)
    assert kp.dos(old, rng=0)(-2) == pytest.approx(kp.dos(new, rng=0)(-2))
    gaps = [kp.spectral_localizer(sample, -3).gap for sample in (old, new)]
    assert gaps[0] == pytest.approx(gaps[1])


@pytest.mark.parametrize("release", [1, 2])
def test_a_sample_keeps_its_sites_and_params(release):
    old, lat = load(release, "system"), kp.Paracrystal((7, 6), 0.2, rng=1)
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


@pytest.mark.parametrize("release", [1, 2])
def test_estimates(release):
    number, curve, (values, errors), *later = load(release, "estimates")
    assert isinstance(number, kp.Estimate)
    assert (number, number.noise, number.bias) == ((1.5, 0.25), 0.25, 0)
    assert str(number) == "1.50 ± 0.25"
    assert_array_equal(curve, [values, errors])
    with expectations(release) as expected:
        for part, first in (("noise", errors), ("bias", 0), ("num_moments", None)):
            assert_array_equal(
                getattr(curve, part), expected.get(f"curve_{part}", first)
            )
    for biased in later:
        assert (biased, biased.bias, biased.num_moments) == ((1.5, 0.5), 0.3, 64)
