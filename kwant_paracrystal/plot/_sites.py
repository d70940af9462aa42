"""The places of the sites on the page, and the pixels that belong to each."""

import math
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._support.points import rough_spacing
from ._scene import Scene

_REACH = 0.9  # of a site's cell, in spacings: enough to close a honeycomb


class Places:
    """The distinct positions of sites, their spacing, and a box around them."""

    def __init__(self, positions: np.ndarray) -> None:
        rounding = 1e-9 * np.ptp(positions, axis=0).max() or 1
        keys = np.rint((positions - positions[0]) / rounding) @ [1, 1j]
        _, first, self.of_site = np.unique(keys, return_index=True, return_inverse=True)
        points = positions[first]
        self.tree = KDTree(points, balanced_tree=False)
        self.corner, self.sides = points.min(axis=0), np.ptp(points, axis=0)
        if self.sides.all():
            self.spacing = rough_spacing(self.tree)
        else:  # a chain, or one site
            self.spacing = self.sides.max() / max(len(points) - 1, 1) or 1.0
        self.widen(self.spacing + 0.02 * self.sides.min())  # edges clear of the frame

    def widen(self, margin: float) -> None:
        """Add a margin around the box."""
        self.corner, self.sides = self.corner - margin, self.sides + 2 * margin

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The box as (left, right, bottom, top)."""
        (left, bottom), (right, top) = self.corner, self.corner + self.sides
        return left, right, bottom, top

    def grid(self, pixel: float) -> list[np.ndarray]:
        """Return the x and the y of the centres of pixels that tile the box."""
        counts = np.ceil(self.sides / pixel).astype(int)
        return [
            start + side * (np.arange(count) + 0.5) / count
            for start, side, count in zip(self.corner, self.sides, counts, strict=True)
        ]


class Mosaic(Places):
    """An image in which each site colours the pixels that are nearest to it."""

    def __init__(self, scene: Scene) -> None:
        points, self._factors = scene.stacks()
        super().__init__(points[scene.shown])
        self._place = np.full(len(points), self.tree.n)  # one more, for the outside
        self._place[scene.shown] = self.of_site
        count = np.clip(8 * self.tree.n, 250_000, 4_000_000)
        x, y = self.grid(math.sqrt(self.sides.prod() / count))
        pixels = np.stack(np.meshgrid(x, y), axis=-1)
        reach = _REACH * self.spacing
        self._owner = self.tree.query(pixels, distance_upper_bound=reach)[1]

    def totals(self, values: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """Add up the values of `sites` at each position; NaN where there are none."""
        sites, first = np.unique(sites, return_index=True)
        places, size = self._place[sites], self.tree.n + 1
        totals = np.bincount(places, values[first] * self._factors[sites], size)
        totals[-1] = np.nan
        return np.where(np.bincount(places, minlength=size), totals, np.nan)

    def image(self, totals: np.ndarray) -> np.ndarray:
        """Return the pixels, in rows from the bottom."""
        return totals[self._owner]

    def show(self, ax: Any, totals: np.ndarray, **style: Any) -> Any:
        """Draw the pixels, and return Matplotlib's image."""
        return ax.imshow(
            self.image(totals), origin="lower", extent=self.extent, **style
        )
