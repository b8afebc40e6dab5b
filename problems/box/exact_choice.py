"""The exact value of an expression at chosen boxes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

from boxdro.problems.box.boxes import ChosenBox
from boxdro.problems.box.expressions import Constraint, Expression, Symbol, coefficient_of
from boxdro.problems.box.tolerances import CONSTRAINT_VIOLATION, PRINTED_DIGITS
from boxdro.problems.input.numbers import exact

Extended = Fraction | float  # a float only for ±inf, and NaN for inf − inf


def _extended(value: float) -> Extended:
    return exact(value) if math.isfinite(value) else value


def _product(factors: Sequence[Extended]) -> Extended:
    """Zero times infinity is zero: a box without thickness has no volume."""
    if not all(factors):
        return Fraction(0)
    if all(isinstance(factor, Fraction) for factor in factors):
        return math.prod(factors, start=Fraction(1))

    # Beside an infinite factor, only the signs of the others count.
    return math.prod(factor if isinstance(factor, float) else math.copysign(1, factor) for factor in factors)


def _violation(value: Extended, relation: str) -> Extended:
    """By how much a value misses its relation to 0. It is at most 0 if the relation holds."""
    if relation == "<=":
        return value
    if relation == ">=":
        return -value
    return max(value, -value)


class ExactChoice:
    """Boxes, with each number taken as the decimal that it is printed as."""

    def __init__(self, boxes: Sequence[ChosenBox]) -> None:
        self._boxes = {box.name: box for box in boxes}

    def __getitem__(self, symbol: Symbol) -> Extended:
        box = self._boxes[symbol.box]
        if symbol.field == "volume":
            widths = [_extended(high) - _extended(low) for low, high in zip(box.lower, box.upper, strict=True)]
            return _product(widths)
        if symbol.field == "weight":
            return _extended(box.weight)
        corner = getattr(box, symbol.field)
        return _extended(corner[symbol.axis])

    def value(self, expression: Expression) -> Extended:
        terms = []
        for monomial, coefficient in expression.terms.items():
            values = [self[symbol] for symbol in monomial]
            terms.append(_product([coefficient, *values]))

        infinite = [term for term in terms if isinstance(term, float)]
        if infinite:
            return sum(infinite)
        return sum(terms, Fraction(0))

    def meets(self, constraint: Constraint, spreads: Sequence[float]) -> bool:
        """Whether a linear constraint holds, up to the printed digits and a trace of each axis's spread."""
        if self._compares_open_sides(constraint.expression):
            return _violation(constraint.expression.constant, constraint.relation) <= 0
        violation = _violation(self.value(constraint.expression), constraint.relation)
        if violation <= 0:
            return True
        if isinstance(violation, float):  # infinite, or undefined
            return False
        return violation <= self._tolerance(constraint.expression, spreads)

    def _compares_open_sides(self, expression: Expression) -> bool:
        """Whether it only takes the difference of the same side of two boxes, both open. Those count as equal."""
        symbols = list(expression.symbols)
        if len(symbols) != 2:
            return False
        first, second = symbols
        is_same_side = first.field == second.field and first.axis == second.axis
        cancels = coefficient_of(expression, first) == -coefficient_of(expression, second)
        return is_same_side and cancels and all(isinstance(self[symbol], float) for symbol in symbols)

    def _tolerance(self, expression: Expression, spreads: Sequence[float]) -> Fraction:
        """How far the errors of the edges and the weights can move a linear expression."""
        largest_weight = max(abs(box.weight) for box in self._boxes.values())
        tolerance = Fraction(0)
        for monomial, coefficient in expression.terms.items():
            for symbol in monomial:
                natural_size = largest_weight if symbol.field == "weight" else spreads[symbol.axis]
                solver_error = CONSTRAINT_VIOLATION * exact(natural_size)
                printing_error = PRINTED_DIGITS * abs(Fraction(self[symbol]))
                tolerance += abs(coefficient) * (solver_error + printing_error)
        return tolerance
