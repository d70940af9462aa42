"""Find the plateaus of a Hall curve."""

from typing import NamedTuple

import numpy as np

from .._support.estimate import Estimate

TOLERANCE = 0.03  # of the integer, as in the paper


class Plateau(NamedTuple):
    """An interval of energy on which a curve stays at the integer `level`."""

    level: int
    low: float
    high: float
    #: Where the density of states is least. The value there played no part in that.
    energy: float


def quantised(estimate: Estimate, level: np.ndarray | int) -> np.ndarray:
    """Tell where both the distance from `level` and the error are within tolerance."""
    allowed = TOLERANCE * np.abs(level)
    return (abs(estimate.value - level) < allowed) & (estimate.error < allowed)


def joined(sigma: Estimate, chern: np.ndarray) -> Estimate:
    """Return σxy where it is quantised, and the value of the Chern number elsewhere.

    σxy is known at every energy, but is noisy wherever there are states. The Chern
    number, interpolated between a few energies, follows a plateau into a mobility gap.
    """
    sure = quantised(sigma, np.rint(sigma.value))
    return Estimate(np.where(sure, sigma.value, chern), np.where(sure, sigma.error, 0))


def is_worth_showing(plateau: Plateau, chern: Estimate) -> bool:
    """Tell whether C confirms a plateau, or agrees with one in a dip of the DOS."""
    agrees = quantised(Estimate(chern.value, 0), plateau.level)
    dips = plateau.low < plateau.energy < plateau.high
    return bool(quantised(chern, plateau.level) or (agrees and dips))


def find(
    energies: np.ndarray, hall: Estimate, density: np.ndarray, min_width: float
) -> list[Plateau]:
    """Return the longest quantised interval of each visit to a nonzero integer.

    A curve that only crosses an integer does so within `min_width`.
    """
    levels = np.rint(hall.value)
    flat, found = quantised(hall, levels), []
    for visit in _stretches(np.arange(len(levels)), levels):
        runs = [run for run in _stretches(visit, flat[visit]) if flat[run[0]]]
        run = max(runs, key=len, default=visit[:1])
        low, high = energies[run[[0, -1]]]
        if high - low >= min_width:
            # In a clean gap the DOS is rounding noise: take the middle of such a floor.
            floor = run[density[run] <= density[run].min() + 1e-3 * density.max()]
            energy = energies[floor[len(floor) // 2]]
            found.append(Plateau(int(levels[run[0]]), low, high, energy))
    return found


def _stretches(indices: np.ndarray, labels: np.ndarray) -> list[np.ndarray]:
    """Split `indices` wherever `labels` change."""
    return np.split(indices, np.flatnonzero(labels[1:] != labels[:-1]) + 1)
