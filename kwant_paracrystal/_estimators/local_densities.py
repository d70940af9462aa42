"""Probing of functions f(H) that reach far, at a cost linear in the sample.

Many distant orbitals share one vector v, with random phases. With g² = f, the densities
of the states g(H)|v⟩ add up to the diagonal of f(H). Their noise is at most about
1 / √(number of vectors) *relative to each local density*, and none is negative.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft

from .._engine import Chebyshev
from .._sample import Layout
from . import probes

PILOT_VECTORS = 32
_HEAVY_WEIGHT = 0.98  # the orbitals that hold this much of the state ...
_HEAVY_COLOURS = 7 / 8  # ... get this share of the vectors
_ROOT_TOLERANCE = 1e-5  # of g² − f, relative to the peak of f


def square_root(series: np.ndarray, sign: Callable[[np.ndarray], Any]) -> np.ndarray:
    """Return short series of functions g with g² = f, for rows of series of f ≥ 0.

    `sign` gives the sign of g at x = cos(angle). One that flips at the zeros of f
    keeps g smooth, and so halves its series.
    """
    num_moments = series.shape[-1]
    count = fft.next_fast_len(8 * num_moments)

    def sampled(terms: np.ndarray) -> np.ndarray:
        return (fft.dct(terms, type=3, n=count) + terms[:, :1]) / 2

    function = sampled(series).clip(0)
    angles = np.pi * (np.arange(count) + 0.5) / count
    root = fft.dct(sign(angles) * np.sqrt(function), type=2) / count
    root[:, 0] /= 2
    allowed = _ROOT_TOLERANCE * function.max(axis=1, keepdims=True)
    for factor in (0.55, 0.75, 1, 1.5, 2, 3, 4):
        short = root[:, : int(factor * num_moments) + 1]
        if (abs(sampled(short) ** 2 - function) <= allowed).all():
            break
    return short


def densities(
    chebyshev: Chebyshev,
    series: np.ndarray,
    colours: np.ndarray,
    rng: np.random.Generator,
    squared: bool = True,
) -> np.ndarray:
    """Return |g(H) v|² on each orbital, summed over the colours, for each series g.

    If not `squared`, return Re v* g(H) v, which serves a function with no square root.
    """
    phases = probes.phases(rng, chebyshev.size)

    def job(batch: slice) -> np.ndarray:
        vectors = coloured_vectors(colours, phases, batch)
        states = chebyshev.apply(series, vectors)
        if not squared:
            return (vectors.conj() * states).real.sum(axis=-1)
        parts = np.ascontiguousarray(states).view(float)
        return np.einsum("...k,...k->...", parts, parts)

    parts = chebyshev.map(job, chebyshev.batches(colours.max() + 1))
    return functools.reduce(operator.iadd, parts)


def colours_for(
    chebyshev: Chebyshev,
    layout: Layout,
    series: np.ndarray,
    num_colours: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Colour the orbitals, most finely where a pilot run finds the states g(H) v."""
    orbitals = np.arange(chebyshev.size)
    if len(orbitals) <= num_colours or num_colours < 2 * PILOT_VECTORS:
        return probes.colour(layout, orbitals, num_colours)
    pilot = probes.colour(layout, orbitals, PILOT_VECTORS)
    weights = densities(chebyshev, series, pilot, rng)
    return _colour_by_weight(layout, weights, num_colours)


def coloured_vectors(
    colours: np.ndarray, amplitudes: np.ndarray, batch: slice
) -> np.ndarray:
    """Return a column for each colour of the batch, with its orbitals' amplitudes."""
    vectors = np.zeros((len(colours), batch.stop - batch.start), complex)
    rows = np.flatnonzero((batch.start <= colours) & (colours < batch.stop))
    vectors[rows, colours[rows] - batch.start] = amplitudes[rows]
    return vectors


def _colour_by_weight(
    layout: Layout, weights: np.ndarray, num_colours: int
) -> np.ndarray:
    """Spend most colours where the states live: in a gap, that is along the edge."""
    shares = weights / weights.sum(axis=1, keepdims=True).clip(np.finfo(float).tiny)
    importance = shares.max(axis=0)
    order = np.argsort(-importance, kind="stable")
    held = np.cumsum(importance[order])
    num_heavy_colours = int(_HEAVY_COLOURS * num_colours)
    count = max(np.searchsorted(held, _HEAVY_WEIGHT * held[-1]), num_heavy_colours)
    if count > _HEAVY_COLOURS * len(order):
        return probes.colour(layout, np.arange(len(order)), num_colours)
    heavy, light = np.sort(order[:count]), np.sort(order[count:])
    colours = np.empty(len(order), int)
    colours[heavy] = probes.colour(layout, heavy, num_heavy_colours)
    colours[light] = num_heavy_colours + probes.colour(
        layout, light, num_colours - num_heavy_colours
    )
    return colours
