"""Which triangles of a mesh are solid, and which are empty. Import on first use.

Space is empty in two ways. A *wide* triangle has an empty circumcircle larger than
random points would leave. A *face*, a patch of triangles that no bond divides, is a
slit or a small hole if it is far larger than the sample's other faces: plaquettes,
vacancies and the voids of an amorphous lattice. From both, empty space then spreads
into the recesses of the edge, until it meets bonds. Last, the holes that are a texture,
as those of an antidot lattice are, count as solid again.
"""

import numpy as np

from .mesh import Mesh
from .mesh_loops import bars, components

# The size of a face is its area in sites plus half its number of triangles. On a
# square lattice: plaquette 2, vacancy 7, four sites missing 14 to 22, 3 × 3 hole 23.
_SMALLEST_HOLE = 19.5
_OUTLIER = 2.5  # a hole is this much larger than a face ...
_COMMON = 4  # ... whose size this many faces reach
# Faces that are commonly this large have a long tail of larger ones still. Little is
# lost by keeping them, as an open hole of that size has wide triangles.
_POROUS = 39
_RANDOM = 0.4  # the scatter of triangles' areas: 0.6 for random points, 0.3 at ε = 0.4
_RECESS = 4  # the depth in triangles of the edge's recesses, if faces vary widely
_SMALLEST_PIECE = 8  # triangles
_MANY = 8  # fewer holes cannot surround a cell of a pattern
_ALIKE = 2  # a hole up to this many times as wide as those is one of them
_ROWS = 3  # a pattern repeats at least this often across the sample
_SMALLEST = 8  # triangles, fewer than any hole has
_DIRECTIONS = np.exp(1j * np.pi * np.arange(12) / 12)  # give a diameter within 1 %


def find_solid(
    mesh: Mesh, bonds: np.ndarray, copies: float, hole_size: float | None
) -> tuple[np.ndarray, bool]:
    """Return a mask of the triangles that are solid, and whether any are in holes.

    The bonds are pairs of sites. The last two arguments are those of `_with_texture`.
    """
    typical = np.median(mesh.radii[np.isfinite(mesh.radii)])
    site_area = _site_area(mesh, mesh.radii <= 4 * typical)
    # N random points leave a circle of n sites' area empty with odds 2N n exp(-n).
    widest = np.sqrt(site_area * (np.log(len(mesh.triangles)) + 10) / np.pi)
    widest = np.maximum(widest, 2 * typical)
    wide = mesh.radii > widest

    reach = 2 * np.median(widest)
    bonded, crossed = bars(mesh.points, mesh.triangles, mesh.vertex[bonds], reach)
    passable = ~(bonded | crossed[:, None] | crossed[mesh.neighbors])
    sizes = np.where(wide, 0, mesh.areas / site_area + 0.5)
    areas = mesh.areas[~wide][:: len(wide) // 2000 + 1]
    is_random = np.median(np.abs(areas / np.median(areas) - 1)) > _RANDOM
    smallest = _POROUS if is_random else _SMALLEST_HOLE
    # If the bonds enclose too little, as for uncoupled chains, go by positions alone.
    for empty in (_empty(mesh, wide, passable, sizes, smallest), wide):
        solid = _with_texture(mesh, ~empty, bonded, copies, hole_size)
        solid = _without_specks(mesh, solid)
        if 2 * solid.sum() > (~wide).sum():
            break
    return solid, bool((solid & empty).any())


def _site_area(mesh: Mesh, ordinary: np.ndarray) -> np.ndarray:
    """Return the area per site around each triangle, at least the sample's mean."""
    mean = 2 * mesh.areas[ordinary].mean()
    finite = np.isfinite(mesh.radii).astype(float)
    a, b, c = np.ascontiguousarray(mesh.triangles.T)

    def sum_at_corners(values: np.ndarray) -> np.ndarray:
        return np.sum([np.bincount(k, values, len(mesh.points)) for k in (a, b, c)], 0)

    count = np.maximum(sum_at_corners(finite), 1)
    logarithm = np.log(np.maximum(2 * mesh.areas / mean, 0.25))
    local = sum_at_corners(finite * logarithm) / count
    for _ in range(2):
        local = sum_at_corners(finite * (local[a] + local[b] + local[c])) / (3 * count)
    # The densest corner decides, so that a hole does not set its own scale.
    densest = np.minimum(np.minimum(local[a], local[b]), local[c])
    return mean * np.exp(np.maximum(densest, 0))


def _empty(
    mesh: Mesh,
    wide: np.ndarray,
    passable: np.ndarray,
    sizes: np.ndarray,
    smallest: float,
) -> np.ndarray:
    """Return a mask of the wide triangles, the outsize faces and the recesses."""
    sides = np.flatnonzero(passable & ~wide[:, None])
    triangle, across = sides // 3, mesh.neighbors.take(sides)
    inner = ~wide[across]
    face = components(len(wide), triangle[inner], across[inner])
    face_sizes = np.bincount(face, sizes, len(face))
    is_recess = np.zeros(len(face_sizes), bool)
    is_recess[face[triangle[~inner]]] = True

    is_root = face == np.arange(len(face))
    limit = _largest_ordinary(face_sizes[is_root & ~is_recess], smallest)
    empty = wide | (face_sizes > limit)[face]
    if limit == _SMALLEST_HOLE:
        return empty | is_recess[face]
    for _ in range(_RECESS):
        empty[triangle[empty[across]]] = True
    return empty


def _largest_ordinary(sizes: np.ndarray, limit: float) -> float:
    """Return the size up to which faces are part of the lattice or its disorder."""
    sizes = np.sort(sizes)
    while (count := np.searchsorted(sizes, limit, side="right")) >= _COMMON:
        if _OUTLIER * sizes[count - _COMMON] <= limit:
            break
        limit = _OUTLIER * sizes[count - _COMMON]
    return 2 * limit if limit >= _POROUS else limit


def _without_specks(mesh: Mesh, solid: np.ndarray) -> np.ndarray:
    """Drop the pieces that are too small to have an inside, unless all are."""
    a, b, c = mesh.triangles.compress(solid, axis=0).T
    piece = components(len(mesh.points), np.append(a, b), np.append(b, c))[a]
    counts = np.bincount(piece)
    kept = solid.copy()
    kept[solid] = counts[piece] >= min(_SMALLEST_PIECE, counts.max(initial=0))
    return kept


def _with_texture(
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
