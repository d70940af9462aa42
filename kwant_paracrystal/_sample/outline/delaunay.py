"""The Delaunay triangulation, by insertion and edge flips. Import on first use.

SciPy's is so much slower that a user would notice: see docs/boundaries.md.

Edge e runs from ``corners[e]`` to the next corner of triangle ``e // 3``,
counter-clockwise. ``twins[e]`` is the same edge in the other triangle, or -1.
"""

import numpy as np

from ..._support.compiling import compiled

_ROUNDING = 1e-14


def delaunay(
    points: np.ndarray, order: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Triangulate complex points, of which the last four frame the others.

    `order` lists the others so that successive ones are close together. Return the
    (T, 3) corners, the triangles across their sides (their own at the frame), and
    for each point the one that stands for it: itself, or one within `tolerance`.
    """
    size = len(order)
    # Ever denser random subsets keep both the walks and the flips short.
    rounds = np.random.default_rng(0).geometric(7 / 8, size).astype(np.int8)
    order = order[np.argsort(-rounds, kind="stable")]
    corners, twins = np.empty((2, 6 * size + 6), np.intp)
    corners[:6] = size + np.array([0, 1, 2, 2, 3, 0])
    twins[:6] = -1, -1, 5, -1, -1, 2
    merged, pending = np.arange(size), np.empty(size + 8, np.intp)
    used = _insert(points, order, tolerance**2, corners, twins, merged, pending)
    across = np.where(twins[:used] < 0, np.arange(used), twins[:used]) // 3
    return corners[:used].reshape(-1, 3), across.reshape(-1, 3), merged


@compiled()
def _cross(a: complex, b: complex) -> float:
    return a.real * b.imag - a.imag * b.real


@compiled()
def _square(a: complex) -> float:
    return a.real * a.real + a.imag * a.imag


@compiled()
def _encircles_origin(a: complex, b: complex, c: complex) -> bool:
    """Tell whether 0 lies inside the circle through a, b, c, beyond all doubt."""
    aa, bb, cc = _square(a), _square(b), _square(c)
    volume = aa * _cross(b, c) + bb * _cross(c, a) + cc * _cross(a, b)
    return volume > 0 and volume**2 > _ROUNDING**2 * aa * bb * cc * (aa + bb + cc)


@compiled(nogil=True)
def _insert(
    points: np.ndarray,
    order: np.ndarray,
    tolerance: float,
    corners: np.ndarray,
    twins: np.ndarray,
    merged: np.ndarray,
    pending: np.ndarray,
) -> int:
    """Add the points to the triangulation, and return its number of edges."""
    used, first = 6, 0
    for new in order:
        point = points[new]
        # Walk across any edge that has the point on its outer side.
        passed, turn = 0, 0
        while passed < 3:
            turn = turn + 1 if turn < 2 else 0
            start = points[corners[first + turn]] - point
            end = points[corners[first + (turn + 1) % 3]] - point
            passed += 1
            if _cross(start, end) < 0:
                twin = twins[first + turn]
                first, turn, passed = twin - twin % 3, twin % 3, 1
        for edge in range(first, first + 3):
            if _square(points[corners[edge]] - point) <= tolerance:
                merged[new] = corners[edge]
        if merged[new] != new:
            continue

        # Split the triangle in three. Each has the new point as its last corner.
        a, b, c = corners[first], corners[first + 1], corners[first + 2]
        second, third = used, used + 3
        used += 6
        for edge, tail, head, after, outer in (
            (second, b, c, third, twins[first + 1]),
            (third, c, a, first, twins[first + 2]),
            (first, a, b, second, twins[first]),
        ):
            corners[edge], corners[edge + 1], corners[edge + 2] = tail, head, new
            twins[edge], twins[edge + 1], twins[after + 2] = outer, after + 2, edge + 1
            if outer >= 0:
                twins[outer] = edge

        # Flip each edge that faces the point and hides another within its circle.
        pending[0], pending[1], pending[2], count = first, second, third, 3
        while count:
            count -= 1
            edge = pending[count]
            twin = twins[edge]
            if twin < 0:
                continue
            other = twin - twin % 3
            left, right = other + (twin + 1) % 3, other + (twin + 2) % 3
            a, b, far = corners[edge], corners[edge + 1], corners[right]
            if not _encircles_origin(
                points[b] - point, points[a] - point, points[far] - point
            ):
                continue
            corners[edge + 1] = far
            corners[other], corners[other + 1], corners[other + 2] = far, b, new
            for inner, outer in (
                (edge, twins[left]),
                (other, twins[right]),
                (other + 1, twins[edge + 1]),
                (edge + 1, other + 2),
            ):
                twins[inner] = outer
                if outer >= 0:
                    twins[outer] = inner
            pending[count + 1] = other
            count += 2
    return used
