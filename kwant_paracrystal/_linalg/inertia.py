"""The signature of a sparse Hermitian matrix, with a proof, and its lowest state."""

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import eigh_tridiagonal
from scipy.sparse.linalg import SuperLU, splu

from .._engine.lanczos import lanczos

# ‖B‖ exceeds 100 max ‖B ω‖ over three complex normal vectors ω with odds below 10⁻¹².
_TEST_VECTORS, _TEST_FACTOR = 3, 100
_SHIFTS = (0.382, -0.618, 0.236)  # of the gap; any that no lattice singles out will do
_RESIDUAL, _MOST_STEPS = 3e-3, 200  # an eigenvalue errs by about the residual's square


class Inertia(NamedTuple):
    """What is known of the eigenvalues around zero."""

    signature: int
    """The positive eigenvalues less the negative ones. Certain unless `gap` is 0."""
    gap: float
    """The least modulus of an eigenvalue; 0 if rounding hides its sign."""
    state: np.ndarray
    """Its eigenvector."""


def inertia(matrix: sparse.csc_matrix, start: np.ndarray) -> Inertia:
    """Return the signature and the gap. `start` should overlap the lowest states.

    Elimination with the same order for rows and columns gives L D L†, which has the
    signature of D (Sylvester). So has the matrix, if it differs from L D L† by less
    than its gap (Weyl), and that difference is measured. A pivot that vanishes, as on
    a clean lattice, fails this test. The matrix is then shifted by a part of its gap,
    which changes every pivot and the sign of no eigenvalue.
    """
    if factors := _symmetric_factors(matrix):
        signature, difference = _signature(matrix, factors)
        gap, state = _nearest_state(factors.solve, start)
        if difference < _RESIDUAL * gap:
            return Inertia(signature, gap, state)
    unit = sparse.identity(matrix.shape[0], format="csc")
    scale = abs(matrix.data).max(initial=0) or 1.0
    # Rows are exchanged here, which is stable. The offset keeps a zero mode finite.
    gap, state = _nearest_state(splu(matrix + 1e-14j * scale * unit).solve, start)
    for shift in (*(gap * np.array(_SHIFTS)), 1e-6 * scale):
        shifted = matrix - shift * unit
        if factors := _symmetric_factors(shifted):
            signature, difference = _signature(shifted, factors)
            if abs(shift) + 2 * difference < gap:
                return Inertia(signature, gap, state)
    return Inertia(signature if factors else 0, 0.0, state)


def _symmetric_factors(matrix: sparse.csc_matrix) -> SuperLU | None:
    """Eliminate along the diagonal, or return None if a pivot there is zero."""
    try:
        factors = splu(
            matrix,
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True, "Equil": False},
        )
    except RuntimeError:  # singular
        return None
    return factors if np.array_equal(factors.perm_r, factors.perm_c) else None


def _signature(matrix: sparse.csc_matrix, factors: SuperLU) -> tuple[int, float]:
    """Return the signature of L D L†, and a bound on its distance from the matrix."""
    lower, pivots, order = factors.L, factors.U.diagonal().real, factors.perm_c
    tests = _normal((len(pivots), _TEST_VECTORS))
    with np.errstate(all="ignore"):
        product = lower @ (pivots[:, None] * (lower.T @ tests.conj()).conj())
        misses = np.linalg.norm(matrix @ tests[order] - product[order], axis=0)
    bound = _TEST_FACTOR * misses.max() if pivots.all() else np.inf
    return int(2 * np.count_nonzero(pivots > 0) - len(pivots)), float(bound)


def _nearest_state(
    solve: Callable[[np.ndarray], np.ndarray], start: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the least modulus of an eigenvalue and its state, by inverse Lanczos."""
    basis, recursion = [], lanczos(solve, start * _normal(start.shape))
    with np.errstate(all="ignore"):
        for vector, alphas, betas in islice(recursion, min(_MOST_STEPS, len(start))):
            basis.append(vector)
            if not np.isfinite(betas[-1]):
                return 0.0, basis[0]
            values, parts = eigh_tridiagonal(alphas, betas[:-1], check_finite=False)
            best = abs(values).argmax()
            largest, residuals = abs(values[best]), betas[-1] * abs(parts[-1])
            # The other end of the spectrum must not be about to overtake this one.
            if (abs(values) + residuals)[[0, -1]].max() <= (1 + _RESIDUAL) * largest:
                break
    # One more solve clears the state of what the start vector had in far bands.
    state = solve(sum(map(np.multiply, parts[:, best] / largest, basis), 0 * basis[0]))
    return 1 / largest, state / np.linalg.norm(state)


def _normal(shape: tuple[int, ...]) -> np.ndarray:
    """Return complex normal numbers of unit variance, the same in every call."""
    parts = np.random.default_rng(0).standard_normal((*shape, 2)) / np.sqrt(2)
    return parts.view(complex)[..., 0]
