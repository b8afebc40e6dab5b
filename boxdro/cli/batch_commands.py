"""The commands that make many runs on workers: `sweep` and `compare`."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Sequence

from boxdro import api, cli
from boxdro.benchmarks.sweep.folder import Sweep, tally, tally_text
from boxdro.bnb.result import CONCLUSIVE
from boxdro.cli.common import show, shows_progress, solve_options, working
from boxdro.problems.errors import InputError


def _parse_vary(assignments: Sequence[str]) -> dict[str, str]:
    vary = {}
    for assignment in assignments:
        key, _, values = assignment.rpartition("=")
        if not key or key.strip() in vary:
            raise InputError(f"vary: expected KEY=VALUES, and each key once, not {assignment!r}")
        vary[key.strip()] = values
    return vary


def _warn_of_errors(stored: Sweep, count: int) -> None:
    first = next(row for row in stored.rows() if row["status"] == "error")
    print(f"warning: {count} of the runs failed, the first with: {first['message']}", file=sys.stderr)


def sweep(flags: Namespace) -> int:
    vary = _parse_vary(flags.vary)
    options = solve_options(flags)
    with working(flags):
        stored = api.sweep(
            flags.file,
            flags.output,
            vary=vary,
            jobs=flags.jobs,
            scheduler=flags.scheduler,
            progress=not flags.quiet,
            **options,
        )

    statuses = tally(stored)
    not_robust = statuses.pop("not robust", 0)
    if not_robust:
        print(f"warning: NOT ROBUST: {not_robust} of the answers fail the exact check", file=sys.stderr)
    if statuses["error"]:
        _warn_of_errors(stored, statuses["error"])

    run_count = statuses.total()
    data = {"runs": run_count, "statuses": statuses, "not_robust": not_robust, "summary": str(stored.summary)}
    show(flags, data, f"{run_count} runs: {tally_text(statuses)}\nwrote {stored.summary}")

    if any(status not in CONCLUSIVE for status in statuses):
        return cli.STOPPED
    return cli.NOT_ROBUST if not_robust else cli.CONCLUSIVE


def compare(flags: Namespace) -> int:
    options = solve_options(flags)
    with working(flags):
        comparison = api.compare(
            flags.files,
            flags.output,
            family=flags.family,
            instances=flags.instances,
            seeds=flags.seeds,
            ablate=flags.ablate,
            jobs=flags.jobs,
            scheduler=flags.scheduler,
            progress=shows_progress(flags),
            **options,
        )

    data = {"summary": comparison.summary, "runs": comparison.runs, "disagreements": comparison.disagreements}
    show(flags, data, repr(comparison))

    if comparison.disagreements:
        return cli.NOT_ROBUST
    has_errors = any(run["status"] == "error" for run in comparison.runs)
    return cli.STOPPED if comparison.interrupted or has_errors else cli.CONCLUSIVE
