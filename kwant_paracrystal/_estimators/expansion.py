"""The options that every Chebyshev observable shares."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .._engine import Chebyshev, dampings
from .._engine.bounds import checked_bounds, spectral_bounds
from .._sample import Sample
from .._support import checks, machine
from .._support.types import Bounds, Kernel

DEFAULT_MOMENTS = 512
_SINGLE_TOLERANCE = 1e-3  # thirty times the rounding of the longest expansion
_FIRST_MOMENTS = 128
_SAMPLED_ROWS = 4096


@dataclass(frozen=True)
class Expansion:
    """The user's options, checked once. None leaves a choice to the observable."""

    num_moments: int | None = None
    energy_resolution: float | None = None
    bounds: Bounds | None = None
    precision: str | None = None
    num_threads: int | None = None
    progress: bool | None = None
    tolerance: float | None = None
    kernel: Kernel | None = None

    def __post_init__(self) -> None:
        if self.num_moments is not None and self.energy_resolution is not None:
            raise TypeError("Give num_moments or energy_resolution, not both.")
        parsers: dict[str, Callable[[str, Any], object]] = {
            "num_moments": lambda name, value: checks.integer(name, value, minimum=2),
            "energy_resolution": checks.positive,
            "bounds": lambda _, value: checked_bounds(value),
            "precision": partial(checks.choice, options=("double", "single")),
            "num_threads": checks.integer,
            "tolerance": checks.positive,
            "kernel": _checked_kernel,
        }
        for name, check in parsers.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check(name, value))

    @property
    def fixes_order(self) -> bool:
        """Whether the user chose the number of moments."""
        return self.num_moments is not None or self.energy_resolution is not None

    @property
    def is_fixed(self) -> bool:
        """Whether the user chose the number of moments, and asks for no accuracy."""
        return self.fixes_order and self.tolerance is None

    def refining_engine(self, sample: Sample) -> Chebyshev:
        """Return the engine, in single precision if that is enough for the aim."""
        exacting = self.is_fixed or (self.tolerance or 1) < _SINGLE_TOLERANCE
        return self.engine(
            sample, "double" if exacting else "single", not self.fixes_order
        )

    def engine(
        self, sample: Sample, precision: str = "double", quick: bool = False
    ) -> Chebyshev:
        """Return the engine for a sample, in `precision` unless the user chose."""
        matrix, bounds = sample.hamiltonian, self.bounds
        chebyshev = Chebyshev(
            matrix,
            spectral_bounds(matrix, quick)
            if bounds is None
            else (bounds[0], bounds[1]),
            precision=self.precision or precision,
            num_threads=self.num_threads,
        )
        if bounds is not None:
            chebyshev.verify()
        return chebyshev

    def order(self, chebyshev: Chebyshev, default: int = DEFAULT_MOMENTS) -> int:
        """Return the number of moments that the user chose, or else `default`."""
        count = self.num_moments or default
        if self.energy_resolution is not None:
            wanted = 1.6 * chebyshev.half_width / self.energy_resolution
            count = max(2, math.ceil(wanted))
        machine.require_memory(
            1024 * count,
            f"An expansion with {count:,} moments",
            "Use fewer moments, or a coarser energy_resolution.",
        )
        _warn_if_blind(chebyshev, count, 0.25 if self.fixes_order else 0.1)
        return count

    def damping(self, num_moments: int, default: str = "jackson") -> np.ndarray:
        """Return the factors of the user's kernel, or else those of `default`."""
        return dampings.factors(self.kernel or default, num_moments)


def _checked_kernel(name: str, kernel: Kernel) -> Kernel:
    return kernel if callable(kernel) else checks.choice(name, kernel, dampings.NAMED)


def first_order(chebyshev: Chebyshev) -> int:
    """Return an order to start a refinement with, which resolves the bands roughly."""
    stretch = chebyshev.half_width / _band_scale(chebyshev.matrix)
    return _FIRST_MOMENTS << int(np.log2(np.clip(stretch / 2, 1, 2**20)))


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
