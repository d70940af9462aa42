"""Run the benchmarks, and print a Markdown table.

The status is 1 if any results disagree.
"""

import argparse
import os
import sys
import warnings

warnings.filterwarnings("ignore", ".*MUMPS")
os.environ["PYTHONWARNINGS"] = "ignore:MUMPS"  # for the workers
os.environ["KWANT_PARACRYSTAL_PROGRESS"] = "0"

from . import (  # noqa: E402
    defaults,
    edges,
    geometry,
    hall,
    invariants,
    kernel,
    lattices,
    localization,
    markers,
    spectra,
    workers,
)
from .common import Disagreement, Row  # noqa: E402

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        *(spectra.dos, spectra.systems, spectra.scale),
        *(hall.conductivity, hall.growth, hall.kernels, hall.memory, hall.cube),
        *(markers.marker, markers.tolerance, markers.scan, markers.torus),
        *(markers.chern_map, defaults.last_release),
        *(defaults.mobility_gaps, defaults.weak_fields),
        *(invariants.side_by_side, invariants.localizer, invariants.spin_chern),
        *(edges.counts, localization.localization, workers.workers),
        *(lattices.lattices, geometry.triangulation, geometry.body),
        *(kernel.rates, kernel.threads, kernel.instructions, kernel.imports),
    )
}


def _line(row: Row) -> str:
    figure = f"{float(f'{row.figure:.{3 if row.unit else 5}g}'):g}{row.unit}"
    return f"| {row.work} | {figure} | {row.detail} |"


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}")
    names, status = parser.parse_args().names, 0
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"no benchmark {unknown.pop()!r}: see --help")
    print("| work | measured | detail |\n| --- | --- | --- |")
    for name in names or BENCHMARKS:
        try:
            for row in BENCHMARKS[name]():
                print(_line(row), flush=True)
        except Disagreement as error:
            print(f"| {name} | **wrong** | {error} |", flush=True)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
