"""The marker at chosen sites, from one vector for each orbital."""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

from ...._estimators.expansion import DEFAULT_MOMENTS, Expansion, first_order
from ...._estimators.refinement import DEFAULT_TOLERANCE, MAX_MOMENTS, SMALL_SAMPLE
from ...._estimators.region import bulk_or_all
from ...._estimators.steps import Step, beta_for, thermal_order
from ...._sample import Sample, layout_of, orbital_sites
from ...._support import checks, machine
from .convergence import allowed_ripple
from .marker_density import plane_direction

_GROUP_BYTES = 2**27  # of the projected vectors that one thread holds
_FEW_SITES = 256  # a default call may take as long for fewer as for this many


class SiteMarkers:
    """Evaluates 4π Im ⟨r| P x P y P |r⟩ at Fermi levels, with x and y taken from r.

    `steps` are those that the user fixed, or those to refine from, at the levels that
    cut the spectrum. At the others P is 0 or 1, every marker vanishes, and no work is
    done. Use the methods inside ``chebyshev.running``.
    """

    def __init__(
        self,
        sample: Sample,
        plane: str,
        expansion: Expansion,
        levels: tuple[np.ndarray, np.ndarray],
    ) -> None:
        self.sample, self.expansion, self._plane = sample, expansion, plane
        self.chebyshev = chebyshev = expansion.refining_engine(sample)
        chebyshev.require_blocks(12, "The Chern marker")
        self.direction = plane_direction(sample, plane)
        self._layout, self._owners = layout_of(sample), orbital_sites(sample)
        self._group = max(4, _GROUP_BYTES // (16 * chebyshev.lanes * chebyshev.size))
        self.tolerance = expansion.tolerance or DEFAULT_TOLERANCE
        self.most = expansion.order(chebyshev, MAX_MOMENTS)
        first = (
            self.most
            if expansion.fixes_order
            else min(first_order(chebyshev), self.most)
        )
        x, t = chebyshev.scaled(levels[0]), levels[1] / chebyshev.half_width
        self._cutting = abs(x) < 1 + 40 * t
        self._energies = levels[0][self._cutting]
        machine.require_memory(
            64.0 * len(self._energies) * first,
            f"Expanding {len(self._energies):,} energies in {first:,} moments",
            "Ask for fewer at a time.",
        )
        self.steps = [
            self._first_step(*level, first)
            for level in zip(x[self._cutting], t[self._cutting], strict=True)
        ]

    def _first_step(self, x: float, t: float, order: int) -> Step:
        expansion, ripple = self.expansion, allowed_ripple(self.tolerance)
        if expansion.fixes_order or expansion.kernel:
            return Step("kernel", x, t, order, kernel=expansion.kernel or "jackson")
        if t and thermal_order(t, ripple) <= self.most:
            return Step("thermal", x, t, thermal_order(t, ripple))
        return Step("mobility", x, t, order, beta_for(ripple))

    @functools.cached_property
    def cell(self) -> float:
        """The area to which the tolerance refers."""
        return float(bulk_or_all(self._layout, self._plane).cells.mean())

    def expanded(self, values: np.ndarray) -> np.ndarray:
        """Give a first axis of steps the shape of all the levels."""
        result = np.zeros(self._cutting.shape + values.shape[1:], values.dtype)
        result[self._cutting] = values
        return result

    def __call__(self, sites: np.ndarray) -> np.ndarray:
        """Return the marker of each step at each site."""
        if self.expansion.is_fixed:
            return self._evaluate(self.steps, sites, checked=False)[0]
        values, errors = self._refined(self.steps, sites)
        self.warn_if_unconverged(errors)
        return values

    def _refined(
        self, steps: list[Step], sites: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Double the order at each site until it has converged; return the errors too.

        Unless the user gave a tolerance, the work stays within that of the usual order.
        """
        values, errors = np.zeros((2, len(steps), len(sites)))
        bounds = np.full_like(values, np.inf)
        if steps and steps[0].kind == "kernel":
            values = self._evaluate(
                [step.halved for step in steps], sites, checked=False
            )[0]
        budget = (
            4.0
            * DEFAULT_MOMENTS
            * len(steps)
            * max(len(sites), _FEW_SITES * SMALL_SAMPLE / self.chebyshev.size)
        )
        pending = {k: (step, np.arange(len(sites))) for k, step in enumerate(steps)}
        while pending:
            budget -= _work(pending)
            # Levels that need the same sites share their first recursion.
            for key in dict.fromkeys(own.tobytes() for _, own in pending.values()):
                rows = [k for k, (_, own) in pending.items() if own.tobytes() == key]
                own, group = pending[rows[0]][1], [pending[k][0] for k in rows]
                found, bound = self._evaluate(group, sites[own], checked=True)
                place = np.ix_(np.array(rows), own)
                change = abs(found - values[place])
                if group[0].kind == "kernel":
                    error = bound + change
                else:  # the change shows how far the last bound fell short, if it did
                    error = bound * np.maximum(1, change / bounds[place])
                values[place], bounds[place] = found, np.maximum(bound, 1e-300)
                errors[place] = error / self.cell
            pending = {
                k: (
                    replace(step, order=min(2 * step.order, self.most)),
                    np.flatnonzero(errors[k] > self.tolerance),
                )
                for k, (step, _) in pending.items()
                if step.order < self.most and errors[k].max() > self.tolerance
            }
            if self.expansion.tolerance is None and _work(pending) > budget:
                break
        return values, errors

    def warn_if_unconverged(self, errors: np.ndarray) -> None:
        """Warn once if any of the errors, (energies, sites), exceeds the tolerance."""
        if not (failed := errors > self.tolerance).any():
            return
        mend = (
            "Pass tolerance= to go on"
            if self.expansion.tolerance is None
            else "No more moments are tried"
        )
        worst = self._energies[errors.max(axis=1).argmax()]
        checks.warn(
            f"The marker has not converged to the tolerance {self.tolerance:g} at "
            f"{failed.any(axis=0).sum()} of {errors.shape[1]} sites. They hold states "
            f"at the energy {worst:.6g}, as on an edge or in a band, and may be off by "
            f"{errors.max():.2g} or more. {mend}; num_moments alone gives the marker "
            f"of that order, with no check."
        )

    def _evaluate(
        self, steps: list[Step], sites: np.ndarray, checked: bool
    ) -> np.ndarray:
        """Return the markers and, if `checked`, bounds on their errors."""
        chebyshev, orbitals = self.chebyshev, self._layout.orbitals(sites)
        orders = [step.order for step in steps]
        work = len(orbitals) * (
            sum(orders[:: self._group]) + (1 + checked) * sum(orders)
        )
        chebyshev.threads.extend(work)

        def job(batch: slice) -> np.ndarray:
            rows = list(self._markers(steps, orbitals[batch], checked))
            return np.reshape(rows, (len(steps), 2, batch.stop - batch.start))

        parts = list(chebyshev.map(job, chebyshev.batches(len(orbitals))))
        return self._layout.sum_orbitals(
            np.concatenate(parts, axis=-1), sites
        ).swapaxes(0, 1)

    def _markers(
        self, steps: list[Step], orbitals: np.ndarray, checked: bool
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        chebyshev = self.chebyshev
        r = np.zeros((chebyshev.size, len(orbitals)), complex)
        r[orbitals, np.arange(len(orbitals))] = 1
        z = (
            self._layout.separation(self._owners[orbitals], self._owners[:, None])
            @ self.direction
        )
        for start in range(0, len(steps), self._group):
            group = steps[start : start + self._group]
            rows = np.zeros((len(group), max(step.order for step in group)), complex)
            for row, step in zip(rows, group, strict=True):
                row[: step.order] = step.outer
            for step, p_r in zip(group, chebyshev.apply(rows, r), strict=True):
                # For a = x P r and b = y P r, the moments of a − ib less those of a +
                # ib are 4 Im ⟨a|Tₙ|b⟩. Each takes half a recursion.
                left, right = (
                    np.pi * chebyshev.moments(factor * p_r, step.order * (1 + checked))
                    for factor in (z.conj(), z)
                )
                marker = (left - right)[:, : step.order] @ step.filling
                yield marker, _tail_bound(step, left + right) if checked else 0 * marker


def _tail_bound(step: Step, weights: np.ndarray) -> np.ndarray:
    """Bound the error, given the moments of the spectral weight of x P r and y P r."""
    count = 2 * step.order
    peak = (fft.dct(step.peak, type=3, n=count) + step.peak[0]) / 2
    square = fft.dct(peak**2, type=2) / count
    square[0] /= 2
    ripple = 0 if step.kind == "kernel" else step.ripple
    return 3 * (abs(weights @ square) + ripple * weights[:, 0])


def _work(pending: dict[int, tuple[Step, np.ndarray]]) -> float:
    return sum(3.0 * step.order * len(own) for step, own in pending.values())
