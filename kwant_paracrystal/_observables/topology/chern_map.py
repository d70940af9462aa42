"""The Chern marker at every site, at a cost linear in the sample."""

import numpy as np
from numpy.typing import ArrayLike

from ..._estimators.expansion import Expansion
from ..._estimators.levels import fermi_levels
from ..._estimators.refinement import (
    DEFAULT_TOLERANCE,
    warn_unmet,
)
from ..._estimators.region import bulk_or_all
from ..._estimators.spin import Spin, with_spin
from ..._sample import System, as_sample, layout_of
from ..._support import checks, machine
from ..._support.estimate import Estimate, from_parts
from ..._support.types import Bounds, Kernel, Params
from .markers.convergence import StepChooser
from .markers.map_refinement import MAP_VECTORS, MapRefinement
from .markers.marker_density import MarkerDensity
from .markers.spin_density import SpinDensity
from .markers.spin_steps import SpinChooser

_LIMITS = (
    "The noise of the probes limits it. Use more vectors, or ChernMarker.",
    "States at that energy limit it, which the moments do not resolve.",
)


def chern_map(
    syst: System,
    energy: ArrayLike,
    *,
    params: Params = None,
    temperature: ArrayLike = 0,
    spin: Spin | None = None,
    plane: str = "xy",
    tolerance: float | None = None,
    num_vectors: int | None = None,
    rng: checks.Seed = 0,
    kernel: Kernel | None = None,
    num_moments: int | None = None,
    energy_resolution: float | None = None,
    bounds: Bounds | None = None,
    precision: str | None = None,
    num_threads: int | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Return the value of `ChernMarker` at every site, at a linear cost.

        C(r) = −4π Im ⟨r| [x, P] P [y, P] |r⟩

    In a gap, P|r⟩ stays near r, so one vector probes many distant sites at once.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
    energy : float or array
        The Fermi energy. The axes of an array come first in the result.
    params : dict, optional
    temperature : float or array
        In units of energy. It makes P the Fermi function.
    spin : matrix, function or sparse matrix, optional
        As for `spin_chern_number`. The map is then half the difference of the markers
        of P₊ and P₋, at zero temperature.
    plane : "xy", "yz" or "zx"
        The axes that play x and y, if the sites have three coordinates.
    tolerance : float, optional
        The error wanted at nine in ten sites of the bulk, in units of a site's area, as
        for a Chern number. A warning says if it is out of reach. By default the call
        aims at 0.003, and stops without a warning where more work does not pay.
    num_vectors : int, optional
        Fixes the number of vectors for each orbital of a site, which is also the number
        of sites around each probe. With `num_moments` and no `tolerance` it is 324.
    rng : int, numpy.random.Generator or numpy.random.RandomState, optional
        The source of the probes' phases. The default is a fixed seed.
    kernel, num_moments, energy_resolution, bounds, precision, num_threads, progress
        As for `chern_number`.

    Returns
    -------
    Estimate
        In units of area, with a last axis of sites. The error is large where there are
        states at the Fermi energy: along edges and domain walls, and inside bands. The
        negative values on an edge, which make the exact marker sum to zero, need
        `ChernMarker` with enough moments to resolve the edge's levels.

    Examples
    --------
    >>> sample = kp.hofstadter_sample(kp.Paracrystal(24, 0.2, rng=1), 0.1)
    >>> found, inner = kp.chern_map(sample, -3.0), kp.bulk(sample, 6)
    >>> print(round(found.value[inner].sum() / sample.areas[inner].sum(), 1))
    1.0
    """
    energies, temperatures = fermi_levels(energy, temperature)
    expansion = Expansion(
        *(num_moments, energy_resolution, bounds, precision, num_threads, progress),
        *(tolerance, kernel),
    )
    if num_vectors is not None:
        num_vectors = checks.integer("num_vectors", num_vectors)
    elif expansion.is_fixed:
        num_vectors = MAP_VECTORS
    if spin is None:
        sample = as_sample(syst, params)
    elif temperatures.any():
        raise ValueError(
            "The spin marker needs a projector, so temperature must be 0. At a "
            "temperature, use conductivity with spin."
        )
    else:
        sample, operator = with_spin(syst, spin, params)
    generator = checks.generator(rng)
    layout, chebyshev = layout_of(sample), expansion.refining_engine(sample)
    machine.require_memory(
        256.0 * energies.size * chebyshev.size,
        f"A map of {chebyshev.size:,} orbitals at {energies.size:,} energies",
        "Ask for fewer energies at a time.",
    )
    bulk, aim = bulk_or_all(layout, plane), expansion.tolerance or DEFAULT_TOLERANCE
    density = (
        MarkerDensity(sample, chebyshev, plane, symmetric=True)
        if spin is None
        else SpinDensity(sample, operator, chebyshev, plane, bulk, aim, symmetric=True)
    )
    x = chebyshev.scaled(energies.ravel())
    t = temperatures.ravel() / chebyshev.half_width

    with chebyshev.running("Chern map", 0, progress):
        chooser = (
            SpinChooser(density, layout, bulk, expansion, traced=False)
            if isinstance(density, SpinDensity)
            else StepChooser(density, layout, bulk, expansion, traced=False)
        )
        refinement = MapRefinement(
            density, layout, bulk, chooser, generator, tolerance is not None
        )
        value, noise, bias, order = refinement(x, t, num_vectors)
    if isinstance(chooser, SpinChooser):
        closed = chooser.closed_gaps(energies.ravel(), order)
        bias = np.maximum(bias, closed[:, None] * bulk.cells.max())
    noisy, biased, errors = map(
        refinement.typical, (noise, bias, np.hypot(noise, bias))
    )
    warn_unmet(tolerance, energies.ravel(), errors, np.where(noisy > biased, *_LIMITS))
    found = from_parts(value, noise, bias, None, (*energies.shape, len(layout.norbs)))
    found.num_moments = order.reshape(energies.shape)[()]
    return found
