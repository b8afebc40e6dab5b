"""The commands that make many runs."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from boxdro import api, cli
from boxdro.benchmarks.runs.dispatch import progress_bar
from boxdro.benchmarks.runs.store import opened
from boxdro.benchmarks.runs.workers import open_workers
from boxdro.benchmarks.sweep.folder import tally
from boxdro.benchmarks.sweep.values import expand
from boxdro.benchmarks.tables import Row, markdown, write_csv, write_latex
from boxdro.bnb.result import CONCLUSIVE
from boxdro.bnb.settings import Settings
from boxdro.cli.common import options, show, working
from boxdro.problems.errors import InputError
from boxdro.problems.input.files import make_folder, write_text


def sweep(given: Namespace) -> int:
    vary = {}
    for item in given.vary:
        key, _, values = item.rpartition("=")
        if not key or key.strip() in vary:
            raise InputError(f"vary: expected KEY=VALUES, and each key once, not {item!r}")
        vary[key.strip()] = values
    with working(given):
        done = api.sweep(
            given.file,
            given.output,
            vary=vary,
            jobs=given.jobs,
            scheduler=given.scheduler,
            progress=not given.quiet,
            **options(given),
        )
    counts = tally(done)
    unsafe = counts.pop("not robust", 0)
    if unsafe:
        print(f"warning: NOT ROBUST: {unsafe} of the answers fail the exact check", file=sys.stderr)
    if counts["error"]:
        first = next(row for row in done.rows() if row["status"] == "error")
        print(f"warning: {counts['error']} of the runs failed, the first with: {first['message']}", file=sys.stderr)
    told = ", ".join(f"{count} {status}" for status, count in counts.items())
    data = {"runs": counts.total(), "statuses": counts, "not_robust": unsafe, "summary": str(done.summary)}
    show(given, data, f"{counts.total()} runs: {told}\nwrote {done.summary}")
    return cli.STOPPED if set(counts) - set(CONCLUSIVE) else cli.NOT_ROBUST if unsafe else cli.CONCLUSIVE


def _collected(given: Namespace, rows: Iterable[Row], total: int | None = None) -> tuple[list[Row], bool]:
    """The rows, and whether Ctrl-C cut them short."""
    found: list[Row] = []
    try:
        with working(given), progress_bar(total, sys.stderr.isatty() and not given.quiet) as advance:
            for row in rows:
                found.append(row)
                advance()
    except KeyboardInterrupt:
        if not found:
            raise
        return found, True
    return found, False


def compare(given: Namespace) -> int:
    keys = ("family", "instances", "seeds", "ablate", "jobs", "scheduler")
    with working(given):
        done = api.compare(
            given.files,
            given.output,
            **{key: getattr(given, key) for key in keys},
            progress=sys.stderr.isatty() and not given.quiet,
            **options(given),
        )
    show(given, {key: getattr(done, key) for key in ("summary", "runs", "disagreements")}, repr(done))
    stopped = done.interrupted or any(run["status"] == "error" for run in done.runs)
    return cli.NOT_ROBUST if done.disagreements else cli.STOPPED if stopped else cli.CONCLUSIVE


def bench(given: Namespace) -> int:
    if given.targets:
        return _targets(given)
    from boxdro.benchmarks.machine import describe
    from boxdro.benchmarks.race import run as benchmark
    from boxdro.benchmarks.race import scores
    from boxdro.benchmarks.race.scipsdp import ScipSdp

    peer = ScipSdp(given.scipsdp) if given.scipsdp else None
    steps = [
        int(item) if isinstance(item, float) and item.is_integer() else item
        for item in expand(given.steps, "steps", True)
    ]
    base = Settings(backend=given.backend, time_limit=given.time_limit)
    cases = benchmark.cases(given.files, steps, given.lipschitz)
    with open_workers(1, None, base.backend), opened(given.output, "bench") as (folder, store):
        runs, interrupted = _collected(
            given, (row for case in cases for row in benchmark.race(case, base, peer, store))
        )
    errors = {f"{run['case']}: {run['message']}": None for run in runs if run["status"] == "error"}
    if all(run["status"] == "error" for run in runs):
        raise InputError(next(iter(errors)))
    summary, score = scores.summarise(runs), scores.score(runs, base.time_limit)
    setup = [
        describe(runs[0]["backend"]),
        f"Against {peer.version}." if peer else "SCIP-SDP was not run: give --scipsdp PATH.",
    ]
    failures = [run for run in runs if run["status"] not in (*CONCLUSIVE, "slower")]
    tables = [markdown(summary)]
    tables += ["Runs that ended without an answer:", markdown(failures, benchmark.COLUMNS[:6])] if failures else []
    notes = [*([scores.score_text(score)] if score else []), *scores.means(runs), *setup]
    text, disagreements = "\n\n".join([*tables, *notes]), scores.disagreements(runs)
    show(
        given, {"summary": summary, "score": score, "runs": runs, "disagreements": disagreements, "setup": setup}, text
    )
    for message in errors:
        print(f"warning: {message}", file=sys.stderr)
    for message in disagreements:
        print(f"boxdro: error: THE OPTIMA DISAGREE on {message}", file=sys.stderr)
    if folder:
        from boxdro.plots import benchmarks, style

        write_text(folder / "bench.md", text + "\n")
        write_latex(folder / "bench.tex", summary, notes)
        write_csv(
            folder / "bench.csv", [*benchmark.COLUMNS, "setup"], (run | {"setup": " ".join(setup)} for run in runs)
        )
        style.drawn(benchmarks.race, (summary, setup), folder / "bench.png")
    return cli.NOT_ROBUST if disagreements else cli.STOPPED if interrupted or errors else cli.CONCLUSIVE


def _targets(given: Namespace) -> int:
    from boxdro.benchmarks import targets
    from boxdro.benchmarks.machine import describe

    if given.files or given.scipsdp:
        raise InputError("targets: takes no files and no --scipsdp")
    if given.output is not None and Path(given.output, "sweep.json").exists():
        raise InputError(f"{given.output} holds a sweep; choose another folder")
    time_limit = Settings(backend=given.backend, time_limit=given.time_limit).time_limit
    folder = None if given.output is None else make_folder(given.output)
    measured, interrupted = _collected(given, targets.targets(given.backend))
    growth, interrupted = ([], True) if interrupted else _collected(given, targets.growth(given.backend, time_limit))
    text = "\n\n".join([markdown(measured), *(describe(row["backend"]) for row in growth[:1])])
    show(given, {"targets": measured, "growth": growth}, text)
    if folder and growth:
        from boxdro.plots import benchmarks, style

        write_text(folder / "targets.md", text + "\n")
        write_latex(folder / "targets.tex", measured)
        write_csv(folder / "growth.csv", list(growth[0]), growth)
        style.drawn(benchmarks.growth, growth, folder / "growth.png")
    return cli.STOPPED if interrupted else cli.CONCLUSIVE if all(row["met"] for row in measured) else cli.NOT_ROBUST
