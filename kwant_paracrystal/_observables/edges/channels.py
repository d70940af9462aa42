"""The number of chiral edge channels, from the current across a cut."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._estimators import patches, plateaus
from ..._estimators.expansion import Expansion
from ..._sample import Sample, as_sample, hoppings, layout_of, orbital_sites
from ..._support import checks, machine
from ..._support.estimate import Estimate, shaped
from . import boundaries

_NUM_CUTS = 3
_DEPTH = 32  # site spacings, by default
_MOMENTS_PER_SPACING = 32  # of depth: resolves any gap whose edge states fit the cut
_SEGMENTS = 10
_DEEP_SHARE = 0.45  # of a cut: it may start anywhere in this part


def edge_channels(
    syst: Any,
    energy: Any,
    *,
    params: dict[str, Any] | None = None,
    boundary: int = 0,
    position: Any = None,
    depth: float | None = None,
    num_moments: int | None = None,
    energy_resolution: float | None = None,
    bounds: tuple[float, float] | None = None,
    precision: str = "double",
    num_threads: int | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Return the net number of chiral channels on a boundary, without leads.

        ν = 2π Tr[f(H) I],    ∫ f(E) dE = 1,

    where I is the particle current across a cut from the bulk to the boundary, and
    ħ = 1. It is positive with the material on the right: clockwise on an outer edge,
    and the other way around a hole. So ν is the Chern number on every boundary.

    The window f is fitted into the bulk gap that holds `energy`, to average over the
    discrete levels of a finite edge, and the cut starts clear of localised states. The
    trace is exact, with no random vectors.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
    energy : float or array
    params : dict, optional
        The parameters of the Hamiltonian.
    boundary : int
        The boundaries of all pieces and holes are numbered by falling length.
    position : (x, y), optional
        Use one cut, which starts at this point of the bulk. That picks one of several
        regions with different Chern numbers. By default three cuts are compared.
    depth : float, optional
        The length of those three, which must exceed the width of the edge states. By
        default as deep as the sample allows, up to 32 site spacings.
    num_moments, energy_resolution : optional
        By default 1024 moments, or 32 for each site spacing of a deeper cut.
    bounds, precision, num_threads, progress
        As for `ldos`.

    Returns
    -------
    Estimate
        Of the shape of `energy`. The error adds the changes of ν with the window and
        with the cut, and the current that bulk states in the window could carry. It
        is large in a band, and if the sample or the hole is too small. Above 1 it
        means that there is no answer.
    """
    energies = checks.reals("energy", energy)
    sample = as_sample(syst, params)
    layout = layout_of(sample)
    boundary = boundaries.boundary_index(layout, boundary)
    cuts = _cuts(sample, boundary, position, depth)
    longest, spacing = max(cut.depth for cut in cuts), layout.outline.spacing
    expansion = Expansion(
        num_moments, energy_resolution, bounds, precision, num_threads, progress
    )
    whole = expansion.engine(sample)
    num_moments = expansion.order(
        whole, _MOMENTS_PER_SPACING * max(_DEPTH, round(longest / spacing) - 1)
    )

    probes = _probes(sample, cuts)
    count = len(probes.orbitals)
    machine.require_memory(
        64.0 * count * num_moments,
        f"A cut through {count:,} orbitals with {num_moments:,} moments",
        "Use a smaller depth or fewer moments.",
    )
    owners = orbital_sites(sample)[probes.orbitals]
    kept = patches.surroundings(sample, owners, max(longest, _DEPTH * spacing))
    chebyshev = patches.like(whole, sample.hamiltonian[kept][:, kept])
    with chebyshev.running("channels", count * num_moments, progress):
        moments = patches.column_moments(chebyshev, probes.vectors[kept], num_moments)
    forward, backward = moments[:count], moments[count:]

    # I = Σ |h| (|+⟩⟨+| − |−⟩⟨−|), and H = half_width × x.
    flow = (forward - backward) * (2 * np.pi * probes.sizes / whole.half_width)[:, None]
    orbital_area = spacing**2 / layout.norbs.mean()
    states = (forward + backward) / (2 * orbital_area)
    share = _DEEP_SHARE if position is None else _DEEP_SHARE / 4
    places: list[plateaus.Place] = []
    for index, cut in enumerate(cuts):
        own = probes.cuts == index
        last = int(share * cut.depth / _segment(cut, spacing))
        room = max(cut.depth, plateaus.LEAST_DEPTH * spacing)
        places += _places(flow[own], states[own], probes.segments[own], last, room)

    perimeter = boundaries.perimeter(layout, boundary)
    on_edge = states.sum(axis=0) / max(1, count) * longest * perimeter
    speed = patches.typical_speed(sample) / whole.half_width
    scales = plateaus.Scales(speed, orbital_area, perimeter, plateaus.density(on_edge))
    value, error = plateaus.plateau(whole.scaled(energies.ravel()), places, scales)
    return shaped(value, error, energies.shape)


def _places(
    flow: np.ndarray, states: np.ndarray, segments: np.ndarray, last: int, depth: float
) -> Iterator[plateaus.Place]:
    """Yield the current across a cut, as it starts at each of its deep segments."""
    for start in np.union1d(0, segments[segments <= last]):
        currents = plateaus.density((segments >= start + np.c_[:3]) @ flow)
        near = (start <= segments) & (segments < start + 2)
        local = plateaus.density(near @ states / max(1, near.sum()))
        yield plateaus.Place(currents[0], currents[1:], local, depth)


def _segment(cut: boundaries.Cut, spacing: float) -> float:
    """Return the length of a cut's segments."""
    return max(cut.depth / _SEGMENTS, spacing)


def _cuts(
    sample: Sample, boundary: int, position: Any, depth: Any
) -> list[boundaries.Cut]:
    layout = layout_of(sample)
    if position is None:
        default = _DEPTH * layout.outline.spacing
        depth = default if depth is None else checks.positive("depth", depth)
        starts = boundaries.cut_starts(layout, boundary, depth, _NUM_CUTS)
        return [boundaries.cut_to(layout, boundary, start) for start in starts]
    if depth is not None:
        raise TypeError("Give position or depth, not both.")
    start = boundaries.checked_point("position", position)
    nearest = np.argmin(abs(boundaries.points_of(layout) - start))
    if not layout.outline.depth[nearest]:
        raise ValueError(
            f"position {position!r} is on a boundary or outside the sample. Choose a "
            f"point deep in the bulk."
        )
    return [boundaries.cut_to(layout, boundary, start)]


class _Probes(NamedTuple):
    """An entry for each orbital a that hops across a cut, from the cut's left side."""

    orbitals: np.ndarray
    cuts: np.ndarray
    segments: np.ndarray
    """Where on its cut the hops cross, counted from the start."""
    sizes: np.ndarray
    """The norm |h| of h = the part of H|a⟩ beyond the cut."""
    vectors: sparse.csc_matrix
    """All the eigenvectors |+⟩ of the current, then all |−⟩: (a ∓ i h / |h|) / √2."""


def _probes(sample: Sample, cuts: list[boundaries.Cut]) -> _Probes:
    hops = hoppings(sample)
    hops = (hops + hops.conj().T).tocoo()
    size = hops.shape[0]
    points = boundaries.points_of(layout_of(sample))[orbital_sites(sample)]
    keys, entries = [], []
    for index, cut in enumerate(cuts):
        coordinates = cut.coordinates(points)
        left = np.flatnonzero(coordinates.imag[hops.col] > 0)
        along = boundaries.crossings(
            coordinates[hops.col[left]], coordinates[hops.row[left]]
        )
        hit = (along >= 0) & (along < cut.length)
        entries.append(left[hit])
        along = along[hit] - along[hit].min(initial=np.inf)
        step = _segment(cut, layout_of(sample).outline.spacing)
        segment = np.minimum(along / step + 1e-6, _SEGMENTS).astype(int)
        keys.append([np.full_like(segment, index), segment, hops.col[left[hit]]])
    chosen = np.concatenate(entries)
    labels, column = np.unique(np.hstack(keys), axis=1, return_inverse=True)
    (cut_of, segments, orbitals), column = labels, column.ravel()

    shape = size, len(orbitals)
    sizes = np.sqrt(np.bincount(column, abs(hops.data[chosen]) ** 2, len(orbitals)))
    here = sparse.csc_matrix((np.ones(shape[1]), (orbitals, range(shape[1]))), shape)
    beyond = sparse.csc_matrix(
        (1j * hops.data[chosen] / sizes[column], (hops.row[chosen], column)), shape
    )
    vectors = sparse.hstack([here - beyond, here + beyond], "csc") / np.sqrt(2)
    return _Probes(orbitals, cut_of, segments, sizes, vectors)
