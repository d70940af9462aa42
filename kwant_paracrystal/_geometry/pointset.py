"""A site family for any points in the plane, and bonds by distance."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._support import checks, machine
from .family import Bonds, TabulatedFamily

_TOLERANCE = 1e-9  # lengths that differ by less than this fraction are equal


class PointSet(TabulatedFamily):
    """A Kwant site family for any points in the plane; ``pts(i)`` is point i.

    Parameters
    ----------
    coordinates : (N, 2) array
        Finite, distinct and not all on one line. They are copied.
    norbs : int
        Orbitals per site.
    name : str
        Tells apart families with the same points.

    Attributes
    ----------
    coordinates : (N, 2) read-only array
    """

    def __init__(self, coordinates: Any, *, norbs: int = 1, name: str = "") -> None:
        points = checks.reals("coordinates", coordinates)
        if points.ndim != 2 or points.shape[1] != 2 or not points.size:
            raise ValueError(
                f"coordinates must have shape (N, 2), one row (x, y) for each point, "
                f"not {points.shape}."
            )
        require_spread(points)
        super().__init__(points, norbs, name)

    def neighbors(
        self, *, cutoff: float | None = None, nearest: int | None = None
    ) -> Bonds:
        """Return bonds, as a key for a builder or for `hofstadter`'s ``bonds``.

        Parameters
        ----------
        cutoff : float
            Join all points that are at most this far apart.
        nearest : int
            Join two points if either is among the `nearest` closest to the other.
            Points that tie for the last place all count. With `cutoff` too, only
            the bonds within it are kept.
        """
        return Bonds(self, close_pairs(self.coordinates, cutoff, nearest))


def _rounding(points: np.ndarray) -> float:
    """Return how far rounding of the coordinates can change a distance."""
    return 4 * float(np.spacing(np.abs(points).max()))


def require_spread(coordinates: np.ndarray) -> None:
    """Refuse coordinates (..., 2) that coincide or lie on one line."""
    points = coordinates.reshape(-1, 2)
    centred = points - points[0]
    centred -= centred.mean(axis=0)
    length, width = (
        np.linalg.svd(centred, compute_uv=False)[[0, -1]] / len(points) ** 0.5
    )
    tree = KDTree(points, balanced_tree=False)
    reach = _TOLERANCE * length / len(points) ** 0.5 + _rounding(points)
    distances, closest = tree.query(points, 2, distance_upper_bound=2 * reach + 1e-150)
    if (twins := np.flatnonzero(distances[:, 1] <= reach)).size:
        tags = np.unravel_index(np.sort(closest[twins[0]]), coordinates.shape[:-1])
        first, second = np.transpose(tags).tolist()
        raise ValueError(
            f"coordinates{first} and coordinates{second} coincide, at "
            f"{points[twins[0]].tolist()} ({twins.size} points have a twin). Remove "
            f"the repeats, or give the site several orbitals with norbs."
        )
    if len(points) > 2 and width <= _TOLERANCE * length + _rounding(points):
        raise ValueError(
            "coordinates are collinear: points on one line enclose no area. "
            "Check that the two columns are x and y."
        )


def close_pairs(
    points: np.ndarray, cutoff: float | None, nearest: int | None
) -> np.ndarray:
    """Return the sorted pairs (a, b), a > b, that `PointSet.neighbors` describes."""
    if cutoff is None and nearest is None:
        raise TypeError("neighbors needs a rule: give cutoff= (a length) or nearest=.")
    reach = np.inf
    if cutoff is not None:
        reach = checks.positive("cutoff", cutoff) * (1 + _TOLERANCE) + _rounding(points)
    tree = KDTree(points, balanced_tree=False)
    if nearest is None:
        a, b = _pairs_within(tree, reach)
    else:
        a, b = _nearest_pairs(tree, checks.integer("nearest", nearest), reach)
    keys = np.sort(np.maximum(a, b).astype(np.int64) * tree.n + np.minimum(a, b))
    keys = keys[np.diff(keys, prepend=-1) > 0]
    if not keys.size and tree.n > 1:
        checks.warn(
            f"cutoff {cutoff:g} gives no bonds: the closest points are "
            f"{tree.query(points, 2)[0][:, 1].min():.3g} apart. Use a larger cutoff."
        )
    return np.stack(np.divmod(keys, tree.n), axis=1)


def _pairs_within(tree: KDTree, reach: float) -> np.ndarray:
    some = tree.data[:: max(1, tree.n // 200)]
    degree = tree.query_ball_point(some, reach, return_length=True).mean()
    machine.require_memory(
        32 * degree * tree.n,
        f"Finding {degree:.0f} neighbours for each of {tree.n:,} points",
        "Use a smaller cutoff: it is in the units of the coordinates.",
    )
    return tree.query_pairs(reach, output_type="ndarray").T


def _nearest_pairs(tree: KDTree, nearest: int, reach: float) -> np.ndarray:
    if nearest >= tree.n:
        raise ValueError(
            f"nearest must be below the number of points, {tree.n}, not {nearest}."
        )
    machine.require_memory(
        80 * (nearest + 2) * tree.n,
        f"Finding {nearest} neighbours for each of {tree.n:,} points",
        "Ask for fewer.",
    )
    found, rows, count = [], np.arange(tree.n), nearest + 2
    while rows.size:  # look further from the points whose last neighbour is a tie
        distances, others = tree.query(tree.data[rows], count)
        limit = distances[:, [nearest]] * (1 + _TOLERANCE) + _rounding(tree.data)
        kept = distances <= np.minimum(limit, reach)
        row, column = np.nonzero(kept & (others != rows[:, None]))
        found.append([rows[row], others[row, column]])
        rows, count = rows[kept[:, -1]], 2 * count
    return np.concatenate(found, axis=1)
