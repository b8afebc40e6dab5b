"""Checks a stored run by its content, for a sweep's folder whose runs have no seals."""

from __future__ import annotations

import dataclasses
from typing import Any

from boxdro.benchmarks.runs.store import Record
from boxdro.benchmarks.sweep.grid import SweepGrid, SweepRun
from boxdro.bnb.result import STATUSES, Result
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError
from boxdro.problems.input.problem_file import stored_problem

_MALFORMED = (InputError, LookupError, TypeError, AttributeError)  # what reading a damaged record may raise


def belongs_to_folder(record: Record, problem: Problem, settings: dict[str, Any]) -> bool:
    """Whether the record is whole, and that of a run of this problem under the folder's settings."""
    try:
        point = record["run"]
        grid = _grid_of_one(point, problem, settings)
        if record["status"] == "error":
            return {"steps", "delta"} <= set(point) and isinstance(record["message"], str)

        run = next(iter(grid))
        run_problem, run_settings = run.applied(problem, grid.settings)
        used = record["settings"]
        if record["status"] not in STATUSES or not _is_result_of(record, run_problem):
            return False
        if any(point[key] != used[key] for key in ("model", "steps", "delta")):
            return False
        return _has_folder_settings(used, settings) and run_settings.lipschitz in (None, used["lipschitz"])
    except _MALFORMED:
        return False


def _grid_of_one(point: Record, problem: Problem, settings: dict[str, Any]) -> SweepGrid:
    """A grid with just the model and the varied numbers that a record names."""
    vary = {key: [value] for key, value in point["varied"].items()}
    options = {}
    if point["model"] == "lipschitz":
        options["lipschitz"] = settings.get("lipschitz")
    return SweepGrid(problem, models=point["model"], vary=vary, options=options)


def _is_result_of(record: Record, problem: Problem) -> bool:
    if stored_problem(record["problem"]) != problem:
        return False
    return len(record["boxes"]) in (0, len(problem.boxes))


def _has_folder_settings(used: dict[str, Any], settings: dict[str, Any]) -> bool:
    if used["propagators"] != settings.get("propagators", []):
        return False
    if settings.get("gap") not in (None, used["gap"]):
        return False
    if settings.get("cutoff") != used.get("cutoff"):
        return False
    used_abs_gap = used.get("abs_gap") or None
    return settings.get("abs_gap") == used_abs_gap


def answers_run(record: Record, run: SweepRun) -> bool:
    """Whether a record that belongs to the folder is this run's, and its claims hold as far as they can be checked."""
    from boxdro.relaxations.exact.verify import verify_result

    point = record["run"]
    stored_run = dataclasses.replace(
        run,
        model=point["model"],
        steps=point["steps"] if run.steps else None,  # a run that has only a δ is named after that
        delta=point["delta"],
        varied=point["varied"],
    )
    if record["status"] == "error":
        return False
    if stored_run.varied.keys() != run.varied.keys() or stored_run.name != run.name:
        return False

    try:
        result = Result._from_keys(record)
        if not result.boxes:
            return result.status != "optimal" and result.objective is None
        return result.problem is not None and bool(verify_result(result.problem, result))
    except _MALFORMED:
        return False
