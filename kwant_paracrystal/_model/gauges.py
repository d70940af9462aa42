"""The line integral of a uniform field's vector potential, also across a seam.

All results are in flux quanta. A point or vector has its coordinates along the first
axis, so that one formula serves a single bond and an array of them.
"""

from typing import Any

from .._geometry.wrapping import Field, Wrapping

GAUGES = ("symmetric", "landau")


def potential_along(field: Field, gauge: str, r: Any, v: Any) -> Any:
    """Return A(r)·v, where A = B × r / 2 or A = (B_y z, B_z x − B_x z, 0)."""
    bx, by, bz = field
    tilted = len(r) == 3 and (bx or by)
    if gauge == "landau":
        return bz * r[0] * v[1] + (r[2] * (by * v[0] - bx * v[1]) if tilted else 0)
    twice = bz * (r[0] * v[1] - r[1] * v[0])
    if tilted:
        twice += bx * (r[1] * v[2] - r[2] * v[1]) + by * (r[2] * v[0] - r[0] * v[2])
    return twice / 2


def bond_flux(field: Field, gauge: str, start: Any, end: Any) -> Any:
    """Return ∫ A·dl along a straight bond.

    Taking differences first keeps the rounding error linear in the distance from the
    origin, where x_i y_j − x_j y_i has it quadratic.
    """
    step = end - start
    return potential_along(field, gauge, start + step / 2, step)


def seam_flux(
    field: Field, gauge: str, start: Any, end: Any, around: Wrapping, windings: Any
) -> Any:
    """Return the flux of a bond that reaches `end` moved by `windings` periods.

    A translation by R = Σ n_i a_i changes A by the gradient of ::

        χ(r) = A(R)·(r + R / 2) + Σ_{i < j} n_i n_j B·(a_i × a_j) / 2,

    and the bond makes up for that at its end. With the last term, translations
    compose up to whole flux quanta, so a plaquette at a corner needs no special care.
    The two gauges give matrices that are unitarily equivalent.
    """
    shift = around.periods.T @ windings
    chi = potential_along(field, gauge, shift, end + shift / 2)
    for (i, j), quanta in zip(around.pairs, around.faces @ field, strict=True):
        chi += windings[i] * windings[j] * quanta / 2
    return bond_flux(field, gauge, start, end + shift) - chi
