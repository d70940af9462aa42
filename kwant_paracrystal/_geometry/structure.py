"""Long-range order: the structure factor and the correlation length."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._support import checks, machine
from .._support.periods import wrapped
from .family import TabulatedFamily, points_of
from .paracrystal import Paracrystal, mean_cell
from .window import Lattices, Window, one_or_many

_WIDTH = 12  # cells under each bump: the sums are good to about 1e-10 of N
_BETA = 2.3 * _WIDTH


class StructureFactor(NamedTuple):
    """``s[m, n]`` at the wave vector ``(qx[m], qy[n])``."""

    qx: np.ndarray
    qy: np.ndarray
    s: np.ndarray


def structure_factor(
    lat: Lattices,
    *,
    qx: ArrayLike | None = None,
    qy: ArrayLike | None = None,
    qz: float = 0,
) -> StructureFactor:
    r"""Return the structure factor on a grid of wave vectors.

    .. math:: S(q) = \frac{1}{N} \Bigl| \sum_j e^{-i q \cdot r_j} \Bigr|^2

    S(0) = N. A Bragg peak grows in proportion to N, and S = 1 where there is no
    order. One lattice gives speckle: away from sharp peaks, S scatters by 100 %.

    With periods, the sum runs over one cell. That is S of the periodic lattice at the
    wave vectors that fit it, q·period = 2π n. Between them, it shows the cell's walls.

    Parameters
    ----------
    lat
        One lattice or many, as in `pair_distribution`.
    qx, qy : number or 1D array, optional
        By default 321 values from −5π to 5π per spacing. A number, as in ``qy=0``,
        gives a cut. Evenly spaced values take one FFT; others are summed directly.
        Along an axis that has a period, the default values are ones that fit it.
    qz : float
        The third component, for points with three coordinates.

    Returns
    -------
    StructureFactor
        The named tuple ``(qx, qy, s)``; s has the shape ``qx.shape + qy.shape``.

    Examples
    --------
    >>> lat = kp.Paracrystal(10, 0, periodic=True)
    >>> kp.structure_factor(lat, qx=[np.pi, 2 * np.pi], qy=0).s.round(6)
    array([  0., 100.])
    """
    first, lattices = one_or_many(lat)
    qz = checks.real("qz", qz)
    if qx is None or qy is None:
        spacing = Window(first).spacing
        qx, qy = (
            _default_wave_numbers(first.periods[:, axis], spacing) if q is None else q
            for axis, q in enumerate((qx, qy))
        )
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
        # The rows of a grid stay whole: their ends make a smoother wall than a cut.
        points = points_of(one)
        if not isinstance(one, Paracrystal):
            points = wrapped(points, one.periods)
        points = points - points.mean(axis=0)
        heights = points[:, 2:].sum(axis=1)
        weights = np.exp(-1j * qz * heights) if qz else np.ones(len(points))
        sums = _plane_wave_sums(points[:, :2], weights, qx.ravel(), qy.ravel())
        total += abs(sums) ** 2 / len(points)
        count += 1
    return StructureFactor(qx, qy, total.reshape(qx.shape + qy.shape)[()] / count)


def _default_wave_numbers(components: np.ndarray, spacing: float) -> np.ndarray:
    """Return about 64 values for each 2π / spacing, which fit the periods if they can.

    `components` are those of the periods along the axis.
    """
    step, length = np.pi / 32 / spacing, abs(components).max(initial=0)
    counts = components / (length or 1)
    if length >= spacing and np.allclose(counts, counts.round(), rtol=0, atol=1e-9):
        rows = round(length / spacing)
        every = max(1, round(rows / 64))
        # A divisor of the number of rows keeps the Bragg peaks on the grid.
        divisors = [n for n in range(every, every // 4, -1) if rows % n == 0]
        step = 2 * np.pi / length * (divisors or [every])[0]
    count = round(5 * np.pi / spacing / step)
    return step * np.arange(-count, count + 1)


def correlation_length(lat: Lattices) -> float:
    r"""Return the length ℓ over which the oscillation of g(r) along x falls by 1/e.

    For a lattice constant of 1, the oscillation n sites away has the amplitude

    .. math:: c(n) = \bigl| \langle e^{2\pi i [x(i + n, j) - x(i, j)]} \rangle \bigr|,
              \qquad c(1 + \ell) = c(1) / e.

    A large paracrystal whose kicks have the variance σ² per component gives
    ℓ = 1 / (4π²σ²). A finite one is more ordered near the two axes that it grew
    from, which adds a fraction of about 0.3 ℓ / √L. A square lattice, also a
    jittered one, gives infinity.

    Around a 2D lattice of period L, disorder grows as over the distance n (1 − n / L)
    of an infinite one. That is used in place of n, so ℓ does not depend on L. In 3D,
    c(n) falls only as a power of n, and there is no such length.

    Parameters
    ----------
    lat : Paracrystal, or an iterable of them
        Several lattices are averaged before the length is read off. One lattice
        of side 20 ℓ gives it only to about 30 %.

    Warns
    -----
    RuntimeWarning
        If ℓ is more than half the sample, so that it has to be extrapolated, or if the
        lattice is a 3D one.

    Examples
    --------
    >>> tori = (kp.Paracrystal(60, 0.3, periodic=True, rng=seed) for seed in range(8))
    >>> round(kp.correlation_length(tori), 1)  # 1 / (4π²σ²) = 1.13
    1.1
    """
    first, lattices = one_or_many(lat)
    sums, pairs = _row_correlations(first)
    assert isinstance(first, Paracrystal)
    for one in itertools.islice(lattices, 1, None):
        more = _row_correlations(one)
        assert isinstance(one, Paracrystal)
        if _girth(one) != _girth(first):
            raise ValueError(
                "The lattices of lat have different periods, so their correlations "
                "differ. Average only those of one kind and size."
            )
        size = min(len(sums), len(more[0]))
        sums, pairs = sums[:size] + more[0][:size], pairs[:size] + more[1][:size]
    c, noise = abs(sums) / pairs, pairs**-0.5  # c[0] belongs to n = 1
    if c[0] < 3 * math.e * noise[0]:
        raise ValueError(
            f"lat shows too little order to measure: between neighbours the amplitude "
            f"is {c[0]:.2g}, and its noise {noise[0]:.2g}. Use more or larger lattices."
        )
    step = float(np.linalg.norm(mean_cell(first)[0]))
    decay = np.log(c[0] / np.maximum(c, 1e-300))
    if c[-1] > c[0] - 5 * (1 - c[0]) * noise[-1] - 1e-12:
        return math.inf
    n = np.arange(1, len(c) + 1)
    beyond = step * (n * (1 - n / _girth(first)) - (1 - 1 / _girth(first)))
    if is_reached := (decay >= 1).any():
        last = int(np.argmax(decay >= 1))
        between = slice(last - 1, last + 1)
        length = float(np.interp(1, decay[between], beyond[between]))
    else:
        length = float(beyond[-1] / decay[-1])
    if len(first.size) == 3 and len(Window(first).frame) == 3:
        checks.warn(
            f"In 3D the order of a paracrystal decays as a power of the distance, so "
            f"{length:.3g} is no length of the material: it depends on the sample."
        )
    elif not is_reached:
        checks.warn(
            f"The correlation length, about {length:.3g}, is extrapolated: it is more "
            f"than half the sample. Use a larger lattice."
        )
    return length


def _girth(lat: Paracrystal) -> float:
    """Return the number of sites along x after which the disorder comes back to zero.

    A grown cylinder that is open along x still has one, as its displacements travel
    along the diagonal, and so around it.
    """
    if len(lat.size) == 2 and lat.periodic[0]:
        return lat.size[0]
    if lat.periodic == (False, True) and lat.epsilon is not None:
        return lat.size[1]
    return math.inf


def _row_correlations(lat: TabulatedFamily) -> tuple[np.ndarray, np.ndarray]:
    """Return the sum in c(n) and its number of terms, up to half the sample."""
    if not isinstance(lat, Paracrystal):
        raise TypeError(
            "correlation_length follows the rows of a grid, so lat must be a "
            "Paracrystal. For other points, look at pair_distribution."
        )
    lx, is_closed = lat.size[0], lat.periodic[0]
    if (usable := int(min(lx, _girth(lat)))) < 4:
        raise ValueError(
            f"lat must have at least 4 sites along x and around, not {usable}."
        )
    wave_vector = 2 * np.pi * np.linalg.inv(mean_cell(lat))[:, 0]
    grid = lat.coordinates.reshape(lx, -1, len(lat.size))
    power = np.zeros(lx if is_closed else fft.next_fast_len(2 * lx))
    for start in range(0, grid.shape[1], 64):
        rows = grid[:, start : start + 64] - grid[0, 0]
        waves = fft.fft(np.exp(1j * (rows @ wave_vector)), len(power), axis=0)
        power += (abs(waves) ** 2).sum(axis=1)
    n = np.arange(1, usable // 2 + 1)
    return fft.ifft(power)[n], (lx - n * (not is_closed)) * float(grid.shape[1])


def _plane_wave_sums(
    points: np.ndarray, weights: np.ndarray, qx: np.ndarray, qy: np.ndarray
) -> np.ndarray:
    """Return Σ weight · exp(−i q·r) over the `points`, of shape (len(qx), len(qy))."""
    if len(qx) + len(qy) > _WIDTH and _is_even(qx) and _is_even(qy):
        return _by_fft(points, weights, qx, qy)
    sums = np.zeros((len(qx), len(qy)), complex)
    block = max(1, 2**20 // (len(qx) + len(qy)))
    for start in range(0, len(points), block):
        x, y = points[start : start + block].T
        waves = np.exp(-1j * np.outer(qx, x)) * weights[start : start + block]
        sums += waves @ np.exp(-1j * np.outer(y, qy))
    return sums


def _is_even(q: np.ndarray) -> bool:
    return abs(q - np.linspace(q[0], q[-1], len(q))).max() <= 1e-14 * abs(q).max()


def _by_fft(
    points: np.ndarray, weights: np.ndarray, qx: np.ndarray, qy: np.ndarray
) -> np.ndarray:
    """Spread the points on a fine grid, transform it, and divide out the bump."""
    from .pair_loops import spread

    sizes = [fft.next_fast_len(2 * max(len(q), _WIDTH)) for q in (qx, qy)]
    steps = np.array([(q[-1] - q[0]) / max(1, len(q) - 1) for q in (qx, qy)])
    centre = [q[len(q) // 2] for q in (qx, qy)]
    weights = weights * np.exp(-1j * (points * centre).sum(axis=1))
    grid = np.zeros(sizes, complex)
    spread(points * (steps * sizes / (2 * np.pi)), weights, _WIDTH, _BETA, grid)

    kx, ky = (np.arange(len(q)) - len(q) // 2 for q in (qx, qy))
    bump = np.outer(_bump_transform(kx / sizes[0]), _bump_transform(ky / sizes[1]))
    return fft.fft2(grid, overwrite_x=True)[np.ix_(kx, ky)] / bump


def _bump_transform(frequencies: np.ndarray) -> np.ndarray:
    z, weights = np.polynomial.legendre.leggauss(4 * _WIDTH)
    bump = np.exp(_BETA * (np.sqrt(1 - z * z) - 1))
    waves = np.cos(np.pi * _WIDTH * np.outer(frequencies, z))
    return waves @ (weights * bump) * _WIDTH / 2
