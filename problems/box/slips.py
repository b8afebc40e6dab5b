"""Statements that are valid, but hardly what was meant. Each function returns a warning, or None."""

from __future__ import annotations

from collections.abc import Sequence

from boxdro.problems.box.boxes import Box
from boxdro.problems.box.expressions import Expression
from boxdro.problems.box.requirements import Requirement


def constant_objective(text: str, cost: Expression, sense: int, requirements: Sequence[Requirement]) -> str | None:
    if cost.symbols or any(requirement.kind == "objective" for requirement in requirements):
        return None
    return (
        f"the objective {text!r} is constant at {float(sense * cost.constant):.12g}, so any boxes that meet the "
        "constraints count as optimal; a parameter is a fixed number, which a sweep can vary"
    )


def percentage(requirement: Requirement, boxes: Sequence[Box]) -> str | None:
    """A limit that no probabilities can reach, or miss, and that would make sense as a percentage."""
    if requirement.kind == "objective" or requirement.rest.symbols:
        return None
    if requirement.kind == "threshold":
        factors = [box.weight_range for box in boxes]
    else:
        constants = [float(coefficient.constant) for row in requirement.coefficients for coefficient in row]
        factors = [(constant, constant) for constant in constants]
    least = sum(min(low, 0) for low, _ in factors)
    greatest = sum(max(high, 0) for _, high in factors)

    level = -float(requirement.rest.constant)
    if least <= level <= greatest or not least < level / 100 < greatest:
        return None
    outcome = "never" if level > greatest else "always"
    return (
        f"{requirement.text!r} {outcome} holds, since a probability lies between 0 and 1; "
        f"for {abs(level):g}% write {abs(level) / 100:.12g}"
    )
