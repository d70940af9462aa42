"""Axes, colours, curves and colour bars, as all plots use them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LENGTH, ENERGY = "length unit", "energy unit"
# The palette of Okabe and Ito, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    """Return `ax`, or the axes of a new figure, with these labels."""
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="compressed")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, not a {type(ax).__name__}.")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def plane(ax: Axes | None, unit: str, x: str = "x", y: str = "y") -> Axes:
    """Return axes for positions, with one scale along x and y."""
    ax = axes(ax, f"${x}$ ({unit})", f"${y}$ ({unit})")
    ax.set_aspect("equal")
    return ax


def curve(ax: Axes, x: np.ndarray, y: np.ndarray, error: Any, style: dict) -> None:
    """Draw a line, and a band of ± `error` that does not set the limits."""
    from matplotlib import cbook, lines

    style = cbook.normalize_kwargs(style, lines.Line2D)
    if style.get("color") is None:
        style["color"] = COLOURS[len(ax.lines) % len(COLOURS)]
    if len(x) == 1:
        style.setdefault("marker", "o")
    order = np.argsort(x)
    x, y = x[order], y[order]
    (line,) = ax.plot(x, y, **style)
    if error is not None:
        # An unsure point may have an error far beyond the plot, or an infinite one.
        reach = 100 * (abs(y).max() or 1)
        error = np.nan_to_num(error[order], nan=reach).clip(max=reach)
        limits = ax.dataLim.frozen()
        band: dict[str, Any] = {"color": line.get_color(), "alpha": 0.25, "lw": 0}
        ax.fill_between(x, y - error, y + error, **band)
        ax.dataLim.set(limits)
        shown = np.minimum(error, np.median(error))
        ax.update_datalim(np.column_stack([[*x, *x], [*(y - shown), *(y + shown)]]))
    ax.set_xmargin(0.03 if line.get_marker() != "None" else 0)
    if style.get("label"):
        ax.legend(frameon=False)


def add_colorbar(ax: Axes, artist: Any, label: str, **options: Any) -> None:
    """Add a colour bar, with an arrow at each end that the values pass."""
    values, norm = artist.get_array(), artist.norm
    if "extend" not in options:
        below, above = bool(values.min() < norm.vmin), bool(values.max() > norm.vmax)
        options["extend"] = ("neither", "min", "max", "both")[below + 2 * above]
    ax.figure.colorbar(artist, ax=ax, label=label, **options)


def mesh(ax: Axes, x: Any, y: Any, values: np.ndarray, **style: Any) -> Any:
    """Colour a cell around each ``(x[m], y[n])`` by ``values[m, n]``."""
    i, j = np.argsort(x), np.argsort(y)
    cells = values[np.ix_(i, j)].T
    return ax.pcolormesh(x[i], y[j], cells, shading="nearest", rasterized=True, **style)


def colour_scale(
    low: float, high: float, cmap: Any, vmin: float | None, vmax: float | None
) -> dict[str, Any]:
    """Return the colour map and its limits for values from `low` to `high`."""
    signed = min(-low, high) > 1e-6 * (high - low)  # by more than rounding
    if vmax is not None:
        high = checks.real("vmax", vmax)
    elif signed:
        high = max(-low, high)
    if vmin is not None:
        low = checks.real("vmin", vmin)
    elif signed and high > 0:
        low = -high
    if low >= high and vmax is not None:
        raise ValueError(f"vmax must be above the scale's {low:g}, not {high:g}.")
    if cmap is None:
        cmap = "RdBu_r" if low == -high != 0 else "viridis"
    high = high if high > low else low + (abs(low) or 1)
    return {"cmap": cmap, "vmin": low, "vmax": high}
