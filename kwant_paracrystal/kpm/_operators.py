"""The fastest way to the moments ⟨v| A Tₙ |v⟩, for each kind of operator A."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import kwant
import numpy as np
from scipy import sparse

from .._engine import Chebyshev
from . import _stock

_UNITS = np.array([1, 1j, -1, -1j])


class Route(NamedTuple):
    moments: Callable[[list[np.ndarray], int], Any]  # a row for each vector
    steps: float  # of the recursion, for each vector and moment
    width: int = 1  # lanes for each vector
    size: int = 1  # numbers in a moment
    threaded: bool = True  # a user's function is called from one thread only


def plan(chebyshev: Chebyshev, given: Any, function: Any) -> Route:
    """Choose for the user's operator, which Kwant has made `function(bra, ket)`."""
    if given is None:
        return Route(chebyshev.moments, 0.5)
    if not callable(given):
        adjoint = sparse.csr_matrix(given).conj().T
        if adjoint.shape != chebyshev.matrix.shape:
            raise ValueError(
                f"operator has shape {adjoint.shape[::-1]}, but the Hamiltonian has "
                f"{chebyshev.matrix.shape}. Give a matrix of the same shape."
            )
        return Route(partial(_polarised, chebyshev, adjoint.dot), 2, width=4)
    size = 1
    if _stock.is_kwant_operator(given):
        sums = None if function.sum else _site_sums(function)
        size = 1 if function.sum else len(function.where)
        if function.sum and _acts_on_bra(function, 1, chebyshev.size):
            return Route(partial(_polarised, chebyshev, function.act), 2, width=4)
        if sums is not None and _acts_on_bra(function, sums, chebyshev.size):
            return Route(partial(_local, chebyshev, function.act, sums), 1, size=size)
    return Route(partial(_any, chebyshev, function), 1, size=size, threaded=False)


def _site_sums(operator: Any) -> sparse.csr_matrix | None:
    """Return the matrix that sums the orbitals of each site of a Density."""
    if not isinstance(operator, kwant.operator.Density):
        return None
    first_sites, norbs, _ = np.array(operator.syst.site_ranges).T
    sites = np.repeat(
        np.arange(first_sites[-1]), np.repeat(norbs[:-1], np.diff(first_sites))
    )
    sums = sparse.csr_matrix((np.ones(len(sites)), (sites, np.arange(len(sites)))))
    return sums[np.asarray(operator.where)[:, 0]]


def _acts_on_bra(operator: Any, sums: Any, size: int) -> bool:
    """Tell whether operator(bra, ket) is made of the products conj(A bra) ket."""
    bra, ket = np.random.default_rng(0).standard_normal((2, 2 * size)).view(complex)
    products = operator.act(bra).conj() * ket
    found = sums @ products if sparse.issparse(sums) else products.sum()
    return bool(np.all(abs(found - operator(bra, ket)) <= 1e-11 * abs(products).sum()))


def _polarised(
    chebyshev: Chebyshev, adjoint: Callable, vectors: list[np.ndarray], count: int
) -> np.ndarray:
    """Use ⟨w|T|v⟩ = ¼ Σᵤ u ⟨v + u w|T|v + u w⟩, for w = A† v and u⁴ = 1."""
    sums, scales = [], []
    for v in vectors:
        w = adjoint(v)
        scales.append(np.linalg.norm(w) / (np.linalg.norm(v) or 1))
        sums += [v + unit / (scales[-1] or 1) * w for unit in _UNITS]
    moments = chebyshev.moments(sums, count).reshape(-1, 4, count)
    return _UNITS / 4 @ moments * np.array(scales)[:, None]


def _local(
    chebyshev: Chebyshev,
    act: Callable,
    sums: sparse.csr_matrix,
    vectors: list[np.ndarray],
    count: int,
) -> np.ndarray:
    bras = np.transpose([act(v).conj()[sums.indices] for v in vectors])
    moments, n = np.empty((len(vectors), count, sums.shape[0]), complex), 0
    for terms in chebyshev.history(vectors, count):
        for term in terms:
            products = bras * term.take(sums.indices, axis=0)
            if len(products) > sums.shape[0]:
                products = np.add.reduceat(products, sums.indptr[:-1])
            moments[:, n], n = products.T, n + 1
    return moments


def _any(
    chebyshev: Chebyshev, function: Callable, vectors: list[np.ndarray], count: int
) -> list[list[Any]]:
    moments: list[list[Any]] = [[] for _ in vectors]
    for terms in chebyshev.history(vectors, count):
        for k, v in enumerate(vectors):
            moments[k] += [function(v, t[:, k].astype(complex)) for t in terms]
    return moments
