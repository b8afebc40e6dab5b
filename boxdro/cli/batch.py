"""The commands that make many runs."""

from __future__ import annotations

import re
import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from tqdm import tqdm

from boxdro import api, cli
from boxdro.benchmarks.sweep.folder import tally
from boxdro.benchmarks.sweep.values import expand
from boxdro.benchmarks.tables import Row, markdown, write_csv
from boxdro.bnb.result import CONCLUSIVE
from boxdro.bnb.settings import Settings
from boxdro.cli.common import options, show, working
from boxdro.problems.errors import InputError
from boxdro.problems.files import make_folder, write_text

COMPARE_SECONDS = 10.0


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
    told = ", ".join(f"{count} {status}" for status, count in counts.items())
    data = {"runs": counts.total(), "statuses": counts, "not_robust": unsafe, "summary": str(done.summary)}
    show(given, data, f"{counts.total()} runs: {told}\nwrote {done.summary}")
    return cli.STOPPED if set(counts) - set(CONCLUSIVE) else cli.NOT_ROBUST if unsafe else cli.CONCLUSIVE


def _collected(given: Namespace, rows: Iterable[Row], total: int | None = None) -> tuple[list[Row], bool]:
    """The rows, and whether Ctrl-C cut them short."""
    found: list[Row] = []
    try:
        with working(given):
            for row in tqdm(rows, total=total, unit="run", leave=False, disable=given.quiet or None):
                found.append(row)
    except KeyboardInterrupt:
        if not found:
            raise
        return found, True
    return found, False


def _folder(given: Namespace) -> Path | None:
    if given.output is not None and Path(given.output, "sweep.json").exists():
        raise InputError(f"{given.output} holds a sweep; choose another folder")
    return None if given.output is None else make_folder(given.output)


def _verdict(disagreements: list[str], interrupted: bool) -> int:
    for message in disagreements:
        print(f"boxdro: error: THE OPTIMA DISAGREE on {message}", file=sys.stderr)
    return cli.NOT_ROBUST if disagreements else cli.STOPPED if interrupted else cli.CONCLUSIVE


def compare(given: Namespace) -> int:
    from boxdro.benchmarks import compare as comparison
    from boxdro.benchmarks import families

    instances = [families.Instance(file, api.load(file)) for file in dict.fromkeys(given.files)]
    instances += [item for text in dict.fromkeys(given.family) for item in families.instances(text, given.instances)]
    if not instances:
        raise InputError("compare: give problem files, or a family such as --family small")
    if not re.fullmatch(r"[1-9]\d{0,5}|(\d{1,9},)+\d{0,9}", given.seeds):
        raise InputError(f"seeds: expected a count such as 3, or a list such as 0,7, not {given.seeds!r}")
    seeds = [int(seed) for seed in given.seeds.split(",") if seed] if "," in given.seeds else range(int(given.seeds))
    kinds = ("branching", "selection", "relaxation")
    choices = {
        kind: [name.strip() for text in getattr(given, kind) or () for name in text.split(",")] for kind in kinds
    }
    base = Settings(**{"time_limit": COMPARE_SECONDS, **options(given, *kinds)})
    configured, folder = comparison.configurations(instances, choices, given.ablate, base), _folder(given)
    total = len(instances) * len(configured) * len(seeds)
    runs, interrupted = _collected(given, comparison.measure(instances, configured, seeds, base), total)
    summary, disagreements = comparison.summarise(runs), comparison.disagreements(runs)
    show(given, {"summary": summary, "runs": runs, "disagreements": disagreements}, markdown(summary))
    if folder:
        from boxdro.plots import benchmarks, style

        write_csv(folder / "runs.csv", list(runs[0]), runs)
        write_csv(folder / "summary.csv", list(summary[0]), summary)
        style.drawn(benchmarks.profile, runs, folder / "profile.png")
    return _verdict(disagreements, interrupted)


def bench(given: Namespace) -> int:
    if given.targets:
        return _targets(given)
    from boxdro.benchmarks import bench as benchmark
    from boxdro.benchmarks.machine import describe
    from boxdro.benchmarks.scipsdp import ScipSdp

    peer = ScipSdp(given.scipsdp) if given.scipsdp else None
    steps = [
        int(item) if isinstance(item, float) and item.is_integer() else item
        for item in expand(given.steps, "steps", True)
    ]
    cases, base = (
        benchmark.cases(given.files, steps, given.lipschitz),
        Settings(backend=given.backend, time_limit=given.time_limit),
    )
    folder = _folder(given)
    runs, interrupted = _collected(given, (row for case in cases for row in benchmark.race(case, base, peer)))
    summary, disagreements = benchmark.summarise(runs), benchmark.disagreements(runs)
    setup = [
        describe(runs[0]["backend"]),
        f"Against {peer.version}." if peer else "SCIP-SDP was not run: give --scipsdp PATH.",
    ]
    failures = [run for run in runs if run["status"] not in (*CONCLUSIVE, "slower")]
    tables = [markdown(summary, list({key: None for row in summary for key in row}))]
    tables += ["Runs that ended without an answer:", markdown(failures, benchmark.COLUMNS[:6])] if failures else []
    text = "\n\n".join([*tables, *benchmark.means(runs), *setup])
    show(given, {"summary": summary, "runs": runs, "disagreements": disagreements, "setup": setup}, text)
    if folder:
        from boxdro.plots import benchmarks, style

        write_text(folder / "bench.md", text + "\n")
        write_csv(
            folder / "bench.csv", [*benchmark.COLUMNS, "setup"], (run | {"setup": " ".join(setup)} for run in runs)
        )
        style.drawn(benchmarks.race, (summary, setup), folder / "bench.png")
    return _verdict(disagreements, interrupted)


def _targets(given: Namespace) -> int:
    from boxdro.benchmarks import targets
    from boxdro.benchmarks.machine import describe

    if given.files or given.scipsdp:
        raise InputError("targets: takes no files and no --scipsdp")
    folder, time_limit = _folder(given), Settings(backend=given.backend, time_limit=given.time_limit).time_limit
    measured, interrupted = _collected(given, targets.targets(given.backend))
    growth, interrupted = ([], True) if interrupted else _collected(given, targets.growth(given.backend, time_limit))
    text = "\n\n".join([markdown(measured), *(describe(row["backend"]) for row in growth[:1])])
    show(given, {"targets": measured, "growth": growth}, text)
    if folder and growth:
        from boxdro.plots import benchmarks, style

        write_text(folder / "targets.md", text + "\n")
        write_csv(folder / "growth.csv", list(growth[0]), growth)
        style.drawn(benchmarks.growth, growth, folder / "growth.png")
    return cli.STOPPED if interrupted else cli.CONCLUSIVE if all(row["met"] for row in measured) else cli.NOT_ROBUST
