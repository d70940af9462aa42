"""What a picture shows of a sample, and the place and pixels of each site."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._geometry.family import TabulatedFamily, points_of
from .._sample import Layout, System, layout_of
from .._support import checks
from .._support.periods import minimum_image, wrapped
from .._support.points import NoAreaError, neighbour_distance, rough_spacing
from .._support.types import Where
from ._canvas import plane

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A system, a Sample or a lattice.
Drawable: TypeAlias = System | TabulatedFamily
#: The axis normal to a section, or that and the height on it.
Section: TypeAlias = str | tuple[str, float] | None
_REACH = 0.9  # of a site's cell, in spacings: enough to close a honeycomb


class Scene:
    """The sites that are drawn, and their two coordinates on the page.

    Attributes
    ----------
    layout : Layout
        Of the whole sample.
    shown : (N,) bool array
    points : (N, 2) array
        Where each site lies on the page, shown or not.
    """

    def __init__(
        self, syst: Drawable, section: Section = None, where: Where = None
    ) -> None:
        layout = self.layout = _drawn_layout(syst, where)
        self._positions = _gathered(layout)
        self.shown, self._title = np.ones(len(layout.positions), bool), ""
        self._is_from_above = layout.is_film and section is None
        if layout.dimension < 3:
            if section is not None:
                raise ValueError(
                    f"section needs three coordinates, and syst has "
                    f"{layout.dimension}. Leave it out."
                )
            self._axes = np.eye(2)[:, : layout.dimension]
        elif self._is_from_above:
            self._axes = layout.film_axes
        else:
            normal, height = _parsed(section or "z", self._positions)
            self._axes = np.eye(3)[[(normal + 1) % 3, (normal + 2) % 3]]
            self.shown = _cut(self._positions, normal, height)
            self._title = f"${'xyz'[normal]}$ = {height:.3g}"
        self.points = self._positions @ self._axes.T

    def canvas(self, ax: Axes | None, unit: str) -> Axes:
        """Return axes that name the coordinates, and the height of a section."""
        names = [
            "xyz"[abs(row).argmax()] + ("" if abs(row).max() > 1 - 1e-9 else "'")
            for row in self._axes
        ]
        ax = plane(ax, unit, *(names if self.layout.dimension > 1 else "xy"))
        if self._title:
            ax.set_title(self._title, loc="right", fontsize="medium")
        return ax

    def steps(self, pairs: np.ndarray) -> np.ndarray:
        """Return the steps on the page from each pair's first site to its second."""
        return self.layout.separation(*pairs.T) @ self._axes.T

    def visible(self, pairs: np.ndarray) -> np.ndarray:
        """Return the pairs of shown sites that no seam divides."""
        pairs = pairs[self.shown[pairs].all(axis=1)]
        steps = self._positions[pairs[:, 1]] - self._positions[pairs[:, 0]]
        return pairs[(minimum_image(steps, self.layout.periods) == steps).all(axis=1)]

    def stacks(self) -> tuple[np.ndarray, np.ndarray]:
        """Return where a map shows each site's value, and a factor for that value.

        The sites of a column of a film share one spot. The factors keep columns of
        more or fewer sites from showing as a pattern.
        """
        if not self._is_from_above:
            return self.points, np.ones(len(self.points))
        column, hearts, _ = self.layout.from_above.columns
        counts = np.bincount(column)
        return self.points[hearts[column]], (counts.mean() / counts)[column]

    def area(self) -> float:
        """Return the area that the shown sites cover; 0 if they lie on a line."""
        layout = self.layout
        if not self.shown.all():
            layout = _without_bonds(self.points[self.shown])
        try:
            return float(layout.cells.sum()) if layout.dimension > 1 else 0.0
        except NoAreaError:
            return 0.0


def _drawn_layout(syst: Drawable, where: Where) -> Layout:
    """Return the layout of a system, a Sample or a lattice, which has no bonds."""
    if not isinstance(syst, TabulatedFamily):
        return layout_of(syst)
    sites = None if where is None or isinstance(where, np.ndarray) else syst.sites()
    return _without_bonds(points_of(syst), syst.norbs, sites, syst.periods)


def _without_bonds(points: np.ndarray, norbs: int = 1, *more: Any) -> Layout:
    size = len(points)
    return Layout(points, np.full(size, norbs), sparse.csr_matrix((size, size)), *more)


def _gathered(layout: Layout) -> np.ndarray:
    """Return the positions, moved into one cell only if they are strewn over several.

    Rows that merely wander across the seam look best as they are.
    """
    positions, periods = layout.positions, layout.periods
    if len(periods) and np.ptp(positions @ np.linalg.pinv(periods), axis=0).max() > 1.4:
        return wrapped(positions, periods)
    return positions


def _parsed(section: Section, positions: np.ndarray) -> tuple[int, float]:
    """Return the index of a section's normal and its height, by default the middle."""
    axis, *heights = section if isinstance(section, tuple | list) else (section,)
    if len(heights) > 1 or axis not in ("x", "y", "z"):
        raise ValueError(
            f"section must be 'x', 'y', 'z' or a pair such as ('z', 4.0), "
            f"not {section!r}."
        )
    normal = "xyz".index(axis)
    if not heights:
        offsets = positions - positions.mean(axis=0)
        return normal, positions[(offsets**2).sum(axis=1).argmin(), normal]
    return normal, checks.real("The height of section", heights[0])


def _cut(positions: np.ndarray, normal: int, height: float) -> np.ndarray:
    """Return a mask of the sites that are nearest to their own feet on a plane."""
    distance = neighbour_distance(positions)[0]
    low, high = positions[:, normal].min(), positions[:, normal].max()
    if not low - distance <= height <= high + distance:
        raise ValueError(
            f"section at {'xyz'[normal]} = {height:g} misses the sample, which reaches "
            f"from {low:.4g} to {high:.4g}. Choose a height within it."
        )
    height -= 1e-6 * distance  # of two layers that are equally near, take the lower
    gaps = abs(positions[:, normal] - height)
    near = np.flatnonzero(gaps <= gaps.min() + distance)
    feet = positions[near]
    feet[:, normal] = height
    shown = np.zeros(len(positions), bool)
    shown[near] = KDTree(positions[near]).query(feet)[0] >= gaps[near] - 1e-9 * distance
    return shown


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
