"""Two-sided moments μₘₙ = ⟨l| Tₘ B Tₙ |r⟩, in bounded memory.

All the vectors Tₘ l and B Tₙ r are needed at once, but only a panel of rows at a
time. Where one panel cannot hold every row, the recursion is repeated.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np
from scipy import fft, sparse

from .._support import machine
from .chebyshev import Chebyshev
from .threads import Result

Operator: TypeAlias = sparse.csr_matrix | Callable[[np.ndarray], np.ndarray]
Pair = list[np.ndarray]  # l and r

_PANEL_BYTES = 2**29
_MAX_PASSES = 16  # beyond this, a larger panel is worth its memory
_PIECE_BYTES = 2**24  # of a panel, for one job of a thread
_STRIP_BYTES = 64


class Correlation:
    """The moments of one operator B, for any number of pairs of vectors."""

    def __init__(
        self, chebyshev: Chebyshev, operator: Operator, num_moments: int
    ) -> None:
        self._chebyshev, self._count = chebyshev, num_moments
        self._function = None if sparse.issparse(operator) else operator
        matrix = sparse.identity(chebyshev.size) if self._function else operator
        matrix = sparse.csr_matrix(matrix, dtype=complex)
        self._arrays = matrix.indptr, matrix.indices, matrix.data
        self._real = np.finfo(chebyshev.dtype).dtype
        self._lanes = _STRIP_BYTES // self._real.itemsize
        self._strips = -(-chebyshev.size // self._lanes)

        strip_bytes = 4 * _STRIP_BYTES * num_moments
        self._piece = max(1, _PIECE_BYTES // strip_bytes)
        total = self._strips * strip_bytes
        budget = _PANEL_BYTES
        if total > _MAX_PASSES * budget:
            budget = min(total // _MAX_PASSES, machine.available_memory() // 3)
        # Whole pieces, so that the order of sums does not depend on the budget.
        pieces = -(-self._strips // self._piece)
        self._passes = -(-pieces // max(1, budget // (self._piece * strip_bytes)))
        self._height = min(self._strips, -(-pieces // self._passes) * self._piece)
        self._bytes = self._height * strip_bytes
        machine.require_memory(
            self._bytes + 8 * strip_bytes * chebyshev.num_threads,
            f"A correlator with {num_moments:,} moments",
            "Use fewer moments.",
        )
        self._local = threading.local()

    @property
    def steps(self) -> int:
        """The recursion steps that one pair takes."""
        return 2 * self._passes * self._count

    def map(
        self,
        job: Callable[[Pair], Result],
        pairs: Iterable[Pair],
        count: int,
    ) -> Iterator[Result]:
        """Yield ``job(pair)``: a pair on each thread if that fits, else in turn."""
        threads = self._chebyshev.threads
        fits = self._passes == 1 and 2 * self._bytes <= _PANEL_BYTES
        fits = fits and 2 * threads.idle * self._bytes < machine.available_memory()
        if fits and count >= threads.idle and not self._function:
            return threads.map(job, pairs)
        return map(job, pairs)

    def matrix(self, pair: Pair) -> np.ndarray:
        """Return μ for one pair."""

        def product(piece: np.ndarray) -> np.ndarray:
            parts = piece.transpose(2, 1, 0, 3).reshape(4, self._count, -1)
            self._chebyshev.threads.report(0)
            return (parts[0] + 1j * parts[1]) @ (parts[2] + 1j * parts[3]).T

        return self._reduce(pair, product, np.zeros((self._count,) * 2, complex))

    def diagonal_sums(self, pair: Pair, damping: np.ndarray) -> np.ndarray:
        """Return what `diagonal_sums` gives for the matrix of `pair`, but faster."""
        from . import convolution
        from .recursion import aligned_zeros

        count, size = self._count, 1 << (self._count - 1).bit_length()
        like = (self._real.type(0),) * self._lanes
        roots = np.exp(-2j * np.pi * np.arange(size) / size)
        # Padding to 2·size is two transforms: of the even and the odd frequencies.
        windows = damping * np.exp(-1j * np.pi * np.outer([0, 1], range(count)) / size)
        order = _bit_reversed(size)
        mirrors = [order[(-order - odd) % size] for odd in (0, 1)]

        def spectra(piece: np.ndarray) -> np.ndarray:
            work = aligned_zeros((3, size, 2, self._lanes), self._real)
            sums = aligned_zeros((2, size, 3, 2, self._lanes), float)
            for window, mirror, half in zip(windows, mirrors, sums, strict=True):
                convolution.accumulate(piece, window, roots, mirror, work, like, half)
            self._chebyshev.threads.report(0)
            return sums @ np.ones(self._lanes)

        total = self._reduce(pair, spectra, np.zeros((2, size, 3, 2)))
        spectrum = total.view(complex)[..., 0][:, order].T
        sums = fft.ifft(spectrum.reshape(3, 2 * size))
        sums[2] = np.roll(sums[2], count - 1)
        return sums[:, : 2 * count - 1]

    def _reduce(
        self,
        pair: Pair,
        job: Callable[[np.ndarray], np.ndarray],
        total: np.ndarray,
    ) -> np.ndarray:
        for panel in self._panels(pair):
            pieces = np.split(panel, range(self._piece, len(panel), self._piece))
            for part in self._chebyshev.threads.map(job, pieces):
                total += part
        return total

    def _panels(self, pair: Pair) -> Iterator[np.ndarray]:
        from . import convolution
        from .recursion import aligned_zeros

        if not hasattr(self._local, "panel"):
            shape = (self._height, self._count, 4, self._lanes)
            self._local.panel = aligned_zeros(shape, self._real)
        for top in range(0, self._strips, self._height):
            panel, start = self._local.panel[: self._strips - top], 0
            for terms in self._chebyshev.history(pair, self._count, 16):
                if self._function:
                    for term in terms:
                        term[:, 1] = self._function(term[:, 1].astype(complex))
                convolution.stash(terms, self._arrays, top * self._lanes, panel, start)
                start += len(terms)
            yield panel


def diagonal_sums(matrix: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """Return three rows of sums over the damped moments gₘ gₙ μₘₙ.

    They are Σ μ and Σ n μ for each m + n, and Σ μ for each n − m from 1 − M up.
    """
    count = len(matrix)
    sums = np.zeros((3, 2 * count - 1), complex)
    for m, row in enumerate(matrix * np.outer(damping, damping)):
        sums[0, m : m + count] += row
        sums[1, m : m + count] += row * np.arange(count)
        sums[2, count - 1 - m : 2 * count - 1 - m] += row
    return sums


def _bit_reversed(size: int) -> np.ndarray:
    order = np.zeros(1, int)
    while len(order) < size:
        order = np.concatenate([2 * order, 2 * order + 1])
    return order
