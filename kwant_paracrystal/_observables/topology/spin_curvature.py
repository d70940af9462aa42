"""The spin marker's equation: half the difference of the markers of P₊ and P₋."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._engine import Chebyshev
from ..._engine.bounds import gershgorin
from ..._engine.commutators import Commutators
from ..._engine.threads import COMMUTATOR_COST
from ..._estimators import probes
from ..._estimators.exact import Eigenstates, ExactDensity
from ..._estimators.refine import DEFAULT_TOLERANCE, SHARE
from ..._estimators.signs import LEAST_GAP, Sign, gap_of, sign_for
from ..._estimators.size import Leaks
from ..._estimators.steps import Step, stacked
from ..._estimators.task import Pilot, Task
from ..._sample import matrix_commutator
from .curvature import Curvature, Product, marker

_PILOT_VECTORS = 4
_ROUNDING = 1e-13
_CLOSED = (
    f"P s P has no gap: filled states have less than {LEAST_GAP:g} of the largest "
    "spin. So they do not split into spin up and down, and have no spin Chern number. "
    "Try the component of spin that is most nearly conserved."
)


class ConservedSpin(Curvature):
    """If H commutes with sign(s), the marker only gains that as a factor."""

    def __init__(
        self, task: Task, axes: np.ndarray, sign: sparse.csr_matrix, is_map: bool
    ) -> None:
        super().__init__(task, axes, is_map)
        order = task.engine.packed.tiling.order
        self._signs, self._spin = sign, sign[order][:, order].astype(task.engine.dtype)

    def sides(self, pair: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        a, b = super().sides(pair)
        return a / 2, self._spin @ b

    def exact(self, states: Eigenstates, level: int, rows: np.ndarray) -> ExactDensity:
        spinning = states._replace(y=states.between(self._signs) @ states.y / 2)
        return super().exact(spinning, level, rows)


class MixedSpin(Curvature):
    """P± = (P ± Q) / 2, with Q = sign(P s P).

    Q is a short polynomial in P s P, so it takes a few expansions of P in a row, and
    the product rule carries the commutators along. Its degree follows from the gap of
    P s P in the deepest region, which is measured for each step.
    """

    first_vectors = 4  # few, since each is costly
    products = 12.0

    def __init__(
        self, task: Task, axes: np.ndarray, spin: sparse.csr_matrix, is_map: bool
    ) -> None:
        super().__init__(task, axes, is_map)
        task.engine.require_blocks(32, "The spin Chern marker")
        self._operators = [spin, *self.commutators(spin)]
        self._order = order = task.engine.packed.tiling.order
        self._spin, *self._moments = (
            each[order][:, order].astype(task.engine.dtype) for each in self._operators
        )
        for moment in self._moments:
            moment.eliminate_zeros()
        self._signs: dict[Step, Sign] = {}
        self._reaching = functools.cache(self._entries)

    def products_of(self, step: Step) -> list[Product]:
        return [Product(rung, step) for rung in step.rungs]

    def work(self, keys: list[Product]) -> float:
        steps = {key.outer for key in keys}
        # Until its gap is measured, a sign counts as the shortest.
        degrees = {
            step: self._signs[step].rungs.shape[1] for step in steps & {*self._signs}
        }
        each = COMMUTATOR_COST + 3 + 2 * (1 + self.is_map)
        return each * sum(step.order * degrees.get(step, 8) for step in steps)

    def sums(
        self, engine: Chebyshev, keys: list[Product], vectors: probes.Probes, modes: Any
    ) -> dict[Product, np.ndarray]:
        for key in keys:
            self._sign(key.outer)
        return super().sums(engine, keys, vectors, modes)

    def factors(
        self, commutators: Commutators, groups: list[list[list[Product]]], v: np.ndarray
    ) -> Iterator[tuple[list[Product], np.ndarray, np.ndarray]]:
        for own in (own for group in groups for own in group):
            step, start = own[0].outer, np.zeros((len(v), 3, v.shape[1]), v.dtype)
            start[:, 0], sign = v, self._signs[step].rungs
            carry = functools.partial(_with_commutators, commutators, step)
            (q,) = _series(
                sign[:1], p := carry(start), carry, self._spin_with_commutators
            )
            project = functools.partial(_project, commutators, step)
            fillings = stacked([*(rung.filling for rung in step.rungs), step.peak])
            for side in 1, -1:
                a, b = self.sides((p[:, 1:] + side * q[:, 1:]) / 2)
                p_b, (u_b,) = np.split(commutators.apply(fillings, b), [3])
                q_b = np.array(_series(sign, p_b[0], project, self._spin.dot))
                middles = (p_b + side * q_b - b) / 2
                middles = np.array([*(3 * middles - 2 * middles[0]), u_b])
                places = [3 if k.is_weight else step.rungs.index(k.step) for k in own]
                yield own, side * a / 2, middles[places]

    def leaks(self, pilot: Pilot, steps: list[Step], levels: list[int]) -> Leaks:
        """Q reaches farther than P, if the gap of P s P is the narrower."""
        count, reach = pilot.twists, self.task.reach
        each = [[self._reaching(step, k) for k in range(count)] for step in steps]
        squares = abs(reach.joined(np.swapaxes(each, 1, 2))) ** 2
        return reach(np.sqrt(squares.mean(axis=1)), count)

    def _entries(self, step: Step, twist: int) -> np.ndarray:
        """Return those of P and of Q that `Reach` reads."""
        task, sign = self.task, self._sign(step).rungs[:1]
        commutators = self._commutators(task.twisted(twist))
        sources = task.reach.sources
        project = functools.partial(_project, commutators, step)
        task.engine.threads.extend(sources.shape[1] * step.order * sign.size)
        p = project(sources[self._order].astype(task.engine.dtype))
        rows = np.argsort(self._order)[task.reach.rows]
        return np.array([p, *_series(sign, p, project, self._spin.dot)])[:, rows]

    def ripple(self, step: Step, twists: int) -> float:
        """An error of P moves the eigenvectors of P s P by that over their gap."""
        sign = self._sign(step)
        return step.ripple / max(sign.gap, LEAST_GAP) + 3 * sign.ripple

    def fault(self, step: Step) -> str:
        return _CLOSED * self._sign(step).is_closed

    def exact(self, states: Eigenstates, level: int, rows: np.ndarray) -> ExactDensity:
        """Diagonalise A = P s P too, whose commutators follow by the product rule."""
        f = self.filling(states, level).round()
        count, (spin, *moments) = int(f.sum()), self._operators
        spins, slopes = states.between(spin) * f, states.slopes(f)
        values, mixing = linalg.eigh(spins[:count, :count])
        turn = linalg.block_diag(mixing, np.eye(len(f) - count))
        parts = []
        for each, moment in zip((states.x, states.y), moments, strict=True):
            half = (slopes * each) @ spins
            own = (
                states.between(moment) * np.outer(f, f) if moment.count_nonzero() else 0
            )
            parts.append(turn.conj().T @ (half - half.conj().T + own) @ turn)
        split = Eigenstates(np.r_[values, 0 * f[count:]], states.vectors @ turn, *parts)
        up, down = (1.0 * (side * split.energies > 0) for side in (1, -1))
        core = np.repeat(self.task.regions.core, self.task.layout.norbs)
        unsure = core @ abs(split.vectors[:, :count]) ** 2 @ (abs(values) < LEAST_GAP)
        return ExactDensity(
            (marker(split, up, rows) - marker(split, down, rows)) / 2,
            [(states, f), (split, up), (split, down)],
            _CLOSED * bool(unsure > 1 / 2),
        )

    def _spin_with_commutators(self, triple: np.ndarray) -> np.ndarray:
        """Turn A v, [x, A] v and [y, A] v into the same for s A."""
        result = (self._spin @ triple.reshape(len(triple), -1)).reshape(triple.shape)
        for axis, moment in enumerate(self._moments, 1):
            if moment.nnz:
                result[:, axis] += moment @ triple[:, 0]
        return result

    def _sign(self, step: Step) -> Sign:
        """Return the sign for the least |eigenvalue| of P s P on the filled states."""
        if step in self._signs:
            return self._signs[step]
        task, commutators = self.task, self._commutators(self.task.engine)
        ripple = min(step.ripple or 1, task.goal.allowed)
        core = np.repeat(np.sqrt(task.regions.core), task.layout.norbs)
        core = core[self._order, None]
        phases = probes.phases(np.random.default_rng(0), _PILOT_VECTORS * len(core))
        v = (core * phases.reshape(len(core), -1)).astype(task.engine.dtype)
        start, peak = commutators.apply(np.array([step.filling, step.peak]), v)
        total, filled, partial = (np.linalg.norm(w) ** 2 for w in (v, start, peak))

        def square(w: np.ndarray) -> np.ndarray:
            task.engine.threads.extend(3 * _PILOT_VECTORS * step.order)
            for _ in range(2):
                w = self._spin @ _project(commutators, step, w)
            return _project(commutators, step, w)

        # States at the Fermi level, empty ones and edge states' tails have a small
        # P s P as well. A Dirac point in its spectrum has more weight than they.
        lobes = (step.ripple if step.is_sharp else 1e-2) + 10 * np.finfo(v.dtype).eps
        tails = SHARE * min(task.goal.fineness, DEFAULT_TOLERANCE) * filled
        gap = gap_of(square, start, partial + total * lobes**2 + tails)
        self._signs[step] = sign_for(gap, max(ripple / 3, 1e-12))
        return self._signs[step]


def spin_curvature(
    task: Task, axes: np.ndarray, spin: sparse.csr_matrix, is_map: bool = False
) -> Curvature:
    """Return the equation of the spin marker, the short one if H conserves the spin."""
    if not abs(spin.data).max(initial=0):
        raise ValueError("spin is zero. Give an operator such as σ_z.")
    spin, matrix = spin / abs(spin.data).max(), task.sample.hamiltonian
    sign = spin = spin / np.sqrt(gershgorin(spin @ spin)[1])
    if spin.count_nonzero() == np.count_nonzero(spin.diagonal()):
        sign = sparse.diags(np.sign(spin.diagonal().real), format="csr")
    where = task.layout.orbital_positions, task.layout.periods
    if (
        abs(sign @ sign - sparse.identity(sign.shape[0])).max() <= _ROUNDING
        and abs(matrix @ sign - sign @ matrix).max() <= _ROUNDING * abs(matrix).max()
        and not any(matrix_commutator(sign, *where, x).count_nonzero() for x in axes)
    ):
        return ConservedSpin(task, axes, sign, is_map)
    return MixedSpin(task, axes, spin, is_map)


def _project(commutators: Commutators, step: Step, vectors: np.ndarray) -> np.ndarray:
    return commutators.apply(step.filling[None], vectors)[0]


def _with_commutators(
    commutators: Commutators, step: Step, triple: np.ndarray
) -> np.ndarray:
    """Turn A v, [x, A] v and [y, A] v into the same for P A."""
    result, both = np.empty_like(triple), triple[:, 1:].reshape(len(triple), -1)
    result[:, 0] = _project(commutators, step, triple[:, 0])
    result[:, 1:] = commutators.series(step.filling[None], triple[:, 0])[0]
    if both.any():
        result[:, 1:] += _project(commutators, step, both).reshape(len(triple), 2, -1)
    return result


def _series(
    rows: np.ndarray,
    start: np.ndarray,
    project: Callable[[np.ndarray], np.ndarray],
    spin: Callable[[np.ndarray], np.ndarray],
) -> list[np.ndarray]:
    """Return Σ cₙ Tₙ(P s) P v for each row c, given `start` = P v."""
    before, now = start, project(spin(start))
    totals = [float(row[0]) * before + float(row[1]) * now for row in rows]
    for terms in rows.T[2:].tolist():
        before, now = now, 2 * project(spin(now)) - before
        for total, term in zip(totals, terms, strict=True):
            if term:
                total += term * now
    return totals
