"""The average of a user's own function over random samples."""

import functools
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import checks
from . import runner, workers
from .identity import checked_label, identify
from .job import Job
from .store import StorePath

if TYPE_CHECKING:
    import xarray


def average(
    function: Callable[[np.random.Generator], Any],
    num_samples: int,
    *,
    seed: checks.Seed = None,
    target_error: float | Mapping[str, float] | None = None,
    executor: Executor | None = None,
    store: StorePath | None = None,
    label: str | None = None,
    num_threads: int | None = None,
    max_pending: int | None = None,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """Average a function of a random generator over samples.

    Sample k is ``function(default_rng(SeedSequence(seed, spawn_key=(k,))))``, so the
    result is the same to the last bit serially, on any executor, or resumed.

    Parameters
    ----------
    function
        Takes a `numpy.random.Generator`, and no other source of randomness. Returns a
        number, an array, an `xarray.DataArray` or an `Estimate`, or a dict of these.
    num_samples
        The number of samples; with `target_error`, the most.
    seed
        By default that of the `store`, or else a fresh one. The result records it.
    target_error
        Stop at the first sample, from the eighth on, at which every error is this
        small. A dict sets targets for some quantities by name.
    executor
        Any `concurrent.futures.Executor`, or a Dask client. By default, threads on this
        machine's cores. Processes are faster for a function that is mostly Python,
        such as one that fills a `kwant.Builder`.
    store
        A netCDF file that keeps finished work. Running again resumes or extends it.
    label
        The name by which `store` knows the function. By default it is made from the
        function's source and the values that it reads, so an edited one is refused.
    num_threads
        The threads to use in all; 1 runs serially. With `executor`, the threads of each
        task, by default 1.
    max_pending
        The most tasks handed to the executor at once; by default two for each worker.
    progress
        Force the progress bar on or off.

    Returns
    -------
    xarray.Dataset
        The mean ``value``, its error ``value_error``, and ``value_samples`` along
        ``sample``. A dict's keys replace ``value``, and complex quantities split into
        ``value_real`` and ``value_imag``. The error is the standard error s/√n.

        An `Estimate` gives the further variables that `sweep` describes: its noise
        averages away and its bias stays. If it declares no bias, all of its error stays
        that the scatter of the samples does not explain.

    Examples
    --------
    >>> result = kp.average(lambda rng: rng.normal(size=3), 100, seed=1)
    >>> result.value_samples.shape
    (100, 3)
    """
    if not callable(function):
        raise TypeError(
            f"function must be callable as function(rng), not {function!r}."
        )
    name = identify(function) if checked_label(label) is None else label
    former = identify(function, by_bytecode=True) if label is None else label
    return runner.run(
        Job(
            functools.partial(_evaluate, function),
            {"task": "average", "function": name},
            former_names={"function": former},
        ),
        num_samples,
        seed=seed,
        target_error=target_error,
        executor=executor,
        store=store,
        num_threads=num_threads,
        max_pending=max_pending,
        progress=progress,
    )


def _evaluate(function: Callable[..., Any], seed: int, sample: int) -> Any:
    return function(workers.generator(seed, sample))
