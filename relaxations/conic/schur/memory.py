"""Pointers, records and the arena that holds them.

A Numba array is seven words with a reference count and a test for negative indices. On blocks of side 3 that costs more
than the arithmetic, and it multiplies the time to compile. So one solve lives in one NumPy array, the arena, and the
kernels pass plain pointers into it, grouped in records.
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

_FIELDS: dict[str, Any] = {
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
    fields, size = [], 0
    for name, annotation in declared.__annotations__.items():
        kind = _FIELDS[annotation]
        fields.append((name, {"type": kind, "offset": size}))
        size += getattr(kind, "size", WORD)
    _FIELDS[declared.__name__] = _Record(fields, size, aligned=True)
    return declared


def viewer(declared: type) -> Any:
    """A function for kernels that reads the start of an array as a record."""
    kind = _FIELDS[declared.__name__]

    def view(_: Any, array: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            data = context.make_array(array)(context, builder, values[0]).data
            return builder.bitcast(data, context.get_value_type(kind))

        return kind(array), emit

    return intrinsic(view)


def words(declared: type) -> int:
    return _FIELDS[declared.__name__].size // WORD


def _pointer_to(_: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), emit


def _at(_: Any, pointer: Any, index: Any) -> Any:
    return pointer(pointer, types.int64), lambda _, builder, __, values: builder.gep(values[0], [values[1]])


def _as_indices(_: Any, pointer: Any) -> Any:
    target = ir.IntType(64).as_pointer()
    return _FIELDS["Indices"](pointer), lambda _, builder, __, values: builder.bitcast(values[0], target)


pointer_to: Any = intrinsic(_pointer_to)  # the first entry of a contiguous array
at: Any = intrinsic(_at)  # at(pointer, k) points k entries further on
_indices: Any = intrinsic(_as_indices)


@record
class Arena:
    used: int  # first, so that Python can read how many words were wanted
    halted: int  # second, so that Python can set it
    capacity: int
    base: Reals


@kernel_part
def reals(arena: Arena, count: int) -> Reals:
    """The next words of the arena, not cleared. Raises MemoryError if it is too small."""
    start = arena.used
    arena.used = start + count
    if arena.used > arena.capacity:
        raise MemoryError
    return at(arena.base, start)


@kernel_part
def unset(arena: Arena, count: int) -> Indices:
    """The next words of the arena as integers, not cleared."""
    return _indices(reals(arena, count))


@kernel_part
def indices(arena: Arena, count: int) -> Indices:
    """The next words of the arena, as zeros."""
    taken = unset(arena, count)
    for index in range(count):
        taken[index] = 0
    return taken
