"""Checks of arguments: TypeError for a wrong kind, ValueError for a wrong value."""

import numbers
import sys
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

Seed = int | np.random.SeedSequence | np.random.Generator | np.random.RandomState | None

_PACKAGE = Path(__file__).parents[1]


def integer(name: str, value: Any, *, minimum: int = 1) -> int:
    """Return `value` as an int that is at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if not float(value).is_integer() or float(value) < minimum:
        raise ValueError(f"{name} must be an integer ≥ {minimum}, not {value!r}.")
    return int(value)  # type: ignore[call-overload]


def finite(name: str, value: Any, kinds: str, wanted: str) -> np.ndarray:
    """Return `value` as a finite array of one of NumPy's `kinds`, as is `wanted`."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a regular array, not ragged.") from None
    if array.dtype.kind not in kinds:
        found = repr(value) if array.ndim == 0 else f"an array of {array.dtype}"
        raise TypeError(f"{name} must be {wanted}, not {found}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity.")
    return array


def reals(name: str, value: Any, *, minimum: float | None = None) -> np.ndarray:
    """Return `value` as a finite float array of the same shape."""
    array = finite(name, value, "iuf", "a real number or numbers")
    if minimum is not None and (array < minimum).any():
        raise ValueError(f"{name} must be ≥ {minimum:g}, not {array.min():g}.")
    return array.astype(float, copy=False)


def real(name: str, value: Any, *, minimum: float | None = None) -> float:
    """Return `value` as one finite float."""
    array = reals(name, value, minimum=minimum)
    if array.ndim:
        raise TypeError(f"{name} must be one number, not an array of {array.size}.")
    return float(array)


def positive(name: str, value: Any) -> float:
    """Return `value` as one finite float above zero."""
    number = real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {number:g}.")
    return number


def vector(name: str, value: Any, size: int) -> np.ndarray:
    """Return a complex copy of `value`, which has a finite number for each orbital."""
    array = finite(name, value, "biufc", "an array of numbers")
    if array.shape != (size,):
        raise ValueError(
            f"{name} must have one entry for each of the {size} orbitals, but has "
            f"shape {array.shape}."
        )
    return array.astype(complex)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return `value`, which must be one of the strings `options`."""
    if isinstance(value, str) and value in options:
        return value
    error = ValueError if isinstance(value, str) else TypeError
    listed = ", ".join(map(repr, options))
    raise error(f"{name} must be one of {listed}, not {value!r}.")


def generator(rng: Seed) -> np.random.Generator:
    """Return a Generator for a seed, a Generator or a RandomState.

    A generator that is passed advances. None takes fresh entropy, never NumPy's
    global state.
    """
    if isinstance(rng, np.random.RandomState):
        return np.random.default_rng(rng.randint(2**32, size=4, dtype=np.uint32))
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return np.random.default_rng(rng)
    if isinstance(rng, bool) or not isinstance(rng, numbers.Integral):
        raise TypeError(
            f"rng must be an integer seed, a numpy Generator or a RandomState, "
            f"not {rng!r}."
        )
    return np.random.default_rng(integer("rng", rng, minimum=0))


def warn(message: str) -> None:
    """Issue a RuntimeWarning that points at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        _PACKAGE in Path(frame.f_code.co_filename).parents
        or frame.f_globals.get("__name__") == "contextlib"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)
