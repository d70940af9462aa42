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

#: Colours for each orbital of a site, if nothing else is asked for.
DEFAULT_COLOURS = 48


def default_colours(layout: Layout) -> int:
    return DEFAULT_COLOURS * min(4, round(layout.norbs.mean()))


@dataclass
class _Work:
    """What has been done at one order, for the first `count` colours."""

    trace: Trace
    order: int
    reach: Reach
    count: int = 0
    #: Rows that scatter as the sum over all distant pairs of orbitals does.
    distant: np.ndarray | None = None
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
        if work.distant is None:
            work.distant = self._distant_pairs(work, curves[0], kernels[0], grid)
        widths = [np.pi / n * self._is_flat for n in orders]
        return KuboCurves(
            grid,
            curves,
            steady,
            work.distant,
            widths,
            statistics,
            work.reach,
            self.spin_size,
            self._has_sea,
            order,
            work.count,
            trace.is_exact,
        )

    def _distant_pairs(
        self, work: _Work, curves: np.ndarray, kernel: np.ndarray, grid: EnergyGrid
    ) -> np.ndarray:
        """Measure the pairs of orbitals that are as far apart as the default probes.

        The repeats of n colours sample one in n of them. More colours would miss them,
        so then the repeats of the default ones are run too.
        """
        trace, count = work.trace, default_colours(self.layout)
        if work.count <= count or work.reach.is_trivial:
            return np.sqrt(work.count) * curves[1 : 1 + trace.num_repeats]
        trace = Trace(self.layout, self.view, self.region, count, self.rng)
        repeats = np.sqrt(count) * trace.contrasts[1 : 1 + trace.num_repeats]
        probes = [p for p in trace.probes(0, count) if repeats[:, p.sums].any()]
        vectors = (probe.vector(self.chebyshev.size) for probe in probes)
        sums = bastin_sums(
            self.chebyshev,
            self.currents,
            vectors,
            len(probes),
            [kernel],
            self.accelerate,
        )
        weights = np.transpose([repeats[:, probe.sums].sum(axis=1) for probe in probes])
        rows = np.tensordot(weights, [part[0] for part in sums], 1)
        return np.array(
            [
                grid.fermi_surface(row) + self._has_sea * grid.fermi_sea(row)
                for row in rows
            ]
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
