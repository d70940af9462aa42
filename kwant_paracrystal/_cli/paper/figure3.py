"""Fig. 3: the phase diagram, and the Landau bands that bound its phases."""

from typing import Any

import numpy as np

from ... import plot
from . import bands, fan, protocol, tori
from .presets import EPSILONS, Preset
from .report import COLOURS, ENERGY, Claim, Report, canvas, describe, title
from .study import DOS_ENERGIES, Study, at, density, estimate

_CUT = 1 / 20
_LEVELS = range(1, tori.HIGHEST_PHASE + 1)


def scans(preset: Preset) -> list[protocol.Scan]:
    """Return the points of each phase diagram."""
    energies = np.linspace(-4, 0, preset.num_energies)
    return [protocol.Scan(preset.phases, e, preset.fluxes, energies) for e in EPSILONS]


def make(study: Study) -> Report:
    """Compute and draw the figure."""
    preset, dos_work = study.preset, study.preset.dos_twentieth
    diagrams = [
        scan.measure(study)
        if preset.per_site
        else tori.diagram(study, scan.epsilon, scan.energies)
        for scan in scans(preset)
    ]
    figure = canvas(11, 6.6)
    axes = figure.subplots(2, 3, height_ratios=[1.7, 1])
    shares: list[list[Any]] = [["ε", *(f"C = {level}" for level in _LEVELS)]]
    lines: list[list[Any]] = [["ε", *fan.COLUMNS]]
    widths = np.gradient(preset.fluxes)
    for k, (epsilon, (top, bottom)) in enumerate(zip(EPSILONS, axes.T, strict=True)):
        diagram, chern = diagrams[k], estimate(diagrams[k], "chern")
        # Negative values appear only near E = 0, and the paper colours none.
        shown = diagram[["chern", "chern_error"]].where(diagram.chern > -0.5)
        plot.phase_diagram(shown, colorbar=k == 2, unit=ENERGY, ax=top)
        top.axvline(_CUT, color="black", linestyle="--", linewidth=0.8)
        top.set(xlabel="φ ($h/e$ per site)", xticks=[0.05, 0.1, 0.15])
        shape = f"L = {preset.phases.size}" if preset.per_site else "tori"
        title(top, "abc"[k], f"ε = {epsilon:g}, {shape}")
        filled = (bands.quantised(chern, n).mean(axis=1) for n in _LEVELS)
        shares += [[epsilon, *(f"{np.average(f, weights=widths):.1%}" for f in filled)]]
        cut = at(chern, preset.fluxes.index(_CUT))
        energies = diagram.energy.values
        lines += [[epsilon, *row] for row in fan.rows(study, epsilon, energies, cut)]

        rho = estimate(study.ensemble(density, dos_work, epsilon, phi=_CUT))
        style: dict[str, Any] = {"color": COLOURS[epsilon], "linewidth": 1}
        plot.dos(DOS_ENERGIES, rho, unit=ENERGY, ax=bottom, **style)
        bottom.set(ylabel=r"$\rho(E)$ (per site and $t$)")
        title(bottom, "def"[k], f"ε = {epsilon:g}, φ = 1/20, L = {dos_work.size}")
    tables = [
        Claim(
            "the phase diagram survives up to ε = 0.2.",
            "the share of the plane in which the mean marker is within 3 % of C, and "
            f"its error too, from {len(preset.fluxes)} × {preset.num_energies} points; "
            f"{_settings(preset)}.",
            shares,
        ),
        Claim(
            "Landau bands are linear in a low field, each with unit Chern number.",
            "the centre of band n in the DOS is fitted with −4 + a·phi + b·phi² for "
            "phi up to 1/20; free electrons have a = 4π(n + ½). All but the slope is "
            f"at phi = 1/20. Tori of {describe(preset.fan, 'vectors')}.",
            lines,
        ),
    ]
    return Report(figure, tables)


def _settings(preset: Preset) -> str:
    if preset.per_site:
        return protocol.settings(preset.phases)
    return (
        f"at phi = 1/20, tori of {describe(preset.phases, 'vectors')}. Up to phi = "
        f"{tori.WEAK_FIELD}, L = {preset.weak_field_size}; there, in the crystal and "
        f"near the boundaries of phases, {preset.most_moments} moments. From there "
        f"to phi = {tori.NARROW_GAPS}, twice the moments if ε > 0"
    )
