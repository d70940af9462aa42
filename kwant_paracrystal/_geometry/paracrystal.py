"""The paracrystal: a square grid whose displacements accumulate."""

import numbers
from typing import Any, Self

import numpy as np

from .._support import checks, machine
from .family import Bonds, TabulatedFamily
from .pointset import close_pairs, require_spread

_MAX_FOLDED = 1e-5  # a larger fraction of folded plaquettes warns: disk kicks, ε > 0.35
_BLOCK = 2**16  # sites handled at a time, to stay in cache


class Paracrystal(TabulatedFamily):
    """A Kwant site family with square short-range order and no long-range order.

    Site ``lat(i, j)`` lies at (i, j) + u(i, j), where u(0, 0) = 0 and ::

        u(i, j) = [u(i − 1, j) + u(i, j − 1)] / 2 + kick.

    On the two axes u is that of the previous site plus a kick. The kicks are
    independent and lie within a circle of radius ε.

    Parameters
    ----------
    size : int or (int, int)
        L or (Lx, Ly): the number of sites along each side.
    epsilon : float
        The radius ε, in lattice constants. Zero gives the square lattice.
    rng : int, Generator or RandomState, optional
        An integer seed gives the same lattice on every machine and in every
        release, and the same kicks, scaled, at every ε.
    displacement : "disk" or "radial"
        Kicks that are uniform over the circle's area (variance ε²/4 per
        component), or whose length is uniform (ε²/6).
    norbs : int
        Orbitals per site.
    name : str
        Tells apart families with the same coordinates.

    Attributes
    ----------
    coordinates : (Lx, Ly, 2) read-only array
    size : (int, int)
    epsilon : float, or None for a lattice made from coordinates

    Warns
    -----
    RuntimeWarning
        If more than one plaquette in 100,000 is folded over.
    """

    epsilon: float | None

    def __init__(
        self,
        size: int | tuple[int, int],
        epsilon: float,
        *,
        rng: checks.Seed = None,
        displacement: str = "disk",
        norbs: int = 1,
        name: str = "",
    ) -> None:
        kicks = _kicks(size, epsilon, displacement, rng)
        self._set_up(_on_grid(_accumulate(kicks)), float(epsilon), norbs, name)

    @classmethod
    def jittered(
        cls,
        size: int | tuple[int, int],
        epsilon: float,
        *,
        rng: checks.Seed = None,
        displacement: str = "disk",
        norbs: int = 1,
        name: str = "",
    ) -> Self:
        """Return the control: a square lattice with u(i, j) = kick.

        The kicks do not accumulate, so it keeps the long-range order that a
        paracrystal loses. The arguments are those of `Paracrystal`.
        """
        kicks = _kicks(size, epsilon, displacement, rng)
        return cls.__new__(cls)._set_up(_on_grid(kicks), float(epsilon), norbs, name)

    @classmethod
    def from_coordinates(
        cls, coordinates: Any, *, norbs: int = 1, name: str = ""
    ) -> Self:
        """Return the lattice whose site (i, j) lies at ``coordinates[i, j]``.

        The coordinates, of shape (Lx, Ly, 2) and in any unit, are copied.
        """
        array = checks.reals("coordinates", coordinates)
        if array.ndim != 3 or array.shape[2] != 2 or not array.size:
            raise ValueError(
                f"coordinates must have shape (Lx, Ly, 2), not {array.shape}. "
                f"For points that form no grid, use PointSet."
            )
        require_spread(array)
        return cls.__new__(cls)._set_up(array, None, norbs, name)

    def _set_up(
        self, coordinates: np.ndarray, epsilon: float | None, norbs: int, name: str
    ) -> Self:
        self.epsilon = epsilon
        super().__init__(coordinates, norbs, name)
        if (fraction := _folded_fraction(coordinates)) > _MAX_FOLDED:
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
    def size(self) -> tuple[int, int]:
        """The number of sites along each side, (Lx, Ly)."""
        return self.coordinates.shape[0], self.coordinates.shape[1]

    @property
    def _cell(self) -> np.ndarray:
        """The mean steps from (i, j) to (i + 1, j) and to (i, j + 1), as rows."""
        if min(self.size) < 2:
            raise ValueError(f"lat must have two sites each way, not size {self.size}.")
        if self.epsilon is not None:
            return np.eye(2)
        r, (lx, ly) = self.coordinates, self.size
        steps = (r[-1] - r[0]) / (lx - 1), (r[:, -1] - r[:, 0]) / (ly - 1)
        return np.array([step.mean(axis=0) for step in steps])

    def neighbors(
        self, n: int = 1, *, cutoff: float | None = None, nearest: int | None = None
    ) -> Bonds:
        """Return bonds, as a key for a builder or for `hofstadter`'s ``bonds``.

        Parameters
        ----------
        n : int
            Join the n-th neighbours on the grid. The default gives the bonds
            ``(lat(i + 1, j), lat(i, j))`` and ``(lat(i, j + 1), lat(i, j))``.
        cutoff, nearest : optional
            Choose by distance instead, as in `PointSet.neighbors`. ``nearest=4``
            joins each site to its four closest points.
        """
        n = checks.integer("n", n)
        if cutoff is None and nearest is None:
            return Bonds(self, _grid_pairs(self.size, n))
        if n != 1:
            raise ValueError(f"Give either n={n} or cutoff and nearest, not both.")
        return Bonds(self, close_pairs(self._points, cutoff, nearest))


def _kicks(
    size: Any, epsilon: float, displacement: str, rng: checks.Seed
) -> np.ndarray:
    """Return a kick for each site, as (Lx, Ly, 2).

    What a seed gives must never change. So this uses only streams that NumPy has
    frozen, and only arithmetic that IEEE 754 rounds exactly: no sine or cosine.
    """
    sides = size if np.ndim(size) else (size, size)
    if len(sides) != 2:
        raise ValueError(f"size must be L or (Lx, Ly), not {size!r}.")
    lx, ly = (checks.integer("size", side) for side in sides)
    epsilon = checks.real("epsilon", epsilon, minimum=0)
    checks.choice("displacement", displacement, ("disk", "radial"))
    bits = checks.generator(rng).bit_generator
    if isinstance(rng, numbers.Integral):
        bits = np.random.PCG64(int(rng))
    machine.require_memory(
        48 * lx * ly, f"A lattice of {lx:,} × {ly:,} sites", "Use a smaller size."
    )

    stream, kicks, done = np.random.RandomState(bits), np.empty((lx * ly, 2)), 0
    while done < len(kicks):
        points = 2 * stream.random_sample((min(_BLOCK, len(kicks) - done), 2)) - 1
        squares = points[:, 0] * points[:, 0] + points[:, 1] * points[:, 1]
        if displacement == "radial":  # in a disk, the squared radius is uniform
            points *= np.sqrt(squares)[:, None]
        points = points.compress(squares < 1, axis=0)
        kicks[done : done + len(points)] = epsilon * points
        done += len(points)
    return kicks.reshape(lx, ly, 2)


def _accumulate(kicks: np.ndarray) -> np.ndarray:
    """Turn kicks into displacements, in place, one antidiagonal at a time."""
    lx, ly, _ = kicks.shape
    u = kicks.view(complex).reshape(-1)
    u[0] = 0
    u[:ly], u[::ly] = np.cumsum(u[:ly]), np.cumsum(u[::ly])
    for diagonal in range(2, lx + ly - 1) if min(lx, ly) > 1 else ():
        first, last = max(1, diagonal - ly + 1), min(lx - 1, diagonal - 1)
        start, stop = diagonal + first * (ly - 1), diagonal + last * (ly - 1) + 1
        left, below = u[start - ly : stop - ly], u[start - 1 : stop - 1]
        u[start : stop : ly - 1] += 0.5 * (left[:: ly - 1] + below[:: ly - 1])
    return kicks


def _on_grid(u: np.ndarray) -> np.ndarray:
    """Add (i, j) to the displacements, in place."""
    u[..., 0] += np.arange(u.shape[0])[:, None]
    u[..., 1] += np.arange(u.shape[1])
    return u


def _folded_fraction(coordinates: np.ndarray) -> float:
    """Return the fraction of plaquettes that cross themselves or are upside down.

    A sound plaquette turns the same way at three or four of its corners.
    """
    lx, ly, _ = coordinates.shape
    counts = np.zeros(5, int)  # plaquettes by their number of left turns
    rows = max(1, _BLOCK // ly)
    for start in range(0, lx - 1, rows):
        x, y = np.moveaxis(coordinates[start : start + rows + 1], 2, 0).copy()
        (ax, ay), (bx, by) = np.diff([x, y], axis=1), np.diff([x, y], axis=2)
        sides = (slice(None, -1), slice(1, None))
        turns = sum(ax[:, j] * by[i] > ay[:, j] * bx[i] for i in sides for j in sides)
        counts += np.bincount(np.ravel(turns), minlength=5)
    sound = max(counts[3:].sum(), counts[:2].sum())  # a mirrored grid is sound too
    return float((counts.sum() - sound) / max(1, counts.sum()))


def _grid_pairs(size: tuple[int, int], n: int) -> np.ndarray:
    """Return the pairs (a, b), a > b, of n-th neighbours on the grid."""
    lx, ly = size
    steps = [(i, j) for i in range(n + 1) for j in range(-n, n + 1) if (i, j) > (0, 0)]
    shell = sorted({i * i + j * j for i, j in steps})[n - 1]
    index = np.arange(lx * ly, dtype=np.int32 if lx * ly < 2**31 else int).reshape(size)
    pairs = []
    for i, j in steps:
        if i * i + j * j == shell:
            b = index[: max(0, lx - i), max(0, -j) : max(0, ly - j)].ravel()
            pairs.append(np.stack([b + (i * ly + j), b], axis=1))
    return np.concatenate(pairs)
