"""Ensemble averages of the paper's model over a grid of ε, phi and energy."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from . import runner, statistics
from .ensemble import Job
from .identity import setting
from .measurement import OBSERVABLES, Measurement
from .store import StorePath

if TYPE_CHECKING:
    import xarray

ESTIMATORS = ("per_area", "per_site")

_AXES = {
    "epsilon": {"long_name": "kick radius", "units": "lattice constants"},
    "phi": {"long_name": "flux per unit area", "units": "h/e"},
    "energy": {"long_name": "energy", "units": "energy"},
}


def sweep(
    *,
    size: int | tuple[int, int],
    epsilon: ArrayLike,
    phi: ArrayLike,
    energy: ArrayLike,
    observables: str | Iterable[str] = "chern",
    num_samples: int,
    seed: checks.Seed = None,
    displacement: str = "disk",
    norbs: int = 1,
    t: Any = 1,
    onsite: Any = 0,
    bonds: Any = None,
    gauge: str = "symmetric",
    params: Mapping[str, Any] | None = None,
    num_moments: int | None = None,
    energy_resolution: float | None = None,
    bounds: tuple[float, float] | None = None,
    precision: str = "double",
    num_vectors: int | None = None,
    margin: float | None = None,
    temperature: float = 0,
    estimator: str = "per_area",
    num_sites: int | None = None,
    target_error: float | Mapping[str, float] | None = None,
    executor: Executor | None = None,
    store: StorePath | None = None,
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
    size : int or (int, int)
        The sites along each side.
    epsilon, phi, energy : number or 1D array
        The axes of the grid. A number gives an axis of length one.
    observables : str or sequence of str
        Any of "chern", "dos", "sigma_xy" and "sigma_xx".
    num_samples : int
        The number of lattices; with `target_error`, the most.
    displacement, norbs
        As in `Paracrystal`.
    t, onsite, gauge, params
        As in `hofstadter_sample`.
    bonds : dict or (B, 2) indices, optional
        The arguments of `Paracrystal.neighbors`, as in ``dict(nearest=4)``, or pairs.
    num_moments, energy_resolution, bounds, precision, num_vectors
        As in `chern_number`, `dos` and `conductivity`, each with its own defaults.
    margin : float, optional
        Measure every observable on ``bulk(sample, margin)``. By default the DOS is that
        of the whole sample, and the others choose their own bulk.
    temperature : float
        Of the Chern number and the conductivities, in the unit of energy.
    estimator : "per_area" or "per_site"
        The Chern number is `chern_number`, or else the paper's estimator: the mean of
        `ChernMarker` over `num_sites` random bulk sites, by default up to 100.
    seed, target_error, executor, store, num_threads, max_pending, progress
        As in `average`.

    Returns
    -------
    xarray.Dataset
        Over (epsilon, phi, energy), for each observable such as ``chern``:

        - ``chern``, the mean, and ``chern_samples``, along ``sample`` too;
        - ``chern_standard_error``, s/√n, from the scatter s of the n samples;
        - ``chern_method_error``, m, the root mean square of the samples' own errors;
        - ``chern_error``, the one to quote: the standard error and, in quadrature, the
          part of m that the scatter does not explain.

        For one sample all three errors are m.

        ``sweep(**json.loads(result.attrs["settings"]))`` repeats the run.

    Examples
    --------
    >>> result = sweep(size=40, epsilon=0.1, phi=0.1, energy=[-3, -1.9], num_samples=4)
    >>> result.chern.round().values
    array([[[1., 2.]]])
    """
    grid = {"epsilon": _axis("epsilon", epsilon, minimum=0), "phi": _axis("phi", phi)}
    energy, names = _axis("energy", energy), _observables(observables)
    if isinstance(target_error, Mapping):
        statistics.check_targets(target_error, names)
    if isinstance(params, Mapping) and "phi" in params:
        raise ValueError("params holds phi, which is an axis of the sweep. Remove it.")
    if num_sites is not None:
        num_sites = checks.integer("num_sites", num_sites)
        if estimator == "per_area":
            raise ValueError("num_sites needs estimator='per_site'. Pass both.")
    lattice = {
        "size": _size(size),
        "displacement": displacement,
        "norbs": checks.integer("norbs", norbs),
    }
    model = {"t": t, "onsite": onsite, "bonds": bonds, "gauge": gauge, "params": params}
    expansion = {
        "num_moments": num_moments,
        "energy_resolution": energy_resolution,
        "bounds": bounds,
        "precision": precision,
    }
    sampling: dict[str, Any] = {
        "num_vectors": num_vectors,
        "margin": None if margin is None else checks.real("margin", margin, minimum=0),
        "temperature": checks.real("temperature", temperature, minimum=0),
        "estimator": checks.choice("estimator", estimator, ESTIMATORS),
        "num_sites": num_sites,
    }
    settings = (
        {"task": "sweep", "observables": names}
        | {name: axis.tolist() for name, axis in (grid | {"energy": energy}).items()}
        | setting(lattice | model | expansion | sampling)
    )
    measurement = Measurement(names, energy, lattice, model, expansion, **sampling)
    return runner.run(
        Job(measurement, settings, grid, _AXES, measurement.memory()),
        num_samples,
        seed=seed,
        target_error=target_error,
        executor=executor,
        store=store,
        num_threads=num_threads,
        max_pending=max_pending,
        progress=progress,
    )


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


def _size(size: Any) -> int | list[int]:
    """Return L for a square, however it was given, or else [Lx, Ly]."""
    if np.shape(size) not in ((), (2,)):
        raise ValueError(f"size must be L or (Lx, Ly), not {size!r}. Loop over sizes.")
    lx, ly = (
        checks.integer("size", n) for n in (size if np.ndim(size) else [size] * 2)
    )
    return lx if lx == ly else [lx, ly]


def _observables(observables: Any) -> list[str]:
    """Return the names in a fixed order, so that a store accepts them in any."""
    if isinstance(observables, str) or not isinstance(observables, Iterable):
        observables = [observables]
    chosen = {checks.choice("observables", name, OBSERVABLES) for name in observables}
    if not chosen:
        raise ValueError(f"observables is empty. Choose from {', '.join(OBSERVABLES)}.")
    return [name for name in OBSERVABLES if name in chosen]
