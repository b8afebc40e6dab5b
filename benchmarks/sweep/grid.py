"""The runs of a sweep, in the order in which each helps the next."""

from __future__ import annotations

import dataclasses
import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from boxdro.benchmarks.sweep.values import MAX_VALUES, expand
from boxdro.bnb.settings import Settings
from boxdro.problems.errors import InputError, suggestion
from boxdro.problems.lattice import DEFAULT_STEPS, Lattice, parse_steps, parse_widths
from boxdro.problems.problem import Problem
from boxdro.problems.problem_file import problem_from_keys, problem_keys

Place = tuple[str | int, ...]


@dataclass(frozen=True)
class Run:
    """`steps` and `delta` have a value for each axis. Neither is set for real-valued edges."""

    model: str
    steps: tuple[int, ...] | None
    delta: tuple[float, ...] | None
    varied: dict[str, float]
    places: dict[str, Place]

    @property
    def name(self) -> str:
        """The same for the same run of any grid."""
        varied = sorted((str(self.places[key]), float(value)) for key, value in self.varied.items())
        digest = hashlib.sha256(json.dumps([self.model, self.steps or self.delta, varied]).encode()).hexdigest()
        return (
            f"{self.model}-{max(self.steps) if self.steps else 'delta' if self.delta else 'continuous'}-{digest[:16]}"
        )

    def applied(self, problem: Problem, settings: Settings) -> tuple[Problem, Settings]:
        keys, constant = problem_keys(problem) if self.varied else {}, settings.lipschitz
        for key, value in self.varied.items():
            if (place := self.places[key]) == ("lipschitz",):
                constant = value
                continue
            mirrored = [(*place[:2], place[3], place[2])] if place[:2] == ("ambiguity", "covariance") else []
            for *path, last in (place, *mirrored):
                table: Any = keys
                for part in path:
                    table = table[part]
                table[last] = value
        return problem_from_keys(keys) if keys else problem, dataclasses.replace(
            settings,
            model=self.model,
            steps=self.steps,
            delta=None if self.steps or not self.delta else "x".join(map(repr, self.delta)),
            continuous=not (self.steps or self.delta),
            lipschitz=constant if self.model == "lipschitz" else None,
        )


def _numbers(value: Any, place: Place = ()) -> Iterator[Place]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _numbers(item, (*place, key))
    elif not isinstance(value, str):
        yield place


def _spelled(place: Place) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)[1:]


def _locate(key: str, keys: dict[str, Any]) -> Place:
    """The one number whose path ends in the key. A box goes by its number or its name, and [0] may be left out."""
    wanted, found = [part for part in re.split(r"[.\[\]]", key.strip().lower()) if part], []
    places = [("lipschitz",), *_numbers(keys)]
    for place in places:
        paths = [[str(part) for part in place]]
        if place[0] == "boxes":
            paths.append(["boxes", *keys["boxes"][place[1]]["name"].lower().split("."), *paths[0][2:]])
        paths += [path[:-cut] for path in paths for cut in (1, 2) if all(part.isdigit() for part in path[-cut:])]
        found += [place] * any(path[-len(wanted) :] == wanted for path in paths)
    if len(found) > 1:
        raise InputError(f"vary: {key!r} names {len(found)} numbers; choose one, such as {_spelled(found[0])}")
    if not found:
        raise InputError(f"vary: the problem has no number {key!r}; {suggestion(key, map(_spelled, places))}")
    return found[0]


class Grid:
    def __init__(
        self,
        problem: Problem,
        steps: Any,
        delta: Any,
        models: str | Sequence[str],
        continuous: bool,
        vary: Mapping[str, Any],
        options: dict[str, Any],
    ) -> None:
        self.problem, self.keys = problem, problem_keys(problem)
        models = [name.strip() for name in models.split(",")] if isinstance(models, str) else list(models)
        self._models = [Settings(model=name).model for name in dict.fromkeys(models)]
        self._places = {key: _locate(key, self.keys) for key in vary}
        self._varied = {key: expand(values, f"vary {key}") for key, values in vary.items()}
        if len(set(self._places.values())) < len(self._places):
            raise InputError("vary: two keys name the same number")
        if ("lipschitz",) in self._places.values() and "lipschitz" not in self._models:
            raise InputError("vary: lipschitz belongs to the lipschitz model; add --model lipschitz")
        if options.get("trace") is not None:
            raise InputError("trace: a sweep writes no traces; solve a single run for one")
        self.settings = Settings.of(**options, model="lipschitz" if "lipschitz" in self._models else "exact")
        self._continuous, self._lattices = continuous, self._lattices_of(steps, delta, continuous)
        if not 0 < len(self) <= MAX_VALUES:
            raise InputError(f"the sweep has {len(self):,} runs, but must have 1 to {MAX_VALUES:,}")

    def __len__(self) -> int:
        return sum(
            len(self._lattices_for(model)) * math.prod(map(len, self._values(model).values())) for model in self._used()
        )

    def __iter__(self) -> Iterator[Run]:
        for model in self._used():
            varied = self._values(model)
            for values in itertools.product(*varied.values()):
                for steps, delta in self._lattices_for(model):
                    yield Run(model, steps, delta, dict(zip(varied, values, strict=True)), self._places)

    def _used(self) -> list[str]:
        return list(dict.fromkeys([*self._models, *["exact"] * self._continuous]))

    def _values(self, model: str) -> dict[str, list[float]]:
        return {
            key: v for key, v in self._varied.items() if model == "lipschitz" or self._places[key] != ("lipschitz",)
        }

    def _lattices_for(self, model: str) -> list[tuple[Any, Any]]:
        return self._lattices * (model in self._models) + [(None, None)] * (self._continuous and model == "exact")

    def _lattices_of(self, steps: Any, delta: Any, continuous: bool) -> list[tuple[Any, Any]]:
        """Pairs of steps and δ, from coarse to fine. A δ that does not divide the domain fails as its own run."""
        size = self.problem.dimension
        if steps is not None and delta is not None:
            raise InputError("give only one of steps and delta")
        if delta is None:
            given = expand(steps, "steps", True) if steps is not None else [DEFAULT_STEPS] * (not continuous)
            return [
                (counts, None)
                for counts in sorted({parse_steps(item, size) for item in given}, key=lambda c: (math.prod(c), c))
            ]
        lattices = []
        for widths in sorted(
            {tuple(map(float, parse_widths(item, size))) for item in expand(delta, "delta", True)}, reverse=True
        ):
            try:
                fixed = all(place[0] != "domain" for place in self._places.values())
                lattices.append(
                    (Lattice.of(self.problem, delta="x".join(map(repr, widths))).steps if fixed else None, widths)
                )
            except InputError:
                lattices.append((None, widths))
        return list({steps or widths: (steps, widths) for steps, widths in lattices}.values())
