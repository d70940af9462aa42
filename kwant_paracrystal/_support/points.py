"""What bare points tell: how far apart they are, and any film and its columns."""

import numpy as np
from scipy.spatial import KDTree

from .periods import open_directions, wrapped

_PROBES = 200  # points whose neighbours stand for those of all
# By dimension: the size of the unit ball, the points within about 2.7 spacings, and the
# quantile of such balls that lies in the bulk. Those at a surface are too large.
_BALLS = {2: (np.pi, 24, 0.5), 3: (4 * np.pi / 3, 64, 0.25)}
_FILM_LAYERS = 4.5  # from five layers on, some are two or more from both faces
_OFF_LATTICE = 0.382  # keeps the walls of bins away from the rows of a crystal


class NoAreaError(ValueError):
    """The points are collinear or coincident."""


def quick_tree(points: np.ndarray | KDTree) -> KDTree:
    """Return a tree that is quick to build, unless `points` are in one already."""
    if isinstance(points, KDTree):
        return points
    return KDTree(points, balanced_tree=False, compact_nodes=False)


def neighbour_distance(
    points: np.ndarray | KDTree, rank: int = 3
) -> tuple[float, float]:
    """Return the usual distance to a neighbour, and the points per distinct position.

    The third is a nearest one in any lattice, and varies little for random points.
    """
    tree = quick_tree(points)
    distances = _probed(tree, np.arange(1, min(tree.n, 48) + 1))
    copies = (distances <= 1e-6 * distances[:, -1:]).sum(axis=1)
    column = np.minimum(rank * copies, distances.shape[1] - 1)
    found = distances[np.arange(len(distances)), column]
    return float(np.median(found)), float(1 / np.mean(1 / copies))


def rough_spacing(points: np.ndarray | KDTree, dimension: int = 2) -> float:
    """Return the root of the area or volume per distinct position, within a tenth."""
    tree, (ball, count, quantile) = quick_tree(points), _BALLS[dimension]
    copies = neighbour_distance(tree)[1]
    count = min(round(count * copies), tree.n - 1)
    radius = np.quantile(_probed(tree, np.array([count + 1])), quantile)
    return float(radius * (ball * copies / count) ** (1 / dimension))


def _probed(tree: KDTree, ranks: np.ndarray) -> np.ndarray:
    """Return the distances of some points from their neighbours; rank 1 is itself."""
    probes = np.random.default_rng(0).choice(tree.n, min(tree.n, _PROBES), False)
    return tree.query(tree.data[probes], ranks)[0]


def principal_axes(points: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Return the open directions as rows, from the thinnest to the longest."""
    across, centred = open_directions(periods), points - points.mean(axis=0)
    return np.linalg.eigh(across @ (centred.T @ centred) @ across.T)[1].T @ across


def film_normal(positions: np.ndarray, periods: np.ndarray) -> np.ndarray | None:
    """Return the normal of a film, or None for a body and for other dimensions.

    A film is at most half as thick as it is wide, and has at most four layers: sites
    above the square of the distance between neighbours. Counting them, and not the
    thickness, allows for ripples and for layers that are far apart.
    """
    if positions.shape[1] != 3 or len(periods) == 3:
        return None
    relative = wrapped(positions, periods) - positions[0]
    directions = principal_axes(relative, periods)
    normal = directions[0]
    thickness, *widths = np.ptp(relative @ directions.T, axis=0)
    widths += np.linalg.norm(periods, axis=1).tolist()
    if thickness <= 1e-6 * max(widths):
        flat = np.ptp(relative[:, 2]) <= 1e-6 * max(widths)  # a line has many normals
        return np.eye(3)[2] if flat else normal
    if thickness > min(widths) / 2:
        return None
    distance, copies = neighbour_distance(relative)
    bins = _bins(relative @ axes_normal_to(normal).T, 3 * distance)
    layers = np.median(np.bincount(bins)[bins]) / (9 * copies)
    return normal if layers <= _FILM_LAYERS else None


def axes_normal_to(normal: np.ndarray) -> np.ndarray:
    """Return two orthonormal rows in a plane, close to two axes in cyclic order."""
    axis = abs(normal).argmax()
    normal, first = normal * np.sign(normal[axis]), np.eye(3)[(axis + 1) % 3]
    first = first - (first @ normal) * normal
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(normal, first)])


def columns(points: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Gather 2D points around some of them that are about `radius` apart or more.

    Return the column of each point, and the point at the heart of each column.
    """
    hearts = np.unique(_bins(points, radius / np.sqrt(2)), return_index=True)[1]
    hearts = np.sort(hearts[spaced_out(KDTree(points[hearts]), radius)])
    return KDTree(points[hearts]).query(points)[1], hearts


def spaced_out(tree: KDTree, radius: float) -> list[bool]:
    """Go through points in order, and keep each that is clear of all kept before."""
    clashes, kept = tree.query_pairs(radius, output_type="ndarray"), [True] * tree.n
    for earlier, later in clashes[np.argsort(clashes[:, 0])].tolist():
        kept[later] &= not kept[earlier]
    return kept


def _bins(points: np.ndarray, side: float) -> np.ndarray:
    """Number the squares of a grid that hold points, and return that of each point."""
    x, y = ((points - points.min(axis=0)) / side + _OFF_LATTICE).astype(np.int64).T
    return np.unique(x * (y.max() + 1) + y, return_inverse=True)[1]
