"""Two-sided moments μₘₙ = ⟨l| Tₘ B Tₙ |r⟩, in bounded memory.

All the vectors Tₘ l and B Tₙ r are needed at once, but only a panel of rows at a
time. Where one panel cannot hold every row, the recursion is repeated.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from .._support import machine
from .chebyshev import Chebyshev
from .threads import Item, Result

Operator: TypeAlias = sparse.csr_matrix | Callable[[np.ndarray], np.ndarray]
Pair = list[np.ndarray]  # l and r

_PANEL_BYTES = 2**29
# A large sample's panel grows with it, so that 512 moments in single precision take one
# pass and the time stays linear. Past the last limit it grows only to save passes.
_PANEL_ORBITALS, _MAX_GROWTH, _MAX_PASSES = 2**16, 8, 16
_PIECE_BYTES = 2**24  # of a panel, for one job of a thread
_CHUNK = 16  # orders at a time


class Correlation:
    """The moments of one operator B, for any number of pairs of vectors.

    Up to `num_pairs` pairs share a recursion, as many as the panel has room for. The
    attribute `batch` says how many.
    """

    def __init__(
        self,
        chebyshev: Chebyshev,
        operator: Operator,
        num_moments: int,
        num_pairs: int = 1,
    ) -> None:
        from .panels import STRIP_BYTES

        self._chebyshev, self._count = chebyshev, num_moments
        self._function = None if sparse.issparse(operator) else operator
        matrix = sparse.identity(chebyshev.size) if self._function else operator
        matrix = sparse.csr_matrix(matrix)
        # Entries of order 1 keep single precision within its range, in any units.
        self._unit = _unit(matrix.data)
        places = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
        self._arrays = *places, (matrix.data / self._unit).astype(chebyshev.dtype)
        self._real = np.finfo(chebyshev.dtype).dtype
        self._lanes = STRIP_BYTES // self._real.itemsize
        self._strips = -(-chebyshev.size // self._lanes)

        strip_bytes, self.batch = 4 * STRIP_BYTES * num_moments, 1
        room = _PANEL_BYTES // (self._strips * strip_bytes)
        while 2 * self.batch <= min(room, num_pairs, chebyshev.lanes // 4):
            self.batch *= 2
        self._piece = max(1, _PIECE_BYTES // strip_bytes)
        strip_bytes *= self.batch
        total, budget = self._strips * strip_bytes, _PANEL_BYTES
        if total > budget:
            growth = min(self._strips * self._lanes / _PANEL_ORBITALS, _MAX_GROWTH)
            wanted = max(int(growth * budget), total // _MAX_PASSES)
            budget = max(budget, min(wanted, machine.available_memory() // 2))
        # Whole pieces, so that the order of sums does not depend on the budget.
        pieces = -(-self._strips // self._piece)
        room = pieces if total <= budget else budget // (self._piece * strip_bytes)
        self._passes = -(-pieces // max(1, room))
        self._height = min(self._strips, -(-pieces // self._passes) * self._piece)
        chunk_bytes = (_CHUNK + 4) * 2 * self.batch * chebyshev.dtype.itemsize
        self._bytes = self._height * strip_bytes + chunk_bytes * chebyshev.size
        machine.require_memory(
            self._bytes + 64 * STRIP_BYTES * num_moments * chebyshev.num_threads,
            f"A correlator with {num_moments:,} moments",
            "Use fewer moments.",
        )
        self._local = threading.local()

    @property
    def steps(self) -> int:
        """The recursion steps that one pair takes."""
        return 2 * self._passes * self._count

    def map(
        self, job: Callable[[Item], Result], batches: Iterable[Item], count: int
    ) -> Iterator[Result]:
        """Yield ``job(batch)``: a batch on each thread if that fits, else in turn."""
        threads = self._chebyshev.threads
        fits = self._passes == 1 and self._bytes <= 0.75 * _PANEL_BYTES
        fits = fits and 2 * threads.idle * self._bytes < machine.available_memory()
        if fits and count >= threads.idle and not self._function:
            return threads.map(job, batches)
        return map(job, batches)

    def matrix(self, pair: Pair) -> np.ndarray:
        """Return μ for one pair."""

        def product(piece: np.ndarray) -> np.ndarray:
            parts = piece.transpose(2, 1, 0, 3).reshape(4, self._count, -1)
            return (parts[0] + 1j * parts[1]) @ (parts[2] + 1j * parts[3]).T

        return self._reduce([pair], product)[0]

    def diagonal_sums(self, pair: Pair, damping: np.ndarray) -> np.ndarray:
        """Return what `diagonal_sums` gives for the matrix of `pair`, but faster."""
        return self.batch_sums([pair], [damping])[0][0]

    def batch_sums(
        self, pairs: Sequence[Pair], dampings: Sequence[np.ndarray]
    ) -> list[list[np.ndarray]]:
        """Return the diagonal sums for each of up to `batch` pairs, and each damping.

        A damping that is shorter than `num_moments` gives the sums of that lower order.
        """
        from .convolution import Transform

        transforms = [Transform(factors, self._real) for factors in dampings]
        ends = np.cumsum([2 * transform.size for transform in transforms])

        def spectra(piece: np.ndarray) -> np.ndarray:
            return np.hstack([transform.spectra(piece) for transform in transforms])

        return [
            [
                t.sums(part)
                for t, part in zip(transforms, np.hsplit(total, ends[:-1]), strict=True)
            ]
            for total in self._reduce(pairs, spectra)
        ]

    def _reduce(
        self, pairs: Sequence[Pair], job: Callable[[np.ndarray], np.ndarray]
    ) -> list[np.ndarray]:
        """Add up ``job(piece)`` over the pieces of all panels, for each pair."""
        threads, totals = self._chebyshev.threads, [np.zeros(1)] * len(pairs)
        units = [_unit(left) for left, _ in pairs]
        pairs = [[left / unit, r] for (left, r), unit in zip(pairs, units, strict=True)]
        for top in range(0, self._strips, self._height):
            for k, panel in enumerate(self._panel(pairs, top)[: len(pairs)]):
                pieces = np.split(panel, range(self._piece, len(panel), self._piece))
                for part in threads.map(job, pieces):
                    totals[k] = totals[k] + part
                    threads.report(0)
        return [t * unit * self._unit for t, unit in zip(totals, units, strict=True)]

    def _panel(self, pairs: Sequence[Pair], top: int) -> np.ndarray:
        """Run the recursion, and keep the rows from the strip `top` on."""
        from . import panels
        from .recursion import aligned_zeros

        if not hasattr(self._local, "panel"):
            shape = (self.batch, self._height, self._count, 4, self._lanes)
            self._local.panel = aligned_zeros(shape, self._real)
        panel, threads = self._local.panel, self._chebyshev.threads
        height = min(self._height, self._strips - top)
        idle = [np.zeros(self._chebyshev.size, np.int8)] * (self.batch - len(pairs))
        vectors = [v for side in zip(*pairs, strict=True) for v in (*side, *idle)]
        likes = tuple((self._real.type(0),) * n for n in (self._lanes, 2 * self.batch))
        # Threads share the copying of a large sample.
        shares = threads.idle if self._chebyshev.size * self.batch > 2**15 else 1
        ends = np.linspace(0, height, shares + 1).astype(int).tolist()

        def stash(share: int) -> None:
            room = aligned_zeros((2, self._lanes * 2 * self.batch), self._real)
            place = top, ends[share], ends[share + 1], start
            panels.stash(terms, self._arrays, place, likes, room, panel)

        start = 0
        for terms in self._chebyshev.history(vectors, self._count, _CHUNK):
            if self._function:
                for term in terms:
                    term[:, 1] = self._function(term[:, 1].astype(complex))
            list((threads.map if shares > 1 else map)(stash, range(shares)))
            start += len(terms)
        return panel[:, :height]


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


def _unit(values: np.ndarray) -> float:
    """Return a power of two near the largest size. Dividing by it rounds nothing."""
    return float(np.ldexp(1.0, np.frexp(abs(values).max(initial=0.0))[1]))
