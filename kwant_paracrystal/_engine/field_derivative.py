"""The derivative of Chebyshev polynomials of H by a uniform magnetic field.

Take the Peierls phase of the straight line from j to i out of each element Aᵢⱼ. What
is left is the same in every gauge, and its derivative by phi obeys the product rule

    (A B)′ = A′ B + A B′ + iπ ([x, A] [y, B] − [y, A] [x, B]),    H′ = 0,

because the three phases of a triangle add up to its flux. Applied to the recursion
Tₙ₊₁ = 2 H Tₙ − Tₙ₋₁, it carries Tₙ v, [x, Tₙ] v, [y, Tₙ] v and Tₙ′ v / iπ along
together, and needs only the vectors of the bonds. Import on first use.
"""

from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from numba import uint64

from .._support.compiling import compiled
from . import simd
from .chebyshev import Chebyshev
from .recursion import SpectrumError, aligned_zeros

#: The vectors that are carried at once.
LANES = 8
_CALL_WORK = 2e7  # matrix entries per compiled call: Ctrl-C waits for one call
_inlined = numba.njit(_nrt=False, forceinline=True)


def diagonal_derivatives(
    engine: Chebyshev,
    bonds: np.ndarray,
    probes: tuple[np.ndarray, np.ndarray, np.ndarray],
    num_moments: int,
) -> Iterator[np.ndarray]:
    """Yield Re conj(vᵢ) (Tₙ′ v)ᵢ as arrays (n, i), for a few n at a time.

    `bonds` holds rᵢ − rⱼ in the plane for each entry of the engine's matrix. `probes`
    has the rows i, the vector that each belongs to, and the entries vᵢ.
    """
    (rows, lanes, values), matrix = probes, engine.matrix
    real, unit = np.finfo(engine.dtype).dtype, abs(bonds).max(initial=0) or 1.0
    entries = np.empty((matrix.nnz, 4), real)
    # A spectrum far from zero has a full diagonal: move it before it is rounded.
    is_diagonal = matrix.tocoo().row == matrix.indices
    moved = engine.center * (is_diagonal.sum() == engine.size)
    scaled = (matrix.data - moved * is_diagonal) * (2 / engine.half_width)
    entries[:, 0], entries[:, 1] = scaled.real, scaled.imag
    entries[:, 2:] = bonds / unit
    arrays = matrix.indptr, matrix.indices, entries
    shift = 2 * (moved - engine.center) / engine.half_width
    like = (real.type(0),) * (2 * LANES)
    blocks = aligned_zeros((2, engine.size, 4, LANES), engine.dtype)
    blocks[0, rows, 0, lanes] = values
    places = (4 * rows + 3) * LANES + lanes
    chunk = int(np.clip(_CALL_WORK // (4 * (matrix.nnz + engine.size)), 1, 128))
    for first in range(0, num_moments, chunk):
        found = np.empty((min(chunk, num_moments - first), len(rows)), engine.dtype)
        _advance(arrays, shift, blocks.reshape(2, -1), like, first, places, found)
        engine.threads.report(len(found))
        yield -np.pi * unit**2 * (found * values.conj()).imag
    with np.errstate(all="ignore"):
        norm = np.linalg.norm(blocks[num_moments % 2, :, 0].astype(complex))
    if not norm <= 1.001 * np.linalg.norm(values):  # ‖Tₙ v‖ ≤ ‖v‖ within the bounds
        raise SpectrumError(
            "The Chebyshev recursion grows: the spectrum reaches outside "
            f"({engine.bounds[0]:.6g}, {engine.bounds[1]:.6g}). Pass wider bounds."
        )


@compiled(nogil=True, error_model="numpy", _nrt=False)
def _advance(
    matrix: Any,
    shift: float,
    blocks: np.ndarray,
    like: Any,
    first: int,
    places: np.ndarray,
    found: np.ndarray,
) -> None:
    """Note the `places` of step n in ``found[n − first]``, and go on to n + 1."""
    indptr, indices, entries = matrix
    zero, diagonal = simd.splat(0.0, like), simd.splat(shift, like)
    mode = simd.swap_denormal_mode(simd.FLUSH_DENORMALS)
    for n in range(first, first + len(found)):
        now, other = blocks[n & 1], blocks[1 - (n & 1)]
        for p in range(len(places)):
            found[n - first, p] = now[places[p]]
        share = simd.splat(1.0 if n else 0.5, like)  # T₁ = H T₀
        for row in range(uint64(len(indptr) - 1)):
            t = x = y = d = (zero, zero)
            for k in range(uint64(indptr[row]), uint64(indptr[row + uint64(1)])):
                j = 4 * indices[k]
                h = simd.splat(entries[k, 0], like), simd.splat(entries[k, 1], like)
                dx = simd.splat(entries[k, 2], like)
                dy = simd.splat(entries[k, 3], like)
                tj, xj = simd.load(now, j, like), simd.load(now, j + 1, like)
                yj, dj = simd.load(now, j + 2, like), simd.load(now, j + 3, like)
                t = _plus(t, h, tj)
                x = _plus(x, h, simd.fma(dx, tj, xj))
                y = _plus(y, h, simd.fma(dy, tj, yj))
                d = _plus(d, h, simd.sub(simd.fma(dx, yj, dj), simd.mul(dy, xj)))
            i = 4 * np.int64(row)
            _finish(t, diagonal, share, now, other, i, like)
            _finish(x, diagonal, share, now, other, i + 1, like)
            _finish(y, diagonal, share, now, other, i + 2, like)
            _finish(d, diagonal, share, now, other, i + 3, like)
    simd.swap_denormal_mode(mode)


@_inlined
def _plus(sums: Any, h: Any, term: Any) -> Any:
    """Add h · term, with the real and the imaginary part of h kept apart."""
    return simd.fma(h[0], term, sums[0]), simd.fma(h[1], term, sums[1])


@_inlined
def _finish(
    sums: Any, diagonal: Any, share: Any, now: Any, other: Any, i: int, like: Any
) -> None:
    total = simd.plus_i_times(sums[0], sums[1])
    total = simd.fma(diagonal, simd.load(now, i, like), total)
    simd.store(other, i, simd.fms(share, total, simd.load(other, i, like)))
