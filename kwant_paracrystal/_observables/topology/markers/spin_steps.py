"""The choice of steps for a spin marker, which also needs a gap of P s P."""

from collections import defaultdict
from typing import Any

import numpy as np

from ...._estimators.signs import LEAST_GAP
from ...._estimators.steps import Step
from ...._support import checks
from .convergence import StepChooser
from .spin_density import SpinDensity


class SpinChooser(StepChooser):
    """Also gives up where P is resolved and P s P has no gap, and tells the user."""

    def __init__(self, density: SpinDensity, *others: Any, traced: bool) -> None:
        super().__init__(density, *others, traced=traced)  # type: ignore[misc]
        self._signs, self._scaled = density.signs, density.chebyshev.scaled
        self._tried: dict[float, list[Step]] = defaultdict(list)

    def first(self, x: float, t: float) -> Step:
        self._tried[x].append(step := super().first(x, t))
        return step

    def better(self, step: Step, x: float, density: np.ndarray) -> Step | None:
        if step.is_resolved and self._is_closed(step):
            return None
        if better := super().better(step, x, density):
            self._tried[x].append(better)
        return better

    def closed_gaps(self, energies: np.ndarray, orders: np.ndarray) -> np.ndarray:
        """Return where the step that was used found no gap of P s P, and warn."""
        used = [
            next(
                (step for step in reversed(self._tried[x]) if step.order == order), None
            )
            for x, order in zip(self._scaled(energies), orders, strict=True)
        ]
        closed = np.array([self._is_closed(step) for step in used], bool)
        if closed.any():
            checks.warn(
                f"P s P has no gap at {closed.sum()} of the energies, first at "
                f"{energies[closed][0]:.6g}: filled states have less than "
                f"{LEAST_GAP:g} of the largest spin. So they do not split into spin up "
                f"and down, and have no spin Chern number. Try the component of spin "
                f"that is most nearly conserved."
            )
        return closed

    def _is_closed(self, step: Step | None) -> bool:
        return step is not None and step in self._signs and self._signs[step].is_closed
