"""The eigenstates of a sparse Hermitian matrix that lie nearest to an energy.

This is shift-invert on a block of vectors, with SciPy's own LU factorisation. Unlike a
single Krylov sequence, a block finds every copy of a degenerate level, and it does not
try to resolve a flat band.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from .._support import machine
from .._support.blas import serial_blas

Solver = Callable[[np.ndarray], np.ndarray]

_TOLERANCE = 1e-11  # of ‖Hψ − Eψ‖, relative to the width of the spectrum
_NUDGE = 0.618e-9  # keeps a shift off the eigenvalue that it was aimed at
_DEPTH = 4  # solves in one cycle
_PATIENCE = 4  # cycles before a second shift goes to the slowest state
_MAX_CYCLES = 120


def nearest_states(
    matrix: sparse.csr_matrix, energy: float, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return `count` eigenvalues, ascending, and their orthonormal vectors."""
    size = matrix.shape[0]
    offset = matrix.diagonal().real.mean()
    matrix = matrix - offset * sparse.identity(size, format="csr")
    scale = abs(matrix).sum(axis=1).max() or 1.0
    target = np.clip((energy - offset) / scale, -1, 1)
    block = count + max(4, count // 3)
    columns = (2 * _DEPTH + 1) * block
    dense = size <= max(256, 2 * columns)
    machine.require_memory(
        64.0 * size * (size if dense else columns) + 60 * matrix.nnz * np.log2(size),
        f"Finding {count:,} eigenstates of {size:,} orbitals",
        "Ask for fewer states, or use a smaller sample.",
    )
    if dense:
        values, vectors = linalg.eigh(matrix.toarray() / scale)
    else:
        with serial_blas:  # BLAS threads only slow down thin blocks
            values, vectors = _iterate(matrix / scale, target, count, block)
    best = np.sort(np.argsort(abs(values - target), kind="stable")[:count])
    return offset + scale * values[best], vectors[:, best]


def _iterate(
    matrix: sparse.csr_matrix, target: float, count: int, block: int
) -> tuple[np.ndarray, np.ndarray]:
    noise = np.random.default_rng(0).standard_normal((matrix.shape[0], block))
    solvers = [_solver(matrix, target)]
    vectors = linalg.qr(solvers[0](noise.astype(matrix.dtype)), mode="economic")[0]
    for cycle in range(1, _MAX_CYCLES + 1):
        basis = _krylov_basis(vectors, solvers)
        values, vectors, residuals = _best_states(matrix, basis, target, block)
        if residuals[:count].max() > _TOLERANCE:
            # In a level with more copies than the block, the basis keeps gaining rough
            # ones that blend with the good. Plain inverse iteration cleans them.
            cleaned = linalg.qr(solvers[0](vectors), mode="economic")[0]
            values, vectors, residuals = _best_states(matrix, cleaned, target, block)
        unfinished = np.flatnonzero(residuals[:count] > _TOLERANCE)
        if not len(unfinished):
            order = np.argsort(values[:count])
            return values[order], vectors[:, order]
        if cycle % _PATIENCE == 0:
            del solvers[1:]
            solvers.append(_solver(matrix, values[unfinished[0]]))
    raise RuntimeError(
        f"{len(unfinished)} of {count} eigenstates did not converge. Ask for another "
        f"number of states, or move the energy closer to them."
    )


def _best_states(
    matrix: sparse.csr_matrix, basis: np.ndarray, target: float, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the Ritz values, vectors and residuals that are nearest to `target`."""
    image = matrix @ basis
    values, mixing = linalg.eigh(basis.conj().T @ image)
    vectors = basis @ mixing
    residuals = linalg.norm(image @ mixing - vectors * values, axis=0)
    # Rank by ‖(H − target)ψ‖: a blend of far states may have a near mean energy.
    best = np.argsort(np.hypot(values - target, residuals))[:count]
    return values[best], vectors[:, best], residuals[best]


def _krylov_basis(vectors: np.ndarray, solvers: list[Solver]) -> np.ndarray:
    """Extend orthonormal `vectors` by what repeated solves make of them."""
    basis = vectors
    for solve in solvers:
        new = vectors
        for _ in range(_DEPTH):
            new = solve(new)
            for _ in range(2):  # the second pass removes the rounding of the first
                new = new - basis @ (new.conj().T @ basis).conj().T
                new = linalg.qr(new, mode="economic", check_finite=False)[0]
            basis = np.hstack([basis, new])
    return basis


def _solver(matrix: sparse.csr_matrix, shift: float) -> Solver:
    """Return (H − shift)⁻¹, for a shift that may be an eigenvalue."""
    identity = sparse.identity(matrix.shape[0])
    try:
        return splu((matrix - (shift + _NUDGE) * identity).tocsc()).solve
    except RuntimeError:  # exactly singular
        return splu((matrix - (shift - _NUDGE) * identity).tocsc()).solve
