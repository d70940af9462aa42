"""The region over which a local quantity is averaged, and the noise of that mean."""

import functools
import itertools

import numpy as np
from scipy import linalg, special

from .._sample import Layout, region_cells
from .._support import checks
from .._support.types import Where

_RAMP = 0.3  # of the greatest depth: the default weights rise over this distance
_NUM_MODES = 8


def frame(layout: Layout, plane: str, per: str) -> Layout:
    """Return the layout whose cells divide a trace: seen from above, or as it is."""
    if checks.choice("per", per, ("area", "volume")) == "area":
        return layout.projected(plane)
    if layout.dimension != 3 or layout.is_film:
        raise ValueError(
            "syst is a sheet or a film, so it has no volume. Use per='area'."
        )
    return layout


class Region:
    """Weights of the sites, and the area or volume that they cover.

    Attributes
    ----------
    sites : array of int
        The sites with a weight.
    weights, cells : arrays
        The weight and the cell of each of those.
    size : float
        The weighted sum of the cells.
    """

    def __init__(self, view: Layout, weights: np.ndarray, cells: np.ndarray) -> None:
        self._view, self.sites = view, np.flatnonzero(weights)
        self.weights, self.cells = weights[self.sites], cells[self.sites]
        self.size = float((self.weights * self.cells).sum())

    @functools.cached_property
    def modes(self) -> np.ndarray:
        """Rows that turn values at `sites` into their mean per area, and its rivals.

        Row 0 gives the mean. The others are the same weights times smooth waves across
        the region, so they give zero for a uniform quantity. They are scaled so that
        noise of short range moves each row equally and independently. That is a
        jackknife over blocks whose borders are smooth: sharp ones would add the
        fluctuations of single sites, which cancel in the mean itself.
        """
        mean, shares = self.weights / self.size, self.weights * self.cells / self.size
        waves = smooth_waves(self._view, self.sites, shares)
        waves -= (waves * shares).sum(axis=1, keepdims=True)
        rows = waves * mean
        variance = (mean**2 * self.cells).sum()
        norms, axes = np.linalg.eigh((rows * self.cells) @ rows.T / variance)
        distinct = norms > 1e-10
        return np.vstack(
            [mean, (axes[:, distinct] / np.sqrt(norms[distinct])).T @ rows]
        )


def noise(sums: np.ndarray) -> np.ndarray:
    """Return the standard deviation of a mean, given ``modes @ values`` (last axis).

    Student's factor makes up for the few modes, so that two errors cover 95 %.
    """
    if not (count := sums.shape[-1] - 1):
        return np.full(sums.shape[:-1], np.inf)
    student = special.stdtrit(count, special.ndtr(2)) / 2
    return student * np.sqrt((sums[..., 1:] ** 2).mean(axis=-1))


def regions(
    layout: Layout, where: Where, plane: str = "xy", per: str = "area"
) -> list[Region]:
    """Return the user's region, or else the bulk with ever wider margins.

    The bulk's weight rises smoothly, as a sharp border would cut through the
    fluctuations of single sites. A sample with no edge is all bulk.
    """
    view = frame(layout, plane, per)
    if where is not None:
        sites = layout.select(where)
        weights = np.bincount(sites, minlength=len(layout.norbs)).astype(float)
        cells = region_cells(layout, sites, plane if per == "area" else None)
        return [Region(view, weights, cells)]
    deepest = view.depth.max()
    if np.isinf(deepest):
        return [Region(view, np.ones(len(layout.norbs)), view.cells)]
    first = _first_margin(view)
    margins = np.linspace(first, 1 - _RAMP, 3)
    return [Region(view, _ramp(view, margin), view.cells) for margin in margins]


def bulk_or_all(layout: Layout, plane: str) -> Region:
    """Return the bulk or, if the sites have none, all of them.

    A marker needs no area to be defined, so there the bonds set the scale of a cell.
    """
    try:
        return regions(layout, None, plane)[0]
    except ValueError as error:
        if isinstance(error, MemoryError):
            raise
    squares = (layout.separation(*layout.bonds.T) ** 2).sum(axis=1)
    cells = np.full(len(layout.norbs), squares.mean() if squares.any() else 1.0)
    return Region(layout, np.ones(len(cells)), cells)


def bulk_weights(view: Layout) -> np.ndarray:
    """Return the weight of each site in the widest of the default regions."""
    if np.isinf(view.depth.max()):
        return np.ones(len(view.depth))
    return _ramp(view, _first_margin(view))


def _first_margin(view: Layout) -> float:
    """Return 12 spacings as a share of the greatest depth, kept within 0.3 and 0.5."""
    if (deepest := view.depth.max()) <= 1e-6 * view.spacing:
        raise ValueError(
            "syst has no bulk: every site lies on a boundary. Use a larger sample, "
            "or choose the sites with `where`."
        )
    return float(np.clip(12 * view.spacing / deepest, 0.3, 0.5))


def _ramp(view: Layout, margin: float) -> np.ndarray:
    rise = (view.depth / view.depth.max() - margin - 1e-7) / _RAMP
    return np.sin(np.pi / 2 * np.clip(rise, 0, 1)) ** 2


def smooth_waves(view: Layout, sites: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the smoothest functions of position that are not constant, as rows."""
    points, periods = view.positions[sites] - view.positions[sites[0]], view.periods
    across = np.eye(view.dimension)
    factors = []
    if len(periods):
        across = linalg.null_space(periods)
        for turns in (points @ np.linalg.pinv(periods)).T:
            factors.append([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
    for x in (points @ across).T:
        x = x - (x * shares).sum()
        x /= np.sqrt((x**2 * shares).sum()) + 1e-6 * view.spacing
        factors.append([x, x**2])
    choices = sorted(
        itertools.product(range(3), repeat=len(factors)), key=np.count_nonzero
    )
    return np.array(
        [
            np.prod(
                [f[k - 1] for f, k in zip(factors, choice, strict=True) if k], axis=0
            )
            for choice in choices[1 : 1 + _NUM_MODES]
        ]
    )
