"""Time evolution, and wave packets on the edge."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..._engine import Chebyshev, coefficients
from ..._estimators.options import Expansion, energy_window
from ..._sample import Layout, System, as_sample
from ..._support import checks, machine
from ..._support.types import Bounds, Params
from ..edges.boundaries import checked_point, distances, edged

_LONGEST_STEP = 256  # in scaled time: Bessel functions of high order lose digits
_WINDOW_WIDTHS = 3  # of the packet's Gaussian amplitude, from the centre to each end
_SEED_SITES = 8
_LEAST_WORK = 1000  # multiplications that a step is worth, however small the sample


def evolve(
    syst: System,
    ket: ArrayLike,
    times: ArrayLike,
    *,
    params: Params = None,
    bounds: Bounds | None = None,
    num_threads: int | None = None,
    progress: bool | None = None,
) -> np.ndarray:
    """Return the state exp(−iHt) |ket⟩ at each time t, with ħ = 1.

    The exponential is a Chebyshev series, converged to rounding error. The result is
    right to 1e-10 of the norm of `ket` while |t| times the largest |energy| stays
    below 10⁵. The cost grows with the longest time.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
    ket : array (orbitals,)
        The state at time zero. It need not be normalised.
    times : float or array
        In units of ħ over the energy unit; in any order, and of either sign.
    params : dict, optional
        The parameters of the Hamiltonian.
    bounds, num_threads, progress
        As for `ldos`.

    Returns
    -------
    complex array of shape ``(*times.shape, orbitals)``

    Examples
    --------
    >>> dimer = kp.Sample([[0, 1], [1, 0]], [(0, 0), (1, 0)])
    >>> print((abs(kp.evolve(dimer, [1, 0], np.pi / 3)) ** 2).round(2))
    [0.25 0.75]
    """
    times = checks.reals("times", times)
    sample = as_sample(syst, params)
    ket = checks.vector("ket", ket, sample.hamiltonian.shape[0])
    machine.require_memory(
        16.0 * times.size * len(ket),
        f"A state of {len(ket):,} orbitals at {times.size:,} times",
        "Ask for fewer times, and continue from the last state.",
    )
    chebyshev = Expansion(bounds=bounds, num_threads=num_threads).engine(sample)

    flat = times.ravel()
    steps = 1.3 * chebyshev.half_width * np.ptp(np.append(flat, 0)) + 16 * len(flat)
    machine.require_work(
        steps * max(sample.hamiltonian.nnz, _LEAST_WORK),
        f"Evolving {len(ket):,} orbitals to the time {abs(flat).max(initial=0):.3g}",
        "Ask for shorter times, in units of ħ over the energy unit. For very long "
        "ones, diagonalise a small sample.",
    )
    order, states = np.argsort(abs(flat)), np.empty((len(flat), len(ket)), complex)
    with chebyshev.running("evolve", steps, progress):
        for branch in (order[flat[order] >= 0], order[flat[order] < 0]):
            state, now = ket, 0.0
            for k in branch:
                state, now = _propagate(chebyshev, state, flat[k] - now), flat[k]
                states[k] = np.exp(-1j * chebyshev.center * now) * state
    return states.reshape(*times.shape, len(ket))


def _propagate(chebyshev: Chebyshev, ket: np.ndarray, time: float) -> np.ndarray:
    """Return exp(−i (H − center) time) |ket⟩."""
    scaled = time * chebyshev.half_width
    count = math.ceil(abs(scaled) / _LONGEST_STEP)
    series = coefficients.propagator(scaled / max(count, 1), 1e-16)
    for _ in range(count):
        ket = chebyshev.apply(series, ket[:, None])[:, 0]
    return ket


def edge_packet(
    syst: System,
    window: Bounds,
    *,
    params: Params = None,
    position: ArrayLike | None = None,
    bounds: Bounds | None = None,
    num_threads: int | None = None,
    progress: bool | None = None,
) -> np.ndarray:
    """Return a normalised wave packet on the edge, for `evolve`.

        |ψ⟩ ∝ exp[−(H − E)² / 2s²] |seed⟩,

    where E is the centre of the window and s a sixth of its width, which leaves about
    2e-5 of a flat spectrum's weight outside. The seed is the state on a few sites at
    the boundary that has most weight in the window. A packet that moves at speed v has
    an rms length of v / (√2 s), so take the window as wide as the gap allows.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
        A sheet, a cylinder or a film.
    window : (low, high)
        Energies within a bulk gap. A warning says if the bulk has states there.
    params : dict, optional
        The parameters of the Hamiltonian.
    position : (x, y), optional
        The packet starts at the nearest point of any boundary, a hole's included. By
        default it starts at the middle of the lower edge, or on a cylinder at a point
        of the longest boundary.
    bounds, num_threads, progress
        As for `ldos`.

    Returns
    -------
    complex array (orbitals,)

    Examples
    --------
    >>> sample = kp.hofstadter_sample(kp.Paracrystal(20, 0.2, rng=1), 0.1)
    >>> later = kp.evolve(sample, kp.edge_packet(sample, (-3.3, -2.6)), 20)
    >>> print(round(abs(later) ** 2 @ (kp.edge_distance(sample) < 5), 2))
    1.0
    """
    low, high = energy_window(window)
    sample = as_sample(syst, params)
    view = edged(sample, "edge_packet")
    point = None if position is None else checked_point(sample, "position", position)
    seeds = _orbitals_near(view, _site_on_edge(view, point))
    deep = _orbitals_near(view, np.argmax(view.depth))
    chebyshev = Expansion(bounds=bounds, num_threads=num_threads).engine(sample)

    centre, width = (high + low) / 2, (high - low) / (2 * _WINDOW_WIDTHS)
    mean, spread = chebyshev.scaled(centre), width / chebyshev.half_width
    series = coefficients.smooth(lambda x: np.exp(-(((x - mean) / spread) ** 2) / 2))
    orbitals = np.concatenate([seeds, deep])
    vectors = np.zeros((chebyshev.size, len(orbitals)), complex)
    vectors[orbitals, np.arange(len(orbitals))] = 1
    with chebyshev.running("packet", len(orbitals) * len(series), progress):
        on_edge, in_bulk = np.hsplit(chebyshev.apply(series, vectors), [len(seeds)])

    best = np.linalg.eigh(on_edge.conj().T @ on_edge)[1][:, -1]
    packet = on_edge @ best
    norm = np.linalg.norm(packet)
    detuning = np.linalg.norm(sample.hamiltonian @ packet - centre * packet)
    if norm < 1e-8 or detuning > 2.5 * width * norm:
        raise ValueError(
            f"window ({low:g}, {high:g}) holds no states at this point of the edge. "
            f"Choose a window in a gap with edge states, or a wider one."
        )
    if np.linalg.norm(in_bulk) > 0.2 * np.linalg.norm(on_edge):
        checks.warn(
            f"The bulk has states in the window ({low:g}, {high:g}), so the packet may "
            f"leave the edge. Choose a window within a gap, or a larger sample."
        )
    peak = packet[np.argmax(abs(packet))]
    return packet * (abs(peak) / peak / norm)


def _site_on_edge(view: Layout, point: np.ndarray | None) -> np.intp:
    """Return the site of a boundary that is nearest to a point."""
    loops = view.outline.boundaries
    sites = loops[0] if point is None else np.concatenate(loops)
    if point is None:
        if len(view.periods):
            return sites.min()
        x, y = view.positions[sites].T
        point = np.array([x.mean(), y.min()])
    return sites[distances(view, point)[sites].argmin()]


def _orbitals_near(view: Layout, site: np.intp) -> np.ndarray:
    """Return the orbitals around a site, through all the layers of a film."""
    layers = max(1, round(len(view.cells) * view.spacing**2 / view.cells.sum()))
    lengths = distances(view, view.positions[site])
    return view.orbitals(np.argsort(lengths, kind="stable")[: _SEED_SITES * layers])
