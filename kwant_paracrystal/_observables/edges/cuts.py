"""The current across cuts from the bulk to a boundary, as an exact trace."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._engine import Chebyshev
from ..._engine.threads import Threads
from ..._estimators import patches
from ..._estimators.readings import Reading
from ..._estimators.windows import GapWindow
from ..._sample import Layout, Sample, hoppings, orbital_sites
from .boundaries import Cut

_SEGMENTS = 10
_NEAR = 2  # segments: the states on these stand for those at a start


class CutCurrents:
    """Cuts to a boundary of some `perimeter`, in a sample cropped at `radius`.

    Each cut may start anywhere in the first `deep_share` of its length.
    """

    avoids_impurities = True

    def __init__(
        self,
        sample: Sample,
        view: Layout,
        whole: Chebyshev,
        cuts: list[Cut],
        deep_share: float,
        perimeter: float,
        radius: float,
    ) -> None:
        self._whole, self._cuts, self._bonds = whole, cuts, _bonds(sample, view, cuts)
        self._area = view.cells.sum() / whole.size  # of one orbital
        self._num_starts = [
            1 + int(deep_share * cut.depth / _segment(cut, view) + 1e-6) for cut in cuts
        ]
        weights = np.max([_deep_part(cut, view) for cut in cuts], axis=0)
        owners = orbital_sites(sample)[self._bonds.orbitals]
        sites = np.union1d(owners, np.flatnonzero(weights))
        kept = patches.surroundings(view, sites, radius)
        self._vectors = self._bonds.vectors[kept]
        # Cropping closes the boundary early.
        self._perimeter = perimeter
        if len(kept) < whole.size:
            self._perimeter = min(perimeter, 2 * np.pi * radius)
        self.matrix = sample.hamiltonian[kept][:, kept]
        ends = [
            owners[(self._bonds.cuts == k) & (view.depth[owners] < cut.depth / 3)]
            for k, cut in enumerate(cuts)
        ]
        self.pilots = patches.pilots(
            view, weights, view.cells, kept, [end for end in ends if len(end)]
        )
        self.work = self._vectors.shape[0] * self._vectors.shape[1]
        self.scales = patches.scales(sample, view, whole, max(c.depth for c in cuts))

    def expand(self, num_moments: int, bar: Threads) -> None:
        """Compute the moments of the current and of the states, for each start."""
        bonds, whole = self._bonds, self._whole
        moments = patches.column_moments(
            whole, self.matrix, self._vectors, num_moments, bar
        )
        forward, backward = np.split(moments, 2)
        # I = Σ |h| (|+⟩⟨+| − |−⟩⟨−|), and H = half_width × x.
        flow = (forward - backward) * (bonds.sizes / whole.half_width)[:, None]
        states = (forward + backward) / (2 * self._area)
        self._moments = []
        for index, count in enumerate(self._num_starts):
            own = bonds.cuts == index
            offsets = bonds.segments[own] - np.arange(count + 1)[:, None]
            beyond = offsets >= 0
            # A start in a void has the states of the segments that follow it.
            first = np.where(beyond, offsets, _SEGMENTS).min(axis=1, initial=_SEGMENTS)
            near = (beyond & (offsets < first[:, None] + _NEAR))[:-1]
            local = near @ states[own] / near.sum(axis=1, keepdims=True).clip(1)
            line = states[own].sum(axis=0) * self._cuts[index].depth / max(1, own.sum())
            self._moments.append((beyond @ flow[own], local, line))

    def read(self, window: GapWindow) -> Reading:
        """Return ν = 2π Tr[f(H) I], from each cut's start with the fewest states."""
        series, n = window.series(), np.arange(0, window.order, 2)
        series /= (series[:, ::2] @ (2 / (1 - n**2.0)))[:, None]  # ∫ f(x) dx = 1
        rows = []
        for flow, local, line in self._moments:
            counts = 2 * np.pi * flow[:, : window.order] @ series.T
            states = window.states(local)
            start, middle = states.argmin(), len(series) // 2
            value = counts[start, middle]
            # With no gap, even a start with no states has currents around it.
            met = states[start] if window.gap else states.mean()
            line = float(window.states(line))
            bulk = window.bulk_response(met, self.scales) * self._slowing(value, line)
            moved = np.append(counts[start], counts[start + 1, middle])
            drift = abs(moved - value).max()
            rows.append((value, bulk, drift, line))
        values, bulks, drifts, lines = np.transpose(rows)
        weights = _weights(values, np.hypot(bulks, drifts))
        value = weights @ values
        scatter = weights @ (values - value) ** 2 * len(rows) / max(1, len(rows) - 1)
        size = self._laps(window, value, weights @ lines)
        return Reading(
            value, np.sqrt(scatter), weights @ bulks, size, weights @ drifts, window
        )

    def _slowing(self, value: float, line: float) -> float:
        """Return twice the mean speed of the channels, as a share of the top speed.

        In narrow minibands, as between antidots, that is small. It is at most 1, and
        also if no current flows from which to tell.
        """
        if abs(value) < 0.5:
            return 1
        return min(1, 2 * abs(value) / (2 * np.pi * line * self.scales.speed))

    def _laps(self, window: GapWindow, value: float, line: float) -> float:
        """Return what the discrete levels of the edge add: 2 g(T) for each channel.

        T is the time of a lap, from the `line` density of the states, or from the top
        speed if that is longer. g is the Fourier transform of the window: its damping.
        """
        channels = max(1, abs(value))
        slowness = 1 / self.scales.speed if self.scales.speed else np.inf
        lap = self._perimeter * max(slowness, 2 * np.pi * line / channels)
        later = window.damping[int(min(lap, window.order)) :]
        return 2 * channels * abs(later).max(initial=0)


def _weights(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return inverse variances, which become equal if the cuts disagree."""
    variances = errors**2 + np.finfo(float).eps ** 2
    excess = (values[:, None] - values) ** 2 - variances[:, None] - variances
    weights = 1 / (variances + excess.max(initial=0) / 2)
    return weights / weights.sum()


def _segment(cut: Cut, view: Layout) -> float:
    """Return the length of a cut's segments."""
    return max(cut.depth / _SEGMENTS, view.spacing)


def _deep_part(cut: Cut, view: Layout) -> np.ndarray:
    """Return weights that fall from a cut's start to zero, halfway to the boundary."""
    distances = patches.distances(view, cut.start)
    radius = max(cut.depth / 2, distances.min() + view.spacing)
    return (1 - (distances / radius) ** 2).clip(0) ** 2


class _Bonds(NamedTuple):
    """An entry for each orbital a that hops across a cut, from the cut's left side."""

    orbitals: np.ndarray
    cuts: np.ndarray
    segments: np.ndarray
    """Where on its cut the hops cross, counted from the start."""
    sizes: np.ndarray
    """The norm |h| of h = the part of H|a⟩ beyond the cut."""
    vectors: sparse.csc_matrix
    """All the eigenvectors |+⟩ of the current, then all |−⟩: (a ∓ i h / |h|) / √2."""


def _bonds(sample: Sample, view: Layout, cuts: list[Cut]) -> _Bonds:
    hops, owners = hoppings(sample), orbital_sites(sample)
    hops = (hops + hops.conj().T).tocoo()
    keys, entries = [], []
    for index, cut in enumerate(cuts):
        along, left = cut.crossings(view, owners[hops.col], owners[hops.row])
        hit = np.flatnonzero(left & (along >= 0) & (along < cut.length))
        entries.append(hit)
        along = along[hit] - along[hit].min(initial=np.inf)
        segment = np.minimum(along / _segment(cut, view) + 1e-6, _SEGMENTS).astype(int)
        keys.append([np.full_like(segment, index), segment, hops.col[hit]])
    chosen = np.concatenate(entries)
    labels, column = np.unique(np.hstack(keys), axis=1, return_inverse=True)
    (cut_of, segments, orbitals), column = labels, column.ravel()

    shape = len(owners), len(orbitals)
    sizes = np.sqrt(np.bincount(column, abs(hops.data[chosen]) ** 2, len(orbitals)))
    here = sparse.csc_matrix((np.ones(shape[1]), (orbitals, range(shape[1]))), shape)
    beyond = sparse.csc_matrix(
        (1j * hops.data[chosen] / sizes[column], (hops.row[chosen], column)), shape
    )
    vectors = sparse.hstack([here - beyond, here + beyond], "csc") / np.sqrt(2)
    return _Bonds(orbitals, cut_of, segments, sizes, vectors)
