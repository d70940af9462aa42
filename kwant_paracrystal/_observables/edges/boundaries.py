"""Directions along a sample's boundaries, and cuts that lead to them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._sample import Layout, System, layout_of
from ..._support import checks
from ..._support.periods import minimum_image, reduced

_TANGENT_SITES = 2  # on each side: enough to smooth a zigzag edge
_OFF_LATTICE = np.array([0.0618, 0.0414])  # in spacings: keeps a cut away from sites
_COMPLEX = np.array([1, 1j])


class Cut(NamedTuple):
    """A straight line from the bulk into empty space."""

    start: np.ndarray
    direction: np.ndarray
    depth: float
    """The distance from the start to the boundary."""
    length: float
    """The distance to its end, beyond the boundary; it may be infinite."""

    def crossings(
        self, view: Layout, tails: np.ndarray, heads: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return where bonds between sites cross the line, and which start on its left.

        The distance from the start is −∞ for a bond that does not cross.
        """
        middle, turn = self.depth / 2, (self.direction @ _COMPLEX).conjugate()
        points = offsets(view, self.start + middle * self.direction)
        first = points[tails] @ _COMPLEX * turn + middle
        last = first + view.separation(tails, heads) @ _COMPLEX * turn
        across = (first.imag > 0) != (last.imag > 0)
        along = np.full(len(across), -np.inf)
        areas, rises = (first.conj() * last).imag, (last - first).imag
        along[across] = areas[across] / rises[across]
        return along, first.imag > 0


def offsets(view: Layout, point: np.ndarray) -> np.ndarray:
    """Return the vectors from a point to all sites, by the minimum image."""
    return minimum_image(view.positions - point, view.periods)


def distances(view: Layout, point: np.ndarray) -> np.ndarray:
    """Return their lengths, rounded so that ties depend on no unit or origin."""
    lengths = np.linalg.norm(offsets(view, point), axis=1) / view.spacing
    return lengths.round(4) * view.spacing


def far_apart(
    view: Layout, sites: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return up to `count` of `sites`, far apart, and which is nearest to each site."""
    chosen: list[int] = []
    gaps, nearest = np.full(len(sites), np.inf), np.zeros(len(sites), int)
    while len(chosen) < count and gaps.any():
        site = sites[gaps.argmax()]
        steps = view.separation(np.full_like(sites, site), sites)
        lengths = (np.linalg.norm(steps, axis=1) / view.spacing).round(4)
        nearest[lengths < gaps] = len(chosen)
        gaps = np.minimum(gaps, lengths)
        chosen.append(site)
    return np.array(chosen), nearest


def edged(syst: System, name: str) -> Layout:
    """Return a sample's layout as seen from above, if it is a sheet with an edge."""
    layout = layout_of(syst)
    if layout.dimension == 3 and not layout.is_film:
        raise ValueError(
            f"{name} needs a sheet or a film, but syst is a 3D body, which has "
            f"surfaces and no edges. Use ldos to see their states, and chern_number or "
            f"streda with plane= for the invariant."
        )
    view = layout.from_above
    if view.dimension == 2 and not view.has_edges:
        raise ValueError(
            f"{name} needs an edge, but syst is a torus, which has none. Leave one "
            f"direction open to make a cylinder, or use chern_number or streda."
        )
    _ = view.outline  # which says why a chain has none
    return view


def checked_point(syst: System, name: str, value: ArrayLike) -> np.ndarray:
    """Return a user's point as it is seen from above. In a film it may be (x, y, z)."""
    point, layout = checks.reals(name, value), layout_of(syst)
    if point.shape == (3,) and layout.is_film:
        return layout.from_above.positions[distances(layout, point).argmin()]
    if point.shape != (2,):
        raise ValueError(f"{name} must be one point (x, y), not {value!r}.")
    return point


def boundary_index(view: Layout, boundary: int) -> int:
    """Return `boundary` as a checked index of a loop of the outline."""
    index = checks.integer("boundary", boundary, minimum=0)
    if index >= (count := len(view.outline.boundaries)):
        raise ValueError(
            f"boundary is {index}, but the sample has only {count}, numbered from 0 "
            f"in order of falling length. A vacancy is not a boundary."
        )
    return index


def perimeter(view: Layout, boundary: int) -> float:
    """Return the length of a boundary."""
    loop = view.outline.boundaries[boundary]
    return float(np.linalg.norm(view.separation(loop, np.roll(loop, -1)), axis=1).sum())


def flow_directions(view: Layout) -> np.ndarray:
    """Return unit vectors along the nearest boundary, with the bulk on the right."""
    from scipy.spatial import KDTree

    loops, tangents = view.outline.boundaries, []
    for loop in loops:
        steps = view.separation(np.roll(loop, -1), loop) @ _COMPLEX
        reach = min(_TANGENT_SITES, (len(loop) - 1) // 2)
        tangents.append(
            sum((np.roll(steps, k) for k in range(1 - reach, reach + 1)), 0j * steps)
        )
    points = offsets(view, view.positions[0])
    corners = points[np.concatenate(loops)]
    shifts = np.array([*np.ndindex(*[3] * len(view.periods))]) - 1.0
    images = corners + (shifts @ reduced(view.periods))[:, None]
    nearest = KDTree(images.reshape(-1, 2)).query(points)[1] % len(corners)
    angles = np.angle(np.concatenate(tangents))[nearest]
    return np.column_stack([np.cos(angles), np.sin(angles)])


def cut_starts(view: Layout, boundary: int, depth: float, count: int) -> np.ndarray:
    """Return up to `count` points far apart, about `depth` from a boundary."""
    own = np.flatnonzero(view.outline.nearest_boundary == boundary)
    depths = view.depth[own] / view.spacing
    # Rounded, so that the choice among equals depends on no unit or origin.
    misfit = abs(depths - min(depth / view.spacing, depths.max())).round(4)
    order = np.argsort(misfit, kind="stable")
    good = misfit[order] <= misfit.min() + max(1, 0.12 * depths[order[0]])
    return view.positions[far_apart(view, own[order[good]], count)[0]]


def cut_to(view: Layout, boundary: int, start: np.ndarray) -> Cut:
    """Return the shortest cut from `start` to a boundary."""
    loops, start = view.outline.boundaries, start + _OFF_LATTICE * view.spacing
    loop = loops[boundary]
    middles = view.positions[loop] + view.separation(loop, np.roll(loop, -1)) / 2
    targets = minimum_image(middles - start, view.periods)
    lengths = np.linalg.norm(targets, axis=1)
    depth = lengths.min()
    cut = Cut(start, targets[lengths.argmin()] / depth, depth, np.inf)

    # Stop halfway across the empty space, if there are sites on its other side.
    heads = np.concatenate([np.roll(loop, -1) for loop in loops])
    along = cut.crossings(view, np.concatenate(loops), heads)[0]
    beyond = along[along > depth + view.rounding]
    return cut._replace(length=(depth + beyond.min(initial=np.inf)) / 2)
