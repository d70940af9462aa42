"""Commutators of functions of a matrix with two coordinates, applied to vectors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .chebyshev import Chebyshev, combined
from .threads import COMMUTATOR_COST


class Commutators:
    """[x, f(H)] v and [y, f(H)] v, from [x + iy, H] alone, with no global x or y.

    They come from differentiating the recursion, so they are exact on a torus too, and
    lose no digits in single precision. `commutator` has the pattern of H. All vectors
    here are columns in the precision of the engine, and in its order of the rows: row k
    is ``order[k]`` of the matrix. A block holds at most `lanes` of them.
    """

    def __init__(self, chebyshev: Chebyshev, commutator: csr_matrix) -> None:
        self.chebyshev, self.lanes = chebyshev, chebyshev.lanes // 2
        self.order = chebyshev.packed.tiling.order
        self._bonds = chebyshev.packed.alongside(
            commutator.data / chebyshev.matrix.data
        )

    def series(self, rows: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return the commutators of each series f, as (f, rows, x or y, `lanes`)."""
        return combined(self._recursion(vectors).series, rows)

    def history(self, vectors: np.ndarray, length: int) -> Iterator[np.ndarray]:
        """Yield those of Tₙ for a few n at a time. Each overwrites the one before."""
        self.chebyshev.threads.extend(COMMUTATOR_COST * length * vectors.shape[1])
        return self._recursion(vectors).history(length)

    def _recursion(self, vectors: np.ndarray) -> Any:
        from .recursion import CommutatorRecursion

        engine = self.chebyshev
        return CommutatorRecursion(engine.packed, self._bonds, vectors, engine.threads)

    def apply(self, rows: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return f(H) v for each series f, as (f, rows, lanes), in the same order."""
        return combined(self.chebyshev.recursion(vectors.T, packed=True).series, rows)
