"""Matrices that follow from a Hamiltonian and its bonds."""

import numpy as np
from scipy import sparse

from .matrix import row_blocks
from .sample import Sample, layout_of


def commutator(sample: Sample, direction: np.ndarray) -> sparse.csr_matrix:
    """Return [x, H] for the coordinate x = direction · r, with the pattern of H.

    Its entries are those of H times the vectors of their bonds, so it needs no global
    x and holds across a periodic boundary. The velocity is −i [x, H].
    """
    matrix, layout, owners = (
        sample.hamiltonian,
        layout_of(sample),
        orbital_sites(sample),
    )
    entries = np.empty(matrix.nnz, np.result_type(matrix.dtype, direction))
    for rows in row_blocks(matrix):
        starts = matrix.indptr[rows.start : rows.stop + 1]
        part = slice(starts[0], starts[-1])
        ends = owners[matrix.indices[part]], np.repeat(owners[rows], np.diff(starts))
        entries[part] = matrix.data[part] * (layout.separation(*ends) @ direction)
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
