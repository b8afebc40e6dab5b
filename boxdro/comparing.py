"""The steps of `boxdro.compare`: its problems, its plan, and its runs with their tables and plot."""

from __future__ import annotations

import numbers
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from boxdro.benchmarks import families
from boxdro.benchmarks.compare import plan as trials
from boxdro.benchmarks.compare.run import SECONDS, Comparison, run_comparison, write_tables
from boxdro.benchmarks.families import Instance
from boxdro.benchmarks.runs.store import opened
from boxdro.benchmarks.runs.workers import open_workers
from boxdro.bnb.settings import Settings
from boxdro.problems.errors import InputError
from boxdro.problems.formats import format_of
from boxdro.problems.input.files import PathLike


def _inside(problem: Any) -> list[Any]:
    """A folder's TOML, CBF and SDPA files; anything else stands for itself."""
    if not isinstance(problem, str | os.PathLike) or not Path(problem).is_dir():
        return [problem]
    if not (files := [file for file in sorted(Path(problem).iterdir()) if format_of(file) or file.suffix == ".toml"]):
        raise InputError(f"{problem} holds no .toml, .cbf or .dat-s file")
    return files


def instances_of(problems: Any, family: str | Sequence[str], count: int, load: Callable[[Any], Any]) -> list[Instance]:
    if isinstance(problems, Mapping) and not isinstance(problems.get("boxes"), list | tuple):  # else a problem's keys
        named = {str(name): problem for name, problem in problems.items()}
    else:
        given = problems if isinstance(problems, Sequence | Iterator) and not isinstance(problems, str) else [problems]
        given = [item for problem in given for item in _inside(problem)]
        named = {
            os.fspath(problem) if isinstance(problem, str | os.PathLike) else f"problem {number}": problem
            for number, problem in enumerate(given, 1)
        }
    if not isinstance(count, numbers.Integral) or not 1 <= count <= trials.MAX_RUNS:
        raise InputError(f"instances: expected a whole number from 1, not {count!r:.40}")
    found = [Instance(name, load(problem)) for name, problem in named.items()]
    for text in dict.fromkeys([family] if isinstance(family, str) else family):
        found += families.instances(text, count)
    if not found:
        raise InputError("compare: give problem files, or a family such as --family small")
    return list({instance.name: instance for instance in found}.values())


def planned(
    instances: Sequence[Instance], rules: Mapping[str, Any], seeds: Any, ablate: bool, options: dict[str, Any]
) -> list[trials.ComparisonRun]:
    if options.get("trace") is not None:
        raise InputError("trace: a comparison writes no traces; solve a single run for one")
    if "seed" in options:
        raise InputError("seed: a comparison takes seeds, as a count or a list")
    base, chosen = Settings.of(**{"time_limit": SECONDS, **options}), trials.seeds_of(seeds)
    return trials.comparison_runs(instances, trials.configurations(instances, rules, ablate, base), chosen, base)


def run(
    plan: Sequence[trials.ComparisonRun], output: PathLike | None, jobs: int, scheduler: str | None, progress: bool
) -> Comparison:
    with (
        open_workers(jobs, scheduler, plan[0].settings.backend) as workers,
        opened(output, "compare") as (folder, store),
    ):
        comparison = run_comparison(plan, store, workers, progress)
        if folder:
            from boxdro.plots import benchmarks, style

            write_tables(comparison, folder)
            style.drawn(benchmarks.profile, comparison.runs, folder / "profile.png")
    return comparison


def faults(comparison: Comparison) -> list[str]:
    """What the table alone does not make plain."""
    failed = [run for run in comparison.runs if run["status"] == "error"]
    counts = Counter(run["configuration"] for run in failed)
    firsts: dict[str, Any] = {}
    for run in failed:
        firsts.setdefault(run["configuration"], run)
    messages = [
        f"{name} failed in {counts[name]} run{'s' * (counts[name] > 1)}, first on {run['instance']}: {run['message']}"
        for name, run in firsts.items()
    ]
    messages += ["interrupted: the table holds only the runs that had ended"] * comparison.interrupted
    return messages + [f"THE OPTIMA DISAGREE on {message}" for message in comparison.disagreements]
