"""Pictures of a sweep: the phase diagram, the Landau fan and quantum oscillations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import checks
from ._canvas import ENERGY, add_colorbar, axes, curve, mesh
from ._curves import DOS_LABEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import Dataset

_LABELS = {
    "chern": "Chern number $C$",
    "dos": DOS_LABEL,
    "sigma_xy": r"$\sigma_{xy}$ ($e^2/h$)",
    "sigma_xx": r"$\sigma_{xx}$ ($e^2/h$)",
    "localizer": "localizer index",
    "bott": "Bott index",
    "magnetization": r"$M$ (energy unit $\times\, e/h$)",
    "localization_length": r"$\xi$ (lattice constants)",
}
_INTEGERS = ("chern", "sigma_xy", "localizer", "bott")
_PHI = r"$\phi$ ($h/e$ per unit area)"
_FREQUENCIES_PER_FIELD = 16


def phase_diagram(
    result: Dataset,
    *,
    epsilon: float | None = None,
    observable: str = "chern",
    tolerance: float = 0.03,
    max_chern: int = 6,
    colorbar: bool = True,
    unit: str = ENERGY,
    ax: Axes | None = None,
) -> Axes:
    """Colour the plane of phi and energy where the Chern number is quantised.

    A point gets the colour of the integer n if both |C − n| and the error of C are at
    most tolerance × max(|n|, 1). Otherwise it stays blank: a value that is near an
    integer by chance, as inside a band, has a large error. The colours depend on
    `max_chern` alone, so panels agree.

    Parameters
    ----------
    result : xarray.Dataset
        From `sweep`.
    epsilon : float, optional
        Which ε to draw, if there are several.
    observable : "chern", "sigma_xy", "localizer" or "bott"
    tolerance : float
    max_chern : int
        Integers of a larger size stay blank.
    colorbar : bool
    unit : str
        The name of the unit of energy.
    ax : Axes, optional

    Returns
    -------
    Axes
        The map is ``ax.collections[-1]``.

    Examples
    --------
    >>> result = kp.sweep(size=30, epsilon=0.1, phi=[0.1, 0.12], energy=[-3, -2.8],
    ...                   num_samples=1, seed=0)
    >>> ax = kp.plot.phase_diagram(result)
    """
    from matplotlib import colormaps, colors

    checks.choice("observable", observable, _INTEGERS)
    tolerance = checks.positive("tolerance", tolerance)
    top = checks.integer("max_chern", max_chern)
    phi, energy, values = _plane(result, observable, epsilon)
    n = np.rint(values)
    distance = abs(values - n)
    if (name := f"{observable}_error") in result:
        distance = np.maximum(distance, _plane(result, name, epsilon)[2])
    quantised = distance <= tolerance * np.maximum(abs(n), 1)
    n = np.where(quantised & (abs(n) <= top), n, np.nan)

    # Warm above zero and cool below, and darker with each step.
    shades = np.linspace(0.25, 1, top)
    cool, warm = (colormaps[name](shades) for name in ("PuBu", "YlOrRd"))
    palette = np.vstack([cool[::-1], colors.to_rgba("0.88"), warm])
    low = -top if (n < 0).any() else 0
    high = top if (n > 0).any() or not low else 0
    cmap = colors.ListedColormap(palette[top + low : top + high + 1])
    ax = axes(ax, _PHI, f"$E$ ({unit})")
    cells = mesh(ax, phi, energy, n, cmap=cmap, vmin=low - 0.5, vmax=high + 0.5)
    if colorbar:
        ticks = range(low, high + 1)
        add_colorbar(ax, cells, _LABELS[observable], ticks=ticks, extend="neither")
    return ax


def landau_fan(
    result: Dataset,
    *,
    epsilon: float | None = None,
    cmap: Any = "magma_r",
    vmax: float | None = None,
    colorbar: bool = True,
    unit: str = ENERGY,
    ax: Axes | None = None,
) -> Axes:
    """Draw the density of states in the plane of phi and energy.

    The colours run from zero to `vmax`, which by default leaves out the highest 1 %
    of the values. The other arguments are those of `phase_diagram`.

    Examples
    --------
    >>> result = kp.sweep(size=12, epsilon=0.1, phi=[0.05, 0.1], observables="dos",
    ...                   energy=np.linspace(-4, 0, 41), num_moments=64, num_samples=1)
    >>> ax = kp.plot.landau_fan(result)
    """
    phi, energy, values = _plane(result, "dos", epsilon)
    if vmax is None:
        vmax = float(np.nanquantile(values, 0.99)) or 1.0
    vmax = checks.positive("vmax", vmax)
    ax = axes(ax, _PHI, f"$E$ ({unit})")
    cells = mesh(ax, phi, energy, values.clip(min=0), cmap=cmap, vmin=0, vmax=vmax)
    if colorbar:
        add_colorbar(ax, cells, DOS_LABEL)
    return ax


def _plane(result: Dataset, observable: str, epsilon: float | None) -> list[np.ndarray]:
    """Return phi, energy and the values over these two."""
    data = _select(result, observable, ("phi", "energy"), epsilon=epsilon)[observable]
    data = data.transpose("phi", "energy")
    return [data["phi"].values, data["energy"].values, data.values]


def _select(
    result: Dataset, observable: str, free: tuple[str, ...], **fixed: float | None
) -> Dataset:
    """Return `result` at the `fixed` coordinates, as a function of the `free` ones."""
    import xarray

    if not isinstance(result, xarray.Dataset):
        raise TypeError(
            f"result must be the Dataset that sweep returns, not a "
            f"{type(result).__name__}."
        )
    if observable not in result:
        raise ValueError(
            f"result holds no {observable!r}. Add it to the observables of sweep."
        )
    for name in free:
        if result.sizes.get(name, 1) < 2:
            raise ValueError(f"result must hold two or more values of {name} to draw.")
    for name, value in fixed.items():
        if value is None and name not in result.dims:
            continue
        held = np.atleast_1d(result[name].values)
        listed = np.array2string(held, separator=", ", threshold=12)
        if value is None and len(held) > 1:
            raise ValueError(f"result holds several {name}, {listed}. Choose {name}=.")
        miss = abs(held - (held[0] if value is None else checks.real(name, value)))
        if miss.min() > 1e-9 * abs(held).max():
            raise ValueError(
                f"result holds no {name} = {value:g}. The nearest is "
                f"{held[miss.argmin()]:.12g}, among {listed}."
            )
        result = result.isel({name: miss.argmin()}, missing_dims="ignore")
    return result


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
    checks.choice("observable", observable, _LABELS)
    line = _select(result, observable, ("phi",), epsilon=epsilon, energy=energy)
    line = line.isel(phi=line["phi"].values != 0)
    if not line.sizes["phi"]:
        raise ValueError("result holds only phi = 0. Sweep over fields that are not.")
    if fourier:
        return _draw_spectrum(line, observable, ax, style)
    error = line.get(f"{observable}_error")
    ax = axes(ax, r"$1/\phi$ (unit areas per $h/e$)", _LABELS[observable])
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
    ax = axes(ax, xlabel, f"amplitude of {_LABELS[observable]}")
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
