"""The command `bench`: a race against SCIP-SDP, or the project's own speed targets."""

from __future__ import annotations

import itertools
import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from boxdro import cli
from boxdro.benchmarks import targets
from boxdro.benchmarks.machine import describe
from boxdro.benchmarks.race import scores
from boxdro.benchmarks.race.proofs import proof_text, settle_disagreements
from boxdro.benchmarks.race.run import COLUMNS, OUTCOME_COLUMNS, race, race_cases
from boxdro.benchmarks.race.scipsdp import ScipSdp
from boxdro.benchmarks.runs.dispatch import progress_bar
from boxdro.benchmarks.runs.store import open_store, refuse_sweep_folder
from boxdro.benchmarks.runs.workers import open_workers
from boxdro.benchmarks.sweep.values import expand
from boxdro.benchmarks.tables import Row, markdown, write_csv, write_latex
from boxdro.bnb.result import CONCLUSIVE
from boxdro.bnb.settings import Settings
from boxdro.cli.common import show, shows_progress, working
from boxdro.problems.errors import InputError
from boxdro.problems.input.files import make_folder, write_text


class _RaceReport(NamedTuple):
    """What is printed and saved of a race."""

    runs: list[Row]
    summary: list[Row]
    score: Row | None
    setup: list[str]  # our versions and hardware, and the peer's versions
    notes: list[str]  # the sentences under the table, which end with the set-up
    disagreements: list[str]
    proofs: list[Row] | None  # what a proof settles of each disagreement; None unless proofs were asked for


def bench(flags: Namespace) -> int:
    if flags.proofs and (flags.output is None or not flags.scipsdp):
        raise InputError("proofs: needs --scipsdp to disagree with, and --output to keep the proofs in")
    if flags.targets:
        return _run_targets(flags)
    return _run_race(flags)


def _collect(flags: Namespace, rows: Iterable[Row]) -> tuple[list[Row], bool]:
    """The rows, and whether Ctrl-C cut them short."""
    collected: list[Row] = []
    try:
        with working(flags), progress_bar(total=None, shown=shows_progress(flags)) as advance:
            for row in rows:
                collected.append(row)
                advance()
    except KeyboardInterrupt:
        if not collected:
            raise
        return collected, True
    return collected, False


def _collect_proofs(flags: Namespace, proofs: Iterable[Row]) -> tuple[list[Row], bool]:
    """The race is still reported if Ctrl-C comes before the first proof."""
    try:
        return _collect(flags, proofs)
    except KeyboardInterrupt:
        return [], True


def _parse_steps(text: str) -> list[Any]:
    steps = []
    for value in expand(text, "steps", per_axis=True):
        is_whole = isinstance(value, float) and value.is_integer()
        steps.append(int(value) if is_whole else value)
    return steps


def _run_race(flags: Namespace) -> int:
    peer = ScipSdp(flags.scipsdp) if flags.scipsdp else None
    steps = _parse_steps(flags.steps)
    base = Settings(backend=flags.backend, time_limit=flags.time_limit)
    cases = race_cases(flags.files, steps, flags.lipschitz)

    with (
        open_workers(jobs=1, scheduler=None, backend=base.backend),  # for its check of the licence
        open_store(flags.output, "bench") as (folder, store),
    ):
        races = (race(case, base, peer, store) for case in cases)
        runs, interrupted = _collect(flags, itertools.chain.from_iterable(races))
        proofs: list[Row] | None = [] if flags.proofs else None
        if flags.proofs and folder and not interrupted:
            proofs, interrupted = _collect_proofs(flags, settle_disagreements(cases, runs, base, folder))

    failed = [run for run in runs if run["status"] == "error"]
    errors = list(dict.fromkeys(f"{run['case']}: {run['message']}" for run in failed))
    if len(failed) == len(runs):
        raise InputError(errors[0])

    report = _race_report(runs, peer, base.time_limit, proofs)
    _show_race(flags, report, errors)
    if folder:
        _save_race(folder, report)

    if report.disagreements:
        return cli.NOT_ROBUST
    return cli.STOPPED if interrupted or errors else cli.CONCLUSIVE


def _race_report(
    runs: list[Row], peer: ScipSdp | None, time_limit: float | None, proofs: list[Row] | None
) -> _RaceReport:
    summary = scores.summarise(runs)
    score = scores.score(runs, time_limit)
    our_setup = describe(runs[0]["backend"])
    peer_setup = f"Against {peer.version}." if peer else "SCIP-SDP was not run: give --scipsdp PATH."
    setup = [our_setup, peer_setup]

    notes = []
    if score:
        notes.append(scores.score_text(score))
    notes += scores.means_by_mode(runs)
    notes += setup
    return _RaceReport(runs, summary, score, setup, notes, scores.disagreements(runs), proofs)


def _race_text(report: _RaceReport) -> str:
    paragraphs = [markdown(report.summary)]
    unanswered = [run for run in report.runs if run["status"] not in (*CONCLUSIVE, "slower")]
    if unanswered:
        paragraphs.append("Runs that ended without an answer:")
        paragraphs.append(markdown(unanswered, OUTCOME_COLUMNS))
    if report.proofs:
        paragraphs.append("What proofs say of the disagreements:")
        paragraphs.append("\n".join(f"- {proof_text(proof)}" for proof in report.proofs))
    return "\n\n".join(paragraphs + report.notes)


def _show_race(flags: Namespace, report: _RaceReport, errors: list[str]) -> None:
    data = {key: getattr(report, key) for key in ("summary", "score", "runs", "disagreements", "setup")}
    if report.proofs is not None:
        data["proofs"] = report.proofs
    show(flags, data, _race_text(report))
    for message in errors:
        print(f"warning: {message}", file=sys.stderr)
    for message in report.disagreements:
        print(f"boxdro: error: THE OPTIMA DISAGREE on {message}", file=sys.stderr)


def _save_race(folder: Path, report: _RaceReport) -> None:
    from boxdro.plots import benchmarks, style

    write_text(folder / "bench.md", _race_text(report) + "\n")
    write_latex(folder / "bench.tex", report.summary, report.notes)

    setup_line = " ".join(report.setup)
    rows = [run | {"setup": setup_line} for run in report.runs]
    write_csv(folder / "bench.csv", [*COLUMNS, "setup"], rows)
    style.drawn(benchmarks.race, (report.summary, report.setup), folder / "bench.png")


def _run_targets(flags: Namespace) -> int:
    if flags.files or flags.scipsdp:
        raise InputError("targets: takes no files and no --scipsdp")
    if flags.output is not None:
        refuse_sweep_folder(flags.output)
    settings = Settings(backend=flags.backend, time_limit=flags.time_limit)
    folder = None if flags.output is None else make_folder(flags.output)

    measured, interrupted = _collect(flags, targets.targets(flags.backend))
    growth: list[Row] = []
    if not interrupted:
        growth, interrupted = _collect(flags, targets.growth(flags.backend, settings.time_limit))

    text = markdown(measured)
    if growth:
        text += "\n\n" + describe(growth[0]["backend"])
    show(flags, {"targets": measured, "growth": growth}, text)
    if folder and growth:
        _save_targets(folder, text, measured, growth)

    if interrupted:
        return cli.STOPPED
    all_met = all(row["met"] for row in measured)
    return cli.CONCLUSIVE if all_met else cli.NOT_ROBUST


def _save_targets(folder: Path, text: str, measured: list[Row], growth: list[Row]) -> None:
    from boxdro.plots import benchmarks, style

    write_text(folder / "targets.md", text + "\n")
    write_latex(folder / "targets.tex", measured)
    write_csv(folder / "growth.csv", list(growth[0]), growth)
    style.drawn(benchmarks.growth, growth, folder / "growth.png")
