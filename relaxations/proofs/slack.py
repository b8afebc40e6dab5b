"""Decides whether a point misses a constraint by no more than the points of a solve may.

The shares are those of `problems.misdp.feasibility`. No bound of a proof depends on anything here.
"""

from __future__ import annotations

import math
import statistics
from collections import defaultdict
from fractions import Fraction
from functools import cached_property

from boxdro.problems.exact_row import ExactRow
from boxdro.problems.input.numbers import exact
from boxdro.problems.misdp import feasibility
from boxdro.problems.misdp.exact_model import ExactMisdp
from boxdro.relaxations.exact.rational import ZERO, Vector
from boxdro.relaxations.proofs.constraints import RANK_ONE, ConstraintValues

DIGITS = exact(feasibility.DIGITS)
REAL_TERMS = exact(feasibility.REAL_TERMS)
INNER_TERMS = exact(feasibility.INNER_TERMS)
ALL_TERMS = 2 * exact(feasibility.ALL_TERMS)  # a decimal is not quite the float that a solve has checked
NO_CONSTANT = exact(feasibility.NO_CONSTANT)
ONE_STEP = exact(feasibility.ONE_STEP)
REACH = exact(feasibility.REACH)
ROUNDING_REACH = exact(feasibility.ROUNDING_REACH)
RANK_ONE_SHARE = 2 * exact(feasibility.RANK_ONE)  # the prover may have moved the point a little
SIZE_MARGIN = 10  # times a real variable's size, which is found more roughly here than in a solve


class PointSlack:
    """The slack of constraints at a point whose integer variables are whole."""

    def __init__(self, problem: ExactMisdp, point: Vector) -> None:
        self._problem = problem
        self._integer = problem.integer
        self._point = point

    def covers(self, constraint: ConstraintValues) -> bool:
        """Whether a constraint that is missed holds once its sides have grown by their slack."""
        rows = constraint.rows
        has_reals = not all(self._integer[variable] for row in rows for variable in row.coefficients)
        if not has_reals and all(row.denominator == 1 for row in rows):
            return False  # whole numbers were not rounded
        if not has_reals and constraint.is_linear:
            return constraint.values[0] + self._integer_row_slack(rows[0]) >= 0

        sizes = {side: self._constant(rows[side]) + self._real_terms(rows[side]) for side in constraint.sides}
        greatest_share = ONE_STEP * self._least_step(constraint, sizes)
        values = list(constraint.values)
        for side, size in sizes.items():
            slack = min(self._side_slack(rows[side], constraint.is_linear), greatest_share * size)
            slack += self._rounding(rows[side])
            if constraint.kind == RANK_ONE:
                slack = -slack - RANK_ONE_SHARE * values[side]
            values[side] += slack
        if constraint.kind == RANK_ONE:
            return constraint.holds_at(values)

        # Noise in an entry that its sides could not bear counts as 0.
        for index, (first, second) in enumerate(constraint.side_pairs):
            value = values[index]
            is_too_large = value and first != second and value**2 >= values[first] * values[second]
            if is_too_large and abs(value) <= self._noise(rows[index]):
                values[index] = ZERO
        return constraint.holds_at(values)

    def _integer_row_slack(self, row: ExactRow) -> Fraction:
        least = min(map(abs, row.coefficients.values()), default=0)
        if abs(row.constant) > NO_CONSTANT * least:
            least = min(least, abs(row.constant))
        return DIGITS * least / row.denominator + self._rounding(row)

    def _side_slack(self, row: ExactRow, is_linear: bool) -> Fraction:
        constant = self._constant(row)
        real_terms = self._real_terms(row)
        expected_terms = sum(
            abs(factor) * self._sizes.get(variable, 0) for variable, factor in row.coefficients.items()
        )
        if constant * row.denominator <= NO_CONSTANT * (expected_terms + abs(row.constant)):
            return REAL_TERMS * real_terms
        if is_linear:
            return min(REAL_TERMS * real_terms, DIGITS * constant)
        return DIGITS * constant

    def _noise(self, row: ExactRow) -> Fraction:
        return INNER_TERMS * (self._constant(row) + self._real_terms(row)) + self._rounding(row)

    def _constant(self, row: ExactRow) -> Fraction:
        """The size of a row's constant together with what the integer variables add to it."""
        total = row.constant
        limit = abs(row.constant)
        for variable, factor in row.coefficients.items():
            if self._integer[variable]:
                value = int(self._point[variable])
                total += factor * value
                limit += abs(factor) * min(abs(value), int(REACH))
        return Fraction(min(abs(total), limit), row.denominator)

    def _real_terms(self, row: ExactRow) -> Fraction:
        reals = [variable for variable in row.coefficients if not self._integer[variable]]
        return self._terms(row, reals, REACH)

    def _rounding(self, row: ExactRow) -> Fraction:
        terms = self._terms(row, list(row.coefficients), ROUNDING_REACH)
        return ALL_TERMS * (terms + Fraction(abs(row.constant), row.denominator))

    def _terms(self, row: ExactRow, variables: list[int], reach: Fraction) -> Fraction:
        """The sum of these terms' magnitudes, where a variable counts as at most `reach` times its size."""
        total = ZERO
        for variable in variables:
            magnitude = abs(self._point[variable])
            if magnitude and variable in self._sizes:
                magnitude = min(magnitude, reach * self._sizes[variable])
            total += abs(row.coefficients[variable]) * magnitude
        return total / row.denominator

    def _least_step(self, constraint: ConstraintValues, sizes: dict[int, Fraction]) -> Fraction:
        """The least that one step of an integer variable does to a constraint, as a share of its sides' sizes."""
        exponents = {side: _exponent(size.numerator, size.denominator) for side, size in sizes.items() if size}
        steps: dict[int, float] = defaultdict(lambda: -math.inf)  # [variable], as binary exponents
        for row, (first, second) in zip(constraint.rows, constraint.side_pairs, strict=True):
            scale = (exponents.get(first, -math.inf) + exponents.get(second, -math.inf)) / 2
            for variable, factor in row.coefficients.items():
                if self._integer[variable]:
                    steps[variable] = max(steps[variable], _exponent(factor, row.denominator) - scale)
        noticeable = [step for step in steps.values() if step > math.log2(ALL_TERMS)]
        return Fraction(2) ** math.ceil(min([0.0, *noticeable]))

    @cached_property
    def _sizes(self) -> dict[int, Fraction]:
        sizes = {}
        for variable, exponent in _size_exponents(self._problem).items():
            margin = 1 if self._integer[variable] else SIZE_MARGIN
            sizes[variable] = margin * Fraction(2) ** round(exponent)
        return sizes


def _size_exponents(problem: ExactMisdp) -> dict[int, float]:
    """The binary exponent of the magnitude that the data let one expect of each variable.

    An integer variable has the size 1. A row suggests the size at which a real variable matches its largest known term,
    and the variable takes the median. That makes further terms known. A variable that is never reached has no size.
    """
    rows = [*problem.inequalities, *(row for _, row in problem.indicators)]
    for cone in problem.second_order + problem.psd:
        rows += cone
    rows_of = defaultdict(list)  # [real variable]
    for number, row in enumerate(rows):
        for variable in row.coefficients:
            if not problem.integer[variable]:
                rows_of[variable].append(number)

    exponents = {variable: 0.0 for variable, is_integer in enumerate(problem.integer) if is_integer}
    changed = list(rows_of)
    while changed:
        suggestions = defaultdict(set)
        for number in {number for variable in changed for number in rows_of[variable]}:
            for variable, exponent in _suggested_exponents(rows[number], exponents).items():
                suggestions[variable].add(exponent)
        exponents |= {variable: statistics.median_low(suggested) for variable, suggested in suggestions.items()}
        changed = list(suggestions)
    return exponents


def _suggested_exponents(row: ExactRow, known: dict[int, float]) -> dict[int, float]:
    terms = [_exponent(factor) + known[variable] for variable, factor in row.coefficients.items() if variable in known]
    if row.constant:
        terms.append(_exponent(row.constant))
    if not terms:
        return {}
    largest = max(terms)
    unknown = [variable for variable in row.coefficients if variable not in known]
    return {variable: largest - _exponent(row.coefficients[variable]) for variable in unknown}


def _exponent(numerator: int, denominator: int = 1) -> float:
    return math.log2(abs(numerator)) - math.log2(denominator)
