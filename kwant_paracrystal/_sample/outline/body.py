"""The surface of a 3D body, and the volumes of its sites. Import on first use.

A triangulation of a million points in space would take minutes. So the surface is
found on a grid, and the volumes are those of the Voronoi cells averaged over a few
neighbours, which is right in any sum with smooth weights.
"""

import itertools

import numpy as np
import scipy.sparse as sp
from scipy import ndimage
from scipy.spatial import KDTree

from ..._support import machine
from ..._support.periods import (
    cell_size,
    images,
    minimum_image,
    open_directions,
    reduced,
    wrapped,
)
from ..._support.points import neighbour_distance, quick_tree, rough_spacing
from .distances import nearest_segments
from .extents import Extent

_FEWEST_POINTS = 2**18  # that measure volumes, so that small bodies get many per site
_WIDTH = 1.25  # spacings, for the average: it leaves exp(-2π² 1.25²) of a lattice
_BYTES_PER_VOXEL = 200


class _Grid:
    """Voxels that tile each period, and cover the open directions with a `margin`."""

    def __init__(
        self, points: np.ndarray, periods: np.ndarray, side: float, margin: float
    ) -> None:
        rows = np.vstack([periods, open_directions(periods)])
        dual, count = np.linalg.inv(rows), len(periods)
        coordinates = (points - points[0]) @ dual
        low, extent = coordinates.min(axis=0), np.ptp(coordinates, axis=0) + 2 * margin
        low[count:] -= margin
        extent[:count] = 1
        shape = np.ceil(extent * np.linalg.norm(rows, axis=1) / side)
        machine.require_memory(
            _BYTES_PER_VOXEL * shape.prod(),
            f"Finding the surface and the volumes of {len(points):,} sites",
            "Use a smaller sample, with no pieces that are far apart.",
        )
        self.shape = tuple(shape.astype(int))
        self.origin = points[0] + low @ rows
        self.steps = rows * (extent / shape)[:, None]
        self.sides = np.linalg.norm(self.steps, axis=1)
        self.modes = ["wrap"] * count + ["constant"] * (3 - count)

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        return ((points - self.origin) @ np.linalg.inv(self.steps)).T

    def points(self, coordinates: np.ndarray) -> np.ndarray:
        return self.origin + coordinates @ self.steps

    def index(self, voxels: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(voxels), self.shape, mode="wrap")

    def smoothed(
        self, points: np.ndarray, values: np.ndarray, width: float
    ) -> np.ndarray:
        """Return at each point the sum of the values, with Gaussian weights."""
        coordinates = self.coordinates(points)
        below = np.floor(coordinates).astype(np.intp)
        weights = 1 - (coordinates - below), coordinates - below
        field = np.zeros(np.prod(self.shape))
        for x, y, z in itertools.product((0, 1), repeat=3):
            shares = values * weights[x][0] * weights[y][1] * weights[z][2]
            voxels = self.index(below + np.array([[x], [y], [z]]))
            field += np.bincount(voxels, shares, len(field))
        blurred = ndimage.gaussian_filter(
            field.reshape(self.shape), width / self.sides, mode=self.modes
        )
        return ndimage.map_coordinates(blurred, coordinates, order=1, mode="grid-wrap")


def body_extent(
    positions: np.ndarray,
    graph: sp.csr_matrix,
    periods: np.ndarray,
    hole_size: float | None,
) -> Extent:
    """Return the extent of a body whose sites a `graph` couples."""
    periods, size = reduced(periods), len(positions)
    points, bond = wrapped(positions, periods), _usual_bond(positions, graph, periods)
    tree = quick_tree(points)
    distance, copies = neighbour_distance(tree)
    if len(periods) == 3:
        spacing = float(np.cbrt(cell_size(periods) * copies / size))
        grid = _Grid(points, periods, 0.75 * spacing, 0)
        cells = 1 / grid.smoothed(points, np.ones(size), max(_WIDTH * spacing, bond))
        cells *= cell_size(periods) / cells.sum()
        return Extent(cells, spacing, np.full(size, np.inf))

    rough = rough_spacing(tree, 3)
    # N random points leave a box of n sites' volume empty with odds of N exp(-n).
    void = max(rough * np.cbrt(np.log(size) + 10), 1.1 * bond)
    void = max(void, min(hole_size or 0, np.ptp(points, axis=0).max()))
    padded, owners = images(points, periods, 2 * void)
    tree = quick_tree(padded)
    side = 0.7 * min(rough, max(distance, rough / 2))
    grid = _Grid(points, periods, side, void / 2 + 4 * side)
    surface = points[np.unique(owners[tree.query(_shell(grid, points, void))[1]])]
    depth = _distances(points, tree.indices[tree.indices < size], surface, periods)
    # Cells in the recesses of a rough surface reach outside, so go deeper if possible.
    inner = depth > max(min(void / 2, depth.max() / 2), 1e-6 * rough)
    if not inner.any():  # a thin wire or a hollow shell
        return Extent(np.full(size, rough**3 / copies), rough, depth)

    volumes = inner * np.bincount(owners, _volumes(tree, points, periods, rough), size)
    mean, weight = volumes.sum() / inner.sum(), 1e-6  # for sites far from any inner one
    spacing = float(np.cbrt(mean * copies))
    grid, width = _Grid(points, periods, 0.75 * spacing, spacing), _WIDTH * spacing
    cells = grid.smoothed(points, volumes, width) + weight * mean
    cells /= grid.smoothed(points, inner, width) + weight
    cells *= mean / cells[inner].mean()
    return Extent(cells, spacing, depth)


def _usual_bond(points: np.ndarray, graph: sp.csr_matrix, periods: np.ndarray) -> float:
    """Return the length of the longest bond of a typical site."""
    sites = np.arange(0, len(points), len(points) // 200 + 1)
    rows, longest = graph[sites].tocoo(), np.zeros(len(sites))
    steps = minimum_image(points[rows.col] - points[sites[rows.row]], periods)
    np.maximum.at(longest, rows.row, np.linalg.norm(steps, axis=1))
    return float(np.median(longest))


def _shell(grid: _Grid, points: np.ndarray, void: float) -> np.ndarray:
    """Return points near the sites, in spaces that hold an empty box of side `void`."""
    filled = np.zeros(grid.shape, bool)
    filled.flat[grid.index(np.floor(grid.coordinates(points)).astype(np.intp))] = True
    sizes = 2 * np.ceil((void / grid.sides - 1) / 2).astype(int) + 1
    near = ndimage.maximum_filter(filled, sizes, mode=grid.modes)
    # Within those boxes, go as close as two voxels, so as to see into recesses too.
    near = ndimage.minimum_filter(near, np.maximum(sizes - 4, 1), mode=grid.modes)
    shell = ndimage.maximum_filter(near, 3, mode=grid.modes) & ~near
    return grid.points(np.argwhere(shell) + 0.5)


def _distances(
    points: np.ndarray, order: np.ndarray, surface: np.ndarray, periods: np.ndarray
) -> np.ndarray:
    """Return the distance of each point from the nearest site of the surface.

    In the `order` of the points, successive ones are close.
    """
    surface = images(surface, periods, np.linalg.norm(periods, axis=1).sum() / 2)[0]
    surface = surface[KDTree(surface, 4).indices]
    distances = np.empty(len(points))
    distances[order] = nearest_segments(points[order], surface, surface)[0]
    return distances


def _volumes(
    tree: KDTree, points: np.ndarray, periods: np.ndarray, spacing: float
) -> np.ndarray:
    """Return the volume nearest to each point of the tree, from one probe per voxel."""
    side = spacing * min(1, np.cbrt(len(points) / _FEWEST_POINTS))
    grid = _Grid(points, periods, side, side)
    voxels = np.indices(grid.shape).reshape(3, -1).T
    probes = grid.points(voxels + np.random.default_rng(0).random(voxels.shape))
    nearest = tree.query(probes)[1]
    return np.bincount(nearest, minlength=tree.n) * abs(np.linalg.det(grid.steps))
