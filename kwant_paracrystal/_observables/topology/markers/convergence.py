"""Which step stands for P at each Fermi level, what it misses, and the next better."""

from dataclasses import replace

import numpy as np

from ...._estimators.expansion import Expansion, first_order
from ...._estimators.gaps import Gap, GapFinder
from ...._estimators.refinement import DEFAULT_TOLERANCE, MAX_MOMENTS
from ...._estimators.region import Region
from ...._estimators.steps import MOBILITY_BETA, Step, beta_for, thermal_order
from ...._sample import Layout
from .marker_density import MARKER, PARTIAL, SPREAD_X, SPREAD_Y, MarkerDensity

_SHARE = 0.1  # of the tolerance, for a truncation that falls exponentially
TYPICAL_SPREAD = 4  # of `spread`: a first guess, 2 in the lowest Landau level
_LARGEST_BETA = 30  # its ripple is that of rounding
_COLD = 20  # a gap of this many temperatures holds no thermal states
# In a metal PARTIAL is σxx in e²/h times (2/π) ∬ u(E)² |g(E) − g(E′)|² / (E − E′)²,
# for the commutators of g = f + i√3 u.
_PARTIAL_PER_CONDUCTIVITY = 0.45


def allowed_ripple(tolerance: float) -> float:
    """Return the error of a step that uses its share of the tolerance."""
    return _SHARE * tolerance / (3 * TYPICAL_SPREAD)


def spread(density: np.ndarray) -> np.ndarray:
    """Return 4π |a| |b|, which bounds all that the states give to the marker."""
    return np.sqrt(density[SPREAD_X] * density[SPREAD_Y])


def partial_weight(density: np.ndarray) -> np.ndarray:
    """Return the part of `spread` that lies on states which are filled in part."""
    return density[PARTIAL] * spread(density) / np.maximum(density[SPREAD_Y], 1e-300)


def conductance(density: np.ndarray) -> np.ndarray:
    """Return about σxx at the resolution of the step, given a density per area."""
    return partial_weight(density) / _PARTIAL_PER_CONDUCTIVITY


def tail_bound(step: Step, density: np.ndarray, precision: np.dtype) -> np.ndarray:
    """Bound what a resolved step misses: each of the three P errs on each state."""
    rounding = np.finfo(precision).eps * np.sqrt(step.order)
    return 3 * (partial_weight(density) + (step.ripple + rounding) * spread(density))


def change_bound(density: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """Return the bias of a step among states, given the density at half its order."""
    sigma = conductance(density)
    return np.hypot(density[MARKER] - coarse[MARKER], np.minimum(2 * sigma**2, sigma))


def needed(step: Step) -> list[Step]:
    """Return a step and, if its error needs a comparison, that of half its order."""
    return [step] if step.is_resolved else [step, step.halved]


class StepChooser:
    """Chooses steps from the gaps of a region. Use it inside `Chebyshev.running`.

    If only a trace is wanted (`traced`), all levels in a gap get the step at its
    centre.
    """

    def __init__(
        self,
        density: MarkerDensity,
        layout: Layout,
        region: Region,
        expansion: Expansion,
        traced: bool,
    ) -> None:
        self._expansion, self._traced = expansion, traced
        chebyshev = density.chebyshev
        # A real matrix has no Berry curvature for a step to give back.
        self._is_complex = np.iscomplexobj(chebyshev.matrix)
        self.tolerance = expansion.tolerance or DEFAULT_TOLERANCE
        self.most = expansion.order(chebyshev, MAX_MOMENTS)
        self.first_order = min(first_order(chebyshev), self.most)
        # Finer windows would find the spaces between single levels.
        self._finest = min(self.most, max(4 * self.first_order, chebyshev.size))
        self._occupied: set[float] = set()
        self._ripple = allowed_ripple(self.tolerance)
        self._beta = beta_for(self._ripple)
        allowed = _SHARE * self.tolerance
        self._finder = GapFinder(
            chebyshev, layout, region, density.commutator, self._beta, allowed
        )

    def gap(self, x: float) -> Gap | None:
        """Return the gap around a level, if a quick search finds one."""
        fixed = self._expansion.fixes_order
        return self._finder.find(x, 2 * self.most if fixed else 4 * self.first_order)

    def distance_outside(self, x: float, t: float) -> float | None:
        """Return how far a level is from the spectrum, if P is 0 or 1 there."""
        gap = self.gap(x)
        if not gap or max(gap.high, -gap.low) < 1:
            return None
        edge, sign = (gap.low, 1) if gap.high == 1 else (gap.high, -1)
        distance = sign * (x - edge) + gap.margin
        return distance if distance > _COLD * t else None

    def first(self, x: float, t: float) -> Step:
        """Return the step to start with, at a scaled level and temperature."""
        fixed, kernel = self._expansion.fixes_order, self._expansion.kernel
        order = self.most if fixed else self.first_order
        if kernel is not None:
            return Step("kernel", x, t, order, kernel=kernel)
        gap = self.gap(x)
        sine = np.sqrt(max(1 - x**2, 0))
        if gap and _COLD * t <= sine * self._beta / gap.own_order:
            return self._in_gap(gap, x)
        if t and thermal_order(t, self.tolerance) <= self.most:
            smooth = min(thermal_order(t, self._ripple), self.most)
            return Step("thermal", x, t, self.most if fixed else smooth)
        return self._among_states(x, t, order)

    def _among_states(self, x: float, t: float, order: int) -> Step:
        """A map needs a low ripple, for the parts of the sample that have a gap."""
        if self._expansion.fixes_order and not self._traced:  # as ChernMarker does
            return Step("kernel", x, t, order, kernel="jackson")
        beta = MOBILITY_BETA if self._traced else self._beta
        return Step(
            "mobility", x, t, order, beta, traced=self._traced and self._is_complex
        )

    def _in_gap(self, gap: Gap, x: float) -> Step:
        x, order = (gap.centre, gap.order) if self._traced else (x, gap.own_order)
        if not self._expansion.fixes_order:
            return Step("gap", x, 0, order, self._beta, traced=self._traced)
        beta = min(_LARGEST_BETA, self._beta * self.most / order)  # the same window
        if beta < MOBILITY_BETA:
            return self._among_states(x, 0, self.most)
        return Step("gap", x, 0, self.most, beta, traced=self._traced)

    def better(self, step: Step, x: float, density: np.ndarray) -> Step | None:
        """Return the step to try after one that left this density per area."""
        if self._expansion.fixes_order or step.order >= self.most:
            return None
        if step.kind == "gap":
            if 3 * partial_weight(density) <= self.tolerance / 2:
                longer = min(step.order * 3 // 2, self.most)
                beta = min(_LARGEST_BETA, step.beta * longer / step.order)
                return replace(step, order=longer, beta=beta)
            self._occupied.add(step.x)  # the search looked at a part of the region
            octaves = int(np.ceil(np.log2(max(step.order / self.first_order, 1))))
            return self._among_states(x, 0, min(self.first_order << octaves, self.most))
        doubled = min(2 * step.order, self.most)
        if step.kind == "mobility" and not step.t:
            # What conducts at this order may be the narrow gap of a weak field.
            reach = (
                self._finest if conducts(density) else min(4 * doubled, self._finest)
            )
            if gap := self._finder.find(x, reach):
                narrow = self._in_gap(gap, x)
                pays = conducts(density) or narrow.order <= 2 * doubled
                if pays and narrow.x not in self._occupied:
                    return narrow
        return replace(step, order=doubled)

    def coarser(self, x: float, order: float) -> list[Step]:
        """Return the steps among states of every octave, up to about `order`."""
        octaves = range(int(np.log2(max(order / self.first_order, 1))) + 2)
        return [self._among_states(x, 0, self.first_order // 2 << k) for k in octaves]

    def is_metal(self, step: Step, density: np.ndarray, coarse: np.ndarray) -> bool:
        """Tell whether σxx is large, and falls slower than localised states allow."""
        # Localised states conduct in proportion to the broadening.
        slow = conductance(density) > conductance(coarse) / np.sqrt(2)
        return step.order > self.first_order and conducts(density) and bool(slow)


def conducts(density: np.ndarray) -> bool:
    """Tell whether σxx exceeds ¼, half its value midway between two plateaus."""
    return bool(conductance(density) > 1 / 4)
