"""Factors gₙ that damp a truncated Chebyshev series: the kernels of the method."""

from collections.abc import Callable

import numpy as np
from scipy import special

from .._support.types import Kernel


def jackson(num_moments: int) -> np.ndarray:
    """Return the damping that turns δ(x) into a positive peak of width π / M."""
    angle = np.pi / (num_moments + 1)
    n = np.arange(num_moments)
    cosine = (num_moments + 1 - n) * np.cos(n * angle)
    return (cosine + np.sin(n * angle) / np.tan(angle)) / (num_moments + 1)


def kaiser(num_moments: int, beta: float = 8) -> np.ndarray:
    """Return Kaiser's window, whose peak falls to e^−β within an angle β / M."""
    root = np.sqrt(1 - (np.arange(num_moments) / num_moments) ** 2)
    return special.i0e(beta * root) / special.i0e(beta) * np.exp(beta * (root - 1))


def balanced(num_moments: int) -> np.ndarray:
    """Return a damping whose step f has ∫ f (1 − f) dx = 0, for mobility gaps."""
    u = np.arange(num_moments) / num_moments
    return (1 + 1.1813 * u**2) * np.exp(-12 * u**8)


def flat_top(moments: np.ndarray) -> np.ndarray:
    """Damp moments by factors that are 1 for low orders, and fall as an error function.

    Its middle is four standard deviations from either end. A damping that is not flat
    also smooths what is smooth already, such as the factor 1 / (E − E′)² of distant
    levels, which shifts a plateau in proportion to M⁻².
    """
    damping = special.ndtr(4 - 8 * np.arange(len(moments)) / len(moments))
    return moments * damping / damping[0]


NAMED: dict[str, Callable[[int], np.ndarray]] = {
    "jackson": jackson,
    "kaiser": kaiser,
    "balanced": balanced,
    "dirichlet": np.ones,
}


def factors(kernel: Kernel, num_moments: int) -> np.ndarray:
    """Return the factors gₙ of a kernel, checked if it is the user's function."""
    if isinstance(kernel, str):
        return NAMED[kernel](num_moments)
    damping = np.asarray(kernel(np.ones(num_moments)))
    sound = damping.shape == (num_moments,) and np.isfinite(damping).all()
    if not sound or np.any(damping.imag) or abs(damping[0] - 1) > 1e-9:
        raise ValueError(
            "kernel must return the moments that it is given, each times a finite real "
            "factor, and the first factor must be 1. See kwant.kpm.jackson_kernel."
        )
    return damping.real.astype(float)
