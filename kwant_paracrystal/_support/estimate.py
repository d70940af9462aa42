"""A value with its error."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .notebook import column_table


class _Pair(NamedTuple):
    value: Any
    error: Any


class Estimate(_Pair):
    """A result and its uncertainty: a pair of floats, or of arrays of one shape.

    The error has two parts, and ``error² = noise² + bias²``. A notebook shows
    them in a table.

    Parameters
    ----------
    value, error : float or array
    bias : float or array, optional
        The part of `error` that averaging over samples does not remove.
    num_moments : int or array, optional
        The order of the expansion that gave each value.

    Attributes
    ----------
    value, error : float or array
        The two members of the pair.
    num_moments : int, array or None
        As given.
    noise : float or array
        One standard deviation of what differs from run to run and from sample to
        sample.
    bias : float or array
        The size of what the method truncates or cannot resolve.

    Examples
    --------
    >>> found = kp.Estimate(1.002, 0.005, bias=0.003)
    >>> value, error = found
    >>> print(found, round(found.noise, 3))
    1.0020 ± 0.0050 0.004
    """

    _bias: Any = None
    num_moments: Any = None

    def __new__(
        cls,
        value: Any,
        error: Any,
        *,
        bias: ArrayLike | None = None,
        num_moments: ArrayLike | None = None,
    ) -> Self:
        self = super().__new__(cls, value, error)
        if bias is not None:
            size = np.asarray(bias, float)
            if (size < 0).any() or (size > np.asarray(error) * (1 + 1e-9)).any():
                raise ValueError(
                    f"bias is a part of error, so it must lie between 0 and {error}, "
                    f"not at {bias}. Give error=numpy.hypot(noise, bias)."
                )
            self._bias = (size + np.zeros(np.shape(error)))[()]
        if num_moments is not None:
            self.num_moments = num_moments
        return self

    @property
    def bias(self) -> Any:
        return np.zeros(np.shape(self.error))[()] if self._bias is None else self._bias

    @property
    def noise(self) -> Any:
        with np.errstate(invalid="ignore"):  # an infinite bias leaves no noise
            return np.sqrt(np.fmax(np.square(self.error) - np.square(self.bias), 0))

    def _replace(self, **changes: Any) -> Self:
        """Return a copy with another value or error. A new error has no known bias."""
        other = super()._replace(**changes)
        vars(other).update(vars(self))
        if "error" in changes:
            other._bias = None
        return other

    def __str__(self) -> str:
        if np.ndim(self.value):
            value, error = (np.array2string(part, precision=4) for part in self)
            return f"{value} ± {error}"
        return " ± ".join(_rounded(self.value, self.error))

    def _repr_html_(self) -> str:
        columns = {"value": self.value, "error": self.error}
        if declares_bias(self):
            columns |= {"noise": self.noise, "bias": self.bias}
        if self.num_moments is not None:
            columns["moments"] = self.num_moments
        parts = np.broadcast_arrays(*columns.values())
        shape = parts[0].shape

        def row(k: int) -> list[str]:
            index = np.unravel_index(k, shape)
            numbers = [part[index] for part in parts]
            texts = _rounded(*numbers[: 4 if declares_bias(self) else 2])
            texts += [str(order) for order in numbers[len(texts) :]]
            return [", ".join(map(str, index)), *texts] if shape else texts

        title = f"Estimate of shape {shape}" if shape else "Estimate"
        heads = ["index", *columns] if shape else [*columns]
        return column_table(title, heads, parts[0].size, row)


def _rounded(value: float, error: float, *parts: float) -> list[str]:
    """Write a value, its error and the error's parts to two digits of the error."""
    if not 1e-12 < error < math.inf:
        return [f"{value:.6g}", *(f"{size:.2g}" for size in (error, *parts))]
    digits = max(0, 1 - math.floor(math.log10(error)))
    return [f"{number:z.{digits}f}" for number in (value, error, *parts)]


def student(freedom: ArrayLike) -> np.ndarray:
    """Return the factor by which two errors from a few readings still cover 95 %."""
    return special.stdtrit(freedom, special.ndtr(2)) / 2


def declares_bias(estimate: Estimate) -> bool:
    """Tell whether an estimate says which part of its error is bias."""
    return estimate._bias is not None


def from_parts(
    value: ArrayLike,
    noise: ArrayLike,
    bias: ArrayLike,
    num_moments: ArrayLike | None,
    shape: Iterable[int],
) -> Estimate:
    """Give results the `shape` of the energies; () makes plain numbers."""
    shape = tuple(shape)

    def fitted(part: ArrayLike) -> Any:
        return np.broadcast_to(part, np.shape(value)).reshape(shape).copy()[()]

    orders = num_moments if not np.ndim(num_moments) else fitted(num_moments)  # type: ignore[arg-type]
    return Estimate(
        fitted(value),
        fitted(np.hypot(noise, bias)),
        bias=fitted(bias),
        num_moments=orders,
    )
