"""The driver: raise the largest part of each error, until it is small or nothing helps.

It knows no physics. docs/methods.md derives the parts and the constants.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import numpy as np

from .._support import checks
from .._support.estimate import Estimate, from_parts

#: The error at which a call with no options aims, in quanta of its observable.
DEFAULT_TOLERANCE = 0.003
#: The share of the aim that is left to a part which falls exponentially.
SHARE = 0.1
#: The vectors times the steps that one level may take by default, or else with a
#: tolerance. A small sample may take as long as one with this many entries.
_BUDGETS, _SMALL_SAMPLE = (2**20, 2**25), 25_000
_MOST_TWISTS = 1024  # each keeps a little, however small the torus is
#: The most that a series of changes is taken to add, in units of the last one.
_MOST_CHANGES = 2


class Effort(NamedTuple):
    """The moments, the probe vectors, the twists of the periods, and the margin."""

    order: int
    vectors: int = 1
    twists: int = 1
    margin: int = 1


class Reading(NamedTuple):
    """A value and the parts of its error, at one level or along a first axis."""

    value: Any
    order: Any = 0.0
    probes: Any = 0.0
    twists: Any = 0.0
    region: Any = 0.0
    edges: Any = 0.0
    moments: Any = 0
    is_sharp: Any = True
    """Whether the level lies in a resolved gap, or its temperature is resolved."""
    is_lost: Any = False
    """Whether the order has not begun to converge."""
    fault: str = ""
    """Why the observable is not defined here."""
    source: Any = None

    @property
    def noise(self) -> Any:
        return np.hypot(self.probes, self.region)

    @property
    def bias(self) -> Any:
        return np.sqrt(self.order**2 + self.twists**2 + self.edges**2)

    @property
    def error(self) -> Any:
        return np.hypot(self.noise, self.bias)

    def floored(self, quantum: Any) -> "Reading":
        """Where nothing has converged, make the error at least a quantum."""
        lost = np.logical_or(self.is_lost, bool(self.fault))
        return self._replace(
            order=np.maximum(self.order, quantum * lost),
            edges=np.maximum(self.edges, quantum * (3 * self.edges > quantum)),
        )

    def split(self) -> list["Reading"]:
        """Return the reading at each level of the first axis."""
        return [
            Reading(*row, self.fault, self.source)  # type: ignore[call-arg]
            for row in zip(*np.broadcast_arrays(*self[:-2]), strict=True)
        ]


def remainder(last: Any, before: Any, is_sharp: Any, fall: float = 4) -> Any:
    """Sum the geometric series that two changes begin.

    Among states nothing falls faster than the window's first even moment, by `fall` in
    a doubling, so a last change that is less than that has only passed through zero.
    """
    last = np.maximum(last, np.where(is_sharp, 0, before / fall))
    return last**2 / np.fmax(before - last, np.fmax(last / _MOST_CHANGES, 1e-300))


class Method:
    """A way to readings. Levels are known by their numbers."""

    #: Methods of one family take up each other's efforts.
    family = "probes"
    #: The power of the error by which its work grows: less than 1 if it converges fast.
    steepness = 1 / 2
    #: Whether another method can do better where the sample limits this one.
    is_rough = False
    #: Whether it can keep farther from the edges.
    has_margin = False
    #: The doublings in vain after which it stops. One alone may fail by chance.
    patience = 2.0
    #: Whether no other method can add to what it has given.
    is_final = False

    def fit(self, level: int, effort: Effort | None) -> Effort | None:
        """Return the nearest effort that it can make, or its first one for None."""
        raise NotImplementedError

    def cost(self, effort: Effort, levels: list[int]) -> float:
        """Return the multiplications that `read` would still take."""
        raise NotImplementedError

    def read(self, effort: Effort, levels: list[int]) -> list[Reading]:
        """Return the reading at each level."""
        raise NotImplementedError


class Goal(NamedTuple):
    """What is asked for, and what it may cost."""

    aim: float
    quantum: Any
    step_cost: int
    """The multiplications in a step of one vector."""
    insists: bool
    """Whether the user has set the aim."""
    fineness: float
    """The aim in quanta that chooses the steps. If it were loose, no gap would show."""
    norm: Callable[[Any], float] = float
    """Turns a part of an error, which may be a map, into what `aim` refers to."""

    @property
    def budget(self) -> int:
        """The vectors times the steps that one level may take."""
        return _BUDGETS[self.insists]

    @property
    def allowed(self) -> float:
        """The quanta that are left to a part which falls exponentially."""
        return SHARE * self.fineness


def goal_for(tolerance: float | None, step_cost: int, quantum: float) -> Goal:
    """Return the goal of a call."""
    aim, insists = tolerance or DEFAULT_TOLERANCE * quantum, tolerance is not None
    fineness = min(aim / quantum, 10 * DEFAULT_TOLERANCE)
    return Goal(aim, quantum, step_cost, insists, fineness)


@dataclass
class _Level:
    """What is known at one level, and the effort that each method would make next."""

    offers: dict[Method, Effort]
    best: Reading | None = None
    error: float = math.inf
    spent: float = 0
    first_price: float = 0
    #: Where P reaches around the torus, no method does with fewer twists.
    twists: int = 1
    #: For each family of methods: the last parts, the one raised since, and how often
    #: in a row that did not help. One is slow if more vectors gain no more than chance.
    parts: dict[Any, dict[str, float]] = field(default_factory=dict)
    is_slow: dict[Any, bool] = field(default_factory=dict)
    raised: dict[Any, str] = field(default_factory=dict)
    failures: Counter[tuple[Any, str]] = field(default_factory=Counter)

    def forecast(self, method: Method, goal: Goal) -> float:
        """Return by how much the rest of the work may exceed the next step's."""
        if method.family in self.parts or self.twists > 1:
            return self.lack(method) * self.excess(method, goal.aim)
        return 1 if self.best else 1 + 2 * method.steepness

    def excess(self, method: Method, aim: float) -> float:
        """Return by how much a method's work must grow, for its error to be `aim`."""
        parts = self.parts.get(method.family)
        error = math.hypot(*parts.values()) if parts else self.error
        power = 2 if self.is_slow.get(method.family) else method.steepness
        return np.clip(error / aim, 1, 64) ** power

    def lack(self, method: Method) -> float:
        """Return the factor by which an offer has too few twists."""
        return max(1, self.twists / self.offers[method].twists)

    def accepts(
        self, k: int, method: Method, price: float, goal: Goal, count: int
    ) -> bool:
        """Tell whether an offer stands. If not, mend it or drop it."""
        effort, lack = self.offers[method], self.lack(method)
        price *= lack * (self.excess(method, self.error) if self.best else 1)
        if not (affords := self.affords(method, price, goal, count)) or lack > 1:
            del self.offers[method]
            more = affords and method.fit(k, effort._replace(twists=self.twists))
            if more and more.twists == self.twists:
                self.offers[method] = more
        return affords and lack == 1

    def affords(self, method: Method, price: float, goal: Goal, count: int) -> bool:
        """Levels among states share a budget. A useless error is worth more work."""
        if self.best is None:
            return True
        is_useless = self.error > goal.norm(goal.quantum) / 10
        is_small = self.best.is_lost or self.twists > 1
        is_sure = self.best.is_sharp or goal.insists or method.is_final
        share = 4**is_useless if is_small else is_sure
        budget = goal.budget * max(goal.step_cost, share * _SMALL_SAMPLE)
        sharers = 1 if self.best.is_sharp else count**0.6
        return self.spent + price <= max(budget, 8 * self.first_price) / sharers

    def take(self, k: int, method: Method, new: Reading, goal: Goal) -> None:
        """Weigh a reading against the best one, and decide what to try next."""
        effort, error = self.offers.pop(method), goal.norm(new.error)
        # An earlier reading stands only if it is clearly better, and not contradicted.
        # A higher order is nearer to the limit, however far that still is.
        scatter = goal.norm(new._replace(order=0).error)
        if (
            self.best is None
            or not self.error < error / 1.5
            or goal.norm(abs(new.value - self.best.value)) > 3 * (scatter + self.error)
            or (method.is_final and not new.moments)  # the sample's exact value
        ):
            self.best, self.error = new, error

        order, probes, twists, region, edges = map(goal.norm, new[1:6])
        if not new.is_sharp:  # localised states scatter less as they are resolved
            order, region = math.hypot(order, region), 0
        parts = {"order": order, "vectors": probes, "twists": twists}
        floor = math.hypot(region, edges)
        if method.has_margin:
            parts["margin"], floor = floor, 0
        least = (floor >= goal.aim) * floor / (4 if goal.insists else 1)
        useful = [part for part in parts if parts[part] >= least]
        is_done = self.error <= goal.aim or (new.fault and new.is_sharp)
        if is_done or not (useful or method.is_rough):
            self.offers = {}
            return
        self._note_progress(method.family, parts, bool(new.is_lost))
        peers = [m for m in self.offers if m.family == method.family]
        for peer in peers:
            del self.offers[peer]
        effort = effort._replace(order=max(effort.order, int(new.moments)))
        # A P that reaches around the torus also spoils what the other parts show.
        is_small = twists > goal.norm(goal.quantum) / 10 and not new.is_lost
        sizes = parts | ({"twists": 2 * max(parts.values())} if is_small else {})
        for part in sorted(useful, key=sizes.__getitem__, reverse=True):
            is_vain = 2 * sizes[part] < max(parts.values())
            is_vain |= part == "twists" and effort.twists >= _MOST_TWISTS
            if is_vain or self.failures[method.family, part] >= method.patience:
                continue
            more = effort._replace(**{part: 2 * getattr(effort, part)})
            fits = {m: m.fit(k, more) for m in (method, *peers)}
            if fits := {m: e for m, e in fits.items() if e and e != m.fit(k, effort)}:
                self.offers |= fits  # type: ignore[arg-type]
                self.raised[method.family] = part
                if part == "twists" and is_small:
                    self.twists = more.twists
                return
        if method.is_final:
            self.offers = {}
        elif method.is_rough and goal.norm(new.order) < error / 2:
            self.offers |= {m: e for m in peers if (e := m.fit(k, effort))}
            self.failures.clear()

    def _note_progress(
        self, family: Any, parts: dict[str, float], is_lost: bool
    ) -> None:
        """More twists always help in the end, and change what the order does.

        A value that is lost has not begun to converge, so it cannot fail yet.
        """
        before, self.parts[family] = self.parts.get(family), parts
        if (part := self.raised.pop(family, None)) == "twists":
            del self.failures[family, "order"]
        elif part and before:
            has_failed = not is_lost and parts[part] > 0.9 * before[part]
            self.failures[family, part] = (self.failures[family, part] + 1) * has_failed
            if part == "vectors":
                self.is_slow[family] = parts[part] > before[part] / np.sqrt(2)


def refine(methods: Sequence[Method], count: int, goal: Goal) -> list[Reading]:
    """Return the best reading at each of `count` levels.

    Levels that want the same effort of a method share it. The step that promises the
    least work for each of its levels always comes first.
    """
    levels = [
        _Level({m: effort for m in methods if (effort := m.fit(k, None))})
        for k in range(count)
    ]
    while True:
        groups: dict[tuple[Method, Effort], list[int]] = defaultdict(list)
        for k, level in enumerate(levels):
            for offer in level.offers.items():
                groups[offer].append(k)
        if not groups:
            return [cast(Reading, level.best) for level in levels]
        prices = {(m, e): m.cost(e, ks) / len(ks) for (m, e), ks in groups.items()}
        method, effort = offer = min(
            groups,
            key=lambda o: (
                prices[o]
                * np.median([levels[k].forecast(o[0], goal) for k in groups[o]])
            ),
        )
        price, chosen = prices[offer], groups[offer]
        if not all([levels[k].accepts(k, method, price, goal, count) for k in chosen]):
            continue
        for k, reading in zip(chosen, method.read(effort, chosen), strict=True):
            levels[k].spent += price
            levels[k].first_price = levels[k].first_price or price
            levels[k].take(k, method, reading.floored(goal.quantum), goal)


_LIMITS = (
    "The value has not converged: {moments} moments do not resolve the states at that "
    "energy. Where the bulk has states, choose an energy in a gap, fix the broadening "
    "with energy_resolution or a temperature, or average over samples.",
    "The noise of the vectors limits it. Use more vectors, or average over samples.",
    "The sample's size limits it: states at that energy reach around a period. Use a "
    "larger sample.",
    "The value varies across the region, and more vectors do not help. Use a larger "
    "sample or, if it has several phases, choose one with where.",
    "The sample's size limits it: states at that energy reach an edge. Use a larger "
    "sample, or a region deeper inside.",
)


def warn_unmet(readings: Sequence[Reading], energies: np.ndarray, goal: Goal) -> None:
    """Warn once: of a fault, or else if the goal insists on an aim that is missed."""
    flat, errors = energies.ravel(), [goal.norm(r.error) for r in readings]
    if faulty := [k for k, reading in enumerate(readings) if reading.fault]:
        checks.warn(
            f"At {len(faulty)} of the energies, first at {flat[faulty[0]]:.6g}, "
            f"{readings[faulty[0]].fault}"
        )
    elif goal.insists and (count := sum(not error <= goal.aim for error in errors)):
        worst = int(np.argmax(errors))
        largest = np.argmax([goal.norm(part) for part in readings[worst][1:6]])
        limit = _LIMITS[0 if readings[worst].is_lost else largest]
        share = f" at {count} of {len(errors)} energies" if len(errors) > 1 else ""
        checks.warn(
            f"tolerance {goal.aim:g} is not met{share}: the error is "
            f"{errors[worst]:.2g} at the energy {flat[worst]:.6g}. "
            + limit.format(moments=readings[worst].moments)
        )


def as_estimate(
    readings: Sequence[Reading], shape: tuple[int, ...], each: tuple[int, ...] = ()
) -> Estimate:
    """Return readings of the shape `each` as an Estimate, with the levels' `shape`."""
    parts = [np.broadcast_arrays(r.value, r.noise, r.bias) for r in readings]
    value, noise, bias = np.reshape(parts, (-1, 3, *each)).swapaxes(0, 1)
    found = from_parts(value, noise, bias, None, shape + each)
    found.num_moments = np.array([r.moments for r in readings], int).reshape(shape)[()]
    return found
