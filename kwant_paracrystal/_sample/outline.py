"""The boundaries of a sample, the depth of its sites and their areas."""

from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._support import machine

if TYPE_CHECKING:
    from .mesh import Mesh

_BYTES_PER_SITE = 1000


@dataclass(frozen=True)
class Outline:
    """The shape of a sample of N sites, in the unit of its positions."""

    areas: np.ndarray
    """(N,) areas of the Voronoi cells; sites at one position share theirs."""
    spacing: float
    """The square root of the mean area per distinct position."""
    depth: np.ndarray
    """(N,) distances to the nearest boundary; zero on it and outside it."""
    boundaries: list[np.ndarray]
    """Loops of site indices with the material on their left, longest first.

    The last site joins the first. One site stands for all at its position.
    """
    nearest_boundary: np.ndarray
    """(N,) indices into `boundaries`."""

    @property
    def rounding(self) -> float:
        """A length below which depths differ by rounding alone."""
        return 1e-6 * self.spacing


def find_outline(positions: np.ndarray, bonds: np.ndarray) -> Outline:
    """Return the outline of the sites at `positions`, given the coupled pairs."""
    from .mesh import triangulate
    from .voids import find_material

    machine.require_memory(
        _BYTES_PER_SITE * len(positions),
        f"Finding the areas and boundaries of {len(positions):,} sites",
        "Use a smaller sample.",
    )
    mesh = triangulate(positions)
    material = find_material(mesh, bonds)
    loops = _loops(mesh, material)
    inside = np.zeros(len(mesh.points), bool)
    inside[mesh.triangles] = True
    inside[mesh.triangles[~material]] = False

    depth, nearest = _distances(mesh.points[:-4], loops)
    vertex = mesh.vertex
    site = np.empty(len(mesh.points), np.intp)
    site[vertex[::-1]] = np.arange(len(vertex))[::-1]
    return Outline(
        areas=_cell_areas(mesh, material, inside)[vertex] / np.bincount(vertex)[vertex],
        spacing=float(np.sqrt(2 * mesh.areas[material].mean())),
        depth=np.where(inside[vertex], depth[vertex], 0),
        boundaries=[site[loop] for loop in loops],
        nearest_boundary=nearest[vertex],
    )


def _cell_areas(mesh: "Mesh", material: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Return the area of each point's cell."""
    squares, areas = mesh.squares, np.where(material, mesh.areas, np.inf)
    corners, size = mesh.triangles.T, len(mesh.points)
    # Twice the dot product of the two sides that meet opposite each side.
    dots = squares.sum(axis=0) - 2 * squares
    # Each end of a side gets |side|² cot(the opposite angle) / 8.
    halves = squares * dots / (32 * areas)
    shares = halves + halves[[2, 0, 1]]
    voronoi = np.bincount(corners.ravel(), shares.ravel(), size)

    # At a boundary, the shares of obtuse triangles may reach far outside, or be
    # negative. There a cell must stay near the share that lies within its triangles.
    rim = np.flatnonzero(material & ~inside[corners].all(axis=0))
    dots, areas, corners = dots[:, rim][[1, 2, 0]], areas[rim], corners[:, rim].ravel()
    obtuse = dots < 0
    clipped = np.where(obtuse.any(axis=0), areas * (1 + obtuse) / 4, shares[:, rim])
    angles = np.bincount(corners, np.arctan2(4 * areas, dots).ravel(), size)
    typical = np.median(voronoi[inside]) if inside.any() else 2 * areas.mean()
    outside = typical * (1 - angles / (2 * np.pi))
    within = np.bincount(corners, clipped.ravel(), size)
    at_edge = np.clip(voronoi, within / 2, 2 * within) + outside
    return np.where(inside, voronoi, at_edge)


def _loops(mesh: "Mesh", material: np.ndarray) -> list[np.ndarray]:
    """Return the closed paths of points between material and void, longest first."""
    edges = np.flatnonzero(material[:, None] & ~material[mesh.neighbors])
    triangle, side = np.divmod(edges, 3)
    tails = mesh.triangles[triangle, side]
    heads = mesh.triangles[triangle, (side + 1) % 3]
    steps = mesh.sides[side, triangle]
    leaving = defaultdict(list)
    for edge, tail in enumerate(tails.tolist()):
        leaving[tail].append(edge)

    def following(edge: int) -> int:
        """Where material touches itself in a point, keep to the same void."""
        options = leaving[heads[edge]]
        if len(options) == 1:
            return options[0]
        return options[np.argmin(np.angle(-steps[options] / steps[edge]) % (2 * np.pi))]

    paths, seen = [], np.zeros(len(tails), bool)
    for edge in np.argsort(tails).tolist():
        path = []
        while not seen[edge]:
            seen[edge] = True
            path.append(edge)
            edge = following(edge)
        if path:
            paths.append(path)
    # Rounded, so that the order of equal loops depends on no unit or origin.
    lengths = np.array([np.abs(steps[path]).sum() for path in paths])
    order = np.argsort(-np.round(lengths / lengths.max(), 6), kind="stable")
    return [tails[paths[index]] for index in order]


def _distances(
    points: np.ndarray, loops: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's distance to the nearest of the `loops`, and its index."""
    from .mesh_loops import nearest_segments

    starts = points[np.concatenate(loops)]
    ends = points[np.concatenate([np.roll(loop, -1) for loop in loops])]
    owner = np.repeat(np.arange(len(loops)), [len(loop) for loop in loops])
    distances, segments = nearest_segments(points, starts, ends)
    return distances, owner[segments]
