"""The number of chiral edge channels, from the current across a cut."""

from numpy.typing import ArrayLike

from ..._engine.threads import started
from ..._estimators.options import Expansion, window_around
from ..._estimators.refine import as_estimate, refine, warn_unmet
from ..._sample import System, as_sample
from ..._support import checks
from ..._support.estimate import Estimate
from ..._support.types import Bounds, Kernel, Params
from . import boundaries
from .cuts import CutCurrents
from .unrolling import unrolled


def edge_channels(
    syst: System,
    energy: ArrayLike,
    *,
    params: Params = None,
    boundary: int = 0,
    position: ArrayLike | None = None,
    depth: float | None = None,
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
    """Return the net number of chiral channels on a boundary, without leads.

        ν = 2π Tr[f(H) I],    ∫ f(E) dE = 1,

    where I is the particle current across a cut from the bulk to the boundary, and
    ħ = 1. It is positive with the bulk on the right: clockwise on an outer edge, and
    the other way around a hole. So ν is the Chern number on every boundary.

    The window f is one smooth peak, which fills the bulk gap around `energy`. So it
    averages over the discrete levels of a finite edge. The trace is exact.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
        A sheet, a cylinder or a film. On a narrow cylinder, ν is averaged over the
        flux along its axis.
    energy : float or array
    params : dict, optional
        The parameters of the Hamiltonian.
    boundary : int
        The boundaries of all pieces and holes are numbered by falling length.
    position : (x, y), optional
        Use one cut, which starts at this point of the bulk. That picks one of several
        regions with different Chern numbers. By default three cuts are compared.
    depth : float, optional
        The length of those three, which must exceed the width of the edge states. By
        default 16 or 32 site spacings, as the gap asks, and more if that helps.
    window : (low, high), optional
        Energies around `energy` that f is to fill, in place of the measured gap.
    tolerance : float, optional
        As for `chern_number`.
    kernel : str or function, optional
        The damping that shapes f. By default f is the square of Kaiser's peak, whose
        error falls exponentially with the number of moments.
    num_moments, energy_resolution : optional
        Look for the gap at this resolution only. f takes no more moments than it needs.
    bounds, precision, num_threads, progress
        As for `ldos`.

    Returns
    -------
    Estimate
        Of the shape of `energy`. The noise is the scatter among the cuts. The bias is
        the change with the order, with the place of the window and with the start of a
        cut. The error is at least 1 in a band, and if the sample or the hole is too
        small.

    Examples
    --------
    >>> sample = kp.hofstadter_sample(kp.Paracrystal(24, 0.2, rng=1), 0.1)
    >>> found = kp.edge_channels(sample, [-3.0, -2.0])
    >>> print(found.value.round(2), found.error < 0.01)
    [1. 2.] [ True  True]
    """
    energies = checks.reals("energy", energy)
    ends = window_around(window, energies)
    if position is not None and depth is not None:
        raise TypeError("Give position or depth, not both.")
    depth = None if depth is None else checks.positive("depth", depth)
    expansion = Expansion(
        *(num_moments, energy_resolution, bounds, precision, num_threads, progress),
        tolerance=tolerance,
        kernel=kernel,
    )
    sample = as_sample(syst, params)
    view = boundaries.edged(sample, "edge_channels")
    boundary = boundaries.boundary_index(view, boundary)
    start = (
        None
        if position is None
        else boundaries.checked_point(sample, "position", position)
    )
    if start is not None and not view.depth[boundaries.distances(view, start).argmin()]:
        raise ValueError(
            f"position {position!r} is on a boundary or outside the sample. Choose a "
            f"point deep in the bulk."
        )
    sample, boundary = unrolled(sample, boundary)
    engine = expansion.engine(sample)
    with started(engine.num_threads, "channels", 0, progress) as threads:
        place = boundary, start, depth
        cuts = CutCurrents(sample, engine, threads, expansion, energies, ends, *place)
        readings = refine([cuts], energies.size, cuts.goal)
    warn_unmet(readings, energies, cuts.goal)
    return as_estimate(readings, energies.shape)
