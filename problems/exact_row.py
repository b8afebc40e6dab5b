"""An affine function in exact numbers."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

Rational = int | Fraction


class ExactRow(NamedTuple):
    """(constant + Σ coefficients[j]·x[j]) / denominator. No coefficient is 0, and the denominator is positive.

    Whole numbers over one denominator add up many times as fast as fractions do.
    """

    coefficients: dict[int, int]
    constant: int
    denominator: int = 1

    @classmethod
    def of(cls, coefficients: Mapping[int, Rational], constant: Rational = 0) -> ExactRow:
        denominator = math.lcm(constant.denominator, *(value.denominator for value in coefficients.values()))
        whole = {}
        for variable, value in coefficients.items():
            if value:
                whole[variable] = value.numerator * (denominator // value.denominator)
        return cls(whole, int(constant * denominator), denominator)

    def negated(self) -> ExactRow:
        coefficients = {variable: -factor for variable, factor in self.coefficients.items()}
        return ExactRow(coefficients, -self.constant, self.denominator)

    def at(self, point: Sequence[Rational] | Mapping[int, Rational]) -> Fraction:
        total = self.constant + sum(factor * point[variable] for variable, factor in self.coefficients.items())
        return Fraction(total, self.denominator)


def combination(terms: Iterable[tuple[Rational, ExactRow]]) -> ExactRow:
    """Σ weight·row."""
    weighted = [(weight.numerator, weight.denominator * row.denominator, row) for weight, row in terms if weight]
    denominator = math.lcm(*{divisor for _, divisor, _ in weighted})

    sums: dict[int, int] = {}
    constant = 0
    for numerator, divisor, row in weighted:
        multiple = numerator * (denominator // divisor)
        constant += multiple * row.constant
        for variable, factor in row.coefficients.items():
            sums[variable] = sums.get(variable, 0) + multiple * factor
    coefficients = {variable: factor for variable, factor in sums.items() if factor}
    return ExactRow(coefficients, constant, denominator)
