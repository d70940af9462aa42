"""Tight-binding models drawn at random, and their right values from k-space.

Nothing here uses an estimator of the package. A crystal has hoppings and a spacing
of about 1, and only its sample is given in other units.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import eigsh

import kwant_paracrystal as kp

SX, SY, SZ = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
#: Points along each axis of the meshes in k-space, by the number of dimensions.
MESHES = {2: (24, 36, 54, 81, 122, 183), 3: (9, 13, 19, 28)}
MOST_ENTRIES = 250_000  # of a sample, so that all observables take about an hour
Hops = dict[tuple[int, ...], np.ndarray]


class Rejected(Exception):
    """The right value of this draw is not known well enough."""


class Right(NamedTuple):
    value: float
    uncertainty: float = 0.0


def _dagger(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def _grid(*shape: int) -> np.ndarray:
    return np.indices(shape).reshape(len(shape), -1).T


@dataclass(frozen=True)
class Crystal:
    """H = T + T†, with hops[R] = ⟨R|T|0⟩. Orbitals in one place share a site."""

    vectors: np.ndarray
    places: np.ndarray  # of each orbital, in units of the vectors
    hops: Hops

    def plus(self, hops: Hops) -> "Crystal":
        summed = {R: self.hops.get(R, 0) + block for R, block in hops.items()}
        return replace(self, hops=self.hops | summed)

    def mesh(self, points: int) -> np.ndarray:
        """Return wave vectors, as the phase per cell, off the lines of symmetry."""
        shift = np.array([0.31, 0.17, 0.43])[: len(self.vectors)]
        return 2 * np.pi / points * (_grid(*[points] * len(shift)) + shift)

    def bonds(self) -> np.ndarray:
        """Return the Cartesian vector of each element of each block."""
        steps = np.array(list(self.hops))[:, None, None]
        return (steps + self.places[:, None] - self.places) @ self.vectors

    def bloch(self, k: np.ndarray, axis: int | None = None) -> np.ndarray:
        """Return H(k), or the velocity −i[x, H] along a Cartesian axis."""
        blocks = np.array(list(self.hops.values()))
        if axis is not None:
            blocks = -1j * self.bonds()[..., axis] * blocks
        half = np.tensordot(np.exp(-1j * (k @ np.array(list(self.hops)).T)), blocks, 1)
        return half + _dagger(half)

    def bands(self, k: np.ndarray) -> np.ndarray:
        return np.linalg.eigvalsh(self.bloch(k))

    def lowest(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the minimum of a weighted sum of the bands, and its wave vector."""
        d = len(self.vectors)
        k, around = self.mesh(MESHES[d][1]), _grid(*[3] * d) - 1
        k = k[np.argsort(self.bands(k) @ weights)[:12]]
        for step in np.pi / MESHES[d][1] * 0.7 ** np.arange(14):
            trials = k[:, None] + step * around
            values = self.bands(trials) @ weights
            k = trials[np.arange(len(k)), values.argmin(1)]
        return values.min(), k[values.min(1).argmin()]

    def gap(self, filled: int) -> tuple[float, float]:
        """Return the top of the filled bands and the bottom of the others."""
        below, above = np.eye(len(self.places))[filled - 1 : filled + 1]
        low, high = -self.lowest(-below)[0], self.lowest(above)[0]
        if high - low < 0.02:
            raise Rejected("no gap")
        return low, high

    def filled(self, energy: float) -> int:
        return int((self.bands(self.mesh(1)) < energy).sum())

    def tile(
        self, cell: np.ndarray, periodic: int
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """Return H and each orbital's position, closing the first rows of `cell`.

        `cell` is a lower triangular matrix of integers, in units of the vectors.
        """
        shape, order = cell.diagonal(), np.lexsort(self.places.T)
        cells, half = _grid(*shape), 0
        for step, block in self.hops.items():
            ends = cells + step
            for axis in reversed(range(periodic)):
                ends -= np.outer(ends[:, axis] // shape[axis], cell[axis])
            (starts,) = np.nonzero(((ends >= 0) & (ends < shape)).all(1))
            pairs = np.ravel_multi_index(ends[starts].T, shape), starts
            shift = sparse.coo_array((np.ones(len(starts)), pairs), [len(cells)] * 2)
            half = half + sparse.kron(shift, block[order][:, order], "csr")
        matrix = sparse.csr_array(half + half.conj().T)
        matrix.eliminate_zeros()
        points = (cells[:, None] + self.places[order]).reshape(-1, len(cell))
        return matrix, points @ self.vectors


def as_sample(
    matrix: sparse.csr_array, points: np.ndarray, periods: np.ndarray
) -> kp.Sample:
    """Return a sample whose sites are the runs of orbitals at one point."""
    (first,) = np.nonzero(np.r_[True, np.diff(points, axis=0).any(1)])
    norbs = np.diff(first, append=len(points))
    return kp.Sample(
        matrix, points[first], norbs=norbs, periods=periods if len(periods) else None
    )


# The right values. Each is per area in 2D, and per volume in 3D.


def _converged(
    crystal: Crystal, on_mesh: Callable[[int], float], enough: float = 1e-4
) -> Right:
    """Refine the mesh. Two changes count, since one may be small by chance."""
    values = []
    for points in MESHES[len(crystal.vectors)]:
        values.append(on_mesh(points))
        if len(values) > 2:
            change = max(abs(np.diff(values[-3:])) * [0.5, 1])
            if change < enough:
                break
    if not change < 1e-3:
        raise Rejected("the mesh is too coarse")
    return Right(values[-1], change)


def _axes(plane: str) -> list[int]:
    return ["xyz".index(letter) for letter in plane]


def kubo(
    crystal: Crystal,
    mu: float,
    temperature: float = 0,
    plane: str = "xy",
    magnetization: bool = False,
) -> Right:
    """Return the Hall conductivity 2π Σ f Ω, or the magnetisation 2π Σ (f m + g Ω).

    With W = Im ⟨a|v_x|b⟩⟨b|v_y|a⟩, state a has the curvature Ω = −2 Σ W / (b − a)²
    and the moment m = Σ W / (b − a), and g = T ln(1 + exp((mu − a) / T)).
    """

    def on_mesh(points: int) -> float:
        k = crystal.mesh(points)
        levels, states = np.linalg.eigh(crystal.bloch(k))
        vx, vy = (_dagger(states) @ crystal.bloch(k, a) @ states for a in _axes(plane))
        apart = levels[:, None] - levels[..., None]
        inverse = 1 / np.where(abs(apart) > 1e-6, apart, np.inf)
        moments = (vx * vy.conj()).imag * inverse
        curvature, depth = -2 * (moments * inverse).sum(2), mu - levels
        if temperature:
            f = special.expit(depth / temperature)
            g = temperature * np.logaddexp(0, depth / temperature)
        else:
            f, g = _filled_share(depth, points, k.shape[1]), np.maximum(depth, 0)
        terms = f * moments.sum(2) + g * curvature if magnetization else f * curvature
        return 2 * np.pi * terms.sum() / len(k) / abs(np.linalg.det(crystal.vectors))

    return _converged(crystal, on_mesh)


def _filled_share(depth: np.ndarray, points: int, d: int) -> np.ndarray:
    """Return how much of each cell of the mesh is filled, as the band crosses it."""
    cube = depth.reshape(*[points] * d, -1)
    rises = [np.roll(cube, 1, a) - np.roll(cube, -1, a) for a in range(d)]
    width = np.linalg.norm(rises, axis=0).reshape(depth.shape) / 2 + 1e-12
    crossing = (depth.min(0) < 0) & (depth.max(0) > 0)
    return np.where(crossing, np.clip(0.5 + depth / width, 0, 1), depth > 0)


def density(crystal: Crystal, energy: float) -> Right:
    """Return the states per site. The peak narrows with the mesh, so kinks fail."""
    sites = len(np.unique(crystal.places, axis=0))

    def on_mesh(points: int) -> float:
        width = 7 / points
        x = (crystal.bands(crystal.mesh(points)) - energy) / width
        peaks = (3 - x**2) * np.exp(-(x**2) / 2) / np.sqrt(8 * np.pi) / width
        return peaks.sum(1).mean() / sites

    # Only the narrowest peaks show whether the mesh resolves a fast band.
    return _converged(crystal, on_mesh, enough=0)


def chern(
    crystal: Crystal, energy: float, plane: str = "xy", spin: bool = False
) -> Right:
    """Return the Chern number in a gap, as Fukui, Hatsugai and Suzuki count it.

    With `spin`, it is (C₊ − C₋) / 2 of P s P, for orbitals that alternate in s.
    """
    filled, d = crystal.filled(energy), len(crystal.vectors)

    def bundles(k: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        states = np.linalg.eigh(crystal.bloch(k))[1][..., :filled]
        if not spin:
            yield 1, states
            return
        s = np.resize([1, -1], len(crystal.places))[:, None]
        spins, turns = np.linalg.eigh(_dagger(states) @ (s * states))
        down = spins[0, 0] < 0
        if (spins * np.where(down, -1, 1)).min() < 0.2:
            raise Rejected("P s P has no clear gap")
        yield from (
            (0.5, states @ turns[..., ~down]),
            (-0.5, states @ turns[..., down]),
        )

    def integer(pair: list[int]) -> float:
        last = None
        for points in MESHES[2]:
            k, total, largest = np.zeros((points, points, d)), 0, 0
            k[..., pair] = (
                2 * np.pi / points * _grid(points, points).reshape(points, -1, 2)
            )
            for weight, u in bundles(k):
                x, y = (np.linalg.det(_dagger(u) @ np.roll(u, -1, a)) for a in (0, 1))
                flux = -np.angle(x * np.roll(y, -1, 0) * (np.roll(x, -1, 1) * y).conj())
                total += weight * round(flux.sum() / (2 * np.pi))
                largest = max(largest, abs(flux).max())
            if total == last and largest < np.pi / 2:
                return total
            last = total
        raise Rejected("the mesh is too coarse")

    sides = crystal.vectors[:, _axes(plane)]
    pairs = map(list, combinations(range(d), 2))
    total = sum(integer(pair) * np.linalg.det(sides[pair]) for pair in pairs)
    return Right(total / abs(np.linalg.det(crystal.vectors)))


# The models.


class Kind(NamedTuple):
    """What a seed decides first, so that a draw which does not suit costs nothing."""

    dimension: int
    family: str  # "generic", "fourfold" or "Hofstadter"
    state: str  # "gap", "narrow gap" or "metal"
    extra: str  # "", "far bands" or "flat band"
    defects: str  # "", "disorder" or "holes"
    periodic: int  # the number of periods

    @classmethod
    def of(cls, seed: int) -> "Kind":
        rng = np.random.default_rng([seed, 0])

        def pick(odds: dict) -> str | int:
            return list(odds)[rng.choice(len(odds), p=list(odds.values()))]

        d = pick({2: 0.8, 3: 0.2})
        family = pick({"generic": 0.55, "fourfold": 0.25, "Hofstadter": 0.2})
        state = pick({"gap": 0.5, "narrow gap": 0.25, "metal": 0.25})
        extra = pick({"": 0.7, "far bands": 0.2, "flat band": 0.1})
        defects = pick({"": 0.35, "disorder": 0.3, "holes": 0.35})
        periodic = pick({0: 0.35, d - 1: 0.15, d: 0.5})
        if state == "metal" or (defects == "holes" and (d, state) != (2, "gap")):
            defects = ""
        return cls(d, family if d == 2 else "generic", state, extra, defects, periodic)

    @property
    def torus(self) -> bool:
        return self.periodic == self.dimension

    def __str__(self) -> str:
        shape = "torus" if self.torus else "cylinder" if self.periodic else "open"
        return ", ".join(filter(None, [f"{self.dimension}D {shape}", *self[1:5]]))


class Model(NamedTuple):
    kind: Kind
    crystal: Crystal
    mu: float  # in the crystal's units, as is the temperature
    temperature: float  # for the observables that are tested at one
    plane: str
    sample: kp.Sample
    energy: float  # mu in the sample's units
    energy_unit: float
    length_unit: float


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


def _noise(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def _dirac(rng: np.random.Generator, kind: Kind, size: int) -> Crystal:
    """Return layers with a band inversion or none, and random hoppings on top."""
    d, reach = kind.dimension, rng.choice([1, 1, 2, 3]) if kind.dimension == 2 else 1
    steps = [R for R in product(range(-reach, reach + 1), repeat=d) if (0,) * d <= R]
    steps = [R for R in steps if np.linalg.norm(R) < reach + 0.5]
    strength = rng.uniform(0.05, 0.5) / np.sqrt(size * len(steps))
    hops = {R: strength * _noise(rng, size, size) for R in steps}
    mass = rng.uniform(0.5, 1.5) if rng.random() < 0.42 else rng.uniform(2.3, 3.2)
    others = rng.choice([-1, 1], size - 2) * rng.uniform(2, 4, size - 2)
    hops[steps[0]] += (
        np.diag([*rng.choice([-1, 1]) * mass * SZ.diagonal(), *others]) / 2
    )
    for axis, sigma in enumerate([SX, SY]):
        # A long main hopping multiplies the Chern number.
        length = reach if axis == 0 and rng.random() < 0.3 else 1
        step = tuple(length * np.eye(d, dtype=int)[axis])
        hops[step][:2, :2] += (SZ + 1j * rng.uniform(0.6, 1.3) * sigma) / 2
    places = np.zeros((size, d))
    if kind.family == "generic" and rng.random() < 0.5:
        spots = _grid(*[2] * d) / 2 + rng.uniform(-0.08, 0.08, (2**d, d))
        places = spots[rng.integers(2**d, size=size)]
    return Crystal(np.eye(d), places, hops)


def _hofstadter(rng: np.random.Generator) -> Crystal:
    """Return a cell of q sites with p flux quanta, in the Landau gauge."""
    p, q = [(1, 3), (1, 4), (1, 5), (2, 5), (1, 6)][rng.integers(5)]
    bonds = {(1, 0): 1, (0, 1): rng.uniform(0.7, 1), (1, 1): rng.uniform(-0.3, 0.3)}
    hops = {R: np.zeros((q, q), complex) for R in product((0, 1), repeat=2)}
    for x, ((dx, dy), t) in product(range(q), bonds.items()):
        phase = 2 * np.pi * p / q * (x + dx / 2) * dy
        hops[(x + dx) // q, dy][(x + dx) % q, x] -= t * np.exp(1j * phase)
    return Crystal(np.diag([q, 1.0]), _grid(q, 1) / q, hops)


def _fourfold(crystal: Crystal) -> Crystal:
    """Return the mean over quarter turns, which turn SX into SY."""
    turn = np.resize([1, 1j], len(crystal.places))
    hops, mean = crystal.hops, replace(crystal, hops={})
    for _ in range(4):
        hops = {(-y, x): turn[:, None] * t / turn for (x, y), t in hops.items()}
        mean = mean.plus({R: t / 4 for R, t in hops.items()})
    return mean


def _narrowed(crystal: Crystal, filled: int, gap: float) -> Crystal:
    """Bring the two bands at the gap this near, where they are nearest."""
    weights = np.diff(np.eye(len(crystal.places)), axis=0)[filled - 1]
    now, k = crystal.lowest(weights)
    states = np.linalg.eigh(crystal.bloch(k))[1]
    change = (gap - now) / 4 * (states * weights) @ _dagger(states)
    return crystal.plus({(0,) * len(k): change})


def _with_band(
    rng: np.random.Generator, crystal: Crystal, level: float, hopping: float
) -> Crystal:
    """Add an orbital, on a site or beside it, that is coupled weakly or not at all."""
    d, place = len(crystal.vectors), rng.choice(crystal.places)
    if crystal.places.any() and rng.random() < 0.5:
        place = place + 0.25 / crystal.vectors.diagonal()
    hops = {R: np.pad(block + 0j, (0, 1)) for R, block in crystal.hops.items()}
    crystal = Crystal(crystal.vectors, np.vstack([crystal.places, place]), hops)
    own = np.diag(np.eye(len(crystal.places))[-1])
    onsite = level / 2 * own + 0j
    onsite[-1, :-1] = rng.choice([0, 0.05]) * _noise(rng, len(own) - 1)
    along = {tuple(R): hopping * own for R in np.eye(d, dtype=int)}
    return crystal.plus(along | {(0,) * d: onsite})


def _doubled(rng: np.random.Generator, crystal: Crystal, mixing: float) -> Crystal:
    """Add the time-reversed copy, and spin flips whose norm is `mixing`."""
    up, down = np.diag([1, 0]), np.diag([0, 1])
    hops = {
        R: np.kron(t, up) + np.kron(t.conj(), down) for R, t in crystal.hops.items()
    }
    both = Crystal(crystal.vectors, crystal.places.repeat(2, 0), hops)
    flips = {
        R: np.kron(_noise(rng, *t.shape) * (t != 0), [[0, 1], [0, 0]])
        for R, t in crystal.hops.items()
    }
    norm = abs(
        replace(both, hops=flips).bands(both.mesh(MESHES[len(both.vectors)][0]))
    ).max()
    return both.plus({R: mixing / norm * t for R, t in flips.items()})


def _crystal(rng: np.random.Generator, kind: Kind, spin: bool) -> tuple[Crystal, float]:
    """Return a crystal on a square or cubic lattice, and an energy near its gap."""
    num_extra = {"": 0, "flat band": 1, "far bands": rng.integers(1, 3)}[kind.extra]
    if kind.family == "Hofstadter":
        crystal = _hofstadter(rng)
        filled = rng.integers(1, len(crystal.places))
    else:
        crystal = _dirac(rng, kind, rng.integers(2, 5 - num_extra))
        filled = 1 + (next(iter(crystal.hops.values())).diagonal()[2:].real < 0).sum()
    symmetric = _fourfold if kind.family == "fourfold" else lambda crystal: crystal
    crystal = symmetric(crystal)
    if kind.state == "narrow gap":
        crystal = symmetric(_narrowed(crystal, filled, _log_uniform(rng, 0.03, 0.5)))
    low, high = crystal.gap(filled)
    for side in rng.permutation([-1, 1])[:num_extra]:
        if kind.extra == "flat band":
            level, hopping = (low + high) / 2 + side * rng.uniform(1.5, 4), 0
        else:  # A band is about 2 wide.
            level = 2 * side * _log_uniform(rng, 10, 500)
            hopping = rng.choice([0, 0.1, 1, level / 10])
        crystal = symmetric(_with_band(rng, crystal, level, hopping))
    if spin:
        low, high = crystal.gap(crystal.filled((low + high) / 2))
        mixing = rng.uniform(0, 0.25 if kind.defects else 1.5) * (high - low) / 2
        crystal = _doubled(rng, crystal, mixing)
    return crystal, (low + high) / 2


def _cell(rng: np.random.Generator, kind: Kind, crystal: Crystal) -> np.ndarray:
    """Return the sample's sides, in units of the crystal's vectors."""
    d, lengths = kind.dimension, np.linalg.norm(crystal.vectors, axis=1)
    small = (
        (150, 700) if kind.torus else (400 * (d - 1), 1500)
    )  # twists enlarge a torus
    sizes = (3000, 12000) if rng.random() < (0.1 if kind.torus else 0.2) else small
    cells = _log_uniform(rng, *sizes) / len(crystal.places)
    plain = kind.family == "fourfold"
    shape = rng.uniform(1, 1 if plain else 1.4, d) / lengths
    shape = np.rint(shape * (cells / shape.prod()) ** (1 / d))
    sheared = not plain and rng.random() < 0.5
    shear = sheared * np.tril(rng.uniform(-0.5, 0.5, (d, d)), -1)
    cell = np.rint((np.eye(d) + shear) * shape).astype(int)
    # A bond must be shorter than half of the distance between two faces.
    height = 1 / np.linalg.norm(np.linalg.inv(cell @ crystal.vectors), axis=0).max()
    bonds = crystal.bonds()[np.array(list(crystal.hops.values())) != 0]
    if kind.periodic and 2 * np.linalg.norm(bonds, axis=1).max() >= height:
        raise Rejected("the bonds are too long for the cell")
    return cell


def _outside_holes(
    rng: np.random.Generator, crystal: Crystal, cell: np.ndarray, mu: float, room: float
) -> np.ndarray:
    """Return the orbitals that a few vacancies or holes leave.

    Their levels stay clear of mu, and decay within a period. So they form flat bands
    with no Chern number when the sample is repeated.
    """
    torus, points = crystal.tile(cell, len(cell))
    side = np.linalg.norm(cell @ crystal.vectors, axis=1).min()
    centres = rng.choice(points, rng.integers(1, 4))
    radii = rng.choice([1e-9, 0.08 * side], len(centres))
    kept = (np.linalg.norm(points[:, None] - centres, axis=2) > radii).all(1)
    if side * room < 4:
        raise Rejected("the holes are too near to their images")
    start = _noise(rng, kept.sum())
    (level,), _ = eigsh(torus[kept][:, kept].tocsc(), 1, sigma=mu, v0=start, tol=0.01)
    if abs(level - mu) < room / 3:
        raise Rejected("a hole has a level near the energy")
    return kept


def draw(seed: int, spin: bool = False) -> Model:
    """Return the model of a seed, doubled if `spin`, or raise `Rejected`."""
    kind, rng = Kind.of(seed), np.random.default_rng([seed, 1])
    (crystal, middle), d = _crystal(rng, kind, spin), kind.dimension
    strain = (
        (kind.family != "fourfold") * rng.choice([0, 0.25]) * rng.uniform(-1, 1, (d, d))
    )
    turn = np.linalg.qr(rng.normal(size=(d, d)))[0] * rng.choice([-1, 1], d)
    turn = turn if rng.random() < 0.6 else rng.permutation(np.eye(d))
    crystal = replace(crystal, vectors=crystal.vectors @ (np.eye(d) + strain) @ turn)

    filled = crystal.filled(middle)
    low, high = crystal.gap(filled)
    mu = low + rng.uniform(0.2, 0.8) * (high - low)
    room = min(mu - low, high - mu)
    if kind.state == "metal":
        band = crystal.bands(crystal.mesh(12))[:, filled - rng.integers(2)]
        mu = np.quantile(band, rng.uniform(0.1, 0.9))
        if np.ptp(band) < 0.2:
            raise Rejected("the band is flat")

    cell = _cell(rng, kind, crystal)
    matrix, points = crystal.tile(cell, kind.periodic)
    if matrix.nnz > MOST_ENTRIES:
        raise Rejected("the sample takes too long")
    onsite = np.full(len(points), zero := rng.uniform(-2, 2))
    if kind.defects == "disorder":
        # No level moves as far as mu (Weyl). With spin, the gap also stays above
        # twice the mixing, so that P s P keeps its own (Davis and Kahan).
        strength = rng.uniform(0.3, 0.5 if spin else 0.9) * room
        onsite += rng.uniform(-strength, strength, len(points))
    matrix = sparse.csr_array(matrix + sparse.diags(onsite))
    if kind.defects == "holes":
        kept = _outside_holes(rng, crystal, cell, mu, room)
        matrix, points = matrix[kept][:, kept], points[kept]

    unit, length = _log_uniform(rng, 0.01, 100), _log_uniform(rng, 0.1, 10)
    points = length * (points + rng.uniform(-30, 30, d))
    periods = length * cell[: kind.periodic] @ crystal.vectors
    sample = as_sample(unit * matrix, points, periods)
    temperature = rng.choice([0, _log_uniform(rng, 0.03, 0.3)])
    plane = str(rng.choice(["xy", "yz", "zx"])) if d == 3 else "xy"
    energy = unit * (mu + zero)
    return Model(kind, crystal, mu, temperature, plane, sample, energy, unit, length)
