"""One block of vectors on its way through the recursion."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from . import differentiating, stepping, tiling
from .packing import PackedMatrix
from .threads import COMMUTATOR_COST, Threads

_FUSED_SERIES = 4  # more than these are summed faster by matrix products
_HISTORY_BYTES = 2**25
_EVERYWHERE = (-(2**31), 2**31, -(2**31), 2**31)


class SpectrumError(ValueError):
    """The recursion grew, so some eigenvalue lies outside the bounds."""


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Return zeros whose rows do not straddle cache lines."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 128, np.uint8)
    start = -raw.ctypes.data % 128
    return raw[start : start + size].view(dtype).reshape(shape)


def _interleave(vectors: list[np.ndarray], block: np.ndarray) -> None:
    for start in range(0, len(block), 2048):  # a stripe stays in the cache
        for lane, vector in enumerate(vectors):
            block[start : start + 2048, lane] = vector[start : start + 2048]


class _Block:
    """What the recursions share. Arrays have their rows in the packed order."""

    _blocks: np.ndarray
    _shape: tuple[int, ...]  # of one term of a series

    def __init__(
        self, matrix: PackedMatrix, count: int, lanes: int, threads: Threads
    ) -> None:
        self._matrix, self._threads, self._count = matrix, threads, count
        self._like = (np.finfo(matrix.dtype).dtype.type(0),) * (2 * lanes)
        self._shares = None
        if threads.idle > 1 and matrix.can_split(2 * lanes):
            self._shares = matrix.shares(threads.idle)

    def series(self, rows: np.ndarray) -> np.ndarray:
        """Return the sum of the terms times each row of real coefficients."""
        initial, (count, length) = self._norms(0), rows.shape
        totals = aligned_zeros((count, *self._shape), self._matrix.dtype)
        if count <= _FUSED_SERIES:
            weights = np.array(rows.T, float, order="C")
            for first, last in self._spans(0, length):
                self._accumulate(first, last, weights, totals)
            self._guard(self._norms(length), initial)
            return totals
        real = self._like[0].dtype
        flat = totals.reshape(count, -1).view(real)
        stripe, n = max(1024, 2**17 // count), 0  # keeps the products in the cache
        for terms in self._history(length, None, None):
            used = np.flatnonzero(rows[:, n:].any(axis=1)).max(initial=0) + 1
            weights = rows[:used, n : n + len(terms)].astype(real)
            floats = terms.reshape(len(terms), -1).view(real)
            for k in range(0, floats.shape[1], stripe):
                flat[:used, k : k + stripe] += weights @ floats[:, k : k + stripe]
                self._threads.report(0)
            n += len(terms)
        return totals

    def _history(
        self, length: int, chunk: int | None, order: np.ndarray | None
    ) -> Iterator[np.ndarray]:
        initial, dtype = self._norms(0), self._matrix.dtype
        term_bytes = dtype.itemsize * int(np.prod(self._shape))
        chunk = chunk or int(np.clip(_HISTORY_BYTES // term_bytes, 16, 128))
        height = self._shape[0] if order is None else order.max(initial=0) + 1
        buffer = aligned_zeros((min(chunk, length), height, *self._shape[1:]), dtype)
        for start in range(0, length, chunk):
            stop = min(start + chunk, length)
            for first, last in self._spans(start, stop):
                self._record(first, last, buffer[first - start :], order)
            self._guard(self._norms(stop), initial)
            yield buffer[: stop - start]

    def _accumulate(
        self, first: int, last: int, weights: np.ndarray, totals: np.ndarray
    ) -> None:
        raise NotImplementedError

    def _record(
        self, first: int, last: int, terms: np.ndarray, order: np.ndarray | None
    ) -> None:
        raise NotImplementedError

    def _spans(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        steps = tiling.DEPTH if self._shares else self._matrix.call_steps
        for first in range(start, stop, steps):
            yield first, min(first + steps, stop)

    def _run(self, advance: Callable, arrays: tuple, steps: int, *rest: Any) -> None:
        """Call a compiled loop on all tiles, and report `steps` for each vector."""
        plan = self._matrix.tiling

        def run(tiles: np.ndarray) -> None:
            advance(
                *(arrays, plan.segments, plan.tile_starts, tiles, tiling.DEPTH),
                *(self._blocks, self._like, *rest),
            )

        if self._shares:
            for piles in self._shares:
                self._threads.together(run, piles)
        else:
            tiles = np.arange(len(plan.tile_work))
            run(np.concatenate([tiles[::2], tiles[1::2]]))
        self._threads.report(steps * self._count)

    def _norms(self, n: int) -> np.ndarray:
        floats = self._blocks[n % 2].view(self._like[0].dtype)
        floats = floats.reshape(self._matrix.size, -1)[:, : len(self._like)]
        with np.errstate(all="ignore"):
            squares = np.einsum("ij,ij->j", floats, floats, dtype=float)
        return squares.reshape(-1, 2).sum(axis=1)

    def _guard(self, norms: np.ndarray, initial: np.ndarray) -> None:
        """Check ‖Tₙ v‖ ≤ ‖v‖, which holds exactly when the bounds do."""
        slack = np.sqrt(np.finfo(self._matrix.dtype).eps) * 10
        if not (norms <= initial * (1 + slack)).all():
            low, high = self._matrix.interval
            raise SpectrumError(
                f"The Chebyshev recursion grows: the spectrum reaches outside "
                f"({low:.6g}, {high:.6g}). Pass wider bounds."
            )


class Recursion(_Block):
    """Tₙ(H) applied to a block of at most 128 bytes per row. Each is used once.

    The `vectors` are rows, whose entries are in the packed order already if `packed`.
    """

    def __init__(
        self, matrix: PackedMatrix, vectors: Any, threads: Threads, packed: bool = False
    ) -> None:
        lanes = 1 << (len(vectors) - 1).bit_length()
        super().__init__(matrix, len(vectors), lanes, threads)
        self._shape = matrix.size, lanes
        self._blocks = aligned_zeros((2, *self._shape), matrix.dtype)
        self._products = np.empty((0, 2, self._count))
        plan, (start, spare) = matrix.tiling, self._blocks
        if packed:
            start[:, : self._count], self._cone = vectors.T, _EVERYWHERE
            return
        if isinstance(vectors, list):
            _interleave(vectors, spare)
        else:
            spare[:, : self._count] = vectors.T
        self._cone = stepping.gather(spare, plan.order, plan.level, plan.column, start)
        spare[:] = 0

    def steps_to(self, num_moments: int) -> int:
        """Return the steps that `moments` would still take."""
        return max(0, (num_moments + 1) // 2 - len(self._products))

    def moments(self, num_moments: int) -> np.ndarray:
        """Return ⟨v|Tₙ|v⟩, a row for each vector, at two moments for each step.

        A later call for more goes on from where this one stopped.
        """
        done, num_tiles = len(self._products), len(self._matrix.tiling.tile_work)
        steps = max(done, (num_moments + 1) // 2)
        products = self._products = np.resize(self._products, (steps, 2, self._count))
        for first, last in self._spans(done, steps):
            sums = np.zeros((num_tiles, last - first, 2, self._shape[1], 2))
            self._advance(first, last, sums, None, None)
            with np.errstate(all="ignore"):  # the guard reports an overflow
                products[first:last] = sums.sum(axis=0).sum(axis=-1)[..., : self._count]
            self._guard(products[first:last, 0], products[0, 0])
        # T₂ₙ = 2 Tₙ Tₙ − T₀ and T₂ₙ₊₁ = 2 Tₙ₊₁ Tₙ − T₁
        moments = 2 * products - products[0]
        return moments.reshape(2 * steps, -1)[:num_moments].T

    def history(self, num_moments: int, chunk: int | None) -> Iterator[np.ndarray]:
        """Yield arrays (n, rows, vectors) of Tₙ v, with the rows in the matrix's order.

        Each overwrites the one before.
        """
        for terms in self._history(num_moments, chunk, self._matrix.tiling.order):
            yield terms[:, :, : self._count]

    def entries(self, rows: np.ndarray, chunk: int) -> Iterator[np.ndarray]:
        """Yield the same at some `rows` alone, with no end."""
        wanted, back = np.unique(rows, return_inverse=True)
        slots = np.full(self._matrix.size, -1, np.int32)
        slots[wanted] = np.arange(len(wanted))
        for terms in self._history(2**62, chunk, slots[self._matrix.tiling.order]):
            yield terms[:, back.reshape(rows.shape), : self._count]

    def _accumulate(
        self, first: int, last: int, weights: np.ndarray, totals: np.ndarray
    ) -> None:
        self._advance(first, last, None, (weights, totals), None)

    def _record(
        self, first: int, last: int, terms: np.ndarray, order: np.ndarray | None
    ) -> None:
        self._cone = _EVERYWHERE  # the caller may have written to skipped rows
        if order is None:
            order = np.arange(self._matrix.size, dtype=np.int32)
        self._advance(first, last, None, None, (order, terms))

    def _advance(self, first: int, last: int, *outputs: Any) -> None:
        arguments = self._cone, first, last, *outputs
        self._run(stepping.advance, self._matrix.arrays, last - first, *arguments)


class CommutatorRecursion(_Block):
    """[x, Tₙ] v and [y, Tₙ] v for a block of 64 bytes per row. Each is used once.

    `bonds` holds (x_i − x_j) + i (y_i − y_j) for the packed entries (i, j), and the
    columns of `vectors` are in the packed order.
    """

    def __init__(
        self,
        matrix: PackedMatrix,
        bonds: np.ndarray,
        vectors: np.ndarray,
        threads: Threads,
    ) -> None:
        count, lanes = vectors.shape[1], 64 // matrix.dtype.itemsize
        super().__init__(matrix, count, lanes, threads)
        self._arrays = (
            *matrix.arrays[:2],
            matrix.complex_entries,
            matrix.arrays[3],
            bonds,
        )
        self._shape = matrix.size, 2, lanes
        self._blocks = aligned_zeros((2, matrix.size, 3, lanes), matrix.dtype)
        self._blocks[0, :, 0, :count] = vectors

    def history(self, length: int) -> Iterator[np.ndarray]:
        """Yield arrays (n, rows, x or y, lanes). Each overwrites the one before."""
        return self._history(length, None, None)

    def _accumulate(
        self, first: int, last: int, weights: np.ndarray, totals: np.ndarray
    ) -> None:
        arguments = first, last, weights, totals
        self._run(
            differentiating.advance,
            self._arrays,
            COMMUTATOR_COST * (last - first),
            *arguments,
        )

    def _record(
        self, first: int, last: int, terms: np.ndarray, order: np.ndarray | None
    ) -> None:
        self._accumulate(first, last, np.empty((0, 0)), terms)
