"""Probe vectors: many distant orbitals in one vector, with random phases.

For an operator K that decays with distance, ⟨v|K|v⟩ is the trace of K over the
orbitals of v plus noise from the entries between them. Keeping those orbitals far
apart makes the noise small; random phases make it average to zero.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._sample import Layout

#: With a few vectors, so many rows give a sum of squares to about ten per cent.
ROWS = 256
_UNITS = np.array([1, 1j, -1, -1j])


def phases(rng: np.random.Generator, count: int) -> np.ndarray:
    """Return random fourth roots of unity: as good as any phases, and far cheaper."""
    return _UNITS[rng.integers(4, size=count, dtype=np.uint8)]


def drawn(
    odds: np.ndarray, rng: np.random.Generator, count: int = ROWS
) -> tuple[np.ndarray, np.ndarray]:
    """Return rows that are drawn evenly by their odds, and what each stands for."""
    odds, places = odds / odds.sum(), (np.arange(count) + rng.random()) / count
    rows = odds.cumsum().searchsorted(places).clip(max=len(odds) - 1)
    return rows, 1 / (count * odds[rows])


def colour(layout: Layout, orbitals: np.ndarray, num_colours: int) -> np.ndarray:
    """Give each orbital one of `num_colours` colours, equal ones far apart."""
    if len(orbitals) <= num_colours:
        return np.arange(len(orbitals))
    return _split(layout, orbitals, np.zeros(len(orbitals), int), num_colours)


def _split(
    layout: Layout, orbitals: np.ndarray, colours: np.ndarray, count: int
) -> np.ndarray:
    """Return which of `count` shades of its colour each orbital gets."""
    from .colouring import spread_colours

    sites = np.searchsorted(layout.offsets, orbitals, side="right") - 1
    return spread_colours(layout.positions[sites], layout.periods, colours, count)


class Probes(NamedTuple):
    """Some vectors, of which ``vector(index)`` gives the orbitals and the entries."""

    vector: Callable[[int], tuple[np.ndarray, np.ndarray]]
    indices: range
    is_single: bool
    """Whether all that each one gives belongs to its first orbital."""
    alternates: bool = False
    """Whether every second one is subtracted."""

    def batches(self, lanes: int) -> list["Probes"]:
        """Cut them into blocks of the engine."""
        starts = range(0, len(self.indices), lanes)
        return [self._replace(indices=self.indices[k : k + lanes]) for k in starts]

    def columns(self, size: int, lanes: int = 0, dtype: Any = complex) -> np.ndarray:
        """Return them as the first columns of an array."""
        block = np.zeros((size, lanes or len(self.indices)), dtype)
        for lane, (orbitals, entries) in enumerate(map(self.vector, self.indices)):
            block[orbitals, lane] = entries
        return block

    def rephased(self, factors: np.ndarray) -> "Probes":
        """Return them with each orbital's entries times its factor."""

        def vector(index: int) -> tuple[np.ndarray, np.ndarray]:
            orbitals, entries = self.vector(index)
            return orbitals, entries * factors[orbitals]

        return self._replace(vector=vector)

    def each(self, size: int) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the sign and the whole of each vector."""
        for one in self.batches(1):
            yield int(one.signs[0]), one.columns(size)[:, 0]

    @property
    def signs(self) -> np.ndarray:
        """The factor of each vector's term."""
        return 1 - 2 * (np.array(self.indices) % 2) * self.alternates

    @property
    def orbitals(self) -> np.ndarray:
        """The first of each vector."""
        return np.array([self.vector(index)[0][0] for index in self.indices])


def single(orbitals: np.ndarray, entries: np.ndarray | None = None) -> Probes:
    """Return a vector for each of the orbitals."""
    values = np.ones(len(orbitals)) if entries is None else entries
    return Probes(
        lambda k: (orbitals[k : k + 1], values[k : k + 1]), range(len(orbitals)), True
    )


def coloured(
    colours: np.ndarray, orbitals: np.ndarray, entries: np.ndarray, is_single: bool
) -> Probes:
    """Return a vector for each colour that some of the orbitals have."""
    order, counts = np.argsort(colours, kind="stable"), np.bincount(colours)
    parts = np.split(order, np.cumsum(counts[counts > 0])[:-1])
    return Probes(
        lambda k: (orbitals[parts[k]], entries[parts[k]]), range(len(parts)), is_single
    )


class NestedProbes:
    """A series of vectors whose first `base`, 2 `base`, 4 `base`, … probe ever finer.

    The first hold a colour each. Splitting every colour in two would need the vectors
    v₁ and v₂. But v₁ + v₂ is done, and v₁ − v₂ completes it: the mean over these two
    is the sum over v₁ and v₂. So no work is lost when the vectors are doubled
    (hierarchical probing). Over the first n vectors, Σ v v† has the diagonal n / base.
    """

    def __init__(self, layout: Layout, base: int, rng: np.random.Generator) -> None:
        orbitals = np.arange(layout.offsets[-1])
        self._layout, self._orbitals, self._base = layout, orbitals, base
        self._phases = phases(rng, len(orbitals))
        self._colours, self._count = colour(layout, orbitals, base), base

    def colours(self, count: int) -> np.ndarray:
        """Return the colours that the first `count` vectors tell apart."""
        while self._count < count:  # in fours, which doubles the distances in a plane
            shades = _split(self._layout, self._orbitals, self._colours, 4)
            self._colours = self._colours + self._count * shades
            self._count *= 4
        return self._colours % count

    def between(self, start: int, stop: int) -> Probes:
        """Return the vectors that raise the colours from `start` to `stop`."""
        self.colours(stop)
        return Probes(self._vector, range(start, stop), False)

    def _vector(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        pattern, own = divmod(index, self._base)
        members = np.flatnonzero(self._colours % self._base == own)
        bits, signs = self._colours[members] // self._base & pattern, 1
        for k in range(pattern.bit_length()):
            signs = signs * (1 - 2 * (bits >> k & 1))
        return members, self._phases[members] * signs
