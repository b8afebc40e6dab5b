"""The decorators of compiled kernels."""

import functools
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from boxdro\.([\w.]+) import (\w+)", re.MULTILINE)


@functools.cache
def _sources(module: str) -> frozenset[bytes]:
    """A module's text if kernels can depend on it, and the same for all that it imports."""
    path = _PACKAGE.joinpath(*module.split(".")).with_suffix(".py")
    text = path.read_bytes() if path.is_file() else b""
    if not (b"@kernel" in text or b"(NamedTuple)" in text or b"intrinsic(" in text or path.stem == "tolerances"):
        return frozenset()
    imported = (name.decode() for parent, first in _IMPORT.findall(text) for name in (parent, parent + b"." + first))
    return frozenset([text]).union(*map(_sources, imported))


def _compiled(function: _Function, **options: Any) -> _Function:
    # Numba notices only a change to a kernel's own file, and would run stale code from the others after an upgrade.
    sources = _sources(function.__module__.removeprefix("boxdro."))
    function.__qualname__ += f"_{zlib.crc32(b''.join(sorted(sources))):08x}"
    options |= {"error_model": "numpy", "nogil": True}
    try:
        return cast(_Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # no place for a cache
        return cast(_Function, numba.njit(function, **options))


def kernel(function: _Function) -> _Function:
    """Compiles on first use, and keeps the machine code on disk wherever a folder can be written."""
    return _compiled(function)


def kernel_in_place(function: _Function) -> _Function:
    """A kernel that makes no array, and so is spared the reference counts that would take most of its time."""
    return _compiled(function, _nrt=False)


def kernel_part(function: _Function) -> _Function:
    """A kernel in place that only other kernels can call. It is kept on disk within them, and compiles faster."""
    part = numba.njit(function, error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
    # Numba would compile it again for each constant that a caller passes.
    typed = part.get_call_template
    part.get_call_template = lambda given, named: typed(tuple(map(numba.types.unliteral, given)), named)
    return cast(_Function, part)


def announce_compiling(say: Callable[[], None]) -> None:
    """Calls `say` once, if a kernel turns out not to be on disk."""

    class Listener(event.Listener):
        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                self.said = True
                say()

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Listener())
