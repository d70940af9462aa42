"""The checks of a sample: of its matrix, of its periods, and for stray seams.

A direction is periodic only if a closed path of bonds goes around it. Where the bonds
have been cut, the sample has two edges and that direction is open.

Bonds across a seam are told from hoppings of long range. Along the direction of a
period, bonds are either short or span the sample, with nothing in between, and the long
ones all have much the same displacement. Lengths are measured in units of the sample's
own spread in each direction, so that strips, oblique cells and anisotropic lattices all
look like a square or cube of side √12.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._support import machine
from .._support.notebook import vectors_text
from .._support.periods import (
    image_radius,
    open_directions,
    reduced,
    widest_gap,
    windings,
    wrapped,
)
from .layout import Layout, frozen

_BLOCK = 2**16  # entries handled at a time, so that temporaries stay in cache
_SPANNING = 2.1  # no shorter bond wraps around a sample that is 4 sites wide
_GAP = 2.4  # the least ratio of wrapping to ordinary bonds; 3 at a width of 4 sites
_STRONG_BONDS = 4  # per site


def hermitian_csr(matrix: Any, name: str = "hamiltonian") -> sp.csr_matrix:
    """Return a validated copy of a dense or sparse Hermitian matrix.

    The copy is in canonical CSR form (sorted, with no duplicates or stored zeros)
    and exactly Hermitian: an asymmetry from rounding is averaged away. It is
    float64 if all entries are real, and complex128 otherwise. Messages call the
    matrix `name`.
    """
    matrix = _square(matrix, name)
    single = matrix.dtype.char in "efF"
    result = _canonical_copy(matrix, name)
    if not np.isfinite(result.data).all():
        entry = np.argmin(np.isfinite(result.data))
        row = np.searchsorted(result.indptr, entry, side="right") - 1
        raise ValueError(
            f"{name} must be finite, but holds NaN or infinity: element "
            f"[{row}, {result.indices[entry]}] is {result.data[entry]}. Check the "
            f"parameters and the value functions."
        )
    adjoint = result.T.tocsr()
    np.conjugate(adjoint.data, out=adjoint.data)
    same_pattern = np.array_equal(result.indptr, adjoint.indptr) and np.array_equal(
        result.indices, adjoint.indices
    )
    if not (same_pattern and np.array_equal(result.data, adjoint.data)):
        _require_close(result, adjoint, 1e-6 if single else 1e-10, name)
        if same_pattern:
            result.data += adjoint.data
        else:
            result = result + adjoint
        result.data /= 2
        result.eliminate_zeros()
    del adjoint
    if result.dtype.kind == "c" and not result.data.imag.any():
        result.data = result.data.real.copy()
    return result


def row_blocks(matrix: sp.csr_matrix) -> Iterator[slice]:
    """Yield consecutive ranges of rows, each with a modest number of entries."""
    size = matrix.shape[0]
    step = max(1, _BLOCK * size // max(matrix.nnz, 1))
    for start in range(0, size, step):
        yield slice(start, min(start + step, size))


def _square(matrix: Any, name: str) -> Any:
    """Return `matrix` as a square sparse matrix or array of numbers."""
    kind = type(matrix).__name__
    if not sp.issparse(matrix):
        try:
            matrix = np.asarray(matrix)
        except ValueError:
            raise ValueError(f"{name} must be a square matrix, not ragged.") from None
    if matrix.dtype.kind not in "biufc":
        raise TypeError(
            f"{name} must be a dense or sparse matrix of numbers, not this {kind}."
        )
    shape = matrix.shape
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(
            f"{name} must be a square matrix with at least one row, but has shape "
            f"{shape}."
        )
    return matrix


def _canonical_copy(matrix: Any, name: str) -> sp.csr_matrix:
    dtype = np.dtype(complex if matrix.dtype.kind == "c" else float)
    entries = matrix.nnz if sp.issparse(matrix) else np.count_nonzero(matrix)
    machine.require_memory(
        2 * (entries * (dtype.itemsize + 4) + 4 * matrix.shape[0]),
        f"Copying and checking the {entries:,} elements of {name}",
        "Use a smaller system.",
    )
    is_copy = getattr(matrix, "format", None) != "csr"
    if is_copy:
        matrix = sp.csr_matrix(matrix.astype(dtype, copy=False))
    index = np.int32 if max(entries, matrix.shape[0]) < 2**31 else np.int64
    result = sp.csr_matrix(
        (
            matrix.data.astype(dtype, copy=not is_copy),
            matrix.indices.astype(index, copy=not is_copy),
            matrix.indptr.astype(index, copy=not is_copy),
        ),
        shape=matrix.shape,
    )
    result.check_format()  # compiled code will trust the indices
    result.sum_duplicates()
    result.eliminate_zeros()
    return result


def _require_close(
    matrix: sp.csr_matrix, adjoint: sp.csr_matrix, tolerance: float, name: str
) -> None:
    """Raise unless the two differ by rounding alone.

    The scale is that of the hoppings, so that a large on-site energy hides nothing.
    """
    hopping = 0.0
    for rows in row_blocks(matrix):
        block = matrix[rows].tocoo()
        off_diagonal = block.data[block.row + rows.start != block.col]
        hopping = max(hopping, np.abs(off_diagonal).max(initial=0))
    onsite = np.abs(matrix.diagonal())
    for rows in row_blocks(matrix):
        difference = (matrix[rows] - adjoint[rows]).tocoo()
        row, column = difference.row + rows.start, difference.col
        rounding = 1e-4 * np.minimum(onsite[row], onsite[column])
        excess = np.abs(difference.data) - tolerance * (hopping + rounding)
        if (excess > 0).any():
            i, j = row[excess.argmax()], column[excess.argmax()]
            fault = (
                f"the diagonal element [{i}, {i}] is {matrix[i, i]:.12g}"
                if i == j
                else f"element [{i}, {j}] is {matrix[i, j]:.12g} and element "
                f"[{j}, {i}] is {matrix[j, i]:.12g}"
            )
            raise ValueError(
                f"{name} is not Hermitian: {fault}. On-site terms must be Hermitian, "
                f"and each hopping needs its conjugate in the reverse direction."
            )


def checked_layout(layout: Layout) -> Layout:
    """Keep the periods that the bonds close, and refuse bonds of unknown direction."""
    if len(layout.periods):
        _require_short_bonds(layout)
        closed = _closed_periods(layout.positions, layout.bonds, layout.periods)
        layout.positions, layout.periods = map(frozen, closed)
    _require_no_seam(layout)
    return layout


def _closed_periods(
    positions: np.ndarray, bonds: np.ndarray, periods: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions, and the periods around which the sample is closed.

    If it has been cut elsewhere than at the seam, sites move by whole periods, so that
    no bond needs a period that is left out.
    """
    points, dual = wrapped(positions, periods), np.linalg.pinv(periods)
    steps = (points.take(j, axis=0) - points.take(i, axis=0) for i, j in _parts(bonds))
    turns = np.vstack([windings(part, periods).astype(np.int32) for part in steps])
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


def _require_short_bonds(layout: Layout) -> None:
    """Raise if bonds may reach half way around a period.

    One that reaches farther looks like a shorter one, so this goes by the longest bond
    in any direction. An anisotropic lattice passes if its bonds along the short period
    stay below the third that they would cover of a ring of three sites.
    """
    periods, parts = layout.periods, _parts(layout.bonds)
    vectors = (layout.separation(*part) for part in parts)
    longest = np.sqrt(max(np.einsum("ij,ij->i", v, v).max(initial=0) for v in vectors))
    if longest < image_radius(periods) * (1 - 1e-9):
        return
    counts = np.array([*itertools.product((0, 1, -1), repeat=len(periods))][1:])
    around, steps = counts @ reduced(periods), layout.separation(*layout.bonds.T)
    for period in around[np.argsort(np.linalg.norm(around, axis=1))]:
        length = np.linalg.norm(period)
        covered = abs(steps @ period).max() / length**2
        if longest >= length / 2 * (1 - 1e-9) and covered > 0.3:
            raise ValueError(
                f"A bond of length {longest:.6g} is too long for the minimum "
                f"image: it reaches half of a period of length {length:.6g}, so its "
                f"direction is ambiguous. Use a larger sample or shorter hoppings, and "
                f"check `periods`."
            )


def pieces(size: int, bonds: np.ndarray) -> np.ndarray:
    """Return the index of the connected piece of each of `size` sites."""
    graph = sp.csr_matrix((np.ones(len(bonds), bool), tuple(bonds.T)), (size, size))
    return connected_components(graph, directed=False)[1]


def _parts(bonds: np.ndarray) -> list[np.ndarray]:
    return np.array_split(bonds.T, 1 + len(bonds) // _BLOCK, axis=1)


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


def _require_no_seam(layout: Layout) -> None:
    """Raise if bonds cross a periodic boundary that the periods do not explain."""
    for seam, _ in _seams(layout):
        start, end = (vectors_text([point]) for point in layout.positions[seam[0]])
        raise ValueError(
            f"{len(seam)} bonds cross a periodic boundary, such as that from {start} "
            f"to {end}, and no period explains them. Pass `periods` to Sample or "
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
