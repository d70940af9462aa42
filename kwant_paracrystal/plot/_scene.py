"""What a picture shows of a sample: a sheet, a film from above, or a section."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._geometry.family import TabulatedFamily, points_of
from .._sample import Layout, System, layout_of
from .._support import checks
from .._support.periods import minimum_image, wrapped
from .._support.points import NoAreaError, neighbour_distance
from .._support.types import Where
from ._canvas import plane

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A system, a Sample or a lattice.
Drawable: TypeAlias = System | TabulatedFamily
#: The axis normal to a section, or that and the height on it.
Section: TypeAlias = str | tuple[str, float] | None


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
        column, hearts = self.layout.from_above.columns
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
