"""The Chern marker at every site, at a cost linear in the sample."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._estimators import probes
from ..._estimators.expansion import Expansion
from ..._estimators.projector import Projectors, fermi_levels
from ..._sample import Layout, as_sample, layout_of
from ..._support import checks, machine
from ..._support.estimate import Estimate


def chern_map(
    syst: Any,
    energy: Any,
    *,
    params: Mapping[str, Any] | None = None,
    temperature: Any = 0,
    num_vectors: int = 324,
    rng: checks.Seed = 0,
    num_moments: int | None = None,
    energy_resolution: float | None = None,
    bounds: Any = None,
    precision: str = "double",
    num_threads: int | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Return the value of `ChernMarker` at every site, at a linear cost.

    In a gap, P|r⟩ stays near r. So one vector holds many distant sites r, and gives
    4π Im ⟨r| P x P y P |r⟩ at them all, with x and y measured from the nearest one.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
    energy : float or array
        The Fermi energy. The axes of an array come first in the result.
    params : dict, optional
    temperature : float or array
        In units of energy. It makes P the Fermi function.
    num_vectors : int
        The number of vectors for each orbital of a site, which is also the number of
        sites around each r. Narrow gaps and weak fields need more.
    rng : int, numpy.random.Generator or numpy.random.RandomState, optional
        The source of the probes' phases. The default is a fixed seed.
    num_moments, energy_resolution, bounds, precision, num_threads, progress
        The options of the expansion, as for `dos`.

    Returns
    -------
    Estimate
        With a last axis of sites. The error is large where P|r⟩ reaches other probes or
        holds states at the Fermi energy: along edges, and inside bands. There the value
        can even have the wrong sign. The negative rim, which makes the exact marker sum
        to zero, needs `ChernMarker` with enough moments to resolve the edge levels.
    """
    levels = fermi_levels(energy, temperature)
    num_vectors = checks.integer("num_vectors", num_vectors)
    generator = checks.generator(rng)
    sample = as_sample(syst, params)
    expansion = Expansion(
        num_moments, energy_resolution, bounds, precision, num_threads, progress
    )
    chebyshev = expansion.engine(sample)
    num_moments = expansion.order(chebyshev)
    projectors = Projectors(chebyshev, num_moments, levels)
    machine.require_memory(
        64.0 * levels[0].size * chebyshev.size,
        f"A map of {chebyshev.size:,} orbitals at {levels[0].size:,} energies",
        "Ask for fewer energies at a time.",
    )
    cells = _Cells(layout_of(sample), num_vectors, generator)

    def job(batch: slice) -> tuple[np.ndarray, list[np.ndarray]]:
        orbitals = cells.probes[batch]
        return np.concatenate(orbitals), list(_markers(projectors, cells, orbitals))

    result = np.zeros((len(projectors), 3, chebyshev.size))
    steps = len(cells.probes) * projectors.steps(1, each=2)
    with chebyshev.running("Chern map", steps, progress):
        for orbitals, rows in chebyshev.map(job, chebyshev.batches(len(cells.probes))):
            result[..., orbitals] = np.reshape(rows, (-1, 3, len(orbitals)))
    result[:, 1] = abs(result[:, 1])
    value, cross_talk, error = layout_of(sample).sum_orbitals(result).swapaxes(0, 1)
    for row, noise in zip(error, cross_talk, strict=True):
        # One site's cross-talk may vanish by chance. It meets x and y in its cell.
        row[:] = np.hypot(
            row, cells.radius**2 * _near_maximum(layout_of(sample), noise)
        )
    return Estimate(projectors.expand(value), projectors.expand(error))


class _Cells:
    """The orbitals that each vector probes, and the cells around them."""

    def __init__(
        self, layout: Layout, num_colours: int, rng: np.random.Generator
    ) -> None:
        from ..._estimators import nearest as colouring

        starts, norbs = layout.offsets[:-1], layout.norbs
        colours = probes.colour(layout, starts, num_colours)
        order = np.argsort(colours, kind="stable")
        self.probes = [
            starts[sites[norbs[sites] > k]] + k
            for sites in np.split(order, np.cumsum(np.bincount(colours))[:-1])
            for k in range(norbs[sites].max(initial=0))
        ]
        points = layout.orbital_positions
        self.phases = probes.phases(rng, len(points))
        self.z = points @ [1, 1j]
        self.radius = colouring.radius_holding(points[starts], num_colours)
        self._grid = colouring.grid(points, self.radius / 2)

    def owners(self, orbitals: np.ndarray) -> np.ndarray:
        """Return for every orbital the index of its probe, or −1 if all are far."""
        from ..._estimators.nearest import nearest_probe

        if len(orbitals) == 1:
            return np.zeros(len(self.z), int)
        return nearest_probe(self._grid, orbitals, 4)


def _markers(
    projectors: Projectors, cells: _Cells, probed: list[np.ndarray]
) -> Iterator[np.ndarray]:
    """Yield the marker, the cross-talk and the impurity at a few vectors' probes."""
    chebyshev, counts = projectors.chebyshev, [len(orbitals) for orbitals in probed]
    r = np.concatenate(probed), np.repeat(np.arange(len(probed)), counts)
    v = np.zeros((chebyshev.size, len(probed)), complex)
    v[r] = phases = cells.phases[r[0]]
    owners = np.column_stack([cells.owners(orbitals) for orbitals in probed])
    cell = np.maximum(owners, 0) + np.cumsum([0, *counts[:-1]])
    z = (cells.z[:, None] - cells.z[r[0]][cell]) * (owners >= 0)  # x + iy, from r

    def cell_sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell.ravel(), values.ravel(), len(phases))

    for series, (p_v,) in projectors.applied(v):
        p_y_p_v = chebyshev.apply(series, z.imag * p_v)
        marker = (chebyshev.apply(series, z.real * p_y_p_v)[r] / phases).imag
        # ⟨r|P|r⟩ is real, so an imaginary part comes from the other probes.
        p_rr, weight = p_v[r] / phases, p_v.real**2 + p_v.imag**2
        held, spread = cell_sums(weight), cell_sums(weight * (z.real**2 + z.imag**2))
        # ⟨r|P − P²|r⟩ counts the states that P holds in part.
        impurity = np.maximum(p_rr.real - held, 0)
        radius2 = spread / np.maximum(held - abs(p_rr) ** 2 + impurity, 1e-12)
        yield 4 * np.pi * np.array([marker, p_rr.imag, impurity * radius2])


def _near_maximum(layout: Layout, values: np.ndarray) -> np.ndarray:
    """Return the largest of `values` at each site and its neighbours."""
    result = values.copy()
    for own, other in (layout.bonds.T, layout.bonds.T[::-1]):
        np.maximum.at(result, own, values[other])
    return result
