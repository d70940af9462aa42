"""Currents on the bonds, carried by all the states in an energy window."""

import numpy as np
from scipy import sparse

from ..._engine import Chebyshev, coefficients
from ..._estimators import local_densities, probes
from ..._estimators.options import Expansion, energy_window
from ..._sample import Sample, System, as_sample, hoppings, layout_of, orbital_sites
from ..._support import checks
from ..._support.types import Bounds, Kernel, Params


def bond_currents(
    syst: System,
    window: Bounds,
    *,
    params: Params = None,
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
    """Return the particle current on each bond when an energy window is filled.

        J(i, j) = 2 Im Tr[H(i, j) ρ(j, i)],    ρ = θ(H − low) − θ(H − high),

    flows from site j to site i, with ħ = 1, as for `kwant.operator.Current`. The steps
    θ are damped by the kernel. As ρ is a function of H, degenerate states count equally
    and give no spurious current.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
    window : (low, high)
        The energies to fill. ``(-numpy.inf, mu)`` gives the equilibrium current.
    params : dict, optional
        The parameters of the Hamiltonian.
    num_vectors : int
        Up to this many orbitals get a recursion each. More share `num_vectors`
        random-phase vectors, at a cost linear in the sample. The noise is far below
        1 % of the largest current if the window ends in gaps, and a few % otherwise.
    rng : seed, Generator or RandomState
        For those phases. By default they are the same in every call.
    kernel, num_moments, energy_resolution, bounds, precision, num_threads, progress
        As for `ldos`.

    Returns
    -------
    array
        One value for each direction of each bond. For a Kwant system the pairs (i, j)
        are those of ``syst.graph``, so ``kwant.plotter.current(syst, currents)`` draws
        the result. For a Sample they are all pairs of coupled sites i ≠ j, sorted by i
        and then by j.

    Examples
    --------
    A ring of three sites with one state filled carries a persistent current.

    >>> hops = 1j * np.roll(np.eye(3), 1, axis=0)
    >>> ring = kp.Sample(hops + hops.conj().T, [(0, 0), (1, 0), (0, 1)])
    >>> print(abs(kp.bond_currents(ring, (-np.inf, -1))).round(2))
    [0.33 0.33 0.33 0.33 0.33 0.33]
    """
    low, high = energy_window(window, unbounded=True)
    num_vectors = checks.integer("num_vectors", num_vectors)
    generator = checks.generator(rng)
    sample = as_sample(syst, params)
    layout = layout_of(sample)
    expansion = Expansion(
        *(num_moments, energy_resolution, bounds, precision, num_threads, progress),
        kernel=kernel,
    )
    chebyshev = expansion.engine(sample)
    num_moments = expansion.order(chebyshev)
    pairs = directed_bonds(syst)
    ends = chebyshev.scaled([low, high]).clip(-1, 1)
    damping = expansion.damping(num_moments)
    filling = np.diff(coefficients.step(ends, num_moments, damping=damping), axis=0)[0]
    if not np.iscomplexobj(sample.hamiltonian) or not filling[1:].any():
        return np.zeros(len(pairs))  # ρ is real, or zero, or the identity

    hops = hoppings(sample)
    steps = num_moments * (
        min(num_vectors, chebyshev.size) + local_densities.PILOT_VECTORS
    )
    with chebyshev.running("currents", steps, progress):
        # Only the states at the ends of the window make ρ reach far.
        at_ends = coefficients.delta(ends[abs(ends) < 1], num_moments)
        colours = local_densities.colours_for(
            chebyshev, layout, at_ends, num_vectors, generator
        )
        state = _entries(chebyshev, filling, colours, hops.col, hops.row, generator)
    flow = 2 * (hops.data * state).imag
    owners, num_sites = orbital_sites(sample), len(layout.norbs)
    table = sparse.csr_array(
        (flow, (owners[hops.row], owners[hops.col])), shape=(num_sites, num_sites)
    )
    return (table - table.T)[pairs[:, 0], pairs[:, 1]] if len(pairs) else np.zeros(0)


def _entries(
    chebyshev: Chebyshev,
    series: np.ndarray,
    colours: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return entries of a Hermitian f(H), each probed from both of its orbitals."""
    phases = probes.phases(rng, chebyshev.size)
    targets, sources = np.append(rows, columns), np.append(columns, rows)
    order = np.argsort(colours[sources], kind="stable")
    starts = np.searchsorted(colours[sources[order]], np.arange(colours.max() + 2))

    def job(batch: slice) -> np.ndarray:
        vectors = local_densities.coloured_vectors(colours, phases, batch)
        own = order[starts[batch.start] : starts[batch.stop]]
        lanes = colours[sources[own]] - batch.start
        return chebyshev.apply(series, vectors)[targets[own], lanes]

    found = np.empty(len(order), complex)
    parts = chebyshev.map(job, chebyshev.batches(colours.max() + 1))
    found[order] = np.concatenate(list(parts))
    direct, mirrored = np.split(found / phases[sources], 2)
    return (direct + mirrored.conj()) / 2


def directed_bonds(syst: System) -> np.ndarray:
    """Return the pairs of sites (i, j), in the order of `bond_currents`."""
    if not isinstance(syst, Sample):
        return np.array(list(syst.graph), int).reshape(-1, 2)
    bonds = layout_of(syst).bonds
    pairs = np.concatenate([bonds, bonds[:, ::-1]])
    return pairs[np.lexsort(pairs.T[::-1])]
