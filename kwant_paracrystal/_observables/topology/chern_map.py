"""The Chern marker at every site, at a cost linear in the sample."""

import numpy as np
from numpy.typing import ArrayLike

from ..._estimators.expansion import DEFAULT_MOMENTS, Expansion
from ..._estimators.projector import fermi_levels
from ..._estimators.refinement import (
    DEFAULT_TOLERANCE,
    MAX_VECTORS,
    SMALL_SAMPLE,
    warn_unmet,
)
from ..._estimators.region import Region, bulk_or_all
from ..._estimators.spin import Spin, with_spin
from ..._estimators.steps import Step
from ..._sample import Layout, System, as_sample, layout_of
from ..._support import checks, machine
from ..._support.estimate import Estimate, from_parts
from ..._support.types import Bounds, Kernel, Params
from . import convergence
from .convergence import TYPICAL_SPREAD, StepChooser
from .marker_density import MarkerDensity
from .marker_map import MarkerMap
from .spin_chern import SpinChooser
from .spin_density import SpinDensity

_FIRST_VECTORS, _FIXED_VECTORS = 64, 324  # for each orbital of a site
_MOST_SITES = 0.9  # the share of the bulk at which a tolerance must hold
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
        num_vectors = _FIXED_VECTORS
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
        refinement = _Refinement(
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


class _Refinement:
    """Chooses the vectors by trials of a few, then raises the moments where needed.

    Unless it `insists`, the work outside the gaps stays within that of a fixed
    expansion with the usual moments and vectors.
    """

    def __init__(
        self,
        density: MarkerDensity,
        layout: Layout,
        bulk: Region,
        chooser: StepChooser,
        rng: np.random.Generator,
        insists: bool,
    ) -> None:
        self._density, self._layout, self._bulk = density, layout, bulk
        self._chooser, self._rng, self._insists = chooser, rng, insists
        self._per_site = round(layout.norbs.mean())

    def typical(self, errors: np.ndarray) -> np.ndarray:
        """Return the error per area that most sites of the bulk stay within."""
        own = errors[..., self._bulk.sites]
        return np.quantile(own, _MOST_SITES, axis=-1) / self._bulk.cells.mean()

    def __call__(
        self, x: np.ndarray, t: np.ndarray, num_vectors: int | None
    ) -> tuple[np.ndarray, ...]:
        """Return the value, the noise, the bias and the order at each level."""
        chooser, bulk, size = self._chooser, self._bulk, len(self._layout.norbs)
        pending = dict(enumerate(map(chooser.first, x, t)))
        result, orders = np.zeros((3, len(x), size)), np.zeros(len(x), int)
        extent = np.ptp(self._layout.positions, axis=0).max() / np.sqrt(
            bulk.cells.mean()
        )
        budget = (
            2.0 * _FIXED_VECTORS * self._per_site * DEFAULT_MOMENTS * (1 + 2 * len(x))
        )
        budget *= max(1, SMALL_SAMPLE / self._density.chebyshev.size)
        probed = self._map(num_vectors or _FIRST_VECTORS)
        while pending:
            if num_vectors is None:
                probed = self._enough_vectors(probed, list(pending.values()))
            budget -= probed.work(_needed(pending, among_states=True))
            probed.densities(_needed(pending))
            wanted = {}
            for (k, step), noise in zip(
                pending.items(), probed.noises(list(pending.values())), strict=True
            ):
                (density,), bias = probed.densities([step]), probed.bias(step, extent)
                result[:, k], orders[k] = (density[0], noise, bias), step.order
                error = self.typical(np.hypot(noise, bias))
                if error > chooser.tolerance and 2 * self.typical(bias) > error:
                    mean = density[:, bulk.sites] @ bulk.weights / bulk.size
                    if better := chooser.better(step, x[k], mean):
                        wanted[k] = better
            if (
                not self._insists
                and probed.work(_needed(wanted, among_states=True)) > budget
            ):
                wanted = {k: step for k, step in wanted.items() if step.is_resolved}
            pending = wanted
        return (*result, orders)

    def _map(self, count: int) -> MarkerMap:
        return MarkerMap(self._density, self._layout, count * self._per_site, self._rng)

    def _enough_vectors(self, probed: MarkerMap, steps: list[Step]) -> MarkerMap:
        """Return a map whose noise is within the tolerance, as far as allowed."""
        goal = self._chooser.tolerance / np.sqrt(2)
        most = (
            MAX_VECTORS
            if self._insists or all(s.is_resolved for s in steps)
            else _FIXED_VECTORS
        )
        while (count := probed.count // self._per_site) < most and not probed.is_exact:
            if (noise := self.typical(np.array(probed.noises(steps))).max()) <= goal:
                break
            # The noise falls exponentially with the distance between probes, from about
            # the marker's own size at none.
            growth = np.log(goal / TYPICAL_SPREAD) / np.log(
                min(noise, 1) / TYPICAL_SPREAD
            )
            wanted = count * np.clip(growth**self._layout.dimension, 1.25, 4)
            if 2 * wanted >= len(self._layout.norbs):  # the exact map costs little more
                wanted = self._density.chebyshev.size
            probed = self._map(min(most, 8 * int(np.ceil(wanted / 8))))
        return probed


def _needed(steps: dict[int, Step], among_states: bool = False) -> list[Step]:
    return [
        needed
        for step in steps.values()
        if not (among_states and step.is_resolved)
        for needed in convergence.needed(step)
    ]
