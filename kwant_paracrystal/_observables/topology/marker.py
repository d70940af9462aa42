"""The local Chern marker, C(r) = 4π Im ⟨r| P x P y P |r⟩."""

import copy
import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._estimators.options import Expansion, fermi_levels
from ..._sample import Sample, System, as_sample, layout_of
from ..._support import checks, machine
from ..._support.types import Bounds, Kernel, Params, Where
from .site_markers import Action, SiteMarkers

_OPTIONS = [field.name for field in dataclasses.fields(Expansion)]


class ChernMarker:
    """The local Chern marker, an operator in the manner of `kwant.operator.Density`.

    At a site r it is

        C(r) = 4π Im ⟨r| P (x − x_r) P (y − y_r) P |r⟩,

    summed over the site's orbitals, where P projects on the states below an energy. In
    a gap, the sum over a region of the bulk is the Chern number times the region's
    area: see `chern_number`. Each site costs a few recursions; `chern_map` gives all
    sites at a linear cost.

    By default the order of the expansion is doubled until it converges at all the
    sites, or a small sample is diagonalised. A warning says if neither is in reach, as
    on the edge of a large sample.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
    where : predicate, sites or indices, optional
        The sites at which to evaluate, in order. By default all.
    sum : bool
        Return the sum over these sites.
    plane : "xy", "yz" or "zx"
        The axes that play x and y, if the sites have three coordinates.
    tolerance : float, optional
        The error wanted at each site, in units of a site's area, as for a Chern number.
        It allows more work than the default, which aims at 0.003.
    num_moments, energy_resolution : optional
        Either fixes the order, as for `dos`. P is then the expansion of that order with
        Jackson's damping, and nothing is checked unless there is a `tolerance`.
    kernel, bounds, precision, num_threads, progress
        As for `chern_number`. A call can override all the options of the expansion.

    References
    ----------
    R. Bianco and R. Resta, Phys. Rev. B 84, 241106 (2011).

    Examples
    --------
    >>> lat = kp.Paracrystal(24, 0, rng=0)
    >>> marker = kp.ChernMarker(kp.hofstadter(lat).finalized(), where=[lat(12, 12)])
    >>> marker(-3.0, params=dict(phi=0.1)).round(2)
    array([1.])
    """

    def __init__(
        self,
        syst: System,
        *,
        where: Where = None,
        sum: bool = False,
        plane: str = "xy",
        tolerance: float | None = None,
        kernel: Kernel | None = None,
        num_moments: int | None = None,
        energy_resolution: float | None = None,
        bounds: Bounds | None = None,
        precision: str | None = None,
        num_threads: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.syst, self.sum, self._plane = syst, bool(sum), plane
        self.where = layout_of(syst).select(where)
        self._bound: Sample | None = None
        self._expansion = Expansion(
            *(num_moments, energy_resolution, bounds, precision, num_threads, progress),
            *(tolerance, kernel),
        )

    def bind(self, *, params: Params = None) -> "ChernMarker":
        """Return a copy for which the system is evaluated once, with `params`."""
        bound = copy.copy(self)
        bound._bound = self._sample(params)
        return bound

    def __call__(
        self,
        energy: ArrayLike,
        *,
        params: Params = None,
        temperature: ArrayLike = 0,
        **options: Any,
    ) -> np.ndarray:
        """Return the marker at each site of `where`, in units of area.

        Parameters
        ----------
        energy : float or array
            The Fermi energy. The axes of an array come first in the result.
        params : dict, optional
        temperature : float or array
            In units of energy. It makes P the Fermi function.
        **options
            Those of the expansion, for this call.
        """
        levels, expansion = fermi_levels(energy, temperature), self._overridden(options)
        sites, repeats = np.unique(self.where, return_inverse=True)
        machine.require_memory(
            64.0 * np.size(energy) * len(self.where),
            f"The marker at {np.size(energy):,} energies and {len(self.where):,} sites",
            "Ask for fewer at a time.",
        )
        markers = SiteMarkers(self._sample(params), self._plane, sites)
        values = markers(levels, expansion)[..., repeats]
        return values.sum(axis=-1)[()] if self.sum else values

    def act(
        self,
        ket: ArrayLike,
        energy: ArrayLike,
        *,
        params: Params = None,
        temperature: ArrayLike = 0,
        **options: Any,
    ) -> np.ndarray:
        """Return −2πi (P x P y P − P y P x P) |ket⟩, zero outside `where`.

        In a gap, the diagonal of this operator is the marker. Positions are taken from
        the mean position of the sites; with periods, the same operator is written as
        −2πi P [[x, P], [y, P]] P. A tolerance is relative to the largest entry of
        `ket`. The other arguments are those of a call, and the axes of `energy` come
        first.
        """
        levels, expansion = fermi_levels(energy, temperature), self._overridden(options)
        sample = self._sample(params)
        ket = checks.vector("ket", ket, sample.hamiltonian.shape[0])
        return Action(sample, self._plane, self.where, ket)(levels, expansion) + 0j

    def _sample(self, params: Params) -> Sample:
        if self._bound is None:
            return as_sample(self.syst, params)
        if params:
            raise ValueError(
                "This marker is already bound to its params. Leave params out, or "
                "use the marker that it was bound from."
            )
        return self._bound

    def _overridden(self, options: dict[str, Any]) -> Expansion:
        if unknown := sorted(set(options) - set(_OPTIONS)):
            raise TypeError(
                f"{unknown[0]!r} is no option of the marker. The options are "
                f"{', '.join(_OPTIONS)}; the system's parameters go in params."
            )
        given = {name: value for name, value in options.items() if value is not None}
        orders = dict.fromkeys(("num_moments", "energy_resolution"))
        return dataclasses.replace(
            self._expansion, **(orders | given if given.keys() & orders else given)
        )
