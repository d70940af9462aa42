"""The Hofstadter model, as a Kwant builder or straight as a matrix."""

from collections.abc import Mapping
from typing import Any

import kwant
import numpy as np
from scipy import sparse

from .._geometry.family import Bonds, TabulatedFamily
from .._sample import Sample
from .._support import checks, machine
from . import values
from .bonds import as_bonds
from .peierls import GAUGES, Hopping, bond_flux, zero_field

_BLOCK = 2**15  # bonds handled at a time, to stay in cache


def hofstadter(
    lat: TabulatedFamily,
    *,
    t: Any = 1,
    onsite: Any = 0,
    bonds: Any = None,
    gauge: str = "symmetric",
) -> kwant.Builder:
    """Return the Hofstadter model on `lat` as a plain, editable builder.

    Its hoppings are ``peierls(t, gauge=gauge)``, functions of the parameter
    ``phi``, the flux per unit area in units of h/e. In the symmetric gauge ::

        H[i, j] = t · exp(iπ phi (x_i y_j − x_j y_i)).

    Parameters
    ----------
    lat : Paracrystal or PointSet
    t : number, matrix or function
        The hopping H[a, b] of each bond (a, b) at zero field: a constant, a function
        ``t(length)``, or a Kwant value function ``t(a, b, ...)``.
    onsite : number, matrix, array or function
        A constant, a Kwant value function, or an array with a number or a matrix
        for each site, flat or shaped like the grid.
    bonds : optional
        ``lat.neighbors(...)``, any other key for hoppings of a builder, or (B, 2)
        indices into ``lat.sites()``. By default the four grid neighbours of a
        paracrystal; a `PointSet` has no default.
    gauge : "symmetric" or "landau"

    See Also
    --------
    hofstadter_sample : The same matrix, without the cost of a builder.
    """
    t, onsite, bonds = _checked(lat, t, onsite, bonds, gauge)
    machine.require_memory(
        400 * (len(lat._points) + len(bonds)),
        f"A builder of {len(lat._points):,} sites",
        "Use hofstadter_sample, which needs far less.",
    )
    syst, sites = kwant.Builder(), lat.sites()
    if callable(onsite):
        syst[sites] = values.onsite_function(onsite, lat.norbs)
    elif len(onsite) == 1:
        syst[sites] = values.plain(onsite[0])
    else:
        for site, block in zip(sites, onsite, strict=True):
            syst[site] = values.plain(block)
    syst[((sites[a], sites[b]) for a, b in bonds.pairs.tolist())] = Hopping(t, gauge)
    return syst


def hofstadter_sample(
    lat: TabulatedFamily,
    phi: float,
    *,
    t: Any = 1,
    onsite: Any = 0,
    bonds: Any = None,
    gauge: str = "symmetric",
    params: Mapping[str, Any] | None = None,
) -> Sample:
    """Return the model of `hofstadter` at flux `phi`, without making a builder.

    The matrix and the order of the sites are those of the finalized builder.
    Constants, arrays and functions of the bond length that take arrays are
    vectorised. Kwant value functions are called once for each site or bond.

    Parameters
    ----------
    lat, t, onsite, bonds, gauge
        As in `hofstadter`.
    phi : float
        The flux per unit area, in units of h/e.
    params : dict, optional
        The other parameters of `t` and `onsite`, if they are value functions.
    """
    phi = checks.real("phi", phi)
    if params is not None and not isinstance(params, Mapping):
        raise TypeError(f"params must be a dict, not {params!r}.")
    params = {"phi": phi, **(params or {})}
    if params["phi"] != phi:
        raise ValueError(f"phi is {phi}, but {params['phi']} in params. Give it once.")
    hamiltonian = _matrix(lat, *_checked(lat, t, onsite, bonds, gauge), gauge, params)
    return Sample(hamiltonian, lat._points, norbs=lat.norbs)


def _checked(
    lat: TabulatedFamily, t: Any, onsite: Any, bonds: Any, gauge: str
) -> tuple[Any, Any, Bonds]:
    """Return `t`, `onsite` and `bonds` in their standard forms."""
    if not isinstance(lat, TabulatedFamily):
        raise TypeError(
            f"lat must be a Paracrystal or a PointSet, not {type(lat).__name__}. "
            f"On other lattices, set the hoppings of a builder to peierls(t)."
        )
    checks.choice("gauge", gauge, GAUGES)
    t = zero_field("t", t)
    if not callable(t):
        values.blocks("t", [t], lat.norbs)
    if not callable(onsite):
        onsite = _onsite_blocks(lat, values.numeric("onsite", onsite))
    return t, onsite, as_bonds(lat, bonds)


def _onsite_blocks(lat: TabulatedFamily, onsite: np.ndarray) -> np.ndarray:
    """Return one Hermitian block for all sites, or one for each."""
    block = (lat.norbs, lat.norbs)
    grid, flat = lat.coordinates.shape[:-1], (len(lat._points),)
    if onsite.shape in (block, grid + block, flat + block):
        onsite = onsite.reshape(-1, *block)
    elif onsite.shape in ((), grid, flat):
        onsite = values.blocks("onsite", onsite.ravel(), lat.norbs)
    else:
        raise ValueError(
            f"onsite must be a number or a {block} matrix, or hold one for each site "
            f"in an array of shape {grid}, but has shape {onsite.shape}."
        )
    return values.hermitian(onsite)


def _matrix(
    lat: TabulatedFamily,
    t: Any,
    onsite: Any,
    bonds: Bonds,
    gauge: str,
    params: Mapping[str, Any],
) -> sparse.csr_matrix:
    size = len(lat._points)
    machine.require_memory(
        lat.norbs**2 * (120 * len(bonds) + 40 * size),
        f"The Hamiltonian of {size:,} sites",
        "Use a smaller lattice or fewer bonds.",
    )
    rows, columns = bonds.pairs.T
    matrix = _from_blocks(_hoppings(t, bonds, gauge, params), rows, columns, size)
    matrix = matrix + matrix.T.tocsr().conj(copy=False)
    if callable(onsite):
        found = values.evaluate("onsite", onsite, zip(lat.sites()), 1, params)
        onsite = values.blocks("onsite", found, lat.norbs)
    if onsite.any():
        sites = np.arange(size, dtype=bonds.pairs.dtype)
        onsite = np.broadcast_to(onsite, (size, *onsite.shape[1:]))
        matrix = matrix + _from_blocks(onsite, sites, sites, size)
    return matrix


def _hoppings(
    t: Any, bonds: Bonds, gauge: str, params: Mapping[str, Any]
) -> np.ndarray:
    """Return the block H[a, b] of each bond (a, b)."""
    points, norbs = bonds.family._points, bonds.family.norbs
    hoppings = np.empty((len(bonds), norbs, norbs), complex)
    if not isinstance(t, values.OfLength):
        found = values.evaluate("t", t, bonds, 2, params) if callable(t) else [t]
        hoppings[:] = values.blocks("t", found, norbs)
    for first in range(0, len(bonds), _BLOCK):
        part = slice(first, first + _BLOCK)
        start, end = (points.take(sites, axis=0).T for sites in bonds.pairs[part].T)
        if isinstance(t, values.OfLength):
            found = t.on_lengths(np.hypot(*(end - start)))
            hoppings[part] = values.blocks("t", found, norbs)
        phases = np.exp(2j * np.pi * params["phi"] * bond_flux(start, end, gauge))
        hoppings[part] *= phases[:, None, None]
    return hoppings


def _from_blocks(
    blocks: np.ndarray, rows: np.ndarray, columns: np.ndarray, size: int
) -> sparse.csr_matrix:
    """Return the matrix of `size` sites that has these blocks at these sites."""
    norbs = blocks.shape[1]
    if norbs > 1:
        i, j = np.indices((norbs, norbs))
        rows = norbs * rows.astype(int)[:, None, None] + i
        columns = norbs * columns.astype(int)[:, None, None] + j
    entries = blocks.ravel(), (rows.ravel(), columns.ravel())
    return sparse.csr_matrix(entries, shape=(size * norbs, size * norbs))
