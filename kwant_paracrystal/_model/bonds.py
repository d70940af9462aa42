"""The forms that the bonds of a model may take."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import kwant
import numpy as np

from .._geometry.family import Bonds, TabulatedFamily, points_of
from .._geometry.paracrystal import Paracrystal
from . import values

#: ``lat.neighbors(...)``, any other key for hoppings of a builder, or pairs of indices.
BondsLike: TypeAlias = (
    Bonds | kwant.builder.HoppingKind | Callable[..., Any] | Iterable[Any] | None
)


def as_bonds(lat: TabulatedFamily, bonds: Any) -> Bonds:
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
        if not bonds or not _holds_indices(bonds[0]):
            return _expanded(lat, bonds)
    pairs = np.asarray(bonds)
    if pairs.dtype.kind not in "iu":
        raise TypeError(f"bonds must hold integer indices, not {pairs.dtype}.")
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(f"bonds must have shape (B, 2), not {pairs.shape}.")
    return pairs


def _holds_indices(bond: Any) -> bool:
    plain = isinstance(bond, tuple | list | np.ndarray)
    return plain and len(bond) > 0 and isinstance(bond[0], values.NUMBERS)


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
