"""`average`: its statistics, its seeds, and every kind of executor."""

import sys
import threading
import time
import warnings
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import threadpoolctl
import xarray as xr

import kwant_paracrystal as kp
from kwant_paracrystal._support import machine


def normal(rng):
    return rng.normal(size=3)


def uneven(rng):
    """Finish out of order."""
    time.sleep(0.004 * rng.random())
    return rng.normal(size=2)


def thread_limits(rng):
    pools = threadpoolctl.threadpool_info()
    blas = max(pool["num_threads"] for pool in pools if pool["user_api"] == "blas")
    return {"blas": blas, "ours": machine.thread_count(None)}


class Odd(UserWarning):
    pass


def complain(rng):
    warnings.warn(f"drew {rng.random()}", Odd, stacklevel=1)
    return 1


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        yield pool


@pytest.fixture(params=["serial", "default", "threads", "processes"])
def anywhere(request):
    if request.param == "threads":
        with ThreadPoolExecutor(3) as pool:
            yield {"executor": pool}
    elif request.param == "processes":
        yield {"executor": request.getfixturevalue("processes")}
    else:
        yield {"num_threads": 1 if request.param == "serial" else 3}


def test_samples_follow_numpys_spawned_seeds():
    seeds = np.random.SeedSequence(7).spawn(20)
    expected = np.array([normal(np.random.default_rng(seed)) for seed in seeds])
    result = kp.average(normal, 20, seed=7)
    np.testing.assert_array_equal(result.value_samples, expected)
    np.testing.assert_allclose(result.value, expected.mean(0), rtol=1e-12)
    standard_error = expected.std(0, ddof=1) / np.sqrt(20)
    np.testing.assert_allclose(result.value_error, standard_error, rtol=1e-12)


def test_a_large_offset_does_not_spoil_the_error():
    shifted = kp.average(lambda rng: 1e9 + normal(rng), 50, seed=1)
    plain = kp.average(normal, 50, seed=1)
    np.testing.assert_allclose(shifted.value_error, plain.value_error, rtol=1e-5)


@pytest.mark.parametrize(
    "seed", [None, 2**100, np.random.default_rng(1), np.random.RandomState(1)]
)
def test_the_saved_seed_repeats_the_run(seed, tmp_path):
    result = kp.average(normal, 3, seed=seed)
    result.to_netcdf(tmp_path / "result.nc")
    saved = int(xr.load_dataset(tmp_path / "result.nc").attrs["seed"])
    xr.testing.assert_identical(kp.average(normal, 3, seed=saved), result)


@pytest.mark.parametrize("target_error", [None, 0.2])
def test_results_are_identical_on_every_executor(anywhere, target_error):
    options = {"seed": 3, "target_error": target_error}
    expected = kp.average(uneven, 60, num_threads=1, **options)
    xr.testing.assert_identical(kp.average(uneven, 60, **anywhere, **options), expected)


def test_the_target_stops_at_the_first_prefix_that_meets_it():
    samples = kp.average(normal, 200, seed=2).value_samples.values
    worst = {n: samples[:n].std(0, ddof=1).max() / n**0.5 for n in range(8, 200)}
    first = min(n for n, error in worst.items() if error <= 0.12)
    result = kp.average(normal, 10**12, seed=2, target_error=0.12)
    xr.testing.assert_identical(result, kp.average(normal, first, seed=2))


def test_a_target_by_name_ignores_the_other_quantities():
    def both(rng):
        return {"calm": 0.01 * rng.normal(), "wild": 100 * rng.normal()}

    assert kp.average(both, 99, seed=0, target_error={"calm": 1}).sizes["sample"] == 8
    with pytest.raises(ValueError, match="'clam'"):
        kp.average(both, 99, seed=0, target_error={"clam": 1})


def test_a_missed_target_warns():
    with pytest.warns(RuntimeWarning, match="Raise num_samples"):
        kp.average(normal, 10, seed=0, target_error=1e-3)
    with pytest.warns(RuntimeWarning, match="More samples cannot help"):
        result = kp.average(lambda rng: kp.Estimate(1, 0.1), 99, target_error=0.05)
    assert result.sizes["sample"] == 8


def test_a_failure_beyond_the_target_does_not_count():
    draws = kp.average(lambda rng: rng.random(), 9, seed=0).value_samples.values

    def fails_ninth(rng):
        if (draw := rng.random()) == draws[8]:
            raise ArithmeticError
        time.sleep(0.05 * (draw == draws[7]))
        return draw

    result = kp.average(fails_ninth, 20, seed=0, target_error=1, num_threads=2)
    assert result.sizes["sample"] == 8


def test_errors_keep_a_methods_bias_and_average_its_noise():
    def estimates(rng):
        noise = rng.normal(size=400)
        return {
            "noisy": kp.Estimate(noise, 1),
            "biased": kp.Estimate(0.3 + 0.1 * noise, np.hypot(0.3, 0.1)),
            "fixed": kp.Estimate(0.3, 0.3),
        }

    result = kp.average(estimates, 100, seed=0)
    assert np.median(result.noisy_error) == pytest.approx(0.1, rel=0.1)
    assert 0.65 < np.mean(abs(result.noisy) < result.noisy_error) < 0.8
    np.testing.assert_allclose(result.biased_error, 0.3, rtol=0.05)
    assert result.fixed_standard_error == 0
    assert result.fixed_error == pytest.approx(0.3)


@pytest.mark.parametrize("seed", range(3))
def test_a_declared_bias_stays_however_large_the_scatter(seed):
    bias, noise = np.random.default_rng(seed).uniform(0.1, 0.3, (2, 50))

    def estimates(rng):
        value = bias + np.hypot(noise, 1) * rng.normal(size=50)
        found = kp.Estimate(value, np.hypot(bias, noise), bias=bias)
        return {"a": found, "b": [found], "c": kp.Estimate(value[0], np.inf, bias=0.2)}

    result = kp.average(estimates, 400, seed=seed, num_threads=1)
    np.testing.assert_allclose(result.a_bias, bias)
    np.testing.assert_allclose(result.a_noise, result.a_standard_error)
    np.testing.assert_allclose(result.a_error, np.hypot(bias, result.a_noise))
    np.testing.assert_array_equal(result.b_error[0], result.a_error)
    assert result.c_error == pytest.approx(np.hypot(0.2, result.c_standard_error))
    assert (abs(result.a) < 2 * result.a_error).mean() > 0.95


def test_declared_noise_averages_away_even_if_the_samples_agree():
    result = kp.average(lambda rng: kp.Estimate(1, 0.5, bias=0.3), 16)
    assert result.value_noise == pytest.approx(0.4 / 4)
    assert result.value_bias == pytest.approx(0.3)


def test_a_users_own_quantity_keeps_its_name():
    result = kp.average(lambda rng: {"v": kp.Estimate(1, 0.5), "v_bias": 7}, 2)
    assert result.v_bias == 7


def test_a_failure_stops_the_calculations_of_other_threads():
    sample = kp.hofstadter_sample(kp.Paracrystal(8, 0.1, rng=0), 0.1)
    begun, ended = threading.Event(), threading.Event()

    def function(rng):
        if rng.bit_generator.seed_seq.spawn_key[0]:
            assert begun.wait(60)
            raise ArithmeticError
        for _ in range(10**4):
            begun.set()
            kp.dos(sample, num_moments=64, num_vectors=2)
        ended.set()

    with pytest.raises(ArithmeticError):
        kp.average(function, 2, num_threads=2)
    assert not ended.is_set()


def test_one_sample_never_claims_zero_error():
    with pytest.warns(RuntimeWarning, match="One sample has no standard error"):
        assert np.isnan(kp.average(normal, 1, seed=0).value_error).all()
    assert kp.average(lambda rng: kp.Estimate(1, 0.25), 1).value_error == 0.25


def test_every_kind_of_result_saves_and_text_stays_text(tmp_path):
    labels = ["007", "nan", "1e3", "é"]

    def mixed(rng):
        return {
            "σ": xr.DataArray(rng.random(4), {"kind": labels}, attrs={"units": "1"}),
            "flag": rng.random() < 2,
            "z": np.array([[1 + 2j]]),
            "list": [kp.Estimate(1, 0.5), kp.Estimate(2, 0.25)],
        }

    result = kp.average(mixed, 4, seed=0, label="0012", store=tmp_path / "run.nc")
    assert (result.flag, result.z_real, result.z_imag) == (1, 1, 2)
    assert result.list_error.values.tolist() == [0.5, 0.25]
    result.to_netcdf(tmp_path / "copy.nc")
    for name in ("run.nc", "copy.nc"):
        saved = xr.load_dataset(tmp_path / name)
        xr.testing.assert_identical(saved, result)
        assert saved.kind.values.tolist() == labels
        assert (saved.attrs["function"], saved["σ"].attrs["units"]) == ("0012", "1")


def test_nan_is_reported_and_not_dropped():
    with pytest.warns(RuntimeWarning, match="of 20 samples hold NaN"):
        result = kp.average(lambda rng: [1, np.nan][rng.integers(2)], 20, seed=0)
    assert np.isnan(result.value)


@pytest.mark.parametrize(
    ("function", "options", "error", "match"),
    [
        (3, {}, TypeError, "callable"),
        (normal, {"num_samples": 0}, ValueError, "num_samples"),
        (normal, {"num_samples": 10**13}, MemoryError, "GB"),
        (normal, {"seed": -1}, ValueError, "seed"),
        (normal, {"seed": "1"}, TypeError, "seed"),
        (normal, {"target_error": 0}, ValueError, "target_error"),
        (normal, {"executor": ThreadPoolExecutor}, TypeError, "executor"),
        (normal, {"executor": 4}, TypeError, "executor"),
        (normal, {"store": 4}, TypeError, "store"),
        (normal, {"label": 4}, TypeError, "label"),
        (lambda rng: None, {}, TypeError, "must return numbers"),
        (lambda rng: "1.5", {}, TypeError, "must return numbers"),
        (lambda rng: {}, {}, ValueError, "no numbers"),
        (lambda rng: (1, [2, 3]), {}, ValueError, "ragged"),
        (lambda rng: {1: 1}, {}, TypeError, "strings"),
        (lambda rng: {"a/b": 1}, {}, ValueError, "netCDF"),
        (lambda rng: {"a": 1, "a_error": 2}, {}, ValueError, "'a_error'"),
        (lambda rng: {"sample": 1}, {}, ValueError, "'sample'"),
        (lambda rng: {"tasks": 1}, {}, ValueError, "'tasks'"),
        (lambda rng: np.ones(rng.integers(1, 9)), {}, ValueError, "same names, shapes"),
    ],
)
def test_bad_input_is_named(function, options, error, match):
    with pytest.raises(error, match=match):
        kp.average(function, **{"num_samples": 9, "seed": 0} | options)


def test_a_lambda_on_a_process_pool_gets_advice(processes):
    with pytest.raises(Exception, match="top level of a module"):
        kp.average(lambda rng: 1, 1, executor=processes)


def test_workers_do_not_oversubscribe(anywhere):
    before = threadpoolctl.threadpool_info()
    result = kp.average(thread_limits, 6, **anywhere)
    assert result.blas == result.ours == 1
    after = {pool["filepath"]: pool for pool in threadpoolctl.threadpool_info()}
    assert all(after[pool["filepath"]] == pool for pool in before)


def test_the_default_shares_the_cores_out():
    alone = kp.average(lambda rng: kp.Estimate(machine.thread_count(None), 0), 1)
    assert alone.value == machine.thread_count(None)
    together = threading.Barrier(3, timeout=30)
    kp.average(lambda rng: together.wait(), 6, num_threads=3)


@pytest.mark.parametrize(("max_pending", "most"), [(None, 6), (4, 4)])
def test_pending_tasks_are_bounded(max_pending, most):
    class Counting(ThreadPoolExecutor):
        def submit(self, *args):
            futures.append(super().submit(*args))
            counts.append(sum(not future.done() for future in futures))
            return futures[-1]

    futures, counts = [], []
    with Counting(3) as pool:
        kp.average(uneven, 60, executor=pool, max_pending=max_pending)
    assert len(futures) == 60
    assert max(counts) <= most


def test_an_executor_needs_only_submit():
    class Bare(Executor):
        def submit(self, function, *args):
            future = Future()
            future.set_result(function(*args))
            return future

    expected = kp.average(normal, 40, seed=0)
    xr.testing.assert_identical(
        kp.average(normal, 40, seed=0, executor=Bare()), expected
    )


def test_warnings_arrive_once_in_each_run(anywhere):
    for _ in range(2):
        with pytest.warns(Odd, match=r"drew 0\.\d+ \(First in sample") as caught:
            kp.average(complain, 30, seed=0, **anywhere)
        assert [warning.filename for warning in caught] == [__file__]


def test_the_bar_shows_the_time_left(capsys, monkeypatch):
    monkeypatch.setattr("kwant_paracrystal._support.progress._DELAY", 0)
    kp.average(normal, 5)
    assert not capsys.readouterr().err
    kp.average(lambda rng: time.sleep(0.06) or 1, 4, num_threads=1, progress=True)
    assert " 50%" in (shown := capsys.readouterr().err) or " 25%" in shown
    assert "left" in shown


def test_no_thread_outlives_a_run_and_warnings_are_restored():
    before = set(threading.enumerate()), warnings.showwarning
    kp.average(uneven, 99, seed=0, target_error=1, num_threads=3)
    with pytest.raises(ZeroDivisionError):
        kp.average(lambda rng: 1 / 0, 9, num_threads=3)
    with pytest.raises(SystemExit):
        kp.average(lambda rng: sys.exit(), 9, num_threads=3)
    assert set(threading.enumerate()) <= before[0]
    assert warnings.showwarning is before[1]
