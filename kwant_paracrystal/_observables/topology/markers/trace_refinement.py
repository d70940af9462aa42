"""Raising the moments or the vectors of the marker's trace, whichever limits it."""

import itertools
from typing import NamedTuple

import numpy as np

from ...._engine.commutators import COMMUTATOR_COST
from ...._estimators import region
from ...._estimators.expansion import DEFAULT_MOMENTS
from ...._estimators.refinement import DEFAULT_TOLERANCE
from ...._estimators.steps import Step
from . import convergence
from .convergence import StepChooser
from .marker_density import MARKER
from .marker_trace import FIXED_VECTORS, MarkerTrace
from .site_sampling import SiteSampling

_NOTABLE = 0.1  # of e²/h, and the share of it that reaches the edges
# Moments in which a packet at a quarter of the greatest speed crosses a spacing. Its
# duration is about a quarter of the order.
_CROSSING = 16
# Without a tolerance: the most vectors for each orbital of a site, and the most
# doublings of the order among states.
_DEFAULT_VECTORS, _DEFAULT_OCTAVES = 256, 3
_SCAN = 12  # energies: with more, even narrow gaps must fit the budget
_LEAST_BUDGET = 27  # energies: a call with fewer may take as long as one with these


class Attempt(NamedTuple):
    """A step with a number of vectors."""

    step: Step
    vectors: int

    @property
    def requests(self) -> list[tuple[Step, int]]:
        return [(step, self.vectors) for step in convergence.needed(self.step)]


class Outcome(NamedTuple):
    """The value of an attempt, and the parts of its error."""

    value: float
    noise: float
    truncation: float
    leak: float
    order: int
    region: int = 0
    limit: str = ""

    @property
    def bias(self) -> float:
        return float(np.hypot(self.truncation, self.leak))

    @property
    def error(self) -> float:
        return float(np.hypot(self.noise, self.bias))


class Refinement:
    """Refines each level until its error is within the tolerance, or nothing helps.

    Unless it `insists`, it also gives up on a conductor, and its work on levels outside
    the gaps stays within that of a fixed expansion with the usual moments and vectors.
    `depth` is the greatest distance from an edge, in spacings.
    """

    def __init__(
        self,
        trace: MarkerTrace,
        chooser: StepChooser,
        sampling: SiteSampling,
        precision: np.dtype,
        insists: bool,
        depth: float,
    ) -> None:
        self._trace, self._chooser = trace, chooser
        self._precision, self._insists = precision, insists
        self._crossing, self._sampling = _CROSSING * depth, sampling
        self._samples: dict[Step, Outcome | None] = {}
        self._most_vectors = trace.most
        if not insists:
            self._most_vectors = min(trace.most, _DEFAULT_VECTORS * trace.per_site)

    def __call__(self, levels: list[tuple[float, float]]) -> list[Outcome]:
        """Return the outcome at each scaled level and temperature."""
        trace = self._trace
        outcomes: dict[int, Outcome] = {}
        pending = {
            k: Attempt(self._chooser.first(*level), trace.base)
            for k, level in enumerate(levels)
        }
        # Single precision is twice as fast, and pays for the peak u beside each step.
        budget = FIXED_VECTORS * trace.per_site * DEFAULT_MOMENTS * 1.0
        budget *= COMMUTATOR_COST - 1 + max(len(levels), _LEAST_BUDGET)
        while pending:
            requests = [r for attempt in pending.values() for r in attempt.requests]
            budget -= trace.work(
                r for r in requests if self._is_rationed(r[0], len(levels))
            )
            trace.run(requests)
            judged = {k: self._judge(pending[k], levels[k][0]) for k in pending}
            outcomes |= {k: outcome for k, (outcome, _) in judged.items()}
            wanted = {k: attempt for k, (_, attempt) in judged.items() if attempt}
            pending = (
                wanted if self._insists else self._afforded(wanted, budget, len(levels))
            )
        return self._with_size_check([outcomes[k] for k in range(len(levels))], levels)

    def _with_size_check(
        self, outcomes: list[Outcome], levels: list[tuple[float, float]]
    ) -> list[Outcome]:
        """Give up where the sample is too small to have a bulk.

        The leak bounds what a gapped bulk feels of its edges, as long as it is small
        beside the value. If it is not, and at some resolution the centre still conducts
        while its states already reach the edges, then any finer gap is one between the
        levels of a box, and tells nothing of a larger sample.
        """
        trace = self._trace
        ladders = {
            k: self._chooser.coarser(x, min(outcome.order, self._crossing))
            for k, (outcome, (x, t)) in enumerate(zip(outcomes, levels, strict=True))
            if np.isfinite(self._crossing)
            and outcome.leak > max(DEFAULT_TOLERANCE, _NOTABLE * abs(outcome.value))
            and not t
        }
        trace.run((step, trace.base) for steps in ladders.values() for step in steps)
        for k, steps in ladders.items():
            means = [
                trace.means(step, trace.base)[outcomes[k].region :] for step in steps
            ]
            for modes, leak in itertools.chain(*means):
                sigma = convergence.conductance(modes[:, 0])
                scale = np.clip(abs(outcomes[k].value), _NOTABLE, sigma)
                if sigma > _NOTABLE and leak > _NOTABLE * scale:
                    outcomes[k] = outcomes[k]._replace(
                        leak=max(outcomes[k].leak, 1), limit=_SIZE
                    )
        return outcomes

    def _is_rationed(self, step: Step, num_levels: int) -> bool:
        return not step.is_resolved or (
            num_levels > _SCAN and step.order > DEFAULT_MOMENTS
        )

    def _afforded(
        self, wanted: dict[int, Attempt], budget: float, num_levels: int
    ) -> dict[int, Attempt]:
        """Keep the attempts that fit the budget, the cheapest first."""
        kept, requests = {}, []
        for k in sorted(wanted, key=lambda k: wanted[k].step.order * wanted[k].vectors):
            if self._is_rationed(wanted[k].step, num_levels):
                requests += wanted[k].requests
                if self._trace.work(requests) > budget:
                    continue
            kept[k] = wanted[k]
        return kept

    def _outcome(self, attempt: Attempt, chosen: int) -> Outcome:
        step, means = attempt.step, self._trace.means
        modes, leak = means(*attempt)[chosen]
        density, noise = modes[:, 0], float(region.noise(modes[MARKER]))
        if step.is_resolved:
            truncation = convergence.tail_bound(step, density, self._precision)
        else:
            coarse = means(step.halved, attempt.vectors)[chosen].modes[:, 0]
            truncation = convergence.change_bound(density, coarse)
        return Outcome(
            density[MARKER], noise, float(truncation), leak, step.order, chosen
        )

    def _judge(self, attempt: Attempt, x: float) -> tuple[Outcome, Attempt | None]:
        """Return the outcome of an attempt that has run, and the one to run next."""
        step, count = attempt
        outcome = self._outcome(attempt, self._best_region(attempt))
        change = self._last_change(attempt, outcome.region)
        if 2 * change < outcome.noise and step.kind == "gap" and self._trace.is_closed:
            # With no wall between phases, the marker's variation cancels on a torus.
            outcome = outcome._replace(noise=2 * change)
        helps = 0 < outcome.noise <= 2 * change
        may_double = helps and 2 * count <= self._most_vectors
        sampled = (
            self._sampled(attempt, outcome) if may_double else self._samples.get(step)
        )
        if sampled and sampled.error <= self._probing_promise(
            attempt, outcome, may_double
        ):
            outcome, may_double = sampled, False
        if outcome.error <= self._chooser.tolerance:
            return outcome, None
        _, noise, truncation, leak, *_ = outcome
        if may_double and noise >= max(truncation, leak):
            return outcome, Attempt(step, 2 * count)
        if better := self._better_step(attempt, outcome, x):
            return outcome, Attempt(
                better, count if better.kind == step.kind else self._trace.base
            )
        limits = {_NOISE if helps else _REGION: noise, _ORDER: truncation, _SIZE: leak}
        limit = max(limits, key=limits.__getitem__)
        return outcome._replace(limit=limit.format(order=step.order)), None

    def _last_change(self, attempt: Attempt, chosen: int) -> float:
        """Return the noise that the last vectors removed: more can remove no more.

        Only every second doubling is sure to part the nearest probes, so look back as
        far as the last of those.
        """
        (step, count), trace = attempt, self._trace
        if count < 4 * trace.base:
            return 0 if trace.is_exact else np.inf
        fewer = count // (2 if (count // trace.base).bit_length() % 2 else 4)
        now, before = (
            trace.means(step, n)[chosen].modes[MARKER] for n in (count, fewer)
        )
        return float(np.sqrt(np.mean((now - before) ** 2)))

    def _probing_promise(
        self, attempt: Attempt, probed: Outcome, goes_on: bool
    ) -> float:
        """Return the error if probing gains again what its last two doublings gave."""
        (step, count), base = attempt, self._trace.base
        if not goes_on:
            return probed.error
        if count < 4 * base:  # no gain is known yet: expect that of 1 / vectors
            return max(
                self._chooser.tolerance, probed.error * count / self._most_vectors
            )
        before = self._outcome(Attempt(step, count // 4), probed.region)
        return probed.error * min(1, probed.noise / before.noise)

    def _sampled(self, attempt: Attempt, probed: Outcome) -> Outcome | None:
        """Try single sites of the widest clear region, if the gap is narrow."""
        step, tolerance = attempt.step, self._chooser.tolerance
        is_narrow = step.kind == "gap" and step.order > self._chooser.first_order
        if step in self._samples or not is_narrow or probed.noise <= tolerance:
            return self._samples.get(step)
        regions = self._trace.regions
        options = [self._outcome(attempt, k) for k in range(len(regions))]
        clear = next((o for o in options if o.bias <= tolerance / 2), options[-1])
        goal = max(tolerance / np.sqrt(2), clear.bias / 2)
        found = self._sampling.estimate(
            step, regions[clear.region], goal, probed.noise, self._most_vectors
        )
        self._samples[step] = found and clear._replace(value=found[0], noise=found[1])
        return self._samples[step]

    def _better_step(self, attempt: Attempt, outcome: Outcome, x: float) -> Step | None:
        (step, count), chooser = attempt, self._chooser
        density, *coarse = (
            self._trace.means(each, count)[outcome.region].modes[:, 0]
            for each in convergence.needed(step)
        )
        # Among localised states, the noise of a sample falls with the order too.
        by_order = np.hypot(
            outcome.truncation, 0 if step.is_resolved else outcome.noise
        )
        if by_order < max(outcome.noise, outcome.leak) and not convergence.conducts(
            density
        ):
            return None
        better = chooser.better(step, x, density)
        if self._insists or step.is_resolved or not better or better.is_resolved:
            return better
        is_last = step.order >= chooser.first_order << _DEFAULT_OCTAVES
        return None if is_last or chooser.is_metal(step, density, coarse[0]) else better

    def _best_region(self, attempt: Attempt) -> int:
        """Weigh what edges and their states add against a smaller region's noise."""
        means, regions = self._trace.means(*attempt), self._trace.regions
        noise = np.nan_to_num(region.noise(means[0].modes[MARKER]), posinf=0)
        errors = [
            mean.leak**2
            + noise**2 * regions[0].size / each.size
            + attempt.step.is_resolved
            * (3 * convergence.partial_weight(mean.modes[:, 0])) ** 2
            for mean, each in zip(means, regions, strict=True)
        ]
        return int(np.argmin(errors))


_NOISE = (
    "The noise of the vectors limits it. Use more vectors, or average over samples."
)
_REGION = (
    "The marker varies across the region, and more vectors do not help. Use a larger "
    "sample or, if it has several phases, choose one with where."
)
_ORDER = (
    "States at that energy limit it, which {order} moments do not resolve. In a band "
    "there is no Chern number; in a mobility gap, average over samples."
)
_SIZE = (
    "The sample's size limits it: states at that energy reach an edge, or around a "
    "period. Use a larger sample."
)
