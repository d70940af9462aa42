"""The pair distribution, along a cut and in the plane, with no table of pairs."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks, machine
from .._support.periods import images
from .window import Lattices, Window, one_or_many


class PairDistribution(NamedTuple):
    """``g[n]`` at the distance ``r[n]`` along a cut."""

    r: np.ndarray
    g: np.ndarray


class PairMap(NamedTuple):
    """``g[m, n]`` at the separation ``(x[m], y[n])``."""

    x: np.ndarray
    y: np.ndarray
    g: np.ndarray


def pair_distribution(
    lat: Lattices,
    *,
    max_distance: float | None = None,
    bin_width: float | None = None,
    direction: ArrayLike = (1, 0),
    width: float | None = None,
) -> PairDistribution:
    r"""Return the pair distribution along a straight cut.

    .. math:: g(r) = \frac{1}{\rho} \Bigl\langle \sum_{j \ne i}
              \delta(r - r_j + r_i) \Bigr\rangle_i

    is averaged across a strip, or in 3D across a square tube. It is corrected for the
    pairs that the edges cut off, and counts those across a seam, so it is 1 where
    there is no order. On a square lattice each peak has weight 1. A film of a few
    layers is seen from above.

    Parameters
    ----------
    lat : Paracrystal, PointSet, array of coordinates, or an iterable of them
        Several lattices are averaged, one at a time. The first sets the defaults.
    max_distance : float, optional
        By default 40 spacings, or half the sample if that is less.
    bin_width : float, optional
        By default 1/20 of the spacing. Bins are centred on its multiples.
    direction : two or three floats
        Where the cut points.
    width : float, optional
        The width of the strip; by default one spacing.

    Returns
    -------
    PairDistribution
        The named tuple ``(r, g)``.

    See Also
    --------
    pair_map : The same in the plane.

    Examples
    --------
    >>> r, g = kp.pair_distribution(kp.Paracrystal(30, 0.1, periodic=True, rng=1))
    >>> float(r[g.argmax()].round(2))
    1.0
    """
    direction = checks.reals("direction", direction)
    if direction.shape not in ((2,), (3,)) or not direction.any():
        raise ValueError(f"direction must be a vector like (1, 0), not {direction}.")
    first, windows = _windows(lat)
    axes, spacing = _axes_of_cut(direction, first.frame), first.spacing
    length = np.ptp(first.points @ axes[0])
    max_distance = _length("max_distance", max_distance, min(40 * spacing, length / 2))
    bin_width = _length("bin_width", bin_width, spacing / 20)
    width = _length("width", width, spacing)
    half = _num_bins(max_distance, bin_width)
    g = _histogram(windows, axes, (half, 0), (bin_width, width, width))
    return PairDistribution(bin_width * np.arange(half + 1), g[half:, 0])


def pair_map(
    lat: Lattices, *, max_distance: float | None = None, bin_width: float | None = None
) -> PairMap:
    """Return the pair distribution g(x, y) in the plane.

    Of a 3D body, it is the slice at z = 0 that is one spacing thick.

    Parameters
    ----------
    lat
        One lattice or many, as in `pair_distribution`, which defines g.
    max_distance : float, optional
        The largest of x and y: by default 8 spacings, or a third of the sample if
        that is less. The time grows as its square.
    bin_width : float, optional
        By default 1/10 of the spacing. Bins are centred on its multiples.

    Returns
    -------
    PairMap
        The named tuple ``(x, y, g)``, with ``g[m, n]`` at ``(x[m], y[n])``.

    Examples
    --------
    >>> x, y, g = kp.pair_map(kp.Paracrystal(30, 0.2, rng=1), max_distance=3)
    >>> g.shape, float(g.mean().round(1))
    ((61, 61), 1.0)
    """
    first, windows = _windows(lat)
    spacing, breadth = first.spacing, first.region.breadth
    max_distance = _length("max_distance", max_distance, min(8 * spacing, breadth / 3))
    bin_width = _length("bin_width", bin_width, spacing / 10)
    half = _num_bins(max_distance, bin_width)
    axes = np.eye(len(first.frame))
    g = _histogram(windows, axes, (half, half), (bin_width, bin_width, spacing))
    x = bin_width * np.arange(-half, half + 1)
    return PairMap(x, x.copy(), g)


def _windows(lat: Lattices) -> tuple[Window, Iterator[Window]]:
    """Return the window of the first lattice, and an iterator over those of all."""
    windows = map(Window, one_or_many(lat)[1])
    first = next(windows)
    return first, itertools.chain([first], windows)


def _axes_of_cut(direction: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """Return orthonormal rows in the `frame`, of which the first is `direction`."""
    along = frame @ np.append(direction, 0)[: frame.shape[1]]
    if np.linalg.norm(along) < 0.5 * np.linalg.norm(direction):
        raise ValueError(f"direction {direction} leads out of the plane of lat.")
    along /= np.linalg.norm(along)
    if len(along) == 2:
        return np.array([along, [-along[1], along[0]]])
    beside = np.cross(np.eye(3)[abs(along).argmin()], along)
    beside /= np.linalg.norm(beside)
    return np.array([along, beside, np.cross(along, beside)])


def _length(name: str, value: float | None, default: float) -> float:
    return default if value is None else checks.positive(name, value)


def _num_bins(max_distance: float, bin_width: float) -> int:
    if bin_width > max_distance:
        raise ValueError(
            f"bin_width, {bin_width:g}, must not exceed max_distance, {max_distance:g}."
        )
    return round(max_distance / bin_width)


def _histogram(
    windows: Iterator[Window],
    axes: np.ndarray,
    half: tuple[int, int],
    bin_size: tuple[float, float, float],
) -> np.ndarray:
    """Return g in the bins −`half` to `half` along the first two `axes`."""
    shape = (2 * half[0] + 1, 2 * half[1] + 1)
    machine.require_memory(
        100 * math.prod(shape),
        f"A histogram of {shape} bins",
        "Use a larger bin_width.",
    )
    d, reach = len(axes), np.array([*shape, 1]) / 2
    shifts = (np.moveaxis(np.indices(shape), 0, -1) - half) * bin_size[:2] @ axes[:2]
    counts, expected = np.zeros(shape, np.int64), np.zeros(shape)
    for window in windows:
        if len(window.frame) != d:
            raise ValueError("lat mixes flat lattices with 3D ones. Average each kind.")
        pairs_per_size = math.prod(bin_size[:d]) / window.spacing ** (2 * d)
        expected += window.region.overlap(shifts) * pairs_per_size
        if not expected.all():
            raise ValueError(
                f"max_distance, {half[0] * bin_size[0]:g}, reaches beyond the sample, "
                f"where there are no pairs. Use a smaller one."
            )
        margin = float(np.linalg.norm((reach * bin_size)[:d]))
        points = images(window.points, window.periods, margin)[0] - window.points[0]
        points = np.pad(points @ axes.T, ((0, 0), (0, 3 - d))) / bin_size
        for slab, is_own in _slabs(points, len(window.points), reach):
            _count(slab, is_own, counts)
    return (counts + counts[::-1, ::-1]) / (2 * expected)


def _slabs(
    points: np.ndarray, count: int, reach: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield slabs in z of the first `count` points, with all points within `reach`.

    The second array marks the slab's own. So each pair is met once from each end.
    """
    is_own = np.arange(len(points)) < count
    if count < len(points):
        low, high = points[:count].min(axis=0), points[:count].max(axis=0)
        near = ((points >= low - reach) & (points <= high + reach)).all(axis=1)
        points, is_own = points[near], is_own[near]
    if not points[:, 2].any():
        yield points, is_own
        return
    order = np.argsort(points[:, 2])
    points, is_own = points[order], is_own[order]
    z = points[:, 2].copy()
    for level in np.unique(np.floor(z[is_own])):
        part = slice(*z.searchsorted((level - 0.5, level + 1.5)))
        yield points[part], is_own[part] & (np.floor(z[part]) == level)


def _count(points: np.ndarray, weights: np.ndarray, counts: np.ndarray) -> None:
    """Add the separations of `points`, given in units of the bins, to `counts`."""
    from .pair_loops import count_pairs

    bands_per_reach = 2 if counts.shape[1] == 1 else 8
    bands = np.floor(points[:, 1] * (2 * bands_per_reach / counts.shape[1]))
    order = np.lexsort((points[:, 0], bands))
    starts = np.flatnonzero(np.diff(bands[order], prepend=-np.inf, append=np.inf))
    x, y, z = (values[order] for values in points.T)
    is_plain = weights.all() and not z.any()
    extras = (None, None) if is_plain else (z, weights[order].view(np.uint8))
    count_pairs(x, y, *extras, starts, bands_per_reach, counts)
