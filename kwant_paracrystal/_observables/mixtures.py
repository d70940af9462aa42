"""Local expectation values in a mixed state f(H), at a cost linear in the sample.

With g² = f, the state is the sum of |ψ⟩⟨ψ| over ψ = g(H)|v⟩, where v runs over a
basis. Here many distant orbitals share one v, with random phases. That leaves a noise
of at most about 1 / √(number of vectors) *relative to each local density*, however far
f(H) reaches, and no density is negative.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import fft

from .._engine import Chebyshev
from .._sample import Geometry
from . import probes

_PILOT_VECTORS = 32
_HEAVY_WEIGHT = 0.98  # the orbitals that hold this much of the state ...
_HEAVY_COLOURS = 7 / 8  # ... get this share of the vectors
_ROOT_TOLERANCE = 1e-5  # of g² − f, relative to the peak of f


def square_root(
    series: np.ndarray, sign: Callable[[np.ndarray], Any] = lambda angles: 1
) -> np.ndarray:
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


def num_steps(roots: np.ndarray, num_vectors: int) -> int:
    """Return the recursion steps that `expectation` takes, for a progress bar."""
    return roots.shape[1] * (num_vectors + _PILOT_VECTORS)


def expectation(
    measure: Callable[[np.ndarray], np.ndarray],
    chebyshev: Chebyshev,
    geometry: Geometry,
    roots: np.ndarray,
    num_vectors: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the expectation values of `measure` in g(H)², for each series g.

    `measure` takes states of shape (len(roots), orbitals, k), and sums over the k.
    """

    def total(function: Callable, colours: np.ndarray) -> np.ndarray:
        phases = probes.phases(rng, chebyshev.size)

        def job(batch: slice) -> np.ndarray:
            vectors = coloured_vectors(colours, phases, batch)
            return function(chebyshev.apply(roots, vectors))

        return _sum(chebyshev.map(job, chebyshev.batches(colours.max() + 1)))

    orbitals = np.arange(chebyshev.size)
    if len(orbitals) <= num_vectors or num_vectors < 2 * _PILOT_VECTORS:
        return total(measure, probes.colour(geometry, orbitals, num_vectors))
    rough = total(densities, probes.colour(geometry, orbitals, _PILOT_VECTORS))
    return total(measure, _colour_by_weight(geometry, rough, num_vectors))


def densities(states: np.ndarray) -> np.ndarray:
    """Return |ψ|², summed over the last axis."""
    parts = np.ascontiguousarray(states).view(float)
    return np.einsum("...k,...k->...", parts, parts)


def coloured_vectors(
    colours: np.ndarray, amplitudes: np.ndarray, batch: slice
) -> np.ndarray:
    """Return a column for each colour of the batch, with its orbitals' amplitudes."""
    vectors = np.zeros((len(colours), batch.stop - batch.start), complex)
    rows = np.flatnonzero((batch.start <= colours) & (colours < batch.stop))
    vectors[rows, colours[rows] - batch.start] = amplitudes[rows]
    return vectors


def _colour_by_weight(
    geometry: Geometry, weights: np.ndarray, num_colours: int
) -> np.ndarray:
    """Spend most colours where the states live: in a gap, that is along the edge."""
    shares = weights / weights.sum(axis=1, keepdims=True).clip(np.finfo(float).tiny)
    importance = shares.max(axis=0)
    order = np.argsort(-importance, kind="stable")
    held = np.cumsum(importance[order])
    num_heavy_colours = int(_HEAVY_COLOURS * num_colours)
    count = max(np.searchsorted(held, _HEAVY_WEIGHT * held[-1]), num_heavy_colours)
    if count > _HEAVY_COLOURS * len(order):
        return probes.colour(geometry, np.arange(len(order)), num_colours)
    heavy, light = np.sort(order[:count]), np.sort(order[count:])
    colours = np.empty(len(order), int)
    colours[heavy] = probes.colour(geometry, heavy, num_heavy_colours)
    colours[light] = num_heavy_colours + probes.colour(
        geometry, light, num_colours - num_heavy_colours
    )
    return colours


def _sum(parts: Iterator[np.ndarray]) -> np.ndarray:
    total = next(parts)
    for part in parts:
        total += part
    return total
