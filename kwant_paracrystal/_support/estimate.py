"""A value with its error."""

import math
from typing import Any, NamedTuple

import numpy as np


class Estimate(NamedTuple):
    """A result and its uncertainty: two floats, or two arrays of one shape.

    The error is one standard deviation of the sampling noise, combined with an
    estimate of what the method truncates. It is large where the method is unsure.
    """

    value: Any
    error: Any

    def __str__(self) -> str:
        if np.ndim(self.value):
            value, error = (np.array2string(part, precision=4) for part in self)
            return f"{value} ± {error}"
        if not 1e-12 < self.error < math.inf:
            return f"{self.value:.6g} ± {self.error:.2g}"
        digits = max(0, 1 - math.floor(math.log10(self.error)))
        return f"{self.value:z.{digits}f} ± {self.error:.{digits}f}"


def shaped(value: np.ndarray, error: np.ndarray, shape: tuple[int, ...]) -> Estimate:
    """Give flat results the shape of the energies; () makes plain numbers."""
    return Estimate(value.reshape(shape)[()], error.reshape(shape)[()])
