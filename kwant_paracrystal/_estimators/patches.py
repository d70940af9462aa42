"""Local measurements, whose cost does not grow with the sample."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._engine import Chebyshev
from .._engine.threads import Threads
from .._sample import Layout, Sample, hoppings, orbital_sites
from .._support import machine
from .._support.periods import minimum_image
from . import probes
from .windows import Scales

_NUM_PILOTS = 8  # they fill one block of the engine
_SPOT = 1.3  # site spacings: a site and its neighbours, so every sublattice and layer
_LEAST_DEPTH = 4  # site spacings: in a thinner sample, states still spread along it


def offsets(view: Layout, point: np.ndarray) -> np.ndarray:
    """Return the vectors from a point to all sites, by the minimum image."""
    return minimum_image(view.positions - point, view.periods)


def distances(view: Layout, point: np.ndarray) -> np.ndarray:
    """Return their lengths, rounded so that ties depend on no unit or origin."""
    lengths = np.linalg.norm(offsets(view, point), axis=1) / view.spacing
    return lengths.round(4) * view.spacing


def far_apart(
    view: Layout, sites: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return up to `count` of `sites`, far apart, and which is nearest to each site."""
    chosen: list[int] = []
    gaps, nearest = np.full(len(sites), np.inf), np.zeros(len(sites), int)
    while len(chosen) < count and gaps.any():
        site = sites[gaps.argmax()]
        steps = view.separation(np.full_like(sites, site), sites)
        lengths = (np.linalg.norm(steps, axis=1) / view.spacing).round(4)
        nearest[lengths < gaps] = len(chosen)
        gaps = np.minimum(gaps, lengths)
        chosen.append(site)
    return np.array(chosen), nearest


def surroundings(view: Layout, sites: np.ndarray, radius: float) -> np.ndarray:
    """Return the orbitals within `radius` of `sites`, or all if that is most of them.

    In a gap, a sample that is cropped so far away looks the same from `sites`.
    """
    from scipy.spatial import KDTree

    near = np.zeros(len(view.norbs), bool)
    anchors, nearest = far_apart(view, sites, _NUM_PILOTS)
    for index, anchor in enumerate(anchors):  # each group lies within one image
        points = offsets(view, view.positions[anchor]) / view.spacing
        own, reach = points[sites[nearest == index]], radius / view.spacing + 1e-4
        extent = np.linalg.norm(own, axis=1).max() + reach
        close = np.flatnonzero(~near & (np.linalg.norm(points, axis=1) < extent))
        found = KDTree(own).query(points[close], distance_upper_bound=reach)[0]
        near[close] = np.isfinite(found)
    return view.orbitals(np.flatnonzero(near | (near.mean() > 0.7)))


class Pilots(NamedTuple):
    """Random vectors on the parts of a region, on a spot in each, and on its edges.

    On average ⟨v|f(H)|v⟩ is the trace of f there, per area.
    """

    vectors: sparse.csc_matrix
    shares: np.ndarray
    """Of the region's area, for each part."""


def pilots(
    view: Layout,
    weights: np.ndarray,
    cells: np.ndarray,
    kept: np.ndarray,
    edges: Sequence[np.ndarray] = (),
) -> Pilots:
    """Return the pilots for weights on the sites, among the orbitals `kept`.

    Each of `edges` holds the sites of one more vector.
    """
    sites = np.unique(np.concatenate([np.flatnonzero(weights), *edges]))
    ranks = -(weights[sites] / weights.max()).round(4)
    core = sites[np.argsort(ranks, kind="stable")][: np.count_nonzero(ranks < -0.05)]
    anchors = far_apart(view, core, _NUM_PILOTS)[0]
    lengths = np.array([distances(view, p)[sites] for p in view.positions[anchors]])
    parts = (lengths.argmin(axis=0) == np.c_[: len(anchors)]) * weights[sites]
    spots = lengths < _SPOT * view.spacing
    rows = np.vstack([parts, spots, *(np.isin(sites, edge) for edge in edges)])
    areas = rows @ cells[sites]
    sizes = np.sqrt(rows / areas[:, None]).repeat(view.norbs[sites], axis=1)
    phases = probes.phases(np.random.default_rng(0), sizes.shape[1])
    vectors = unit_vectors(view, sites, kept) @ sparse.csc_matrix((sizes * phases).T)
    return Pilots(vectors, areas[: len(anchors)] / areas[: len(anchors)].sum())


def unit_vectors(
    view: Layout, sites: np.ndarray, kept: np.ndarray
) -> sparse.csc_matrix:
    """Return a column for each orbital of `sites`, among the orbitals `kept`."""
    own = kept.searchsorted(view.orbitals(sites))
    return sparse.identity(len(kept), format="csc")[:, own]


def column_moments(
    whole: Chebyshev,
    matrix: sparse.csr_matrix,
    vectors: sparse.csc_matrix,
    num_moments: int,
    bar: Threads,
) -> np.ndarray:
    """Return ⟨v|Tₙ|v⟩ for a part of the matrix of `whole`, a row for each column v."""
    count = vectors.shape[1]
    machine.require_memory(
        48.0 * count * num_moments,
        f"Probing {count:,} orbitals with {num_moments:,} moments",
        "Use a smaller depth or region, or fewer moments.",
    )
    chebyshev = Chebyshev(
        matrix, whole.bounds, precision=whole.precision, num_threads=whole.num_threads
    )
    steps = matrix.shape[0] * num_moments

    def job(batch: slice) -> np.ndarray:
        block = vectors[:, batch].toarray(order="C").astype(complex, copy=False)
        return chebyshev.moments(block, num_moments)

    rows = [np.empty((0, num_moments))]
    with chebyshev.running("moments", count * num_moments / 2, False):
        for part in chebyshev.map(job, chebyshev.batches(count)):
            rows.append(part)
            bar.report(steps * len(part))
    return np.concatenate(rows)


def scales(sample: Sample, view: Layout, whole: Chebyshev, depth: float) -> Scales:
    """Return the limits of an orbit at a `depth`.

    The top speed is taken as √2 times the rms over all states. On a square lattice that
    is the greatest |∇θ(k)|, with E ∝ cos θ.
    """
    hops, owners = hoppings(sample), orbital_sites(sample)
    bonds = view.separation(owners[hops.row], owners[hops.col])
    velocities = abs(hops.data / whole.half_width)[:, None] * bonds
    speed = 2 * np.sqrt(np.sum(velocities**2) / len(owners))
    return Scales(float(speed), max(depth, _LEAST_DEPTH * view.spacing))
