"""Fig. 4: the plateaus of the marker, and the Hall conductivity."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ... import Estimate, conductivity, plot
from . import bands, protocol, tori
from .presets import EPSILONS, Preset
from .report import COLOURS, ENERGY, Claim, Report, canvas, describe, title
from .study import Study, at, estimate, torus

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENERGIES = np.linspace(-4, 0, 81)
_STRONGEST = EPSILONS[-1]
#: For each phi, an energy in the middle of each of the lowest plateaus.
_GAPS = {
    1 / 10: (-3.0, -1.9, -1.1, -0.5),
    1 / 20: (-3.4, -2.85, -2.35, -1.85, -1.45, -1.05),
}
# At phi = 1/10 and the largest ε: in the tails of bands, and at their centres.
_IN_TAILS, _IN_BANDS = (-2.15, -1.25), (-3.4, -2.35, -1.45)
_LEVELS = range(1, tori.HIGHEST_PHASE + 1)
_RISING_UP_TO = -0.9  # nearer to E = 0, the curve at phi = 1/10 turns back


class Staircase(NamedTuple):
    """The mean marker against energy."""

    energies: np.ndarray
    marker: Estimate

    def near(self, energy: Any) -> Estimate:
        """Return the marker at the nearest points."""
        return at(self.marker, abs(np.subtract.outer(self.energies, energy)).argmin(0))


Staircases = dict[float, dict[float, Staircase]]  # by phi, then by ε


def scans(preset: Preset) -> list[protocol.Scan]:
    """Return the points of each curve."""
    return [
        protocol.Scan(preset.curves, epsilon, (phi,), _ENERGIES)
        for phi in _GAPS
        for epsilon in EPSILONS
    ]


def hall(
    rng: np.random.Generator, *, epsilon: float, size: int, moments: int, probes: int
) -> Estimate:
    """Return σxy of a torus at phi = 1/10."""
    options: dict[str, Any] = {"num_moments": moments, "num_vectors": probes}
    options |= {"precision": "single", "rng": rng}
    return conductivity(torus(size, epsilon, 1 / 10, rng), **options).estimate(
        _ENERGIES
    )


def staircase(study: Study, scan: protocol.Scan) -> Staircase:
    """Return a curve, with more energies of the same lattices at its plateaus' ends."""
    work, epsilon, (phi,), energies = scan
    if study.preset.per_site:
        return Staircase(energies, at(estimate(scan.measure(study), "chern"), 0))
    marker = tori.curve(study, work, epsilon, phi, energies)
    for _ in range(study.preset.bisections):
        flat = [bands.quantised(marker, n, supported=False) for n in _LEVELS]
        ends = np.diff(flat).any(axis=0)
        if not ends.any():
            break
        middles = (energies[1:] + energies[:-1])[ends] / 2
        more = tori.curve(study, work, epsilon, phi, middles)
        value, error = np.hstack([marker, more])
        joined = Estimate(value, error, bias=np.r_[marker.bias, more.bias])
        energies = np.r_[energies, middles]
        energies, marker = np.sort(energies), at(joined, energies.argsort())
    return Staircase(energies, marker)


def make(study: Study) -> Report:
    """Compute and draw the figure."""
    preset = study.preset
    curves: Staircases = {phi: {} for phi in _GAPS}
    for scan in scans(preset):
        curves[scan.fluxes[0]][scan.epsilon] = staircase(study, scan)
    sigma = estimate(study.ensemble(hall, preset.hall, _STRONGEST))

    figure = canvas(11, 5.8)
    axes = figure.subplots(2, 2, sharex="col", height_ratios=[4, 1])
    shape = f"{'' if preset.per_site else 'tori of '}L = {preset.curves.size}"
    for (ax, below), letter, phi in zip(axes.T, "ab", curves, strict=True):
        _staircases(ax, below, curves[phi])
        ax.set(xlim=(-4, 0), ylim=(-0.3, 0.5 / phi + 0.3))
        title(ax, letter, f"φ = {_fraction(phi)}, {shape}")
    left, right = axes[0]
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
    _deviation(right.inset_axes((0.16, 0.62, 0.38, 0.34)), curves[1 / 20])

    tables = [
        _plateau_values(preset, curves),
        _plateau_widths(curves),
        _agreement(preset, curves[1 / 10][_STRONGEST], Staircase(_ENERGIES, sigma)),
    ]
    return Report(figure, tables)


def _staircases(ax: "Axes", below: "Axes", family: dict[float, Staircase]) -> None:
    """Draw the curves, and their errors below. Three bands would hide each other."""
    for epsilon, (energies, marker) in family.items():
        style: dict[str, Any] = {"color": COLOURS[epsilon], "linewidth": 1.2}
        shown = marker if epsilon == _STRONGEST else marker.value
        plot.plateaus(energies, shown, label=f"ε = {epsilon:g}", ax=ax, **style)
        below.semilogy(energies, marker.error, **style | {"linewidth": 0.8})
    ax.set(xlabel="")
    below.set(xlabel=f"$E$ ({ENERGY})", ylabel="error", ylim=(1e-3, 10))
    below.grid(axis="y", color="0.88")


def _deviation(ax: "Axes", family: dict[float, Staircase]) -> None:
    """Draw the distance from the crystal's curve, and in grey the noise of that."""
    strong, crystal = (family[e].near(_ENERGIES) for e in (_STRONGEST, 0))
    noise = np.hypot(strong.noise, crystal.noise)
    ax.fill_between(_ENERGIES, noise, color="0.85", linewidth=0, label="noise")
    deviation = abs(strong.value - crystal.value)
    ax.semilogy(_ENERGIES, deviation, color=COLOURS[_STRONGEST], linewidth=1)
    ax.set(xlim=(-4, 0), ylim=(1e-3, 10))
    ax.set_ylabel(r"$|\Delta\overline{C}|$", labelpad=0)
    ax.tick_params(labelsize="small")
    ax.legend(frameon=False, loc="upper left", fontsize="small")


def _fraction(phi: float) -> str:
    return f"1/{1 / phi:g}"


def _plateau_values(preset: Preset, curves: Staircases) -> Claim:
    rows: list[list[Any]] = [["phi", "E", *(f"ε = {e:g}" for e in EPSILONS)]]
    for phi, family in curves.items():
        for energy in _GAPS[phi]:
            values = (curve.near(energy) for curve in family.values())
            rows.append([_fraction(phi), energy, *values])
    return Claim(
        "the mean marker is quantised between the bands.",
        f"{protocol.settings(preset.curves)}. Errors are standard errors over lattices."
        if preset.per_site
        else f"tori of {describe(preset.curves, 'vectors')}. Errors hold the noise "
        "and the bias of the expansion.",
        rows,
    )


def _plateau_widths(curves: Staircases) -> Claim:
    rows: list[list[Any]] = [["phi", "ε", *(f"C = {n}" for n in _LEVELS), "dip"]]
    for phi, family in curves.items():
        for epsilon, (energies, marker) in family.items():
            rows.append([_fraction(phi), epsilon])
            for level in _LEVELS:
                loose, strict = (
                    bands.longest_run(
                        energies, bands.quantised(marker, level, supported=supported)
                    )
                    for supported in (False, True)
                )
                rows[-1].append(f"{loose:.2f} ({strict:.2f})")
            dip = bands.deepest_dip(marker.value[energies <= _RISING_UP_TO])
            rows[-1].append(f"{dip:.3f}")
    return Claim(
        "plateaus shrink with ε, the higher ones first.",
        "the width in E over which those curves stay within 3 % of C, and in brackets "
        "over which their errors do too. A single point may be a mere crossing. The "
        f"dip is the deepest fall of the curve below E = {_RISING_UP_TO}.",
        rows,
    )


def _agreement(preset: Preset, marker: Staircase, sigma: Staircase) -> Claim:
    places = {"gap": _GAPS[1 / 10], "tail": _IN_TAILS, "band": _IN_BANDS}
    rows: list[list[Any]] = [["in a", "E", "σxy (e²/h)", "marker"]]
    for place, energies in places.items():
        rows += [[place, e, sigma.near(e), marker.near(e)] for e in energies]
    return Claim(
        "the Hall conductivity equals the marker.",
        f"ε = {_STRONGEST}, phi = 1/10; for σxy, tori of "
        f"{describe(preset.hall, 'vectors', [_STRONGEST])}.",
        rows,
    )
