"""No value, and hardly any error, depends on how a system is written down."""

import warnings
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse
from scipy.stats import unitary_group

import kwant_paracrystal as kp
from benchmarks.random_models import SX, SY, SZ, Crystal, kubo

AIM = 0.003
MU = 0.15
CLEAN = Crystal(
    np.eye(2),
    np.zeros((2, 2)),
    {
        (0, 0): (0.1 * SX - SZ) / 2,
        (1, 0): (SZ + 1j * SX) / 2 + 0.05 * np.eye(2),
        (0, 1): (SZ + 1j * SY) / 2,
    },
)


class System(NamedTuple):
    matrix: sparse.csr_array
    spin: sparse.csr_array
    positions: np.ndarray
    periods: np.ndarray
    deep: np.ndarray  # the sites at which markers are compared
    energies: np.ndarray  # only the first is compared
    energy_unit: float = 1
    length_unit: float = 1

    @property
    def norbs(self):
        return self.matrix.shape[0] // len(self.positions)

    @property
    def sample(self):
        periods = self.periods if len(self.periods) else None
        return kp.Sample(self.matrix, self.positions, norbs=self.norbs, periods=periods)

    def in_basis(self, unitary):
        matrix, spin = (unitary @ m @ unitary.conj().T for m in self[:2])
        return self._replace(matrix=matrix, spin=spin)


def insulator(orbitals, periodic, doubled):
    """C = 1, or Cs = 1 with mixed spins, in a gap of about 2, with weak disorder."""
    hops = CLEAN.hops
    if doubled:
        up, down = np.diag([1, 0]), np.diag([0, 1])
        hops = {R: np.kron(t, up) + np.kron(t.conj(), down) for R, t in hops.items()}
        hops[0, 0] += 0.08 * np.kron(SY, SY)
    norbs = len(hops[0, 0])
    cell = round(np.sqrt(orbitals / norbs)) * np.eye(2, dtype=int)
    matrix, points = Crystal(np.eye(2), np.zeros((norbs, 2)), hops).tile(cell, periodic)
    disorder = np.random.default_rng(0).uniform(-0.1, 0.1, len(points))
    spin = sparse.csr_array(sparse.diags(np.resize([1.0, -1.0], len(points))))
    points = points[::norbs]
    deep = np.argsort(np.linalg.norm(points - points.mean(0), axis=1))[:4]
    matrix = sparse.csr_array(matrix + sparse.diags(disorder))
    return System(matrix, spin, points, 1.0 * cell[:periodic], deep, np.array([MU]))


def order_of_sites(system, rng):
    order = rng.permutation(len(system.positions))
    shuffle = sparse.identity(len(order), format="csr")[order]
    system = system.in_basis(sparse.kron(shuffle, np.eye(system.norbs), "csr"))
    return system._replace(
        positions=system.positions[order], deep=np.argsort(order)[system.deep]
    )


def basis_of_orbitals(system, rng):
    turns = unitary_group.rvs(system.norbs, len(system.positions), random_state=rng)
    return system.in_basis(sparse.block_diag(list(turns), "csr"))


def unit_of_energy(system, rng, unit=0.013):
    """The zero of energy moves too."""
    matrix = unit * (system.matrix + 7 * sparse.identity(system.matrix.shape[0]))
    energies = unit * (system.energies + 7)
    return system._replace(matrix=matrix, energies=energies, energy_unit=unit)


def unit_of_length(system, rng, unit=37.0):
    positions, periods = unit * system.positions, unit * system.periods
    return system._replace(positions=positions, periods=periods, length_unit=unit)


def origin(system, rng):
    shift = system.length_unit * np.array([1234.5, -678.9])
    return system._replace(positions=system.positions + shift)


def rotation(system, rng):
    turn = np.array([[np.cos(2), np.sin(2)], [-np.sin(2), np.cos(2)]])
    positions, periods = system.positions @ turn, system.periods @ turn
    return system._replace(positions=positions, periods=periods)


def periodic_cell(system, rng):
    """Other periods of the same lattice, and the sites in a shifted cell of those."""
    if not len(system.periods):
        return system
    mix = [[1, 1], [1, 0]] if len(system.periods) == 2 else [[-1]]
    periods = mix @ system.periods
    turns = np.floor(system.positions @ np.linalg.pinv(periods) + 0.37)
    return system._replace(
        positions=system.positions - turns @ periods, periods=periods
    )


def uncoupled_bands(system, rng):
    """A far, flat and filled band, and a far, fast and empty one."""
    sites, norbs = len(system.positions), system.norbs
    own = sparse.kron(sparse.identity(sites), np.ones((1, norbs)), "csr")
    bonds = sparse.csr_array(own @ abs(system.matrix) @ own.T > 0).astype(float)
    bands = sparse.kron(bonds, np.diag([0, 3])) + sparse.diags([-25.0, 40.0] * sites)
    spins = sparse.diags([1.0, -1.0] * sites)
    site = np.r_[np.arange(sites).repeat(2), np.arange(sites).repeat(norbs)]
    order = np.argsort(site, kind="stable")
    matrix, spin = (
        sparse.block_diag(pair, "csr")[order][:, order]
        for pair in [(bands, system.matrix), (spins, system.spin)]
    )
    return system._replace(matrix=matrix, spin=spin)


def other_energies(system, rng):
    """One in the same gap, one in a band, and one outside the spectrum."""
    return system._replace(energies=np.r_[system.energies, -0.4, 1.7, -9])


NEW_NAMES = [
    order_of_sites,
    basis_of_orbitals,
    unit_of_energy,
    unit_of_length,
    origin,
    rotation,
    periodic_cell,
]
TRANSFORMATIONS = [*NEW_NAMES, uncoupled_bands, other_energies]


def all_new_names(system, rng):
    return reduce(lambda system, change: change(system, rng), NEW_NAMES, system)


def chern_map(s):
    found = kp.chern_map(s.sample, s.energies, rng=1)
    return np.array(found)[..., s.deep] / s.length_unit**2


def chern_marker(s):
    """It states no error, and is held to its aim."""
    values = kp.ChernMarker(s.sample, where=s.deep)(s.energies) / s.length_unit**2
    return values, np.full_like(values, AIM)


def conductivity(s):
    return kp.conductivity(s.sample, energy=s.energies, rng=1).estimate(s.energies)


def magnetization(s):
    return np.array(kp.magnetization(s.sample, s.energies, rng=1)) / s.energy_unit


#: Each gives values and errors in the first units, with the axis of energies first.
OBSERVABLES = {
    "chern_number": lambda s: kp.chern_number(s.sample, s.energies, rng=1),
    "chern_map": chern_map,
    "ChernMarker": chern_marker,
    "spin_chern_number": lambda s: kp.spin_chern_number(
        s.sample, s.energies, s.spin, rng=1
    ),
    "streda": lambda s: kp.streda(s.sample, s.energies),
    "edge_channels": lambda s: kp.edge_channels(s.sample, s.energies),
    "conductivity": conductivity,
    "magnetization": magnetization,
}
#: The numbers of orbitals and of periods.
SHAPES = {"closed": (200, 2), "open": (512, 0), "large": (2500, 1)}


def measure(name, system):
    with warnings.catch_warnings():
        if len(system.energies) > 1:  # The one in a band may not converge.
            warnings.simplefilter("ignore", RuntimeWarning)
        values, errors = OBSERVABLES[name](system)
    return values[0], errors[0]


@cache
def original(name, shape):
    orbitals, periodic = SHAPES[shape]
    doubled = name == "spin_chern_number"
    if shape == "closed" and name == "edge_channels":
        orbitals, periodic = 400, 1
    if shape != "large" and doubled:  # A site has twice the orbitals.
        orbitals = 256 if periodic else 784
    system = insulator(orbitals, periodic, doubled)
    return system, *measure(name, system)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", OBSERVABLES)
def test_the_original_is_right_with_a_useful_error(name, shape):
    """Else errors of 1 would pass every comparison."""
    _, value, error = original(name, shape)
    # Disorder moves each site's marker, and M from that of the clean crystal.
    right = kubo(CLEAN, MU, magnetization=True).value if name == "magnetization" else 1
    disorder = 0.02 * (name in ("chern_map", "ChernMarker", "magnetization"))
    assert rms(error) < 0.15
    assert rms(value - right) <= 3 * rms(error) + disorder + 1e-9


@pytest.mark.parametrize(
    "shape, transformation",
    [("closed", change) for change in TRANSFORMATIONS]
    + [("open", all_new_names), ("large", all_new_names)],
)
@pytest.mark.parametrize("name", OBSERVABLES)
def test_invariance(name, shape, transformation):
    system, value, error = original(name, shape)
    changed = transformation(system, np.random.default_rng(2))
    new_value, new_error = measure(name, changed)
    assert rms(new_value - value) <= 3 * rms(np.hypot(error, new_error)) + 1e-9
    assert 1 / 5 <= max(rms(new_error), AIM) / max(rms(error), AIM) <= 5
