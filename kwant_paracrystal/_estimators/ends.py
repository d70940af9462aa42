"""The ends of a sample: the sites that P must not reach if it is to be large enough.

Where the ends matter, P decays over a fixed share of the sample. So the layers are a
share of it too: a thinner one would see only the node of the states at a hard wall.
"""

import numpy as np

from .._sample import Layout

_LAYER = 0.1


def edge_layer(view: Layout) -> np.ndarray:
    """Return a mask of the sites in the outer tenth of the sample's depth."""
    return np.isfinite(view.depth) & (view.depth <= _LAYER * view.depth.max())


def spread_along_periods(view: Layout, length: float) -> float:
    """Return the paths around a torus for each one that `far_layer` sees.

    A site meets its own image wherever the two overlap, which is over the decay
    `length` of P, in spacings, and at most over a whole period. The layer has only its
    thickness.
    """
    if view.has_edges or not len(view.periods):
        return 1
    period = np.linalg.norm(view.periods, axis=1).min() / view.spacing
    return max(1, min(length, period) / max(2, _LAYER * period))


def far_layer(view: Layout, site: int) -> np.ndarray:
    """Return a mask of the sites that lie about half a period away from a site."""
    inverse = np.linalg.pinv(view.periods)
    turns = (view.positions - view.positions[site]) @ inverse
    thickness = np.maximum(_LAYER / 2, view.spacing * np.linalg.norm(inverse, axis=0))
    return (abs(turns % 1 - 1 / 2) < thickness).any(axis=1)
