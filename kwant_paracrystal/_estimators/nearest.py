"""Compiled searches among nearby points, for probe vectors."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from .._support.compiling import compiled


class Grid(NamedTuple):
    """Points sorted into square cells, row by row. Lengths are in cells."""

    points: np.ndarray  # (N, 2), in their original order
    order: np.ndarray  # of the points, by cell
    keys: np.ndarray  # row · columns + column, ascending
    columns: int


def radius_holding(points: np.ndarray, count: int) -> float:
    """Return the radius of a typical disc with `count` points in it."""
    some = points[:: max(1, len(points) // 64)]
    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    distances = tree.query(some, k=[min(count, len(points))])[0]
    return float(np.median(distances)) or float(np.ptp(points)) or 1.0


def grid(points: np.ndarray, cell: float) -> Grid:
    """Sort points into cells of side `cell`."""
    # The offset keeps a regular lattice off the cell walls, where rounding decides.
    scaled = (points - points.min(axis=0)) / cell + 0.0123456789
    column, row = scaled.astype(np.int64).T
    columns = int(column.max()) + 1
    keys = row * columns + column
    order = np.argsort(keys, kind="stable")
    return Grid(scaled, order, keys[order], columns)


def spread_colours(points: np.ndarray, num_colours: int) -> np.ndarray:
    """Give each point in turn the colour whose nearest holder is farthest away."""
    radius = radius_holding(points, 4 * num_colours)
    reach = max(2, int(np.sqrt(num_colours)))  # cells about as large as a point's share
    return _spread(grid(points, radius / reach), reach, num_colours)


@compiled(nogil=True)
def _run(cells: Grid, point: int, row_offset: int, reach: int) -> tuple[int, int]:
    """Return the range of `order` in one row of cells, within `reach` of a point."""
    column, row = int(cells.points[point, 0]), int(cells.points[point, 1])
    base = (row + row_offset) * cells.columns
    first = base + max(column - reach, 0)
    last = base + min(column + reach, cells.columns - 1)
    return _first_from(cells.keys, first), _first_from(cells.keys, last + 1)


@compiled(nogil=True)
def _first_from(keys: np.ndarray, key: int) -> int:
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) // 2
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low


@compiled(nogil=True)
def _squared_distance(points: np.ndarray, a: int, b: int) -> float:
    return (points[a, 0] - points[b, 0]) ** 2 + (points[a, 1] - points[b, 1]) ** 2


@compiled(nogil=True)
def _spread(cells: Grid, reach: int, num_colours: int) -> np.ndarray:
    colours = np.zeros(len(cells.order), np.int64)
    nearest, used = np.empty(num_colours), np.zeros(num_colours, np.int64)
    for turn, point in enumerate(cells.order):
        nearest[:] = np.inf
        for row_offset in range(-reach, 1):
            start, stop = _run(cells, point, row_offset, reach)
            for other in cells.order[start : min(stop, turn)]:
                distance = _squared_distance(cells.points, point, other)
                nearest[colours[other]] = min(nearest[colours[other]], distance)
        best = 0
        for c in range(1, num_colours):  # ties go to the least used colour
            tied = nearest[c] >= nearest[best] * (1 - 1e-6) and used[c] < used[best]
            if tied or nearest[c] > nearest[best] * (1 + 1e-6):
                best = c
        colours[point] = best
        used[best] += 1
    return colours


@compiled(nogil=True)
def nearest_probe(cells: Grid, probes: np.ndarray, reach: int) -> np.ndarray:
    """Return for each point the index of the nearest probe, or −1 beyond `reach`."""
    owner = np.full(len(cells.order), -1, np.int64)
    nearest = np.full(len(cells.order), float(reach) ** 2)
    for index, probe in enumerate(probes):
        for row_offset in range(-reach, reach + 1):
            start, stop = _run(cells, probe, row_offset, reach)
            for point in cells.order[start:stop]:
                distance = _squared_distance(cells.points, point, probe)
                if distance < nearest[point] * (1 - 1e-6):
                    nearest[point], owner[point] = distance, index
    return owner
