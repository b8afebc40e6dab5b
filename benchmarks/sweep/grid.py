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
from boxdro.benchmarks.sweep.varied_numbers import LIPSCHITZ, Place, locate, set_number
from boxdro.bnb.settings import Settings
from boxdro.problems.box.lattice import DEFAULT_STEPS, Lattice, parse_steps, parse_widths
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError
from boxdro.problems.input.problem_file import problem_from_keys, problem_keys

_Spacing = tuple[Any, Any]  # a run's `steps` and `delta`
_CONTINUOUS: _Spacing = (None, None)


def _delta_text(widths: Sequence[float]) -> str:
    return "x".join(map(repr, widths))


def _with_samples_of(original: Problem, varied: Problem) -> Problem:
    """A problem's keys hold no samples. This gives them back to each source whose own numbers were not varied."""
    if not any(source.sampling for _, source in original.all_sources):
        return varied

    originals = dict(original.all_sources)
    sources = {name: originals[name] if originals[name] == source else source for name, source in varied.all_sources}
    named = {name: source for name, source in sources.items() if name is not None}
    return dataclasses.replace(varied, ambiguity=sources.get(None), sources=named)


@dataclass(frozen=True)
class SweepRun:
    """One solve of a sweep.

    `steps` and `delta` have a value for each axis. Neither is set for real-valued edges. `varied` has the value of each
    varied number by its column, and `places` says where in the problem that number is.
    """

    model: str
    steps: tuple[int, ...] | None
    delta: tuple[float, ...] | None
    varied: dict[str, float]
    places: dict[str, Place]

    @property
    def name(self) -> str:
        """The name of its file, which is the same for the same run of any grid. Stored sweeps depend on it."""
        varied = sorted((str(self.places[key]), float(value)) for key, value in self.varied.items())
        identity = json.dumps([self.model, self.steps or self.delta, varied])
        checksum = hashlib.sha256(identity.encode()).hexdigest()
        if self.steps:
            lattice = str(max(self.steps))
        elif self.delta:
            lattice = "delta"
        else:
            lattice = "continuous"
        return f"{self.model}-{lattice}-{checksum[:16]}"

    def applied(self, problem: Problem, settings: Settings) -> tuple[Problem, Settings]:
        """The sweep's problem and settings, with this run's numbers, model and lattice."""
        lipschitz = settings.lipschitz
        if self.varied:
            keys = problem_keys(problem)
            for key, value in self.varied.items():
                place = self.places[key]
                if place == LIPSCHITZ:
                    lipschitz = value
                else:
                    set_number(keys, place, value)
            problem = _with_samples_of(problem, problem_from_keys(keys))

        delta = None
        if self.delta and not self.steps:
            delta = _delta_text(self.delta)
        own_settings = dataclasses.replace(
            settings,
            model=self.model,
            steps=self.steps,
            delta=delta,
            continuous=not (self.steps or self.delta),
            lipschitz=lipschitz if self.model == "lipschitz" else None,
        )
        return problem, own_settings


def _column(key: str, problem: Problem) -> str:
    """A parameter named as one of the summary's own columns, such as `gap`, goes by its whole path."""
    if key in problem.parameters and key in FIXED:
        return f"parameters.{key}"
    return key


def _model_names(models: str | Sequence[str]) -> list[str]:
    if isinstance(models, str):
        models = [name.strip() for name in models.split(",")]
    return [Settings(model=name).model for name in dict.fromkeys(models)]  # the settings refuse an unknown one


class SweepGrid:
    """Every combination of models, varied numbers and lattices. The arguments are those of `boxdro.sweep`."""

    def __init__(
        self,
        problem: Problem,
        *,
        steps: Any = None,
        delta: Any = None,
        models: str | Sequence[str],
        continuous: bool = False,
        vary: Mapping[str, Any],
        options: dict[str, Any],
    ) -> None:
        self.problem = problem
        keys = problem_keys(problem)
        self._models = _model_names(models)

        by_column = {_column(key, problem): values for key, values in vary.items()}
        self._places = {key: locate(key, keys) for key in by_column}
        self._values = {key: expand(values, f"vary {key}") for key, values in by_column.items()}
        self._check_places()

        for key in ("trace", "proof"):
            if options.get(key) is not None:
                raise InputError(f"{key}: a sweep writes no {key}s; solve a single run for one")
        if options.get("start") is not None:
            raise InputError("start: the runs of a sweep start from each other; solve a single run for another start")
        model = "lipschitz" if "lipschitz" in self._models else "exact"
        self.settings = Settings.of(**options, model=model)

        lower, upper = problem.domain
        self._is_bounded = all(map(math.isfinite, lower + upper))
        self._has_fixed_domain = all(place[0] != "domain" for place in self._places.values())
        continuous_by_default = steps is None and delta is None and not self._is_bounded
        self._continuous = continuous or continuous_by_default

        if steps is not None and delta is not None:
            raise InputError("give only one of steps and delta")
        self._lattices = self._lattices_by_steps(steps) if delta is None else self._lattices_by_delta(delta)
        if not 0 < len(self) <= MAX_VALUES:
            raise InputError(f"the sweep has {len(self):,} runs, but must have 1 to {MAX_VALUES:,}")

    def __len__(self) -> int:
        count = 0
        for model in self._all_models():
            values = self._values_for(model)
            combinations = math.prod(map(len, values.values()))
            count += combinations * len(self._spacings_for(model))
        return count

    def __iter__(self) -> Iterator[SweepRun]:
        for model in self._all_models():
            values = self._values_for(model)
            for combination in itertools.product(*values.values()):
                for steps, delta in self._spacings_for(model):
                    varied = dict(zip(values, combination, strict=True))
                    yield SweepRun(model, steps, delta, varied, self._places)

    def _check_places(self) -> None:
        places = set(self._places.values())
        if len(places) < len(self._places):
            raise InputError("vary: two keys name the same number")
        if LIPSCHITZ in places and "lipschitz" not in self._models:
            raise InputError("vary: lipschitz belongs to the lipschitz model; add --model lipschitz")

    def _all_models(self) -> list[str]:
        """Those that were asked for, and the exact one for runs with real-valued edges."""
        models = list(self._models)
        if self._continuous:
            models.append("exact")
        return list(dict.fromkeys(models))

    def _values_for(self, model: str) -> dict[str, list[float]]:
        if model == "lipschitz":
            return self._values
        return {key: values for key, values in self._values.items() if self._places[key] != LIPSCHITZ}

    def _spacings_for(self, model: str) -> list[_Spacing]:
        spacings = []
        if model in self._models:
            spacings += self._lattices
        if self._continuous and model == "exact":
            spacings.append(_CONTINUOUS)
        return spacings

    def _lattices_by_steps(self, steps: Any) -> list[_Spacing]:
        """From coarse to fine."""
        if steps is not None:
            given = expand(steps, "steps", per_axis=True)
        elif self._continuous:
            return []
        else:
            given = [DEFAULT_STEPS]

        if not self._is_bounded and self._has_fixed_domain:
            Lattice.of(self.problem, steps=given[0])  # its refusal is one error, and not a row for each run
        distinct = {parse_steps(value, self.problem.dimension) for value in given}
        ordered = sorted(distinct, key=lambda counts: (math.prod(counts), counts))
        return [(counts, None) for counts in ordered]

    def _lattices_by_delta(self, delta: Any) -> list[_Spacing]:
        """From coarse to fine. Two values of δ that give the same steps are one lattice."""
        distinct = set()
        for value in expand(delta, "delta", per_axis=True):
            parsed = parse_widths(value, self.problem.dimension)
            distinct.add(tuple(map(float, parsed)))

        lattices = {}
        for widths in sorted(distinct, reverse=True):
            steps = self._steps_of(widths)
            lattices[steps or widths] = (steps, widths)
        return list(lattices.values())

    def _steps_of(self, widths: tuple[float, ...]) -> tuple[Any, ...] | None:
        """The steps that δ gives in every run, if any. A δ that does not divide the domain fails as its own run."""
        if not (self._has_fixed_domain and self._is_bounded):
            return None
        try:
            return Lattice.of(self.problem, delta=_delta_text(widths)).steps
        except InputError:
            return None
