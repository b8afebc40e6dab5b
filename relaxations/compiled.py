"""The decorators of compiled kernels."""

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

_Function = TypeVar("_Function", bound=Callable[..., Any])
_KNOWN_CACHE = numba.version_info.short <= (0, 68)  # the releases whose internals _QuickCache fits


class _QuickCache(caching.FunctionCache):
    """Loads machine code without first importing the whole compiler, which would take a quarter of a small solve."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        from numba.core.runtime import rtsys

        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)
        return None


@functools.cache
def _fingerprint() -> str:
    root = Path(__file__).parents[1]
    sources = (path.read_bytes() for layer in ("relaxations", "bnb") for path in sorted((root / layer).rglob("*.py")))
    return f"{zlib.crc32(b''.join(source for source in sources if b'@kernel' in source)):08x}"


def _compiled(function: _Function, **options: bool) -> _Function:
    # Numba notices only a change to a kernel's own file, and would run stale code from the others after an upgrade.
    function.__qualname__ += f"_{_fingerprint()}"
    try:
        compiled = numba.njit(function, cache=True, error_model="numpy", nogil=True, **options)
    except RuntimeError:  # no place for a cache
        return cast(_Function, numba.njit(function, error_model="numpy", nogil=True, **options))
    if _KNOWN_CACHE and hasattr(compiled, "_cache"):  # NUMBA_DISABLE_JIT leaves a plain function
        compiled._cache = _QuickCache(function)
    return cast(_Function, compiled)


def kernel(function: _Function) -> _Function:
    """Compiles on first use, and keeps the machine code on disk wherever a folder can be written."""
    return _compiled(function)


def kernel_in_place(function: _Function) -> _Function:
    """A kernel that makes no array, and so is spared the reference counts that would take most of its time."""
    return _compiled(function, _nrt=False)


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
