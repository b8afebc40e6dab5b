"""The decorators of compiled kernels, and the key under which their machine code is kept on disk."""

import contextlib
import functools
import gc
import importlib
import os
import re
import subprocess
import sys
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numba
from numba.core import caching, compiler, event
from numba.core.runtime import rtsys
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])
_LAST_TESTED = (0, 68)  # release of Numba
_OBJECTS_PER_COLLECTION = 200_000
_PACKAGE = Path(__file__).parents[1]

# Imports are found by pattern, because parsing every module would slow each start. A match too many does no harm.
_FROM_IMPORT = re.compile(rb"from (boxdro[\w.]*) import (\((?:#.*|[^#)])*\)|.*)")  # names in brackets, or on one line
_PLAIN_IMPORT = re.compile(rb"import (boxdro\.[\w.]+)")
_NAME = re.compile(rb"\w+")


class _SourceFile(NamedTuple):
    checksum: int
    imports: frozenset[str]  # the modules of ours that it imports


@functools.cache
def _file_of(module: str) -> str | None:
    """The file of one of our modules or packages, or None for any other name."""
    package, *parts = module.split(".")
    if package != "boxdro":
        return None
    stem = os.path.join(_PACKAGE, *parts)
    for path in (os.path.join(stem, "__init__.py"), f"{stem}.py"):
        if os.path.isfile(path):
            return path
    return None


def _imported_modules(text: bytes) -> frozenset[str]:
    candidates = {module.decode() for module in _PLAIN_IMPORT.findall(text)}
    for parent, names in _FROM_IMPORT.findall(text):
        module = parent.decode()
        candidates.add(module)
        path = _file_of(module)
        if path is not None and path.endswith("__init__.py"):  # what comes from a package may be a module
            candidates.update(f"{module}.{name.decode()}" for name in _NAME.findall(names))
    return frozenset(filter(_file_of, candidates))


@functools.cache
def _read_source(module: str) -> _SourceFile:
    path = _file_of(module)
    if path is None:
        return _SourceFile(0, frozenset())
    with open(path, "rb") as file:
        text = file.read()
    return _SourceFile(zlib.crc32(text), _imported_modules(text))


def _sources(module: str) -> set[str]:
    """A module and all of ours that it imports, directly or not. Any of them may hold a constant that a kernel uses."""
    reached = {module}
    waiting = [module]
    while waiting:
        new = _read_source(waiting.pop()).imports - reached
        reached |= new
        waiting.extend(new)
    return reached


@functools.cache
def _cache_key(module: str) -> str:
    """Changes with the text of any source of a module's kernels."""
    checksums = [_read_source(source).checksum for source in sorted(_sources(module))]
    return f"{zlib.crc32(str(checksums).encode()):08x}"


class _QuickCache(caching.FunctionCache):
    """Loads machine code without first setting up all of Numba's compiler, which takes a fifth of a small solve.

    A compilation sets that up itself. This rests on Numba's internals, so it is used up to the last tested release.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # These two give LLVM the symbols that machine code may refer to.
        importlib.import_module("numba.cpython.hashing")
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def _compiled(function: _Function, **options: Any) -> _Function:
    # Numba notices only a change to a kernel's own file, and would run stale code from the others after an upgrade.
    function.__qualname__ += f"_{_cache_key(function.__module__)}"
    options |= {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    try:
        dispatcher = numba.njit(function, cache=True, **options)
    except RuntimeError:  # no place for a cache
        return cast(_Function, numba.njit(function, **options))
    if numba.version_info.short <= _LAST_TESTED and not numba.config.DISABLE_JIT:
        dispatcher._cache = _QuickCache(function)
    return cast(_Function, dispatcher)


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
        context = self.state.targetctx
        library = context.codegen().create_library(function.__qualname__)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        self.state.library = library
        context.get_executable = lambda *_: object().__dir__  # any new built-in method, as a key
        return super().compile_extra(function)


def kernel_part(function: _Function) -> _Function:
    """A part of other kernels that makes no array. Called from Python, as by a test, it is the plain function."""
    pipeline = _PartCompiler if numba.version_info.short <= _LAST_TESTED else compiler.Compiler
    compile_within = register_jitable(error_model="numpy", pipeline_class=pipeline, _nrt=False, no_cfunc_wrapper=True)
    return cast(_Function, compile_within(function))


class _OnFirstCompilation(event.Listener):
    """Calls an action when Numba first starts to compile."""

    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action
        self._called = False

    def on_start(self, _: object) -> None:
        if not self._called:
            self._called = True
            self._action()

    def on_end(self, _: object) -> None:
        pass


def announce_compiling(say: Callable[[], None]) -> None:
    """Calls `say` once, if a kernel turns out not to be on disk."""
    event.register("numba:compile", _OnFirstCompilation(say))


@contextlib.contextmanager
def seldom_collecting() -> Iterator[None]:
    """For a block that may compile. Numba makes so many lasting objects that collecting takes an eighth of its time."""
    thresholds = gc.get_threshold()
    if thresholds[0]:  # 0 switches the collector off
        gc.set_threshold(max(thresholds[0], _OBJECTS_PER_COLLECTION), *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _start_python(statement: str) -> subprocess.Popen[bytes]:
    """A silent process that imports the same boxdro as this one, and runs a statement."""
    search_path = os.pathsep.join([str(_PACKAGE.parent), *sys.path])
    return subprocess.Popen(
        [sys.executable, "-P", "-c", statement],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": search_path},
    )


@contextlib.contextmanager
def compiling_beside(statement: str) -> Iterator[None]:
    """If the block has to compile, a second process meanwhile runs a statement, and leaves its kernels on disk."""
    process: subprocess.Popen[bytes] | None = None

    def start_process() -> None:
        nonlocal process
        if (os.cpu_count() or 1) > 1:
            with contextlib.suppress(OSError):  # the kernels are then compiled here, when they are needed
                process = _start_python(statement)

    try:
        with event.install_listener("numba:compile", _OnFirstCompilation(start_process)):
            yield
        if process is not None:
            process.wait()
    finally:
        if process is not None:
            process.kill()
            process.wait()
