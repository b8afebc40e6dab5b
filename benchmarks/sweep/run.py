"""Runs a grid into a folder. Each run starts from what the last one to end has learned."""

from __future__ import annotations

import contextlib
import json
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from boxdro.benchmarks.sweep.folder import Sweep, claimed, read_record, write_summary
from boxdro.benchmarks.sweep.grid import Grid, Run
from boxdro.benchmarks.sweep.workers import Workers, open_workers
from boxdro.bnb.box.engine import MENU
from boxdro.bnb.box.handover import Handover
from boxdro.bnb.plugins import name_of
from boxdro.bnb.result import FORMAT
from boxdro.bnb.settings import Settings
from boxdro.bnb.solve import load_plugins, solve, with_defaults
from boxdro.problems.errors import InputError
from boxdro.problems.files import PathLike, write_text
from boxdro.problems.problem import Problem

Record = dict[str, Any]


def run_sweep(grid: Grid, output: PathLike, jobs: int, scheduler: str | None, progress: bool) -> Sweep:
    settings = grid.settings
    load_plugins(with_defaults(settings, MENU), MENU)  # a wrong name is one error, and not a row for each run
    if scheduler is None:
        from boxdro.relaxations.conic.backends import open_solver

        open_solver(settings.backend).close()
    # These decide which answer is right. The other settings only decide how it is found.
    defining = {
        key: None if (value := getattr(settings, key)) is None else float(value) for key in ("lipschitz", "gap")
    }
    described = {**defining, "propagators": [name_of(item) for item in settings.propagators]}
    with contextlib.closing(open_workers(jobs, scheduler)) as workers, claimed(output, grid.keys, described) as sweep:
        try:
            with _bar(len(grid), progress) as advance:
                for run, record in _completed(_missing(grid, sweep, advance), grid, workers):
                    write_text(sweep.folder / "runs" / f"{run.name}.json", json.dumps(record) + "\n")
                    advance()
        except OSError as error:
            raise InputError(
                f"the sweep lost its scheduler or its folder ({error}); the same command resumes"
            ) from None
        finally:
            write_summary(sweep)
    return sweep


@contextlib.contextmanager
def _bar(total: int, shown: bool) -> Iterator[Callable[[], Any]]:
    from tqdm import tqdm

    with tqdm(total=total, unit="run", disable=not shown, mininterval=0.1 if sys.stderr.isatty() else 30) as bar:
        yield bar.update


def _missing(grid: Grid, sweep: Sweep, advance: Callable[[], Any]) -> Iterator[Run]:
    """A run is made again only if it crashed, or stopped at a limit that has been raised since."""
    for run in grid:
        record = read_record(sweep.folder / "runs" / f"{run.name}.json")
        if record and (status := record["status"]) in ("time_limit", "node_limit"):
            limit = getattr(grid.settings, status)
            record = None if limit is None or limit > record["settings"][status] else record
        if record is None or record.get("crashed"):
            yield run
        else:
            advance()


def _completed(runs: Iterator[Run], grid: Grid, workers: Workers) -> Iterator[tuple[Run, Record]]:
    pending: dict[Future[tuple[Record, Handover]], Run] = {}
    handover = Handover()
    while True:
        while len(pending) < workers.width() and (run := next(runs, None)):
            pending[workers.submit(_solve_run, run, grid.problem, grid.settings, handover)] = run
        if not pending:
            return
        for future in wait(pending, timeout=2, return_when=FIRST_COMPLETED).done:
            run = pending.pop(future)
            try:
                record, handover = future.result()
            except Exception as error:
                record = _failure(run, f"its worker was lost: {type(error).__name__}: {error}", crashed=True)
            if record["status"] == "interrupted":
                raise KeyboardInterrupt
            yield run, record


def _described(run: Run, steps: Any, delta: Any) -> Record:
    return {"run": {"model": run.model, "steps": steps, "delta": delta, "varied": run.varied}}


def _failure(run: Run, message: str, crashed: bool) -> Record:
    failed = {"format": FORMAT, "status": "error", "message": " ".join(message.split()), "crashed": crashed}
    return failed | _described(run, run.steps, run.delta)


def _solve_run(run: Run, problem: Problem, settings: Settings, handover: Handover) -> tuple[Record, Handover]:
    handover = Handover(**vars(handover))  # threads of one worker may be given the same one
    try:
        result = solve(*run.applied(problem, settings), handover)
    except Exception as error:
        refused = type(error) is InputError and not str(error).startswith("backend")
        message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return _failure(run, message, crashed=not refused), handover
    return result.to_dict() | _described(run, result.settings["steps"], result.settings["delta"]), handover
