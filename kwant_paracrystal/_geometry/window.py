"""The lattices that an analysis is given, and the region that each one fills."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from .._support import checks
from .._support.periods import cell_size, images, open_directions, wrapped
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
_FILM_LAYERS = 4  # the most that a film has, as for a Sample


def rough_spacing(tree: KDTree, dimension: int = 2) -> float:
    """Estimate the root of the area or volume per point, from a few neighbourhoods."""
    count = min(24, tree.n - 1)
    radii = tree.query(tree.data[:: max(1, tree.n // 2000)], [count + 1])[0]
    ball = math.pi if dimension == 2 else 4 * math.pi / 3
    return float(np.median(radii)) * (ball / count) ** (1 / dimension)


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
        from scipy import fft, ndimage

        # Along its principal axes, a slanted strip needs as few pixels as a level one.
        (p, d), length = periods.shape, cell_size(periods)
        self._axes = np.vstack([periods / length, _principal_axes(points, periods)]).T
        points = (points - points.mean(axis=0)) @ self._axes
        spacing = rough_spacing(KDTree(points, balanced_tree=False), d)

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
        depth = ndimage.distance_transform_edt(near, sampling=self._pixel)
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
        from scipy import ndimage

        pixels = shifts @ self._axes / self._pixel + np.array(self._shared.shape) // 2
        return ndimage.map_coordinates(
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
            self.frame = _frame(_film_normal(points, lat.periods))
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


def _principal_axes(points: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Return the open directions as rows, from the thinnest to the longest."""
    across = open_directions(periods)
    centred = (points - points.mean(axis=0)) @ across.T
    return np.linalg.eigh(centred.T @ centred)[1].T @ across


def _thin_axis(lat: Paracrystal) -> list[int]:
    """Return the axis across a film, in a list that is empty for any other grid."""
    layers = np.where(lat.periodic, np.inf, lat.size)
    axis = int(layers.argmin())
    is_thin = layers[axis] <= _FILM_LAYERS and 2 * layers[axis] <= np.sort(layers)[1]
    return [axis] if is_thin and len(layers) == 3 else []


def _film_normal(points: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Return the normal of a film as a row, and no row for any other points."""
    axes = _principal_axes(points, periods)
    if points.shape[1] == 2 or not len(axes):
        return axes[:0]
    thickness, breadth = [*np.ptp(points @ axes.T, axis=0), np.inf][:2]
    spacing = rough_spacing(KDTree(points, balanced_tree=False), 3)
    is_film = thickness < min((_FILM_LAYERS - 0.5) * spacing, breadth / 2)
    return axes[: int(is_film)]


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
