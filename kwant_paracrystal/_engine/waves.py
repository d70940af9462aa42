"""Sums of many cosines and sines at many angles, to rounding."""

import numpy as np
from scipy import fft

_FEW_ANGLES = 128  # below this, the plain sum is the faster
# Within half a node, n δθ ≤ π / 16, and the twelfth term of its exponential is 4·10⁻¹⁶.
_NODES_PER_ORDER, _TERMS = 8, 11


def wave_sum(amplitudes: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Return Re Σₙ aₙ exp(i n θ) for angles θ from 0 to π.

    For many angles, FFTs give the sum and its derivatives at equally spaced nodes, and
    Taylor's series reaches from there to each angle.
    """
    n = np.arange(len(amplitudes))
    if angles.size < _FEW_ANGLES:
        values = [
            (amplitudes * np.exp(1j * n * angle)).real.sum() for angle in angles.flat
        ]
        return np.reshape(values, angles.shape)
    count = fft.next_fast_len(_NODES_PER_ORDER * len(n), real=True)
    offsets = angles * (count / np.pi)
    nodes = np.rint(offsets).astype(np.intp)
    offsets -= nodes
    total = np.zeros(angles.shape)
    for k in reversed(range(_TERMS)):
        spectrum = amplitudes * (1j * np.pi / count * n) ** k
        spectrum[1:] /= 2
        total *= offsets / (k + 1)
        total += fft.irfft(spectrum, 2 * count, norm="forward").take(nodes)
    return total
