"""`kwant.kpm.Correlator` in bounded memory, at a cost of M log M in the moments."""

from collections.abc import Callable, Iterator
from typing import Any

import kwant
import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, sparse

from .._engine.correlation import Correlation
from .._support import checks, machine
from . import _stock, _velocity
from ._density import SpectralDensity
from ._start_vectors import VectorFile
from ._stock import Hamiltonian, Operator


class Correlator(kwant.kpm.Correlator):
    r"""A drop-in for `kwant.kpm.Correlator`, on compiled loops.

    .. math:: \mu_{mn} = \frac{1}{R} \sum_r
        \langle r | O_1^\dagger\, T_m(H)\, O_2\, T_n(H) | r \rangle

    The arguments, attributes, methods and numbers are those of Kwant's class, with
    the additions of `SpectralDensity`. Memory does not grow with the number of
    vectors. The response needs only sums along the diagonals of `moments_matrix`,
    so that attribute is computed when it is first read, and costs more.

    Examples
    --------
    >>> matrix = kp.hofstadter_sample(kp.Paracrystal(6, 0.2, rng=1), 0.1).hamiltonian
    >>> moments = kp.kpm.Correlator(matrix, num_moments=8, rng=0).moments_matrix
    >>> print(moments.shape, round(moments[0, 0].real))
    (8, 8) 36
    """

    _matrix: Any
    _sums: Any

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        if (args or kwargs) and not _stock.has_hooks():
            return kwant.kpm.Correlator(*args, **_stock.options_for(kwargs))
        return super().__new__(cls)

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        operator1: Operator = None,
        operator2: Operator = None,
        **kwargs: Any,
    ) -> None:
        self.mean = kwargs.get("mean", True)
        self.operator1, self.operator2 = (
            kwant.kpm._normalize_operator(operator, kwargs.get("params"))
            for operator in (operator1, operator2)
        )
        kwargs.pop("operator", None)
        kwargs["accumulate_vectors"] = False
        self._spectrum_R = source = _Source(hamiltonian, **kwargs)
        self._a, self._b, size = source._a, source._b, source._chebyshev.size
        self._middle = _as_matrix("operator2", operator2, size, self.operator2)
        _as_matrix("operator1", operator1, size, None)
        self._kept, self._right_operator = VectorFile(size), self.operator2
        self._left_operators: list[Callable] = []  # that of each vector
        self.num_vectors = 0
        self._update()
        # Kwant's class draws once more here, which shifts the vectors added later.
        rng = _stock.random_state(kwargs.get("rng"))
        kwant.kpm.ensure_rng(rng).random_sample(size)

    def add_moments(
        self, num_moments: int | None = None, *, energy_resolution: float | None = None
    ) -> None:
        """Increase the number of Chebyshev moments, as Kwant's method does."""
        self._spectrum_R.add_moments(num_moments, energy_resolution=energy_resolution)
        self.num_vectors = 0
        self._update()

    def add_vectors(self, num_vectors: int | None = None) -> None:
        """Increase the number of vectors."""
        self._spectrum_R.add_vectors(num_vectors)
        self._update()

    @property
    def moments_matrix(self) -> np.ndarray:
        """μₘₙ = ⟨Tₘ O₁ r | O₂ Tₙ r⟩: the mean over the vectors r, or one for each."""
        if self._matrix is None:
            copies = 4 + (0 if self.mean else 2 * self.num_vectors)
            machine.require_memory(
                16.0 * copies * self.num_moments**2,
                f"A matrix of {self.num_moments:,}² moments",
                "Use fewer moments, or mean=True.",
            )
            parts = self._for_vectors(0, Correlation.matrix)
            self._matrix = (
                sum(parts) / self.num_vectors if self.mean else np.array(list(parts))
            )
        return self._matrix

    @moments_matrix.setter
    def moments_matrix(self, matrix: np.ndarray) -> None:
        self._matrix = matrix

    def _calculate_moments_matrix(self) -> None:
        self._matrix = None

    def _update(self) -> None:
        """Take in the vectors that are not counted yet.

        As in Kwant, a new `operator1` acts on new vectors, and a new `operator2` on
        all.
        """
        source, first = self._spectrum_R, self.num_vectors
        self.num_moments, self._matrix = int(source.num_moments), None
        new = range(len(self._kept), source.num_vectors)
        self._kept.extend(source._vectors(new))
        self._left_operators += [self.operator1] * len(new)
        if self.operator2 is not self._right_operator:
            self._middle = self._right_operator = self.operator2
            first = 0
        damping = bastin_damping(source.kernel(np.ones(self.num_moments)))
        parts = self._for_vectors(first, lambda c, pair: c.diagonal_sums(pair, damping))
        if self.mean:
            self._sums = sum(parts, self._sums if first else 0)
        else:
            self._sums = np.array([*(self._sums if first else ()), *parts])
        self.num_vectors = source.num_vectors
        factor = bastin_factor(self._sums, len(source.energies))
        self._integral_factor = factor / self.num_vectors if self.mean else factor

    def _for_vectors(self, first: int, reduce: Callable) -> Iterator[np.ndarray]:
        source = self._spectrum_R
        chebyshev, indices = source._chebyshev, range(first, source.num_vectors)
        correlation = Correlation(chebyshev, self._middle, self.num_moments)

        def pairs() -> Iterator[list[np.ndarray]]:
            for index in indices:
                r, operator = self._kept[index], self._left_operators[index]
                yield [checks.vector("operator1's result", operator(r), len(r)), r]

        steps = len(indices) * correlation.steps
        with chebyshev.running("correlator", steps, source._progress):
            yield from correlation.map(
                lambda pair: reduce(correlation, pair), pairs(), len(indices)
            )


class _Source(SpectralDensity):
    """Kwant's rescaling, energies and vectors, with no moments of its own."""

    def _expand(self, indices: range, num_moments: int) -> list[np.ndarray]:
        return [np.zeros(num_moments)] * len(indices)

    def _moments(self) -> np.ndarray:
        return np.zeros(int(self.num_moments))


def _as_matrix(name: str, operator: Any, size: int, function: Any) -> Any:
    """Return an operator as a sparse matrix or, if it is not one, `function`."""
    if callable(operator):
        return function
    matrix = sparse.csr_matrix(sparse.identity(size) if operator is None else operator)
    if matrix.shape != (size, size) or not np.isfinite(matrix.data).all():
        raise ValueError(
            f"{name} must be a finite matrix of the Hamiltonian's shape, "
            f"{(size, size)}. Its shape is {matrix.shape}."
        )
    return matrix


def bastin_damping(factors: np.ndarray) -> np.ndarray:
    """Return the weight of each Tₙ in δ and in G, given the factors of a kernel."""
    damping = np.array(factors)
    damping[0] /= 2
    return damping


def bastin_factor(sums: np.ndarray, count: int) -> np.ndarray:
    """Return Σ Γₙₘ(E) μₘₙ at `count` ≥ 2M Chebyshev nodes E = cos θ, ascending.

    With c = cos θ and s = sin θ, twice the Γ of `kwant.kpm.Correlator` is

        (c − i m s) exp i(m + n)θ + (c + i n s) exp −i(m + n)θ
            + (2c + i (n − m) s) exp −i(n − m)θ,

    so the sums of μ along its diagonals are enough.
    """
    plain, times_n, across = np.moveaxis(sums, -2, 0)
    k = np.arange(plain.shape[-1])
    d = k - k[-1] // 2
    theta = np.pi * (np.arange(count) + 0.5) / count

    def waves(*terms: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        spectrum = np.zeros((*plain.shape[:-1], 2 * count), complex)
        for order, amplitudes in terms:
            spectrum[..., order] += amplitudes * np.exp(1j * order * theta[0])
        return fft.ifft(spectrum, norm="forward", overwrite_x=True)[..., :count]

    with_cosine = waves((k, plain), (-k, plain), (-d, 2 * across))
    with_sine = waves((k, times_n - k * plain), (-k, times_n), (-d, d * across))
    return (np.cos(theta) * with_cosine + 1j * np.sin(theta) * with_sine)[..., ::-1] / 2


def conductivity(
    hamiltonian: Hamiltonian,
    alpha: str | Operator = "x",
    beta: str | Operator = "x",
    positions: ArrayLike | None = None,
    **kwargs: Any,
) -> Correlator:
    """A drop-in for `kwant.kpm.conductivity`, which returns a `Correlator`.

    As in Kwant, the response is complex and in units of area × e²/h; see
    `kwant_paracrystal.conductivity` for one in e²/h. The system is evaluated once,
    and may be real.

    The velocity is i [H, x]. Kwant takes x from the positions alone, which is wrong on
    bonds that cross a periodic boundary. The numbers are then still Kwant's, and come
    with a warning. A `Sample` knows its periods, and gets the true velocity.

    Examples
    --------
    >>> sample = kp.hofstadter_sample(kp.Paracrystal(24, 0.1, rng=1), 0.1)
    >>> inside = kp.bulk(sample, 9)
    >>> sigma = kp.kpm.conductivity(
    ...     sample, "x", "y", num_vectors=None, num_moments=200,
    ...     vector_factory=kp.kpm.LocalVectors(sample.hamiltonian, inside),
    ... )
    >>> print(round(sigma(-3).real / sample.areas[inside].mean()))
    1
    """
    params = kwargs.get("params")
    matrices = _velocity.evaluate(
        hamiltonian, params, positions, alpha=alpha, beta=beta
    )
    return Correlator(*matrices, **kwargs)
