"""Fig. 3: the phase diagram, and the Landau bands that bound its phases."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ... import dos, hofstadter_sample, plot
from . import bands
from .presets import EPSILONS
from .report import COLOURS, ENERGY, Report, Table, canvas, describe, title
from .study import (
    DOS_ENERGIES,
    Study,
    at,
    deep_sites,
    density,
    estimate,
    lattice,
    mean,
    mean_marker,
)

if TYPE_CHECKING:
    from xarray import Dataset

_CUT = 1 / 20
_LEVELS = range(1, 5)
_BANDS = 3


def _axes(fluxes: int, energies: int) -> dict[str, np.ndarray]:
    phi = np.linspace(0.01, 0.15, fluxes).round(12)
    return {"phi": phi, "energy": np.linspace(-4, 0, energies)}


def phases(
    rng: np.random.Generator,
    *,
    epsilon: float,
    fluxes: int,
    energies: int,
    size: int,
    moments: int,
    probes: int,
) -> dict[str, np.ndarray]:
    """Return one lattice's mean marker on the grid, and its bulk DOS at low flux."""
    lat, grid = lattice(size, epsilon, rng), _axes(fluxes, energies)
    field_free = hofstadter_sample(lat, 0)
    inside = deep_sites(field_free, size)
    sites = deep_sites(field_free, size, probes, rng)
    options: dict[str, Any] = {"where": inside, "num_moments": 2 * moments, "rng": rng}
    markers, fan = [], []
    for phi in grid["phi"]:
        sample = hofstadter_sample(lat, phi)
        markers.append(mean_marker(sample, sites, grid["energy"], moments))
        if phi <= _CUT:
            rho = dos(sample, num_vectors=32, precision="single", **options)
            fan.append(rho(DOS_ENERGIES))
    return {"chern": np.array(markers), "fan": np.array(fan)}


def make(study: Study) -> Report:
    """Compute and draw the figure."""
    from xarray import Dataset

    work, dos_work = study.preset.phases, study.preset.dos_twentieth
    fluxes, energies = study.preset.grid
    grid = _axes(fluxes, energies)
    figure = canvas(11, 6.6)
    axes = figure.subplots(2, 3, height_ratios=[1.7, 1])
    shares: list[list[Any]] = [["ε", *(f"C = {level}" for level in _LEVELS)]]
    lines: list[list[Any]] = [["ε", "band", "b·phi / a", "a / 4π(n + ½)", "states/phi"]]
    lines[0].append("step of C")
    for k, (epsilon, (top, bottom)) in enumerate(zip(EPSILONS, axes.T, strict=True)):
        result = study.ensemble(phases, work, epsilon, fluxes=fluxes, energies=energies)
        chern = result.chern.values
        # Negative values appear only near E = 0, and the paper colours none.
        shown = np.where(chern > -0.5, chern, np.nan)
        diagram = Dataset({"chern": (("phi", "energy"), shown)}, grid)
        plot.phase_diagram(diagram, colorbar=k == 2, unit=ENERGY, ax=top)
        top.axvline(_CUT, color="black", linestyle="--", linewidth=0.8)
        top.set(xlabel="φ ($h/e$ per site)", xticks=[0.05, 0.1, 0.15])
        title(top, "abc"[k], f"ε = {epsilon:g}, L = {work.size}")
        shares += [
            [epsilon, *(f"{bands.quantised(chern, n).mean():.1%}" for n in _LEVELS)]
        ]
        lines += [[epsilon, *row] for row in _landau_bands(result, grid)]

        rho = estimate(study.ensemble(density, dos_work, epsilon, phi=_CUT))
        style: dict[str, Any] = {"color": COLOURS[epsilon], "linewidth": 1}
        plot.dos(DOS_ENERGIES, rho, unit=ENERGY, ax=bottom, **style)
        bottom.set(ylabel=r"$\rho(E)$ (per site and $t$)")
        title(bottom, "def"[k], f"ε = {epsilon:g}, φ = 1/20, L = {dos_work.size}")
    settings = describe(work, "sites")
    tables = [
        Table(
            "the phase diagram survives up to ε = 0.2.",
            f"the share of {fluxes} × {energies} points (phi from 0.01 to 0.15, E from "
            f"−4 to 0) with the mean marker within 3 % of C; {settings}.",
            shares,
        ),
        Table(
            "Landau bands are linear in a low field, each with unit Chern number.",
            "the centre of band n in the bulk DOS is fitted with −4 + a·phi + b·phi² "
            "for phi up to 1/20; free electrons have a = 4π(n + ½). All but the slope "
            "is at phi = 1/20. Errors are standard errors over lattices.",
            lines,
        ),
    ]
    return Report(figure, tables)


def _landau_bands(result: "Dataset", grid: dict[str, np.ndarray]) -> list[list[Any]]:
    """Return a row for each of the lowest bands, with errors from the lattices."""
    fan = result.fan_samples.values  # lattice, phi, energy
    phi = grid["phi"][: fan.shape[1]]
    extents = [bands.extents(curve) for curve in fan.mean(axis=0)]
    # Only fields that resolve the bands count; the fit needs more than two.
    kept = [i for i, found in enumerate(extents) if len(found) > _BANDS]
    if len(kept) < 3 or kept[-1] != len(phi) - 1:
        return [["not resolved", "", "", "", ""]]

    def centre(i: int, n: int) -> np.ndarray:
        rho = fan[:, i, extents[i][n]]
        return rho @ DOS_ENERGIES[extents[i][n]] / rho.sum(axis=1)

    centres = np.array([[centre(i, n) for i in kept] for n in range(_BANDS + 1)])
    at_cut = np.concatenate([[-4], centres[:, -1].mean(axis=-1)])
    gaps = abs(grid["energy"] - (at_cut[1:, None] + at_cut[:-1, None]) / 2).argmin(1)
    steps = mean(np.diff(result.chern_samples.values[:, kept[-1], gaps]))
    rows = []
    for n in range(_BANDS):
        powers = np.column_stack([phi[kept], phi[kept] ** 2])
        a, b = np.linalg.lstsq(powers, centres[n] + 4, rcond=None)[0]
        weight = fan[:, -1, extents[-1][n]].sum(axis=1) * np.diff(DOS_ENERGIES)[0]
        slope, bend = mean(a / (4 * np.pi * (n + 0.5))), np.mean(b * phi[-1] / a)
        found = slope, mean(weight / phi[-1]), at(steps, n)
        rows.append([n, f"{bend:.1%}", *(f"{v:.3f} ± {e:.3f}" for v, e in found)])
    return rows
