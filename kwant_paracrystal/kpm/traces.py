"""What the observables ask of `kpm`: traces of moments, from our classes or Kwant's.

This module is no part of the drop-in. Energies are measured from the centre of the
spectrum, because Kwant takes a narrow band far from zero for a single level.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import kwant
import numpy as np
from scipy import fft, sparse

from .._engine import Chebyshev
from .._engine.correlation import Blocks, Correlation, diagonal_sums
from .._support import machine
from . import _stock
from ._correlator import Correlator, bastin_damping, bastin_factor
from ._density import SpectralDensity

__all__ = ["bastin_factor", "bastin_sums", "spectral_moments", "stock_bastin_sums"]


def spectral_moments(
    chebyshev: Chebyshev,
    vectors: Iterable[np.ndarray],
    count: int,
    num_moments: int,
    accelerate: bool,
    progress: bool | None,
) -> np.ndarray:
    """Return ⟨v|Tₙ|v⟩ for `count` vectors, a row for each."""
    options = _options(chebyshev, vectors, count, num_moments)
    if accelerate and _stock.has_hooks():
        spectrum = SpectralDensity(chebyshev, progress=progress, **options)
        return spectrum.raw_moments().real
    # With no damping, Kwant's public densities are the cosine transform of the moments.
    stock = kwant.kpm.SpectralDensity(_centred(chebyshev), kernel=np.asarray, **options)
    factor = np.pi * np.sqrt(chebyshev.half_width**2 - stock.energies**2)
    waves = (stock.densities.real.T * factor)[:, ::-1]
    return fft.dct(waves, type=2)[:, :num_moments] / (2 * waves.shape[1])


def bastin_sums(
    chebyshev: Chebyshev,
    operators: Sequence[sparse.csr_matrix],
    vectors: Iterable[np.ndarray],
    signs: np.ndarray,
    kernels: Sequence[np.ndarray],
    blocks: Blocks | None,
) -> Iterator[list[np.ndarray]]:
    """Yield the diagonal sums of ⟨Tₘ O₁ v|O₂ Tₙ v⟩ for batches of vectors v.

    They are those of `Correlation.batch_sums`, times `signs`, for each kernel. A kernel
    is given by its factors, the longest first. Call it inside `Chebyshev.running`,
    whose bar it lengthens.
    """
    (first, second), count = operators, len(signs)
    correlation = Correlation(chebyshev, second, len(kernels[0]), count, blocks)
    dampings = [bastin_damping(factors) for factors in kernels]
    if _stock.has_hooks():
        options = _options(chebyshev, vectors, count, len(kernels[0]))
        vectors = _Streaming(chebyshev, first, second, **options).vectors()
    pairs = ([sign * (first @ r), r] for sign, r in zip(signs, vectors, strict=True))
    return correlation.stream(
        lambda batch: correlation.batch_sums(batch, dampings), pairs, count
    )


def stock_bastin_sums(
    chebyshev: Chebyshev,
    operators: Sequence[sparse.csr_matrix],
    vectors: Iterable[np.ndarray],
    kernels: Sequence[np.ndarray],
) -> Iterator[list[np.ndarray]]:
    """Yield the same for each vector and all rows, from stock `kwant.kpm`."""
    dampings, order = [bastin_damping(factors) for factors in kernels], len(kernels[0])
    machine.require_memory(
        16.0 * order * (12 * chebyshev.size + 6 * order),
        f"Stock kwant.kpm with {chebyshev.size:,} orbitals and {order} moments",
        "Use accelerate=True, or fewer moments.",
    )
    matrix = _centred(chebyshev)
    for vector in vectors:  # stock Kwant keeps every vector's whole recursion
        options = _options(chebyshev, [vector], 1, order)
        (moments,) = kwant.kpm.Correlator(matrix, *operators, **options).moments_matrix
        yield [diagonal_sums(moments[: len(g), : len(g)], g) for g in dampings]


class _Streaming(Correlator):
    """A Correlator that keeps no vector, and draws and checks each on request."""

    def _update(self) -> None:
        self.num_vectors = self._spectrum_R.num_vectors

    def vectors(self) -> Iterator[np.ndarray]:
        return self._spectrum_R._vectors(range(self.num_vectors))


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
        accumulate_vectors=False,
        rng=0,
    )
