"""Fig. 1: order fades with ε, and the Landau bands stay."""

from typing import TYPE_CHECKING

import numpy as np

from ... import correlation_length, pair_distribution, plot
from . import bands
from .presets import EPSILONS
from .report import COLOURS, ENERGY, LENGTH, Claim, Report, canvas, describe, title
from .study import DOS_ENERGIES, Study, density, estimate, lattice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BATCH = 4  # lattices behind each correlation length, as one alone is too noisy
_LARGER = (
    6  # A lattice is more ordered near its axes, which matter less in a large one.
)
_REACH = 35
_PAPER_XI = {0.1: 30, 0.2: 10}
_INSET_SIZE = 9


def order(rng: np.random.Generator, *, epsilon: float, size: int) -> dict:
    """Return g(r) along x and its decay length, for a batch of lattices."""
    lattices = [lattice(size, epsilon, rng) for _ in range(_BATCH)]
    r, g = pair_distribution(lattices, max_distance=_REACH)
    length = {"length": correlation_length(lattices)} if epsilon else {}
    return {"r": r, "g": g, **length}


def far_order(rng: np.random.Generator, *, epsilon: float, size: int) -> float:
    """Return the decay length of one large lattice."""
    return correlation_length(lattice(size, epsilon, rng))


def make(study: Study) -> Report:
    """Compute and draw the figure."""
    (size, batches), work = study.preset.structure, study.preset.dos_tenth
    figure = canvas(10, 7)
    axes = figure.subplots(3, 2, sharex="col", width_ratios=[1.3, 1])
    lengths = [["ε", "paper's ξ", f"ℓ at L = {size}", f"at L = {_LARGER * size}"]]
    lengths[0] += ["1/(4π²σ²)", "amplitude left at ξ"]
    resolved = [["ε", "bands", "at E"]]
    for k, (epsilon, (left, right)) in enumerate(zip(EPSILONS, axes, strict=True)):
        pairs = study.average(order, batches, epsilon=epsilon, size=size)
        r, g = pairs.r.values, pairs.g.values
        left.plot(r, g, color=COLOURS[epsilon], linewidth=0.9)
        left.set(xlim=(0, _REACH), ylim=(0, 1.25 * g.max()), ylabel="$g(r)$")
        title(left, "abc"[k], f"ε = {epsilon:g}, L = {size}")
        _inset(left.inset_axes((0.76, 0.46, 0.24, 0.52)), epsilon, study.seed)
        if epsilon:
            xi = _PAPER_XI[epsilon]
            left.annotate(
                "paper's ξ",
                (xi, 1.2),
                (0, 22),
                textcoords="offset points",
                ha="center",
                arrowprops={"arrowstyle": "->"},
            )
            law = 6 / (2 * np.pi * epsilon) ** 2  # radial kicks have σ² = ε²/6
            left_over = _amplitude(r, g, xi) / _amplitude(r, g, 1)
            far = study.average(
                far_order, batches, epsilon=epsilon, size=_LARGER * size
            )
            measured = map(str, (estimate(pairs, "length"), estimate(far)))
            lengths += [[f"{epsilon:g}", f"{xi}", *measured, f"{law:.2f}"]]
            lengths[-1].append(f"{left_over:.0%}")

        rho = estimate(study.ensemble(density, work, epsilon, phi=1 / 10))
        plot.dos(DOS_ENERGIES, rho, unit=ENERGY, color=COLOURS[epsilon], ax=right)
        right.set(ylabel=r"$\rho(E)$ (per site and $t$)")
        title(right, "def"[k], f"ε = {epsilon:g}, φ = 1/10, L = {work.size}")
        found = DOS_ENERGIES[bands.peaks(rho.value)]
        listed = ", ".join(f"{energy:.2f}" for energy in found)
        resolved += [[f"{epsilon:g}", f"{len(found)}", listed]]
        if epsilon != EPSILONS[-1]:
            right.set(xlabel="")
    axes[-1, 0].set(xlabel=f"$r$ along $x$ ({LENGTH})")
    tables = [
        Claim(
            "correlations along x decay over ξ ≈ 30 and 10.",
            f"ℓ is the 1/e length, from {batches * _BATCH} small lattices and "
            f"{batches} large ones. The amplitude is relative to g's first peak.",
            lengths,
        ),
        Claim(
            "Landau bands stay well resolved at phi = 1/10.",
            "peaks of the DOS below E = 0 that fall to half their height on both "
            f"sides; {describe(work, 'vectors')}.",
            resolved,
        ),
    ]
    return Report(figure, tables)


def _amplitude(r: np.ndarray, g: np.ndarray, distance: int) -> float:
    """Return the amplitude of the oscillation of g over the period around distance."""
    start = np.searchsorted(r, distance - 0.5 - 1e-9)
    period = slice(start, start + round(1 / (r[1] - r[0])))
    return abs(np.mean(g[period] * np.exp(2j * np.pi * r[period])))


def _inset(ax: "Axes", epsilon: float, seed: int) -> None:
    """Draw a small lattice, with one row along the cut in red."""
    lat = lattice(_INSET_SIZE, epsilon, np.random.default_rng(seed))
    plot.lattice(lat, color="0.25", ax=ax)
    ax.plot(*lat.coordinates[:, _INSET_SIZE // 2].T, "o", color="red", markersize=2.5)
    ax.set(xticks=[], yticks=[], xlabel="", ylabel="")
