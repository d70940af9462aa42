"""Velocity operators, v = i [H, x], with Kwant's sign."""

from typing import Any

import kwant
import numpy as np
from scipy import sparse

from .._sample import Layout, Sample, layout_of
from .._sample.periodic import require_open
from .._support import checks
from . import _stock


def velocity(matrix: sparse.csr_matrix, coordinate: np.ndarray) -> sparse.csr_matrix:
    """Return i [H, x], for the `coordinate` x of each orbital."""
    steps = coordinate[matrix.indices] - np.repeat(coordinate, np.diff(matrix.indptr))
    entries = 1j * steps * matrix.data, matrix.indices, matrix.indptr
    return sparse.csr_matrix(entries, matrix.shape)


def evaluate(
    hamiltonian: Any, params: Any, positions: Any
) -> tuple[sparse.csr_matrix, Any]:
    """Return the matrix, and the position of each orbital if there are any."""
    if isinstance(hamiltonian, kwant.system.System):
        matrix, norbs, _ = hamiltonian.hamiltonian_submatrix(
            params=params, sparse=True, return_norb=True
        )
        try:
            sites = [hamiltonian.pos(site) for site in range(len(norbs))]
        except AttributeError:
            return sparse.csr_matrix(matrix), None
        return sparse.csr_matrix(matrix), np.repeat(sites, norbs, axis=0)
    if isinstance(hamiltonian, Sample):
        positions = layout_of(hamiltonian).orbital_positions
    return _stock.matrix_of(hamiltonian, params), positions


def operators(matrix: sparse.csr_matrix, positions: Any, **given: Any) -> list[Any]:
    """Return the given operators, with a velocity in place of each direction."""
    if not any(isinstance(value, str) for value in given.values()):
        return list(given.values())
    if positions is None:
        raise ValueError(
            "A direction needs positions. If 'hamiltonian' is a matrix, pass "
            "positions, with a row for each orbital."
        )
    positions = checks.reals("positions", positions)
    if positions.ndim != 2 or len(positions) != matrix.shape[0]:
        raise ValueError(
            f"positions must have a row for each of the {matrix.shape[0]} orbitals, "
            f"but has shape {positions.shape}."
        )
    directions = list("xyz"[: positions.shape[1]])
    if positions.shape[1] == 2:
        require_open(Layout(positions, np.ones(len(positions), int), matrix))
    for name, value in given.items():
        if isinstance(value, str):
            axis = directions.index(checks.choice(name, value, directions))
            given[name] = velocity(matrix, positions[:, axis])
    return list(given.values())
