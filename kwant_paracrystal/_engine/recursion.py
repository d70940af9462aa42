"""One block of vectors on its way through the recursion."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from . import stepping, tiling
from .threads import Threads

_CALL_WORK = 2e7  # matrix entries per kernel call: Ctrl-C waits for one call
_SPLIT_WORK = 4e5  # floats in a block from which threads gain by sharing it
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


def _best_group(matrix: csr_matrix) -> tuple[int, int]:
    """Return the size of the groups that make up a row, and room for all entries."""
    degrees = np.diff(matrix.indptr) - (matrix.diagonal() != 0)
    rows = np.bincount(np.maximum(degrees, 1))
    groups = {size: int(rows @ -(-np.arange(len(rows)) // size)) for size in (4, 3)}
    best = min(groups, key=lambda size: groups[size] * (size + 1))
    return best, best * groups[best]


class PackedMatrix:
    """2 (H − center) / half_width, in the order and the precision of the kernel."""

    def __init__(
        self, matrix: csr_matrix, center: float, half_width: float, dtype: np.dtype
    ) -> None:
        self.dtype, self.size = dtype, matrix.shape[0]
        self.interval = (center - half_width, center + half_width)
        self.tiling = tiling.tile(matrix)
        real = np.finfo(dtype).dtype
        data = matrix.data
        if np.iscomplexobj(data) and not data.imag.any():
            data = np.ascontiguousarray(data.real)
        group, entries = _best_group(matrix)
        arrays = (
            np.empty(self.size + 1, np.uint32),
            np.empty(entries, np.uint32),
            np.empty(entries, dtype if np.iscomplexobj(data) else real),
            np.empty(self.size, real),
        )
        source = (matrix.indptr, matrix.indices, data, self.tiling.order)
        tiling.reorder(*source, center, 2 / half_width, group, arrays)
        self.arrays = (*arrays, (0,) * group)  # a tuple's length is known to Numba
        # The kernel also prefetches the entries of the upcoming rows.
        upcoming = arrays[0][self.tiling.segments[:, 6:]].astype(np.int32)
        segments = np.column_stack([self.tiling.segments, upcoming])
        self.tiling = self.tiling._replace(segments=segments)
        passes = _CALL_WORK / (tiling.DEPTH * (matrix.nnz + self.size))
        self.call_steps = tiling.DEPTH * int(np.clip(passes, 1, 64))

    def shares(self, num_threads: int) -> list[list[np.ndarray]]:
        """Cut the even tiles, then the odd ones, into piles, the largest first."""
        work, phases = self.tiling.tile_work, []
        for parity in (0, 1):
            tiles = np.arange(parity, len(work), 2)
            piles = np.array_split(tiles, min(len(tiles), 16 * num_threads))
            phases.append(sorted(piles, key=lambda pile: -work[pile].sum()))
        return phases

    def can_split(self, floats_per_row: int) -> bool:
        """Tell whether threads gain by sharing one block."""
        enough_tiles = len(self.tiling.tile_work) >= 6
        return enough_tiles and self.size * floats_per_row >= _SPLIT_WORK


class Recursion:
    """Tₙ(H) applied to a block of at most 128 bytes per row. Each is used once."""

    def __init__(self, matrix: PackedMatrix, vectors: Any, threads: Threads) -> None:
        self._matrix, self._threads = matrix, threads
        self._count = len(vectors)
        self._lanes = lanes = 1 << (self._count - 1).bit_length()
        self._like = (np.finfo(matrix.dtype).dtype.type(0),) * (2 * lanes)
        self._blocks = aligned_zeros((2, matrix.size, lanes), matrix.dtype)
        plan = matrix.tiling
        start, spare = self._blocks
        if isinstance(vectors, list):
            _interleave(vectors, spare)
        else:
            spare[:, : self._count] = vectors.T
        self._cone = stepping.gather(spare, plan.order, plan.level, plan.column, start)
        spare[:] = 0
        self._shares = None
        if threads.idle > 1 and matrix.can_split(2 * lanes):
            self._shares = matrix.shares(threads.idle)

    def moments(self, num_moments: int) -> np.ndarray:
        """Return ⟨v|Tₙ|v⟩, a row for each vector, at two moments for each step."""
        steps = (num_moments + 1) // 2
        products = np.empty((steps, 2, self._count))
        num_tiles = len(self._matrix.tiling.tile_work)
        for first, last in self._spans(0, steps):
            sums = np.zeros((num_tiles, last - first, 2, self._lanes, 2))
            self._advance(first, last, sums=sums)
            with np.errstate(all="ignore"):  # the guard reports an overflow
                products[first:last] = sums.sum(axis=0).sum(axis=-1)[..., : self._count]
            self._guard(products[first:last, 0], products[0, 0])
        # T₂ₙ = 2 Tₙ Tₙ − T₀ and T₂ₙ₊₁ = 2 Tₙ₊₁ Tₙ − T₁
        moments = 2 * products - products[0]
        return moments.reshape(2 * steps, -1)[:num_moments].T

    def series(self, coefficients: np.ndarray) -> np.ndarray:
        """Return Σ cₙ Tₙ v, for one real series."""
        initial = self._norms(0)
        total = aligned_zeros(self._blocks.shape[1:], self._blocks.dtype)
        series = (np.array(coefficients, float), total)
        for first, last in self._spans(0, len(coefficients)):
            self._advance(first, last, series=series)
        self._guard(self._norms(len(coefficients)), initial)
        result = self._blocks[0]
        result[self._matrix.tiling.order] = total
        return result[:, : self._count].astype(complex)

    def history(self, num_moments: int, chunk: int) -> Iterator[np.ndarray]:
        """Yield arrays (n, rows, vectors) of Tₙ v. Each overwrites the one before."""
        initial = self._norms(0)
        self._cone = _EVERYWHERE  # the caller may have written to skipped rows
        shape = (min(chunk, num_moments), *self._blocks.shape[1:])
        buffer = aligned_zeros(shape, self._blocks.dtype)
        for start in range(0, num_moments, chunk):
            stop = min(start + chunk, num_moments)
            for first, last in self._spans(start, stop):
                history = (self._matrix.tiling.order, buffer[first - start :])
                self._advance(first, last, history=history)
            self._guard(self._norms(stop), initial)
            yield buffer[: stop - start, :, : self._count]

    def _spans(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        steps = tiling.DEPTH if self._shares else self._matrix.call_steps
        for first in range(start, stop, steps):
            yield first, min(first + steps, stop)

    def _advance(
        self,
        first: int,
        last: int,
        sums: np.ndarray | None = None,
        series: tuple[np.ndarray, np.ndarray] | None = None,
        history: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        plan = self._matrix.tiling

        def run(tiles: np.ndarray) -> None:
            stepping.advance(
                *(self._matrix.arrays, plan.segments, plan.tile_starts, tiles),
                *(tiling.DEPTH, self._blocks, self._like, self._cone, first, last),
                *(sums, series, history),
            )

        if self._shares:
            for piles in self._shares:
                self._threads.together(run, piles)
        else:
            tiles = np.arange(len(plan.tile_work))
            run(np.concatenate([tiles[::2], tiles[1::2]]))
        self._threads.report((last - first) * self._count)

    def _norms(self, n: int) -> np.ndarray:
        floats = self._blocks[n % 2].view(self._like[0].dtype)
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
