"""The columns of a sweep's summary."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

from boxdro.benchmarks.runs.store import Record
from boxdro.benchmarks.tables import Row
from boxdro.problems.box.boxes import Box
from boxdro.problems.box.problem import Problem

# A row has the leading columns, the varied numbers, the other fixed columns, and then the solution.
LEADING = ("steps", "delta", "model")
REPORTED = ("status", "objective", "bound", "gap", "nodes", "sdp_solves", "seconds", "backend", "worst_case", "robust")
FIXED = (*LEADING, *REPORTED, "message", "file")

_OPEN_EDGES = {"lower": -math.inf, "upper": math.inf}  # what null means in a record


def _per_axis(values: list[Any] | None) -> Any:
    """One value if all axes have it, and else a text such as 40x20."""
    if not values:
        return None
    if len(set(values)) == 1:
        return values[0]
    return "x".join("inf" if value is None else str(value) for value in values)


def row_of(problem: Problem, record: Record, file: str) -> Row:
    run = record["run"]
    row = {"steps": _per_axis(run["steps"]), "delta": _per_axis(run["delta"]), "model": run["model"]}
    row |= run["varied"]
    for key in (*REPORTED, "message"):
        row[key] = record.get(key)
    row["file"] = file

    for key, value in _solution_columns(problem, record).items():
        row.setdefault(key, value)
    return row


def _edge(chosen: Record, side: str, axis: int) -> float | None:
    if not chosen:
        return None
    edge = chosen[side][axis]
    return _OPEN_EDGES[side] if edge is None else edge


def _box_columns(problem: Problem, box: Box, chosen: Record) -> Row:
    """The edges and the weight that are free. `chosen` is the box in a record, and is empty without a solution."""
    row: Row = {}
    if not box.fixed:
        for axis in range(problem.dimension):
            axis_name = problem.axes[axis] if problem.axes else axis
            for side in ("lower", "upper"):
                row[f"{box.name}.{side}[{axis_name}]"] = _edge(chosen, side, axis)
    if box.free_weight:
        row[f"{box.name}.weight"] = chosen.get("weight")
    return row


def _solution_columns(problem: Problem, record: Record) -> Row:
    """The columns that depend on the problem: what the solve has chosen, and each worst case if there are several."""
    row: Row = {}
    chosen_boxes = record.get("boxes") or [{}] * len(problem.boxes)
    for box, chosen in zip(problem.boxes, chosen_boxes, strict=True):
        row |= _box_columns(problem, box, chosen)

    requirement_count = len(problem.requirements)
    if requirement_count > 1:
        guarantees = record.get("requirements") or [{}] * requirement_count
        for index, guarantee in enumerate(guarantees):
            row[f"worst_case[{index}]"] = guarantee.get("worst_case")
    return row


def varied_keys(row: Row) -> list[str]:
    """The columns of a row that hold varied numbers."""
    before_reported = itertools.takewhile(lambda key: key != REPORTED[0], row)
    return [key for key in before_reported if key not in LEADING]


def header(problem: Problem, rows: Sequence[Row]) -> list[str]:
    columns = list(LEADING)
    for row in rows:
        columns += varied_keys(row)
    columns += FIXED
    columns += _solution_columns(problem, record={})
    return list(dict.fromkeys(columns))
