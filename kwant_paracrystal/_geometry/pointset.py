"""A site family for any points in the plane or in space."""

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from .._support import checks, machine
from .._support.periods import checked_periods
from .._support.points import spaced_out
from .atomistic.elements import Element
from .family import Bonds, TabulatedFamily, periodic_axes
from .growth import frozen_stream
from .point_files import Columns, structure_in_file, structure_of_atoms
from .proximity import close_pairs, require_spread

if TYPE_CHECKING:
    from ase import Atoms

_TRIES = 1000  # candidates for each point, before the box counts as full
# The fraction of space that random sequential addition of disks or balls can fill.
_JAMMED = {2: 0.547, 3: 0.384}


class PointSet(TabulatedFamily):
    """A Kwant site family for any points; ``pts(i)`` is point i.

    Parameters
    ----------
    coordinates : (N, 2) or (N, 3) array
        Finite, distinct and not all on one line. They are copied.
    periods : (p, d) array, optional
        A row for each periodic direction. They may be oblique, and the points need
        not lie within one cell.
    norbs : int
        Orbitals per site.
    name : str
        Tells apart families with the same points.

    Attributes
    ----------
    coordinates : (N, d) read-only array
    periods : (p, d) read-only array
        An open set has no rows.

    Examples
    --------
    >>> pts = kp.PointSet([(0, 0), (1, 0), (4, 1)], periods=[(5, 0)])
    >>> list(pts.bond_vector(pts(0), pts(2)))
    [-1.0, 1.0]
    """

    def __init__(
        self,
        coordinates: ArrayLike,
        *,
        periods: ArrayLike | None = None,
        norbs: int = 1,
        name: str = "",
    ) -> None:
        points = checks.reals("coordinates", coordinates)
        if points.ndim != 2 or points.shape[1] not in (2, 3) or not points.size:
            raise ValueError(
                f"coordinates must have shape (N, 2) or (N, 3), one row for each "
                f"point, not {points.shape}."
            )
        periods = checked_periods(periods, points.shape[1])
        require_spread(points, periods)
        super().__init__(points, norbs, name, periods)

    @classmethod
    def uniform(
        cls,
        count: int,
        box: ArrayLike,
        *,
        min_distance: float = 0,
        periodic: bool | Sequence[bool] = False,
        rng: checks.Seed = None,
        norbs: int = 1,
        name: str = "",
    ) -> Self:
        """Return uniformly random points in a box that has a corner at the origin.

        Parameters
        ----------
        count : int
            The number of points.
        box : float, (Lx, Ly) or (Lx, Ly, Lz)
            The sides. One number gives a square.
        min_distance : float
            The diameter of a hard core. Points are added one by one, each anywhere
            that is this far from all before it (random sequential addition).
        periodic : bool, or one for each axis
            Whether opposite walls are joined.
        rng : int, Generator or RandomState, optional
            An integer seed gives the same points on every machine and in every release.
        norbs, name
            As for `PointSet`.

        Examples
        --------
        >>> pts = kp.PointSet.uniform(100, 10, min_distance=0.6, periodic=True, rng=1)
        >>> pts.coordinates.shape, pts.periods.tolist()
        ((100, 2), [[10.0, 0.0], [0.0, 10.0]])
        """
        sides = checks.reals("box", box)
        sides = sides if sides.ndim else np.full(2, sides)
        if sides.shape not in ((2,), (3,)) or sides.min() <= 0:
            raise ValueError(
                f"box must be L, (Lx, Ly) or (Lx, Ly, Lz), all positive, not {box!r}."
            )
        flags = periodic_axes(periodic, len(sides))
        core = checks.real("min_distance", min_distance, minimum=0)
        points = _random_points(checks.integer("count", count), sides, core, flags, rng)
        return cls(points, periods=np.diag(sides)[list(flags)], norbs=norbs, name=name)

    @classmethod
    def from_atoms(
        cls,
        atoms: "Atoms",
        *,
        element: Element = None,
        periods: ArrayLike | None = None,
        norbs: int = 1,
        name: str = "",
    ) -> Self:
        """Return the positions of ASE's `atoms`, with their cell as periods.

        Parameters
        ----------
        atoms : ase.Atoms
        element : str, int or a list of them, optional
            The atoms to keep, by symbol or by type number, or ``"all"``.
        periods : (p, 3) array, optional
            By default, the periodic directions of the cell that hold no vacuum.
            ``periods=[]`` gives an open set.
        norbs, name
            As for `PointSet`.

        Examples
        --------
        >>> from ase.build import graphene
        >>> pts = kp.PointSet.from_atoms(graphene(size=(4, 4, 1), vacuum=10))
        >>> pts.coordinates.shape, pts.periods.shape
        ((32, 3), (2, 3))
        """
        points, cell = structure_of_atoms(atoms, element=element)
        periods = cell if periods is None else periods
        return cls(points, periods=periods, norbs=norbs, name=name)

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        element: Element = None,
        frame: int | None = None,
        columns: Columns = None,
        decimal: str | None = None,
        periods: ArrayLike | None = None,
        norbs: int = 1,
        name: str = "",
    ) -> Self:
        r"""Return the points in a table or a structure file, with its cell as periods.

        Parameters
        ----------
        path, element, frame, decimal
            As for `read_points`.
        columns : two or three names or numbers, optional
            The columns that hold the coordinates, if the file does not tell.
        periods, norbs, name
            As for `from_atoms`.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "points.csv")
        ...     _ = path.write_text("x,y\n0,0\n1,0\n0,2\n")
        ...     kp.PointSet.from_file(path).coordinates.tolist()
        [[0.0, 0.0], [1.0, 0.0], [0.0, 2.0]]
        """
        points, cell = structure_in_file(
            path, element=element, frame=frame, columns=columns, decimal=decimal
        )
        periods = cell if periods is None else periods
        return cls(points, periods=periods, norbs=norbs, name=name)

    def neighbors(
        self, *, cutoff: float | None = None, nearest: int | None = None
    ) -> Bonds:
        """Return bonds, as a key for a builder or for `hofstadter`'s ``bonds``.

        With periods, distances are those of the minimum image, and bonds must be
        shorter than half a period.

        Parameters
        ----------
        cutoff : float
            Join all points that are at most this far apart.
        nearest : int
            Join two points if either is among the `nearest` closest to the other.
            Points that tie for the last place all count. With `cutoff` too, only
            the bonds within it are kept.

        Examples
        --------
        >>> pts = kp.PointSet([(0, 0), (1, 0), (4, 1)], periods=[(5, 0)])
        >>> pts.neighbors(cutoff=1.5).pairs.tolist()
        [[1, 0], [2, 0]]
        """
        return Bonds(self, close_pairs(self.coordinates, self.periods, cutoff, nearest))


def _random_points(
    count: int,
    sides: np.ndarray,
    min_distance: float,
    periodic: tuple[bool, ...],
    rng: checks.Seed,
) -> np.ndarray:
    """Draw points one by one, and keep those that are clear of all kept before."""
    d, stream = len(sides), frozen_stream(rng)
    machine.require_memory(200 * count, f"A set of {count:,} points", "Use fewer.")
    if not min_distance:
        return sides * stream.random_sample((count, d))

    core = math.pi * min_distance**d / (2 * d)
    room = np.where(periodic, sides, sides + min_distance)  # cores overhang an edge
    filling = count * core / room.prod()
    box = np.where(periodic, sides, 2 * room)
    points, batch = np.empty((0, d)), max(count, 1000)
    for _ in range(_TRIES if filling < _JAMMED[d] else 0):
        new = sides * stream.random_sample((batch, d))
        if len(points):
            kept = KDTree(points, boxsize=box, balanced_tree=False)
            new = new[np.isinf(kept.query(new, distance_upper_bound=min_distance)[0])]
        new = new[: 2 * count]  # or a few large cores would make a million clashes
        clear = spaced_out(KDTree(new, boxsize=box), min_distance)
        points = np.concatenate([points, new[clear]])
        if len(points) >= count:
            return points[:count]
    raise ValueError(
        f"{count:,} points with min_distance {min_distance:g} do not fit: their cores "
        f"would fill {100 * filling:.3g} % of the box, and random ones jam before "
        f"{100 * _JAMMED[d]:.0f} %. Use fewer points, or a smaller min_distance."
    )
