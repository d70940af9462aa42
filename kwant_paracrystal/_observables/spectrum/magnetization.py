"""The orbital magnetisation of the bulk."""

from numpy.typing import ArrayLike

from ..._estimators.bulk import bulk_mean
from ..._estimators.options import Expansion, fermi_levels, hopping_energy
from ..._estimators.regions import Regions, plane_axes
from ..._estimators.task import Task
from ..._sample import System, as_sample, layout_of
from ..._support import checks
from ..._support.estimate import Estimate
from ..._support.types import Bounds, Kernel, Params, Where
from .field_slope import Magnetization


def magnetization(
    syst: System,
    mu: ArrayLike,
    *,
    params: Params = None,
    temperature: ArrayLike = 0,
    where: Where = None,
    plane: str = "xy",
    per: str = "area",
    tolerance: float | None = None,
    num_vectors: int | None = None,
    rng: checks.Seed = None,
    num_moments: int | None = None,
    energy_resolution: float | None = None,
    kernel: Kernel | None = None,
    bounds: Bounds | None = None,
    precision: str | None = None,
    num_threads: int | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Return the orbital magnetisation of the bulk, at fixed chemical potential.

        M = −∂Ω/∂phi / area,    Ω = −T Tr ln(1 + exp((mu − H) / T)).

    phi is an added uniform field, which acts through the Peierls phases of electrons
    alone: there is no Zeeman term. M is an energy; times e/h it is a magnetic moment
    per area. In a gap ∂M/∂mu is the Chern number. The derivative is taken exactly, so
    the system needs no parameter for the field.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
        In 2D or 3D. A periodic sample stands for its endless repetition.
    mu : float or array
    params : dict, optional
    temperature : float or array
        As an energy. It is broadcast against `mu`.
    where : predicate, sites or indices, optional
        The region to average over. By default the bulk, or all of a torus.
    plane : "xy", "yz" or "zx"
        The result is the component of M along the normal of this plane.
    per : "area" or "volume"
        With three coordinates, "area" sums through the thickness.
    tolerance : float, optional
        The absolute error wanted, as for `chern_number`. By default the call aims at
        0.003 of a typical hopping.
    num_vectors, rng, num_moments, energy_resolution
        As for `chern_number`.
    kernel : str or function, optional
        By default a damping that leaves the low moments as they are, so that the result
        converges fast in a gap and at any temperature above zero.
    bounds, precision, num_threads, progress
        As for `chern_number`.

    Returns
    -------
    Estimate
        Its noise is that of the probes and of the sample's own disorder. Its bias is
        what the expansion leaves out, and what the size changes. Landau levels that
        four times the moments would resolve make it about a typical hopping.

    Examples
    --------
    >>> sample = kp.hofstadter_sample(kp.Paracrystal(30, 0.1, rng=1), 0.1)
    >>> found = kp.magnetization(sample, [-3.0, -2.8], temperature=0.05, rng=0)
    >>> print(round((found.value[1] - found.value[0]) / 0.2, 1))
    1.0
    """
    levels = fermi_levels(mu, temperature, "mu")
    expansion = Expansion(
        *(num_moments, energy_resolution, bounds, precision, num_threads, progress),
        *(tolerance, kernel),
    )
    layout = layout_of(sample := as_sample(syst, params))
    regions, axes = Regions(layout, where, plane, per), plane_axes(layout, plane, per)
    quantum = hopping_energy(sample)
    task = Task(sample, regions, levels, expansion, num_vectors, rng, quantum)
    return bulk_mean(task, "Magnetisation", Magnetization, axes)
