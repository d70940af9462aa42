"""A SIMD vector type for Numba, whose loops do not vectorise well enough alone.

The vectors are generic LLVM vectors of any length. LLVM splits them into the
registers that the CPU has, so one source serves AVX-512, AVX2, SSE and NEON.
A vector's type is given by example: `like` is a tuple with its length and dtype.
Vectors hold complex numbers as NumPy does, real and imaginary parts in turn.
"""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

FLUSH_DENORMALS = 0x8040
_INT32 = ir.IntType(32)
_X86 = platform.machine().lower() in ("x86_64", "amd64")


class Vector(types.Type):
    """`count` floats that live in registers."""

    def __init__(self, dtype: types.Float, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Vector({dtype}, {count})")

    @property
    def llvm(self) -> ir.VectorType:
        element = ir.DoubleType() if self.dtype.bitwidth == 64 else ir.FloatType()
        return ir.VectorType(element, self.count)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _address(context: Any, builder: Any, signature: Any, args: Any, kind: Any) -> Any:
    """Return a pointer to vector ``args[1]`` of the contiguous array ``args[0]``."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    first = builder.bitcast(array.data, kind.llvm.as_pointer())
    return builder.gep(first, [index], source_etype=kind.llvm)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INT32, len(order)), order)
    return builder.shuffle_vector(vector, vector, mask)


def _multiply_add(builder: Any, kind: Vector, args: Any) -> Any:
    name = f"llvm.fmuladd.v{kind.count}f{kind.dtype.bitwidth}"
    signature = ir.FunctionType(kind.llvm, [kind.llvm] * 3)
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, name), args
    )


@intrinsic
def splat(_: Any, value: Any, like: Any) -> Any:
    """Return a vector that holds `value` in every place."""
    kind = Vector(like.dtype, like.count)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        number = context.cast(builder, args[0], value, kind.dtype)
        vector = builder.insert_element(kind.llvm(None), number, _INT32(0))
        return _shuffle(builder, vector, [0] * kind.count)

    return kind(value, like), generate


@intrinsic
def load(_: Any, array: Any, index: Any, like: Any) -> Any:
    """Return vector number `index` of a contiguous array."""
    kind = Vector(like.dtype, like.count)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, kind)
        return builder.load(address, align=4, typ=kind.llvm)

    return kind(array, index, like), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Overwrite vector number `index` of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args, vector)
        builder.store(args[2], address, align=4)

    return types.none(array, index, vector), generate


@intrinsic
def prefetch(_: Any, array: Any, byte: Any) -> Any:
    """Start to bring the cache line at `byte` of an array to the second level."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        first = builder.bitcast(data, cgutils.voidptr_t)
        address = builder.gep(first, [args[1]], source_etype=ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [first.type] + [_INT32] * 3)
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, _INT32(0), _INT32(2), _INT32(1)])

    return types.none(array, types.intp), generate


@intrinsic
def add_to(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Add to vector number `index` of a float64 array, in double precision."""
    wide = Vector(types.float64, vector.count)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args, wide)
        term = args[2] if vector == wide else builder.fpext(args[2], wide.llvm)
        total = builder.fadd(builder.load(address, align=8, typ=wide.llvm), term)
        builder.store(total, address, align=8)

    return types.none(array, index, vector), generate


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a·b + c, element by element."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _multiply_add(builder, a, args)

    return a(a, b, c), generate


@intrinsic
def fms(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a·b − c, element by element."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _multiply_add(builder, a, [args[0], args[1], builder.fneg(args[2])])

    return a(a, b, c), generate


def _elementwise(instruction: str) -> Any:
    def define(_: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=["contract"])

        return a(a, b), generate

    define.__name__ = instruction
    return intrinsic(define)


add, sub, mul = map(_elementwise, ("fadd", "fsub", "fmul"))


@intrinsic
def plus_i_times(_: Any, a: Any, b: Any) -> Any:
    """Return a + i·b, for vectors of complex numbers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        swapped = _shuffle(builder, args[1], [k ^ 1 for k in range(a.count)])
        signs = a.llvm([-1.0, 1.0] * (a.count // 2))
        return _multiply_add(builder, a, [signs, swapped, args[0]])

    return a(a, b), generate


@intrinsic
def is_complex(_: Any, array: Any) -> Any:
    """Tell, at compile time, whether an array is complex."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return ir.IntType(1)(isinstance(array.dtype, types.Complex))

    return types.boolean(array), generate


@intrinsic
def swap_denormal_mode(_: Any, mode: Any) -> Any:
    """Set this thread's x86 flags for denormal numbers, and return the old ones.

    The front of a spreading vector passes through denormals, which many x86 CPUs
    compute a hundred times slower. Other CPUs need nothing.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not _X86:
            return args[0]
        slot = cgutils.alloca_once(builder, _INT32)
        pointer = builder.bitcast(slot, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type])
        read, write = (
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}")
            for name in ("stmxcsr", "ldmxcsr")
        )
        builder.call(read, [pointer])
        old = builder.load(slot)
        others = builder.and_(old, _INT32(~FLUSH_DENORMALS))
        builder.store(builder.or_(others, args[0]), slot)
        builder.call(write, [pointer])
        return builder.and_(old, _INT32(FLUSH_DENORMALS))

    return types.int32(types.int32), generate
