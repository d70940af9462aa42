"""Models with known invariants, and those invariants by dense diagonalisation."""

import numpy as np
from scipy import sparse

import kwant_paracrystal as kp

ONE, SX = np.eye(2), np.array([[0, 1], [1, 0]])
SY, SZ = np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])


def shortest(steps, periods):
    if periods is None:
        return steps
    return steps - np.rint(steps @ np.linalg.pinv(periods)) @ periods


def assembled(points, periods, reach, hopping, onsite):
    """`hopping(i, j, r_i − r_j)` gives the blocks H[i, j], for each pair once."""
    steps = shortest(points[:, None] - points, periods)
    i, j = np.nonzero(np.triu(np.linalg.norm(steps, axis=-1) <= reach, 1))
    count, norbs = len(points), np.shape(onsite)[-1]
    starts = np.searchsorted(i, np.arange(count + 1))
    shape = (count * norbs,) * 2
    upper = sparse.bsr_matrix((hopping(i, j, steps[i, j]) + 0j, j, starts), shape)
    diagonal = sparse.block_diag(np.broadcast_to(onsite, (count, norbs, norbs)))
    matrix = (upper + upper.conj().T + diagonal).tocsr()
    matrix.eliminate_zeros()
    return kp.Sample(matrix, points, norbs=norbs, periods=periods)


def times(numbers, matrix):
    return numbers[:, None, None] * matrix


def agarwala_shenoy(size, density, mass, seed, periodic=True):
    points = np.random.default_rng(seed).uniform(0, size, (int(density * size**2), 2))

    def hopping(i, j, steps):
        r, angle = np.hypot(*steps.T), np.arctan2(*steps.T[::-1])
        blocks = np.zeros((len(r), 2, 2), complex) + np.diag([0.25 - 1, 0.25 + 1])
        for entry, sign in ((0, 1), 1), ((1, 0), -1):
            blocks[:, *entry] = -1j * np.exp(-1j * sign * angle) + 0.5 * (
                (1 + 1j * sign) * np.sin(angle) ** 2 - 1
            )
        return times(np.exp(1 - r) / 2, blocks)

    onsite = [[2 + mass, 0.5 - 0.5j], [0.5 + 0.5j, -2 - mass]]
    return assembled(points, size * ONE if periodic else None, 4, hopping, onsite)


def kane_mele(cells, mass, rashba=0.1, disorder=0.5, periodic=True, spin_orbit=0.2):
    """On an oblique cell. It is topological for a mass below 3√3 `spin_orbit`."""
    basis = np.array([[1, 0], [0.5, np.sqrt(3) / 2]])
    corners = np.array([*np.ndindex(cells, cells)]) @ basis
    points = np.vstack([corners, corners + basis.sum(axis=0) / 3])
    kind = np.repeat([1, -1], cells**2)

    def hopping(i, j, steps):
        x, y = steps.T / np.hypot(*steps.T)
        first = ONE + 1j * rashba * (times(y, SX) - times(x, SY))
        second = times(1j * spin_orbit * kind[i] * np.cos(3 * np.arctan2(y, x)), SZ)
        return np.where((kind[i] == kind[j])[:, None, None], second, first)

    noise = np.random.default_rng(1).uniform(-0.5, 0.5, len(points))
    onsite = times(mass * kind + disorder * noise, ONE)
    return assembled(points, cells * basis if periodic else None, 1.01, hopping, onsite)


#: The spin of `bhz`, whose orbitals are (up, down) ⊗ (s, p).
BHZ_SPIN = np.kron(SZ, ONE)


def bhz(size, mass, rashba=0.2, seed=1):
    """On a torus of hard-core random points, one per unit area."""
    lat = kp.PointSet.uniform(
        size**2, (size, size), min_distance=0.7, periodic=True, rng=seed
    )

    def hopping(i, j, steps):
        r = np.hypot(*steps.T)
        x, y = steps.T / r
        orbit = times(x, np.kron(SZ, SX)) + times(y, np.kron(ONE, SY))
        flip = times(y, np.kron(SX, ONE)) - times(x, np.kron(SY, ONE))
        blocks = -np.kron(ONE, SZ) + 1j * orbit + 1j * rashba * flip
        return times(np.exp(1 - r) / 2, blocks)

    points = np.array([site.pos for site in lat.sites()])
    return assembled(points, size * ONE, 1.6, hopping, mass * np.kron(ONE, SZ))


def dense_localizer(sample, energy, position, kappa):
    """Return the index and the gap of a whole open sample."""
    z = np.repeat((sample.positions[:, :2] - position) @ [1, 1j], sample.norbs)
    mass = sample.hamiltonian.toarray() - energy * np.eye(len(z))
    dirac = np.diag(kappa * z)
    values = np.linalg.eigvalsh(np.block([[mass, dirac.conj()], [dirac, -mass]]))
    return -np.sign(values).sum() / 2, abs(values).min()


def dense_spin_marker(sample, energy, spin):
    """Return (C₊ − C₋) / 2 at each site, and the gap of P s P."""
    levels, states = np.linalg.eigh(sample.hamiltonian.toarray())
    filled = states[:, levels < energy]
    if not sparse.issparse(spin):
        spin = sparse.kron(sparse.identity(len(sample.norbs)), spin)
    spins, mixing = np.linalg.eigh(filled.conj().T @ (spin @ filled))
    points = np.repeat(sample.positions, sample.norbs, axis=0)
    periods = sample.periods if len(sample.periods) else None
    steps = shortest(points[:, None] - points, periods)
    marker = 0
    for sign in (1, -1):
        part = filled @ mixing[:, sign * spins > 0]
        p = part @ part.conj().T
        a, b = steps[..., 0] * p, steps[..., 1] * p
        marker += sign * 2 * np.pi * np.einsum("ir,ir->r", a.conj(), p @ b).imag
    return marker.reshape(len(sample.norbs), -1).sum(axis=1), abs(spins).min()
