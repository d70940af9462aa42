"""Fig. 4: the plateaus of the marker, and the Hall conductivity."""

from typing import Any

import numpy as np

from ... import Estimate, chern_number, conductivity, hofstadter_sample, plot
from . import bands
from .presets import EPSILONS
from .report import COLOURS, ENERGY, Report, Table, canvas, describe, title
from .study import Study, at, deep_sites, estimate, lattice, mean_marker

_ENERGIES = np.linspace(-4, 0, 81)
_STRONGEST = EPSILONS[-1]
#: For each phi, an energy in each of the lowest gaps.
_GAPS = {1 / 10: (-3.0, -1.9, -1.1, -0.5), 1 / 20: (-3.4, -2.85, -2.35, -1.85, -1.45)}
_IN_BANDS = (-3.4, -2.35, -1.45)  # at phi = 1/10
_LEVELS = range(1, 7)
_CHECKED_LATTICES = 4

Curves = dict[float, dict[float, Estimate]]  # by phi, then by ε


def marker_curve(
    rng: np.random.Generator,
    *,
    epsilon: float,
    phi: float,
    size: int,
    moments: int,
    probes: int,
) -> np.ndarray:
    """Return the mean marker of random bulk sites at `_ENERGIES`."""
    sample = hofstadter_sample(lattice(size, epsilon, rng), phi)
    return mean_marker(
        sample, deep_sites(sample, size, probes, rng), _ENERGIES, moments
    )


def truncation(
    rng: np.random.Generator,
    *,
    epsilon: float,
    phi: float,
    size: int,
    moments: int,
    probes: int,
) -> np.ndarray:
    """Return how that mean changes in the gaps when the moments are doubled."""
    sample = hofstadter_sample(lattice(size, epsilon, rng), phi)
    sites = deep_sites(sample, size, probes, rng)
    coarse, fine = (mean_marker(sample, sites, _GAPS[phi], k * moments) for k in (1, 2))
    return fine - coarse


def hall(
    rng: np.random.Generator, *, epsilon: float, size: int, moments: int, probes: int
) -> dict[str, Estimate]:
    """Return σxy at `_ENERGIES`, and the marker per area in the gaps, at phi = 1/10."""
    sample = hofstadter_sample(lattice(size, epsilon, rng), 1 / 10)
    options: dict[str, Any] = {"num_moments": moments, "num_vectors": probes}
    options |= {"precision": "single", "rng": rng}
    return {
        "sigma": conductivity(sample, **options).estimate(_ENERGIES),
        "chern": chern_number(sample, _GAPS[1 / 10], **options),
    }


def make(study: Study) -> Report:
    """Compute and draw the figure."""
    work = study.preset.curves
    curves = {
        phi: {
            epsilon: estimate(study.ensemble(marker_curve, work, epsilon, phi=phi))
            for epsilon in EPSILONS
        }
        for phi in _GAPS
    }
    result = study.ensemble(hall, study.preset.hall, _STRONGEST)
    sigma, per_area = estimate(result, "sigma"), estimate(result, "chern")

    figure = canvas(11, 4.6)
    axes = figure.subplots(1, 2)
    for ax, letter, (phi, family) in zip(axes, "ab", curves.items(), strict=True):
        for epsilon, curve in family.items():
            style: dict[str, Any] = {"color": COLOURS[epsilon], "linewidth": 1.2}
            label = f"ε = {epsilon:g}"
            plot.plateaus(_ENERGIES, curve, unit=ENERGY, label=label, ax=ax, **style)
        ax.set(ylim=(-0.3, 0.5 / phi + 0.3))
        title(ax, letter, f"φ = {_fraction(phi)}, L = {work.size}")
    left, right = axes
    every_other = slice(2, -1, 2)
    left.errorbar(
        _ENERGIES[every_other],
        *at(sigma, every_other),
        fmt="o",
        color="#009E73",
        markersize=3.5,
        linewidth=0.8,
        label=rf"$\sigma_{{xy}}$, ε = {_STRONGEST}",
    )
    left.set(ylabel=r"mean marker $\overline{C}$,  $\sigma_{xy}$ ($e^2/h$)")
    left.legend(frameon=False, loc="upper left")
    right.set(ylabel=r"mean marker $\overline{C}$")
    right.legend(frameon=False, loc="lower center", ncols=3)
    inset = right.inset_axes((0.16, 0.62, 0.38, 0.34))
    deviation = abs(curves[1 / 20][_STRONGEST].value - curves[1 / 20][0].value)
    inset.semilogy(_ENERGIES, deviation, color=COLOURS[_STRONGEST], linewidth=1)
    inset.set(xlim=(-4, 0), ylim=(1e-3, 10))
    inset.set_ylabel(r"$|\Delta\overline{C}|$", labelpad=0)
    inset.tick_params(labelsize="small")

    tables = [
        _plateau_values(study, curves),
        _plateau_widths(curves),
        _agreement(study, curves[1 / 10][_STRONGEST], sigma, per_area),
    ]
    return Report(figure, tables)


def _fraction(phi: float) -> str:
    return f"1/{1 / phi:g}"


def _at_energy(curve: Estimate, energy: float) -> Estimate:
    return at(curve, abs(_ENERGIES - energy).argmin())


def _plateau_values(study: Study, curves: Curves) -> Table:
    work = study.preset.curves
    fewer = work._replace(lattices=min(work.lattices, _CHECKED_LATTICES))
    rows: list[list[Any]] = [["phi", "E", *(f"ε = {e:g}" for e in EPSILONS), "change"]]
    for phi, family in curves.items():
        change = estimate(study.ensemble(truncation, fewer, _STRONGEST, phi=phi))
        for k, energy in enumerate(_GAPS[phi]):
            crystal, *others = (_at_energy(curve, energy) for curve in family.values())
            values = [f"{crystal.value:.4f}", *others, at(change, k)]
            rows.append([_fraction(phi), energy, *values])
    return Table(
        "the mean marker is quantised in the gaps.",
        f"{describe(work, 'sites')}. Errors are standard errors over lattices. The "
        f"change is that at ε = {_STRONGEST} when the moments are doubled, on "
        f"{fewer.lattices} lattices.",
        rows,
    )


def _plateau_widths(curves: Curves) -> Table:
    rows: list[list[Any]] = [["phi", "ε", *(f"C = {level}" for level in _LEVELS)]]
    for phi, family in curves.items():
        for epsilon, curve in family.items():
            widths = (bands.plateau_width(_ENERGIES, curve.value, n) for n in _LEVELS)
            rows.append([_fraction(phi), epsilon, *(f"{w:.2f}" for w in widths)])
    return Table(
        "plateaus shrink with ε, the higher ones first.",
        "the width in E over which those curves stay within 3 % of C, in steps of "
        f"{_ENERGIES[1] - _ENERGIES[0]:.2f}. A single step may be a mere crossing.",
        rows,
    )


def _agreement(
    study: Study, marker: Estimate, sigma: Estimate, per_area: Estimate
) -> Table:
    def row(energy: float) -> list[Any]:
        return [energy, _at_energy(sigma, energy), _at_energy(marker, energy)]

    return Table(
        "the Hall conductivity equals the marker.",
        f"ε = {_STRONGEST}, phi = 1/10; for σxy and the marker per area, "
        f"{describe(study.preset.hall, 'vectors', [_STRONGEST])}.",
        [
            ["in a", "E", "σxy (e²/h)", "marker per site", "marker per area"],
            *(["gap", *row(e), at(per_area, k)] for k, e in enumerate(_GAPS[1 / 10])),
            *(["band", *row(energy), ""] for energy in _IN_BANDS),
        ],
    )
