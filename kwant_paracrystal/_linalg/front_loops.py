"""The compiled elimination that moves a `Front` along a strip. Import on first use.

A row of amplitudes is a whole number of SIMD vectors, padded with zeros.
"""

from typing import Any

import numba
import numpy as np

from .._engine import simd
from .._support.compiling import compiled

#: Why `eliminate` returns.
PAUSED, FULL, ARRIVED, EXHAUSTED = range(4)
# Amplitudes may grow this much before a pivot resets them, so 11 digits remain.
_GROWTH = 1e5
_ROUNDING = 1e-15 * _GROWTH
_LIKE = (0.0,) * 8
_inlined = numba.njit(_nrt=False, forceinline=True, error_model="numpy")


@compiled(nogil=True, error_model="numpy", _nrt=False)
def eliminate(
    matrix: Any, energy: float, goal: np.ndarray, stop: int, state: Any, work: Any
) -> tuple[int, float]:
    """Impose one row of (H − E) ψ = 0 after another, breadth first, up to row `stop`.

    Orbitals are numbered as they are met. Those from `oldest` to `newest` are kept, in
    rings, and the equations of those before `current` hold. A column of `rows` is one
    solution, and `origin` holds its amplitude where the walk began. `table` has four
    rings: the orbital, the count at which no equation needs it any more, and the links
    and heads of a hash table from orbitals to their numbers.

    Returns the reason to stop, and the logarithm of a factor taken out of `origin`.
    """
    indptr, indices, data = matrix
    counters, table, rows, origin = state
    residual, factors, starts, fresh, scratch = work
    oldest, current, newest = counters[0], counters[1], counters[2]
    mask, status, scale = len(rows) - 1, PAUSED, 0.0
    lanes = 4 if simd.is_complex(rows) else 8
    stride = len(origin) // lanes
    for k in range(len(rows)):
        table[3, k] = -1
    for k in range(oldest, newest):
        _enter(table, table[0, k & mask], k)
    # The columns from `young` on are new, and vanish on the rows before `recent`.
    young, recent = newest - current, newest

    while current < stop and status == PAUSED:
        if current == newest:
            status = EXHAUSTED
            break
        own, width, known = current & mask, newest - current, newest
        first, last = indptr[table[0, own]], indptr[table[0, own] + 1]
        degree = last - first
        if newest - oldest + degree > len(rows) or width + degree > len(origin):
            status = FULL
            break

        factors[0], starts[0], terms, hoppings = -energy, own * stride, 1, 0.0
        for entry in range(first, last):
            orbital, value = indices[entry], data[entry]
            k = table[3, _bucket(orbital, mask)]
            while k >= oldest and table[0, k & mask] != orbital:
                k = table[2, k & mask]
            if k == current:
                factors[0] += value
            elif k >= oldest:
                factors[terms], starts[terms] = value, (k & mask) * stride
                terms, hoppings = terms + 1, hoppings + _square(value)
            else:
                _enter(table, orbital, newest)
                fresh[newest - known], newest = value, newest + 1
                if goal[0] <= orbital <= goal[-1] and _holds(goal, orbital):
                    status = ARRIVED
        count = (width + lanes - 1) // lanes
        norm = _combine(factors, starts, terms, rows, residual, count, scratch)

        alone = newest == known + 1 and young == width
        if alone and norm < _GROWTH**2 * _square(fresh[0]):
            # The equation just gives the amplitude on the one new orbital.
            row = (known & mask) * stride
            _clear(rows, row, row + stride)
            _add(-_inverse(fresh[0]), residual, rows, row, count)
            recent = newest
        else:
            if newest == known and norm <= _ROUNDING**2 * hoppings:
                # A state at this very energy ends here, which makes the equation
                # redundant. Demand ψ = 0 instead: that removes just this state.
                factors[0], young = 1, width
                _combine(factors, starts, 1, rows, residual, count, scratch)
            _clear(residual, count, stride)
            for k in range(known, newest):  # each new orbital is a new solution
                _clear(rows, (k & mask) * stride, ((k & mask) + 1) * stride)
                rows[k & mask, width], residual[width] = 1, fresh[k - known]
                width += 1
            count = (width + lanes - 1) // lanes

            # A young pivot touches few rows. It serves while amplitudes stay bounded.
            pivot, top, size = _largest(residual, young, width), recent, 0.0
            for k in range(recent, newest):
                size = max(size, _square(rows[k & mask, pivot]))
            if young == width or norm * size >= _GROWTH**2 * _square(residual[pivot]):
                pivot, top = _largest(residual, 0, width), oldest
            inverse = _inverse(residual[pivot])
            for k in range(top, newest):
                factor = rows[k & mask, pivot] * inverse
                if factor != 0:
                    _add(-factor, residual, rows, (k & mask) * stride, count)
            for k in range(top, newest):
                rows[k & mask, pivot] = rows[k & mask, width - 1]
                rows[k & mask, width - 1] = 0
            if top == oldest:
                _add(-origin[pivot] * inverse, residual, origin, 0, count)
                origin[pivot] = origin[width - 1]
                origin[width - 1] = 0
                scale += _rescale(origin, width)
            stale = 4 * (newest - recent) > width + 32
            if top == oldest or young == width - 1 or stale:
                young, recent = width - 1, newest

        table[1, own] = newest
        current += 1
        while oldest < current and table[1, oldest & mask] <= current:
            oldest += 1
        recent = max(recent, oldest)

    counters[0], counters[1], counters[2] = oldest, current, newest
    return status, scale


@_inlined
def _combine(
    factors: Any, starts: Any, terms: int, rows: Any, out: Any, count: int, scratch: Any
) -> float:
    """Write a sum of rows times factors to `out`, and return its squared norm."""
    norm = zero = simd.splat(0.0, _LIKE)
    for k in range(count):
        total = imaginary = zero
        for j in range(terms):
            term = simd.load(rows, starts[j] + k, _LIKE)
            total = simd.fma(simd.splat(factors[j].real, _LIKE), term, total)
            imaginary = simd.fma(simd.splat(factors[j].imag, _LIKE), term, imaginary)
        if simd.is_complex(rows):
            total = simd.plus_i_times(total, imaginary)
        simd.store(out, k, total)
        norm = simd.fma(total, total, norm)
    simd.store(scratch, 0, norm)
    half = (scratch[0] + scratch[1]) + (scratch[2] + scratch[3])
    return half + ((scratch[4] + scratch[5]) + (scratch[6] + scratch[7]))


@_inlined
def _add(factor: Any, source: Any, target: Any, start: int, count: int) -> None:
    """Add a multiple of `source` to the SIMD vectors of `target` from `start` on."""
    real, imag = simd.splat(factor.real, _LIKE), simd.splat(factor.imag, _LIKE)
    for k in range(count):
        term = simd.load(source, k, _LIKE)
        total = simd.fma(real, term, simd.load(target, start + k, _LIKE))
        if simd.is_complex(source):
            total = simd.plus_i_times(total, simd.mul(imag, term))
        simd.store(target, start + k, total)


@_inlined
def _clear(target: Any, start: int, stop: int) -> None:
    for k in range(start, stop):
        simd.store(target, k, simd.splat(0.0, _LIKE))


@_inlined
def _rescale(values: np.ndarray, count: int) -> float:
    """Keep the values far from underflow; return the logarithm of the divisor."""
    norm = 0.0
    for c in range(count):
        norm += _square(values[c])
    if norm == 0 or 1e-20 < norm < 1e20:
        return 0.0
    for c in range(count):
        values[c] *= 1 / np.sqrt(norm)
    return np.log(norm) / 2


@_inlined
def _square(value: Any) -> float:
    return value.real * value.real + value.imag * value.imag


@_inlined
def _inverse(value: Any) -> Any:
    return value.conjugate() * (1 / _square(value) if _square(value) else 0.0)


@_inlined
def _largest(values: np.ndarray, start: int, stop: int) -> int:
    best, size = stop - 1, 0.0
    for c in range(start, stop):
        if _square(values[c]) > size:
            best, size = c, _square(values[c])
    return best


@_inlined
def _bucket(orbital: int, mask: int) -> int:
    return (orbital * 2654435761 >> 15) & mask


@_inlined
def _enter(table: np.ndarray, orbital: int, number: int) -> None:
    mask = table.shape[1] - 1
    bucket, slot = _bucket(orbital, mask), number & mask
    table[0, slot], table[2, slot] = orbital, table[3, bucket]
    table[3, bucket] = number


@_inlined
def _holds(ascending: np.ndarray, value: int) -> bool:
    low, high = 0, len(ascending) - 1
    while low < high:
        middle = (low + high) // 2
        if ascending[middle] < value:
            low = middle + 1
        else:
            high = middle
    return ascending[low] == value
