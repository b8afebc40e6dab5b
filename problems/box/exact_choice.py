"""The exact value of an expression at chosen boxes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

from boxdro.problems.box.boxes import ChosenBox
from boxdro.problems.box.expressions import Constraint, Expression, Symbol
from boxdro.problems.box.tolerances import CONSTRAINT, PRINTED_DIGITS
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
    return math.prod(factor if isinstance(factor, float) else math.copysign(1, factor) for factor in factors)


class ExactChoice:
    """Boxes, with each number taken as the decimal that it is printed as."""

    def __init__(self, boxes: Sequence[ChosenBox]) -> None:
        self._boxes = {box.name: box for box in boxes}

    def __getitem__(self, symbol: Symbol) -> Extended:
        box = self._boxes[symbol.box]
        if symbol.field == "volume":
            return _product([_extended(high) - _extended(low) for low, high in zip(box.lower, box.upper, strict=True)])
        return _extended(box.weight if symbol.field == "weight" else getattr(box, symbol.field)[symbol.axis])

    def value(self, expression: Expression) -> Extended:
        terms = [_product([factor, *(self[symbol] for symbol in term)]) for term, factor in expression.terms.items()]
        infinite = [term for term in terms if isinstance(term, float)]
        return sum(infinite) if infinite else sum(terms, Fraction(0))

    def meets(self, constraint: Constraint, spreads: Sequence[float]) -> bool:
        """Whether a linear constraint holds, up to the printed digits and a trace of each axis's spread."""
        value = self.value(constraint.expression)
        excess = {"<=": value, ">=": -value, "==": max(value, -value)}[constraint.relation]
        if excess <= 0 or isinstance(excess, float):
            return excess <= 0
        heaviest = max(abs(box.weight) for box in self._boxes.values())
        allowed = Fraction(0)
        for term, factor in constraint.expression.terms.items():
            for symbol in term:
                size = exact(heaviest if symbol.field == "weight" else spreads[symbol.axis])
                allowed += abs(factor) * (CONSTRAINT * size + PRINTED_DIGITS * abs(Fraction(self[symbol])))
        return excess <= allowed
