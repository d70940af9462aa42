"""Sites with their bonds, and the currents on them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import kwant
import numpy as np

from .._geometry.family import Bonds, TabulatedFamily
from .._geometry.paracrystal import Paracrystal
from .._observables.transport.currents import directed_bonds
from .._support import checks
from ._canvas import COLOURS, LENGTH, add_colorbar, plane
from ._sites import Places, drawn_layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ARROWS = 16  # along the side of a square sample
_STOPS = 4  # points of a bond, among which its current is shared


def lattice(
    syst: Any,
    *,
    bonds: Any = True,
    color: Any = COLOURS[0],
    unit: str = LENGTH,
    ax: Axes | None = None,
) -> Axes:
    """Draw sites as dots and bonds as lines, in sizes that suit their number.

    Parameters
    ----------
    syst : Paracrystal, PointSet, Builder, finalized Kwant system or Sample
        Leads are left out.
    bonds : bool or ``lat.neighbors(...)``
        By default those of the system, or the grid bonds of a paracrystal.
    color : Matplotlib colour
        Of the sites.
    unit : str
        The name of the unit of length.
    ax : Axes, optional
    """
    from matplotlib.collections import EllipseCollection

    if isinstance(syst, kwant.Builder):
        syst = syst.finalized()
    positions, pairs = _network(syst, bonds)
    places = Places(positions)
    ax = plane(ax, unit)
    room = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    points_per_spacing = places.spacing * (room / places.sides).min()
    crowded = len(positions) > 5000  # a vector file would be huge

    if len(pairs):
        path = np.full((len(pairs), 3, 2), np.nan)  # one line, broken after each bond
        path[:, :2] = positions[pairs]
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


def _network(syst: Any, bonds: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions, and the pairs of indices to join."""
    sites = drawn_layout(syst)
    if bonds is True and isinstance(syst, Paracrystal):
        bonds = syst.neighbors()
    if isinstance(bonds, bool):
        return sites.positions, sites.bonds if bonds else np.empty((0, 2), int)
    if not isinstance(bonds, Bonds):
        raise TypeError(f"bonds must be a bool or lat.neighbors(...), not {bonds!r}.")
    if not (isinstance(syst, TabulatedFamily) and syst == bonds.family):
        raise ValueError(f"bonds belong to {bonds.family!r}: draw that lattice.")
    return sites.positions, bonds.pairs


def currents(
    syst: Any,
    values: Any,
    *,
    width: float | None = None,
    cmap: Any = "YlOrBr",
    colorbar: bool = True,
    unit: str = LENGTH,
    ax: Axes | None = None,
) -> Axes:
    """Draw the current density: its size in colour, and arrows where it is large.

        j(r) = Σ J(i, j) (r_i − r_j) G(r − bond),

    summed over the bonds, where G is a normalised Gaussian. The integral of j across
    an edge is the current along it.

    Parameters
    ----------
    syst : finalized Kwant system or Sample
    values : array
        From `bond_currents`, or from `kwant.operator.Current` on all hoppings.
    width : float, optional
        The standard deviation of G. By default 0.7 spacings, or 1/150 of the sample
        if that is more.
    cmap, colorbar, unit, ax
        As in `site_map`.
    """
    if isinstance(syst, TabulatedFamily):
        raise TypeError("syst must be the system that has the currents, not a lattice.")
    positions = drawn_layout(syst).positions
    values, pairs = checks.reals("values", values), directed_bonds(syst)
    if values.shape != (len(pairs),):
        raise ValueError(
            f"values has shape {values.shape}, but syst has {len(pairs)} directed "
            f"bonds. Pass the result of bond_currents for the same syst."
        )
    places = Places(positions)
    size = math.sqrt(places.sides.prod())
    if width is None:
        width = max(0.7 * places.spacing, size / 150)
    width = checks.positive("width", width)
    places.widen(2 * width)
    x, y = places.grid(max(width / 4, size / 1000))
    field = _density(places, (len(y), len(x)), positions[pairs], values, width)

    ax = plane(ax, unit)
    speed = np.hypot(*field)
    style = {"cmap": cmap, "vmin": 0, "vmax": speed.max() or 1}
    image = ax.imshow(speed, origin="lower", extent=places.extent, **style)
    _arrows(ax, x, y, field, max(size / _ARROWS, 4 * width))
    if colorbar:
        add_colorbar(ax, image, r"particle current density (energy / $\hbar$ / length)")
    return ax


def _density(
    places: Places,
    shape: tuple[int, int],
    ends: np.ndarray,
    values: np.ndarray,
    width: float,
) -> np.ndarray:
    """Return (jx, jy) on pixels, for currents from ``ends[:, 1]`` to ``ends[:, 0]``."""
    from scipy import ndimage

    pixel = places.sides / shape[::-1]
    steps, field = ends[:, 0] - ends[:, 1], np.zeros((2, math.prod(shape)))
    flow = values * steps.T / (2 * _STOPS * pixel.prod())  # each bond comes twice
    for fraction in (np.arange(_STOPS) + 0.5) / _STOPS:
        stops = (ends[:, 1] + fraction * steps - places.corner) / pixel - 0.5
        cells, rest = np.divmod(stops.T, 1)
        column, row = cells.astype(int)
        for i, j in np.ndindex(2, 2):  # whole pixels would beat against the lattice
            share = abs((1 - i - rest[0]) * (1 - j - rest[1]))
            index = np.ravel_multi_index((row + j, column + i), shape, mode="clip")
            field += [np.bincount(index, share * part, field[0].size) for part in flow]
    sigma = (0, *width / pixel[::-1])
    return ndimage.gaussian_filter(field.reshape(2, *shape), sigma, mode="constant")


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
