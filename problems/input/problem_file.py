"""Problem files: TOML or JSON, to and from a Problem.

A `place` is where a value stands in the file, such as `boxes[0].weight`. It starts the message of an error.
"""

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
from boxdro.problems.errors import InputError, about, suggestion
from boxdro.problems.input.files import UNDECODED, PathLike, read_text

_STATEMENT_KEYS = ("threshold", "minimize", "maximize", "constraints")
_TOP_KEYS = (*_STATEMENT_KEYS, "axes", "parameters", "domain", "ambiguity", "sources", "boxes")
_MOMENT_KEYS = ("mean", "covariance")
_REFINEMENT_KEYS = ("mean_radius", "covariance_scale", "confidence", "histogram", "decimal")
_SAMPLING_KEYS = ("sheet", "missing", "where", "order_statistics")
_SOURCE_KEYS = (*_MOMENT_KEYS, *_REFINEMENT_KEYS, "samples", "level", *_SAMPLING_KEYS, "shown_samples")
_MISPLACED = "it belongs at the top of the file, above the first table"

# What a word processor puts in place of plain characters.
_TYPOGRAPHIC_MARKS = (("“”‘’", "curly quotes"), ("\xa0", "a no-break space"), ("−", "a typographic minus"))


def read_problem(path: PathLike) -> Problem:
    data = read_document(path)
    with about(str(path)):
        return problem_from_keys(data, Path(path).parent)


def problem_from_keys(data: Any, folder: PathLike = ".") -> Problem:
    """`folder` is where the paths of tables start."""
    return _problem(data, Path(folder))


def stored_problem(data: Any) -> Problem:
    """The problem inside a result or a sweep. It holds all its numbers, and must not make anyone read another file."""
    return _problem(data, folder=None)


# From a file's text to its keys


def read_document(path: PathLike, wanted: str = "a problem") -> Any:
    """The content of a TOML or JSON file. `wanted` says what it should hold, for the error if it is empty."""
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path}: is empty, but should hold {wanted}")

    is_json = text.lstrip().startswith("{") or Path(path).suffix.lower() == ".json"
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
        without_comments = json.dumps(data, ensure_ascii=False, default=str)
    except (ValueError, RecursionError) as error:
        language = "JSON" if is_json else "TOML"
        reason = "it is nested too deeply" if isinstance(error, RecursionError) else error
        hint = _typography_hint(text)
        if not is_json and Path(path).suffix.lower() != ".toml":
            hint += "; if it is a table of measurements, `solve` needs --threshold"
        raise InputError(f"{path}: is not valid {language}: {reason}{hint}") from None

    if UNDECODED in without_comments:
        line = _first_undecoded_line(text)
        raise InputError(f"{path}: line {line} has text in an unknown encoding (a legacy code page?); save it as UTF-8")
    return data


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object. The standard reader would silently keep the last value of a repeated key."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key '{key}' is given twice")
        table[key] = value
    return table


def _typography_hint(text: str) -> str:
    hint = ""
    for marks, description in _TYPOGRAPHIC_MARKS:
        if any(mark in text for mark in marks):
            hint += f"; it holds {description}"
    return hint


def _first_undecoded_line(text: str) -> int:
    """The number of the first line with an undecoded byte outside a comment, or else 1."""
    for line_number, line in enumerate(text.split("\n"), start=1):
        before_comment, _, _ = line.partition("#")
        if UNDECODED in before_comment:
            return line_number
    return 1


# From keys to a Problem


def _problem(data: Any, folder: Path | None) -> Problem:
    """Without a `folder`, the keys may name no file."""
    if isinstance(data, Mapping) and "status" in data and "problem" in data:
        raise InputError("this is a result, not a problem; check it with `boxdro verify`")
    top = _table(data, "", optional=_TOP_KEYS)
    axes = top.get("axes")

    # The tables come first, since a key of the top that was written below one is reported there.
    _check_parameter_names(top.get("parameters"))
    if "domain" in top:
        domain = _table(top["domain"], "domain", optional=("lower", "upper"))
        top["domain"] = (domain.get("lower"), domain.get("upper"))
    if "boxes" in top:
        entries = _as_list(top["boxes"])
        top["boxes"] = [_box(entry, index) for index, entry in enumerate(entries)]
    if "ambiguity" in top:
        top["ambiguity"] = _source(top["ambiguity"], "ambiguity", axes, folder)
    if "sources" in top:
        top["sources"] = _sources(top["sources"], axes, folder)

    if "boxes" not in top:
        raise InputError("boxes: is missing")
    return Problem(**top)


def _table(value: Any, place: str, required: Sequence[str] = (), optional: Sequence[str] = ()) -> dict[str, Any]:
    """A table with its keys in lower case, all of them known and the required ones present. A null is left out."""
    known = (*required, *optional)
    if not isinstance(value, Mapping):
        raise InputError(f"{place or 'the problem'}: expected a table with the keys {', '.join(known)}")

    prefix = f"{place}." if place else ""
    entries = {}
    for written, entry in value.items():
        key = str(written).strip().lower()
        if key not in known:
            advice = _MISPLACED if key in _TOP_KEYS else suggestion(key, known)
            raise InputError(f"{prefix}{written}: unknown key; {advice}")
        if key in entries:
            raise InputError(f"{prefix}{key}: is given twice")
        entries[key] = entry

    table = {key: entry for key, entry in entries.items() if entry is not None}
    for key in required:
        if key not in table:
            raise InputError(f"{prefix}{key}: is missing")
    return table


def _as_list(value: Any) -> Sequence[Any]:
    """A single table stands for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


@contextlib.contextmanager
def _located(noun: str, place: str) -> Iterator[None]:
    """An object's errors start with its noun; in a file they start with its place."""
    try:
        yield
    except InputError as error:
        message = str(error)
        if message.startswith(noun):
            raise InputError(place + message.removeprefix(noun)) from None
        raise InputError(f"{place}.{message}") from None


def _check_parameter_names(parameters: Any) -> None:
    """Any name may be a parameter's, so a misplaced key of the top shows only by a value that is no number."""
    if not isinstance(parameters, Mapping):
        return
    for name, value in parameters.items():
        if name in _TOP_KEYS and isinstance(value, str | list):
            raise InputError(f"parameters.{name}: {_MISPLACED}")


def _box(value: Any, index: int) -> Box:
    place = f"boxes[{index}]"
    table = _table(value, place, optional=("name", "weight", "lower", "upper"))
    table.setdefault("name", f"box{index}")
    if isinstance(table.get("weight"), Mapping):
        weight = _table(table["weight"], f"{place}.weight", required=("min", "max"))
        table["weight"] = (weight["min"], weight["max"])
    with _located("box", place):
        return Box(**table)


def _confidence_sets(value: Any, place: str) -> list[Confidence]:
    sets = []
    for index, entry in enumerate(_as_list(value)):
        entry_place = f"{place}[{index}]"
        table = _table(entry, entry_place, required=("lower", "upper"), optional=("at_least", "at_most"))
        with _located("confidence", entry_place):
            sets.append(Confidence(**table))
    return sets


def _resolved_path(value: Any, place: str, folder: Path | None) -> Any:
    """A path starts at the problem file, and may have been typed on Windows. Any other value is returned as it is."""
    if not isinstance(value, str | os.PathLike):
        return value
    if folder is None:
        raise InputError(f"{place}: names a file, but a stored problem must hold its own numbers")
    written = os.fspath(value)
    if "\0" in written:
        raise InputError(f"{value!r:.60} is not a file's name")

    path = folder / value
    if os.path.exists(path):
        return path
    return folder / written.replace("\\", "/")


def _sources(value: Any, axes: Any, folder: Path | None) -> dict[str, Ambiguity]:
    if not isinstance(value, Mapping) or not all(isinstance(table, Mapping) for table in value.values()):
        raise InputError("sources: expected a table for each source, headed [sources.NAME]")
    return {name: _source(table, source_key(name), axes, folder) for name, table in value.items()}


def _source(value: Any, place: str, axes: Any, folder: Path | None) -> Ambiguity:
    table = _table(value, place, optional=_SOURCE_KEYS)
    table["confidence"] = _confidence_sets(table.get("confidence", []), f"{place}.confidence")
    if isinstance(table.get("histogram"), list):
        table["histogram"] = _confidence_sets(table["histogram"], f"{place}.histogram")
    for key in ("samples", "histogram"):
        if key in table:
            table[key] = _resolved_path(table[key], f"{place}.{key}", folder)

    if "samples" in table:
        return _source_from_samples(table, place, axes)
    return _source_from_moments(table, place)


def _source_from_samples(table: dict[str, Any], place: str, axes: Any) -> Ambiguity:
    for key in (*_MOMENT_KEYS, "shown_samples"):
        if key in table:
            raise InputError(f"{place}.{key}: comes from the samples; give one or the other")

    samples = table["samples"]
    has_named_columns = isinstance(samples, Path) or hasattr(samples, "keys")
    with _located("ambiguity", place):
        return Ambiguity.from_samples(**table, axes=axes if has_named_columns else None)


def _source_from_moments(table: dict[str, Any], place: str) -> Ambiguity:
    for key in _MOMENT_KEYS:
        if key not in table:
            raise InputError(f"{place}.{key}: is missing; give mean and covariance, or samples")
    if "level" in table:
        raise InputError(f"{place}.level: applies to samples only; give mean_radius and covariance_scale instead")
    for key in _SAMPLING_KEYS:
        if key in table:
            raise InputError(f"{place}.{key}: applies to samples only")

    with _located("ambiguity", place):
        return Ambiguity(**table)


# From a Problem to keys


def problem_keys(problem: Problem) -> dict[str, Any]:
    """The file's keys, with the defaults filled in."""
    ambiguity = None
    if problem.ambiguity is not None:
        ambiguity = _source_keys(problem.ambiguity, with_samples=problem.format > 1)
    sources = {name: _source_keys(source, with_samples=True) for name, source in problem.sources.items()}
    lower, upper = problem.domain

    keys = {
        "threshold": problem.threshold,
        "axes": problem.axes,
        "parameters": dict(problem.parameters),
        "minimize": problem.minimize,
        "maximize": problem.maximize,
        "constraints": problem.constraints,
        "domain": {"lower": lower, "upper": upper},
        "ambiguity": ambiguity,
        "sources": sources,
        "boxes": [_box_keys(box) for box in problem.boxes],
    }
    return _for_json(keys)


def _source_keys(source: Ambiguity, with_samples: bool) -> dict[str, Any]:
    """The numbers that came from tables stand in the place of their names."""
    return {
        "mean": source.mean,
        "covariance": source.covariance,
        "mean_radius": source.mean_radius,
        "covariance_scale": source.covariance_scale,
        "confidence": tuple(map(vars, source.confidence)),
        "histogram": tuple(map(vars, source.histogram)),
        "shown_samples": source.shown_samples if with_samples else None,
    }


def _box_keys(box: Box) -> dict[str, Any]:
    least, most = box.weight_range
    weight = {"min": least, "max": most} if box.free_weight else least
    keys: dict[str, Any] = {"name": box.name, "weight": weight}
    if box.fixed:
        keys["lower"], keys["upper"] = box.fixed
    return keys


def _for_json(value: Any) -> Any:
    """Lists for tuples, null for infinity, and no keys without a value."""
    if isinstance(value, dict):
        return {key: _for_json(entry) for key, entry in value.items() if entry not in (None, (), {})}
    if isinstance(value, list | tuple):
        return [_for_json(entry) for entry in value]
    if isinstance(value, float) and math.isinf(value):
        return None
    return value
