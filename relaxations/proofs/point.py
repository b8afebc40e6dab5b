"""Checks the point of a proof: what it costs, and by how much it misses a constraint, if at all."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from boxdro.problems.misdp.exact_model import ExactMisdp
from boxdro.relaxations.exact.rational import ZERO, require
from boxdro.relaxations.proofs.constraints import PSD, RANK_ONE, ConstraintValues, constraints_at
from boxdro.relaxations.proofs.fields import entries, rational
from boxdro.relaxations.proofs.semidefinite import integer_matrix
from boxdro.relaxations.proofs.slack import PointSlack

PER_DECADE = 90  # the decimals with two digits: 1.0, 1.1, … 9.9


@dataclass(frozen=True)
class PointCheck:
    """`miss` is 0 only for an exactly feasible point. Otherwise it is the largest, in its constraint's own units.

    A cone's miss is what must be added to its sides, rounded up to two digits.
    """

    cost: Fraction
    miss: Fraction
    where: str | None
    is_near: bool  # its integer variables are whole, and it misses nothing by more than a solve's points may


def check_point(problem: ExactMisdp, field: Any) -> PointCheck:
    """Raises Rejected unless the field is a list with a rational for each variable."""
    point = [Fraction(rational(item)) for item in entries(field)]
    count = len(problem.integer)
    require(len(point) == count, f"the proof is about {len(point):,} variables, but this problem has {count:,}")
    miss = ZERO
    where = None
    for variable, value in enumerate(point):
        if problem.integer[variable] and abs(value - round(value)) > miss:
            miss = abs(value - round(value))
            where = f"integer variable {variable}"
    is_whole = not miss

    constraints = list(constraints_at(problem, point))
    of_rank_one = [cone for cone in constraints if cone.kind == PSD and cone.number in problem.rank_one]
    constraints += [replace(cone, kind=RANK_ONE) for cone in of_rank_one]
    missed = [constraint for constraint in constraints if not constraint.holds_at(constraint.values)]
    for constraint in missed:
        if not (miss and constraint.holds_within(miss)):
            miss = -constraint.values[0] if constraint.is_linear else _cone_miss(constraint)
            where = f"{constraint.kind} {constraint.number}"

    is_near = is_whole and all(map(PointSlack(problem, point).covers, missed))
    return PointCheck(problem.cost.at(point), miss, where, is_near)


def _cone_miss(cone: ConstraintValues) -> Fraction:
    """The least decimal with two digits within which a cone holds. The cone must not hold as it is."""

    def holds(rank: int) -> bool:
        return cone.holds_within(_decimal(rank))

    # Steps that double lead away from the guess, until they have passed the answer.
    guess = _rank(_guessed_miss(cone))
    holds_at_guess = holds(guess)
    step = -1 if holds_at_guess else 1
    while holds(guess + step) == holds_at_guess:
        guess += step
        step *= 2
    fails, suffices = sorted((guess, guess + step))
    between = range(fails + 1, suffices)
    return _decimal(between.start + bisect.bisect_left(between, True, key=holds))


def _guessed_miss(cone: ConstraintValues) -> Fraction:
    largest = max(map(abs, cone.values))
    if cone.kind != PSD:
        return largest
    matrix, denominator = integer_matrix(cone.values)
    divisor = int(largest * denominator)
    least_eigenvalue = np.linalg.eigvalsh([[value / divisor for value in row] for row in matrix])[0]
    return largest * Fraction(max(-least_eigenvalue, math.ulp(1.0)))


def _decimal(rank: int) -> Fraction:
    """The decimals with two digits in ascending order, with 1.0 at rank 0."""
    exponent, place = divmod(rank, PER_DECADE)
    return Fraction(10 + place, 10) * Fraction(10) ** exponent


def _rank(value: Fraction) -> int:
    """About the rank of a positive number."""
    exponent, rest = divmod(math.log10(value.numerator) - math.log10(value.denominator), 1)
    return PER_DECADE * int(exponent) + math.ceil(10 ** (1 + rest)) - 10
