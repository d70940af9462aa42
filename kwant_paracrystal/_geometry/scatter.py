"""Uniformly random points in a box, with or without a hard core."""

import math

import numpy as np
from scipy.spatial import KDTree

from .._support import checks, machine
from .._support.points import spaced_out
from .growth import frozen_stream

_TRIES = 1000  # candidates for each point, before the box counts as full
# The fraction of space that random sequential addition of disks or balls can fill.
_JAMMED = {2: 0.547, 3: 0.384}


def random_points(
    count: int,
    sides: np.ndarray,
    min_distance: float,
    periodic: tuple[bool, ...],
    rng: checks.Seed,
) -> np.ndarray:
    """Draw points one by one, and keep those that are clear of all kept before."""
    d, stream = len(sides), frozen_stream(rng)
    machine.require_memory(200 * count, f"A set of {count:,} points", "Use fewer.")
    if not min_distance:
        return sides * stream.random_sample((count, d))

    core = math.pi * min_distance**d / (2 * d)
    room = np.where(periodic, sides, sides + min_distance)  # cores overhang an edge
    filling = count * core / room.prod()
    box = np.where(periodic, sides, 2 * room)
    points, batch = np.empty((0, d)), max(count, 1000)
    for _ in range(_TRIES if filling < _JAMMED[d] else 0):
        new = sides * stream.random_sample((batch, d))
        if len(points):
            kept = KDTree(points, boxsize=box, balanced_tree=False)
            new = new[np.isinf(kept.query(new, distance_upper_bound=min_distance)[0])]
        new = new[: 2 * count]  # or a few large cores would make a million clashes
        clear = spaced_out(KDTree(new, boxsize=box), min_distance)
        points = np.concatenate([points, new[clear]])
        if len(points) >= count:
            return points[:count]
    raise ValueError(
        f"{count:,} points with min_distance {min_distance:g} do not fit: their cores "
        f"would fill {100 * filling:.3g} % of the box, and random ones jam before "
        f"{100 * _JAMMED[d]:.0f} %. Use fewer points, or a smaller min_distance."
    )
