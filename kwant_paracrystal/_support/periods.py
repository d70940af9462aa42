"""Periodic boundaries: checked periods, and the minimum image of a vector."""

import functools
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


def shared_periods(
    first: np.ndarray | None, second: np.ndarray | None, mend: str
) -> np.ndarray | None:
    """Return the periods of two joined lattices, or None if both are open."""
    if first is None or not len(first):
        return second if second is not None and len(second) else None
    if second is first or second is None or not len(second):
        return first
    rounding = 1e-9 * abs(first).max()
    if first.shape != second.shape or abs(first - second).max() > rounding:
        raise ValueError(
            f"Two lattices of one system have different periods, {first.tolist()} and "
            f"{second.tolist()}. {mend}"
        )
    return first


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
    basis = _reduced_once(np.asarray(periods, float).tobytes(), periods.shape[1])
    flat = np.array(vectors, float, order="C").reshape(-1, periods.shape[1])
    far = np.flatnonzero(np.einsum("ij,ij->i", flat, flat) > basis[0] @ basis[0] / 4)
    flat[far] = _nearest(flat[far], basis)
    return flat.reshape(np.shape(vectors))


def windings(vectors: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Return the whole periods, (..., p), to add to vectors for their minimum image."""
    moves = minimum_image(vectors, periods) - vectors
    return np.rint(moves @ np.linalg.pinv(periods)).astype(np.intp)


def image_radius(periods: np.ndarray) -> float:
    """Return half the shortest period: a shorter vector is its own minimum image."""
    return float(np.linalg.norm(reduced(periods), axis=1).min(initial=np.inf) / 2)


def wrapped(points: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Return the points, each moved by whole periods into one cell.

    The cell starts at the lowest of the points if they fit into it from there, so
    that those of an ordinary torus stay where they are.
    """
    if not len(periods):
        return points
    fractions = (points - points[0]) @ np.linalg.pinv(periods)
    return points - np.floor(fractions - fractions.min(axis=0) + 1e-9) @ periods


def images(
    points: np.ndarray, periods: np.ndarray, margin: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return `wrapped` points, followed by their images within `margin` of the cell.

    The second array tells of which point each one is an image.
    """
    owners = np.arange(len(points))
    for period, dual in zip(periods, np.linalg.pinv(periods).T, strict=True):
        fractions = (points - points[0]) @ dual
        fractions -= fractions.min()
        reach = margin * np.linalg.norm(dual)
        count = int(np.ceil(reach))
        shifts = sorted(range(-count, count + 1), key=abs)
        kept = [np.flatnonzero(abs(fractions + n - 0.5) <= 0.5 + reach) for n in shifts]
        moved = [points[k] + n * period for n, k in zip(shifts, kept, strict=True)]
        points, owners = np.concatenate(moved), owners[np.concatenate(kept)]
    return points, owners


def cell_size(periods: np.ndarray) -> float:
    """Return the length, area or volume that the periods span."""
    return float(np.sqrt(np.linalg.det(periods @ periods.T)))


def open_directions(periods: np.ndarray) -> np.ndarray:
    """Return orthonormal rows that span the directions normal to all periods."""
    if not len(periods):
        return np.eye(periods.shape[1])
    return np.linalg.svd(periods)[2][len(periods) :]


def widest_gap(fractions: np.ndarray) -> tuple[float, float]:
    """Return the width and the middle of the widest gap on a circle of length 1."""
    ordered = np.sort(fractions % 1)
    gaps = np.diff(ordered, append=ordered[0] + 1)
    return gaps.max(), ordered[gaps.argmax()] + gaps.max() / 2


@functools.lru_cache(maxsize=16)
def _reduced_once(periods: bytes, dimension: int) -> np.ndarray:
    return reduced(np.frombuffer(periods).reshape(-1, dimension))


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
