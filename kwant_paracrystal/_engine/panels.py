"""The compiled copy of a recursion's terms into a panel, order by order for each row.

A panel is a real array (pairs, strips, M, 4, lanes). A strip is as many rows as a SIMD
vector has lanes, and the four parts are Re ω, −Im ω, Re ψ and Im ψ.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types, uint64
from numba.extending import intrinsic

from .._support.compiling import compiled
from . import simd

#: One register. Wider strips would spill from the registers and the first-level cache.
STRIP_BYTES = 64 if binding.get_host_cpu_features().get("avx512f") else 32
_AHEAD = 128  # rows


@intrinsic
def _transpose(_: Any, array: Any, rows: Any, columns: Any) -> Any:
    """Transpose a contiguous array in place. Two tuples are as long as its sides."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        order = np.arange(rows.count * columns.count).reshape(rows.count, -1).T.ravel()
        kind = ir.VectorType(context.get_value_type(array.dtype), len(order))
        data = context.make_array(array)(context, builder, args[0]).data
        place = builder.bitcast(data, kind.as_pointer())
        whole = builder.load(place, align=4)
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order.tolist())
        builder.store(builder.shuffle_vector(whole, whole, mask), place, align=4)
        return context.get_dummy_value()

    return types.none(array, rows, columns), generate


@compiled(nogil=True, error_model="numpy", _nrt=False)
def stash(
    terms: np.ndarray,
    operator: Any,
    place: tuple[int, int, int, int],
    likes: Any,
    room: np.ndarray,
    panel: np.ndarray,
) -> None:
    """Write ω, the first half of some rows of `terms`, and ψ = operator @ the other.

    `operator` has the arrays of a CSR matrix, and the row of ω for each of its own.
    `place` holds the panel's first strip in the sample, the range of its strips to
    fill, and the first order of `terms`. `likes` are as wide as a strip and as half a
    row, and `room` holds one strip of ω and one of ψ.
    """
    mode = simd.swap_denormal_mode(simd.FLUSH_DENORMALS)
    indptr, indices, data, rows = operator
    first_strip, start, stop, first_order = place
    (lanes, half), (omega, psi) = likes, (room[0], room[1])
    zero = simd.splat(0.0, half)
    for strip in range(start, stop):
        top = (first_strip + strip) * len(lanes)
        for n in range(len(terms)):
            now = terms[n]
            for lane in range(len(lanes)):
                row, real, imag = uint64(top + lane), zero, zero
                ahead = rows[min(top + lane + _AHEAD, len(rows) - 1)]
                simd.prefetch(now, np.int64(ahead) * now.strides[0])
                left = simd.load(now, 2 * rows[row], half)
                for k in range(uint64(indptr[row]), uint64(indptr[row + uint64(1)])):
                    entry = simd.load(now, 2 * indices[k] + 1, half)
                    real = simd.fma(simd.splat(data[k].real, half), entry, real)
                    imag = simd.fma(simd.splat(data[k].imag, half), entry, imag)
                simd.store(omega, lane, left)
                simd.store(psi, lane, simd.plus_i_times(real, imag))
            _transpose(omega, lanes, half)
            _transpose(psi, lanes, half)
            for pair in range(len(half) // 2):
                out = panel[pair, strip, first_order + n]
                re = 2 * pair
                im = 2 * pair + 1
                for line in range(0, 4 * STRIP_BYTES, 64):
                    simd.prefetch(out, panel.strides[1] + line)
                negative = simd.sub(simd.splat(0.0, lanes), simd.load(omega, im, lanes))
                simd.store(out, 0, simd.load(omega, re, lanes))
                simd.store(out, 1, negative)
                simd.store(out, 2, simd.load(psi, re, lanes))
                simd.store(out, 3, simd.load(psi, im, lanes))
    simd.swap_denormal_mode(mode)
