"""Any per-site quantity against the distance from the edge."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._sample import System
from ..._support import checks
from ..._support.estimate import Estimate
from ..._support.types import Where
from .boundaries import boundary_index, edged


class EdgeProfile(NamedTuple):
    """A quantity in bins of distance from the edge. Empty bins are left out.

    Attributes
    ----------
    distance : array (bins,)
        The mean distance of the bin's sites from the nearest boundary.
    mean, std : arrays (..., bins)
        The mean and the standard deviation over the bin's sites.
    count : array (bins,)
        The number of sites, so that ``mean * count`` is the bin's total.

    Examples
    --------
    >>> square = kp.hofstadter_sample(kp.Paracrystal(5, 0.0), 0.1)
    >>> print(kp.edge_profile(square, np.ones(25)).distance.round(1))
    [0. 1. 2.]
    """

    distance: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    count: np.ndarray  # type: ignore[assignment]


def edge_profile(
    syst: System,
    values: ArrayLike | Estimate,
    *,
    where: Where = None,
    boundary: int | None = None,
    bin_width: float | None = None,
) -> EdgeProfile:
    """Average a per-site quantity over sites at equal distance from the edge.

    Bin k holds the sites whose distance is within half a `bin_width` of
    k × `bin_width`, so on a square lattice each row has its own bin.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
        A sheet, a cylinder or a film.
    values : array (..., sites) or Estimate
        One real value per site, such as an LDOS or a marker. Leading axes are kept.
    where : predicate, sites or indices, optional
        The sites to which `values` belong. By default all.
    boundary : int, optional
        Use only the sites nearest to this boundary; 0 is the longest.
    bin_width : float, optional
        A length. By default the typical spacing of the sites.

    Returns
    -------
    EdgeProfile
        With ``distance``, ``mean``, ``std`` and ``count``.

    Examples
    --------
    >>> square = kp.hofstadter_sample(kp.Paracrystal(5, 0.0), 0.1)
    >>> profile = kp.edge_profile(square, kp.edge_distance(square) ** 2)
    >>> print(profile.mean.round(1), profile.count)
    [0. 1. 4.] [16  8  1]
    """
    layout = edged(syst, "edge_profile")
    sites = layout.select(where)
    values = values.value if isinstance(values, Estimate) else values
    values = checks.reals("values", values)
    if values.shape[-1:] != (len(sites),):
        raise ValueError(
            f"values has shape {values.shape}, but its last axis must run over the "
            f"{len(sites)} sites. Sum over each site's orbitals, or name the sites "
            f"with where."
        )
    outline = layout.outline
    width = outline.spacing
    if bin_width is not None:
        width = checks.positive("bin_width", bin_width)
    if boundary is not None:
        near = outline.nearest_boundary[sites] == boundary_index(layout, boundary)
        if not near.any():
            raise ValueError(
                f"No site of where is nearest to boundary {boundary}. Choose other "
                f"sites, or another boundary."
            )
        sites, values = sites[near], values[..., near]

    depth = outline.depth[sites]
    _, bins, count = np.unique(
        np.floor(depth / width + 0.5), return_inverse=True, return_counts=True
    )
    average = sparse.csr_array((1 / count[bins], (np.arange(len(sites)), bins)))
    rows = values.reshape(-1, len(sites))
    mean = rows @ average
    std = np.sqrt((rows - mean[:, bins]) ** 2 @ average)
    shape = (*values.shape[:-1], len(count))
    return EdgeProfile(depth @ average, mean.reshape(shape), std.reshape(shape), count)
