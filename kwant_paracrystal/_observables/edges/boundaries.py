"""Directions along a sample's boundaries, and cuts that lead to them."""

from typing import Any, NamedTuple

import numpy as np

from ..._sample import Layout
from ..._support import checks

_TANGENT_SITES = 2  # on each side: enough to smooth a zigzag edge
_OFF_LATTICE = 0.0618 + 0.0414j  # in spacings: keeps a cut away from sites


class Cut(NamedTuple):
    """A straight line from the bulk into empty space. Points are complex numbers."""

    start: complex
    direction: complex
    depth: float
    """The distance from the start to the boundary."""
    length: float
    """The distance to its end, beyond the boundary; it may be infinite."""

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        """Return the distance along the cut, plus i times that to its left."""
        return (points - self.start) / self.direction


def points_of(layout: Layout) -> np.ndarray:
    """Return the positions of the sites as complex numbers."""
    return layout.positions[:, 0] + 1j * layout.positions[:, 1]


def checked_point(name: str, value: Any) -> complex:
    """Return a user's point (x, y) as a complex number."""
    point = checks.reals(name, value)
    if point.shape != (2,):
        raise ValueError(f"{name} must be one point (x, y), not {value!r}.")
    return complex(*point)


def boundary_index(layout: Layout, boundary: Any) -> int:
    """Return `boundary` as a checked index of a loop of the outline."""
    index = checks.integer("boundary", boundary, minimum=0)
    if index >= (count := len(layout.outline.boundaries)):
        raise ValueError(
            f"boundary is {index}, but the sample has only {count}, numbered from 0 "
            f"in order of falling length. A vacancy is not a boundary."
        )
    return index


def perimeter(layout: Layout, boundary: int) -> float:
    """Return the length of a boundary."""
    corners = points_of(layout)[layout.outline.boundaries[boundary]]
    return float(abs(corners - np.roll(corners, 1)).sum())


def flow_directions(layout: Layout) -> np.ndarray:
    """Return unit vectors along the nearest boundary, with material on the right."""
    from scipy.spatial import KDTree

    points, loops = points_of(layout), layout.outline.boundaries
    tangents = []
    for loop in loops:
        reach = min(_TANGENT_SITES, (len(loop) - 1) // 2)
        tangents.append(points[np.roll(loop, reach)] - points[np.roll(loop, -reach)])
    positions = layout.positions - layout.positions[0]
    nearest = KDTree(positions[np.concatenate(loops)]).query(positions)[1]
    angles = np.angle(np.concatenate(tangents))[nearest]
    return np.column_stack([np.cos(angles), np.sin(angles)])


def cut_starts(layout: Layout, boundary: int, depth: float, count: int) -> np.ndarray:
    """Return up to `count` points far apart, about `depth` from a boundary."""
    outline, points = layout.outline, points_of(layout)
    own = np.flatnonzero(outline.nearest_boundary == boundary)
    depths = outline.depth[own] / outline.spacing
    # Rounded, so that the choice among equals depends on no unit or origin.
    misfit = abs(depths - min(depth / outline.spacing, depths.max())).round(4)
    order = np.argsort(misfit, kind="stable")
    good = misfit[order] <= misfit.min() + max(1, 0.12 * depths[order[0]])
    options = points[own[order[good]]]
    chosen = [options[0]]
    for _ in range(min(count, len(options)) - 1):
        gaps = abs(options[:, None] - chosen).min(axis=1) / outline.spacing
        chosen.append(options[gaps.round(4).argmax()])
    return np.array(chosen)


def cut_to(layout: Layout, boundary: int, start: complex) -> Cut:
    """Return the shortest cut from `start` to a boundary."""
    outline, points = layout.outline, points_of(layout)
    start += _OFF_LATTICE * outline.spacing
    loop = outline.boundaries[boundary]
    targets = (points[loop] + points[np.roll(loop, -1)]) / 2 - start
    target = targets[np.argmin(abs(targets))]
    cut = Cut(start, target / abs(target), abs(target), np.inf)

    # Stop halfway across the empty space, if there is material on its other side.
    tails = np.concatenate(outline.boundaries)
    heads = np.concatenate([np.roll(loop, -1) for loop in outline.boundaries])
    coordinates = cut.coordinates(points)
    distances = crossings(coordinates[tails], coordinates[heads])
    beyond = distances[distances > cut.depth + outline.rounding]
    return cut._replace(length=(cut.depth + beyond.min(initial=np.inf)) / 2)


def crossings(tails: np.ndarray, heads: np.ndarray) -> np.ndarray:
    """Return where segments cross the real axis, and −∞ for those that do not."""
    across = (tails.imag > 0) != (heads.imag > 0)
    tails, heads = tails[across], heads[across]
    distances = np.full(len(across), -np.inf)
    distances[across] = (tails.conj() * heads).imag / (heads - tails).imag
    return distances
