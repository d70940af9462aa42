"""Fig. 2: the rule that makes a lattice, and its edge modes."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ... import (
    ChernMarker,
    Paracrystal,
    Sample,
    chern_number,
    conductivity,
    edge_channels,
    edge_distance,
    hofstadter_sample,
    ldos,
    plot,
)
from .report import LENGTH, Claim, Report, canvas, describe, title
from .study import Study, deep_sites, lattice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EPSILON, _PHI, _ENERGY = 0.2, 1 / 10, -1.9
_GAUGE_SITES = 8


def make(study: Study) -> Report:
    """Compute and draw the figure. It takes seconds, so nothing is stored."""
    work, rng = study.preset.edge, np.random.default_rng(study.seed)
    lat = lattice(work.size, _EPSILON, rng)
    sample = hofstadter_sample(lat, _PHI)
    options: dict[str, Any] = {"num_moments": work.moments, "precision": "single"}
    threads = options["num_threads"] = study.num_threads
    local = ldos(sample, _ENERGY, num_vectors=work.probes, rng=rng, **options)

    figure = canvas(10, 5)
    left, right = figure.subplots(1, 2, width_ratios=[1, 1.25])
    _rule(left, lat)
    title(left, "a", f"the first four sites, ε = {_EPSILON}")
    plot.ldos(sample, local, unit=LENGTH, label="LDOS (per site and $t$)", ax=right)
    title(right, "b", f"ε = {_EPSILON}, φ = 1/10, E = −{-_ENERGY}, L = {work.size}")

    depth = edge_distance(sample)
    outer, deep = local[depth < 0.5], local[deep_sites(sample, work.size)]
    modes: list[list[Any]] = [
        ["quantity", "measured"],
        ["Chern number", chern_number(sample, _ENERGY, rng=rng, **options)],
        ["chiral edge channels", edge_channels(sample, _ENERGY, num_threads=threads)],
        *(
            [
                f"LDOS within {n} row{'s' * (n > 1)} of the edge",
                f"{local @ (depth < n - 0.5) / sum(local):.1%}",
            ]
            for n in (1, 3, 6)
        ),
        ["LDOS in the bulk / outer row", f"{deep.mean() / outer.mean():.1e}"],
        ["scatter along the outer row", f"{outer.std() / outer.mean():.0%}"],
    ]
    tables = [
        Claim(
            "the C = 2 state has edge modes, which vary along the edge and vanish "
            "beyond the surface layer.",
            f"one lattice at ε = {_EPSILON}, phi = 1/10, E = {_ENERGY}; "
            f"{describe(work, 'vectors', ())}.",
            modes,
        ),
        Claim(
            "results are gauge invariant; the DOS and the phases mirror about E = 0.",
            f"the largest change at {_GAUGE_SITES} bulk sites of that lattice and "
            "41 energies, with exact traces in double precision.",
            _symmetries(lat, deep_sites(sample, work.size, _GAUGE_SITES, rng), threads),
        ),
    ]
    return Report(figure, tables)


def _symmetries(
    lat: Paracrystal, sites: np.ndarray, threads: int | None
) -> list[list[Any]]:
    """Return how far each observable changes with the gauge, and under E → −E."""
    energies = np.linspace(-3.8, 3.8, 41)
    options: dict[str, Any] = {"where": sites, "num_moments": 256}
    options["num_threads"] = threads

    def observe(sample: Sample) -> dict[str, np.ndarray]:
        return {
            "LDOS": ldos(sample, energies, **options),
            "marker": ChernMarker(sample, **options)(energies),
            "σxy": conductivity(sample, **options)(energies),
        }

    symmetric, landau = (
        observe(hofstadter_sample(lat, _PHI, gauge=gauge))
        for gauge in ("symmetric", "landau")
    )
    # Inside a band, σxy also has a part that is even in E, so it has no parity.
    parities = {"LDOS": ("even", 1), "marker": ("odd", -1)}
    rows = [["observable", "symmetric → Landau gauge", "E → −E"]]
    for name, values in symmetric.items():
        mirror = ""
        if name in parities:
            word, sign = parities[name]
            mirror = f"{word} to {abs(values - sign * values[::-1]).max():.0e}"
        rows.append([name, f"{abs(values - landau[name]).max():.0e}", mirror])
    return rows


def _rule(ax: "Axes", lat: Paracrystal) -> None:
    """Draw how the sites B, C and D of `lat` follow from A."""
    from matplotlib.patches import Circle

    (a, c), (b, d) = lat.coordinates[:2, :2]
    x, y = np.eye(2)
    arrow = {"arrowstyle": "->", "color": "0.45", "shrinkA": 5, "shrinkB": 0}
    for start, step in ((a, x), (a, y), (c, x), (b, y)):
        ax.annotate("", start + step, start, arrowprops=arrow)
        name = r"$\hat e_x$" if step is x else r"$\hat e_y$"
        ax.annotate(name, start + step / 2 + 0.03, color="0.3")
    middle = (c + x + b + y) / 2
    ax.plot(*np.transpose([c + x, b + y]), ":", color="0.45")
    for centre, colour in ((a + x, "#0072B2"), (a + y, "#0072B2"), (middle, "#882E9E")):
        ax.add_patch(Circle(centre, _EPSILON, color=colour, alpha=0.18, linewidth=0))
        ax.plot(*centre, "+", color=colour)
    for name, site in zip("ABCD", (a, b, c, d), strict=True):
        ax.plot(*site, "o", color="black")
        side = 0.07 * np.sign(site - 0.5) * [1, 0.5]
        ax.annotate(name, site + side, ha="center", va="center", weight="bold")
    ax.set(xlim=(-0.35, 1.45), ylim=(-0.35, 1.45), aspect="equal")
    ax.set(xlabel=f"$x$ ({LENGTH})", ylabel=f"$y$ ({LENGTH})")
