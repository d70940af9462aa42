"""The Bott index: the exact Chern number of a torus, by dense algebra."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ..._linalg.projectors import splits
from ..._sample import System, as_sample, layout_of, sublattice
from ..._support import checks
from ..._support.periods import reduced
from ..._support.progress import progress_bar
from ..._support.types import Params
from .localizer_discs import from_above

_ROUNDING = 1e-9  # an eigenvalue this near to the logarithm's cut has no side


def bott_index(
    syst: System,
    energy: ArrayLike,
    *,
    params: Params = None,
    progress: bool | None = None,
) -> int | np.ndarray:
    """Return the Chern number of a torus as an exact integer.

    With U and V the operators exp(2πi x / Lx) and exp(2πi y / Ly) between the states
    below `energy`,

        C = −Im Tr log(U V U† V†) / 2π.

    For oblique periods, x / Lx and y / Ly are the fractions of the two shortest. A film
    is seen from above, and a 3D body along z, which sums over its layers.

    One diagonalisation serves all energies. Its cost grows as the cube of the orbitals,
    so it suits a few thousand. Above half filling, the result is minus that of the
    empty states, which are fewer. It is an integer inside a band too, but there it
    differs from sample to sample, and between the filled and the empty states.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
        With two periods in its plane.
    energy : float or array
        The Fermi energy.
    params : dict, optional
    progress : bool, optional
        As for `dos`.

    Returns
    -------
    int or array of int
        Of the shape of `energy`, with the sign of `chern_number`.

    Examples
    --------
    >>> lat = kp.Paracrystal(20, 0.2, periodic=True, rng=1)
    >>> kp.bott_index(kp.hofstadter_sample(lat, 0.1), [-3, -1.9, -1.1, 3])
    array([ 1,  2,  3, -1])
    """
    energies, sample = checks.reals("energy", energy), as_sample(syst, params)
    layout = layout_of(sample)
    view = from_above(layout)[0]
    if len(view.periods) < 2:
        raise ValueError(
            f"The Bott index needs a torus, but syst is periodic along "
            f"{len(view.periods)} of the 2 directions of its plane. For a sample with "
            f"edges, spectral_localizer gives the exact integer."
        )
    if not energies.size:
        return np.zeros(energies.shape, int)
    periods = reduced(view.periods)
    fractions = (view.positions - view.positions[0]) @ np.linalg.inv(periods)
    waves = np.exp(2j * np.pi * np.repeat(fractions, layout.norbs, axis=0)).T

    job = f"The Bott index of {waves.shape[1]:,} orbitals"
    sides = splits(sample.hamiltonian, energies.ravel(), job, sublattice(sample))
    windings: dict[tuple[int, int], tuple[int, bool]] = {}
    with progress_bar(len(sides), "Bott index", progress) as advance:
        basis = None
        # The matrices of fewer states are corners of those of the most.
        for states, count, *_ in sorted(sides, key=lambda s: (id(s.states), -s.count)):
            if states is not basis:
                basis, most = states, np.ascontiguousarray(states[:, :count])
                u, v = (most.conj().T @ (wave[:, None] * most) for wave in waves)
            if (key := (id(states), count)) not in windings:
                windings[key] = _winding(u[:count, :count], v[:count, :count])
            advance(1)

    index, is_defined = np.transpose([windings[id(s.states), s.count] for s in sides])
    if unsure := np.flatnonzero(
        ~(is_defined * [s.is_sharp for s in sides] > 0)
    ).tolist():
        checks.warn(
            f"The Bott index is not defined at {len(unsure)} of the energies, first at "
            f"{energies.ravel()[unsure[0]]:.6g}, where rounding decides it. The energy "
            f"lies on a level or in a band of a clean crystal: move it into a gap."
        )
    # All states together have no Chern number, so the empty ones have the opposite.
    signs = np.where([side.is_filled for side in sides], 1, -1)
    handedness = int(np.linalg.slogdet(periods)[0])
    return (-handedness * signs * index).reshape(energies.shape)[()]


def _winding(u: np.ndarray, v: np.ndarray) -> tuple[int, bool]:
    """Return Im Tr log(U V U† V†) / 2π, and whether rounding leaves it alone.

    The determinant is positive, so the angles add up to whole turns exactly.
    """
    if not len(u):
        return 0, True
    values = linalg.eigvals(u @ v @ (v @ u).conj().T, overwrite_a=True)
    to_cut = np.where(values.real < 0, abs(values.imag), abs(values))
    return round(np.angle(values).sum() / (2 * np.pi)), bool(to_cut.min() > _ROUNDING)
