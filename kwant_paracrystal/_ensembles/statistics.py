"""Means and errors over samples, and the Dataset that holds them."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .records import Schema

if TYPE_CHECKING:
    import xarray

MIN_SAMPLES = 8  # The scatter of fewer is too often small by chance to stop a run.


class Statistics:
    """Welford's running mean and variance. Add the samples in their order."""

    def __init__(self) -> None:
        self.samples: list[np.ndarray] = []
        self.mean: Any = 0.0
        self._deviations: Any = 0.0  # the sum of their squares
        self._errors: Any = 0.0  # likewise

    def __len__(self) -> int:
        return len(self.samples)

    def add(self, values: np.ndarray, errors: np.ndarray) -> None:
        """Add one sample, with the errors that its method reported."""
        self.samples.append(values)
        with np.errstate(invalid="ignore", over="ignore"):
            step = values - self.mean
            self.mean = self.mean + step / len(self)
            self._deviations = self._deviations + step * (values - self.mean)
            self._errors = self._errors + errors**2

    @property
    def standard_error(self) -> np.ndarray:
        """The standard deviation of the samples over √n; NaN for one sample."""
        n = len(self)
        return np.sqrt(self._deviations / (n * (n - 1) or np.nan))

    @property
    def method_error(self) -> np.ndarray:
        """The root mean square of the samples' own errors."""
        return np.sqrt(self._errors / len(self))

    @property
    def systematic_error(self) -> np.ndarray:
        """The part of the method's error that the scatter does not explain.

        A method's noise shows in the scatter, and averages away. Its truncation is
        common to the samples, and does not. The sample variance gets an allowance of
        one standard deviation, or pure noise would often pass for truncation.
        """
        n = len(self)
        if n == 1:
            return self.method_error
        scatter = self._deviations / (n - 1) * (1 + math.sqrt(2 / (n - 1)))
        with np.errstate(invalid="ignore"):
            return np.sqrt(np.maximum(self._known_variance - scatter, 0))

    @property
    def _known_variance(self) -> np.ndarray:
        """A method that cannot tell its error, as with one vector, leaves it to us."""
        return np.where(np.isinf(self._errors), 0, self._errors / len(self))

    @property
    def error(self) -> np.ndarray:
        """The standard error and the systematic one, in quadrature."""
        if len(self) == 1:
            return self.method_error
        error = np.hypot(self.standard_error, self.systematic_error)
        return np.maximum(error, np.sqrt(self._known_variance / len(self)))

    def settled(self, target: np.ndarray) -> bool:
        """Tell whether the errors are within `target`, as far as samples can help."""
        if len(self) < MIN_SAMPLES:
            return False
        within = (self.error <= target) | (self.systematic_error > target)
        return bool((within & (self.standard_error <= target) | np.isinf(target)).all())


def columns(layout: Schema) -> Iterator[tuple[str, slice]]:
    """Yield the name of each quantity and its place in a flat row."""
    start = 0
    for name, entry in layout.items():
        stop = start + math.prod(entry["shape"])
        yield name, slice(start, stop)
        start = stop


def targets(layout: Schema, target: float | Mapping[str, float]) -> np.ndarray:
    """Return the target error of each entry of a flat row."""
    if not isinstance(target, Mapping):
        target = dict.fromkeys(layout, target)
    check_targets(target, list(layout))
    return np.concatenate(
        [
            np.full(place.stop - place.start, target.get(name, np.inf))
            for name, place in columns(layout)
        ]
    )


def check_targets(target: Mapping[str, float], names: list[str]) -> None:
    """Refuse a target for a quantity that is not computed."""
    for name in target:
        if name not in names:
            raise ValueError(
                f"target_error names {name!r}, which is not computed. Choose from "
                f"{', '.join(map(repr, names))}."
            )


def to_dataset(
    statistics: Statistics, layout: Schema, grid: Mapping[str, np.ndarray]
) -> "xarray.Dataset":
    """Label the statistics of rows of shape (points of `grid`, entries of `layout`)."""
    import xarray

    scatter, own = statistics.standard_error, statistics.method_error
    plain = {
        "": statistics.mean,
        "_error": scatter,
        "_samples": np.array(statistics.samples),
    }
    estimated = plain | {
        "_error": statistics.error,
        "_standard_error": scatter if len(statistics) > 1 else own,
        "_method_error": own,
    }
    variables = {}
    coords: dict[str, Any] = dict(grid)
    for name, place in columns(layout):
        entry = layout[name]
        coords |= entry["coords"]
        shape = (*map(len, grid.values()), *entry["shape"])
        for suffix, array in (estimated if entry["errors"] else plain).items():
            attrs = dict(entry["attrs"])
            if suffix and "long_name" in attrs:
                attrs["long_name"] += "," + suffix.replace("_", " ")
            dims = ("sample",) * (array.ndim - 2) + (*grid, *entry["dims"])
            data = array[..., place].reshape(array.shape[:-2] + shape)
            variables[name + suffix] = (dims, data.copy(), attrs)
    return xarray.Dataset(variables, coords | {"sample": np.arange(len(statistics))})
