"""Curves with error bands, against energy and against the distance from the edge."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._observables.edges.profile import EdgeProfile
from .._support import checks
from .._support.estimate import Estimate
from ._canvas import ENERGY, LENGTH, axes, curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DOS_LABEL = "DOS (per site and unit energy)"


def dos(
    energy: Any,
    values: Any,
    *,
    unit: str = ENERGY,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw a density of states against energy, with its error as a band.

    Parameters
    ----------
    energy : 1D array
    values : array, Estimate or callable
        One value for each energy, or what `kwant_paracrystal.dos` returns.
    unit : str
        The name of the unit of energy.
    ax : Axes, optional
        Further curves on the same axes get further colours.
    **style
        For Matplotlib's ``plot``. A ``label`` adds a legend.

    Examples
    --------
    >>> energy = np.linspace(-1.9, 1.9, 50)
    >>> ax = kp.plot.dos(energy, 1 / (np.pi * np.sqrt(4 - energy**2)), label="chain")
    """
    energy, values, error = _against(energy, values)
    ax = axes(ax, f"$E$ ({unit})", DOS_LABEL)
    curve(ax, energy, values, error, style)
    ax.update_datalim([(energy[0], 0)])
    ax.lines[-1].sticky_edges.y.append(0)  # type: ignore[union-attr]
    return ax


def plateaus(
    energy: Any,
    values: Any,
    *,
    unit: str = ENERGY,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw a Chern number or a Hall conductivity against energy, on lines at integers.

    The arguments are those of `dos`. `values` may be the Estimate of `chern_number`
    or what `conductivity` returns, which is taken at zero temperature.

    Examples
    --------
    >>> ax = kp.plot.plateaus([-3, -2.5, -2], kp.Estimate([1, 1.5, 2], 0.05))
    """
    from matplotlib.ticker import MaxNLocator

    energy, values, error = _against(energy, values)
    ax = axes(ax, f"$E$ ({unit})", r"$C$,  $\sigma_{xy}$ ($e^2/h$)")
    curve(ax, energy, values, error, style)
    ax.update_datalim([(energy[0], np.rint(values.min())), (energy[0], 0)])
    ax.update_datalim([(energy[0], np.rint(values.max()))])
    ax.yaxis.set_major_locator(MaxNLocator(14, integer=True, steps=[1, 2, 5, 10]))
    ax.grid(axis="y", color="0.88")
    ax.set_axisbelow(True)
    return ax


def edge_profile(
    profile: EdgeProfile,
    *,
    ylabel: str = "mean per site",
    unit: str = LENGTH,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw what `kwant_paracrystal.edge_profile` returns, for one quantity.

    The band is the standard deviation among the sites at each distance. `unit` names
    the unit of length; `ax` and `style` are as in `dos`.

    Examples
    --------
    >>> sample = kp.hofstadter_sample(kp.Paracrystal(10, 0.2, rng=1), 0.1)
    >>> ax = kp.plot.edge_profile(kp.edge_profile(sample, sample.areas), ylabel="area")
    """
    if not isinstance(profile, EdgeProfile):
        raise TypeError(
            f"profile must come from edge_profile(syst, values), but is a "
            f"{type(profile).__name__}."
        )
    if profile.mean.ndim != 1:
        raise ValueError(
            f"profile holds curves of shape {profile.mean.shape}. Make it of one row "
            f"of values at a time."
        )
    ax = axes(ax, f"distance from the edge ({unit})", ylabel)
    curve(ax, profile.distance, profile.mean, profile.std, style)
    return ax


def _against(energy: Any, values: Any) -> tuple[np.ndarray, np.ndarray, Any]:
    """Return energies, values and errors (or None) as flat arrays of one length."""
    energy = np.atleast_1d(checks.reals("energy", energy))
    if energy.ndim > 1 or not energy.size:
        raise ValueError(f"energy must be a 1D array, not of shape {energy.shape}.")
    if callable(values):
        values = getattr(values, "estimate", values)(energy)
    values, error = values if isinstance(values, Estimate) else (values, None)
    values = np.atleast_1d(checks.reals("values", values).squeeze())
    if values.shape != energy.shape:
        raise ValueError(
            f"values has shape {values.shape}, but must hold one number for each of "
            f"{len(energy)} energies. Draw one curve at a time."
        )
    if error is not None:
        error = np.broadcast_to(np.squeeze(np.asarray(error, float)), values.shape)
    return energy, values, error
