"""The bulk of a sample, and the distance to its edges."""

import numpy as np

from .._support import checks
from .sample import System, layout_of


def edge_distance(syst: System) -> np.ndarray:
    """Return the distance of each site from the nearest boundary.

    The boundaries are polygons through the outermost sites, around every piece,
    hole and slit. Vacancies, the voids of a random lattice and the holes of an antidot
    lattice are no boundaries. A film is seen from above. In a 3D body, this is the
    distance to the nearest site of its surface.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
        No parameters are needed. With leads, this means the scattering region.

    Returns
    -------
    (N,) array
        In the unit of the positions; zero on a boundary and outside it, and infinite
        on a torus.

    Examples
    --------
    >>> sample = kp.hofstadter_sample(kp.Paracrystal((3, 5), 0), 0.1)
    >>> kp.edge_distance(sample).reshape(3, 5).round(6)
    array([[0., 0., 0., 0., 0.],
           [0., 1., 1., 1., 0.],
           [0., 0., 0., 0., 0.]])
    """
    return layout_of(syst).depth.copy()


def bulk(
    syst: System,
    margin: float,
    *,
    num_sites: int | None = None,
    rng: checks.Seed = None,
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

    Examples
    --------
    >>> kp.bulk(kp.hofstadter_sample(kp.Paracrystal((3, 5), 0), 0.1), 1)
    array([6, 7, 8])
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
