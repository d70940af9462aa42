"""What the figures share: the paper's model, and averages that are kept on disk."""

import functools
import zlib
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ... import (
    Estimate,
    Paracrystal,
    Sample,
    __version__,
    average,
    bulk,
    dos,
    hofstadter_sample,
)
from .presets import Preset, Workload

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
    executor: Executor | None = None
    num_threads: int | None = None

    def average(
        self, function: Callable[..., Any], count: int, **settings: Any
    ) -> "Dataset":
        """Average ``function(rng, **settings)``, or finish an earlier attempt at it.

        A store is named by all that decides its samples, so runs never collide.
        """
        words = [f"{key}={_word(value)}" for key, value in settings.items()]
        name = "_".join([function.__name__, *words, f"seed={self.seed}"])
        return average(
            functools.partial(function, **settings),
            count,
            seed=self.seed,
            store=self.data / f"{name}.nc",
            label=f"{function.__name__} of kwant_paracrystal {__version__}",
            executor=self.executor,
            num_threads=self.num_threads,
        )

    def ensemble(
        self, function: Callable[..., Any], work: Workload, epsilon: float, **more: Any
    ) -> "Dataset":
        """Average a function that also takes a size, moments and probes."""
        more |= {"size": work.size, "moments": work.moments, "probes": work.probes}
        return self.average(function, work.count(epsilon), epsilon=epsilon, **more)


def _word(value: Any) -> str:
    """Return a number as it is, and a checksum for several."""
    if np.ndim(value):
        return f"{zlib.crc32(np.round(value, 12).astype('<f8').tobytes()):08x}"
    return f"{value:.12g}"


def estimate(result: "Dataset", name: str = "value") -> Estimate:
    """Return a mean over lattices, with its error."""
    bias = result.get(f"{name}_bias")
    return Estimate(
        result[name].values[()],
        result[f"{name}_error"].values[()],
        bias=None if bias is None else bias.values,
    )


def mean(samples: np.ndarray) -> Estimate:
    """Return the mean along the first axis, with its standard error."""
    return Estimate(samples.mean(0), samples.std(0, ddof=1) / np.sqrt(len(samples)))


def at(curve: Estimate, index: Any) -> Estimate:
    """Return a part of a curve."""
    return Estimate(curve.value[index], curve.error[index], bias=curve.bias[index])


def lattice(size: int, epsilon: float, rng: np.random.Generator) -> Paracrystal:
    """Return a paracrystal with the kicks of the authors' own lattice."""
    return Paracrystal(size, epsilon, rng=rng, displacement="radial")


def torus(size: int, epsilon: float, phi: float, rng: np.random.Generator) -> Sample:
    """Return the model on such a lattice with no edges, so that all of it is bulk."""
    lat = Paracrystal(size, epsilon, rng=rng, displacement="radial", periodic=True)
    return hofstadter_sample(lat, phi)


def deep_sites(
    sample: Sample, size: int, count: int | None = None, rng: Any = None
) -> np.ndarray:
    """Return the sites in the middle quarter of the area, or `count` of them."""
    return bulk(sample, size / 4, num_sites=count, rng=rng)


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
