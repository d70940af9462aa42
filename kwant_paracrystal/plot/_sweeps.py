"""Pictures of a sweep: the phase diagram and the Landau fan."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import checks
from ._canvas import ENERGY, add_colorbar, axes, mesh
from ._curves import DOS_LABEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import Dataset

LABELS = {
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
        add_colorbar(ax, cells, LABELS[observable], ticks=ticks, extend="neither")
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
    data = select(result, observable, ("phi", "energy"), epsilon=epsilon)[observable]
    data = data.transpose("phi", "energy")
    return [data["phi"].values, data["energy"].values, data.values]


def select(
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
