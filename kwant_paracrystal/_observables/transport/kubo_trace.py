"""The trace in the Kubo-Bastin formula, over a region, by probe vectors."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from ..._engine import Chebyshev, dampings
from ..._estimators.expansion import DEFAULT_MOMENTS
from ..._estimators.reach import Reach
from ..._estimators.region import Region
from ..._estimators.trace import Trace
from ..._sample import Layout
from ..._support import machine
from ..._support.types import Kernel
from ...kpm.traces import bastin_sums
from .bastin import FLAT_TOP_MOMENTS, EnergyGrid, flat_top
from .kubo_curves import KuboCurves


@dataclass
class _Work:
    """What has been done at one order, for the first `count` colours."""

    trace: Trace
    order: int
    reach: Reach
    count: int = 0
    sums: list[np.ndarray] = field(default_factory=list)


@dataclass
class KuboTrace:
    """Expands Tr_A[j_α Tₘ v_β Tₙ] with probes of `base` colours, or 2ᵏ times more."""

    chebyshev: Chebyshev
    layout: Layout
    view: Layout
    region: Region
    currents: list[sparse.csr_matrix]
    #: The largest size of the spin that the first current carries; 1 for the charge.
    spin_size: float
    kernel: Kernel | None
    base: int
    rng: np.random.Generator
    accelerate: bool

    def __post_init__(self) -> None:
        # The Fermi sea adds nothing between equal currents, or if all moments are real.
        first, second = self.currents
        is_real = np.isrealobj(self.chebyshev.matrix) and not first.data.real.any()
        self._has_sea = first is not second and not is_real
        self._is_flat = self.kernel is None and self._has_sea
        self.default_order = FLAT_TOP_MOMENTS if self._is_flat else DEFAULT_MOMENTS
        self._work: _Work | None = None

    def curves(self, order: int, count: int) -> KuboCurves:
        """Return σ for these moments and colours. Call it inside `Chebyshev.running`.

        At the order of the last call, only the colours that are new cost time.
        """
        machine.require_memory(
            2.0**15 * order,
            f"The conductivity with {order:,} moments",
            "Use fewer moments.",
        )
        orders = [max(1, order // divisor) for divisor in (1, 2, 4)]
        kernels = [
            flat_top(n)
            if self._is_flat
            else dampings.factors(self.kernel or "jackson", n)
            for n in orders
        ]
        work = self._work = self._resumed(order, count)
        trace, statistics = work.trace, work.trace.statistics()
        self._add_probes(work, trace.base if trace.is_exact else count, kernels)

        grid, curves, steady = EnergyGrid(self.chebyshev, order), [], np.empty(0)
        for k, sums in enumerate(work.sums):
            contrasts = trace.contrasts[: None if k < 2 else statistics.num_noise_rows]
            rows = np.tensordot(contrasts * (trace.base / work.count), sums, 1)
            total = part = np.array([grid.fermi_surface(row) for row in rows])
            if self._has_sea:
                part = np.array([grid.fermi_sea(row) for row in rows])
                total += part
            curves.append(total[: statistics.num_noise_rows].copy() if k else total)
            steady = part if k == 1 else steady
        widths = [np.pi / n * self._is_flat for n in orders]
        return KuboCurves(
            grid,
            curves,
            steady,
            widths,
            statistics,
            work.reach,
            self.spin_size,
            order,
            work.count,
            trace.is_exact,
        )

    def _resumed(self, order: int, count: int) -> _Work:
        old, is_exact = self._work, count >= self.layout.norbs[self.region.sites].sum()
        if old and old.trace.is_exact == is_exact:
            if old.order == order:
                return old
            trace = old.trace
        else:
            base = count if is_exact else self.base
            trace = Trace(self.layout, self.view, self.region, base, self.rng)
        reach = Reach(self.chebyshev, order, self.layout, self.view, self.region)
        return _Work(trace, order, reach)

    def _add_probes(self, work: _Work, count: int, kernels: list[np.ndarray]) -> None:
        places = [probe.sums for probe in work.trace.probes(work.count, count)]
        size, num_sums = self.chebyshev.size, work.trace.contrasts.shape[1]
        vectors = (probe.vector(size) for probe in work.trace.probes(work.count, count))
        work.sums = work.sums or [
            np.zeros((num_sums, 3, 2 * len(factors) - 1), complex)
            for factors in kernels
        ]
        parts = bastin_sums(
            self.chebyshev,
            self.currents,
            vectors,
            len(places),
            kernels,
            self.accelerate,
        )
        for part, place in zip(parts, places, strict=True):
            for total, new in zip(work.sums, part, strict=True):
                total[place] += new
        work.count = count
