"""Points that lie close together, also across a seam: twins, and bonds by distance."""

import numpy as np
from scipy.spatial import KDTree

from .._support import checks, machine
from .._support.periods import images, wrapped
from .wrapping import wrapping

_TOLERANCE = 1e-9  # lengths that differ by less than this fraction are equal


def _rounding(points: np.ndarray) -> float:
    """Return how far rounding of the coordinates can change a distance."""
    return 4 * float(np.spacing(np.abs(points).max()))


def _tree(
    points: np.ndarray, periods: np.ndarray, margin: float
) -> tuple[KDTree, np.ndarray]:
    """Return a tree of the points and then their near images, and the owner of each."""
    copies, owners = images(wrapped(points, periods), periods, margin)
    return KDTree(copies, balanced_tree=False), owners


def require_spread(coordinates: np.ndarray, periods: np.ndarray) -> None:
    """Refuse coordinates (..., d) that coincide or lie on one line."""
    points = coordinates.reshape(-1, coordinates.shape[-1])
    centred = points - points[0]
    centred -= centred.mean(axis=0)
    spread = np.linalg.svd(centred, compute_uv=False) / len(points) ** 0.5
    reach = _TOLERANCE * spread[0] / len(points) ** 0.5 + _rounding(points)
    tree, owners = _tree(points, periods, 2 * reach)
    distances, closest = tree.query(
        tree.data[: len(points)], 2, distance_upper_bound=2 * reach + 1e-150
    )
    if (twins := np.flatnonzero(distances[:, 1] <= reach)).size:
        pair = np.sort(owners[closest[twins[0]]])
        tags = np.unravel_index(pair, coordinates.shape[:-1])
        first, second = np.transpose(tags).tolist()
        raise ValueError(
            f"coordinates{first} and coordinates{second} coincide"
            f"{' up to a period' if len(periods) else ''}, at "
            f"{points[twins[0]].tolist()} ({twins.size} points have a twin). Remove "
            f"the repeats, or give the site several orbitals with norbs."
        )
    thin = _TOLERANCE * spread[0] + _rounding(points)
    if len(points) > 2 and len(periods) < 2 and spread[1] <= thin:
        raise ValueError(
            "coordinates are collinear: points on one line enclose no area. "
            "Check that the two columns are x and y."
        )


def close_pairs(
    points: np.ndarray, periods: np.ndarray, cutoff: float | None, nearest: int | None
) -> np.ndarray:
    """Return the sorted pairs (a, b), a > b, that `PointSet.neighbors` describes."""
    if cutoff is None and nearest is None:
        raise TypeError("neighbors needs a rule: give cutoff= (a length) or nearest=.")
    reach = np.inf
    if cutoff is not None:
        reach = checks.positive("cutoff", cutoff) * (1 + _TOLERANCE) + _rounding(points)
    count = len(points)
    if nearest is None:
        a, b = _pairs_within(points, periods, reach)
    else:
        a, b = _nearest_pairs(
            points, periods, checks.integer("nearest", nearest), reach
        )
    keys = np.sort(np.maximum(a, b).astype(np.int64) * count + np.minimum(a, b))
    keys = keys[np.diff(keys, prepend=-1) > 0]
    if not keys.size and count > 1:
        tree = _tree(points, periods, wrapping(periods).radius)[0]
        checks.warn(
            f"cutoff {cutoff:g} gives no bonds: the closest points are "
            f"{tree.query(tree.data, 2)[0][:, 1].min():.3g} apart. Use a larger cutoff."
        )
    return np.stack(np.divmod(keys, count), axis=1)


def _pairs_within(points: np.ndarray, periods: np.ndarray, reach: float) -> np.ndarray:
    if reach >= wrapping(periods).radius:
        raise wrapping(periods).too_long(f"cutoff {reach:.6g}")
    tree, owners = _tree(points, periods, reach)
    some = tree.data[:: max(1, tree.n // 200)]
    degree = tree.query_ball_point(some, reach, return_length=True).mean()
    machine.require_memory(
        32 * degree * tree.n,
        f"Finding {degree:.0f} neighbours for each of {tree.n:,} points",
        "Use a smaller cutoff: it is in the units of the coordinates.",
    )
    pairs = tree.query_pairs(reach, output_type="ndarray").T
    return owners[pairs] if len(periods) else pairs


def _nearest_pairs(
    points: np.ndarray, periods: np.ndarray, nearest: int, reach: float
) -> np.ndarray:
    size, radius = len(points), wrapping(periods).radius
    if nearest >= size:
        raise ValueError(
            f"nearest must be below the number of points, {size}, not {nearest}."
        )
    machine.require_memory(
        80 * (nearest + 2) * size,
        f"Finding {nearest} neighbours for each of {size:,} points",
        "Ask for fewer.",
    )
    tree, owners = _tree(points, periods, 0)
    if len(periods):  # images can only bring the last neighbour closer
        furthest = tree.query(tree.data[:size], [nearest + 1])[0].max()
        tree, owners = _tree(points, periods, 1.01 * min(furthest, reach, radius))
    found, rows, count = [], np.arange(size), nearest + 2
    while rows.size:  # look further from the points whose last neighbour is a tie
        distances, others = tree.query(tree.data[rows], count)
        limit = distances[:, [nearest]] * (1 + _TOLERANCE) + _rounding(tree.data)
        if np.minimum(limit, reach).max() >= radius:
            raise wrapping(periods).too_long(f"The longest bond of nearest={nearest}")
        kept = distances <= np.minimum(limit, reach)
        row, column = np.nonzero(kept & (others != rows[:, None]))
        found.append([rows[row], owners[others[row, column]]])
        rows, count = rows[kept[:, -1]], 2 * count
    return np.concatenate(found, axis=1)
