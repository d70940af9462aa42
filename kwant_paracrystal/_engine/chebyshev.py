"""The engine's one interface: functions of a matrix, applied to vectors."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Sized
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_matrix

from .._support import checks, machine
from .bounds import gershgorin
from .threads import Item, Result, Threads, started

if TYPE_CHECKING:
    from .packing import PackedMatrix
    from .recursion import Recursion

Vectors = np.ndarray | list[np.ndarray]  # the columns of an array, or a list

_DTYPES = {"double": np.complex128, "single": np.complex64}
_ROW_BYTES = 128  # of a block: two AVX-512 registers
_PARALLEL_ROWS = 4e6  # in all the blocks that run at once
_CHECK_MOMENTS = 128


class Chebyshev:
    """Polynomials Tₙ of (H − center) / half_width, for a Hermitian CSR matrix H.

    As in `kwant.kpm`, `bounds` map to ±(1 − padding / 2). Work runs inside
    `running`. Its results do not depend on the number of threads, to the last bit.
    """

    def __init__(
        self,
        matrix: csr_matrix,
        bounds: tuple[float, float],
        *,
        padding: float = 0.05,
        precision: str = "double",
        num_threads: int | None = None,
    ) -> None:
        self.matrix, self.size, self.bounds = matrix, matrix.shape[0], bounds
        self.center = (bounds[1] + bounds[0]) / 2
        self.half_width = (bounds[1] - bounds[0]) / (2 - padding)
        self.precision = checks.choice("precision", precision, _DTYPES)
        self.dtype = np.dtype(_DTYPES[precision])
        self.lanes = _ROW_BYTES // self.dtype.itemsize
        self.num_threads = machine.thread_count(num_threads)
        self._threads: Threads | None = None
        if matrix.nnz >= 2**31:
            raise ValueError(
                f"The matrix has {matrix.nnz:,} entries, and the limit is 2³¹. "
                f"Use a smaller sample."
            )
        machine.require_memory(
            20 * matrix.nnz + (40 + 3 * _ROW_BYTES) * self.size,
            f"A Chebyshev recursion on {self.size:,} orbitals",
            "Use a smaller sample.",
        )

    def scaled(self, energy: Any) -> np.ndarray:
        """Map energies to the variable of the polynomials."""
        return (np.asarray(energy) - self.center) / self.half_width

    @contextlib.contextmanager
    def running(
        self, label: str, steps: float, progress: bool | None = None
    ) -> Iterator[None]:
        """Start the threads, and a progress bar over `steps` (vectors × steps).

        A call inside another one joins its threads and its bar.
        """
        if self._threads is not None:
            yield
            return
        _ = self.packed  # once, before the threads need it
        try:
            with started(self.num_threads, label, steps, progress) as self._threads:
                yield
        finally:
            self._threads = None

    def alike(self, matrix: csr_matrix, threads: Threads | None = None) -> "Chebyshev":
        """Return the same polynomials of another matrix, on running threads."""
        other = Chebyshev(
            matrix, self.bounds, precision=self.precision, num_threads=self.num_threads
        )
        other._threads, _ = threads or self.threads, other.packed
        return other

    @property
    def threads(self) -> Threads:
        """The running threads, for work other than recursions."""
        assert self._threads is not None, "work must run inside Chebyshev.running"
        return self._threads

    def verify(self) -> None:
        """Raise ValueError unless the spectrum lies within the rescaled interval."""
        if (abs(self.scaled(gershgorin(self.matrix))) > 1).any():
            noise = np.random.default_rng(0).standard_normal((self.size, 1))
            with self.running("bounds", _CHECK_MOMENTS / 2, False):
                self.moments(noise, _CHECK_MOMENTS)

    def map(
        self,
        job: Callable[[Item], Result],
        items: Iterable[Item],
        count: int | None = None,
    ) -> Iterator[Result]:
        """Yield ``job(item)`` in order, for `count` jobs of one block each.

        Threads take a job each. On a large matrix, if that would leave some idle or
        take much memory, the jobs run in turn and the threads share each recursion.
        """
        if count is None:
            items = items if isinstance(items, Sized) else list(items)
            count = len(items)  # type: ignore[arg-type]
        threads = self.threads.idle
        uneven = count % threads and count < 4 * threads
        crowded = self.size * threads > _PARALLEL_ROWS
        if count == 1 or ((uneven or crowded) and self.packed.can_split(16)):
            return map(job, items)
        return self.threads.map(job, items)

    def require_blocks(self, count: int, what: str) -> None:
        """Refuse jobs that each hold `count` blocks, if those cannot fit in memory."""
        rows = self.size * self.num_threads
        machine.require_memory(
            16.0 * self.lanes * count * (self.size if rows > _PARALLEL_ROWS else rows),
            f"{what} on {self.size:,} orbitals",
            "Use a smaller sample.",
        )

    def batches(self, count: int, width: int = 1) -> list[slice]:
        """Cut `count` items of `width` vectors each into slices that fill a block."""
        size = max(1, self.lanes // width)
        return [slice(k, min(k + size, count)) for k in range(0, count, size)]

    def moments(self, vectors: Vectors, num_moments: int) -> np.ndarray:
        """Return ⟨v|Tₙ|v⟩, a row for each vector v."""
        columns = _columns(vectors)

        def job(batch: slice) -> np.ndarray:
            return self.recursion(columns[batch]).moments(num_moments)

        return np.concatenate(list(self.map(job, self.batches(len(columns)))))

    def apply(self, coefficients: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return Σ cₙ Tₙ v for each column v. Rows of coefficients add an axis."""
        rows = np.atleast_2d(coefficients)
        shape = (len(rows), *vectors.shape)
        machine.require_memory(
            16 * np.prod(shape, dtype=float) + _ROW_BYTES * 2.0 * len(rows) * self.size,
            f"Expanding {shape[0] * shape[2]:,} vectors of {self.size:,} orbitals",
            "Ask for fewer at a time.",
        )

        def job(batch: slice) -> np.ndarray:
            sums = combined(self.recursion(vectors.T[batch]).series, rows)
            sums = sums[..., : batch.stop - batch.start]
            result = np.empty(sums.shape, complex)
            result[:, self.packed.tiling.order] = sums
            return result

        parts = list(self.map(job, self.batches(vectors.shape[1])))
        result = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
        return result.reshape(*np.shape(coefficients)[:-1], *vectors.shape)

    def history(
        self, vectors: Vectors, num_moments: int, chunk: int | None = None
    ) -> Iterator[np.ndarray]:
        """Yield Tₙ v for one block, `chunk` values of n at a time: (n, size, k).

        Each array overwrites the one before.
        """
        return self.recursion(_columns(vectors)).history(num_moments, chunk)

    def recursion(self, rows: Vectors, packed: bool = False) -> "Recursion":
        """Start the recursion of one block, whose vectors are the `rows`."""
        from .recursion import Recursion

        return Recursion(self.packed, rows, self.threads, packed)

    @functools.cached_property
    def packed(self) -> "PackedMatrix":
        """The matrix in the order and the precision of the compiled loops."""
        from .packing import PackedMatrix

        return PackedMatrix(self.matrix, self.center, self.half_width, self.dtype)


def combined(
    series: Callable[[np.ndarray], np.ndarray], rows: np.ndarray
) -> np.ndarray:
    """Call `series`, which is linear in rows of real coefficients, for complex ones."""
    (complex_rows,) = np.nonzero(rows.imag.any(axis=1))
    if not len(complex_rows):
        return series(rows.real)
    sums = series(np.vstack([rows.real, rows[complex_rows].imag]))
    for row, imaginary in zip(complex_rows, sums[len(rows) :], strict=True):
        sums[row] += 1j * imaginary
    return sums[: len(rows)]


def _columns(vectors: Vectors) -> Vectors:
    return vectors if isinstance(vectors, list) else vectors.T
