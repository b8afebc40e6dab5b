"""Rules side by side: configurations × instances × seeds."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from boxdro.benchmarks.families import Instance
from boxdro.benchmarks.tables import Row, rounded, shifted_geometric_mean
from boxdro.bnb.events import Event
from boxdro.bnb.result import CONCLUSIVE
from boxdro.bnb.settings import Settings
from boxdro.bnb.solve import load_plugins, menu_of, solve, with_defaults
from boxdro.problems.errors import InputError
from boxdro.problems.problem import Problem

ABLATIONS = ("propagation", "cut_reuse", "coarse_start")
SHIFTS = {"nodes": 10, "sdp_solves": 10, "seconds": 0.1, "primal_dual_integral": 0.1}
AGREEMENT = 2e-5  # relative


class PrimalDualIntegral:
    """The area under the gap over time, with a gap of 1 while there is no incumbent or bound, and never more."""

    def __init__(self) -> None:
        self._area, self._seconds, self._gap = 0.0, 0.0, 1.0

    def notify(self, event: Event) -> None:
        self._area, self._seconds = self.until(event.seconds), event.seconds
        if event.objective is not None and event.bound is not None:
            size = max(abs(event.objective), abs(event.bound))
            self._gap = min(1.0, abs(event.objective - event.bound) / size) if size else 0.0

    def until(self, seconds: float) -> float:
        return self._area + self._gap * (seconds - self._seconds)


def configurations(
    instances: Sequence[Instance], choices: dict[str, list[str]], ablate: bool, base: Settings
) -> dict[str, dict[str, Any]]:
    """Each combination of the names given for branching, selection and relaxation; if none is, every built-in rule."""
    menus = [menu_of(instance.problem) for instance in instances]
    choices = {key: list(dict.fromkeys(names)) for key, names in choices.items() if names}
    if not choices and not ablate:
        choices = {"branching": [name for name in menus[0].branching if all(name in menu.branching for menu in menus)]}
    found = {}
    for names in itertools.product(*choices.values()):
        changes: dict[str, Any] = dict(zip(choices, names, strict=True))
        found[" / ".join(names) or "default"] = changes
        for switch in ABLATIONS if ablate else ():
            flipped = not getattr(base, switch)
            found[" / ".join([*names, f"{'with' if flipped else 'no'} {switch.replace('_', ' ')}"])] = changes | {
                switch: flipped
            }
        for lever in dict.fromkeys(lever for menu in menus for lever in menu.levers) if ablate else ():
            if lever not in base.without:
                found[" / ".join([*names, f"without {lever}"])] = changes | {"without": (*base.without, lever)}
    for changes, menu in itertools.product(found.values(), {id(menu): menu for menu in menus}.values()):
        load_plugins(with_defaults(dataclasses.replace(base, **changes | {"without": base.without}), menu), menu)
    return found


def measure(
    instances: Sequence[Instance], configured: dict[str, dict[str, Any]], seeds: Sequence[int], base: Settings
) -> Iterator[Row]:
    for instance, seed, (name, changes) in itertools.product(instances, seeds, configured.items()):
        integral = PrimalDualIntegral()
        settings = dataclasses.replace(base, **changes, seed=seed, observers=[*base.observers, integral])
        levers = menu_of(instance.problem).levers  # the other kind of problem may have others
        settings = dataclasses.replace(settings, without=[lever for lever in settings.without if lever in levers])
        if not isinstance(instance.problem, Problem):
            settings = dataclasses.replace(
                settings, steps=None, delta=None, continuous=False, model="exact", lipschitz=None
            )
        elif instance.steps is not None and base.steps is None and base.delta is None and not base.continuous:
            settings = dataclasses.replace(settings, steps=instance.steps)
        try:
            result = solve(instance.problem, settings)
        except InputError as error:
            raise type(error)(f"{instance.name} under {name}: {error}") from None
        if result.status == "interrupted":
            raise KeyboardInterrupt
        row = {"instance": instance.name, "configuration": name, "seed": seed, "sense": instance.problem.sense}
        row |= {
            key: getattr(result, key)
            for key in ("status", "objective", "bound", "gap", "nodes", "sdp_solves", "seconds")
        }
        yield row | {"primal_dual_integral": integral.until(result.seconds)}


def summarise(runs: Sequence[Row]) -> list[Row]:
    """Shifted geometric means over all runs; one that stopped at a limit counts with what it had spent."""
    summary = []
    for name in dict.fromkeys(run["configuration"] for run in runs):
        own = [run for run in runs if run["configuration"] == name]
        means = {
            key: rounded(shifted_geometric_mean([run[key] for run in own], shift)) for key, shift in SHIFTS.items()
        }
        summary.append(
            {
                "configuration": name,
                "solved": sum(run["status"] in CONCLUSIVE for run in own),
                "runs": len(own),
                **means,
            }
        )
    return summary


def contradicts(first: Row, second: Row, sense: int, tolerance: float = AGREEMENT) -> bool:
    """Whether the first run has found something that the second claims not to exist."""
    if first["status"] == "unbounded":
        return second["status"] in ("optimal", "infeasible")
    if first["objective"] is None or (second["bound"] is None and second["status"] != "infeasible"):
        return False
    return (
        second["status"] == "infeasible"
        or sense * (second["bound"] - first["objective"]) > tolerance * abs(first["objective"]) + 1e-9
    )


def disagreements(runs: Sequence[Row]) -> list[str]:
    messages = []
    for name in dict.fromkeys(run["instance"] for run in runs):
        pairs = itertools.permutations([run for run in runs if run["instance"] == name], 2)
        if pair := next((pair for pair in pairs if contradicts(*pair, pair[0]["sense"])), None):
            told = (
                f"{run['configuration']} ends {run['status']} at {run['objective']} with the bound {run['bound']}"
                for run in pair
            )
            messages.append(f"{name}: " + ", but ".join(told))
    return messages
