"""The pair distribution, along a cut and in the plane, with no table of pairs."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._support import checks, machine
from .family import TabulatedFamily, points_of
from .window import one_or_many, window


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
    lat: Any,
    *,
    max_distance: float | None = None,
    bin_width: float | None = None,
    direction: Any = (1, 0),
    width: float | None = None,
) -> PairDistribution:
    """Return the pair distribution along a straight cut. ::

        g(r) = ⟨Σ_{j ≠ i} δ(r − r_j + r_i)⟩_i / density

    is averaged across a strip, and corrected for the pairs that the edges cut off,
    so it is 1 where there is no order. On a square lattice each peak has weight 1.

    Parameters
    ----------
    lat : Paracrystal, PointSet, (N, 2) array, or an iterable of them
        Several lattices are averaged, one at a time. The first sets the defaults.
    max_distance : float, optional
        By default 40 spacings, or half the sample if that is less.
    bin_width : float, optional
        By default 1/20 of the spacing. Bins are centred on its multiples.
    direction : (float, float)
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
    """
    direction = checks.reals("direction", direction)
    if direction.shape != (2,) or not direction.any():
        raise ValueError(f"direction must be a vector like (1, 0), not {direction}.")
    c, s = direction / np.hypot(*direction)
    axes = np.array([[c, s], [-s, c]])

    first, lattices = one_or_many(lat)
    region = window(first)
    length = np.ptp(points_of(first) @ axes[0])
    max_distance = _length(
        "max_distance", max_distance, min(40 * region.spacing, length / 2)
    )
    bin_width = _length("bin_width", bin_width, region.spacing / 20)
    width = _length("width", width, region.spacing)
    half = _num_bins(max_distance, bin_width)
    g = _histogram(lattices, axes, (half, 0), (bin_width, width))
    return PairDistribution(bin_width * np.arange(half + 1), g[half:, 0])


def pair_map(
    lat: Any, *, max_distance: float | None = None, bin_width: float | None = None
) -> PairMap:
    """Return the pair distribution g(x, y) in the plane.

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
    """
    first, lattices = one_or_many(lat)
    region = window(first)
    max_distance = _length(
        "max_distance", max_distance, min(8 * region.spacing, region.breadth / 3)
    )
    bin_width = _length("bin_width", bin_width, region.spacing / 10)
    half = _num_bins(max_distance, bin_width)
    g = _histogram(lattices, np.eye(2), (half, half), (bin_width, bin_width))
    x = bin_width * np.arange(-half, half + 1)
    return PairMap(x, x.copy(), g)


def _length(name: str, value: float | None, default: float) -> float:
    return default if value is None else checks.positive(name, value)


def _num_bins(max_distance: float, bin_width: float) -> int:
    if bin_width > max_distance:
        raise ValueError(
            f"bin_width, {bin_width:g}, must not exceed max_distance, {max_distance:g}."
        )
    return round(max_distance / bin_width)


def _histogram(
    lattices: Iterator[TabulatedFamily],
    axes: np.ndarray,
    half: tuple[int, int],
    bin_size: tuple[float, float],
) -> np.ndarray:
    """Return g in the bins −`half` to `half` along the two rows of `axes`."""
    shape = (2 * half[0] + 1, 2 * half[1] + 1)
    machine.require_memory(
        100 * math.prod(shape),
        f"A histogram of {shape} bins",
        "Use a larger bin_width.",
    )
    shifts = (np.moveaxis(np.indices(shape), 0, -1) - half) * bin_size @ axes
    counts, expected = np.zeros(shape, np.int64), np.zeros(shape)
    for lat in lattices:
        region = window(lat)
        expected += region.overlap(shifts) * (math.prod(bin_size) / region.spacing**4)
        if not expected.all():
            raise ValueError(
                f"max_distance, {half[0] * bin_size[0]:g}, reaches beyond the sample, "
                f"where there are no pairs. Use a smaller one."
            )
        points = (points_of(lat) - points_of(lat)[0]) @ axes.T / bin_size
        _count(points, counts)
    return (counts + counts[::-1, ::-1]) / expected


def _count(points: np.ndarray, counts: np.ndarray) -> None:
    """Add the separations of `points`, given in units of the bins, to `counts`."""
    from .pair_loops import count_pairs

    x, y = points.T
    bands_per_reach = 2 if counts.shape[1] == 1 else 8
    bands = np.floor(y * (2 * bands_per_reach / counts.shape[1]))
    order = np.lexsort((x, bands))
    starts = np.flatnonzero(np.diff(bands[order], prepend=-np.inf, append=np.inf))
    count_pairs(x[order], y[order], starts, bands_per_reach, counts)
