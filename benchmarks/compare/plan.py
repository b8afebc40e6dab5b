"""The runs of a comparison: configurations × instances × seeds."""

from __future__ import annotations

import dataclasses
import itertools
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from boxdro.benchmarks.families import Instance
from boxdro.benchmarks.runs import fingerprints
from boxdro.benchmarks.runs.store import digest
from boxdro.bnb.levers import Lever
from boxdro.bnb.plugins.loading import name_of
from boxdro.bnb.settings import Settings, names
from boxdro.bnb.solve import capabilities_of, load_plugins, with_defaults
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError

MAX_RUNS = 1_000_000
Changes = dict[str, Any]  # to the settings that all runs share


@dataclass(frozen=True)
class ComparisonRun:
    """`name` is that of its file, and stands for all that decides the run."""

    instance: Instance
    configuration: str
    settings: Settings
    name: str


def labelled(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Things by their labels. A second thing with one label gets a number."""
    found: dict[str, Any] = {}
    for label, thing in pairs:
        numbered = itertools.chain([label], (f"{label} #{count}" for count in itertools.count(2)))
        found[next(name for name in numbered if name not in found)] = thing
    return found


def _choices(given: Any, kind: str) -> dict[str, Any]:
    """Plug-ins by label, from one, a list, a text with commas, or a dictionary that has the labels."""
    if isinstance(given, Mapping):
        return {str(label): plugin for label, plugin in given.items()}
    items = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    plugins = [part for item in items for part in (names(item, kind) if isinstance(item, str) else [item])]
    distinct = {plugin if isinstance(plugin, str) else id(plugin): plugin for plugin in plugins}
    return labelled((name_of(plugin), plugin) for plugin in distinct.values())


def seeds_of(given: Any) -> list[int]:
    """From a count or a list, either of them also as text."""
    if isinstance(given, str) and re.fullmatch(r"\d{1,6}|(\d{1,9},)+\d{0,9}", given):
        given = [int(seed) for seed in given.split(",") if seed] if "," in given else int(given)
    seeds = range(given) if isinstance(given, numbers.Integral) and 0 < int(given) <= MAX_RUNS else given
    if isinstance(seeds, str) or not isinstance(seeds, Iterable) or not (seeds := list(dict.fromkeys(seeds))):
        raise InputError(f"seeds: expected a count such as 3, or a list such as 0,7, not {given!r:.60}")
    return [int(Settings(seed=seed).seed) for seed in seeds]


def _ablations(levers: Iterable[Lever], base: Settings) -> dict[str, Changes]:
    """Each lever flipped, unless `without` holds it off in all runs. One that has an option is flipped by that."""
    ablations: dict[str, Changes] = {}
    for lever in levers:
        if lever.name in base.without:
            continue
        if lever.option is None:
            ablations[f"without {lever.name}"] = {"without": (*base.without, lever.name)}
        elif lever.is_on(base):
            ablations[f"no {lever.option.replace('_', ' ')}"] = {lever.option: False}
        else:
            ablations[f"with {lever.option.replace('_', ' ')}"] = {lever.option: True}
    return ablations


def configurations(
    instances: Sequence[Instance], given: Mapping[str, Any], ablate: bool, base: Settings
) -> dict[str, Changes]:
    """Each combination of what is given for branching, selection and relaxation; if nothing is, every built-in rule."""
    all_capabilities = list(
        {
            id(capabilities): capabilities
            for capabilities in (capabilities_of(instance.problem) for instance in instances)
        }.values()
    )
    levers = tuple(dict.fromkeys(lever for capabilities in all_capabilities for lever in capabilities.levers))
    retired = tuple(name for capabilities in all_capabilities for name in capabilities.retired_levers)
    choices = {kind: options for kind, items in given.items() if (options := _choices(items, kind))}
    if not choices and not ablate:
        shared = [
            name
            for name in all_capabilities[0].branching
            if all(name in capabilities.branching for capabilities in all_capabilities)
        ]
        choices = {"branching": dict(zip(shared, shared, strict=True))}
    ablations = _ablations(levers, base) if ablate else {}
    found: dict[str, Changes] = {}
    for labels in itertools.product(*choices.values()):
        changes = {kind: choices[kind][label] for kind, label in zip(choices, labels, strict=True)}
        for capabilities in all_capabilities:  # a wrong name is one error, and not a row for each run
            with_all_levers = dataclasses.replace(capabilities, levers=levers, retired_levers=retired)
            settings = with_defaults(dataclasses.replace(base, **changes), with_all_levers)
            load_plugins(settings, capabilities)
        found[" / ".join(labels) or "default"] = changes
        found |= {" / ".join([*labels, label]): changes | ablation for label, ablation in ablations.items()}
    return found


def _fitted(settings: Settings, instance: Instance) -> Settings:
    """Leaves out what belongs to the other kind of problem, and takes a family's steps unless others are given."""
    levers = capabilities_of(instance.problem).lever_names
    changes: Changes = {"without": [lever for lever in settings.without if lever in levers]}
    if not isinstance(instance.problem, Problem):
        changes |= {"steps": None, "delta": None, "continuous": False, "model": "exact", "lipschitz": None}
    elif settings.steps is None and settings.delta is None and not settings.continuous:
        changes["steps"] = instance.steps
    return dataclasses.replace(settings, **changes)


def comparison_runs(
    instances: Sequence[Instance], configured: Mapping[str, Changes], seeds: Sequence[int], base: Settings
) -> list[ComparisonRun]:
    if (count := len(instances) * len(configured) * len(seeds)) > MAX_RUNS:
        raise InputError(f"the comparison has {count:,} runs, more than the limit of {MAX_RUNS:,}")
    shared = {label: dataclasses.replace(base, **changes) for label, changes in configured.items()}
    code = {
        label: [
            fingerprints.of_plugin(plugin) for plugin in (settings.branching, settings.selection, *settings.propagators)
        ]
        for label, settings in shared.items()
    }
    found = []
    for instance in instances:
        context = fingerprints.of_boxdro(), fingerprints.of_problem(instance.problem)
        for seed, label in itertools.product(seeds, shared):
            settings = dataclasses.replace(_fitted(shared[label], instance), seed=seed)
            plain = dataclasses.replace(settings, branching=None, selection=None, propagators=(), observers=())
            values = {key: _plain(value) for key, value in vars(plain).items()}
            if not settings.abs_gap:  # a run without one keeps its name
                del values["abs_gap"]
            found.append(
                ComparisonRun(
                    instance, label, settings, f"compare-{digest([context, label, code[label], values])[:24]}"
                )
            )
    return found


def _plain(value: Any) -> Any:
    """The same for a setting from the command line and from Python."""
    if isinstance(value, str) and value.isdecimal():
        value = int(value)
    return float(value) if isinstance(value, numbers.Real) else str(value)
