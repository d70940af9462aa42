"""Read Landau bands off a density of states, and plateaus off a marker."""

import itertools

import numpy as np

from ... import Estimate
from ..plateaus import TOLERANCE


def peaks(density: np.ndarray) -> np.ndarray:
    """Return the indices of the resolved bands, from the lowest.

    Such a peak is above the mean DOS, and falls to half its height on both sides.
    """
    from scipy.signal import find_peaks

    found, shape = find_peaks(density, height=density.mean(), prominence=0)
    return found[shape["prominences"] >= shape["peak_heights"] / 2]


def extents(density: np.ndarray) -> list[slice]:
    """Split the energies at the minima between peaks. The last peak has no end."""
    pairs = itertools.pairwise(peaks(density))
    cuts = [low + density[low:high].argmin() for low, high in pairs]
    return [slice(*ends) for ends in itertools.pairwise([0, *cuts])]


def quantised(marker: Estimate, level: int, *, supported: bool = True) -> np.ndarray:
    """Tell where the marker is within the paper's tolerance of `level`.

    It is `supported` if its error is within that tolerance too.
    """
    distance = abs(marker.value - level)
    if supported:
        distance = np.maximum(distance, marker.error)
    return distance <= TOLERANCE * level


def longest_run(energies: np.ndarray, flat: np.ndarray) -> float:
    """Return the width of the longest run of `flat`, to midway beyond its ends."""
    edges = np.r_[energies[0], (energies[1:] + energies[:-1]) / 2, energies[-1]]
    ends = edges[np.flatnonzero(np.diff(np.r_[0, flat, 0]))]
    return float((ends[1::2] - ends[::2]).max(initial=0))


def deepest_dip(values: np.ndarray) -> float:
    """Return how far a curve falls below the highest value that it had before."""
    return float((np.maximum.accumulate(values) - values).max())
