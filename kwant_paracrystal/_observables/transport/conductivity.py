"""The Kubo-Bastin conductivity of the bulk, in e²/h."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._estimators.options import Expansion, fermi_levels
from ..._estimators.regions import Regions
from ..._estimators.spin import Spin, with_spin
from ..._estimators.task import Task
from ..._sample import Layout, System, as_sample, layout_of
from ..._support import checks
from ..._support.estimate import Estimate, from_parts
from ..._support.notebook import summary_table
from ..._support.types import Bounds, Kernel, Params, Where
from .kubo import Response, responses

_PORTION = 4096  # chemical potentials times twists, of some ten kilobytes each


def conductivity(
    syst: System,
    alpha: str = "x",
    beta: str = "y",
    *,
    params: Params = None,
    where: Where = None,
    spin: Spin | None = None,
    per: str = "area",
    energy: ArrayLike | None = None,
    tolerance: float | None = None,
    num_vectors: int | None = None,
    rng: checks.Seed = None,
    accelerate: bool = True,
    kernel: Kernel | None = None,
    num_moments: int | None = None,
    energy_resolution: float | None = None,
    bounds: Bounds | None = None,
    precision: str | None = None,
    num_threads: int | None = None,
    progress: bool | None = None,
) -> "Conductivity":
    r"""Return σ_αβ in e²/h, as a function of chemical potential and temperature.

    It is the Kubo-Bastin formula, traced over a region A and divided by its area:

    .. math:: \sigma_{\alpha\beta} = \frac{2\pi i}{|A|} \int dE\, f(E)\,
        \mathrm{Tr}_A \left[ j_\alpha \delta(E - H) v_\beta \frac{dG^+}{dE}
        - j_\alpha \frac{dG^-}{dE} v_\beta \delta(E - H) \right],

    from `kpm.Correlator`. The current j is the velocity v, unless `spin` is given. In a
    gap σ_xy is the Chern number. Inside a band the result depends on the broadening,
    which acts as a scattering rate.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
        Open or periodic: a sheet, a film or a 3D body.
    alpha, beta : "x", "y" or "z"
        The directions of the current and of the field.
    params : dict, optional
    where : predicate, sites or indices, optional
        The region. By default the bulk, with a weight that rises smoothly, or the
        whole of a torus. Over a whole open sample the edges cancel σ_xy.
    spin : matrix, function or sparse matrix, optional
        A spin, valley, layer or orbital operator s, as `onsite` of
        `kwant.operator.Density` or between all orbitals. The current is then ½{s, v_α}.
    per : "area" or "volume"
        With three coordinates, "area" sums through the thickness, so that a film or a
        slab gives its integer. The area is that of a film's plane, or else of the first
        of xy, zx and yz that holds both directions. "volume" gives the density in the
        bulk of a body, in e²/h per unit of length.
    energy : float or array, optional
        The chemical potentials that matter. The moments, the vectors and the twists of
        a torus are then raised, or a small sample is diagonalised, until the error at
        zero temperature is within `tolerance` there. Without it, the call takes 512
        moments, or 384 with a flat top (see `kernel`).
    tolerance : float, optional
        The absolute error wanted at `energy`, as for `chern_number`.
    num_vectors : int, optional
        Fixes the number of probe vectors, which is otherwise 48 for each orbital of a
        site, twice that for a part of the sample, or what `tolerance` needs. With as
        many as the region has orbitals, the trace is exact.
    rng : int, numpy.random.Generator or numpy.random.RandomState, optional
    accelerate : bool
        False takes the value from stock `kwant.kpm`, on the same vectors, hundreds of
        times slower.
    kernel : str or function, optional
        The damping, as for `dos`. By default it is Jackson's where only the Fermi
        surface contributes, as to σ_xx. A Hall response gets one with a flat top, with
        which a plateau converges far faster.
    num_moments, energy_resolution, bounds, num_threads, progress
        The options of the expansion, as for `dos`.
    precision : "double" or "single", optional
        By default single, unless the order is given, the tolerance is below 0.001, or
        the trace is exact and there is no `energy`.

    Returns
    -------
    callable
        Of ``(mu, temperature=0)``, numbers or arrays, and cheap to call. Its method
        `estimate` takes the same and gives the error too.

    References
    ----------
    J. H. García, L. Covaci and T. G. Rappoport, Phys. Rev. Lett. 114, 116602 (2015).

    Examples
    --------
    >>> sample = kp.hofstadter_sample(kp.Paracrystal(30, 0.1, rng=1), 0.1)
    >>> sigma = kp.conductivity(sample, energy=[-3, -1.9], tolerance=0.02, rng=0)
    >>> sigma([-3, -1.9]).round(1)
    array([1., 2.])
    """
    expansion = Expansion(
        *(num_moments, energy_resolution, bounds, precision, num_threads, progress),
        *(tolerance, kernel),
    )
    if tolerance is not None and energy is None:
        raise TypeError("tolerance needs energy, which says where it must hold.")
    energies = checks.reals("energy", () if energy is None else energy).ravel()
    if spin is None:
        sample, spin_matrix = as_sample(syst, params), None
    else:
        sample, spin_matrix = with_spin(syst, spin, params)
    layout = layout_of(sample)
    regions = Regions(layout, where, _plane(layout, alpha, beta), per)
    size = 1 if spin_matrix is None else abs(spin_matrix).sum(axis=1).max() or 1
    task = Task(
        sample, regions, (energies, 0 * energies), expansion, num_vectors, rng, size
    )
    axes = np.eye(layout.dimension)[["xyz".index(alpha), "xyz".index(beta)]]
    return Conductivity(energies, *responses(task, axes, spin_matrix, accelerate))


class Conductivity:
    """The result of `conductivity`: call it with mu and temperature.

    Attributes
    ----------
    bounds : (float, float)
        An interval that holds the spectrum.
    energies : array
        A grid over that interval which resolves every feature.
    num_moments, num_vectors : int
    """

    def __init__(self, asked: np.ndarray, found: Response, *own: Response) -> None:
        self._asked, self._own = asked, own
        self._response, self.bounds = found, found.bounds
        self.num_moments, self.num_vectors = found.effort.order, found.effort.vectors
        self.energies = np.linspace(*self.bounds, 2 * min(self.num_moments, 2**15))

    def __call__(self, mu: ArrayLike = 0, temperature: ArrayLike = 0) -> np.ndarray:
        """Return σ in e²/h. Both are energies, and arrays of them broadcast."""
        return self._at(mu, temperature, Response.values, 1)[0][()]

    def estimate(self, mu: ArrayLike = 0, temperature: ArrayLike = 0) -> Estimate:
        """Return σ with its error.

        The noise is that of the probes and of the finite region. The bias comes from
        the convergence in the moments, and from what the size of the sample changes.
        """

        def parts(response: Response, *levels: np.ndarray) -> Any:
            found = response.reading(*levels)
            return found.value, found.noise, found.bias

        value, noise, bias = self._at(mu, temperature, parts, 3)
        return from_parts(value, noise, bias, self.num_moments, value.shape)

    def _at(
        self, mu: ArrayLike, temperature: ArrayLike, read: Callable[..., Any], rows: int
    ) -> np.ndarray:
        """Read the curves of the nearest energy that was asked for, in portions."""
        mu, kt = fermi_levels(mu, temperature, "mu")
        found, groups = np.empty((rows, mu.size)), defaultdict(list)
        for k, level in enumerate(mu.flat):
            near = self._own[abs(self._asked - level).argmin()] if self._own else None
            groups[near or self._response].append(k)
        for response, own in groups.items():
            size = max(1, _PORTION // len(response.curves))
            for part in (own[k : k + size] for k in range(0, len(own), size)):
                found[:, part] = read(response, mu.flat[part], kt.flat[part])
        return found.reshape(rows, *mu.shape)

    def __repr__(self) -> str:
        low, high = self.bounds
        return (
            f"<conductivity from {low:.4g} to {high:.4g}, {self.num_moments} moments>"
        )

    def _repr_html_(self) -> str:
        width = np.pi * self._response.half_width / self.num_moments
        kind = "one for each orbital (exact)" if self._response.is_exact else "probes"
        rows = {
            "energies": "{:.4g} to {:.4g}".format(*self.bounds),
            "moments": f"{self.num_moments:,}",
            "broadening": f"up to {width:.2g}",
            "vectors": f"{self.num_vectors:,} ({kind})",
            "methods": "(mu, temperature), estimate",
        }
        return summary_table("Conductivity", rows)


def _plane(layout: Layout, alpha: str, beta: str) -> str:
    """Return the plane whose area divides σ_αβ: a film's own, or one with both axes."""
    letters = tuple("xyz"[: max(2, layout.dimension)])
    axes = {
        checks.choice("alpha", alpha, letters),
        checks.choice("beta", beta, letters),
    }
    if layout.is_film:
        return layout.plane
    return next(plane for plane in ("xy", "zx", "yz") if axes <= set(plane))
