"""How much faster two workers run a sweep than one single-threaded worker."""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np

import kwant_paracrystal as kp

from .common import Disagreement, Row, versus

SWEEP: dict[str, Any] = {
    "size": 70,
    "epsilon": 0.2,
    "phi": [0.07, 0.08, 0.09, 0.1],
    "energy": [-3.0, -1.9, -1.1],
    "num_moments": 256,
    "num_vectors": 32,
    "observables": ["chern", "dos"],
    "seed": 0,
    "progress": False,
}
SECONDS = 5  # that one worker takes, roughly
REPEATS = 5


def _timed(num_samples: int, **options: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = kp.sweep(**SWEEP, num_samples=num_samples, **options)
    return time.perf_counter() - start, result


def workers() -> Iterator[Row]:
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        setups: dict[str, dict[str, Any]] = {
            "one worker": {"num_threads": 1},
            "two threads": {"num_threads": 2},
            "two processes": {"executor": pool},
        }
        _timed(1)  # these import, compile and start the workers
        _timed(1, executor=pool)
        num_samples = max(1, round(SECONDS / _timed(1, num_threads=1)[0]))
        best, results = dict.fromkeys(setups, np.inf), []
        for _ in range(REPEATS):
            for name, options in setups.items():
                seconds, result = _timed(num_samples, **options)
                best[name] = min(best[name], seconds)
                results.append(result)
    if not all(result.identical(results[0]) for result in results):
        raise Disagreement("The result depends on the workers.")
    one = best.pop("one worker")
    for name, seconds in best.items():
        yield versus(f"sweep, {name}: one worker", seconds, one, "equal")
