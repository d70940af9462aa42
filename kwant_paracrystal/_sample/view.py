"""A layout seen from above a plane, where the sites of a column share a cell."""

from functools import cached_property
from typing import Any

import numpy as np

from .._support.periods import wrapped
from .._support.points import columns, neighbour_distance
from .layout import Layout
from .outline import Outline, find_outline
from .voronoi import Extent, torus_extent


class View(Layout):
    """The 2D layout with the coordinates of `source` along two `axes`.

    The areas that a user gave hold only if the plane is the source's `own`.
    """

    def __init__(
        self, source: Layout, axes: np.ndarray, periods: np.ndarray, own: bool
    ) -> None:
        super().__init__(
            source.positions @ axes.T,
            source.norbs,
            source.couplings,
            source.sites,
            periods,
            source.hole_size,
            source.given_areas if own else None,
        )
        # No reference to the source itself, which would keep both from being freed.
        self._source_positions = source.positions
        self._source_periods, self._axes = source.periods, axes
        self._selector = source._selector
        self.site_couplings, self.bonds = source.site_couplings, source.bonds

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self.norbs, self.couplings, self.sites, self._source_periods
        source = Layout(
            self._source_positions, *parts, self.hole_size, self.given_areas
        )
        return View, (source, self._axes, self.periods, True)

    @property
    def columns(self) -> tuple[np.ndarray, np.ndarray]:
        return self._columns[:2]

    @cached_property
    def _columns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The column of each site, and a site and the centre of each column."""
        source, sites = self._source_positions, np.arange(len(self.positions))
        if source.shape[1] == 2 or _is_flat(source):
            return sites, sites, self.positions
        points = wrapped(self.positions, self.periods)
        distance = neighbour_distance(wrapped(source, self._source_periods))[0]
        column, hearts = columns(points, distance / 2)
        sums = np.column_stack([np.bincount(column, x) for x in points.T])
        return column, hearts, sums / np.bincount(column)[:, None]

    def _find_outline(self) -> Outline:
        column, hearts, centres = self._columns
        low, high = np.sort(column[self.bonds], axis=1).T
        pairs = np.unique((low * len(hearts) + high)[low != high])
        bonds = np.column_stack(np.divmod(pairs, len(hearts)))
        found = find_outline(centres, bonds, self.periods, self.hole_size)
        return Outline(
            areas=(found.areas / np.bincount(column))[column],
            spacing=found.spacing,
            depth=found.depth[column],
            boundaries=[hearts[loop] for loop in found.boundaries],
            nearest_boundary=found.nearest_boundary[column],
            has_texture=found.has_texture,
        )

    def _find_torus(self) -> Extent:
        column, _, centres = self._columns
        cells, spacing, depth = torus_extent(centres, self.periods)
        return Extent((cells / np.bincount(column))[column], spacing, depth[column])


def _is_flat(positions: np.ndarray) -> bool:
    variances = np.linalg.eigvalsh(np.cov((positions - positions[0]).T, bias=True))
    return bool(variances[0] <= 1e-12 * variances[-1])
