"""Doubling the moments or the vectors of σ, whichever limits its error."""

import numpy as np

from ..._estimators.expansion import DEFAULT_MOMENTS, Expansion, first_order
from ..._estimators.gaps import GapFinder
from ..._estimators.refinement import DEFAULT_TOLERANCE, MAX_MOMENTS, warn_unmet
from ..._estimators.steps import beta_for
from .kubo_curves import KuboCurves
from .kubo_trace import KuboTrace

# One for each part of `Errors`.
_LIMITS = (
    "The noise of {count} vectors limits it. Use more, or average over samples.",
    "The scatter among the sites of the region limits it. Use a larger sample, or "
    "average over samples.",
    "σ still changes with the order at {order} moments, as it does in a band, where "
    "the broadening acts as a scattering rate. Choose that by energy_resolution.",
    "The sample's size limits it: states at that energy reach an edge. Use a larger "
    "sample, or a region deeper inside.",
    "σ varies across the region. If it has several phases, choose one with where.",
)
# Where the tolerance need not or cannot be met, the work stays within that of this many
# calls with no energy.
_BUDGET = 3


def refined(
    trace: KuboTrace, energies: np.ndarray, expansion: Expansion, most_vectors: int
) -> KuboCurves:
    """Return σ with an error within the tolerance at `energies`, if work gets there."""
    aim, count = expansion.tolerance or DEFAULT_TOLERANCE, trace.base
    order = most_moments = expansion.order(trace.chebyshev, MAX_MOMENTS)
    insists = expansion.tolerance is not None
    if not expansion.fixes_order:
        order, in_gaps = _first_order(trace, energies, aim)
        insists = insists or in_gaps
    left = _BUDGET * trace.default_order - order
    while True:
        curves = trace.curves(order, count)
        errors = curves.errors(energies, np.zeros_like(energies))
        # The sample sets a floor, and the rest need not fall far below it.
        rest = np.hypot(errors.probes, errors.truncation)
        floor = np.linalg.norm([errors.sites, errors.edges, errors.variation], axis=0)
        unmet = (errors.total > aim) & ((floor < aim) | (rest > floor))
        by_order = errors.truncation > errors.probes
        is_worth = insists & (floor < aim)
        work = order * count // trace.base
        more_moments = unmet & by_order & (is_worth | (2 * work <= left))
        more_vectors = unmet & ~by_order & (is_worth | (work <= left))
        if more_moments.any() and order < most_moments:
            order, left = min(2 * order, most_moments), left - 2 * work
        elif more_vectors.any() and 2 * count <= most_vectors and not curves.is_exact:
            count, left = 2 * count, left - work
        else:
            limits = [text.format(order=order, count=count) for text in _LIMITS]
            largest = np.take(limits, np.argmax(errors[1:], axis=0))
            warn_unmet(expansion.tolerance, energies, errors.total, largest)
            return curves


def _first_order(
    trace: KuboTrace, energies: np.ndarray, aim: float
) -> tuple[int, bool]:
    """Return the order to start with, and whether all the energies lie in gaps.

    Below the order that resolves a narrow gap, σ may change too little to show it.
    """
    chebyshev = trace.chebyshev
    first, velocity = first_order(chebyshev), trace.currents[1]
    finder = GapFinder(
        chebyshev, trace.layout, trace.region, velocity, beta_for(aim / 10), aim / 10
    )
    # Finer windows than the number of states would find the spaces between levels.
    finest = min(MAX_MOMENTS // 2, max(4 * first, chebyshev.size // 8))
    gaps = [finder.find(x, finest) for x in chebyshev.scaled(energies)]
    needed = [gap.own_order for gap in gaps if gap]
    if not needed:
        return min(first, MAX_MOMENTS), False
    in_gaps = len(needed) == len(gaps)
    order = max(needed) if in_gaps else min(np.median(needed), DEFAULT_MOMENTS)
    return int(np.clip(2 ** np.ceil(np.log2(order)), first, MAX_MOMENTS)), in_gaps
