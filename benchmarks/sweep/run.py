"""Runs a grid into a folder. Each run takes its warm start from the last one to end."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

from boxdro.benchmarks.runs.dispatch import LostTask, completed, error_line, progress_bar
from boxdro.benchmarks.runs.store import Record
from boxdro.benchmarks.runs.workers import Workers, open_workers
from boxdro.benchmarks.sweep.earlier_sources import has_earlier_radii
from boxdro.benchmarks.sweep.folder import Sweep, open_sweep, write_summary
from boxdro.benchmarks.sweep.grid import SweepGrid, SweepRun
from boxdro.benchmarks.sweep.unsealed import answers_run
from boxdro.bnb.box.engine import CAPABILITIES
from boxdro.bnb.box.warm_start import BoxWarmStart
from boxdro.bnb.plugins.loading import name_of
from boxdro.bnb.result import FORMAT
from boxdro.bnb.settings import Settings
from boxdro.bnb.solve import load_plugins, solve, with_defaults
from boxdro.problems.box.estimation.sample_reports import tail_warning, tail_warnings
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError
from boxdro.problems.input.files import PathLike


def run_sweep(grid: SweepGrid, output: PathLike, jobs: int, scheduler: str | None, progress: bool) -> Sweep:
    settings = grid.settings
    # A wrong name is one error, and not a row for each run.
    load_plugins(with_defaults(settings, CAPABILITIES), CAPABILITIES)
    defining_settings = _defining_settings(settings)

    with (
        open_workers(jobs, scheduler, settings.backend) as workers,
        open_sweep(output, grid.problem, defining_settings) as sweep,
    ):
        problem = _problem_to_solve(grid.problem, sweep)
        has_warned = bool(tail_warnings(problem))  # `boxdro.sweep` has said that
        try:
            with progress_bar(len(grid), shown=progress) as advance:
                missing = _missing_runs(grid, sweep, advance)
                for run, record in _solve_all(missing, problem, settings, workers):
                    sweep._store.write(run.name, record)
                    has_warned = has_warned or _warn_of_unseen_tail(record)
                    advance()
            sweep._warn_of_distrusted("made again")
        finally:
            write_summary(sweep)
    return sweep


def _problem_to_solve(given: Problem, sweep: Sweep) -> Problem:
    """All runs of a folder solve one problem, also where an earlier release read its samples."""
    if sweep.problem == given:
        return given  # this one has its samples

    if has_earlier_radii(sweep.problem, given):
        warnings.warn(
            f"{sweep.folder} keeps the radii that an earlier release estimated from these samples, which are too "
            "small for skewed or heavy tails; choose another folder for the present ones",
            stacklevel=4,
        )
    return sweep.problem


def _warn_of_unseen_tail(record: Record) -> bool:
    """A varied number may ask about a smaller tail than the problem does. Returns whether there was a warning."""
    for report in record.get("samples", ()):
        if report["unseen_tail"]:
            warnings.warn(tail_warning(report["source"], report["rows_read"], report["unseen_tail"]), stacklevel=4)
            return True
    return False


def _defining_settings(settings: Settings) -> dict[str, Any]:
    """Those that decide which answer is right, for sweep.json. The others only decide how it is found."""
    defining: dict[str, Any] = {}
    for key in ("lipschitz", "gap"):
        value = getattr(settings, key)
        defining[key] = None if value is None else float(value)
    if settings.abs_gap:  # a folder without this key has none
        defining["abs_gap"] = float(settings.abs_gap)
    if settings.cutoff is not None:
        defining["cutoff"] = float(settings.cutoff)
    defining["propagators"] = [name_of(propagator) for propagator in settings.propagators]
    return defining


def _missing_runs(grid: SweepGrid, sweep: Sweep, advance: Callable[[], Any]) -> Iterator[SweepRun]:
    """The runs that are still to be made. It advances the progress bar past the others."""
    for run in grid:
        if _is_done(run, sweep, grid.settings):
            advance()
        else:
            yield run


def _is_done(run: SweepRun, sweep: Sweep, settings: Settings) -> bool:
    """A run is made again only if it is not trusted, crashed, or stopped at a limit that has been raised since."""
    record = sweep._trusted_record(run.name)
    if record is None:
        return False

    status = record["status"]
    if "seal" not in record and not answers_run(record, run):
        # An error, or an answer that is not robust, fails that check even if nobody has edited it.
        if status != "error" and record.get("robust"):
            sweep._store.distrusted.add(run.name)
        return False

    if status in ("time_limit", "node_limit"):
        limit = getattr(settings, status)
        if limit is None:
            return False
        stored_limit = record["settings"].get(status) or 0
        if limit > stored_limit:
            return False
    return not record.get("crashed")


def _solve_all(
    runs: Iterator[SweepRun], problem: Problem, settings: Settings, workers: Workers
) -> Iterator[tuple[SweepRun, Record]]:
    """Each run with its record, as they end."""
    warm_start = BoxWarmStart()

    def submit(run: SweepRun) -> Future[Any]:
        return workers.submit(_solve_run, run, problem, settings, warm_start)

    for run, outcome in completed(runs, submit, workers):
        if isinstance(outcome, LostTask):
            record = _error_record(run, outcome.message, crashed=True)
        else:
            record, warm_start = outcome  # `submit` gives this one to the next run
        if record["status"] == "interrupted":
            raise KeyboardInterrupt
        yield run, record


def _grid_point(run: SweepRun, steps: Any, delta: Any) -> Record:
    """What a record holds under "run"."""
    return {"model": run.model, "steps": steps, "delta": delta, "varied": run.varied}


def _error_record(run: SweepRun, message: str, crashed: bool) -> Record:
    point = _grid_point(run, run.steps, run.delta)
    return {"format": FORMAT, "status": "error", "message": message, "crashed": crashed, "run": point}


def _solve_run(
    run: SweepRun, problem: Problem, settings: Settings, shared_start: BoxWarmStart
) -> tuple[Record, BoxWarmStart]:
    """Makes one run, on a worker. Returns its record, and the warm start with what it has learned."""
    warm_start = BoxWarmStart(**vars(shared_start))  # threads of one worker may be given the same one
    try:
        run_problem, run_settings = run.applied(problem, settings)
        result = solve(run_problem, run_settings, warm_start)
    except Exception as error:
        refused = type(error) is InputError and not str(error).startswith("backend")
        return _error_record(run, error_line(error), crashed=not refused), warm_start

    # A stop may come before the solve has a lattice.
    steps = result.settings["steps"] or run.steps
    delta = result.settings["delta"] or run.delta
    record = result.to_dict() | {"run": _grid_point(run, steps, delta)}
    return record, warm_start
