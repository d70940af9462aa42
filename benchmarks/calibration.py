"""Print how well the default errors hold on models that are drawn at random.

The right values come from k-space. All numbers are in units of the observable's
quantum and of the model's energy. The exit status is 1 unless, for each observable,
90 % of the values lie within two errors, none lies beyond five without a warning,
and the median error is at most three times the true rms. A call that raises counts
as beyond five. To repeat one case, give its seed and `--count 1`.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import kwant_paracrystal as kp

from .random_models import Kind, Model, Rejected, Right, chern, density, draw, kubo

ROUNDING = 1e-9
HEADER = (
    "| observable | values | within two errors | beyond five, no warning | true rms "
    "| median deviation | median error | error above 0.15 | CPU s | marks |\n"
    + "| --- " * 10
    + "|"
)


def _per(model: Model) -> dict[str, Any]:
    return dict(per="volume" if model.kind.dimension == 3 else "area", num_threads=1)


def _bulk(name: str, model: Model, **options: Any) -> kp.Estimate:
    options |= _per(model)
    return getattr(kp, name)(model.sample, model.energy, plane=model.plane, **options)


def _conductivity(model: Model, rng: int, axes: str) -> kp.Estimate:
    sigma = kp.conductivity(
        model.sample, *axes, energy=model.energy, rng=rng, **_per(model)
    )
    return sigma.estimate(model.energy)


def _spin(model: Model, rng: int) -> kp.Estimate:
    spin = sparse.diags(np.resize([1.0, -1.0], model.sample.hamiltonian.shape[0]))
    return _bulk("spin_chern_number", model, spin=spin.tocsr(), rng=rng)


def _deep_cell(model: Model, rng: int) -> kp.Estimate:
    """Return the map's sum over the cell in the middle, per area."""
    found = kp.chern_map(model.sample, model.energy, rng=rng, num_threads=1)
    sites = len(np.unique(model.crystal.places, axis=0))
    centres = model.sample.positions.reshape(-1, sites, 2).mean(1)
    cell = np.linalg.norm(centres - centres.mean(0), axis=1).argmin()
    area = abs(np.linalg.det(model.length_unit * model.crystal.vectors))
    value, noise, bias = (
        part.reshape(-1, sites)[cell] / area
        for part in (found.value, found.noise, found.bias)
    )
    error, order = np.hypot(np.linalg.norm(noise), bias.sum()), found.num_moments
    return kp.Estimate(value.sum(), error, bias=bias.sum(), num_moments=np.max(order))


def _hall(model: Model) -> Right:
    method = kubo if model.kind.state == "metal" else chern
    return method(model.crystal, model.mu, plane=model.plane)


def _gapped(kind: Kind) -> bool:
    return kind.state != "metal"


def _quantum(model: Model) -> float:
    return model.length_unit ** (2 - model.kind.dimension)


class Observable(NamedTuple):
    suits: Callable[[Kind], bool]
    measure: Callable[[Model, int], kp.Estimate]
    right: Callable[[Model], Right] = _hall
    unit: Callable[[Model], float] = _quantum


OBSERVABLES = {
    "chern_number": Observable(
        lambda kind: _gapped(kind) or kind.torus,
        lambda m, rng: _bulk("chern_number", m, rng=rng),
    ),
    # In a metal only a symmetry keeps the Drude weight out of σxy.
    "conductivity": Observable(
        lambda kind: _gapped(kind) or (kind.torus and kind.family == "fourfold"),
        lambda m, rng: _conductivity(m, rng, m.plane),
    ),
    "conductivity_xx": Observable(
        _gapped,
        lambda m, rng: _conductivity(m, rng, 2 * m.plane[0]),
        lambda m: Right(0),
    ),
    "spin_chern_number": Observable(
        lambda kind: _gapped(kind) and kind.defects != "holes",
        _spin,
        lambda m: chern(m.crystal, m.mu, m.plane, spin=True),
    ),
    "streda": Observable(_gapped, lambda m, rng: _bulk("streda", m)),
    "edge_channels": Observable(
        lambda kind: _gapped(kind) and kind.dimension == 2 and not kind.torus,
        lambda m, rng: kp.edge_channels(m.sample, m.energy, num_threads=1),
    ),
    "magnetization": Observable(
        lambda kind: not kind.defects,
        lambda m, rng: _bulk(
            "magnetization", m, temperature=m.temperature * m.energy_unit, rng=rng
        ),
        lambda m: kubo(m.crystal, m.mu, m.temperature, m.plane, magnetization=True),
        lambda m: m.energy_unit * _quantum(m),
    ),
    "chern_map": Observable(
        lambda kind: _gapped(kind) and kind.dimension == 2 and not kind.defects,
        _deep_cell,
    ),
    # The default region is the whole sample, so only a torus gives the bulk's.
    "dos": Observable(
        lambda kind: kind.torus and kind.dimension == 2 and not _gapped(kind),
        lambda m, rng: kp.dos(m.sample, rng=rng, num_threads=1).estimate(m.energy),
        lambda m: density(m.crystal, m.mu),
        lambda m: 1 / m.energy_unit,
    ),
}


class Case(NamedTuple):
    deviation: float
    error: float
    uncertainty: float  # of the right value
    warned: bool
    seconds: float
    line: str = ""

    def beyond(self, errors: float) -> bool:
        allowed = errors * np.hypot(self.error, self.uncertainty) + ROUNDING
        return not abs(self.deviation) <= allowed


def measure(name: str, seed: int) -> Case | None:
    """Return the case of a seed, or None if its right value is not known."""
    observable = OBSERVABLES[name]
    try:
        model = draw(seed, spin=name == "spin_chern_number")
        right = observable.right(model)
    except Rejected:
        return None
    start, remark = time.process_time(), ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = observable.measure(model, seed)
        except Exception as failure:
            found, remark = None, f", raised {failure!r}"
    seconds, unit = time.process_time() - start, observable.unit(model)
    warned = not remark and any(issubclass(w.category, RuntimeWarning) for w in caught)
    value, error, noise, bias = (
        float(getattr(found, part, np.nan)) / unit
        for part in ("value", "error", "noise", "bias")
    )
    case = Case(value - right.value, error, right.uncertainty, warned, seconds)
    heat = f", T = {model.temperature:.2g}" * (name == "magnetization")
    line = (
        f"{name} {seed}: {model.kind}{heat}, {model.sample.hamiltonian.shape[0]} "
        f"orbitals; right {right.value:.5f} ± {right.uncertainty:.0e}, found "
        f"{value:.5f}, noise {noise:.1e}, bias {bias:.1e}, "
        f"{getattr(found, 'num_moments', None)} moments, {seconds:.2f} s"
        + ", warned" * warned
        + remark
        + (" BEYOND 5" if case.beyond(5) else " beyond 2" * case.beyond(2))
    )
    return case._replace(line=line)


def cases(
    name: str, number: int, first_seed: int = 0, mapper: Callable = map
) -> Iterator[Case]:
    """Yield the first cases that suit an observable, whichever `mapper` runs them."""
    seeds = (s for s in count(first_seed) if OBSERVABLES[name].suits(Kind.of(s)))
    while number:
        for case in filter(None, mapper(partial(measure, name), islice(seeds, number))):
            number -= 1
            yield case


def report(name: str, found: Sequence[Case]) -> tuple[str, bool]:
    """Return a row of the table, and whether it meets the marks."""
    deviations, errors, _, _, seconds = np.array([case[:5] for case in found]).T
    within = np.mean([not case.beyond(2) for case in found])
    silent = sum(case.beyond(5) and not case.warned for case in found)
    given = np.isfinite(deviations)
    if given.any():
        deviations, errors = deviations[given], errors[given]
    rms, median = np.sqrt(np.mean(deviations**2)), np.median(errors)
    met = bool(within >= 0.9 and not silent and median <= 3 * rms + ROUNDING)
    return (
        f"| {name} | {len(found)} | {100 * within:.1f} % | {silent} | {rms:.2g} "
        f"| {np.median(abs(deviations)):.2g} | {median:.2g} "
        f"| {100 * np.mean(errors > 0.15):.0f} % | {seconds.sum():.0f} "
        f"| {'met' if met else 'missed'} |"
    ), met


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.calibration", description=__doc__
    )
    names = list(OBSERVABLES)
    parser.add_argument("--observables", nargs="+", choices=names, default=names)
    parser.add_argument("--count", type=int, default=200, help="values of each")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--verbose", action="store_true", help="print every case")
    options, rows = parser.parse_args(arguments), []
    if min(options.count, options.processes) < 1 or options.first_seed < 0:
        parser.error("--count and --processes start at 1, and --first-seed at 0")
    parallel = options.processes > 1
    with ProcessPoolExecutor(options.processes) if parallel else nullcontext() as pool:
        for name in options.observables:
            found, mapper = [], pool.map if parallel else map
            for case in cases(name, options.count, options.first_seed, mapper):
                found.append(case)
                if options.verbose or np.isnan(case.deviation):
                    print(case.line, flush=True)
            rows.append(report(name, found))
    print(f"\n{HEADER}", *(row for row, _ in rows), sep="\n")
    return int(not all(met for _, met in rows))


if __name__ == "__main__":
    sys.exit(main())
