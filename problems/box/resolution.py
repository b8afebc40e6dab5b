"""How exactly an answer's objective is known, judged by the terms that the answer has.

The search and the verifier share this. A range never enters it, and a large factor counts only for what it multiplies.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from boxdro.problems.box.boxes import ChosenBox
from boxdro.problems.box.exact_choice import ExactChoice
from boxdro.problems.box.expressions import Symbol, width_factor
from boxdro.problems.box.problem import Problem
from boxdro.problems.box.tolerances import (
    CLOSED_GAP,
    CLOSED_NOISE,
    LEAST_LENGTH,
    LEAST_PROBABILITY,
    NEAR_ZERO,
    NOISY_GAP,
    SEARCH_ROUNDING,
)


class _ObjectiveTerm(NamedTuple):
    size: float  # at the answer
    natural: float  # for a standard deviation of an edge, for a typical weight, or for a probability of 1
    finest: float  # the share of that which can be told from none
    raw: float  # what is rounded: unlike the size, this depends on where 0 lies
    solved: bool  # whether its value comes from an SDP


class Resolution(NamedTuple):
    least_term: float  # the scale of an objective whose terms cancel; a term that is 0 counts at its natural size
    solved_terms: float  # the sum of those that come from an SDP
    noise: float  # a difference that cannot be told from none

    def closes(self, value: float, distance: float, gap: float, abs_gap: float) -> bool:
        """Whether a bound at this distance makes the value optimal, for the gaps that were asked for."""
        asked = max(gap * abs(value), abs_gap)
        accuracy = CLOSED_GAP * (abs(value) + self.least_term + self.solved_terms)
        return distance <= asked + accuracy + CLOSED_NOISE * self.noise

    def gap(self, value: float, bound: float) -> float:
        """Relative to the value, or to the bound where that is 0. At an optimum near 0, relative to the terms."""
        distance = abs(value - bound)
        scale = self.least_term + self.noise / NOISY_GAP
        if abs(value) < NEAR_ZERO * self.least_term + self.noise / NEAR_ZERO and self.closes(value, distance, 0.0, 0.0):
            return distance / max(abs(value), scale)
        return distance / (abs(value) or abs(bound) or 1.0)


def resolution_at(problem: Problem, boxes: Sequence[ChosenBox], objective: float) -> Resolution:
    """`objective` is that of the boxes, with its probabilities and in the problem's own sense."""
    terms = [*_edge_terms(problem, boxes), *_other_terms(problem, boxes)]
    if problem.requirements[-1].kind == "objective":
        terms.append(_probability_term(problem, boxes, objective))
    least_term = min((term.size or term.natural for term in terms), default=0.0)
    solved_terms = sum(term.size for term in terms if term.solved)
    finest = min((term.finest * term.natural for term in terms), default=0.0)
    raw = abs(float(problem.cost.constant)) + sum(term.raw for term in terms)
    return Resolution(least_term, solved_terms, finest + SEARCH_ROUNDING * raw)


def _edge_terms(problem: Problem, boxes: Sequence[ChosenBox]) -> Iterator[_ObjectiveTerm]:
    """A width is one term, as its edges' factors cancel exactly. What is left of them are terms of their own."""
    for box in boxes:
        for axis, spread in enumerate(problem.spreads):
            lower = problem.cost.terms.get((Symbol(box.name, "lower", axis),), Fraction(0))
            upper = problem.cost.terms.get((Symbol(box.name, "upper", axis),), Fraction(0))
            shared = width_factor(lower, upper)
            if shared:
                size = abs(shared) * (box.upper[axis] - box.lower[axis])
                yield _ObjectiveTerm(size, abs(shared) * spread, LEAST_LENGTH, size, False)
            for factor, edge in ((lower + shared, box.lower[axis]), (upper - shared, box.upper[axis])):
                if factor:
                    natural = abs(factor) * spread
                    yield _ObjectiveTerm(natural, natural, LEAST_LENGTH, abs(factor * edge), False)


def _other_terms(problem: Problem, boxes: Sequence[ChosenBox]) -> Iterator[_ObjectiveTerm]:
    """Volumes, weights, and products of weights."""
    choice = ExactChoice(boxes)
    for symbols, factor in problem.cost.terms.items():
        if not symbols or symbols[0].field not in ("volume", "weight"):
            continue
        size = abs(factor * math.prod(float(choice[symbol]) for symbol in symbols))
        if symbols[0].field == "volume":
            yield _ObjectiveTerm(size, abs(factor) * math.prod(problem.spreads), LEAST_LENGTH, size, False)
        else:
            natural = abs(factor) * _typical_weight(problem, boxes) ** len(symbols)
            yield _ObjectiveTerm(size, natural, LEAST_LENGTH, size, True)


def _typical_weight(problem: Problem, boxes: Sequence[ChosenBox]) -> float:
    """The least of the threshold, the heaviest weight and the narrowest range, where they are not 0."""
    sizes = [abs(problem.threshold or 0.0), max(abs(box.weight) for box in boxes)]
    sizes += [box.weight_range[1] - box.weight_range[0] for box in problem.boxes]
    return min(filter(None, sizes))


def _probability_term(problem: Problem, boxes: Sequence[ChosenBox], objective: float) -> _ObjectiveTerm:
    """A worst case is known relative to its distance from 0, or from the most that it can be if that is less."""
    factors = [float(item.constant) for row in problem.requirements[-1].coefficients for item in row if item.terms]
    worst_case = problem.sense * (float(problem.objective_at(boxes)) - objective)
    most = sum(factor for factor in factors if factor > 0)
    size = min(abs(worst_case), abs(most - worst_case))
    if size <= SEARCH_ROUNDING * (abs(objective) + abs(worst_case)):
        size = 0.0
    return _ObjectiveTerm(size, min(map(abs, factors)), LEAST_PROBABILITY, abs(worst_case), True)
