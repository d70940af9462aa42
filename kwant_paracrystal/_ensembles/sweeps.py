"""Ensemble averages of the paper's model over a grid of ε, phi and energy."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from .._support import checks
from .._support.types import Bounds, Kernel, Params
from . import arguments, runner, statistics
from .catalogue import OBSERVABLES
from .identity import checked_label, setting
from .measurement import Measurement, SweepJob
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
    names = arguments.checked_observables(observables)
    fewest = checks.integer("num_samples", num_samples)
    if target_error is not None:
        fewest = min(fewest, statistics.MIN_SAMPLES)
    lengths = [arguments.length(axis) for axis in (epsilon, phi, energy)]
    arguments.require_room(lengths, len(names), fewest)
    grid = {
        "epsilon": arguments.checked_axis("epsilon", epsilon, minimum=0),
        "phi": arguments.checked_axis("phi", phi),
    }
    energy = arguments.checked_axis("energy", energy)
    if isinstance(params, Mapping) and "phi" in params:
        raise ValueError("params holds phi, which is an axis of the sweep. Remove it.")
    lattice = arguments.checked_shape(size, periodic, grid["phi"]) | {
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
        "num_sites": arguments.checked_num_sites(num_sites, estimator, lattice["size"]),
    }
    per = checks.choice("per", per, ("area", "volume"))
    options |= arguments.applicable(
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
