"""Peierls phases of a uniform magnetic field."""

import cmath
import inspect
import math
from typing import Any

import numpy as np
import tinyarray as ta
from kwant.builder import Site

from .._support import checks
from . import values

GAUGES = ("symmetric", "landau")


def peierls(value: Any = 1, *, gauge: str = "symmetric") -> "Hopping":
    """Return a hopping function that puts `value` in a uniform magnetic field.

    The function takes the parameter ``phi``, the flux per unit area in units of
    h/e, and gives, for electrons of charge −e, ::

        H[i, j] = value · exp(iπ phi (x_i y_j − x_j y_i))       (symmetric gauge)
        H[i, j] = value · exp(iπ phi (x_i + x_j) (y_j − y_i))   (Landau gauge)

    Parameters
    ----------
    value : number, matrix or function
        The hopping at zero field. A number multiplies the unit matrix of the
        orbitals. A function of one argument is given the length of the bond. A Kwant
        value function, ``value(site1, site2, ...)``, keeps its own parameters, and
        ``phi`` may be one of them.
    gauge : "symmetric" or "landau"
        A = B (−y, x) / 2, or A = B (0, x).

    Notes
    -----
    A builder with a translational symmetry needs a gauge that shares it: the
    Landau gauge suits leads along y only. `attach_leads` makes leads on any side.

    Examples
    --------
    >>> syst[lat.neighbors()] = peierls(-1)
    """
    return Hopping(zero_field("value", value), checks.choice("gauge", gauge, GAUGES))


def zero_field(name: str, value: Any) -> Any:
    """Return a hopping that is to get a Peierls phase, in its standard form."""
    if isinstance(value, Hopping):
        raise ValueError(
            f"{name} is {value!r}, which has its phase already: a second would "
            f"double the field. Give the hopping at zero field, {value.value!r}."
        )
    return values.hopping(name, value)


def bond_flux(start: Any, end: Any, gauge: str) -> Any:
    """Return ∫ A·dl / B along a straight bond; the points are pairs (x, y).

    The coordinates may be arrays. Taking differences first keeps the rounding error
    linear in the distance from the origin, where x_i y_j − x_j y_i has it quadratic.
    """
    x, y = start[0], start[1]
    dx, dy = end[0] - x, end[1] - y
    if gauge == "symmetric":
        return (x * dy - y * dx) / 2
    return (x + dx / 2) * dy


class Hopping:
    """The value function that `peierls` returns. Unlike a closure, it pickles."""

    __name__ = "peierls"  # Kwant's error messages name the function

    def __init__(self, value: Any, gauge: str) -> None:
        self.value, self.gauge = value, gauge
        self._own = values.parameters(value, 2) if callable(value) else ()
        self._names = self._own if "phi" in self._own else (*self._own, "phi")
        self._phi = self._names.index("phi")

    def __repr__(self) -> str:
        return f"peierls({self.value!r}, gauge={self.gauge!r})"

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
        if not (isinstance(phi, float) and math.isfinite(phi)):
            phi = checks.real("phi", phi)
        if callable(value):
            value = value(site1, site2, *args[: len(self._own)])
        if not isinstance(value, values.NUMBERS):
            value = ta.array(np.asarray(value, complex))
        elif (norbs := site1.family.norbs or 1) > 1 and norbs == site2.family.norbs:
            value = complex(value) * ta.identity(norbs)
        return value * cmath.exp(2j * math.pi * phi * self.flux(site1, site2))

    def flux(self, site1: Site, site2: Site) -> float:
        """Return the phase of the hopping in units of 2π phi."""
        return bond_flux(site1.pos, site2.pos, self.gauge)
