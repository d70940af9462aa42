"""The spin Chern number, as the spin marker's trace per unit area."""

from functools import partial

from numpy.typing import ArrayLike

from ..._estimators.bulk import bulk_mean
from ..._estimators.options import Expansion, fermi_levels
from ..._estimators.regions import Regions, plane_axes
from ..._estimators.spin import Spin, with_spin
from ..._estimators.task import Task
from ..._sample import System, layout_of
from ..._support import checks
from ..._support.estimate import Estimate
from ..._support.types import Bounds, Kernel, Params, Where
from .spin_curvature import spin_curvature


def spin_chern_number(
    syst: System,
    energy: ArrayLike,
    spin: Spin,
    *,
    params: Params = None,
    where: Where = None,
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
    """Return the spin Chern number of the states below `energy`.

    With P the projector on those states, P₊ and P₋ project on the positive and the
    negative eigenvalues of P s P. Each has a Chern number, and

        Cs = (C₊ − C₋) / 2.

    The spin s need not be conserved, as long as P s P keeps a gap around zero. If time
    reversal holds and reverses s, the parity of Cs is the Z₂ index. The cost is linear
    in the sample: that of `chern_number` if s is conserved, and else about ten times as
    much, or more if the gap of P s P is narrow.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
    energy : float or array
        The Fermi energy. All energies in one gap cost as much as one.
    spin : matrix, function or sparse matrix
        The matrix on each site, or a function of the site and of `params`, as `onsite`
        of `kwant.operator.Density`; or a matrix between all orbitals. Its scale does
        not matter. It may also tell valleys, layers or orbitals apart.
    params : dict, optional
    where, plane, per, tolerance, num_vectors, rng, kernel
        As for `chern_number`.
    num_moments, energy_resolution, bounds, precision, num_threads, progress
        As for `chern_number`. They concern P; the gap of P s P sets its own expansion.

    Returns
    -------
    Estimate
        Of the shape of `energy`. If the gap of P s P is below a tenth of the largest
        spin, the error is at least 1, and a warning says so.

    Examples
    --------
    >>> lat = kp.Paracrystal(15, 0.1, periodic=True, rng=1)
    >>> up = kp.hofstadter_sample(lat, 0.2).hamiltonian.toarray()
    >>> both = np.kron(up, np.diag([1, 0])) + np.kron(up.conj(), np.diag([0, 1]))
    >>> sample = kp.Sample(both, lat.coordinates.reshape(-1, 2), norbs=2,
    ...                    periods=lat.periods)
    >>> print(kp.spin_chern_number(sample, -2, np.diag([1, -1]), rng=0).value.round(1))
    1.0
    """
    levels = fermi_levels(energy, 0)
    expansion = Expansion(
        *(num_moments, energy_resolution, bounds, precision, num_threads, progress),
        *(tolerance, kernel),
    )
    sample, operator = with_spin(syst, spin, params)
    layout, equation = layout_of(sample), partial(spin_curvature, spin=operator)
    regions, axes = Regions(layout, where, plane, per), plane_axes(layout, plane, per)
    task = Task(sample, regions, levels, expansion, num_vectors, rng)
    return bulk_mean(task, "Spin Chern number", equation, axes, is_odd=False)
