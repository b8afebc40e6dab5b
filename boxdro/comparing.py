"""The steps of `boxdro.compare`: its problems, its plan, and its runs with their tables and plot."""

from __future__ import annotations

import dataclasses
import numbers
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from boxdro.benchmarks import families
from boxdro.benchmarks.compare.plan import (
    MAX_RUNS,
    ComparisonPlan,
    comparison_runs,
    configurations,
    pilot_runs,
    seeds_of,
)
from boxdro.benchmarks.compare.run import DEFAULT_TIME_LIMIT, Comparison, run_comparison, write_tables
from boxdro.benchmarks.compare.summary import grouped
from boxdro.benchmarks.families import Instance
from boxdro.benchmarks.runs.store import open_store
from boxdro.benchmarks.runs.workers import open_workers
from boxdro.benchmarks.tables import Row
from boxdro.bnb.result import CONCLUSIVE, read_start
from boxdro.bnb.settings import Settings
from boxdro.bnb.solve import UNUSED_START
from boxdro.problems.errors import InputError
from boxdro.problems.formats import format_of
from boxdro.problems.input.files import PathLike

BEST = "best"  # as a cutoff or a start: each instance's own optimum


def _expand_folder(problem: Any) -> list[Any]:
    """A folder's TOML, CBF and SDPA files; anything else stands for itself."""
    if not isinstance(problem, str | os.PathLike) or not Path(problem).is_dir():
        return [problem]

    contents = sorted(Path(problem).iterdir())
    files = [file for file in contents if format_of(file) or file.suffix == ".toml"]
    if not files:
        raise InputError(f"{problem} holds no .toml, .cbf or .dat-s file")
    return files


def _by_name(problems: Any) -> dict[str, Any]:
    """The problems, not yet loaded, under their keys in a dictionary, their paths or their numbers."""
    if isinstance(problems, Mapping):
        is_one_problem = isinstance(problems.get("boxes"), list | tuple)  # it has a problem file's keys
        if not is_one_problem:
            return {str(name): problem for name, problem in problems.items()}

    is_several = isinstance(problems, Sequence | Iterator) and not isinstance(problems, str)
    entries = problems if is_several else [problems]
    expanded = []
    for entry in entries:
        expanded += _expand_folder(entry)

    named = {}
    for number, problem in enumerate(expanded, start=1):
        name = os.fspath(problem) if isinstance(problem, str | os.PathLike) else f"problem {number}"
        named[name] = problem
    return named


def instances_of(problems: Any, family: str | Sequence[str], count: int, load: Callable[[Any], Any]) -> list[Instance]:
    """The given problems, and then `count` members of each family. Each name comes once."""
    named = _by_name(problems)
    if not isinstance(count, numbers.Integral) or not 1 <= count <= MAX_RUNS:
        raise InputError(f"instances: expected a whole number from 1, not {count!r:.40}")

    instances = [Instance(name, load(problem)) for name, problem in named.items()]
    specifications = [family] if isinstance(family, str) else family
    for specification in dict.fromkeys(specifications):
        instances += families.instances(specification, count)
    if not instances:
        raise InputError("compare: give problem files, or a family such as --family small")

    distinct = {instance.name: instance for instance in instances}
    return list(distinct.values())


def plan_runs(
    instances: Sequence[Instance], rules: Mapping[str, Any], seeds: Any, ablate: bool, options: dict[str, Any]
) -> ComparisonPlan:
    for key in ("trace", "proof"):
        if options.get(key) is not None:
            raise InputError(f"{key}: a comparison writes no {key}s; solve a single run for one")
    if "seed" in options:
        raise InputError("seed: a comparison takes seeds, as a count or a list")

    from_pilots = tuple(
        key for key in ("cutoff", "start") if isinstance(options.get(key), str) and options[key] == BEST
    )
    shared = {key: value for key, value in options.items() if key not in from_pilots}
    shared["start"] = read_start(shared.get("start"))  # a worker may not see the file
    base = Settings.of(**{"time_limit": DEFAULT_TIME_LIMIT, **shared})
    seed_list = seeds_of(seeds)
    if ablate:  # each lever is then measured against all the others
        instances = [dataclasses.replace(instance, without=()) for instance in instances]
    changes_by_label = configurations(instances, rules, base, ablate=ablate)
    runs = comparison_runs(instances, changes_by_label, seed_list, base)
    pilots = pilot_runs(instances, base) if from_pilots else []
    return ComparisonPlan(runs, pilots, from_pilots)


def make_runs(
    plan: ComparisonPlan, output: PathLike | None, jobs: int, scheduler: str | None, progress: bool
) -> Comparison:
    """Makes the runs. A folder for the output also gets the tables and the performance profiles."""
    backend = plan.runs[0].settings.backend
    with open_workers(jobs, scheduler, backend) as workers, open_store(output, "compare") as (folder, store):
        comparison = run_comparison(plan, store, workers, progress)
        if folder:
            from boxdro.plots import benchmarks, style

            write_tables(comparison, folder)
            style.drawn(benchmarks.profile, comparison.runs, folder / "profile.png")
    return dataclasses.replace(comparison, note=_note_on_levers(plan))


def _note_on_levers(plan: ComparisonPlan) -> str:
    levers = sorted({lever for run in plan.runs for lever in run.instance.without})
    if not levers:
        return ""
    return f"So that they branch, generated MISDPs ran without {', '.join(levers)}; levers=1 in a family keeps those."


def warnings_of(comparison: Comparison) -> list[str]:
    """What the table alone does not make plain."""
    failures = defaultdict(list)
    for run in comparison.runs:
        if run["status"] == "error":
            failures[run["configuration"]].append(run)

    messages = []
    for configuration, runs in failures.items():
        count = "1 run" if len(runs) == 1 else f"{len(runs)} runs"
        first = runs[0]
        messages.append(f"{configuration} failed in {count}, first on {first['instance']}: {first['message']}")
    messages += _unasked_rules(comparison.runs)
    messages += _unused_starts(comparison.runs)
    unsolved = [run["instance"] for run in comparison.pilots if run["status"] not in CONCLUSIVE]
    if unsolved:
        messages.append(
            f"the pilot run did not finish on {len(unsolved)} of the problems, first on {unsolved[0]}: "
            "best is there the best that it found, if any"
        )
    if comparison.interrupted:
        messages.append("interrupted: the table holds only the runs that had ended")
    for disagreement in comparison.disagreements:
        messages.append(f"THE OPTIMA DISAGREE on {disagreement}")
    return messages


def _unasked_rules(runs: Sequence[Row]) -> list[str]:
    """Names the configurations whose rule has decided nothing, or else the instances on which none has."""
    measured = [run for run in runs if run["status"] != "error"]
    configurations = _without_calls(measured, "configuration")
    if configurations:
        return [f"the branching rule was never asked under {', '.join(configurations)}: no run split a node"]
    instances = _without_calls(measured, "instance")
    if instances:
        return [f"no branching rule was ever asked on {len(instances)} of the problems, first on {instances[0]}"]
    return []


def _without_calls(runs: Sequence[Row], key: str) -> list[str]:
    groups = grouped(runs, key)
    return [name for name, group in groups.items() if all(run["rule_calls"] == 0 for run in group)]


def _unused_starts(runs: Sequence[Row]) -> list[str]:
    messages = {}
    for run in runs:
        if (run["message"] or "").startswith(UNUSED_START):
            reason, _, _ = run["message"].partition(";")
            messages[run["instance"]] = f"{run['instance']}: {reason}"
    return list(messages.values())
