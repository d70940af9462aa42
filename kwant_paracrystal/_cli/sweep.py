"""Average over random lattices on a grid of ε, phi and energy, as a batch job."""

import argparse
import contextlib
import re
import signal
import threading
from collections.abc import Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from .._ensembles import sweep
from .._ensembles.arguments import require_room
from .._ensembles.catalogue import OBSERVABLES
from .._ensembles.executors import process_pool
from .._ensembles.store import locate
from .._ensembles.sweeps import ESTIMATORS
from .._support import checks
from .._support.estimate import Estimate

if TYPE_CHECKING:
    import xarray

_AXES = ("epsilon", "phi", "energy")
_MAX_ROWS = 40


def number(text: str) -> float:
    """Read a number or a fraction."""
    try:
        return float(Fraction(text.replace("−", "-")))
    except (ValueError, ArithmeticError):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number such as 0.1 or 1/10. Separate several by spaces."
        ) from None


def _range(text: str) -> tuple[float, float, int]:
    """Read a number, a fraction, or start:stop:count, for `numpy.linspace`."""
    if ":" not in text:
        return number(text), number(text), 1
    *ends, count = text.split(":")
    if len(ends) != 2 or not count.isdecimal() or int(count) < 2:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a range start:stop:count, such as -4:0:81. "
            f"The count is the number of points, at least 2, and not a step."
        )
    return number(ends[0]), number(ends[1]), int(count)


# Each goes to `sweep` under its own name, if it is given.
_OPTIONS: dict[str, tuple[Any, str]] = {
    "seed": (int, "by default that of the store, or a fresh one"),
    "target_error": (number, "stop as soon as every error is this small"),
    "tolerance": (number, "the error wanted for each lattice"),
    "displacement": (("disk", "radial"), "the distribution of the kicks"),
    "gauge": (("symmetric", "landau"), "of the vector potential"),
    "t": (number, "the hopping"),
    "onsite": (number, "the on-site energy"),
    "kernel": (
        ("jackson", "kaiser", "balanced", "dirichlet"),
        "the damping of the expansions",
    ),
    "num_moments": (int, "of the Chebyshev expansions"),
    "energy_resolution": (number, "in place of --num-moments"),
    "num_vectors": (int, "random vectors for each lattice"),
    "precision": (("double", "single"), "of the recursions"),
    "margin": (number, "measure on the sites at least this far from the edge"),
    "temperature": (number, "in the unit of energy"),
    "per": (("area", "volume"), "in 3D: sum through the thickness, or give a density"),
    "estimator": (ESTIMATORS, "of the Chern number; per_site is the paper's"),
    "num_sites": (int, "random bulk sites of the per_site estimator"),
    "kappa": (number, "of the localizer"),
    "num_threads": (int, "in all, by default every core; with workers, for each"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of the subcommand."""
    # Or argparse would take -4:0:81 and -1/10 for options.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    needed = parser.add_argument_group("required")
    needed.add_argument(
        "--size",
        type=int,
        nargs="+",
        required=True,
        metavar="L",
        help="L, Lx Ly, or Lx Ly Lz",
    )
    for axis in _AXES:
        needed.add_argument(
            f"--{axis}",
            type=_range,
            nargs="+",
            required=True,
            metavar="X",
            help="numbers, fractions such as 1/10, or ranges start:stop:count",
        )
    needed.add_argument(
        "--num-samples", type=int, required=True, metavar="N", help="of lattices"
    )
    needed.add_argument(
        "--store",
        required=True,
        metavar="FILE",
        help="the netCDF result; running again resumes or extends it",
    )
    parser.add_argument(
        "--periodic",
        nargs="*",
        choices=("x", "y", "z"),
        metavar="AXIS",
        help="close the lattice along all axes, or only along these of x, y and z",
    )
    parser.add_argument(
        "--observables",
        nargs="+",
        choices=OBSERVABLES,
        default=["chern"],
        metavar="NAME",
        help=f"any of {', '.join(OBSERVABLES)}; by default chern",
    )
    for name, (kind, text) in _OPTIONS.items():
        form = {"type": kind, "metavar": "N" if kind is int else "X"}
        parser.add_argument(
            "--" + name.replace("_", "-"),
            help=text,
            **(form if callable(kind) else {"choices": kind}),
        )
    parser.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="force the progress bar on or off",
    )
    add_worker_arguments(parser)


def add_worker_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options that `executor` reads."""
    workers = parser.add_argument_group("workers (by default, threads)")
    one = workers.add_mutually_exclusive_group()
    one.add_argument("--processes", type=int, metavar="N", help="on this machine")
    one.add_argument("--dask", metavar="FILE", help="a Dask cluster's scheduler file")
    one.add_argument(
        "--mpi",
        action="store_true",
        help="MPI ranks; start with mpiexec python -m mpi4py.futures -m ...",
    )


def run(args: argparse.Namespace) -> None:
    """Run or resume the sweep, and print a summary."""
    given = {name: getattr(args, name) for name in _OPTIONS}
    ranges = {axis: getattr(args, axis) for axis in _AXES}
    lengths = [sum(count for _, _, count in parts) for parts in ranges.values()]
    require_room(lengths, len(args.observables), 1)
    for axis, parts in ranges.items():
        given[axis] = np.concatenate([np.linspace(*part) for part in parts])
    with orderly_termination(), executor(args) as pool:
        result = sweep(
            size=args.size[0] if len(args.size) == 1 else args.size,
            periodic=_periodic(args.periodic, max(2, len(args.size))),
            observables=args.observables,
            num_samples=args.num_samples,
            store=args.store,
            executor=pool,
            progress=args.progress,
            **{name: value for name, value in given.items() if value is not None},
        )
    # In ASCII, because some MPI launchers stop at any other output.
    print(*_summary(result), f"Saved in {locate(args.store)}", sep="\n")


def _periodic(axes: list[str] | None, dimension: int) -> bool | list[bool]:
    if not axes:
        return axes is not None
    if "z" in axes and dimension == 2:
        raise ValueError("--periodic z needs a --size of three numbers.")
    return [axis in axes for axis in "xyz"[:dimension]]


def executor(args: argparse.Namespace) -> contextlib.AbstractContextManager:
    """Return the workers that the options ask for, to enter; threads give None."""
    if args.processes is not None:
        return process_pool(checks.integer("--processes", args.processes))
    try:
        if args.mpi:
            from mpi4py.futures import MPIPoolExecutor

            return MPIPoolExecutor()
        if args.dask is not None:
            from distributed import Client

            print(f"Connecting to the scheduler in {args.dask}", flush=True)
            return Client(scheduler_file=args.dask)
    except ImportError as error:
        option, package = ("--mpi", "mpi4py") if args.mpi else ("--dask", "distributed")
        raise ValueError(f"{option} needs the package {package}: {error}.") from None
    return contextlib.nullcontext()


@contextlib.contextmanager
def orderly_termination() -> Iterator[None]:
    """Treat a batch system's SIGTERM as Ctrl-C, which leaves a store that opens."""
    with contextlib.ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            undo.callback(signal.signal, signal.SIGTERM, before)
        yield


def _summary(result: "xarray.Dataset") -> Iterator[str]:
    """Yield a table of a small result, or the largest errors of a large one."""
    names = [name for name in OBSERVABLES if name in result]
    shape = result[names[0]].shape
    grid = " x ".join(f"{n} {axis}" for n, axis in zip(shape, _AXES, strict=True))
    yield f"{result.sizes['sample']} samples on {grid}, seed {result.attrs['seed']}"
    if np.prod(shape) > _MAX_ROWS:
        for name in names:
            error = result[f"{name}_error"].values
            yield f"{name}: median error {np.median(error):.2g}, most {error.max():.2g}"
        return
    yield "".join([*(f"{a:>9}" for a in _AXES), *(f"{name:>24}" for name in names)])
    for index in np.ndindex(shape):
        row = result.isel(dict(zip(_AXES, index, strict=True)))
        found = [Estimate(row[n].item(), row[f"{n}_error"].item()) for n in names]
        cells = [f"{row[axis].item():9.4g}" for axis in _AXES]
        yield "".join(cells + [f" {str(e).replace('±', '+/-'):>23}" for e in found])
