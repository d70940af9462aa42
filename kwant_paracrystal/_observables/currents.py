"""Currents on the bonds, carried by all the states in an energy window."""

from typing import Any

import numpy as np
from scipy import sparse

from .._engine import coefficients
from .._sample import Sample, as_sample
from .._support import checks
from . import mixtures
from .expansion import expansion


def bond_currents(
    syst: Any,
    window: tuple[float, float],
    *,
    params: dict[str, Any] | None = None,
    num_vectors: int = 2048,
    rng: checks.Seed = 0,
    num_moments: int | None = None,
    energy_resolution: float | None = None,
    bounds: tuple[float, float] | None = None,
    precision: str = "double",
    num_threads: int | None = None,
    progress: bool | None = None,
) -> np.ndarray:
    """Return the particle current on each bond when an energy window is filled.

        J(i, j) = 2 Im Tr[H(i, j) ρ(j, i)],    ρ = θ(H − low) − θ(H − high),

    flows from site j to site i, with ħ = 1, as for `kwant.operator.Current`. The steps
    θ are Jackson-damped. As ρ is a function of H, degenerate states count equally and
    give no spurious current.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
    window : (low, high)
        The energies to fill. ``(-numpy.inf, mu)`` gives the equilibrium current.
    params : dict, optional
        The parameters of the Hamiltonian.
    num_vectors : int
        Up to this many orbitals get a recursion each. More share `num_vectors`
        random-phase vectors, at a cost linear in the sample. By default that leaves a
        noise of up to about 1 % of the largest current in a gap.
    rng : seed, Generator or RandomState
        For those phases. By default they are the same in every call.
    num_moments, energy_resolution, bounds, precision, num_threads, progress
        As for `ldos`.

    Returns
    -------
    array
        One value for each direction of each bond. For a Kwant system the pairs (i, j)
        are those of ``syst.graph``, so ``kwant.plotter.current(syst, currents)`` draws
        the result. For a Sample they are all pairs of coupled sites i ≠ j, sorted by i
        and then by j.
    """
    low, high = energy_window(window, unbounded=True)
    num_vectors = checks.integer("num_vectors", num_vectors)
    generator = checks.generator(rng)
    sample = as_sample(syst, params)
    geometry = sample._geometry
    chebyshev, num_moments = expansion(
        sample, num_moments, energy_resolution, bounds, precision, num_threads
    )
    pairs = directed_bonds(syst)
    steps = coefficients.step(chebyshev.scaled([low, high]), num_moments)
    filling = np.diff(steps, axis=0)
    if not np.iscomplexobj(sample.hamiltonian) or not filling[:, 1:].any():
        return np.zeros(len(pairs))  # ρ is real, or zero, or the identity

    hops = hoppings(sample)

    def measure(states: np.ndarray) -> np.ndarray:
        return orbital_currents(hops, states[0]).sum(axis=1)

    root = mixtures.square_root(filling)
    with chebyshev.running("currents", mixtures.num_steps(root, num_vectors), progress):
        flow = mixtures.expectation(
            measure, chebyshev, geometry, root, num_vectors, generator
        )
    owners, num_sites = orbital_sites(sample), len(geometry.norbs)
    table = sparse.csr_array(
        (flow, (owners[hops.row], owners[hops.col])), shape=(num_sites, num_sites)
    )
    return (table - table.T)[pairs[:, 0], pairs[:, 1]] if len(pairs) else np.zeros(0)


def directed_bonds(syst: Any) -> np.ndarray:
    """Return the pairs of sites (i, j), in the order of `bond_currents`."""
    if not isinstance(syst, Sample):
        return np.array(list(syst.graph), int).reshape(-1, 2)
    bonds = syst._geometry.bonds
    pairs = np.concatenate([bonds, bonds[:, ::-1]])
    return pairs[np.lexsort(pairs.T[::-1])]


def orbital_sites(sample: Sample) -> np.ndarray:
    """Return the site of each orbital."""
    return np.repeat(np.arange(len(sample.norbs)), sample.norbs)


def hoppings(sample: Sample) -> sparse.coo_matrix:
    """Return the entries of H between different sites, each bond once."""
    upper, owners = sparse.triu(sample.hamiltonian, 1, "coo"), orbital_sites(sample)
    keep = (owners[upper.row] != owners[upper.col]) & (upper.data != 0)
    entries = upper.data[keep], (upper.row[keep], upper.col[keep])
    return sparse.coo_matrix(entries, shape=upper.shape)


def orbital_currents(hops: sparse.coo_matrix, states: np.ndarray) -> np.ndarray:
    """Return the current from column to row of each entry, for columns of states."""
    product = states[hops.row].conj()
    product *= states[hops.col]
    return 2 * (hops.data[:, None] * product).imag


def energy_window(window: Any, *, unbounded: bool = False) -> tuple[float, float]:
    """Return the checked ends of an energy window."""
    if not np.iterable(window) or isinstance(window, str):
        raise TypeError(f"window must be two energies (low, high), not {window!r}.")
    ends = [
        float(end)
        if unbounded and isinstance(end, float) and np.isinf(end)
        else checks.real("window", end)
        for end in window
    ]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError(
            f"window must be two energies (low, high) with low < high, not {window!r}."
        )
    return ends[0], ends[1]
