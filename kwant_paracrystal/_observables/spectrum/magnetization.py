"""The orbital magnetisation of the bulk."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebint
from numpy.typing import ArrayLike

from ..._engine import Chebyshev, coefficients
from ..._estimators import refinement
from ..._estimators.expansion import DEFAULT_MOMENTS, Expansion
from ..._estimators.field_trace import FieldTrace
from ..._estimators.region import noise
from ..._estimators.twists import within_bounds
from ..._sample import System, as_sample
from ..._support import checks, machine
from ..._support.estimate import Estimate, from_parts
from ..._support.types import Bounds, Kernel, Params, Where

_VECTORS = 64  # by default, for each orbital of a site
_LOWER_ORDERS = (0.5, 0.7)  # two, as one of them may agree with the result by chance
_SCOUT_ORDERS, _SCOUT_VECTORS = (2, 4, 8), 4


def magnetization(
    syst: System,
    mu: ArrayLike,
    *,
    params: Params = None,
    temperature: ArrayLike = 0,
    where: Where = None,
    plane: str = "xy",
    per: str = "area",
    tolerance: float | None = None,
    num_vectors: int | None = None,
    rng: checks.Seed = None,
    num_moments: int | None = None,
    energy_resolution: float | None = None,
    kernel: Kernel | None = None,
    bounds: Bounds | None = None,
    precision: str = "single",
    num_threads: int | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Return the orbital magnetisation of the bulk, at fixed chemical potential.

        M = −∂Ω/∂phi / area,    Ω = −T Tr ln(1 + exp((mu − H) / T)).

    phi is an added uniform field, which acts through the Peierls phases of electrons
    alone: there is no Zeeman term. M is an energy; times e/h it is a magnetic moment
    per area. In a gap ∂M/∂mu is the Chern number. The derivative is taken exactly,
    inside one Chebyshev expansion that serves all `mu` and temperatures, so the system
    needs no parameter for the field.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
        In 2D or 3D. A periodic sample stands for its endless repetition.
    mu : float or array
    params : dict, optional
    temperature : float or array
        As an energy. It is broadcast against `mu`.
    where : predicate, sites or indices, optional
        The region to average over. By default the bulk, or all of a torus.
    plane : "xy", "yz" or "zx"
        The result is the component of M along the normal of this plane.
    per : "area" or "volume"
        With three coordinates, "area" sums through the thickness.
    tolerance : float, optional
        The absolute error wanted. Moments and vectors that were not given are raised
        until it is met, or else a warning says what prevents that.
    num_vectors : int, optional
        Probe vectors: by default 64 for each orbital of a site, and 256 at most.
    rng : int, numpy.random.Generator or numpy.random.RandomState, optional
    num_moments, energy_resolution : optional
        Give one, as in `dos`. The default is 512 moments, or fewer if they resolve
        the lowest temperature. Levels closer than about 10 a / num_moments, where 2a is
        the width of the spectrum, are averaged over as by a temperature. The bias shows
        that, down to a spacing eight times finer.
    kernel : str or function, optional
        By default a damping that leaves the low moments as they are, so that the result
        converges fast in a gap and at any temperature above zero.
    bounds : (float, float), optional
        Energies that enclose the spectrum.
    precision : "single" or "double"
    num_threads : int, optional
    progress : bool, optional
        Force the progress bar on or off.

    Returns
    -------
    Estimate
        Its noise is that of the probes and of the sample's own disorder. Its bias is
        the change with the number of moments, and with a wider margin from the edges.

    Examples
    --------
    >>> sample = kp.hofstadter_sample(kp.Paracrystal(30, 0.1, rng=1), 0.1)
    >>> found = kp.magnetization(sample, [-3.0, -2.8], temperature=0.05, rng=0)
    >>> print(round((found.value[1] - found.value[0]) / 0.2, 1))
    1.0
    """
    levels, temperatures = _broadcast(mu, temperature)
    expansion = Expansion(
        *(num_moments, energy_resolution, bounds, precision, num_threads, progress),
        *(tolerance, kernel),
    )
    generator, sample = checks.generator(rng), as_sample(syst, params)
    trace = FieldTrace(sample, where, plane, per)
    orbitals = round(sample.norbs.mean())
    if num_vectors is None:
        fewest, most = _VECTORS * min(4, orbitals), refinement.MAX_VECTORS * orbitals
    else:
        fewest = most = checks.integer("num_vectors", num_vectors)

    def expand(engine: Chebyshev) -> Estimate:
        x, t = engine.scaled(levels.ravel()), temperatures.ravel() / engine.half_width
        # The series of Ω falls as exp(−π t n): by e⁻¹⁰ before the damping sets in.
        enough = math.ceil(8 / max(t.min(initial=1), 1e-9))
        order = expansion.order(engine, min(max(128, enough), DEFAULT_MOMENTS))
        vectors, before = fewest, np.inf
        with engine.running("Magnetisation", 0, progress):
            while True:
                longest = max(order, min(enough, _SCOUT_ORDERS[-1] * order))
                series = _Series(x, t, longest, engine.half_width, expansion)
                parts = series.parts(trace.moments(engine, order, vectors, generator))
                if longest > order:
                    scout = trace.moments(engine, longest, _SCOUT_VECTORS, generator)
                    unseen = series.change_after(order, scout)
                    parts = parts._replace(truncation=np.fmax(parts.truncation, unseen))
                bias = np.hypot(parts.truncation, parts.edges)
                error = np.hypot(parts.noise, bias)
                if tolerance is None or (error <= tolerance).all():
                    break
                worst = error.argmax()
                if parts.truncation[worst] > parts.noise[worst]:
                    if expansion.fixes_order or 2 * order > refinement.MAX_MOMENTS:
                        break
                    order, before = 2 * order, np.inf
                elif vectors < min(most, trace.size) and error[worst] < before:
                    vectors, before = min(most, 4 * vectors), error[worst]
                else:
                    break
        limits = np.array(_LIMITS)[np.argmax(parts[1:], axis=0)]
        refinement.warn_unmet(tolerance, levels.ravel(), error, limits)
        return from_parts(parts.value, parts.noise, bias, order, levels.shape)

    return within_bounds(expand, expansion, sample, precision)


class _Parts(NamedTuple):
    value: np.ndarray
    noise: np.ndarray
    truncation: np.ndarray
    edges: np.ndarray


_LIMITS = (
    "Most of it is noise: use a larger sample, more vectors or a higher temperature.",
    "The expansion has not converged: use more moments or a higher temperature.",
    "The edges reach into the bulk: use a larger sample, or a periodic one.",
)


def _broadcast(mu: ArrayLike, temperature: ArrayLike) -> tuple[np.ndarray, ...]:
    both = checks.reals("mu", mu), checks.reals("temperature", temperature, minimum=0)
    try:
        return tuple(np.broadcast_arrays(*both))
    except ValueError:
        raise ValueError(
            f"mu of shape {both[0].shape} and temperature of shape {both[1].shape} do "
            f"not broadcast. For every pair, pass mu[:, None]."
        ) from None


class _Series:
    """M = −Σ cₙ ∂⟨Tₙ⟩/∂phi and its errors, from moments shaped (region, n, mode)."""

    def __init__(
        self,
        x: np.ndarray,
        t: np.ndarray,
        order: int,
        unit: float,
        expansion: Expansion,
    ) -> None:
        machine.require_memory(
            40.0 * len(x) * order,
            f"The magnetisation at {len(x):,} points",
            "Ask for fewer at a time.",
        )
        # Ω is the trace of a function of H whose derivative is the Fermi function.
        fermi = np.empty((len(x), order + 1))
        for one in np.unique(t):
            fermi[t == one] = coefficients.step(x[t == one], order + 1, one, np.ones(1))
        self._rows, self._expansion = -unit * chebint(fermi, axis=1), expansion

    def parts(self, moments: np.ndarray) -> _Parts:
        order = moments.shape[1]
        sums = self._sum(moments, order)
        values, spreads = sums[..., 0], noise(sums)
        changes = [
            sums[0] - self._sum(moments[0], math.ceil(share * order))
            for share in _LOWER_ORDERS
        ]
        truncation = np.max([_excess(c[:, 0], 2 * noise(c)) for c in changes], axis=0)
        edges = _excess(values - values[0], 2 * spreads).max(axis=0)
        return _Parts(values[0], spreads[0], truncation, edges)

    def change_after(self, order: int, moments: np.ndarray) -> np.ndarray:
        """Return what a long run with few vectors shows of the terms that were cut.

        A series can look converged until the first cyclotron orbit closes. This run is
        far noisier than the result, so only a clear signal counts.
        """
        counts = {min(factor * order, moments.shape[1]) for factor in _SCOUT_ORDERS}
        short = self._sum(moments[0], order)
        changes = [self._sum(moments[0], count) - short for count in counts]
        return np.max([_excess(c[:, 0], 4 * noise(c)) for c in changes], axis=0)

    def _sum(self, moments: np.ndarray, count: int) -> np.ndarray:
        if self._expansion.kernel is None:  # ends at the rounding of single precision
            damping = 2.0 ** (-23 * (np.arange(count) / count) ** 6)
        else:
            damping = self._expansion.damping(count)
        return (self._rows[:, :count] * damping) @ moments[..., :count, :]


def _excess(change: np.ndarray, threshold: np.ndarray) -> np.ndarray:
    """Return the part of a change that noise up to `threshold` does not explain."""
    return np.sqrt((change**2 - threshold**2).clip(0))
