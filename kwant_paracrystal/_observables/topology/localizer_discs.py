"""The localizer of the disc that κ reaches around a point of a sample."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..._linalg.inertia import inertia
from ..._sample import Layout, Sample, layout_of, matrix_commutator
from ..._support import machine
from ..._support.periods import image_radius, minimum_image, open_directions, reduced

# In units of ℓ = √(speed / κ). Beyond ℓ a state near zero cannot propagate, and at
# ρ ℓ its weight has fallen by at least about exp(−2 ∫ √(ρ² − 1) dρ), here 1/60.
_REACH = 2.5
_FIRST_LENGTH = 5  # ℓ in hops: the least that still sees a bulk
_PILOT_HOPS, _PILOT_SITES = 3, 29  # the least disc with sites two hops from its edge
# At the edge of a band, which is the best that a metal offers, the gap is 0.96 κ times
# the width of its state for any κ. A sound gap must clearly exceed that.
_MARGIN = 1.25
_GAP_ACCURACY = 1e-3
_GROWTH = 1.3
_BAND_EDGE = 2.405 / 2  # δ r / v of the lowest state in a disc: half the zero of J₀
_WALL = np.finfo(float).eps ** -0.5  # in hoppings: a higher one only adds rounding


class LocalIndex(NamedTuple):
    """The localizer at one energy and position."""

    index: int  # type: ignore[assignment]
    gap: float
    width: float
    """The root mean square radius of the state at the gap."""
    sharpness: float
    """The gap over the blur of energy that κ causes. Above 1, κ is small enough."""


def from_above(layout: Layout) -> tuple[Layout, np.ndarray]:
    """Return a sheet, a film in its own plane or a body along z, and the two axes."""
    if layout.is_film:
        return layout.from_above, layout.film_axes
    return layout.projected("xy"), layout.axes("xy")


class Discs:
    """Indexes the sites of a sample once, so that a reading touches only its disc."""

    def __init__(self, sample: Sample) -> None:
        self._layout, self._matrix = layout_of(sample), sample.hamiltonian
        self._view, self.axes = from_above(self._layout)
        points, self._periods = self._view.positions, reduced(self._view.periods)
        matrix, orbitals = self._matrix, np.repeat(points, self._layout.norbs, axis=0)
        velocity = matrix_commutator(matrix, orbitals, self._periods, np.array([1, 1j]))
        speeds, hoppings = abs(velocity.data), abs(matrix.data)
        moving = speeds > 1e-9 * speeds.max(initial=0)
        across = points @ open_directions(self._periods).T
        across -= across.mean(axis=0)
        variances = np.linalg.eigvalsh(across.T @ across / len(across)).clip(0)
        self.half_width = min([image_radius(self._periods), *np.sqrt(3 * variances)])
        speeds, hoppings = speeds[moving], hoppings[moving]
        if not len(speeds) or self.half_width < 1e-6 * (speeds / hoppings).max():
            raise ValueError(
                "syst has no hoppings that span a plane, so it has no Chern number. "
                "Use a sample with a length and a width."
            )
        self._hop = float(np.linalg.norm(speeds) / np.linalg.norm(hoppings))
        self._strongest = abs(sparse.triu(matrix, 1).data).max()
        self._longest = float((speeds / hoppings).max())
        self._dual, self._mean = np.linalg.pinv(self._periods), points.mean(axis=0)
        cell = self._in_cell(points)
        self._tree = KDTree(cell, balanced_tree=False, compact_nodes=False)
        shifts = np.array([*np.ndindex((3,) * len(self._periods))]) - 1
        self._images = shifts @ self._periods

    @cached_property
    def centre(self) -> np.ndarray:
        """The mean position or, if a void is near that, the deepest site."""
        rings = np.outer([0, 0.3, 0.6], np.exp(2j * np.pi * np.arange(8) / 8)).ravel()
        tests = self._mean + self.half_width * np.column_stack([rings.real, rings.imag])
        void = max(self._nearest(test)[0] for test in tests)
        if void <= max(self._longest, 2 * self._hop) or not self._view.has_edges:
            return self._mean
        return self._view.positions[self._view.depth.argmax()]

    def scales(self, energy: float, point: np.ndarray) -> tuple[float, float]:
        """Return the first κ and the speed, from the states of a small disc.

        κ blurs a state of speed v at δ from the energy once it exceeds δ²/v. The speed
        is ‖[z, H]‖ on the first to be blurred, and on the bands that reach the energy.
        """
        point = self._view.positions[self._nearest(point)[1]]
        crowd = self._nearest(point, min(_PILOT_SITES, self._tree.n))[0]
        radius = max(_PILOT_HOPS * self._hop, crowd)
        z, mass, _ = self._disc(energy, point, radius)
        mass, bonds = mass.toarray(), z[:, None] - z
        levels, states = np.linalg.eigh(mass)
        images = np.stack([mass * bonds @ states, mass * bonds.conj() @ states])
        speeds = np.linalg.norm(images, axis=(0, 1)) / np.sqrt(2)
        if not speeds.any():  # nothing hops here, so take the most that could elsewhere
            return self._strongest / radius, self._strongest * self._longest
        with np.errstate(divide="ignore", invalid="ignore"):
            kappas = levels**2 / speeds + speeds / radius**2
        first = np.nanargmin(kappas)
        reaching = abs(levels) * radius <= _BAND_EDGE * speeds
        near = images[..., reaching | (kappas == kappas[first])]
        speed = np.linalg.norm(near, 2, axis=(1, 2)).max()
        # The rms length of the bonds that carry this state, whatever the sites' bases.
        sites = np.flatnonzero(np.diff(z, prepend=np.inf))
        flows = abs(np.add.reduceat(mass * states[:, first], sites, axis=1))
        lengths = abs(bonds[:, sites])
        hop = np.linalg.norm(flows * lengths) / np.linalg.norm(flows[lengths > 0])
        hop = np.maximum(hop, crowd / _PILOT_HOPS / 2)  # a corner doubles the distance
        most = min(kappas[first] * radius**2 / _PILOT_HOPS**2, speed / _FIRST_LENGTH**2)
        return most / hop**2, speed

    def size(self, point: np.ndarray, kappa: float, speed: float) -> int:
        """Return the number of orbitals that a reading starts with."""
        sites = self._within(point, self._radius(point, kappa, speed))
        return int(self._layout.norbs[sites].sum())

    def read(
        self, energy: float, point: np.ndarray, kappa: float, speed: float
    ) -> LocalIndex:
        """Return the index and the gap, from a disc whose cut changes neither."""
        radius = self._radius(point, kappa, speed)
        while True:
            z, mass, cut = self._disc(energy, point, radius)
            dirac = sparse.diags(kappa * z)
            matrix = sparse.bmat([[mass, dirac.conj()], [dirac, -mass]], "csc")
            near = 1 / (1 + kappa * abs(z) ** 2 / speed)
            signature, gap, state = inertia(matrix, np.tile(near, 2))
            halves = state.reshape(2, -1).T
            # Outside, the localizer has no eigenvalue below `barrier`. So the cut bonds
            # would move this one by their matrix element squared, over that.
            barrier = np.sqrt((kappa * radius) ** 2 - kappa * speed)
            shift = np.linalg.norm(cut @ halves.conj()) ** 2 / barrier
            if shift <= _GAP_ACCURACY * max(gap, kappa * self._hop / 10):
                break
            radius *= _GROWTH
        weights = (abs(halves) ** 2).sum(axis=1)
        width = np.sqrt(weights @ abs(z - weights @ z) ** 2)
        own = np.linalg.norm(z[:, None] * (mass @ halves) - mass @ (z * halves.T).T)
        if own < kappa * self._hop**2:  # κ pins it, so it tells nothing of the others
            width = np.sqrt(speed / kappa)
        blur = min(_MARGIN * kappa * width, np.sqrt(kappa * speed))
        return LocalIndex(-int(signature / 2), gap, width, gap / max(blur, 1e-300))

    def _radius(self, point: np.ndarray, kappa: float, speed: float) -> float:
        length = np.sqrt(speed / kappa)
        reach = max(_REACH * length, length + 2 * self._longest)
        return float(np.hypot(reach, self._nearest(point)[0]))

    def _in_cell(self, points: np.ndarray) -> np.ndarray:
        return points - np.rint((points - self._mean) @ self._dual) @ self._periods

    def _nearest(self, point: np.ndarray, rank: int = 1) -> tuple[float, int]:
        distances, sites = self._tree.query(self._in_cell(point) + self._images, [rank])
        return distances.min(), sites.flat[distances.argmin()]

    def _within(self, point: np.ndarray, radius: float) -> np.ndarray:
        radius *= 1 + 1e-9  # so that rounding does not divide the sites of one shell
        found = self._tree.query_ball_point(self._in_cell(point) + self._images, radius)
        return np.unique(np.concatenate(found)).astype(int)

    def _disc(
        self, energy: float, point: np.ndarray, radius: float
    ) -> tuple[np.ndarray, sparse.csr_matrix, sparse.coo_matrix]:
        """Return z, H − E in a disc, and the transpose of the bonds that leave it.

        A period is cut open opposite the point, where z jumps.
        """
        sites = self._within(point, radius)
        steps = minimum_image(self._view.positions[sites] - point, self._periods)
        z = np.repeat(steps @ np.array([1, 1j]), self._layout.norbs[sites])
        orbitals = self._layout.orbitals(sites)
        # The factors fill in about log n times the square of a cut through the disc.
        through = 2 * np.count_nonzero(abs(z.real - np.median(z.real)) <= self._hop)
        fill = max(through**2, 4 * len(z)) * np.log2(2 * len(z))
        machine.require_memory(
            40 * fill,
            f"The localizer of {len(z):,} orbitals",
            "Use a larger kappa, which reaches fewer.",
        )
        rows = self._matrix[orbitals].tocoo()
        columns = orbitals.searchsorted(rows.col).clip(max=len(z) - 1)
        inside = orbitals[columns] == rows.col
        kept = inside & (abs(z[rows.row] - z[columns]) <= self._longest * (1 + 1e-6))
        inner = rows.data[kept], (rows.row[kept], columns[kept])
        mass = sparse.csr_matrix(inner, (len(z),) * 2) - energy * sparse.eye(len(z))
        wall = _WALL * max(self._strongest, abs(mass.diagonal()).min())
        mass.data[abs(mass.data) > wall] = wall
        outer, ends = np.unique(rows.col[~inside], return_inverse=True)
        cut = rows.data[~inside], (ends, rows.row[~inside])
        return z, mass, sparse.coo_matrix(cut, (len(outer), len(z)))
