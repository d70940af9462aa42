"""Checks of the arguments of `sweep`, made before any work or any file."""

import math
from collections.abc import Iterable, Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._geometry.family import periodic_axes
from .._geometry.wrapping import wrapping
from .._support import checks, machine
from .catalogue import OBSERVABLES

# Roughly, for each number of each sample, and for each task.
_BYTES_A_NUMBER, _BYTES_A_TASK, _OPERATIONS_A_TASK = 128, 256, 1e7


def require_room(lengths: list[int], num_observables: int, num_samples: int) -> None:
    """Refuse a grid of (ε, phi, energy) that cannot be kept, or would never end."""
    tasks, grid = num_samples * math.prod(lengths[:2]), math.prod(lengths)
    job = (
        f"A sweep of {num_samples:,} samples on {grid:,} points ({lengths[0]:,} "
        f"epsilon, {lengths[1]:,} phi, {lengths[2]:,} energy)"
    )
    mend = "Use a coarser grid, or fewer samples."
    numbers = num_samples * grid * num_observables
    machine.require_memory(_BYTES_A_NUMBER * numbers + _BYTES_A_TASK * tasks, job, mend)
    machine.require_work(_OPERATIONS_A_TASK * tasks, job, mend)


def length(axis: Any) -> int:
    """Return the length of an axis, without making an array of a huge range."""
    is_number = not isinstance(axis, Sized) or getattr(axis, "shape", None) == ()
    return 1 if is_number else len(axis)


def checked_axis(
    name: str, values: ArrayLike, minimum: float | None = None
) -> np.ndarray:
    axis = np.atleast_1d(checks.reals(name, values, minimum=minimum)).copy()
    if axis.ndim > 1 or not axis.size:
        raise ValueError(
            f"{name} must be a number or a flat list, not of shape {axis.shape}."
        )
    distinct, counts = np.unique(axis, return_counts=True)
    if counts.max() > 1:
        raise ValueError(
            f"{name} holds {distinct[counts.argmax()]:g} more than once, so it cannot "
            f"label an axis. Use np.unique({name})."
        )
    return axis


def checked_shape(size: Any, periodic: Any, phi: np.ndarray) -> dict[str, Any]:
    """Return the shape, spelt in one way so that a store accepts it in any.

    An option that format 1 lacks is left out at its default, here and in `applicable`.
    """
    if np.shape(size) not in ((), (2,), (3,)):
        raise ValueError(
            f"size must be L, (Lx, Ly) or (Lx, Ly, Lz), not {size!r}. Loop over sizes."
        )
    sides = [checks.integer("size", n) for n in (size if np.ndim(size) else [size] * 2)]
    shape: dict[str, Any] = {"size": sides[0] if sides == sides[:1] * 2 else sides}
    if any(flags := periodic_axes(periodic, len(sides))):
        shape["periodic"] = all(flags) or list(flags)
        torus = wrapping(np.diag(np.array(sides, float))[list(flags)])
        for value in phi.tolist():
            torus.require_fit((0, 0, value))
    return shape


def checked_num_sites(num_sites: int | None, estimator: str, size: Any) -> int | None:
    if estimator == "per_site" and np.size(size) == 3:
        raise ValueError(
            "estimator='per_site' is the paper's, for two dimensions. For a size with "
            "three entries leave it out, and choose per='area' or per='volume'."
        )
    if num_sites is not None and estimator == "per_area":
        raise ValueError("num_sites needs estimator='per_site'. Pass both.")
    return None if num_sites is None else checks.integer("num_sites", num_sites)


def applicable(names: list[str], **options: Any) -> dict[str, Any]:
    """Return the options that were given, and refuse one that would be ignored."""
    given = {name: value for name, value in options.items() if value is not None}
    for option in given:
        takers = [
            name for name, entry in OBSERVABLES.items() if option in entry.options
        ]
        if not set(takers) & set(names):
            raise ValueError(
                f"{option} applies to {', '.join(takers)}, but not to the observables "
                f"{', '.join(names)}. Leave it out."
            )
    return given


def checked_observables(observables: Any) -> list[str]:
    """Return the names in a fixed order, so that a store accepts them in any."""
    if isinstance(observables, str) or not isinstance(observables, Iterable):
        observables = [observables]
    chosen = {checks.choice("observables", name, OBSERVABLES) for name in observables}
    if not chosen:
        raise ValueError(f"observables is empty. Choose from {', '.join(OBSERVABLES)}.")
    return [name for name in OBSERVABLES if name in chosen]
