"""Validation of a Hamiltonian matrix. Nothing here knows of geometry."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._support import machine

_BLOCK = 2**16  # entries handled at a time, so that temporaries stay in cache


def hermitian_csr(matrix: Any, name: str = "hamiltonian") -> sp.csr_matrix:
    """Return a validated copy of a dense or sparse Hermitian matrix.

    The copy is in canonical CSR form (sorted, with no duplicates or stored zeros)
    and exactly Hermitian: an asymmetry from rounding is averaged away. It is
    float64 if all entries are real, and complex128 otherwise. Messages call the
    matrix `name`.
    """
    matrix = _square(matrix, name)
    single = matrix.dtype.char in "efF"
    result = _canonical_copy(matrix, name)
    if not np.isfinite(result.data).all():
        entry = np.argmin(np.isfinite(result.data))
        row = np.searchsorted(result.indptr, entry, side="right") - 1
        raise ValueError(
            f"{name} must be finite, but holds NaN or infinity: element "
            f"[{row}, {result.indices[entry]}] is {result.data[entry]}. Check the "
            f"parameters and the value functions."
        )
    adjoint = result.T.tocsr()
    np.conjugate(adjoint.data, out=adjoint.data)
    same_pattern = np.array_equal(result.indptr, adjoint.indptr) and np.array_equal(
        result.indices, adjoint.indices
    )
    if not (same_pattern and np.array_equal(result.data, adjoint.data)):
        _require_close(result, adjoint, 1e-6 if single else 1e-10, name)
        if same_pattern:
            result.data += adjoint.data
        else:
            result = result + adjoint
        result.data /= 2
        result.eliminate_zeros()
    del adjoint
    if result.dtype.kind == "c" and not result.data.imag.any():
        result.data = result.data.real.copy()
    return result


def row_blocks(matrix: sp.csr_matrix) -> Iterator[slice]:
    """Yield consecutive ranges of rows, each with a modest number of entries."""
    size = matrix.shape[0]
    step = max(1, _BLOCK * size // max(matrix.nnz, 1))
    for start in range(0, size, step):
        yield slice(start, min(start + step, size))


def _square(matrix: Any, name: str) -> Any:
    """Return `matrix` as a square sparse matrix or array of numbers."""
    kind = type(matrix).__name__
    if not sp.issparse(matrix):
        try:
            matrix = np.asarray(matrix)
        except ValueError:
            raise ValueError(f"{name} must be a square matrix, not ragged.") from None
    if matrix.dtype.kind not in "biufc":
        raise TypeError(
            f"{name} must be a dense or sparse matrix of numbers, not this {kind}."
        )
    shape = matrix.shape
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(
            f"{name} must be a square matrix with at least one row, but has shape "
            f"{shape}."
        )
    return matrix


def _canonical_copy(matrix: Any, name: str) -> sp.csr_matrix:
    dtype = np.dtype(complex if matrix.dtype.kind == "c" else float)
    entries = matrix.nnz if sp.issparse(matrix) else np.count_nonzero(matrix)
    machine.require_memory(
        2 * (entries * (dtype.itemsize + 4) + 4 * matrix.shape[0]),
        f"Copying and checking the {entries:,} elements of {name}",
        "Use a smaller system.",
    )
    is_copy = getattr(matrix, "format", None) != "csr"
    if is_copy:
        matrix = sp.csr_matrix(matrix.astype(dtype, copy=False))
    index = np.int32 if max(entries, matrix.shape[0]) < 2**31 else np.int64
    result = sp.csr_matrix(
        (
            matrix.data.astype(dtype, copy=not is_copy),
            matrix.indices.astype(index, copy=not is_copy),
            matrix.indptr.astype(index, copy=not is_copy),
        ),
        shape=matrix.shape,
    )
    result.check_format()  # compiled code will trust the indices
    result.sum_duplicates()
    result.eliminate_zeros()
    return result


def _require_close(
    matrix: sp.csr_matrix, adjoint: sp.csr_matrix, tolerance: float, name: str
) -> None:
    """Raise unless the two differ by rounding alone.

    The scale is that of the hoppings, so that a large on-site energy hides nothing.
    """
    hopping = 0.0
    for rows in row_blocks(matrix):
        block = matrix[rows].tocoo()
        off_diagonal = block.data[block.row + rows.start != block.col]
        hopping = max(hopping, np.abs(off_diagonal).max(initial=0))
    onsite = np.abs(matrix.diagonal())
    for rows in row_blocks(matrix):
        difference = (matrix[rows] - adjoint[rows]).tocoo()
        row, column = difference.row + rows.start, difference.col
        rounding = 1e-4 * np.minimum(onsite[row], onsite[column])
        excess = np.abs(difference.data) - tolerance * (hopping + rounding)
        if (excess > 0).any():
            i, j = row[excess.argmax()], column[excess.argmax()]
            fault = (
                f"the diagonal element [{i}, {i}] is {matrix[i, i]:.12g}"
                if i == j
                else f"element [{i}, {j}] is {matrix[i, j]:.12g} and element "
                f"[{j}, {i}] is {matrix[j, i]:.12g}"
            )
            raise ValueError(
                f"{name} is not Hermitian: {fault}. On-site terms must be Hermitian, "
                f"and each hopping needs its conjugate in the reverse direction."
            )
