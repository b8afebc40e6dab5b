"""A box problem, checked as a whole."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from boxdro.problems import size_limits as limits
from boxdro.problems.arrays import Floats
from boxdro.problems.box.ambiguity import Ambiguity
from boxdro.problems.box.boxes import Box, ChosenBox
from boxdro.problems.box.exact_choice import ExactChoice
from boxdro.problems.box.expressions import Constraint, Expression
from boxdro.problems.box.requirements import Requirement
from boxdro.problems.box.validation import agreed_axes, check_count, check_kinds, check_shapes, checked_domain
from boxdro.problems.box.validation import source_key as source_key
from boxdro.problems.errors import InputError, about
from boxdro.problems.input.interpreter import Interpreter, hessian
from boxdro.problems.input.names import checked_name
from boxdro.problems.input.numbers import listed, number
from boxdro.problems.input.parser import NamedNumbers, mentions_volume

MIXED_UNITS = 100  # the ratio of two axes' spreads from which adding their widths draws a warning


def _few(names: Sequence[str], one: str, many: str) -> str:
    if len(names) > 4:
        return f"{len(names)} {many}"
    return f"{one if len(names) == 1 else many} {', '.join(names)}" if names else ""


def _text(value: object, kind: type, key: str) -> str:
    if not isinstance(value, str | kind):
        raise InputError(
            f"{key}: expected {'a relation' if kind is Constraint else 'an expression'}, not {value!r:.60}"
        )
    return str(value)


def _named(table: Any, key: str) -> dict[str, Any]:
    if table is not None and not isinstance(table, Mapping):
        raise InputError(f"{key}: expected a table of names and values, not {table!r:.60}")
    return {checked_name(name, f"a name in {key}"): value for name, value in (table or {}).items()}


@dataclass(frozen=True, init=False)
class Problem:
    """Optimise an objective over boxes and weights, under constraints that hold for every distribution of each source.

    `ambiguity` is the source without a name, and `threshold` (b) the least weighted probability of the boxes under it.
    `domain` is the pair (lower, upper) of T, and is unbounded where it is left out. Objectives and constraints are
    Expressions and their comparisons, or text; they are kept as text. The default objective minimises the sum of all
    widths.
    """

    threshold: float | None
    domain: tuple[tuple[float, ...], tuple[float, ...]]
    ambiguity: Ambiguity | None
    boxes: tuple[Box, ...]
    minimize: str | None
    maximize: str | None
    constraints: tuple[str, ...]
    sources: Mapping[str, Ambiguity] = field(hash=False)
    axes: tuple[str, ...]
    parameters: Mapping[str, float] = field(hash=False)

    def __init__(
        self,
        *,
        boxes: Iterable[Box],
        threshold: float | None = None,
        domain: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        ambiguity: Ambiguity | None = None,
        minimize: Expression | str | None = None,
        maximize: Expression | str | None = None,
        constraints: Iterable[Constraint | str] = (),
        sources: Mapping[str, Ambiguity] | None = None,
        axes: Sequence[str] | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        if minimize is not None and maximize is not None:
            raise InputError("give only one of minimize and maximize")
        relations = (
            constraints if isinstance(constraints, Iterable) and not isinstance(constraints, str) else [constraints]
        )
        values = _named(parameters, "parameters")
        self.__dict__.update(
            threshold=None if threshold is None else number(threshold, "threshold"),
            ambiguity=ambiguity,
            boxes=tuple(boxes) if isinstance(boxes, Iterable) else (boxes,),
            minimize=None if minimize is None else _text(minimize, Expression, "minimize"),
            maximize=None if maximize is None else _text(maximize, Expression, "maximize"),
            constraints=tuple(_text(item, Constraint, f"constraints[{n}]") for n, item in enumerate(relations)),
            sources=_named(sources, "sources"),
            axes=() if axes is None else tuple(checked_name(name, "axes") for name in listed(axes)),
            parameters={name: number(value, f"parameters.{name}") for name, value in values.items()},
        )
        check_count("constraints", len(self.constraints), "constraints", limits.CONSTRAINTS)
        check_kinds(self.all_sources, self.boxes)
        self.__dict__.update(domain=checked_domain(domain, len(self.all_sources[0][1].mean)))
        check_shapes(self.all_sources, self.boxes, self.dimension)
        self.__dict__.update(axes=agreed_axes(self.axes, self.all_sources, self.dimension))
        if not self.requirements:
            raise InputError(
                "threshold: is missing, and no constraint or objective has a probability with a factor other than 0"
            )

    @property
    def dimension(self) -> int:
        return len(self.domain[0])

    @property
    def sense(self) -> int:
        return 1 if self.maximize is None else -1

    @cached_property
    def all_sources(self) -> tuple[tuple[str | None, Ambiguity], ...]:
        """Each source with its name; `ambiguity` comes first and has none."""
        unnamed = [] if self.ambiguity is None else [(None, self.ambiguity)]
        return (*unnamed, *self.sources.items())

    @property
    def cost(self) -> Expression:
        """The objective as one to minimise, in the free edges, weights and volumes, without its probabilities."""
        return self._objective[0]

    @cached_property
    def relations(self) -> list[tuple[str, Constraint]]:
        """The constraints without a probability, in the free edges and weights alone, each with its text."""
        return [(text, item) for text, plain, _ in self._constraints for item in plain]

    @cached_property
    def requirements(self) -> tuple[Requirement, ...]:
        """The threshold, the constraints with a probability, and the objective if it has one, in this order."""
        with about("threshold"):
            first = [] if self.threshold is None else [self._reader.threshold(self.threshold)]
        last = self._objective[1]
        return (*first, *(item for _, _, robust in self._constraints for item in robust), *last)

    @cached_property
    def spreads(self) -> tuple[float, ...]:
        """For each axis, the standard deviation of the narrowest source, or the domain's side if that is less."""
        deviations = [
            np.sqrt(np.diagonal(source.covariance)) * math.sqrt(source.covariance_scale)
            for _, source in self.all_sources
        ]
        return tuple(np.minimum(np.min(deviations, axis=0), np.subtract(*self.domain[::-1])).tolist())

    @property
    def format(self) -> int:
        """The first format of stored files that can hold the problem."""
        corners = [self.domain, *(box.fixed for box in self.boxes if box.fixed)]
        corners += [(item.lower, item.upper) for _, source in self.all_sources for item in source.confidence]
        newer = (
            self.sources or self.axes or self.parameters,
            any(source.histogram for _, source in self.all_sources),
            [requirement.kind for requirement in self.requirements] != ["threshold"],
            any(math.isinf(value) for lower, upper in corners for value in lower + upper),
            any(mentions_volume(text or "") for text in (self.minimize, self.maximize, *self.constraints)),
        )
        return 2 if any(newer) else 1

    @property
    def warning(self) -> str | None:
        """Says so if the default objective adds widths that can hardly be in the same unit."""
        free = [box for box in self.boxes if not box.fixed]
        small, large = int(np.argmin(self.spreads)), int(np.argmax(self.spreads))
        ratio = self.spreads[large] / self.spreads[small]
        if self.minimize is not None or self.maximize is not None or not free or round(ratio) < MIXED_UNITS:
            return None
        return (
            f"the default objective adds the widths of all axes, but the spread of {self.axis_name(large)} is "
            f"{ratio:,.0f} times that of {self.axis_name(small)}, which will hardly count; the volume needs no common "
            f"unit: minimize = {' + '.join(str(box.volume) for box in free)!r}"
        )

    def __repr__(self) -> str:
        objective = f"maximize {self.maximize}" if self.sense < 0 else f"minimize {self.minimize or 'all widths'}"
        parts = [
            _few([box.name for box in self.boxes], "box", "boxes"),
            _few(self.axes, "axis", "axes") or f"{self.dimension} {'axis' if self.dimension == 1 else 'axes'}",
            _few(list(self.sources), "source", "sources"),
            textwrap.shorten(objective, 60, placeholder=" …"),
            "" if self.threshold is None else f"threshold {self.threshold:.12g}",
            f"{len(self.constraints)} constraint{'s' * (len(self.constraints) > 1)}" * bool(self.constraints),
            _few([f"{name} = {value:g}" for name, value in self.parameters.items()], "parameter", "parameters"),
        ]
        return f"<Problem: {'; '.join(filter(None, parts))}>"

    def axis_name(self, axis: int) -> str:
        return self.axes[axis] if self.axes else f"axis {axis}"

    def hessian(self, cost: Expression) -> Floats:
        """The second derivatives of a cost in the boxes' weights."""
        return hessian(cost, self.boxes)

    def objective_at(self, boxes: Sequence[ChosenBox]) -> Fraction:
        """The objective without its probabilities."""
        if not isinstance(cost := ExactChoice(boxes).value(self.cost), Fraction):
            raise InputError("the objective is not finite at these boxes")
        return self.sense * cost

    def broken_constraint(self, boxes: Sequence[ChosenBox]) -> str | None:
        """The first side constraint that the boxes miss by more than their printed digits explain."""
        choice = ExactChoice(boxes)
        return next((text for text, item in self.relations if not choice.meets(item, self.spreads)), None)

    @cached_property
    def _reader(self) -> Interpreter:
        sources = [name for name, _ in self.all_sources]
        return Interpreter(self.boxes, sources, self.dimension, NamedNumbers(self.axes, self.parameters))

    @cached_property
    def _objective(self) -> tuple[Expression, list[Requirement]]:
        with about("minimize" if self.sense == 1 else "maximize"):
            return self._reader.objective(self.minimize if self.sense == 1 else self.maximize, self.sense)

    @cached_property
    def _constraints(self) -> list[tuple[str, list[Constraint], list[Requirement]]]:
        parts = []
        for index, text in enumerate(self.constraints):
            with about(f"constraints[{index}]"):
                parts.append((text, *self._reader.constraint(text)))
        return parts
