"""What to average."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Job:
    """A function of a seed and a point of a grid. A sample has a task at each."""

    #: ``task(seed, sample, *point)``, which depends on nothing else.
    task: Callable[..., Any]
    #: All that determines the results, as JSON; "task" names the public function.
    settings: dict[str, Any]
    grid: dict[str, np.ndarray] = field(default_factory=dict)
    #: The attributes of the coordinates.
    labels: dict[str, dict[str, str]] = field(default_factory=dict)
    #: The bytes that a running task needs, roughly.
    memory: float = 0
    #: The version of the method that the task uses for each quantity, if it is ours.
    methods: dict[str, int] = field(default_factory=dict)
    #: The settings that name functions, as a store of format 1 spells them.
    former_names: dict[str, Any] = field(default_factory=dict)

    def resumed(self, settings: Mapping[str, Any], methods: Mapping[str, int]) -> "Job":
        """Return the job that goes on with a store of these settings and methods."""
        return self

    def repeats(self, name: str, stored: np.ndarray, fresh: np.ndarray) -> bool:
        """Tell whether one method can have given both these rows for one task."""
        return False

    def finish(self, result: "xarray.Dataset") -> "xarray.Dataset":
        """Return the result, with all that derives from its samples."""
        return result
