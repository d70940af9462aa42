"""Read a quantity that is constant across a bulk gap, and tell how constant it is.

A finite edge has discrete levels, so a response must be averaged over a window that
holds several. The window must also stay clear of the bulk bands. We try many windows
in the gap, and keep the one whose result changes least when the window or the place of
the measurement moves.

Curves are sampled at x = cos θ, for 2M equally spaced angles θ, from M moments.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft

LEAST_DEPTH = 4  # site spacings: in a thinner sample, states still spread along it
_DAMPING = 4.5  # Gaussian, down to 4e-5 at the last moment: no tails, unlike Jackson's
_SHAPES = (4, 7, 12)  # β of Kaiser's windows, from the sharpest to the smoothest
_FEWEST_LEVELS = 1.5  # of each channel, in a window that resolves an edge
_TRUNCATION = math.exp(-(_DAMPING**2) / 2)
_IMPURITIES = 0.05  # the largest share of all states that a plateau bridges
_RESOLVED = 0.15  # the largest error of a plateau
_BAND = 0.3  # the largest response of bulk states through which a gap continues


class Place(NamedTuple):
    """Curves that were measured at one place in the bulk."""

    response: np.ndarray
    variants: np.ndarray
    """Rows of the response from right beside it. In a gap they all agree."""
    states: np.ndarray
    """The number of states there, per area and energy."""
    depth: float
    """Its distance from the edge."""


class Scales(NamedTuple):
    """What the whole sample sets. Energies are in the unit of x."""

    speed: float
    orbital_area: float
    perimeter: float
    edge_levels: np.ndarray
    """The curve of the number of the edge's levels per energy."""


def density(moments: np.ndarray) -> np.ndarray:
    """Return the curves Tr[δ(x − H) A], given rows of moments Tr[Tₙ(H) A]."""
    count = 2 * moments.shape[-1]
    return fft.dct(_damped(moments), type=3, n=count) / (np.pi * np.sin(_angles(count)))


def cumulative(moments: np.ndarray) -> np.ndarray:
    """Return the curves Tr[θ(x − H) A], given the same."""
    count = 2 * moments.shape[-1]
    sines = _damped(moments)[..., 1:] / np.arange(1, moments.shape[-1])
    smooth = moments[..., :1] * (np.pi - _angles(count))
    return (smooth - fft.dst(sines, type=3, n=count)) / np.pi


def plateau(
    x: np.ndarray, places: list[Place], scales: Scales
) -> tuple[np.ndarray, np.ndarray]:
    """Return the response in the gap around each x, and its error.

    It comes from the quietest of the places, so a localised state at one does no harm.
    """
    values, errors = np.stack([_in_gaps(place, scales) for place in places], axis=1)
    count = values.shape[1]
    best = errors.argmin(axis=0), np.arange(count)
    value, error = values[best], errors[best]
    conflict = abs(values - value) * (errors < _RESOLVED)
    error = np.maximum(error, (conflict * (conflict > 0.5)).max(axis=0))
    # The true value is an integer, so the error is at least the distance to one.
    error = np.maximum(error, abs(value - value.round())) + _TRUNCATION

    nodes = np.arccos(np.clip(x, -1, 1)) * count / np.pi
    nodes, inside = nodes.astype(int).clip(0, count - 1), abs(x) < 1
    return np.where(inside, value[nodes], 0), _widened(value, error)[nodes] * inside


def _in_gaps(place: Place, scales: Scales) -> np.ndarray:
    """Return two curves: the response in each gap's best window, and its error."""
    value, error = _in_windows(place, scales)
    spacing = _spacing(len(value))
    in_band = _bulk_response(place.states, spacing, place.depth, scales.speed) > _BAND
    gaps = np.cumsum(in_band | np.roll(in_band, 1))  # in a band, each point is alone
    best = np.lexsort((error, gaps))[np.searchsorted(gaps, gaps)]
    value, error = value[best], error[best]
    value = np.where(in_band & (error > 2 * _RESOLVED), place.response, value)

    # A few states between two equal plateaus are bound to impurities.
    filling = np.cumsum(place.states * spacing) * scales.orbital_area
    resolved = np.flatnonzero((error < _RESOLVED) & ~in_band)
    for k in np.flatnonzero(np.diff(resolved) > 1):
        ends = first, last = resolved[k : k + 2]
        jump = abs(value[last] - value[first])
        narrow = last - first < np.isin(gaps, gaps[ends]).sum()
        few = filling[last] - filling[first] < _IMPURITIES
        if jump < _RESOLVED and narrow and few and abs(value[first]) > 0.5:
            value[first + 1 : last] = value[ends[error[ends].argmin()]]
            error[first + 1 : last] = error[ends].min() + jump
    return np.array([value, error])


def _in_windows(place: Place, scales: Scales) -> tuple[np.ndarray, np.ndarray]:
    """Return the response in the best window about each point, and its error."""
    from scipy import ndimage

    count = len(place.response)
    # An empty window proves nothing if even the fastest channel's levels miss it.
    fewest = scales.perimeter / (2 * np.pi * scales.speed) if scales.speed else count**2
    rows = [place.response, place.states, np.maximum(scales.edge_levels, fewest)]
    size, windows = _windows(count)
    spectra = fft.rfft(np.vstack([*rows, place.variants - place.response]), size)
    spacing = _spacing(count)
    value, error = np.zeros(count), np.full(count, np.inf)
    for reach, peak, transform in windows:
        smoothed = fft.irfft(spectra * transform, size)[:, reach : reach + count]
        (mean, states, levels), width = smoothed[:3], spacing / peak
        shifts = 2 * max(3, reach // 4) + 1
        doubt = np.maximum(
            ndimage.maximum_filter1d(mean, shifts) - mean,
            mean - ndimage.minimum_filter1d(mean, shifts),
        )
        doubt += abs(smoothed[3:]).max(axis=0)
        # Any response averages to zero over a few bands, so width earns a zero nothing.
        earned = np.where(abs(mean) < 0.5, spacing, width)
        doubt += _bulk_response(states, earned, place.depth, scales.speed)
        doubt += levels * width < _FEWEST_LEVELS * np.maximum(1, abs(mean))
        better = doubt < error
        value[better], error[better] = mean[better], doubt[better]
    return value, error


def _bulk_response(
    states: np.ndarray, width: np.ndarray, depth: float, speed: float
) -> np.ndarray:
    """Return 2π × `states` × the orbital moment of a packet of energy `width`."""
    radius = np.minimum(depth / 2, speed / (2 * width))
    return np.pi * abs(states) * speed * radius


def _widened(value: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Let an error that is already large reach the plateaus on both sides."""
    resolved = np.flatnonzero(error < _RESOLVED)
    levels = np.concatenate([[0], value[resolved], [0]])
    after = np.searchsorted(resolved, np.arange(len(value)))
    reach = np.maximum(abs(levels[after] - value), abs(levels[after + 1] - value))
    return error + (error >= _RESOLVED) * np.maximum(reach, 1)


@functools.lru_cache(maxsize=1)
def _windows(count: int) -> tuple[int, list[tuple[int, float, np.ndarray]]]:
    """Return the FFT length, and the reach, peak and transform of each window."""
    size, windows = fft.next_fast_len(count + count // 4 + 8, real=True), []
    for reach in np.unique(np.geomspace(2, max(2, count / 8), 24).astype(int)):
        for shape in _SHAPES:
            window = np.kaiser(2 * reach + 1, shape)
            window /= window.sum()
            windows.append((reach, window.max(), fft.rfft(window, size)))
    return size, windows


def _spacing(count: int) -> np.ndarray:
    """Return the distance in x between the points of a curve."""
    return np.sin(_angles(count)) * np.pi / count


def _angles(count: int) -> np.ndarray:
    return np.pi * (np.arange(count) + 0.5) / count


def _damped(moments: np.ndarray) -> np.ndarray:
    orders = np.arange(moments.shape[-1]) / moments.shape[-1]
    return moments * np.exp(-((_DAMPING * orders) ** 2) / 2)
