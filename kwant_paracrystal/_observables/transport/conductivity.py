"""The Kubo-Bastin conductivity of the bulk, in e²/h."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import fft

from ..._engine import Chebyshev, coefficients
from ..._engine.correlation import Correlation
from ..._estimators.expansion import Expansion
from ..._estimators.projector import fermi_levels
from ..._estimators.region import regions
from ..._estimators.rim import RimWeight
from ..._estimators.trace import Trace
from ..._sample import as_sample, layout_of
from ..._support import checks, machine
from ..._support.estimate import Estimate, shaped
from ...kpm._correlator import bastin_factor
from ...kpm._sampling import bastin_sums
from ...kpm._velocity import velocity

_NODES_PER_MOMENT = 16
_BATCH_BYTES = 2**25  # of probe vectors at a time


def conductivity(
    syst: Any,
    alpha: str = "x",
    beta: str = "y",
    *,
    params: Mapping[str, Any] | None = None,
    where: Any = None,
    num_vectors: int | None = None,
    rng: checks.Seed = None,
    accelerate: bool = True,
    num_moments: int | None = None,
    energy_resolution: float | None = None,
    bounds: Any = None,
    precision: str = "double",
    num_threads: int | None = None,
    progress: bool | None = None,
) -> "Conductivity":
    """Return σ_αβ in e²/h, as a function of chemical potential and temperature.

    It is the Kubo-Bastin formula, traced over a region A and divided by its area:

        σ_αβ = 2πi ∫ dE f(E) Tr_A[v_α δ(E − H) v_β ∂G⁺/∂E − v_α ∂G⁻/∂E v_β δ(E − H)],

    from `kpm.Correlator`. In a gap σ_xy is the Chern number. Inside a band the
    result depends on the broadening, which acts as a scattering rate.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
    alpha, beta : "x" or "y"
    params : dict, optional
    where : predicate, sites or indices, optional
        The region. By default the bulk, with a weight that rises smoothly. Over a
        whole open sample the edges cancel σ_xy.
    num_vectors : int, optional
        The number of probe vectors, as for `chern_number`.
    rng : int, numpy.random.Generator or numpy.random.RandomState, optional
    accelerate : bool
        False runs stock `kwant.kpm` on the same vectors, hundreds of times slower.
    num_moments, energy_resolution, bounds, precision, num_threads, progress
        The options of the expansion, as for `dos`.

    Returns
    -------
    callable
        Of ``(mu, temperature=0)``, numbers or arrays, and cheap to call. Its method
        `estimate` takes the same and gives the error too.

    References
    ----------
    J. H. García, L. Covaci and T. G. Rappoport, Phys. Rev. Lett. 114, 116602 (2015).
    """
    axes = [
        "xy".index(checks.choice(name, value, ("x", "y")))
        for name, value in (("alpha", alpha), ("beta", beta))
    ]
    sample = as_sample(syst, params)
    expansion = Expansion(
        num_moments, energy_resolution, bounds, precision, num_threads, progress
    )
    chebyshev = expansion.engine(sample)
    num_moments = expansion.order(chebyshev)
    chebyshev.require_blocks(20, "The conductivity")
    trace = Trace(
        layout_of(sample), regions(layout_of(sample), where)[0], num_vectors, rng
    )
    positions = layout_of(sample).orbital_positions
    operators = [velocity(chebyshev.matrix, positions[:, axis]) for axis in axes]
    grid = _Grid(chebyshev, num_moments)
    machine.require_memory(
        16.0 * len(trace) * len(grid.theta),
        f"The conductivity of {len(trace):,} vectors with {num_moments:,} moments",
        "Use fewer vectors or moments.",
    )

    def curves(count: int, order: int) -> np.ndarray:
        size, rows = int(np.clip(_BATCH_BYTES // (16 * chebyshev.size), 1, 64)), []
        for start in range(0, count, size):
            vectors = trace.vectors(slice(start, min(start + size, count))).T
            sums = bastin_sums(chebyshev, operators, vectors, order, accelerate)
            rows += [grid.integrate(row, hall=alpha != beta) for row in sums]
        return np.transpose(rows)

    # A few vectors at half the order show how far the expansion has converged.
    runs = (len(trace), num_moments), (-(-len(trace) // 8), max(2, num_moments // 2))
    steps = sum(n * Correlation(chebyshev, operators[1], m).steps for n, m in runs)
    with chebyshev.running("conductivity", steps + 3 * num_moments, progress):
        rim = RimWeight(chebyshev, num_moments, layout_of(sample), trace)
        fine, coarse = (curves(*run) for run in runs)
    return Conductivity(grid, trace, fine, coarse, rim)


class _Grid:
    """Ascending energies E = center + half_width · cos θ, at equal steps of θ."""

    def __init__(self, chebyshev: Chebyshev, num_moments: int) -> None:
        self.bounds, self.num_moments = chebyshev.bounds, num_moments
        self._half_width = chebyshev.half_width
        self._count = count = fft.next_fast_len(
            _NODES_PER_MOMENT * max(num_moments, 64)
        )
        theta = np.pi * (np.arange(count)[::-1] + 0.5) / count
        # The weight sin⁻⁴θ diverges at the ends, where there are no states.
        self._kept = abs(np.cos(theta)) < (1 + chebyshev.scaled(self.bounds[1])) / 2
        self.theta = theta[self._kept]
        self.energies = chebyshev.center + chebyshev.half_width * np.cos(self.theta)

    def integrate(self, sums: np.ndarray, hall: bool) -> np.ndarray:
        """Return one vector's area × σ at zero temperature, at each energy.

        The real moments give a total derivative, whose integral is the
        Kubo-Greenwood formula. The imaginary ones give the Hall response.
        """
        middle, sine = sums.shape[-1] // 2, np.sin(self.theta)
        cosines = sums[0].real.copy()
        np.add.at(cosines, abs(np.arange(len(cosines)) - middle), sums[2].real)
        cosines[0] *= 2
        curve = fft.dct(cosines, type=3, n=self._count)[::-1][self._kept] / (
            4 * sine**2
        )
        if hall:
            factor = bastin_factor(1j * sums.imag, self._count).real[self._kept]
            slope = factor / sine**3 * np.pi / self._count
            curve += np.cumsum(slope) - slope / 2
        curve[[0, -1]] = 0
        return 8 / self._half_width**2 * curve

    def at(self, curves: np.ndarray, mu: np.ndarray, kt: np.ndarray) -> np.ndarray:
        """Average the rows of `curves` over −∂f/∂E, for each mu and temperature."""
        nodes = np.arange(len(self.energies))
        place = np.interp(mu, self.energies, nodes)
        below = np.minimum(place.astype(int), len(nodes) - 2)
        share = (place - below)[:, None]
        result = (1 - share) * curves[below] + share * curves[below + 1]
        widths = np.diff(self.energies)
        for k in np.flatnonzero(kt > 1e-6 * widths.min()):
            filled = coefficients.mean_occupation(self.energies, mu[k], kt[k])
            result[k] = -np.diff(filled, prepend=1, append=0) @ curves
        return result


class Conductivity:
    """The result of `conductivity`: call it with mu and temperature.

    Attributes
    ----------
    bounds : (float, float)
        An interval that holds the spectrum.
    energies : array
        A grid over that interval which resolves every feature.
    num_moments : int
    """

    def __init__(
        self,
        grid: _Grid,
        trace: Trace,
        fine: np.ndarray,
        coarse: np.ndarray,
        rim: RimWeight,
    ) -> None:
        self._grid, self._trace, self._curves, self._rim = grid, trace, fine, rim
        self._mean = trace.per_area(fine)[:, None]
        self._change = trace.per_area(fine[:, : coarse.shape[1]] - coarse)[:, None]
        self.bounds, self.num_moments = grid.bounds, grid.num_moments
        self.energies = np.linspace(*self.bounds, 2 * self.num_moments)

    def __call__(self, mu: Any = 0, temperature: Any = 0) -> Any:
        """Return σ in e²/h. Both are energies, and arrays of them broadcast."""
        mu, kt = fermi_levels(mu, temperature, "mu")
        return self._grid.at(self._mean, mu.ravel(), kt.ravel()).reshape(mu.shape)[()]

    def estimate(self, mu: Any = 0, temperature: Any = 0) -> Estimate:
        """Return σ with its error, from the probes, the broadening and the edges."""
        mu, kt = fermi_levels(mu, temperature, "mu")
        levels = mu.ravel(), kt.ravel()
        values = self._grid.at(self._curves, *levels)
        faults = self._trace.error(values), self._shift(*levels), self._rim(*levels)
        error = np.linalg.norm(faults, axis=0)
        return shaped(self._trace.per_area(values), error, mu.shape)

    def _shift(self, mu: np.ndarray, kt: np.ndarray) -> np.ndarray:
        """Estimate the broadening's effect, from the change at half the order."""
        # The change may pass through zero by chance, so look a peak's width around.
        width = np.pi * np.ptp(self.bounds) / 2 / self.num_moments
        around = [self._grid.at(self._change, mu + k * width, kt) for k in (-1, 0, 1)]
        change = abs(np.hstack(around)).max(axis=1)
        # A plateau moves as num_moments⁻², so a third of the change is still to come.
        # A large change obeys no such law.
        return change * np.minimum(1 / 3 + 8 * change**2, 1)

    def __repr__(self) -> str:
        low, high = self.bounds
        return (
            f"<conductivity from {low:.4g} to {high:.4g}, {self.num_moments} moments>"
        )
