"""Whether the hoppings of a sample only join two sublattices with one another."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .memory import kept
from .sample import Sample


def sublattice(sample: Sample) -> np.ndarray | None:
    """Return a mask of one sublattice's orbitals, or None if a loop has an odd length.

    The diagonal of H plays no part.
    """
    return kept(sample, "sublattice", lambda: _sublattice(sample.hamiltonian))


def _sublattice(matrix: sparse.csr_matrix) -> np.ndarray | None:
    """Take two copies of each orbital, and let each hopping change the copy.

    A path then joins the copies of an orbital exactly if an odd loop exists.
    """
    size = matrix.shape[0]
    if matrix.nnz >= 2**30:  # the copies would overflow SciPy's indices
        return None
    own = np.repeat(np.arange(size, dtype=np.int32), np.diff(matrix.indptr))
    ends = matrix.indices + np.int32(size) * (matrix.indices != own)
    ends = np.concatenate([ends, (ends + size) % (2 * size)])
    starts = np.concatenate([matrix.indptr, matrix.indptr[1:] + matrix.nnz])
    cover = sparse.csr_matrix((np.ones(len(ends)), ends, starts), (2 * size,) * 2)
    first, second = connected_components(cover, connection="strong")[1].reshape(2, -1)
    return None if (first == second).any() else first < second
