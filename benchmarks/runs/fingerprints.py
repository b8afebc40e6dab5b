"""Checksums of what decides a run: the problem, the plug-ins' code and boxdro's own.

A stored run is reused only under the same ones. So when in doubt, they differ.
"""

from __future__ import annotations

import functools
import hashlib
import importlib.util
import re
import secrets
import sys
import sysconfig
import types
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from boxdro.benchmarks.runs.store import digest
from boxdro.bnb.plugins.loading import KINDS, installed
from boxdro.bnb.plugins.parameters import split_parameters
from boxdro.bnb.result import Result
from boxdro.problems.box.problem import Problem
from boxdro.problems.input.problem_file import problem_keys
from boxdro.problems.misdp.model import Misdp

_SOLVER_LAYERS = ("problems", "relaxations", "bnb")
_IMPORT_LINE = re.compile(rb"^\s*(?:from\s+(\w+)|import\s+(.+))", re.MULTILINE)


def _of_bytes(*parts: bytes) -> str:
    return digest([hashlib.sha256(part).hexdigest() for part in parts])


@functools.cache
def of_boxdro() -> str:
    """Of the solver's source, since whoever works on it measures many builds of one version."""
    package = Path(__file__).parents[2]
    files = []
    for layer in _SOLVER_LAYERS:
        files += sorted((package / layer).rglob("*.py"))
    return _of_bytes(*(file.read_bytes() for file in files))


def _arrays_of(matrix: csr_array) -> list[np.ndarray]:
    return [matrix.data, matrix.indices, matrix.indptr]


def of_problem(problem: Problem | Misdp) -> str:
    if isinstance(problem, Problem):
        return digest(problem_keys(problem))

    arrays = [problem.cost, problem.integer, *_arrays_of(problem.matrix), problem.offset]
    indicators = problem.indicators
    if indicators:
        arrays += [*_arrays_of(indicators.matrix), indicators.offset, indicators.variables]
    if problem.rank_one:
        arrays.append(np.array(problem.rank_one, np.int64))
    header = repr((problem.sense, problem.constant, problem.cones))
    return _of_bytes(header.encode(), *(array.tobytes() for array in arrays))


def of_plugin(plugin: Any) -> str:
    """Of a name and the files behind it, or of the code and the values in a class, a function or an object."""
    if isinstance(plugin, str):
        name, _ = split_parameters(plugin)
        files = _source_files(name)
        return _of_bytes(plugin.encode(), *(file.read_bytes() for file in files))
    try:
        return digest(_as_json(plugin, set()))
    except Exception:  # it may hold anything
        return secrets.token_hex()


def of_start(start: Any) -> str:
    """Of a result's answer, or of the values that stand in its place."""
    if isinstance(start, Result):
        return of_plugin([start.x, start.matrices, start.boxes])
    return of_plugin([start])


def _source_files(name: str) -> list[Path]:
    """The files behind "file.py:Class", "module:Class" or the name of an installed plug-in."""
    source, _, _ = name.rpartition(":")
    if source.endswith(".py"):
        return _with_siblings(Path(source), set())

    modules = [source] if source else [entry.module for entry in _entry_points(name)]
    files = []
    for module in modules:
        origin = getattr(importlib.util.find_spec(module), "origin", None)
        if origin and Path(origin).is_file():
            files.append(Path(origin))
    return files


@functools.cache
def _entry_points(name: str) -> list[Any]:
    return [offered[name] for offered in map(installed, KINDS) if name in offered]


def _imported_names(file: Path) -> list[str]:
    """Every word in the file that may name a module that it imports."""
    names = []
    for groups in _IMPORT_LINE.findall(file.read_bytes()):
        words = re.findall(rb"\w+", b" ".join(groups))
        names += [word.decode() for word in words]
    return names


def _with_siblings(file: Path, seen: set[Path]) -> list[Path]:
    """The file, and the modules and packages beside it that it imports, directly or not."""
    if file in seen or not file.is_file():
        return []
    seen.add(file)

    files = [file]
    for name in _imported_names(file):
        files += _with_siblings(file.with_name(f"{name}.py"), seen)
        package = file.with_name(name)
        if (package / "__init__.py").is_file():
            files += sorted(package.rglob("*.py"))
    return files


def _as_json(value: Any, seen: set[int]) -> Any:
    """A JSON value that changes when this one does. `seen` has the ids of the objects that are described already."""
    if isinstance(value, np.ndarray):
        return [value.shape, str(value.dtype), _of_bytes(value.tobytes())]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, dict):
        return [_as_json(pair, seen) for pair in value.items()]
    if isinstance(value, list | tuple):
        return [_as_json(element, seen) for element in value]

    if isinstance(value, types.CodeType):
        return [value.co_code.hex(), value.co_names, _as_json(value.co_consts, seen)]
    if isinstance(value, types.MethodType):
        return _as_json([value.__func__, value.__self__], seen)
    if isinstance(value, functools.partial):
        return _as_json([value.func, value.args, value.keywords], seen)
    if isinstance(value, property):
        return _as_json(value.fget, seen)
    if isinstance(value, staticmethod | classmethod):
        return _as_json(value.__func__, seen)
    if isinstance(value, types.ModuleType):
        return value.__name__

    if not hasattr(value, "__dict__"):
        return repr(value)
    # An installed library's classes count by name, and the user's own by their code.
    if id(value) in seen or (isinstance(value, type) and _in_a_library(value)):
        return getattr(value, "__qualname__", type(value).__qualname__)
    seen.add(id(value))
    return _as_json(_contents(value), seen)


def _contents(value: Any) -> list[Any]:
    """What decides how a function, a class or an object behaves."""
    if isinstance(value, types.FunctionType):
        scope = {} if _in_a_library(value) else value.__globals__
        used_globals = {name: scope[name] for name in _names_in(value.__code__) if name in scope}
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, closure, used_globals]

    if isinstance(value, type):
        members = {}
        for name, member in vars(value).items():
            if callable(member) or not name.startswith("__"):
                members[name] = member
        return [value.__qualname__, value.__bases__, members]

    return [type(value), dict(vars(value))]


def _names_in(code: types.CodeType) -> list[str]:
    """The names that the code uses, with those of the functions inside it."""
    names = list(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            names += _names_in(constant)
    return names


def _in_a_library(value: Any) -> bool:
    module_name = value.__module__ or ""
    package, _, _ = module_name.partition(".")
    if package in sys.stdlib_module_names or package == "boxdro":
        return True
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return Path(file).is_relative_to(sysconfig.get_path("purelib"))
