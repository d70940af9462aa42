"""The density of states per site, and the counting of states."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import optimize

from ..._engine import Chebyshev, coefficients
from ..._estimators import probes
from ..._estimators.expansion import Expansion
from ..._sample import as_sample, layout_of
from ..._support import checks
from ..._support.estimate import Estimate, shaped
from ...kpm._sampling import spectral_moments

_SAMPLED_ORBITALS = 2**19  # over all vectors: the default aims at this many


def dos(
    syst: Any,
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
) -> "DensityOfStates":
    """Return the density of states per site, as a function of energy.

        ρ(E) = Tr_A δ(E − H) / (number of sites in A)

    The δ function is a Jackson-damped Chebyshev expansion, from `kpm.SpectralDensity`.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
    params : dict, optional
    where : predicate, sites or indices, optional
        The region A. By default all sites.
    num_vectors : int, optional
        The number of random vectors: by default 16, or up to 128 for a small region.
        With as many as the region has orbitals, the trace is exact.
    rng : int, numpy.random.Generator or numpy.random.RandomState, optional
    accelerate : bool
        False runs stock `kwant.kpm`, on the same vectors.
    num_moments : int, optional
        The order of the expansion, by default 512. A level becomes a peak of standard
        deviation up to π a / num_moments, where 2a is the width of the spectrum.
    energy_resolution : float, optional
        Sets num_moments to 1.6 a / energy_resolution, as in Kwant.
    bounds : (float, float), optional
        An interval that holds the spectrum. It is checked; by default it is found.
    precision : "double" or "single"
        Single is faster, and differs by far less than the noise of the vectors.
    num_threads : int, optional
        By default all the cores that the process may use. It changes no result.
    progress : bool, optional
        By default a long call shows a bar in a terminal or a notebook.

    Returns
    -------
    callable
        Of energies, cheap to call and zero outside the spectrum. It also has the
        methods `estimate`, `integrated` and `fermi_energy`.
    """
    generator, sample = checks.generator(rng), as_sample(syst, params)
    sites = layout_of(sample).select(where)
    expansion = Expansion(
        num_moments, energy_resolution, bounds, precision, num_threads, progress
    )
    chebyshev = expansion.engine(sample)
    num_moments = expansion.order(chebyshev)
    if where is None:
        weights = np.ones(chebyshev.size, np.float32)
    else:
        weights = np.bincount(
            layout_of(sample).orbitals(sites), minlength=chebyshev.size
        )
    size = int(np.count_nonzero(weights))
    if num_vectors is None:
        num_vectors = 16 * int(np.clip(_SAMPLED_ORBITALS // (16 * size), 1, 8))
    count = min(size, checks.integer("num_vectors", num_vectors))

    def vectors() -> Iterator[np.ndarray]:
        if count == size:
            for orbital in np.flatnonzero(weights).tolist():
                unit = np.eye(1, len(weights), orbital)[0]
                yield np.sqrt(size * float(weights[orbital])) * unit
        amplitudes = np.sqrt(weights)
        for _ in range(count):
            phases = probes.phases(generator, chebyshev.size)
            yield phases if where is None else phases * amplitudes

    moments = spectral_moments(
        chebyshev, vectors(), count, num_moments, accelerate, progress
    )
    moments /= len(sites)
    if count == size:  # exact, so two equal rows stand for all
        moments = np.tile(moments.mean(axis=0), (2, 1))
    return DensityOfStates(chebyshev, moments)


class DensityOfStates:
    """The result of `dos`: call it with energies.

    Attributes
    ----------
    bounds : (float, float)
        An interval that holds the spectrum.
    energies : array
        A grid over that interval which resolves every feature.
    num_moments : int
    """

    def __init__(self, chebyshev: Chebyshev, moments: np.ndarray) -> None:
        self._center, self._half_width = chebyshev.center, chebyshev.half_width
        self._moments, self._mean = moments, moments.mean(axis=0)
        self.bounds, self.num_moments = chebyshev.bounds, moments.shape[1]
        self.energies = np.linspace(*self.bounds, 2 * self.num_moments)

    def __call__(self, energy: Any) -> Any:
        """Return the states per site and unit energy, in the shape of `energy`."""
        density = self._sum(coefficients.delta, energy, self._mean)
        return (np.maximum(density, 0) / self._half_width)[()]

    def estimate(self, energy: Any) -> Estimate:
        """Return the density with its error, from the noise and the broadening."""
        value = np.asarray(self(energy))
        each = self._sum(coefficients.delta, energy, self._moments.T)
        coarse = self._sum(
            coefficients.delta, energy, self._mean[: self.num_moments // 2]
        )
        count = len(self._moments)
        noise = each.std(axis=-1, ddof=1) / np.sqrt(count) if count > 1 else np.inf
        # The broadening shifts a smooth density in proportion to num_moments⁻².
        error = np.hypot(noise, (each.mean(axis=-1) - coarse) / 3) / self._half_width
        return shaped(value, error, value.shape)

    def integrated(self, energy: Any, temperature: float = 0) -> Any:
        """Return the states per site below `energy`, or filled at a temperature."""
        t = checks.real("temperature", temperature, minimum=0) / self._half_width
        step = functools.partial(coefficients.step, temperature=t)
        return self._sum(step, energy, self._mean)[()]

    def fermi_energy(self, filling: Any, temperature: float = 0) -> Any:
        """Return the energy at which `integrated` is `filling` states per site.

        In a gap `integrated` is flat, so a little noise moves the result to either
        side of the gap.
        """
        fillings, total = checks.reals("filling", filling, minimum=0), self._mean[0]
        if (fillings > total * (1 + 1e-6)).any():
            raise ValueError(
                f"filling must be at most {total:.6g}, the number of orbitals per "
                f"site, not {fillings.max():g}."
            )
        reach = self._half_width + 40 * checks.real("temperature", temperature)

        def solve(target: float) -> float:
            def excess(x: float) -> float:
                return self.integrated(self._center + reach * x, temperature) - target

            if excess(-1) >= 0 or excess(1) <= 0:
                return self.bounds[bool(target > total / 2)]
            return self._center + reach * optimize.brentq(excess, -1, 1)

        return np.reshape([solve(f) for f in fillings.flat], fillings.shape)[()]

    def __repr__(self) -> str:
        low, high = self.bounds
        return f"<DOS from {low:.4g} to {high:.4g}, with {self.num_moments} moments>"

    def _sum(self, series: Callable, energy: Any, moments: np.ndarray) -> np.ndarray:
        """Return series(x) @ moments, a few energies at a time."""
        x = (checks.reals("energy", energy) - self._center) / self._half_width
        pieces = np.array_split(x.ravel(), 1 + x.size * len(moments) // 2**20)
        values = [series(piece, len(moments)) @ moments for piece in pieces]
        return np.concatenate(values).reshape(x.shape + moments.shape[1:])
