"""Objectives and constraints: polynomials of degree two at most, with exact coefficients."""

from __future__ import annotations

import json
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from boxdro.problems.errors import InputError
from boxdro.problems.input.numbers import LARGEST, exact, number

PROBABILITY = "P"
WORD = r"""[^\W\d][^\s+\-*/()\[\].<>=,^"−–≤≥×·]*"""  # wider than \w, which leaves out the vowel signs of many scripts

_MAX_DENOMINATOR_BITS = 1200  # more than any float needs; a coefficient with a longer one is rounded to a float
_MAX_EXACT_POWER = 400  # a higher power is taken in floating point, as its exact value could take very long


def quoted(name: str) -> str:
    """A name as an expression spells it."""
    if name.isidentifier() and re.fullmatch(WORD, name):
        return name
    return json.dumps(name, ensure_ascii=False)


class Symbol(NamedTuple):
    """A variable of an expression: an edge, the weight, the volume or a probability of the box with this name."""

    box: str
    field: str  # lower, upper, weight, volume or PROBABILITY
    axis: int = 0
    name: str = ""  # a probability's source; or an edge's axis, until a Problem has numbered it

    def __str__(self) -> str:
        box = quoted(self.box)
        if self.field == PROBABILITY:
            source = f"{quoted(self.name)}." if self.name else ""
            return f"{source}P({box})"
        if self.field in ("weight", "volume"):
            return f"{box}.{self.field}"
        axis = quoted(self.name) if self.name else self.axis
        return f"{box}.{self.field}[{axis}]"


Monomial = tuple[Symbol, ...]  # a product of symbols, sorted; the constant's is empty
Summand = tuple[Monomial, Fraction]


def _bounded(value: Fraction) -> Fraction:
    """Keeps repeated products and powers from growing without end."""
    if abs(value) > LARGEST:
        raise InputError(f"a number is larger than {LARGEST:g}")
    if value.denominator.bit_length() > _MAX_DENOMINATOR_BITS:
        return exact(float(value))
    return value


def _spelled(value: Fraction) -> str:
    """The value as a decimal if that is exact, and otherwise as a fraction."""
    rounded = float(value)
    if exact(rounded) == value:
        return repr(rounded).removesuffix(".0")
    return str(value)


class Expression:
    """Built from a Box's `lower`, `upper`, `width`, `weight`, `volume` and `probability` with + - * / **.

    `terms` holds the coefficient of each monomial, where that is not 0.
    """

    __array_priority__ = 1000  # so that a NumPy number on the left leaves the operation to this class

    def __init__(self, terms: Iterable[Summand] = ()) -> None:
        totals: dict[Monomial, Fraction] = {}
        for monomial, coefficient in terms:
            totals[monomial] = totals.get(monomial, 0) + coefficient
        self.terms = {monomial: _bounded(total) for monomial, total in totals.items() if total}

    @classmethod
    def of(cls, value: Operand | Symbol) -> Expression:
        """A symbol or a number as an expression. A float counts as the decimal that it is printed as."""
        if isinstance(value, Expression):
            return value
        if isinstance(value, Symbol):
            return cls([((value,), Fraction(1))])

        if isinstance(value, numbers.Rational):
            constant = Fraction(int(value.numerator), int(value.denominator))
        else:
            constant = exact(number(value, "expression"))
        return cls([((), constant)])

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    @property
    def constant(self) -> Fraction:
        return self.terms.get((), Fraction(0))

    @property
    def symbols(self) -> set[Symbol]:
        return {symbol for monomial in self.terms for symbol in monomial}

    def replace(self, meanings: Mapping[Symbol, Expression]) -> Expression:
        """Puts an expression in the place of every symbol."""
        terms: list[Summand] = []
        for monomial, coefficient in self.terms.items():
            product = Expression.of(coefficient)
            for symbol in monomial:
                product *= meanings[symbol]
            terms.extend(product.terms.items())
        return Expression(terms)

    def substitute(self, values: Mapping[Symbol, Fraction]) -> Expression:
        """Puts numbers in the place of some symbols, and keeps the others."""
        terms = []
        for monomial, coefficient in self.terms.items():
            remaining = []
            for symbol in monomial:
                if symbol in values:
                    coefficient *= values[symbol]
                else:
                    remaining.append(symbol)
            terms.append((tuple(remaining), coefficient))
        return Expression(terms)

    def __add__(self, other: Operand) -> Expression:
        summand = Expression.of(other)
        return Expression([*self.terms.items(), *summand.terms.items()])

    def __mul__(self, other: Operand) -> Expression:
        factor = Expression.of(other)
        if self.degree + factor.degree > 2:
            raise InputError("is nonlinear: it multiplies three or more variables")

        terms = []
        for left, left_coefficient in self.terms.items():
            for right, right_coefficient in factor.terms.items():
                monomial = tuple(sorted(left + right))
                terms.append((monomial, left_coefficient * right_coefficient))
        return Expression(terms)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Expression:
        return self * -1

    def __pos__(self) -> Expression:
        return self

    def __sub__(self, other: Operand) -> Expression:
        return self + -Expression.of(other)

    def __rsub__(self, other: Operand) -> Expression:
        return -self + other

    def __truediv__(self, other: Operand) -> Expression:
        divisor = Expression.of(other)
        if divisor.degree:
            message = "is nonlinear: it divides by a variable"
            if any(symbol.field == PROBABILITY for symbol in divisor.symbols):
                message += "; to bound a ratio of probabilities, multiply both sides by its denominator"
            raise InputError(message)
        if not divisor.constant:
            raise InputError("divides by zero")
        return self * (1 / divisor.constant)

    def __rtruediv__(self, other: Operand) -> Expression:
        return Expression.of(other) / self

    def __pow__(self, other: Operand) -> Expression:
        exponent = Expression.of(other)
        power = exponent.constant
        if exponent.degree or (self.degree and power not in (0, 1, 2)):
            raise InputError("is nonlinear: a variable's only powers are 1 and 2")

        if not self.degree:
            return _power_of_number(self.constant, power)
        if power == 2:
            return self * self
        if power == 1:
            return self
        return Expression.of(1)

    def __le__(self, other: Operand) -> Constraint:
        return Constraint(self - other, "<=")

    def __ge__(self, other: Operand) -> Constraint:
        return Constraint(self - other, ">=")

    def __eq__(self, other: Operand) -> Constraint:  # type: ignore[override]
        return Constraint(self - other, "==")

    def __repr__(self) -> str:
        """Text that parses back to exactly this expression."""
        if not self.terms:
            return "0"

        parts = []
        for monomial, coefficient in self.terms.items():
            factors = [str(symbol) for symbol in monomial]
            size = abs(coefficient)
            if size != 1 or not monomial:
                factors.insert(0, _spelled(size))
            sign = "-" if coefficient < 0 else "+"
            parts.append(f"{sign} {' * '.join(factors)}")
        return " ".join(parts).removeprefix("+ ")


Operand = Expression | float | Fraction


def _power_of_number(base: Fraction, power: Fraction) -> Expression:
    try:
        if power.denominator == 1 and abs(power) <= _MAX_EXACT_POWER:
            return Expression.of(base ** int(power))
        return Expression.of(float(base) ** float(power))
    except (ArithmeticError, InputError):
        raise InputError("has a power that is not a finite real number") from None


@dataclass(frozen=True, eq=False)
class Constraint:
    """`expression` stands in `relation` to zero."""

    expression: Expression
    relation: str

    def __bool__(self) -> bool:
        raise InputError("a constraint has no truth value; write a <= x <= b as two constraints")

    def __repr__(self) -> str:
        constant = self.expression.constant
        left = self.expression - constant
        right = Expression.of(-constant)
        return f"{left} {self.relation} {right}"


def coefficient_of(expression: Expression, symbol: Symbol) -> Fraction:
    """The coefficient of the term that has this symbol alone."""
    return expression.terms.get((symbol,), Fraction(0))


def edge(box: str, field: str, axis: int | str) -> Expression:
    """A box's lower edge, upper edge or width on an axis."""
    if field == "width":
        return edge(box, "upper", axis) - edge(box, "lower", axis)
    if isinstance(axis, str):
        return Expression.of(Symbol(box, field, name=axis))
    return Expression.of(Symbol(box, field, axis))


def width_factor(lower: Fraction, upper: Fraction) -> Fraction:
    """As much of the factors of a lower and an upper edge as can be put on the width between them."""
    if lower < 0 < upper:
        return min(upper, -lower)
    if upper < 0 < lower:
        return max(upper, -lower)
    return Fraction(0)
