"""The Delaunay triangulation of a sample, whatever its unit, origin or regularity."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree

_COINCIDENT = 1e-6  # of the distance between neighbours
_NUDGE = 1e-4  # likewise
_FAR = 100  # likewise
NEXT, PREVIOUS = [1, 2, 0], [2, 0, 1]


@dataclass
class Mesh:
    """Triangles that cover a sample and its surroundings.

    Side k of a triangle runs counter-clockwise from its corner k to the next.
    """

    points: np.ndarray
    """The distinct positions as complex numbers, then four that frame them."""
    vertex: np.ndarray
    """For each site, its index in `points`."""
    triangles: np.ndarray
    """(T, 3) indices of the corners."""
    neighbors: np.ndarray
    """(T, 3) indices of the triangle across each side; its own at the frame."""

    @cached_property
    def sides(self) -> np.ndarray:
        corners = self.points[self.triangles]
        return corners[:, NEXT] - corners

    @cached_property
    def areas(self) -> np.ndarray:
        return (self.sides[:, 0].conj() * self.sides[:, 1]).imag / 2

    @cached_property
    def radii(self) -> np.ndarray:
        """The radii of the empty circumcircles; infinite outside the sample."""
        a, b, c = np.abs(self.sides).T
        proper = self.areas > 1e-9 * a * b
        proper[np.flatnonzero(self.triangles >= len(self.points) - 4) // 3] = False
        radii = np.full(len(a), np.inf)
        return np.divide(a * b * c, 4 * self.areas, out=radii, where=proper)

    def sum_at_corners(self, values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Sum at each point the `values` of the corners of the `chosen` triangles."""
        corners = self.triangles[chosen]
        weights = np.broadcast_to(values, corners.shape).ravel()
        return np.bincount(corners.ravel(), weights, len(self.points))


def components(size: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Label `size` nodes by the group that links from `first` to `second` form."""
    links = sp.coo_matrix((np.ones(len(first), bool), (first, second)), (size, size))
    return connected_components(links, directed=False)[1]


def as_pairs(points: np.ndarray) -> np.ndarray:
    """Return complex points as rows (x, y)."""
    return np.column_stack([points.real, points.imag])


def triangulate(positions: np.ndarray) -> Mesh:
    """Triangulate the distinct `positions`, measured from their median."""
    centred = positions - np.median(positions, axis=0)
    points, vertex = np.unique(centred[:, 0] + 1j * centred[:, 1], return_inverse=True)
    if len(points) < 3:
        raise no_area(len(positions))
    tree = KDTree(as_pairs(points), balanced_tree=False)
    # A far neighbour, because the nearest may differ from a point by rounding alone.
    probes = tree.data[:: len(points) // 200 + 1]
    unit = np.median(tree.query(probes, [min(12, len(points))])[0]) / 2

    close = tree.query_pairs(100 * _NUDGE * unit, output_type="ndarray")
    same = np.abs(points[close[:, 0]] - points[close[:, 1]]) < _COINCIDENT * unit
    group = components(len(points), *close[same].T)
    kept = np.unique(group, return_index=True)[1]

    # Points of a crystal share circles, which makes Qhull slow and fragile. Nudged
    # points only choose among triangles that are equally good for the true ones.
    nudges = np.random.default_rng(0).uniform(-_NUDGE, _NUDGE, (len(points), 2))
    nudges[close.ravel()] = 0
    working = np.column_stack([_close_gaps(x / unit) for x in tree.data.T]) + nudges
    frame = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    delaunay = Delaunay(
        np.vstack([working[kept], as_pairs(frame) * (2 * np.abs(working).max() + 10)])
    )

    merged = np.arange(len(kept))  # Qhull leaves out points that it cannot resolve
    merged[delaunay.coplanar[:, 0]] = delaunay.coplanar[:, 2]
    neighbors = delaunay.neighbors[:, PREVIOUS]
    own = np.arange(len(neighbors))[:, None]
    mesh = Mesh(
        points=np.append(points[kept], frame * (2 * np.abs(centred).max() + 10 * unit)),
        vertex=merged[group[vertex]],
        triangles=delaunay.simplices.astype(np.intp),
        neighbors=np.where(neighbors < 0, own, neighbors),
    )
    if not (mesh.radii < 1e3 * unit).any():
        raise no_area(len(positions))
    return mesh


def _close_gaps(x: np.ndarray) -> np.ndarray:
    """Shorten vast empty stretches of a coordinate, which would cost precision."""
    order = np.argsort(x)
    closed = np.zeros_like(x)
    closed[order[1:]] = np.cumsum(np.minimum(np.diff(x[order]), _FAR))
    return closed - closed.max() / 2


def no_area(num_sites: int) -> ValueError:
    return ValueError(
        f"The {num_sites} sites are collinear or coincident, so they have no area, "
        f"bulk or edge. Give positions that spread in two dimensions."
    )
