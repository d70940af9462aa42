"""The local Chern marker, C(r) = 4π Im ⟨r| P x P y P |r⟩."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._engine import Chebyshev
from ..._estimators.expansion import Expansion
from ..._estimators.projector import Projectors, circular_moments, fermi_levels
from ..._sample import Layout, Sample, as_sample, layout_of
from ..._support import checks, machine

_OPTIONS = (
    "num_moments",
    "energy_resolution",
    "bounds",
    "precision",
    "num_threads",
    "progress",
)


class ChernMarker:
    """The local Chern marker, an operator in the manner of `kwant.operator.Density`.

    At a site r it is

        C(r) = 4π Im ⟨r| P (x − x_r) P (y − y_r) P |r⟩,

    summed over the site's orbitals. P is the Jackson-damped Chebyshev expansion of
    the projector on the states below an energy. In a gap, the sum over a region of
    the bulk is the Chern number times the region's area: see `chern_number`. Each
    site costs two recursions; `chern_map` gives all sites at a linear cost.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
    where : predicate, sites or indices, optional
        The sites at which to evaluate, in order. By default all.
    sum : bool
        Return the sum over these sites.
    num_moments, energy_resolution, bounds, precision, num_threads, progress
        The options of the expansion, as for `dos`. A call can override them.

    References
    ----------
    R. Bianco and R. Resta, Phys. Rev. B 84, 241106 (2011).
    """

    def __init__(
        self,
        syst: Any,
        *,
        where: Any = None,
        sum: bool = False,
        num_moments: int | None = None,
        energy_resolution: float | None = None,
        bounds: Any = None,
        precision: str = "double",
        num_threads: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.syst, self.sum = syst, bool(sum)
        self.where = layout_of(syst).select(where)
        self._bound: Sample | None = None
        values = num_moments, energy_resolution, bounds, precision, num_threads
        self._options = dict(zip(_OPTIONS, (*values, progress), strict=True))

    def bind(self, *, params: Mapping[str, Any] | None = None) -> "ChernMarker":
        """Return a copy for which the system is evaluated once, with `params`."""
        bound = copy.copy(self)
        bound._bound = self._sample(params)
        return bound

    def __call__(
        self,
        energy: Any,
        *,
        params: Mapping[str, Any] | None = None,
        temperature: Any = 0,
        **options: Any,
    ) -> Any:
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
        levels = fermi_levels(energy, temperature)
        layout, chebyshev, num_moments, progress = self._prepare(params, options)
        projectors = Projectors(chebyshev, num_moments, levels)
        orbitals, repeats = np.unique(layout.orbitals(self.where), return_inverse=True)
        machine.require_memory(
            32.0 * len(projectors) * len(repeats),
            f"The marker at {len(projectors):,} energies and {len(self.where):,} sites",
            "Ask for fewer at a time.",
        )

        def job(batch: slice) -> np.ndarray:
            rows = list(_markers(projectors, layout, orbitals[batch]))
            return np.reshape(rows, (-1, batch.stop - batch.start))

        steps = len(orbitals) * projectors.steps(1)
        with chebyshev.running("Chern marker", steps, progress):
            parts = list(chebyshev.map(job, chebyshev.batches(len(orbitals))))
        values = layout.sum_orbitals(np.hstack(parts)[:, repeats], self.where)
        values = projectors.expand(values)
        return values.sum(axis=-1)[()] if self.sum else values

    def act(
        self,
        ket: Any,
        energy: Any,
        *,
        params: Mapping[str, Any] | None = None,
        temperature: Any = 0,
        **options: Any,
    ) -> np.ndarray:
        """Return −2πi (P x P y P − P y P x P) |ket⟩, zero outside `where`.

        Positions are taken from the mean position of the sites. In a gap, the
        diagonal of this operator is the marker. The other arguments are those of a
        call, and the axes of `energy` come first in the result.
        """
        levels = fermi_levels(energy, temperature)
        layout, chebyshev, num_moments, progress = self._prepare(params, options)
        projectors = Projectors(chebyshev, num_moments, levels)
        column = checks.vector("ket", ket, chebyshev.size)[:, None]
        xy = layout.orbital_positions
        weight = np.bincount(layout.orbitals(self.where), minlength=len(column))
        result = np.zeros((len(projectors), len(column)), complex)
        with chebyshev.running("Chern marker", 4 * projectors.series.size, progress):
            for row, series in zip(result, projectors.series, strict=True):
                px_py = chebyshev.apply(series, xy * chebyshev.apply(series, column))
                xpy_ypx = xy[:, 0] * px_py[:, 1] - xy[:, 1] * px_py[:, 0]
                row[:] = chebyshev.apply(series, xpy_ypx[:, None])[:, 0]
        return projectors.expand(-2j * np.pi * weight * result)

    def _sample(self, params: Mapping[str, Any] | None) -> Sample:
        if self._bound is None:
            return as_sample(self.syst, params)
        if params:
            raise ValueError(
                "This marker is already bound to its params. Leave params out, or "
                "use the marker that it was bound from."
            )
        return self._bound

    def _prepare(
        self, params: Mapping[str, Any] | None, overrides: dict[str, Any]
    ) -> tuple[Layout, Chebyshev, int, bool | None]:
        if unknown := sorted(set(overrides) - set(_OPTIONS)):
            raise TypeError(
                f"{unknown[0]!r} is no option of the marker. The options are "
                f"{', '.join(_OPTIONS)}; the system's parameters go in params."
            )
        options: dict[str, Any] = dict(self._options)
        if any(overrides.get(name) is not None for name in _OPTIONS[:2]):
            options.update(num_moments=None, energy_resolution=None)
        options.update(item for item in overrides.items() if item[1] is not None)
        expansion, sample = Expansion(**options), self._sample(params)
        chebyshev = expansion.engine(sample)
        return (
            layout_of(sample),
            chebyshev,
            expansion.order(chebyshev),
            expansion.progress,
        )


def _markers(
    projectors: Projectors, layout: Layout, orbitals: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield 4π Im ⟨r| P x P y P |r⟩ at a few orbitals r, for each projector."""
    chebyshev = projectors.chebyshev
    r = np.zeros((chebyshev.size, len(orbitals)), complex)
    r[orbitals, np.arange(len(orbitals))] = 1
    z = layout.orbital_positions @ [1, 1j]
    z = z[:, None] - z[orbitals]  # x + iy, measured from r
    for series, (p_r,) in projectors.applied(r):
        left, right = circular_moments(projectors, z.conj() * p_r, z * p_r)
        yield (left - right) @ series
