"""The columns of a sweep's summary."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

from boxdro.benchmarks.runs.store import Record
from boxdro.benchmarks.tables import Row
from boxdro.problems.box.problem import Problem

LEADING = ("steps", "delta", "model")
REPORTED = ("status", "objective", "bound", "gap", "nodes", "sdp_solves", "seconds", "backend", "worst_case", "robust")
FIXED = (*LEADING, *REPORTED, "message", "file")


def _per_axis(values: list[Any] | None) -> Any:
    if not values:
        return None
    return values[0] if len(set(values)) == 1 else "x".join("inf" if value is None else str(value) for value in values)


def row_of(problem: Problem, record: Record, file: str) -> Row:
    run = record["run"]
    row = {"steps": _per_axis(run["steps"]), "delta": _per_axis(run["delta"]), "model": run["model"], **run["varied"]}
    row |= {key: record.get(key) for key in (*REPORTED, "message")} | {"file": file}
    return row | {key: value for key, value in _answer(problem, record).items() if key not in row}


def _answer(problem: Problem, record: Record) -> Row:
    """The columns that depend on the problem: what the solve has chosen, and each worst case if there are several."""
    row: Row = {}
    chosen = record.get("boxes") or [{}] * len(problem.boxes)
    for box, found in zip(problem.boxes, chosen, strict=True):
        for axis, (side, unbounded) in itertools.product(
            range(0 if box.fixed else problem.dimension), (("lower", -math.inf), ("upper", math.inf))
        ):
            edge = found[side][axis] if found else None
            key = f"{box.name}.{side}[{problem.axes[axis] if problem.axes else axis}]"
            row[key] = unbounded if found and edge is None else edge
        if box.free_weight:
            row[f"{box.name}.weight"] = found.get("weight")
    if len(problem.requirements) > 1:
        met = record.get("requirements") or [{}] * len(problem.requirements)
        row |= {f"worst_case[{index}]": item.get("worst_case") for index, item in enumerate(met)}
    return row


def varied_keys(row: Row) -> list[str]:
    return [key for key in itertools.takewhile(lambda key: key != REPORTED[0], row) if key not in LEADING]


def header(problem: Problem, rows: Sequence[Row]) -> list[str]:
    varied = [key for row in rows for key in varied_keys(row)]
    return list(dict.fromkeys([*LEADING, *varied, *FIXED, *_answer(problem, {})]))
