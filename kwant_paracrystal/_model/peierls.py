"""Peierls phases of a uniform magnetic field, also across a seam.

Line integrals are in flux quanta. A point or vector has its coordinates along the first
axis, so that one formula serves a single bond and an array of them.
"""

import cmath
import inspect
import math
from collections.abc import Mapping
from typing import Any

import kwant
import numpy as np
import tinyarray as ta
from kwant.builder import Site
from numpy.typing import ArrayLike

from .._geometry.wrapping import Field, Wrapping, as_field, wrapping
from .._support import checks
from .._support.periods import minimum_image
from . import values

GAUGES = ("symmetric", "landau")


def peierls(
    value: values.Term = 1,
    *,
    gauge: str = "symmetric",
    charge: ArrayLike = 1,
    symmetry: kwant.TranslationalSymmetry | None = None,
) -> "Hopping":
    r"""Return a hopping function that puts `value` in a uniform magnetic field.

    The function takes the parameter ``phi``, the flux per unit area in units of h/e:
    a number for a field along z, or a vector of three. It gives

    .. math:: H_{ij} = \text{value} \cdot \exp\Bigl(2\pi i\, q \int_{r_i}^{r_j}
              A \cdot dl\Bigr), \qquad \nabla \times A = \phi,

    along the straight bond, where q is the charge in electrons. On a periodic
    `Paracrystal` or `PointSet` the bond is the minimum image, and one that crosses a
    seam gets the further phase that gives every plaquette its own flux.

    Parameters
    ----------
    value : number, matrix or function
        The hopping at zero field. A number multiplies the unit matrix of the
        orbitals. A function of one argument is given the length of the bond. A Kwant
        value function, ``value(site1, site2, ...)``, keeps its own parameters, and
        ``phi`` may be one of them.
    gauge : "symmetric" or "landau"
        :math:`A = \phi \times r / 2`, or
        :math:`A = (\phi_y z, \phi_z x - \phi_x z, 0)`.
    charge : number, or one for each orbital
        In electrons. A Bogoliubov-de Gennes matrix needs ``[1, -1]``, or its holes get
        the phase of electrons. An entry between orbitals of unlike charge gets no
        phase: it is a pairing amplitude, whose phase is that of the condensate and
        must be given in the same gauge.
    symmetry : kwant.TranslationalSymmetry, optional
        That of the builder, for a lead or for `kwant.wraparound`. The phases then
        repeat from cell to cell, in either gauge. With two or three periods, the cell
        must hold a whole number of flux quanta.

    Warnings
    --------
    A hopping function cannot see the symmetry of its builder. Without `symmetry`, the
    flux between cells is right only if the gauge happens to share it, as the Landau
    gauge does along y.

    Examples
    --------
    >>> lat = kwant.lattice.square(norbs=2)
    >>> hop = kp.peierls(np.diag([-1, 1]), gauge="landau", charge=[1, -1])
    >>> np.diag(hop(lat(1, 0), lat(1, 1), phi=0.25)).imag.round(3)
    array([-1., -1.])
    """
    charges = checks.reals("charge", charge)
    if charges.ndim > 1 or not charges.size:
        raise ValueError(
            f"charge must be a number, or one for each orbital, not {charge!r}."
        )
    if symmetry is not None and not isinstance(symmetry, kwant.builder.Symmetry):
        raise TypeError(
            f"symmetry must be that of a builder, syst.symmetry, not {symmetry!r}."
        )
    return Hopping(
        zero_field("value", value),
        checks.choice("gauge", gauge, GAUGES),
        tuple(charges.tolist()) if charges.ndim else float(charges),
        symmetry if symmetry is not None and symmetry.num_directions else None,
    )


def zero_field(name: str, value: Any, norbs: int | None = None) -> Any:
    """Return a hopping that is to get a Peierls phase, in its standard form."""
    if isinstance(value, Hopping):
        raise ValueError(
            f"{name} is {value!r}, which has its phase already: a second would "
            f"double the field. Give the hopping at zero field, {value.value!r}."
        )
    value = values.hopping(name, value)
    if norbs and not callable(value):
        values.blocks(name, [value], norbs)
    return value


class Hopping:
    """The value function that `peierls` returns. Unlike a closure, it pickles."""

    __name__ = "peierls"  # Kwant's error messages name the function
    # As in pickles of the first release:
    charge: float | tuple[float, ...] = 1.0
    symmetry: Any = None

    def __init__(
        self,
        value: Any,
        gauge: str,
        charge: float | tuple[float, ...] = 1.0,
        symmetry: Any = None,
    ) -> None:
        self.value, self.gauge = value, gauge
        self.charge, self.symmetry = charge, symmetry
        self._own = values.parameters(value, 2) if callable(value) else ()
        self._names = self._own if "phi" in self._own else (*self._own, "phi")
        self._phi = self._names.index("phi")

    def __repr__(self) -> str:
        charge = "" if self.charge == 1 else f", charge={self.charge}"
        return f"peierls({self.value!r}, gauge={self.gauge!r}{charge})"

    @property
    def __signature__(self) -> inspect.Signature:
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        sites = [name + "_" * (name in self._names) for name in ("site1", "site2")]
        names = (*sites, *self._names)
        return inspect.Signature([inspect.Parameter(name, kind) for name in names])

    def __call__(self, site1: Site, site2: Site, /, *args: Any, **named: Any) -> Any:
        if named or len(args) != len(self._names):
            args = self.__signature__.bind(site1, site2, *args, **named).args[2:]
        phi, value = args[self._phi], self.value
        plain = isinstance(phi, float) and math.isfinite(phi)
        flux = self.flux(site1, site2, (0.0, 0.0, phi) if plain else as_field(phi))
        if callable(value):
            value = value(site1, site2, *args[: len(self._own)])
        if not isinstance(value, values.NUMBERS):
            value = ta.array(np.asarray(value, complex))
        elif (norbs := site1.family.norbs or 1) > 1 and norbs == site2.family.norbs:
            value = complex(value) * ta.identity(norbs)
        if not isinstance(self.charge, tuple):
            return value * cmath.exp(2j * math.pi * self.charge * flux)
        q = np.array(self.charge)
        if (np.shape(value) or (1, 1)) != (len(q), len(q)):
            raise ValueError(
                f"charge has {len(q)} entries, but the hopping has shape "
                f"{np.shape(value) or (1, 1)}. Give one charge for each orbital."
            )
        return ta.array(value * np.exp(2j * np.pi * flux * q * (q[:, None] == q)))

    def flux(self, site1: Site, site2: Site, field: Field) -> float:
        """Return an electron's phase along the bond, in units of 2π."""
        windings: np.ndarray | None
        if (symmetry := self.symmetry) is not None:
            around = wrapping(np.array(symmetry.periods, float))
            windings = np.array(symmetry.which(site2) - symmetry.which(site1))
            start, end = symmetry.to_fd(site1).pos, symmetry.to_fd(site2).pos
        else:
            start, end = site1.pos, site2.pos
            periods = values.periods_between(site1, site2)
            if periods is None:
                return bond_flux(field, self.gauge, start, end)
            around = wrapping(periods)
            short = math.dist(start, end) < 0.99 * around.radius
            windings = None if short else around.windings(np.array([end - start]))[0]
        if windings is None or not windings.any():
            return bond_flux(field, self.gauge, start, end)
        self._require_fit(around, field)
        start, end = np.array([start, end])
        return seam_flux(field, self.gauge, start, end, around, windings)

    def require_periodic(
        self,
        site1: Site,
        site2: Site,
        periods: np.ndarray,
        params: Mapping[str, Any],
    ) -> None:
        """Refuse periods that this hopping was not told of, unless its gauge has them.

        `Sample.from_system` calls this for the bonds of a periodic system, with the
        sites that the function itself is given.
        """
        if self.symmetry or values.periods_between(site1, site2) is not None:
            return
        field, start, end = as_field(params["phi"]), site1.pos, site2.pos
        step = minimum_image(np.array(end - start), periods)
        changes = [_potential_along(field, self.gauge, row, step) for row in periods]
        changes.append(  # a bond that was closed by hand takes the long way
            bond_flux(field, self.gauge, start, end)
            - bond_flux(field, self.gauge, start, start + ta.array(step))
        )
        quanta = np.outer(self.charge, changes)
        if abs(quanta - quanta.round()).max() > 1e-7:
            self._require_fit(wrapping(periods), field)
            raise ValueError(
                f"The {self.gauge} gauge does not repeat with the periods of syst, so "
                f"the plaquettes on its seams hold the wrong flux. Before "
                f"kwant.wraparound, use peierls(..., symmetry=builder.symmetry). For a "
                f"torus closed by hand, use a Paracrystal or PointSet with periods."
            )

    def _require_fit(self, around: Wrapping, field: Field) -> None:
        for charge in set(np.ravel(self.charge).tolist()):
            around.require_fit(field, charge)


def _potential_along(field: Field, gauge: str, r: Any, v: Any) -> Any:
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
    return _potential_along(field, gauge, start + step / 2, step)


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
    chi = _potential_along(field, gauge, shift, end + shift / 2)
    for (i, j), quanta in zip(around.pairs, around.faces @ field, strict=True):
        chi += windings[i] * windings[j] * quanta / 2
    return bond_flux(field, gauge, start, end + shift) - chi
