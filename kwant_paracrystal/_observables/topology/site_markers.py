"""The equations of `ChernMarker`: its value at sites, and its action on a state."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._engine import Chebyshev
from ..._engine.commutators import Commutators
from ..._engine.threads import COMMUTATOR_COST
from ..._estimators.equation import Equation
from ..._estimators.exact import Eigenstates
from ..._estimators.maps import Bare, ExactBare
from ..._estimators.options import Expansion
from ..._estimators.refine import Method, warn_unmet
from ..._estimators.regions import Everywhere, plane_axes
from ..._estimators.steps import Step, beta_for, stacked
from ..._estimators.task import Task
from ..._sample import Sample, commutator, layout_of, orbital_sites
from ..._support import machine

_GROUP_BYTES = 2**27  # of the projected vectors that one thread holds


class SiteMarkers(Equation):
    """4π Im ⟨r| P x P y P |r⟩ at some `sites`, with x and y taken from r."""

    is_centred, products = False, 2.0

    def __init__(self, sample: Sample, plane: str, sites: np.ndarray) -> None:
        self.sample, self.layout, self._plane = sample, layout_of(sample), plane
        self.axes, self._sites = plane_axes(self.layout, plane), sites
        self.orbitals, self._owners = self.layout.orbitals(sites), orbital_sites(sample)
        self.size, self.unit = len(sites), 1.0

    def __call__(
        self, levels: tuple[np.ndarray, np.ndarray], expansion: Expansion
    ) -> np.ndarray:
        """Return the values at each level: for the user's order, or else converged."""
        shape = (*levels[0].shape, self.size)
        if expansion.is_fixed:
            return np.reshape(self._as_fixed(levels, expansion), shape)
        regions = Everywhere(self.layout, self._plane)
        task = Task(self.sample, regions, levels, expansion)
        self.among = (
            "jackson"
            if expansion.fixes_order
            else beta_for(task.goal.allowed / self.gain)
        )
        unit = self.unit * regions.cells[regions.weights[0] > 0].mean()

        def methods(task: Task) -> list[Method]:
            Equation.__init__(self, task, self.axes)
            return [Bare(self), ExactBare(self)]

        def norm(part: Any) -> float:
            return float(np.max(part) / unit)

        readings = task.run("Chern marker", methods, quantum=unit, norm=norm)
        warn_unmet(readings, task.energies, task.goal._replace(insists=True))
        return np.reshape([reading.value for reading in readings], shape)

    def work(self, keys: list[Step]) -> float:
        orders = sorted((step.order for step in keys), reverse=True)
        return len(self.orbitals) * (sum(orders[:: self._group]) + sum(orders))

    def sums(
        self, engine: Chebyshev, keys: list[Step], *_: Any
    ) -> dict[Step, np.ndarray]:
        engine.require_blocks(12, "The Chern marker")
        engine.threads.extend(self.work(keys))
        steps, size = sorted(keys, key=lambda step: -step.order), self._group

        def job(batch: slice) -> list[np.ndarray]:
            orbitals, found = self.orbitals[batch], []
            r = np.zeros((engine.size, len(orbitals)), complex)
            r[orbitals, np.arange(len(orbitals))] = 1
            z = self._from(orbitals)
            for group in (steps[k : k + size] for k in range(0, len(steps), size)):
                projected = engine.apply(stacked([step.filling for step in group]), r)
                for step, p_r in zip(group, projected, strict=True):
                    # For a = x P r and b = y P r, the moments of a − ib less those of
                    # a + ib are 4 Im ⟨a|Tₙ|b⟩. Each takes half a recursion.
                    left, right = (
                        engine.moments(each * p_r, step.order) for each in (z.conj(), z)
                    )
                    both = (left - right) @ step.filling, (left + right) @ step.peak
                    found.append(np.pi * np.array(both))
            return found

        values = np.dstack(list(engine.map(job, engine.batches(len(self.orbitals)))))
        return dict(
            zip(steps, self.layout.sum_orbitals(values, self._sites), strict=True)
        )

    def exact(self, states: Eigenstates, level: int, rows: np.ndarray) -> np.ndarray:
        project, z = self._projector(states, level), self._from(self.orbitals)
        p_r = project(np.eye(len(z))[:, self.orbitals])
        values = (
            4 * np.pi * (z.real * p_r.conj() * project(z.imag * p_r)).imag.sum(axis=0)
        )
        return self.layout.sum_orbitals(values, self._sites)

    def _projector(self, states: Eigenstates, level: int) -> Callable[..., np.ndarray]:
        f = self.filling(states, level)
        filled = states.vectors[:, f > 0]
        return lambda v: (filled * f[f > 0]) @ (filled.conj().T @ v)

    def _from(self, orbitals: np.ndarray) -> np.ndarray:
        """Return x + iy of all orbitals, from each of some."""
        steps = self.layout.separation(self._owners[orbitals], self._owners[:, None])
        return steps @ (np.array([1, 1j]) @ self.axes)

    @property
    def _group(self) -> int:
        return max(4, _GROUP_BYTES // (256 * len(self._owners)))

    def _as_fixed(
        self, levels: tuple[np.ndarray, np.ndarray], expansion: Expansion
    ) -> list[np.ndarray]:
        engine = expansion.engine(self.sample)
        x, t = engine.scaled(levels[0].ravel()), levels[1].ravel() / engine.half_width
        order, kernel = expansion.order(engine), expansion.kernel or "jackson"
        machine.require_memory(
            64.0 * len(x) * order,
            f"Expanding {len(x):,} energies in {order:,} moments",
            "Ask for fewer at a time.",
        )
        steps = [Step(*level, order, kernel) for level in zip(x, t, strict=True)]
        cutting = [step for step in dict.fromkeys(steps) if not step.is_trivial]
        with engine.running("Chern marker", 0, expansion.progress):
            found = self.sums(engine, cutting) if cutting else {}
        return [found.get(step, np.zeros((1, self.size)))[0] for step in steps]


class Action(SiteMarkers):
    """−2πi (P x P y P − P y P x P) |ket⟩, on the orbitals of some sites.

    With periods it is −2πi P [[x, P], [y, P]] P |ket⟩, which needs no global x or y.
    """

    def __init__(
        self, sample: Sample, plane: str, sites: np.ndarray, ket: np.ndarray
    ) -> None:
        super().__init__(sample, plane, sites)
        self._ket, self.size, self.unit = ket[:, None], len(ket), abs(ket).max() or 1.0
        self._counts = np.bincount(self.orbitals, minlength=len(ket))

    def work(self, keys: list[Step]) -> float:
        each = 2 + 3 * COMMUTATOR_COST if len(self.layout.periods) else 4
        return each * sum(step.order for step in keys)

    def sums(
        self, engine: Chebyshev, keys: list[Step], *_: Any
    ) -> dict[Step, np.ndarray]:
        engine.threads.extend(self.work(keys))
        direction = np.array([1, 1j]) @ self.axes
        commutators = Commutators(engine, commutator(self.sample, direction))
        back = np.argsort(commutators.order)

        def action(p: np.ndarray) -> np.ndarray:
            def both(v: np.ndarray) -> np.ndarray:
                found = commutators.series(p[None], v[commutators.order])[0]
                return found[back, :, : v.shape[1]]

            return self._action(lambda v: engine.apply(p, v), both)

        return {step: np.outer([1, 0], action(step.filling)) for step in keys}

    def exact(self, states: Eigenstates, level: int, rows: np.ndarray) -> np.ndarray:
        u, f = states.vectors, self.filling(states, level)
        pair = states.slopes(f) * np.array([states.x, states.y])
        return self._action(
            self._projector(states, level),
            lambda v: (u @ (pair @ (u.conj().T @ v))).swapaxes(0, 1),
        )

    def _action(
        self, project: Callable[..., np.ndarray], both: Callable[..., np.ndarray]
    ) -> np.ndarray:
        """`both` gives [x, P] v and [y, P] v, along a middle axis."""
        p_ket = project(self._ket)
        if len(self.layout.periods):
            twice = both(both(p_ket)[:, :, 0])
            bracket = twice[:, 0, 1] - twice[:, 1, 0]
        else:
            x, y = (xy := self.layout.orbital_positions @ self.axes.T).T
            px, py = project(xy * p_ket).T
            bracket = x * py - y * px
        return -2j * np.pi * self._counts * project(bracket[:, None])[:, 0]
