"""Sites with their bonds, and the currents on them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import kwant
import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._geometry.family import Bonds, TabulatedFamily
from .._geometry.paracrystal import Paracrystal
from .._observables.transport.currents import directed_bonds
from .._sample import System
from .._support import checks
from ._canvas import COLOURS, LENGTH, add_colorbar
from ._scene import Drawable, Places, Scene, Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.typing import ColorType

_ARROWS = 16  # along the side of a square sample
_STOPS = 2  # points of half a bond, among which its current is shared


def lattice(
    syst: Drawable | kwant.Builder,
    *,
    bonds: bool | Bonds = True,
    section: Section = None,
    color: ColorType = COLOURS[0],
    unit: str = LENGTH,
    ax: Axes | None = None,
) -> Axes:
    """Draw sites as dots and bonds as lines, in sizes that suit their number.

    Parameters
    ----------
    syst : Paracrystal, PointSet, Builder, finalized Kwant system or Sample
        Leads are left out.
    bonds : bool or ``lat.neighbors(...)``
        By default those of the system, or the grid bonds of a paracrystal. Those that
        cross the seam of a torus or a cylinder are left out.
    section : optional
        As in `site_map`.
    color : Matplotlib colour
        Of the sites.
    unit : str
        The name of the unit of length.
    ax : Axes, optional

    Examples
    --------
    >>> kp.plot.lattice(kp.Paracrystal(8, 0.2, rng=1), unit="nm").get_xlabel()
    '$x$ (nm)'
    """
    from matplotlib.collections import EllipseCollection

    if isinstance(syst, kwant.Builder):
        syst = syst.finalized()
    scene = Scene(syst, section)
    positions = scene.points[scene.shown]
    pairs = scene.visible(_pairs(syst, scene, bonds))
    places = Places(positions)
    ax = scene.canvas(ax, unit)
    room = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    points_per_spacing = places.spacing * (room / places.sides).min()
    crowded = len(positions) > 5000  # a vector file would be huge

    if len(pairs):
        path = np.full((len(pairs), 3, 2), np.nan)  # one line, broken after each bond
        path[:, :2] = scene.points[pairs]
        width = min(1.0, 0.08 * points_per_spacing)
        x, y = path.reshape(-1, 2).T
        ax.plot(x, y, color="0.55", lw=width, zorder=1, snap=False, rasterized=crowded)
    diameter = places.spacing * float(
        np.interp(points_per_spacing, [1, 8], [0.6, 0.35])
    )
    dots = EllipseCollection(
        diameter,
        diameter,
        0,
        units="xy",
        offsets=positions,
        offset_transform=ax.transData,
        facecolors=color,
        zorder=2,
        rasterized=crowded,
    )
    ax.add_collection(dots, autolim=False)
    ax.axis(places.extent)
    return ax


def _pairs(syst: Drawable, scene: Scene, bonds: Any) -> np.ndarray:
    """Return the pairs of indices to join."""
    if bonds is True and isinstance(syst, Paracrystal):
        bonds = syst.neighbors()
    if isinstance(bonds, bool):
        return scene.layout.bonds if bonds else np.empty((0, 2), int)
    if not isinstance(bonds, Bonds):
        raise TypeError(f"bonds must be a bool or lat.neighbors(...), not {bonds!r}.")
    if not (isinstance(syst, TabulatedFamily) and syst == bonds.family):
        raise ValueError(f"bonds belong to {bonds.family!r}: draw that lattice.")
    return bonds.pairs


def currents(
    syst: System,
    values: ArrayLike,
    *,
    section: Section = None,
    width: float | None = None,
    cmap: str | Colormap = "YlOrBr",
    colorbar: bool = True,
    unit: str = LENGTH,
    ax: Axes | None = None,
) -> Axes:
    """Draw the current density: its size in colour, and arrows where it is large.

        j(r) = Σ J(i, j) (r_i − r_j) G(r − bond),

    summed over the bonds, where G is a normalised Gaussian. The integral of j across
    an edge is the current along it. A film shows the sum of its layers, and a section
    the current within its own.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
    values : array
        From `bond_currents`, or from `kwant.operator.Current` on all hoppings.
    width : float, optional
        The standard deviation of G. By default 0.7 spacings, or 1/150 of the sample
        if that is more.
    section, cmap, colorbar, unit, ax
        As in `site_map`.

    Examples
    --------
    >>> sample = kp.hofstadter_sample(kp.Paracrystal(10, 0.2, rng=1), 0.1)
    >>> ax = kp.plot.currents(sample, kp.bond_currents(sample, (-3.2, -2.6)))
    """
    if isinstance(syst, TabulatedFamily):
        raise TypeError("syst must be the system that has the currents, not a lattice.")
    scene = Scene(syst, section)
    values, pairs = checks.reals("values", values), directed_bonds(syst)
    if values.shape != (len(pairs),):
        raise ValueError(
            f"values has shape {values.shape}, but syst has {len(pairs)} directed "
            f"bonds. Pass the result of bond_currents for the same syst."
        )
    places = Places(scene.stacks()[0][scene.shown])
    size = math.sqrt(places.sides.prod())
    if width is None:
        width = max(0.7 * places.spacing, size / 150)
    width = checks.positive("width", width)
    places.widen(2 * width)
    x, y = places.grid(max(width / 4, size / 1000))
    shown = scene.shown[pairs[:, 1]]
    pairs, values = pairs[shown], values[shown]
    bonds = scene.points[pairs[:, 1]], scene.steps(pairs[:, ::-1])
    field = _density(places, (len(y), len(x)), *bonds, values, width)

    ax = scene.canvas(ax, unit)
    speed = np.hypot(*field)
    style: dict[str, Any] = {"cmap": cmap, "vmin": 0, "vmax": speed.max() or 1}
    image = ax.imshow(speed, origin="lower", extent=places.extent, **style)
    _arrows(ax, x, y, field, max(size / _ARROWS, 4 * width))
    if colorbar:
        add_colorbar(ax, image, r"particle current density (energy / $\hbar$ / length)")
    return ax


def _density(
    places: Places,
    shape: tuple[int, int],
    starts: np.ndarray,
    steps: np.ndarray,
    values: np.ndarray,
    width: float,
) -> np.ndarray:
    """Return (jx, jy) on pixels, for currents along `steps` from `starts`.

    Each bond comes twice, and each time gives the half that is nearer to its start. So
    one across a seam shows on both sides of the picture, and not in between.
    """
    pixel = places.sides / shape[::-1]
    field = np.zeros((2, math.prod(shape)))
    flow = values * steps.T / (2 * _STOPS * pixel.prod())
    for fraction in (np.arange(_STOPS) + 0.5) / (2 * _STOPS):
        stops = (starts + fraction * steps - places.corner) / pixel - 0.5
        cells, rest = np.divmod(stops.T, 1)
        column, row = cells.astype(int)
        for i, j in np.ndindex(2, 2):  # whole pixels would beat against the lattice
            share = abs((1 - i - rest[0]) * (1 - j - rest[1]))
            index = np.ravel_multi_index((row + j, column + i), shape, mode="clip")
            field += [np.bincount(index, share * part, field[0].size) for part in flow]
    images, sigma = field.reshape(2, *shape), (0, *width / pixel[::-1])
    return scipy.ndimage.gaussian_filter(images, sigma, mode="constant")


def _arrows(
    ax: Axes, x: np.ndarray, y: np.ndarray, field: np.ndarray, gap: float
) -> None:
    """Put arrows at the strongest currents, at least `gap` apart."""
    speed, found = np.hypot(*field), []
    free = np.where(speed > 0.2 * speed.max(), speed, 0)
    while free.any():
        row, column = np.unravel_index(free.argmax(), free.shape)
        found.append((x[column], y[row], *field[:, row, column] / speed[row, column]))
        free[np.ix_(abs(y - y[row]) < gap, abs(x - x[column]) < gap)] = 0
    if found:
        ax.quiver(
            *np.transpose(found),
            pivot="middle",
            units="xy",
            scale=1 / (0.6 * gap),
            width=0.09 * gap,
            headwidth=4.5,
            facecolor="white",
            edgecolor="black",
            linewidth=0.5,
        )
