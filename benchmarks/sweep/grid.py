"""The runs of a sweep, in the order in which each helps the next."""

from __future__ import annotations

import dataclasses
import hashlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from boxdro.benchmarks.sweep.columns import FIXED
from boxdro.benchmarks.sweep.values import MAX_VALUES, expand
from boxdro.benchmarks.sweep.varied_numbers import Place, in_covariance, locate
from boxdro.bnb.settings import Settings
from boxdro.problems.box.lattice import DEFAULT_STEPS, Lattice, parse_steps, parse_widths
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError
from boxdro.problems.input.problem_file import problem_from_keys, problem_keys


@dataclass(frozen=True)
class SweepRun:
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
            mirrored = [(*place[:-2], place[-1], place[-2])] if in_covariance(place) else []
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


def _column(key: str, problem: Problem) -> str:
    """A parameter named as one of the summary's own columns, such as `gap`, goes by its whole path."""
    return f"parameters.{key}" if key in problem.parameters and key in FIXED else key


class SweepGrid:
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
        vary = {_column(key, problem): values for key, values in vary.items()}
        self._places = {key: locate(key, self.keys) for key in vary}
        self._varied = {key: expand(values, f"vary {key}") for key, values in vary.items()}
        if len(set(self._places.values())) < len(self._places):
            raise InputError("vary: two keys name the same number")
        if ("lipschitz",) in self._places.values() and "lipschitz" not in self._models:
            raise InputError("vary: lipschitz belongs to the lipschitz model; add --model lipschitz")
        if options.get("trace") is not None:
            raise InputError("trace: a sweep writes no traces; solve a single run for one")
        self.settings = Settings.of(**options, model="lipschitz" if "lipschitz" in self._models else "exact")
        self._bounded = all(map(math.isfinite, problem.domain[0] + problem.domain[1]))
        self._fixed_domain = all(place[0] != "domain" for place in self._places.values())
        continuous = continuous or (steps is None and delta is None and not self._bounded)
        self._continuous, self._lattices = continuous, self._lattices_of(steps, delta, continuous)
        if not 0 < len(self) <= MAX_VALUES:
            raise InputError(f"the sweep has {len(self):,} runs, but must have 1 to {MAX_VALUES:,}")

    def __len__(self) -> int:
        return sum(
            len(self._lattices_for(model)) * math.prod(map(len, self._values(model).values())) for model in self._used()
        )

    def __iter__(self) -> Iterator[SweepRun]:
        for model in self._used():
            varied = self._values(model)
            for values in itertools.product(*varied.values()):
                for steps, delta in self._lattices_for(model):
                    yield SweepRun(model, steps, delta, dict(zip(varied, values, strict=True)), self._places)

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
            if given and not self._bounded and self._fixed_domain:
                Lattice.of(self.problem, steps=given[0])  # its refusal is one error, and not a row for each run
            return [
                (counts, None)
                for counts in sorted({parse_steps(item, size) for item in given}, key=lambda c: (math.prod(c), c))
            ]
        lattices = []
        for widths in sorted(
            {tuple(map(float, parse_widths(item, size))) for item in expand(delta, "delta", True)}, reverse=True
        ):
            try:
                fixed = self._fixed_domain and self._bounded
                lattices.append(
                    (Lattice.of(self.problem, delta="x".join(map(repr, widths))).steps if fixed else None, widths)
                )
            except InputError:
                lattices.append((None, widths))
        return list({steps or widths: (steps, widths) for steps, widths in lattices}.values())
