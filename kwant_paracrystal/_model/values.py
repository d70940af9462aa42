"""The forms that a hopping or an on-site term may take, and their evaluation."""

import contextlib
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import tinyarray as ta
from kwant.builder import Site
from numpy.typing import ArrayLike

from .._geometry.family import shortest
from .._support import checks
from .._support.periods import shared_periods

NUMBERS = (int, float, complex, np.number)

#: A hopping or an on-site term: a number, a matrix, an array of them, or a function.
Term: TypeAlias = ArrayLike | Callable[..., ArrayLike]


def periods_between(site1: Site, site2: Site) -> np.ndarray | None:
    """Return the periods of the two sites' families, or None if both are open."""
    first = getattr(site1.family, "periods", None)
    second = getattr(site2.family, "periods", None)
    return shared_periods(first, second, "Give both the same.")


class OfLength:
    """A function of the length of a bond, as a Kwant value function."""

    __name__ = "hopping"

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function

    def __repr__(self) -> str:
        return repr(self.function)

    def __call__(self, site1: Site, site2: Site) -> Any:
        step, periods = site2.pos - site1.pos, periods_between(site1, site2)
        step = step if periods is None else shortest(step, periods)
        return self.function(math.hypot(*step))

    def on_lengths(self, lengths: np.ndarray) -> Any:
        """Return the values for many bonds: in one call, if the function can."""
        with contextlib.suppress(Exception):  # a true fault is raised again below
            found = self.function(lengths.copy())
            if np.shape(found) == lengths.shape:
                return found
        return [self.function(length) for length in lengths.tolist()]


class OnOrbitals:
    """An on-site function whose numbers multiply the unit matrix of the orbitals."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.__name__ = getattr(function, "__name__", "onsite")

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self.function)

    def __call__(self, site: Site, /, *args: Any, **named: Any) -> Any:
        value = self.function(site, *args, **named)
        return value if np.ndim(value) else value * np.eye(site.family.norbs)


def onsite_function(function: Callable[..., Any], norbs: int) -> Callable[..., Any]:
    """Return an on-site function as a builder needs it."""
    return function if norbs == 1 else OnOrbitals(function)


def numeric(name: str, value: Any) -> np.ndarray:
    """Return `value` as a finite array of floats or complex numbers."""
    array = checks.finite(name, value, "iufc", "a number, a matrix or a function")
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def hopping(name: str, value: Any) -> Any:
    """Return a hopping as a number, an immutable matrix or a Kwant value function."""
    if callable(value):
        return OfLength(value) if _takes_one_argument(value) else value
    array = numeric(name, value)
    if array.ndim not in (0, 2):
        raise ValueError(
            f"{name} must be a number or a matrix, not an array of shape "
            f"{array.shape}. For hoppings that vary, pass a function."
        )
    return ta.array(array) if array.ndim else array.item()


def _takes_one_argument(function: Callable[..., Any]) -> bool:
    if isinstance(function, np.ufunc):
        return function.nin == 1
    try:
        inspect.signature(function).bind(1.0)
    except TypeError:
        return False
    return True


def parameters(function: Callable[..., Any], num_sites: int) -> tuple[str, ...]:
    """Return the names of the parameters of a value function, after its sites."""
    signature = inspect.signature(function)
    found = signature.parameters.values()
    plain = all(
        p.kind <= p.POSITIONAL_OR_KEYWORD and p.default is p.empty for p in found
    )
    if not plain or len(found) < num_sites:
        sites = "site" if num_sites == 1 else "site1, site2"
        raise ValueError(
            f"A Kwant value function takes ({sites}, ...), with no defaults, *args "
            f"or keyword-only arguments, but this one takes {signature}."
        )
    return tuple(signature.parameters)[num_sites:]


def evaluate(
    name: str,
    function: Callable[..., Any],
    keys: Iterable[tuple[Site, ...]],
    num_sites: int,
    params: Mapping[str, Any],
) -> list[Any]:
    """Call a value function once for each tuple of `num_sites` sites."""
    names = parameters(function, num_sites)
    if missing := [key for key in names if key not in params]:
        raise TypeError(f"{name} needs the parameters {missing}: give them in params.")
    args = [params[key] for key in names]
    return [function(*sites, *args) for sites in keys]


def blocks(name: str, entries: Any, norbs: int) -> np.ndarray:
    """Return numbers or matrices as (n, norbs, norbs); numbers multiply the unit."""
    if isinstance(entries, list) and len({np.ndim(entry) for entry in entries}) > 1:
        entries = [e if np.ndim(e) else e * np.eye(norbs) for e in entries]
    array = numeric(name, entries)
    if array.ndim == 1:
        return array[:, None, None] * np.eye(norbs)
    if array.shape[1:] != (norbs, norbs):
        raise ValueError(
            f"{name} must be a number or a {norbs} × {norbs} matrix, as the lattice "
            f"has norbs={norbs}, but has shape {array.shape[1:]}."
        )
    return array


def hermitian(onsite: np.ndarray) -> np.ndarray:
    """Return the on-site blocks (n, norbs, norbs), which must be Hermitian."""
    if abs(onsite - onsite.conj().swapaxes(1, 2)).max() > 1e-12 * abs(onsite).max():
        raise ValueError("onsite must be real, or Hermitian if it is a matrix.")
    return onsite


def plain(block: np.ndarray) -> Any:
    """Return a block as a builder holds it: a number, or an immutable matrix."""
    return block.item() if block.size == 1 else ta.array(block)
