"""Runs a grid into a folder. Each run starts from what the last one to end has learned."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

from boxdro.benchmarks.runs.dispatch import LostTask, completed, described, progress_bar
from boxdro.benchmarks.runs.store import Record
from boxdro.benchmarks.runs.workers import Workers, open_workers
from boxdro.benchmarks.sweep.folder import Sweep, claimed, write_summary
from boxdro.benchmarks.sweep.grid import SweepGrid, SweepRun
from boxdro.benchmarks.sweep.unsealed import answers
from boxdro.bnb.box.engine import CAPABILITIES
from boxdro.bnb.box.warm_start import BoxWarmStart
from boxdro.bnb.plugins.loading import name_of
from boxdro.bnb.result import FORMAT
from boxdro.bnb.settings import Settings
from boxdro.bnb.solve import load_plugins, solve, with_defaults
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError
from boxdro.problems.input.files import PathLike


def run_sweep(grid: SweepGrid, output: PathLike, jobs: int, scheduler: str | None, progress: bool) -> Sweep:
    settings = grid.settings
    load_plugins(
        with_defaults(settings, CAPABILITIES), CAPABILITIES
    )  # a wrong name is one error, and not a row for each run
    # These decide which answer is right. The other settings only decide how it is found.
    defining: dict[str, Any] = {
        key: None if (value := getattr(settings, key)) is None else float(value) for key in ("lipschitz", "gap")
    }
    if settings.abs_gap:  # a folder without this key has none
        defining["abs_gap"] = float(settings.abs_gap)
    defining["propagators"] = [name_of(item) for item in settings.propagators]
    with open_workers(jobs, scheduler, settings.backend) as workers, claimed(output, grid.problem, defining) as sweep:
        try:
            with progress_bar(len(grid), progress) as advance:
                for run, record in _solved(_missing(grid, sweep, advance), grid, workers):
                    sweep._store.write(run.name, record)
                    advance()
            sweep._tell("made again")
        finally:
            write_summary(sweep)
    return sweep


def _missing(grid: SweepGrid, sweep: Sweep, advance: Callable[[], Any]) -> Iterator[SweepRun]:
    """A run is made again only if it is not trusted, crashed, or stopped at a limit that has been raised since."""
    for run in grid:
        record = sweep._record(run.name)
        if record and "seal" not in record and not answers(record, run):
            sweep._store.distrusted.update([run.name] * (record["status"] != "error" and bool(record.get("robust"))))
            record = None
        if record and (status := record["status"]) in ("time_limit", "node_limit"):
            limit = getattr(grid.settings, status)
            record = None if limit is None or limit > (record["settings"].get(status) or 0) else record
        if record is None or record.get("crashed"):
            yield run
        else:
            advance()


def _solved(runs: Iterator[SweepRun], grid: SweepGrid, workers: Workers) -> Iterator[tuple[SweepRun, Record]]:
    warm_start = BoxWarmStart()

    def submit(run: SweepRun) -> Future[Any]:
        return workers.submit(_solve_run, run, grid.problem, grid.settings, warm_start)

    for run, outcome in completed(runs, submit, workers):
        if isinstance(outcome, LostTask):
            outcome = _failure(run, outcome.message, crashed=True), warm_start
        record, warm_start = outcome
        if record["status"] == "interrupted":
            raise KeyboardInterrupt
        yield run, record


def _place(run: SweepRun, steps: Any, delta: Any) -> Record:
    return {"run": {"model": run.model, "steps": steps, "delta": delta, "varied": run.varied}}


def _failure(run: SweepRun, message: str, crashed: bool) -> Record:
    failed = {"format": FORMAT, "status": "error", "message": message, "crashed": crashed}
    return failed | _place(run, run.steps, run.delta)


def _solve_run(
    run: SweepRun, problem: Problem, settings: Settings, warm_start: BoxWarmStart
) -> tuple[Record, BoxWarmStart]:
    warm_start = BoxWarmStart(**vars(warm_start))  # threads of one worker may be given the same one
    try:
        result = solve(*run.applied(problem, settings), warm_start)
    except Exception as error:
        refused = type(error) is InputError and not str(error).startswith("backend")
        return _failure(run, described(error), crashed=not refused), warm_start
    lattice = (result.settings[key] or getattr(run, key) for key in ("steps", "delta"))  # a stop may come before it
    return result.to_dict() | _place(run, *lattice), warm_start
