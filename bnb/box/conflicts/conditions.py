"""A problem's constraints one by one, and the problems that keep only some of them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

from boxdro.problems.box.expressions import PROBABILITY, Expression
from boxdro.problems.box.problem import Problem
from boxdro.problems.input.parser import ChainLink, NamedNumbers, parse_chain


@dataclass(frozen=True, eq=False)
class BoxCondition:
    """The threshold, or one link of a constraint's chain."""

    link: ChainLink
    is_threshold: bool = False

    @property
    def has_probability(self) -> bool:
        difference = self.link.left - self.link.right
        return self.is_threshold or any(symbol.field == PROBABILITY for symbol in difference.symbols)


def conditions_of(problem: Problem) -> list[BoxCondition]:
    names = NamedNumbers(problem.axes, problem.parameters)
    conditions = []
    if problem.threshold is not None:
        (link,) = parse_chain(problem.requirements[0].text, names)
        conditions.append(BoxCondition(link, is_threshold=True))
    for text in problem.constraints:
        conditions.extend(BoxCondition(link) for link in parse_chain(text, names))
    return conditions


def subproblem(problem: Problem, kept: Sequence[BoxCondition], gain: Expression) -> Problem:
    """The problem with only these conditions, which maximises the gain."""
    constraints = [condition.link.text for condition in kept if not condition.is_threshold]
    if not any(condition.has_probability for condition in kept):
        source_name, _ = problem.all_sources[0]
        always_true = problem.boxes[0].probability(source_name) >= -1  # a problem needs some requirement
        constraints.append(str(always_true))

    has_threshold = any(condition.is_threshold for condition in kept)
    threshold = problem.threshold if has_threshold else None
    return dataclasses.replace(
        problem, threshold=threshold, constraints=tuple(constraints), minimize=None, maximize=str(gain)
    )
