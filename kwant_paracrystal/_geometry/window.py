"""The lattices that an analysis is given, and the region that each one fills."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._support import checks
from .family import TabulatedFamily, points_of
from .paracrystal import Paracrystal, mean_cell
from .pointset import PointSet

_VOID = 2.0  # an empty circle of this radius, in spacings, lies outside the region
_PIXELS = 600  # the most along each side


def rough_spacing(tree: KDTree) -> float:
    """Estimate the root of the area per point from neighbourhoods of a few of them."""
    count = min(24, tree.n - 1)
    radii = tree.query(tree.data[:: max(1, tree.n // 2000)], [count + 1])[0]
    return float(np.median(radii)) * math.sqrt(math.pi / count)


class Parallelogram:
    """The region of a grid: one mean cell for each site."""

    def __init__(self, lat: Paracrystal) -> None:
        self._sides = mean_cell(lat) * np.array(lat.size)[:, None]
        self.area = abs(float(np.linalg.det(self._sides)))
        self.spacing = math.sqrt(self.area / math.prod(lat.size))
        self.breadth = self.area / np.hypot(*self._sides.T).max()

    def overlap(self, shifts: np.ndarray) -> np.ndarray:
        """Return the area that the region shares with its copy at `shifts` (..., 2)."""
        fractions = abs(shifts @ np.linalg.inv(self._sides))
        return self.area * np.maximum(0, 1 - fractions).prod(axis=-1)


class Raster:
    """The region of any points, holes left out, drawn in pixels."""

    def __init__(self, points: np.ndarray) -> None:
        from scipy import fft, ndimage

        if len(points) < 3:
            raise ValueError(f"lat must have at least 3 points, not {len(points)}.")
        # Along its principal axes, a slanted strip needs as few pixels as a level one.
        points = points - points.mean(axis=0)
        self._axes = np.linalg.eigh(points.T @ points)[1]
        points = points @ self._axes
        tree = KDTree(points, balanced_tree=False)
        spacing = rough_spacing(tree)

        # Keep what no empty circle covers, and half a spacing more.
        radius, extent = _VOID * spacing, np.ptp(points, axis=0)
        self._pixel = np.maximum(spacing / 5, extent / _PIXELS)
        border = radius + 2 * self._pixel
        limits = points.min(axis=0) - border, points.max(axis=0) + border, self._pixel
        axes = (np.arange(*limit) for limit in zip(*limits, strict=True))
        pixels = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        near = np.isfinite(tree.query(pixels, distance_upper_bound=radius)[0])
        depth = ndimage.distance_transform_edt(near, sampling=self._pixel)
        inside = depth > radius - spacing / 2 + self._pixel.min() / 2

        shape = [fft.next_fast_len(2 * length) for length in inside.shape]
        shared = np.rint(fft.irfft2(abs(fft.rfft2(inside, shape)) ** 2, shape))
        self._shared = fft.fftshift(shared) * self._pixel.prod()
        self.area = float(inside.sum() * self._pixel.prod())
        self.spacing = math.sqrt(self.area / len(points))
        self.breadth = float(extent.min())

    def overlap(self, shifts: np.ndarray) -> np.ndarray:
        """Return the area that the region shares with its copy at `shifts` (..., 2)."""
        from scipy import ndimage

        pixels = shifts @ self._axes / self._pixel + np.array(self._shared.shape) // 2
        return ndimage.map_coordinates(
            self._shared, np.moveaxis(pixels, -1, 0), order=1
        )


def window(lat: TabulatedFamily) -> Parallelogram | Raster:
    """Return the region of `lat`: its area, spacing, least breadth and overlaps."""
    return (
        Parallelogram(lat) if isinstance(lat, Paracrystal) else Raster(points_of(lat))
    )


def one_or_many(lat: Any) -> tuple[TabulatedFamily, Iterator[TabulatedFamily]]:
    """Return the first of one or many lattices, and an iterator over all of them."""

    def family(one: Any) -> TabulatedFamily:
        if isinstance(one, np.ndarray):
            grid = one.ndim == 3
            return Paracrystal.from_coordinates(one) if grid else PointSet(one)
        if not isinstance(one, TabulatedFamily):
            raise TypeError(
                f"lat must be a Paracrystal, a PointSet, an array of coordinates or "
                f"several of these, but holds a {type(one).__name__}. For a Sample, "
                f"pass its positions."
            )
        return one

    if isinstance(lat, list | tuple) and lat and isinstance(lat[0], list | tuple):
        lat = checks.reals("lat", lat)  # coordinates as nested lists
    many = np.iterable(lat) and not isinstance(lat, np.ndarray)
    families = map(family, lat if many else [lat])
    if (first := next(families, None)) is None:
        raise ValueError("lat must hold at least one lattice, but is empty.")
    return first, itertools.chain([first], families)
