"""The Chern number from the states that a magnetic field draws below a gap."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..._estimators import region
from ..._estimators.expansion import Expansion
from ..._estimators.gap_counts import LAST_REACH, count_in_gaps
from ..._estimators.windows import energy_window
from ..._sample import System, as_sample, layout_of, region_cells
from ..._support import checks
from ..._support.estimate import Estimate
from ..._support.types import Bounds, Kernel, Params, Where
from .field_response import FieldResponse, deep_weights

_REGION_SITES = (256, 1024, 4096)  # the last one only for a tolerance that is given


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
    precision: str = "double",
    num_threads: int | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Return the Středa slope, which in a gap is the Chern number.

        C = ∂n / ∂phi,

    where n is the number of states below the gap around `energy` per unit area of the
    bulk, and phi is the flux per unit area in units of h/e. The derivative comes from
    the Peierls phases of a weak extra field, so the system needs no parameter for the
    field, and no field. On a torus it is one flux quantum. The trace is exact.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
    energy : float or array
    params : dict, optional
        The parameters of the Hamiltonian.
    where : predicate, sites or indices, optional
        The sites whose states are counted; each of their orbitals costs a recursion.
        By default 256 sites in the deepest part of the bulk, or more if that helps,
        with weights that fall smoothly to zero, as a sharp border would add noise.
        A small torus is counted whole.
    plane : str
        The extra field is normal to this plane.
    per : "area" or "volume"
        With three coordinates, "area" sums through the thickness, so a film or a slab
        gives its integer. "volume" gives the slope per unit length in the 3D bulk.
    window : (low, high), optional
        Energies around `energy`, over which the occupation falls smoothly from 1 to 0.
        By default that is the emptiest part of the measured gap.
    tolerance : float, optional
        The error to reach, with up to 8192 moments and 4096 sites. A warning says what
        limits a larger one. By default the aim is 0.003, with up to 2048 moments and
        1024 sites, and there is no warning.
    kernel, num_moments, energy_resolution : optional
        As for `edge_channels`.
    bounds, precision, num_threads, progress
        As for `ldos`.

    Returns
    -------
    Estimate
        Of the shape of `energy`. The noise is the scatter within the region. The bias
        bounds what states in the window and the finite size add, and holds the change
        with the window and with the margin. It is large in a band, in a mobility gap,
        and if the sample is too small.

    Examples
    --------
    >>> sample = kp.hofstadter_sample(kp.Paracrystal(28, 0.2, rng=1), 0.1)
    >>> print(kp.streda(sample, [-3.0, 3.0]).value.round(1))
    [ 1. -1.]
    """
    energies = checks.reals("energy", energy)
    ends = None if window is None else energy_window(window)
    expansion = Expansion(
        *(num_moments, energy_resolution, bounds, precision, num_threads, progress),
        tolerance=tolerance,
        kernel=kernel,
    )
    sample = as_sample(syst, params)
    layout = layout_of(sample)
    view = region.frame(layout, plane, per)
    spacing = view.spacing
    # A slope per volume is measured per layer of one spacing, as gaps are found so.
    thickness = spacing if per == "volume" else 1.0
    counts = _REGION_SITES[: 2 if tolerance is None else 3]
    if where is None:
        choices = [(w, view.cells) for w in deep_weights(view, spacing, counts)]
    else:
        sites = layout.select(where)
        weights = np.bincount(sites, minlength=len(layout.norbs)).astype(float)
        cells = region_cells(layout, sites, plane if per == "area" else None)
        choices = [(weights, cells)]
    whole = expansion.engine(sample)

    def regions_within(reach: float) -> Iterator[FieldResponse]:
        for weights, cells in choices:
            yield FieldResponse(
                sample, view, plane, whole, weights, cells / thickness, reach * spacing
            )

    room = min(np.ptp(view.positions, axis=0).max() / 2, view.depth.max()) / spacing
    room = min(room, LAST_REACH)
    return count_in_gaps(
        "Středa", regions_within, whole, expansion, energies, ends, room, 1 / thickness
    )
