"""The options that every Chebyshev observable shares."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .._engine import Chebyshev
from .._engine.bounds import checked_bounds, spectral_bounds
from .._sample import Sample
from .._support import checks, machine

DEFAULT_MOMENTS = 512
_SAMPLED_ROWS = 4096


def engine(
    sample: Sample,
    bounds: Any = None,
    precision: str = "double",
    num_threads: int | None = None,
) -> Chebyshev:
    """Return the engine for a sample, with bounds that are found or verified."""
    matrix = sample.hamiltonian
    chebyshev = Chebyshev(
        matrix,
        spectral_bounds(matrix) if bounds is None else checked_bounds(bounds),
        precision=precision,
        num_threads=num_threads,
    )
    if bounds is not None:
        chebyshev.verify()
    return chebyshev


def expansion(
    sample: Sample,
    num_moments: int | None = None,
    energy_resolution: float | None = None,
    bounds: Any = None,
    precision: str = "double",
    num_threads: int | None = None,
) -> tuple[Chebyshev, int]:
    """Return the engine for a sample, and the number of moments to use."""
    if num_moments is not None and energy_resolution is not None:
        raise TypeError("Give num_moments or energy_resolution, not both.")
    chosen = num_moments is not None or energy_resolution is not None
    chebyshev = engine(sample, bounds, precision, num_threads)
    if energy_resolution is not None:
        resolution = checks.positive("energy_resolution", energy_resolution)
        num_moments = max(2, math.ceil(1.6 * chebyshev.half_width / resolution))
    elif num_moments is None:
        num_moments = DEFAULT_MOMENTS
    num_moments = checks.integer("num_moments", num_moments, minimum=2)
    machine.require_memory(
        1024 * num_moments,
        f"An expansion with {num_moments:,} moments",
        "Use fewer moments, or a coarser energy_resolution.",
    )
    _warn_if_blind(chebyshev, num_moments, 0.25 if chosen else 0.1)
    return chebyshev, num_moments


def _warn_if_blind(chebyshev: Chebyshev, num_moments: int, fraction: float) -> None:
    """Warn if the broadening is not small beside the bands.

    One huge term stretches the bounds until whole bands fit into one peak. Their
    Chern numbers then cancel at every order, so no error estimate can see it.
    """
    broadening = np.pi * chebyshev.half_width / num_moments
    scale = _band_scale(chebyshev.matrix)
    if broadening > fraction * scale:
        low, high = chebyshev.bounds
        checks.warn(
            f"{num_moments} moments over the energies from {low:.4g} to {high:.4g} "
            f"resolve only {broadening:.2g}, which blurs bands of width about "
            f"{2 * scale:.2g}, so the result may be wrong. Use more moments or set "
            f"energy_resolution. If a few huge terms or wide bounds stretch the "
            f"interval, delete those sites or leave the bounds out."
        )


def _band_scale(matrix: csr_matrix) -> float:
    """Return the lower quartile of the half-width that a row alone would give."""
    rows = np.arange(0, matrix.shape[0], matrix.shape[0] // _SAMPLED_ROWS | 1)
    entries = matrix[rows].tocoo()
    on_site = entries.col == rows[entries.row]
    diagonal = np.bincount(entries.row, entries.data.real * on_site, len(rows))
    hoppings = np.bincount(entries.row, abs(entries.data) * ~on_site, len(rows))
    if not hoppings.any():
        return math.inf
    diagonal, hoppings = diagonal[hoppings > 0], hoppings[hoppings > 0]
    typical = np.quantile(diagonal, 0.5, method="lower")
    return float(np.quantile(hoppings + abs(diagonal - typical), 0.25))
