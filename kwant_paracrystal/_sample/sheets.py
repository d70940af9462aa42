"""Telling apart the layers or spins of a sample, by its bonds, families and heights."""

import numpy as np
import scipy.sparse as sp

from .._support.periods import wrapped
from .._support.points import quick_tree
from .layout import Layout
from .winding import pieces

# A steeper bond joins layers. The first allows for buckling; the second is for disorder
# that tilts a few of the bonds between layers as far as that.
_SLOPES = 0.7, 0.35
_WEAK = 0.5  # of the strongest bonds of its two sites


def find_sheets(layout: Layout, normal: np.ndarray | None) -> tuple[np.ndarray, bool]:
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
