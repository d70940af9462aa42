"""Keeps a store from mixing the samples of different methods in silence."""

from pathlib import Path

import numpy as np

from .._support import checks, machine
from . import statistics, workers
from .ensemble import Ensemble
from .records import ROWS, UNRECORDED, columns

_METHOD = ROWS.index("method")


def verify(ensemble: Ensemble, num_threads: int | None) -> bool:
    """Find the method of samples that record none, and tell whether there were any.

    Format 1 does not say which code wrote it. So the first and the last of its tasks
    run again, and a quantity that repeats is marked with the method that repeated it.
    """
    job, records = ensemble.job, ensemble.records
    unknown = [i for i, rows in records.rows.items() if UNRECORDED in rows[_METHOD]]
    if not (unknown and job.methods and records.layout):
        return False
    threads = machine.thread_count(num_threads)
    pairs = []
    for task in {min(unknown), max(unknown)}:
        fresh = workers.perform(*ensemble.arguments(task, threads))
        pairs.append((records.rows[task], fresh.rows[0]))
    for name, place in columns(records.layout):
        if all(job.repeats(name, old[:, place], new[:, place]) for old, new in pairs):
            for task in unknown:
                records.rows[task][_METHOD, place] = job.methods[name]
    return True


def report(ensemble: Ensemble, path: Path) -> None:
    """Warn of a result from several methods, or from one that hid its bias."""
    found = ensemble.statistics
    methods, mixed, hidden = np.array(found.methods), [], []
    for name, place in columns(ensemble.records.layout or {}):
        if statistics.is_mixed(methods[..., place]):
            mixed.append(name)
        elif name in ensemble.job.methods and not found.num_declared[:, place].all():
            hidden.append(name)
    start = f"store '{path}' holds samples of kwant_paracrystal"
    if mixed:
        checks.warn(
            f"{start} from different methods for {', '.join(map(repr, mixed))}, and "
            f"the result mixes them. All are kept, and '{mixed[0]}_method' gives the "
            f"method of each. Compare the groups, or start another store."
        )
    if hidden:
        checks.warn(
            f"{start} in format 1, which does not tell bias from noise. So the errors "
            f"of {', '.join(map(repr, hidden))} may be too small. Add a sample, whose "
            f"bias will then stand for all."
        )
