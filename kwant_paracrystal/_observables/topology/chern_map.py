"""The Chern marker at every site, at a cost linear in the sample."""

from functools import partial

from numpy.typing import ArrayLike

from ..._estimators.maps import map_of
from ..._estimators.options import Expansion, fermi_levels
from ..._estimators.regions import Everywhere, plane_axes
from ..._estimators.spin import Spin, with_spin
from ..._estimators.task import Task
from ..._sample import System, as_sample, layout_of
from ..._support import checks
from ..._support.estimate import Estimate
from ..._support.types import Bounds, Kernel, Params
from .curvature import Curvature
from .spin_curvature import spin_curvature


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
        In units of area, with a last axis of sites. The error is large where the
        moments do not resolve the states at the Fermi energy, as along edges and domain
        walls, and in a sample too small to have a bulk. The negative values on an edge,
        which make the exact marker sum to zero, show only if the edge's levels are
        resolved, as in a small sample.

    Examples
    --------
    >>> sample = kp.hofstadter_sample(kp.Paracrystal(24, 0.2, rng=1), 0.1)
    >>> found, inner = kp.chern_map(sample, -3.0), kp.bulk(sample, 6)
    >>> print(round(found.value[inner].sum() / sample.areas[inner].sum(), 1))
    1.0
    """
    levels = fermi_levels(energy, temperature)
    expansion = Expansion(
        *(num_moments, energy_resolution, bounds, precision, num_threads, progress),
        *(tolerance, kernel),
    )
    if spin is None:
        sample, equation = as_sample(syst, params), partial(Curvature, is_map=True)
    elif levels[1].any():
        raise ValueError(
            "The spin marker needs a projector, so temperature must be 0. At a "
            "temperature, use conductivity with spin."
        )
    else:
        sample, operator = with_spin(syst, spin, params)
        equation = partial(spin_curvature, spin=operator, is_map=True)  # type: ignore[arg-type]
    layout = layout_of(sample)
    task = Task(sample, Everywhere(layout, plane), levels, expansion, num_vectors, rng)
    return map_of(task, "Chern map", equation, plane_axes(layout, plane))
