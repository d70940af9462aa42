"""The Chern number, as the marker's trace per unit area."""

import numpy as np
from numpy.typing import ArrayLike

from ..._estimators.expansion import Expansion
from ..._estimators.levels import fermi_levels
from ..._estimators.refinement import warn_unmet
from ..._estimators.region import frame, regions
from ..._sample import System, as_sample, layout_of
from ..._support import checks
from ..._support.estimate import Estimate, from_parts
from ..._support.types import Bounds, Kernel, Params, Where
from .markers.convergence import StepChooser
from .markers.marker_density import MarkerDensity
from .markers.mean_marker import mean_markers


def chern_number(
    syst: System,
    energy: ArrayLike,
    *,
    params: Params = None,
    where: Where = None,
    temperature: ArrayLike = 0,
    plane: str = "xy",
    per: str = "area",
    tolerance: float | None = None,
    num_vectors: int | None = None,
    rng: checks.Seed = None,
    kernel: Kernel | None = None,
    num_moments: int | None = None,
    energy_resolution: float | None = None,
    bounds: Bounds | None = None,
    precision: str | None = None,
    num_threads: int | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Return the Chern number of the states below `energy`.

    It is the sum of `ChernMarker` over a region A, divided by the region's area:

        C = −4π Im Tr_A([x, P] P [y, P]) / area(A).

    In a gap P is local, so one vector probes many distant sites at once and the cost is
    linear in the sample. The moments, their damping and the vectors are chosen for each
    energy, from the states that the region has there.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
    energy : float or array
        The Fermi energy. All energies in one gap cost as much as one.
    params : dict, optional
    where : predicate, sites or indices, optional
        The region. By default the bulk, with a weight that rises smoothly.
    temperature : float or array
        In units of energy. It makes P the Fermi function.
    plane : "xy", "yz" or "zx"
        The axes that play x and y, if the sites have three coordinates.
    per : "area" or "volume"
        With three coordinates, "area" sums through the thickness, so that a film or a
        slab gives its integer. "volume" gives the density in the bulk of a body.
    tolerance : float, optional
        The absolute error wanted. If 8192 moments and 1024 vectors for each orbital of
        a site do not reach it, a warning says what limits it. By default the call aims
        at 0.003, and stops without a warning where more work does not pay.
    num_vectors : int, optional
        Fixes the number of probe vectors. With as many as the region has orbitals, the
        trace is exact.
    rng : int, numpy.random.Generator or numpy.random.RandomState, optional
        The source of their phases.
    kernel : str or function, optional
        Fixes the damping: "jackson", "kaiser", "balanced", "dirichlet" for none, or a
        function as in `kwant.kpm`.
    num_moments, energy_resolution : optional
        Either fixes the order of the expansion, as for `dos`. With no `tolerance`, the
        call then takes 64 vectors for each orbital of a site, in double precision.
    bounds, precision, num_threads, progress
        As for `dos`. By default the precision is single where that is enough.

    Returns
    -------
    Estimate
        Of the shape of `energy`. Its noise is that of the probes and of the finite
        region. Its bias is what the expansion leaves out, and what the edges let in.
        The error is large inside a band, and in a sample that is too small.

    Examples
    --------
    >>> lat = kp.Paracrystal(30, 0.2, periodic=True, rng=1)
    >>> found = kp.chern_number(kp.hofstadter_sample(lat, 0.1), [-3, -1.9], rng=0)
    >>> found.value.round(1)
    array([1., 2.])
    """
    energies, _ = levels = fermi_levels(energy, temperature)
    expansion = Expansion(
        *(num_moments, energy_resolution, bounds, precision, num_threads, progress),
        *(tolerance, kernel),
    )
    generator, sample = checks.generator(rng), as_sample(syst, params)
    layout, chebyshev = layout_of(sample), expansion.refining_engine(sample)
    density = MarkerDensity(sample, chebyshev, plane)
    view, nested = frame(layout, plane, per), regions(layout, where, plane, per)
    with chebyshev.running("Chern number", 0, progress):
        chooser = StepChooser(density, layout, nested[-1], expansion, traced=True)
        value, noise, bias, order, limit = mean_markers(
            *(density, chooser, layout, view, nested),
            *(expansion, levels, num_vectors, generator),
        )
    warn_unmet(tolerance, energies.ravel(), np.hypot(noise, bias), limit)
    return from_parts(value, noise, bias, order, energies.shape)
