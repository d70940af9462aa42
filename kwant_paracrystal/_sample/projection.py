"""Sites with three coordinates, seen from above: planes, films and columns."""

import numpy as np
from scipy.spatial import KDTree

from .._support.periods import open_directions, wrapped

PLANES = ("xy", "yz", "zx", "yx", "zy", "xz")
_FILM_LAYERS = 4.5  # from five layers on, some are two or more from both faces
_OFF_LATTICE = 0.382  # keeps the walls of bins away from the rows of a crystal


def plane_axes(
    plane: str, periods: np.ndarray, is_film: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (2, d) rows that give the coordinates in a plane, and its periods.

    A period that leaves the plane is the line of sight, so it drops out.
    """
    first, second = ("xyz".index(letter) for letter in plane)
    axes = np.eye(periods.shape[1])[[first, second]]
    if periods.shape[1] == 3 and len(periods) and not is_film:
        normal = 3 - first - second
        if len(periods) == 3:
            periods = _two_in_plane(periods, normal, plane)
        slopes = abs(periods[:, normal]) / np.linalg.norm(periods, axis=1)
        if len(periods) == 3 or slopes.max() > np.sqrt(0.5):
            sight = periods[slopes.argmax()]
            axes[:, normal] -= sight[[first, second]] / sight[normal]
            periods = np.delete(periods, slopes.argmax(), axis=0)
    return axes, periods @ axes.T


def _two_in_plane(periods: np.ndarray, normal: int, plane: str) -> np.ndarray:
    """Return periods of the same torus of which two lie in the plane."""
    rows, size = periods.copy(), abs(periods).max()
    while len(rising := np.flatnonzero(abs(rows[:, normal]) > 1e-6 * size)) > 1:
        lowest, *others = rising[np.argsort(abs(rows[rising, normal]))]
        multiples = np.rint(rows[others, normal] / rows[lowest, normal])
        rows[others] -= np.outer(multiples, rows[lowest])
    if abs(rows).max() > 10 * size:
        raise ValueError(
            f"The plane {plane!r} does not close on this torus, as no two of its "
            f"periods {periods.tolist()} lie in it. Rotate the sample so that two do."
        )
    return rows


def neighbour_distance(positions: np.ndarray) -> tuple[float, float]:
    """Return the usual distance to the third neighbour, and the sites per position.

    The third is a nearest one in any lattice, and varies little for random points.
    """
    tree = KDTree(positions, balanced_tree=False, compact_nodes=False)
    count = min(len(positions), 200)
    probes = np.random.default_rng(0).choice(len(positions), count, replace=False)
    ranks = np.arange(1, min(len(positions), 48) + 1)
    distances = tree.query(positions[probes], ranks)[0]
    copies = (distances <= 1e-6 * distances[:, -1:]).sum(axis=1)
    third = distances[np.arange(count), np.minimum(3 * copies, len(ranks) - 1)]
    return float(np.median(third)), float(1 / np.mean(1 / copies))


def film_normal(positions: np.ndarray, periods: np.ndarray) -> np.ndarray | None:
    """Return the normal of a film, or None for a body.

    A film is at most half as thick as it is wide, and has at most four layers: sites
    above the square of the distance between neighbours. Counting them, and not the
    thickness, allows for ripples and for layers that are far apart.
    """
    across = open_directions(periods)
    if not len(across):
        return None
    relative = wrapped(positions, periods) - positions[0]
    relative -= relative.mean(axis=0)
    spread = across @ (relative.T @ relative) @ across.T
    directions = np.linalg.eigh(spread)[1].T @ across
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


def nearest_plane(normal: np.ndarray) -> str:
    """Return the name of the plane whose normal is closest to this one."""
    return ("yz", "zx", "xy")[abs(normal).argmax()]


def axes_normal_to(normal: np.ndarray) -> np.ndarray:
    """Return two orthonormal rows in a plane, close to those of `nearest_plane`."""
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
    pairs = KDTree(points[hearts]).query_pairs(radius, output_type="ndarray")
    kept = [True] * len(hearts)
    for first, second in pairs[np.argsort(pairs[:, 0])].tolist():
        if kept[first]:
            kept[second] = False
    hearts = np.sort(hearts[kept])
    return KDTree(points[hearts]).query(points)[1], hearts


def _bins(points: np.ndarray, side: float) -> np.ndarray:
    """Number the squares of a grid that hold points, and return that of each point."""
    x, y = ((points - points.min(axis=0)) / side + _OFF_LATTICE).astype(np.int64).T
    return np.unique(x * (y.max() + 1) + y, return_inverse=True)[1]
