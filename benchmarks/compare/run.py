"""Rules side by side, on any number of workers, into a folder that resumes."""

from __future__ import annotations

import copy
import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from boxdro.benchmarks import agreement, tolerances
from boxdro.benchmarks.compare.plan import ComparisonRun
from boxdro.benchmarks.runs.dispatch import LostTask, completed, error_line, progress_bar
from boxdro.benchmarks.runs.store import Record, RunStore
from boxdro.benchmarks.runs.workers import Workers
from boxdro.benchmarks.tables import Row, markdown, rounded, shifted_geometric_mean, write_csv, write_latex
from boxdro.bnb.plugins.events import Event
from boxdro.bnb.result import CONCLUSIVE
from boxdro.bnb.solve import solve
from boxdro.problems.errors import InputError

DEFAULT_TIME_LIMIT = 10.0  # seconds for each run
SHIFTS = {"nodes": 10, "sdp_solves": 10, "seconds": 0.1, "primal_dual_integral": 0.1}  # of the geometric means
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
        # All as of the last event.
        self._area = 0.0
        self._seconds = 0.0
        self._gap = 1.0

    def notify(self, event: Event) -> None:
        self._area = self.until(event.seconds)
        self._seconds = event.seconds
        if event.objective is None or event.bound is None:
            return

        size = max(abs(event.objective), abs(event.bound))
        if size:
            self._gap = min(1.0, abs(event.objective - event.bound) / size)
        else:
            self._gap = 0.0

    def until(self, seconds: float) -> float:
        return self._area + self._gap * (seconds - self._seconds)


def _measure(run: ComparisonRun) -> Record:
    """Makes one run, on a worker. An error is a record too, and is `refused` if the input is at fault."""
    integral = PrimalDualIntegral()
    shared = run.settings
    try:
        # An object that learns starts each run as it was given, in this process as on a worker.
        settings = dataclasses.replace(
            shared,
            branching=copy.deepcopy(shared.branching),
            selection=copy.deepcopy(shared.selection),
            propagators=copy.deepcopy(shared.propagators),
            observers=[*shared.observers, integral],
        )
        result = solve(run.instance.problem, settings)
    except Exception as error:
        return {"status": "error", "message": error_line(error), "refused": type(error) is InputError}

    record = {key: getattr(result, key) for key in (*REPORTED, "message")}
    record["primal_dual_integral"] = integral.until(result.seconds)
    return record


def _measure_all(runs: Sequence[ComparisonRun], workers: Workers) -> Iterator[tuple[ComparisonRun, Record]]:
    """Each run with its record, as they end."""
    submit = partial(workers.submit, _measure)
    for run, outcome in completed(iter(runs), submit, workers):
        if isinstance(outcome, LostTask):
            yield run, {"status": "error", "message": outcome.message}
        elif outcome["status"] == "interrupted":
            raise KeyboardInterrupt
        else:
            yield run, outcome


def run_comparison(runs: Sequence[ComparisonRun], store: RunStore, workers: Workers, progress: bool) -> Comparison:
    """Makes the runs that the store lacks, and again those that ended in an error."""
    distinct = {run.name: run for run in runs}
    records = {}
    missing = []
    for name, run in distinct.items():
        stored = store.read(name)
        if stored and stored["status"] != "error":
            records[name] = stored
        else:
            missing.append(run)

    interrupted = False
    try:
        with progress_bar(len(distinct), shown=progress, done=len(records)) as advance:
            for run, record in _measure_all(missing, workers):
                store.write(run.name, _labels(run) | record)
                records[run.name] = record
                advance()
    except KeyboardInterrupt:
        if not records:
            raise
        interrupted = True

    finished = [run for run in runs if run.name in records]
    rows = [_row(run, records[run.name]) for run in finished]
    if not interrupted and all(record.get("refused") for record in records.values()):
        first = rows[0]
        raise InputError(f"{first['instance']} under {first['configuration']}: {first['message']}")

    problems = {run.instance.name: run.instance.problem for run in finished}
    units = {name: agreement.objective_unit(problem) for name, problem in problems.items()}
    return Comparison(summarise(rows), rows, disagreements(rows, units), interrupted)


def _labels(run: ComparisonRun) -> Row:
    """The columns that say which run it is."""
    return {
        "instance": run.instance.name,
        "configuration": run.configuration,
        "seed": run.settings.seed,
        "sense": run.instance.problem.sense,
    }


def _row(run: ComparisonRun, record: Record) -> Row:
    row = {key: record.get(key) for key in COLUMNS}
    return row | _labels(run)


def _grouped(rows: Sequence[Row], key: str) -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[key]].append(row)
    return groups


def _mean(rows: Sequence[Row], key: str) -> float | None:
    if not rows:
        return None
    values = [row[key] for row in rows]
    return rounded(shifted_geometric_mean(values, SHIFTS[key]))


def summarise(rows: Sequence[Row]) -> list[Row]:
    """Shifted geometric means. A run that stopped at a limit counts with what it had spent, and an error not at all."""
    has_errors = any(row["status"] == "error" for row in rows)
    summary = []
    for configuration, group in _grouped(rows, "configuration").items():
        solved = sum(row["status"] in CONCLUSIVE for row in group)
        measured = [row for row in group if row["status"] != "error"]

        line: Row = {"configuration": configuration, "solved": solved, "runs": len(group)}
        for key in SHIFTS:
            line[key] = _mean(measured, key)
        if has_errors:
            line["errors"] = len(group) - len(measured)
        summary.append(line)
    return summary


def _distinct_claims(rows: Sequence[Row]) -> list[Row]:
    """For each status, objective and bound, the first run that claims them."""
    claims = {}
    for row in reversed(rows):
        claims[row["status"], row["objective"], row["bound"]] = row
    return list(reversed(claims.values()))


def _claim_text(row: Row) -> str:
    return f"{row['configuration']} ends {row['status']} at {row['objective']} with the bound {row['bound']}"


def disagreements(rows: Sequence[Row], units: dict[str, float]) -> list[str]:
    """A message for each instance on which two runs contradict each other. `units` has each one's objective unit."""
    messages = []
    for name, group in _grouped(rows, "instance").items():
        sense = group[0]["sense"]
        for first, second in itertools.permutations(_distinct_claims(group), 2):
            if agreement.contradicts(first, second, sense, tolerance=tolerances.OURS, unit=units[name]):
                messages.append(f"{name}: {_claim_text(first)}, but {_claim_text(second)}")
                break
    return messages


def write_tables(comparison: Comparison, folder: Path) -> None:
    summary = comparison.summary
    write_csv(folder / "runs.csv", COLUMNS, comparison.runs)
    write_csv(folder / "summary.csv", list(summary[0]), summary)
    write_latex(folder / "summary.tex", summary)
