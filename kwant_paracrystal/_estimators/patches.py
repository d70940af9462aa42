"""Local measurements, whose cost does not grow with the sample."""

import numpy as np
from scipy import sparse

from .._engine import Chebyshev
from .._sample import Sample, hoppings, layout_of, orbital_sites


def surroundings(sample: Sample, sites: np.ndarray, radius: float) -> np.ndarray:
    """Return the orbitals within `radius` of `sites`, or all if that is most of them.

    In a gap, a sample that is cropped so far away looks the same from `sites`.
    """
    from scipy.spatial import KDTree

    positions = sample.positions - sample.positions[0]
    tree = KDTree(positions[sites])
    near = np.isfinite(tree.query(positions, distance_upper_bound=radius)[0])
    return layout_of(sample).orbitals(
        np.flatnonzero(near | (not 0 < near.mean() < 0.7))
    )


def like(chebyshev: Chebyshev, matrix: sparse.csr_matrix) -> Chebyshev:
    """Return an engine with the same settings for a matrix within the same bounds."""
    return Chebyshev(
        matrix,
        chebyshev.bounds,
        precision=chebyshev.precision,
        num_threads=chebyshev.num_threads,
    )


def column_moments(
    chebyshev: Chebyshev, vectors: sparse.csc_matrix, num_moments: int
) -> np.ndarray:
    """Return ⟨v|Tₙ|v⟩, a row for each column v of a sparse matrix."""

    def job(batch: slice) -> np.ndarray:
        block = vectors[:, batch].toarray(order="C").astype(complex, copy=False)
        return chebyshev.moments(block, num_moments)

    rows = chebyshev.map(job, chebyshev.batches(vectors.shape[1]))
    return np.concatenate([np.empty((0, num_moments)), *rows])


def typical_speed(sample: Sample) -> float:
    """Return the rms of the velocity i[H, r] over all states."""
    hops, points = hoppings(sample), sample.positions[orbital_sites(sample)]
    velocities = hops.data[:, None] * (points[hops.row] - points[hops.col])
    return float(np.sqrt(2 * np.sum(abs(velocities) ** 2) / len(points)))
