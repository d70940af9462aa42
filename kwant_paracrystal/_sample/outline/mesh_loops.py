"""Compiled loops over a mesh. Import on first use."""

import numpy as np

from ..._support.compiling import compiled

_GRAZING = 1e-3  # a bond within this angle of a side runs along it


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
