"""From a marker's density to its mean over a region, at each Fermi level."""

from typing import NamedTuple

import numpy as np

from ...._engine.bounds import gershgorin
from ...._estimators.expansion import Expansion
from ...._estimators.region import Region
from ...._sample import Layout
from ...._support import checks, machine
from .convergence import StepChooser
from .marker_density import MarkerDensity
from .marker_trace import FIXED_VECTORS, MarkerTrace
from .site_sampling import SiteSampling
from .trace_refinement import Outcome, Refinement

_DISC_MODE = 2.405  # the wave number of a disc's lowest mode, times its radius
_TOO_SMALL = (
    "The sample is too small to tell: it has no states on one side of that energy, but "
    "a larger one may have. Use a larger sample."
)


class MeanMarkers(NamedTuple):
    """The outcomes at all levels, as flat arrays."""

    value: np.ndarray
    noise: np.ndarray
    bias: np.ndarray
    order: np.ndarray
    limit: np.ndarray


def mean_markers(
    density: MarkerDensity,
    chooser: StepChooser,
    layout: Layout,
    view: Layout,
    nested: list[Region],
    expansion: Expansion,
    levels: tuple[np.ndarray, np.ndarray],
    num_vectors: int | None,
    rng: np.random.Generator,
) -> MeanMarkers:
    """Refine the mean at each energy and temperature, inside `Chebyshev.running`."""
    chebyshev = density.chebyshev
    if num_vectors is not None:
        num_vectors = checks.integer("num_vectors", num_vectors)
    elif expansion.is_fixed:
        num_vectors = FIXED_VECTORS * min(4, round(layout.norbs.mean()))
    machine.require_memory(
        2.0**17 * levels[0].size,
        f"A Chern number at {levels[0].size:,} energies",
        "Ask for fewer at a time.",
    )
    trace = MarkerTrace(
        density, layout, view, nested, num_vectors, rng, chooser.tolerance
    )
    x, t = chebyshev.scaled(levels[0].ravel()), levels[1].ravel() / chebyshev.half_width
    found = {
        k: _beyond_the_spectrum(density, view, x[k], distance)
        for k in range(len(x))
        if (distance := chooser.distance_outside(x[k], t[k])) is not None
    }
    refine = Refinement(
        trace,
        chooser,
        SiteSampling(density, layout, rng),
        chebyshev.dtype,
        insists=expansion.tolerance is not None,
        depth=view.depth.max() / view.spacing,
    )
    inside = [k for k in range(len(x)) if k not in found]
    found.update(zip(inside, refine([(x[k], t[k]) for k in inside]), strict=True))
    return MeanMarkers._make(
        np.array([getattr(found[k], name) for k in range(len(x))])
        for name in MeanMarkers._fields
    )


def _beyond_the_spectrum(
    density: MarkerDensity, view: Layout, x: float, distance: float
) -> Outcome:
    """Return zero, for a level at a scaled `distance` from the region's spectrum.

    Edges push the ends of a spectrum inwards, by up to the kinetic energy of the lowest
    mode that fits between them. Within that, whole bands of the bulk may be missing.
    """
    chebyshev, depth = density.chebyshev, view.depth.max()
    # Σ |H| r² / 4 for each orbital is ħ² / 2m at the end of a plain band.
    squares = abs(density.commutator.data**2 / chebyshev.matrix.data)
    wave_number = _DISC_MODE / max(depth, view.spacing)
    shift = squares.sum() / (4 * chebyshev.size) * wave_number**2 / chebyshev.half_width
    low, high = chebyshev.scaled(gershgorin(chebyshev.matrix))
    unsure = distance < shift and low < x < high
    return Outcome(0.0, 0.0, 0.0, float(unsure), 0, limit=_TOO_SMALL)
