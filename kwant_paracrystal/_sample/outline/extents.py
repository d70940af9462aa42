"""The cells, depths and boundaries of a chain, a torus, a sheet and a cylinder."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._support import machine
from ..._support.periods import cell_size, images, reduced, windings, wrapped

_BYTES_PER_SITE = 1000
_MARGIN = 10  # spacings of images, beyond which the ends of an unrolled cylinder lie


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
    from .mesh import triangulate, voronoi_parts

    basis, area, size = reduced(periods), cell_size(periods), len(positions)
    points, margin = wrapped(positions, basis), 3 * np.sqrt(area / size)
    while True:
        # A cell is right once the images surround it, and then the areas add up.
        mesh = triangulate(images(points, basis, margin)[0])
        proper, vertex = np.isfinite(mesh.radii), mesh.vertex[:size]
        copies = np.bincount(mesh.vertex)[vertex]
        cells = voronoi_parts(mesh, proper)[0][vertex] / copies
        surrounded = not np.isin(vertex, mesh.triangles[~proper]).any()
        if (surrounded and abs(cells.sum() / area - 1) < 1e-7) or (
            margin > np.linalg.norm(basis, axis=1).sum()
        ):
            spacing = float(np.sqrt(area / (1 / copies).sum()))
            return Extent(cells * (area / cells.sum()), spacing, np.full(size, np.inf))
        margin *= 2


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
    """Loops of site indices with the sample on their left, longest first.

    The last site joins the first. One site stands for all at its position. The two
    edges of a cylinder close around it: their steps are minimum images.
    """
    nearest_boundary: np.ndarray
    """(N,) indices into `boundaries`."""
    has_texture: bool
    """Whether any hole was counted as bulk."""


def find_outline(
    positions: np.ndarray,
    bonds: np.ndarray,
    periods: np.ndarray,
    hole_size: float | None = None,
) -> Outline:
    """Return the outline of the sites at `positions`, given the coupled pairs.

    There may be one period. Holes up to a diameter of `hole_size` are no boundaries.
    """
    from .mesh import mesh_areas, triangulate
    from .voids import find_solid

    size, owners = len(positions), np.arange(len(positions))
    if len(periods):
        positions, bonds, owners = _unrolled(positions, bonds, periods)
    machine.require_memory(
        _BYTES_PER_SITE * len(positions),
        f"Finding the areas and boundaries of {size:,} sites",
        "Use a smaller sample.",
    )
    mesh = triangulate(positions)
    solid, has_texture = find_solid(mesh, bonds, len(owners) / size, hole_size)
    inside = np.zeros(len(mesh.points), bool)
    inside[mesh.triangles] = True
    inside[mesh.triangles[~solid]] = False

    # The first site at each point stands for it, and for the point's images.
    vertex = mesh.vertex[:size]
    site = np.full(len(mesh.points), size)
    np.minimum.at(site, mesh.vertex, owners)
    triangle, side = np.nonzero(solid[:, None] & ~solid[mesh.neighbors])
    tails = mesh.triangles[triangle, side]
    own = vertex[site[tails]] == tails
    triangle, side, tails = triangle[own], side[own], tails[own]
    heads = vertex[site[mesh.triangles[triangle, (side + 1) % 3]]]
    steps = mesh.sides[side, triangle]
    loops = _loops(tails, heads, steps)

    edges = np.concatenate(loops)
    starts = mesh.points[tails[edges]]
    depth, nearest = _distances(mesh.points, vertex, starts, steps[edges], periods)
    loop_of_edge = np.repeat(np.arange(len(loops)), [len(loop) for loop in loops])
    return Outline(
        areas=mesh_areas(mesh, solid, inside)[vertex]
        / np.bincount(mesh.vertex)[vertex],
        spacing=float(np.sqrt(2 * mesh.areas[solid].mean())),
        depth=np.where(inside[vertex], depth, 0),
        boundaries=[site[tails[loop]] for loop in loops],
        nearest_boundary=loop_of_edge[nearest],
        has_texture=has_texture,
    )


def _unrolled(
    positions: np.ndarray, bonds: np.ndarray, periods: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sites of a cylinder and their images, their bonds and their owners."""
    (period,) = periods
    length, size = np.linalg.norm(period), len(positions)
    width = np.ptp(positions @ [-period[1], period[0]]) / length
    margin = max(length / 2, _MARGIN * np.sqrt(length * width / size))
    points, owners = images(wrapped(positions, periods), periods, margin)
    (copy,) = windings(points[owners] - points, periods).T
    (turns,) = windings(points[bonds[:, 1]] - points[bonds[:, 0]], periods).T

    reach = abs(copy).max()
    index = np.full((2 * reach + 3, size), -1)  # negative copies count from the end
    index[copy, owners] = np.arange(len(points))
    shifts = np.arange(-reach, reach + 1)[:, None]
    ends = index[shifts, bonds[:, 0]], index[shifts + turns, bonds[:, 1]]
    bonds = np.stack(ends, axis=-1).reshape(-1, 2)
    return points, bonds[(bonds >= 0).all(axis=1)], owners


def _loops(tails: np.ndarray, heads: np.ndarray, steps: np.ndarray) -> list[list[int]]:
    """Return the closed paths that the edges form, longest first."""
    leaving = defaultdict(list)
    for edge, tail in enumerate(tails.tolist()):
        leaving[tail].append(edge)

    def following(edge: int) -> int:
        """Where the sample touches itself in a point, keep to the same void."""
        options = leaving[heads[edge]] or [edge]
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
    return [paths[index] for index in order]


def _distances(
    points: np.ndarray,
    vertex: np.ndarray,
    starts: np.ndarray,
    steps: np.ndarray,
    periods: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distance of each site from the nearest edge, and that one's index."""
    from .distances import nearest_segments

    count = len(starts)
    for period in periods @ [1, 1j]:
        starts = np.concatenate([starts, starts - period, starts + period])
        steps = np.tile(steps, 3)
    # The points are sorted, which makes the search quick.
    wanted = np.zeros(len(points), bool)
    wanted[vertex] = True
    rows = (
        z.view(float).reshape(-1, 2) for z in (points[wanted], starts, starts + steps)
    )
    distances, edges = nearest_segments(*rows)
    rank = np.cumsum(wanted)[vertex] - 1
    return distances[rank], edges[rank] % count
