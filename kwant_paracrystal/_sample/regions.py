"""The bulk of a sample, and the distance to its edges."""

from typing import Any

import numpy as np

from .._support import checks
from .sample import layout_of


def edge_distance(syst: Any) -> np.ndarray:
    """Return the distance of each site from the nearest boundary.

    The boundaries are polygons through the outermost sites, around every piece,
    hole and slit. Vacancies and the voids of a random lattice are no boundaries.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
        No parameters are needed. With leads, this means the scattering region.

    Returns
    -------
    (N,) array
        In the unit of the positions; zero on a boundary and outside it.
    """
    return layout_of(syst).depth.copy()


def bulk(
    syst: Any, margin: float, *, num_sites: int | None = None, rng: checks.Seed = None
) -> np.ndarray:
    """Return the indices of the sites at least `margin` from every boundary.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
        No parameters are needed. With leads, this means the scattering region.
    margin : float
        A length in the unit of the positions, compared with `edge_distance`.
    num_sites : int, optional
        Draw this many different bulk sites at random, instead of taking all.
    rng : int, numpy.random.Generator or numpy.random.RandomState, optional
        The source of that draw.

    Returns
    -------
    array of int
        In ascending order, for use as `where`.
    """
    margin = checks.real("margin", margin, minimum=0)
    if num_sites is not None:
        num_sites = checks.integer("num_sites", num_sites)
    generator = checks.generator(rng)
    layout = layout_of(syst)
    # Rounding must not split a row that lies exactly at the margin.
    sites = np.flatnonzero(layout.depth >= margin - min(margin / 2, layout.rounding))
    if not len(sites):
        raise ValueError(
            f"bulk margin {margin:g} leaves no sites: the deepest is "
            f"{layout.depth.max():.3g} from an edge. Use a smaller margin."
        )
    if num_sites is None:
        return sites
    if num_sites > len(sites):
        raise ValueError(
            f"num_sites is {num_sites}, but bulk margin {margin:g} leaves only "
            f"{len(sites)} sites. Use fewer sites or a smaller margin."
        )
    return np.sort(generator.choice(sites, num_sites, replace=False))
