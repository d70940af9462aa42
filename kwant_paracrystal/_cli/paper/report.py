"""What a figure hands back: a picture, and a table of claims."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

from .presets import EPSILONS, Workload

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LENGTH, ENERGY = "$a_0$", "$t$"
COLOURS = {0.0: "#000000", 0.1: "#0072B2", 0.2: "#D55E00"}  # of each ε


class Claim(NamedTuple):
    """A claim of the paper, and what was measured. The first row names the columns."""

    claim: str
    method: str
    rows: list[list[Any]]

    def __str__(self) -> str:
        cells = [[str(cell) for cell in row] for row in self.rows]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        heading = [f"Claim: {self.claim}", f"Method: {self.method}", ""]
        return "\n".join([*heading, *(f"    {line}" for line in lines)])


class Report(NamedTuple):
    """One figure of the paper."""

    figure: "Figure"
    tables: list[Claim]


def describe(work: Workload, probes: str, epsilons: Iterable[float] = EPSILONS) -> str:
    """Return the settings of an average in words, with the lattices at each ε."""
    counts = "/".join(str(work.count(epsilon)) for epsilon in epsilons)
    each = f"{counts} lattices × " if counts else ""
    return f"L = {work.size}, {each}{work.probes} {probes}, {work.moments} moments"


def canvas(width: float, height: float) -> "Figure":
    """Return an empty figure that pyplot knows nothing of."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def title(ax: "Axes", letter: str, text: str) -> None:
    """Name a panel by its letter in the paper."""
    ax.set_title(rf"$\mathbf{{{letter}}}$   {text}", loc="left", fontsize="medium")
