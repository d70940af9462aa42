"""The exact method: an equation on all eigenstates, with no truncation or probes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from .._sample import matrix_commutator
from .._support import machine
from .refine import Effort, Method, Reading
from .regions import NUM_ROWS
from .size import twist_error
from .task import Equation, Task, judged

#: What a complex diagonalisation and a matrix product take, in multiplications of the
#: recursion for each N³. They are the measured ratios, to a factor of two.
_DIAGONALISATION, _PRODUCT = 8, 2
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
    adjoint = vectors.conj().T
    between = (adjoint @ (each @ vectors) for each in commutators)
    return Eigenstates(energies + offset, vectors, *between)


def price(size: int) -> float:
    """Return the multiplications of a diagonalisation, or infinity if too large."""
    return _DIAGONALISATION * float(size) ** 3 if size <= _MOST_ORBITALS else np.inf


class Exact(Method):
    """Diagonalises the sample at each twist. `axes` are the directions of x and y."""

    family, steepness, patience = "exact", 1 / 4, np.inf
    rounding = 1e-9  # of a value, whose sums lose a few digits

    def __init__(self, equation: Equation, axes: np.ndarray) -> None:
        self.equation, self.task, self._axes = equation, equation.task, axes
        self._found: dict[tuple[int, int], Any] = {}
        self._has_twists = bool(len(self.task.layout.periods))
        self.is_final = not self._has_twists
        self._is_allowed = is_affordable(self.task)

    def fit(self, level: int, effort: Effort | None) -> Effort | None:
        twists = max(2, effort.twists if effort else 2) if self._has_twists else 1
        return Effort(0, 1, twists) if self._is_allowed else None

    def cost(self, effort: Effort, levels: list[int]) -> float:
        is_real = np.isrealobj(self.task.sample.hamiltonian) and not self._has_twists
        products = (
            _DIAGONALISATION + _PRODUCT * (2 + self.equation.products * len(own))
            for own in self._missing(effort, levels).values()
        )
        return sum(products) * float(self.task.engine.size) ** 3 / (3 if is_real else 1)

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
        _ = self.modes, self.task.reach  # once, before the threads need them

        def job(twist: int) -> dict[tuple[int, int], Any]:
            states = self._diagonalised(twist)
            found = {(k, twist): self.measure(states, k) for k in missing[twist]}
            threads.report(self.task.engine.size)
            return found

        for found in threads.map(job, missing):
            self._found |= found

    @property
    def modes(self) -> Any:
        """What turns a density at the orbitals into the sums that are wanted."""
        return self.task.regions.modes

    def measure(self, states: Eigenstates, level: int) -> Any:
        """Return one twist's sums, the edges' leak, the spread, count and fault."""
        task, reach = self.task, self.task.reach
        rows = np.flatnonzero(abs(self.modes).sum(axis=1))
        values, projectors, fault = self.equation.exact(states, level, rows)
        edges, spread, count = [], 0.0, projectors[0][1].sum()
        for own, f in projectors:
            if not np.ptp(f):
                x = reach.inwards(task.x[level]) * task.engine.half_width
                f = states.filling(x + task.engine.center, 0) if own is states else f
            elif task.regions.shapes.is_closed:
                squares = abs(own.x) ** 2 + abs(own.y) ** 2
                spread += np.pi * np.vdot(own.slopes(f) ** 2, squares)
            parts = f[:, None] * (own.vectors.conj().T @ reach.sources)
            edges.append(reach(own.vectors[reach.rows] @ parts)[0])
        task.engine.threads.report(0)
        leak = task.scale * np.max(edges, axis=0)
        return values @ self.modes[rows], leak, spread / len(projectors), count, fault

    def judge(self, level: int, found: list[Any]) -> Reading:
        """Return the reading from what `measure` gave at each twist."""
        task, equation = self.task, self.equation
        sums, edges, spreads, counts, faults = zip(*found, strict=True)
        rungs = np.reshape(sums, (1, len(found), 1, -1, NUM_ROWS)).repeat(3, axis=2)
        (reading,) = judged(
            *(task.regions.shapes, rungs, 0.0, np.mean(edges, axis=0)[None]),
            np.array([np.inf if self._has_twists else 0]),
            np.array([True]),
            equation.is_quantised and not task.t[level],
        ).split()
        is_crossed = task.regions.shapes.is_closed and np.ptp(counts) > 0
        return reading._replace(
            order=self.rounding * max(abs(reading.value), task.quantum) * any(counts),
            twists=max(reading.twists, self.unseen(np.array(spreads))),
            is_lost=equation.needs_gap and is_crossed,
            fault=max(faults),
        )

    def unseen(self, spreads: np.ndarray) -> Any:
        """Return what a narrow peak of curvature between the twists may add.

        The quantum metric bounds the curvature and has wider tails, so its own error
        shows a peak that no twist has met.
        """
        if spreads.shape[-1] == 1:
            return 0.0
        return (
            self.task.scale * twist_error(spreads) / self.task.regions.shapes.sizes[0]
        )

    def _missing(self, effort: Effort, levels: list[int]) -> dict[int, list[int]]:
        return {
            twist: own
            for twist in range(effort.twists)
            if (own := [k for k in levels if (k, twist) not in self._found])
        }

    def _diagonalised(self, twist: int) -> Eigenstates:
        twists, layout = self.task.twists, self.task.layout
        turns = twists.turns(twist) + _SHIFT[: len(layout.periods)] * self._has_twists
        matrix, points = twists.matrix(turns), layout.orbital_positions
        commutators = [
            matrix_commutator(matrix, points, layout.periods, axis)
            for axis in self._axes
        ]
        return eigenstates(matrix, commutators)


def is_affordable(task: Task) -> bool:
    """Tell whether the options and the memory allow for a diagonalisation."""
    expansion, engine = task.expansion, task.engine
    if expansion.fixes_order or expansion.kernel or task.window is not None:
        return False
    if (task.num_vectors or engine.size) < engine.size or engine.size > _MOST_ORBITALS:
        return False
    size = 200 * engine.size**2 * engine.num_threads
    return size < 2**26 or size < machine.available_memory()
