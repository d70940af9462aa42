"""Quantum oscillations of a sweep, against 1 / phi or against their frequency."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import checks
from ._canvas import axes, curve
from ._sweeps import LABELS, select

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import Dataset

_FREQUENCIES_PER_FIELD = 16


def quantum_oscillations(
    result: Dataset,
    energy: float | None = None,
    *,
    epsilon: float | None = None,
    observable: str = "dos",
    fourier: bool = False,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw an observable against 1 / phi at a fixed energy, with its error as a band.

    Landau levels pass the energy with the period 1 / n in 1 / phi, where n is the
    number of states per unit area inside the Fermi surface. Zero field is left out.

    Parameters
    ----------
    result : xarray.Dataset
        From `sweep`.
    energy, epsilon : float, optional
        Which to draw, if there are several.
    observable : str
        Any observable of `sweep`, such as "dos", "sigma_xx" or "magnetization".
    fourier : bool
        Draw the amplitude against the frequency in 1 / phi instead, and write the
        frequency of the highest peak beside it. By Onsager's rule that is n. A
        parabola is subtracted as the background, and a Hann window applied, so that
        ``A cos(2π F / phi)`` gives a peak of height A at F. The fields may be spaced in
        any way, but equal steps of 1 / phi are best.
    ax, **style
        As in `dos`.

    Examples
    --------
    >>> result = kp.sweep(size=20, epsilon=0.1, phi=1 / np.arange(8, 28), energy=-2,
    ...                   observables="dos", num_moments=64, num_vectors=8,
    ...                   num_samples=1, seed=0)
    >>> ax = kp.plot.quantum_oscillations(result, fourier=True)
    """
    checks.choice("observable", observable, LABELS)
    line = select(result, observable, ("phi",), epsilon=epsilon, energy=energy)
    line = line.isel(phi=line["phi"].values != 0)
    if not line.sizes["phi"]:
        raise ValueError("result holds only phi = 0. Sweep over fields that are not.")
    if fourier:
        return _draw_spectrum(line, observable, ax, style)
    error = line.get(f"{observable}_error")
    ax = axes(ax, r"$1/\phi$ (unit areas per $h/e$)", LABELS[observable])
    x, y = 1 / line["phi"].values, line[observable].values
    curve(ax, x, y, None if error is None else error.values, style)
    return ax


def _draw_spectrum(
    line: Dataset, observable: str, ax: Axes | None, style: dict
) -> Axes:
    """Draw the amplitude against the frequency, with the scatter of the samples."""
    phi = line["phi"].values
    if len(phi) < 8 or phi.min() * phi.max() < 0:
        raise ValueError(
            f"fourier=True needs eight or more values of phi, all of one sign, but "
            f"result holds {len(phi)} from {phi.min():g} to {phi.max():g}."
        )
    frequencies, transform = _fourier_transform(1 / phi)
    mean, error = transform @ line[observable].values, None
    if line.sizes.get("sample", 1) > 1:
        # One lattice serves all fields, so their errors are not independent.
        each = transform @ line[f"{observable}_samples"].transpose("phi", ...).values
        along = (each * np.exp(-1j * np.angle(mean))[:, None]).real
        error = along.std(axis=1, ddof=1) / np.sqrt(along.shape[1])
    xlabel = r"frequency $F$ in $1/\phi$ ($h/e$ per unit area)"
    ax = axes(ax, xlabel, f"amplitude of {LABELS[observable]}")
    curve(ax, frequencies, abs(mean), error, style)
    peak = np.argmax(abs(mean))
    ax.annotate(
        f"$F$ = {frequencies[peak]:.3g}",
        (frequencies[peak], abs(mean[peak])),
        xytext=(8, -4),
        textcoords="offset points",
        color=ax.lines[-1].get_color(),
    )
    top = abs(mean[peak]) + (0 if error is None else error[peak])
    ax.set_ylim(0, max(ax.get_ylim()[1], 1.05 * top))
    return ax


def _fourier_transform(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies, and the matrix from values at `x` to their amplitudes."""
    u, order = (x - x.min()) / np.ptp(x), np.argsort(x)
    weights = np.sin(np.pi * u) ** 2
    weights[order] *= np.gradient(u[order])
    # Up to the Nyquist frequency of the mean step.
    turns = np.linspace(0, (len(x) - 1) / 2, _FREQUENCIES_PER_FIELD * len(x))
    waves = np.exp(-2j * np.pi * np.outer(turns, u)) * (2 * weights / weights.sum())
    powers, root = np.vander(u, 3), np.sqrt(weights)
    fit = np.linalg.pinv(powers * root[:, None]) * root
    return turns / np.ptp(x), waves - waves @ powers @ fit
