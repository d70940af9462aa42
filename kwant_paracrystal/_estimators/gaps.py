"""The search for gaps: a gap is a place whose states vanish as the order rises."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from .._engine import Chebyshev
from .._sample import Layout
from . import probes
from .refine import Goal
from .steps import LEAST_BETA, beta_for, peak_damping

#: No search, and no step that follows from one, goes beyond this order.
MAX_MOMENTS = 8192
#: The order at which a search begins, and up to which it trusts any empty window.
FIRST_ORDER, QUICK_ORDER = 64, 512
#: A marker errs by this many times the ripple of its step.
GAIN = 12.0
#: The states whose absence, or whose staying, chance does not explain: e⁻⁸ is 3.5 σ.
MANY = 8
#: Of the half-width β / order: how near to states a window is open, if not yet empty.
_WALL = 2 / 3
#: Extended states have random amplitudes, so the median of seven spots falls below this
#: share of the greatest only once in some hundred times. That of bound states does.
_BOUND = 0.05
#: With the edge they fill one block. Each is a site with its neighbours, in spacings.
NUM_SPOTS, _SPOT = 7, 1.3
_ORDERS_PER_OCTAVE, _NODES_PER_MOMENT = 8, 4


class Gap(NamedTuple):
    """An interval with no states, around a level. Energies are scaled."""

    low: float
    high: float
    centre: float
    """The level within it that the fewest moments resolve."""
    order: int
    """The moments that `centre` needs."""
    own_order: int
    """The moments that the level itself needs."""

    @property
    def is_outside(self) -> bool:
        """Whether it lies beyond all the states."""
        return max(self.high, -self.low) == 1


class _Stage(NamedTuple):
    """What one octave of orders shows, on a grid of angles."""

    states: np.ndarray
    """In the window of its highest order."""
    least: np.ndarray
    """The least order so far at which they add nothing to a marker, or infinity."""
    is_open: np.ndarray
    """Whether the states have fallen away so far that no plateau can end there."""


class Survey:
    """Counts the states of a place in the windows of ever finer steps.

    ⟨v|f(H)|v⟩ is the trace of f over `area`, on average over the `vectors`, which are
    rows that get random phases. The whole bulk is `growth` times that area. A state in
    a window of half-width d spreads over at most speed / d, so it adds at most 2π times
    the square of that to the marker. That length is kept within `lengths`. Below the
    order `blind`, whole bands blur. Use it inside `Chebyshev.running`.
    """

    def __init__(
        self,
        engine: Chebyshev,
        vectors: np.ndarray,
        area: float,
        speed: float,
        lengths: tuple[float, float],
        allowed: float,
        most: int = MAX_MOMENTS,
        growth: float = 1,
        blind: float = 0,
    ) -> None:
        self._area, self._speed, self._lengths = area, speed, lengths
        self.beta, self._allowed = beta_for(allowed / GAIN), allowed
        phases = probes.phases(np.random.default_rng(0), vectors.size)
        self._recursion: Any = engine.recursion(vectors * phases.reshape(vectors.shape))
        self._threads: Any = engine.threads
        self._count, self._most = len(vectors), min(max(most, FIRST_ORDER), MAX_MOMENTS)
        self._blind = blind
        self._stages: list[_Stage] = []
        self._growth, self._total = growth, np.linalg.norm(vectors) ** 2 / len(vectors)

    def finish(self) -> None:
        """Look no closer from now on, so that no engine is needed any more."""
        self._stage(1 if self._most > FIRST_ORDER else 0)
        self._most = FIRST_ORDER << len(self._stages) - 1
        self._recursion = self._threads = None

    def gap(self, x: float, loosely: bool = False) -> Gap | None:
        """Return the gap around a level, if there is one.

        Its walls are where states begin to matter or, `loosely`, where they could end a
        plateau. The tails of edge states may leave no window quite empty.
        """
        found = None
        for stage in self._search(x):
            inside = stage.is_open if loosely else np.isfinite(stage.least)
            if inside[node := _node(x, len(inside))]:
                gap, is_empty = self._gap_at(stage, inside, node)
                if is_empty or found:
                    return gap if is_empty else found
                found = gap
        return found

    def emptiest(self, gap: Gap) -> float:
        """Return the level in a gap whose window holds the fewest states."""
        x = np.linspace(gap.low, gap.high, 66)[1:-1]
        return x[(self.states(x, gap.order) + self.states(x, 2 * gap.order)).argmin()]

    def kept(self, before: Gap, gap: Gap) -> Gap:
        """Return a gap with the step of an earlier one, if that is about as good."""
        least = self.least_order(before.centre) / 2 ** (1.5 / _ORDERS_PER_OCTAVE)
        if gap.low < before.centre < gap.high and least <= before.order:
            return gap._replace(centre=before.centre, order=before.order)
        return gap

    def _search(self, x: float) -> Iterator[_Stage]:
        for octave in range(_octave(self._most) + 1):
            if not self._goes_on(x, FIRST_ORDER << octave):
                return
            yield self._stage(octave)

    def _goes_on(self, x: float, order: int) -> bool:
        """A narrow gap must have cost many states, or it lies between two levels."""
        wider = (
            self.states(x, order >> k + 2) / 2**k for k in range(_octave(order) - 1)
        )
        return order <= QUICK_ORDER or self._growth * max(wider) >= MANY

    def _gap_at(self, stage: _Stage, inside: np.ndarray, node: int) -> tuple[Gap, bool]:
        """Return the gap around a node, and whether some window in it is empty."""
        least, (start, stop) = stage.least, _run(inside, node)
        best = start + int(least[start:stop].argmin())
        top = len(least) // _NODES_PER_MOMENT
        middle, order = sum(_run(least == least[best], best)) / 2, least[best]
        if order > top:  # take the window that fills the gap
            half_width = np.pi * (stop - start) / 2 / len(least)
            middle = (start + stop) / 2
            order = self.beta / (half_width + _WALL * self.beta / top)
        high, low, centre = np.cos(np.pi * np.array([start, stop, middle]) / len(least))
        own = least[node] if least[node] <= top else top / _WALL
        gap = Gap(low, high, centre, math.ceil(order), math.ceil(own))
        return gap, least[best] <= top

    def states(self, x: Any, order: int) -> Any:
        """Return the number of states in the window of a step of about this order."""
        states = self._stage(_octave(min(order, self._most))).states
        return states[_node(x, len(states))]

    def least_order(self, x: Any) -> Any:
        """Return the order that is known to leave a level's window empty, if any."""
        least = self._stage(max(0, len(self._stages) - 1)).least
        return least[_node(x, len(least))]

    def is_outside(self, x: Any) -> Any:
        """Tell whether a level is known to lie beyond all the states."""
        least = self._stage(max(0, len(self._stages) - 1)).least
        node, filled = _node(x, len(least)), np.flatnonzero(np.isinf(least))
        return (node < filled.min(initial=len(least))) | (node > filled.max(initial=0))

    def is_blurred(self, x: Any, order: int) -> Any:
        """Tell whether whole bands lie within the window, or a gap among them."""
        is_blind = (order < self._blind) & (self.states(x, order) > 1)
        order = min(max(order, 2 * FIRST_ORDER), self._most)
        coarse, now, fine = (self.states(x, order * k // 2) for k in (1, 2, 4))
        needed = self.least_order(x)
        hides_gap = np.isfinite(needed) & (needed >= 4 * order) & (4 * fine > now)
        is_band = holds_band(coarse, now, self._total) & (order > FIRST_ORDER)
        return is_band | is_blind | (hides_gap & (now > 2 * MANY))

    def hidden(self, x: float, order: int) -> float:
        """Return the depth of a modulation of the states that a step cannot show.

        It is what a window a quarter as wide shows, beyond what the step shows over one
        four times as wide, and beyond the chance of fourfold levels, from a symmetry.
        """
        angles = np.arccos(x) + LEAST_BETA / order * np.linspace(-1, 1, 32)
        octaves = [
            _octave(min(own, self._most))
            for own in (order // 4, order, 4 * max(order, FIRST_ORDER))
        ]
        coarse, now, fine = (
            self.states(np.cos(angles), FIRST_ORDER << k) * 2**k for k in octaves
        )
        chance = 4 * now.mean() * 2 ** octaves[-1]
        excess = np.mean((fine - now) ** 2 - (now - coarse) ** 2) - chance
        return math.sqrt(max(excess, 0)) / max(now.mean(), 1)

    def weight(self, x: float, order: int) -> float:
        """Return the most that the states in a window add to a marker."""
        moments = self._moments(2 * order)
        weight = self._windows(moments, order, _NODES_PER_MOMENT * order)[1]
        return float(weight[_node(x, len(weight))])

    def _moments(self, count: int) -> np.ndarray:
        self._threads.extend(self._count * self._recursion.steps_to(count))
        return self._recursion.moments(count)

    def _stage(self, octave: int) -> _Stage:
        while len(self._stages) <= octave:
            top = FIRST_ORDER << len(self._stages)
            moments, count = self._moments(2 * top), _NODES_PER_MOMENT * top
            if self._stages:
                before = _Stage(*(np.repeat(part, 2) for part in self._stages[-1]))
            else:
                states = self._windows(moments, top // 2, count)[0]
                before = _Stage(states, np.full(count, np.inf), np.zeros(count, bool))
            least, rungs = before.least, _ORDERS_PER_OCTAVE * (1 if self._stages else 2)
            for rung in reversed(range(rungs)):
                order = round(top / 2 ** (rung / _ORDERS_PER_OCTAVE))
                states, weight, each = self._windows(moments, order, count)
                least = np.where(weight <= self._allowed, least.clip(max=order), least)
            # A Weyl point, the steepest continuum, loses states by 8 in a doubling.
            fell = (16 * states < before.states) & (weight < 1 / 2)
            fell |= self._are_bound(states, weight, each)
            is_open = before.is_open | fell | np.isfinite(least)
            self._stages.append(_Stage(states, least, is_open))
        return self._stages[octave]

    def _windows(
        self, moments: np.ndarray, order: int, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Slide the square of a step's peak, of height 1, along `count` angles.

        Return the states, their weight, and the states that each vector shows.
        """
        damping = peak_damping(order, self.beta)
        peak = fft.dct(damping, type=3, n=2 * order) / (2 * damping.sum() - 1)
        square = fft.dct(peak**2, type=2) / (2 * order)
        states = fft.dct(square * moments[:, : 2 * order], type=3, n=count)
        states = self._typical(each := abs(states))
        sine = np.sin(np.pi * (np.arange(count) + 0.5) / count)
        half_width = self.beta / order * np.maximum(sine, self.beta / order)
        length = np.clip(self._speed / half_width, *self._lengths)
        # Each of the marker's three steps errs by f (1 − f), at most a quarter.
        weight = 3 / 4 * 2 * np.pi * length**2 * states / self._area
        return states, weight, each

    def _typical(self, each: np.ndarray) -> np.ndarray:
        return each.mean(axis=0)

    def _are_bound(self, states: Any, weight: Any, each: np.ndarray) -> Any:
        return False


class Spots(Survey):
    """The survey of the typical spot, for vectors from `spots`.

    A state that is bound to an impurity adds little to a count, and ends no plateau.
    """

    def gap(self, x: float, loosely: bool = True) -> Gap | None:
        """A bound state may pass for a wall, until the window is narrow."""
        found = None
        for stage in self._search(x):
            if stage.is_open[node := _node(x, len(stage.is_open))]:
                gap, is_empty = self._gap_at(stage, stage.is_open, node)
                found = found if found and gap.order >= 2 * found.order else gap
                if is_empty:
                    break
        # One level ends no plateau, unless it reaches the edges, as the leak shows.
        distances = abs(np.arange(len(stage.least)) - node)
        distances = np.where(stage.is_open, distances, np.inf)
        is_thin = distances.min() <= _NODES_PER_MOMENT * self.beta / np.pi
        if found or stage.states[node] >= 1 or not is_thin:
            return found
        return self._gap_at(stage, stage.is_open, int(distances.argmin()))[0]

    def _goes_on(self, x: float, order: int) -> bool:
        """A gap that is seen to open is followed."""
        if order <= 2 * QUICK_ORDER or super()._goes_on(x, order):
            return True
        coarse, fine = (self.states(x, order // k) for k in (4, 2))
        return coarse > max(4 * fine, MANY / 2)

    def _typical(self, each: np.ndarray) -> np.ndarray:
        return np.median(each[:-1], axis=0)

    def _are_bound(self, states: Any, weight: Any, each: np.ndarray) -> Any:
        """Bulk states avoid an edge, so what is ten times as dense there is its own."""
        are_tails = (weight < 1 / 2) & (10 * states < each[-1])
        return are_tails | (states < _BOUND * each.max(axis=0))


def deepest(goal: Goal, count: int) -> int:
    """Return the order up to which to search. Levels share it, like the work."""
    share = 1 if goal.insists else math.isqrt(max(count, 1))
    return max(MAX_MOMENTS // share, 2 * QUICK_ORDER)


def spots(
    view: Layout, anchors: np.ndarray, area: float, orbitals: np.ndarray
) -> np.ndarray:
    """Return vectors on `orbitals` for `area`: at each anchor, then along the edge."""
    owners = np.repeat(np.arange(len(view.norbs)), view.norbs)[orbitals]
    sites, radius = np.unique(owners), _SPOT * view.spacing
    masks = np.linalg.norm(view.separation(anchors[:, None], sites), axis=2) < radius
    edge = view.depth[sites] < radius
    masks = np.vstack([masks, edge if edge.any() else masks[0]])
    weights = masks * area / (masks @ view.cells[sites])[:, None]
    return np.sqrt(weights)[:, sites.searchsorted(owners)]


def stated_gap(engine: Chebyshev, window: tuple[float, float], beta: float) -> Gap:
    """Return the gap between two energies, with the order at which a step fills it."""
    ends = engine.scaled(np.clip(window, *engine.bounds))
    angles = np.arccos(ends)
    order = min(MAX_MOMENTS, math.ceil(2 * beta / max(np.ptp(angles), 1e-9)))
    return Gap(ends[0], ends[1], math.cos(angles.mean()), order, order)


def holds_band(coarse: Any, fine: Any, total: float) -> Any:
    """Tell whether half a window still holds most of the states of the whole.

    They must be many, or a good part of the `total`.
    """
    return (fine > coarse / np.sqrt(2)) & (fine > min(2 * MANY, total / MANY))


def _octave(order: int) -> int:
    return max(0, round(math.log2(max(order, 1) / FIRST_ORDER)))


def _node(x: Any, count: int) -> Any:
    angle = np.arccos(np.clip(x, -1, 1)) / np.pi
    return np.minimum((angle * count).astype(int), count - 1)


def _run(inside: np.ndarray, node: int) -> tuple[int, int]:
    walls = np.flatnonzero(~np.r_[False, inside, False])
    after = walls.searchsorted(node + 1)
    return walls[after - 1], walls[after] - 1
