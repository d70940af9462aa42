"""The observables that `sweep` knows, as a table."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._estimators.regions import bulk_weights
from .._observables.spectrum.dos import dos
from .._observables.spectrum.magnetization import magnetization
from .._observables.topology.bott import bott_index
from .._observables.topology.chern_number import chern_number
from .._observables.topology.localizer import spectral_localizer
from .._observables.topology.marker import ChernMarker
from .._observables.transport.conductivity import conductivity
from .._observables.transport.localization import localization_length
from .._sample import Sample, layout_of
from .._support.estimate import Estimate, from_parts

_PAPER_SITES = 100
_EXPANSION = ("num_moments", "energy_resolution", "bounds", "precision", "kernel")
_TRACE = (*_EXPANSION, "where", "num_vectors", "rng")
_RESPONSE = (*_TRACE, "temperature", "tolerance", "per")


@dataclass(frozen=True)
class Observable:
    """How to measure one observable, and how to present it."""

    long_name: str
    units: str
    #: ``measure(sample, energy, **options)`` gives an Estimate. It may give a dict of
    #: them instead, by the suffix of their names.
    measure: Callable[..., Any]
    #: The options that it takes. It gets those that are not None.
    options: tuple[str, ...] = ()
    #: Raise this whenever the same options come to give other numbers.
    method: int = 1
    #: For earlier methods, what turns a user's options into those that repeat them.
    earlier: dict[int, Callable[[dict], dict]] = field(default_factory=dict)
    #: Whether an earlier release's seed gives the same random vectors.
    same_vectors: bool = False
    #: Whether each sample gives an integer, which names its phase.
    integer: bool = False
    #: The attributes of further quantities, by the suffix of their names.
    companions: dict[str, dict[str, str]] = field(default_factory=dict)


def _jackson(options: dict[str, Any]) -> dict[str, Any]:
    """Fill in the paper's damping and the first release's 512 moments."""
    chosen = {"num_moments", "energy_resolution", "tolerance"} & set(options)
    return {"kernel": "jackson"} | ({} if chosen else {"num_moments": 512}) | options


def _chern(
    sample: Sample,
    energy: np.ndarray,
    estimator: str,
    num_sites: int | None = None,
    **options: Any,
) -> Estimate:
    if estimator == "per_area":
        return chern_number(sample, energy, **options)
    # With one expansion for both, the two share their bias. Their distance is noise,
    # and unlike the scatter among sites it includes that of the lattice's density.
    options = _jackson(options)
    best = chern_number(sample, energy, **options)
    value = _marker_per_site(sample, energy, num_sites, options)
    noise = np.hypot(value - best.value, best.noise)
    return from_parts(value, noise, best.bias, None, energy.shape)


def _marker_per_site(
    sample: Sample, energy: np.ndarray, num_sites: int | None, options: dict[str, Any]
) -> np.ndarray:
    """Return the paper's estimator: the mean marker of random bulk sites."""
    if (where := options.get("where")) is None:
        where = np.flatnonzero(bulk_weights(layout_of(sample))[0] >= 0.5)
    count = num_sites or min(_PAPER_SITES, len(where))
    if count > len(where):
        raise ValueError(
            f"num_sites is {count}, but the bulk has only {len(where)} sites. Use "
            f"fewer sites, a smaller margin or a larger size."
        )
    sites = options["rng"].choice(where, count, replace=False)
    expansion = {k: v for k, v in options.items() if k in (*_EXPANSION, "tolerance")}
    marker = ChernMarker(sample, where=sites, **expansion)
    return marker(energy, temperature=options["temperature"]).mean(axis=-1)


def _dos(sample: Sample, energy: np.ndarray, **options: Any) -> Estimate:
    return dos(sample, **options).estimate(energy)


def _sigma(
    beta: str, sample: Sample, energy: np.ndarray, temperature: float, **options: Any
) -> Estimate:
    sigma = conductivity(sample, "x", beta, energy=energy, **options)
    return sigma.estimate(energy, temperature)


def _exact(value: Any) -> Estimate:
    """Return what holds for its own lattice with no error."""
    return from_parts(value, 0, 0, None, np.shape(value))


def _localizer(sample: Sample, energy: np.ndarray, **options: Any) -> dict:
    found = spectral_localizer(sample, energy, **options)
    # An index that no gap protects may be off by one, however many samples share it.
    index = from_parts(found.index, 0, ~found.is_resolved * 1.0, None, energy.shape)
    return {"": index, "_gap": _exact(found.gap)}


def _bott(sample: Sample, energy: np.ndarray) -> Estimate:
    return _exact(bott_index(sample, energy))


def _decay_length(sample: Sample, energy: np.ndarray) -> Estimate:
    found = localization_length(sample, energy)
    # Strips that are too short to show the decay do not show it by their number.
    bias = np.where(np.isinf(found.error), np.inf, found.bias)
    return Estimate(*found, bias=bias)


_SECOND: dict[str, Any] = {"method": 2, "earlier": {1: _jackson}}
_THIRD: dict[str, Any] = _SECOND | {"method": 3}

# Each observable's place here keys its random stream: add new ones at the end.
OBSERVABLES = {
    "chern": Observable(
        "Chern number", "1", _chern, (*_RESPONSE, "estimator", "num_sites"), **_THIRD
    ),
    "dos": Observable(
        "density of states",
        "1/(site energy)",
        _dos,
        _TRACE,
        same_vectors=True,
        **_SECOND,
    ),
    "sigma_xy": Observable(
        "Hall conductivity", "e²/h", partial(_sigma, "y"), _RESPONSE, **_THIRD
    ),
    "sigma_xx": Observable(
        "longitudinal conductivity", "e²/h", partial(_sigma, "x"), _RESPONSE, **_THIRD
    ),
    "localizer": Observable(
        "localizer index",
        "1",
        _localizer,
        ("kappa",),
        method=2,
        integer=True,
        companions={"_gap": {"long_name": "localizer gap", "units": "energy"}},
    ),
    "bott": Observable("Bott index", "1", _bott, integer=True),
    "magnetization": Observable(
        "orbital magnetisation", "energy e/h", magnetization, _RESPONSE, method=2
    ),
    "localization_length": Observable(
        "localisation length", "lattice constants", _decay_length
    ),
}
