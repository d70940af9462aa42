"""The density of states per site."""

from collections.abc import Iterator

import numpy as np

from ..._engine import Chebyshev
from ..._engine.bounds import spectral_bounds
from ..._estimators import probes
from ..._estimators.options import Expansion, rms_speed
from ..._estimators.size import Twists
from ..._sample import Sample, System, as_sample, layout_of, sublattice
from ..._support import checks
from ..._support.periods import image_radius
from ..._support.types import Bounds, Kernel, Params, Where
from ...kpm.traces import spectral_moments
from .density_of_states import DensityOfStates

_SAMPLED_ORBITALS = 2**19  # over all vectors: the default aims at this many
#: A quarter of the moments, damped to half, reach around a period of two radii.
_SMALL_TORUS = 4 * 2 * 2


def dos(
    syst: System,
    *,
    params: Params = None,
    where: Where = None,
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
) -> DensityOfStates:
    r"""Return the density of states per site, as a function of energy.

    .. math:: \rho(E) = \frac{1}{N_A} \mathrm{Tr}_A\, \delta(E - H),

    where the region A has :math:`N_A` sites. The δ function is a damped Chebyshev
    expansion, from `kpm.SpectralDensity`.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
        Open or periodic, in any dimension.
    params : dict, optional
    where : predicate, sites or indices, optional
        The region A. By default all sites.
    num_vectors : int, optional
        The number of random vectors: by default 16, or up to 128 for a small region.
        With as many as the region has orbitals, the trace is exact.
    rng : int, numpy.random.Generator or numpy.random.RandomState, optional
    accelerate : bool
        False runs stock `kwant.kpm`, on the same vectors.
    kernel : str or function, optional
        The damping: "jackson" (the default), "kaiser", "balanced", "dirichlet" for
        none, or a function as in `kwant.kpm`.
    num_moments : int, optional
        The order of the expansion, by default 512. A level becomes a peak of standard
        deviation up to π a / num_moments, where 2a is the width of the spectrum.
    energy_resolution : float, optional
        Sets num_moments to 1.6 a / energy_resolution, as in Kwant.
    bounds : (float, float), optional
        An interval that holds the spectrum. It is checked; by default it is found.
    precision : "double" or "single", optional
        Single is faster, and differs by far less than the noise of random vectors. It
        is the default, unless the trace is exact or the order is given.
    num_threads : int, optional
        By default all the cores that the process may use. It changes no result.
    progress : bool, optional
        By default a long call shows a bar in a terminal or a notebook.

    Returns
    -------
    callable
        Of energies, cheap to call and zero outside the spectrum. It also has the
        methods `estimate`, `integrated` and `fermi_energy`.

    Notes
    -----
    If the order is given, the result is the plain mean over the vectors. Otherwise it
    also uses a sublattice symmetry, if H has one, which halves the variance.

    Examples
    --------
    The lowest Landau level holds phi states per site, and a gap follows it.

    >>> sample = kp.hofstadter_sample(kp.Paracrystal(60, 0.2, rng=1), 0.1)
    >>> density = kp.dos(sample, where=kp.bulk(sample, 10), rng=0)
    >>> print(density.integrated(-3).round(2), density(-3).round(2))
    0.1 0.0
    """
    generator, sample = checks.generator(rng), as_sample(syst, params)
    layout, num_orbitals = layout_of(sample), sample.hamiltonian.shape[0]
    sites = layout.select(where)
    expansion = Expansion(
        *(num_moments, energy_resolution, bounds, precision, num_threads, progress),
        kernel=kernel,
    )
    if where is None:
        weights = np.ones(num_orbitals, np.float32)
    else:
        weights = np.bincount(layout.orbitals(sites), minlength=num_orbitals)
    size = int(np.count_nonzero(weights))
    if num_vectors is None:
        num_vectors = 16 * int(np.clip(_SAMPLED_ORBITALS // (16 * size), 1, 8))
    count = min(size, checks.integer("num_vectors", num_vectors))
    is_exact = count == size
    is_plain = is_exact or expansion.fixes_order
    chebyshev = expansion.engine(sample, "double" if is_plain else "single")
    order = expansion.order(chebyshev)
    expansion.damping(order)  # a faulty kernel is refused before the work

    def vectors() -> Iterator[np.ndarray]:
        if is_exact:
            for orbital in np.flatnonzero(weights).tolist():
                unit = np.eye(1, num_orbitals, orbital)[0]
                yield np.sqrt(size * float(weights[orbital])) * unit
        amplitudes = np.sqrt(weights)
        for _ in range(count):
            phases = probes.phases(generator, num_orbitals)
            yield phases if where is None else phases * amplitudes

    diagonal = chebyshev.scaled(sample.hamiltonian.diagonal().real)
    is_centred = not is_plain and abs(diagonal).max() <= 1e-9
    has_mirror = is_centred and sublattice(sample) is not None
    moments = spectral_moments(chebyshev, vectors(), count, order, accelerate, progress)
    if has_mirror:  # the odd moments are then noise alone
        moments[:, 1::2] = 0
    moments, crystal = moments / len(sites), None
    time = _SMALL_TORUS * image_radius(layout.periods) * chebyshev.half_width
    if len(layout.periods) and time < order * rms_speed(sample):
        weights = weights / len(sites)
        crystal = _over_twists(sample, chebyshev, weights, order, expansion)
    return DensityOfStates(chebyshev, moments, expansion.damping, is_exact, crystal)


def _over_twists(
    sample: Sample,
    own: Chebyshev,
    weights: np.ndarray,
    order: int,
    expansion: Expansion,
) -> DensityOfStates:
    """Return a rough density of the crystal whose unit cell is the sample."""
    rng, copies = np.random.default_rng(0), int(np.clip(2**17 // own.size, 2, 32))
    turns = rng.random((copies, len(layout_of(sample).periods)))
    matrix = Twists(sample).side_by_side(turns)
    bounds, threads = spectral_bounds(matrix, True), own.num_threads
    engine = Chebyshev(matrix, bounds, precision="single", num_threads=threads)
    order = max(2, round(order * engine.half_width / own.half_width))
    vectors = probes.phases(rng, 4 * engine.size).reshape(4, -1)
    vectors *= np.sqrt(np.tile(weights, copies) / copies)
    moments = spectral_moments(engine, vectors, len(vectors), order, True, False)
    return DensityOfStates(engine, moments, expansion.damping, False)
