"""Maps of one value for each site, still and moving."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import checks
from .._support.estimate import Estimate
from ._canvas import LENGTH, add_colorbar, plane
from ._sites import Mosaic, drawn_layout

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes


def site_map(
    syst: Any,
    values: Any,
    *,
    where: Any = None,
    label: str = "value per site",
    cmap: Any = None,
    vmin: float | None = None,
    vmax: float | None = None,
    colorbar: bool = True,
    unit: str = LENGTH,
    ax: Axes | None = None,
) -> Axes:
    """Colour the cell around each site by its value, with no smoothing.

    Parameters
    ----------
    syst : finalized Kwant system, Sample, Paracrystal or PointSet
    values : array (sites,) or Estimate
        Real. The values of sites that share a position are added.
    where : predicate, sites or indices, optional
        The sites to which `values` belong. The others are grey.
    label : str
        Of the colour bar.
    cmap, vmin, vmax : optional
        By default values of both signs are red and blue, with white at zero, and
        others run through "viridis". Arrows on the bar mark values beyond it.
    colorbar : bool
    unit : str
        The name of the unit of length.
    ax : Axes, optional

    Returns
    -------
    Axes
        The map is ``ax.images[-1]``.
    """
    sites = drawn_layout(syst, where)
    chosen, values = sites.select(where), _plain(values)
    if values.shape != chosen.shape:
        raise ValueError(
            f"values has shape {values.shape}, but must hold one number for each of "
            f"{len(chosen)} sites. Pick one energy, sum over each site's orbitals, or "
            f"name the sites with where."
        )
    mosaic = Mosaic(sites.positions)
    totals = mosaic.totals(values, chosen)
    style = _scale(np.nanmin(totals), np.nanmax(totals), cmap, vmin, vmax)
    ax = plane(ax, unit)
    if where is not None:
        everywhere = np.append(np.zeros(mosaic.tree.n), np.nan)
        _show(ax, mosaic, everywhere, cmap="gray", vmin=-4, vmax=1)
    image = _show(ax, mosaic, totals, **style)
    if colorbar:
        add_colorbar(ax, image, label)
    return ax


def marker(syst: Any, values: Any, *, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw a Chern marker, from `ChernMarker` or `chern_map`.

    The colours reach one beyond the integer of a typical site, so that the large
    values on the edge do not hide the bulk. The options are those of `site_map`.
    """
    top = options.pop("vmax", None) or np.rint(abs(np.median(_plain(values)))) + 1
    style = {"label": r"Chern marker $C(\mathbf{r})$", "cmap": "RdBu_r", "vmin": -top}
    return site_map(syst, values, ax=ax, vmax=top, **style | options)


def ldos(syst: Any, values: Any, *, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw a local density of states. The options are those of `site_map`."""
    label = "LDOS (per site and unit energy)"
    options = {"label": label, "cmap": "magma_r", "vmin": 0, **options}
    return site_map(syst, values, ax=ax, **options)


def wave_packet(
    syst: Any,
    states: Any,
    times: Any = None,
    *,
    interval: float = 50,
    cmap: Any = "magma_r",
    vmax: float | None = None,
    colorbar: bool = True,
    unit: str = LENGTH,
    ax: Axes | None = None,
) -> FuncAnimation:
    """Animate the probability on each site, Σₐ |ψ(r, a)|², on one colour scale.

    Parameters
    ----------
    syst : finalized Kwant system, Sample, Paracrystal or PointSet
    states : array (frames, orbitals)
        As `evolve` returns them.
    times : array (frames,), optional
        Shown in the title.
    interval : float
        Milliseconds between frames.
    vmax : float, optional
        By default the median of the frames' peaks, as a packet spreads.
    cmap, colorbar, unit, ax
        As in `site_map`.

    Returns
    -------
    matplotlib.animation.FuncAnimation
        Keep it in a variable while it plays, or call ``.save("packet.gif")``.
    """
    from matplotlib.animation import FuncAnimation

    sites, states = drawn_layout(syst), np.asarray(states)
    if states.dtype.kind not in "iufc":
        raise TypeError(f"states must be an array of numbers, not of {states.dtype}.")
    if states.shape[1:] != (sites.offsets[-1],) or not len(states):
        raise ValueError(
            f"states has shape {states.shape}, but must have one row of "
            f"{sites.offsets[-1]} orbitals for each frame, as evolve gives."
        )
    if times is not None and checks.reals("times", times).shape != states.shape[:1]:
        raise ValueError(f"times must hold one time for each of {len(states)} states.")
    interval = checks.positive("interval", interval)
    mosaic, every = Mosaic(sites.positions), sites.select(None)

    def density(frame: int) -> np.ndarray:
        weights = checks.reals("states", abs(states[frame]) ** 2.0)
        return mosaic.totals(sites.sum_orbitals(weights), every)

    peaks = [np.nanmax(density(frame)) for frame in range(len(states))]
    style = _scale(0, float(np.median(peaks)), cmap, 0, vmax)
    canvas = plane(ax, unit)
    image = _show(canvas, mosaic, density(0), **style)
    if colorbar:
        extend = "max" if max(peaks) > style["vmax"] else "neither"
        add_colorbar(canvas, image, r"$|\psi|^2$ (per site)", extend=extend)

    def draw(frame: int) -> list[Any]:
        image.set_data(mosaic.image(density(frame)))
        if times is not None:
            canvas.set_title(rf"$t$ = {times[frame]:.4g} $\hbar$ / energy unit")
        return [image]

    draw(0)
    figure: Any = canvas.figure.figure  # the root, if these are axes of a subfigure
    return FuncAnimation(figure, draw, len(states), interval=interval)


def _plain(values: Any) -> np.ndarray:
    return checks.reals(
        "values", values.value if isinstance(values, Estimate) else values
    )


def _scale(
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


def _show(ax: Axes, mosaic: Mosaic, totals: np.ndarray, **style: Any) -> Any:
    return ax.imshow(
        mosaic.image(totals), origin="lower", extent=mosaic.extent, **style
    )
