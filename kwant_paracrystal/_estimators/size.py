"""Is the sample large enough? Twists of its periods, and the reach of P to its ends."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from .._engine import Chebyshev
from .._engine.bounds import gershgorin
from .._sample import Sample, layout_of, orbital_sites
from .._support.estimate import student
from .._support.periods import minimum_image, reduced, windings
from . import probes
from .options import Expansion, hopping_energy
from .regions import Everywhere, Regions, bulk_weights

T = TypeVar("T")

_LAYER = 0.1  # the ends of a sample are this share of its depth, or of a period
#: A P that does not decay at all leaks only about 1/20 into that layer, at a hard wall.
_MOST_LAYERS = 20
#: A closed Dirac cone leaks half a quantum in each e-fold of the distance.
_FLAT_LEAK = _LAYER / 2
#: At a point of high symmetry, the terms of all images of a site add up.
_IMAGES = 3
_DISC_MODE = 2.405  # the wave number of a disc's lowest mode, times its radius
_PATCHES = 4


class Twists:
    """The Bloch Hamiltonians of the crystal whose unit cell is the whole sample."""

    def __init__(self, sample: Sample, periods: np.ndarray | None = None) -> None:
        self._matrix, layout = sample.hamiltonian, layout_of(sample)
        self._periods = reduced(layout.periods) if periods is None else periods
        self._points, self._turns = layout.orbital_positions, np.empty((0, 0))

    def matrix(self, turns: np.ndarray) -> sparse.csr_matrix:
        """Return H for states that gain the phases 2π `turns` over the periods."""
        if not np.any(turns):
            return self._matrix
        if not len(self._turns):
            entries = self._matrix.tocoo()
            steps = self._points[entries.row] - self._points[entries.col]
            self._turns = windings(steps, self._periods)
        seam = np.flatnonzero(self._turns.any(axis=1))
        data = self._matrix.data.astype(complex)
        data[seam] *= np.exp(-2j * np.pi * (self._turns[seam] @ turns))
        pattern = self._matrix.indices, self._matrix.indptr
        return sparse.csr_matrix((data, *pattern), self._matrix.shape)

    def side_by_side(self, turns: Iterable[np.ndarray]) -> sparse.csr_matrix:
        """Return H at several twists, as the blocks of one matrix."""
        parts = [*map(self.matrix, turns)]
        return sparse.block_diag(parts, "csr") if len(parts) > 1 else parts[0]

    def turns(self, index: int) -> np.ndarray:
        """Return a twist of the series whose first 1, 2, 4, … each form a lattice."""
        count = len(self._periods)
        turns = np.zeros(count)
        for bit in range(index.bit_length()):
            if index >> bit & 1:
                turns[bit % count :] += 2.0 ** -(1 + bit // count)
        return turns

    def crystal(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells and the periods of the torus that `count` twists stand for.

        The cells are in units of the sample's own periods.
        """
        size = len(self._periods)
        sides = 2 ** ((count.bit_length() - 2 - np.arange(size)) // size + 1)
        basis = np.linalg.inv(np.tri(size))
        cells = np.indices(tuple(sides)).reshape(size, -1).T @ basis
        return cells, reduced(sides[:, None] * basis @ self._periods)


def twist_error(values: np.ndarray) -> np.ndarray:
    """Return the error of the mean over a last axis of 2, 4, 8, … such twists.

    Each eighth of them is a coarser lattice of twists, and stands for one reading.
    """
    parts = min(values.shape[-1], 8)
    means = values.reshape(*values.shape[:-1], parts, -1).mean(axis=-1)
    return student(parts - 1) * means.std(axis=-1, ddof=1) / np.sqrt(parts)


class Leaks(NamedTuple):
    """What the ends of a sample may add to a value, in its unit."""

    edges: np.ndarray
    """With a last axis of regions."""
    around: np.ndarray
    """What the periods may add."""


class Reach:
    """Measures how much of P joins the regions to the ends of the sample.

    A Hall response is a sum of products of two commutators [x, P]. The terms that feel
    the size are those between a region and an edge, or half a period apart, and their
    weight is the *leak*, 2π Σ |rᵢ − rₖ|² |Pᵢₖ|² / area. It is read from P applied to
    `sources`, which are columns, at a few `rows`. A map takes the leak of the typical
    group of eight, which a domain wall does not change.
    """

    def __init__(self, sample: Sample, regions: Regions, quantum: float) -> None:
        layout, view, rng = regions.layout, regions.view, np.random.default_rng(0)
        owners, self.twists = orbital_sites(sample), Twists(sample)
        self._unit, self._quantum = quantum * regions.thickness, 1 / regions.thickness
        self._is_local, self._spacing = isinstance(regions, Everywhere), regions.spacing
        self._shift, self._ends = 0.0, gershgorin(sample.hamiltonian)
        self._periods = reduced(layout.periods)
        self._layers: dict[int, tuple[np.ndarray, Any]] = {}
        self._edges, self._lanes = np.zeros((len(regions.weights) + 2, 0)), 0
        sources, rows = [], [np.empty(0, int)]
        if regions.has_edges:
            depth = np.maximum(view.depth, view.spacing)
            # The leaks into the widest and the deepest bulk show how P decays.
            bulk = bulk_weights(view) if view.depth.any() else regions.weights
            means = np.vstack([regions.weights, bulk[[0, -1]]])
            means = (means / (means @ regions.cells)[:, None])[:, owners]
            odds = (means / means.sum(axis=1, keepdims=True)).mean(axis=0)
            drawn, shares = probes.drawn(odds, rng)
            x, y = view.positions[owners[drawn]].T[[0, -1]]
            order = np.lexsort((y, x.argsort().argsort() * _PATCHES // len(x)))
            drawn, shares = drawn[order], shares[order]  # neighbours follow each other
            is_small = len(owners) < 4096 and not len(self._periods)
            self._lanes = _PATCHES * (1 + is_small)
            sources += [(view.depth <= _LAYER * view.depth.max())[owners]] * self._lanes
            rows.append(drawn)
            self._edges = means[:, drawn] * depth[owners[drawn]] ** 2 * shares
            self._edges *= 2 * np.pi / self._lanes
            # On a square lattice ħ² / 2m is the hopping.
            wave_number = _DISC_MODE * view.spacing / depth.max()
            self._shift = hopping_energy(sample) * wave_number**2
        if len(self._periods):
            odds = regions.core / regions.core.sum()
            centres = layout.positions[rng.choice(len(odds), _PATCHES, p=odds)]
            steps = layout.positions - centres[:, None]
            patches = (steps**2).sum(axis=2) <= (1.49 * regions.spacing) ** 2
            # A long torus is read near each patch, as its short period matters.
            squares = (minimum_image(steps, self._periods) ** 2).sum(axis=2)
            odds = (squares + self._periods[0] @ self._periods[0]) ** -2.0
            drawn, shares = probes.drawn(odds.sum(axis=0)[owners], rng)
            sources += list(patches[:, owners])
            rows.append(drawn)
            self._steps = steps[:, owners[drawn]].swapaxes(0, 1)
            self._shares = shares[:, None] / (patches @ regions.cells * _PATCHES)
        self.rows, sources = np.concatenate(rows), sources or [0 * owners]
        self.sources = np.transpose([s * probes.phases(rng, len(s)) for s in sources])

    def inwards(self, energy: Any) -> Any:
        """Return how far to move a level beyond the spectrum, to read its leak.

        Edges push the ends of a spectrum inwards, by up to the kinetic energy of the
        lowest mode that fits between them. Within that, bulk bands may be missing.
        """
        low, high = self._ends
        is_within = (low < energy) & (energy < high)
        return self._shift * np.sign(low + high - 2 * energy) * is_within

    def joined(self, entries: np.ndarray) -> np.ndarray:
        """Turn entries (..., twists, rows, sources) into those of the larger torus."""
        factors = self._layer(entries.shape[-3])[0].astype(np.complex64)
        return (entries * factors).sum(axis=-3, dtype=np.complex64)

    def __call__(self, entries: np.ndarray, count: int, weighted: Any = None) -> Leaks:
        """Return the leaks, given `joined` entries of P over `count` twists.

        The leak is the first term of a series, to which further layers add as far as P
        fails to decay. An observable that is an energy has `weighted` entries too, of
        (mu − H) P. They tell the energy of the states that reach so far.
        """
        edges, around = leaks = self._leaks(entries, count)
        ratio = edges[..., -1:] / np.fmax(edges[..., -2:-1], 1e-300)
        decay = 1 - around / (_FLAT_LEAK * self._quantum)
        shares = np.fmax(1 - ratio, 1 / _MOST_LAYERS), np.fmax(decay / _IMAGES, _LAYER)
        units = [self._unit] * 2
        if weighted is not None:
            pairs = zip(self._leaks(weighted, count), leaks, strict=True)
            units = [np.sqrt(own / np.fmax(leak, 1e-300)) for own, leak in pairs]
        edges, around = (
            unit * np.minimum(leak / share, np.maximum(leak, self._quantum))
            for unit, leak, share in zip(units, leaks, shares, strict=True)
        )
        return Leaks(edges[..., :-2], around)

    def _leaks(self, entries: np.ndarray, count: int) -> Leaks:
        squares, rows = abs(entries).astype(float) ** 2, self._edges.shape[1]
        terms = squares[..., None, :rows, : self._lanes].sum(axis=-1) * self._edges
        if self._is_local and rows:
            own, whole = (
                a.reshape(*a.shape[:-1], -1, 8).sum(-1) for a in (terms, self._edges)
            )
            means = np.where(whole > 0, own / np.fmax(whole, 1e-300), np.nan)
            means[..., ~whole.any(axis=1), :] = 0
            terms = np.nanmedian(means, -1, keepdims=True) * whole
        around = squares[..., rows:, self._lanes :] * self._layer(count)[1]
        return Leaks(terms.sum(axis=-1), around.sum(axis=(-2, -1)))

    def _layer(self, count: int) -> tuple[np.ndarray, Any]:
        """Return the factors that join twists, and the weights half a period away.

        For each row and source, they pick one of the row's images in that layer.
        """
        if count not in self._layers:
            rng = np.random.default_rng(0)
            shape = count, len(self.rows), self.sources.shape[1]
            factors = probes.phases(rng, math.prod(shape)).reshape(shape) / count**0.5
            self._layers[count] = factors, 0
            if len(self._periods):
                cells, periods = self.twists.crystal(count)
                steps = self._steps[:, :, None] + cells @ self._periods
                dual = np.linalg.pinv(periods)
                thickness = np.linalg.norm(dual, axis=0) * self._spacing
                thickness = np.maximum(_LAYER / 2, thickness) - 1e-6
                far = (abs(steps @ dual % 1 - 1 / 2) < thickness).any(axis=-1)
                images = (far * rng.random(far.shape)).argmax(axis=-1)
                steps = self._steps + cells[images] @ self._periods
                squares = (minimum_image(steps, periods) ** 2).sum(axis=-1)
                turns = np.array([*map(self.twists.turns, range(count))])
                waves = np.exp(2j * np.pi * np.inner(turns, cells[images])) / count
                factors[:, -probes.ROWS :, self._lanes :] = waves
                weights = 2 * np.pi * squares * far.sum(axis=-1) * self._shares
                self._layers[count] = factors, weights
        return self._layers[count]


def within_bounds(
    job: Callable[[Chebyshev], T], expansion: Expansion, engine: Chebyshev
) -> T:
    """Return ``job(engine)``, again with wider bounds if a twist leaves the first.

    The spectrum of a small torus moves with the twist. Gershgorin's bounds do not.
    """
    from .._engine.recursion import SpectrumError

    try:
        return job(engine)
    except SpectrumError:
        if expansion.bounds is not None:
            raise
    options = {"precision": engine.precision, "num_threads": engine.num_threads}
    return job(Chebyshev(engine.matrix, gershgorin(engine.matrix), **options))  # type: ignore[arg-type]
