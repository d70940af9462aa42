"""A system that has been evaluated and validated once, and its bulk."""

import numbers
from collections.abc import Mapping
from typing import Any, TypeAlias

import kwant
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._support import checks
from .._support.notebook import summary_table, vectors_text
from .._support.types import Params
from . import systems
from .layout import Layout, frozen
from .validation import checked_layout, hermitian_csr


class Sample:
    r"""A Hamiltonian matrix with the positions of its sites, and any periods.

    Every observable takes a Sample in place of a Kwant system. Use one to evaluate
    a system once for many observables, or to bring a matrix that was built
    without Kwant. The arguments are copied and validated.

    Positions enter through the commutator
    :math:`[x, H]_{ij} = (x_i - x_j) H_{ij}`, where the vector between two sites is
    the shortest one that the periods allow (the minimum image).

    Parameters
    ----------
    hamiltonian : sparse matrix or array
        Finite and Hermitian. The orbitals of a site are consecutive, and the sites
        are in the order of `positions`.
    positions : (N, d) array
        One row of 1, 2 or 3 coordinates for each site, in any unit of length.
    norbs : int or (N,) array of int
        The number of orbitals of every site, or of each.
    periods : (p, d) array, optional
        A row for each periodic direction. Bonds must be shorter than half a period.
        A direction in which the bonds have been cut is open, and is left out.
    hole_size : float, optional
        Holes up to this diameter belong to the bulk and to its area, and wider ones
        have edges. By default, holes belong to the bulk if there are many alike.
    areas : float or (N,) array, optional
        The area of every site or of each, in place of those of the Voronoi cells.

    Examples
    --------
    >>> kp.Sample([[0, 1], [1, 0]], [(0, 0), (1, 0)])
    <Sample of 2 sites with 2 orbitals>
    >>> hop = np.roll(np.eye(5), 1, axis=0)
    >>> kp.Sample(hop + hop.T, np.arange(5)[:, None], periods=[[5]])
    <Sample of 5 sites with 5 orbitals, 1D, with 1 period>
    """

    def __init__(
        self,
        hamiltonian: ArrayLike | sp.spmatrix | sp.sparray,
        positions: ArrayLike,
        *,
        norbs: ArrayLike = 1,
        periods: ArrayLike | None = None,
        hole_size: float | None = None,
        areas: ArrayLike | None = None,
    ) -> None:
        self._hamiltonian = hermitian_csr(hamiltonian)
        positions = checks.reals("positions", positions)
        if positions.ndim != 2 or positions.shape[1] not in (1, 2, 3):
            raise ValueError(
                f"positions must have shape (N, 2), (N, 3) or (N, 1), not "
                f"{positions.shape}. Give one row of coordinates for each site."
            )
        counts = checks.reals("norbs", norbs, minimum=1)
        if (fractions := counts[counts % 1 != 0]).size:
            raise ValueError(f"norbs must be an integer, not {fractions[0]:g}.")
        counts = _per_site("norbs", counts, len(positions)).astype(np.intp)
        if counts.sum() != self._hamiltonian.shape[0]:
            raise ValueError(
                f"hamiltonian has {self._hamiltonian.shape[0]} rows, but positions "
                f"and norbs give {len(positions)} sites with {counts.sum()} orbitals. "
                f"Give one position for each site, and its orbitals as norbs."
            )
        if hole_size is not None and hole_size != np.inf:
            hole_size = checks.real("hole_size", hole_size, minimum=0)
        if areas is not None:
            areas = _per_site("areas", areas, len(positions)).copy()
            checks.positive("Each of the areas", areas.min())
        parts = positions.copy(), counts, self._hamiltonian
        self._layout = checked_layout(Layout(*parts, None, periods, hole_size, areas))
        self._params: dict[str, Any] = {}

    @classmethod
    def from_system(
        cls,
        syst: "System",
        *,
        params: Params = None,
        periods: ArrayLike | None = None,
        hole_size: float | None = None,
        areas: ArrayLike | None = None,
    ) -> "Sample":
        """Evaluate a finalized, finite Kwant system.

        Each value function is called once for each site or hopping. Leads are left
        out. The sites keep their order, and `where` can still name them.

        Parameters
        ----------
        syst : kwant.system.FiniteSystem or Sample
            A Sample is returned as it is, or with the options that are given.
        params : dict, optional
            The values of the system's parameters.
        periods : (p, d) array, optional
            By default, those of a periodic lattice or of `kwant.wraparound`.
        hole_size, areas : optional
            As for `Sample`.

        Examples
        --------
        >>> lat = kwant.lattice.square(norbs=1)
        >>> cell = kwant.Builder(kwant.TranslationalSymmetry((6, 0), (0, 4)))
        >>> cell[lat.shape(lambda pos: True, (0, 0))] = 0
        >>> cell[lat.neighbors()] = -1
        >>> torus = kwant.wraparound.wraparound(cell).finalized()
        >>> kp.Sample.from_system(torus, params=dict(k_x=0, k_y=0.3)).periods
        array([[6., 0.],
               [0., 4.]])
        """
        if params is not None and not isinstance(params, Mapping):
            raise TypeError(
                f"params must be a dict, as in params=dict(phi=0.1), not {params!r}."
            )
        if isinstance(syst, Sample):
            syst._require_params(params or {})
            if periods is None and hole_size is None and areas is None:
                return syst
            old, params = syst._layout, syst._params
            matrix, positions, norbs = syst.hamiltonian, old.positions, old.norbs
            sites, periods = old.sites, old.periods if periods is None else periods
            hole_size = old.hole_size if hole_size is None else hole_size
            areas = old.given_areas if areas is None else areas
        else:
            positions, norbs, sites, periods = systems.sites_of(syst, periods)
            matrix = systems.hamiltonian_of(syst, params)
        sample = cls(
            matrix,
            positions,
            norbs=norbs,
            periods=periods,
            hole_size=hole_size,
            areas=areas,
        )
        systems.require_periodic_phases(syst, positions, sample.periods, params)
        sample._layout.sites = sites
        sample._params = {
            name: value
            for name, value in (params or {}).items()
            if isinstance(value, numbers.Number)
        }
        return sample

    @property
    def hamiltonian(self) -> sp.csr_matrix:
        """The matrix in CSR form: float64 if it is real, else complex128."""
        return self._hamiltonian

    @property
    def positions(self) -> np.ndarray:
        """The (N, d) positions of the sites."""
        return self._layout.positions

    @property
    def periods(self) -> np.ndarray:
        """A row for each periodic direction; an open sample has none."""
        return self._layout.periods

    @property
    def norbs(self) -> np.ndarray:
        """The number of orbitals of each site."""
        return self._layout.norbs

    @property
    def areas(self) -> np.ndarray:
        """The area of each site's Voronoi cell.

        A site on a boundary has the part of its cell inside the sample, and a
        typical cell's share for the angle outside. Sites at one position divide
        their cell equally. A film is seen from above and a 3D body along z, and the
        sites of a column share its area.
        """
        view = self._layout.from_above
        return frozen((view.projected("xy") if view.dimension == 3 else view).cells)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first release kept the layout under another name.
        names = {"_geometry": "_layout"}
        vars(self).update({names.get(name, name): state[name] for name in state})

    def __repr__(self) -> str:
        sites, orbitals = len(self.positions), self._hamiltonian.shape[0]
        text, count = f"{sites} sites with {orbitals} orbitals", len(self.periods)
        if self._layout.dimension != 2:
            text += f", {self._layout.dimension}D"
        if count:
            text += f", with {count} period{'s' * (count > 1)}"
        return f"<Sample of {text}>"

    def _repr_html_(self) -> str:
        """Return an HTML table of what a sample holds. It builds no outline."""
        matrix, layout, params = self._hamiltonian, self._layout, self._params
        kind = "complex" if matrix.dtype.kind == "c" else "real"
        counts = " or ".join(map(str, np.unique(layout.norbs)))
        extent = " × ".join(f"{side:.4g}" for side in np.ptp(layout.positions, axis=0))
        rows = {
            "geometry": _geometry(layout),
            "sites": f"{len(layout.positions):,}, spanning {extent}",
            "orbitals": f"{matrix.shape[0]:,} ({counts} per site)",
            "bonds": f"{len(layout.bonds):,}",
            "Hamiltonian": f"{kind}, with {matrix.nnz:,} entries",
            "periods": vectors_text(layout.periods),
            "params": ", ".join(f"{name} = {value}" for name, value in params.items()),
            "hole_size": "" if layout.hole_size is None else f"{layout.hole_size:g}",
            "areas": "" if layout.given_areas is None else "given",
        }
        return summary_table("Sample", rows)

    def _require_params(self, params: Mapping[str, Any]) -> None:
        """Refuse parameters, other than the numbers that made this sample."""
        for name, value in params.items():
            if not isinstance(value, numbers.Number) or self._params.get(name) != value:
                raise ValueError(
                    f"params sets {name!r}, but a Sample is already evaluated and "
                    f"cannot use it. Leave params out, or make a new Sample."
                )


#: What every observable takes.
System: TypeAlias = kwant.system.FiniteSystem | Sample


def _per_site(name: str, values: ArrayLike, num_sites: int) -> np.ndarray:
    array = checks.reals(name, values)
    if array.shape not in ((), (num_sites,)):
        raise ValueError(
            f"{name} must be one number, or one for each of the {num_sites} sites, "
            f"but has shape {array.shape}."
        )
    return np.broadcast_to(array, num_sites)


def as_sample(syst: System, params: Params = None) -> Sample:
    """Return a Sample as it is, and a Kwant system evaluated."""
    return Sample.from_system(syst, params=params)


def layout_of(syst: System) -> Layout:
    """Return the layout of a Sample or a Kwant system, evaluating nothing."""
    if isinstance(syst, Sample):
        return syst._layout
    positions, norbs, sites, periods = systems.sites_of(syst, None)
    return checked_layout(
        Layout(positions, norbs, systems.graph_of(syst), sites, periods)
    )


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


def _geometry(layout: Layout) -> str:
    count = len(layout.periods)
    if layout.dimension == 1:
        return ("open chain", "ring")[count]
    if layout.dimension == 3 and not layout.is_film:
        return ("open 3D body", "periodic wire", "periodic slab", "3D torus")[count]
    shape = ("open sheet", "cylinder", "torus")[count]
    return f"{shape}, a film in the {layout.plane} plane" if layout.is_film else shape
