"""Stores: resuming, refusing, and every fault that a long run meets."""

import contextlib
import errno
import functools
import os
import re
import runpy
import shutil
import signal
import subprocess
import sys
import time
import types
import warnings
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import h5netcdf
import numpy as np
import pytest
import xarray as xr

import kwant_paracrystal as kp
from kwant_paracrystal._ensembles import files, lock
from kwant_paracrystal._ensembles.identity import identify
from kwant_paracrystal._ensembles.store import Store

DATA = Path(__file__).parent / "data"
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def draw(rng):
    return rng.normal(size=2)


def index_of(rng):
    return rng.bit_generator.seed_seq.spawn_key[0]


def run(store, num_samples, fail_at=None, **options):
    """Return the result, and which samples had to be computed."""
    computed = []

    def function(rng):
        if index_of(rng) == fail_at:
            raise ArithmeticError("no luck")
        computed.append(index_of(rng))
        return draw(rng)

    options = {"seed": 5, "label": "draw", "num_threads": 1} | options
    return kp.average(function, num_samples, store=store, **options), sorted(computed)


def assert_resumes(store, num_samples, missing):
    result, computed = run(store, num_samples)
    assert computed == list(missing)
    xr.testing.assert_identical(result, run(None, num_samples)[0])
    xr.testing.assert_identical(xr.load_dataset(store), result)
    assert not parts(store).exists()


def parts(store):
    return store.with_name(store.name + ".parts")


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def leave_checkpoints(store, num_samples):
    """Leave what a run does that is killed after its last checkpoint."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Store, "fold", lambda *args: None)
        run(store, num_samples)
    return sorted(parts(store).glob("*.nc"))


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.nc"


def test_a_store_is_one_file_that_resumes_and_extends(store):
    assert_resumes(store, 4, range(4))
    assert os.listdir(store.parent) == ["run.nc"]
    assert_resumes(store, 4, [])
    with xr.open_dataset(store):  # as in a notebook that has looked at it
        assert run(store, 9)[1] == list(range(4, 9))
    assert_resumes(store, 9, [])


def test_fewer_samples_leave_the_store_as_it_is(store):
    run(store, 9)
    before = snapshot(store.parent)
    result, computed = run(store, 3)
    xr.testing.assert_identical(result, run(None, 3)[0])
    assert not computed
    assert snapshot(store.parent) == before


def test_the_default_seed_is_that_of_the_store(store):
    first = run(store, 3, seed=None)[0]
    second, computed = run(store, 4, seed=None)
    assert (computed, second.seed) == ([3], first.seed)


@pytest.mark.parametrize("stored", [3, 90])
def test_a_target_stops_at_the_same_sample_when_resumed(store, stored):
    run(store, stored)
    result = run(store, 99, target_error=0.2, num_threads=3)[0]
    xr.testing.assert_identical(result, run(None, 99, target_error=0.2)[0])


def test_paths_are_taken_as_typed(tmp_path):
    (tmp_path / "empty").mkdir()
    for given, file in [
        ("empty", "empty/ensemble.nc"),
        ("new/", "new/ensemble.nc"),
        ("a/b/ε=0.2 [1]*", "a/b/ε=0.2 [1]*"),
    ]:
        run(f"{tmp_path}/{given}", 2)
        assert run(f"{tmp_path}/{given}", 3)[1] == [2]
        assert xr.load_dataset(tmp_path / file).sizes["sample"] == 3


def test_warnings_survive_in_the_store(store):
    def function(rng):
        warnings.warn("doubtful", RuntimeWarning, stacklevel=1)
        return 1

    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="doubtful"):
            kp.average(function, 2, seed=0, store=store)


@pytest.mark.parametrize("prepare", [run, leave_checkpoints])
@pytest.mark.parametrize(
    ("options", "match"),
    [({"seed": 6}, "seed was 5, and now is 6"), ({"label": "new"}, "label='draw'")],
)
def test_different_settings_are_named_and_change_nothing(
    store, prepare, options, match
):
    prepare(store, 3)
    before = snapshot(store.parent)
    with pytest.raises(ValueError, match=match):
        run(store, 5, **options)
    assert snapshot(store.parent) == before


def test_functions_are_told_apart():
    def scaled(rng, width=1):
        return width * rng.normal()

    def closure(value):
        return lambda rng: rng.normal() * value

    class Model:
        def __init__(self, width):
            self.width = width

        def __call__(self, rng):
            return self.width

    def marking(model):
        def function(rng):
            row = np.zeros(3)
            row[model.width] = 1
            return row

        return function

    def variants():
        values = [1, 2, {"phi": 0.1}, {"phi": 0.2}, np.zeros(2000), np.eye(1, 2000)[0]]
        values += [kp.Paracrystal(3, 0.1, rng=seed) for seed in (0, 1)]
        values += [lambda: 1, lambda: 2, [1], [2]]
        return [
            *(lambda rng: rng.normal(), lambda rng: rng.random()),
            *(scaled, functools.partial(scaled, width=2), Model(1), Model(2)),
            *map(closure, values),
            *(marking(Model(1)), marking(Model(2))),
        ]

    names = list(map(identify, variants()))
    assert len(set(names)) == len(names)
    assert list(map(identify, variants())) == names
    assert names[3].startswith("scaled(width=2)")


SOURCE = """
import numpy as np
WIDTH = 2
def function(rng):
    return np.sum([WIDTH * rng.normal() + k for k in range(3)])
pair = lambda rng: rng.normal(), lambda rng: rng.random()
"""


def defined(path, source):
    path.write_text(source)
    return runpy.run_path(str(path))


def test_a_function_is_known_by_its_syntax_on_any_python(tmp_path):
    names = defined(tmp_path / "a.py", SOURCE)
    assert identify(names["function"]) == "function(WIDTH=2)#2355a0cf9063"
    assert len(set(map(identify, names["pair"]))) == 2
    tidied = SOURCE.replace("(rng):", '(rng: object):  # why\n    "Add."\n')
    same = defined(tmp_path / "b.py", tidied + "rng = 3")
    assert identify(same["function"]) == identify(names["function"])


def test_a_function_is_not_mistaken_for_an_edit_of_its_file(tmp_path):
    old = defined(tmp_path / "a.py", SOURCE)["function"]
    before = identify(old)
    new = defined(tmp_path / "a.py", SOURCE.replace("+ k", "- k "))["function"]
    assert identify(new) not in (before, identify(old))


def test_logs_and_counters_do_not_change_a_function():
    log, counts, total = [], {"calls": 0}, 0

    def function(rng):
        nonlocal total
        log.append(1)
        counts["calls"] += 1
        total += 1

    before = identify(function)
    function(None)
    assert identify(function) == before


def later_format(store):
    run(store, 2)
    with h5netcdf.File(store, "a") as file:
        file.attrs["format_version"] = 3


def crowded(folder):
    folder.mkdir()
    (folder / "thesis.tex").write_text("mine")


@pytest.mark.parametrize(
    ("prepare", "match"),
    [
        (later_format, "format version 3"),
        (lambda path: path.write_text("my notes"), "not a store"),
        (lambda path: xr.Dataset({"x": 1}).to_netcdf(path), "not a store"),
        (lambda path: run(None, 2)[0].to_netcdf(path), "not a store"),
        (crowded, "holds other files"),
        (lambda path: crowded(parts(path)), "holds other files"),
    ],
)
def test_other_files_are_refused_untouched(store, prepare, match):
    prepare(store)
    before = snapshot(store.parent)
    with pytest.raises(ValueError, match=match):
        run(store, 3)
    assert snapshot(store.parent) == before


def test_format_1_still_opens(tmp_path):
    """The fixture has samples 0 to 2 in its file, and 3 and 4 in checkpoints."""
    shutil.copytree(DATA / "store_format_1", tmp_path, dirs_exist_ok=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*holds samples of kwant_paracrystal")
        assert_resumes(tmp_path / "run.nc", 6, [5])


def test_checkpoints_are_plain_netcdf_of_a_constant_size(store):
    paths = leave_checkpoints(store, 120)
    assert len({path.stat().st_size for path in paths}) == 1
    last = xr.load_dataset(paths[-1])
    assert (last.task.values.tolist(), last.format_version) == ([119], 2)
    np.testing.assert_array_equal(last.value[0], run(None, 120)[0].value_samples[119])
    assert not xr.load_dataset(store).data_vars  # not rewritten on the way


@pytest.mark.parametrize("num_threads", [1, 3])
def test_a_task_that_raises(store, num_threads):
    with pytest.raises(ArithmeticError, match=r"sample 6, with seed 5\.\n\d+ finished"):
        run(store, 30, fail_at=6, num_threads=num_threads)
    assert xr.load_dataset(store).sizes["sample"] == 6
    kept = set(xr.load_dataset(store, group="tasks").task.values)
    assert_resumes(store, 30, [k for k in range(30) if k not in kept])


def test_a_run_that_fails_at_once_leaves_nothing(store):
    with pytest.raises(ArithmeticError):
        run(store, 3, fail_at=0)
    assert not os.listdir(store.parent)


def die_at_6(rng):
    if index_of(rng) == 6:
        os.kill(os.getpid(), signal.SIGKILL)
    return draw(rng)


@posix
def test_a_killed_worker(store):
    with (
        ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool,
        pytest.raises(BrokenExecutor, match=r"A worker died.*\n6 finished tasks"),
    ):
        kp.average(die_at_6, 20, seed=5, label="draw", store=store, executor=pool)
    assert_resumes(store, 20, range(6, 20))


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:30],
        lambda data: data[:-3],
        lambda data: data[:-1] + bytes([data[-1] ^ 1]),
        lambda data: data.replace(b'"seed": 5', b'"seed": 6'),
    ],
)
def test_a_damaged_checkpoint(store, damage):
    path = leave_checkpoints(store, 5)[2]
    path.write_bytes(damage(path.read_bytes()))
    with pytest.warns(RuntimeWarning, match=f"{path.name}.*truncated"):
        assert_resumes(store, 5, [2])


def test_a_truncated_store_is_set_aside(store):
    run(store, 3)
    leave_checkpoints(store, 5)
    store.write_bytes(half := store.read_bytes()[: store.stat().st_size // 2])
    with pytest.warns(RuntimeWarning, match="truncated.*kept as 'run.nc.damaged"):
        assert_resumes(store, 5, range(3))
    assert [path.read_bytes() for path in store.parent.glob("*damaged*")] == [half]


def test_a_task_in_two_files_counts_once(store, tmp_path):
    """As after a kill between writing the store and removing its checkpoints."""
    leave_checkpoints(store, 4)
    shutil.copytree(parts(store), tmp_path / "copy")
    run(store, 4)
    (tmp_path / "copy").rename(parts(store))
    (parts(store) / f"1.{files.TEMPORARY}").write_bytes(b"CDF")
    assert_resumes(store, 5, [4])


def test_checkpoints_of_a_deleted_store_are_not_used_silently(store):
    leave_checkpoints(store, 3)
    store.unlink()
    with pytest.warns(RuntimeWarning, match="To start anew, delete"):
        assert_resumes(store, 4, [3])


@pytest.mark.parametrize(
    ("failing", "missing"),
    [
        (range(3, 99), range(5, 8)),  # the disk stays full
        ([3], range(6, 8)),  # it recovers in time for the last try
        ([6], []),  # only the final write fails
    ],
)
def test_a_failed_write(store, monkeypatch, failing, missing):
    run(store, 3)
    writes = []

    def fsync(descriptor):
        if os.path.isfile(descriptor):
            writes.append(descriptor)
            if len(writes) in failing:
                raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"Could not write.*run\.nc.*No space left"):
            run(store, 8)
    assert xr.load_dataset(store).sizes["sample"] >= 3
    assert_resumes(store, 8, missing)


def test_two_runs_in_one_process(store):
    def intrude(rng):
        with pytest.raises(BlockingIOError, match="in use by another run"):
            run(store, 3)
        return draw(rng)

    kp.average(intrude, 2, seed=5, label="draw", store=store)
    assert_resumes(store, 3, [2])


def test_a_file_system_without_locks(store, monkeypatch):
    def unsupported(descriptor):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(lock, "_try_lock", unsupported)
    with pytest.warns(RuntimeWarning, match="has no locks"):
        assert_resumes(store, 2, range(2))


DRIVER = """
import multiprocessing, signal, sys, time
from concurrent.futures import ProcessPoolExecutor
import kwant_paracrystal as kp

def endless_from_6(rng):
    while rng.bit_generator.seed_seq.spawn_key[0] >= 6:
        time.sleep(0.01)
    return rng.normal(size=2)

signal.signal(signal.SIGINT, signal.default_int_handler)
options = {"num_threads": 2}
if sys.argv[2] == "fork":
    options = {"executor": ProcessPoolExecutor(2, multiprocessing.get_context("fork"))}
kp.average(endless_from_6, 20, seed=5, label="draw", store=sys.argv[1], **options)
"""


@contextlib.contextmanager
def driver(store, executor, source=DRIVER):
    """Yield another process, once it has checkpointed six samples and is stuck."""
    script = store.with_name("script.py")  # with no __main__ guard
    script.write_text(source)
    command = [sys.executable, script, store, executor]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        try:
            deadline = time.monotonic() + 120
            while (
                sum(
                    len(files.read_checkpoint(path)[1].rows)
                    for path in parts(store).glob("*.nc")
                )
                < 6
            ):
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.05)
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)


@posix
def test_a_second_run_is_refused_until_the_first_is_killed(store):
    with driver(store, "fork") as process:
        before = snapshot(store.parent)
        with pytest.raises(BlockingIOError, match=f"in use.*process {process.pid} on"):
            run(store, 20)
        assert snapshot(store.parent) == before
        process.kill()
        process.wait()
        os.killpg(process.pid, 0)  # its workers live on, and must not hold the lock
        assert_resumes(store, 20, range(6, 20))


COMMAND = """
import sys, time, xarray
from kwant_paracrystal._cli.main import main
from kwant_paracrystal._ensembles.measurement import Measurement

def endless_from_6(self, seed, index, *point):
    while index >= 6:
        time.sleep(0.01)
    return {"dos": xarray.DataArray([index], {"energy": [0]})}

Measurement.__call__ = endless_from_6  # in the workers too, which import this script
if __name__ == "__main__":
    words = "sweep --size 9 --epsilon 0 --phi 0 --energy 0 --observables dos"
    words += " --num-samples 20 --processes 1 --store"
    sys.exit(main([*words.split(), sys.argv[1]]))
"""


@posix
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_the_workers_of_the_command_end_with_it(store, name):
    with driver(store, "", COMMAND) as process:
        process.send_signal(getattr(signal, name))
        message = process.communicate(timeout=60)[1]  # the workers share this pipe
    if name == "SIGTERM":
        assert re.fullmatch("interrupted: 6 finished tasks are kept.*\n", message)
        assert xr.load_dataset(store).sizes["sample"] == 6


def test_windows_closes_the_lock_before_it_removes_it(store, monkeypatch):
    events = []
    with monkeypatch.context() as patch:
        patch.setattr(lock, "sys", types.SimpleNamespace(platform="win32"))
        patch.setattr(lock, "_try_lock", events.append)
        with lock.locked(parts(store), store):
            unlink = Path.unlink

            def refuse_if_open(path):
                with contextlib.suppress(OSError):
                    os.fstat(events[0])
                    return
                unlink(path)

            patch.setattr(Path, "unlink", refuse_if_open)
    assert not parts(store).exists()


@posix
def test_ctrl_c_stops_endless_tasks_and_keeps_the_rest(store):
    with driver(store, "threads") as process:
        process.send_signal(signal.SIGINT)
        message = process.communicate(timeout=60)[1]
    assert "KeyboardInterrupt\n6 finished tasks are kept" in message
    assert xr.load_dataset(store).sizes["sample"] == 6
    assert_resumes(store, 20, range(6, 20))
