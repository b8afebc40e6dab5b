"""The decorator of compiled kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compiles on first use, and keeps the machine code on disk wherever a folder can be written."""
    try:
        return cast(_Function, numba.njit(function, cache=True, error_model="numpy", nogil=True))
    except RuntimeError:  # no place for a cache
        return cast(_Function, numba.njit(function, error_model="numpy", nogil=True))
