"""The Chern number, as the marker's trace per unit area."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._engine import coefficients
from ..._estimators.expansion import Expansion
from ..._estimators.projector import Projectors, circular_moments, fermi_levels
from ..._estimators.region import regions
from ..._estimators.rim import rim_orbitals
from ..._estimators.trace import Trace
from ..._sample import Layout, as_sample, layout_of
from ..._support import checks
from ..._support.estimate import Estimate


def chern_number(
    syst: Any,
    energy: Any,
    *,
    params: Mapping[str, Any] | None = None,
    where: Any = None,
    temperature: Any = 0,
    num_vectors: int | None = None,
    rng: checks.Seed = None,
    num_moments: int | None = None,
    energy_resolution: float | None = None,
    bounds: Any = None,
    precision: str = "double",
    num_threads: int | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Return the Chern number of the states below `energy`.

    It is the sum of `ChernMarker` over a region A, divided by the region's area:

        C = −4π Im Tr_A([x, P] P [y, P]) / area(A).

    In a gap P is local, so one vector probes many distant sites at once and the
    cost is linear in the sample.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
    energy : float or array
        The Fermi energy. Many energies share the first of two recursions.
    params : dict, optional
    where : predicate, sites or indices, optional
        The region. By default the bulk, with a weight that rises smoothly.
    temperature : float or array
        In units of energy. It makes P the Fermi function.
    num_vectors : int, optional
        The number of probe vectors; by default 64 for each orbital of a site. With
        as many as the region has orbitals, the trace is exact.
    rng : int, numpy.random.Generator or numpy.random.RandomState, optional
        The source of their phases.
    num_moments, energy_resolution, bounds, precision, num_threads, progress
        The options of the expansion, as for `dos`.

    Returns
    -------
    Estimate
        Of the shape of `energy`. The error covers the probes' noise, the finite
        region, the truncated expansion and the influence of the edges. It is large
        inside a band and in a sample that is too small.
    """
    levels = fermi_levels(energy, temperature)
    sample = as_sample(syst, params)
    expansion = Expansion(
        num_moments, energy_resolution, bounds, precision, num_threads, progress
    )
    chebyshev = expansion.engine(sample)
    num_moments = expansion.order(chebyshev)
    projectors = Projectors(chebyshev, num_moments, levels)
    trace = Trace(
        layout_of(sample), regions(layout_of(sample), where)[0], num_vectors, rng
    )
    terms = _Terms(projectors, layout_of(sample))

    def job(batch: slice) -> np.ndarray:
        rows = list(terms(trace.vectors(batch)))
        return np.reshape(rows, (len(projectors), 4, batch.stop - batch.start))

    with chebyshev.running("Chern number", len(trace) * projectors.steps(3), progress):
        parts = list(chebyshev.map(job, chebyshev.batches(len(trace))))
    values, *faults = np.concatenate(parts, axis=-1).swapaxes(0, 1)
    errors = [trace.error(values), *map(trace.per_area, faults)]
    return Estimate(
        projectors.expand(trace.per_area(values))[()],
        projectors.expand(np.linalg.norm(errors, axis=0))[()],
    )


class _Terms:
    """⟨v| −4π Im [x, P] P [y, P] |v⟩ and three measures of its faults."""

    def __init__(self, projectors: Projectors, layout: Layout) -> None:
        self._projectors, count = projectors, projectors.num_moments
        self._z = (layout.orbital_positions @ [1, 1j])[:, None]
        self._rim = rim_orbitals(layout)
        # A step's tails fall as count⁻³, and there are three projectors.
        self._tails = 3 / 7 * (projectors.series - projectors.truncated(count // 2))
        # A half-filled state loses ¾ of its share of the marker. At this width, a peak
        # times the weight of [P, z] on a typical state comes to about as much.
        width = 2 * np.pi / count * np.sqrt(1 - np.clip(projectors.x, -1, 1) ** 2)
        self._peaks = coefficients.delta(projectors.x, count) * width[:, None]

    def __call__(self, v: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        z = self._z
        applied = self._projectors.applied(v, z.conj() * v, z * v)
        for k, (series, (p_v, minus, plus)) in enumerate(applied):
            minus -= z.conj() * p_v  # [P, x − iy] v
            plus -= z * p_v
            left, right = circular_moments(self._projectors, minus, plus)
            chiral, total = left - right, left + right
            # The unit operator in the middle gives noise alone: P − ½ has less.
            value = chiral @ series - chiral[:, 0] / 2
            on_rim = abs(minus[self._rim]) ** 2 + abs(plus[self._rim]) ** 2
            yield (
                value,
                chiral @ self._tails[k],
                total @ self._peaks[k],  # states at the Fermi energy
                np.pi * on_rim.sum(axis=0),
            )
