"""Ensemble averages of the paper's model over a grid of ε, phi and energy."""

import math
from collections.abc import Iterable, Mapping, Sequence, Sized
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._geometry.family import periodic_axes
from .._geometry.wrapping import wrapping
from .._support import checks, machine
from .._support.types import Bounds, Kernel, Params
from . import runner, statistics
from .catalogue import OBSERVABLES
from .identity import checked_label, setting
from .measurement import Measurement, SweepJob
from .store import StorePath

if TYPE_CHECKING:
    import xarray

ESTIMATORS = ("per_area", "per_site")
# Roughly, for each number of each sample, and for each task.
_BYTES_A_NUMBER, _BYTES_A_TASK, _OPERATIONS_A_TASK = 128, 256, 1e7

_AXES = {
    "epsilon": {"long_name": "kick radius", "units": "lattice constants"},
    "phi": {"long_name": "flux per unit area", "units": "h/e"},
    "energy": {"long_name": "energy", "units": "energy"},
}


def sweep(
    *,
    size: int | Sequence[int],
    epsilon: ArrayLike,
    phi: ArrayLike,
    energy: ArrayLike,
    observables: str | Iterable[str] = "chern",
    num_samples: int,
    seed: checks.Seed = None,
    periodic: bool | Sequence[bool] = False,
    displacement: str = "disk",
    norbs: int = 1,
    t: Any = 1,
    onsite: Any = 0,
    bonds: Any = None,
    gauge: str = "symmetric",
    params: Params = None,
    tolerance: float | None = None,
    kernel: Kernel | None = None,
    num_moments: int | None = None,
    energy_resolution: float | None = None,
    bounds: Bounds | None = None,
    precision: str | None = None,
    num_vectors: int | None = None,
    margin: float | None = None,
    temperature: float = 0,
    per: str = "area",
    estimator: str = "per_area",
    num_sites: int | None = None,
    kappa: float | None = None,
    target_error: float | Mapping[str, float] | None = None,
    executor: Executor | None = None,
    store: StorePath | None = None,
    label: str | None = None,
    num_threads: int | None = None,
    max_pending: int | None = None,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """Average observables of the Hofstadter model over random paracrystals.

    Sample k is the lattice ::

        Paracrystal(size, epsilon, rng=default_rng(SeedSequence(seed, spawn_key=(k,))))

    at every phi, with the same kicks, scaled, at every ε. The result is the same to the
    last bit serially, on any executor, or resumed.

    Parameters
    ----------
    size : int, or two or three of them
        The sites along each side. One number gives a square.
    epsilon, phi, energy : number or 1D array
        The axes of the grid. A number gives an axis of length one. The field is along
        z. On a torus, each phi must give a whole number of flux quanta.
    observables : str or sequence of str
        Any of "chern", "dos", "sigma_xy", "sigma_xx", "localizer" (at the centre),
        "bott" (on a torus), "magnetization" and "localization_length" (along x).
    num_samples : int
        The number of lattices; with `target_error`, the most.
    periodic, displacement, norbs
        As in `Paracrystal`.
    t, onsite, gauge, params
        As in `hofstadter_sample`.
    bonds : dict or (B, 2) indices, optional
        The arguments of `Paracrystal.neighbors`, as in ``dict(nearest=4)``, or pairs.
    tolerance : float, optional
        The error wanted for each lattice, of the Chern number, the conductivities and
        the magnetisation. That of the mean is `target_error`.
    kernel, num_moments, energy_resolution, bounds, precision, num_vectors
        As in `chern_number`, `dos`, `conductivity` and `magnetization`, each with its
        own defaults.
    margin : float, optional
        Measure those four on ``bulk(sample, margin)``. By default the DOS is that of
        the whole sample, and the others choose their own bulk.
    temperature, per
        Of the Chern number, the conductivities and the magnetisation.
    estimator : "per_area" or "per_site"
        The Chern number is `chern_number`, or else the paper's estimator: the mean of
        `ChernMarker` over `num_sites` random bulk sites, by default up to 100.
    kappa : float, optional
        As in `spectral_localizer`.
    label : str, optional
        The name by which `store` knows the functions among the options, such as `t`.
    seed, target_error, executor, store, num_threads, max_pending, progress
        As in `average`.

    Returns
    -------
    xarray.Dataset
        Over (epsilon, phi, energy), for each observable such as ``chern``:

        - ``chern``, the mean, and ``chern_samples``, along ``sample`` too;
        - ``chern_error``, the one to quote: the next two in quadrature;
        - ``chern_noise``, which falls as 1/√n with the number n of samples;
        - ``chern_bias``, the mean of the samples' own biases, which does not;
        - ``chern_standard_error``, s/√n, from the scatter s of the samples;
        - ``chern_method_error``, the root mean square of the samples' own errors.

        ``localizer_share`` and ``bott_share`` give the share of the samples with each
        integer, along ``phase``. ``localizer_gap`` is the gap that protects the index,
        and ``localizer_bias`` the share of the samples in which it is not resolved.

        ``sweep(**json.loads(result.attrs["settings"]))`` repeats the run.

    Examples
    --------
    >>> result = kp.sweep(size=20, epsilon=0.1, phi=0.1, energy=[-3, -1.9],
    ...                   periodic=True, num_samples=2, seed=0)
    >>> result.chern.round().values
    array([[[1., 2.]]])
    """
    names = _observables(observables)
    fewest = checks.integer("num_samples", num_samples)
    if target_error is not None:
        fewest = min(fewest, statistics.MIN_SAMPLES)
    lengths = [_length(axis) for axis in (epsilon, phi, energy)]
    require_room(lengths, len(names), fewest)
    grid = {"epsilon": _axis("epsilon", epsilon, minimum=0), "phi": _axis("phi", phi)}
    energy = _axis("energy", energy)
    if isinstance(params, Mapping) and "phi" in params:
        raise ValueError("params holds phi, which is an axis of the sweep. Remove it.")
    lattice = _lattice(size, periodic, grid["phi"]) | {
        "displacement": displacement,
        "norbs": checks.integer("norbs", norbs),
    }
    model = {"t": t, "onsite": onsite, "bonds": bonds, "gauge": gauge, "params": params}
    options: dict[str, Any] = {
        "num_moments": num_moments,
        "energy_resolution": energy_resolution,
        "bounds": bounds,
        "precision": precision,
        "num_vectors": num_vectors,
        "margin": None if margin is None else checks.real("margin", margin, minimum=0),
        "temperature": checks.real("temperature", temperature, minimum=0),
        "estimator": checks.choice("estimator", estimator, ESTIMATORS),
        "num_sites": _num_sites(num_sites, estimator, lattice["size"]),
    }
    per = checks.choice("per", per, ("area", "volume"))
    options |= _applicable(
        names,
        tolerance=tolerance,
        kernel=kernel,
        kappa=kappa,
        per=None if per == "area" else per,
    )
    methods = {name: OBSERVABLES[name].method for name in names}
    task = Measurement(methods, energy, lattice, model, options)
    if isinstance(target_error, Mapping):
        statistics.check_targets(target_error, list(task.quantities()))
    settings = (
        {"task": "sweep", "observables": names}
        | {name: axis.tolist() for name, axis in (grid | {"energy": energy}).items()}
        | setting(lattice | model | options, checked_label(label))
    )
    former = setting(model, label, by_bytecode=True)
    return runner.run(
        SweepJob(task, settings, grid, _AXES, task.memory(), task.quantities(), former),
        num_samples,
        seed=seed,
        target_error=target_error,
        executor=executor,
        store=store,
        num_threads=num_threads,
        max_pending=max_pending,
        progress=progress,
    )


def require_room(lengths: list[int], num_observables: int, num_samples: int) -> None:
    """Refuse a grid of (ε, phi, energy) that cannot be kept, or would never end."""
    tasks, grid = num_samples * math.prod(lengths[:2]), math.prod(lengths)
    job = (
        f"A sweep of {num_samples:,} samples on {grid:,} points ({lengths[0]:,} "
        f"epsilon, {lengths[1]:,} phi, {lengths[2]:,} energy)"
    )
    mend = "Use a coarser grid, or fewer samples."
    numbers = num_samples * grid * num_observables
    machine.require_memory(_BYTES_A_NUMBER * numbers + _BYTES_A_TASK * tasks, job, mend)
    machine.require_work(_OPERATIONS_A_TASK * tasks, job, mend)


def _length(axis: Any) -> int:
    """Return the length of an axis, without making an array of a huge range."""
    return len(axis) if isinstance(axis, Sized) and getattr(axis, "ndim", 1) else 1


def _axis(name: str, values: ArrayLike, minimum: float | None = None) -> np.ndarray:
    axis = np.atleast_1d(checks.reals(name, values, minimum=minimum)).copy()
    if axis.ndim > 1 or not axis.size:
        raise ValueError(
            f"{name} must be a number or a flat list, not of shape {axis.shape}."
        )
    distinct, counts = np.unique(axis, return_counts=True)
    if counts.max() > 1:
        raise ValueError(
            f"{name} holds {distinct[counts.argmax()]:g} more than once, so it cannot "
            f"label an axis. Use np.unique({name})."
        )
    return axis


def _lattice(size: Any, periodic: Any, phi: np.ndarray) -> dict[str, Any]:
    """Return the shape, spelt in one way so that a store accepts it in any.

    An option that format 1 lacks is left out at its default, here and in `_applicable`.
    """
    if np.shape(size) not in ((), (2,), (3,)):
        raise ValueError(
            f"size must be L, (Lx, Ly) or (Lx, Ly, Lz), not {size!r}. Loop over sizes."
        )
    sides = [checks.integer("size", n) for n in (size if np.ndim(size) else [size] * 2)]
    shape: dict[str, Any] = {"size": sides[0] if sides == sides[:1] * 2 else sides}
    if any(flags := periodic_axes(periodic, len(sides))):
        shape["periodic"] = all(flags) or list(flags)
        torus = wrapping(np.diag(np.array(sides, float))[list(flags)])
        for value in phi.tolist():
            torus.require_fit((0, 0, value))
    return shape


def _num_sites(num_sites: int | None, estimator: str, size: Any) -> int | None:
    if estimator == "per_site" and np.size(size) == 3:
        raise ValueError(
            "estimator='per_site' is the paper's, for two dimensions. For a size with "
            "three entries leave it out, and choose per='area' or per='volume'."
        )
    if num_sites is not None and estimator == "per_area":
        raise ValueError("num_sites needs estimator='per_site'. Pass both.")
    return None if num_sites is None else checks.integer("num_sites", num_sites)


def _applicable(names: list[str], **options: Any) -> dict[str, Any]:
    """Return the options that were given, and refuse one that would be ignored."""
    given = {name: value for name, value in options.items() if value is not None}
    for option in given:
        takers = [
            name for name, entry in OBSERVABLES.items() if option in entry.options
        ]
        if not set(takers) & set(names):
            raise ValueError(
                f"{option} applies to {', '.join(takers)}, but not to the observables "
                f"{', '.join(names)}. Leave it out."
            )
    return given


def _observables(observables: Any) -> list[str]:
    """Return the names in a fixed order, so that a store accepts them in any."""
    if isinstance(observables, str) or not isinstance(observables, Iterable):
        observables = [observables]
    chosen = {checks.choice("observables", name, OBSERVABLES) for name in observables}
    if not chosen:
        raise ValueError(f"observables is empty. Choose from {', '.join(OBSERVABLES)}.")
    return [name for name in OBSERVABLES if name in chosen]
