"""Square-lattice leads for a paracrystal, in the same magnetic field."""

import itertools
import math
from collections.abc import Iterable
from typing import Any

import kwant
import numpy as np
import tinyarray as ta
from kwant.builder import Site

from .._geometry.family import TabulatedFamily
from .._geometry.paracrystal import Paracrystal, mean_cell
from .._geometry.wrapping import Field
from .._support import checks
from . import values
from .peierls import Hopping, bond_flux, zero_field

# The index of the grid that a lead runs along, and whether it falls or grows.
_SIDES = {
    "left": (0, -1),
    "right": (0, 1),
    "bottom": (1, -1),
    "top": (1, 1),
    "back": (2, -1),
    "front": (2, 1),
}
_STRAIN = 0.05  # the most that a taper changes the step along a lead


def attach_leads(
    syst: kwant.Builder,
    sides: str | Iterable[str] = ("left", "right"),
    *,
    t: values.Term | None = None,
    onsite: values.Term | None = None,
) -> kwant.Builder:
    """Join square or cubic leads to an open paracrystal, in the same field ``phi``.

    Each lead is as wide as its side. A short taper, which becomes part of the
    scattering region, straightens the rough edge row by row, so that the plaquettes
    at the joint keep their size. Every one of them encloses ``phi`` times its area.

    Parameters
    ----------
    syst : kwant.Builder
        A model on one `Paracrystal` whose hoppings come from `hofstadter` or
        `peierls`, in either gauge. It is changed in place.
    sides : sequence of "left", "right", "bottom" and "top"
        Where the leads go, in the order of their numbers. "left" is the row i = 0
        and "bottom" the row j = 0. A 3D lattice also has "back", the layer k = 0,
        and "front".
    t, onsite : number, matrix or function, optional
        The zero-field terms of leads and tapers, as in `hofstadter`. The defaults
        are the hopping of `syst` and the median of its on-site terms. Kwant value
        functions are not carried over, and must be given here.

    Returns
    -------
    kwant.Builder
        `syst` itself.

    Examples
    --------
    >>> lat = kp.Paracrystal(16, 0.1, rng=1)
    >>> syst = kp.attach_leads(kp.hofstadter(lat)).finalized()
    >>> smatrix = kwant.smatrix(syst, -3.0, params=dict(phi=0.1))
    >>> round(float(smatrix.transmission(1, 0)), 3)
    1.0
    """
    lat = _lattice(syst)
    sides = [sides] if isinstance(sides, str) else list(sides)
    known = list(_SIDES)[: 2 * len(lat.size)]
    sides = [checks.choice("sides", side, known) for side in sides]
    taken = {site.family.name for site in syst.sites() if type(site.family) is Taper}
    if not sides or len({*sides, *taken}) < len(sides) + len(taken):
        raise ValueError(f"sides must name free sides, each once, not {sides}.")

    bonds = {
        bond: value
        for bond, value in syst.hopping_value_pairs()
        if bond[0].family == lat and bond[1].family == lat
    }
    gauge, charge = _gauge_and_charge(bonds.values())
    t = zero_field("t", _common_hopping(bonds) if t is None else t, lat.norbs)
    if onsite is None:
        onsite = _median_onsite(syst, lat)
    if callable(onsite):
        onsite = values.onsite_function(onsite, lat.norbs)
    else:
        block = values.hermitian(values.blocks("onsite", [onsite], lat.norbs))
        onsite = values.plain(block[0])
    edges = [_edge(syst, lat, side) for side in sides]  # all checks before any change
    for side, edge in zip(sides, edges, strict=True):
        _attach(syst, edge, side, Hopping(t, gauge, charge), onsite)
    return syst


class Taper(TabulatedFamily):
    """The sites between a rough edge and a lead, tagged (outwards, along the edge)."""


class LeadHopping(Hopping):
    """A hopping to or within a lead, whose sites have a gauge of their own.

    In a lead along ê, A = (ê·B × w) ê + (ê·B) ê × w / 2, where w leads from its axis
    to the point, so the phases repeat from cell to cell. The scattering region keeps
    its gauge. The two differ by ∇χ, and a bond between them makes up for χ at its end.
    """

    def __init__(self, region: Hopping, lattice: Any, axis: int, centre: Any) -> None:
        super().__init__(region.value, region.gauge, region.charge)
        self.lattice, self.centre = lattice, ta.array(centre)
        self.along = lattice.prim_vecs[axis] / math.hypot(*lattice.prim_vecs[axis])

    def _lead_flux(self, field: Field, start: Any, end: Any) -> float:
        middle = (start - self.centre + (end - self.centre)) / 2
        e, r, step = (
            ta.array([*v, 0.0][:3]) for v in (self.along, middle, end - start)
        )
        # With e × r for e × w: the part of r along the lead drops out.
        turned = ta.array([e[i - 2] * r[i - 1] - e[i - 1] * r[i - 2] for i in range(3)])
        twist = ta.dot(field, e) * ta.dot(turned, step) / 2
        return twist - ta.dot(field, turned) * ta.dot(e, step)

    def _chi(self, field: Field, site: Site) -> float:
        if site.family != self.lattice:
            return 0.0
        path = self.centre, site.pos
        return self._lead_flux(field, *path) - bond_flux(field, self.gauge, *path)

    def flux(self, site1: Site, site2: Site, field: Field) -> float:
        if site1.family == site2.family:
            return self._lead_flux(field, site1.pos, site2.pos)
        change = self._chi(field, site2) - self._chi(field, site1)
        return super().flux(site1, site2, field) + change


def _lattice(syst: kwant.Builder) -> Paracrystal:
    if not isinstance(syst, kwant.Builder):
        raise TypeError(
            f"syst must be a kwant.Builder, not {type(syst).__name__}. "
            f"Attach the leads first, and finalize after."
        )
    found = {site.family for site in syst.sites()}
    found = {family for family in found if isinstance(family, Paracrystal)}
    if len(found) != 1:
        raise ValueError(f"syst must hold sites of one Paracrystal, not {len(found)}.")
    if len((lat := found.pop()).periods):
        raise ValueError(
            "syst is periodic, and leads need an open Paracrystal. A torus has no side "
            "for them. Along a cylinder in a field, each ring encloses another flux "
            "than the last, so a lead would not repeat from cell to cell."
        )
    return lat


def _gauge_and_charge(hoppings: Iterable[Any]) -> tuple[str, Any]:
    gauges = {
        (hop.gauge, hop.charge) if isinstance(hop, Hopping) else ("", 0)
        for hop in hoppings
    }
    if len(gauges) != 1 or ("", 0) in gauges:
        raise ValueError(
            "The gauge of syst is unknown, so leads cannot match it. Make all its "
            "hoppings with hofstadter or peierls, in one gauge and with one charge."
        )
    return gauges.pop()


def _common_hopping(bonds: dict[tuple[Site, Site], Hopping]) -> Any:
    t = next(iter(bonds.values())).value
    same = all(hop.value is t or hop.value == t for hop in bonds.values())
    if callable(t):
        portable = isinstance(t, values.OfLength)
    else:  # unless t is Hermitian, the direction of its bonds matters
        portable = np.array_equal(t, np.conj(t).T) or all(a > b for a, b in bonds)
    if not (same and portable):
        raise ValueError(
            "The hoppings of syst are no single constant or function of length, so "
            "those of the leads are unknown. Give them, as in t=1."
        )
    return t


def _median_onsite(syst: kwant.Builder, lat: Paracrystal) -> np.ndarray:
    found = [value for site, value in syst.site_value_pairs() if site.family == lat]
    if any(map(callable, found)):
        raise ValueError(
            "The on-site terms of syst are functions, so those of the leads are "
            "unknown. Give them, as in onsite=0."
        )
    blocks = values.blocks("onsite", found, lat.norbs)
    median = np.median(blocks.real, axis=0) + 1j * np.median(blocks.imag, axis=0)
    return median if median.imag.any() else median.real


def _edge(syst: kwant.Builder, lat: Paracrystal, side: str) -> list[Site]:
    """Return the smallest row or rectangle on one side that holds those in `syst`."""
    axis, sign = _SIDES[side]
    ranges = [range(length) for length in lat.size]
    ranges[axis] = ranges[axis][:1] if sign < 0 else ranges[axis][-1:]
    present = [tag for tag in itertools.product(*ranges) if lat(*tag) in syst]
    if len(present) < 2:
        raise ValueError(
            f"syst has {len(present)} sites on the {side} side of its lattice. A lead "
            f"needs at least two: let the shape reach that side."
        )
    ranges = [range(min(n), max(n) + 1) for n in zip(*present, strict=True)]
    return [lat(*tag) for tag in itertools.product(*ranges)]


def _attach(
    syst: kwant.Builder, edge: list[Site], side: str, hopping: Hopping, onsite: Any
) -> None:
    lat, (axis, sign) = edge[0].family, _SIDES[side]
    vectors = mean_cell(lat)
    step = sign * vectors[axis]
    tags = np.array([site.tag - edge[0].tag for site in edge])
    index = np.arange(len(edge)).reshape(np.delete(tags[-1] + 1, axis))
    across = [
        pair
        for lines in (index, index.T)[: index.ndim]
        for pair in zip(lines[1:].flat, lines[:-1].flat, strict=True)
    ]

    # The taper takes the edge's departure from a straight row linearly to zero.
    rough = np.array([site.pos for site in edge])
    centre = rough.mean(axis=0)
    straight = centre + (tags - tags[-1] / 2) @ vectors
    departure = np.linalg.norm(rough - straight, axis=1).max() / np.linalg.norm(step)
    length = max(2, math.ceil(departure / _STRAIN))
    k = np.arange(1, length)[:, None, None]
    taper = Taper(rough + (straight - rough) * k / length + k * step, lat.norbs, side)

    square = kwant.lattice.Monatomic(
        vectors, straight[0] + length * step, f"{side} lead", lat.norbs
    )
    outwards = sign * np.eye(len(step), dtype=int)[axis]
    cell, following = ([square(*tag) for tag in row] for row in (tags, tags + outwards))
    in_lead = LeadHopping(hopping, square, axis, centre + length * step)

    def add_row(builder: kwant.Builder, row: list[Site], value: Hopping) -> None:
        builder[row] = onsite
        builder[((row[a], row[b]) for a, b in across)] = value

    def join(builder: kwant.Builder, inner: Any, outer: Any, value: Hopping) -> None:
        # As in lat.neighbors(), the site with the larger index comes first.
        pairs = [(b, a) for a, b in zip(inner, outer, strict=True) if a in builder]
        builder[(pair[::sign] for pair in pairs)] = value

    rows = [[taper(row, n) for n in range(len(edge))] for row in range(length - 1)]
    for inner, outer in zip([edge, *rows], [*rows, cell], strict=True):
        add_row(syst, outer, in_lead if outer is cell else hopping)
        join(syst, inner, outer, in_lead if outer is cell else hopping)

    lead = kwant.Builder(kwant.TranslationalSymmetry(step))
    add_row(lead, cell, in_lead)
    join(lead, cell, following, in_lead)
    syst.attach_lead(lead)
