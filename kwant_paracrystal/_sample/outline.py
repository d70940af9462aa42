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
    from .material import find_material  # scipy.spatial is slow to import
    from .mesh import triangulate

    machine.require_memory(
        _BYTES_PER_SITE * len(positions),
        f"Finding the areas and boundaries of {len(positions):,} sites",
        "Use a smaller sample.",
    )
    mesh = triangulate(positions)
    material = find_material(mesh, bonds)
    loops = _loops(mesh, material)
    inside = np.zeros(len(mesh.points), bool)
    inside[mesh.triangles[material]] = True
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
    sides, areas = mesh.sides[material], mesh.areas[material, None]
    corners = -np.roll(sides, 1, axis=1) * sides.conj()  # its phase is the angle
    # Each end of a side gets |side|² cot(the opposite angle) / 8.
    halves = np.abs(sides) ** 2 * np.roll(corners.real, 1, axis=1) / (16 * areas)
    shares = halves + np.roll(halves, 1, axis=1)
    voronoi = mesh.sum_at_corners(shares, material)

    # At a boundary, an obtuse triangle's share must stay inside the triangle.
    obtuse = corners.real < 0
    clipped = np.where(obtuse.any(axis=1)[:, None], areas * (1 + obtuse) / 4, shares)
    outside = 1 - mesh.sum_at_corners(np.angle(corners), material) / (2 * np.pi)
    typical = np.median(voronoi[inside]) if inside.any() else 2 * areas.mean()
    at_edge = mesh.sum_at_corners(clipped, material) + outside * typical
    return np.where(inside, voronoi, at_edge)


def _loops(mesh: "Mesh", material: np.ndarray) -> list[np.ndarray]:
    """Return the closed paths of points between material and void, longest first."""
    triangle, side = np.nonzero(material[:, None] & ~material[mesh.neighbors])
    tails = mesh.triangles[triangle, side]
    heads = mesh.triangles[triangle, (side + 1) % 3]
    steps = mesh.sides[triangle, side]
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
    from scipy.spatial import KDTree

    from .mesh import as_pairs

    starts = points[np.concatenate(loops)]
    steps = points[np.concatenate([np.roll(loop, -1) for loop in loops])] - starts
    owner = np.repeat(np.arange(len(loops)), [len(loop) for loop in loops])
    # Marks near both ends of each segment and along it find the segments to try.
    fractions = np.array([0.01, 0.33, 0.67, 0.99])
    marks = (starts[:, None] + fractions * steps[:, None]).ravel()
    tree = KDTree(as_pairs(marks), leafsize=32)
    segments = tree.query(as_pairs(points), 2)[1] // len(fractions)
    offsets, steps = points[:, None] - starts[segments], steps[segments]
    distances = np.abs(offsets - np.clip((offsets / steps).real, 0, 1) * steps)
    best = np.arange(len(points)), distances.argmin(axis=1)
    return distances[best], owner[segments[best]]
