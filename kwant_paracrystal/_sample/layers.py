"""The area that a region covers, if it picks some of several layers or spins.

Sheets that lie on top of each other share the plane, so each site of a bilayer has half
a cell. A region in one of the two sheets covers twice the sum of those.
"""

import numpy as np
import scipy.sparse as sp

from .._support import checks
from .._support.periods import wrapped
from .._support.points import quick_tree
from .layout import Layout
from .validation import pieces

_NEIGHBOURS = 16  # of each sheet, among which sheets that overlap are mixed
_UNLIKELY = 1e-3  # odds below which a pattern of sites is taken for a choice

_SCATTERED = (
    "where holds a few scattered sites, and misses some layers or spins. It is taken "
    "for a sample of them all. For the share of some layers, select a region of each."
)
_UNEVEN = (
    "where covers the layers or spins that it touches unevenly. The result stands for "
    "the whole of those layers. Select the same area in each."
)
_SUBLATTICES = (
    "where selects some of several site families that interleave and are strongly "
    "coupled, so they may be layers or sublattices. They are taken for layers, and the "
    "result is their share. Select all families for the total."
)
# A steeper bond joins layers. The first allows for buckling; the second is for disorder
# that tilts a few of the bonds between layers as far as that.
_SLOPES = 0.7, 0.35
_WEAK = 0.5  # of the strongest bonds of its two sites


def region_cells(layout: Layout, sites: np.ndarray, plane: str | None) -> np.ndarray:
    """Return the (N,) cells by which a trace over the region `sites` is divided.

    They are areas in a `plane`, or volumes if that is None. If the region lies in some
    of several sheets that overlap, they are the cells of those sheets alone, so that
    the region gives their share. Where that is ambiguous, it warns once.
    """
    if plane is None and (layout.dimension != 3 or layout.is_film):
        kind = "a film" if layout.is_film else f"{layout.dimension}D"
        raise ValueError(f"syst is {kind}, so it has no volume. Use per='area'.")
    view = layout if plane is None else layout.projected(plane)
    cells, chosen = view.cells, np.zeros(len(layout.positions), bool)
    chosen[sites] = True
    if chosen.all():
        return cells
    normal = None
    if plane is not None and layout.dimension == 3:
        normal = np.cross(*layout.axes(plane))
    sheet, are_mixed = _find_sheets(layout, normal)
    if sheet.any():
        kept, warning = _touched_sheets(view, chosen, sheet)
    elif normal is not None:
        heights = wrapped(layout.positions, layout.periods) @ normal
        kept, warning = _touched_heights(view, chosen, heights)
    else:
        return cells
    if warning or (are_mixed and kept is not None):
        checks.warn(warning or _SUBLATTICES)
    return cells if kept is None else _cells_of(layout, kept, plane, cells)


def _touched_sheets(
    view: Layout, chosen: np.ndarray, sheet: np.ndarray
) -> tuple[np.ndarray | None, str | None]:
    """Return the sites of a region's sheets, unless that is all, and any warning."""
    count, placed = sheet.max() + 1, sheet >= 0
    counts = np.bincount(sheet[chosen & placed], minlength=count)
    if not counts.any():
        return None, None
    around = _around(view, chosen & placed, _NEIGHBOURS * min(count, 64))[1]
    if np.median((sheet[around] != sheet[around[:, :1]]).mean(axis=1)) < 0.3:
        return None, None  # they lie side by side

    near = np.unique(around[placed[around]])
    present = np.bincount(sheet[near], minlength=count)[counts > 0]
    taken = np.bincount(sheet[near], chosen[near], count)[counts > 0]
    expected = present * taken.sum() / present.sum()
    is_uneven = (abs(taken - expected) > expected / 4 + 3 * np.sqrt(expected)).any()
    warning, share = _UNEVEN if is_uneven else None, present.sum() / len(near)
    if share == 1:
        return None, warning
    is_loose = (
        chosen.sum() > 1 and chosen[view.bonds].all(axis=1).sum() < chosen.sum() / 2
    )
    if is_loose and (counts[counts > 0].min() <= 2 or _by_chance(share, chosen.sum())):
        return None, _SCATTERED
    return np.where(placed, counts[sheet] > 0, chosen), warning


def _touched_heights(
    view: Layout, chosen: np.ndarray, heights: np.ndarray
) -> tuple[np.ndarray | None, str | None]:
    """Return the sites at a region's heights, in a slab that has no level layers."""
    rounding = 1e-9 * np.ptp(heights)
    low, high = heights[chosen].min() - rounding, heights[chosen].max() + rounding
    kept = (heights >= low) & (heights <= high)
    if kept.all() or _by_chance(kept.mean(), chosen.sum()):
        return None, None
    distances, around = _around(view, chosen, _NEIGHBOURS)
    if np.median(np.ptp(heights[around], axis=1) - 1.4 * distances[:, -1]) < 0:
        return None, None  # one sheet with ripples
    around = _around(view, chosen, _NEIGHBOURS, kept)[1]
    return kept, _UNEVEN if np.median(chosen[around].mean(axis=1)) < 0.75 else None


def _by_chance(share: float, count: int) -> bool:
    """Tell whether `count` random sites may well keep to some such `share` of all."""
    return count * share ** (count - 1) > _UNLIKELY


def _around(
    view: Layout, chosen: np.ndarray, count: int, among: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distances and the indices of the sites near some `chosen` ones."""
    points = wrapped(view.positions, view.periods)
    sites = np.arange(len(points)) if among is None else np.flatnonzero(among)
    probes = np.flatnonzero(chosen)
    probes = np.random.default_rng(0).permutation(probes)[:500]
    tree = quick_tree(points[sites])
    distances, found = tree.query(points[probes], 1 + np.arange(min(count, len(sites))))
    return distances, sites[found]


def _cells_of(
    layout: Layout, kept: np.ndarray, plane: str | None, others: np.ndarray
) -> np.ndarray:
    """Return the cells that the `kept` sites would have by themselves."""

    def cells(sites: np.ndarray) -> np.ndarray:
        graph = layout.site_couplings[sites][:, sites]
        positions, norbs = layout.positions[sites], np.ones(len(sites), int)
        part = Layout(positions, norbs, graph, None, layout.periods, layout.hole_size)
        return (part if plane is None else part.projected(plane)).cells

    result = others.copy()
    result[kept] = cells(np.flatnonzero(kept))
    if layout.given_areas is not None:  # they grow as the Voronoi cells do
        result[kept] *= others[kept] / cells(np.arange(len(kept)))[kept]
    return result


def _find_sheets(layout: Layout, normal: np.ndarray | None) -> tuple[np.ndarray, bool]:
    """Return the sheet of each site, and whether the sheets may be mere sublattices.

    A sheet holds together by its own strong bonds. With a `normal`, only those count
    that are nearly level. A stray site, which belongs to none, gets -1.
    """
    size, bonds = len(layout.positions), layout.bonds
    strengths = np.zeros(len(bonds))
    if len(bonds):
        strengths += abs(np.asarray(layout.site_couplings[tuple(bonds.T)]).ravel())
    steps = layout.separation(*bonds.T)
    squares = np.einsum("ij,ij->i", steps, steps)
    choices = [squares > 1e-12 * squares.max(initial=0)]
    if normal is not None:
        rises = (steps @ normal) ** 2 / (normal @ normal)
        choices = [rises < slope**2 * (squares - rises) for slope in _SLOPES]

    level, strongest = choices[0], np.zeros(size)
    np.maximum.at(strongest, bonds[level].ravel(), np.repeat(strengths[level], 2))
    strong = strengths >= _WEAK * np.minimum(*strongest[bonds.T])
    choices += [choice & strong for choice in choices]
    distinct = {choice.tobytes(): choice for choice in choices}.values()
    sheet = max((_extended_pieces(size, bonds[c]) for c in distinct), key=np.max)
    if sheet.any():
        return sheet, False
    return _species(layout, bonds[level], strengths[level])


def _extended_pieces(size: int, bonds: np.ndarray) -> np.ndarray:
    """Label the pieces, if nearly all sites are in large ones that are no chains."""
    piece = pieces(size, bonds)
    sizes = np.bincount(piece)
    links = np.bincount(piece[bonds[:, 0]], minlength=len(sizes))
    extended = (links > 1.1 * sizes) & (sizes >= max(sizes.max() / 10, np.sqrt(size)))
    if extended.sum() < 2 or sizes[extended].sum() < 0.9 * size:
        return np.zeros(size, int)
    return np.where(extended, np.cumsum(extended) - 1, -1)[piece]


def _species(
    layout: Layout, bonds: np.ndarray, strengths: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Label sheets by family, or else by the order of the sites at one position.

    A family belongs to the sheet of the one to which it is most strongly coupled,
    unless their sites coincide.
    """
    size = len(layout.positions)
    tree = quick_tree(wrapped(layout.positions, layout.periods))
    rounding = 1e-9 * np.ptp(layout.positions, axis=0).max()
    twins = tree.query_pairs(rounding, output_type="ndarray")
    names: dict[object, int] = {}
    families = [names.setdefault(s.family, len(names)) for s in layout.sites or ()]
    if len(names) < 2:
        rank = np.bincount(twins[:, 1], minlength=size)
        return rank * (10 * len(twins) >= size), False

    family, shape = np.array(families), (len(names),) * 2
    coupling = sp.coo_matrix((strengths**2, tuple(family[bonds].T)), shape).toarray()
    coupling += coupling.T
    coincide = np.zeros(shape, bool)
    coincide[tuple(family[twins].T)] = True
    coincide |= coincide.T
    np.fill_diagonal(coincide, False)
    coupling[coincide] = 0
    group = np.arange(len(names))
    for first in np.argsort(-coupling.max(axis=1), kind="stable"):
        for second in np.argsort(-coupling[first], kind="stable"):
            one, other = group == group[first], group == group[second]
            is_dominant = coupling[first, second] > _WEAK * coupling[first].max()
            if is_dominant and not coincide[np.ix_(one, other)].any():
                group[other] = group[first]
    across = coupling * (group[:, None] != group)
    are_mixed = not len(twins) and across.sum() > _WEAK**4 * coupling.sum()
    return np.unique(group, return_inverse=True)[1][family], bool(are_mixed)
