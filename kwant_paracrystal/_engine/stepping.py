"""The compiled recursion T₀ = v, T₁ = H v, Tₙ₊₁ = 2 H Tₙ − Tₙ₋₁.

A block is a C-ordered complex array (rows, lanes), so that one row of all its
vectors is one SIMD vector. Tₙ lives in ``blocks[n % 2]`` and replaces Tₙ₋₂.
"""

from typing import Any

import numba
import numpy as np
from numba import uint64

from .._support.compiling import compiled
from . import simd
from .tiling import MORE

_INDEX = np.uint32(MORE - 1)


@numba.njit(_nrt=False)
def _fetch(array: np.ndarray, start: int, stop: int) -> None:
    for byte in range(start * array.itemsize, stop * array.itemsize, 64):
        simd.prefetch(array, byte)


@numba.njit(_nrt=False)
def _add(
    weight: float, block: Any, total: Any, start: int, stop: int, like: Any
) -> None:
    factor = simd.splat(weight, like)
    for row in range(start, stop):
        term = simd.load(block, row, like)
        simd.store(total, row, simd.fma(factor, term, simd.load(total, row, like)))


@compiled(nogil=True, error_model="numpy", _nrt=False)
def advance(
    matrix: Any,
    segments: np.ndarray,
    tile_starts: np.ndarray,
    tiles: np.ndarray,
    depth: int,
    blocks: np.ndarray,
    like: Any,
    cone: Any,
    first: int,
    last: int,
    sums: Any,
    series: Any,
    history: Any,
) -> None:
    """Take the steps `first` ≤ n < `last` on `tiles`, `depth` steps in each pass.

    Each of the last three arguments is None, and then compiled away, or receives:

    - sums[tile, n − first] += (|Tₙ|², Tₙ₊₁·Tₙ), for each float of a row;
    - series = (weights, totals): totals[k] += weights[n, k] Tₙ;
    - history = (order, vectors): vectors[n − first, order] = Tₙ, where order ≥ 0.
    """
    indptr, indices, doubled, diagonal, group = matrix
    zero = simd.splat(0.0, like)
    mode = simd.swap_denormal_mode(simd.FLUSH_DENORMALS)
    for base in range(first, last, depth):
        for tile in tiles:
            for s in range(tile_starts[tile], tile_starts[tile + 1]):
                n = base + segments[s, 0]
                level, left, right = segments[s, 3], segments[s, 4], segments[s, 5]
                beyond = max(
                    cone[0] - level, level - cone[1], cone[2] - right, left - cone[3]
                )
                if n >= last or beyond > n + 1:
                    continue
                current, other = blocks[n & 1], blocks[1 - (n & 1)]
                soon, end = segments[s, 6], segments[s, 7]
                _fetch(current, soon * blocks.shape[2], end * blocks.shape[2])
                _fetch(other, soon * blocks.shape[2], end * blocks.shape[2])
                _fetch(diagonal, soon, end)
                _fetch(doubled, segments[s, 8], segments[s, 9])
                _fetch(indices, segments[s, 8], segments[s, 9])
                if series is not None:
                    _fetch(series[1], soon * blocks.shape[2], end * blocks.shape[2])
                norm = overlap = zero
                if series is not None:
                    weight = simd.splat(series[0][n, 0], like)
                start, stop = uint64(segments[s, 1]), uint64(segments[s, 2])
                k = uint64(indptr[start])
                for row in range(start, stop):
                    own = simd.load(current, row, like)
                    new = simd.fms(
                        simd.splat(diagonal[row], like),
                        own,
                        simd.load(other, row, like),
                    )
                    imaginary = zero
                    while True:
                        for j in range(len(group)):
                            entry = indices[k]
                            index = entry & _INDEX if j == len(group) - 1 else entry
                            term = simd.load(current, index, like)
                            new = simd.fma(simd.splat(doubled[k].real, like), term, new)
                            if simd.is_complex(doubled):
                                imag = simd.splat(doubled[k].imag, like)
                                imaginary = simd.fma(imag, term, imaginary)
                            k += uint64(1)
                        if entry <= _INDEX:
                            break
                    if simd.is_complex(doubled):
                        new = simd.plus_i_times(new, imaginary)
                    simd.store(other, row, new)
                    if sums is not None:
                        norm = simd.fma(own, own, norm)
                        overlap = simd.fma(new, own, overlap)
                    if series is not None:
                        total = simd.load(series[1], row, like)
                        simd.store(series[1], row, simd.fma(weight, own, total))
                    if history is not None and history[0][row] >= 0:
                        place = (n - first) * history[1].shape[1] + history[0][row]
                        simd.store(history[1], place, own)
                if series is not None:  # the first was summed on the way
                    for extra in range(1, series[0].shape[1]):
                        factor = series[0][n, extra]
                        if factor != 0:
                            _add(factor, current, series[1][extra], start, stop, like)
                if n == 0:  # T₋₁ was zero, so this step gave 2 T₁
                    for row in range(start, stop):
                        twice = simd.load(other, row, like)
                        half = simd.splat(0.5, like)
                        simd.store(other, row, simd.fma(half, twice, zero))
                    overlap = simd.fma(simd.splat(0.5, like), overlap, zero)
                if sums is not None:
                    place = 2 * (tile * sums.shape[1] + n - first)
                    simd.add_to(sums, place, norm)
                    simd.add_to(sums, place + 1, overlap)
    simd.swap_denormal_mode(mode)


@compiled(nogil=True)
def gather(
    vectors: np.ndarray,
    order: np.ndarray,
    level: np.ndarray,
    column: np.ndarray,
    block: np.ndarray,
) -> tuple[int, int, int, int]:
    """Fill `block` with reordered rows; return their span of levels and columns."""
    low = left = 2**31
    high = right = -(2**31)
    for row in range(len(order)):
        occupied = False
        for lane in range(vectors.shape[1]):
            value = vectors[order[row], lane]
            block[row, lane] = value
            occupied |= value != 0
        if occupied:
            low, high = min(low, level[row]), max(high, level[row])
            left, right = min(left, column[row]), max(right, column[row])
    return low, high, left, right
