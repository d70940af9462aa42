"""`kwant.kpm.SpectralDensity`, with its loop over vectors and moments replaced."""

import numbers
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import kwant
import numpy as np
from numpy.typing import ArrayLike

from .._engine import Chebyshev
from .._engine.bounds import checked_bounds
from .._sample import hermitian_csr
from .._support import checks, machine
from .._support.types import Bounds, Params
from . import _operators, _stock
from ._stock import Hamiltonian, Operator

_STATE = ("_a", "_b", "_vector_factory", "_moments_list")


class SpectralDensity(kwant.kpm.SpectralDensity):
    r"""A drop-in for `kwant.kpm.SpectralDensity`, on compiled loops.

    .. math:: \rho_A(E) = \frac{1}{R} \sum_r \langle r | A\, \delta(E - H) | r \rangle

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

    Examples
    --------
    >>> sample = kp.hofstadter_sample(kp.Paracrystal(10, 0.2, rng=1), 0.1)
    >>> ours = kp.kpm.SpectralDensity(sample.hamiltonian, rng=0)
    >>> stock = kwant.kpm.SpectralDensity(sample.hamiltonian, rng=0)
    >>> print(np.allclose(ours.densities, stock.densities), round(ours.integrate()))
    True 100
    """

    _vector_shape: tuple[int, ...] = (-1,)  # as the factory gives them

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        params: Params = None,
        operator: Operator = None,
        num_vectors: int | None = 10,
        num_moments: int | None = None,
        energy_resolution: float | None = None,
        vector_factory: Iterable[ArrayLike] | None = None,
        bounds: Bounds | None = None,
        eps: float = 0.05,
        rng: checks.Seed = None,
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
        _require_room(num_vectors, num_moments or 100, matrix)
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

    def add_vectors(self, num_vectors: int | None = None) -> None:
        """Increase the number of vectors, as Kwant's method does."""
        _require_room(num_vectors, self.num_moments, self._chebyshev.matrix)
        super().add_vectors(num_vectors)

    def raw_moments(self) -> np.ndarray:
        """Return ⟨r|A Tₙ|r⟩ with no damping: a row of `num_moments` for each vector."""
        return np.array(self._moments_list)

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
        if not self._moments_list:
            self._first_operator = self.operator
        if n_moments == self.num_moments:
            new = range(self.num_vectors, int(num_vectors))
            self._moments_list += self._expand(new, int(n_moments))
        else:  # As in Kwant, the moments so far stay, even if the operator is another.
            rows = self._expand(range(self.num_vectors), int(n_moments))
            self._moments_list[:] = [
                np.concatenate([old, row[len(old) :]])
                for old, row in zip(self._moments_list, rows, strict=True)
            ]

    def _expand(self, indices: range, num_moments: int) -> list[np.ndarray]:
        """Return the moments of some of the factory's vectors."""
        if num_moments != self.num_moments and not self._vector_factory.accumulate:
            raise ValueError(
                "Cannot increase the number of moments if 'accumulate_vectors' is "
                "'False'."
            )
        chebyshev, function = self._chebyshev, self.operator
        given = self._given_operator if function is self._first_operator else function
        if callable(given) and not _stock.is_kwant_operator(given):
            function = self._on_given_shape
        plan = _operators.plan(chebyshev, given, function)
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

    def _on_given_shape(self, bra: np.ndarray, ket: np.ndarray) -> Any:
        shape = self._vector_shape
        return self.operator(bra.reshape(shape), ket.reshape(shape))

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
            name, size = "Each vector of vector_factory", self._chebyshev.size
            if np.shape(drawn) == (size, 1):
                self._vector_shape, drawn = (size, 1), np.asarray(drawn)[:, 0]
            vector = checks.vector(name, drawn, size)
            if factory.accumulate:
                factory.saved_vectors[index] = vector
            yield vector


def _require_room(num_vectors: Any, num_moments: Any, matrix: Any) -> None:
    """Refuse a hopeless job before Kwant makes its lists. Other faults are Kwant's."""
    if isinstance(num_vectors, numbers.Real) and isinstance(num_moments, numbers.Real):
        job = f"Expanding {num_vectors:,} vectors in {num_moments:,} moments"
        count, order = float(num_vectors), float(num_moments)
        work = count * (1e5 + order * max(matrix.nnz, 1e3))
        machine.require_work(work, job, "Use fewer.")
        machine.require_memory(count * (128 + 64 * order), job, "Use fewer.")


def _random_vectors(size: int, rng: Any) -> Iterator[np.ndarray]:
    """Yield the vectors of `kwant.kpm.RandomVectors`, which is slow to index them."""
    while True:
        yield np.exp(2j * np.pi * rng.random_sample(size))
