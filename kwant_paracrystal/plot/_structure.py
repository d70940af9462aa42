"""The pair distribution and the structure factor."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._geometry import pairs, structure
from ._canvas import LENGTH, add_colorbar, axes, curve, mesh, plane

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def pair_distribution(
    result: Any, *, unit: str = LENGTH, ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw g(r) along a cut.

    Parameters
    ----------
    result
        What `kwant_paracrystal.pair_distribution` returns, or lattices to give it.
    unit : str
        The name of the unit of length.
    ax, **style
        As in `dos`.

    Examples
    --------
    >>> ax = kp.plot.pair_distribution(kp.Paracrystal(12, 0.2, rng=1))
    """
    if not isinstance(result, pairs.PairDistribution):
        result = pairs.pair_distribution(result)
    ax = axes(ax, f"$r$ ({unit})", "$g(r)$")
    curve(ax, result.r, result.g, None, style)
    return ax


def pair_map(
    result: Any,
    *,
    cmap: Any = "viridis",
    colorbar: bool = True,
    unit: str = LENGTH,
    ax: Axes | None = None,
) -> Axes:
    """Draw g(x, y), with colours that follow its square root.

    Parameters
    ----------
    result
        What `kwant_paracrystal.pair_map` returns, or lattices to give it.
    cmap, colorbar, unit, ax
        As in `site_map`.

    Examples
    --------
    >>> ax = kp.plot.pair_map(kp.Paracrystal(12, 0.2, rng=1))
    """
    from matplotlib.colors import PowerNorm

    if not isinstance(result, pairs.PairMap):
        result = pairs.pair_map(result)
    ax = plane(ax, unit)
    cells = mesh(ax, *result, cmap=cmap, norm=PowerNorm(0.5, 0, result.g.max() or 1))
    if colorbar:
        add_colorbar(ax, cells, "$g(x, y)$")
    return ax


def structure_factor(
    result: Any,
    *,
    colorbar: bool = True,
    unit: str = LENGTH,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw S(q) on a logarithmic scale: a map for a grid, and a curve for a cut.

    Parameters
    ----------
    result
        What `kwant_paracrystal.structure_factor` returns, or lattices to give it.
    colorbar, unit, ax
        As in `site_map`.
    **style
        For Matplotlib's ``pcolormesh`` or ``plot``. A map's colours run from `vmin`
        to `vmax`: by default from 0.01 to the highest value away from q = 0.

    Examples
    --------
    >>> ax = kp.plot.structure_factor(kp.Paracrystal(12, 0.2, rng=1))
    """
    from matplotlib.colors import LogNorm

    if not isinstance(result, structure.StructureFactor):
        result = structure.structure_factor(result)
    qx, qy = np.ravel(result.qx), np.ravel(result.qy)
    s = np.reshape(result.s, (len(qx), len(qy)))
    s = s.clip(min=1e-12 * s.max())  # exact zeros have no logarithm
    labels = [f"$q_{axis}$ (1 / {unit})" for axis in "xy"]
    if min(s.shape) == 1:
        along_y = len(qy) > 1
        ax = axes(ax, labels[along_y], r"$S(\mathbf{q})$")
        curve(ax, qy if along_y else qx, s.ravel(), None, style)
        ax.set_yscale("log")
        return ax

    q = np.hypot(qx[:, None], qy)
    top = max(10, s[q > q.max() / 20].max())
    norm = LogNorm(style.pop("vmin", 0.01), style.pop("vmax", top))
    ax = axes(ax, *labels)
    ax.set_aspect("equal")
    cells = mesh(ax, qx, qy, s, **{"cmap": "magma", "norm": norm} | style)
    if colorbar:
        add_colorbar(ax, cells, r"$S(\mathbf{q})$")
    return ax
