"""The exact method: an equation on all eigenstates, with no truncation or probes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from .._support import machine
from .equation import Equation
from .gaps import MANY
from .parts import Judge, Sight
from .refine import Effort, Method, Reading
from .regions import NUM_ROWS

#: What a complex diagonalisation and a matrix product take, in multiplications of the
#: recursion for each N³. They are the measured ratios, to a factor of two.
_DIAGONALISATION, _PRODUCT = 8, 2
_OVERHEAD = 64  # orbitals, which stand for the work that grows more slowly
_MOST_ORBITALS = 4096  # beyond them, Ctrl-C would wait for minutes
_ROUNDING = 1e-12  # of the spectrum's width: closer levels are one
#: Keeps the twists away from the points of high symmetry, where levels cross.
_SHIFT = np.sqrt([2, 3, 5]) % 1


class Eigenstates(NamedTuple):
    """Those of an operator A, with [x, A] and [y, A] between them."""

    energies: np.ndarray
    vectors: np.ndarray
    x: Any = None
    y: Any = None

    def filling(self, level: float, temperature: float) -> np.ndarray:
        """Return the Fermi function. A level on the step is half filled."""
        if temperature:
            return special.expit((level - self.energies) / temperature)
        distances = level - self.energies
        return np.heaviside(distances * (abs(distances) > self.rounding), 1 / 2)

    @property
    def rounding(self) -> float:
        return _ROUNDING * abs(self.energies).max()

    def slopes(
        self, f: np.ndarray, rows: Any = slice(None), columns: Any = slice(None)
    ) -> np.ndarray:
        """Return (f_a − f_b) / (a − b), which turns [x, A] into [x, f(A)]."""
        gaps = np.subtract.outer(self.energies[rows], self.energies[columns])
        gaps[abs(gaps) <= self.rounding] = np.inf
        return np.subtract.outer(f[rows], f[columns]) / gaps

    def between(self, operator: Any) -> np.ndarray:
        """Return the matrix of an operator in this basis."""
        if 12 * operator.nnz > self.vectors.size:  # a dense product is the faster
            operator = operator.toarray()
        return self.vectors.conj().T @ (operator @ self.vectors)


class ExactDensity(NamedTuple):
    """An equation's values at some orbitals, and the projectors that they rest on."""

    values: np.ndarray
    projectors: list[tuple[Eigenstates, np.ndarray]]
    fault: str = ""


def eigenstates(matrix: sparse.csr_matrix, commutators: Sequence[Any]) -> Eigenstates:
    """Diagonalise H, given two commutators of it, or none."""
    offset = matrix.diagonal().real.mean()  # which may be far larger than the bands
    dense = (matrix - offset * sparse.identity(matrix.shape[0])).toarray()
    driver = "evr" if np.iscomplexobj(dense) else "evd"
    energies, vectors = linalg.eigh(dense, overwrite_a=True, driver=driver)
    states = Eigenstates(energies + offset, vectors)
    return Eigenstates(*states[:2], *map(states.between, commutators))


def price(size: int, products: float = 0, copies: int = 1) -> float:
    """Return the multiplications of a diagonalisation and of some matrix products.

    It is infinite if the matrix is too large, or its `copies` are so for the memory.
    """
    needed = 200 * size**2 * copies
    is_scarce = needed > 2**26 and needed > machine.available_memory()
    if size > _MOST_ORBITALS or is_scarce:
        return np.inf
    return (_DIAGONALISATION + _PRODUCT * products) * float(size + _OVERHEAD) ** 3


def is_crossed(counts: np.ndarray) -> np.ndarray:
    """Tell from the filled states at each twist whether many levels have crossed."""
    return abs(counts - np.median(counts, axis=0)).sum(axis=0) >= MANY


class Exact(Method):
    """Diagonalises the sample at each twist."""

    family, steepness, patience = "exact", 1 / 4, np.inf
    is_twisted = True
    rounding = 1e-9  # of a value, whose sums lose a few digits

    def __init__(self, equation: Equation) -> None:
        self.equation, self.task = equation, equation.task
        self._found: dict[tuple[int, int], Any] = {}
        task, expansion, engine = self.task, self.task.expansion, self.task.engine
        self.is_final = not (task.has_twists and self.is_twisted)
        is_bound = expansion.fixes_order or expansion.kernel or task.window
        is_bound = is_bound or (task.num_vectors or engine.size) < engine.size
        fits = price(engine.size, 0, engine.num_threads) < np.inf
        self._is_allowed = fits and not is_bound

    def fit(self, level: int, effort: Effort | None) -> Effort | None:
        twists = effort.twists if effort and not self.is_final else 1
        return Effort(0, 1, twists) if self._is_allowed else None

    def cost(self, effort: Effort, levels: list[int]) -> float:
        is_real = np.isrealobj(self.task.sample.hamiltonian) and self.is_final
        return sum(
            price(self.task.engine.size, 2 + self.equation.products * len(own), 0)
            for own in self._missing(effort, levels).values()
        ) / (3 if is_real else 1)

    def read(self, effort: Effort, levels: list[int]) -> list[Reading]:
        self.run(effort, levels)
        return [
            self.judge(k, [self._found[k, twist] for twist in range(effort.twists)])
            for k in levels
        ]

    def run(self, effort: Effort, levels: list[int]) -> None:
        """Measure the levels at each twist that they lack."""
        missing, threads = self._missing(effort, levels), self.task.engine.threads
        threads.extend(len(missing) * self.task.engine.size)
        _ = self.task.regions.modes, self.task.reach  # before the threads need them

        def job(twist: int) -> dict[tuple[int, int], Any]:
            states = self._diagonalised(twist)
            found = {(k, twist): self.measure(states, k) for k in missing[twist]}
            threads.report(self.task.engine.size)
            return found

        for found in threads.map(job, missing):
            self._found |= found

    def measure(self, states: Eigenstates, level: int) -> Any:
        """Return one twist's sums, the entries for `Reach`, the count and the fault."""
        task, reach, modes = self.task, self.task.reach, self.task.regions.modes
        rows = np.flatnonzero(abs(modes).sum(axis=1))
        values, projectors, fault = self.equation.exact(states, level, rows)
        mu = task.energies.flat[level]
        if not np.ptp(filled := projectors[0][1]):  # beyond the spectrum
            projectors = [(states, states.filling(mu + reach.inwards(mu), 0))]
        if self.equation.is_energy:
            projectors.append((states, (mu - states.energies) * projectors[0][1]))
        entries = [
            own.vectors[reach.rows]
            @ (f[:, None] * (own.vectors.conj().T @ reach.sources))
            for own, f in projectors
        ]
        task.engine.threads.report(0)
        return (
            values @ modes[rows],
            np.array(entries, np.complex64),
            filled.sum(),
            fault,
        )

    def judge(self, level: int, found: list[Any]) -> Reading:
        """Return the reading from what `measure` gave at each twist."""
        task, (sums, _, counts, faults) = self.task, zip(*found, strict=True)
        rungs = np.reshape(sums, (1, len(found), 1, -1, NUM_ROWS)).repeat(3, axis=2)
        judge = Judge(task.regions.shapes, task.quantum)
        (reading,) = judge(rungs, 0.0, self._sight(level, found)).split()
        is_band = task.regions.shapes.is_closed and np.ptp(counts) > 0
        return reading._replace(
            order=self.rounding * max(abs(reading.value), task.quantum) * any(counts),
            is_lost=self.equation.needs_gap and is_band,
            fault=max(faults),
        )

    def _sight(self, level: int, found: list[Any]) -> Sight:
        reach, (_, entries, counts, _) = self.task.reach, zip(*found, strict=True)
        joined = reach.joined(np.stack(np.broadcast_arrays(*entries), axis=1))
        joined, *weighted = np.split(joined, 1 + self.equation.is_energy)
        return Sight(
            reach(np.sqrt(np.mean(abs(joined) ** 2, 0))[None], len(found), *weighted),
            np.array([True]),
            is_crossed(np.c_[list(counts)]),
            self.equation.is_quantised and not self.task.t[level],
        )

    def _missing(self, effort: Effort, levels: list[int]) -> dict[int, list[int]]:
        return {
            twist: own
            for twist in range(effort.twists)
            if (own := [k for k in levels if (k, twist) not in self._found])
        }

    def _diagonalised(self, twist: int) -> Eigenstates:
        twists, layout = self.task.reach.twists, self.task.layout
        shift = 0 if self.is_final else _SHIFT[: len(layout.periods)]
        matrix = twists.matrix(twists.turns(twist) + shift)
        return eigenstates(matrix, self.equation.commutators(matrix))
