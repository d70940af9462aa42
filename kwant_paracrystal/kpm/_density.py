"""`kwant.kpm.SpectralDensity`, with its loop over vectors and moments replaced."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import kwant
import numpy as np

from .._engine import Chebyshev
from .._engine.bounds import checked_bounds
from .._sample import hermitian_csr
from .._support import checks, machine
from . import _operators, _stock

_STATE = ("_a", "_b", "_vector_factory", "_moments_list")


class SpectralDensity(kwant.kpm.SpectralDensity):
    """A drop-in for `kwant.kpm.SpectralDensity`, on a compiled kernel.

    The arguments, attributes, methods and numbers are those of Kwant's class. Besides,
    `hamiltonian` may be a `Sample`, `rng` a `numpy.random.Generator` and `bounds` an
    array. A matrix that is not Hermitian, and bounds that miss part of the spectrum,
    raise ValueError.

    Parameters
    ----------
    precision : "double" or "single"
    num_threads : int, optional
        By default all the cores that the process may use.
    progress : bool, optional
        By default a long call shows a bar in a terminal or a notebook.
    """

    def __init__(
        self,
        hamiltonian: Any,
        params: Any = None,
        operator: Any = None,
        num_vectors: int | None = 10,
        num_moments: int | None = None,
        energy_resolution: float | None = None,
        vector_factory: Any = None,
        bounds: Any = None,
        eps: float = 0.05,
        rng: Any = None,
        kernel: Callable | None = None,
        mean: bool = True,
        accumulate_vectors: bool = True,
        *,
        precision: str = "double",
        num_threads: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self._accelerated, self._progress = _stock.has_hooks(), progress
        self._given_operator, self._given_bounds = operator, bounds is not None
        self._options: dict[str, Any] = dict(
            precision=checks.choice("precision", precision, ("double", "single")),
            num_threads=machine.thread_count(num_threads),
        )
        matrix = _stock.matrix_of(hamiltonian, params)
        if isinstance(hamiltonian, Chebyshev):  # the observables bring their engine
            self._engine: Chebyshev | None = hamiltonian
        else:
            self._engine, self._matrix = None, hermitian_csr(matrix)
        if matrix.dtype.char not in "dD":
            matrix = matrix.astype(np.result_type(matrix.dtype, float))
        rng = kwant.kpm.ensure_rng(_stock.random_state(rng))
        if vector_factory is None:
            vector_factory = _random_vectors(matrix.shape[0], rng)
        with warnings.catch_warnings():  # Kwant starts real Lanczos from complex noise
            warnings.simplefilter("ignore", np.exceptions.ComplexWarning)
            super().__init__(
                matrix,
                params=params,
                operator=operator,
                num_vectors=num_vectors,
                num_moments=num_moments,
                energy_resolution=energy_resolution,
                vector_factory=vector_factory,
                bounds=None if bounds is None else checked_bounds(bounds),
                eps=eps,
                rng=rng,
                kernel=kernel,
                mean=mean,
                accumulate_vectors=accumulate_vectors,
            )

    @property
    def _chebyshev(self) -> Chebyshev:
        if self._engine is None:
            reach = self._a * (1 - self.eps / 2)
            bounds = self._b - reach, self._b + reach
            engine = Chebyshev(self._matrix, bounds, padding=self.eps, **self._options)
            if self._given_bounds:
                engine.verify()
            self._engine = engine
        return self._engine

    def _update_moments_list(self, n_moments: int, num_vectors: int) -> None:
        """Bring Kwant's list to `num_vectors` rows of `n_moments` moments."""
        missing = [name for name in _STATE if not hasattr(self, name)]
        if missing and self._accelerated:
            _stock.warn_of_fallback(f"SpectralDensity.{missing[0]}")
            self._accelerated = False
        if not self._accelerated:
            return super()._update_moments_list(n_moments, num_vectors)
        first = self.num_vectors if n_moments == self.num_moments else 0
        self._moments_list[first:] = self._expand(
            range(first, int(num_vectors)), int(n_moments)
        )

    def _expand(self, indices: range, num_moments: int) -> list[np.ndarray]:
        """Return the moments of some of the factory's vectors."""
        if num_moments != self.num_moments and not self._vector_factory.accumulate:
            raise ValueError(
                "Cannot increase the number of moments if 'accumulate_vectors' is "
                "'False'."
            )
        chebyshev = self._chebyshev
        plan = _operators.plan(chebyshev, self._given_operator, self.operator)
        machine.require_memory(
            16.0 * len(indices) * num_moments * (1 + 3 * plan.size)
            + 16.0 * len(indices) * chebyshev.size * self._vector_factory.accumulate,
            f"Keeping {len(indices):,} vectors with {num_moments:,} moments",
            "Use fewer, or pass accumulate_vectors=False.",
        )
        batches = chebyshev.batches(len(indices), plan.width)
        blocks = (list(self._vectors(indices[batch])) for batch in batches)

        def job(vectors: list[np.ndarray]) -> Any:
            return plan.moments(vectors, num_moments)

        steps = len(indices) * num_moments * plan.steps
        with chebyshev.running("spectral density", steps, self._progress):
            if plan.threaded:
                parts = chebyshev.map(job, blocks, len(batches))
            else:
                parts = map(job, blocks)
            return [row for part in parts for row in part]

    def _vectors(self, indices: range) -> Iterator[np.ndarray]:
        """Draw from the factory, which may well refill one array each time."""
        factory = self._vector_factory
        for index in indices:
            try:
                drawn = factory[index]
            except StopIteration:
                raise ValueError(
                    f"vector_factory ran out after {index} of {indices.stop} vectors. "
                    f"Lower num_vectors or, if it was used before, make a new one."
                ) from None
            name = "Each vector of vector_factory"
            vector = checks.vector(name, drawn, self._chebyshev.size)
            if factory.accumulate:
                factory.saved_vectors[index] = vector
            yield vector


def _random_vectors(size: int, rng: Any) -> Iterator[np.ndarray]:
    """Yield the vectors of `kwant.kpm.RandomVectors`, which is slow to index them."""
    while True:
        yield np.exp(2j * np.pi * rng.random_sample(size))
