"""The Voronoi cells of the sites of a chain, a mesh and a two-dimensional torus."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._support.periods import cell_size, images, reduced, wrapped

if TYPE_CHECKING:
    from .mesh import Mesh


class Extent(NamedTuple):
    """The room that N sites take, in the unit of their positions."""

    cells: np.ndarray
    """(N,) lengths, areas or volumes; sites at one position share theirs."""
    spacing: float
    """The side of the mean cell of a distinct position."""
    depth: np.ndarray
    """(N,) distances to the nearest edge; infinite if there is none."""


def chain_extent(positions: np.ndarray, periods: np.ndarray) -> Extent:
    """Return the extent of a chain or a ring with one coordinate."""
    x = wrapped(positions, periods)[:, 0]
    x = x - x.min()
    _, first, place = np.unique(
        np.rint(x / (x.max() or 1) * 1e12), return_index=True, return_inverse=True
    )
    gaps = np.diff(x[first])
    if len(periods):
        ends, depth = [cell_size(periods) - x.max()] * 2, np.full(len(x), np.inf)
    elif len(gaps):
        ends, depth = gaps[[0, -1]].tolist(), np.minimum(x, x.max() - x)
    else:
        raise ValueError("The sites are coincident, so they have no length or bulk.")
    lengths = (np.append(ends[0], gaps) + np.append(gaps, ends[1])) / 2
    return Extent((lengths / np.bincount(place))[place], lengths.mean(), depth)


def torus_extent(positions: np.ndarray, periods: np.ndarray) -> Extent:
    """Return the extent of a two-dimensional torus, whose cells tile it."""
    from .mesh import triangulate

    basis, area, size = reduced(periods), cell_size(periods), len(positions)
    points, margin = wrapped(positions, basis), 3 * np.sqrt(area / size)
    while True:
        # A cell is right once the images surround it, and then the areas add up.
        mesh = triangulate(images(points, basis, margin)[0])
        proper, vertex = np.isfinite(mesh.radii), mesh.vertex[:size]
        shares = _shares(mesh, np.where(proper, mesh.areas, np.inf))[0]
        voronoi = np.bincount(mesh.triangles.T.ravel(), shares.ravel())
        copies = np.bincount(mesh.vertex)[vertex]
        cells = voronoi[vertex] / copies
        surrounded = not np.isin(vertex, mesh.triangles[~proper]).any()
        if (surrounded and abs(cells.sum() / area - 1) < 1e-7) or (
            margin > np.linalg.norm(basis, axis=1).sum()
        ):
            spacing = float(np.sqrt(area / (1 / copies).sum()))
            return Extent(cells * (area / cells.sum()), spacing, np.full(size, np.inf))
        margin *= 2


def mesh_areas(mesh: "Mesh", solid: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Return the area of each point's cell, given the triangles that are solid."""
    areas = np.where(solid, mesh.areas, np.inf)
    corners, size = mesh.triangles.T, len(mesh.points)
    shares, dots = _shares(mesh, areas)
    voronoi = np.bincount(corners.ravel(), shares.ravel(), size)

    # At a boundary, the shares of obtuse triangles may reach far outside, or be
    # negative. There a cell must stay near the share that lies within its triangles.
    outer = np.flatnonzero(solid & ~inside[corners].all(axis=0))
    dots, areas = dots[:, outer][[1, 2, 0]], areas[outer]
    corners, obtuse = corners[:, outer].ravel(), dots < 0
    clipped = np.where(obtuse.any(axis=0), areas * (1 + obtuse) / 4, shares[:, outer])
    angles = np.bincount(corners, np.arctan2(4 * areas, dots).ravel(), size)
    typical = np.median(voronoi[inside]) if inside.any() else 2 * areas.mean()
    outside = typical * (1 - angles / (2 * np.pi))
    within = np.bincount(corners, clipped.ravel(), size)
    at_edge = np.clip(voronoi, within / 2, 2 * within) + outside
    return np.where(inside, voronoi, at_edge)


def _shares(mesh: "Mesh", areas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (3, T) parts of the corners' cells; none where `areas` is infinite.

    With them goes twice the dot product of the two sides that meet opposite each side.
    """
    squares = mesh.squares
    dots = squares.sum(axis=0) - 2 * squares
    # Each end of a side gets |side|² cot(the opposite angle) / 8.
    halves = squares * dots / (32 * areas)
    return halves + halves[[2, 0, 1]], dots
