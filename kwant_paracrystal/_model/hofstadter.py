"""The Hofstadter model, as a Kwant builder or straight as a matrix."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import kwant
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._geometry.family import Bonds, TabulatedFamily, points_of
from .._geometry.paracrystal import Paracrystal
from .._geometry.wrapping import as_field, wrapping
from .._sample import Sample
from .._support import checks, machine
from .._support.types import Params
from . import values
from .peierls import GAUGES, Hopping, bond_flux, seam_flux, zero_field

_BLOCK = 2**15  # bonds handled at a time, to stay in cache

#: ``lat.neighbors(...)``, any other key for hoppings of a builder, or pairs of indices.
BondsLike: TypeAlias = (
    Bonds | kwant.builder.HoppingKind | Callable[..., Any] | Iterable[Any] | None
)


def hofstadter(
    lat: TabulatedFamily,
    *,
    t: values.Term = 1,
    onsite: values.Term = 0,
    bonds: BondsLike = None,
    gauge: str = "symmetric",
) -> kwant.Builder:
    r"""Return the Hofstadter model on `lat` as a plain, editable builder.

    Its hoppings are ``peierls(t, gauge=gauge)``, functions of the parameter
    ``phi``, the flux per unit area in units of h/e: a number for a field along z, or
    a vector of three. In the symmetric gauge,

    .. math:: H_{ij} = t \exp[i\pi\, \phi \cdot (r_i \times r_j)].

    On a torus, ``phi`` must be one that ``lat.nearest_flux`` gives.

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
        indices into ``lat.sites()``. By default the grid neighbours of a
        paracrystal; a `PointSet` has no default.
    gauge : "symmetric" or "landau"

    See Also
    --------
    hofstadter_sample : The same matrix, without the cost of a builder.

    Examples
    --------
    >>> syst = kp.hofstadter(kp.Paracrystal(5, 0.2, rng=1)).finalized()
    >>> syst.hamiltonian_submatrix(params=dict(phi=0.1)).shape
    (25, 25)
    """
    t, onsite, bonds = _checked(lat, t, onsite, bonds, gauge)
    machine.require_memory(
        400 * (len(points_of(lat)) + len(bonds)),
        f"A builder of {len(points_of(lat)):,} sites",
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
    phi: ArrayLike,
    *,
    t: values.Term = 1,
    onsite: values.Term = 0,
    bonds: BondsLike = None,
    gauge: str = "symmetric",
    params: Params = None,
) -> Sample:
    """Return the model of `hofstadter` at flux `phi`, without making a builder.

    The matrix and the order of the sites are those of the finalized builder.
    Constants, arrays and functions of the bond length that take arrays are
    vectorised. Kwant value functions are called once for each site or bond.

    Parameters
    ----------
    lat, t, onsite, bonds, gauge
        As in `hofstadter`.
    phi : float or (3,) array
        The flux per unit area along z, or the field as a vector, in units of h/e.
    params : dict, optional
        The other parameters of `t` and `onsite`, if they are value functions.

    Examples
    --------
    >>> lat = kp.Paracrystal(10, 0.2, periodic=True, rng=1)
    >>> torus = kp.hofstadter_sample(lat, lat.nearest_flux(0.1))
    >>> int(sum(np.linalg.eigvalsh(torus.hamiltonian.toarray()) < -3))
    10
    """
    field = as_field(phi)
    phi = np.array(field) if np.ndim(phi) else field[2]
    if params is not None and not isinstance(params, Mapping):
        raise TypeError(f"params must be a dict, not {params!r}.")
    params = {"phi": phi, **(params or {})}
    if as_field(params["phi"]) != field:
        raise ValueError(f"phi is {phi}, but {params['phi']} in params. Give it once.")
    hamiltonian = _matrix(lat, *_checked(lat, t, onsite, bonds, gauge), gauge, params)
    return Sample(hamiltonian, points_of(lat), norbs=lat.norbs, periods=lat.periods)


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
    t = zero_field("t", t, lat.norbs)
    if not callable(onsite):
        onsite = _onsite_blocks(lat, values.numeric("onsite", onsite))
    return t, onsite, _as_bonds(lat, bonds)


def _onsite_blocks(lat: TabulatedFamily, onsite: np.ndarray) -> np.ndarray:
    """Return one Hermitian block for all sites, or one for each."""
    block = (lat.norbs, lat.norbs)
    grid, flat = lat.coordinates.shape[:-1], (len(points_of(lat)),)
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
    size = len(points_of(lat))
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
    points, norbs = points_of(bonds.family), bonds.family.norbs
    field, around = as_field(params["phi"]), wrapping(bonds.family.periods)
    hoppings = np.empty((len(bonds), norbs, norbs), complex)
    if not isinstance(t, values.OfLength):
        found = values.evaluate("t", t, bonds, 2, params) if callable(t) else [t]
        hoppings[:] = values.blocks("t", found, norbs)
    for first in range(0, len(bonds), _BLOCK):
        part = slice(first, first + _BLOCK)
        start, end = (points.take(sites, axis=0).T for sites in bonds.pairs[part].T)
        flux, steps = bond_flux(field, gauge, start, end), end - start
        if len(around.periods):
            far = np.flatnonzero((steps**2).sum(axis=0) > 0.99 * around.radius**2)
            windings = around.windings(steps[:, far].T).T
            if windings.any():
                around.require_fit(field)
            ends = start[:, far], end[:, far]
            flux[far] = seam_flux(field, gauge, *ends, around, windings)
            steps[:, far] += around.periods.T @ windings
        if isinstance(t, values.OfLength):
            found = t.on_lengths(np.hypot.reduce(steps))
            hoppings[part] = values.blocks("t", found, norbs)
        hoppings[part] *= np.exp(2j * np.pi * flux)[:, None, None]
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


def _as_bonds(lat: TabulatedFamily, bonds: Any) -> Bonds:
    """Return the ``bonds`` of `hofstadter` as pairs of sites of `lat`, each once."""
    if bonds is None:
        if isinstance(lat, Paracrystal):
            return lat.neighbors()
        raise ValueError(
            "A PointSet has no default bonds: pass bonds=pts.neighbors(cutoff=...) "
            "or bonds=pts.neighbors(nearest=...)."
        )
    if isinstance(bonds, Bonds) and bonds.family == lat:
        return bonds
    pairs, size = _index_pairs(lat, bonds), len(points_of(lat))
    wrong = (pairs[:, 0] == pairs[:, 1]) | ((pairs < 0) | (pairs >= size)).any(axis=1)
    if wrong.any():
        raise ValueError(
            f"bonds must join two different sites among 0 to {size - 1}, "
            f"not {pairs[wrong][0].tolist()}."
        )
    # As in a builder, the last mention of a bond, in either direction, counts.
    pairs = pairs[::-1].astype(np.int64)
    last = np.unique(pairs.max(axis=1) * size + pairs.min(axis=1), return_index=True)[1]
    return Bonds(lat, pairs[last])


def _index_pairs(lat: TabulatedFamily, bonds: Any) -> np.ndarray:
    """Return any description of bonds as (B, 2) indices of sites."""
    if isinstance(bonds, Bonds):
        raise ValueError(f"bonds belong to {bonds.family!r}, not to lat, {lat!r}.")
    if isinstance(bonds, kwant.builder.HoppingKind) or callable(bonds):
        bonds = [bonds]
    if isinstance(bonds, str) or not np.iterable(bonds):
        raise TypeError(f"bonds must be like lat.neighbors(), not {bonds!r}.")
    if not isinstance(bonds, np.ndarray):
        bonds = list(bonds)
        plain = bonds and isinstance(bonds[0], tuple | list | np.ndarray)
        if not (plain and len(bonds[0]) and isinstance(bonds[0][0], values.NUMBERS)):
            return _expanded(lat, bonds)
    pairs = np.asarray(bonds)
    if pairs.dtype.kind not in "iu":
        raise TypeError(f"bonds must hold integer indices, not {pairs.dtype}.")
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(f"bonds must have shape (B, 2), not {pairs.shape}.")
    return pairs


def _expanded(lat: TabulatedFamily, keys: list[Any]) -> np.ndarray:
    """Return the pairs that Kwant's keys for hoppings stand for."""
    index = {site: number for number, site in enumerate(lat.sites())}
    syst = kwant.Builder()
    syst[iter(index)] = 0
    pairs = []
    for key in syst.expand(keys):
        if len(key) != 2 or not all(site in index for site in key):
            raise ValueError(f"bonds must be pairs of sites of lat, not {key!r}.")
        pairs.append([index[site] for site in key])
    return np.array(pairs, int).reshape(-1, 2)
