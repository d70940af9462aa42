"""Periodic boundaries: checked periods, and the minimum image of a vector."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from . import checks


def checked_periods(periods: ArrayLike | None, dimension: int) -> np.ndarray:
    """Return a row for each periodic direction; an open sample has none."""
    if periods is None or not np.size(periods):
        return np.zeros((0, dimension))
    rows = np.atleast_2d(checks.reals("periods", periods)) + 0.0
    if rows.ndim != 2 or rows.shape[1] != dimension:
        raise ValueError(
            f"periods must have a row of {dimension} numbers for each periodic "
            f"direction, but has shape {np.shape(periods)}. For a box, use "
            f"numpy.diag(sides)."
        )
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    if not lengths.all() or np.linalg.matrix_rank(rows / lengths, 1e-9) < len(rows):
        raise ValueError(
            f"periods must be independent vectors, not {rows.tolist()}. Leave out "
            f"the row of a direction that is open."
        )
    return rows


def reduced(periods: np.ndarray) -> np.ndarray:
    """Return the shortest periods that give the same torus (Minkowski's basis)."""
    basis = np.array(periods, float)
    while len(basis) > 1:
        basis = basis[np.argsort((basis**2).sum(axis=1), kind="stable")]
        basis[:-1] = reduced(basis[:-1])
        shorter = _nearest(basis[-1:], basis[:-1])[0]
        if shorter @ shorter >= (1 - 1e-12) * (basis[-1] @ basis[-1]):
            break
        basis[-1] = shorter
    return basis


def minimum_image(vectors: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Return the shortest image of each vector (last axis) under the periods."""
    if not len(periods):
        return vectors
    flat = np.reshape(vectors, (-1, periods.shape[1]))
    return _nearest(flat, reduced(periods)).reshape(np.shape(vectors))


def image_radius(periods: np.ndarray) -> float:
    """Return half the shortest period: a shorter vector is its own minimum image."""
    return float(np.linalg.norm(reduced(periods), axis=1).min(initial=np.inf) / 2)


def _nearest(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the minimum images of rows, under a basis that is reduced."""
    result = vectors - np.rint(vectors @ np.linalg.pinv(basis)) @ basis
    gram = basis @ basis.T
    if not np.triu(gram, 1).any():
        return result
    # In an oblique cell, rounding may end one cell off for a long vector.
    far = np.flatnonzero((result**2).sum(axis=1) > gram.diagonal().min() / 4)
    shifts = np.array([*itertools.product((0, -1, 1), repeat=len(basis))]) @ basis
    for part in np.array_split(far, 1 + len(far) // 2**16):
        gains = (shifts**2).sum(axis=1) - 2 * result[part] @ shifts.T
        result[part] -= shifts[gains.argmin(axis=1)]
    return result
