"""Read Landau bands off a density of states, and plateaus off a marker."""

import itertools

import numpy as np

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


def quantised(marker: np.ndarray, level: int) -> np.ndarray:
    """Tell where the marker is within the paper's tolerance of `level`."""
    return abs(marker - level) <= TOLERANCE * level


def plateau_width(energies: np.ndarray, marker: np.ndarray, level: int) -> float:
    """Return the longest run of quantised energies of an even grid, times its step."""
    runs = itertools.groupby(quantised(marker, level))
    longest = max((len(list(run)) for flat, run in runs if flat), default=0)
    return longest * (energies[1] - energies[0])
