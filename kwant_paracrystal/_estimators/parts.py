"""The parts of an error, from the changes among the sums of a run."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._support.estimate import student
from .gaps import MANY
from .refine import Reading, remainder
from .regions import Shapes
from .size import Leaks, twist_error

#: The changes still to come at a plateau transition, whose width falls as M^(−1/2ν).
_SLOWEST = 1 / (2 ** (1 / (2 * 2.6)) - 1)


class Sight(NamedTuple):
    """What is known at some levels, beside their sums."""

    leaks: Leaks
    is_sharp: Any
    is_sampled: np.ndarray
    """Whether the twists have met many states there, and so show their scatter."""
    is_quantised: Any
    flow: Any = 0.0
    """What conducting states may still add."""
    is_metal: Any = False


class Judge(NamedTuple):
    """Turns sums (levels, twists, three rungs, regions, rows) into readings."""

    shapes: Shapes
    quantum: float
    averages: bool = True
    """Whether the value is the mean over the twists, or else the first one."""
    chooses: bool = True
    """Whether the region is the best one, or else the widest."""
    fall: float = 4
    """The most that a change among states falls by, in a doubling of the order."""

    def __call__(self, sums: np.ndarray, repeats: Any, sight: Sight) -> Reading:
        """`repeats` is what other phases change: 0 with no probes, None if unknown."""
        mean = sums.mean(axis=1) if self.averages else sums[:, 0]
        values, sharp = mean[..., 0], sight.is_sharp[:, None]
        noise = probed = self.shapes.noise(mean[:, 0])
        each = np.moveaxis(sums[:, :, 0], 1, -1)
        errors = twist_error(each) if sums.shape[1] > 1 else mean[:, 0] + np.inf
        is_scattered = sums.shape[1] >= MANY and np.any(repeats != 0)
        if is_scattered:  # each twist gives the probes other phases
            probed = np.fmin(noise, 2 * np.sqrt((errors[..., 1:] ** 2).mean(axis=-1)))
        if repeats is not None:
            squares = (repeats + 0 * mean[:, 0]) ** 2 / sums.shape[1] ** self.averages
            # A few colours may miss the noisiest, so they give it to a factor of two.
            probed = np.fmin(probed, 2 * np.sqrt(squares.mean(axis=-1)))
        with np.errstate(invalid="ignore"):
            region = np.sqrt(np.fmax(noise**2 - probed**2, 0))
        if is_scattered:
            probed = np.fmin(probed, errors[..., 0])
        if self.shapes.is_closed:  # an integer changes only if the noise is half of one
            odds = special.erfc(1 / np.sqrt(8) / (region / self.quantum + 1e-9))
            is_integer = sight.is_sharp & sight.is_quantised & ~sight.is_sampled
            rounded = np.minimum(region, self.quantum * np.sqrt(odds))
            region = np.where(is_integer[:, None], rounded, region)
        order = self._order(mean, noise, sharp, np.reshape(sight.is_metal, (-1, 1)))
        twists = self._twists(each[..., 0, :], errors, probed > 0, sight)

        # A region's own noise is too uncertain to choose by, so scale the widest's.
        sizes, edges = self.shapes.sizes[: noise.shape[1]], sight.leaks.edges
        expected = np.nan_to_num(noise[:, :1], posinf=0) ** 2 * sizes[0] / sizes
        biases = edges[:, : len(sizes)] ** 2 + order**2
        levels = np.arange(len(sums))
        best = levels, np.argmin(expected + biases, axis=1) * self.chooses
        fine, half, quarter = values[levels, :, best[1]].T
        # What other margins or holes change, beyond two of their own errors.
        squares = noise**2 + probed[best][:, None] ** 2 + biases
        excess = ((values[:, 0] - fine[:, None]) ** 2 - 4 * squares).max(axis=1).clip(0)
        # Until it resolves a cyclotron orbit, a Hall response grows as order².
        grows = abs(fine) > 2 * np.maximum(abs(half), noise[best])
        rest = np.hypot(order[best], sight.flow)
        return Reading(
            *(fine, rest, probed[best], twists[best], region[best]),
            edges=np.sqrt(edges[best] ** 2 + excess),
            is_sharp=sight.is_sharp,
            is_lost=grows & (abs(half) > 2 * abs(quarter)) & ~sight.is_sharp,
        )

    def _order(
        self, mean: np.ndarray, noise: np.ndarray, sharp: np.ndarray, is_metal: Any
    ) -> Any:
        changes = -np.diff(mean, axis=1)
        chance = np.nan_to_num(self.shapes.noise(changes), posinf=0) * ~sharp[:, None]
        sizes = np.sqrt((changes[..., 0] ** 2 - chance**2).clip(0))
        last, before = sizes.swapaxes(0, 1)
        # Unresolved states cause both a bias and a noise. A doubling resolves one share
        # of both, so the noise over that of the change counts the changes to come.
        to_come = np.fmin(noise / (chance[:, 0] + 1e-9 * self.quantum), _SLOWEST)
        slow = np.fmin(last * to_come * ~sharp, _SLOWEST * noise)
        # Over the bands of a metal the series may turn round, and come back in full.
        slow = np.maximum(slow, np.maximum(last, before / self.fall) * is_metal)
        return np.maximum(remainder(last, before, sharp, self.fall), slow)

    def _twists(self, own: Any, errors: Any, is_probed: Any, sight: Sight) -> Any:
        around, count = sight.leaks.around[:, None], own.shape[-1]
        if count == 1:
            return around + np.zeros(own.shape[:2])
        # The waves show the probes' noise, of which twice the usual size is no sign of
        # a dependence on the twist.
        chance = (errors[..., 1:] ** 2).mean(axis=-1) * is_probed
        certain = errors[..., 0] / student(min(count, 8) - 1)
        changed = np.sqrt(np.fmax(errors[..., 0] ** 2 - 4 * chance, certain**2))
        found = size_error(changed, around, count, sight.is_sampled[:, None])
        return np.hypot(found, (own[..., 0] - own.mean(axis=-1)) * (not self.averages))


def size_error(changed: Any, around: Any, count: int, is_sampled: Any) -> Any:
    """Return what `count` twists leave, given what they have changed and the leak.

    In a gap they can all miss a peak of curvature, so only the leak tells. Among states
    a few may agree by chance, and cannot overrule it altogether.
    """
    return np.where(is_sampled, np.clip(changed, around / count**2, around), around)
