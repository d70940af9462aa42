"""Which vectors of a simulation's cell are periods, and which only span vacuum."""

import numpy as np

from ..._support.periods import widest_gap
from ..._support.points import neighbour_distance

VACUUM = 3.0
"""The distances between neighbours from which an empty slab is vacuum.

The layers of graphite, among the loosest of solids, are 2.4 bond lengths apart. A film
is simulated with 10 Å of vacuum or more, which is 7 bonds of carbon or 3.3 of bismuth.
"""

_FLAT = 1e-6  # of the period


def without_vacuum(
    points: np.ndarray, periods: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the points, and those periods along which they continue.

    Along the others, atoms that lie across the cell's wall are moved back to the rest.
    """
    periods = periods[periods.any(axis=1)]
    if not np.isfinite(periods).all() or (
        len(periods) and np.linalg.matrix_rank(periods) < len(periods)
    ):
        raise ValueError(
            f"the vectors of its cell, {periods.tolist()}, must be finite and "
            f"independent. Correct the cell."
        )
    while len(periods) and len(points):
        duals = np.linalg.pinv(periods)
        fractions = points @ duals
        gaps, middles = np.transpose([widest_gap(column) for column in fractions.T])
        widths = gaps / np.linalg.norm(duals, axis=0)
        moves = np.floor(fractions - middles)
        whole = points - moves @ periods
        spacing = neighbour_distance(whole, rank=1)[0]
        if len(points) == 1:  # its neighbours are its own images
            spacing = np.linalg.norm(periods, axis=1).min()
        # One plane of atoms is a sheet, however thin the box of a 2D simulation is.
        is_sheet = np.linalg.matrix_rank(whole - whole[0], _FLAT * spacing) >= 2
        is_empty = (widths > VACUUM * spacing) | (is_sheet & (gaps > 1 - _FLAT))
        if not is_empty.any():
            break
        axis = np.argmax(widths * is_empty)
        steps = moves[:, axis] - np.sort(moves[:, axis])[len(points) // 2]
        points = points - np.outer(steps, periods[axis])  # most atoms stay
        periods = np.delete(periods, axis, axis=0)
    return points, periods
