"""The compiled recursion of Tₙ v together with its commutators [x, Tₙ] v, [y, Tₙ] v.

    [x, Tₙ₊₁] v = 2 H [x, Tₙ] v + 2 [x, H] Tₙ v − [x, Tₙ₋₁] v

As [x, H] is H times the vectors of the bonds, one pass over the matrix serves all
three. A block is (rows, 3, lanes), and the order of work is that of `stepping`.
"""

from typing import Any

import numpy as np
from numba import uint64

from .._support.compiling import compiled
from . import simd
from .tiling import MORE

_INDEX = np.uint32(MORE - 1)


@compiled(nogil=True, error_model="numpy", _nrt=False)
def advance(
    matrix: Any,
    segments: np.ndarray,
    tile_starts: np.ndarray,
    tiles: np.ndarray,
    depth: int,
    blocks: np.ndarray,
    like: Any,
    first: int,
    last: int,
    weights: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Take the steps `first` ≤ n < `last` on `tiles`, `depth` steps in each pass.

    Each totals[k], of shape (rows, 2, lanes), gains weights[n, k] times the two
    commutators of Tₙ. With no weights, totals[n − first] is set to them.
    """
    indptr, indices, doubled, diagonal, bonds = matrix
    zero = simd.splat(0.0, like)
    mode = simd.swap_denormal_mode(simd.FLUSH_DENORMALS)
    for base in range(first, last, depth):
        for tile in tiles:
            for s in range(tile_starts[tile], tile_starts[tile + 1]):
                n = base + segments[s, 0]
                if n >= last:
                    continue
                current, other = blocks[n & 1], blocks[1 - (n & 1)]
                start, stop = np.int64(segments[s, 1]), np.int64(segments[s, 2])
                k = uint64(indptr[start])
                for row in range(start, stop):
                    own, at = simd.splat(diagonal[row], like), 3 * row
                    v = _started(own, current, other, at, like)
                    a = _started(own, current, other, at + 1, like)
                    b = _started(own, current, other, at + 2, like)
                    vi = ai = bi = zero
                    end = uint64(indptr[row + 1])
                    while k != end:
                        j = 3 * np.int64(indices[k] & _INDEX)
                        real = simd.splat(doubled[k].real, like)
                        imag = simd.splat(doubled[k].imag, like)
                        term = simd.load(current, j, like)
                        v, vi = simd.fma(real, term, v), simd.fma(imag, term, vi)
                        x = simd.splat(bonds[k].real, like)
                        x = simd.fma(x, term, simd.load(current, j + 1, like))
                        a, ai = simd.fma(real, x, a), simd.fma(imag, x, ai)
                        y = simd.splat(bonds[k].imag, like)
                        y = simd.fma(y, term, simd.load(current, j + 2, like))
                        b, bi = simd.fma(real, y, b), simd.fma(imag, y, bi)
                        k += uint64(1)
                    simd.store(other, at, simd.plus_i_times(v, vi))
                    simd.store(other, at + 1, simd.plus_i_times(a, ai))
                    simd.store(other, at + 2, simd.plus_i_times(b, bi))
                if n == 0:  # T₋₁ was zero, so this step gave 2 T₁
                    for at in range(3 * start, 3 * stop):
                        twice = simd.load(other, at, like)
                        simd.store(other, at, simd.mul(simd.splat(0.5, like), twice))
                if not len(weights):
                    _keep(current, totals[n - first], start, stop, like)
                    continue
                for series in range(weights.shape[1]):
                    weight = weights[n, series]
                    if weight != 0:
                        _add(weight, current, totals[series], start, stop, like)
    simd.swap_denormal_mode(mode)


@compiled(inline="always")
def _started(own: Any, current: Any, other: Any, at: int, like: Any) -> Any:
    return simd.fms(own, simd.load(current, at, like), simd.load(other, at, like))


@compiled(inline="always")
def _keep(block: Any, copy: Any, start: int, stop: int, like: Any) -> None:
    for row in range(start, stop):
        for part in range(2):
            term = simd.load(block, 3 * row + 1 + part, like)
            simd.store(copy, 2 * row + part, term)


@compiled(inline="always")
def _add(
    weight: float, block: Any, total: Any, start: int, stop: int, like: Any
) -> None:
    factor = simd.splat(weight, like)
    for row in range(start, stop):
        for part in range(2):
            term = simd.load(block, 3 * row + 1 + part, like)
            so_far = simd.load(total, 2 * row + part, like)
            simd.store(total, 2 * row + part, simd.fma(factor, term, so_far))
