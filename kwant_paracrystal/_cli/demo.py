"""Measure the quantum Hall plateaus of one lattice, and draw them."""

import argparse
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import Estimate, bulk, chern_number, conductivity, dos, edge_distance
from .._support import checks
from . import models, output, plateaus
from .sweep import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CURVE_ENERGIES = 60  # of the Chern number, which costs a recursion for each
_CURVE_MOMENTS, _ROW_VECTORS = 256, 64  # the least, unless the user wants fewer moments
_PROBED_SITES = 160_000  # sites × vectors, by default


class Results(NamedTuple):
    """Curves over `energies`, and the Chern number at a few of them."""

    energies: np.ndarray
    density: np.ndarray
    sigma: Estimate
    chern_energies: np.ndarray
    chern: Estimate
    #: Each plateau, with its C and its σxy.
    rows: list[tuple[plateaus.Plateau, Estimate, Estimate]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of the demo."""

    def add(
        group: Any, name: str, kind: Any, metavar: Any, text: str, **more: Any
    ) -> None:
        text += " (%(default)s)" if "default" in more else ""
        group.add_argument(f"--{name}", type=kind, metavar=metavar, help=text, **more)

    add(parser, "size", int, "L", f"sites along each side ({models.SIZE})")
    add(parser, "epsilon", number, "X", f"radius of the kicks ({models.EPSILON})")
    add(parser, "phi", number, "X", "flux per site in h/e, as 0.1 or 1/10", default=0.1)
    parser.add_argument(
        "--periodic",
        action="store_const",
        const=True,
        help="a torus, with the nearest flux that fits",
    )
    add(parser, "seed", int, "N", "of the lattice and the probe vectors", default=1)
    add(parser, "output", str, "FILE", "PNG, PDF or SVG", default="paracrystal.png")
    add(parser, "num-moments", int, "N", "more resolve narrower gaps", default=512)
    add(parser, "num-vectors", int, "N", "more give smaller errors (32 to 256)")
    own = parser.add_argument_group("your own points, in place of a paracrystal")
    add(own, "points", str, "FILE", "a table or a structure file, in any unit")
    add(own, "element", str, "NAME", "keep only these, or all", nargs="+")
    add(own, "frame", int, "N", "of a trajectory, from 0")
    add(own, "nearest", int, "K", "join each point to its K closest")
    add(own, "cutoff", number, "R", "or those up to R apart (the first shell)")
    add(own, "columns", str, ("X", "Y"), "names, or numbers from 0", nargs=2)
    add(own, "decimal", str, "MARK", "point or comma, if in doubt", choices=(".", ","))


def run(args: argparse.Namespace) -> None:
    """Print the plateaus, and save the figure."""
    rng = np.random.default_rng(checks.integer("--seed", args.seed, minimum=0))
    num_moments = checks.integer("--num-moments", args.num_moments, minimum=16)
    if args.num_vectors is not None:
        checks.integer("--num-vectors", args.num_vectors, minimum=2)
    path = output.figure_path(args.output)
    model = models.from_arguments(args, rng)
    print(f"{model.description}\n{model.note}".strip(), flush=True)
    # A small sample has more noise in each vector, and time for more of them.
    affordable = np.clip(_PROBED_SITES // len(model.sample.positions), 32, 256)
    num_vectors = args.num_vectors or int(affordable)
    results = measure(model, num_moments, num_vectors, rng)
    print("", *_table(model, results), "", sep="\n", flush=True)
    output.save(draw(model, results), path)
    print(f"Saved {path}")


def measure(
    model: models.Model, num_moments: int, num_vectors: int, rng: np.random.Generator
) -> Results:
    """Find the plateaus in σxy and C, and measure both closely on each."""
    sample = model.sample
    options: dict[str, Any] = {
        "num_moments": num_moments,
        "num_vectors": num_vectors,
        "precision": "single",
        "rng": rng,
    }
    hall = conductivity(sample, **options)
    deepest = edge_distance(sample).max()
    inside = bulk(sample, deepest / 3) if np.isfinite(deepest) else None
    low, high = hall.bounds
    resolution = np.pi * (high - low) / 2 / num_moments
    energies = hall.energies[hall.energies < 0] if model.symmetric else hall.energies
    density = dos(sample, where=inside, **options)(energies)
    sigma = hall.estimate(energies)

    nodes = np.linspace(energies[0], energies[-1], _CURVE_ENERGIES + 2)
    grid = nodes[1:-1]  # C vanishes at the ends of the spectrum, and at its mirror
    quick = options.copy()
    quick["num_moments"] = min(num_moments, max(_CURVE_MOMENTS, num_moments // 2))
    curve = chern_number(sample, grid, **quick)
    both = plateaus.joined(sigma, np.interp(energies, nodes, np.pad(curve.value, 1)))
    found = plateaus.find(energies, both, density, resolution)
    options["num_vectors"] = max(num_vectors, _ROW_VECTORS)
    rows = []
    if found:
        chern = chern_number(sample, [plateau.energy for plateau in found], **options)
        rows = [
            (plateau, Estimate(value, error), hall.estimate(plateau.energy))
            for plateau, value, error in zip(found, *chern, strict=True)
            if plateaus.is_worth_showing(plateau, Estimate(value, error))
        ]
    return Results(energies, density, sigma, grid, curve, rows)


def _table(model: models.Model, results: Results) -> Iterator[str]:
    within = f"{100 * plateaus.TOLERANCE:g} %"
    if not results.rows:
        yield f"No plateau: C and σxy never stay within {within} of a nonzero integer."
        yield "Zero field has none, and irregular bonds can close the gaps. Narrow gaps"
        yield "need a larger sample, and more --num-moments and --num-vectors."
        return
    yield f"{'plateau':>7}{'from':>8}{'to':>8}{'at E':>8}{'C':>22}{'σxy (e²/h)':>22}"
    unsure = False
    for (level, low, high, energy), chern, sigma in results.rows:
        mark = " " if plateaus.quantised(chern, level) else "?"
        unsure |= mark == "?"
        place = f"{level:7d}{mark}{low:7.2f}{high:8.2f}{energy:8.2f}"
        yield f"{place}{chern!s:>22}{sigma!s:>22}"
    yield ""
    yield f"On a plateau, C or σxy stays within {within} of the integer."
    if unsure:
        yield "? The error of C is too large to confirm this one. Try a larger sample."
    if model.symmetric:
        yield "Energies above zero mirror these, with the opposite sign of C and σxy."


def draw(model: models.Model, results: Results) -> "Figure":
    """Return a figure of the lattice, the DOS, and C and σxy against energy."""
    from matplotlib.figure import Figure

    from .. import plot

    figure = Figure(figsize=(10, 4.8), layout="constrained")
    figure.suptitle(model.description, parse_math=False)
    panes = figure.subplot_mosaic("ab;ac", width_ratios=[1, 1.15], height_ratios=[1, 2])
    plot.lattice(model.sample, unit=model.length_unit, ax=panes["a"])

    top, bottom = panes["b"], panes["c"]
    top.sharex(bottom)
    plot.dos(results.energies, results.density, color="0.2", ax=top)
    top.set(xlabel="", ylabel="bulk DOS\n(per site and $|t|$)")
    top.tick_params(labelbottom=False)
    label = r"Hall conductivity $\sigma_{xy}$"
    plot.plateaus(results.energies, results.sigma, unit="$|t|$", label=label, ax=bottom)
    limits = bottom.get_ylim()  # an error bar in a band may be far longer
    bottom.errorbar(
        results.chern_energies,
        *results.chern,
        fmt="o",
        color="#D55E00",
        markersize=3,
        linewidth=0.6,
        label="Chern number $C$",
    )
    values = results.chern.value
    bottom.set_ylim(
        min(limits[0], values.min() - 0.3), max(limits[1], values.max() + 0.3)
    )
    for k, (plateau, _, _) in enumerate(results.rows):
        for ax in (top, bottom):
            name = None if k else "plateaus"
            ax.axvspan(plateau.low, plateau.high, color="0.93", zorder=0, label=name)
    bottom.legend(frameon=False)
    return figure
