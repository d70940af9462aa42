"""The orbital magnetisation of the bulk."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebint
from numpy.typing import ArrayLike

from ..._engine import Chebyshev, coefficients
from ..._estimators import probes, refinement
from ..._estimators.expansion import DEFAULT_MOMENTS, Expansion
from ..._estimators.region import noise, regions
from ..._estimators.twists import Twists, within_bounds
from ..._sample import Sample, System, as_sample, commutator, layout_of
from ..._support import checks, machine
from ..._support.estimate import Estimate, from_parts
from ..._support.types import Bounds, Kernel, Params, Where

_VECTORS = 64  # by default, for each orbital of a site
_LOWER_ORDERS = (0.5, 0.7)  # two, as one of them may agree with the result by chance
_IRRATIONALS = (math.sqrt(5) - 1) / 2, math.sqrt(2) - 1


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
        the width of the spectrum, are averaged over as by a temperature.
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
        the change with fewer moments, and with a wider margin from the edges.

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
    trace = _FieldTrace(sample, where, plane, per)
    orbitals = round(sample.norbs.mean())
    if num_vectors is None:
        fewest, most = _VECTORS * min(4, orbitals), refinement.MAX_VECTORS * orbitals
    else:
        fewest = most = checks.integer("num_vectors", num_vectors)

    def expand(engine: Chebyshev) -> Estimate:
        x, t = engine.scaled(levels.ravel()), temperatures.ravel() / engine.half_width
        # The series of Ω falls as exp(−π t n): by e⁻¹⁰ before the damping sets in.
        enough = 8 / max(t.min(initial=1), 8 / DEFAULT_MOMENTS)
        order = expansion.order(engine, max(128, math.ceil(enough)))
        vectors, before = fewest, np.inf
        with engine.running("Magnetisation", 0, progress):
            while True:
                moments = trace.moments(engine, order, vectors, generator)
                parts = _summed(engine.half_width * moments, x, t, expansion)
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


def _flat_top(moments: np.ndarray) -> np.ndarray:
    """Damp by an exponential filter, which ends at the rounding of single precision."""
    return moments * 2.0 ** (-23 * (np.arange(len(moments)) / len(moments)) ** 6)


def _summed(
    moments: np.ndarray, x: np.ndarray, t: np.ndarray, expansion: Expansion
) -> _Parts:
    """Return −Σ cₙ ∂⟨Tₙ⟩/∂phi and its errors, from moments (region, n, mode)."""
    order = moments.shape[1]
    machine.require_memory(
        40.0 * len(x) * order,
        f"The magnetisation at {len(x):,} points",
        "Ask for fewer at a time.",
    )
    # Ω is the trace of a function of H whose derivative is the Fermi function.
    fermi = np.empty((len(x), order + 1))
    for one in np.unique(t):
        fermi[t == one] = coefficients.step(x[t == one], order + 1, one, np.ones(1))
    series = -chebint(fermi, axis=1)

    def total(count: int) -> np.ndarray:
        given = expansion.kernel is not None
        damping = expansion.damping(count) if given else _flat_top(np.ones(count))
        return (series[:, :count] * damping) @ moments[:, :count]

    def beyond(change: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Return the part of a change that two standard deviations do not explain."""
        return np.sqrt((change**2 - 4 * spread**2).clip(0))

    sums = total(order)
    values, spreads = sums[..., 0], noise(sums)
    changes = [sums[0] - total(math.ceil(share * order))[0] for share in _LOWER_ORDERS]
    truncation = np.max([beyond(c[:, 0], noise(c)) for c in changes], axis=0)
    edges = beyond(values - values[0], spreads).max(axis=0)
    return _Parts(values[0], spreads[0], truncation, edges)


class _FieldTrace:
    """The derivatives ∂⟨r|Tₙ|r⟩/∂phi, probed and averaged over the regions."""

    def __init__(self, sample: Sample, where: Where, plane: str, per: str) -> None:
        self._layout = layout = layout_of(sample)
        axes = layout.axes(plane)
        found = regions(layout, where, plane, per)
        if per == "volume":
            axes = np.eye(3)[["xyz".index(name) for name in plane]]
        data, self._twists = sample.hamiltonian.data, Twists(sample)
        self._bonds = np.column_stack(
            [(commutator(sample, axis).data / data).real for axis in axes]
        )
        sites = found[0].sites  # the others lie within these
        self._rows, self.size = layout.orbitals(sites), layout.norbs[sites].sum()
        self._owners = np.repeat(np.arange(len(sites)), layout.norbs[sites])
        found = [one for one in found if len(one.modes) == len(found[0].modes)]
        self._modes = np.zeros((len(found), len(sites), len(found[0].modes)))
        for modes, region in zip(self._modes, found, strict=True):
            modes[np.searchsorted(sites, region.sites)] = region.modes.T

    def moments(
        self, engine: Chebyshev, order: int, num_vectors: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the means per area and their null modes, as (region, n, mode)."""
        from ..._engine.field_derivative import LANES, diagonal_derivatives

        machine.require_work(
            6.0 * min(num_vectors, self.size) * order * max(1e3, engine.matrix.nnz),
            f"The magnetisation with {num_vectors:,} vectors and {order:,} moments",
            "Use fewer of either.",
        )
        colours = probes.colour(self._layout, self._rows, num_vectors)
        phases, count = probes.phases(rng, self.size), colours.max() // LANES + 1
        # Twists that are spread evenly cancel the paths around a torus.
        steps = np.array([1 / count, *_IRRATIONALS])[: len(self._layout.periods)]
        turns = rng.random(len(steps)) + np.arange(count)[:, None] * steps
        machine.require_memory(
            engine.num_threads * (64.0 * engine.matrix.nnz + 512 * engine.size),
            f"The magnetisation of {engine.size:,} orbitals",
            "Use a smaller sample, or fewer threads.",
        )

        def job(block: int) -> np.ndarray:
            own = colours // LANES == block
            vectors = self._rows[own], colours[own] % LANES, phases[own]
            matrix, modes = (
                self._twists.matrix(turns[block]),
                self._modes[:, self._owners[own]],
            )
            found = diagonal_derivatives(engine, matrix, self._bonds, vectors, order)
            with np.errstate(all="ignore"):  # the recursion reports an overflow
                return np.concatenate([part @ modes for part in found], axis=1)

        engine.threads.extend(count * order)
        return sum(engine.threads.map(job, range(count)))  # type: ignore[return-value]
