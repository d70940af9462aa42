"""Long-range order: the structure factor and the correlation length."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from .._support import checks, machine
from .family import TabulatedFamily, points_of
from .fourier import plane_wave_sums
from .paracrystal import Paracrystal, mean_cell
from .window import one_or_many, window


class StructureFactor(NamedTuple):
    """``s[m, n]`` at the wave vector ``(qx[m], qy[n])``."""

    qx: np.ndarray
    qy: np.ndarray
    s: np.ndarray


def structure_factor(lat: Any, *, qx: Any = None, qy: Any = None) -> StructureFactor:
    """Return the structure factor, S(q) = |Σ_j exp(−i q·r_j)|² / N, on a grid.

    S(0) = N. A Bragg peak grows in proportion to N, and S = 1 where there is no
    order. One lattice gives speckle: away from sharp peaks, S scatters by 100 %.

    Parameters
    ----------
    lat
        One lattice or many, as in `pair_distribution`.
    qx, qy : number or 1D array, optional
        By default 321 values from −5π to 5π per spacing. A number, as in ``qy=0``,
        gives a cut. Evenly spaced values take one FFT; others are summed directly.

    Returns
    -------
    StructureFactor
        The named tuple ``(qx, qy, s)``; s has the shape ``qx.shape + qy.shape``.
    """
    first, lattices = one_or_many(lat)
    if qx is None or qy is None:
        default = np.arange(-160, 161) * (np.pi / 32 / window(first).spacing)
        qx, qy = (default.copy() if q is None else q for q in (qx, qy))
    qx, qy = checks.reals("qx", qx), checks.reals("qy", qy)
    for name, q in (("qx", qx), ("qy", qy)):
        if q.ndim > 1 or not q.size:
            raise ValueError(f"{name} must be a number or a 1D array, not {q.shape}.")
    machine.require_memory(
        128 * max(12, qx.size) * max(12, qy.size),
        f"A grid of {qx.size:,} × {qy.size:,} wave vectors",
        "Use fewer.",
    )
    total, count = np.zeros((qx.size, qy.size)), 0
    for one in lattices:
        points = points_of(one) - points_of(one).mean(axis=0)
        total += abs(plane_wave_sums(points, qx.ravel(), qy.ravel())) ** 2 / len(points)
        count += 1
    return StructureFactor(qx, qy, total.reshape(qx.shape + qy.shape)[()] / count)


def correlation_length(lat: Any) -> float:
    """Return the length ℓ over which the oscillation of g(r) along x falls by 1/e.

    For a lattice constant of 1, the oscillation n sites away has the amplitude ::

        c(n) = |⟨exp(2πi [x(i + n, j) − x(i, j)])⟩|,    and c(1 + ℓ) = c(1) / e.

    A large paracrystal whose kicks have the variance σ² per component gives
    ℓ = 1 / (4π²σ²). A finite one is more ordered near the two axes that it grew
    from, which adds a fraction of about 0.3 ℓ / √L. A square lattice, also a
    jittered one, gives infinity.

    Parameters
    ----------
    lat : Paracrystal, or an iterable of them
        Several lattices are averaged before the length is read off. One lattice
        of side 20 ℓ gives it only to about 30 %.

    Warns
    -----
    RuntimeWarning
        If ℓ is more than half the sample, so that it has to be extrapolated.
    """
    first, lattices = one_or_many(lat)
    sums, pairs = _row_correlations(first)
    for one in itertools.islice(lattices, 1, None):
        more = _row_correlations(one)
        size = min(len(sums), len(more[0]))
        sums, pairs = sums[:size] + more[0][:size], pairs[:size] + more[1][:size]
    c, noise = abs(sums) / pairs, pairs**-0.5  # c[0] belongs to n = 1
    if c[0] < 3 * math.e * noise[0]:
        raise ValueError(
            f"lat shows too little order to measure: between neighbours the amplitude "
            f"is {c[0]:.2g}, and its noise {noise[0]:.2g}. Use more or larger lattices."
        )
    step = float(np.hypot(*mean_cell(first)[0]))  # type: ignore[attr-defined]
    decay = np.log(c[0] / np.maximum(c, 1e-300))
    if c[-1] > c[0] - 5 * (1 - c[0]) * noise[-1] - 1e-12:
        return math.inf
    if (decay >= 1).any():
        n = int(np.argmax(decay >= 1))
        return step * float(np.interp(1, decay[n - 1 : n + 1], [n - 1, n]))
    length = step * (len(c) - 1) / float(decay[-1])
    checks.warn(
        f"The correlation length, about {length:.3g}, is extrapolated: it is more "
        f"than half the sample. Use a larger lattice."
    )
    return length


def _row_correlations(lat: TabulatedFamily) -> tuple[np.ndarray, np.ndarray]:
    """Return the sum in c(n) and its number of terms, for n = 1 to Lx / 2."""
    from scipy import fft

    if not isinstance(lat, Paracrystal):
        raise TypeError(
            "correlation_length follows the rows of a grid, so lat must be a "
            "Paracrystal. For other points, look at pair_distribution."
        )
    lx, ly = lat.size
    if lx < 4:
        raise ValueError(f"lat must have at least 4 sites along x, not {lx}.")
    wave_vector = 2 * np.pi * np.linalg.inv(mean_cell(lat))[:, 0]
    power = np.zeros(fft.next_fast_len(2 * lx))
    for start in range(0, ly, 64):
        rows = lat.coordinates[:, start : start + 64] - lat.coordinates[0, 0]
        waves = fft.fft(np.exp(1j * (rows @ wave_vector)), len(power), axis=0)
        power += (abs(waves) ** 2).sum(axis=1)
    n = np.arange(1, lx // 2 + 1)
    return fft.ifft(power)[n], (lx - n) * float(ly)
