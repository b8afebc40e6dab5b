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

from boxdro.benchmarks.runs.store import digest
from boxdro.bnb.plugins.loading import KINDS, installed
from boxdro.problems.box.problem import Problem
from boxdro.problems.input.problem_file import problem_keys
from boxdro.problems.misdp.model import Misdp

_IMPORTS = re.compile(rb"^\s*(?:from\s+(\w+)|import\s+(.+))", re.MULTILINE)


def _of_bytes(*parts: bytes) -> str:
    return digest([hashlib.sha256(part).hexdigest() for part in parts])


@functools.cache
def of_boxdro() -> str:
    """Of the solver's source, since whoever works on it measures many builds of one version."""
    top = Path(__file__).parents[2]
    files = [file for layer in ("problems", "relaxations", "bnb") for file in sorted((top / layer).rglob("*.py"))]
    return _of_bytes(*(file.read_bytes() for file in files))


def of_problem(problem: Problem | Misdp) -> str:
    if isinstance(problem, Problem):
        return digest(problem_keys(problem))
    arrays = [problem.cost, problem.integer]
    for rows in filter(None, (problem, problem.indicators)):
        arrays += [rows.matrix.data, rows.matrix.indices, rows.matrix.indptr, rows.offset]  # type: ignore[attr-defined]
    arrays += [problem.indicators.variables] if problem.indicators else []
    shape = repr((problem.sense, problem.constant, problem.cones))
    return _of_bytes(shape.encode(), *(array.tobytes() for array in arrays))


def of_plugin(plugin: Any) -> str:
    """Of a name and the files behind it, or of the code and the values in a class, a function or an object."""
    if not isinstance(plugin, str):
        try:
            return digest(_described(plugin, set()))
        except Exception:  # it may hold anything
            return secrets.token_hex()
    source = plugin.rpartition(":")[0]
    if source.endswith(".py"):
        files = _with_siblings(Path(source), set())
    else:
        modules = [source] if source else [entry.module for entry in _entry_points(plugin)]
        origins = [getattr(importlib.util.find_spec(module), "origin", None) for module in modules]
        files = [Path(origin) for origin in origins if origin and Path(origin).is_file()]
    return _of_bytes(plugin.encode(), *(file.read_bytes() for file in files))


@functools.cache
def _entry_points(name: str) -> list[Any]:
    return [offered[name] for offered in map(installed, KINDS) if name in offered]


def _with_siblings(file: Path, seen: set[Path]) -> list[Path]:
    """The file, and the modules and packages beside it that it imports, directly or not."""
    if file in seen or not file.is_file():
        return []
    seen.add(file)
    files = [file]
    for name in re.findall(rb"\w+", b" ".join(map(b" ".join, _IMPORTS.findall(file.read_bytes())))):
        files += _with_siblings(file.with_name(f"{name.decode()}.py"), seen)
        if (package := file.with_name(name.decode())).joinpath("__init__.py").is_file():
            files += sorted(package.rglob("*.py"))
    return files


def _described(value: Any, seen: set[int]) -> Any:
    """A JSON value. An installed library's classes count by name, and the user's own by their code."""
    if isinstance(value, np.ndarray):
        return [value.shape, str(value.dtype), _of_bytes(value.tobytes())]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, list | tuple | dict):
        return [_described(item, seen) for item in (value.items() if isinstance(value, dict) else value)]
    if isinstance(value, types.CodeType):
        return [value.co_code.hex(), value.co_names, _described(value.co_consts, seen)]
    if isinstance(value, types.MethodType):
        return _described([value.__func__, value.__self__], seen)
    if isinstance(value, functools.partial):
        return _described([value.func, value.args, value.keywords], seen)
    if isinstance(value, staticmethod | classmethod | property):
        return _described(value.fget if isinstance(value, property) else value.__func__, seen)
    if isinstance(value, types.ModuleType):
        return value.__name__
    if not hasattr(value, "__dict__"):
        return repr(value)
    if id(value) in seen or (isinstance(value, type) and _in_a_library(value)):
        return getattr(value, "__qualname__", type(value).__qualname__)
    seen.add(id(value))
    if isinstance(value, types.FunctionType):
        scope = {} if _in_a_library(value) else value.__globals__
        used = {name: scope[name] for name in _names(value.__code__) if name in scope}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return _described([value.__code__, value.__defaults__, value.__kwdefaults__, cells, used], seen)
    if isinstance(value, type):
        members = {name: item for name, item in vars(value).items() if callable(item) or not name.startswith("__")}
        return _described([value.__qualname__, value.__bases__, members], seen)
    return _described([type(value), dict(vars(value))], seen)


def _names(code: types.CodeType) -> list[str]:
    inner = [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return [*code.co_names, *(name for part in inner for name in _names(part))]


def _in_a_library(value: Any) -> bool:
    package = (value.__module__ or "").partition(".")[0]
    file = Path(getattr(sys.modules.get(package), "__file__", None) or "")
    return package in (*sys.stdlib_module_names, "boxdro") or file.is_relative_to(sysconfig.get_path("purelib"))
