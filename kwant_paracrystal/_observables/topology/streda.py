"""The Chern number from the states that a magnetic field draws below a gap."""

from numpy.typing import ArrayLike

from ..._estimators.bulk import bulk_mean
from ..._estimators.options import Expansion, fermi_levels, window_around
from ..._estimators.regions import Regions, plane_axes
from ..._estimators.task import Task
from ..._sample import System, as_sample, layout_of
from ..._support.estimate import Estimate
from ..._support.types import Bounds, Kernel, Params, Where
from ..spectrum.field_slope import FieldSlope


def streda(
    syst: System,
    energy: ArrayLike,
    *,
    params: Params = None,
    where: Where = None,
    plane: str = "xy",
    per: str = "area",
    window: Bounds | None = None,
    tolerance: float | None = None,
    kernel: Kernel | None = None,
    num_moments: int | None = None,
    energy_resolution: float | None = None,
    bounds: Bounds | None = None,
    precision: str | None = None,
    num_threads: int | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Return the Středa slope, which in a gap is the Chern number.

        C = ∂n / ∂phi,

    where n is the number of states below the gap around `energy` per unit area of the
    bulk, and phi is the flux per unit area in units of h/e. The derivative is taken
    exactly, through the Peierls phases, so the system needs no parameter for the field,
    and no field. The probe vectors are the same in every call.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
    energy : float or array
    params : dict, optional
        The parameters of the Hamiltonian.
    where : predicate, sites or indices, optional
        The sites whose states are counted. By default the bulk, with a weight that
        rises smoothly, as a sharp border would add noise.
    plane : str
        The extra field is normal to this plane.
    per : "area" or "volume"
        With three coordinates, "area" sums through the thickness, so a film or a slab
        gives its integer. "volume" gives the slope per unit length in the 3D bulk.
    window : (low, high), optional
        Energies around `energy`, over which the occupation falls smoothly from 1 to 0.
        By default that is the emptiest part of the measured gap.
    tolerance : float, optional
        As for `chern_number`.
    kernel, num_moments, energy_resolution, bounds, precision, num_threads, progress
        As for `chern_number`. They shape the step within the gap.

    Returns
    -------
    Estimate
        Of the shape of `energy`, with the noise and the bias of `chern_number`. If the
        bulk has no gap at that energy, the error is at least 1.

    Examples
    --------
    >>> sample = kp.hofstadter_sample(kp.Paracrystal(28, 0.2, rng=1), 0.1)
    >>> print(kp.streda(sample, [-3.0, 3.0]).value.round(1))
    [ 1. -1.]
    """
    levels = fermi_levels(energy, 0)
    ends = window_around(window, levels[0])
    expansion = Expansion(
        *(num_moments, energy_resolution, bounds, precision, num_threads, progress),
        tolerance=tolerance,
        kernel=kernel,
    )
    layout = layout_of(sample := as_sample(syst, params))
    regions, axes = Regions(layout, where, plane, per), plane_axes(layout, plane, per)
    task = Task(sample, regions, levels, expansion, window=ends)
    return bulk_mean(task, "Středa", FieldSlope, axes)
