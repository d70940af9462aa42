"""Telling bonds across a periodic boundary from hoppings of long range.

Along the direction of a period, bonds are either short or span the sample, with
nothing in between, and the long ones all have much the same displacement. Lengths
are measured in units of the sample's own spread in each direction, so that strips,
oblique cells and anisotropic lattices all look like a square of side √12.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .layout import Layout
from .matrix import row_blocks

_SPANNING = 2.1  # no shorter bond wraps around a sample that is 4 sites wide
_GAP = 2.4  # the least ratio of wrapping to ordinary bonds; 3 at a width of 4 sites
_STRONG_BONDS = 4  # per site


def require_open(layout: Layout) -> None:
    """Raise if bonds cross a periodic boundary."""
    points, graph = _whitened(layout.positions), layout.site_couplings
    if not _has_spanning_bond(points, graph):
        return
    bonds = layout.bonds
    wrapping = _wrapping(points, bonds)
    count = _STRONG_BONDS * len(points)
    if not len(wrapping) and len(bonds) > 2 * count and graph.dtype != bool:
        # Tails of a decaying hopping fill the gap; its strong bonds still show it.
        strength = np.abs(np.asarray(graph[bonds[:, 0], bonds[:, 1]])).ravel()
        strong = strength >= np.partition(strength, -count)[-count]
        wrapping = _wrapping(points, bonds[strong])
    if len(wrapping):
        ends = [f"({x:.6g}, {y:.6g})" for x, y in layout.positions[wrapping[0]]]
        raise ValueError(
            f"{len(wrapping)} bonds cross a periodic boundary, such as that from "
            f"{ends[0]} to {ends[1]}. Positions and velocities are wrong across it. "
            f"Remove these bonds, to leave open boundaries."
        )


def _whitened(positions: np.ndarray) -> np.ndarray:
    """Return the positions as complex numbers, with unit variance in any direction."""
    relative = positions - positions[0]
    mean = np.ones(len(relative)) @ relative / len(relative)
    covariance = relative.T @ relative / len(relative) - np.outer(mean, mean)
    variances, axes = np.linalg.eigh(covariance)
    spread = np.sqrt(np.maximum(variances, 1e-14 * variances[-1]))
    return (relative @ (axes / np.where(spread > 0, spread, 1))).view(complex)[:, 0]


def _has_spanning_bond(points: np.ndarray, graph: sp.csr_matrix) -> bool:
    for rows in row_blocks(graph):
        starts = graph.indptr[rows.start : rows.stop + 1]
        steps = points.take(graph.indices[starts[0] : starts[-1]])
        steps -= np.repeat(points[rows], np.diff(starts))
        if np.abs(steps).max(initial=0) > _SPANNING:
            return True
    return False


def _wrapping(points: np.ndarray, bonds: np.ndarray) -> np.ndarray:
    """Return the bonds that wrap around one period, if any."""
    steps = points[bonds[:, 1]] - points[bonds[:, 0]]
    spanning = steps[np.abs(steps) > _SPANNING]
    for period in spanning[:: len(spanning) // 8 + 1]:
        along = (steps / period).real
        long = np.abs(along) > 0.6
        reach = np.abs(along[~long]).max(initial=0)
        if np.abs(along[long]).min() < _GAP * reach:
            continue
        mismatch = np.abs(steps[long] / period * np.sign(along[long]) - 1)
        if np.median(mismatch) > 0.4:
            continue
        if _overflown(points, bonds[long], period) > (0.7 if long.sum() > 1 else 0.85):
            return bonds[long]
        # The rungs of a ladder or a bridge to a far piece are no short cuts.
        short = bonds[~long]
        graph = sp.coo_matrix((np.ones(len(short)), short.T), (len(points),) * 2)
        piece = connected_components(graph, directed=False)[1][bonds[long]]
        if long.sum() > 1 and np.mean(piece[:, 0] == piece[:, 1]) > 0.5:
            return bonds[long]
    return bonds[:0]


def _overflown(points: np.ndarray, bonds: np.ndarray, period: complex) -> float:
    """Return the share of the sites that lie between the ends of a typical bond."""
    along = (points / period).real
    low, high = np.median(np.sort(along[bonds], axis=1), axis=0)
    return float(np.mean((along > low + 1e-3) & (along < high - 1e-3)))
