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

from boxdro.problems import size_limits
from boxdro.problems.arrays import Floats
from boxdro.problems.box import slips
from boxdro.problems.box.ambiguity import Ambiguity
from boxdro.problems.box.boxes import Box, ChosenBox
from boxdro.problems.box.exact_choice import ExactChoice
from boxdro.problems.box.expressions import Constraint, Expression
from boxdro.problems.box.requirements import Requirement
from boxdro.problems.box.validation import (
    agreed_axes,
    check_count,
    check_samples,
    check_shapes,
    check_types,
    checked_domain,
)
from boxdro.problems.errors import InputError, about
from boxdro.problems.input.interpreter import Interpreter, hessian
from boxdro.problems.input.names import checked_name
from boxdro.problems.input.numbers import listed, number
from boxdro.problems.input.parser import NamedNumbers, mentions_volume

MIXED_UNITS = 100  # the ratio of two axes' spreads from which adding their widths draws a warning
MAX_LISTED_NAMES = 4  # a problem's repr only counts more than these
_NOTHING_REQUIRED = "threshold: is missing, and no constraint or objective has a probability with a factor other than 0"


def _objective_text(objective: object, key: str) -> str | None:
    if objective is None:
        return None
    if not isinstance(objective, str | Expression):
        raise InputError(f"{key}: expected an expression, not {objective!r:.60}")
    return str(objective)


def _constraint_texts(constraints: Any) -> tuple[str, ...]:
    """A single constraint stands for a list of one."""
    if isinstance(constraints, str) or not isinstance(constraints, Iterable):
        constraints = [constraints]

    texts = []
    for index, constraint in enumerate(constraints):
        if not isinstance(constraint, str | Constraint):
            raise InputError(f"constraints[{index}]: expected a relation, not {constraint!r:.60}")
        texts.append(str(constraint))
    return tuple(texts)


def _table_by_name(table: Any, key: str) -> dict[str, Any]:
    """A copy of a table whose names are checked. None stands for an empty one."""
    if table is None:
        return {}
    if not isinstance(table, Mapping):
        raise InputError(f"{key}: expected a table of names and values, not {table!r:.60}")
    return {checked_name(name, f"a name in {key}"): value for name, value in table.items()}


def _listing(names: Sequence[str], singular: str, plural: str) -> str:
    """Such as "box a", "boxes a, b" or "7 boxes"."""
    if len(names) > MAX_LISTED_NAMES:
        return f"{len(names)} {plural}"
    noun = singular if len(names) == 1 else plural
    return f"{noun} {', '.join(names)}"


def _counted(count: int, singular: str, plural: str) -> str:
    noun = singular if count == 1 else plural
    return f"{count} {noun}"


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
        given_parameters = _table_by_name(parameters, "parameters")

        fields = self.__dict__  # a frozen dataclass refuses plain assignments
        fields["threshold"] = None if threshold is None else number(threshold, "threshold")
        fields["ambiguity"] = ambiguity
        fields["boxes"] = tuple(boxes) if isinstance(boxes, Iterable) else (boxes,)
        fields["minimize"] = _objective_text(minimize, "minimize")
        fields["maximize"] = _objective_text(maximize, "maximize")
        fields["constraints"] = _constraint_texts(constraints)
        fields["sources"] = _table_by_name(sources, "sources")
        fields["axes"] = () if axes is None else tuple(checked_name(name, "axes") for name in listed(axes))
        fields["parameters"] = {name: number(value, f"parameters.{name}") for name, value in given_parameters.items()}

        check_count("constraints", len(self.constraints), "constraints", size_limits.CONSTRAINTS)
        check_types(self.all_sources, self.boxes)
        _, first_source = self.all_sources[0]
        fields["domain"] = checked_domain(domain, default_dimension=len(first_source.mean))
        check_shapes(self.all_sources, self.boxes, self.dimension)
        fields["axes"] = agreed_axes(self.axes, self.all_sources, self.dimension)
        check_samples(self.all_sources, self.domain, self.axes)

        # This reads all the texts, so a mistake in any of them is reported here.
        if not self._stated_requirements and not self.is_fixed:
            raise InputError(_NOTHING_REQUIRED)

    @property
    def dimension(self) -> int:
        return len(self.domain[0])

    @property
    def sense(self) -> int:
        """1 to minimise, −1 to maximise."""
        return 1 if self.maximize is None else -1

    @property
    def is_fixed(self) -> bool:
        """Whether no edge and no weight is left to choose."""
        return all(box.fixed and not box.free_weight for box in self.boxes)

    @property
    def has_requirements(self) -> bool:
        """Fixed boxes need none. They can then be evaluated, and nothing else."""
        return bool(self._stated_requirements)

    @cached_property
    def all_sources(self) -> tuple[tuple[str | None, Ambiguity], ...]:
        """Each source with its name; `ambiguity` comes first and has none."""
        unnamed = [] if self.ambiguity is None else [(None, self.ambiguity)]
        return (*unnamed, *self.sources.items())

    @property
    def cost(self) -> Expression:
        """The objective as one to minimise, in the free edges, weights and volumes, without its probabilities."""
        cost, _ = self._interpreted_objective
        return cost

    @cached_property
    def relations(self) -> list[tuple[str, Constraint]]:
        """The constraints without a probability, in the free edges and weights alone, each with its text."""
        relations = []
        for text, side_constraints, _ in self._interpreted_constraints:
            for constraint in side_constraints:
                relations.append((text, constraint))
        return relations

    @cached_property
    def requirements(self) -> tuple[Requirement, ...]:
        """The threshold, the constraints with a probability, and the objective if it has one, in this order."""
        if not self.has_requirements:
            raise InputError(f"{_NOTHING_REQUIRED}; `evaluate` needs none")
        return self._stated_requirements

    @cached_property
    def _stated_requirements(self) -> tuple[Requirement, ...]:
        requirements = []
        if self.threshold is not None:
            with about("threshold"):
                requirements.append(self._interpreter.threshold(self.threshold))

        _, of_objective = self._interpreted_objective
        for _, _, of_constraint in self._interpreted_constraints:
            requirements.extend(of_constraint)
        requirements.extend(of_objective)
        return tuple(requirements)

    @cached_property
    def spreads(self) -> tuple[float, ...]:
        """For each axis, the standard deviation of the narrowest source, or the domain's side if that is less."""
        deviations = []
        for _, source in self.all_sources:
            variances = np.diagonal(source.covariance)
            deviations.append(np.sqrt(variances) * math.sqrt(source.covariance_scale))
        narrowest = np.min(deviations, axis=0)

        lower, upper = self.domain
        sides = np.subtract(upper, lower)
        return tuple(np.minimum(narrowest, sides).tolist())

    @property
    def format(self) -> int:
        """The first format of stored files that can hold the problem."""
        kinds = [requirement.kind for requirement in self.requirements]
        texts = [text for text in (self.minimize, self.maximize, *self.constraints) if text]
        has_names = bool(self.sources or self.axes or self.parameters)
        has_histogram = any(source.histogram for _, source in self.all_sources)
        has_volume = any(mentions_volume(text) for text in texts)
        if has_names or has_histogram or has_volume or kinds != ["threshold"] or self._has_infinite_edge():
            return 2
        return 1

    @property
    def warning(self) -> str | None:
        """What looks like a slip in the statement."""
        percentages = (slips.percentage(requirement, self.boxes) for requirement in self._stated_requirements)
        found = [next(filter(None, percentages), None), self._mixed_units()]
        objective = self.minimize if self.sense == 1 else self.maximize
        if objective is not None:
            found.append(slips.constant_objective(objective, self.cost, self.sense, self._stated_requirements))
        return "; and ".join(filter(None, found)) or None

    def _mixed_units(self) -> str | None:
        """Says so if the default objective adds widths that can hardly be in the same unit."""
        narrowest = int(np.argmin(self.spreads))
        widest = int(np.argmax(self.spreads))
        ratio = self.spreads[widest] / self.spreads[narrowest]
        free_boxes = [box for box in self.boxes if not box.fixed]
        has_objective = self.minimize is not None or self.maximize is not None
        if has_objective or not free_boxes or round(ratio) < MIXED_UNITS:
            return None

        volumes = " + ".join(str(box.volume) for box in free_boxes)
        return (
            f"the default objective adds the widths of all axes, but the spread of {self.axis_name(widest)} is "
            f"{ratio:,.0f} times that of {self.axis_name(narrowest)}, which will hardly count; the volume needs no "
            f"common unit: minimize = {volumes!r}"
        )

    def __repr__(self) -> str:
        box_names = [box.name for box in self.boxes]
        parts = [_listing(box_names, "box", "boxes")]
        if self.axes:
            parts.append(_listing(self.axes, "axis", "axes"))
        else:
            parts.append(_counted(self.dimension, "axis", "axes"))
        if self.sources:
            parts.append(_listing(list(self.sources), "source", "sources"))

        if self.maximize is not None:
            objective = f"maximize {self.maximize}"
        elif self.minimize is not None:
            objective = f"minimize {self.minimize}"
        else:
            objective = "minimize all widths"
        parts.append(textwrap.shorten(objective, width=60, placeholder=" …"))

        if self.threshold is not None:
            parts.append(f"threshold {self.threshold:.12g}")
        if self.constraints:
            parts.append(_counted(len(self.constraints), "constraint", "constraints"))
        if self.parameters:
            assignments = [f"{name} = {value:g}" for name, value in self.parameters.items()]
            parts.append(_listing(assignments, "parameter", "parameters"))
        return f"<Problem: {'; '.join(parts)}>"

    def axis_name(self, axis: int) -> str:
        return self.axes[axis] if self.axes else f"axis {axis}"

    def hessian(self, cost: Expression) -> Floats:
        """The second derivatives of a cost in the boxes' weights."""
        return hessian(cost, self.boxes)

    def objective_at(self, boxes: Sequence[ChosenBox]) -> Fraction:
        """The objective without its probabilities."""
        cost = ExactChoice(boxes).value(self.cost)
        if not isinstance(cost, Fraction):
            raise InputError("the objective is not finite at these boxes")
        return self.sense * cost

    def broken_constraint(self, boxes: Sequence[ChosenBox]) -> str | None:
        """The first side constraint that the boxes miss by more than their printed digits explain."""
        choice = ExactChoice(boxes)
        for text, constraint in self.relations:
            if not choice.meets(constraint, self.spreads):
                return text
        return None

    def _has_infinite_edge(self) -> bool:
        """Whether the domain, a fixed box or a confidence set outside a histogram is unbounded."""
        corner_pairs = [self.domain]
        corner_pairs.extend(box.fixed for box in self.boxes if box.fixed)
        for _, source in self.all_sources:
            corner_pairs.extend((confidence.lower, confidence.upper) for confidence in source.confidence)
        return any(math.isinf(edge) for lower, upper in corner_pairs for edge in lower + upper)

    @cached_property
    def _interpreter(self) -> Interpreter:
        source_names = [name for name, _ in self.all_sources]
        names = NamedNumbers(self.axes, self.parameters)
        return Interpreter(self.boxes, source_names, self.dimension, names)

    @cached_property
    def _interpreted_objective(self) -> tuple[Expression, list[Requirement]]:
        """The cost, and the requirement of the objective's probabilities if it has any."""
        key = "minimize" if self.sense == 1 else "maximize"
        text = self.minimize if self.sense == 1 else self.maximize
        with about(key):
            return self._interpreter.objective(text, self.sense)

    @cached_property
    def _interpreted_constraints(self) -> list[tuple[str, list[Constraint], list[Requirement]]]:
        """Each constraint's text, its links without a probability, and its links with one."""
        interpreted = []
        for index, text in enumerate(self.constraints):
            with about(f"constraints[{index}]"):
                side_constraints, requirements = self._interpreter.constraint(text)
            interpreted.append((text, side_constraints, requirements))
        return interpreted
