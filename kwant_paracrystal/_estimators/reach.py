"""How far the projector P reaches: across a region's weights, and to the edges."""

import numpy as np

from .._engine import Chebyshev, coefficients
from .._sample import Layout
from .._support.periods import open_directions
from . import probes
from .ends import edge_layer, far_layer
from .region import Region

_SAMPLED_ROWS = 256  # which gives a sum of squares to about ten per cent


class Reach:
    """Two sums over |Pᵢₖ|², at any Fermi level, from one recursion of a few vectors.

    The *roughness* is Σ (wᵢ − wₖ)² |Pᵢₖ|² / Σ (wᵢ² + wₖ²) |Pᵢₖ|², over pairs i ≠ k. The
    values of single sites scatter because they exchange response within the reach of P,
    which cancels between sites of equal weight w. So the variance of a region's mean is
    this share of that of independent sites: 1 for scattered sites, and 0 on a torus.

    The *leak* is 2π Σ wₖ |rᵢ − rₖ|² |Pᵢₖ|² / area, where i runs over the ends of the
    sample: along its edges, and half a period away from k. A Hall response is a sum of
    products of two commutators [x, P], and this is the size of those terms that feel
    the finite size.

    Make it inside `Chebyshev.running`.
    """

    def __init__(
        self,
        chebyshev: Chebyshev,
        num_moments: int,
        layout: Layout,
        view: Layout,
        region: Region,
    ) -> None:
        self._center, self._half_width = chebyshev.center, chebyshev.half_width
        self._terms = np.zeros((num_moments, 4, 0))
        self._around = _around_periods(chebyshev, num_moments, layout, view, region)
        weights = np.bincount(region.sites, region.weights, len(layout.norbs))
        self.is_trivial = not view.has_edges and not np.ptp(weights)
        if self.is_trivial:
            return
        rng, orbitals = np.random.default_rng(0), layout.orbitals(region.sites)
        rows = rng.choice(orbitals, min(_SAMPLED_ROWS, len(orbitals)), replace=False)
        w = np.repeat(weights, layout.norbs)
        r = probes.phases(rng, chebyshev.size)
        edge = np.repeat(edge_layer(view), layout.norbs) * r
        places = (view.positions - view.positions[0]) @ open_directions(view.periods).T
        places = np.repeat(places / view.spacing, layout.norbs, axis=0).T
        block = [r, w * r, (w == 0) * r, edge, *(places * edge)]
        chebyshev.threads.extend(len(block) * num_moments)
        history = [terms[:, rows] for terms in chebyshev.history(block, num_moments)]
        plain, weighted, outside, edge, *moved = np.moveaxis(
            np.concatenate(history), -1, 0
        )

        w = w[rows]
        scale = view.spacing * np.sqrt(
            2 * np.pi * w * len(orbitals) / len(rows) / region.size
        )
        parts = [
            w * plain - weighted,
            w * outside,  # a pair across the border is seen from its inner end only
            2 * w * (r[rows].conj() * plain).imag,  # this leaves out the diagonal of P
            *(
                scale * (x[rows] * edge - term)
                for x, term in zip(places, moved, strict=True)
            ),
        ]
        self._terms = np.ascontiguousarray(np.stack(parts, axis=1)).view(float)

    def __call__(self, mu: np.ndarray, kt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the roughness and the leak, at flat arrays of levels."""
        x, count = (mu - self._center) / self._half_width, len(self._terms)
        sums = np.zeros((self._terms.shape[1] + 1, len(x)))
        for t in np.unique(kt):
            levels = np.flatnonzero(kt == t)
            for part in np.array_split(levels, 1 + len(levels) * count // 2**20):
                series = coefficients.step(x[part], count, t / self._half_width)
                entries = np.tensordot(series, self._terms, 1)
                sums[:-1, part] = (entries**2).sum(axis=-1).T
                sums[-1, part] = ((series @ self._around) ** 2).sum(axis=-1)
        (inner, across, level), leak = sums[:3], sums[3:].sum(axis=0)
        return np.minimum(1, (inner + across) / np.fmax(level, 1e-300)), leak


def _around_periods(
    chebyshev: Chebyshev, num_moments: int, layout: Layout, view: Layout, region: Region
) -> np.ndarray:
    """Return the series of the leak's terms from one site to half a period away."""
    site = region.sites[region.weights.argmax()]
    if not len(view.periods) or not len(far := np.flatnonzero(far_layer(view, site))):
        return np.zeros((num_moments, 0))
    rng = np.random.default_rng(0)
    some = rng.choice(far, min(_SAMPLED_ROWS, len(far)), replace=False)
    lengths = np.linalg.norm(view.separation(site, some), axis=1)
    scale = lengths * np.sqrt(2 * np.pi * len(far) / len(some) / region.cells.mean())
    source, rows = np.zeros(chebyshev.size, complex), layout.orbitals(some)
    source[layout.orbitals(np.array([site]))] = probes.phases(rng, layout.norbs[site])
    chebyshev.threads.extend(num_moments)
    history = [terms[:, rows, 0] for terms in chebyshev.history([source], num_moments)]
    terms = np.concatenate(history) * np.repeat(scale, layout.norbs[some])
    return np.ascontiguousarray(terms, complex).view(float)
