"""The spectral function: the density of states of a plane wave."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..._engine import Chebyshev, coefficients
from ..._estimators.options import Expansion
from ..._estimators.size import Twists, within_bounds
from ..._sample import Layout, System, as_sample, layout_of
from ..._support import checks, machine
from ..._support.types import Bounds, Kernel, Params, Where

_TWIST_DIGITS = 9  # wave vectors whose twists agree to these share a matrix


def spectral_function(
    syst: System,
    k: ArrayLike,
    energy: ArrayLike,
    *,
    params: Params = None,
    where: Where = None,
    num_moments: int | None = None,
    energy_resolution: float | None = None,
    kernel: Kernel | None = None,
    bounds: Bounds | None = None,
    precision: str = "single",
    num_threads: int | None = None,
    progress: bool | None = None,
) -> np.ndarray:
    """Return the spectral function, which angle-resolved photoemission measures.

        A(k, E) = Σₐ ⟨k, a| δ(E − H) |k, a⟩,    |k, a⟩ = Σᵣ exp(i k·r) |r, a⟩ / √N,

    where r runs over N sites and a over the orbitals of a site. Over E it integrates to
    the orbitals per site. In a crystal it peaks on the bands; without long-range order
    the peaks widen, the more so the larger k is. No random vectors are used, so the
    only approximation is the width of δ. In a magnetic field A depends on the gauge.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
        A periodic sample stands for its endless repetition, so every k is allowed and
        the seam has no effect. Wave vectors that fit the periods are the fastest.
    k : array of shape (..., d)
        Wave vectors, in radians per unit length. For a chain, plain numbers will do.
    energy : float or array
    params : dict, optional
    where : predicate, sites or indices, optional
        The sites that the plane wave covers, like the spot of a beam. By default all.
    num_moments, energy_resolution : optional
        Give one, as in `dos`. The default is 512 moments.
    kernel : str or function, optional
        The damping that shapes δ. By default Jackson's, which is positive.
    bounds : (float, float), optional
        Energies that enclose the spectrum.
    precision : "single" or "double"
        Single precision is right to about 10⁻⁴ of the highest peak.
    num_threads : int, optional
    progress : bool, optional
        Force the progress bar on or off.

    Returns
    -------
    array
        Per unit energy, with the axes of `energy` and then those of the wave vectors.

    Examples
    --------
    >>> square = kp.hofstadter_sample(kp.Paracrystal(30, 0), 0, t=-1)
    >>> energy = np.linspace(-4, 4, 81)
    >>> found = kp.spectral_function(square, [(np.pi / 2, 0)], energy, num_moments=64)
    >>> print(found.shape, energy[found.argmax()].round(1))
    (81, 1) -2.0
    """
    energies = checks.reals("energy", energy)
    expansion = Expansion(
        *(num_moments, energy_resolution, bounds, precision, num_threads, progress),
        kernel=kernel,
    )
    sample = as_sample(syst, params)
    layout = layout_of(sample)
    wave_vectors, shape = _checked_wave_vectors(k, layout.dimension)
    waves = _PlaneWaves(layout, layout.select(where))
    turns = (wave_vectors @ layout.periods.T / (2 * np.pi)).round(_TWIST_DIGITS) % 1
    groups: dict[tuple[float, ...], list[tuple[int, int]]] = {}
    for index, twist in enumerate(turns.round(_TWIST_DIGITS)):
        groups.setdefault(tuple(twist), []).extend(
            (index, orbital) for orbital in range(waves.num_orbitals)
        )
    twists = Twists(sample, layout.periods) if turns.any() else None

    def expand(engine: Chebyshev) -> np.ndarray:
        count = expansion.order(engine)
        machine.require_memory(
            8.0 * (len(turns) * count + (len(turns) + 3 * count) * energies.size),
            f"A(k, E) at {len(turns):,} wave vectors and {energies.size:,} energies",
            "Ask for fewer at a time.",
        )
        machine.require_work(
            len(turns) * waves.num_orbitals * count * max(1e3, engine.matrix.nnz) / 2,
            f"A(k, E) at {len(turns):,} wave vectors with {count:,} moments",
            "Use fewer of either.",
        )
        engine.require_blocks(3, "Plane waves")
        jobs = [
            (twist, members[batch])
            for twist, members in groups.items()
            for batch in engine.batches(len(members))
        ]
        moments = np.zeros((len(turns), count))
        work = len(turns) * waves.num_orbitals * math.ceil(count / 2)
        with engine.running("Spectral function", work, progress):

            def job(
                item: tuple[tuple[float, ...], list[tuple[int, int]]],
            ) -> np.ndarray:
                twist, members = item
                vectors = [waves.vector(wave_vectors[i], a) for i, a in members]
                if twists is None or not any(twist):
                    return engine.moments(vectors, count)
                twisted = engine.alike(twists.matrix(np.array(twist)))
                return twisted.moments(vectors, count)

            results = (engine.threads if twists else engine).map(job, jobs)
            for (_, members), found in zip(jobs, results, strict=True):
                np.add.at(moments, [index for index, _ in members], found)
        x = engine.scaled(energies.ravel())
        delta = coefficients.delta(x, count, expansion.damping(count))
        return delta @ moments.T / engine.half_width

    values = within_bounds(expand, expansion, expansion.engine(sample, precision))
    if kernel in (None, "jackson"):  # only rounding is negative
        values = values.clip(0)
    return values.reshape(energies.shape + shape)[()]


def _checked_wave_vectors(
    k: ArrayLike, dimension: int
) -> tuple[np.ndarray, tuple[int, ...]]:
    """Return the wave vectors as rows, and the shape in which they were given."""
    vectors = checks.reals("k", k)
    if dimension == 1 and vectors.ndim < 2:
        vectors = vectors[..., None]
    if vectors.shape[-1:] != (dimension,):
        raise ValueError(
            f"k must have {dimension} components along its last axis, as the positions "
            f"do, but has shape {vectors.shape}. Give one row for each wave vector."
        )
    return vectors.reshape(-1, dimension), vectors.shape[:-1]


class _PlaneWaves:
    """The states |k, a⟩ on some sites."""

    def __init__(self, layout: Layout, sites: np.ndarray) -> None:
        self._sites, self._layout = np.unique(sites), layout
        self.num_orbitals = int(layout.norbs[self._sites].max())
        self._rows = [
            layout.offsets[self._sites[layout.norbs[self._sites] > a]] + a
            for a in range(self.num_orbitals)
        ]
        self._points = [layout.orbital_positions[rows] for rows in self._rows]

    def vector(self, k: np.ndarray, orbital: int) -> np.ndarray:
        wave = np.zeros(self._layout.offsets[-1], complex)
        wave[self._rows[orbital]] = np.exp(1j * (self._points[orbital] @ k))
        return wave / np.sqrt(len(self._sites))
