"""The eigenstates nearest to an energy, and how they sit on the edge."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._linalg.eigensolver import nearest_states
from ..._sample import Sample, System, as_sample, hoppings, layout_of, orbital_sites
from ..._support import checks, machine
from ..._support.notebook import column_table
from ..._support.types import Params
from .boundaries import edged, flow_directions

_DEGENERATE = 1e-11  # relative to the largest hopping
_AT_REST = 1e-8  # relative to the largest velocity on one bond


class EdgeStates(NamedTuple):
    """Eigenstates in ascending order of energy, with p(r) = Σₐ |ψ(r, a)|².

    Attributes
    ----------
    energies : array (states,)
    vectors : array (orbitals, states)
        Orthonormal columns.
    densities : array (states, sites)
        p(r), which sums to one.
    edge_weight : array (states,)
        The sum of p(r) within `edge_width` of a boundary.
    participation_ratio : array (states,)
        1 / (N Σ p(r)²): the share of the N sites that the state covers.
    penetration_depth : array (states,)
        Σ p(r) d(r), where d is the distance from the nearest boundary.
    velocity : array (states,)
        The mean velocity along the nearest boundary, with ħ = 1. It is positive with
        the bulk on the right: clockwise on an outer edge, and the other way around a
        hole.
    chirality : int array (states,)
        The sign of `velocity`, or 0 for a state that carries no current. For a chiral
        edge state it is the sign of the Chern number.
    edge_width : float

    Examples
    --------
    >>> sample = kp.hofstadter_sample(kp.Paracrystal(12, 0.2, rng=1), 0.1)
    >>> kp.edge_states(sample, -3.0, num_states=2).densities.shape
    (2, 144)
    """

    energies: np.ndarray
    vectors: np.ndarray
    densities: np.ndarray
    edge_weight: np.ndarray
    participation_ratio: np.ndarray
    penetration_depth: np.ndarray
    velocity: np.ndarray
    chirality: np.ndarray
    edge_width: float

    def _repr_html_(self) -> str:
        names = ["energies", "edge_weight", "penetration_depth", "velocity"]
        shape = self.energies.shape

        def row(k: int) -> list[str]:
            index = np.unravel_index(k, shape)
            numbers = (f"{getattr(self, name)[index]:#.4g}" for name in names)
            return [", ".join(map(str, index)), *numbers]

        return column_table("Eigenstates", ["index", *names], self.energies.size, row)


def edge_states(
    syst: System,
    energy: ArrayLike,
    *,
    params: Params = None,
    num_states: int | None = None,
    edge_width: float | None = None,
) -> EdgeStates:
    """Return the eigenstates nearest to an energy, with their edge properties.

    They solve H ψ = E ψ to 1e-11 of the width of the spectrum, by sparse shift-invert.
    Inside a band they are bulk states, and their `edge_weight` shows it. Degenerate
    states of a complex H are combined so that each has a definite velocity. Those of a
    real H are real, and carry no current.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
        A sheet, a cylinder or a film.
    energy : float or array
        It may be an eigenvalue. An array adds leading axes to each array of the result.
    params : dict, optional
        The parameters of the Hamiltonian.
    num_states : int, optional
        By default 10, or all of a smaller system.
    edge_width : float, optional
        The distance from a boundary that counts as edge. By default a quarter of the
        greatest distance in the sample, raised to six site spacings or, if that is
        less, to half the greatest distance.

    Returns
    -------
    EdgeStates
        With ``energies``, ``vectors``, ``densities``, ``edge_weight``,
        ``participation_ratio``, ``penetration_depth``, ``velocity`` and ``chirality``.

    Examples
    --------
    >>> sample = kp.hofstadter_sample(kp.Paracrystal(20, 0.2, rng=1), 0.1)
    >>> states = kp.edge_states(sample, -3.0, num_states=3)
    >>> print(states.chirality, states.edge_weight.round(1))
    [1 1 1] [1. 1. 1.]
    """
    energies = checks.reals("energy", energy)
    if not energies.size:
        raise ValueError("energy is empty. Give at least one energy.")
    sample = as_sample(syst, params)
    view, size = edged(sample, "edge_states"), sample.hamiltonian.shape[0]
    count = min(10, size) if num_states is None else num_states
    if (count := checks.integer("num_states", count)) > size:
        raise ValueError(
            f"num_states is {count}, but the system has only {size} orbitals. Ask for "
            f"fewer states."
        )
    depth, spacing = view.depth, view.spacing
    if edge_width is None:
        edge_width = max(depth.max() / 4, min(6 * spacing, depth.max() / 2))
    edge_width = checks.real("edge_width", edge_width, minimum=0)
    machine.require_memory(
        48.0 * energies.size * count * size,
        f"Keeping {energies.size * count:,} eigenstates of {size:,} orbitals",
        "Ask for fewer states or energies.",
    )

    along_edge = _velocity_operator(sample)
    found = [_near(sample, e, count, along_edge, edge_width) for e in energies.flat]
    arrays = (
        np.reshape(parts, energies.shape + parts[0].shape)
        for parts in zip(*(states[:-1] for states in found), strict=True)
    )
    return EdgeStates._make([*arrays, edge_width])


def _near(
    sample: Sample,
    energy: float,
    count: int,
    along_edge: sparse.csr_matrix,
    edge_width: float,
) -> EdgeStates:
    """Return the states nearest to one energy."""
    layout = layout_of(sample).from_above
    depth, rounding = layout.depth, layout.rounding
    energies, vectors = nearest_states(sample.hamiltonian, energy, count)
    if np.iscomplexobj(vectors):
        tolerance = _DEGENERATE * abs(hoppings(sample).data).max(initial=0)
        levels = np.flatnonzero(np.diff(energies) > tolerance) + 1
        for level in np.hsplit(vectors, levels):
            level[:] = level @ np.linalg.eigh(level.conj().T @ (along_edge @ level))[1]

    densities = layout.sum_orbitals(abs(vectors.T) ** 2)
    velocity = np.sum(vectors.conj() * (along_edge @ vectors), axis=0).real
    moving = abs(velocity) > _AT_REST * abs(along_edge.data).max(initial=0)
    return EdgeStates(
        energies=energies,
        vectors=vectors,
        densities=densities,
        edge_weight=densities @ (depth <= edge_width + rounding),
        participation_ratio=1 / (len(depth) * np.sum(densities**2, axis=1)),
        penetration_depth=densities @ depth,
        velocity=velocity,
        chirality=np.sign(velocity).astype(int) * moving,
        edge_width=edge_width,
    )


def _velocity_operator(sample: Sample) -> sparse.csr_matrix:
    """Return i[H, r], projected on the direction of the nearest boundary."""
    hops, owners = hoppings(sample), orbital_sites(sample)
    i, j = owners[hops.row], owners[hops.col]
    view = layout_of(sample).from_above
    directions, bonds = flow_directions(view), view.separation(i, j)
    lengths = np.sum(bonds * (directions[i] + directions[j]), axis=1) / 2
    upper = sparse.csr_matrix(
        (1j * hops.data * lengths, (hops.row, hops.col)), shape=hops.shape
    )
    return upper + upper.conj().T
