"""The current across cuts from the bulk to a boundary, as an exact trace."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, sparse, special
from scipy.spatial import KDTree

from ..._engine import Chebyshev, dampings
from ..._engine.bounds import gershgorin
from ..._engine.threads import Threads
from ..._estimators.exact import eigenstates, price
from ..._estimators.gaps import (
    FIRST_ORDER,
    GAIN,
    MAX_MOMENTS,
    NUM_SPOTS,
    Gap,
    Spots,
    deepest,
    spots,
    stated_gap,
)
from ..._estimators.options import Expansion, rms_speed
from ..._estimators.refine import Effort, Method, Reading, goal_for, remainder
from ..._estimators.regions import Regions
from ..._estimators.size import Reach
from ..._estimators.steps import LEAST_BETA, MOST_BETA, Step, beta_for
from ..._sample import Layout, Sample, hoppings, layout_of, orbital_sites
from ..._support import machine
from . import boundaries
from .boundaries import Cut, distances, far_apart, offsets

_NUM_CUTS, _SEGMENTS = 3, 10
_DEEP_SHARE = 0.45  # of a cut: it may start anywhere in this part
_NEAR = 2  # segments: the states on these stand for those at a start
_FIRST_REACH = 16  # site spacings: the depth of the cuts, and the radius of the crop
_SHIFTS = np.pi / 2 * np.array([0, -1, 1])  # of a window, times its order


class CutCurrents(Method):
    """ν = 2π Tr[f(H) I], for a window f in the gap. Its margin lengthens the cuts.

    Its vectors count the cuts, of which there is only one if three cost too much.
    Energies are angles here, x = cos θ, in which a window has one shape everywhere.
    """

    has_margin = True

    def __init__(
        self,
        sample: Sample,
        engine: Chebyshev,
        threads: Threads,
        expansion: Expansion,
        energies: np.ndarray,
        window: tuple[float, float] | None,
        *place: Any,
    ) -> None:
        self.sample, self.engine, self.threads = sample, engine, threads
        self.view, self.place = layout_of(sample).from_above, place
        self.goal = goal_for(expansion.tolerance, engine.matrix.nnz + engine.size, 1.0)
        self.allowed, self.kernel = self.goal.allowed, expansion.kernel
        self.beta = beta_for(self.allowed / GAIN)
        self.speed = rms_speed(sample) / engine.half_width
        self.fixed = expansion.order(engine) if expansion.fixes_order else 0
        self._x = engine.scaled(energies.ravel())
        self.most = self.fixed or deepest(self.goal, energies.size)
        self._ends = engine.scaled(gershgorin(sample.hamiltonian))
        self._stated = window and stated_gap(engine, window, self.beta)
        depth = max(self.view.depth.max() / self.view.spacing / _FIRST_REACH, 1)
        self._widest = 1 << math.ceil(math.log2(depth) - 1e-6)
        self._patch = functools.cache(functools.partial(_Patch, self))
        self._reading = functools.cache(self._read)

    def fit(self, level: int, effort: Effort | None) -> Effort | None:
        """The first cuts are short if the gap lets states decay four times on them."""
        gap = self._gap(level, effort.margin if effort else 1)
        most = self.fixed or 2 * MAX_MOMENTS
        decay = self.speed * gap.order / self.beta / self.view.spacing if gap else 0
        margin = effort.margin if effort else 1 + (4 * decay > _FIRST_REACH)
        margin = min(margin, self._widest)
        # A window is the square of a step's peak, which takes twice its moments.
        order = 2 * gap.order if gap else 2 * FIRST_ORDER
        if gap and effort and not self._stated:
            order = max(order, effort.order)
        steps = min(order, most) * self._patch(margin, _NUM_CUTS).vectors.shape[1]
        count = _NUM_CUTS if steps <= self.goal.budget else 1
        return Effort(min(order, most), count, margin=margin)

    def cost(self, effort: Effort, levels: list[int]) -> float:
        patch = self._patch(effort.margin, effort.vectors)
        steps = patch.vectors.shape[1] * effort.order * (effort.order > patch.order)
        return min(steps * patch.engine.matrix.nnz, price(patch.engine.size))

    def read(self, effort: Effort, levels: list[int]) -> list[Reading]:
        self._patch(effort.margin, effort.vectors).expand(effort.order)
        readings = []
        for k in levels:
            gap, x = self._gap(k, effort.margin), self._x[k]
            if not self._ends[0] <= x <= self._ends[1]:  # no sample has states there
                readings.append(Reading(0.0))
            elif gap:
                needed = max(gap.order, effort.order // 2 * (not self.kernel))
                readings.append(self._reading(effort, gap.centre, needed))
            else:
                found = self._reading(effort, x, 0)
                readings.append(
                    Reading(
                        found.value,
                        1 + found.error,
                        moments=found.moments,
                        is_lost=True,
                    )
                )
        return readings

    def _survey(self, margin: int) -> Spots:
        """Short cuts would take the tails of wide edge states for a band."""
        return self._patch(min(max(margin, 2), self._widest), _NUM_CUTS).survey

    def _gap(self, level: int, margin: int) -> Gap | None:
        """Beyond the spectrum, a larger sample may have states: stay at the level."""
        x, survey = self._x[level], self._survey(margin)
        gap = self._stated or survey.gap(x)
        if gap and gap.is_outside:
            return gap._replace(centre=x, order=gap.own_order)
        return gap

    def _read(self, effort: Effort, x: float, needed: int) -> Reading:
        """Widen the window, to hold more of the edge's levels, while that helps."""
        patch = self._patch(effort.margin, effort.vectors)
        angle = math.acos(np.clip(x, -1, 1))
        half_width = self.beta / (needed or effort.order)
        count = 4 * int(math.log2(effort.order / 4 + 1))
        dampings_: dict[int, np.ndarray] = {}
        found: list[Reading] = []
        for rung in range(count if count and needed and not self._stated else 1):
            for k in {rung, rung + 4, rung + 8} - {*dampings_}:
                order = max(2, round(effort.order * 2 ** (-k / 4)))
                dampings_[k] = self._damping(order, effort.order, half_width)
            reading = patch.read(angle, [dampings_[rung + k] for k in (0, 4, 8)])
            is_lost = reading.moments * half_width < LEAST_BETA
            if found and (is_lost or reading.error > 4 * min(r.error for r in found)):
                break
            found.append(reading._replace(is_lost=is_lost))
        # The least of several errors is too small by chance, so heed its neighbours.
        best = int(np.argmin([reading.error for reading in found]))
        near = [reading.value for reading in found[max(0, best - 1) : best + 2]]
        across = patch.across(Step(x, 0, needed, self.beta)) if needed else 0
        # States within it, beside those at its rim that a shift shows. A window errs
        # by a third of what the marker's three steps do.
        weight = self._survey(effort.margin).weight(x, 2 * needed) / 3 if needed else 0
        return found[best]._replace(
            edges=max(found[best].edges, across),
            order=max(found[best].order, np.ptp(near) / 2, weight, self.allowed / GAIN),
            is_sharp=weight <= self.allowed,
            is_lost=found[best].is_lost or weight > 1 / 6,
        )

    def _damping(self, order: int, most: int, half_width: float) -> np.ndarray:
        """Return the user's kernel, or the autocorrelation of Kaiser's window.

        That is positive, and falls to exp(−order × half_width) within its half-width.
        """
        if self.kernel:
            factors = dampings.factors(self.kernel, most)
            return np.interp(np.arange(order) * most / order, np.arange(most), factors)
        root = np.sqrt(1 - np.linspace(-1, 1, order) ** 2)
        exponent = min(order * half_width, MOST_BETA)
        spectrum = fft.rfft(special.i0(exponent / 2 * root), 2 * order)
        correlation = fft.irfft(abs(spectrum) ** 2)[:order]
        return correlation / correlation[0]


class _Patch:
    """Cuts of one length, in a sample that is cropped around them."""

    def __init__(self, method: CutCurrents, margin: int, count: int) -> None:
        sample = method.sample
        view = method.view
        (boundary, start, depth) = method.place
        radius, self._speed = _FIRST_REACH * margin * view.spacing, method.speed
        if start is None:
            starts = boundaries.cut_starts(view, boundary, depth or radius, count)
        self._cuts = cuts = [
            boundaries.cut_to(view, boundary, point)
            for point in (starts if start is None else [start])
        ]
        share = _DEEP_SHARE if start is None else _DEEP_SHARE / 4
        self._num_starts = [
            1 + int(share * cut.depth / _segment(cut, view) + 1e-6) for cut in cuts
        ]
        radius = max(radius, *(c.depth for c in cuts))
        self._bonds = _bonds(sample, view, cuts)
        deep = np.any([_deep_part(c, view) for c in cuts], axis=0)
        owners = orbital_sites(sample)
        sites = np.union1d(owners[self._bonds.orbitals], np.flatnonzero(deep))
        kept = _surroundings(view, sites, radius)
        self._perimeter = boundaries.perimeter(view, boundary)
        if len(kept) < len(owners):  # cropping closes the boundary early
            self._perimeter = min(self._perimeter, 2 * np.pi * radius)
        self._parts = sample, kept, deep
        self.vectors, self.order = self._bonds.vectors[kept], 0
        self.engine = method.engine.alike(
            sample.hamiltonian[kept][:, kept], method.threads
        )

        anchors = far_apart(view, np.flatnonzero(deep), NUM_SPOTS)[0]
        area = view.cells[view.depth > view.depth.max() / 3].sum() or view.cells.sum()
        vectors = spots(view, anchors, area, kept)
        longest = max(view.spacing, *(cut.depth for cut in cuts))
        scales = area, method.speed, (view.spacing, longest)
        self.survey = Spots(self.engine, vectors, *scales, method.allowed, method.most)

    @functools.cached_property
    def _reach(self) -> Reach:
        (sample, kept, deep), layout = self._parts, layout_of(self._parts[0])
        sites = np.unique(orbital_sites(sample)[kept])
        if len(sites) < len(deep):
            sample = Sample(
                self.engine.matrix,
                layout.positions[sites],
                norbs=layout.norbs[sites],
                periods=layout.periods,
                hole_size=layout.hole_size,
            )
        where = np.flatnonzero(deep[sites])
        return Reach(sample, Regions(layout_of(sample), where, layout.plane, "area"), 1)

    def across(self, step: Step) -> float:
        """Return what states may take that reach the cuts' starts and the far edge."""
        reach = self._reach
        self.engine.threads.extend(reach.sources.shape[1] * step.order)
        entries = self.engine.apply(step.filling, reach.sources)[reach.rows]
        return min(float(reach(entries, 1).edges[0]), 1) ** 2

    def expand(self, order: int) -> None:
        """Compute the moments of the current and of the states, for each start."""
        if order <= self.order:
            return
        order = max(order, 2 * self.order)  # each run starts anew
        bonds, engine, count = self._bonds, self.engine, self.vectors.shape[1]
        machine.require_memory(
            48.0 * count * order,
            f"Probing {count:,} orbitals with {order:,} moments",
            "Use a smaller depth, or fewer moments.",
        )
        forward, backward = np.split(self._vector_moments(order), 2)
        # I = Σ |h| (|+⟩⟨+| − |−⟩⟨−|), and H = half_width × x.
        flow = (forward - backward) * (bonds.sizes / engine.half_width)[:, None]
        self._moments, self.order = [], order
        for index in range(len(self._cuts)):
            own = bonds.cuts == index
            after = bonds.segments[own] - np.arange(_SEGMENTS + 1)[:, None]
            beyond = after >= 0
            # A start in a void has the states of the segments that follow it.
            first = np.where(beyond, after, _SEGMENTS).min(axis=1, initial=_SEGMENTS)
            near = beyond & (after < first[:, None] + _NEAR)
            local = near @ (forward + backward)[own] / near.sum(axis=1)[:, None].clip(1)
            self._moments.append((beyond @ flow[own], local))

    def _vector_moments(self, order: int) -> np.ndarray:
        """Return ⟨v|Tₙ|v⟩ for each vector, from the eigenstates if that is cheaper."""
        engine, count = self.engine, self.vectors.shape[1]
        if count * order * engine.matrix.nnz > price(engine.size):
            energies, weights = self._spectrum
            return weights @ np.cos(np.outer(np.arccos(energies), np.arange(order)))
        engine.threads.extend(count * ((order + 1) // 2))
        parts = engine.map(
            lambda batch: engine.moments(
                self.vectors[:, batch].toarray(order="C"), order
            ),
            engine.batches(count),
        )
        return np.concatenate([np.empty((0, order)), *parts])

    @functools.cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The scaled eigenvalues, and the weight of each vector on each."""
        states = eigenstates(self.engine.matrix, [])
        weights = abs(self.vectors.conj().T @ states.vectors) ** 2
        return self.engine.scaled(states.energies).clip(-1, 1), weights

    def read(self, angle: float, rungs: list[np.ndarray]) -> Reading:
        """Return the count, from each cut's start with the fewest states."""
        order, n = len(rungs[0]), np.arange(len(rungs[0]))
        windows = [rungs[0]] * 3 + [np.pad(g, (0, order - len(g))) for g in rungs[1:]]
        angles = angle + np.r_[_SHIFTS, 0, 0] / order
        series = np.cos(angles[:, None] * n) * windows * (2 - (n == 0))
        series /= (series[:, ::2] @ (2 / (1 - n[::2] ** 2.0)))[:, None]  # ∫ f(x) dx = 1
        rows = []
        for count, (flow, local) in zip(self._num_starts, self._moments, strict=True):
            counts = 2 * np.pi * flow[:, :order] @ series.T
            states = abs(local[:, :order] @ series[:3].T).sum(axis=1)
            start = states[:count].argmin()
            value, *shifted, half, quarter = counts[start]
            moved = np.r_[shifted, counts[max(start - 1, 0) : start + 2, 0]] - value
            rest = remainder(abs(value - half), abs(half - quarter), True)
            # The tails that lie behind the start, of this edge and the opposite one.
            deeper = 2 * abs(value) * states[start] / states.max(initial=1e-300)
            rows.append((value, rest, max(deeper, abs(moved).max())))
        values, rests, drifts = np.transpose(rows)
        weights = _weights(values, np.hypot(rests, drifts))
        value = weights @ values
        scatter = weights @ (values - value) ** 2 * len(rows) / max(1, len(rows) - 1)
        # A window that carries no current may have fallen between the edge's levels,
        # unless it is over before the fastest state can run a lap.
        lap = self._perimeter / self._speed if self._speed else order
        between = (
            2
            * abs(rungs[0][int(min(lap, order)) :]).max(initial=0)
            * (abs(value) < 1 / 2)
        )
        rounding = 3 * np.finfo(self.engine.dtype).eps * order
        return Reading(
            value,
            order=weights @ rests + rounding,
            region=np.sqrt(scatter),
            edges=np.hypot(weights @ drifts, between),
            moments=order,
        )


def _surroundings(view: Layout, sites: np.ndarray, radius: float) -> np.ndarray:
    """Return the orbitals within `radius` of `sites`, or all if that is most of them.

    In a gap, a sample that is cropped so far away looks the same from `sites`.
    """
    near = np.zeros(len(view.norbs), bool)
    anchors, nearest = far_apart(view, sites, NUM_SPOTS)
    for index, anchor in enumerate(anchors):  # each group lies within one image
        points = offsets(view, view.positions[anchor]) / view.spacing
        own, reach = points[sites[nearest == index]], radius / view.spacing + 1e-4
        extent = np.linalg.norm(own, axis=1).max() + reach
        close = np.flatnonzero(~near & (np.linalg.norm(points, axis=1) < extent))
        found = KDTree(own).query(points[close], distance_upper_bound=reach)[0]
        near[close] = np.isfinite(found)
    return view.orbitals(np.flatnonzero(near | (near.mean() > 0.7)))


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
    """Return a mask of the sites around a cut's start."""
    lengths = distances(view, cut.start)
    return lengths <= max(cut.depth / 3, lengths.min() + view.spacing)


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
