"""Is the sample large enough? Twists of its periods, and the reach of P to its ends."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from .._engine import Chebyshev
from .._engine.bounds import gershgorin
from .._sample import Sample, layout_of
from .._support.estimate import student
from .._support.periods import reduced, windings
from . import probes
from .options import Expansion, hopping_energy
from .regions import Everywhere, Regions, bulk_weights

T = TypeVar("T")

_LAYER = 0.1  # the ends of a sample are this share of its depth, or of a period
#: A P that does not decay at all leaks only about 1/20 into that layer, at a hard wall.
_MOST_LAYERS = 20
_DISC_MODE = 2.405  # the wave number of a disc's lowest mode, times its radius
_ROWS, _PATCHES = 256, 4  # which give a sum of squares to about ten per cent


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

    def turns(self, index: int) -> np.ndarray:
        """Return a twist of the series whose first 1, 2, 4, … each form a lattice."""
        count = len(self._periods)
        turns = np.zeros(count)
        for bit in range(index.bit_length()):
            if index >> bit & 1:
                turns[bit % count :] += 2.0 ** -(1 + bit // count)
        return turns


def twist_error(values: np.ndarray) -> np.ndarray:
    """Return the error of the mean over a last axis of 2, 4, 8, … such twists.

    Each half, quarter and eighth is a coarser lattice of twists. Their scatters show
    how fast the error falls: as noise in a metal, and far faster in a gap.
    """
    count, mean = values.shape[-1], values.mean(axis=-1, keepdims=True)

    def scatter(parts: int) -> np.ndarray:
        means = values.reshape(*values.shape[:-1], parts, -1).mean(axis=-1)
        return np.sqrt(((means - mean) ** 2).sum(axis=-1) / (parts - 1))

    if count <= 4:
        return student(count - 1) * scatter(count) / np.sqrt(count)
    gain = np.minimum(scatter(4) / np.fmax(scatter(8), 1e-300), np.sqrt(1 / 2))
    return np.maximum(scatter(2) / np.sqrt(2), student(3) * scatter(4) * gain**2)


class Reach:
    """Measures how much of P joins the regions to the ends of the sample.

    A Hall response is a sum of products of two commutators [x, P]. The terms that feel
    the size are those between a region and an edge, or half a period apart, and their
    weight is the *leak*, 2π Σ |rᵢ − rₖ|² |Pᵢₖ|² / area. It is read from P applied to
    `sources`, which are columns, at a few `rows`. A map takes the leak of the typical
    site, which a domain wall does not change.
    """

    def __init__(self, sample: Sample, engine: Chebyshev, regions: Regions) -> None:
        layout, view, rng = regions.layout, regions.view, np.random.default_rng(0)
        owners = np.repeat(np.arange(len(layout.norbs)), layout.norbs)
        self._count, self._quantum = len(regions.weights), 1 / regions.thickness
        self.shift, self._is_local = 0.0, isinstance(regions, Everywhere)
        sources, rows, weights = [], [], []
        periods = reduced(layout.periods)
        lanes = _PATCHES * (2 if len(owners) < 4096 and not len(periods) else 1)
        if regions.has_edges:
            depth = np.maximum(view.depth, view.spacing)
            # The leaks into the widest and the deepest bulk show how P decays.
            bulk = bulk_weights(view) if view.depth.any() else regions.weights
            means = np.vstack([regions.weights, bulk[[0, -1]]])
            means = (means / (means @ regions.cells)[:, None])[:, owners]
            odds = (means / means.sum(axis=1, keepdims=True)).mean(axis=0)
            drawn = odds.cumsum().searchsorted(
                (np.arange(_ROWS) + rng.random()) / _ROWS
            )
            drawn = drawn.clip(max=len(owners) - 1)
            layer = (view.depth <= _LAYER * view.depth.max())[owners]
            sources += [layer] * lanes
            rows.append(drawn)
            shares = depth[owners[drawn]] ** 2 / (odds[drawn] * _ROWS * lanes)
            weights.append(np.tile(means[:, drawn] * shares, (lanes, 1, 1)))
            # On a square lattice ħ² / 2m is the hopping.
            kinetic = hopping_energy(sample) / engine.half_width
            self.shift = min(
                kinetic * (_DISC_MODE * view.spacing / depth.max()) ** 2, 2
            )
        self._edge_lanes, core = len(sources), regions.core / regions.core.sum()
        for site in rng.choice(len(core), _PATCHES * bool(len(periods)), p=core):
            steps = layout.separation(site, np.arange(len(core)))
            squares, dual = (steps**2).sum(axis=1), np.linalg.pinv(periods)
            patch = squares <= (1.5 * regions.spacing) ** 2
            thickness = np.linalg.norm(dual, axis=0) * regions.spacing
            far = abs(steps @ dual % 1 - 1 / 2) < np.maximum(_LAYER / 2, thickness)
            far = np.flatnonzero(far.any(axis=1)[owners])
            drawn = rng.choice(far, _ROWS // _PATCHES) if len(far) else far
            sources.append(patch[owners])
            rows.append(drawn)
            shares = squares[owners[drawn]] * len(far) / (_ROWS * regions.cells @ patch)
            weights.append(shares[None, None])
        self.rows = np.concatenate([np.empty(0, int), *rows])
        self._weights = [2 * np.pi * part for part in weights]
        sources = sources or [np.zeros(len(owners))]
        self.sources = np.transpose([s * probes.phases(rng, len(s)) for s in sources])
        self._ends = engine.scaled(gershgorin(sample.hamiltonian))

    def inwards(self, x: Any) -> Any:
        """Return the level whose reach decides for one beyond the sample's spectrum.

        Edges push the ends of a spectrum inwards, by up to the kinetic energy of the
        lowest mode that fits between them. Within that, bulk bands may be missing.
        """
        low, high = self._ends
        return x + self.shift * np.sign(low + high - 2 * x) * ((low < x) & (x < high))

    def __call__(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what edges may add in each region, and what the periods may add.

        `entries` are P on the sources, as (..., rows, sources). The leak is the
        first term of a series, to which further layers add as far as P fails to decay.
        """
        squares, start, sums = abs(entries) ** 2, 0, []
        lane = 0
        for weights in self._weights:
            lanes, _, count = weights.shape
            own = squares[..., start : start + count, lane : lane + lanes]
            terms = np.einsum("...il,lki->...ki", own, weights)
            if self._is_local and not lane and self._edge_lanes:
                inside = (weights[0] > 0) | ~weights[0].any(axis=1, keepdims=True)
                terms = (
                    np.nanmedian(np.where(inside, terms, np.nan), -1)[..., None]
                    * inside
                )
            sums.append(terms.sum(axis=-1))
            start, lane = start + count, lane + lanes
        edges = np.zeros((*entries.shape[:-2], self._count))
        if self._edge_lanes:
            leaks = sums.pop(0)
            ratio = leaks[..., -1:] / np.fmax(leaks[..., -2:-1], 1e-300)
            edges = self._summed(leaks[..., :-2], np.fmax(1 - ratio, 1 / _MOST_LAYERS))
        around = sum(sums, np.zeros((*entries.shape[:-2], 1)))[..., 0]
        return edges, self._summed(
            around, np.fmax(1 / 2 - 10 * around / self._quantum, _LAYER)
        )

    def _summed(self, leak: np.ndarray, share: Any) -> np.ndarray:
        return np.minimum(leak / share, np.maximum(leak, self._quantum))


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
