"""The change of the states in a region with a weak field, as an exact trace."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from ..._engine import Chebyshev, coefficients
from ..._engine.threads import Threads
from ..._estimators import patches, region
from ..._estimators.readings import Reading
from ..._estimators.windows import GapWindow
from ..._sample import Layout, Sample, layout_of, orbital_sites
from ..._support.periods import image_radius

_FEWEST_POSITIONS = 4  # that can show a scatter


class FieldResponse:
    """A region with `weights` on the sites, in a sample cropped at `radius` from it."""

    avoids_impurities = False

    def __init__(
        self,
        sample: Sample,
        view: Layout,
        plane: str,
        whole: Chebyshev,
        weights: np.ndarray,
        cells: np.ndarray,
        radius: float,
    ) -> None:
        self._view, self._whole = view, whole
        self._sites, self._rows = _averages(view, weights, cells)
        kept = patches.surroundings(view, self._sites, radius)
        self._vectors = patches.unit_vectors(view, self._sites, kept)
        above = layout_of(sample).projected(plane)
        self._step, self._matrices = _in_fields(
            sample, above, _centre(view, weights), kept, whole.dtype
        )
        self.pilots = patches.pilots(view, weights, cells, kept)
        self.matrix = self._matrices[0]
        if len(above.periods) == 2:  # a flux quantum may move the bands: survey both
            self.matrix = sparse.block_diag(self._matrices, "csr")
            both = sparse.vstack([self.pilots.vectors] * 2, "csc") / np.sqrt(2)
            self.pilots = self.pilots._replace(vectors=both)
        self.work = 2 * self._vectors.shape[0] * self._vectors.shape[1]
        depth = view.depth[weights > 0].max()
        self._room = min(depth, image_radius(above.periods), radius)
        self.scales = patches.scales(sample, view, whole, self._room)

    def expand(self, num_moments: int, bar: Threads) -> None:
        """Compute the moments of the states, and their derivative by the field."""
        sums = []
        for matrix in self._matrices:
            moments = patches.column_moments(
                self._whole, matrix, self._vectors, num_moments, bar
            )
            sums.append(self._rows @ self._view.sum_orbitals(moments.T, self._sites).T)
        self._slopes = (sums[0] - sums[1]) / (2 * self._step)
        self._states = (sums[0][0] + sums[1][0]) / 2

    def read(self, window: GapWindow) -> Reading:
        """Return ∂n/∂phi, for an occupation that falls from 1 to 0 across a window."""
        order, scales = window.order, self.scales
        steps = coefficients.step(np.cos(window.shifted), order, damping=window.damping)
        slopes = steps @ self._slopes[:, :order].T
        found = slopes[len(slopes) // 2]
        value, inward = found[:2]
        noise = float(region.noise(np.delete(found, 1)))
        bulk = float(window.bulk_response(window.states(self._states), scales))
        drift = np.hypot(abs(slopes[:, 0] - value).max(), inward)
        lap = 2 * np.pi * self._room / scales.speed if scales.speed else np.inf
        size = 2 * np.exp(-window.gap / 2 * lap) if window.gap else 0
        return Reading(value, noise, bulk, size, drift, window)


def deep_weights(
    view: Layout, spacing: float, counts: Iterable[int]
) -> list[np.ndarray]:
    """Return ever wider weights around the deepest site, zero at half its depth."""
    limit = min(view.depth.max(), np.ptp(view.positions) + np.abs(view.periods).sum())
    depth = (view.depth.clip(max=limit) / spacing).round(4)
    if not depth.any():
        raise ValueError(
            "The sample has no bulk: every site is on a boundary. Use a wider one."
        )
    centre = _centre(view, (depth >= 0.95 * depth.max()).astype(float))
    distance = patches.distances(view, view.positions[centre])
    inward = np.sin(np.pi * (depth / depth.max() - 0.5).clip(0)) ** 2
    ball = np.pi * (view.dimension + 1) / 3
    radii = spacing * (np.array(counts) / ball) ** (1 / view.dimension)
    if view.has_edges:
        widest = distance[inward > 0].max() + spacing
    else:  # the radius of a ball as large as the whole sample
        widest = (view.cells.sum() / ball) ** (1 / view.dimension)
    # Skip a step that is small beside the next.
    radii = np.unique(np.where(1.5 * radii > widest, widest, radii))
    if not view.has_edges:  # and a whole torus has no border, so no noise
        radii[radii == widest] = np.inf
    return [inward * (1 - (distance / r) ** 2).clip(0) ** 2 for r in radii]


def _centre(view: Layout, weights: np.ndarray) -> int:
    """Return the site with a weight that is nearest to the mean of all those."""
    sites = np.flatnonzero(weights)
    points, shares = view.positions[sites] - view.positions[sites[0]], weights[sites]
    middle = np.average(points, axis=0, weights=shares)
    if len(view.periods):  # take the mean of angles; if all are alike, the first site's
        inverse = np.linalg.pinv(view.periods)
        waves = np.average(np.exp(2j * np.pi * points @ inverse), 0, shares)
        turns = np.angle(waves) / (2 * np.pi) * (abs(waves) > 0.1)
        middle += (turns - middle @ inverse) @ view.periods
    distances = patches.distances(view, view.positions[sites[0]] + middle)
    return int(sites[distances[sites].argmin()])


def _in_fields(
    sample: Sample, view: Layout, centre: int, kept: np.ndarray, dtype: np.dtype
) -> tuple[float, list[sparse.csr_matrix]]:
    """Return a weak field, and H on the orbitals `kept` with it added and subtracted.

    The gauge is Landau's, A ∝ s₁ ds₂, in coordinates that count the periods, from a
    site. The last period is along s₂, so any field fits a cylinder. On a torus it is a
    whole number of flux quanta, and a bond across the seam of s₁ gains a phase.
    """
    basis = view.periods
    if len(basis) < 2:
        along = basis[0] if len(basis) else np.array([0, view.spacing])
        basis = np.array([[along[1], -along[0]], along])
    inverse, area = np.linalg.inv(basis), np.linalg.det(basis)
    entries, owners = sample.hamiltonian[kept][:, kept].tocoo(), orbital_sites(sample)
    i, j = owners[kept[entries.row]], owners[kept[entries.col]]
    s = patches.offsets(view, view.positions[centre]) @ inverse
    bonds = view.separation(j, i) @ inverse
    crossings = np.rint(s[j, 0] + bonds[:, 0] - s[i, 0])
    flux = area * (crossings * s[i, 1] - (s[j, 0] + bonds[:, 0] / 2) * bonds[:, 1])
    # A central difference is best if its phases are the cube root of the rounding.
    largest = 2 * np.pi * abs(flux[crossings == 0]).max(initial=view.spacing**2)
    step = np.finfo(dtype).eps ** (1 / 3) / largest
    if len(view.periods) == 2:
        step = np.ceil(step * abs(area)) / abs(area)
    phases, where = np.exp(2j * np.pi * step * flux), (entries.row, entries.col)
    return step, [
        sparse.csr_matrix((entries.data * factors, where), entries.shape)
        for factors in (phases, phases.conj())
    ]


def _averages(
    view: Layout, weights: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return sites, and rows that act on values there: their mean, then its rivals.

    Row 1 moves the weight inwards, and the others are the waves of `Region.modes`. They
    give zero for a uniform slope. A field moves charge along bonds, so the noise of a
    row grows with its differences along bonds: each wave is scaled to the mean's.
    """
    first, second = view.bonds.T
    wider = weights.copy()
    if len(np.unique(view.positions[weights > 0], axis=0)) < _FEWEST_POSITIONS:
        wider[view.bonds[(weights[first] > 0) | (weights[second] > 0)]] = 1
    area = region.Region(view, wider, cells)
    mean = weights / (weights @ cells)
    distance = patches.distances(view, view.positions[_centre(view, weights)])
    inner = weights * np.exp(-((distance / (mean * cells @ distance or 1)) ** 2))
    rows = np.zeros((len(area.modes) + 1, len(weights)))
    rows[0], rows[1] = mean, inner / (inner @ cells) - mean
    rows[2:, area.sites] = area.modes[1:]
    touching = (wider[first] > 0) | (wider[second] > 0)
    rough = np.linalg.norm(rows[:, first[touching]] - rows[:, second[touching]], axis=1)
    scale = np.divide(rough[0], rough, out=np.ones(len(rough)), where=rough > 0)
    rows[2:] *= scale[2:, None]
    if not view.has_edges:
        rows[1] = 0
    return area.sites, rows[:, area.sites]
