"""The local density of states."""

import numpy as np
from numpy.typing import ArrayLike

from ..._engine import Chebyshev, coefficients
from ..._estimators import local_densities
from ..._estimators.options import Expansion
from ..._sample import Layout, System, as_sample, layout_of
from ..._support import checks, machine
from ..._support.types import Bounds, Kernel, Params, Where

_ENERGIES_PER_PASS = 16  # they share a recursion, and each keeps a block of vectors


def ldos(
    syst: System,
    energy: ArrayLike,
    *,
    params: Params = None,
    where: Where = None,
    num_vectors: int = 2048,
    rng: checks.Seed = 0,
    kernel: Kernel | None = None,
    num_moments: int | None = None,
    energy_resolution: float | None = None,
    bounds: Bounds | None = None,
    precision: str = "double",
    num_threads: int | None = None,
    progress: bool | None = None,
) -> np.ndarray:
    """Return the local density of states, per site and unit energy.

        ρ(r, E) = Σₐ ⟨r, a| δ(E − H) |r, a⟩,

    where a runs over the site's orbitals and δ is broadened by the kernel.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
    energy : float or array
        An array adds leading axes to the result.
    params : dict, optional
        The parameters of the Hamiltonian.
    where : predicate, sites or indices, optional
        By default all sites.
    num_vectors : int
        Up to this many orbitals get a recursion each, which is exact. More share
        `num_vectors` random-phase vectors, at a cost linear in the sample. Each value
        then has a relative noise of about 1 / √num_vectors at worst (2 % by default),
        and far less on an edge in a gap.
    rng : seed, Generator or RandomState
        For those phases. By default they are the same in every call.
    kernel : str or function, optional
        The damping: "jackson" (the default), "kaiser", "balanced", "dirichlet", or a
        function of the moments as in `kwant.kpm`. With another than Jackson's, values
        may be negative, and the noise is relative to the mean value nearby.
    num_moments, energy_resolution : optional
        Give one, as in `kwant.kpm`. The default is 512 moments.
    bounds : (float, float), optional
        Energies that enclose the spectrum.
    precision : "double" or "single"
    num_threads : int, optional
    progress : bool, optional
        Force the progress bar on or off.

    Returns
    -------
    array of shape ``(*energy.shape, len(where))``

    Examples
    --------
    In a gap, the states are on the edge.

    >>> sample = kp.hofstadter_sample(kp.Paracrystal(16, 0.2, rng=1), 0.1)
    >>> density = kp.ldos(sample, -3.0, num_moments=128)
    >>> print(round(density[kp.edge_distance(sample) < 5].sum() / density.sum(), 2))
    1.0
    """
    energies = checks.reals("energy", energy)
    num_vectors = checks.integer("num_vectors", num_vectors)
    generator = checks.generator(rng)
    sample = as_sample(syst, params)
    layout = layout_of(sample)
    sites = layout.select(where)
    expansion = Expansion(
        *(num_moments, energy_resolution, bounds, precision, num_threads, progress),
        kernel=kernel,
    )
    chebyshev = expansion.engine(sample)
    num_moments = expansion.order(chebyshev)
    orbitals, repeats = np.unique(layout.orbitals(sites), return_inverse=True)
    machine.require_memory(
        8.0 * energies.size * (3 * len(repeats) + 3 * num_moments),
        f"The LDOS of {len(sites):,} sites at {energies.size:,} energies",
        "Ask for fewer energies or sites.",
    )

    x = chebyshev.scaled(energies.ravel())
    inside = abs(x) < 1
    values = np.zeros((len(x), len(orbitals)))
    passes = -(-np.count_nonzero(inside) // _ENERGIES_PER_PASS)
    # One recursion per orbital serves all energies, so with many it is the cheaper.
    if len(orbitals) <= num_vectors * passes:
        values[inside] = _exact(chebyshev, expansion, orbitals, x[inside], num_moments)
    elif passes:
        values[inside] = _probed(
            chebyshev,
            expansion,
            layout,
            orbitals,
            x[inside],
            num_moments,
            num_vectors,
            generator,
        )
    values = layout.sum_orbitals(values[:, repeats], sites) / chebyshev.half_width
    return values.reshape(*energies.shape, len(sites))


def _exact(
    chebyshev: Chebyshev,
    expansion: Expansion,
    orbitals: np.ndarray,
    x: np.ndarray,
    num_moments: int,
) -> np.ndarray:
    """Return ⟨r|δ(x − H)|r⟩ from one vector per orbital."""
    delta = coefficients.delta(x, num_moments, expansion.damping(num_moments))

    def job(batch: slice) -> np.ndarray:
        rows = orbitals[batch]
        vectors = np.zeros((chebyshev.size, len(rows)), complex)
        vectors[rows, np.arange(len(rows))] = 1
        return delta @ chebyshev.moments(vectors, num_moments).T

    with chebyshev.running("LDOS", len(orbitals) * num_moments / 2, expansion.progress):
        parts = list(chebyshev.map(job, chebyshev.batches(len(orbitals))))
    values = np.concatenate(parts, axis=1)
    return values.clip(0) if _is_positive(expansion) else values


def _probed(
    chebyshev: Chebyshev,
    expansion: Expansion,
    layout: Layout,
    orbitals: np.ndarray,
    x: np.ndarray,
    num_moments: int,
    num_vectors: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the same from shared vectors v: as |√δ(x − H) v|², if δ has a root."""
    groups = np.array_split(x, -(-len(x) // _ENERGIES_PER_PASS))
    roots = [_root_of_delta(group, num_moments) for group in groups]
    rows, squared = roots, _is_positive(expansion)
    if not squared:
        damping = expansion.damping(num_moments)
        rows = [coefficients.delta(group, num_moments, damping) for group in groups]
    steps = sum(
        series.shape[1] * num_vectors + root.shape[1] * local_densities.PILOT_VECTORS
        for series, root in zip(rows, roots, strict=True)
    )
    parts = []
    with chebyshev.running("LDOS", steps, expansion.progress):
        for series, root in zip(rows, roots, strict=True):
            colours = local_densities.colours_for(
                chebyshev, layout, root, num_vectors, rng
            )
            found = local_densities.densities(chebyshev, series, colours, rng, squared)
            parts.append(found[:, orbitals])
    return np.concatenate(parts)


def _is_positive(expansion: Expansion) -> bool:
    """Tell whether the kernel is Jackson's, whose δ is known to be nowhere negative."""
    return expansion.kernel in (None, "jackson")


def _root_of_delta(x: np.ndarray, num_moments: int) -> np.ndarray:
    """Return the square root of Jackson's kernel, whose side lobes alternate."""

    def sign(angles: np.ndarray) -> np.ndarray:
        distance = abs(angles - np.arccos(x)[:, None]) * (num_moments + 1) / np.pi
        return 1 - 2 * (((distance - 1) // 2).clip(0) % 2)

    return local_densities.square_root(coefficients.delta(x, num_moments), sign)
