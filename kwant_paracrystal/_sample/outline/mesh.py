"""A sample's Delaunay triangles and Voronoi cells. Import on first use."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._support.points import NoAreaError, quick_tree, rough_spacing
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


def mesh_areas(mesh: Mesh, solid: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Return the area of each point's cell, given the triangles that are solid."""
    corners, size = mesh.triangles.T, len(mesh.points)
    voronoi, shares, dots = voronoi_parts(mesh, solid)

    # At a boundary, the shares of obtuse triangles may reach far outside, or be
    # negative. There a cell must stay near the share that lies within its triangles.
    outer = np.flatnonzero(solid & ~inside[corners].all(axis=0))
    dots, areas = dots[:, outer][[1, 2, 0]], mesh.areas[outer]
    corners, obtuse = corners[:, outer].ravel(), dots < 0
    clipped = np.where(obtuse.any(axis=0), areas * (1 + obtuse) / 4, shares[:, outer])
    angles = np.bincount(corners, np.arctan2(4 * areas, dots).ravel(), size)
    typical = np.median(voronoi[inside]) if inside.any() else 2 * areas.mean()
    outside = typical * (1 - angles / (2 * np.pi))
    within = np.bincount(corners, clipped.ravel(), size)
    at_edge = np.clip(voronoi, within / 2, 2 * within) + outside
    return np.where(inside, voronoi, at_edge)


def voronoi_parts(mesh: Mesh, solid: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the cell of each point within the solid triangles, and its (3, T) shares.

    With them goes twice the dot product of the two sides that meet opposite each side.
    """
    dots = mesh.squares.sum(axis=0) - 2 * mesh.squares
    # Each end of a side gets |side|² cot(the opposite angle) / 8.
    halves = mesh.squares * dots / (32 * np.where(solid, mesh.areas, np.inf))
    shares, corners = halves + halves[[2, 0, 1]], mesh.triangles.T.ravel()
    return np.bincount(corners, shares.ravel(), len(mesh.points)), shares, dots
