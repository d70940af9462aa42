"""Points that are indexed like a grid: their steps, bonds and plaquettes.

`coordinates` has the shape (*size, d). `closing` has a row for each axis of the grid:
its period, or zeros if it is open.
"""

import itertools
import math

import numpy as np

from .._support import machine
from .wrapping import wrapping

_BLOCK = 2**16  # sites handled at a time, to stay in cache


def mean_steps(coordinates: np.ndarray) -> np.ndarray:
    """Return the mean step along each axis, as rows; zeros for an axis of one site."""
    d = coordinates.shape[-1]
    lines = (np.moveaxis(coordinates, axis, 0) for axis in range(d))
    spans = ((r[-1] - r[0]) / max(1, len(r) - 1) for r in lines)
    return np.array([span.reshape(-1, d).mean(axis=0) for span in spans])


def closing_periods(coordinates: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Return `closing`, by finding the axis that each of the periods closes."""
    steps = mean_steps(coordinates)
    sides = steps * np.array(coordinates.shape[:-1])[:, None]
    closing = np.zeros_like(steps)
    for period in periods:
        signed = np.where(sides @ period < 0, -1, 1)[:, None] * period
        # The step across the seam must be more like the mean step than any other.
        misfits = np.linalg.norm(signed - sides, axis=1)
        axis = misfits.argmin()
        if misfits[axis] >= np.linalg.norm(steps[axis]) / 2 or closing[axis].any():
            raise ValueError(
                f"The period {period.tolist()} closes no axis of the grid, whose sides "
                f"are about {sides.round(3).tolist()}. It must lead from the first row "
                f"to the one after the last, and the rows must not be wrapped into "
                f"the cell. For other periods, use PointSet."
            )
        closing[axis] = signed[axis]
    return closing


def folded_fraction(coordinates: np.ndarray, closing: np.ndarray) -> float:
    """Return the fraction of plaquettes that cross themselves or are upside down.

    A sound plaquette turns the same way at three or four of its corners. In three
    dimensions, it is seen along the normal of its layer.
    """
    for axis in np.flatnonzero(closing.any(axis=1)):
        beyond = coordinates.take([0], axis) + closing[axis]
        coordinates = np.concatenate([coordinates, beyond], axis)
    steps, folded, total = mean_steps(coordinates), 0, 0
    for axes in itertools.combinations(range(len(steps)), 2):
        layers = np.moveaxis(coordinates, axes, (0, 1))
        counts = np.zeros(5, int)  # plaquettes by their number of left turns
        rows = max(1, _BLOCK // math.prod(layers.shape[1:-1]))
        for start in range(0, len(layers) - 1, rows):
            part = layers[start : start + rows + 1]
            part = part if len(steps) == 2 else part @ steps[list(axes)].T
            counts += np.bincount(_left_turns(part).ravel(), minlength=5)
        sound = max(counts[3:].sum(), counts[:2].sum())  # a mirrored grid is sound too
        folded, total = folded + counts.sum() - sound, total + counts.sum()
    return float(folded / max(1, total))


def _left_turns(points: np.ndarray) -> np.ndarray:
    xy = np.moveaxis(points, -1, 0).copy()
    (ax, ay), (bx, by) = np.diff(xy, axis=1), np.diff(xy, axis=2)
    ends = (slice(None, -1), slice(1, None))
    return np.asarray(
        sum(ax[:, j] * by[i] > ay[:, j] * bx[i] for i in ends for j in ends)
    )


def grid_pairs(coordinates: np.ndarray, closing: np.ndarray, n: int) -> np.ndarray:
    """Return the n-th neighbours as pairs (a, b), where a is a step ahead of b."""
    size, closed = coordinates.shape[:-1], [row.any() for row in closing]
    count, steps = math.prod(size), _shell(n, len(size))
    machine.require_memory(
        16 * count * len(steps), f"The bonds of {count:,} sites", "Use fewer."
    )
    index = np.arange(count, dtype=np.int32 if count < 2**31 else int).reshape(size)
    pairs = []
    for step in steps:
        starts = [
            np.arange(side) if wraps else np.arange(max(0, -s), min(side, side - s))
            for side, s, wraps in zip(size, step, closed, strict=True)
        ]
        ends = [(i + s) % side for i, s, side in zip(starts, step, size, strict=True)]
        a, b = index[np.ix_(*ends)].ravel(), index[np.ix_(*starts)].ravel()
        if any(closed) and a.size:
            _require_short(coordinates, closing, step, starts)
        pairs.append(np.stack([a, b], axis=1))
    return np.concatenate(pairs)


def _shell(n: int, dimension: int) -> list[tuple[int, ...]]:
    """Return the steps to the n-th neighbours, one of each opposite pair."""
    for reach in itertools.count(1):
        cube = itertools.product(range(-reach, reach + 1), repeat=dimension)
        squares = {s: sum(i * i for i in s) for s in cube if s > (0,) * dimension}
        shells = sorted({square for square in squares.values() if square <= reach**2})
        if len(shells) >= n:
            break
    return [step for step, square in squares.items() if square == shells[n - 1]]


def _require_short(
    coordinates: np.ndarray,
    closing: np.ndarray,
    step: tuple[int, ...],
    starts: list[np.ndarray],
) -> None:
    """Refuse a step along the grid whose bonds are not their own minimum images."""
    size, closed = coordinates.shape[:-1], closing.any(axis=1)
    around = wrapping(closing[closed])
    vectors = np.roll(coordinates, np.negative(step), range(len(size))) - coordinates
    for axis in np.flatnonzero(closed):
        if 2 * abs(step[axis]) >= size[axis]:
            raise around.too_long(
                f"With {size[axis]} site(s) around {'xyz'[axis]}, the step {step}"
            )
        turns = (starts[axis] + step[axis]) // size[axis]
        np.moveaxis(vectors, axis, -2)[...] += np.outer(turns, closing[axis])
    long = np.einsum("...i,...i", vectors, vectors) >= 0.99 * around.radius**2
    inside = np.zeros(size, bool)
    inside[np.ix_(*starts)] = True
    if around.windings(vectors[long & inside]).any():
        raise around.too_long(f"The step {step} along the grid")
