"""The Delaunay triangulation of a sample, whatever its unit, origin or regularity."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.points import NoAreaError, quick_tree, rough_spacing
from .delaunay import delaunay

_COINCIDENT = 1e-6  # of the spacing
_SHEAR = (0.6 + 0.8j) * 1e-6
_NO_AREA = (
    "The {} sites are collinear or coincident, so they have no area, bulk or edge. "
    "Give positions that spread in two dimensions."
)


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
        """(3, T) complex steps along the sides."""
        a, b, c = self.points.take(self.triangles.T)
        return np.array([b - a, c - b, a - c])

    @cached_property
    def squares(self) -> np.ndarray:
        """(3, T) squared lengths of the sides."""
        return self.sides.real**2 + self.sides.imag**2

    @cached_property
    def areas(self) -> np.ndarray:
        return (self.sides[0].conj() * self.sides[1]).imag / 2

    @cached_property
    def radii(self) -> np.ndarray:
        """The radii of the empty circumcircles; infinite outside the sample."""
        a, b, c = np.sqrt(self.squares)
        proper = self.areas > 1e-9 * a * b
        proper[np.flatnonzero(self.triangles >= len(self.points) - 4) // 3] = False
        radii = np.full(len(a), np.inf)
        return np.divide(a * b * c, 4 * self.areas, out=radii, where=proper)


def triangulate(positions: np.ndarray) -> Mesh:
    """Triangulate the distinct `positions`, measured from their median."""
    points = np.ascontiguousarray(positions).view(complex)[:, 0]
    points, vertex = np.unique(points, return_inverse=True)
    if len(points) < 3:
        raise NoAreaError(_NO_AREA.format(len(positions)))
    points -= complex(points[len(points) // 2].real, np.median(points.imag))
    pairs = points.view(float).reshape(-1, 2)
    tree = quick_tree(pairs)
    unit = rough_spacing(tree)

    frame = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    points = np.append(points, frame * (4 * np.abs(pairs).max() + 10 * unit))
    # Points of a crystal share circles. A slight shear chooses among the equally good
    # triangles, where rounding would make the choice depend on unit and origin.
    sheared = (points + _SHEAR * points.conj()) / unit
    triangles, neighbors, merged = delaunay(sheared, tree.indices, _COINCIDENT)
    mesh = Mesh(points, merged[vertex], triangles, neighbors)
    if not (mesh.radii < 1e3 * unit).any():
        raise NoAreaError(_NO_AREA.format(len(positions)))
    return mesh
