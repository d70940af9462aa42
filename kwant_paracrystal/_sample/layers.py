"""The area that a region covers, if it picks some of several layers or spins.

Sheets that lie on top of each other share the plane, so each site of a bilayer has half
a cell. A region in one sheet covers twice the sum of those. The sheets are told apart
by what the sample holds: coincident sites, families, heights and bonds.
"""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from .._support import checks
from .._support.periods import wrapped
from .layout import Layout
from .winding import pieces

_STEEP = 0.7  # a bond that rises faster joins layers; buckled sheets reach 0.5
_WEAK = 0.5  # of the strongest bonds of its two sites
_NEIGHBOURS = 16  # in which sheets that overlap are mixed
_UNLIKELY = 1e-3  # odds below which a pattern of sites is taken for a choice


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
    chosen = np.zeros(len(layout.positions), bool)
    chosen[sites] = True
    if chosen.all():
        return view.cells
    is_thick = plane is not None and layout.dimension == 3
    normal = np.cross(*layout.axes(plane or "xy")) if is_thick else None
    sheet, are_mixed = _sheets(layout, normal)
    counts = np.bincount(sheet[chosen], minlength=sheet.max() + 1)
    kept = counts[sheet] > 0
    if normal is not None and kept.all() and not sheet.any():
        kept = _height_window(layout, normal, chosen)
    if not sheet.any() and kept.all():
        return view.cells

    tree = KDTree(wrapped(view.positions, view.periods), balanced_tree=False)
    probes = np.flatnonzero(chosen)[:: chosen.sum() // 500 + 1]
    count = min(_NEIGHBOURS * min(len(counts), 64), len(chosen))
    around = tree.query(tree.data[probes], np.arange(1, count + 1))[1]
    mixing = np.median((sheet[around] != sheet[probes, None]).mean(axis=1))
    if sheet.any() and mixing < 0.3:  # side by side
        return view.cells
    if kept.all() or kept[around].all():
        _warn_if_uneven(counts, sheet, around, chosen)
        return view.cells
    if (counts == 1).any() and (counts > 0).sum() > 1:
        checks.warn(
            "where holds scattered sites of several layers or spins, but none of the "
            "others. It is taken for a sample of them all. To get the share of some "
            "layers, select a whole region of each."
        )
        return view.cells
    if are_mixed:
        checks.warn(
            "where selects some of several site families that interleave and are "
            "strongly coupled, so they may be layers or sublattices. They are taken "
            "for layers, and the result is their share. Select all for the total."
        )
    else:
        _warn_if_uneven(counts, sheet, around, chosen)
    return _cells_of(layout, kept, plane, view.cells)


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


def _warn_if_uneven(
    counts: np.ndarray, sheet: np.ndarray, around: np.ndarray, chosen: np.ndarray
) -> None:
    """Warn if a region covers different parts of the sheets that it touches.

    `around` holds the sites near some of the region's own.
    """
    near = np.unique(around)
    present = np.bincount(sheet[near], minlength=len(counts))
    taken = np.bincount(sheet[near], chosen[near], len(counts))
    touched = (counts > 0) & (present > 0)
    present, taken = present[touched], taken[touched]
    expected = present * taken.sum() / present.sum()
    if (abs(taken - expected) > expected / 4 + 3 * np.sqrt(expected)).any():
        checks.warn(
            "where covers the layers or spins that it touches unevenly. The result "
            "stands for the whole of those layers, weighted towards the ones with more "
            "selected sites. Select the same area in each."
        )


def _height_window(
    layout: Layout, normal: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    """Return the sites at the heights of a region, in a body that has no layers."""
    heights = wrapped(layout.positions, layout.periods) @ normal
    rounding = 1e-9 * np.ptp(heights)
    low, high = heights[chosen].min() - rounding, heights[chosen].max() + rounding
    window, count = (heights >= low) & (heights <= high), chosen.sum()
    by_chance = count * window.mean() ** (count - 1) > _UNLIKELY
    return np.ones_like(window) if by_chance else window


def _sheets(layout: Layout, normal: np.ndarray | None) -> tuple[np.ndarray, bool]:
    """Return the sheet of each site, and whether sheets may be mere sublattices.

    With a `normal`, layers at different heights are different sheets.
    """
    size, bonds = len(layout.positions), layout.bonds
    graph = abs(layout.site_couplings).astype(float)
    strengths = np.asarray(graph[tuple(bonds.T)]).ravel() if len(bonds) else np.zeros(0)
    steps = layout.separation(*bonds.T)
    squares = np.einsum("ij,ij->i", steps, steps)
    lateral = squares > 1e-12 * squares.max(initial=0)
    if normal is not None:
        rises = (steps @ normal) ** 2 / (normal @ normal)
        lateral &= rises <= _STEEP**2 * (squares - rises)
    bonds, strengths = bonds[lateral], strengths[lateral]
    strongest = np.zeros(size)
    np.maximum.at(strongest, bonds.ravel(), np.repeat(strengths, 2))
    strong = strengths >= _WEAK * strongest[bonds].min(axis=1, initial=np.inf)
    for links in (bonds[strong], bonds):
        sheet = _extended_pieces(size, links)
        if sheet.any():
            return sheet, False
    return _species(layout, bonds, strengths)


def _extended_pieces(size: int, bonds: np.ndarray) -> np.ndarray:
    """Label the pieces if nearly all sites are in large ones that are no chains."""
    piece = pieces(size, bonds)
    sizes = np.bincount(piece)
    links = np.bincount(piece[bonds[:, 0]], minlength=len(sizes))
    extended = (links > 1.1 * sizes) & (sizes >= max(sizes.max() / 10, np.sqrt(size)))
    if extended.sum() < 2 or sizes[extended].sum() < 0.95 * size:
        return np.zeros(size, int)
    return np.where(extended, np.cumsum(extended) - 1, 0)[piece]


def _species(
    layout: Layout, bonds: np.ndarray, strengths: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Label sheets by family, or else by the order of the sites at one position.

    A family belongs to the sheet of the one to which it is most strongly coupled,
    unless their sites coincide.
    """
    size = len(layout.positions)
    tree = KDTree(layout.positions, balanced_tree=False, compact_nodes=False)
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
