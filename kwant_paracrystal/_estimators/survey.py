"""The window that fits a gap, chosen from the bulk's density of states alone."""

import functools
import math
from typing import NamedTuple

import numpy as np

from .windows import GapWindow, Scales

#: Less than half a step between two plateaus: within a gap, so defined, none changes.
_GAP_RESPONSE = 0.5
#: Extended states have random amplitudes, so the median of eight spots falls below this
#: share of the mean only once in a thousand times. That of bound states does.
_LOCALISED = 0.05
_NODES = 4  # angles for each moment
_LEAST_EXPONENT = 4  # below it, a window's side lobes hold a tenth of its weight
_IN_BAND = 128  # moments: more would not make the count mean anything
_BESSEL_ZERO = 2.405  # the least wave number in a disc, times its radius


class WindowPlan(NamedTuple):
    """Windows for one gap, ever wider, and what bulk states may add in the first."""

    windows: tuple[GapWindow, ...]
    forecast: float


class Survey:
    """The gaps of the bulk, from the moments of its states per area.

    A gap is where the rows of `states` have a small median: in itself, or beside a row
    of `around`, so that the states are bound to an impurity or an edge. Within it, the
    measurement will meet the median of the rows `met`. `sharpest` is the window that
    all these moments allow, and `ends` are the angles of the spectrum's bounds.
    """

    def __init__(
        self,
        states: np.ndarray,
        around: np.ndarray,
        met: np.ndarray,
        sharpest: GapWindow,
        scales: Scales,
        ends: np.ndarray,
    ) -> None:
        self._met, self._sharpest, self._scales = met, sharpest, scales
        count = _NODES * sharpest.order
        self._step = np.pi / count
        self._angles = self._step * (np.arange(count) + 0.5)
        typical = np.median(sharpest.scan(states, count), axis=0)
        empty = sharpest.bulk_response(typical, scales) < _GAP_RESPONSE
        empty |= typical < _LOCALISED * sharpest.scan(around, count).max(axis=0)
        inside = abs(self._angles - ends.mean()) < np.ptp(ends) / 2 + self._step
        filled = self._angles[inside & ~empty]
        if len(filled):
            # The edge raises the lowest state by a confinement energy. So a larger
            # sample may have states that much farther out, and no gap there.
            shift = (_BESSEL_ZERO * scales.speed / scales.depth) ** 2 / 2
            x, (high, low) = np.cos(self._angles), np.cos(filled[[0, -1]])
            empty &= ((low < x) & (x < high)) | (x < low - shift) | (x > high + shift)
        self._walls = np.flatnonzero(np.r_[True, ~(empty & inside), True]) - 1
        self._in_gap = functools.cache(self._fitted)

    def plan(self, angle: float, aim: float) -> WindowPlan:
        """Return the windows for the gap around an angle.

        The first is the widest in which bulk states add less than `aim`, or as little
        as is worth while. Inside a band it is at the angle itself, with no forecast.
        """
        node = min(int(angle / self._step), len(self._angles) - 1)
        after = np.searchsorted(self._walls, node)
        if self._walls[after] == node:
            order = min(self._sharpest.order, _IN_BAND)
            return WindowPlan(
                (self._sharpest._replace(angle=angle, order=order),), math.inf
            )
        return self._in_gap(self._walls[after - 1] + 1, self._walls[after], aim)

    def stated(self, window: GapWindow) -> WindowPlan:
        """Return the plan for a window that the user chose."""
        states = np.median(window.states(self._met))
        return WindowPlan((window,), float(window.bulk_response(states, self._scales)))

    def _fitted(self, start: int, stop: int, aim: float) -> WindowPlan:
        sharpest, gap = self._sharpest, (stop - start) * self._step
        # The survey's own peak has blurred each wall of the gap by most of its reach.
        reach = gap / 2 + 0.75 * sharpest.exponent / sharpest.order
        count = int(4 * math.log2(max(1, sharpest.order * reach / _LEAST_EXPONENT)))
        windows, bounds = [], []
        for rung in range(count, -1, -1):
            order = max(2, round(sharpest.order * 2 ** (-rung / 4)))
            exponent = min(sharpest.exponent, order * reach)
            window = sharpest._replace(order=order, exponent=exponent, gap=gap)
            states = window.scan(self._met, len(self._angles))[:, start:stop]
            states = np.median(states, axis=0)
            windows.append(window._replace(angle=self._angles[start + states.argmin()]))
            bounds.append(float(window.bulk_response(states.min(), self._scales)))
            if bounds[-1] <= aim:
                break
        # More moments must earn their cost: twice as many must halve the error.
        best = np.argmin(np.maximum(bounds, aim) * [w.order for w in windows])
        return WindowPlan(tuple(windows[best::-1]), bounds[best])
