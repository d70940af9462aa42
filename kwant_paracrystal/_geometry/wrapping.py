"""What periods mean for a bond and for a magnetic field."""

import functools
import itertools

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.periods import image_radius, minimum_image, windings

Field = tuple[float, float, float]

_MISFIT = 1e-7  # flux quanta: a plaquette may hold this much more than its own


def as_field(phi: ArrayLike) -> Field:
    """Return the three components of `phi`, of which a number is the last."""
    array = checks.reals("phi", phi)
    if array.shape not in ((), (3,)):
        raise TypeError(
            f"phi must be one number, for a field along z, or a vector of three, not "
            f"an array of shape {array.shape}."
        )
    x, y, z = array.tolist() if array.ndim else (0.0, 0.0, float(array))
    return x, y, z


class Wrapping:
    """The periods of a lattice, with all that is derived from them. See `wrapping`.

    Attributes
    ----------
    radius : float
        A vector shorter than this is its own minimum image.
    pairs, faces
        Each pair of periods, as indices, and the vector area that it spans.
    """

    def __init__(self, periods: np.ndarray) -> None:
        self.periods, self.radius = periods, image_radius(periods)
        self.pairs = list(itertools.combinations(range(len(periods)), 2))
        rows = np.pad(periods, ((0, 0), (0, 3 - periods.shape[1])))
        faces = [np.cross(rows[i], rows[j]) for i, j in self.pairs]
        self.faces = np.reshape(faces, (-1, 3))

    def windings(self, vectors: np.ndarray) -> np.ndarray:
        """Return the `windings` of bonds (B, d); refuse one with two nearest images."""
        turns = windings(vectors, self.periods)
        shortest = vectors + turns @ self.periods
        tied = shortest[windings(shortest * (1 + 1e-8), self.periods).any(axis=1)]
        if len(tied):
            raise self.too_long(f"A bond of length {np.linalg.norm(tied[0]):.6g}")
        return turns

    def too_long(self, subject: str) -> ValueError:
        """Return the error for a bond that may go either way around."""
        return ValueError(
            f"{subject} is too long for the minimum image: bonds must be shorter than "
            f"half the period, {self.radius:.6g}, or two sites do not tell which way "
            f"around they are joined. Use a larger lattice, or shorter bonds."
        )

    def fits(self, field: ArrayLike) -> bool:
        """Tell whether a whole number of flux quanta passes through every face."""
        quanta = self.faces @ field
        return bool(
            (abs(quanta - quanta.round()) < _MISFIT + 1e-14 * abs(quanta)).all()
        )

    def nearest_flux(self, phi: ArrayLike) -> float | np.ndarray:
        """Return the closest field that fits: a number, if `phi` is and one does."""
        field = np.array(as_field(phi))
        if not np.ndim(phi):
            area = self._area_from_above()
            along_z = float(round(field[2] * area) / area if area else field[2])
            if self.fits((0, 0, along_z)):
                return along_z
        if self.fits(field):
            return field
        quantum = np.linalg.pinv(self.faces).T  # the fields of one quantum in one face
        through = self.faces @ field @ quantum
        quanta = np.rint(self.faces @ (through - minimum_image(through, quantum)))
        nearest = field + (quanta - self.faces @ field) @ quantum
        return np.where(abs(nearest) < 1e-14 * abs(field).max(), 0.0, nearest)

    def require_fit(self, field: Field, charge: float = 1) -> None:
        """Refuse a field that does not fit, and name the nearest ones that do."""
        felt = charge * np.array(field)
        if self.fits(felt):
            return
        given = field if any(field[:2]) else field[2]
        area = self._area_from_above() * abs(charge)
        nearest = [(np.asarray(self.nearest_flux(felt)) / charge).tolist()]
        if not any(field[:2]) and area:
            below = int(np.floor(field[2] * area))
            both = [below / area, (below + 1) / area]
            nearest = [z for z in both if self.fits((0, 0, charge * z))] or nearest
        quanta = ", ".join(f"{count:.10g}" for count in self.faces @ felt)
        raise ValueError(
            f"phi = {given} does not fit the torus: the flux through it is {quanta} "
            f"quanta, and must be a whole number. The nearest that fits is phi = "
            f"{' or '.join(map(str, nearest))}. Use lat.nearest_flux(phi)."
        )

    def _area_from_above(self) -> float:
        area = float(abs(self.faces[:, 2]).max(initial=0))
        return area if area > 1e-12 * abs(self.faces).max(initial=0) else 0.0


def wrapping(periods: np.ndarray) -> Wrapping:
    """Return the `Wrapping` of these periods, quickly enough to ask for each bond."""
    return _wrapping(periods.tobytes(), periods.shape[1])


@functools.lru_cache(maxsize=16)
def _wrapping(periods: bytes, dimension: int) -> Wrapping:
    return Wrapping(np.frombuffer(periods).reshape(-1, dimension))
