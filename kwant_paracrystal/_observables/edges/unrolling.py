"""Repeat a narrow cylinder along its period, so that its edges have more levels."""

import math

import numpy as np
from scipy import sparse

from ..._sample import Sample, layout_of, orbital_sites
from ..._support.periods import windings

_CIRCUMFERENCE = 128  # site spacings: about the boundary of a patch of the first size


def unrolled(sample: Sample, boundary: int) -> tuple[Sample, int]:
    """Return a wider cylinder and the same boundary in it, if that winds around.

    Repeating a cylinder K times is averaging over K fluxes along its axis. They move
    the levels of an edge, but change no channel.
    """
    layout = layout_of(sample)
    view = layout.from_above
    loop = view.outline.boundaries[boundary]
    winding = np.linalg.norm(view.separation(loop, np.roll(loop, -1)).sum(axis=0))
    if winding < view.spacing or winding >= _CIRCUMFERENCE * view.spacing:
        return sample, boundary
    copies = math.ceil(_CIRCUMFERENCE * view.spacing / winding)
    period = layout.periods[0]

    entries, owners = sample.hamiltonian.tocoo(), orbital_sites(sample)
    i, j, size = owners[entries.row], owners[entries.col], len(owners)
    turns = windings(layout.positions[i] - layout.positions[j], layout.periods)[:, 0]
    copy = np.c_[:copies]
    rows = entries.row + (copy + turns) % copies * size
    columns = entries.col + copy * size
    matrix = sparse.csr_matrix(
        (np.tile(entries.data, copies), (rows.ravel(), columns.ravel())),
        shape=(copies * size, copies * size),
    )
    wider = Sample(
        matrix,
        np.concatenate(layout.positions + (copy * period)[:, None]),
        norbs=np.tile(layout.norbs, copies),
        periods=copies * period,
        hole_size=layout.hole_size,
    )
    return wider, int(layout_of(wider).from_above.outline.nearest_boundary[loop[0]])
