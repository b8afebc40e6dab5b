"""Judges by their content the runs of a sweep's folder from before runs were sealed."""

from __future__ import annotations

import dataclasses
from typing import Any

from boxdro.benchmarks.runs.store import Record
from boxdro.benchmarks.sweep.grid import SweepGrid, SweepRun
from boxdro.bnb.result import STATUSES, Result
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError
from boxdro.problems.input.problem_file import stored_problem

_MALFORMED = (InputError, LookupError, TypeError, AttributeError)


def belongs(record: Record, problem: Problem, settings: dict[str, Any]) -> bool:
    """Whether the record is whole, and that of a run of this problem under the folder's settings."""
    try:
        run = record["run"]
        vary = {key: [value] for key, value in run["varied"].items()}
        options = {"lipschitz": settings.get("lipschitz")} if run["model"] == "lipschitz" else {}
        grid = SweepGrid(problem, None, None, run["model"], False, vary, options)
        if record["status"] == "error":
            return {"steps", "delta"} <= set(run) and isinstance(record["message"], str)
        varied, expected = next(iter(grid)).applied(problem, grid.settings)
        used = record["settings"]
        return (
            record["status"] in STATUSES
            and stored_problem(record["problem"]) == varied
            and len(record["boxes"]) in (0, len(problem.boxes))
            and all(run[key] == used[key] for key in ("model", "steps", "delta"))
            and used["propagators"] == settings.get("propagators", [])
            and settings.get("gap") in (None, used["gap"])
            and settings.get("abs_gap") == (used.get("abs_gap") or None)
            and expected.lipschitz in (None, used["lipschitz"])
        )
    except _MALFORMED:
        return False


def answers(record: Record, run: SweepRun) -> bool:
    """Whether a record that belongs to the folder is this run's, and its claims hold as far as they can be checked."""
    from boxdro.relaxations.exact.verify import verify_result

    stored = record["run"]
    same = dataclasses.replace(
        run, model=stored["model"], steps=run.steps and stored["steps"], delta=stored["delta"], varied=stored["varied"]
    )
    if record["status"] == "error" or same.varied.keys() != run.varied.keys() or same.name != run.name:
        return False
    try:
        result = Result._from_keys(record)
        if not result.boxes:
            return result.status != "optimal" and result.objective is None
        return result.problem is not None and bool(verify_result(result.problem, result))
    except _MALFORMED:
        return False
