"""Eight floats as the lanes of one value, and calls into BLAS. The list at the end says what kernels can call.

LLVM's own vectoriser needs long loops to pay, and rows here are short. With these few operations a row of up to eight
entries is one instruction on a wide processor; on others LLVM splits them.
"""

from __future__ import annotations

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, models, register_model

Lanes: TypeAlias = Any  # floats side by side in one value
WIDTH = 8  # lanes
TILE_WIDTH = 32  # lanes of a row of a product's tile; four such rows take half of the registers of AVX-512
_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)
_DOUBLE = ir.DoubleType()


def _has_wide_registers() -> bool:
    """Whether Numba compiles for AVX-512. It keeps the machine code of each kind of processor apart."""
    features = config.CPU_FEATURES
    if features is None:
        features = codegen.get_host_cpu_features()
    return "+avx512f" in features


HAS_WIDE_REGISTERS = _has_wide_registers()


class _SimdVector(types.Type):
    """Numba's type for LLVM's vector."""

    def __init__(self, width: int) -> None:
        super().__init__(f"lanes{width}")
        self.width = width


_LANES = _SimdVector(WIDTH)
_TILE_LANES = _SimdVector(TILE_WIDTH)
register_model(_SimdVector)(
    lambda manager, lanes: models.PrimitiveModel(manager, lanes, ir.VectorType(_DOUBLE, lanes.width))
)


def _call(builder: Any, name: str, result_type: Any, arguments: list[Any], **options: Any) -> Any:
    """Emits a call of one of LLVM's own functions."""
    function_type = ir.FunctionType(result_type, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    return builder.call(function, arguments, **options)


def _in_every_lane(builder: Any, value: Any, width: int) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    in_first_lane = builder.insert_element(blank, value, _INT32(0))
    source_lanes = ir.Constant(ir.VectorType(_INT32, width), None)
    return builder.shuffle_vector(in_first_lane, blank, source_lanes)


def _masked_access(builder: Any, width: int, pointer: Any, index: Any, count: Any) -> list[Any]:
    """The address, alignment and mask of the first `count` lanes at pointer[index]."""
    address = builder.bitcast(builder.gep(pointer, [index]), ir.VectorType(_DOUBLE, width).as_pointer())
    lane_numbers = ir.Constant(ir.VectorType(_INT64, width), list(range(width)))
    mask = builder.icmp_signed("<", lane_numbers, _in_every_lane(builder, count, width))
    return [address, _INT32(8), mask]


def _masked_load(builder: Any, width: int, place: Any) -> Any:
    zeros = ir.Constant(ir.VectorType(_DOUBLE, width), None)
    access = _masked_access(builder, width, *place)
    return _call(builder, f"llvm.masked.load.v{width}f64.p0", zeros.type, [*access, zeros])


def _load(_: Any, pointer: Any, index: Any, count: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return _masked_load(builder, WIDTH, arguments)

    return _LANES(pointer, types.int64, types.int64), emit


def _load_like(_: Any, lanes: Any, pointer: Any, index: Any, count: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return _masked_load(builder, lanes.width, arguments[1:])

    return lanes(lanes, pointer, types.int64, types.int64), emit


def _store(_: Any, pointer: Any, index: Any, count: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        *place, vector = arguments
        access = _masked_access(builder, lanes.width, *place)
        _call(builder, f"llvm.masked.store.v{lanes.width}f64.p0", ir.VoidType(), [vector, *access])
        return context.get_dummy_value()

    return types.void(pointer, types.int64, types.int64, lanes), emit


def _broadcaster(lanes: _SimdVector) -> Any:
    def broadcast(_: Any, number: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
            return _in_every_lane(builder, arguments[0], lanes.width)

        return lanes(types.float64), emit

    return intrinsic(broadcast)


def _fma(_: Any, first: Any, second: Any, addend: Any) -> Any:
    first_is_vector = first == addend

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        factor, *others = arguments
        if not first_is_vector:
            factor = _in_every_lane(builder, factor, addend.width)
        return _call(builder, f"llvm.fmuladd.v{addend.width}f64", factor.type, [factor, *others])

    first_type = addend if first_is_vector else types.float64
    return addend(first_type, second, addend), emit


def _first_lane(_: Any, lanes: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.extract_element(arguments[0], _INT32(0))

    return types.float64(lanes), emit


def _sum_lanes(_: Any, lanes: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        name = f"llvm.vector.reduce.fadd.v{WIDTH}f64"
        return _call(builder, name, _DOUBLE, [_DOUBLE(0.0), arguments[0]], fastmath=("reassoc",))

    return types.float64(lanes), emit


def _max_abs(_: Any, first: Any, second: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        so_far, entries = arguments
        sizes = _call(builder, f"llvm.fabs.v{WIDTH}f64", entries.type, [entries])
        is_larger = builder.fcmp_ordered(">", sizes, so_far)
        return builder.select(is_larger, sizes, so_far)

    return _LANES(first, second), emit


def _max_lane(_: Any, lanes: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        name = f"llvm.vector.reduce.fmax.v{WIDTH}f64"
        return _call(builder, name, _DOUBLE, [arguments[0]], fastmath=("nnan",))

    return types.float64(lanes), emit


def _by_reference(builder: Any, value: Any) -> Any:
    """A pointer to a value, as Fortran takes it. Its integers have 32 bits."""
    if isinstance(value.type, ir.PointerType):
        return value
    if value.type == _INT64:
        return cgutils.alloca_once_value(builder, builder.trunc(value, _INT32))
    return cgutils.alloca_once_value(builder, value)


def _call_fortran(_: Any, address: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        routine_address, packed = arguments
        pointers = [_by_reference(builder, value) for value in cgutils.unpack_tuple(builder, packed)]
        routine_type = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        routine = builder.inttoptr(routine_address, routine_type.as_pointer())
        builder.call(routine, pointers)
        return context.get_dummy_value()

    return types.void(address, values), emit


load: Any = intrinsic(_load)  # load(pointer, index, count): lanes from `count` on are zero, and are not read
store: Any = intrinsic(_store)  # store(pointer, index, count, lanes): lanes from `count` on are not written
load_like: Any = intrinsic(_load_like)  # load_like(lanes, pointer, index, count): the same, as wide as `lanes`
broadcast: Any = _broadcaster(_LANES)  # one number in every lane
broadcast_to_tile: Any = _broadcaster(_TILE_LANES)  # these lanes serve only `load_like`, `store` and `fma`
fma: Any = intrinsic(_fma)  # fma(a, b, c) = a·b + c, where a may be a number
first_lane: Any = intrinsic(_first_lane)
sum_lanes: Any = intrinsic(_sum_lanes)
max_abs: Any = intrinsic(_max_abs)  # max_abs(a, b) = max(a, |b|), or a where b is NaN
max_lane: Any = intrinsic(_max_lane)
call_fortran: Any = intrinsic(_call_fortran)  # call_fortran(address, values) passes each value by reference
