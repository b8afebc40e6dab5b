"""Rules side by side, on any number of workers, into a folder that resumes."""

from __future__ import annotations

import copy
import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from boxdro.benchmarks import agreement, tolerances
from boxdro.benchmarks.compare.plan import ComparisonRun
from boxdro.benchmarks.runs.dispatch import LostTask, completed, described, progress_bar
from boxdro.benchmarks.runs.store import Record, RunStore
from boxdro.benchmarks.runs.workers import Workers
from boxdro.benchmarks.tables import Row, markdown, rounded, shifted_geometric_mean, write_csv, write_latex
from boxdro.bnb.plugins.events import Event
from boxdro.bnb.result import CONCLUSIVE
from boxdro.bnb.solve import solve
from boxdro.problems.errors import InputError

SECONDS = 10.0  # the default limit of a run
SHIFTS = {"nodes": 10, "sdp_solves": 10, "seconds": 0.1, "primal_dual_integral": 0.1}
REPORTED = ("status", "objective", "bound", "gap", "nodes", "sdp_solves", "seconds")
COLUMNS = ("instance", "configuration", "seed", "sense", *REPORTED, "primal_dual_integral", "message")


@dataclass(frozen=True, repr=False)
class Comparison:
    """`summary` has a row for each configuration and `runs` one for each run, both ready for `pandas.DataFrame`."""

    summary: list[Row]
    runs: list[Row]
    disagreements: list[str]
    interrupted: bool  # by Ctrl-C; the rows are those of the finished runs

    def __repr__(self) -> str:
        return markdown(self.summary)

    def _repr_markdown_(self) -> str:
        return markdown(self.summary)


class PrimalDualIntegral:
    """The area under the gap over time, with a gap of 1 while there is no incumbent or bound, and never more."""

    def __init__(self) -> None:
        self._area, self._seconds, self._gap = 0.0, 0.0, 1.0

    def notify(self, event: Event) -> None:
        self._area, self._seconds = self.until(event.seconds), event.seconds
        if event.objective is not None and event.bound is not None:
            size = max(abs(event.objective), abs(event.bound))
            self._gap = min(1.0, abs(event.objective - event.bound) / size) if size else 0.0

    def until(self, seconds: float) -> float:
        return self._area + self._gap * (seconds - self._seconds)


def _measure(trial: ComparisonRun) -> Record:
    integral, settings = PrimalDualIntegral(), trial.settings
    try:
        # An object that learns starts each run as it was given, in this process as on a worker.
        own = {key: copy.deepcopy(getattr(settings, key)) for key in ("branching", "selection", "propagators")}
        result = solve(
            trial.instance.problem, dataclasses.replace(settings, **own, observers=[*settings.observers, integral])
        )
    except Exception as error:
        return {"status": "error", "message": described(error), "refused": type(error) is InputError}
    record = {key: getattr(result, key) for key in (*REPORTED, "message")}
    return record | {"primal_dual_integral": integral.until(result.seconds)}


def run_comparison(trials: Sequence[ComparisonRun], store: RunStore, workers: Workers, progress: bool) -> Comparison:
    """Makes the runs that the store lacks, and again those that ended in an error."""
    distinct, interrupted = {trial.name: trial for trial in trials}, False
    records = {name: record for name in distinct if (record := store.read(name)) and record["status"] != "error"}
    missing = [trial for name, trial in distinct.items() if name not in records]
    try:
        with progress_bar(len(distinct), progress, len(records)) as advance:
            for trial, record in completed(iter(missing), lambda trial: workers.submit(_measure, trial), workers):
                if isinstance(record, LostTask):
                    record = {"status": "error", "message": record.message}
                if record["status"] == "interrupted":
                    raise KeyboardInterrupt
                store.write(trial.name, _label(trial) | record)
                records[trial.name] = record
                advance()
    except KeyboardInterrupt:
        if not records:
            raise
        interrupted = True
    finished = [trial for trial in trials if trial.name in records]
    runs = [{key: records[trial.name].get(key) for key in COLUMNS} | _label(trial) for trial in finished]
    if not interrupted and all(record.get("refused") for record in records.values()):
        raise InputError(f"{runs[0]['instance']} under {runs[0]['configuration']}: {runs[0]['message']}")
    problems = {trial.instance.name: trial.instance.problem for trial in finished}
    units = {name: agreement.unit(problem) for name, problem in problems.items()}
    return Comparison(summarise(runs), runs, disagreements(runs, units), interrupted)


def _label(trial: ComparisonRun) -> Row:
    return {
        "instance": trial.instance.name,
        "configuration": trial.configuration,
        "seed": trial.settings.seed,
        "sense": trial.instance.problem.sense,
    }


def _grouped(runs: Sequence[Row], key: str) -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for run in runs:
        groups[run[key]].append(run)
    return groups


def summarise(runs: Sequence[Row]) -> list[Row]:
    """Shifted geometric means. A run that stopped at a limit counts with what it had spent, and an error not at all."""
    summary, failed = [], any(run["status"] == "error" for run in runs)
    for name, own in _grouped(runs, "configuration").items():
        measured = [run for run in own if run["status"] != "error"]
        row = {"configuration": name, "solved": sum(run["status"] in CONCLUSIVE for run in own), "runs": len(own)}
        for key, shift in SHIFTS.items():
            row[key] = rounded(shifted_geometric_mean([run[key] for run in measured], shift)) if measured else None
        summary.append(row | ({"errors": len(own) - len(measured)} if failed else {}))
    return summary


def disagreements(runs: Sequence[Row], units: dict[str, float]) -> list[str]:
    messages = []
    for name, own in _grouped(runs, "instance").items():
        claims = {(run["status"], run["objective"], run["bound"]): run for run in reversed(own)}
        for pair in itertools.permutations(reversed(claims.values()), 2):
            if agreement.contradicts(pair[0], pair[1], own[0]["sense"], tolerances.OURS, units[name]):
                told = (
                    f"{run['configuration']} ends {run['status']} at {run['objective']} with the bound {run['bound']}"
                    for run in pair
                )
                messages.append(f"{name}: " + ", but ".join(told))
                break
    return messages


def write_tables(comparison: Comparison, folder: Path) -> None:
    write_csv(folder / "runs.csv", COLUMNS, comparison.runs)
    write_csv(folder / "summary.csv", list(comparison.summary[0]), comparison.summary)
    write_latex(folder / "summary.tex", comparison.summary)
