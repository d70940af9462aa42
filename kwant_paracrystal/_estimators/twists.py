"""Twisted boundaries, which make a torus stand for its endless repetition."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy import sparse

from .._engine import Chebyshev
from .._engine.bounds import gershgorin
from .._sample import Sample, layout_of
from .._support.periods import minimum_image
from .expansion import Expansion

T = TypeVar("T")


class Twists:
    """The Bloch Hamiltonians of the crystal whose unit cell is the whole sample."""

    def __init__(self, sample: Sample) -> None:
        self._matrix, layout = sample.hamiltonian, layout_of(sample)
        self._seam, self._windings = np.empty(0, int), np.empty((0, 0))
        if len(layout.periods):
            entries, points = self._matrix.tocoo(), layout.orbital_positions
            steps = points[entries.row] - points[entries.col]
            steps -= minimum_image(steps, layout.periods)
            windings = np.rint(steps @ np.linalg.pinv(layout.periods))
            self._seam = np.flatnonzero(windings.any(axis=1))
            self._windings = windings[self._seam]

    def matrix(self, turns: np.ndarray) -> sparse.csr_matrix:
        """Return H for states that gain the phases 2π `turns` over the periods."""
        if not np.any(turns):
            return self._matrix
        data = self._matrix.data.astype(complex)
        data[self._seam] *= np.exp(2j * np.pi * (self._windings @ turns))
        pattern = self._matrix.indices, self._matrix.indptr
        return sparse.csr_matrix((data, *pattern), self._matrix.shape)


def within_bounds(
    job: Callable[[Chebyshev], T], expansion: Expansion, sample: Sample, precision: str
) -> T:
    """Return ``job(engine)``, again with wider bounds if a twist leaves the first.

    The spectrum of a small torus moves with the twist. Gershgorin's bounds do not.
    """
    from .._engine.recursion import SpectrumError

    engine = expansion.engine(sample, precision)
    try:
        return job(engine)
    except SpectrumError:
        if expansion.bounds is not None:
            raise
    options = {"precision": engine.precision, "num_threads": engine.num_threads}
    return job(Chebyshev(engine.matrix, gershgorin(engine.matrix), **options))  # type: ignore[arg-type]
