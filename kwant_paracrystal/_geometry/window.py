"""The lattices that an analysis is given, and the region that each one fills."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import fft
from scipy.spatial import KDTree

from .._support import checks
from .._support.periods import cell_size, images, open_directions, wrapped
from .._support.points import film_normal, principal_axes, rough_spacing
from .family import TabulatedFamily, points_of
from .paracrystal import Paracrystal, mean_cell
from .pointset import PointSet

#: One lattice or array of coordinates, or several.
Lattices: TypeAlias = (
    TabulatedFamily | ArrayLike | Iterable[TabulatedFamily | np.ndarray]
)

_VOID = 2.0  # an empty circle of this radius, in spacings, lies outside the region
_FINENESS = {2: 5, 3: 2.5}  # pixels per spacing, by dimension
_PIXELS = {2: 600, 3: 80}  # the most along each side


class Parallelogram:
    """The region that the rows of `sides` span, some of which are `periodic`."""

    def __init__(self, sides: np.ndarray, periodic: np.ndarray) -> None:
        self._dual, self._periodic = np.linalg.inv(sides), periodic
        self.size = abs(float(np.linalg.det(sides)))
        self.breadth = 1 / np.linalg.norm(self._dual, axis=0).max()

    def overlap(self, shifts: np.ndarray) -> np.ndarray:
        """Return what the region shares with its copy at `shifts` (..., d)."""
        fractions = abs(shifts @ self._dual)
        shares = np.where(self._periodic, fractions < 1, np.maximum(0, 1 - fractions))
        return self.size * shares.prod(axis=-1)


class Raster:
    """The region of any points, holes left out, drawn in pixels.

    It may have one period, which becomes its first axis.
    """

    def __init__(self, points: np.ndarray, periods: np.ndarray) -> None:
        # Along its principal axes, a slanted strip needs as few pixels as a level one.
        (p, d), length = periods.shape, cell_size(periods)
        self._axes = np.vstack([periods / length, principal_axes(points, periods)]).T
        points = (points - points.mean(axis=0)) @ self._axes
        spacing = rough_spacing(points, d)

        # Keep what no empty circle covers, and half a spacing more.
        radius, extent = _VOID * spacing, np.ptp(points, axis=0)
        self._pixel = np.maximum(spacing / _FINENESS[d], extent / _PIXELS[d])
        count = math.ceil(length / self._pixel[0])
        self._pixel[:p], extent[:p] = length / count, length
        border = radius + 2 * self._pixel
        start = points.min(axis=0) - border
        limits = start, start + extent + 2 * border, self._pixel
        axes = (np.arange(*limit) for limit in zip(*limits, strict=True))
        pixels = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        points = images(points, periods @ self._axes, border[0] + radius)[0]
        tree = KDTree(points, balanced_tree=False)
        near = np.isfinite(tree.query(pixels, distance_upper_bound=radius)[0])
        depth = scipy.ndimage.distance_transform_edt(near, sampling=self._pixel)
        # The nearest pixel outside lies half a pixel beyond a line. Of the many that
        # face a surface, one lies almost on it.
        inside = depth > radius - spacing / 2 + (d == 2) * self._pixel.min() / 2
        if p:
            inside = inside[math.ceil(border[0] / self._pixel[0]) :][:count]
        self.size = float(inside.sum() * self._pixel.prod())

        shape = [fft.next_fast_len(2 * side) for side in inside.shape]
        shape[:p] = [count] * p
        shared = np.rint(fft.irfftn(abs(fft.rfftn(inside, shape)) ** 2, shape))
        shared = np.concatenate([shared] * (1 + p))
        self._shared = fft.fftshift(shared) * self._pixel.prod()
        self.breadth = float(extent.min())

    def overlap(self, shifts: np.ndarray) -> np.ndarray:
        """Return what the region shares with its copy at `shifts` (..., d)."""
        pixels = shifts @ self._axes / self._pixel + np.array(self._shared.shape) // 2
        return scipy.ndimage.map_coordinates(
            self._shared, np.moveaxis(pixels, -1, 0), order=1
        )


class Window:
    """A lattice's points, and the region that they fill. A film is seen from above.

    Attributes
    ----------
    frame : (d, 2 or 3) array
        The directions of the d coordinates that `points` and `periods` have.
    region : Parallelogram or Raster
        It has an area or volume, `size`, a least `breadth`, and `overlap`.
    spacing : float
        The d-th root of the region's size per point.
    """

    region: Parallelogram | Raster

    def __init__(self, lat: TabulatedFamily) -> None:
        points = wrapped(points_of(lat), lat.periods)
        if isinstance(lat, Paracrystal):
            sides = mean_cell(lat) * np.array(lat.size)[:, None]
            thin = _thin_axis(lat)
            sides, periodic = np.delete(sides, thin, 0), np.delete(lat.periodic, thin)
            self.frame = _frame(open_directions(sides))
            self.region = Parallelogram(sides @ self.frame.T, periodic)
        elif len(points) < 3:
            raise ValueError(f"lat must have at least 3 points, not {len(points)}.")
        else:
            normal = film_normal(points, lat.periods)
            self.frame = _frame(points[:0] if normal is None else normal[None])
            self.region = _region(points @ self.frame.T, lat.periods @ self.frame.T)
        self.points, self.periods = points @ self.frame.T, lat.periods @ self.frame.T
        self.spacing = (self.region.size / len(points)) ** (1 / len(self.frame))


def _region(points: np.ndarray, periods: np.ndarray) -> Parallelogram | Raster:
    across = open_directions(periods)
    if len(across) > 1:
        return Raster(points, periods)
    # That of an even layer with the same variance: right for rows and for a gas.
    thickness = math.sqrt(12) * (points @ across.T).std(axis=0)[:, None]
    if not thickness.all():
        raise ValueError("The points of lat lie on one ring, and fill no area.")
    sides = np.vstack([periods, thickness * across])
    return Parallelogram(sides, np.arange(len(sides)) < len(periods))


def _thin_axis(lat: Paracrystal) -> list[int]:
    """Return the axis across a film, in a list that is empty for any other grid.

    The mean grid decides, so that all the lattices of an ensemble are of one kind.
    """
    if len(cell := mean_cell(lat)) == 2:
        return []
    normal = film_normal(np.indices(lat.size).reshape(3, -1).T @ cell, lat.periods)
    rows = cell / np.linalg.norm(cell, axis=1, keepdims=True)
    return [] if normal is None else [int(abs(rows @ normal).argmax())]


def _frame(normals: np.ndarray) -> np.ndarray:
    """Return x and y, tilted into the plane of a film; with no normal, all the axes."""
    axes = np.eye(normals.shape[1])
    if not len(normals):
        return axes
    kept = np.delete(axes - normals.T @ normals, abs(normals[0]).argmax(), axis=0)
    q, r = np.linalg.qr(kept.T)
    return (q * np.sign(r.diagonal())).T


def one_or_many(lat: Any) -> tuple[TabulatedFamily, Iterator[TabulatedFamily]]:
    """Return the first of one or many lattices, and an iterator over all of them."""

    def family(one: Any) -> TabulatedFamily:
        if isinstance(one, np.ndarray):
            grid = one.ndim > 2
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
