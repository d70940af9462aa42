"""A count in a gap, read on a patch of a sample, with the parts of its error."""

import math
from typing import NamedTuple, Protocol

from scipy import sparse

from .._engine.threads import Threads
from .patches import Pilots
from .survey import WindowPlan
from .windows import GapWindow, Scales


class Reading(NamedTuple):
    """A count in one window, and the parts of its error."""

    value: float
    noise: float
    """The scatter among cuts or regions."""
    bulk: float
    """The most that bulk states, or the tails of edge states, add."""
    size: float
    """The most that paths around the whole boundary add."""
    drift: float
    """The change with the window and with the distance from the edge."""
    window: GapWindow

    @property
    def bias(self) -> float:
        """Bounds enter by half, so that two errors cover them."""
        return math.hypot(self.bulk / 2, self.size / 2, self.drift)

    @property
    def error(self) -> float:
        return math.hypot(self.noise, self.bias)

    @property
    def noisy(self) -> bool:
        """Whether the scatter exceeds all that more moments could remove."""
        return self.noise > self.bulk + self.size


class Patch(Protocol):
    """A part of a sample, with what is to be measured on it."""

    matrix: sparse.csr_matrix
    """The Hamiltonian on which the pilots run."""
    pilots: Pilots
    scales: Scales
    work: int
    """The vectors of `expand` times their length."""
    avoids_impurities: bool
    """Whether it meets the typical density of states, and not the mean."""

    def expand(self, num_moments: int, bar: Threads) -> None:
        """Compute the moments of the traces."""

    def read(self, window: GapWindow) -> Reading:
        """Return the count in a window."""


def measured(
    patch: Patch, pairs: list[list[WindowPlan]], bar: Threads
) -> list[Reading]:
    """Return a reading for each pair of plans: for a true gap, and for a wider one."""
    distinct = {plan for pair in pairs for plan in pair}
    needed = max(plan.windows[0].order for plan in distinct)
    bar.extend(patch.work * needed)
    patch.expand(needed, bar)
    found = {plan: _balanced(patch, plan.windows) for plan in distinct}
    return [_confirmed(found[strict], found[wider]) for strict, wider in pairs]


def _balanced(patch: Patch, windows: tuple[GapWindow, ...]) -> Reading:
    """Widen the window, to hold more of the edge's levels, until bulk states enter."""
    found: list[Reading] = []
    for window in windows:
        reading = patch.read(window)
        if not window.gap:  # the count may be a whole step from any plateau
            reading = reading._replace(bulk=max(reading.bulk, 2))
        found.append(reading)
        if reading.bias >= 2 * min(earlier.bias for earlier in found):
            break
    return min(found, key=lambda reading: reading.bias)


def _confirmed(strict: Reading, wider: Reading) -> Reading:
    """Use a window beyond the levels of impurities, unless a nearer one disagrees."""
    agree = abs(wider.value - strict.value) <= 2 * (wider.error + strict.error)
    return (
        wider if wider.window.gap and agree and wider.error < strict.error else strict
    )
