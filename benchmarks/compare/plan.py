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
from boxdro.bnb.engine import Capabilities
from boxdro.bnb.levers import Lever
from boxdro.bnb.plugins.loading import name_of
from boxdro.bnb.plugins.parameters import listed_plugins
from boxdro.bnb.result import Result
from boxdro.bnb.settings import Settings
from boxdro.bnb.solve import capabilities_of, load_plugins, with_defaults
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError

MAX_RUNS = 1_000_000
PILOT = "the pilot run"  # the label of the solve that finds an instance's best answer
Changes = dict[str, Any]  # to the settings that all runs share

_NO_BOX_SETTINGS: Changes = {"steps": None, "delta": None, "continuous": False, "model": "exact", "lipschitz": None}


@dataclass(frozen=True)
class ComparisonRun:
    """One solve of a comparison.

    `configuration` is its label in the tables. `name` is that of its file, and stands for all that decides the run.
    """

    instance: Instance
    configuration: str
    settings: Settings
    name: str
    keeps_answer: bool = False  # its record holds the whole result


@dataclass(frozen=True)
class ComparisonPlan:
    """The `pilots` come first. Their answers become the settings `from_pilots` in the runs of their instances."""

    runs: list[ComparisonRun]
    pilots: list[ComparisonRun]
    from_pilots: tuple[str, ...]  # of "cutoff" and "start"

    def runs_with(self, answers: Mapping[str, Result]) -> list[ComparisonRun]:
        """The runs, given the pilots' results by instance. Those of an instance without an answer stay as they are."""
        changes_by_instance = {}
        for name, answer in answers.items():
            if answer.objective is not None:
                offered: Changes = {"cutoff": answer.objective, "start": answer}
                changes = {key: offered[key] for key in self.from_pilots}
                checksum = digest([self.from_pilots, answer.objective, fingerprints.of_start(answer)])
                changes_by_instance[name] = (changes, checksum)

        runs = []
        for run in self.runs:
            if run.instance.name not in changes_by_instance:
                runs.append(run)
                continue
            changes, checksum = changes_by_instance[run.instance.name]
            settings = dataclasses.replace(run.settings, **changes)
            runs.append(dataclasses.replace(run, settings=settings, name=_run_name([run.name, checksum])))
        return runs


def _run_name(identity: list[Any]) -> str:
    return f"compare-{digest(identity)[:24]}"


def _by_label(plugins: Iterable[Any]) -> dict[str, Any]:
    """Plug-ins by their names. A second one with the same name gets a number."""
    labelled: dict[str, Any] = {}
    for plugin in plugins:
        name = name_of(plugin)
        label = name
        number = 1
        while label in labelled:
            number += 1
            label = f"{name} #{number}"
        labelled[label] = plugin
    return labelled


def _plugins_of(given: Any) -> dict[str, Any]:
    """Plug-ins by label, from one, a list, a text with commas, or a dictionary that has the labels."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        return {str(label): plugin for label, plugin in given.items()}

    entries = given if isinstance(given, list | tuple) else [given]
    distinct: dict[str | int, Any] = {}
    for entry in entries:
        if isinstance(entry, str):
            for name in listed_plugins(entry):
                distinct[name] = name
        else:
            distinct[id(entry)] = entry
    return _by_label(distinct.values())


def _parse_seeds(text: str) -> list[int] | int:
    if "," in text:
        return [int(seed) for seed in text.split(",") if seed]
    return int(text)


def seeds_of(given: Any) -> list[int]:
    """The seeds of a count or a list, either of them also as text."""
    if isinstance(given, str) and re.fullmatch(r"\d{1,6}|(\d{1,9},)+\d{0,9}", given):
        given = _parse_seeds(given)

    seeds: list[Any] = []
    if isinstance(given, numbers.Integral) and 0 < int(given) <= MAX_RUNS:
        seeds = list(range(given))
    elif isinstance(given, Iterable) and not isinstance(given, str):
        seeds = list(dict.fromkeys(given))
    if not seeds:
        raise InputError(f"seeds: expected a count such as 3, or a list such as 0,7, not {given!r:.60}")
    return [int(Settings(seed=seed).seed) for seed in seeds]  # the settings refuse what is no seed


def _ablations(levers: Iterable[Lever], base: Settings) -> dict[str, Changes]:
    """Each lever flipped, unless `without` holds it off in all runs. One that has an option is flipped by that."""
    ablations: dict[str, Changes] = {}
    for lever in levers:
        if lever.name in base.without:
            continue
        if lever.option is None:
            ablations[f"without {lever.name}"] = {"without": (*base.without, lever.name)}
            continue
        words = lever.option.replace("_", " ")
        if lever.is_on(base):
            ablations[f"no {words}"] = {lever.option: False}
        else:
            ablations[f"with {words}"] = {lever.option: True}
    return ablations


def _engine_capabilities(instances: Sequence[Instance]) -> list[Capabilities]:
    """The capabilities of each engine that the instances need, once."""
    distinct = {}
    for instance in instances:
        capabilities = capabilities_of(instance.problem)
        distinct[id(capabilities)] = capabilities
    return list(distinct.values())


def _all_levers(engines: Sequence[Capabilities]) -> tuple[Lever, ...]:
    levers = itertools.chain.from_iterable(engine.levers for engine in engines)
    return tuple(dict.fromkeys(levers))


def _common_branching_rules(engines: Sequence[Capabilities]) -> dict[str, Any]:
    """The built-in rules that every engine has, each labelled by its own name."""
    rules = {}
    for name in engines[0].branching:
        if all(name in engine.branching for engine in engines):
            rules[name] = name
    return rules


def _check_names(settings: Settings, engines: Sequence[Capabilities]) -> None:
    """Makes a wrong name one error, and not a row for each run. A lever of any of the engines will do."""
    levers = _all_levers(engines)
    retired_levers = tuple(itertools.chain.from_iterable(engine.retired_levers for engine in engines))
    for engine in engines:
        with_all_levers = dataclasses.replace(engine, levers=levers, retired_levers=retired_levers)
        load_plugins(with_defaults(settings, with_all_levers), engine)


def configurations(
    instances: Sequence[Instance], rules: Mapping[str, Any], base: Settings, *, ablate: bool
) -> dict[str, Changes]:
    """By label, each combination of the rules for branching, selection and relaxation, and its ablations if asked.

    Without rules or ablations, it is every built-in branching rule.
    """
    engines = _engine_capabilities(instances)
    choices = {}
    for kind, given in rules.items():
        plugins = _plugins_of(given)
        if plugins:
            choices[kind] = plugins

    ablations = {}
    if ablate:
        ablations = _ablations(_all_levers(engines), base)
    elif not choices:
        choices["branching"] = _common_branching_rules(engines)

    changes_by_label: dict[str, Changes] = {}
    for labels in itertools.product(*choices.values()):
        changes = {kind: choices[kind][label] for kind, label in zip(choices, labels, strict=True)}
        _check_names(dataclasses.replace(base, **changes), engines)

        label = " / ".join(labels) or "default"
        changes_by_label[label] = changes
        for ablation_label, ablation in ablations.items():
            ablated_label = " / ".join([*labels, ablation_label])
            changes_by_label[ablated_label] = changes | ablation
    return changes_by_label


def _settings_for(instance: Instance, settings: Settings) -> Settings:
    """Leaves out what belongs to the other kind of problem, and adds what the instance's family asks for."""
    known_levers = capabilities_of(instance.problem).lever_names
    without = dict.fromkeys([*settings.without, *instance.without])
    changes: Changes = {"without": [lever for lever in without if lever in known_levers]}
    if not isinstance(instance.problem, Problem):
        changes |= _NO_BOX_SETTINGS
    elif settings.steps is None and settings.delta is None and not settings.continuous:
        changes["steps"] = instance.steps
    return dataclasses.replace(settings, **changes)


def _plugin_fingerprints(settings: Settings) -> list[str]:
    plugins = (settings.branching, settings.selection, *settings.propagators)
    return [fingerprints.of_plugin(plugin) for plugin in plugins]


def _normalised(value: Any) -> float | str:
    """The same for a setting from the command line and from Python."""
    if isinstance(value, str) and value.isdecimal():
        return float(int(value))
    if isinstance(value, numbers.Real):
        return float(value)
    return str(value)


def _setting_values(settings: Settings) -> dict[str, float | str]:
    """The settings as they enter a run's name. The plug-ins enter it by their fingerprints instead."""
    plain = dataclasses.replace(settings, branching=None, selection=None, propagators=(), observers=(), start=None)
    values = {key: _normalised(value) for key, value in vars(plain).items()}
    del values["proof"]  # a comparison writes none
    if not settings.abs_gap:  # a run without one keeps its name
        del values["abs_gap"]
    if settings.cutoff is None:
        del values["cutoff"]
    del values["start"]
    if settings.start is not None:
        values["start"] = fingerprints.of_start(settings.start)
    return values


def comparison_runs(
    instances: Sequence[Instance], changes_by_label: Mapping[str, Changes], seeds: Sequence[int], base: Settings
) -> list[ComparisonRun]:
    count = len(instances) * len(changes_by_label) * len(seeds)
    if count > MAX_RUNS:
        raise InputError(f"the comparison has {count:,} runs, more than the limit of {MAX_RUNS:,}")

    configured = {label: dataclasses.replace(base, **changes) for label, changes in changes_by_label.items()}
    plugin_fingerprints = {label: _plugin_fingerprints(settings) for label, settings in configured.items()}

    runs = []
    for instance in instances:
        context = (fingerprints.of_boxdro(), fingerprints.of_problem(instance.problem))
        for seed, label in itertools.product(seeds, configured):
            unseeded = _settings_for(instance, configured[label])
            settings = dataclasses.replace(unseeded, seed=seed)
            name = _run_name([context, label, plugin_fingerprints[label], _setting_values(settings)])
            runs.append(ComparisonRun(instance, label, settings, name))
    return runs


def pilot_runs(instances: Sequence[Instance], base: Settings) -> list[ComparisonRun]:
    """A run of each instance under the default rules."""
    runs = comparison_runs(instances, {PILOT: {"observers": ()}}, seeds=[0], base=base)
    return [dataclasses.replace(run, keeps_answer=True) for run in runs]
