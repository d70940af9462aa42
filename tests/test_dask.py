"""Ensembles on a real Dask cluster: two worker processes on 127.0.0.1."""

import argparse
import functools
import json
import os

import pytest
import xarray as xr

import kwant_paracrystal as kp
from kwant_paracrystal._cli import sweep as command
from kwant_paracrystal._ensembles.executors import capacity
from kwant_paracrystal._support import machine

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        # Even with no dashboard, the scheduler would listen on port 8787.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        local_directory=str(tmp_path_factory.mktemp("dask")),
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def test_lambdas_run_in_the_workers(client):
    pids = kp.average(lambda rng: os.getpid(), 8, executor=client).value_samples
    assert set(pids.values) <= set(client.run(os.getpid).values()) - {os.getpid()}
    assert capacity(client.get_executor()) == 4


@pytest.mark.parametrize("num_threads", [None, 2])
def test_tasks_get_the_threads_that_were_asked_for(client, num_threads):
    options = {"executor": client, "num_threads": num_threads}
    result = kp.average(lambda rng: machine.thread_count(None), 2, **options)
    assert result.value == min(num_threads or 1, machine.available_cores())


def test_a_task_that_raises_is_named(client):
    with pytest.raises(ZeroDivisionError, match="happened in sample"):
        kp.average(lambda rng: 1 / 0, 4, executor=client.get_executor())


def test_a_sweep_from_the_command_line_is_identical(client, tmp_path):
    address = {"address": client.scheduler.address}
    (tmp_path / "scheduler.json").write_text(json.dumps(address))
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    words = (
        "--size 24 --epsilon 0.1 --phi 0.1 0.12 --energy -3 --num-samples 2 --seed 0"
    )
    words += " --num-moments 32"
    files = ["--dask", f"{tmp_path}/scheduler.json", "--store", f"{tmp_path}/run.nc"]
    command.run(parser.parse_args([*words.split(), *files]))
    expected = kp.sweep(
        size=24,
        epsilon=0.1,
        phi=[0.1, 0.12],
        energy=-3,
        num_samples=2,
        seed=0,
        num_moments=32,
    )
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "run.nc"), expected)


def test_a_killed_worker_changes_nothing(client, tmp_path):
    def draw(rng, fuse):
        value = rng.normal()
        if value > 1:
            try:
                os.remove(fuse)
            except FileNotFoundError:
                return value
            os.kill(os.getpid(), 9)
        return value

    function = functools.partial(draw, fuse=str(tmp_path / "fuse"))
    expected = kp.average(function, 40, seed=0, num_threads=1)
    (tmp_path / "fuse").touch()
    result = kp.average(function, 40, seed=0, executor=client, store=tmp_path / "a.nc")
    assert not (tmp_path / "fuse").exists()
    client.wait_for_workers(2, timeout=120)
    xr.testing.assert_identical(result, expected)
