"""A wave packet in motion."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from ._canvas import LENGTH, add_colorbar, colour_scale
from ._scene import Drawable, Scene, Section
from ._sites import Mosaic

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap


def wave_packet(
    syst: Drawable,
    states: ArrayLike,
    times: ArrayLike | None = None,
    *,
    section: Section = None,
    interval: float = 50,
    cmap: str | Colormap = "magma_r",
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
    section, cmap, colorbar, unit, ax
        As in `site_map`.

    Returns
    -------
    matplotlib.animation.FuncAnimation
        Keep it in a variable while it plays, or call ``.save("packet.gif")``.

    Examples
    --------
    >>> lat = kp.Paracrystal(3, 0.2, rng=1)
    >>> movie = kp.plot.wave_packet(lat, np.eye(9)[:2], times=[0, 1])
    >>> page = movie.to_jshtml()
    """
    from matplotlib.animation import FuncAnimation

    scene, states = Scene(syst, section), np.asarray(states)
    sites = scene.layout
    if states.dtype.kind not in "iufc":
        raise TypeError(f"states must be an array of numbers, not of {states.dtype}.")
    if states.shape[1:] != (sites.offsets[-1],) or not len(states):
        raise ValueError(
            f"states has shape {states.shape}, but must have one row of "
            f"{sites.offsets[-1]} orbitals for each frame, as evolve gives."
        )
    clock = None if times is None else checks.reals("times", times)
    if clock is not None and clock.shape != states.shape[:1]:
        raise ValueError(f"times must hold one time for each of {len(states)} states.")
    interval = checks.positive("interval", interval)
    mosaic, every = Mosaic(scene), sites.select(None)

    def density(frame: int) -> np.ndarray:
        weights = checks.reals("states", abs(states[frame]) ** 2.0)
        return mosaic.totals(sites.sum_orbitals(weights), every)

    peaks = [np.nanmax(density(frame)) for frame in range(len(states))]
    style = colour_scale(0, float(np.median(peaks)), cmap, 0, vmax)
    canvas = scene.canvas(ax, unit)
    image = mosaic.show(canvas, density(0), **style)
    if colorbar:
        extend = "max" if max(peaks) > style["vmax"] else "neither"
        add_colorbar(canvas, image, r"$|\psi|^2$ (per site)", extend=extend)

    def draw(frame: int) -> list[Any]:
        image.set_data(mosaic.image(density(frame)))
        if clock is not None:
            canvas.set_title(rf"$t$ = {clock[frame]:.4g} $\hbar$ / energy unit")
        return [image]

    draw(0)
    figure: Any = canvas.figure.figure  # the root, if these are axes of a subfigure
    return FuncAnimation(figure, draw, len(states), interval=interval)
