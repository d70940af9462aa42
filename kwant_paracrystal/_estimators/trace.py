"""The trace of a local operator per unit area of a region, and its statistics."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from .._sample import Layout
from . import probes
from .region import Region, smooth_waves

_MAX_GROUPS = 64
_NUM_REPEATS = 8  # groups that are measured twice


class Probe(NamedTuple):
    """A vector v, and the sums to which ⟨v|K|v⟩ is added."""

    orbitals: np.ndarray
    entries: np.ndarray
    sums: list[int]

    def vector(self, size: int) -> np.ndarray:
        vector = np.zeros(size, complex)
        vector[self.orbitals] = self.entries
        return vector


class Trace:
    """Probe vectors v for which Σ ⟨v|K|v⟩ estimates the trace of K over a region.

    Each of `base` colours has a vector, with random phases on orbitals that lie far
    apart, and the colours form groups. From 32 colours on, eight groups are measured
    again with other phases, and a few on one half of the region. A colour of one
    orbital needs no further vector for that, and if all are such the trace is exact.

    `contrasts` turns the sums into rows for the mean, and then for the differences of
    the repeats, the residuals of the groups and those of the halves.
    """

    def __init__(
        self,
        layout: Layout,
        view: Layout,
        region: Region,
        base: int,
        rng: np.random.Generator,
    ) -> None:
        norbs, orbitals = layout.norbs[region.sites], layout.orbitals(region.sites)
        self.base = base = min(base, len(orbitals))
        self.is_exact = base == len(orbitals)
        self._probes = probes.NestedProbes(layout, orbitals, base, rng)
        self._amplitudes = np.repeat(np.sqrt(region.weights), norbs)
        self._again = probes.phases(rng, len(orbitals))
        self._num_groups = count = min(base, _MAX_GROUPS)
        self._groups = np.random.default_rng(0).permutation(base) % count
        is_checked = self.is_exact or base >= 4 * _NUM_REPEATS
        self.num_repeats = min(count, _NUM_REPEATS) * is_checked

        # The halves are the outer and inner ones along each axis, and its two sides.
        site_shares = region.weights * region.cells / region.size
        waves = smooth_waves(view, region.sites, site_shares)[: 2 * view.dimension]
        sides = np.repeat(
            waves > (waves * site_shares).sum(axis=1)[:, None], norbs, axis=1
        )
        groups = self._groups[self._probes.colours(base)]
        shares = np.repeat(site_shares / norbs, norbs)
        areas = np.bincount(groups, shares, count)
        self._halves: dict[int, tuple[int, np.ndarray]] = {}
        fractions: list[float] = []
        for group, half in enumerate(sides[: self.num_repeats]):
            inside = shares[half & (groups == group)].sum()
            if 0.1 * areas[group] < inside < 0.9 * areas[group]:
                self._halves[group] = count + self.num_repeats + len(fractions), half
                fractions.append(inside / areas[group])

        first, again, halves = np.split(
            np.eye(count + self.num_repeats + len(fractions)) / region.size,
            [count, count + self.num_repeats],
        )
        mean, split = first.sum(axis=0), np.array(list(self._halves), int)
        f = np.array(fractions)[:, None]
        # Independent noise makes each of these rows scatter as much as the mean does.
        self.contrasts = np.vstack(
            [
                mean,
                (again - first[: len(again)]) * np.sqrt(count / 2),
                (first - areas[:, None] * mean) * count / np.sqrt(max(1, count - 1)),
                (halves - f * first[split]) / np.sqrt(f * (1 - f) * areas[split, None]),
            ]
        )

    def probes(self, start: int, stop: int) -> Iterator[Probe]:
        """Yield the probes that raise the colours from `start` to `stop`.

        Both are `base` times a power of two, or zero. Divide the sums by stop / base.
        """
        self._probes.colours(stop)
        for index in range(start, stop):
            orbitals, entries = self._probes.vector(index)
            members = self._probes.orbitals.searchsorted(orbitals)
            entries, group = (
                entries * self._amplitudes[members],
                self._groups[index % self.base],
            )
            sums = [group]
            if group < self.num_repeats:
                place = self._num_groups + group
                if len(members) == 1:
                    sums.append(place)
                else:
                    yield Probe(orbitals, entries * self._again[members], [place])
            if group in self._halves:
                place, half = self._halves[group]
                if (kept := half[members]).all():
                    sums.append(place)
                elif kept.any():
                    yield Probe(orbitals[kept], entries[kept], [place])
            yield Probe(orbitals, entries, sums)

    def statistics(self) -> "TraceStatistics":
        return TraceStatistics(self.num_repeats, self._num_groups)


class TraceStatistics(NamedTuple):
    """What values of `Trace.contrasts`, along a last axis, say about their mean."""

    num_repeats: int
    num_groups: int

    @property
    def num_noise_rows(self) -> int:
        """The number of first rows that `probe_noise` needs."""
        return 1 + (self.num_repeats or self.num_groups)

    def probe_noise(self, rows: np.ndarray) -> np.ndarray:
        """Return the noise of the phases. With no repeats, the scatter bounds it."""
        if not self.num_repeats:
            return self._scatter(rows)
        return deviation(rows[..., 1 : 1 + self.num_repeats], self.num_repeats)

    def site_noise(self, rows: np.ndarray) -> np.ndarray:
        """Return the noise that the sites would give if they were independent."""
        if self.num_groups == 1:
            return np.full(rows.shape[:-1], np.inf)
        excess = self._scatter(rows) ** 2 - self.probe_noise(rows) ** 2
        return np.sqrt(np.fmax(excess, 0))

    def variation(self, rows: np.ndarray) -> np.ndarray:
        """Return how much the density varies across the region, as with two phases.

        It is half the difference between two halves, for the cuts where chance explains
        that as rarely as three standard deviations.
        """
        halves = rows[..., 1 + self.num_repeats + self.num_groups :]
        if not (count := halves.shape[-1]) or self.num_groups == 1:
            return np.zeros(rows.shape[:-1])
        limit = -special.stdtrit(self.num_groups - 1, special.ndtr(-3) / count)
        is_real = abs(halves) > limit * self._scatter(rows)[..., None]
        return np.sqrt((is_real * halves**2).sum(axis=-1) * self.num_groups)

    def _scatter(self, rows: np.ndarray) -> np.ndarray:
        residuals = rows[..., 1 + self.num_repeats :][..., : self.num_groups]
        return deviation(residuals, self.num_groups - 1)


def deviation(deviates: np.ndarray, freedom: int) -> np.ndarray:
    """Return their rms, times Student's factor, with which two errors cover 95 %."""
    if not freedom:
        return np.full(deviates.shape[:-1], np.inf)
    student = special.stdtrit(freedom, special.ndtr(2)) / 2
    return student * np.sqrt((deviates**2).mean(axis=-1))
