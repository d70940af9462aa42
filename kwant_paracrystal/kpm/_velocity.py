"""The matrices of `kpm.conductivity`: the Hamiltonian, and velocities v = i [H, x]."""

from typing import Any

import kwant
import numpy as np
from scipy import sparse

from .._sample import Sample, crosses_seam, layout_of, matrix_commutator
from .._support import checks
from . import _stock


def evaluate(hamiltonian: Any, params: Any, positions: Any, **given: Any) -> list[Any]:
    """Return the matrix and the given operators, with a velocity for each direction."""
    if isinstance(hamiltonian, kwant.system.System):
        matrix, positions = _matrix_and_positions(hamiltonian, params)
    else:
        matrix = _stock.matrix_of(hamiltonian, params)
    directions = {name: axis for name, axis in given.items() if isinstance(axis, str)}
    for name in given.keys() - directions.keys():
        if isinstance(given[name], list | tuple):
            given[name] = np.array(given[name])
    if not directions:
        return [matrix, *given.values()]

    if is_sample := isinstance(hamiltonian, Sample):
        layout = layout_of(hamiltonian)
        positions, periods = layout.orbital_positions, layout.periods
    else:
        positions = _checked_positions(positions, matrix.shape[0])
        periods = np.empty((0, positions.shape[1]))
    letters, axes = list("xyz"[: positions.shape[1]]), np.eye(positions.shape[1])
    for name, letter in directions.items():
        axis = axes[letters.index(checks.choice(name, letter, letters))]
        given[name] = -1j * matrix_commutator(matrix, positions, periods, axis)
    asked = [] if is_sample else sorted(set(directions.values()))
    if seams := [x for x in asked if crosses_seam(matrix, positions, letters.index(x))]:
        checks.warn(
            f"Bonds cross a periodic boundary along {' and '.join(seams)}. As in "
            f"kwant.kpm, their velocity is that of a hop across the whole sample, so "
            f"the result holds only for vectors far from that seam. For the true "
            f"velocity, pass a Sample with periods, as from Sample.from_system(syst)."
        )
    return [matrix, *given.values()]


def _matrix_and_positions(syst: Any, params: Any) -> tuple[sparse.csr_matrix, Any]:
    """Return the matrix, and the position of each orbital if there are any."""
    matrix, norbs, _ = syst.hamiltonian_submatrix(
        params=params, sparse=True, return_norb=True
    )
    try:
        sites = [syst.pos(site) for site in range(len(norbs))]
    except AttributeError:
        return sparse.csr_matrix(matrix), None
    return sparse.csr_matrix(matrix), np.repeat(sites, norbs, axis=0)


def _checked_positions(positions: Any, size: int) -> np.ndarray:
    if positions is None:
        raise ValueError(
            "A direction needs positions. If 'hamiltonian' is a matrix, pass "
            "positions, with a row for each orbital."
        )
    positions = checks.reals("positions", positions)
    if positions.ndim != 2 or len(positions) != size:
        raise ValueError(
            f"positions must have a row for each of the {size} orbitals, but has shape "
            f"{positions.shape}."
        )
    return positions
