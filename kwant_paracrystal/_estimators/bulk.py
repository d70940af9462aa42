"""The mean of an equation over the bulk, by the cheapest of the methods."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._support.estimate import Estimate
from .equation import Equation
from .exact import Exact
from .moments import PairSum, Table
from .refine import Method, Reading, as_estimate, warn_unmet
from .task import Task
from .trace import Sampling, Trace


def bulk_mean(
    task: Task,
    label: str,
    equation: Callable[[Task, np.ndarray], Equation],
    axes: np.ndarray,
    kernel: Callable[..., Any] | None = None,
    is_odd: bool = True,
) -> Estimate:
    """Return the estimate at each level. A `kernel` for a `PairSum` allows a table.

    An observable that `is_odd` under time reversal vanishes for a real matrix.
    """

    def methods(task: Task) -> list[Method]:
        own = equation(task, axes)
        found = [trace := Trace(own), Exact(own), Sampling(own)]
        return found + ([Table(PairSum(task, axes, kernel), trace)] if kernel else [])

    if is_odd and np.isrealobj(task.sample.hamiltonian):
        return as_estimate([Reading(0.0)] * task.energies.size, task.energies.shape)
    readings = task.run(label, methods)
    warn_unmet(readings, task.energies, task.goal)
    return as_estimate(readings, task.energies.shape)
