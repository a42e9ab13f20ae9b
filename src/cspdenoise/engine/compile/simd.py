"""Float32 vectors for numba, so that a kernel can hold a block of sums in registers.

A vector is LLVM's own portable type, which it maps to AVX-512, AVX2 or NEON. Inside a kernel,
vectors take ``+ - * /``, ``abs``, ``max`` and ``min``, with each other and with scalars.

`load` and `store` address a C-contiguous 2-D array at ``row * shape[1] + column``, with no bounds
check. The column may run past its row; the caller keeps the address inside the array.
"""

import operator
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

intrinsic: Any = extending.intrinsic  # Callers leave out the first argument, which its own type would demand.


def _has_avx512() -> bool:
    if (features := getattr(config, "CPU_FEATURES", None)) is not None:
        return "+avx512f" in features
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:
        return False


def _widths() -> tuple[int, int]:
    """Kernels hold four wide sums, or twelve narrow ones, in registers. AVX2 has sixteen, of 8 lanes.

    Either width runs on any processor, so the tests can ask for the other.
    """
    widths = {"16": (16, 8), "64": (64, 16)}
    wanted = os.environ.get("CSPDENOISE_VECTOR_WIDTH") or ("64" if _has_avx512() else "16")
    if wanted not in widths:
        raise ValueError(f"CSPDENOISE_VECTOR_WIDTH must be 16 or 64, not {wanted!r}")
    return widths[wanted]


WIDE, NARROW = _widths()


class Vector(types.Type):
    """The numba type of ``lanes`` float32 values."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"Vector{lanes}")


def _llvm_type(vector: Vector) -> ir.VectorType:
    return ir.VectorType(ir.FloatType(), vector.lanes)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, _llvm_type(vector))


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """``value`` as a vector: a scalar is copied to every lane."""
    if isinstance(kind, Vector):
        return value
    blank = ir.Constant(_llvm_type(vector), ir.Undefined)
    scalar = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(blank, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(
        first, blank, ir.Constant(ir.VectorType(ir.IntType(32), vector.lanes), None)
    )


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    signature = ir.FunctionType(kind, [kind] * len(values))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{kind.count}f32")
    return builder.call(function, values)


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Vector) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    row, column = (context.cast(builder, values[i], signature.args[i], types.intp) for i in (1, 2))
    index = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
    return builder.bitcast(builder.gep(array.data, [index]), _llvm_type(vector).as_pointer())


def _is_planes(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.ndim, array.layout) == (
        types.float32,
        2,
        "C",
    )


def _sources(lanes: int) -> tuple[Any, Any]:
    vector = Vector(lanes)

    @intrinsic
    def load(_: Any, array: Any, row: Any, column: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_address(context, builder, signature, values, vector), align=4)

        return (vector(array, row, column), emit) if _is_planes(array) else None

    @intrinsic
    def zeros(_: Any) -> Any:
        return vector(), lambda *_: ir.Constant(_llvm_type(vector), None)

    return load, zeros


load, zeros = _sources(WIDE)
load_narrow, zeros_narrow = _sources(NARROW)
load_eight, zeros_eight = _sources(8)


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, vector: Any) -> Any:
    """Write a vector of either width."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, signature, values, vector), align=4)

    return (types.none(array, row, column, vector), emit) if _is_planes(array) else None


@intrinsic
def prefetch(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Ask for the memory of a wide vector ahead of its use. Any address is harmless."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        start = builder.bitcast(
            _address(context, builder, signature, values, Vector(WIDE)), cgutils.voidptr_t
        )
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for byte in range(0, 4 * WIDE, 64):
            # To be read, kept in the second-level cache, as data.
            builder.call(function, [builder.gep(start, [number(byte)]), number(0), number(2), number(1)])

    return (types.none(array, row, column), emit) if _is_planes(array) else None


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, added in a fixed order."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, lanes = values[0], vector.lanes
        while lanes > 1:
            lanes //= 2
            index = ir.VectorType(ir.IntType(32), lanes)
            low, high = (index(list(range(first, first + lanes))) for first in (0, lanes))
            value = builder.fadd(*(builder.shuffle_vector(value, value, half) for half in (low, high)))
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float32(vector), emit


@intrinsic
def nonzero_bits(_: Any, vector: Any) -> Any:
    """A uint64 whose bit i is set where lane i is not zero."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = builder.fcmp_ordered("!=", values[0], ir.Constant(values[0].type, None))
        return builder.zext(builder.bitcast(flags, ir.IntType(vector.lanes)), ir.IntType(64))

    return types.uint64(vector), emit


def _lanewise(emit: Callable[..., Any], *kinds: Any) -> Any:
    """An intrinsic's signature and code for ``emit(builder, *vectors)``; scalars are spread."""
    vector = next(kind for kind in kinds if isinstance(kind, Vector))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, value, kind, vector) for value, kind in pairs))

    return vector(*kinds), generate


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, in one instruction where the processor has it."""
    return _lanewise(lambda builder, *values: _call(builder, "fmuladd", *values), a, b, c)


@intrinsic
def where_positive(_: Any, test: Any, value: Any) -> Any:
    """``value`` in the lanes where ``test`` is above zero, and zero in the rest."""

    def emit(builder: Any, test: Any, value: Any) -> Any:
        zero = ir.Constant(test.type, None)
        return builder.select(builder.fcmp_ordered(">", test, zero), value, zero)

    return _lanewise(emit, test, value)


@intrinsic
def copysign(_: Any, size: Any, sign: Any) -> Any:
    """The magnitude of ``size`` with the sign of ``sign``."""
    return _lanewise(lambda builder, *values: _call(builder, "copysign", *values), size, sign)


@intrinsic
def _magnitude(_: Any, vector: Any) -> Any:
    return _lanewise(lambda builder, value: _call(builder, "fabs", value), vector)


@overload(abs)
def _abs(a: Any) -> Any:
    def implement(a: Any) -> Any:
        return _magnitude(a)

    return implement if isinstance(a, Vector) else None


def _define(function: Callable[..., Any], emit: Callable[..., Any]) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _lanewise(emit, a, b)

    @overload(function)
    def choose(a: Any, b: Any) -> Any:
        def implement(a: Any, b: Any) -> Any:
            return apply(a, b)

        return implement if isinstance(a, Vector) or isinstance(b, Vector) else None


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
# Any flag keeps numba from allowing a reciprocal, which is no quicker and differs between processors.
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b, flags=("nnan",)))
_define(max, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(min, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


def round_up(number: int, unit: int) -> int:
    return -(-number // unit) * unit


def aligned_zeros(*shape: int) -> np.ndarray:
    """Float32 zeros that start on a cache line."""
    size = int(np.prod(shape))
    block = np.zeros(size + 16, np.float32)
    first = -block.ctypes.data % 64 // 4
    return block[first : first + size].reshape(shape)
