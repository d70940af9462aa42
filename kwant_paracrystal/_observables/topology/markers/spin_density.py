"""The spin marker at every orbital, through the projectors of P s P."""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import sparse

from ...._engine import Chebyshev
from ...._engine.bounds import gershgorin
from ...._engine.commutators import COMMUTATOR_COST
from ...._estimators import probes
from ...._estimators.region import Region
from ...._estimators.signs import LEAST_GAP, Sign, gap_of, sign_for
from ...._estimators.steps import Step
from ...._sample import Sample, layout_of, matrix_commutator
from .convergence import allowed_ripple
from .marker_density import MARKER, PARTIAL, SPREAD_Y, MarkerDensity

_PILOT_VECTORS = 4
_SIGN_SHARE = 2.5  # times the ripple that is allowed to P: a quarter of the tolerance
_ROUNDING = 1e-13


class SpinDensity(MarkerDensity):
    """Half the difference of the markers of P± = (P ± Q) / 2, with Q = sign(P s P).

    Q is a short polynomial in P s P, so it takes a few expansions of P in a row, and
    the product rule carries the commutators along. Its degree follows from the gap of
    P s P in `region`, which is measured for each step. States within that gap count as
    filled in part. The other rows are the means over P₊ and P₋.

    If H conserves the spin, Q is P sign(s), and no expansion is nested.
    """

    first_vectors = 4  # few, since each is costly

    def __init__(
        self,
        sample: Sample,
        spin: sparse.csr_matrix,
        chebyshev: Chebyshev,
        plane: str,
        region: Region,
        tolerance: float,
        symmetric: bool = False,
    ) -> None:
        super().__init__(sample, chebyshev, plane, symmetric)
        layout, self._ripple = layout_of(sample), allowed_ripple(tolerance)
        if not abs(spin.data).max(initial=0):
            raise ValueError("spin is zero. Give an operator such as σ_z.")
        spin = spin / abs(spin.data).max()
        spin /= np.sqrt(gershgorin(spin @ spin)[1])
        points = layout.orbital_positions
        moments = [
            matrix_commutator(spin, points, layout.periods, axis)
            for axis in layout.axes(plane)
        ]
        is_on_site = not any(moment.count_nonzero() for moment in moments)
        conserved = _conserved_sign(chebyshev.matrix, spin) if is_on_site else None
        self._is_conserved = conserved is not None
        if conserved is None:
            chebyshev.require_blocks(32, "The spin Chern marker")
        self._spin = self._packed(spin if conserved is None else conserved)
        self._moments = [] if is_on_site else [*map(self._packed, moments)]

        self._rows = self.column[layout.orbitals(region.sites)]
        self._amplitudes = np.repeat(region.weights**0.5, layout.norbs[region.sites])
        #: The sign of P s P for each step that has been asked for, unless conserved.
        self.signs: dict[Step, Sign] = {}

    def work(self, steps: Sequence[Step], num_vectors: int) -> float:
        """Find the gaps, and return the steps of recursions that `sample` takes."""
        if self._is_conserved:
            return super().work(steps, num_vectors)
        for step in steps:
            if step not in self.signs:
                gap = self._spin_gap(step)
                self.signs[step] = sign_for(gap, _SIGN_SHARE * self._ripple)
        orders = sum(len(self.signs[step].odd) * step.order for step in steps)
        each = COMMUTATOR_COST + 3 + 2 * (1 + self._symmetric)
        return -(-num_vectors // self.lanes) * self.lanes * each * orders

    def _densities(
        self, steps: list[Step], v: np.ndarray, weights: np.ndarray
    ) -> Iterator[tuple[Step, np.ndarray]]:
        if self._is_conserved:
            for step, pair in zip(steps, self._pairs(steps, v), strict=True):
                pair[:, 1] = self._spin @ pair[:, 1]
                middle = functools.partial(self._middle, step)
                yield step, self._density(pair, middle, weights) / 2
            return
        for step in steps:
            sign = self.signs[step]
            start = np.zeros((len(v), 3, self.lanes), v.dtype)
            start[:, 0] = v
            project = functools.partial(self._with_commutators, step)
            p = project(start)
            (q,) = _series([sign.odd], p, project, self._spin_with_commutators)
            plus, minus = (
                self._density(
                    (p[:, 1:] + side * q[:, 1:]) / 2,
                    functools.partial(self._spin_middle, step, side),
                    weights,
                )
                for side in (1, -1)
            )
            density = (plus + minus) / 2
            density[MARKER] -= minus[MARKER]
            # An error of P moves the eigenvectors of P s P by that over their gap.
            ripple = sign.ripple + step.ripple * (1 / max(sign.gap, LEAST_GAP) - 1)
            density[PARTIAL] += max(ripple, 0) * density[SPREAD_Y]
            yield step, density

    def _spin_middle(self, step: Step, side: int, b: np.ndarray) -> np.ndarray:
        """Return (P± − ½) b, and the part of b on states that P± fills in part."""
        sign = self.signs[step]
        p, peak = self._commutators.apply(np.array([step.filling, step.peak]), b)
        project = functools.partial(self._project, step)
        q, spin_peak = _series([sign.odd, sign.peak], p, project, self._spin.dot)
        return np.array([(p + side * q - b) / 2, peak + 1j * spin_peak])

    def _project(self, step: Step, vectors: np.ndarray) -> np.ndarray:
        return self._commutators.apply(step.filling[None], vectors)[0]

    def _with_commutators(self, step: Step, triple: np.ndarray) -> np.ndarray:
        """Turn A v, [x, A] v and [y, A] v into the same for P A."""
        result, both = np.empty_like(triple), triple[:, 1:].reshape(len(triple), -1)
        result[:, 0] = self._project(step, triple[:, 0])
        result[:, 1:] = self._commutators.series(step.filling[None], triple[:, 0])[0]
        if both.any():
            result[:, 1:] += self._project(step, both).reshape(len(triple), 2, -1)
        return result

    def _spin_with_commutators(self, triple: np.ndarray) -> np.ndarray:
        """Turn them into the same for s A."""
        result = (self._spin @ triple.reshape(len(triple), -1)).reshape(triple.shape)
        for axis, moment in enumerate(self._moments, 1):
            result[:, axis] += moment @ triple[:, 0]
        return result

    def _spin_gap(self, step: Step) -> float:
        """Return the least |eigenvalue| of P s P among the region's filled states."""
        chebyshev = self.chebyshev
        v = np.zeros((chebyshev.size, _PILOT_VECTORS), chebyshev.dtype)
        phases = probes.phases(np.random.default_rng(0), v[self._rows].size)
        v[self._rows] = self._amplitudes[:, None] * phases.reshape(len(self._rows), -1)
        start, peak = self._commutators.apply(np.array([step.filling, step.peak]), v)
        total, filled, partial = (np.linalg.norm(w) ** 2 for w in (v, start, peak))

        def square(w: np.ndarray) -> np.ndarray:
            chebyshev.threads.extend(3 * _PILOT_VECTORS * step.order)
            for _ in range(2):
                w = self._spin @ self._project(step, w)
            return self._project(step, w)

        def negligible(gap: np.ndarray) -> np.ndarray:
            """States at the Fermi level and empty ones have a small P s P as well."""
            by_ripple = total * (step.ripple + 10 * np.finfo(v.dtype).eps) ** 2
            return self._ripple * filled * gap**2 + partial + by_ripple

        return gap_of(square, start, negligible)

    def _packed(self, matrix: sparse.csr_matrix) -> sparse.csr_matrix:
        order = self._commutators.order
        return matrix[order][:, order].astype(self.chebyshev.dtype)


def _series(
    rows: list[np.ndarray],
    start: np.ndarray,
    project: Callable[[np.ndarray], np.ndarray],
    spin: Callable[[np.ndarray], np.ndarray],
) -> list[np.ndarray]:
    """Return Σ cₙ Tₙ(P s) P v for each row c, given `start` = P v."""
    before, now = start, project(spin(start))
    totals = [float(row[0]) * before + float(row[1]) * now for row in rows]
    for terms in np.transpose(rows)[2:].tolist():
        before, now = now, 2 * project(spin(now)) - before
        for total, term in zip(totals, terms, strict=True):
            if term:
                total += term * now
    return totals


def _conserved_sign(
    matrix: sparse.csr_matrix, spin: sparse.csr_matrix
) -> sparse.csr_matrix | None:
    """Return sign(s), if it is at hand and commutes with H."""
    if spin.count_nonzero() == np.count_nonzero(spin.diagonal()):
        spin = sparse.diags(np.sign(spin.diagonal().real), format="csr")
    if abs(spin @ spin - sparse.identity(spin.shape[0])).max() > _ROUNDING:
        return None
    commutes = abs(matrix @ spin - spin @ matrix).max() <= _ROUNDING * abs(matrix).max()
    return spin if commutes else None
