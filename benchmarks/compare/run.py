"""Rules side by side, on any number of workers, into a folder that resumes."""

from __future__ import annotations

import copy
import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from boxdro.benchmarks import agreement, tolerances
from boxdro.benchmarks.compare.plan import ComparisonPlan, ComparisonRun
from boxdro.benchmarks.compare.summary import grouped, summarise
from boxdro.benchmarks.runs.dispatch import LostTask, completed, error_line, progress_bar
from boxdro.benchmarks.runs.store import Record, RunStore
from boxdro.benchmarks.runs.workers import Workers
from boxdro.benchmarks.tables import Row, markdown, write_csv, write_latex
from boxdro.bnb.plugins.events import Event
from boxdro.bnb.result import Result
from boxdro.bnb.solve import solve, start_warning
from boxdro.problems.errors import InputError

DEFAULT_TIME_LIMIT = 10.0  # seconds for each run
REPORTED = ("status", "objective", "bound", "gap", "nodes", "sdp_solves", "seconds")
COLUMNS = ("instance", "configuration", "seed", "sense", *REPORTED, "primal_dual_integral", "message", "rule_calls")


@dataclass(frozen=True, repr=False)
class Comparison:
    """`summary` has a row for each configuration and `runs` one for each run, both ready for `pandas.DataFrame`."""

    summary: list[Row]
    runs: list[Row]
    disagreements: list[str]
    interrupted: bool  # by Ctrl-C; the rows are those of the finished runs
    pilots: list[Row] = field(default_factory=list)  # the runs that found a cutoff or a start of "best"
    note: str = ""  # for below the table

    def __repr__(self) -> str:
        return "\n\n".join(filter(None, [markdown(self.summary), self.note]))

    def _repr_markdown_(self) -> str:
        return repr(self)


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

    record = {key: getattr(result, key) for key in REPORTED}
    record["primal_dual_integral"] = integral.until(result.seconds)
    record["rule_calls"] = result.statistics["rule_calls"]
    remarks = filter(None, (start_warning(result), result.message))
    record["message"] = "; ".join(remarks) or None
    if run.keeps_answer:
        record["answer"] = result.to_dict()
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


def _records_of(
    runs: Sequence[ComparisonRun], store: RunStore, workers: Workers, progress: bool
) -> tuple[dict[str, Record], bool]:
    """The records by name, and whether Ctrl-C has cut them short.

    It makes the runs that the store lacks, and again those that ended in an error.
    """
    distinct = {run.name: run for run in runs}
    records = {}
    missing = []
    for name, run in distinct.items():
        stored = store.read(name)
        if stored and stored["status"] != "error":
            records[name] = stored
        else:
            missing.append(run)

    try:
        with progress_bar(len(distinct), shown=progress, done=len(records)) as advance:
            for run, record in _measure_all(missing, workers):
                store.write(run.name, _labels(run) | record)
                records[run.name] = record
                advance()
    except KeyboardInterrupt:
        if not records:
            raise
        return records, True
    return records, False


def _run_pilots(
    pilots: Sequence[ComparisonRun], store: RunStore, workers: Workers, progress: bool
) -> tuple[dict[str, Result], list[Row]]:
    """Their results by instance, and their rows."""
    if not pilots:
        return {}, []
    records, interrupted = _records_of(pilots, store, workers, progress)
    if interrupted:
        raise KeyboardInterrupt
    answers = {}
    for run in pilots:
        if "answer" in records[run.name]:
            answers[run.instance.name] = Result._from_keys(records[run.name]["answer"])
    return answers, [_row(run, records[run.name]) for run in pilots]


def run_comparison(plan: ComparisonPlan, store: RunStore, workers: Workers, progress: bool) -> Comparison:
    answers, pilot_rows = _run_pilots(plan.pilots, store, workers, progress)
    runs = plan.runs_with(answers)
    records, interrupted = _records_of(runs, store, workers, progress)

    finished = [run for run in runs if run.name in records]
    rows = [_row(run, records[run.name]) for run in finished]
    if not interrupted and all(record.get("refused") for record in records.values()):
        first = rows[0]
        raise InputError(f"{first['instance']} under {first['configuration']}: {first['message']}")

    problems = {run.instance.name: run.instance.problem for run in runs}
    units = {name: agreement.objective_unit(problem) for name, problem in problems.items()}
    return Comparison(summarise(rows), rows, disagreements([*rows, *pilot_rows], units), interrupted, pilot_rows)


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
    for name, group in grouped(rows, "instance").items():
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
