"""Problem files: TOML or JSON, to and from a Problem."""

from __future__ import annotations

import contextlib
import json
import math
import os
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from boxdro.problems.box.ambiguity import Ambiguity, Confidence
from boxdro.problems.box.boxes import Box
from boxdro.problems.box.problem import Problem
from boxdro.problems.box.validation import source_key
from boxdro.problems.errors import InputError, suggestion
from boxdro.problems.input.files import UNDECODED, PathLike, read_text

_STATEMENT = ("threshold", "minimize", "maximize", "constraints")
_TOP = (*_STATEMENT, "axes", "parameters", "domain", "ambiguity", "sources", "boxes")
_MISPLACED = "it belongs at the top of the file, above the first table"
_MOMENTS = ("mean", "covariance")
_REFINEMENTS = ("mean_radius", "covariance_scale", "confidence", "histogram", "decimal")


def _table(value: Any, path: str, required: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Any]:
    """A table with its keys in lower case, all of them known and the required ones present."""
    if not isinstance(value, Mapping):
        raise InputError(f"{path or 'the problem'}: expected a table with the keys {', '.join((*required, *optional))}")
    known, table, prefix = (*required, *optional), {}, f"{path}." if path else ""
    for written, item in value.items():
        key = str(written).strip().lower()
        if key not in known:
            advice = _MISPLACED if key in _TOP else suggestion(key, known)
            raise InputError(f"{prefix}{written}: unknown key; {advice}")
        if key in table:
            raise InputError(f"{prefix}{key}: is given twice")
        table[key] = item
    table = {key: item for key, item in table.items() if item is not None}
    for key in required:
        if key not in table:
            raise InputError(f"{prefix}{key}: is missing")
    return table


def _tables(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    for index, item in enumerate(value if isinstance(value, list | tuple) else [value]):
        yield f"{path}[{index}]", item


@contextlib.contextmanager
def _located(noun: str, path: str) -> Iterator[None]:
    """An object's errors start with its noun; in a file they start with its place."""
    try:
        yield
    except InputError as error:
        rest = str(error).removeprefix(noun) if str(error).startswith(noun) else f".{error}"
        raise InputError(path + rest) from None


def _box(value: Any, path: str, position: int) -> Box:
    table = _table(value, path, (), ("name", "weight", "lower", "upper"))
    if isinstance(table.get("weight"), Mapping):
        weight = _table(table["weight"], f"{path}.weight", ("min", "max"))
        table["weight"] = weight["min"], weight["max"]
    with _located("box", path):
        return Box(**{"name": f"box{position}", **table})


def _confidence(value: Any, path: str) -> Confidence:
    table = _table(value, path, ("lower", "upper"), ("at_least", "at_most"))
    with _located("confidence", path):
        return Confidence(**table)


def _file(value: Any, key: str, folder: Path | None) -> Any:
    """A path starts at the problem file, and may have been typed on Windows. Without a folder, none is allowed."""
    if not isinstance(value, str | os.PathLike):
        return value
    if folder is None:
        raise InputError(f"{key}: names a file, but a stored problem must hold its own numbers")
    if "\0" in os.fspath(value):
        raise InputError(f"{value!r:.60} is not a file's name")
    path = folder / value
    return path if os.path.exists(path) else folder / os.fspath(value).replace("\\", "/")


def _source(value: Any, path: str, axes: Any, folder: Path | None) -> Ambiguity:
    table = _table(value, path, (), (*_MOMENTS, *_REFINEMENTS, "samples", "level", "shown_samples"))
    sets = [_confidence(item, key) for key, item in _tables(table.pop("confidence", []), f"{path}.confidence")]
    if isinstance(rows := table.get("histogram"), list):
        table["histogram"] = [_confidence(item, key) for key, item in _tables(rows, f"{path}.histogram")]
    table |= {key: _file(table[key], f"{path}.{key}", folder) for key in ("samples", "histogram") if key in table}
    if "samples" in table:
        for key in (*_MOMENTS, "shown_samples"):
            if key in table:
                raise InputError(f"{path}.{key}: comes from the samples; give one or the other")
        with _located("ambiguity", path):
            picked = axes if isinstance(table["samples"], Path) or hasattr(table["samples"], "keys") else None
            return Ambiguity.from_samples(**table, axes=picked, confidence=sets)
    for key in _MOMENTS:
        if key not in table:
            raise InputError(f"{path}.{key}: is missing; give mean and covariance, or samples")
    if "level" in table:
        raise InputError(f"{path}.level: applies to samples only; give mean_radius and covariance_scale instead")
    with _located("ambiguity", path):
        return Ambiguity(**table, confidence=sets)


def _sources(value: Any, axes: Any, folder: Path | None) -> dict[str, Ambiguity]:
    if not isinstance(value, Mapping) or not all(isinstance(item, Mapping) for item in value.values()):
        raise InputError("sources: expected a table for each source, headed [sources.NAME]")
    return {name: _source(item, source_key(name), axes, folder) for name, item in value.items()}


def problem_from_keys(data: Any, folder: PathLike = ".") -> Problem:
    """`folder` is where the paths of CSV files start."""
    return _problem(data, Path(folder))


def _problem(data: Any, folder: Path | None) -> Problem:
    if isinstance(data, Mapping) and "status" in data and "problem" in data:
        raise InputError("this is a result, not a problem; check it with `boxdro verify`")
    top = _table(data, "", (), _TOP)
    # The tables come first, since a key of the top that was written below one is reported there.
    for name, value in top["parameters"].items() if isinstance(top.get("parameters"), Mapping) else ():
        if name in _TOP and isinstance(value, str | list):
            raise InputError(f"parameters.{name}: {_MISPLACED}")
    if "domain" in top:
        domain = _table(top["domain"], "domain", (), ("lower", "upper"))
        top["domain"] = domain.get("lower"), domain.get("upper")
    if "boxes" in top:
        top["boxes"] = [_box(item, path, n) for n, (path, item) in enumerate(_tables(top["boxes"], "boxes"))]
    if "ambiguity" in top:
        top["ambiguity"] = _source(top["ambiguity"], "ambiguity", top.get("axes"), folder)
    if "sources" in top:
        top["sources"] = _sources(top["sources"], top.get("axes"), folder)
    if "boxes" not in top:
        raise InputError("boxes: is missing")
    return Problem(**top)


def stored_problem(data: Any) -> Problem:
    """The problem inside a result or a sweep. It holds all its numbers, and must not make anyone read another file."""
    return _problem(data, None)


def _plain(value: Any) -> Any:
    """Lists for tuples, null for infinity, and no keys without a value."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items() if item not in (None, (), {})}
    if isinstance(value, float) and math.isinf(value):
        return None
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _source_keys(source: Ambiguity, with_samples: bool) -> dict[str, Any]:
    """The numbers that came from CSV files stand in the place of their names."""
    return {
        **{key: getattr(source, key) for key in (*_MOMENTS, "mean_radius", "covariance_scale")},
        "confidence": tuple(map(vars, source.confidence)),
        "histogram": tuple(map(vars, source.histogram)),
        "shown_samples": source.shown_samples if with_samples else None,
    }


def problem_keys(problem: Problem) -> dict[str, Any]:
    """The file's keys, with the defaults filled in."""
    boxes = [
        {
            "name": box.name,
            "weight": dict(zip(("min", "max"), box.weight_range, strict=True))
            if box.free_weight
            else box.weight_range[0],
            "lower": box.fixed and box.fixed[0],
            "upper": box.fixed and box.fixed[1],
        }
        for box in problem.boxes
    ]
    keys = {
        "threshold": problem.threshold,
        "axes": problem.axes,
        "parameters": dict(problem.parameters),
        "minimize": problem.minimize,
        "maximize": problem.maximize,
        "constraints": problem.constraints,
        "domain": {"lower": problem.domain[0], "upper": problem.domain[1]},
        "ambiguity": problem.ambiguity and _source_keys(problem.ambiguity, with_samples=problem.format > 1),
        "sources": {name: _source_keys(source, with_samples=True) for name, source in problem.sources.items()},
        "boxes": boxes,
    }
    return _plain(keys)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key '{key}' is given twice")
        table[key] = value
    return table


def read_document(path: PathLike, wanted: str = "a problem") -> Any:
    """The content of a TOML or JSON file."""
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path}: is empty, but should hold {wanted}")
    is_json = text.lstrip().startswith("{") or Path(path).suffix.lower() == ".json"
    try:
        data = json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
        garbled = UNDECODED in json.dumps(data, ensure_ascii=False, default=str)
    except (ValueError, RecursionError) as error:
        reason = "it is nested too deeply" if isinstance(error, RecursionError) else error
        strays = (("“”‘’", "curly quotes"), ("\xa0", "a no-break space"), ("−", "a typographic minus"))
        hint = "".join(f"; it holds {what}" for marks, what in strays if any(mark in text for mark in marks))
        raise InputError(f"{path}: is not valid {'JSON' if is_json else 'TOML'}: {reason}{hint}") from None
    if garbled:
        line = next((n for n, row in enumerate(text.split("\n"), 1) if UNDECODED in row.partition("#")[0]), 1)
        raise InputError(f"{path}: line {line} has text in an unknown encoding (a legacy code page?); save it as UTF-8")
    return data


def read_problem(path: PathLike) -> Problem:
    data = read_document(path)
    try:
        return problem_from_keys(data, Path(path).parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
