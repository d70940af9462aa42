"""An order of rows, and of work, that keeps a recursion in the cache.

Two breadth-first distances, `level` and `column`, are the coordinates of a row.
Each changes by at most one along a bond, on any graph. The columns are cut into
tiles, and a wavefront runs down the levels of one tile, taking `DEPTH` steps at
once, each one level behind the step before. So a row is fetched from memory once
in `DEPTH` steps. Even tiles shrink by a column on each side in every step, and
need nothing from their neighbours; odd tiles then grow to fill the gaps. Tiles of
one parity can therefore run on different threads.

The wavefront is the level-based blocking of Alappat, Hager, Schenk and Wellein,
arXiv:2205.01598. Nothing here depends on the number of threads.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from .._support.compiling import compiled

DEPTH = 16
MORE = 2**31
_BAND = 3  # levels in one step of the wavefront, which share the first-level cache
_LEAD = 2 * _BAND  # levels by which prefetching runs ahead
_SEGMENT_BYTES = 24_000  # of vectors and matrix; DEPTH + 2 segments fit an L2 cache
_MIN_LEVEL = 32  # rows: shorter segments cost more in overhead than in arithmetic


class Tiling(NamedTuple):
    """Rows in their new order, and the runs of rows that make up each tile."""

    order: np.ndarray  # the original index of each row
    level: np.ndarray
    column: np.ndarray
    # step, start, stop, level, first and last column, and a range of rows to prefetch.
    # `PackedMatrix` appends the range of those rows' entries.
    segments: np.ndarray
    tile_starts: np.ndarray  # into segments
    tile_work: np.ndarray  # rows × steps


def tile(matrix: csr_matrix) -> Tiling:
    """Plan the work on a matrix with a symmetric pattern."""
    size = matrix.shape[0]
    order, level, column, points = _coordinates(matrix.indptr, matrix.indices)
    row_bytes = 264 + 20 * matrix.nnz / size
    width = max(DEPTH + 2, int(_SEGMENT_BYTES / row_bytes * points / size))
    table = _segments(level, column, width)
    step, tiles = table[:, 0], table[:, 6]
    table = table[np.lexsort((table[:, 3], step, (table[:, 3] + step) // _BAND, tiles))]
    work = np.bincount(table[:, 6], table[:, 2] - table[:, 1])
    starts = np.searchsorted(table[:, 6], np.arange(len(work) + 1))
    segments = np.column_stack([table[:, :6], _upcoming(table)])
    return Tiling(order, level, column, segments, starts, work)


def _upcoming(table: np.ndarray) -> np.ndarray:
    """Deal each level's rows among the segments that run shortly before its first.

    These prefetch them. The CPU's own prefetcher cannot, as the runs are short.
    """
    step, start, stop, level = table[:, :4].T
    key = (table[:, 6].astype(np.int64) << 32) + level
    keys, own = np.unique(key, return_inverse=True)
    first, last = np.full(len(keys), start.max()), np.zeros(len(keys), stop.dtype)
    np.minimum.at(first, own, start)
    np.maximum.at(last, own, stop)
    key += step + _LEAD
    target = keys.searchsorted(key).clip(max=len(keys) - 1)
    count = (last - first).astype(np.int64)[target] * (keys[target] == key)
    ends = [first[target] + count * (step + k) // DEPTH for k in (0, 1)]
    return np.column_stack(ends).astype(np.int32)


@compiled(nogil=True)
def _search(
    indptr: np.ndarray,
    indices: np.ndarray,
    source: int,
    distance: np.ndarray,
    queue: np.ndarray,
) -> int:
    """Fill `queue` and `distance` (−1 before) for one component; return its size."""
    queue[0], distance[source] = source, 0
    head, tail = 0, 1
    while head < tail:
        row = queue[head]
        head += 1
        for k in range(indptr[row], indptr[row + 1]):
            if distance[indices[k]] < 0:
                distance[indices[k]] = distance[row] + 1
                queue[tail] = indices[k]
                tail += 1
    return tail


@compiled(nogil=True)
def _coordinates(
    indptr: np.ndarray, indices: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Sort the rows by level and column.

    Also return about how many (level, column) points the rows cover.
    """
    size = len(indptr) - 1
    level, column = np.full(size, -1, np.int32), np.full(size, -1, np.int32)
    queue = np.empty(size, np.int32)
    done = num_levels = 0
    for seed in range(size):
        if level[seed] >= 0:
            continue
        part = queue[done:]
        count = _search(indptr, indices, seed, level, part)
        # The first row of a level tends to lie at one of its ends. Columns that
        # start from the end of the middle level run across the levels.
        middle = count // 2
        while middle and level[part[middle - 1]] == level[part[middle]]:
            middle -= 1
        reach = level[part[count - 1]] + 1
        _search(indptr, indices, np.int64(part[middle]), column, part)
        for k in range(count):
            level[part[k]] += num_levels
        done, num_levels = done + count, num_levels + reach

    # Merge thin levels, which keeps neighbours at most one level apart.
    counts, merged = np.zeros(num_levels, np.int32), np.empty(num_levels, np.int32)
    for row in range(size):
        counts[level[row]] += 1
    current = filled = 0
    for k in range(num_levels):
        merged[k] = current
        filled += counts[k]
        if filled >= _MIN_LEVEL:
            current, filled = current + 1, 0
    for row in range(size):
        level[row] = merged[level[row]]

    order = _stable_sort(_stable_sort(queue, column), level)
    new_level, new_column = np.empty_like(level), np.empty_like(column)
    points = 0
    for k in range(size):
        new_level[k], new_column[k] = level[order[k]], column[order[k]]
        if k and new_level[k] == new_level[k - 1]:
            points += min(new_column[k] - new_column[k - 1], 4)
    return order, new_level, new_column, points


@compiled(nogil=True)
def _stable_sort(rows: np.ndarray, key: np.ndarray) -> np.ndarray:
    """Return `rows` sorted by ``key[row]``, by counting."""
    places = np.zeros(len(rows) + 1, np.int32)
    for row in range(len(rows)):
        places[key[row] + 1] += 1
    for k in range(len(rows)):
        places[k + 1] += places[k]
    result = np.empty_like(rows)
    for row in rows:
        result[places[key[row]]] = row
        places[key[row]] += 1
    return result


@compiled(nogil=True)
def _segments(level: np.ndarray, column: np.ndarray, width: int) -> np.ndarray:
    """List every run of rows that shares a step, a level and a tile (last entry)."""
    table = np.empty((0, 7), np.int32)
    for filling in (False, True):
        count = start = 0
        while start < len(level):
            stop = start
            while stop < len(level) and level[stop] == level[start]:
                stop += 1
            for step in range(DEPTH):
                shift, row = step - DEPTH // 2, start
                while row < stop:
                    # Tile 2p spans [2p·w + shift, (2p + 1)·w − shift), offset so
                    # that tile 0 starts before column 0.
                    pair, place = divmod(column[row] + DEPTH - shift, 2 * width)
                    odd = place >= width - 2 * shift
                    limit = 2 * pair * width - DEPTH
                    limit += 2 * width + shift if odd else width - shift
                    end = row + 1
                    while end < stop and column[end] < limit:
                        end += 1
                    if filling:
                        entry = table[count]
                        entry[0], entry[1], entry[2] = step, row, end
                        entry[3], entry[4] = level[row], column[row]
                        entry[5], entry[6] = column[end - 1], 2 * pair + odd
                    count, row = count + 1, end
            start = stop
        if not filling:
            table = np.empty((count, 7), np.int32)
    return table


@compiled(nogil=True)
def reorder(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    order: np.ndarray,
    shift: float,
    scale: float,
    group: int,
    result: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Write scale·(H − shift) in the new order: a CSR matrix and its diagonal.

    Zeros pad each row to whole groups of entries, so that the kernel's loop has a
    fixed length. The last index of a group has the bit `MORE` if the row goes on.
    """
    new_indptr, new_indices, new_data, diagonal = result
    position = np.empty_like(order)
    for row in range(len(order)):
        position[order[row]] = row
    count = new_indptr[0] = 0
    for row in range(len(order)):
        old, onsite, start = order[row], 0.0, count
        for k in range(indptr[old], indptr[old + 1]):
            if indices[k] == old:
                onsite += data[k].real
            else:
                new_indices[count] = position[indices[k]]
                new_data[count] = scale * data[k]
                count += 1
        while count == start or (count - start) % group:
            new_indices[count], new_data[count] = row, 0
            count += 1
        for k in range(start + group - 1, count - 1, group):
            new_indices[k] |= MORE
        diagonal[row] = scale * (onsite - shift)
        new_indptr[row + 1] = count
