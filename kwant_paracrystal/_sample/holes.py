"""Which holes belong to the texture of a sample, as those of an antidot lattice do."""

import numpy as np

from .mesh import Mesh
from .mesh_loops import components

_MANY = 8  # fewer holes cannot surround a cell of a pattern
_ALIKE = 2  # a hole up to this many times as wide as those is one of them
_ROWS = 3  # a pattern repeats at least this often across the sample
_SMALLEST = 8  # triangles, fewer than any hole has
_DIRECTIONS = np.exp(1j * np.pi * np.arange(12) / 12)  # give a diameter within 1 %


def with_texture(
    mesh: Mesh,
    solid: np.ndarray,
    bonded: np.ndarray,
    copies: float,
    hole_size: float | None,
) -> np.ndarray:
    """Return `solid`, and the triangles of the holes up to a diameter of `hole_size`.

    By default that is guessed. The mesh holds each hole about `copies` times.
    """
    empty = np.flatnonzero(~solid)
    void = _voids(mesh, empty, bonded)
    order = np.argsort(void, kind="stable")
    empty, void = empty[order], void[order]
    _, starts, void = np.unique(void, return_index=True, return_inverse=True)
    if len(starts) == 1 or not solid.any():
        return solid

    corners = mesh.triangles[empty].ravel()
    diameters = np.zeros(len(starts))
    for direction in _DIRECTIONS:
        along = (mesh.points[corners] * direction).real
        widths = np.maximum.reduceat(along, 3 * starts)
        widths -= np.minimum.reduceat(along, 3 * starts)
        diameters = np.maximum(diameters, widths)
    is_hole = np.maximum.reduceat(corners, 3 * starts) < len(mesh.points) - 4
    if hole_size is None:
        points = mesh.points[mesh.triangles[solid, 0]]
        width = min(np.ptp((points * direction).real) for direction in _DIRECTIONS)
        hole_size = _guess(diameters[is_hole], round(_MANY * copies), width / _ROWS)
    filled = solid.copy()
    filled[empty] = (is_hole & (diameters <= hole_size * (1 + 1e-9)))[void]
    return filled


def _voids(mesh: Mesh, empty: np.ndarray, bonded: np.ndarray) -> np.ndarray:
    """Label the connected parts of the `empty` triangles.

    A wall that is one bond thick divides them, unless it only cuts off a corner.
    """
    index = np.full(len(mesh.triangles), -1)
    index[empty] = np.arange(len(empty))
    across = index[mesh.neighbors[empty]]
    first, side = np.nonzero(across >= 0)
    second, is_wall = across[first, side], bonded[empty[first], side]
    part = components(len(empty), first[~is_wall], second[~is_wall])
    sizes = np.bincount(part)[part]
    is_wall &= np.minimum(sizes[first], sizes[second]) >= _SMALLEST
    return components(len(empty), first[~is_wall], second[~is_wall])


def _guess(diameters: np.ndarray, many: int, widest: float) -> float:
    """Return the diameter up to which holes are common."""
    diameters = np.sort(diameters[diameters <= widest])
    return min(_ALIKE * diameters[-many], widest) if len(diameters) >= many else 0.0
