"""The localizer of the disc that κ reaches around a point of a sample."""

import weakref
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..._linalg.inertia import inertia
from ..._sample import Layout, Sample, layout_of, matrix_commutator
from ..._support import machine
from ..._support.periods import image_radius, minimum_image, open_directions, reduced

# In units of ℓ = √(‖[z, H]‖ / κ). Beyond ℓ a state near zero cannot propagate, and at
# ρ ℓ its weight has fallen by at least about exp(−2 ∫ √(ρ² − 1) dρ), here 1/60.
_REACH = 2.5
# At the edge of a band, which is the best that a metal offers, the gap is 0.96 κ times
# the width of its state for any κ. A sound gap must clearly exceed that.
_MARGIN = 1.25
_GAP_ACCURACY = 1e-3
_GROWTH = 1.3
_POWER_STEPS = 10

_known: "weakref.WeakKeyDictionary[Sample, Discs]" = weakref.WeakKeyDictionary()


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


def discs_of(sample: Sample) -> "Discs":
    """Return the set-up for a sample, which is kept for as long as that lives."""
    if sample not in _known:
        _known[sample] = Discs(sample)
    return _known[sample]


class Discs:
    """Measures the scales of a sample once, so that a reading touches only its disc.

    Attributes
    ----------
    speed : float
        The root mean square of the velocity, as energy times length.
    hop : float
        The root mean square of the bonds' lengths, weighted by their hoppings.
    half_width : float
        Half the sample's width, in the direction where that is least.
    """

    def __init__(self, sample: Sample) -> None:
        self._layout, self._matrix = layout_of(sample), sample.hamiltonian
        self._view, self.axes = from_above(self._layout)
        points, self._periods = self._view.positions, reduced(self._view.periods)
        matrix, z = self._matrix, np.array([1, 1j])
        orbitals = np.repeat(points, self._layout.norbs, axis=0)
        velocity = matrix_commutator(matrix, orbitals, self._periods, z)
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
        self.speed = float(np.linalg.norm(speeds) / np.sqrt(matrix.shape[0]))
        self.hop = float(np.linalg.norm(speeds) / np.linalg.norm(hoppings))
        self._longest = float((speeds / hoppings).max())
        self._norm = max(_norm(velocity), self.speed)
        self._dual = np.linalg.pinv(self._periods)
        self._mean = points.mean(axis=0)
        self._tree = KDTree(
            self._in_cell(points), balanced_tree=False, compact_nodes=False
        )
        shifts = np.array([*np.ndindex((3,) * len(self._periods))]) - 1
        self._images = shifts @ self._periods

    def centre(self) -> np.ndarray:
        """Return the mean position or, if a void is near that, the deepest site."""
        rings = np.outer([0, 0.3, 0.6], np.exp(2j * np.pi * np.arange(8) / 8)).ravel()
        tests = self._mean + self.half_width * np.column_stack([rings.real, rings.imag])
        filled = max(map(self._nearest, tests)) <= max(self._longest, 2 * self.hop)
        if filled or not self._view.has_edges:
            return self._mean
        return self._view.positions[self._view.depth.argmax()]

    def size(self, point: np.ndarray, kappa: float) -> int:
        """Return the number of orbitals that a reading starts with."""
        sites = self._within(point, self._radius(point, kappa))
        return int(self._layout.norbs[sites].sum())

    def read(self, energy: float, point: np.ndarray, kappa: float) -> LocalIndex:
        """Return the index and the gap, from a disc whose cut changes neither."""
        radius = self._radius(point, kappa)
        while True:
            z, inner, cut = self._disc(point, radius)
            mass = inner - energy * sparse.identity(len(z))
            dirac = sparse.diags(kappa * z)
            matrix = sparse.bmat([[mass, dirac.conj()], [dirac, -mass]], "csc")
            near = 1 / (1 + kappa * abs(z) ** 2 / self.speed)
            signature, gap, state = inertia(matrix, np.tile(near, 2))
            halves = state.reshape(2, -1).T
            # Outside, the localizer has no eigenvalue below `barrier`. So the cut bonds
            # would move this one by their matrix element squared, over that.
            barrier = np.sqrt((kappa * radius) ** 2 - kappa * self._norm)
            shift = np.linalg.norm(cut @ halves.conj()) ** 2 / barrier
            if shift <= _GAP_ACCURACY * max(gap, kappa * self.hop / 10):
                break
            radius *= _GROWTH
        weights = (abs(halves) ** 2).sum(axis=1)
        width = np.sqrt(weights @ abs(z - weights @ z) ** 2)
        blur = min(_MARGIN * kappa * width, np.sqrt(kappa * self._norm))
        return LocalIndex(
            -int(signature / 2), gap, float(width), gap / max(blur, 1e-300)
        )

    def _radius(self, point: np.ndarray, kappa: float) -> float:
        length = np.sqrt(self._norm / kappa)
        reach = max(_REACH * length, length + 2 * self._longest)
        return float(np.hypot(reach, self._nearest(point)))

    def _in_cell(self, points: np.ndarray) -> np.ndarray:
        return points - np.rint((points - self._mean) @ self._dual) @ self._periods

    def _nearest(self, point: np.ndarray) -> float:
        return float(self._tree.query(self._in_cell(point) + self._images)[0].min())

    def _within(self, point: np.ndarray, radius: float) -> np.ndarray:
        radius *= 1 + 1e-9  # so that rounding does not divide the sites of one shell
        found = self._tree.query_ball_point(self._in_cell(point) + self._images, radius)
        return np.unique(np.concatenate(found)).astype(int)

    def _disc(
        self, point: np.ndarray, radius: float
    ) -> tuple[np.ndarray, sparse.coo_matrix, sparse.coo_matrix]:
        """Return z, H within a disc, and the transpose of the bonds that leave it.

        A period is cut open opposite the point, where z jumps.
        """
        sites = self._within(point, radius)
        steps = minimum_image(self._view.positions[sites] - point, self._periods)
        z = np.repeat(steps @ np.array([1, 1j]), self._layout.norbs[sites])
        orbitals = self._layout.orbitals(sites)
        # The factors fill in about log n times the square of a cut through the disc.
        through = 2 * np.count_nonzero(abs(z.real - np.median(z.real)) <= self.hop)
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
        outer, ends = np.unique(rows.col[~inside], return_inverse=True)
        cut = rows.data[~inside], (ends, rows.row[~inside])
        return (
            z,
            sparse.coo_matrix(inner, (len(z), len(z))),
            sparse.coo_matrix(cut, (len(outer), len(z))),
        )


def _norm(matrix: sparse.csr_matrix) -> float:
    """Estimate the largest singular value by the power method, to a few per cent."""
    vector = np.random.default_rng(0).standard_normal(matrix.shape[0]) + 0j
    for _ in range(_POWER_STEPS):
        image = matrix @ (vector / np.linalg.norm(vector))
        vector = (matrix.T @ image.conj()).conj()
    return float(np.linalg.norm(vector) / np.linalg.norm(image))
