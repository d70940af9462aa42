"""Matrices that follow from a Hamiltonian and its bonds."""

import numpy as np
from scipy import sparse

from .._support.periods import minimum_image
from .sample import Sample, layout_of
from .validation import row_blocks


def commutator(sample: Sample, direction: np.ndarray) -> sparse.csr_matrix:
    """Return [x, H] for the coordinate x = direction · r, with the pattern of H.

    Its entries are those of H times the vectors of their bonds, so it needs no global
    x and holds across a periodic boundary. The velocity is −i [x, H].
    """
    layout = layout_of(sample)
    points, periods = layout.orbital_positions, layout.periods
    return matrix_commutator(sample.hamiltonian, points, periods, direction)


def matrix_commutator(
    matrix: sparse.csr_matrix,
    points: np.ndarray,
    periods: np.ndarray,
    direction: np.ndarray,
) -> sparse.csr_matrix:
    """Return `commutator` for a bare matrix, given the `points` of its orbitals."""
    # A coordinate across all periods has no seam, and plain differences will do.
    has_seam = np.any(periods @ direction)
    if not has_seam:
        points = points @ direction
    entries = np.empty(matrix.nnz, np.result_type(matrix.dtype, np.asarray(direction)))
    for rows in row_blocks(matrix):
        starts = matrix.indptr[rows.start : rows.stop + 1]
        part = slice(starts[0], starts[-1])
        steps = np.repeat(points[rows], np.diff(starts), axis=0)
        steps -= points.take(matrix.indices[part], axis=0)
        if has_seam:
            steps = minimum_image(steps, periods) @ direction
        np.multiply(matrix.data[part], steps, out=entries[part])
    return sparse.csr_matrix((entries, matrix.indices, matrix.indptr), matrix.shape)


def orbital_sites(sample: Sample) -> np.ndarray:
    """Return the site of each orbital."""
    return np.repeat(np.arange(len(sample.norbs)), sample.norbs)


def hoppings(sample: Sample) -> sparse.coo_matrix:
    """Return the entries of H between different sites, each bond once."""
    upper, owners = sparse.triu(sample.hamiltonian, 1, "coo"), orbital_sites(sample)
    keep = (owners[upper.row] != owners[upper.col]) & (upper.data != 0)
    entries = upper.data[keep], (upper.row[keep], upper.col[keep])
    return sparse.coo_matrix(entries, shape=upper.shape)
