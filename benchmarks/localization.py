"""The localisation length, against a plain NumPy transfer matrix."""

import tracemalloc
from collections.abc import Iterator

import numpy as np
from scipy import sparse

import kwant_paracrystal as kp

from .common import Row, agree, in_turns, versus

ENERGY, QR_INTERVAL = -3.36, 8


def _strip(length: int, width: int) -> kp.Sample:
    """Return an open strip, with enough disorder to localise its edge states."""
    lat = kp.Paracrystal((length, width), 0.2, rng=1, displacement="radial")
    onsite = np.random.default_rng(1).uniform(-3, 3, (length, width))
    return kp.hofstadter_sample(lat, 0.1, onsite=onsite)


def _slices(matrix: sparse.csr_matrix, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the dense blocks of E − H, and the diagonal couplings between them."""
    count, entries = matrix.shape[0] // width, matrix.tocoo()
    inside = entries.row // width == entries.col // width
    blocks = np.tile(ENERGY * np.eye(width, dtype=complex), (count, 1))
    blocks[entries.row[inside], entries.col[inside] % width] -= entries.data[inside]
    return blocks.reshape(count, width, width), matrix.diagonal(width).reshape(
        -1, width
    )


def transfer_matrix(blocks: np.ndarray, couplings: np.ndarray) -> float:
    """Return the inverse of the smallest Lyapunov exponent, in slices."""
    width = blocks.shape[1]
    now, before = np.eye(width, dtype=complex), np.zeros((width, width), complex)
    growth, steps = 0.0, (len(couplings) - 1) // QR_INTERVAL * QR_INTERVAL
    for n in range(1, steps + 1):
        back = couplings[n - 1].conj()[:, None] * before
        now, before = (blocks[n] @ now - back) / couplings[n][:, None], now
        if n % QR_INTERVAL == 0:
            basis, triangle = np.linalg.qr(np.vstack([now, before]))
            now, before = basis[:width], basis[width:]
            growth += np.log(abs(triangle[-1, -1]))
    return steps / growth


def _compared(length: int, width: int) -> Row:
    """Time one energy on one thread. The peer is given its slices for free."""
    from threadpoolctl import threadpool_limits

    sample = _strip(length, width)
    slices = _slices(sample.hamiltonian, width)
    calls = [
        lambda: kp.localization_length(sample, ENERGY, num_threads=1),
        lambda: transfer_matrix(*slices),
    ]
    with threadpool_limits(1):
        found, expected = calls[0](), calls[1]()
        ours, theirs = in_turns(calls, 3)
    check = agree(found.value, expected, 2 * found.error / expected)
    work = f"Localisation length, {length:,} × {width}: NumPy transfer matrix"
    return versus(work, ours, theirs, check)


def localization(scale: float = 1) -> Iterator[Row]:
    for length, width in [(20_000, 16), (5000, 64)]:
        yield _compared(int(scale * length), width)
    peaks = []
    for length in (20_000, 160_000):
        sample = _strip(int(scale * length), 16)
        tracemalloc.start()
        kp.localization_length(sample, -3.8, num_threads=1)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    detail = f"{peaks[1]:.2f} MB against {peaks[0]:.2f} MB"
    yield Row(
        "Localisation length: memory at 8 × the length", detail, peaks[1] / peaks[0]
    )
