"""The spectral localizer: an exact integer at a point, and the gap that protects it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._sample import System, as_sample, kept
from ..._support import checks, machine
from ..._support.blas import serial_blas
from ..._support.progress import progress_bar
from ..._support.types import Params
from .localizer_discs import Discs, LocalIndex

_DIVISOR = 3  # of κ. It triples the area of the disc
_PILOTS = 5  # positions of a map that choose its κ
_FEW = 4  # a call with no more readings than this may search the larger discs
_MOST_ORBITALS = 100_000, 25_000
_READING = 1e7  # operations of the smallest reading


@dataclass(frozen=True, eq=False)
class Localizer:
    """What `spectral_localizer` returns. The axes of the energies come first.

    Attributes
    ----------
    index : int or array
        The local Chern number.
    gap : float or array
        The least modulus of an eigenvalue of the localizer. No smaller change of H or
        of the energy alters the index, nor a shift of the position by less than
        ``gap / kappa``. If it is 0, the index means nothing.
    kappa : float or array
        The κ that was used at each energy.
    is_resolved : bool or array
        Whether the gap exceeds the blur of energy that κ itself causes. If not, compare
        with a smaller κ before taking the index for the bulk's.
    energy, position : float or array
        Where all this was measured. A position has the two coordinates of the plane.
    """

    index: int | np.ndarray
    gap: float | np.ndarray
    kappa: float | np.ndarray
    is_resolved: bool | np.ndarray
    energy: float | np.ndarray
    position: np.ndarray


def spectral_localizer(
    syst: System,
    energy: ArrayLike,
    *,
    params: Params = None,
    position: ArrayLike | None = None,
    kappa: ArrayLike | None = None,
    progress: bool | None = None,
) -> Localizer:
    """Return the local Chern number as an exact integer, and the gap that protects it.

    With z = (x − x₀) + i (y − y₀), the index is minus half the signature of

        L = [[H − E, κ z*], [κ z, −(H − E)]],

    that is, of its positive eigenvalues less its negative ones. It needs no spectral
    gap: in a mobility gap it gives the integer too. Only a disc that κ reaches is
    factorised, so after the first call on a `Sample` the cost does not grow with it.

    A torus or a cylinder is cut open opposite the position. A film is seen from above.
    A 3D body is seen along z, so its index is the sum over all its layers, as for
    `chern_number`; it is no invariant of the 3D bulk, and is costly if the body is
    thick.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
    energy : float or array
        The Fermi energy.
    params : dict, optional
    position : array of shape (2,) or (..., 2), optional
        The points (x₀, y₀), which may have all three coordinates if the sites do. By
        default the centre or, if a hole or a bay is near that, the deepest site.
    kappa : float or array, optional
        In units of energy over length: one number, or one for each energy. By default
        it starts from the speed of the states near the energy, and falls until the gap
        is resolved, the index has settled, or the disc fills the sample.
    progress : bool, optional
        As for `dos`.

    Returns
    -------
    Localizer
        With ``index``, ``gap``, ``kappa``, ``is_resolved``, ``energy`` and
        ``position``. The index has the sign of `chern_number`.

    Examples
    --------
    >>> sample = kp.hofstadter_sample(kp.Paracrystal(30, 0.2, rng=1), 0.1)
    >>> found = kp.spectral_localizer(sample, [-3.0, -2.15, -1.1])
    >>> found.index
    array([1, 2, 3])
    >>> found.gap.round(1)
    array([0.4, 0.2, 0.2])
    """
    energies = checks.reals("energy", energy)
    given = _checked_kappa(kappa, energies.shape)
    sample = as_sample(syst, params)
    discs = kept(sample, "localizer", lambda: Discs(sample))
    positions = _in_plane(position, discs)
    points, shape = positions.reshape(-1, 2), energies.shape + positions.shape[:-1]
    count = energies.size * len(points)
    machine.require_work(
        _READING * count,
        f"The localizer at {count:,} energies and positions",
        "Ask for fewer.",
    )
    most = _MOST_ORBITALS[count > _FEW]
    readings, kappas, stopped = [], [], []
    with progress_bar(count, "Localizer", progress) as advance, serial_blas:
        for level, wanted in zip(energies.ravel(), given, strict=True):
            chosen, speed, known, is_cut = _search(discs, level, points, most, wanted)
            stopped += [level] * is_cut
            kappas.append(chosen)
            for n, point in enumerate(points):
                readings.append(known.get(n) or discs.read(level, point, chosen, speed))
                advance(1)
    if stopped:
        checks.warn(
            f"The localizer has not settled at {len(stopped)} of the energies, first "
            f"at {stopped[0]:.6g}, in discs of up to {most:,} orbitals. Either states "
            f"conduct there, and no index exists, or the gap is narrow, as in a very "
            f"weak field: then give a smaller kappa than the result holds."
        )
    table = np.array(readings, float).reshape(*shape, 4)
    index, gap, _, sharpness = np.moveaxis(table, -1, 0)
    used, levels = np.reshape(kappas, energies.shape)[()], energies.copy()[()]
    return Localizer(index.astype(int), gap, used, sharpness > 1, levels, positions)


def _search(
    discs: Discs, energy: float, points: np.ndarray, most: int, given: float | None
) -> tuple[float, float, dict[int, LocalIndex], bool]:
    """Return κ, the speed, the readings that chose κ, and whether cost ended that.

    Below speed / half-width², the levels of the sample's own edge would close the gap.
    """
    pilots = range(len(points))
    if len(points) > _PILOTS:  # by the golden ratio, which falls on no line of a grid
        pilots = (len(points) * ((0.5 + 0.618 * np.arange(_PILOTS)) % 1)).astype(int)
    scales = [discs.scales(energy, points[n]) for n in pilots]
    kappas, speeds = zip(*scales or [discs.scales(energy, discs.centre)], strict=True)
    speed, least = max(speeds), max(speeds) / discs.half_width**2
    kappa = given or max(min(kappas), least)
    before: dict[int, LocalIndex] = {}
    while True:
        now = {n: discs.read(energy, points[n], kappa, speed) for n in pilots}
        unsettled = [n for n in now if not _is_settled(now[n], before.get(n))]
        # In a map, one of the points may well lie on a wall or an edge.
        if given or len(unsettled) <= (len(points) > _PILOTS) or kappa == least:
            return kappa, speed, now, False
        smaller = max(kappa / _DIVISOR, least)
        if discs.size(points[unsettled[0]], smaller, speed) > most:
            return kappa, speed, now, True
        before, kappa = now, smaller


def _is_settled(now: LocalIndex, before: LocalIndex | None) -> bool:
    """Tell whether the gap is resolved, or lies between localised states.

    The width of a state that conducts grows as κ^(−1/2), and a localised one stays.
    """
    if now.sharpness > 1 or before is None:
        return now.sharpness > 1
    is_localised = now.width < _DIVISOR ** (1 / 4) * before.width
    is_sharper = now.sharpness > before.sharpness
    return now.index == before.index and is_localised and is_sharper


def _checked_kappa(kappa: ArrayLike | None, shape: tuple[int, ...]) -> np.ndarray:
    if kappa is None:
        return np.full(shape, None).ravel()
    values = checks.reals("kappa", kappa)
    if values.ndim and values.shape != shape:
        raise ValueError(
            f"kappa must be one number, or have the shape {shape} of energy, not "
            f"{values.shape}."
        )
    if (values <= 0).any():
        raise ValueError(f"kappa must be positive, not {values.min():g}.")
    return np.broadcast_to(values, shape).ravel()


def _in_plane(position: ArrayLike | None, discs: Discs) -> np.ndarray:
    if position is None:
        return discs.centre.copy()
    points = checks.reals("position", position)
    if points.shape[-1:] == (2,):
        return points.copy()
    if points.shape[-1:] == discs.axes.shape[1:]:
        return points @ discs.axes.T
    raise ValueError(
        f"position must have its coordinates (x, y) along the last axis, but has shape "
        f"{points.shape}. For a grid, use numpy.stack(numpy.meshgrid(x, y), -1)."
    )
