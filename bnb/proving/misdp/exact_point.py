"""Turns a solve's point into rationals, and tries to make it exactly feasible at next to no cost."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from boxdro.bnb.proving.misdp.inward_step import InwardStep
from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.problems.exact_row import ExactRow, Rational
from boxdro.problems.input.numbers import exact
from boxdro.problems.misdp.exact_model import ExactMisdp
from boxdro.relaxations.exact.rational import Equations, Vector, common_denominator
from boxdro.relaxations.proofs.constraints import ConstraintValues, constraints_at

DEARER = Fraction(1, 10**6)  # of the cost: what an exact point may add to it, as a solve's own gap does
SIMPLE_DENOMINATORS = (*range(1, 101), 1000)  # few numbers are close to such a fraction by chance
SNAP = 1e-8  # of a value: an SDP solver's accuracy, within which it may stand for a simple fraction
STEPS = 3  # into the cones; each makes up for the curvature that the last one left out
MOST_BITS = 4000  # of the point's common denominator, which keeps it within a proof's limit and quick to check

ReducedRow = tuple[frozenset[tuple[int, int]], int]  # the terms in real variables and the constant, with no divisor


def exact_point(problem: ExactMisdp, x: Floats) -> list[Rational]:
    """An exactly feasible point near x if one is found. Otherwise x's decimals, with whole integer variables."""
    plain = _decimals(problem, x)
    plain_cost = problem.cost.at(plain)
    greatest_cost = plain_cost + DEARER * abs(plain_cost)
    simple = _simplified(plain)
    if simple != plain and problem.cost.at(simple) <= greatest_cost and _all_hold(constraints_at(problem, simple)):
        return list(simple)
    if all(problem.integer):
        return list(plain)

    try:
        return list(_repaired(problem, plain, greatest_cost) or plain)
    except OverflowError:  # a row's value is beyond the floats
        return list(plain)


def _repaired(problem: ExactMisdp, point: Vector, greatest_cost: Fraction) -> Vector | None:
    """The point if it is feasible, or else the first feasible one that steps of its real variables lead to."""
    constraints = list(constraints_at(problem, point))
    if _all_hold(constraints):
        return point
    equalities = _equalities(problem, constraints, point)
    step = InwardStep(problem.integer, constraints, point, set(equalities))
    rows = [constraints[place].rows[0] for place in equalities]

    for _ in range(STEPS):
        moved = None if clock.reached() else step.taken_from(point, constraints)
        if moved is None:
            return None
        point = _on_equalities(rows, _decimals(problem, moved), step.reach)
        if problem.cost.at(point) > greatest_cost or common_denominator(point).bit_length() > MOST_BITS:
            return None
        constraints = list(constraints_at(problem, point))
        if any(constraints[place].values[0] for place in equalities):
            return None  # they contradict each other, as when a file rounds the two halves of a matrix differently
        if _all_hold(constraints):
            return point
    return None


def _all_hold(constraints: Iterable[ConstraintValues]) -> bool:
    return all(constraint.holds_at(constraint.values) for constraint in constraints)


def _decimals(problem: ExactMisdp, x: Floats) -> Vector:
    pairs = zip(np.asarray(x, float).tolist(), problem.integer, strict=True)
    return [Fraction(round(value)) if is_integer else exact(value) for value, is_integer in pairs]


def _simplified(point: Vector) -> Vector:
    """The point with a simple fraction for each value that is close to one."""
    simple = list(point)
    x = np.array(point, float)
    waiting = np.flatnonzero(x % 1)
    for denominator in SIMPLE_DENOMINATORS:
        if not len(waiting):
            break
        multiples = denominator * x[waiting]
        is_close = np.abs(multiples - np.round(multiples)) <= SNAP * np.abs(multiples)
        for variable in waiting[is_close].tolist():
            simple[variable] = Fraction(round(denominator * x[variable]), denominator)
        waiting = waiting[~is_close]
    return simple


def _equalities(problem: ExactMisdp, constraints: list[ConstraintValues], point: Vector) -> list[int]:
    """The places of the linear rows that have an opposite, once the integer variables are fixed."""
    reduced = {}
    for place, constraint in enumerate(constraints):
        if constraint.is_linear:
            reduced[place] = _reduced(constraint.rows[0], problem.integer, point)
    present = set(reduced.values())

    places = []
    for place, (terms, constant) in reduced.items():
        opposite_terms = frozenset((variable, -factor) for variable, factor in terms)
        if terms and (opposite_terms, -constant) in present:
            places.append(place)
    return places


def _reduced(row: ExactRow, integer: list[bool], point: Vector) -> ReducedRow:
    constant = row.constant
    factors = {}
    for variable, factor in row.coefficients.items():
        if integer[variable]:
            constant += factor * point[variable].numerator
        else:
            factors[variable] = factor
    divisor = math.gcd(constant, *factors.values()) or 1
    terms = frozenset((variable, factor // divisor) for variable, factor in factors.items())
    return terms, constant // divisor


def _on_equalities(rows: list[ExactRow], point: Vector, reach: Floats) -> Vector:
    """Moves one variable for each row, so that the rows are exactly 0. One whose `reach` is 0 stays."""
    # A variable that is in few rows keeps the fractions short.
    row_counts = Counter(variable for row in rows for variable in row.coefficients)
    equations = Equations([-row_counts[variable] for variable in range(len(point))])
    for row in rows:
        factors = {variable: Fraction(factor) for variable, factor in row.coefficients.items() if reach[variable]}
        equations.add(factors, -row.at(point) * row.denominator)

    moved = list(point)
    for variable, change in equations.solution().items():
        moved[variable] += change
    return moved
