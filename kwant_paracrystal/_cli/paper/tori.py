"""The fast route to Figs. 3 and 4: the marker's trace per area, on tori."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import Estimate, chern_number
from ..plateaus import TOLERANCE
from .presets import Preset, Workload
from .study import Study, estimate, torus

if TYPE_CHECKING:
    from xarray import Dataset

HIGHEST_PHASE = 6  # that the paper colours
WEAK_FIELD = 0.025  # up to which the orbits of the upper bands need a larger torus
NARROW_GAPS = 0.0325  # and from there to this field, their gaps twice the moments
# Which points get more moments. Neither number enters a value or an error.
_NOTABLE = 2 / 3  # of the tolerance, in the bias
_BEST_GAIN = 8  # in the bias, from twice the moments: localised states give 4


def trace(
    rng: np.random.Generator,
    *,
    epsilon: float,
    phi: float,
    energies: np.ndarray,
    size: int,
    moments: int,
    probes: int,
    most: int,
) -> Estimate:
    """Return the Chern number of one torus.

    The moments are doubled, up to `most`, at the energies where that may bring the bias
    within the tolerance. Those lie at the boundaries of the phases.
    """
    # Each field gets its own lattices, so that no one lattice shapes a whole diagram.
    rng = np.random.default_rng([int(rng.integers(2**63)), abs(round(phi * size**2))])
    sample = torus(size, epsilon, phi, rng)
    options: dict[str, Any] = {"num_vectors": probes, "precision": "single", "rng": rng}
    value, error, bias = np.zeros((3, len(energies)))
    todo = np.ones(len(energies), bool)
    while moments <= most and todo.any():
        found = chern_number(sample, energies[todo], num_moments=moments, **options)
        value[todo], error[todo], bias[todo] = found.value, found.error, found.bias
        share = bias / (TOLERANCE * np.maximum(abs(value), 1))
        todo &= (share > _NOTABLE) & (share < _BEST_GAIN)
        moments *= 2
    return Estimate(value, error, bias=bias)


def curve(
    study: Study, work: Workload, epsilon: float, phi: float, energies: np.ndarray
) -> Estimate:
    """Return the mean over tori, with the same moments at all energies."""
    points = {"phi": phi, "energies": energies, "most": work.moments}
    return estimate(study.ensemble(trace, work, epsilon, **points))


def diagram(study: Study, epsilon: float, energies: np.ndarray) -> "Dataset":
    """Return the phase diagram. It is NaN above the band that ends the last phase."""
    from xarray import Dataset

    preset = study.preset
    value, error = np.full((2, len(preset.fluxes), len(energies)), np.nan)
    for k, phi in enumerate(preset.fluxes):
        below = energies <= _fermi_energy((HIGHEST_PHASE + 1 / 2) * phi)
        value[k, below], error[k, below] = _column(study, epsilon, phi, energies[below])
    dims = ("phi", "energy")
    return Dataset(
        {"chern": (dims, value), "chern_error": (dims, error)},
        {"phi": list(preset.fluxes), "energy": energies},
    )


def _column(study: Study, epsilon: float, phi: float, energies: np.ndarray) -> Estimate:
    """Return one field of a diagram.

    Where noise alone may have pushed a value out of the tolerance, it is measured once
    more with thrice the vectors. The new value stands, whatever it is.
    """
    work, most = _scaled(study.preset, epsilon, phi), study.preset.most_moments
    if epsilon and WEAK_FIELD < phi <= NARROW_GAPS:
        work, most = work._replace(moments=2 * work.moments), 2 * most
    points = {"phi": phi, "energies": energies, "most": most}
    found = estimate(study.ensemble(trace, work, epsilon, **points))
    value, error = np.array(found)
    allowed = TOLERANCE * np.maximum(abs(np.rint(value)), 1)
    miss = abs(value - np.rint(value)) - allowed
    again = (error < allowed) & (found.bias < found.noise)
    again &= (miss > 0) & (miss < 2 * found.noise)
    if again.any():
        work = work._replace(moments=most, probes=3 * work.probes)
        value[again], error[again] = curve(study, work, epsilon, phi, energies[again])
    return Estimate(value, error)


def _scaled(preset: Preset, epsilon: float, phi: float) -> Workload:
    """Return the work for one field. A weak one has wide orbits and narrow gaps."""
    work, weak = preset.phases, phi <= WEAK_FIELD
    size = preset.weak_field_size if weak else work.size
    # The noise stays about the same if vectors × flux quanta does.
    factor = np.clip(work.size**2 / 20 / (size**2 * phi), 1 / 2, 3 / 2)
    return work._replace(
        size=size,
        # Nearly all energies of the crystal lie in gaps, which cost little.
        moments=preset.most_moments if weak or not epsilon else work.moments,
        probes=8 * math.ceil(round(work.probes * factor / 8, 9)),
    )


def _fermi_energy(filling: float) -> float:
    """Return that of the square lattice in no field.

    By Onsager's rule, Landau band n lies where the filling is (n + ½) phi.
    """
    waves = 2 * np.cos(np.pi * (np.arange(200) + 1 / 2) / 200)
    return float(np.quantile(np.add.outer(waves, waves), min(filling, 1)))
