"""The Chern number from the states that a magnetic field draws below a gap."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._engine import Chebyshev
from ..._estimators import patches, plateaus, probes
from ..._estimators.expansion import Expansion
from ..._sample import Layout, as_sample, layout_of
from ..._support import checks, machine
from ..._support.estimate import Estimate, shaped
from ..edges.boundaries import perimeter, points_of

_MOMENTS = 1024
_PATCH_SITES = 256
_LEVEL_VECTORS = 16
_HALO = 32  # site spacings
_FLUX = 0.02  # per site, times the number of moments: moves no level by a resolution


def streda(
    syst: Any,
    energy: Any,
    *,
    params: dict[str, Any] | None = None,
    where: Any = None,
    num_moments: int | None = None,
    energy_resolution: float | None = None,
    bounds: tuple[float, float] | None = None,
    precision: str = "double",
    num_threads: int | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Return the Středa slope, which in a gap is the Chern number.

        C = ∂n / ∂phi,

    where n is the number of states below `energy` per unit area of the bulk, and phi
    is the flux per unit area in units of h/e. The derivative comes from the Peierls
    phases of a weak extra field, so the system needs no parameter for the field, and
    no field. The trace is exact, and is averaged over a window fitted into the gap.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
    energy : float or array
    params : dict, optional
        The parameters of the Hamiltonian.
    where : predicate, sites or indices, optional
        The sites whose states are counted; each of their orbitals costs a recursion.
        By default 256 sites in the deepest part of the bulk, with weights that fall
        smoothly to zero, which suppresses the noise from the rim of the region.
    num_moments, energy_resolution : optional
        By default 1024 moments.
    bounds, precision, num_threads, progress
        As for `ldos`.

    Returns
    -------
    Estimate
        Of the shape of `energy`. The error adds the changes of the slope with the
        window and with the region, and what bulk states in the window could add. It
        is large in a band, and if the sample is too small. Above 1 it
        means that there is no answer.
    """
    energies = checks.reals("energy", energy)
    sample = as_sample(syst, params)
    layout = layout_of(sample)
    outline = layout.outline
    if where is None:
        weights = _deep_patch(layout)
    else:
        weights = np.bincount(layout.select(where), minlength=len(layout.norbs))
    expansion = Expansion(
        num_moments, energy_resolution, bounds, precision, num_threads, progress
    )
    whole = expansion.engine(sample)
    num_moments = expansion.order(whole, _MOMENTS)
    sites = np.flatnonzero(weights)
    orbitals = layout.orbitals(sites)
    machine.require_memory(
        96.0 * len(orbitals) * num_moments,
        f"The Středa slope of {len(orbitals):,} orbitals with {num_moments:,} moments",
        "Use a smaller where or fewer moments.",
    )

    halo = outline.spacing * _HALO * max(1, num_moments / _MOMENTS)
    kept = patches.surroundings(sample, sites, halo)
    matrix = sample.hamiltonian[kept][:, kept]
    vectors = sparse.identity(len(kept), format="csc")[:, kept.searchsorted(orbitals)]
    step = _FLUX / num_moments / outline.spacing**2
    moments = []
    for phi in (step, -step):
        shifted = _in_field(matrix, layout.orbital_positions[kept], phi)
        chebyshev = patches.like(whole, shifted)
        with chebyshev.running("Středa", len(orbitals) * num_moments / 2, progress):
            by_orbital = patches.column_moments(chebyshev, vectors, num_moments)
        moments.append(layout.sum_orbitals(by_orbital.T, sites).T)

    regions = _regions(layout, sites, weights[sites])
    regions /= (regions @ outline.areas[sites])[:, None]
    slopes = plateaus.cumulative(regions @ (moments[0] - moments[1]) / (2 * step))
    states = plateaus.density(regions[0] @ (moments[0] + moments[1]) / 2)
    depth = np.clip(
        outline.depth[sites].max(), plateaus.LEAST_DEPTH * outline.spacing, halo
    )
    place = plateaus.Place(slopes[0], slopes[1:], states, depth)
    scales = plateaus.Scales(
        speed=patches.typical_speed(sample) / whole.half_width,
        orbital_area=outline.spacing**2 / layout.norbs.mean(),
        perimeter=perimeter(layout, 0),
        edge_levels=_levels(chebyshev, num_moments),
    )
    value, error = plateaus.plateau(whole.scaled(energies.ravel()), [place], scales)
    return shaped(value, error, energies.shape)


def _levels(chebyshev: Chebyshev, num_moments: int) -> np.ndarray:
    """Return a rough curve of all levels per energy. In a gap they are the edge's."""
    noise = probes.phases(np.random.default_rng(0), _LEVEL_VECTORS * chebyshev.size)
    noise = noise.reshape(chebyshev.size, -1) * probes.gauge(chebyshev.matrix)[:, None]
    with chebyshev.running("levels", 1, False):
        moments = chebyshev.moments(noise, num_moments)
    return plateaus.density(moments.mean(axis=0))


def _in_field(
    matrix: sparse.csr_matrix, positions: np.ndarray, phi: float
) -> sparse.csr_matrix:
    """Return H[i, j] · exp(iπ·phi·(xᵢ yⱼ − xⱼ yᵢ))."""
    entries, (x, y) = matrix.tocoo(), positions.T
    i, j = entries.row, entries.col
    phases = np.exp(1j * np.pi * phi * (x[i] * y[j] - x[j] * y[i]))
    return sparse.csr_matrix((entries.data * phases, (i, j)), shape=matrix.shape)


def _deep_patch(layout: Layout) -> np.ndarray:
    """Return smooth weights around the deepest site, zero at half its depth."""
    outline, points = layout.outline, points_of(layout)
    depth = (outline.depth / outline.spacing).round(4)
    if not depth.any():
        raise ValueError(
            "The sample has no bulk: every site is on a boundary. Use a wider one."
        )
    deepest = np.flatnonzero(depth >= 0.95 * depth.max())
    offsets = abs(points[deepest] - points[deepest].mean()) / outline.spacing
    centre = points[deepest[offsets.round(4).argmin()]]
    distance = (abs(points - centre) / outline.spacing).round(4)
    near = np.sort(distance[depth > depth.max() / 2])
    radius = near[_PATCH_SITES] if len(near) > _PATCH_SITES else near[-1] + 1
    inward = np.sin(np.pi * (depth / depth.max() - 0.5).clip(0)) ** 2
    return inward * (1 - (distance / radius) ** 2).clip(0) ** 2


def _regions(layout: Layout, sites: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return rows of weights: the given ones, then tilted sideways and inwards."""
    offsets = layout.positions[sites] - layout.positions[sites].mean(axis=0)
    x, y = 2 * offsets.T / (abs(offsets).max() or 1)
    depth = layout.outline.depth[sites]
    inward = np.exp((depth - depth.max()) / (np.ptp(depth) / 4 or 1))
    tilts = [np.ones(len(sites)), inward, *np.exp([x, -x, y, -y, -(x**2 + y**2) / 2])]
    return weights * np.array(tilts)
