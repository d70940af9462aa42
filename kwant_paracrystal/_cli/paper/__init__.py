"""Compute and draw the figures of the paper, and measure its claims."""

import argparse
import importlib
import os
from pathlib import Path

from ..._support import checks
from .. import output
from . import presets
from .study import Study

# Each is a module with `make(study)`. They load Matplotlib, so each is imported late.
_FIGURES = {
    "1": "figure1",
    "2": "figure2",
    "3": "figure3",
    "4": "figure4",
    "supplement": "supplement",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of the subcommand."""
    parser.add_argument(
        "--figures",
        nargs="+",
        choices=_FIGURES,
        default=list(_FIGURES),
        metavar="NAME",
        help=f"any of {', '.join(_FIGURES)}; by default all",
    )
    parser.add_argument(
        "--full",
        action="store_true",
        help="use the paper's lattice sizes, which takes over ten times as long",
    )
    parser.add_argument(
        "--output",
        default="paper",
        metavar="FOLDER",
        help="for figures, tables and data; running again resumes (%(default)s)",
    )
    parser.add_argument(
        "--seed", type=int, default=1, metavar="N", help="of all lattices (%(default)s)"
    )


def run(args: argparse.Namespace) -> None:
    """Make each figure in turn, and save it beside the table of its claims."""
    seed = checks.integer("--seed", args.seed, minimum=0)
    folder = Path(os.path.expanduser(args.output))
    names = [name for key, name in _FIGURES.items() if key in args.figures]
    output.require_folder(folder / "data")
    for name in names:
        output.require_writable(folder / f"{name}.png")
        output.require_writable(folder / f"{name}.txt")
    study = Study(presets.FULL if args.full else presets.SMALL, seed, folder / "data")
    for name in names:
        module = importlib.import_module(f".{name}", __name__)
        heading = f"{module.__doc__} ({study.preset.name} preset, seed {seed})"
        print(heading, flush=True)
        figure, tables = module.make(study)
        text = "\n\n".join(map(str, tables))
        output.save(figure, folder / f"{name}.png")
        (folder / f"{name}.txt").write_text(f"{heading}\n\n{text}\n", encoding="utf-8")
        print(f"\n{text}\n\nSaved {folder / name}.png and .txt\n", flush=True)
