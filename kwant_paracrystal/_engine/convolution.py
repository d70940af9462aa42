"""Compiled sums along the diagonals of μₘₙ = Σ_rows conj(ωₘ) ψₙ, without forming μ.

For one row, the sums over m + n = s are a convolution of two sequences, and those
over n − m = d a correlation. Both are products of Fourier transforms, which costs
M log M for a row where the matrix costs M².
"""

from typing import Any

import numpy as np
from numba import uint64
from scipy import fft

from .._support.compiling import compiled
from . import simd
from .panels import STRIP_BYTES
from .recursion import aligned_zeros

_SMALL = 256  # points: transforms this short stay in the first-level cache

_compiled = compiled(nogil=True, error_model="numpy", _nrt=False)


class Transform:
    """The way from a panel to the diagonal sums of one damping.

    Padding to twice the size is two transforms: of the even and the odd frequencies.
    """

    def __init__(self, damping: np.ndarray, real: np.dtype) -> None:
        self._count = count = len(damping)
        size = 1 << (count - 1).bit_length()
        self.size = size = 3 * size // 4 if 3 * size >= 4 * count else size
        self._like = (real.type(0),) * (STRIP_BYTES // real.itemsize)
        kind = np.result_type(real, 1j)
        self._roots = np.exp(-2j * np.pi * np.arange(size) / size).astype(kind)
        twists = np.exp(-1j * np.pi * np.outer([0, 1], range(count)) / size)
        self._windows = (damping * twists).astype(kind)
        frequencies = np.zeros(1, int)  # at each place, which has the digits reversed
        while len(frequencies) < size:
            radix = 3 if 3 * len(frequencies) == size else 2
            frequencies = (radix * frequencies + np.arange(radix)[:, None]).ravel()
        self._order = np.argsort(frequencies)
        self._mirrors = [self._order[(-frequencies - odd) % size] for odd in (0, 1)]

    def spectra(self, pairs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return three rows of products of transforms, summed over pairs and strips.

        Each column of `weights` combines the lanes, and adds to a first axis.
        """
        lanes = len(self._like)
        work = aligned_zeros((3, self.size, 2, lanes), pairs.dtype)
        sums = aligned_zeros((2, self.size, 3, 2, lanes), pairs.dtype)
        for strips in pairs:
            for window, mirror, half in zip(
                self._windows, self._mirrors, sums, strict=True
            ):
                accumulate(strips, window, self._roots, mirror, work, self._like, half)
        spectrum = (weights.T @ sums.reshape(-1, lanes).T).view(complex)
        spectrum = spectrum.reshape(-1, 2, self.size, 3)[:, :, self._order]
        return spectrum.transpose(0, 3, 2, 1).reshape(-1, 3, 2 * self.size)

    def sums(self, spectra: np.ndarray) -> np.ndarray:
        """Return the diagonal sums, given `spectra` added over all strips."""
        sums = fft.ifft(spectra)
        sums[..., 2, :] = np.roll(sums[..., 2, :], self._count - 1, axis=-1)
        return sums[..., : 2 * self._count - 1]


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
    """Take the FFT of 2ᵏ or 3·2ᵏ points in place, in digit-reversed order."""
    size = length = len(x)
    if size % 3 == 0:
        length = q = size // 3
        half = simd.splat(-0.5, like)
        for j in range(q):
            a = _get(x, j, like)
            (b, c) = _butterfly(_get(x, j + q, like), _get(x, j + 2 * q, like))
            middle = simd.fma(half, b[0], a[0]), simd.fma(half, b[1], a[1])
            _put(x, j, _butterfly(a, b)[0])
            b, c = _butterfly(middle, _scaled(c, -(0.75**0.5) * 1j, like))
            _put(x, j + q, _scaled(b, roots[j], like))
            _put(x, j + 2 * q, _scaled(c, roots[2 * j], like))
    whole = length
    for start in range(0, size, whole):
        length = _stages(x, start, whole, np.int64(_SMALL), roots, like)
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
    Their products are summed over the strips of one pair's `panel`.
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
        upcoming = panel[min(strip + 1, len(panel) - 1)]
        for k in range(len(omega)):
            for line in range(0, 4 * STRIP_BYTES, 64):
                simd.prefetch(upcoming, 4 * STRIP_BYTES * k + line)
            a, b = _get(omega, k, like), _get(psi, k, like)
            products = (
                _times(a, b),
                _times(a, _get(slope, k, like)),
                _times(_get(omega, mirror[k], like), b),
            )
            for part in range(3):
                z = _butterfly(_get(sums, 3 * k + part, like), products[part])[0]
                _put(sums, 3 * k + part, z)
    simd.swap_denormal_mode(mode)
