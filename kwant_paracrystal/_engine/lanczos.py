"""Lanczos's recursion, which makes a Hermitian operator tridiagonal."""

import math
from collections.abc import Callable, Iterator

import numpy as np


def lanczos(
    apply: Callable[[np.ndarray], np.ndarray], start: np.ndarray
) -> Iterator[tuple[np.ndarray, list[float], list[float]]]:
    """Yield each unit vector of the basis, with all the α and β up to it.

    The α are the diagonal of the tridiagonal matrix, and the β lie beside it. The last
    β is the norm of the residual: the caller must stop where that is negligible.
    """
    vector = start / math.sqrt(dot(start, start))
    before, beta, alphas, betas = np.zeros_like(vector), 0.0, [], []
    while True:
        new = apply(vector) - beta * before
        alphas.append(dot(vector, new))
        new -= alphas[-1] * vector
        betas.append(beta := math.sqrt(dot(new, new)))
        yield vector, alphas, betas
        new *= 1 / beta
        before, vector = vector, new


def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Return Re ⟨a|b⟩ in double precision. It uses no BLAS, and so no threads."""
    kind = np.result_type(a, b, float)
    a, b = (np.ascontiguousarray(x, kind).ravel().view(float) for x in (a, b))
    return float(np.einsum("i,i", a, b))
