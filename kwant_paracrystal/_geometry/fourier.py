"""The sum of plane waves over points, on a grid of wave vectors."""

import numpy as np

_WIDTH = 12  # cells under each bump: the sums are good to about 1e-10 of N
_BETA = 2.3 * _WIDTH


def plane_wave_sums(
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
    from scipy import fft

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
    return (
        np.cos(np.pi * _WIDTH * np.outer(frequencies, z))
        @ (weights * bump)
        * _WIDTH
        / 2
    )
