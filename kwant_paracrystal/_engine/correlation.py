"""Two-sided moments μₘₙ = ⟨l| Tₘ B Tₙ |r⟩, in bounded memory.

All the vectors Tₘ l and B Tₙ r are needed at once, but only a panel of rows at a
time. Where one panel cannot hold every row, the recursion is repeated.
"""

import itertools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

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


class Blocks(NamedTuple):
    """Parts of the sum over rows in μ, and the combinations of them that are wanted."""

    rows: np.ndarray
    """(blocks, depth): a multiple of 16 blocks, each filled up with −1."""
    weights: np.ndarray
    """(blocks, combinations)."""


class Correlation:
    """The moments of one operator B, for any number of pairs of vectors.

    With `blocks`, each lane of a strip holds one of them, so that all their
    combinations cost no more than one sum.

    Up to `num_pairs` pairs share a recursion, as many as the panel has room for. The
    attribute `batch` says how many.
    """

    def __init__(
        self,
        chebyshev: Chebyshev,
        operator: Operator,
        num_moments: int,
        num_pairs: int = 1,
        blocks: Blocks | None = None,
    ) -> None:
        from .panels import STRIP_BYTES

        self._chebyshev, self._count = chebyshev, num_moments
        self._function = None if sparse.issparse(operator) else operator
        matrix = sparse.identity(chebyshev.size) if self._function else operator
        self._real = np.finfo(chebyshev.dtype).dtype
        self._lanes = lanes = STRIP_BYTES // self._real.itemsize
        strip_bytes, self.batch = 4 * STRIP_BYTES * num_moments, 1
        self._has_blocks = blocks is not None
        if blocks is None:
            rows = np.r_[: chebyshev.size, [-1] * (-chebyshev.size % lanes)].astype(int)
            blocks = Blocks(rows.reshape(-1, lanes).T, np.ones((lanes, 1)))
        depth = blocks.rows.shape[1]
        self._pieces = -(-depth // max(1, _PIECE_BYTES // strip_bytes))  # of a block
        self._piece = -(-depth // self._pieces)
        spare = self._pieces * self._piece - depth
        rows = np.pad(blocks.rows, [(0, 0), (0, spare)], constant_values=-1)
        rows = rows.reshape(-1, lanes, depth + spare).swapaxes(1, 2).ravel()
        self._weights = blocks.weights.reshape(len(blocks.rows) // lanes, lanes, -1)
        self._strips = len(rows) // lanes
        matrix = sparse.csr_matrix(matrix)
        ends = np.append(matrix.indptr, matrix.nnz)  # the row −1 is an empty one
        shape = chebyshev.size + 1, chebyshev.size
        matrix = sparse.csr_matrix((matrix.data, matrix.indices, ends), shape)[rows]
        # Entries of order 1 keep single precision within its range, in any units.
        self._unit = _unit(matrix.data)
        self._arrays = (
            *(part.astype(np.uint32) for part in (matrix.indptr, matrix.indices)),
            (matrix.data / self._unit).astype(chebyshev.dtype),
            rows.clip(0).astype(np.uint32),
        )

        room = _PANEL_BYTES // (self._strips * strip_bytes)
        while 2 * self.batch <= min(room, num_pairs, chebyshev.lanes // 4):
            self.batch *= 2
        strip_bytes *= self.batch
        total, budget = self._strips * strip_bytes, _PANEL_BYTES
        if total > budget:
            growth = min(self._strips * self._lanes / _PANEL_ORBITALS, _MAX_GROWTH)
            wanted = max(int(growth * budget), total // _MAX_PASSES)
            budget = max(budget, min(wanted, machine.available_memory() // 2))
        # Whole pieces, so that the order of sums does not depend on the budget.
        pieces = self._strips // self._piece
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

    def stream(
        self, job: Callable[[list[Pair]], Result], pairs: Iterator[Pair], count: int
    ) -> Iterator[Result]:
        """Yield ``job(batch)`` for batches of `count` pairs, and lengthen the bar."""
        self._chebyshev.threads.extend(count * self.steps)
        batches = iter(lambda: list(itertools.islice(pairs, self.batch)), [])
        return self.map(job, batches, -(-count // self.batch))

    def matrix(self, pair: Pair) -> np.ndarray:
        """Return μ for one pair."""

        def product(piece: np.ndarray, _: np.ndarray) -> np.ndarray:
            parts = piece[0].transpose(2, 1, 0, 3).reshape(4, self._count, -1)
            return (parts[0] + 1j * parts[1]) @ (parts[2] + 1j * parts[3]).T

        return self._reduce([pair], product)

    def imaginary_parts(self, pairs: Sequence[Pair]) -> np.ndarray:
        """Return Im μ for each combination of blocks, summed over a batch of pairs."""

        def product(piece: np.ndarray, weights: np.ndarray) -> np.ndarray:
            parts = piece.transpose(4, 2, 3, 0, 1)
            left, right = (
                np.ascontiguousarray(side).reshape(self._lanes, self._count, -1)
                for side in (parts[:, :, :2], parts[:, :, :1:-1])
            )
            tables = left @ right.swapaxes(1, 2)
            return np.tensordot(weights.T.astype(self._real), tables, 1)

        return self._reduce(pairs, product)

    def diagonal_sums(self, pair: Pair, damping: np.ndarray) -> np.ndarray:
        """Return what `diagonal_sums` gives for the matrix of `pair`, but faster."""
        return self.batch_sums([pair], [damping])[0][0, 0]

    def batch_sums(
        self, pairs: Sequence[Pair], dampings: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        """Return for each damping the diagonal sums, as (pairs, combinations, 3, k).

        With `blocks`, the pairs are summed into one.
        A damping that is shorter than `num_moments` gives the sums of that lower order.
        """
        from .convolution import Transform

        transforms = [Transform(factors, self._real) for factors in dampings]
        ends = np.cumsum([2 * transform.size for transform in transforms])

        def spectra(piece: np.ndarray, weights: np.ndarray) -> np.ndarray:
            groups = [piece] if self._has_blocks else piece[:, None]
            parts = [[t.spectra(own, weights) for own in groups] for t in transforms]
            return np.concatenate(parts, axis=-1)

        parts = np.split(self._reduce(pairs, spectra), ends[:-1], axis=-1)
        return [t.sums(part) for t, part in zip(transforms, parts, strict=True)]

    def _reduce(
        self, pairs: Sequence[Pair], job: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Add up ``job(piece, weights of its lanes)`` over the pieces of all panels."""
        threads, total = self._chebyshev.threads, np.empty(0)
        unit = max(_unit(left) for left, _ in pairs)
        pairs = [[left / unit, r] for left, r in pairs]
        for top in range(0, self._strips, self._height):
            panel = self._panel(pairs, top)[: len(pairs)]
            pieces = [
                (
                    panel[:, start : start + self._piece],
                    self._weights[(top + start) // self._piece // self._pieces],
                )
                for start in range(0, panel.shape[1], self._piece)
            ]
            for part in threads.map(lambda piece: job(*piece), pieces):
                total = np.add(total, part, out=total) if total.size else part
                threads.report(0)
        return total * (unit * self._unit)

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
