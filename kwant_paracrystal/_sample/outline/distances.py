"""The distance from a boundary or a surface. Import on first use.

A k-d tree is some twenty times slower for points deep inside a hollow set, as its
cells are mostly empty. Here each box is as tight as the run of segments that it holds.
"""

import numpy as np

from ..._support.compiling import compiled

_LEAF = 4  # segments in each of the smallest boxes, at most


def nearest_segments(
    points: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's distance to the nearest segment, and that one's index.

    All are rows of two or three coordinates, and a segment may be a point. It is exact
    in any case, and quick if successive points, and successive segments, are close.
    """
    padding = (0, 0), (0, 3 - points.shape[1])
    points, starts, ends = (np.pad(rows, padding) for rows in (points, starts, ends))
    # A binary tree of boxes around runs of segments: node n holds 2n and 2n + 1.
    leaves = 1 << ((len(starts) - 1) // _LEAF).bit_length()
    runs = np.arange(leaves + 1) * len(starts) // leaves
    extremes = np.minimum(np.hstack([starts, -starts]), np.hstack([ends, -ends]))
    levels = [np.minimum.reduceat(extremes, runs[:-1])]
    while len(levels[-1]) > 1:
        levels.append(np.minimum(levels[-1][::2], levels[-1][1::2]))
    boxes = np.vstack([levels[-1], *levels[::-1]])
    steps = ends - starts
    lengths = (steps**2).sum(axis=1, keepdims=True)
    inverse = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    squares, nearest = np.empty(len(points)), np.empty(len(points), np.intp)
    _search(points, np.hstack([starts, steps, inverse]), runs, boxes, squares, nearest)
    return np.sqrt(squares), nearest


@compiled(inline="always")
def _square_distance(x: float, y: float, z: float, table: np.ndarray, n: int) -> float:
    """Row `n` of the table holds a start, a step, and the inverse of its square."""
    x, y, z = x - table[n, 0], y - table[n, 1], z - table[n, 2]
    dx, dy, dz = table[n, 3], table[n, 4], table[n, 5]
    along = min(max((x * dx + y * dy + z * dz) * table[n, 6], 0.0), 1.0)
    return (x - along * dx) ** 2 + (y - along * dy) ** 2 + (z - along * dz) ** 2


@compiled(nogil=True)
def _search(
    points: np.ndarray,
    segments: np.ndarray,
    runs: np.ndarray,
    boxes: np.ndarray,
    squares: np.ndarray,
    nearest: np.ndarray,
) -> None:
    leaves, best = len(boxes) // 2, 0
    for index in range(len(points)):
        x, y, z = points[index, 0], points[index, 1], points[index, 2]
        # The previous point's segment rules out most boxes at once.
        least = _square_distance(x, y, z, segments, best)
        node = 1
        while node:
            dx = max(boxes[node, 0] - x, boxes[node, 3] + x, 0.0)
            dy = max(boxes[node, 1] - y, boxes[node, 4] + y, 0.0)
            dz = max(boxes[node, 2] - z, boxes[node, 5] + z, 0.0)
            if dx * dx + dy * dy + dz * dz < least:
                if node < leaves:
                    node *= 2
                    continue
                for segment in range(runs[node - leaves], runs[node - leaves + 1]):
                    square = _square_distance(x, y, z, segments, segment)
                    if square < least:
                        least, best = square, segment
            while node & 1:  # climb out of finished branches, then take the next
                node >>= 1
            node += node > 0
        squares[index], nearest[index] = least, best
