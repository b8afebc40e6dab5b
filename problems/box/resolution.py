"""How exactly an answer's objective is known, judged by the terms that the answer has.

The search and the verifier share this. A range never enters it, and a large factor counts only for what it multiplies.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from boxdro.problems.box.boxes import ChosenBox
from boxdro.problems.box.exact_choice import ExactChoice
from boxdro.problems.box.expressions import Symbol, coefficient_of, width_factor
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
    """One of the terms that the objective adds up, with its factor."""

    size: float  # at the answer
    natural_size: float  # for a standard deviation of an edge, for a typical weight, or for a probability of 1
    rounded_size: float  # of the number that is rounded: unlike the size, this depends on where 0 lies
    from_sdp: bool  # whether its value comes from an SDP
    least_share: float = LEAST_LENGTH  # the share of the natural size that can be told from none

    @property
    def scale(self) -> float:
        """A term that is 0 counts at its natural size."""
        return self.size if self.size else self.natural_size


class Resolution(NamedTuple):
    """The scales by which the gap of an answer is judged."""

    least_term: float  # the scale of an objective whose terms cancel; a term that is 0 counts at its natural size
    sdp_terms: float  # the sum of the terms that come from an SDP
    noise: float  # a difference that cannot be told from none

    def closes(self, value: float, distance: float, gap: float, abs_gap: float) -> bool:
        """Whether a bound at this distance makes the value optimal, for the gaps that were asked for."""
        asked = max(gap * abs(value), abs_gap)
        accuracy = CLOSED_GAP * (abs(value) + self.least_term + self.sdp_terms)
        return distance <= asked + accuracy + CLOSED_NOISE * self.noise

    def gap(self, value: float, bound: float) -> float:
        """Relative to the value, or to the bound where that is 0. At an optimum near 0, relative to the terms."""
        distance = abs(value - bound)
        is_near_zero = abs(value) < NEAR_ZERO * self.least_term + self.noise / NEAR_ZERO
        if is_near_zero and self.closes(value, distance, gap=0.0, abs_gap=0.0):
            scale = self.least_term + self.noise / NOISY_GAP
            return distance / max(abs(value), scale)

        if value != 0:
            return distance / abs(value)
        if bound != 0:
            return distance / abs(bound)
        return 0.0


def resolution_at(problem: Problem, boxes: Sequence[ChosenBox], objective: float) -> Resolution:
    """`objective` is that of the boxes, with its probabilities and in the problem's own sense."""
    terms = list(_edge_terms(problem, boxes))
    terms.extend(_volume_and_weight_terms(problem, boxes))
    if problem.requirements[-1].kind == "objective":
        terms.append(_probability_term(problem, boxes, objective))

    least_term = min((term.scale for term in terms), default=0.0)
    sdp_terms = sum(term.size for term in terms if term.from_sdp)

    least_difference = min((term.least_share * term.natural_size for term in terms), default=0.0)
    constant_size = abs(float(problem.cost.constant))
    rounded_size = constant_size + sum(term.rounded_size for term in terms)
    noise = least_difference + SEARCH_ROUNDING * rounded_size
    return Resolution(least_term, sdp_terms, noise)


def _edge_terms(problem: Problem, boxes: Sequence[ChosenBox]) -> Iterator[_ObjectiveTerm]:
    """A width is one term, as its edges' factors cancel exactly. What is left of them are terms of their own."""
    for box in boxes:
        for axis, spread in enumerate(problem.spreads):
            lower = box.lower[axis]
            upper = box.upper[axis]
            on_lower = coefficient_of(problem.cost, Symbol(box.name, "lower", axis))
            on_upper = coefficient_of(problem.cost, Symbol(box.name, "upper", axis))
            on_width = width_factor(on_lower, on_upper)
            if on_width:
                size = abs(on_width) * (upper - lower)
                natural_size = abs(on_width) * spread
                yield _ObjectiveTerm(size, natural_size, rounded_size=size, from_sdp=False)

            # A single edge counts at its natural size, as its value depends on where 0 lies.
            for factor, edge in ((on_lower + on_width, lower), (on_upper - on_width, upper)):
                if factor:
                    natural_size = abs(factor) * spread
                    yield _ObjectiveTerm(natural_size, natural_size, rounded_size=abs(factor * edge), from_sdp=False)


def _volume_and_weight_terms(problem: Problem, boxes: Sequence[ChosenBox]) -> Iterator[_ObjectiveTerm]:
    """Volumes, weights, and products of weights."""
    choice = ExactChoice(boxes)
    for monomial, factor in problem.cost.terms.items():
        if not monomial or monomial[0].field not in ("volume", "weight"):
            continue

        value = math.prod(float(choice[symbol]) for symbol in monomial)
        size = abs(factor * value)
        if monomial[0].field == "volume":
            natural_size = abs(factor) * math.prod(problem.spreads)
            yield _ObjectiveTerm(size, natural_size, rounded_size=size, from_sdp=False)
        else:
            natural_size = abs(factor) * _typical_weight(problem, boxes) ** len(monomial)
            yield _ObjectiveTerm(size, natural_size, rounded_size=size, from_sdp=True)


def _typical_weight(problem: Problem, boxes: Sequence[ChosenBox]) -> float:
    """The least of the threshold, the heaviest weight and the narrowest range, where they are not 0."""
    sizes = []
    if problem.threshold is not None:
        sizes.append(abs(problem.threshold))
    sizes.append(max(abs(box.weight) for box in boxes))
    for box in problem.boxes:
        least, most = box.weight_range
        sizes.append(most - least)
    return min(size for size in sizes if size != 0)


def _probability_term(problem: Problem, boxes: Sequence[ChosenBox], objective: float) -> _ObjectiveTerm:
    """A worst case is known relative to its distance from 0, or from the most that it can be if that is less."""
    factors: list[float] = []
    for row in problem.requirements[-1].coefficients:
        factors.extend(float(coefficient.constant) for coefficient in row if coefficient.terms)

    without_probabilities = float(problem.objective_at(boxes))
    worst_case = problem.sense * (without_probabilities - objective)
    most = sum(factor for factor in factors if factor > 0)
    size = min(abs(worst_case), abs(most - worst_case))
    if size <= SEARCH_ROUNDING * (abs(objective) + abs(worst_case)):
        size = 0.0

    return _ObjectiveTerm(
        size=size,
        natural_size=min(map(abs, factors)),
        rounded_size=abs(worst_case),
        from_sdp=True,
        least_share=LEAST_PROBABILITY,
    )
