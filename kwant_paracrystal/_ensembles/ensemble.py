"""Gathers finished tasks into samples, in their order, and those into a result."""

import itertools
import json
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import checks, machine
from .._version import __version__
from . import files, statistics, workers
from .job import Job
from .records import Records

if TYPE_CHECKING:
    import xarray

Target = float | Mapping[str, float] | None


def _attribute(value: Any) -> Any:
    """Return a setting in a form that every netCDF back end saves unchanged."""
    small = type(value) is int and abs(value) < 2**63
    return value if small or isinstance(value, float | str) else json.dumps(value)


class Ensemble:
    """The samples of one run. Task i is point i % P of sample i // P."""

    def __init__(
        self,
        job: Job,
        settings: dict[str, Any],
        num_samples: int,
        target: Target,
        records: Records,
    ) -> None:
        self.job, self.settings, self.num_samples = job, settings, num_samples
        self.target, self.records = target, records
        self._points = [*itertools.product(*(v.tolist() for v in job.grid.values()))]
        self.num_tasks = num_samples * len(self._points)
        self.statistics = statistics.Statistics()
        self.settled = False
        self._gathered = 0  # the first task that is not finished
        self._targets: np.ndarray | None = None
        self._warned: set[str] = set()
        self.gather()

    def missing(self) -> Iterator[int]:
        """Yield the tasks that are not finished, in order."""
        return (i for i in range(self.num_tasks) if i not in self.records.rows)

    def num_missing(self) -> int:
        """Return how many tasks are not finished."""
        return self.num_tasks - sum(task < self.num_tasks for task in self.records.rows)

    def arguments(self, task: int, threads: int) -> tuple:
        """Return what a worker needs for a task: a function and a few numbers."""
        sample, point = divmod(task, len(self._points))
        job, seed = self.job, self.settings["seed"]
        return job.task, job.methods, seed, sample, self._points[point], threads

    def name(self, task: int) -> str:
        """Return a task in the user's terms."""
        sample, point = divmod(task, len(self._points))
        values = zip(self.job.grid, self._points[point], strict=True)
        return ", ".join([f"sample {sample}", *(f"{k} = {v:g}" for k, v in values)])

    def accept(self, task: int, outcome: Records) -> Records:
        """Keep what a worker returned for a task, and return what is new in it."""
        row, known = outcome.rows[0], self.records.warnings
        if not self.records.rows and self.target is None:
            machine.require_memory(
                4 * row.nbytes * self.num_tasks,
                f"Keeping {self.num_samples:,} samples",
                "Use fewer samples, or fewer values in each.",
            )
        place = f" (First in {self.name(task)}. Similar warnings are not repeated.)"
        fresh = {
            kind: [module, category, text + place]
            for kind, (module, category, text) in outcome.warnings.items()
            if kind not in known and len(known) < workers.MAX_WARNINGS
        }
        new = Records(outcome.layout, {task: row}, fresh)
        self.records.update(new)
        return new

    def gather(self) -> None:
        """Add whole samples in their order, so that no timing affects the result."""
        rows, size = self.records.rows, len(self._points)
        if self.target is not None and self._targets is None and self.records.layout:
            self._targets = statistics.targets(self.records.layout, self.target)
        while self._gathered in rows and self._gathered < self.num_tasks:
            if self.settled:
                return
            stop = self._gathered = self._gathered + 1
            if stop % size == 0:
                sample = np.stack([rows[i] for i in range(stop - size, stop)], axis=1)
                self.statistics.add(sample)
                if self._targets is not None:
                    self.settled = self.statistics.settled(self._targets)

    def repeat_warnings(self) -> None:
        """Issue each kind of warning that the tasks caught, once."""
        for kind, warning in self.records.warnings.items():
            if kind not in self._warned:
                self._warned.add(kind)
                workers.repeat_warning(*warning)

    def dataset(self) -> "xarray.Dataset":
        """Return the whole samples, with all that is needed to repeat them."""
        import xarray

        if not (self.records.layout and len(self.statistics)):
            return xarray.Dataset()
        result = statistics.to_dataset(
            self.statistics, self.records.layout, self.job.grid
        )
        result = self.job.finish(result)
        for name, attrs in self.job.labels.items():
            result[name].attrs.update(attrs)
        call = self.settings | {"num_samples": len(self.statistics)}
        result.attrs = files.SIGNATURE | {
            name: _attribute(value)
            for name, value in call.items()
            if value is not None and name not in self.job.labels
        }
        del call["task"]
        result.attrs["settings"] = json.dumps(call)
        result.attrs["kwant_paracrystal_version"] = __version__
        for package in ("kwant", "numpy", "scipy"):
            result.attrs[f"{package}_version"] = metadata.version(package)
        return result

    def report(self) -> None:
        """Warn of results that are not what was asked for."""
        self.repeat_warnings()
        found = self.statistics
        layout = self.records.layout or {}
        bare = [name for name, entry in layout.items() if not entry["errors"]]
        if len(found) == 1 and bare:
            checks.warn(
                f"One sample has no standard error, so '{bare[0]}_error' is NaN. Use "
                f"more samples, or return Estimate(value, error)."
            )
        if not np.isfinite(found.mean).all():
            finite = np.isfinite(found.samples).all(axis=(1, 2))
            checks.warn(
                f"{np.sum(~finite)} of {len(found)} samples hold NaN or infinity, "
                f"first sample {finite.argmin()}, and so do their means."
            )
        elif self._targets is not None and (found.error > self._targets).any():
            mend = "Raise num_samples."
            if (found.bias > self._targets).any():
                mend = "More samples cannot help: the method's bias is larger."
            checks.warn(
                f"target_error is not reached after {len(found)} samples: errors are "
                f"up to {np.max(found.error / self._targets):.3g} times it. {mend}"
            )
