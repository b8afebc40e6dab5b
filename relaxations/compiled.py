"""The decorators of compiled kernels."""

import contextlib
import functools
import os
import re
import subprocess
import sys
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import compiler, event
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])
_LAST_TESTED = (0, 68)  # release of Numba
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
    options |= {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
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


class _PartCompiler(compiler.Compiler):
    """Leaves a part as LLVM's input, to be optimised and turned into machine code once, within the outermost kernel.

    Numba would do both again at each level of calls, which is most of the time to compile. This rests on its internals,
    so it is done only up to the last tested release.
    """

    def compile_extra(self, function: Any) -> Any:
        library = self.state.library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        self.state.targetctx.get_executable = lambda *_: object().__dir__  # any new built-in method, as a key
        return super().compile_extra(function)


def kernel_part(function: _Function) -> _Function:
    """A part of other kernels that makes no array. Called from Python, as by a test, it is the plain function."""
    pipeline = _PartCompiler if numba.version_info.short <= _LAST_TESTED else compiler.Compiler
    compile_within = register_jitable(error_model="numpy", pipeline_class=pipeline, _nrt=False, no_cfunc_wrapper=True)
    return cast(_Function, compile_within(function))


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


@contextlib.contextmanager
def compiling_beside(statement: str) -> Iterator[None]:
    """If the block has to compile, a second process meanwhile runs a statement, and leaves its kernels on disk."""
    helpers: list[subprocess.Popen[bytes]] = []

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            if not helpers and (os.cpu_count() or 1) > 1:
                quiet, path = subprocess.DEVNULL, os.pathsep.join([str(_PACKAGE.parent), *sys.path])
                command, environment = [sys.executable, "-P", "-c", statement], os.environ | {"PYTHONPATH": path}
                with contextlib.suppress(OSError):  # the kernels are then compiled here, when they are needed
                    helpers.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment))

        def on_end(self, _: object) -> None:
            pass

    try:
        with event.install_listener("numba:compile", Listener()):
            yield
        for helper in helpers:
            helper.wait()
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()
