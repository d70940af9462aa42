"""The spectral localizer's index and gap, as a curve or as a map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._observables.topology.localizer import Localizer
from ._canvas import COLOURS, ENERGY, LENGTH, add_colorbar, axes, plane

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INDEX, _GAP = "localizer index", "localizer gap"


def localizer(
    result: Localizer,
    *,
    unit: str | None = None,
    ax: Axes | None = None,
    colorbar: bool = True,
) -> Axes:
    """Draw the index and the gap that `spectral_localizer` returns.

    For a row of energies, or of positions, the index is a staircase with open circles
    where it is not resolved, and the gap is shaded against a second axis. For a grid of
    positions, colours show the index, and fade to white as the gap closes: a domain
    wall or an edge is a white line.

    Parameters
    ----------
    result : Localizer
        Of one position and many energies, or of one energy and many positions.
    unit : str, optional
        The name of the unit along the horizontal axis.
    ax : Axes, optional
    colorbar : bool
        Whether a map gets its bar, which is the key to both the index and the gap.

    Examples
    --------
    >>> sample = kp.hofstadter_sample(kp.Paracrystal(14, 0.2, rng=1), 0.1)
    >>> ax = kp.plot.localizer(kp.spectral_localizer(sample, np.linspace(-4, -2, 9)))
    """
    if not isinstance(result, Localizer):
        raise TypeError(
            f"result must come from spectral_localizer, but is a "
            f"{type(result).__name__}."
        )
    energies, points = np.ravel(result.energy), result.position.reshape(-1, 2)
    if min(len(energies), len(points)) != 1:
        raise ValueError(
            f"result holds {len(energies)} energies at {len(points)} positions. Make "
            f"it of one energy, or of one position."
        )
    if len(points) == 1:
        return _staircase(result, energies, f"$E$ ({unit or ENERGY})", ax)
    steps = points - points[0]
    _, extents, directions = np.linalg.svd(steps, full_matrices=False)
    if extents[1] > 1e-9 * extents[0]:
        return _map(result, points, plane(ax, unit or LENGTH), colorbar)
    if abs(directions[0]).min() > 1e-9:
        name, x = "distance", abs(steps @ directions[0])
    else:
        axis = abs(directions[0]).argmax()
        name, x = f"${'xy'[axis]}$", points[:, axis]
    return _staircase(result, x, f"{name} ({unit or LENGTH})", ax)


def _staircase(result: Localizer, x: np.ndarray, label: str, ax: Axes | None) -> Axes:
    from matplotlib.ticker import MaxNLocator

    order = np.argsort(x)
    x, index, gap, is_resolved = (
        np.ravel(values)[order]
        for values in (x, result.index, result.gap, result.is_resolved)
    )
    ax, (blue, red) = axes(ax, label, _INDEX), COLOURS[:2]
    ax.step(x, index, where="mid", color=blue)
    for shown, face in ((is_resolved, blue), (~is_resolved, "white")):
        ax.plot(x[shown], index[shown], "o", color=blue, mfc=face, ms=4)
    ax.set_ylim(min(index.min(), 0) - 0.3, max(index.max(), 0) + 0.3)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.label.set_color(blue)
    twin = ax.twinx()
    twin.fill_between(x, gap, color=red, alpha=0.2, lw=0)
    twin.plot(x, gap, color=red, lw=1)
    twin.set_ylabel(_GAP, color=red)
    twin.set_ylim(bottom=0)
    ax.set(zorder=twin.get_zorder() + 1, facecolor="none")
    return ax


def _map(result: Localizer, points: np.ndarray, ax: Axes, colorbar: bool) -> Axes:
    """Give each index a stretch of one colour scale, from white at no gap upwards."""
    from matplotlib.colors import ListedColormap, to_rgb

    found, rank = np.unique(np.ravel(result.index), return_inverse=True)
    gap = np.ravel(result.gap)
    # Outside the sample the gap grows without end, so the phases set the scale.
    inside = gap[found[rank] != 0]
    full = float(f"{(inside if len(inside) else gap).max() or 1:.2g}")
    values = rank + np.minimum(gap / full, 0.999)
    hues = [to_rgb(COLOURS[(n - (n > 0)) % 6] if n else "0.55") for n in found]
    shades = 1 - np.linspace(0.05, 1, 64)[:, None] * (1 - np.array(hues))[:, None]
    style: dict[str, Any] = {"vmin": 0, "vmax": len(found), "rasterized": True}
    style["cmap"] = ListedColormap(shades.reshape(-1, 3))
    (x, i), (y, j) = (np.unique(column, return_inverse=True) for column in points.T)
    if len(x) * len(y) <= 4 * len(points):
        cells = np.full((len(y), len(x)), np.nan)
        cells[j, i] = values
        artist: Any = ax.pcolormesh(x, y, cells, shading="nearest", **style)
    else:
        artist = ax.scatter(x[i], y[j], c=values, edgecolors="0.7", lw=0.3, **style)
    if colorbar:
        from matplotlib.ticker import FuncFormatter

        add_colorbar(
            ax,
            artist,
            f"{_INDEX}; its shade is the gap, from 0 to {full:g}",
            ticks=np.arange(len(found)) + 0.5,
            format=FuncFormatter(
                lambda tick, _: f"{found[int(tick)]}".replace("-", "−")
            ),
            extend="neither",
        )
    return ax
