"""Measure a count that is constant across a bulk gap, refined to a tolerance.

Each stage surveys the bulk with a few vectors, which is cheap. The next one doubles the
moments and the size of the patch. The exact trace, which is dear, waits for the first
stage that promises the tolerance, and takes only the moments that its windows need.
"""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._engine import Chebyshev
from .._engine.threads import Threads, started
from .._support.estimate import Estimate, from_parts
from . import patches, probes
from .expansion import Expansion
from .readings import Patch, Reading, measured
from .refinement import DEFAULT_TOLERANCE, MAX_MOMENTS, warn_unmet
from .survey import Survey, WindowPlan
from .windows import GapWindow

#: The work aims at this share of the tolerance. In a gap the error falls exponentially
#: with the order, so the margin costs a quarter more moments.
_AIM = 1 / 30
_BAND_RESPONSE = 300  # the most that `GapWindow.bulk_response` comes to in a band
_FIRST_REACH, LAST_REACH = 32, 64  # site spacings; the last one by default
_FIRST_ORDER = 512  # of the surveys
_ORDERS_PER_SPACING = 32  # of the reach: resolves any gap whose states decay within it


@dataclass
class _Point:
    """What is known at one energy."""

    angle: float
    reading: Reading | None = None
    forecast: float = math.inf
    size: int = 0
    offer: "tuple[_Stage, list[WindowPlan]] | None" = None
    """The stage of that forecast and patch size, and its plans, until they are used."""

    def accept(self, reading: Reading) -> None:
        """Keep a further reading, unless the last was in a gap too, and better."""
        last, self.offer = self.reading, None
        if last is None or not last.window.gap or reading.error < last.error:
            self.reading = reading


@dataclass(eq=False)
class _Stage:
    """Patches of one reach, ever less noisy, and the resolution of their surveys."""

    patches: Iterable[Patch]
    sharpest: GapWindow
    stated: GapWindow | None
    whole: Chebyshev
    tolerance: float
    bar: Threads

    def __post_init__(self) -> None:
        self.patches = iter(self.patches)
        self.first = next(self.patches)

    def offer(self, points: list[_Point]) -> None:
        """Take on the points for which this stage promises four times the accuracy."""
        size = self.first.matrix.shape[0]
        for point, plans in zip(points, self._plans(self.first, points), strict=True):
            forecast = min(plan.forecast for plan in plans)
            if point.offer:
                better = forecast < point.forecast / 4
            elif point.reading:  # it kept its promise, so only a larger patch can help
                better = size > point.size and forecast < point.reading.error / 4
            else:
                better = True
            if better:
                point.forecast, point.size, point.offer = forecast, size, (self, plans)

    def settle(self, points: list[_Point], thrifty: bool) -> None:
        """Measure the points on offer, and again on larger patches if they are noisy.

        To be `thrifty` is to spend no more on a larger patch than the first could take.
        """
        plans = [point.offer[1] for point in points if point.offer]
        self.patches, larger = itertools.tee(self.patches)
        patch: Patch | None = self.first
        while patch:
            for point, new in zip(
                points, measured(patch, plans, self.bar), strict=True
            ):
                point.accept(new)
            noisy = [
                (point, found.window.order)
                for point in points
                if (found := point.reading)
                and found.noisy
                and found.error > self.tolerance
            ]
            if not noisy or not (patch := next(larger, None)):
                return
            most = _FIRST_ORDER * self.first.work / patch.work
            points = [point for point, order in noisy if order <= most or not thrifty]
            if not points:
                return
            plans = self._plans(patch, points)

    def _plans(self, patch: Patch, points: list[_Point]) -> list[list[WindowPlan]]:
        """Survey the gaps that hold no states, and those that hold only bound ones."""
        whole, order = self.whole, self.sharpest.order
        vectors = sparse.diags(probes.gauge(patch.matrix)) @ patch.pilots.vectors
        self.bar.extend(np.prod(vectors.shape, dtype=float) * order)
        moments = patches.column_moments(
            whole, patch.matrix, vectors.tocsc(), order, self.bar
        )
        count = len(patch.pilots.shares)
        parts, spots, edges = np.split(moments, [count, 2 * count])
        mean = (patch.pilots.shares @ parts)[None]
        met = spots if patch.avoids_impurities else mean
        shared = self.sharpest, patch.scales, _angles(whole, whole.bounds)
        around = np.vstack([mean, edges])
        surveys = Survey(mean, mean, mean, *shared), Survey(spots, around, met, *shared)
        if self.stated:
            return [[survey.stated(self.stated) for survey in surveys]] * len(points)
        aim = _AIM * self.tolerance
        return [[survey.plan(p.angle, aim) for survey in surveys] for p in points]


def count_in_gaps(
    label: str,
    patches_within: Callable[[float], Iterable[Patch]],
    whole: Chebyshev,
    expansion: Expansion,
    energies: np.ndarray,
    window: tuple[float, float] | None,
    room: float,
    unit: float = 1,
) -> Estimate:
    """Return the count at each energy, in multiples of `unit`.

    ``patches_within(reach)`` yields patches that extend `reach` site spacings, each
    with less noise than the one before. By default the moments rise only to those
    that resolve any gap whose states decay within `room` spacings.
    """
    wanted, flat = expansion.tolerance, energies.ravel()
    tolerance = DEFAULT_TOLERANCE if wanted is None else wanted / unit
    exponent = math.log(_BAND_RESPONSE / (_AIM * min(tolerance, 1)))
    blank = GapWindow(0, 0, exponent, expansion.kernel, 0)
    stated = None if window is None else _stated(window, flat, whole, expansion, blank)
    inside = (whole.bounds[0] <= flat) & (flat <= whole.bounds[1])
    points = [_Point(angle) for angle in _angles(whole, flat)]
    pending = list(itertools.compress(points, inside))
    ladder = _stages(whole, expansion, stated, room)

    with started(1, label, 0, expansion.progress) as bar:
        stages: list[_Stage] = []
        for order, reach in ladder:
            if not pending:
                break
            sharpest = blank._replace(order=order)
            stages.append(
                _Stage(patches_within(reach), sharpest, stated, whole, tolerance, bar)
            )
            stages[-1].offer(pending)
            enough = math.inf if len(stages) == len(ladder) else tolerance
            for stage in stages:
                own = [p for p in pending if p.offer and p.offer[0] is stage]
                if ready := [p for p in own if p.forecast <= enough]:
                    stage.settle(ready, thrifty=wanted is None)
            pending = [
                p
                for p in pending
                if not p.reading
                or (p.reading.error > tolerance and not p.reading.noisy)
            ]

    # Beyond the bounds there are no states at all.
    found = [point.reading or Reading(0, 0, 0, 0, 0, blank) for point in points]
    parts = np.reshape([(r.value, r.noise, r.bias) for r in found], (-1, 3))
    value, noise, bias = unit * parts.T
    warn_unmet(wanted, flat, np.hypot(noise, bias), [_limit(r) for r in found])
    used = ladder[0][0] if expansion.fixes_order else [r.window.order for r in found]
    return from_parts(value, noise, bias, used, energies.shape)


def _angles(whole: Chebyshev, energies: np.ndarray | tuple[float, float]) -> np.ndarray:
    return np.arccos(whole.scaled(np.clip(energies, *whole.bounds)))


def _stages(
    whole: Chebyshev, expansion: Expansion, stated: GapWindow | None, room: float
) -> list[tuple[int, float]]:
    """Return the order of the survey and the reach of the patch, for each stage."""
    fixed = expansion.order(whole, 2 * _FIRST_ORDER)
    last: float = _ORDERS_PER_SPACING * max(room, _FIRST_REACH)
    if expansion.fixes_order:
        last = max(fixed, _FIRST_ORDER)
    elif expansion.tolerance is not None:
        last = MAX_MOMENTS
    stages = []
    for doubling in range(1 + round(math.log2(min(last, MAX_MOMENTS) / _FIRST_ORDER))):
        order = _FIRST_ORDER * 2**doubling
        reach = max(_FIRST_REACH, order / _ORDERS_PER_SPACING)
        if expansion.tolerance is None:
            reach = min(reach, LAST_REACH)
        if expansion.fixes_order:
            order = fixed
        elif stated is not None:
            order = stated.order
        stages.append((order, reach))
    return list(dict.fromkeys(stages))


def _stated(
    window: tuple[float, float],
    energies: np.ndarray,
    whole: Chebyshev,
    expansion: Expansion,
    blank: GapWindow,
) -> GapWindow:
    """Return the window that just fits between the user's two energies."""
    low, high = window
    if len(outside := energies[(energies < low) | (energies > high)]):
        raise ValueError(
            f"energy {outside[0]:g} lies outside the window ({low:g}, {high:g}). Give "
            f"a window in the gap around the energy, or leave it out."
        )
    ends = _angles(whole, window)
    most = expansion.order(whole) if expansion.fixes_order else MAX_MOMENTS
    reach = max(np.ptp(ends) / 2, blank.exponent / MAX_MOMENTS)
    order = max(2, min(most, round(blank.exponent / reach)))
    exponent = min(blank.exponent, order * reach)
    return GapWindow(ends.mean(), order, exponent, blank.kernel, np.ptp(ends))


def _limit(reading: Reading) -> str:
    """Say what limits the error, and how to mend it."""
    if not reading.window.gap:
        return "The bulk has states there. Choose an energy in a gap."
    if reading.noisy:
        return (
            "The count differs from place to place. Use a larger sample, or choose one "
            "part of it."
        )
    if reading.size > reading.bulk:
        return "The sample or the hole is too small for this gap. Use a larger one."
    return (
        "Bulk states, or the tails of edge states, reach into the window. Use a larger "
        "sample or a wider gap or, in a mobility gap, chern_number."
    )
