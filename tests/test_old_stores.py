"""Stores of each release open whole, and no other method extends them in silence."""

import json
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import kwant_paracrystal as kp
from kwant_paracrystal._ensembles.catalogue import OBSERVABLES
from kwant_paracrystal._ensembles.identity import identify
from kwant_paracrystal._ensembles.workers import DEFAULT_METHOD

DATA = Path(__file__).parent / "data"
MADE = runpy.run_path(str(DATA / "store_released" / "make.py"), run_name="made")
SECOND = runpy.run_path(str(DATA / "store_format_2" / "make.py"), run_name="made")
#: The methods of the second release that no later one can repeat.
GONE = {"chern": 2, "sigma_xy": 2, "sigma_xx": 2, "magnetization": 1, "localizer": 1}
ALL = ["chern", "dos", "sigma_xy", "sigma_xx"]
FINISHED = MADE["SWEEP"] | {"observables": ALL, "num_moments": 48, "margin": 5}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(DATA / "store_released", tmp_path / "stores")


@pytest.fixture
def second(tmp_path):
    return shutil.copytree(DATA / "store_format_2", tmp_path / "second")


def test_a_finished_sweep_opens_whole_and_admits_its_errors(folder):
    store = folder / "finished.nc"
    old, before = xr.load_dataset(store), store.read_bytes()
    with pytest.warns(RuntimeWarning, match="does not tell bias from noise"):
        new = kp.sweep(**FINISHED, num_samples=2, store=store)
    xr.testing.assert_allclose(new[list(old)], old, rtol=1e-12)
    assert store.read_bytes() == before


def test_a_finished_sweep_goes_on_with_its_method(folder):
    store = folder / "finished.nc"
    old = xr.load_dataset(store)
    kp.sweep(**FINISHED, num_samples=3, store=store)
    settings = json.loads(old.attrs["settings"]) | {"num_samples": 4}
    new = kp.sweep(**settings, store=store)
    xr.testing.assert_identical(kp.sweep(**FINISHED, num_samples=4, store=store), new)
    jackson = kp.sweep(**settings | {"kernel": "jackson"})
    for name in (f"{name}_samples" for name in ALL):
        np.testing.assert_array_equal(new[name][:2], old[name])
        np.testing.assert_allclose(new[name][2:], jackson[name][2:], rtol=1e-12)
    np.testing.assert_allclose(jackson.dos_samples[:2], old.dos_samples, rtol=1e-9)
    assert (new.chern_bias > jackson.chern_bias / 2).all()
    tasks = xr.load_dataset(store, group="tasks")
    assert (tasks.method == 1).all()
    assert np.isnan(tasks.bias[:4]).all() and np.isfinite(tasks.bias[4:]).all()


def test_a_killed_sweep_resumes_with_the_moments_that_it_began_with(folder):
    store = folder / "killed.nc"
    (part,) = (folder / "killed.nc.parts").iterdir()
    kept = xr.load_dataset(part).value[0, :2]
    options = MADE["SWEEP"] | {"observables": ["chern", "dos"], "num_samples": 2}
    with pytest.warns(RuntimeWarning, match="does not tell bias"):  # at the first phi
        new = kp.sweep(**options, store=store).chern_samples[1, 0]
    np.testing.assert_array_equal(new[0], kept)
    options |= {"phi": 0.15, "num_moments": 512, "kernel": "jackson"}
    expected = kp.sweep(**options).chern_samples[1, 0, 0]
    np.testing.assert_allclose(new[1], expected, rtol=1e-12)


@pytest.mark.parametrize(("stores", "made"), [("folder", MADE), ("second", SECOND)])
def test_an_average_resumes(stores, made, request):
    store = request.getfixturevalue(stores) / "average.nc"
    old, options = xr.load_dataset(store), {}
    if made is MADE and sys.version_info[:2] != (3, 11):  # it is named by its bytecode
        options["label"] = old.attrs["function"]
    new = kp.average(made["draw"], 3, store=store, **options)
    xr.testing.assert_allclose(new[list(old)], old, rtol=1e-12)
    new = kp.average(made["draw"], 5, store=store, **options)
    xr.testing.assert_identical(new, kp.average(made["draw"], 5, seed=5, **options))
    name = xr.load_dataset(store).attrs["function"]
    assert name == options.get("label", identify(made["draw"]))


def test_an_average_that_calls_an_observable_is_marked(folder):
    def function(rng):
        kp.dos(kp.hofstadter_sample(kp.Paracrystal(4, 0), 0), num_moments=64)
        return MADE["draw"](rng)

    store = folder / "average.nc"
    label = xr.load_dataset(store).attrs["function"]
    with pytest.warns(RuntimeWarning, match="different methods for 'known', 'plain'"):
        result = kp.average(function, 4, store=store, label=label)
    assert result.plain_method.values.tolist() == [0, 0, 0, DEFAULT_METHOD]


def test_samples_that_no_method_repeats_are_kept_and_marked(tmp_path):
    """This store is older than the release, whose tighter bounds sharpened the DOS."""
    store = shutil.copy(DATA / "store_format_1" / "sweep.nc", tmp_path)
    old = xr.load_dataset(store)
    settings = json.loads(old.attrs["settings"]) | {"num_samples": 3}
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="different methods for 'dos'"):
            new = kp.sweep(**settings, store=store)
    xr.testing.assert_identical(new.dos_samples[:2], old.dos_samples)
    assert new.dos_method.max(["epsilon", "phi", "energy"]).values.tolist() == [0, 0, 1]
    xr.testing.assert_identical(xr.load_dataset(store), new)


def test_a_sweep_whose_methods_are_gone_opens_whole_and_in_silence(second):
    store = second / "finished.nc"
    old, before = xr.load_dataset(store), store.read_bytes()
    options = SECOND["SWEEP"] | {"observables": SECOND["EVERY"], "store": store}
    new = kp.sweep(**options, num_samples=2)
    xr.testing.assert_allclose(new[list(old)], old, rtol=1e-12)
    xr.testing.assert_equal(new, kp.sweep(**json.loads(old.settings), store=store))
    assert kp.sweep(**options, num_samples=1).sizes["sample"] == 1
    assert store.read_bytes() == before


def test_a_sweep_whose_methods_are_gone_is_marked_when_it_is_extended(second):
    store = second / "finished.nc"
    old = xr.load_dataset(store)
    settings = json.loads(old.attrs["settings"]) | {"num_samples": 3}
    for _ in range(2):
        with pytest.warns(RuntimeWarning) as caught:
            new = kp.sweep(**settings, store=store)
        (text,) = (
            str(w.message) for w in caught if "different methods" in str(w.message)
        )
    for name in SECOND["EVERY"]:
        xr.testing.assert_identical(new[f"{name}_samples"][:2], old[f"{name}_samples"])
        assert (repr(name) in text) == (f"{name}_method" in new) == (name in GONE)
    for name, method in GONE.items():
        marks = new[f"{name}_method"]
        assert (marks[:2] == method).all()
        assert (marks[2] == OBSERVABLES[name].method).all()
    xr.testing.assert_identical(xr.load_dataset(store), new)


def test_a_killed_sweep_whose_method_is_gone_keeps_its_checkpoint(second):
    store = second / "killed.nc"
    (part,) = (second / "killed.nc.parts").iterdir()
    kept = xr.load_dataset(part).value[0]
    options = SECOND["SWEEP"] | {"observables": ["chern", "dos"], "store": store}
    with pytest.warns(RuntimeWarning) as caught:
        new = kp.sweep(**options, num_samples=2).squeeze()
    assert any("different methods for 'chern', and" in str(w.message) for w in caught)
    np.testing.assert_array_equal(
        [new.chern_samples[1, 0], new.dos_samples[1, 0]], kept
    )
    assert new.chern_method.values.tolist() == [
        [2, 2],
        [2, OBSERVABLES["chern"].method],
    ]


def test_an_average_of_an_observable_is_marked_only_when_it_is_extended(second):
    store = second / "observed.nc"
    old, before = xr.load_dataset(store), store.read_bytes()
    new = kp.average(SECOND["observe"], 2, store=store)
    xr.testing.assert_allclose(new[list(old)], old, rtol=1e-12)
    assert store.read_bytes() == before
    with pytest.warns(RuntimeWarning, match="different methods for 'value'"):
        new = kp.average(SECOND["observe"], 3, store=store)
    xr.testing.assert_identical(new.value_samples[:2], old.value_samples)
    assert new.value_method.values.tolist() == [2, 2, DEFAULT_METHOD]
