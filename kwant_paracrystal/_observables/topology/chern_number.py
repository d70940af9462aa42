"""The Chern number, as the marker's trace per unit area."""

from numpy.typing import ArrayLike

from ..._estimators.bulk import bulk_mean
from ..._estimators.options import Expansion, fermi_levels
from ..._estimators.regions import Regions, plane_axes
from ..._estimators.task import Task
from ..._sample import System, as_sample, layout_of
from ..._support import checks
from ..._support.estimate import Estimate
from ..._support.types import Bounds, Kernel, Params, Where
from . import curvature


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

    The result is that of an infinite sample, so a small torus is averaged over the
    twists of its periods, and in a metal the anomalous Hall conductivity. In a gap
    the cost is linear in the sample. For each energy the call chooses the cheapest of
    probe vectors, a table of moments and diagonalisation.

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
        slab gives its integer. "volume" gives a Cartesian component of the Hall vector
        in the bulk of a body, for any cell.
    tolerance : float, optional
        The absolute error wanted. If it is out of reach, a warning says what limits it.
        By default the call aims at 0.003, and stops without a warning where more work
        does not pay.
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
        call then takes 64 vectors for each orbital of a site, in double precision, and
        gives the value of this sample with no twist.
    bounds, precision, num_threads, progress
        As for `dos`. By default the precision is single where that is enough.

    Returns
    -------
    Estimate
        Of the shape of `energy`. Its noise is that of the probes and of the finite
        region. Its bias is what the expansion leaves out, and what the size changes.
        Where nothing has converged, the error is at least 1. ``num_moments`` is 0 where
        the sample was diagonalised.

    Examples
    --------
    >>> lat = kp.Paracrystal(30, 0.2, periodic=True, rng=1)
    >>> found = kp.chern_number(kp.hofstadter_sample(lat, 0.1), [-3, -1.9], rng=0)
    >>> found.value.round(1)
    array([1., 2.])
    """
    levels = fermi_levels(energy, temperature)
    expansion = Expansion(
        *(num_moments, energy_resolution, bounds, precision, num_threads, progress),
        *(tolerance, kernel),
    )
    layout = layout_of(sample := as_sample(syst, params))
    regions, axes = Regions(layout, where, plane, per), plane_axes(layout, plane, per)
    task = Task(sample, regions, levels, expansion, num_vectors, rng)
    return bulk_mean(task, "Chern number", curvature.Curvature, axes, curvature.kernel)
