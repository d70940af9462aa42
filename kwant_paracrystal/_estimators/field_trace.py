"""The derivative of the Chebyshev moments by a magnetic field, per area of the bulk."""

import math

import numpy as np

from .._engine import Chebyshev
from .._sample import Sample, commutator, layout_of
from .._support import machine
from .._support.types import Where
from . import probes
from .region import regions
from .twists import Twists

_IRRATIONALS = (math.sqrt(5) - 1) / 2, math.sqrt(2) - 1


class FieldTrace:
    """The derivatives ∂⟨r|Tₙ|r⟩/∂phi, probed and averaged over the regions."""

    def __init__(self, sample: Sample, where: Where, plane: str, per: str) -> None:
        self._layout = layout = layout_of(sample)
        axes = layout.axes(plane)
        found = regions(layout, where, plane, per)
        if per == "volume":
            axes = np.eye(3)[["xyz".index(name) for name in plane]]
        data, self._twists = sample.hamiltonian.data, Twists(sample)
        self._bonds = np.column_stack(
            [(commutator(sample, axis).data / data).real for axis in axes]
        )
        sites = found[0].sites  # the others lie within these
        self._rows, self.size = layout.orbitals(sites), layout.norbs[sites].sum()
        self._owners = np.repeat(np.arange(len(sites)), layout.norbs[sites])
        found = [one for one in found if len(one.modes) == len(found[0].modes)]
        self._modes = np.zeros((len(found), len(sites), len(found[0].modes)))
        for modes, region in zip(self._modes, found, strict=True):
            modes[np.searchsorted(sites, region.sites)] = region.modes.T

    def moments(
        self, engine: Chebyshev, order: int, num_vectors: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the means per area and their null modes, as (region, n, mode)."""
        from .._engine.field_derivative import LANES, diagonal_derivatives

        machine.require_work(
            6.0 * min(num_vectors, self.size) * order * max(1e3, engine.matrix.nnz),
            f"The magnetisation with {num_vectors:,} vectors and {order:,} moments",
            "Use fewer of either.",
        )
        colours = probes.colour(self._layout, self._rows, num_vectors)
        phases, count = probes.phases(rng, self.size), colours.max() // LANES + 1
        # Twists that are spread evenly cancel the paths around a torus.
        steps = np.array([1 / count, *_IRRATIONALS])[: len(self._layout.periods)]
        turns = rng.random(len(steps)) + np.arange(count)[:, None] * steps
        machine.require_memory(
            engine.num_threads * (64.0 * engine.matrix.nnz + 512 * engine.size),
            f"The magnetisation of {engine.size:,} orbitals",
            "Use a smaller sample, or fewer threads.",
        )

        def job(block: int) -> np.ndarray:
            own = colours // LANES == block
            vectors = self._rows[own], colours[own] % LANES, phases[own]
            matrix, modes = (
                self._twists.matrix(turns[block]),
                self._modes[:, self._owners[own]],
            )
            found = diagonal_derivatives(engine, matrix, self._bonds, vectors, order)
            with np.errstate(all="ignore"):  # the recursion reports an overflow
                return np.concatenate([part @ modes for part in found], axis=1)

        engine.threads.extend(count * order)
        return sum(engine.threads.map(job, range(count)))  # type: ignore[return-value]
