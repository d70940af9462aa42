"""What the observables ask of `kpm`: the moments of each vector, from either class.

Energies are measured from the centre of the spectrum, because Kwant takes a narrow
band far from zero for a single level.
"""

from collections.abc import Iterable
from typing import Any

import kwant
import numpy as np
from scipy import sparse

from .._engine import Chebyshev, correlation
from .._support import machine
from . import _stock
from ._correlator import Correlator, bastin_damping
from ._density import SpectralDensity


def spectral_moments(
    chebyshev: Chebyshev,
    vectors: Iterable[np.ndarray],
    count: int,
    num_moments: int,
    accelerate: bool,
    progress: bool | None,
) -> np.ndarray:
    """Return ⟨v|Tₙ|v⟩ for `count` vectors, a row for each."""
    seen = []

    def record(moments: np.ndarray) -> np.ndarray:
        seen.append(moments.real.T * chebyshev.half_width)
        return moments

    options = _options(chebyshev, vectors, count, num_moments)
    options.update(kernel=record, accumulate_vectors=False)
    if accelerate and _stock.has_hooks():
        SpectralDensity(chebyshev, progress=progress, **options)
    else:
        kwant.kpm.SpectralDensity(_centred(chebyshev), **options)
    return seen[0]


def bastin_sums(
    chebyshev: Chebyshev,
    operators: list[sparse.csr_matrix],
    vectors: np.ndarray,
    num_moments: int,
    accelerate: bool,
) -> np.ndarray:
    """Return the diagonal sums of the damped moments, for each row of `vectors`."""
    if accelerate and _stock.has_hooks():
        options = _options(chebyshev, vectors, len(vectors), num_moments)
        return Correlator(chebyshev, *operators, **options)._sums
    machine.require_memory(
        16.0 * num_moments * (12 * chebyshev.size + 6 * num_moments),
        f"Stock kwant.kpm with {chebyshev.size:,} orbitals and {num_moments} moments",
        "Use accelerate=True, or fewer moments.",
    )
    damping = bastin_damping(kwant.kpm.jackson_kernel, num_moments)
    matrix, sums = _centred(chebyshev), []
    for vector in vectors:  # stock Kwant keeps every vector's whole recursion
        options = _options(chebyshev, [vector], 1, num_moments)
        (moments,) = kwant.kpm.Correlator(matrix, *operators, **options).moments_matrix
        sums.append(correlation.diagonal_sums(moments, damping))
        chebyshev.threads.report(2 * num_moments)
    return np.array(sums)


def _centred(chebyshev: Chebyshev) -> sparse.csr_matrix:
    return chebyshev.matrix - chebyshev.center * sparse.identity(chebyshev.size)


def _options(
    chebyshev: Chebyshev, vectors: Iterable[np.ndarray], count: int, num_moments: int
) -> dict[str, Any]:
    reach = (chebyshev.bounds[1] - chebyshev.bounds[0]) / 2
    return dict(
        vector_factory=vectors,
        num_vectors=count,
        num_moments=num_moments,
        bounds=(-reach, reach),
        mean=False,
        rng=0,
    )
