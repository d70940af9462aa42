"""Maps of one value for each site, at rest or in motion."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.estimate import Estimate
from .._support.types import Where
from ._canvas import LENGTH, add_colorbar, colour_scale
from ._scene import Drawable, Mosaic, Scene, Section

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap


def site_map(
    syst: Drawable,
    values: ArrayLike | Estimate,
    *,
    where: Where = None,
    section: Section = None,
    label: str = "value per site",
    cmap: str | Colormap | None = None,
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
    section : "x", "y", "z", or a pair such as ("z", 4.0), optional
        With three coordinates, show the sites on a plane normal to this axis, at this
        height or else through the middle. By default a film is seen from above, and a
        body by its section "z".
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

    Examples
    --------
    >>> lat = kp.Paracrystal(8, 0.2, rng=1)
    >>> ax = kp.plot.site_map(lat, np.arange(64), label="index")
    >>> ax.images[-1].get_clim()
    (0.0, 63.0)
    """
    mosaic, totals, scene = _mapped(syst, values, where, section)
    style: dict[str, Any] = {"cmap": cmap, "vmin": vmin, "vmax": vmax, "unit": unit}
    return _draw(scene, mosaic, totals, ax, label=label, colorbar=colorbar, **style)


def marker(
    syst: Drawable,
    values: ArrayLike | Estimate,
    *,
    where: Where = None,
    section: Section = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw a Chern marker, from `ChernMarker` or `chern_map`.

    The values are divided by the mean area of a site, so that the bulk shows the Chern
    number in any unit of length; in a section, that of one layer. The colours reach
    one beyond the integer of a typical site, so that the large values on the edge do
    not hide the bulk. The arguments are those of `site_map`.

    Examples
    --------
    >>> lat = kp.PointSet(0.1 * np.indices((8, 8)).reshape(2, -1).T)
    >>> kp.plot.marker(lat, np.full(64, 0.02)).images[-1].get_clim()
    (-3.0, 3.0)
    """
    mosaic, totals, scene = _mapped(syst, values, where, section)
    totals /= scene.area() / mosaic.tree.n or 1
    top = options.pop("vmax", None) or np.rint(abs(np.nanmedian(totals))) + 1
    style = {"label": r"Chern marker $C(\mathbf{r})$", "cmap": "RdBu_r", "vmin": -top}
    return _draw(scene, mosaic, totals, ax, vmax=top, **style | options)


def ldos(
    syst: Drawable,
    values: ArrayLike | Estimate,
    *,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw a local density of states. The options are those of `site_map`.

    Examples
    --------
    >>> sample = kp.hofstadter_sample(kp.Paracrystal(8, 0.2, rng=1), 0.1)
    >>> ax = kp.plot.ldos(sample, kp.ldos(sample, -3, num_moments=32))
    """
    label = "LDOS (per site and unit energy)"
    options = {"label": label, "cmap": "magma_r", "vmin": 0, **options}
    return site_map(syst, values, ax=ax, **options)


def _mapped(
    syst: Drawable, values: ArrayLike | Estimate, where: Where, section: Section
) -> tuple[Mosaic, np.ndarray, Scene]:
    """Return the mosaic of a system, and the value of each of its places."""
    scene = Scene(syst, section, where)
    chosen = scene.layout.select(where)
    plain = values.value if isinstance(values, Estimate) else values
    plain = checks.reals("values", plain)
    if plain.shape != chosen.shape:
        raise ValueError(
            f"values has shape {plain.shape}, but must hold one number for each of "
            f"{len(chosen)} sites. Pick one energy, sum over each site's orbitals, or "
            f"name the sites with where."
        )
    if not scene.shown[chosen].any():
        raise ValueError(
            "None of the sites of where lies on the section that is drawn. Choose one "
            "through them, as in section=('z', 4.0)."
        )
    mosaic = Mosaic(scene)
    return mosaic, mosaic.totals(plain, chosen), scene


def _draw(
    scene: Scene,
    mosaic: Mosaic,
    totals: np.ndarray,
    ax: Axes | None,
    *,
    label: str,
    colorbar: bool = True,
    unit: str = LENGTH,
    **scale: Any,
) -> Axes:
    style = colour_scale(np.nanmin(totals), np.nanmax(totals), **scale)
    ax = scene.canvas(ax, unit)
    if np.isnan(totals[:-1]).any():
        everywhere = np.append(np.zeros(mosaic.tree.n), np.nan)
        mosaic.show(ax, everywhere, cmap="gray", vmin=-4, vmax=1)
    image = mosaic.show(ax, totals, **style)
    if colorbar:
        add_colorbar(ax, image, label)
    return ax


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
