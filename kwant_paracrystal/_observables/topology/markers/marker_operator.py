"""The operator whose diagonal is the marker, applied to a state."""

from dataclasses import replace

import numpy as np

from ...._engine.commutators import COMMUTATOR_COST, Commutators
from ...._estimators.expansion import DEFAULT_MOMENTS
from ...._sample import commutator, layout_of
from .site_markers import SiteMarkers


def act(markers: SiteMarkers, ket: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Return −2πi (P x P y P − P y P x P) |ket⟩ for each step, converged on `sites`."""
    layout, expansion = layout_of(markers.sample), markers.expansion
    operator = _with_commutators if len(layout.periods) else _with_positions
    results = np.zeros((len(markers.steps), len(ket)), complex)
    errors = np.zeros((len(markers.steps), len(sites)))
    most = markers.most if expansion.tolerance else 4 * DEFAULT_MOMENTS
    for result, error, step in zip(results, errors, markers.steps, strict=True):
        result[:] = operator(markers, step.filling, ket)
        if expansion.is_fixed:
            continue
        coarse = operator(markers, step.halved.filling, ket)
        while True:
            change = layout.sum_orbitals(abs(result - coarse))[sites]
            error[:] = change / markers.cell / (abs(ket).max() or 1)
            if error.max() <= markers.tolerance or 2 * step.order > min(
                most, markers.most
            ):
                break
            step, coarse = replace(step, order=2 * step.order), result.copy()
            result[:] = operator(markers, step.filling, ket)
    markers.warn_if_unconverged(errors)
    return results


def _with_positions(markers: SiteMarkers, p: np.ndarray, ket: np.ndarray) -> np.ndarray:
    chebyshev = markers.chebyshev
    chebyshev.threads.extend(4 * len(p))
    z = layout_of(markers.sample).orbital_positions @ markers.direction
    xy = np.column_stack([z.real, z.imag])
    px_py = chebyshev.apply(p, xy * chebyshev.apply(p, ket[:, None]))
    xpy_ypx = xy[:, 0] * px_py[:, 1] - xy[:, 1] * px_py[:, 0]
    return -2j * np.pi * chebyshev.apply(p, xpy_ypx[:, None])[:, 0]


def _with_commutators(
    markers: SiteMarkers, p: np.ndarray, ket: np.ndarray
) -> np.ndarray:
    """Return −2πi P [[x, P], [y, P]] P |ket⟩, which needs no global x or y."""
    chebyshev = markers.chebyshev
    chebyshev.threads.extend((2 + 3 * COMMUTATOR_COST) * len(p))
    commutators = Commutators(chebyshev, commutator(markers.sample, markers.direction))
    p_ket = chebyshev.apply(p, ket[:, None])[commutators.order]
    (once,) = commutators.series(p[None], p_ket)
    (twice,) = commutators.series(p[None], once[:, :, 0])
    bracket = (twice[:, 0, 1] - twice[:, 1, 0])[np.argsort(commutators.order)]
    return -2j * np.pi * chebyshev.apply(p, bracket[:, None])[:, 0]
