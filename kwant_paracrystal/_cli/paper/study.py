"""What the figures share: the paper's model, and averages that are kept on disk."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ... import (
    ChernMarker,
    Estimate,
    Paracrystal,
    Sample,
    __version__,
    average,
    bulk,
    dos,
    hofstadter_sample,
)
from .presets import Ensemble, Preset

if TYPE_CHECKING:
    from xarray import Dataset

#: The lower half of the spectrum, finely enough for a DOS. The upper half mirrors it.
DOS_ENERGIES = np.linspace(-4, 0, 1601)


class Study(NamedTuple):
    """One run of the command."""

    preset: Preset
    seed: int
    #: The folder of the stores.
    data: Path

    def average(
        self, function: Callable[..., Any], count: int, **settings: float
    ) -> "Dataset":
        """Average ``function(rng, **settings)``, or finish an earlier attempt at it.

        A store is named by all that decides its samples, so runs never collide.
        """
        words = [f"{key}={value:g}" for key, value in settings.items()]
        name = "_".join([function.__name__, *words, f"seed={self.seed}"])
        return average(
            functools.partial(function, **settings),
            count,
            seed=self.seed,
            store=self.data / f"{name}.nc",
            label=f"{function.__name__} of kwant_paracrystal {__version__}",
        )

    def ensemble(
        self, function: Callable[..., Any], work: Ensemble, epsilon: float, **more: Any
    ) -> "Dataset":
        """Average a function that also takes a size, moments and probes."""
        more |= {"size": work.size, "moments": work.moments, "probes": work.probes}
        return self.average(function, work.count(epsilon), epsilon=epsilon, **more)


def estimate(result: "Dataset", name: str = "value") -> Estimate:
    """Return a mean over lattices, with its error."""
    return Estimate(result[name].values[()], result[f"{name}_error"].values[()])


def mean(samples: np.ndarray) -> Estimate:
    """Return the mean along the first axis, with its standard error."""
    return Estimate(samples.mean(0), samples.std(0, ddof=1) / np.sqrt(len(samples)))


def at(curve: Estimate, index: Any) -> Estimate:
    """Return a part of a curve."""
    return Estimate(curve.value[index], curve.error[index])


def lattice(size: int, epsilon: float, rng: np.random.Generator) -> Paracrystal:
    """Return a paracrystal with the kicks of the authors' own lattice."""
    return Paracrystal(size, epsilon, rng=rng, displacement="radial")


def deep_sites(
    sample: Sample, size: int, count: int | None = None, rng: Any = None
) -> np.ndarray:
    """Return the sites in the middle quarter of the area, or `count` of them."""
    return bulk(sample, size / 4, num_sites=count, rng=rng)


def mean_marker(
    sample: Sample, sites: np.ndarray, energies: Any, moments: int
) -> np.ndarray:
    """Return the paper's estimator of the Chern number: the mean marker of sites."""
    marker = ChernMarker(sample, where=sites, num_moments=moments, precision="single")
    return marker(energies).mean(axis=-1)


def density(
    rng: np.random.Generator,
    *,
    epsilon: float,
    phi: float,
    size: int,
    moments: int,
    probes: int,
) -> np.ndarray:
    """Return the DOS of a whole lattice, edges included, at `DOS_ENERGIES`."""
    sample = hofstadter_sample(lattice(size, epsilon, rng), phi)
    options: dict[str, Any] = {"num_moments": moments, "num_vectors": probes}
    return dos(sample, rng=rng, precision="single", **options)(DOS_ENERGIES)
