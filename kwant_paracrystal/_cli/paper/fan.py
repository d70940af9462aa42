"""The Landau fan in weak fields: the slope, weight and Chern number of each band."""

from typing import Any

import numpy as np

from ... import Estimate, dos
from . import bands
from .study import DOS_ENERGIES, Study, mean, torus

COLUMNS = ["band", "b·phi / a", "a / 4π(n + ½)", "states/phi", "step of C"]
_FLUXES = np.arange(1, 6) / 100
_BANDS = 3


def fan(
    rng: np.random.Generator, *, epsilon: float, size: int, moments: int, probes: int
) -> np.ndarray:
    """Return the DOS of a torus in each field."""
    options: dict[str, Any] = {"num_moments": moments, "num_vectors": probes}
    options |= {"precision": "single", "rng": rng}
    samples = (torus(size, epsilon, phi, rng) for phi in _FLUXES)
    return np.array([dos(sample, **options)(DOS_ENERGIES) for sample in samples])


def rows(
    study: Study, epsilon: float, energies: np.ndarray, chern: Estimate
) -> list[list[Any]]:
    """Return a row for each of the lowest bands, given `chern` in the last field."""
    rho = study.ensemble(fan, study.preset.fan, epsilon).value_samples.values
    extents = [bands.extents(curve) for curve in rho.mean(axis=0)]
    # Only fields that resolve the bands count; the fit needs more than two.
    kept = [i for i, found in enumerate(extents) if len(found) > _BANDS]
    if len(kept) < 3 or kept[-1] != len(_FLUXES) - 1:
        return [["not resolved", "", "", "", ""]]

    def centre(i: int, n: int) -> np.ndarray:
        band = rho[:, i, extents[i][n]]
        return band @ DOS_ENERGIES[extents[i][n]] / band.sum(axis=1)

    centres = np.array([[centre(i, n) for i in kept] for n in range(_BANDS + 1)])
    last = np.concatenate([[-4], centres[:, -1].mean(axis=-1)])
    gaps = abs(energies - (last[1:, None] + last[:-1, None]) / 2).argmin(1)
    phi, table = _FLUXES[kept], []
    for n in range(_BANDS):
        a, b = np.linalg.lstsq(np.c_[phi, phi**2], centres[n] + 4, rcond=None)[0]
        weight = rho[:, -1, extents[-1][n]].sum(axis=1) * np.diff(DOS_ENERGIES)[0]
        slope, bend = mean(a / (4 * np.pi * (n + 0.5))), np.mean(b * phi[-1] / a)
        sides = gaps[n : n + 2]
        step = np.diff(chern.value[sides])[0], np.hypot(*chern.error[sides])
        found = slope, mean(weight / phi[-1]), step
        table.append([n, f"{bend:.1%}", *(f"{v:.4f} ± {e:.4f}" for v, e in found)])
    return table
