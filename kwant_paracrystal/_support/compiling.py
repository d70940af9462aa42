"""The one way in which loops are compiled. Import on first use: it loads Numba."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return `numba.njit` with these options, and a cache on disk."""
    return numba.njit(cache=True, **options)
