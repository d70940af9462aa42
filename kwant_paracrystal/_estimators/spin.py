"""The matrix of a spin, valley, layer or orbital operator."""

import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._sample import Sample, System, as_sample, hermitian_csr, layout_of
from .._support.types import Params

#: A matrix for every site, a function of a site that gives one, or a whole matrix.
Spin: TypeAlias = (
    ArrayLike | Callable[..., ArrayLike] | sparse.spmatrix | sparse.sparray
)


def with_spin(
    syst: System, spin: Spin, params: Params
) -> tuple[Sample, sparse.csr_matrix]:
    """Return a system evaluated, and its spin.

    A Sample refuses parameters that it cannot use, so it is not shown those of `spin`.
    """
    own = params
    if isinstance(syst, Sample) and callable(spin) and params:
        names = inspect.signature(spin).parameters
        own = {name: value for name, value in params.items() if name not in names}
    sample = as_sample(syst, own)
    return sample, spin_operator(sample, spin, params)


def spin_operator(sample: Sample, spin: Spin, params: Params) -> sparse.csr_matrix:
    """Return the Hermitian matrix of `spin` between all the orbitals of a sample.

    As for `onsite` of `kwant.operator.Density`, a function takes a site and then any of
    `params` by name. In a Sample that has no Kwant sites it gets the position.
    """
    layout = layout_of(sample)
    size = sample.hamiltonian.shape[0]
    if callable(spin):
        places = layout.positions if layout.sites is None else layout.sites
        values = _arguments(spin, params)
        blocks = [
            _block(spin(place, *values), count)
            for place, count in zip(places, layout.norbs, strict=True)
        ]
        rows = np.repeat(layout.norbs, layout.norbs)
        starts = np.r_[0, np.cumsum(rows)]
        shifts = np.repeat(layout.offsets[:-1], layout.norbs) - starts[:-1]
        columns = np.arange(starts[-1]) + np.repeat(shifts, rows)
        matrix = sparse.csr_matrix((np.concatenate(blocks, None), columns, starts))
    elif np.shape(spin) == (size, size):
        matrix = spin
    elif np.ptp(layout.norbs):
        raise ValueError(
            f"spin has shape {np.shape(spin)}, but the sites differ in their number of "
            f"orbitals. Give a function of the site, or a matrix of shape "
            f"{(size, size)}."
        )
    else:
        block = _block(spin, layout.norbs[0])
        matrix = sparse.kron(sparse.identity(len(layout.norbs)), block, "csr")
    return hermitian_csr(matrix, "spin")


def _arguments(function: Callable[..., ArrayLike], params: Params) -> list[Any]:
    """Return the values of the parameters that a function takes after the site."""
    values, params = [], params or {}
    for name, parameter in list(inspect.signature(function).parameters.items())[1:]:
        if name not in params and parameter.default is parameter.empty:
            raise TypeError(
                f"spin takes the argument {name!r}, which is not in params. Add it."
            )
        values.append(params.get(name, parameter.default))
    return values


def _block(value: Any, count: int) -> np.ndarray:
    """Return the matrix of one site. A number stands for a multiple of the identity."""
    block = np.asarray(value.toarray() if sparse.issparse(value) else value)
    if block.dtype.kind not in "biufc":
        raise TypeError(
            f"spin must be a matrix, or a function of a site that returns one, but "
            f"gives {value!r}."
        )
    if not block.ndim:
        return block * np.eye(count)
    if block.shape != (count, count):
        raise ValueError(
            f"spin has shape {block.shape} at a site with {count} orbitals. Give a "
            f"matrix of shape {(int(count),) * 2} for a site, or one of the "
            f"Hamiltonian's shape."
        )
    return block
