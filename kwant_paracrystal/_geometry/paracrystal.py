"""The paracrystal: a square or cubic grid whose displacements accumulate."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks, machine
from .._support.periods import checked_periods
from . import grids, growth
from .family import Bonds, TabulatedFamily, periodic_axes, points_of
from .proximity import close_pairs, require_spread

_MAX_FOLDED = 1e-5  # a larger fraction of folded plaquettes warns: disk kicks, ε > 0.35


class Paracrystal(TabulatedFamily):
    r"""A Kwant site family with square short-range order and no long-range order.

    Site ``lat(i, j)`` lies at :math:`(i, j) + u(i, j)`, where :math:`u(0, 0) = 0` and

    .. math:: u(i, j) = [u(i - 1, j) + u(i, j - 1)] / 2 + \text{kick}.

    The kicks are independent and lie within a circle of radius ε. In three
    dimensions a site follows the mean of three predecessors, and the kicks lie in a
    ball. At an open boundary it follows those that it has.

    Parameters
    ----------
    size : int, (int, int) or (int, int, int)
        The number of sites along each side: L for a square, (Lx, Ly) or (Lx, Ly, Lz).
    epsilon : float
        The radius ε, in lattice constants. Zero gives the square or cubic lattice.
    periodic : bool, or one for each axis
        ``True`` gives a torus, and ``(False, True)`` a cylinder along x. The period of
        an axis is its number of sites.
    rng : int, Generator or RandomState, optional
        An integer seed gives the same lattice on every machine and in every
        release, and the same kicks, scaled, at every ε.
    displacement : "disk" or "radial"
        Kicks that are uniform over the circle's area (variance ε²/4 per component,
        ε²/5 in a ball), or whose length is uniform (ε²/6, and ε²/9 in a ball).
    norbs : int
        Orbitals per site.
    name : str
        Tells apart families with the same coordinates.

    Attributes
    ----------
    coordinates : (Lx, Ly, 2) or (Lx, Ly, Lz, 3) read-only array
    periods : (p, d) read-only array
        A row for each periodic axis. An open lattice has none.
    periodic : tuple of bool
        Whether each axis is periodic.
    epsilon : float, or None for a lattice made from coordinates

    Warns
    -----
    RuntimeWarning
        If more than one plaquette in 100,000 is folded over.

    Examples
    --------
    >>> kp.Paracrystal(10, 0.2, rng=1).coordinates.shape
    (10, 10, 2)
    >>> kp.Paracrystal((20, 8), 0.2, periodic=(False, True), rng=1).periods
    array([[0., 8.]])
    """

    epsilon: float | None
    periodic: tuple[bool, ...] = (False, False)  # as in pickles of the first release

    def __init__(
        self,
        size: int | Sequence[int],
        epsilon: float,
        *,
        periodic: bool | Sequence[bool] = False,
        rng: checks.Seed = None,
        displacement: str = "disk",
        norbs: int = 1,
        name: str = "",
    ) -> None:
        size, epsilon, periodic = _checked(size, epsilon, periodic)
        kicks = growth.unit_kicks(size, displacement, rng)
        u = growth.displacements(kicks, epsilon, periodic)
        self._set_up(*_on_grid(u, periodic), epsilon, norbs, name)

    @classmethod
    def jittered(
        cls,
        size: int | Sequence[int],
        epsilon: float,
        *,
        periodic: bool | Sequence[bool] = False,
        rng: checks.Seed = None,
        displacement: str = "disk",
        norbs: int = 1,
        name: str = "",
    ) -> Self:
        """Return the control: a square or cubic lattice with u = kick.

        The kicks do not accumulate, so it keeps the long-range order that a
        paracrystal loses. The arguments are those of `Paracrystal`.

        Examples
        --------
        >>> control = kp.Paracrystal.jittered(100, 0.2, rng=1)
        >>> control(99, 99).pos[0] - 99 < 0.2
        True
        """
        size, epsilon, periodic = _checked(size, epsilon, periodic)
        u = epsilon * growth.unit_kicks(size, displacement, rng)
        return cls.__new__(cls)._set_up(*_on_grid(u, periodic), epsilon, norbs, name)

    @classmethod
    def from_coordinates(
        cls,
        coordinates: ArrayLike,
        *,
        periods: ArrayLike | None = None,
        norbs: int = 1,
        name: str = "",
    ) -> Self:
        """Return the lattice whose site (i, j) lies at ``coordinates[i, j]``.

        Parameters
        ----------
        coordinates : (Lx, Ly, 2) or (Lx, Ly, Lz, 3) array
            In any unit. They are copied.
        periods : (p, d) array, optional
            For each periodic axis of the grid, the vector from its first row to the
            one that would follow the last.
        norbs, name
            As for `Paracrystal`.

        Examples
        --------
        >>> lat = kp.Paracrystal(6, 0.2, periodic=True, rng=1)
        >>> in_nm = 10 * lat.coordinates
        >>> kp.Paracrystal.from_coordinates(in_nm, periods=10 * lat.periods).periodic
        (True, True)
        """
        array = checks.reals("coordinates", coordinates)
        if (array.ndim, *array.shape[-1:]) not in ((3, 2), (4, 3)) or not array.size:
            raise ValueError(
                f"coordinates must have shape (Lx, Ly, 2) or (Lx, Ly, Lz, 3), not "
                f"{array.shape}. For points that form no grid, use PointSet."
            )
        periods = checked_periods(periods, array.shape[-1])
        closing = grids.closing_periods(array, periods)
        require_spread(array, periods)
        return cls.__new__(cls)._set_up(array, closing, None, norbs, name)

    def _set_up(
        self,
        coordinates: np.ndarray,
        closing: np.ndarray,
        epsilon: float | None,
        norbs: int,
        name: str,
    ) -> Self:
        closed = [bool(row.any()) for row in closing]
        self.epsilon, self.periodic = epsilon, tuple(closed)
        super().__init__(coordinates, norbs, name, closing[closed])
        if (fraction := grids.folded_fraction(coordinates, closing)) > _MAX_FOLDED:
            mend = (
                "Use a smaller epsilon" if epsilon else "Check the order of the sites"
            )
            checks.warn(
                f"{100 * fraction:.2g} % of the plaquettes fold over: their bonds "
                f"cross, or they enclose flux of the wrong sign. {mend}, or choose "
                f"bonds by distance."
            )
        return self

    @property
    def size(self) -> tuple[int, ...]:
        """The number of sites along each side, (Lx, Ly) or (Lx, Ly, Lz)."""
        return self.coordinates.shape[:-1]

    def _facts(self) -> dict[str, object]:
        grown = {} if self.epsilon is None else {"epsilon": f"{self.epsilon:g}"}
        return super()._facts() | grown

    def neighbors(
        self, n: int = 1, *, cutoff: float | None = None, nearest: int | None = None
    ) -> Bonds:
        """Return bonds, as a key for a builder or for `hofstadter`'s ``bonds``.

        They include those across the seams of a periodic lattice.

        Parameters
        ----------
        n : int
            Join the n-th neighbours on the grid. The default gives the bonds
            ``(lat(i + 1, j), lat(i, j))`` and ``(lat(i, j + 1), lat(i, j))``.
        cutoff, nearest : optional
            Choose by distance instead, as in `PointSet.neighbors`. ``nearest=4``
            joins each site to its four closest points.

        Examples
        --------
        >>> len(kp.Paracrystal(10, 0.2, rng=1).neighbors())
        180
        >>> len(kp.Paracrystal(10, 0.2, periodic=True, rng=1).neighbors())
        200
        """
        n = checks.integer("n", n)
        if cutoff is None and nearest is None:
            return Bonds(self, grids.grid_pairs(self.coordinates, _closing(self), n))
        if n != 1:
            raise ValueError(f"Give either n={n} or cutoff and nearest, not both.")
        return Bonds(self, close_pairs(points_of(self), self.periods, cutoff, nearest))


def mean_cell(lat: Paracrystal) -> np.ndarray:
    """Return the mean step along each axis of the grid, as rows."""
    if sorted(lat.size)[-2] < 2:
        raise ValueError(f"lat must have two sites each way, not size {lat.size}.")
    if lat.epsilon is not None:
        return np.eye(len(lat.size))
    exact = _closing(lat) / np.array(lat.size)[:, None]
    cell = np.where(np.c_[list(lat.periodic)], exact, grids.mean_steps(lat.coordinates))
    for axis in np.flatnonzero(np.equal(lat.size, 1)):  # a single layer has no step
        normal = np.cross(cell[axis - 2], cell[axis - 1])
        cell[axis] = normal / np.linalg.norm(normal) ** 0.5
    return cell


def _closing(lat: Paracrystal) -> np.ndarray:
    closing = np.zeros((len(lat.size),) * 2)
    closing[list(lat.periodic)] = lat.periods
    return closing


def _checked(
    size: int | Sequence[int], epsilon: float, periodic: bool | Sequence[bool]
) -> tuple[tuple[int, ...], float, tuple[bool, ...]]:
    given = np.ravel(np.array(size, object)) if np.ndim(size) else (size, size)
    if np.ndim(size) > 1 or len(given) not in (2, 3):
        raise ValueError(f"size must be L or (Lx, Ly) or (Lx, Ly, Lz), not {size!r}.")
    sides = tuple(checks.integer("size", side) for side in given)
    epsilon = checks.real("epsilon", epsilon, minimum=0)
    flags = periodic_axes(periodic, len(sides))
    machine.require_memory(
        (64 if any(flags) else 24) * len(sides) * math.prod(sides),
        f"A lattice of {' × '.join(f'{side:,}' for side in sides)} sites",
        "Use a smaller size.",
    )
    return sides, epsilon, flags


def _on_grid(
    u: np.ndarray, periodic: tuple[bool, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Add (i, j) to the displacements, in place. Also return each axis's period."""
    for axis, side in enumerate(u.shape[:-1]):
        np.moveaxis(u[..., axis], axis, -1)[...] += np.arange(side)
    return u, np.diag(np.multiply(u.shape[:-1], periodic, dtype=float))
