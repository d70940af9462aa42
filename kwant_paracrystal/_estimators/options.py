"""The options that every Chebyshev observable shares."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix

from .._engine import Chebyshev, dampings
from .._engine.bounds import checked_bounds, spectral_bounds
from .._sample import Sample, kept, layout_of
from .._support import checks, machine
from .._support.types import Bounds, Kernel

DEFAULT_MOMENTS = 512
_BLIND = 0.25  # of the half-width of a band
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

    def engine(
        self, sample: Sample, precision: str = "double", quick: bool = False
    ) -> Chebyshev:
        """Return the engine for a sample, in `precision` unless the user chose."""
        matrix, bounds = sample.hamiltonian, self.bounds
        chebyshev = Chebyshev(
            matrix,
            kept(sample, ("bounds", quick), lambda: spectral_bounds(matrix, quick))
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
        _warn_if_blind(chebyshev, count, _BLIND if self.fixes_order else 0.1)
        return count

    def damping(self, num_moments: int, default: str = "jackson") -> np.ndarray:
        """Return the factors of the user's kernel, or else those of `default`."""
        return dampings.factors(self.kernel or default, num_moments)


def _checked_kernel(name: str, kernel: Kernel) -> Kernel:
    return kernel if callable(kernel) else checks.choice(name, kernel, dampings.NAMED)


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


def energy_window(window: Bounds, *, unbounded: bool = False) -> tuple[float, float]:
    """Return the checked ends of an energy window."""
    if not np.iterable(window) or isinstance(window, str):
        raise TypeError(f"window must be two energies (low, high), not {window!r}.")
    ends = [
        float(end)
        if unbounded and isinstance(end, float) and np.isinf(end)
        else checks.real("window", end)
        for end in window
    ]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError(
            f"window must be two energies (low, high) with low < high, not {window!r}."
        )
    return ends[0], ends[1]


def window_around(
    window: Bounds | None, energies: np.ndarray
) -> tuple[float, float] | None:
    """Return the checked ends of a window, if one is given, that holds all energies."""
    if window is None:
        return None
    low, high = energy_window(window)
    if len(outside := energies[(energies < low) | (energies > high)]):
        raise ValueError(
            f"energy {outside[0]:g} lies outside the window ({low:g}, {high:g}). Give "
            f"a window in the gap around the energy, or leave it out."
        )
    return low, high


def least_order(chebyshev: Chebyshev) -> float:
    """Return the order below which whole bands blur, as `_warn_if_blind` has it."""
    return np.pi * chebyshev.half_width / (_BLIND * band_scale(chebyshev.matrix))


def _warn_if_blind(chebyshev: Chebyshev, num_moments: int, fraction: float) -> None:
    """Warn if the broadening is not small beside the bands.

    One huge term stretches the bounds until whole bands fit into one peak. Their
    Chern numbers then cancel at every order, so no error estimate can see it.
    """
    broadening = np.pi * chebyshev.half_width / num_moments
    scale = band_scale(chebyshev.matrix)
    if broadening > fraction * scale:
        low, high = chebyshev.bounds
        checks.warn(
            f"{num_moments} moments over the energies from {low:.4g} to {high:.4g} "
            f"resolve only {broadening:.2g}, which blurs bands of width about "
            f"{2 * scale:.2g}, so the result may be wrong. Use more moments or set "
            f"energy_resolution. If a few huge terms or wide bounds stretch the "
            f"interval, delete those sites or leave the bounds out."
        )


def rms_speed(sample: Sample) -> float:
    """Return the root of Σ |Hᵢⱼ (rᵢ − rⱼ)|² for each site, from some of the rows."""
    layout, (rows, entries) = layout_of(sample), _some_rows(sample.hamiltonian)
    ends = (
        layout.offsets.searchsorted(k, "right") - 1
        for k in (rows[entries.row], entries.col)
    )
    squares = abs(entries.data) ** 2 @ (layout.separation(*ends) ** 2).sum(axis=1)
    return float(np.sqrt(squares / len(rows) * layout.norbs.mean()))


def hopping_energy(sample: Sample) -> float:
    """Return the hopping of a square lattice with bands as wide as typical ones."""
    scale = band_scale(sample.hamiltonian)
    return scale / 4 if math.isfinite(scale) else 1.0


def band_scale(matrix: csr_matrix) -> float:
    """Return the lower quartile of the half-width that a row alone would give."""
    rows, entries = _some_rows(matrix)
    on_site = entries.col == rows[entries.row]
    diagonal = np.bincount(entries.row, entries.data.real * on_site, len(rows))
    hoppings = np.bincount(entries.row, abs(entries.data) * ~on_site, len(rows))
    if not hoppings.any():
        return math.inf
    diagonal, hoppings = diagonal[hoppings > 0], hoppings[hoppings > 0]
    typical = np.quantile(diagonal, 0.5, method="lower")
    return float(np.quantile(hoppings + abs(diagonal - typical), 0.25))


def _some_rows(matrix: csr_matrix) -> tuple[np.ndarray, coo_matrix]:
    rows = np.arange(0, matrix.shape[0], matrix.shape[0] // _SAMPLED_ROWS | 1)
    return rows, matrix[rows].tocoo()
