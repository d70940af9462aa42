"""What we need of Kwant's private names, and the arguments that stock Kwant takes."""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import kwant
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._engine import Chebyshev
from .._engine.bounds import checked_bounds
from .._sample import Sample
from .._support import checks

Matrix: TypeAlias = ArrayLike | sparse.spmatrix | sparse.sparray
Hamiltonian: TypeAlias = kwant.system.System | Sample | Matrix | Chebyshev
#: Kwant's operators are callable too.
Operator: TypeAlias = Matrix | Callable[..., Any] | None

OWN_OPTIONS = ("precision", "num_threads", "progress")

_HOOKS = (
    "SpectralDensity._update_moments_list",
    "Correlator._build_integral_factor",
    "Correlator._calculate_moments_matrix",
    "_VectorFactory.__getitem__",
    "_normalize_operator",
    "_LocalOperator",
)


def has_hooks() -> bool:
    """Tell whether Kwant has the private names that we build on; warn if not."""
    for hook in _HOOKS:
        try:
            functools.reduce(getattr, hook.split("."), kwant.kpm)
        except AttributeError:
            warn_of_fallback(hook)
            return False
    return True


def warn_of_fallback(hook: str) -> None:
    checks.warn(
        f"Kwant {kwant.__version__} has no kwant.kpm.{hook}, so this falls back to "
        f"stock kwant.kpm, which is slower. Use Kwant 1.5 for the fast path."
    )


def is_kwant_operator(operator: Any) -> bool:
    return isinstance(operator, kwant.kpm._LocalOperator)


def matrix_of(hamiltonian: Any, params: Any) -> sparse.csr_matrix:
    """Evaluate a system, or convert a matrix, as stock Kwant does."""
    if isinstance(hamiltonian, Chebyshev):
        return hamiltonian.matrix
    if isinstance(hamiltonian, Sample):
        return Sample.from_system(hamiltonian, params=params).hamiltonian
    if isinstance(hamiltonian, kwant.Builder):
        raise TypeError(
            "hamiltonian is a Builder that has not been finalized. Pass "
            "syst.finalized()."
        )
    if isinstance(hamiltonian, kwant.system.System):
        hamiltonian = hamiltonian.hamiltonian_submatrix(params=params, sparse=True)
    try:
        return sparse.csr_matrix(hamiltonian)
    except (TypeError, ValueError):
        raise ValueError(
            "'hamiltonian' is neither a matrix nor a Kwant system."
        ) from None


def random_state(rng: Any) -> Any:
    """Let Kwant draw from a Generator too. Other values mean what they do there."""
    if isinstance(rng, np.random.SeedSequence):
        rng = np.random.default_rng(rng)
    if isinstance(rng, np.random.Generator):
        return np.random.RandomState(rng.bit_generator)
    return rng


def options_for(options: dict[str, Any]) -> dict[str, Any]:
    """Return keyword arguments as stock Kwant takes them."""
    stock = {name: value for name, value in options.items() if name not in OWN_OPTIONS}
    if "rng" in stock:
        stock["rng"] = random_state(stock["rng"])
    if stock.get("bounds") is not None:
        stock["bounds"] = checked_bounds(stock["bounds"])
    return stock
