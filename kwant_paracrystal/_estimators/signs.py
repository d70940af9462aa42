"""The gap of an operator around zero, and a short polynomial for its sign."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from scipy import linalg

from .._engine.lanczos import dot, lanczos

#: Of the operator's norm. A gap below this counts as closed: the sign's degree grows as
#: its inverse, and the search no longer tells it from none.
LEAST_GAP = 0.1
_WIDEST_GAP = 0.99
_CLOSED_WINDOW = 0.5  # with no gap no polynomial is right, so a short one will do
_STEPS_ACROSS = 3  # m steps magnify a state inside a gap δ by exp(4 m δ) in weight


class Sign(NamedTuple):
    """Chebyshev series, of one length, for an operator with a spectrum in ±[gap, 1]."""

    gap: float
    rungs: np.ndarray
    """The sign as three rows: at its degree, and at about a half and a quarter."""
    ripple: float
    """The largest error of (1 + sign) / 2 outside the gap."""

    @property
    def is_closed(self) -> bool:
        return self.gap < LEAST_GAP


def sign_for(gap: float, ripple: float) -> Sign:
    """Return the shortest series λ r(λ²) that is within `ripple`, outside the gap.

    r interpolates 1 / √y at the Chebyshev nodes of [gap², 1]. Each further term divides
    the error by (1 + gap) / (1 − gap), as it does for the best polynomial.
    """
    edge = _CLOSED_WINDOW if gap < LEAST_GAP else min(gap, _WIDEST_GAP)
    roots = [Chebyshev.interpolate(lambda y: y**-0.5, 0, (edge**2, 1))]
    # The error is largest at the gap's edge.
    while (error := abs(edge * roots[-1](edge**2) - 1) / 2) > ripple or len(roots) < 3:
        roots.append(Chebyshev.interpolate(lambda y: y**-0.5, len(roots), (edge**2, 1)))
    x = chebyshev.chebpts1(2 * len(roots))
    values = [x * roots[(len(roots) - 1) // part](x**2) for part in (1, 2, 4)]
    rungs = chebyshev.chebfit(x, np.transpose(values), len(x) - 1).T
    rungs[:, ::2] = 0
    return Sign(gap, rungs, float(error))


def gap_of(
    square: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    negligible: float,
) -> float:
    """Return the least |λ| of an operator of norm 1 at most, as `start` sees it.

    Lanczos steps with its `square` give Gauss's quadrature for the weight of `start`.
    The lowest nodes are passed over while their weight is `negligible`.
    """
    if not (total := dot(start, start)):
        return 1.0
    for _, alphas, betas in lanczos(square, start):
        squares, parts = linalg.eigh_tridiagonal(alphas, betas[:-1])
        nodes = np.sqrt(squares.clip(0))
        counts = np.cumsum(total * parts[0] ** 2) > negligible
        gap = float(nodes[counts].min(initial=1))
        is_exhausted = betas[-1] < 10 * np.finfo(start.dtype).eps
        if gap < LEAST_GAP or is_exhausted or (len(alphas) - 1) * gap > _STEPS_ACROSS:
            break
    return gap * (1 - (1 - gap) / 10)  # a node lies a little inside its band
