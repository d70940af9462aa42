"""Compiled loops over a mesh and its boundaries. Import on first use."""

import numpy as np

from .._support.compiling import compiled

_GRAZING = 1e-3  # a bond within this angle of a side runs along it
_LEAF = 4  # segments in each of the smallest boxes


def components(size: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Label `size` nodes by the lowest that links from `first` to `second` reach."""
    labels = np.arange(size)
    _unite(labels, np.ascontiguousarray(first), np.ascontiguousarray(second))
    return labels


@compiled(nogil=True)
def _unite(parents: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    for link in range(len(first)):
        a, b = first[link], second[link]
        while parents[a] != parents[b]:
            if parents[a] < parents[b]:
                a, b = b, a
            above = parents[a]
            parents[a] = parents[b]
            a = above
    for node in range(len(parents)):
        parents[node] = parents[parents[node]]


def bars(
    points: np.ndarray, triangles: np.ndarray, bonds: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return masks of the sides that are bonds, and of the triangles that bonds enter.

    A bond enters through a corner, and counts for that only if shorter than `reach`.
    """
    corners = triangles.ravel()
    latest, earlier = np.full(len(points), -1), np.empty_like(corners)
    bonded, crossed = np.zeros(len(corners), bool), np.zeros(len(triangles), bool)
    _mark_bars(points, corners, bonds, reach**2, latest, earlier, bonded, crossed)
    return bonded.reshape(-1, 3), crossed


@compiled(nogil=True)
def _mark_bars(
    points: np.ndarray,
    corners: np.ndarray,
    bonds: np.ndarray,
    reach: float,
    latest: np.ndarray,
    earlier: np.ndarray,
    bonded: np.ndarray,
    crossed: np.ndarray,
) -> None:
    for corner in range(len(corners)):  # chain the corners at each point
        earlier[corner] = latest[corners[corner]]
        latest[corners[corner]] = corner
    for bond in range(len(bonds)):
        for end in range(2):
            tail, head = bonds[bond, end], bonds[bond, 1 - end]
            corner = latest[tail]
            while corner >= 0 and corners[_next(corner)] != head:
                corner = earlier[corner]
            if corner >= 0:
                bonded[corner] = True
                continue
            step = points[head] - points[tail]
            corner = latest[tail] if step.real**2 + step.imag**2 < reach else -1
            while corner >= 0:
                after = points[corners[_next(corner)]] - points[tail]
                before = points[corners[_next(_next(corner))]] - points[tail]
                if _turns_left(after, step) and _turns_left(step, before):
                    crossed[corner // 3] = True
                corner = earlier[corner]


@compiled()
def _next(corner: int) -> int:
    return corner - 2 if corner % 3 == 2 else corner + 1


@compiled()
def _turns_left(a: complex, b: complex) -> bool:
    dot = a.real * b.real + a.imag * b.imag
    return a.real * b.imag - a.imag * b.real > _GRAZING * abs(dot)


def nearest_segments(
    points: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's distance to the nearest segment, and that one's index.

    It is exact in any case, and quick if successive segments join.
    """
    # A binary tree of boxes around runs of segments: node n holds 2n and 2n + 1.
    leaves = 1 << ((len(starts) - 1) // _LEAF).bit_length()
    extremes = np.full((leaves * _LEAF, 4), np.inf)
    a, b = (np.column_stack([z.real, z.imag, -z.real, -z.imag]) for z in (starts, ends))
    extremes[: len(starts)] = np.minimum(a, b)
    levels = [extremes.reshape(leaves, _LEAF, 4).min(axis=1)]
    while len(levels[-1]) > 1:
        levels.append(np.minimum(levels[-1][::2], levels[-1][1::2]))
    boxes = np.vstack([levels[-1], *levels[::-1]])
    squares, nearest = np.empty(len(points)), np.empty(len(points), np.intp)
    _search(points, starts, ends - starts, boxes, squares, nearest)
    return np.sqrt(squares), nearest


@compiled(error_model="numpy")
def _square_distance(offset: complex, step: complex) -> float:
    along = offset.real * step.real + offset.imag * step.imag
    along = min(max(along / (step.real**2 + step.imag**2), 0.0), 1.0)
    x, y = offset.real - along * step.real, offset.imag - along * step.imag
    return x * x + y * y


@compiled(nogil=True)
def _search(
    points: np.ndarray,
    starts: np.ndarray,
    steps: np.ndarray,
    boxes: np.ndarray,
    squares: np.ndarray,
    nearest: np.ndarray,
) -> None:
    leaves, best = len(boxes) // 2, 0
    for index in range(len(points)):
        point = points[index]
        # The previous point's segment rules out most boxes at once.
        least = _square_distance(point - starts[best], steps[best])
        node = 1
        while node:
            x = max(boxes[node, 0] - point.real, boxes[node, 2] + point.real, 0.0)
            y = max(boxes[node, 1] - point.imag, boxes[node, 3] + point.imag, 0.0)
            if x * x + y * y < least:
                if node < leaves:
                    node *= 2
                    continue
                first = (node - leaves) * _LEAF
                for segment in range(first, min(first + _LEAF, len(starts))):
                    square = _square_distance(point - starts[segment], steps[segment])
                    if square < least:
                        least, best = square, segment
            while node & 1:  # climb out of finished branches, then take the next
                node >>= 1
            node += node > 0
        squares[index], nearest[index] = least, best
