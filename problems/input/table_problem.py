"""The problem that a table of measurements stands for by itself: its least window."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

from boxdro.problems.box.ambiguity import Ambiguity
from boxdro.problems.box.boxes import Box
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError
from boxdro.problems.formats import format_of
from boxdro.problems.input.numbers import number

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_PROBLEM_SUFFIXES = (".toml", ".json")


class TableOptions(TypedDict, total=False):
    """What is said of a table in place of a problem file. All but `threshold` are as in `Ambiguity.from_samples`."""

    threshold: float | None
    axes: Sequence[str] | None
    sheet: str | None
    where: Mapping[str, Any] | None
    missing: str | None
    decimal: str | None
    level: float | None
    order_statistics: bool | float | Sequence[float] | None


def is_table(source: object) -> bool:
    """Whether it is a data frame, or a file whose name leaves no doubt."""
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() in _TABLE_SUFFIXES
    return hasattr(source, "columns")


def table_problem(table: Any, options: Mapping[str, Any]) -> Problem:
    """The window with real-valued edges and the least volume, which is the same box in any units.

    `options` has those of TableOptions that were given. True for `order_statistics` stands for the threshold.
    """
    keys = dict(options)
    if _is_problem(table):
        raise InputError(f"{next(iter(keys))}: applies to a table of measurements; a problem states its own")
    threshold = _checked_threshold(keys.pop("threshold", None), table)
    if keys.get("order_statistics") is True:
        keys["order_statistics"] = threshold

    ambiguity = Ambiguity.from_samples(table, **keys)
    window = Box("window")
    volume = window.volume if len(ambiguity.mean) > 1 else None
    return Problem(threshold=threshold, ambiguity=ambiguity, boxes=[window], minimize=volume)


def _is_problem(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() in _PROBLEM_SUFFIXES or format_of(source) is not None
    return isinstance(source, Problem) or (isinstance(source, Mapping) and "boxes" in source)


def _checked_threshold(value: object, table: Any) -> float:
    if value is None:
        name = os.fspath(table) if isinstance(table, str | os.PathLike) else "this"
        raise InputError(
            f"{name} is a table, not a problem; `solve` finds its window, given the share of the parts to hold, "
            "as in --threshold 0.9"
        )
    threshold = number(value, "threshold")
    if not 0 < threshold < 1:
        hint = f"; for {threshold:g}% write {threshold / 100:.12g}" if 1 < threshold < 100 else ""
        raise InputError(f"threshold: a share of the parts lies strictly between 0 and 1, not at {threshold:g}{hint}")
    return threshold
