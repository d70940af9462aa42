"""Compiled sums along the diagonals of μₘₙ = Σ_rows conj(ωₘ) ψₙ, without forming μ.

For one row, the sums over m + n = s are a convolution of two sequences, and those
over n − m = d a correlation. Both are products of Fourier transforms, which costs
M log M for a row where the matrix costs M².

A panel is a real array (strips, M, 4, lanes). A strip is as many rows as a SIMD
vector has lanes, and the four parts are Re ω, −Im ω, Re ψ and Im ψ.
"""

from typing import Any

import numpy as np
from numba import uint64

from .._support.compiling import compiled
from . import simd

_SMALL = 256  # points: transforms this short stay in the first-level cache

_compiled = compiled(nogil=True, error_model="numpy", _nrt=False)


@_compiled
def stash(
    terms: np.ndarray, operator: Any, first_row: int, panel: np.ndarray, start: int
) -> None:
    """Write ω = terms[n, :, 0] and ψ = operator @ terms[n, :, 1] at start + n."""
    indptr, indices, data = operator
    lanes, size = uint64(panel.shape[3]), uint64(terms.shape[1])
    for strip in range(uint64(len(panel))):
        top = uint64(first_row) + strip * lanes
        count = min(lanes, size - top)
        for n in range(uint64(len(terms))):
            now, place = terms[n], panel[strip, uint64(start) + n]
            k = uint64(indptr[top])
            for lane in range(count):
                row, real, imag = top + lane, 0.0, 0.0
                end = uint64(indptr[row + uint64(1)])
                while k != end:
                    a, b = data[k], now[uint64(indices[k]), 1]
                    real += a.real * b.real - a.imag * b.imag
                    imag += a.real * b.imag + a.imag * b.real
                    k += uint64(1)
                place[0, lane], place[1, lane] = now[row, 0].real, -now[row, 0].imag
                place[2, lane], place[3, lane] = real, imag
            for lane in range(count, lanes):
                place[0, lane] = place[1, lane] = place[2, lane] = place[3, lane] = 0


@_compiled
def _get(array: np.ndarray, index: int, like: Any) -> Any:
    return simd.load(array, 2 * index, like), simd.load(array, 2 * index + 1, like)


@_compiled
def _put(array: np.ndarray, index: int, z: Any) -> None:
    simd.store(array, 2 * index, z[0])
    simd.store(array, 2 * index + 1, z[1])


@_compiled
def _times(a: Any, b: Any) -> Any:
    real = simd.fms(a[0], b[0], simd.mul(a[1], b[1]))
    return real, simd.fma(a[0], b[1], simd.mul(a[1], b[0]))


@_compiled
def _scaled(z: Any, factor: complex, like: Any) -> Any:
    return _times(z, (simd.splat(factor.real, like), simd.splat(factor.imag, like)))


@_compiled
def _butterfly(a: Any, b: Any) -> Any:
    total = simd.add(a[0], b[0]), simd.add(a[1], b[1])
    return total, (simd.sub(a[0], b[0]), simd.sub(a[1], b[1]))


@_compiled
def _stages(
    x: np.ndarray, start: int, size: int, last: int, roots: np.ndarray, like: Any
) -> int:
    """Split a transform in four again and again, down to `last` points or fewer."""
    length = size
    while length > last and length >= 4:
        q, stride = length // 4, len(roots) // length
        for block in range(start, start + size, length):
            for j in range(q):
                i, k = block + j, uint64(j * stride)
                a, c = _butterfly(_get(x, i, like), _get(x, i + 2 * q, like))
                b, d = _butterfly(_get(x, i + q, like), _get(x, i + 3 * q, like))
                a, b = _butterfly(a, b)
                minus = simd.add(c[0], d[1]), simd.sub(c[1], d[0])  # c − i d
                plus = simd.sub(c[0], d[1]), simd.add(c[1], d[0])
                if j:
                    b = _scaled(b, roots[k + k], like)
                    minus = _scaled(minus, roots[k], like)
                    plus = _scaled(plus, roots[k + k + k], like)
                _put(x, i, a)
                _put(x, i + q, b)
                _put(x, i + 2 * q, minus)
                _put(x, i + 3 * q, plus)
        length = q
    return length


@_compiled
def _transform(x: np.ndarray, roots: np.ndarray, like: Any) -> None:
    """Take the FFT in place, leaving the frequencies in bit-reversed order."""
    size = len(x)
    length = _stages(x, 0, size, np.int64(_SMALL), roots, like)
    for start in range(0, size, length):
        if _stages(x, start, length, np.int64(1), roots, like) == 2:
            for i in range(start, start + length, 2):
                a, b = _butterfly(_get(x, i, like), _get(x, i + 1, like))
                _put(x, i, a)
                _put(x, i + 1, b)


@_compiled
def accumulate(
    panel: np.ndarray,
    windows: np.ndarray,
    roots: np.ndarray,
    mirror: np.ndarray,
    work: np.ndarray,
    like: Any,
    sums: np.ndarray,
) -> None:
    """Add Ω(k) Ψ(k), Ω(k) Ψ′(k) and Ω(−k) Ψ(k) to `sums`, at half of the frequencies.

    Ω, Ψ and Ψ′ are the transforms of conj(ωₙ), ψₙ and n ψₙ, each times `windows`.
    mirror[k] is the place of the frequency opposite to that at place k.
    """
    mode = simd.swap_denormal_mode(simd.FLUSH_DENORMALS)
    zero = simd.splat(0.0, like)
    omega, psi, slope = work[0], work[1], work[2]
    for strip in range(len(panel)):
        terms = panel[strip]
        for n in range(len(windows)):
            _put(omega, n, _scaled(_get(terms, 2 * n, like), windows[n], like))
            z = _scaled(_get(terms, 2 * n + 1, like), windows[n], like)
            _put(psi, n, z)
            factor = simd.splat(n, like)
            _put(slope, n, (simd.mul(factor, z[0]), simd.mul(factor, z[1])))
        for part in range(3):
            for n in range(len(windows), len(omega)):
                _put(work[part], n, (zero, zero))
            _transform(work[part], roots, like)
        for k in range(len(omega)):
            a, b = _get(omega, k, like), _get(psi, k, like)
            products = (
                _times(a, b),
                _times(a, _get(slope, k, like)),
                _times(_get(omega, mirror[k], like), b),
            )
            for part in range(3):
                simd.add_to(sums, 6 * k + 2 * part, products[part][0])
                simd.add_to(sums, 6 * k + 2 * part + 1, products[part][1])
    simd.swap_denormal_mode(mode)
