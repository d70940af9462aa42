"""Systems for the tests of the edge tools, and dense references for them."""

import functools

import kwant
import numpy as np
import scipy.sparse as sp
from numpy.polynomial import chebyshev
from scipy.spatial import KDTree

import kwant_paracrystal as kp

SX, SY, SZ = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
JOULE, OFFSET, METRE = 1.6e-22, 3e-19, 2e-9


def landau(size, *, epsilon=0.2, phi=0.1, rng=1, keep=None, **options):
    """The paper's model, on the sites whose (x, y) from the centre satisfy `keep`."""
    lat = kp.Paracrystal(size, epsilon, rng=rng)
    sample = kp.hofstadter_sample(lat, phi, **options)
    if keep is None:
        return sample
    kept = keep(*(sample.positions - sample.positions.mean(axis=0)).T)
    return kp.Sample(sample.hamiltonian[kept][:, kept], sample.positions[kept])


def in_laboratory_units(sample):
    """The same sample with energies JOULE × E + OFFSET, far from the origin."""
    identity = sp.identity(sample.hamiltonian.shape[0])
    matrix = JOULE * sample.hamiltonian + OFFSET * identity
    return kp.Sample(matrix, METRE * sample.positions + 1e-3, norbs=sample.norbs)


def grid(width, height):
    return np.mgrid[:width, :height].reshape(2, -1).T.astype(float)


def two_band(positions, mass, cutoff=1.1):
    """A Chern insulator at zero field. On a square grid C = −1 for 0 < mass < 2."""
    size = len(positions)
    i, j = KDTree(positions).query_pairs(cutoff, output_type="ndarray").T
    steps = positions[i] - positions[j]
    length = np.hypot(*steps.T)
    weights = [np.ones(len(i)), *(1j * steps.T / length)]
    hops = sum(
        sp.kron(sp.coo_matrix((-np.exp(1 - length) * w / 2, (i, j)), (size, size)), s)
        for w, s in zip(weights, (SZ, SX, SY), strict=True)
    )
    onsite = sp.kron(sp.diags(mass * np.ones(size)), SZ)
    return kp.Sample(hops + hops.conj().T + onsite, positions, norbs=2)


def haldane(radius):
    """A disc of Haldane's model, with C = −1 for |E| < 0.7."""
    lat, builder = kwant.lattice.honeycomb(norbs=1), kwant.Builder()
    builder[lat.shape(lambda pos: np.hypot(*pos) < radius, (0, 0))] = 0
    builder[lat.neighbors()] = 1
    for family, sign in zip(lat.sublattices, (1, -1), strict=True):
        for step in [(1, 0), (-1, 1), (0, -1)]:
            builder[kwant.HoppingKind(step, family, family)] = 0.15j * sign
    return builder.finalized()


def mixed_orbitals():
    """Two families with one and two orbitals, random values and an isolated site."""
    rng, builder = np.random.default_rng(0), kwant.Builder()
    a = kwant.lattice.general(np.eye(2), [(0, 0)], name="a", norbs=1).sublattices[0]
    b = kwant.lattice.general(np.eye(2), [(0.5, 0.5)], name="b", norbs=2).sublattices[0]
    for tag in np.ndindex(10, 10):
        builder[a(*tag)] = rng.normal()
        builder[b(*tag)] = rng.normal() * SZ + 0.3 * SY
    for step in [(0, 0), (1, 0), (0, 1), (1, 1)]:
        for hop in kwant.HoppingKind(step, a, b)(builder):
            builder[hop] = rng.normal(size=(1, 2)) + 1j * rng.normal(size=(1, 2))
    builder[a(14, 3)] = 0.2
    return builder.finalized()


def _scattered(x, y):
    """Two pieces with vacancies, and one site between them."""
    kept = (abs(x) > 3) & (np.random.default_rng(0).random(len(x)) > 0.04)
    kept[np.argmin(np.hypot(x, y))] = True
    return kept


_NOISE = np.random.default_rng(0).uniform(-1, 1, 324)
SYSTEMS = {
    "honeycomb": lambda: haldane(7),
    "mixed orbitals": mixed_orbitals,
    "laboratory units": lambda: in_laboratory_units(landau(18)),
    "ring": lambda: landau(22, keep=lambda x, y: abs(np.hypot(x, y) - 7.5) < 3.5),
    "pieces": lambda: landau((30, 12), keep=_scattered),
    "real, disordered": lambda: landau(18, phi=0, onsite=_NOISE),
    "cylinder": lambda: cubic((12, 16), [0]),
    "film": lambda: cubic((12, 12, 2), []),
}
WITH_EDGES = list(SYSTEMS)
SYSTEMS |= {
    "torus": lambda: cubic((10, 12), [0, 1]),
    "body": lambda: cubic((5, 6, 6), [0, 1], t_z=1),
}


@functools.cache
def solved(name):
    """Return a system, its Sample, and its eigenvalues and eigenvectors."""
    syst = SYSTEMS[name]()
    sample = kp.Sample.from_system(syst)
    matrix = sample.hamiltonian.toarray()
    offset = matrix.diagonal().real.mean()
    energies, vectors = np.linalg.eigh(matrix - offset * np.eye(len(matrix)))
    return syst, sample, energies + offset, vectors


def per_site(sample, values):
    return np.add.reduceat(values, np.cumsum(sample.norbs) - sample.norbs, axis=-1)


def broadened(kind, energy, levels, bounds, num_moments):
    """Return Jackson's "delta" or "step" function of `levels`, scaled as in Kwant."""
    centre, half_width = np.mean(bounds), np.ptp(bounds) / 1.95
    angle, n = np.arccos((energy - centre) / half_width), np.arange(num_moments)
    if kind == "delta":
        series = np.cos(n * angle) / (np.sin(angle) * half_width)
    else:
        series = np.pi * (n == 0) - angle * np.sinc(n * angle / np.pi)
    series = kwant.kpm.jackson_kernel(series * (2 - (n == 0)) / np.pi)
    return chebyshev.chebval((levels - centre) / half_width, series)


def cubic(shape, periodic, phi=0.1, *, jitter=0.1, t_z=0.1):
    """Jittered square layers in a field along z, closed along the `periodic` axes."""
    tags = np.array([*np.ndindex(*shape)])
    positions = tags + np.random.default_rng(0).uniform(-jitter, jitter, tags.shape)
    matrix = sp.csr_matrix((len(tags), len(tags)), dtype=complex)
    for axis, step in enumerate(np.eye(len(shape), dtype=int)):
        j = np.flatnonzero((tags[:, axis] < shape[axis] - 1) | (axis in periodic))
        i = np.ravel_multi_index((tags[j] + step).T, shape, mode="wrap")
        seam = (tags[j] + step - tags[i])[:, :2]
        (x, y), (far_x, far_y) = positions[j, :2].T, (positions[i, :2] + seam).T
        flux = (x + far_x) / 2 * (y - far_y) + seam[:, 0] * positions[i, 1]
        hops = (t_z if axis == 2 else 1) * np.exp(2j * np.pi * phi * flux)
        matrix += sp.csr_matrix((hops, (i, j)), matrix.shape)
    periods = np.diag(shape)[list(periodic)]
    return kp.Sample(matrix + matrix.conj().T, positions, periods=periods)


def regauged(sample):
    """The same sample in a random gauge, with another origin and another seam."""
    size = sample.hamiltonian.shape[0]
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(size))
    matrix = sp.diags(phases) @ sample.hamiltonian @ sp.diags(phases.conj())
    turns = sample.positions @ np.linalg.pinv(sample.periods)
    positions = sample.positions + (turns < 0.37) @ sample.periods - 41.3
    return kp.Sample(matrix, positions, norbs=sample.norbs, periods=sample.periods)
