"""A system that has been evaluated and validated, once."""

import numbers
from collections.abc import Mapping
from typing import Any, TypeAlias

import kwant
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._support import checks
from .._support.periods import checked_periods
from . import systems
from .layout import Layout, frozen
from .matrix import hermitian_csr
from .periodic import require_open


class Sample:
    """A Hamiltonian matrix with the positions of its sites.

    Every observable takes a Sample in place of a Kwant system. Use one to evaluate
    a system once for many observables, or to bring a matrix that was built
    without Kwant. The arguments are copied and validated.

    Parameters
    ----------
    hamiltonian : sparse matrix or array
        Finite and Hermitian, with open boundaries. The orbitals of a site are
        consecutive, and the sites are in the order of `positions`.
    positions : (N, 2) array
        One row for each site, in any unit of length.
    norbs : int or (N,) array of int
        The number of orbitals of every site, or of each.

    Examples
    --------
    >>> sample = Sample([[0, 1], [1, 0]], [(0, 0), (1, 0)])
    >>> sample
    <Sample of 2 sites with 2 orbitals>
    """

    def __init__(
        self,
        hamiltonian: Any,
        positions: ArrayLike,
        *,
        norbs: ArrayLike = 1,
        periods: ArrayLike | None = None,
    ) -> None:
        self._hamiltonian = hermitian_csr(hamiltonian)
        positions = checks.reals("positions", positions)
        if positions.ndim != 2 or positions.shape[1] not in (1, 2, 3):
            raise ValueError(
                f"positions must have shape (N, 2) or (N, 3), not {positions.shape}. "
                f"Give one row of coordinates for each site."
            )
        counts = _orbital_counts(norbs, len(positions))
        if counts.sum() != self._hamiltonian.shape[0]:
            raise ValueError(
                f"hamiltonian has {self._hamiltonian.shape[0]} rows, but positions "
                f"and norbs give {len(positions)} sites with {counts.sum()} orbitals. "
                f"Give one position for each site, and its orbitals as norbs."
            )
        self._layout = Layout(
            positions.copy(),
            counts,
            self._hamiltonian,
            None,
            checked_periods(periods, positions.shape[1]),
        )
        self._params: dict[str, Any] = {}
        if self._layout.dimension == 2 and not len(self.periods):
            require_open(self._layout)

    @classmethod
    def from_system(
        cls, syst: Any, *, params: Mapping[str, Any] | None = None
    ) -> "Sample":
        """Evaluate a finalized, finite, two-dimensional Kwant system.

        Each value function is called once for each site or hopping. Leads are left
        out. The sites keep their order, and `where` can still name them.

        Parameters
        ----------
        syst : kwant.system.FiniteSystem
        params : dict, optional
            The values of the system's parameters.
        """
        if params is not None and not isinstance(params, Mapping):
            raise TypeError(
                f"params must be a dict, as in params=dict(phi=0.1), not {params!r}."
            )
        if isinstance(syst, Sample):
            syst._require_params(params or {})
            return syst
        systems.require_finite(syst)
        positions, norbs = systems.positions_of(syst), systems.norbs_of(syst)
        sample = cls(systems.hamiltonian_of(syst, params), positions, norbs=norbs)
        sample._layout.sites = getattr(syst, "sites", None)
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
        """The (N, 2) positions of the sites."""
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
        their cell equally.
        """
        return frozen(self._layout.outline.areas)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first release kept the layout under another name.
        names = {"_geometry": "_layout"}
        vars(self).update({names.get(name, name): state[name] for name in state})

    def __repr__(self) -> str:
        sites, orbitals = len(self.positions), self._hamiltonian.shape[0]
        return f"<Sample of {sites} sites with {orbitals} orbitals>"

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


def _orbital_counts(norbs: Any, num_sites: int) -> np.ndarray:
    counts = checks.reals("norbs", norbs, minimum=1)
    if counts.shape not in ((), (num_sites,)):
        raise ValueError(
            f"norbs must be one number, or one for each of the {num_sites} sites, "
            f"but has shape {counts.shape}."
        )
    if (fractions := counts[counts % 1 != 0]).size:
        raise ValueError(f"norbs must be an integer, not {fractions[0]:g}.")
    return np.broadcast_to(counts.astype(np.intp), num_sites)


def as_sample(syst: Any, params: Mapping[str, Any] | None = None) -> Sample:
    """Return a Sample as it is, and a Kwant system evaluated."""
    return Sample.from_system(syst, params=params)


def layout_of(syst: Any) -> Layout:
    """Return the layout of a Sample or a Kwant system, evaluating nothing."""
    if isinstance(syst, Sample):
        return syst._layout
    systems.require_finite(syst)
    layout = Layout(
        systems.positions_of(syst),
        systems.norbs_of(syst),
        systems.graph_of(syst),
        getattr(syst, "sites", None),
    )
    require_open(layout)
    return layout
