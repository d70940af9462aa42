"""Compiled loops over points, for `pairs` and `structure`. Import on first use."""

import numpy as np

from .._support.compiling import compiled


@compiled(nogil=True)
def count_pairs(
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray | None,
    weights: np.ndarray | None,
    starts: np.ndarray,
    reach: int,
    counts: np.ndarray,
) -> None:
    """Add each pair's separation, in one of its two senses, to a centred histogram.

    Coordinates are in units of the bins. The points are sorted into bands of y,
    which begin at `starts`, and by x within each. Pairs span at most `reach` bands.
    A pair counts with the sum of its two `weights`, if it is within half a bin in z.
    Without `z` and `weights`, which is faster, every pair counts 2.
    """
    nx, ny = counts.shape
    for band in range(len(starts) - 1):
        for other in range(band, min(band + reach + 1, len(starts) - 1)):
            first, stop = starts[other], starts[other + 1]
            for a in range(starts[band], starts[band + 1]):
                left, bottom = x[a] - nx / 2, y[a] - ny / 2
                if other == band:
                    first = a + 1
                while first < stop and x[first] < left:
                    first += 1
                for b in range(first, stop):
                    dx, dy = x[b] - left, y[b] - bottom
                    if dx >= nx:
                        break
                    if 0 <= dy < ny:
                        if z is None or weights is None:
                            counts[int(dx), int(dy)] += 2
                        elif abs(z[b] - z[a]) < 0.5:
                            counts[int(dx), int(dy)] += weights[a] + weights[b]


@compiled(nogil=True)
def spread(
    points: np.ndarray, weights: np.ndarray, width: int, beta: float, grid: np.ndarray
) -> None:
    """Add a bump exp(β (√(1 − z²) − 1)), `width` cells wide, for each point.

    Coordinates are in units of the cells of the periodic `grid`.
    """
    bump, cells = np.empty((2, width)), np.empty((2, width), np.int64)
    for n in range(len(points)):
        for axis in range(2):
            size = grid.shape[axis]
            first = int(np.ceil(points[n, axis] - width / 2))
            cell = first % size
            for k in range(width):
                z = (first + k - points[n, axis]) * (2 / width)
                bump[axis, k] = np.exp(beta * (np.sqrt(max(0.0, 1 - z * z)) - 1))
                cells[axis, k] = cell
                cell = cell + 1 if cell + 1 < size else 0
        for i in range(width):
            row, weight = grid[cells[0, i]], weights[n] * bump[0, i]
            for j in range(width):
                row[cells[1, j]] += weight * bump[1, j]
