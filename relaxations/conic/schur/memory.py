"""Pointers, records and the arena that holds them.

A Numba array is seven words with a reference count and a test for negative indices. On blocks of side 3 that costs more
than the arithmetic, and it multiplies the time to compile. So one solve lives in one NumPy array, the arena, and the
kernels pass plain pointers into it, grouped in records.

The function under an `intrinsic` is given the types of the arguments. It returns the signature, and a function that
emits the LLVM code.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from boxdro.relaxations.compiled import kernel_part

Reals: TypeAlias = Any  # a pointer to float64
Indices: TypeAlias = Any  # a pointer to int64
WORD = 8  # bytes

# The Numba type for each annotation that a record's field may have. Every record adds its own.
_NUMBA_TYPES: dict[str, Any] = {
    "int": types.int64,
    "float": types.float64,
    "Reals": types.CPointer(types.float64),
    "Indices": types.CPointer(types.int64),
}


class _Record(types.Record):
    """A record that may hold pointers, which NumPy has no name for."""

    @property
    def dtype(self) -> np.dtype:
        return np.dtype((np.void, self.size))

    @property
    def mangling_args(self) -> tuple[str, tuple[int]]:
        return "Record", (self.size,)


register_model(_Record)(models.RecordModel)


def record(declared: type) -> type:
    """Lets kernels use a class of annotated fields as a record, which is passed by reference."""
    fields = []
    size = 0
    for name, annotation in declared.__annotations__.items():
        field_type = _NUMBA_TYPES[annotation]
        fields.append((name, {"type": field_type, "offset": size}))
        size += getattr(field_type, "size", WORD)
    _NUMBA_TYPES[declared.__name__] = _Record(fields, size, aligned=True)
    return declared


def viewer(declared: type) -> Any:
    """A function for kernels that reads the start of an array as a record."""
    record_type = _NUMBA_TYPES[declared.__name__]

    def view(_: Any, array: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            data = context.make_array(array)(context, builder, arguments[0]).data
            return builder.bitcast(data, context.get_value_type(record_type))

        return record_type(array), emit

    return intrinsic(view)


def record_words(declared: type) -> int:
    return _NUMBA_TYPES[declared.__name__].size // WORD


def _pointer_to(_: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(array.dtype)(array), emit


def _at(_: Any, pointer: Any, index: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        address, offset = arguments
        return builder.gep(address, [offset])

    return pointer(pointer, types.int64), emit


def _cast_to_indices(_: Any, pointer: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64).as_pointer())

    return _NUMBA_TYPES["Indices"](pointer), emit


pointer_to: Any = intrinsic(_pointer_to)  # the first entry of a contiguous array
at: Any = intrinsic(_at)  # at(pointer, k) points k entries further on
_as_indices: Any = intrinsic(_cast_to_indices)


@record
class Arena:
    """One array, whose words are handed out from its start on."""

    used: int  # words; the first field, so that Python can read how many are needed
    halted: int  # the second, so that Python can set it to have the rest of a long iteration skipped
    capacity: int  # words
    base: Reals


@kernel_part
def take_reals(arena: Arena, count: int) -> Reals:
    """The next words of the arena, not cleared. Raises MemoryError if it is too small."""
    start = arena.used
    arena.used = start + count
    if arena.used > arena.capacity:
        raise MemoryError
    return at(arena.base, start)


@kernel_part
def take_indices(arena: Arena, count: int) -> Indices:
    """The next words of the arena as integers, not cleared."""
    return _as_indices(take_reals(arena, count))


@kernel_part
def take_zeros(arena: Arena, count: int) -> Indices:
    """The next words of the arena as integers, set to 0."""
    taken = take_indices(arena, count)
    for index in range(count):
        taken[index] = 0
    return taken
