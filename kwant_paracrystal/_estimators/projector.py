"""Expansions of the projector P below each of many Fermi energies."""

from collections.abc import Iterator

import numpy as np

from .._engine import Chebyshev, coefficients
from .._support import checks, machine

_GROUP_BYTES = 2**27  # of the projected vectors that one thread holds


def fermi_levels(
    energy: object, temperature: object, name: str = "energy"
) -> tuple[np.ndarray, np.ndarray]:
    """Return valid energies and temperatures, as two arrays of one shape."""
    energies = checks.reals(name, energy)
    temperatures = checks.reals("temperature", temperature, minimum=0)
    try:
        energies, temperatures = np.broadcast_arrays(energies, temperatures)
    except ValueError:
        raise ValueError(
            f"{name} has shape {energies.shape} and temperature {temperatures.shape}, "
            f"which do not broadcast. For a grid, pass temperature[:, None]."
        ) from None
    return energies, temperatures


class Projectors:
    """The series of P at the Fermi levels that cut the spectrum.

    At the other levels P is 0 or 1, every marker vanishes, and no work is done.
    """

    def __init__(
        self,
        chebyshev: Chebyshev,
        num_moments: int,
        levels: tuple[np.ndarray, np.ndarray],
    ) -> None:
        self.chebyshev, self.num_moments = chebyshev, num_moments
        x, t = chebyshev.scaled(levels[0]), levels[1] / chebyshev.half_width
        self._cutting = abs(x) < 1 + 40 * t
        self.x, self.t = x[self._cutting], t[self._cutting]
        machine.require_memory(
            64.0 * len(self) * num_moments,
            f"Expanding {len(self):,} energies in {num_moments:,} moments",
            "Ask for fewer at a time.",
        )
        chebyshev.require_blocks(12, "A projector")
        self.series = self.truncated(num_moments)
        block = 16 * chebyshev.lanes * chebyshev.size
        self._group = max(4, _GROUP_BYTES // block)

    def __len__(self) -> int:
        return len(self.x)

    def truncated(self, count: int) -> np.ndarray:
        """Return the series that `count` moments would give, padded with zeros."""
        series = np.zeros((len(self), self.num_moments))
        for t in np.unique(self.t):
            rows = self.t == t
            series[rows, :count] = coefficients.step(self.x[rows], count, t)
        return series

    def steps(self, shared: int, each: int = 1) -> float:
        """Count `shared` recursions in `applied`, and `each` for every projector."""
        groups = -(-len(self) // self._group)
        return self.num_moments * (shared * groups + each * len(self))

    def applied(self, *blocks: np.ndarray) -> Iterator[tuple[np.ndarray, tuple]]:
        """Yield each series, and P times each block. Energies share the recursion."""
        for start in range(0, len(self), self._group):
            series = self.series[start : start + self._group]
            projected = [self.chebyshev.apply(series, block) for block in blocks]
            yield from zip(series, zip(*projected, strict=True), strict=True)

    def expand(self, values: np.ndarray) -> np.ndarray:
        """Give a first axis of projectors the shape of all the levels."""
        result = np.zeros(self._cutting.shape + values.shape[1:], values.dtype)
        result[self._cutting] = values
        return result


def circular_moments(
    projectors: Projectors, minus: np.ndarray, plus: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return π ⟨v|Tₙ|v⟩ for the columns v of a − ib, and for those of a + ib.

    The difference of the two is 4π Im ⟨a|Tₙ|b⟩. Each takes half a recursion, and
    their sum tells where in the spectrum a and b lie.
    """
    chebyshev, count = projectors.chebyshev, projectors.num_moments
    if 2 * minus.shape[1] <= chebyshev.lanes:
        left, right = np.split(chebyshev.moments(np.hstack([minus, plus]), count), 2)
    else:
        left, right = (chebyshev.moments(block, count) for block in (minus, plus))
    return np.pi * left, np.pi * right
