"""Whether the magnetic field of a periodic Kwant system survives its seams."""

import inspect
from typing import Any

import numpy as np

from .._support.periods import image_radius
from .._support.types import Params


def require_periodic_phases(
    syst: Any, positions: np.ndarray, periods: np.ndarray, params: Params
) -> None:
    """Let each hopping function refuse periods that it was not told of.

    Those of `peierls` have a method for that. `kwant.wraparound` hides them in
    closures, and calls them with the far site's image beyond the seam.
    """
    if not len(periods) or not hasattr(syst, "hoppings"):
        return
    checked = {}
    for key, value in {id(value): value for value, _ in syst.hoppings}.items():
        is_bound = getattr(value, "__module__", None) == "kwant.wraparound"
        inner = inspect.getclosurevars(value).nonlocals if is_bound else {"val": value}
        if hasattr(inner.get("val"), "require_periodic"):
            checked[key] = inner
    if not checked:
        return
    ends = np.array(list(syst.graph)).reshape(-1, 2)
    steps, seen = positions[ends[:, 0]] - positions[ends[:, 1]], set()
    on_seam = np.linalg.norm(steps, axis=1) >= image_radius(periods)
    for bond, step in enumerate(steps.round(9).tolist()):
        key = id(syst.hoppings[bond][0])
        # Away from the seams, one bond of each kind tells of all.
        if key in checked and (on_seam[bond] or (key, *step) not in seen):
            seen.add((key, *step))
            inner, (near, far) = checked[key], (syst.sites[end] for end in ends[bond])
            far = inner["sym"].act(inner["elem"], far) if "elem" in inner else far
            inner["val"].require_periodic(near, far, periods, params)
