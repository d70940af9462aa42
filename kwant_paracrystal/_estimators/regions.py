"""The regions over which a local quantity is averaged, and the waves across them."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from .._sample import Layout, region_cells
from .._support import checks
from .._support.estimate import student
from .._support.machine import TooLargeError
from .._support.types import Where

_RAMP = 0.3  # of the greatest depth: the default weights rise over this distance
#: The rows of a region: its mean, and the waves of two functions along two axes.
NUM_ROWS = 9
_FEWEST_POSITIONS = 4  # that can show a scatter


def frame(layout: Layout, plane: str, per: str) -> Layout:
    """Return the layout whose cells divide a trace: seen from above, or as it is."""
    if checks.choice("per", per, ("area", "volume")) == "area":
        return layout.projected(plane)
    if layout.dimension != 3 or layout.is_film:
        raise ValueError(
            "syst is a sheet or a film, so it has no volume. Use per='area'."
        )
    return layout


def plane_axes(layout: Layout, plane: str, per: str | None = None) -> np.ndarray:
    """Return the two directions that play x and y.

    A sum through the thickness looks along a period. The density in a body is a vector,
    whose components take the Cartesian axes, whatever the cell.
    """
    if per == "area" or layout.dimension != 3 or layout.is_film:
        return layout.axes(plane)
    planes = ("xy", "yz", "zx", "yx", "zy", "xz")
    return np.eye(3)[["xyz".index(x) for x in checks.choice("plane", plane, planes)]]


class Shapes(NamedTuple):
    """All that the statistics need to know of some regions."""

    sizes: np.ndarray
    """The area or volume of each."""
    freedom: np.ndarray
    """The number of its waves."""
    is_closed: bool
    """Whether the one region is the whole of a sample with no edge."""

    def noise(self, rows: np.ndarray) -> np.ndarray:
        """Return the deviation of the means, given rows (..., regions, `NUM_ROWS`)."""
        count = self.freedom[: rows.shape[-2]]
        squares = (rows[..., 1:] ** 2).sum(axis=-1) / count.clip(1)
        return np.where(count, student(count.clip(1)) * np.sqrt(squares), np.inf)


class Regions:
    """The user's region, or else the bulk with ever wider margins.

    The bulk's weight rises smoothly, as a sharp border would cut through the
    fluctuations of single sites. A sample with no edge is all bulk. If holes were
    guessed to belong to the bulk, one more region keeps away from them.

    Attributes
    ----------
    view : Layout
        The one whose cells divide a trace.
    weights : (regions, N) array
        The first region holds the others.
    core : (N,) array
        The weights of the one that lies deepest.
    thickness : float
        What turns a density per volume into that of one layer.
    """

    def __init__(self, layout: Layout, where: Where, plane: str, per: str) -> None:
        self.layout, self.view = layout, frame(layout, plane, per)
        self.is_default, self.has_edges = where is None, self.view.has_edges
        if where is None:
            self.weights, self.cells = bulk_weights(self.view), self.view.cells
        else:
            sites = layout.select(where)
            self.weights = np.bincount(sites, minlength=len(layout.norbs))[None] * 1.0
            self.cells = region_cells(layout, sites, plane if per == "area" else None)
        self.core, self.spacing = self.weights[-1], self.view.spacing
        self.thickness = self.spacing if per == "volume" else 1.0
        if where is None and (holed := self.view.without_texture) and holed.depth.any():
            rival = self.weights[0] * bulk_weights(holed)[0]
            self.weights = np.vstack([self.weights, rival][: 1 + rival.any()])

    @functools.cached_property
    def rows(self) -> np.ndarray:
        """(N, regions, `NUM_ROWS`): what turns values at the sites into sums.

        Row 0 gives the mean per area. The others are the same weights times smooth
        waves, so they give zero for a uniform quantity. They are scaled so that noise
        of short range moves each row equally and independently. That is a jackknife
        over blocks whose borders are smooth.
        """
        rows = np.zeros((len(self.cells), len(self.weights), NUM_ROWS))
        for own, weights in zip(rows.swapaxes(0, 1), self.weights, strict=True):
            own[:, 0] = weights / (weights @ self.cells)
            variance = own[:, 0] ** 2 @ self.cells
            places = np.unique(self.view.positions[weights > 0][:99], axis=0)
            if len(places) < _FEWEST_POSITIONS:  # compare with the neighbours
                weights = (abs(self.view.site_couplings) @ weights + weights > 0) * 1.0
            sites = np.flatnonzero(weights)
            cells = self.cells[sites]
            mean = weights[sites] / (weights[sites] @ cells)
            waves = _smooth_waves(self.view, sites, mean * cells, self.spacing)
            waves = (waves - (waves @ (mean * cells))[:, None]) * mean
            norms, axes = np.linalg.eigh((waves * cells) @ waves.T / variance)
            distinct = norms > 1e-10
            waves = (axes[:, distinct] / np.sqrt(norms[distinct])).T @ waves
            own[sites, 1 : 1 + len(waves)] = waves.T
        return rows

    @functools.cached_property
    def modes(self) -> Any:
        """The same for values at the orbitals, as (orbitals, regions × `NUM_ROWS`)."""
        flat, norbs = self.rows.reshape(len(self.rows), -1), self.layout.norbs
        return flat if norbs.max() == 1 else np.repeat(flat, norbs, axis=0)

    @functools.cached_property
    def shapes(self) -> Shapes:
        return Shapes(
            self.weights @ self.cells,
            self.rows[..., 1:].any(axis=0).sum(axis=-1),
            not self.has_edges and not np.ptp(self.weights),
        )


class Everywhere(Regions):
    """The bulk for a map or, if the sites have none, all of them.

    A marker needs no area to be defined, so there the bonds set the scale of a cell.
    """

    def __init__(self, layout: Layout, plane: str) -> None:
        try:
            super().__init__(layout, None, plane, "area")
        except TooLargeError:
            raise
        except ValueError:
            squares = (layout.separation(*layout.bonds.T) ** 2).sum(axis=1)
            self.core = np.ones(len(layout.norbs))
            self.layout = self.view = layout
            self.cells = self.core * (squares.mean() if squares.any() else 1.0)
            self.weights = self.core[None]
            self.is_default = False
            self.has_edges = False
            self.spacing, self.thickness = float(np.sqrt(self.cells[0])), 1.0

    @functools.cached_property
    def modes(self) -> Any:
        """What sums values at the orbitals over each site."""
        owners = np.repeat(np.arange(len(self.cells)), self.layout.norbs)
        return sparse.identity(len(self.cells), format="csr")[owners]


def bulk_weights(view: Layout) -> np.ndarray:
    """Return the weights of the default regions, as rows, the widest first."""
    if np.isinf(deepest := view.depth.max()):
        return np.ones((1, len(view.depth)))
    if deepest <= 1e-6 * view.spacing:
        raise ValueError(
            "syst has no bulk: every site lies on a boundary. Use a larger sample, "
            "or choose the sites with `where`."
        )
    first = np.clip(12 * view.spacing / deepest, 0.3, 0.5)
    margins = np.linspace(first, 1 - _RAMP, 3)[:, None]
    rise = (view.depth / deepest - margins - 1e-7) / _RAMP
    return np.sin(np.pi / 2 * np.clip(rise, 0, 1)) ** 2


def _smooth_waves(
    view: Layout, sites: np.ndarray, shares: np.ndarray, spacing: float
) -> np.ndarray:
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
        x /= np.sqrt((x**2 * shares).sum()) + 1e-6 * spacing
        factors.append([x, x**2])
    choices = sorted(
        itertools.product(range(3), repeat=len(factors)), key=np.count_nonzero
    )
    return np.array(
        [
            np.prod(
                [f[k - 1] for f, k in zip(factors, choice, strict=True) if k], axis=0
            )
            for choice in choices[1:NUM_ROWS]
        ]
    )
