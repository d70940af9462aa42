"""Telling bonds across a periodic boundary from hoppings of long range.

Along the direction of a period, bonds are either short or span the sample, with
nothing in between, and the long ones all have much the same displacement. Lengths
are measured in units of the sample's own spread in each direction, so that strips,
oblique cells and anisotropic lattices all look like a square or cube of side √12.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._support.periods import open_directions
from .layout import Layout
from .matrix import row_blocks
from .winding import pieces

_SPANNING = 2.1  # no shorter bond wraps around a sample that is 4 sites wide
_GAP = 2.4  # the least ratio of wrapping to ordinary bonds; 3 at a width of 4 sites
_STRONG_BONDS = 4  # per site


def require_no_seam(layout: Layout) -> None:
    """Raise if bonds cross a periodic boundary that the periods do not explain."""
    for seam, _ in _seams(layout):
        start, end = (
            ", ".join(f"{x:.6g}" for x in point) for point in layout.positions[seam[0]]
        )
        raise ValueError(
            f"{len(seam)} bonds cross a periodic boundary, such as that from ({start}) "
            f"to ({end}), and no period explains them. Pass `periods` to Sample or "
            f"Sample.from_system, with a row for each periodic direction, or remove "
            f"these bonds."
        )


def crosses_seam(matrix: sp.spmatrix, positions: np.ndarray, axis: int) -> bool:
    """Tell whether the coordinate `axis` jumps along bonds that close a period.

    `positions` has a row for each row of `matrix`, and any number of columns.
    """
    positions = np.asarray(positions, float)
    layout = Layout(positions, np.ones(len(positions), int), sp.csr_matrix(matrix))
    found = list(_seams(layout))
    if not found:
        return False
    x = positions[:, axis]
    ordinary = abs(np.diff(x[found[-1][1]])).max(initial=0) + 1e-9 * np.ptp(x)
    return any(np.median(abs(np.diff(x[seam]))) > ordinary for seam, _ in found)


def _seams(layout: Layout) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the bonds of each seam, and those that are on none of the seams so far."""
    across = open_directions(layout.periods)
    if not len(across):
        return
    relative, graph = layout.positions - layout.positions[0], layout.site_couplings
    rounding = 1e-7 * abs(relative).max()
    points = _whitened(relative @ across.T, rounding)
    if not _has_spanning_bond(points, graph):
        return
    # The roughness of a film would hide the seams in its plane.
    views = [points[:, 1:], points] if len(across) > 1 and layout.is_film else [points]
    bonds, count = layout.bonds, _STRONG_BONDS * len(points)
    choices = [bonds]
    if len(bonds) > 2 * count and graph.dtype != bool:
        # Tails of a decaying hopping fill the gap; its strong bonds still show it.
        strength = np.abs(np.asarray(graph[bonds[:, 0], bonds[:, 1]])).ravel()
        choices.append(bonds[strength >= np.partition(strength, -count)[-count]])
    for bonds in choices:
        rest = bonds
        for view in views:
            while (wrapping := _wrapping(view, rest)).any():
                seam, rest = rest[wrapping], rest[~wrapping]
                yield seam, rest
        if len(rest) < len(bonds):
            return


def _whitened(relative: np.ndarray, rounding: float) -> np.ndarray:
    """Return coordinates of unit variance in any direction, the narrowest first."""
    mean = np.ones(len(relative)) @ relative / len(relative)
    covariance = relative.T @ relative / len(relative) - np.outer(mean, mean)
    variances, axes = np.linalg.eigh(covariance)
    spread = np.sqrt(np.maximum(variances, rounding**2))
    return relative @ (axes / np.where(spread > 0, spread, 1))


def _has_spanning_bond(points: np.ndarray, graph: sp.csr_matrix) -> bool:
    for rows in row_blocks(graph):
        starts = graph.indptr[rows.start : rows.stop + 1]
        steps = points.take(graph.indices[starts[0] : starts[-1]], axis=0)
        steps -= np.repeat(points[rows], np.diff(starts), axis=0)
        steps *= steps
        if (steps @ np.ones(points.shape[1])).max(initial=0) > _SPANNING**2:
            return True
    return False


def _wrapping(points: np.ndarray, bonds: np.ndarray) -> np.ndarray:
    """Return a mask of the bonds that wrap around one period, if any do."""
    steps = points[bonds[:, 1]] - points[bonds[:, 0]]
    spanning = steps[np.einsum("ij,ij->i", steps, steps) > _SPANNING**2]
    for period in spanning[:: len(spanning) // 8 + 1]:
        dual = period / (period @ period)
        along = steps @ dual
        long = np.abs(along) > 0.6
        reach = np.abs(along[~long]).max(initial=0)
        if np.abs(along[long]).min() < _GAP * reach:
            continue
        mismatch = steps[long] * np.sign(along[long, None]) - period
        if np.median(np.linalg.norm(mismatch, axis=1)) > 0.4 * np.linalg.norm(period):
            continue
        overflown = _overflown(points @ dual, bonds[long])
        if overflown > (0.7 if long.sum() > 1 else 0.85):
            return long
        # The rungs of a ladder or a bridge to a far piece are no short cuts.
        piece = pieces(len(points), bonds[~long])[bonds[long]]
        closes_chain = points.shape[1] == 1 and overflown + 2 / len(points) > 0.85
        is_enough = long.sum() > 1 or closes_chain
        if is_enough and np.mean(piece[:, 0] == piece[:, 1]) > 0.5:
            return long
    return np.zeros(len(bonds), bool)


def _overflown(along: np.ndarray, bonds: np.ndarray) -> float:
    """Return the share of the sites that lie between the ends of a typical bond."""
    low, high = np.median(np.sort(along[bonds], axis=1), axis=0)
    return float(np.mean((along > low + 1e-3) & (along < high - 1e-3)))
