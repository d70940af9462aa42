"""Compute and draw the figures of the paper, and measure its claims."""

import argparse
import importlib
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..._support import checks
from .. import output, sweep
from . import presets, protocol
from .report import Claim
from .study import Study

# Each is a module with `make(study)`. They load Matplotlib, so each is imported late.
_FIGURES = {
    "1": "figure1",
    "2": "figure2",
    "3": "figure3",
    "4": "figure4",
    "supplement": "supplement",
}
#: The figures for which the paper averages the marker, and that work in a preset.
_AVERAGED = {"figure3": "phases", "figure4": "curves"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of the subcommand."""
    parser.add_argument(
        "--figures",
        nargs="+",
        choices=_FIGURES,
        metavar="NAME",
        help=f"any of {', '.join(_FIGURES)}; by default all (--protocol: 3 and 4)",
    )
    effort = parser.add_mutually_exclusive_group()
    effort.add_argument(
        "--full",
        action="store_true",
        help="resolve all that the paper shows, which takes about seven times as long",
    )
    effort.add_argument(
        "--protocol",
        action="store_true",
        help="use the paper's own estimator and counts, which takes a cluster",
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
    parser.add_argument(
        "--num-threads",
        type=int,
        metavar="N",
        help="in all, by default every core; with workers, for each",
    )
    part = parser.add_argument_group("a part of --protocol")
    part.add_argument(
        "--at",
        type=sweep.number,
        nargs="+",
        action="append",
        metavar="X",
        help="ε, phi and one or more energies, at which to compare with the fast "
        "route in place of drawing; may be repeated",
    )
    part.add_argument("--num-samples", type=int, metavar="N", help="of lattices")
    part.add_argument("--num-sites", type=int, metavar="N", help="in each lattice")
    sweep.add_worker_arguments(parser)


def run(args: argparse.Namespace) -> None:
    """Make each figure in turn, and save it beside the table of its claims."""
    seed = checks.integer("--seed", args.seed, minimum=0)
    if args.num_threads is not None:
        checks.integer("--num-threads", args.num_threads)
    preset, names = _preset(args), _names(args)
    points = {name: _points(args.at, preset, name) for name in names if args.at}
    folder = Path(os.path.expanduser(args.output))
    output.require_folder(folder / "data")
    for name in names:
        for file in (
            [f"{name}_points.txt"] if points else [f"{name}.png", f"{name}.txt"]
        ):
            output.require_writable(folder / file)
    modules = {name: importlib.import_module(f".{name}", __name__) for name in names}
    for name in _AVERAGED if preset.per_site else ():
        if name in names:
            seconds = protocol.seconds(points.get(name) or modules[name].scans(preset))
            cost = f"about {protocol.duration(seconds)} of one core of this machine"
            print(f"The protocol for {name} takes {cost}, in all.", flush=True)

    with sweep.orderly_termination(), sweep.executor(args) as executor:
        study = Study(preset, seed, folder / "data", executor, args.num_threads)
        for name, module in modules.items():
            heading = f"{module.__doc__} ({preset.name} preset, seed {seed})"
            print(heading, flush=True)
            if points:
                table = protocol.comparison(study, points[name], presets.FULL.curves)
                _write(folder / f"{name}_points.txt", heading, [table])
                print(f"Saved {folder / name}_points.txt\n", flush=True)
                continue
            figure, tables = module.make(study)
            output.save(figure, folder / f"{name}.png")
            _write(folder / f"{name}.txt", heading, tables)
            print(f"Saved {folder / name}.png and .txt\n", flush=True)


def _write(path: Path, heading: str, tables: Iterable[Claim]) -> None:
    text = "\n\n".join(map(str, tables))
    path.write_text(f"{heading}\n\n{text}\n", encoding="utf-8")
    print(f"\n{text}\n")


def _preset(args: argparse.Namespace) -> presets.Preset:
    if not args.protocol:
        if args.at or args.num_samples is not None or args.num_sites is not None:
            raise ValueError("--at, --num-samples and --num-sites need --protocol.")
        return presets.FULL if args.full else presets.SMALL
    counts, preset = {}, presets.PROTOCOL
    if args.num_samples is not None:  # an error needs the scatter of two
        counts["lattices"] = checks.integer(
            "--num-samples", args.num_samples, minimum=2
        )
    if args.num_sites is not None:
        counts["probes"] = checks.integer("--num-sites", args.num_sites)
    return preset._replace(
        phases=preset.phases._replace(**counts), curves=preset.curves._replace(**counts)
    )


def _names(args: argparse.Namespace) -> list[str]:
    if args.figures is None:
        return list(_AVERAGED if args.protocol else _FIGURES.values())
    return [name for key, name in _FIGURES.items() if key in args.figures]


def _points(
    given: list[list[float]], preset: presets.Preset, name: str
) -> list[protocol.Scan]:
    if name not in _AVERAGED:
        raise ValueError("--at applies to Figs. 3 and 4. Choose them with --figures.")
    if min(map(len, given)) < 3:
        raise ValueError("--at takes ε, phi and energies, such as --at 0.2 1/10 -3 -2.")
    work = getattr(preset, _AVERAGED[name])
    return [
        protocol.Scan(work, epsilon, (phi,), np.unique(energies))
        for epsilon, phi, *energies in given
    ]
