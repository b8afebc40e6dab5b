"""Eight floats as one value, and calls into BLAS.

LLVM's own vectoriser needs long loops to pay, and rows here are short. With these few operations a row of up to eight
entries is one instruction on a wide processor; on others LLVM splits them.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 8
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_ZEROS = ir.Constant(_VECTOR, [0.0] * WIDTH)


class _SimdVector(types.Type):
    pass


_LANES = _SimdVector("lanes")
register_model(_SimdVector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _call(builder: Any, name: str, result: Any, values: list[Any], **options: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values, **options)


def _repeated(builder: Any, value: Any) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
    first = builder.insert_element(blank, value, _INT32(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INT32, WIDTH), [0] * WIDTH))


def _masked(builder: Any, pointer: Any, index: Any, count: Any) -> list[Any]:
    """The address, alignment and mask of the first `count` lanes at pointer[index]."""
    numbers = ir.Constant(ir.VectorType(_INT64, WIDTH), list(range(WIDTH)))
    address = builder.bitcast(builder.gep(pointer, [index]), _VECTOR.as_pointer())
    return [address, _INT32(8), builder.icmp_signed("<", numbers, _repeated(builder, count))]


def _load(_: Any, pointer: Any, index: Any, count: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return _call(builder, f"llvm.masked.load.v{WIDTH}f64.p0", _VECTOR, [*_masked(builder, *values), _ZEROS])

    return _LANES(pointer, types.int64, types.int64), emit


def _store(_: Any, pointer: Any, index: Any, count: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        _call(builder, f"llvm.masked.store.v{WIDTH}f64.p0", ir.VoidType(), [values[3], *_masked(builder, *values[:3])])
        return context.get_dummy_value()

    return types.void(pointer, types.int64, types.int64, lanes), emit


def _spread(_: Any, number: Any) -> Any:
    return _LANES(types.float64), lambda _, builder, __, values: _repeated(builder, values[0])


def _fused(_: Any, first: Any, second: Any, addend: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        factor = values[0] if first == _LANES else _repeated(builder, values[0])
        return _call(builder, f"llvm.fmuladd.v{WIDTH}f64", _VECTOR, [factor, *values[1:]])

    return _LANES(first if first == _LANES else types.float64, second, addend), emit


def _head(_: Any, lanes: Any) -> Any:
    return types.float64(lanes), lambda _, builder, __, values: builder.extract_element(values[0], _INT32(0))


def _total(_: Any, lanes: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        name, zero = f"llvm.vector.reduce.fadd.v{WIDTH}f64", ir.DoubleType()(0.0)
        return _call(builder, name, zero.type, [zero, values[0]], fastmath=("reassoc",))

    return types.float64(lanes), emit


def _larger(_: Any, first: Any, second: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        size = _call(builder, f"llvm.fabs.v{WIDTH}f64", _VECTOR, [values[1]])
        return builder.select(builder.fcmp_ordered(">", size, values[0]), size, values[0])

    return _LANES(first, second), emit


def _greatest(_: Any, lanes: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return _call(builder, f"llvm.vector.reduce.fmax.v{WIDTH}f64", ir.DoubleType(), [*values], fastmath=("nnan",))

    return types.float64(lanes), emit


def _fortran(_: Any, address: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        passed = []
        for value in cgutils.unpack_tuple(builder, values[1]):
            if value.type == _INT64:
                value = cgutils.alloca_once_value(builder, builder.trunc(value, _INT32))
            elif not isinstance(value.type, ir.PointerType):
                value = cgutils.alloca_once_value(builder, value)
            passed.append(value)
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), passed)
        return context.get_dummy_value()

    return types.void(address, arguments), emit


load: Any = intrinsic(_load)  # load(pointer, index, count): lanes from `count` on are zero, and are not read
store: Any = intrinsic(_store)  # store(pointer, index, count, lanes): lanes from `count` on are not written
spread: Any = intrinsic(_spread)  # one number in every lane
fused: Any = intrinsic(_fused)  # fused(a, b, c) = a·b + c, where a may be a number
head: Any = intrinsic(_head)  # the first lane
total: Any = intrinsic(_total)  # the sum of the lanes
larger: Any = intrinsic(_larger)  # larger(a, b) = max(a, |b|), or a where b is NaN
greatest: Any = intrinsic(_greatest)  # the largest lane
fortran: Any = intrinsic(_fortran)  # fortran(address, arguments) calls a routine with each argument by reference
