"""The growth rule of a paracrystal: kicks, and the displacements that they add up to.

What a seed gives must never change, and tests hold digests of every kind of lattice.
So this uses only random streams that NumPy has frozen. An open lattice takes only
arithmetic that IEEE 754 rounds exactly. A periodic one needs sines and an FFT, whose
last bits depend on the machine, and is rounded to a grid far coarser than those.
"""

import functools
import math
import numbers

import numpy as np

from .._support import checks

_BLOCK = 2**16  # sites handled at a time, to stay in cache
_GRID = 2.0**-16  # of periodic displacements, in units of epsilon
_FITS = 64  # rounds of `_fit_both_axes`, which leave the variances right to 1 %


def frozen_stream(rng: checks.Seed) -> np.random.RandomState:
    """Return random numbers that are the same in every release of NumPy."""
    bits = checks.generator(rng).bit_generator
    if isinstance(rng, numbers.Integral):
        bits = np.random.PCG64(int(rng))
    return np.random.RandomState(bits)


def unit_kicks(
    size: tuple[int, ...], displacement: str, rng: checks.Seed
) -> np.ndarray:
    """Return a kick within the unit circle or ball for each site, as (*size, d)."""
    checks.choice("displacement", displacement, ("disk", "radial"))
    stream, d = frozen_stream(rng), len(size)
    kicks, done = np.empty((math.prod(size), d)), 0
    while done < len(kicks):
        points = 2 * stream.random_sample((min(_BLOCK, len(kicks) - done), d)) - 1
        squares = functools.reduce(np.add, (x * x for x in points.T))
        if displacement == "radial":  # the d-th power of the radius is uniform
            points *= (np.sqrt(squares) if d == 2 else squares)[:, None]
        points = points.compress(squares < 1, axis=0)
        kicks[done : done + len(points)] = points
        done += len(points)
    return kicks.reshape(*size, d)


def displacements(
    kicks: np.ndarray, epsilon: float, periodic: tuple[bool, ...]
) -> np.ndarray:
    """Return u = (mean of the predecessors' u) + ε kick, which is 0 at the origin.

    Along the periodic axes the rule is solved for each wave vector q. The step back
    along them is then a number, and the rule reads ::

        (m + E) u = Σ (u of the m open predecessors) + (m + p) kick,

    with E = Σ (1 − exp(−iq)) over the p periodic axes. `kicks` is overwritten.
    """
    around = [axis for axis, closed in enumerate(periodic) if closed]
    p, origin = len(around), (0,) * len(periodic)
    if not p:
        kicks *= epsilon
        kicks[origin] = 0
        _grow(kicks, len(periodic), 0, 0)
        return kicks

    last = range(-1 - p, -1)  # where the periodic axes go, behind the open ones
    modes = np.ascontiguousarray(np.moveaxis(kicks, around, last))
    modes = np.ascontiguousarray(np.fft.fftn(modes, axes=last))
    steps = _backward_steps(modes.shape[-1 - p : -1])
    total = np.asarray(sum(steps))[..., None]
    if all(periodic):
        modes *= _torus_gain(steps)[..., None]
    else:  # start as if the growth had been going on for ever
        modes[origin[p:]] *= (p + 1) * np.sqrt(_inverse(_damping(total)))
        _grow(modes, len(periodic) - p, p, total)
    u = np.moveaxis(np.fft.ifftn(modes, axes=last).real, last, around)
    return epsilon * _GRID * np.rint((u - u[origin]) / _GRID).copy(order="C")


def _grow(u: np.ndarray, m: int, p: int, total: np.ndarray | int) -> None:
    """Apply the rule along the first `m` axes, in place, to all but the origin."""
    order = [(0,) * m]
    for axis in range(m):
        order += [(*kept[:axis], 1, *kept[axis + 1 :]) for kept in order]
    flat = u.reshape(-1, *u.shape[m:])
    for kept in order[1:]:  # each axis and face comes before what it bounds
        axes = np.flatnonzero(kept)
        sides = np.array(u.shape)[axes]
        strides = np.array([math.prod(u.shape[axis + 1 : m]) for axis in axes])
        if sides.min() < 2:
            continue
        # The sites with one sum of indices do not depend on each other. Each row
        # along the last axis holds at most one of them.
        rows = 1 + np.indices(sides[:-1] - 1).reshape(-1, np.prod(sides[:-1] - 1))
        by_sum = np.argsort(rows.sum(axis=0), kind="stable")
        sums = rows.sum(axis=0)[by_sum]
        starts = ((strides[:-1] - strides[-1]) @ rows)[by_sum]
        for level in range(len(axes), sides.sum() - len(axes) + 1):
            first, stop = sums.searchsorted((level - sides[-1] + 1, level))
            sites = starts[first:stop] + level * strides[-1]
            before = functools.reduce(
                np.add, [flat.take(sites - stride, axis=0) for stride in strides]
            )
            kick = flat.take(sites, axis=0)
            if p:
                flat[sites] = (before + (len(axes) + p) * kick) / (len(axes) + total)
            else:
                flat[sites] = before / len(axes) + kick


def _backward_steps(sides: tuple[int, ...]) -> list[np.ndarray]:
    """Return 1 − exp(−iq) along each axis, in a form that is accurate at small q."""
    q = np.ix_(*(2 * np.pi * np.fft.fftfreq(side) for side in sides))
    return [2 * np.sin(k / 2) ** 2 + 1j * np.sin(k) for k in q]


def _damping(total: np.ndarray) -> np.ndarray:
    """Return |1 + E|² − 1. A ring's mode has the steady variance (p + 1)² over it."""
    return 2 * total.real + abs(total) ** 2


def _inverse(values: np.ndarray) -> np.ndarray:
    """Return 1 / values, and 0 for the uniform mode, which only shifts the lattice."""
    return np.divide(1, values, out=np.zeros_like(values), where=values != 0)


def _torus_gain(steps: list[np.ndarray]) -> np.ndarray:
    """Return u(q) / kick(q) on a torus.

    Literally it is d / E, but the modes with Σ q = 0 would resonate: in an infinite
    lattice their peak is far narrower than the spacing of q on a torus. So each mode
    keeps that phase, and gets the mean of |d / E|² over its interval of q along the
    shortest axis. That integral is elementary.
    """
    d, total = len(steps), np.asarray(sum(steps))
    axis = int(np.argmin(total.shape))
    h = np.pi / total.shape[axis]
    others = np.asarray(sum(steps[:axis] + steps[axis + 1 :]))
    g = np.maximum(_damping(others), 1e-100)
    angle = np.arctan2(
        g * np.sin(h), abs(total) ** 2 - 2 * (g + 2) * np.sin(h / 2) ** 2
    )
    power = np.where(total == 0, 0, d**2 * angle / (g * h))
    if d == 2:
        _fit_both_axes(power, steps)
    return np.sqrt(power) * abs(total) * _inverse(total)


def _fit_both_axes(power: np.ndarray, steps: list[np.ndarray]) -> None:
    """Scale rows and columns so that every ring of a 2D torus is a closed random walk.

    The variance over n of L sites is then 2σ² n (1 − n / L), whatever the two sides.
    """
    wanted = [4 * _inverse(_damping(step.ravel()))[1:] for step in steps]
    rows, columns = np.ones(power.shape[0]), np.ones(power.shape[1])
    for _ in range(_FITS):
        rows[1:] = wanted[0] * len(columns) / (power[1:] @ columns)
        columns[1:] = wanted[1] * len(rows) / (rows @ power[:, 1:])
    power *= np.outer(rows, columns)
