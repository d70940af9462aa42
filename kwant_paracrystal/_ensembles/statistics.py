"""Means and errors over samples, and the Dataset that holds them."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .records import Schema, columns

if TYPE_CHECKING:
    import xarray

MIN_SAMPLES = 8  # The scatter of fewer is too often small by chance to stop a run.


class Statistics:
    """Welford's running mean and variance. Add the samples in their order."""

    def __init__(self) -> None:
        self.samples: list[np.ndarray] = []
        self.methods: list[np.ndarray] = []
        self.mean: Any = 0.0
        self._deviations: Any = 0.0  # the sum of their squares
        self._errors: Any = 0.0  # likewise
        self._noise: Any = 0.0  # likewise, where it is finite
        self._undeclared: Any = 0.0  # likewise, of errors with no declared bias
        self._biases: Any = 0.0  # the sum of the declared ones
        self.num_declared: Any = 0

    def __len__(self) -> int:
        return len(self.samples)

    def add(self, rows: np.ndarray) -> None:
        """Add the `ROWS` of one sample."""
        values, errors, biases, methods = rows
        self.samples.append(values)
        self.methods.append(methods)
        declared = ~np.isnan(biases)
        biases = np.where(declared, biases, 0)
        with np.errstate(invalid="ignore", over="ignore"):
            step = values - self.mean
            self.mean = self.mean + step / len(self)
            self._deviations = self._deviations + step * (values - self.mean)
            self._errors = self._errors + errors**2
            # A method that cannot tell its noise, as with one vector, leaves it to us.
            noise = np.where(np.isinf(errors), 0, np.maximum(errors**2 - biases**2, 0))
        self._noise = self._noise + noise
        self._undeclared = self._undeclared + np.where(declared, 0, noise)
        self._biases = self._biases + biases
        self.num_declared = self.num_declared + declared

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
    def bias(self) -> np.ndarray:
        """The part of the error that more samples do not remove.

        The bias of a mean is at most the mean of the biases. Of an error that declares
        no bias, all is kept that the scatter does not show to be noise. The variance
        gets an allowance of one standard deviation there, or pure noise would often
        pass for bias.
        """
        n = len(self)
        declared = self._biases / np.maximum(self.num_declared, 1)
        if n == 1:
            return np.where(self.num_declared, declared, self.method_error)
        scatter = self._deviations / (n - 1) * (1 + math.sqrt(2 / (n - 1)))
        undeclared = self._undeclared / np.maximum(n - self.num_declared, 1)
        return np.maximum(declared, np.sqrt(np.maximum(undeclared - scatter, 0)))

    @property
    def error(self) -> np.ndarray:
        """The noise of the mean and the bias, in quadrature.

        A few samples may agree by chance, so the noise that they report is a floor.
        """
        n = len(self)
        if n == 1:
            return self.method_error
        reported = self._noise / n**2 + (self._biases / n) ** 2
        return np.maximum(np.hypot(self.standard_error, self.bias), np.sqrt(reported))

    @property
    def noise(self) -> np.ndarray:
        """The part of the error that falls as 1/√n."""
        with np.errstate(invalid="ignore"):
            rest = np.sqrt(np.maximum(self.error**2 - self.bias**2, 0))
        return np.where(np.isinf(self.bias), self.standard_error, rest)

    def settled(self, target: np.ndarray) -> bool:
        """Tell whether the errors are within `target`, as far as samples can help."""
        if len(self) < MIN_SAMPLES:
            return False
        within = (self.error <= target) | (self.bias > target)
        return bool((within & (self.standard_error <= target) | np.isinf(target)).all())


def targets(layout: Schema, target: float | Mapping[str, float]) -> np.ndarray:
    """Return the target error of each entry of a flat row."""
    if not isinstance(target, Mapping):
        target = dict.fromkeys(layout, target)
    check_targets(target, list(layout))
    sizes = [math.prod(entry["shape"]) for entry in layout.values()]
    return np.repeat([target.get(name, np.inf) for name in layout], sizes)


def check_targets(target: Mapping[str, float], names: list[str]) -> None:
    """Refuse a target for a quantity that is not computed."""
    for name in target:
        if name not in names:
            raise ValueError(
                f"target_error names {name!r}, which is not computed. Choose from "
                f"{', '.join(map(repr, names))}."
            )


def is_mixed(methods: np.ndarray) -> bool:
    """Tell whether numbers come from more than one method."""
    return len(np.unique(methods[~np.isnan(methods)])) > 1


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
        "_noise": statistics.noise,
        "_bias": statistics.bias,
    }
    methods, variables = np.array(statistics.methods), {}
    coords: dict[str, Any] = dict(grid)
    for entry in layout.values():
        coords |= entry["coords"]
    taken = {*layout, *(dim for entry in layout.values() for dim in entry["dims"])}
    for name, place in columns(layout):
        entry = layout[name]
        shape = (*map(len, grid.values()), *entry["shape"])
        arrays = estimated if entry["errors"] else plain
        if is_mixed(methods[..., place]):
            arrays = arrays | {"_method": methods}
        for suffix, array in arrays.items():
            if suffix and name + suffix in taken:
                continue  # the user's own quantity, such as x_bias beside x
            attrs = dict(entry["attrs"]) if suffix != "_method" else {}
            if suffix and "long_name" in attrs:
                attrs["long_name"] += "," + suffix.replace("_", " ")
            dims = ("sample",) * (array.ndim - 2) + (*grid, *entry["dims"])
            data = array[..., place].reshape(array.shape[:-2] + shape)
            variables[name + suffix] = (dims, data.copy(), attrs)
    return xarray.Dataset(variables, coords | {"sample": np.arange(len(statistics))})
