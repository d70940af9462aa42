"""The solutions of (H − E) ψ = 0 in a strip, carried along it by a moving front."""

import numpy as np
from scipy import linalg, sparse

from .._support import machine


class Front:
    """All solutions behind a front, which spreads along the bonds from `start`.

    This is a transfer matrix that needs no slices and inverts no coupling. Each step
    imposes one row of the equation by Gaussian elimination among the solutions. Mostly
    that just fixes the amplitude on the next orbital. A solution that has outgrown the
    others becomes the pivot instead, which keeps them independent, as the QR steps of a
    transfer matrix do. Only the orbitals near the front are remembered.

    Parameters
    ----------
    matrix : Hermitian CSR matrix with no stored zeros
    energy : float
    start, goal : arrays of distinct orbitals
        The front stops when it meets one of `goal`.

    Attributes
    ----------
    arrived, exhausted : bool
        Whether it has met the goal, or has run out of bonds before that.
    """

    def __init__(
        self,
        matrix: sparse.csr_matrix,
        energy: float,
        start: np.ndarray,
        goal: np.ndarray,
    ) -> None:
        self._arrays = matrix.indptr, matrix.indices, matrix.data
        self._energy, self._goal = float(energy), np.sort(goal).astype(np.int64)
        self.arrived = self.exhausted = False
        self._counters, self._scale = np.array([0, 0, len(start)], np.int64), 0.0
        # Generic weights overlap with every solution, whatever the symmetry.
        weights = np.random.default_rng(0).standard_normal(len(start))
        table = np.array([start, start, start, start], np.int64)
        self._require_room(len(start))
        self._make_room(table, np.eye(len(start)), weights)

    @property
    def orbitals(self) -> np.ndarray:
        """The orbitals at the front, or those last behind it."""
        return self._table[0, self._slots()]

    def advance(self, steps: int) -> None:
        """Impose the equations of up to `steps` more orbitals."""
        from . import front_loops as loops

        stop = int(self._counters[1]) + steps
        while True:
            state = self._counters, self._table, self._rows, self._origin
            row, factors, fresh = np.empty((3, len(self._origin)), self._rows.dtype)
            work = row, factors, np.empty(len(row), np.int64), fresh, np.empty(8)
            status, scale = loops.eliminate(
                self._arrays, self._energy, self._goal, stop, state, work
            )
            self._scale += scale
            if status != loops.FULL:
                break
            self._make_room(self._table[:, self._slots()], *self._solutions())
        self.arrived, self.exhausted = (
            status == loops.ARRIVED,
            status == loops.EXHAUSTED,
        )

    def decay(self) -> float:
        """Return −ln of the largest amplitude at the start, for unit norm here."""
        rows, origin = self._solutions()
        triangle = np.linalg.qr(rows, "r")
        amplitudes = linalg.solve_triangular(triangle, origin, "T", check_finite=False)
        with np.errstate(divide="ignore"):  # interference may block the strip
            return -self._scale - float(np.log(np.linalg.norm(amplitudes)))

    def _slots(self) -> np.ndarray:
        return np.arange(self._counters[0], self._counters[2]) % len(self._rows)

    def _solutions(self) -> tuple[np.ndarray, np.ndarray]:
        width = self._counters[2] - self._counters[1]
        return self._rows[self._slots(), :width], self._origin[:width]

    def _make_room(
        self, table: np.ndarray, rows: np.ndarray, origin: np.ndarray
    ) -> None:
        """Move the state to rings with room for the next equation, and some more."""
        from .._engine.recursion import aligned_zeros

        indptr, _, data = self._arrays
        orbital = table[0, self._counters[1] - self._counters[0]]
        spare = int(indptr[orbital + 1] - indptr[orbital]) + len(origin) // 16
        height = 1 << (rows.shape[0] + spare).bit_length()
        width = 8 * ((len(origin) + spare + 7) // 8)
        self._require_room(width)
        self._table = np.zeros((4, height), np.int64)
        self._rows = aligned_zeros((height, width), data.dtype)
        self._origin = np.zeros(width, data.dtype)
        slots = self._slots()
        self._table[:, slots], self._origin[: len(origin)] = table, origin
        self._rows[slots, : len(origin)] = rows

    def _require_room(self, width: int) -> None:
        machine.require_memory(
            10.0 * width**2 * self._arrays[2].itemsize,
            f"A cross-section of {width:,} orbitals",
            "Use a narrower strip, and check that axis lies along it.",
        )
