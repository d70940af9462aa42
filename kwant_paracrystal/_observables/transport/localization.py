"""The localisation length of a long strip or bar."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._engine.threads import started
from ..._linalg.front import Front
from ..._sample import Layout, System, as_sample, layout_of
from ..._support import checks, machine
from ..._support.estimate import Estimate, from_parts, student
from ..._support.types import Params

_BLOCKS = 32  # their scatter then gives the noise to 13 %
_MARGIN = 0.01  # of the length: the ends may be ragged, and are not measured
_CHUNK = 2**11  # sites looked at together
_STEP_WORK = 2**27  # steps × width² between two chances for Ctrl-C


def localization_length(
    syst: System,
    energy: ArrayLike,
    *,
    params: Params = None,
    axis: str = "x",
    num_threads: int | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Return the longest decay length of the amplitude along a long strip or bar.

        1 / ξ = −lim ln ‖G(0, x; E)‖ / x,   as x → ∞,

    where G is the Green's function between two cross-sections. So 1 / ξ is the smallest
    Lyapunov exponent of the transfer matrix, and a conductance falls as exp(−2x / ξ).

    The strip may be any graph with any orbitals, and open or periodic across. The time
    is proportional to its length. The memory is that of one cross-section.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
        Much longer than ξ: the relative error is about √(ξ / length).
    energy : float or array
    params : dict, optional
    axis : "x", "y" or "z"
        The direction of the strip, along which ξ is measured. If the periods of a tube
        are oblique to it, the tube's own axis is used.
    num_threads : int, optional
        The energies run in parallel. It changes no result.
    progress : bool, optional
        Force the progress bar on or off.

    Returns
    -------
    Estimate
        In the unit of the positions, with the shape of `energy`. The noise comes from
        32 blocks along the strip, and the bias from its ends. The error is infinite if
        the strip is too short to tell the decay from none.

    Raises
    ------
    ValueError
        If no path of bonds joins the two ends, or the system is periodic along `axis`.

    Examples
    --------
    >>> from scipy import sparse
    >>> onsite = np.random.default_rng(1).uniform(-1, 1, 100_000)
    >>> chain = sparse.diags([1.0, onsite, 1.0], [-1, 0, 1], shape=(100_000, 100_000))
    >>> sample = kp.Sample(chain, np.arange(100_000)[:, None])
    >>> value, error = kp.localization_length(sample, 0.5)
    >>> print(round(value), error < 1)  # weak disorder gives 22.5
    23 True
    """
    energies = checks.reals("energy", energy)
    num_threads = machine.thread_count(num_threads)
    sample = as_sample(syst, params)
    matrix, strip = sample.hamiltonian, _Strip(layout_of(sample), axis)
    start, goal = (strip.cross_section(matrix, side) for side in (-1, 1))
    machine.require_work(
        energies.size * (matrix.shape[0] * (1e2 + len(start) ** 2 / 4) + 1e7),
        f"A strip of {len(start):,} orbitals across, at {energies.size:,} energies,",
        "Use fewer energies or a smaller strip, and check that axis lies along it.",
    )
    block = math.ceil(matrix.shape[0] / (_BLOCKS + 1))
    parts = math.ceil(block / max(1, _STEP_WORK // len(start) ** 2 + len(start)))

    def walk(level: float, report: Callable[[float], None]) -> Iterator[list[float]]:
        """Yield the position of the front and the decay so far, after each block."""
        front, reached = Front(matrix, level, start, goal), strip.x(start).max()
        while True:
            for _ in range(parts):
                front.advance(math.ceil(block / parts))
                report(1 / parts)
                if front.arrived or front.exhausted:
                    break
            if front.exhausted:
                raise strip.cut(reached, "near or beyond")
            x = strip.x(front.orbitals)
            reached = max(reached, x.max())
            yield [x.mean(), front.decay()]
            if front.arrived:
                return

    work = energies.size * (_BLOCKS + 1)
    with started(num_threads, "Localisation length", work, progress) as threads:

        def job(level: float) -> tuple[float, float, float]:
            x, decay = np.transpose(list(walk(level, threads.report)))
            return _length(x, decay, len(start))

        found = np.reshape(list(threads.map(job, energies.flat)), (-1, 3))
    return from_parts(found[:, 0], found[:, 1], found[:, 2], None, energies.shape)


def _length(x: np.ndarray, decay: np.ndarray, width: int) -> tuple[float, float, float]:
    """Return ξ, its noise and its bias, from the decay at the ends of the blocks."""
    if np.isposinf(decay[-1]):
        return 0, 0, 0
    total, length, count = decay[-1] - decay[0], x[-1] - x[0], len(x) - 1
    if total <= 0 or length <= 0:
        return np.inf, np.inf, 0
    if count < 2:
        return length / total, np.inf, 0
    residuals = np.diff(decay) - total / length * np.diff(x)
    noise = student(count - 1) * np.sqrt(count) * residuals.std(ddof=1) / total
    # The slowest solution may start with 1 / √width of the amplitude, and the ends
    # add a factor of order e. Neither grows with the length.
    bias = (1 + np.log(width) / 2) / total
    # These are relative errors of 1 / ξ. Two errors of ξ must cover two of them.
    if (room := 1 - 2 * np.hypot(noise, bias)) <= 0:
        return length / total, np.inf, 0
    return length / total, length / total * noise / room, length / total * bias / room


class _Strip:
    """The coordinate along a strip, and its ends, found without a copy of all sites."""

    def __init__(self, layout: Layout, axis: str) -> None:
        self._layout = layout
        self._axis = checks.choice("axis", axis, tuple("xyz"[: layout.dimension]))
        direction = np.eye(layout.dimension)["xyz".index(axis)]
        if len(layout.periods):
            direction -= direction @ np.linalg.pinv(layout.periods) @ layout.periods
        if direction @ direction < 0.5:
            raise ValueError(
                f"syst is periodic along {axis}, so it has no ends between which a "
                f"state could decay. Leave that direction open, or choose another axis."
            )
        self._direction = direction / np.linalg.norm(direction)
        self._same = layout.norbs[0] if np.ptp(layout.norbs) == 0 else None
        ends = [(x.min(), x.max()) for _, x in self._chunks()]
        self._low, self._high = np.min(ends), np.max(ends)
        if self._high - self._low <= 1e-12 * abs(self._high):
            raise ValueError(
                f"syst has no length along {axis}: every site lies at {self._low:.6g}. "
                f"Choose the axis along the strip."
            )

    def x(self, orbitals: np.ndarray) -> np.ndarray:
        """Return the coordinate of each orbital."""
        if self._same:
            sites = orbitals // self._same
        else:
            sites = np.searchsorted(self._layout.offsets, orbitals, "right") - 1
        return self._layout.positions[sites] @ self._direction

    def cross_section(self, matrix: sparse.csr_matrix, side: int) -> np.ndarray:
        """Return the orbitals whose bonds reach back across a plane near one end."""
        middle, length = (self._low + self._high) / 2, self._high - self._low
        plane, found = middle + side * (0.5 - _MARGIN) * length, []
        for first, x in self._chunks():
            if not len(sites := first + np.flatnonzero((x >= plane) == (side > 0))):
                continue
            if self._same:
                rows = (self._same * sites[:, None] + np.arange(self._same)).ravel()
            else:
                rows = self._layout.orbitals(sites)
            bonds = matrix[rows].tocoo()
            crossing = (self.x(bonds.col) >= plane) != (side > 0)
            found.append(rows[bonds.row[crossing]] if side > 0 else bonds.col[crossing])
        if not len(orbitals := np.unique(np.concatenate(found))):
            raise self.cut(plane, "at")
        return orbitals[np.argsort(self.x(orbitals), kind="stable")]

    def cut(self, x: float, near: str) -> ValueError:
        """Return the error for a strip that ends early."""
        return ValueError(
            f"syst is cut in two {near} {self._axis} = {x:.6g}: no path of bonds joins "
            f"its ends at {self._low:.6g} and {self._high:.6g}, so nothing decays from "
            f"one to the other. Add the missing bonds, use a wider strip, or check "
            f"that axis lies along it."
        )

    def _chunks(self) -> Iterator[tuple[int, np.ndarray]]:
        positions = self._layout.positions
        for first in range(0, len(positions), _CHUNK):
            yield first, positions[first : first + _CHUNK] @ self._direction
