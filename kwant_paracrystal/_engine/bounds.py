"""An interval that holds the whole spectrum of a Hermitian matrix."""

import math
from itertools import islice
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.sparse import csr_matrix

from .._support import checks
from .lanczos import lanczos

# The share of Gershgorin's interval that the spectrum must fill. The rest wastes
# moments, but on a large matrix a full Lanczos run costs half as much as a DOS.
_TIGHT_SMALL, _TIGHT_LARGE, _LARGE_SIZE = 0.92, 0.7, 2**14
_SAFETY = 0.02  # of the width, on each side of the Lanczos values


def checked_bounds(bounds: Any) -> tuple[float, float]:
    """Return a user's bounds as two ascending floats."""
    pair = checks.reals("bounds", bounds)
    if pair.shape != (2,) or pair[0] >= pair[1]:
        raise ValueError(
            f"bounds must be (lowest, highest) with lowest < highest, not {bounds!r}."
        )
    return float(pair[0]), float(pair[1])


def gershgorin(matrix: csr_matrix) -> tuple[float, float]:
    """Return bounds that are proven, and the same in every gauge."""
    diagonal = matrix.diagonal().real
    sizes = csr_matrix((abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)
    radius = sizes @ np.ones(matrix.shape[0]) - abs(diagonal)
    return float((diagonal - radius).min()), float((diagonal + radius).max())


def spectral_bounds(matrix: csr_matrix, quick: bool = False) -> tuple[float, float]:
    """Return Gershgorin's bounds or, if they are loose, widened Lanczos values.

    After k steps from a random start, Lanczos is short by more than a fraction ε of
    the width with probability below 1.65 √N exp(−√ε (2k − 1)): Kuczyński and
    Woźniakowski, SIAM J. Matrix Anal. Appl. 13, 1094 (1992). We make that 10⁻⁶.
    For a short expansion, `quick` puts up with looser bounds, as on a large matrix.
    """
    low, high = gershgorin(matrix)
    if high - low <= 1e-13 * max(abs(low), abs(high)):  # a single eigenvalue
        room = abs(low) or 1.0
        return low - room, high + room
    odds = math.log(1.65e6 * math.sqrt(matrix.shape[0]))
    steps = math.ceil((odds / math.sqrt(_SAFETY) + 1) / 2)
    center, radius = (low + high) / 2, (high - low) / 2
    tight = _TIGHT_LARGE if quick or matrix.shape[0] >= _LARGE_SIZE else _TIGHT_SMALL
    start = np.random.default_rng(0).standard_normal(matrix.shape[0])
    recursion = lanczos(lambda v: matrix @ v * (1 / radius), start.astype(matrix.dtype))
    for _, alphas, betas in islice(recursion, steps):
        values = eigvalsh_tridiagonal(np.array(alphas) - center / radius, betas[:-1])
        least, most = values[0], values[-1]
        if most - least >= 2 * tight:
            return low, high
        if betas[-1] < 1e-12:  # every distinct eigenvalue is found
            break
    # Rounding outwards hides the start vector, and with it the gauge.
    grid = 2.0 ** math.floor(math.log2((most - least) / 32))
    room = _SAFETY * (most - least)
    least = max(-1, grid * math.floor((least - room) / grid))
    most = min(1, grid * math.ceil((most + room) / grid))
    return center + radius * least, center + radius * most
