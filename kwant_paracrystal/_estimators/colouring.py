"""Colours that keep equal points far apart, in any geometry. Import on first use."""

import numpy as np
from scipy.linalg import null_space
from scipy.spatial import KDTree

from .._support.compiling import compiled
from .._support.periods import reduced

_OFF_LATTICE = 0.0123456789  # keeps a crystal off the cell walls
_TIE = 1e-6


def spread_colours(
    points: np.ndarray, periods: np.ndarray, groups: np.ndarray, count: int
) -> np.ndarray:
    """Give each point the colour whose nearest holder in its group is farthest away.

    The points take turns, row by row. Each of the groups gets `count` colours.
    """
    (size, dimension), num_groups = points.shape, groups.max() + 1
    radius = _radius_holding(points, 3 * count * num_groups)
    # Coordinates along the periods and across them, in which the sample is a unit box.
    periods = reduced(periods)
    basis = np.vstack(
        [periods, null_space(periods).T if len(periods) else np.eye(dimension)]
    )
    place = (points - points[0]) @ np.linalg.inv(basis)
    is_open = np.arange(dimension) >= len(periods)
    place -= place.min(axis=0) * is_open
    sides = np.where(is_open, 2 * place.max(axis=0) + radius, 1)  # no image comes near
    basis *= sides[:, None]
    widths = 1 / np.linalg.norm(np.linalg.inv(basis), axis=0)
    place = (place / sides + _OFF_LATTICE * radius / widths) % 1

    rows = np.floor(
        place * widths * (3 * count * num_groups / np.pi) ** (1 / dimension) / radius
    )
    order = np.lexsort((*rows.T, groups))
    shape = np.ones(3, np.int64)
    shape[:dimension] = np.clip(widths / radius, 1, 2**20)
    while shape.prod() * num_groups > 8 * size + 64:  # a sparse set: let cells overlap
        shape[shape.argmax()] = (shape.max() + 1) // 2
    cells = np.zeros((size, 3), np.int64)
    padded = np.zeros((size, 3))
    metric = np.eye(3)
    cells[:, :dimension] = place[order] * np.clip(widths // radius, 1, 2**20)
    padded[:, :dimension], metric[:dimension, :dimension] = place[order], basis
    colours = np.empty(size, np.int64)
    colours[order] = _spread(padded, metric, cells % shape, shape, groups[order], count)
    return colours


def _radius_holding(points: np.ndarray, count: int) -> float:
    """Return the radius of a typical ball with `count` points in it."""
    some = points[:: max(1, len(points) // 16)]
    tree = KDTree(points, 64, balanced_tree=False, compact_nodes=False)
    distances = tree.query(some, k=[min(count, len(points))])[0]
    return float(np.median(distances)) or float(np.ptp(points, axis=0).max()) or 1.0


@compiled(nogil=True, error_model="numpy")
def _spread(
    place: np.ndarray,
    basis: np.ndarray,
    cells: np.ndarray,
    shape: np.ndarray,
    groups: np.ndarray,
    count: int,
) -> np.ndarray:
    """Colour points in the unit box, comparing each with those of the cells around."""
    size, (nx, ny, nz) = len(place), shape
    keys = np.empty(size, np.int64)
    starts = np.zeros((groups[-1] + 1) * nx * ny * nz + 1, np.int64)
    for p in range(size):
        keys[p] = ((groups[p] * nx + cells[p, 0]) * ny + cells[p, 1]) * nz + cells[p, 2]
        starts[keys[p] + 1] += 1
    for key in range(1, len(starts)):
        starts[key] += starts[key - 1]
    stops, seen, seen_colour = starts.copy(), np.empty_like(place), np.empty_like(keys)
    colours, nearest, used = np.empty_like(keys), np.empty(count), np.zeros(count)
    for p in range(size):
        if p and groups[p] != groups[p - 1]:
            used[:] = 0
        nearest[:] = np.inf
        for i in range(cells[p, 0] - 1, cells[p, 0] - 1 + min(nx, 3)):
            for j in range(cells[p, 1] - 1, cells[p, 1] - 1 + min(ny, 3)):
                for k in range(cells[p, 2] - 1, cells[p, 2] - 1 + min(nz, 3)):
                    key = ((groups[p] * nx + i % nx) * ny + j % ny) * nz + k % nz
                    for other in range(starts[key], stops[key]):
                        square = _square_distance(place, p, seen, other, basis)
                        colour = seen_colour[other]
                        nearest[colour] = min(nearest[colour], square)
        best = 0
        for c in range(1, count):  # ties go to the least used colour
            tied = nearest[c] >= nearest[best] * (1 - _TIE) and used[c] < used[best]
            if tied or nearest[c] > nearest[best] * (1 + _TIE):
                best = c
        slot = stops[keys[p]]
        for axis in range(3):
            seen[slot, axis] = place[p, axis]
        colours[p] = seen_colour[slot] = best
        stops[keys[p]] += 1
        used[best] += 1
    return colours


@compiled(inline="always")
def _square_distance(
    a: np.ndarray, i: int, b: np.ndarray, j: int, basis: np.ndarray
) -> float:
    u, v, w = a[i, 0] - b[j, 0], a[i, 1] - b[j, 1], a[i, 2] - b[j, 2]
    u, v, w = u - np.rint(u), v - np.rint(v), w - np.rint(w)
    x = u * basis[0, 0] + v * basis[1, 0] + w * basis[2, 0]
    y = u * basis[0, 1] + v * basis[1, 1] + w * basis[2, 1]
    z = u * basis[0, 2] + v * basis[1, 2] + w * basis[2, 2]
    return x * x + y * y + z * z
