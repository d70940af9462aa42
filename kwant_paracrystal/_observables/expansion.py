"""The options that every Chebyshev observable shares."""

import math
from typing import Any

from .._engine import Chebyshev
from .._engine.bounds import checked_bounds, spectral_bounds
from .._sample import Sample
from .._support import checks, machine

DEFAULT_MOMENTS = 512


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
    matrix = sample.hamiltonian
    chebyshev = Chebyshev(
        matrix,
        spectral_bounds(matrix) if bounds is None else checked_bounds(bounds),
        precision=precision,
        num_threads=num_threads,
    )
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
    if bounds is not None:
        chebyshev.verify()
    return chebyshev, num_moments
