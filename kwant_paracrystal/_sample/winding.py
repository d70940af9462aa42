"""Which periods the bonds of a sample wind around, and whether they are short enough.

A direction is periodic only if a closed path of bonds goes around it. Where the bonds
have been cut, the sample has two edges and that direction is open.
"""

import itertools
from collections import defaultdict

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._support.periods import (
    image_radius,
    minimum_image,
    reduced,
    widest_gap,
    windings,
    wrapped,
)


def closed_periods(
    positions: np.ndarray, bonds: np.ndarray, periods: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions, and the periods around which the sample is closed.

    If it has been cut elsewhere than at the seam, sites move by whole periods, so that
    no bond needs a period that is left out.
    """
    points, dual = wrapped(positions, periods), np.linalg.pinv(periods)
    turns = np.vstack([windings(_steps(points, b), periods) for b in _parts(bonds)])
    crossing = turns.any(axis=1)
    patch = pieces(len(points), bonds[~crossing])
    links = np.unique(np.hstack([patch[bonds[crossing]], turns[crossing]]), axis=0)
    shifts, piece, loops = _join(patch.max() + 1, links)
    closed, basis = loops.any(axis=0), _integer_basis(loops)
    if len(basis) == len(periods):
        return positions, periods

    points, piece = points + shifts[patch] @ periods, piece[patch]
    moves = np.rint((points - positions) @ dual)
    for axis, column in enumerate(moves.T):  # most sites of each piece stay
        if column.any():
            order = np.lexsort((column, piece))
            counts = np.bincount(piece)
            moves[:, axis] -= column[order[counts.cumsum() - 1 - counts // 2]][piece]
    if len(basis) < closed.sum():  # a ribbon that runs askew
        return positions + moves @ periods, basis @ periods
    fractions = (positions - positions[0]) @ dual + moves
    closed = closed | np.array([_is_loose_filling(x, piece) for x in fractions.T])
    return positions + moves[:, ~closed] @ periods[~closed], periods[closed]


def require_short_bonds(
    positions: np.ndarray, bonds: np.ndarray, periods: np.ndarray
) -> None:
    """Raise if bonds may reach half way around a period.

    One that reaches farther looks like a shorter one, so this goes by the longest bond
    in any direction. An anisotropic lattice passes if its bonds along the short period
    stay below the third that they would cover of a ring of three sites.
    """
    if not len(periods):
        return
    radius, longest = image_radius(periods) * (1 - 1e-9), 0.0
    counts = np.array([*itertools.product((0, 1, -1), repeat=len(periods))][1:])
    around = counts @ reduced(periods)
    lengths = np.linalg.norm(around, axis=1)
    for part in _parts(bonds):
        steps = minimum_image(_steps(positions, part), periods)
        longest = max(longest, np.einsum("ij,ij->i", steps, steps).max(initial=0))
    if np.sqrt(longest) < radius:
        return
    steps = minimum_image(_steps(positions, bonds), periods)
    for period in around[np.argsort(lengths)]:
        length = np.linalg.norm(period)
        covered = abs(steps @ period).max() / length**2
        if np.sqrt(longest) >= length / 2 * (1 - 1e-9) and covered > 0.3:
            raise ValueError(
                f"A bond of length {np.sqrt(longest):.6g} is too long for the minimum "
                f"image: it reaches half of a period of length {length:.6g}, so its "
                f"direction is ambiguous. Use a larger sample or shorter hoppings, and "
                f"check `periods`."
            )


def pieces(size: int, bonds: np.ndarray) -> np.ndarray:
    """Return the index of the connected piece of each of `size` sites."""
    graph = sp.csr_matrix((np.ones(len(bonds), bool), tuple(bonds.T)), (size, size))
    return connected_components(graph, directed=False)[1]


def _parts(bonds: np.ndarray) -> list[np.ndarray]:
    return np.array_split(bonds, 1 + len(bonds) // 2**16)


def _steps(points: np.ndarray, bonds: np.ndarray) -> np.ndarray:
    return points.take(bonds[:, 1], axis=0) - points.take(bonds[:, 0], axis=0)


def _join(count: int, links: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lay out patches side by side, given rows of two patches and the turns between.

    Return the shift of each patch, its piece, and the turns of each closed path.
    """
    neighbours = defaultdict(list)
    for link in links:
        neighbours[link[0]].append((link[1], link[2:]))
        neighbours[link[1]].append((link[0], -link[2:]))
    shifts, piece = np.zeros((count, links.shape[1] - 2), int), np.arange(count)
    placed = set()
    for root in neighbours:
        queue = [] if root in placed else [root]
        placed.add(root)
        for patch in queue:
            for other, turns in neighbours[patch]:
                if other not in placed:
                    placed.add(other)
                    queue.append(other)
                    shifts[other], piece[other] = shifts[patch] + turns, root
    loops = shifts[links[:, 0]] + links[:, 2:] - shifts[links[:, 1]]
    return shifts, np.unique(piece, return_inverse=True)[1], loops


def _integer_basis(rows: np.ndarray) -> np.ndarray:
    """Return independent rows with the same whole multiples, by Euclid's algorithm."""
    rows, basis = rows.copy(), []
    for column in range(rows.shape[1]):
        while len(active := np.flatnonzero(rows[:, column])):
            pivot = active[abs(rows[active, column]).argmin()]
            row = rows[pivot].copy()
            rows -= np.outer(rows[:, column] // row[column], row)
            if rows[:, column].any():
                rows[pivot] = row
            else:
                basis.append(row)
    return np.reshape(basis, (-1, rows.shape[1]))


def _is_loose_filling(fractions: np.ndarray, piece: np.ndarray) -> bool:
    """Tell whether thin, uncoupled pieces fill a period, as layers or atoms may.

    They have no edge that a cut could have made, so the period stays.
    """
    centres = np.bincount(piece, fractions) / np.bincount(piece)
    is_thin = abs(fractions - centres[piece]).max() < 1 / 8
    return is_thin and widest_gap(fractions)[0] < 0.4
