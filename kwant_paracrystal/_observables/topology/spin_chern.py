"""The spin Chern number, as the spin marker's trace per unit area."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._estimators.expansion import Expansion
from ..._estimators.refinement import DEFAULT_TOLERANCE, warn_unmet
from ..._estimators.region import frame, regions
from ..._estimators.signs import LEAST_GAP
from ..._estimators.spin import Spin, with_spin
from ..._estimators.steps import Step
from ..._sample import System, layout_of
from ..._support import checks, machine
from ..._support.estimate import Estimate, from_parts
from ..._support.types import Bounds, Kernel, Params, Where
from .chern_number import _beyond_the_spectrum
from .convergence import StepChooser
from .marker_trace import FIXED_VECTORS, MarkerTrace
from .spin_density import SpinDensity
from .trace_refinement import Refinement

_FIRST_VECTORS = 4  # for each orbital of a site: few, since each is costly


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
    energies = checks.reals("energy", energy)
    expansion = Expansion(
        *(num_moments, energy_resolution, bounds, precision, num_threads, progress),
        *(tolerance, kernel),
    )
    generator, (sample, operator) = checks.generator(rng), with_spin(syst, spin, params)
    layout, chebyshev = layout_of(sample), expansion.refining_engine(sample)
    view, nested = frame(layout, plane, per), regions(layout, where, plane, per)
    aim = expansion.tolerance or DEFAULT_TOLERANCE
    density = SpinDensity(sample, operator, chebyshev, plane, nested[-1], aim)
    if num_vectors is not None:
        num_vectors = checks.integer("num_vectors", num_vectors)
    elif expansion.is_fixed:
        num_vectors = FIXED_VECTORS * min(4, round(layout.norbs.mean()))
    machine.require_memory(
        2.0**17 * energies.size,
        f"The spin Chern number at {energies.size:,} energies",
        "Ask for fewer at a time.",
    )
    trace = MarkerTrace(
        density, layout, view, nested, num_vectors, generator, _FIRST_VECTORS
    )
    x, depth = chebyshev.scaled(energies.ravel()), view.depth.max() / view.spacing

    with chebyshev.running("Spin Chern number", 0, progress):
        chooser = SpinChooser(density, layout, nested[-1], expansion, traced=True)
        refine = Refinement(
            trace, chooser, chebyshev.dtype, tolerance is not None, depth
        )
        outcomes = refine([(level, 0.0) for level in x])
        for k, level in enumerate(x):  # a small sample may lack the bands out there
            if (distance := chooser.distance_outside(level, 0)) is not None:
                empty = _beyond_the_spectrum(density, view, level, distance)
                if empty.leak:
                    outcomes[k] = empty._replace(order=outcomes[k].order)
    value, noise, bias, order, limit = (
        np.array([getattr(outcome, name) for outcome in outcomes])
        for name in ("value", "noise", "bias", "order", "limit")
    )
    closed = chooser.closed_gaps(energies.ravel(), order)
    bias = np.maximum(bias, closed)
    warn_unmet(tolerance, energies.ravel(), np.hypot(noise, bias) * ~closed, limit)
    return from_parts(value, noise, bias, order, energies.shape)


class SpinChooser(StepChooser):
    """Also gives up where P is resolved and P s P has no gap, and tells the user."""

    def __init__(self, density: SpinDensity, *others: Any, traced: bool) -> None:
        super().__init__(density, *others, traced=traced)  # type: ignore[misc]
        self._signs, self._scaled = density.signs, density.chebyshev.scaled
        self._tried: dict[float, list[Step]] = defaultdict(list)

    def first(self, x: float, t: float) -> Step:
        self._tried[x].append(step := super().first(x, t))
        return step

    def better(self, step: Step, x: float, density: np.ndarray) -> Step | None:
        if step.is_resolved and self._is_closed(step):
            return None
        if better := super().better(step, x, density):
            self._tried[x].append(better)
        return better

    def closed_gaps(self, energies: np.ndarray, orders: np.ndarray) -> np.ndarray:
        """Return where the step that was used found no gap of P s P, and warn."""
        used = [
            next(step for step in reversed(self._tried[x]) if step.order == order)
            for x, order in zip(self._scaled(energies), orders, strict=True)
        ]
        closed = np.array([self._is_closed(step) for step in used], bool)
        if closed.any():
            checks.warn(
                f"P s P has no gap at {closed.sum()} of the energies, first at "
                f"{energies[closed][0]:.6g}: filled states have less than "
                f"{LEAST_GAP:g} of the largest spin. So they do not split into spin up "
                f"and down, and have no spin Chern number. Try the component of spin "
                f"that is most nearly conserved."
            )
        return closed

    def _is_closed(self, step: Step) -> bool:
        return step in self._signs and self._signs[step].is_closed
