"""The spectral function along a path of wave vectors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from ._canvas import ENERGY, add_colorbar, axes, mesh

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def spectral_function(
    k: ArrayLike,
    energy: ArrayLike,
    values: ArrayLike,
    *,
    labels: Sequence[str] | None = None,
    unit: str = ENERGY,
    ax: Axes | None = None,
    colorbar: bool = True,
    **style: Any,
) -> Axes:
    """Draw A(k, E) along a path of wave vectors, as a band structure is drawn.

    Parameters
    ----------
    k : (n, d) array
        The path. For a chain, plain numbers will do.
    energy : 1D array
    values : array of shape (energies, n)
        What `kwant_paracrystal.spectral_function` returns for them.
    labels : sequence of str, optional
        Names for the start of the path, each corner and the end. By default the axis
        shows the length along the path.
    unit : str
        The name of the unit of energy.
    ax : Axes, optional
    colorbar : bool
    **style
        For Matplotlib's ``pcolormesh``. The default colours follow √A, which shows a
        weak background beside the peaks.

    Examples
    --------
    >>> sample = kp.hofstadter_sample(kp.Paracrystal(20, 0.2, rng=1), 0, t=-1)
    >>> k, energy = np.linspace((0, 0), (np.pi, 0), 20), np.linspace(-4, 4, 50)
    >>> values = kp.spectral_function(sample, k, energy, num_moments=64)
    >>> ax = kp.plot.spectral_function(k, energy, values, labels=["Γ", "X"])
    """
    from matplotlib.colors import PowerNorm

    path, energies = checks.reals("k", k), checks.reals("energy", energy)
    path = path[:, None] if path.ndim == 1 else path
    table = checks.reals("values", values)
    shape = energies.shape + path.shape[:1]
    if (path.ndim, energies.ndim) != (2, 1) or table.shape != shape:
        raise ValueError(
            f"values must have a row for each energy and a column for each row of k, "
            f"but the shapes of k, energy and values are {path.shape}, "
            f"{energies.shape} and {table.shape}."
        )
    distinct = np.r_[True, np.diff(path, axis=0).any(axis=1)]  # legs share corners
    path, table = path[distinct], table[:, distinct]
    if min(table.shape) < 2:
        raise ValueError("A picture needs at least two wave vectors and two energies.")
    steps = np.diff(path, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    along, directions = np.r_[0, np.cumsum(lengths)], steps / lengths[:, None]
    turns = (directions[1:] * directions[:-1]).sum(axis=1) < 0.99
    corners = along[np.r_[True, turns, True]]
    if labels is not None and len(labels) != len(corners):
        raise ValueError(
            f"labels must name the {len(corners)} ends and corners of the path, but "
            f"holds {len(labels)} names."
        )

    ax = axes(ax, "$k$" if labels else "$k$ along the path", f"$E$ ({unit})")
    if "norm" not in style:
        style["norm"] = PowerNorm(0.5, style.pop("vmin", 0), style.pop("vmax", None))
    artist = mesh(ax, along, energies, table.T, **{"cmap": "magma_r"} | style)
    for corner in corners[1:-1]:
        ax.axvline(corner, color="0.5", lw=0.5)
    if labels:
        ax.set_xticks(corners, labels)
    if colorbar:
        add_colorbar(ax, artist, f"$A(k, E)$ (1/{unit})")
    return ax
