"""A matrix in the form that the compiled recursions read."""

import functools

import numpy as np
from scipy.sparse import csr_matrix

from . import tiling

_CALL_WORK = 2e7  # matrix entries per compiled call: Ctrl-C waits for one call
_SPLIT_WORK = 4e5  # floats in a block from which threads gain by sharing it


def _best_group(matrix: csr_matrix) -> tuple[int, int]:
    """Return the size of the groups that make up a row, and room for all entries."""
    degrees = np.diff(matrix.indptr) - (matrix.diagonal() != 0)
    rows = np.bincount(np.maximum(degrees, 1))
    groups = {size: int(rows @ -(-np.arange(len(rows)) // size)) for size in (4, 3)}
    best = min(groups, key=lambda size: groups[size] * (size + 1))
    return best, best * groups[best]


class PackedMatrix:
    """2 (H − center) / half_width, in the order and precision of the loops."""

    def __init__(
        self, matrix: csr_matrix, center: float, half_width: float, dtype: np.dtype
    ) -> None:
        self.dtype, self.size = dtype, matrix.shape[0]
        self.interval = (center - half_width, center + half_width)
        self.tiling = tiling.tile(matrix)
        self._pattern = matrix.indptr, matrix.indices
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
        # The loop also prefetches the entries of the upcoming rows.
        upcoming = arrays[0][self.tiling.segments[:, 6:]].astype(np.int32)
        segments = np.column_stack([self.tiling.segments, upcoming])
        self.tiling = self.tiling._replace(segments=segments)
        passes = _CALL_WORK / (tiling.DEPTH * (matrix.nnz + self.size))
        self.call_steps = tiling.DEPTH * int(np.clip(passes, 1, 64))

    @functools.cached_property
    def complex_entries(self) -> np.ndarray:
        """The packed entries as complex numbers, even if they are real."""
        return self.arrays[2].astype(self.dtype, copy=False)

    def alongside(self, values: np.ndarray) -> np.ndarray:
        """Return a complex number for each entry of the matrix, packed as those are."""
        indptr, indices, _, diagonal, group = self.arrays
        arrays = (
            indptr.copy(),
            indices.copy(),
            np.empty(len(indices), self.dtype),
            diagonal.copy(),
        )
        source = (*self._pattern, values, self.tiling.order)
        tiling.reorder(*source, 0.0, 1.0, len(group), arrays)
        return arrays[2]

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
