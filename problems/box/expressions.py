"""Objectives and constraints: polynomials of degree two at most, with exact coefficients."""

from __future__ import annotations

import json
import math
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


def quoted(name: str) -> str:
    """A name as an expression spells it."""
    return name if name.isidentifier() and re.fullmatch(WORD, name) else json.dumps(name, ensure_ascii=False)


class Symbol(NamedTuple):
    box: str
    field: str  # lower, upper, weight, volume or PROBABILITY
    axis: int = 0
    name: str = ""  # a probability's source; or an edge's axis, until a Problem has numbered it

    def __str__(self) -> str:
        if self.field == PROBABILITY:
            return (f"{quoted(self.name)}." if self.name else "") + f"P({quoted(self.box)})"
        if self.field in ("weight", "volume"):
            return f"{quoted(self.box)}.{self.field}"
        return f"{quoted(self.box)}.{self.field}[{quoted(self.name) if self.name else self.axis}]"


Monomial = tuple[Symbol, ...]


def _bounded(value: Fraction) -> Fraction:
    """Keeps repeated products and powers from growing without end."""
    if abs(value) > LARGEST:
        raise InputError(f"a number is larger than {LARGEST:g}")
    return exact(float(value)) if value.denominator.bit_length() > 1200 else value


def _spelled(value: Fraction) -> str:
    return repr(float(value)).removesuffix(".0") if exact(float(value)) == value else str(value)


class Expression:
    """Built from a Box's `lower`, `upper`, `width`, `weight`, `volume` and `probability` with + - * / **."""

    __array_priority__ = 1000

    def __init__(self, terms: Iterable[tuple[Monomial, Fraction]] = ()) -> None:
        total: dict[Monomial, Fraction] = {}
        for monomial, coefficient in terms:
            total[monomial] = total.get(monomial, 0) + coefficient
        self.terms = {monomial: _bounded(coefficient) for monomial, coefficient in total.items() if coefficient}

    @classmethod
    def of(cls, value: Operand | Symbol) -> Expression:
        if isinstance(value, Expression):
            return value
        if isinstance(value, Symbol):
            return cls([((value,), Fraction(1))])
        if isinstance(value, numbers.Rational):
            return cls([((), Fraction(int(value.numerator), int(value.denominator)))])
        return cls([((), exact(number(value, "expression")))])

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
        products = (
            math.prod((meanings[symbol] for symbol in monomial), start=Expression.of(coefficient))
            for monomial, coefficient in self.terms.items()
        )
        return Expression(term for product in products for term in product.terms.items())

    def substitute(self, values: Mapping[Symbol, Fraction]) -> Expression:
        terms = []
        for monomial, coefficient in self.terms.items():
            for symbol in monomial:
                coefficient *= values.get(symbol, 1)
            terms.append((tuple(symbol for symbol in monomial if symbol not in values), coefficient))
        return Expression(terms)

    def __add__(self, other: Operand) -> Expression:
        return Expression([*self.terms.items(), *Expression.of(other).terms.items()])

    def __mul__(self, other: Operand) -> Expression:
        factor = Expression.of(other)
        if self.degree + factor.degree > 2:
            raise InputError("is nonlinear: it multiplies three or more variables")
        return Expression(
            (tuple(sorted(left + right)), a * b) for left, a in self.terms.items() for right, b in factor.terms.items()
        )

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
            ratio = any(symbol.field == PROBABILITY for symbol in divisor.symbols)
            hint = "; to bound a ratio of probabilities, multiply both sides by its denominator" * ratio
            raise InputError(f"is nonlinear: it divides by a variable{hint}")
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
        if self.degree:
            return self * self if power == 2 else self if power == 1 else Expression.of(1)
        try:
            if power.denominator == 1 and abs(power) <= 400:
                return Expression.of(self.constant ** int(power))
            return Expression.of(float(self.constant) ** float(power))
        except (ArithmeticError, InputError):
            raise InputError("has a power that is not a finite real number") from None

    def __le__(self, other: Operand) -> Constraint:
        return Constraint(self - other, "<=")

    def __ge__(self, other: Operand) -> Constraint:
        return Constraint(self - other, ">=")

    def __eq__(self, other: Operand) -> Constraint:  # type: ignore[override]
        return Constraint(self - other, "==")

    def __repr__(self) -> str:
        """Text that parses back to exactly this expression."""
        parts = []
        for monomial, coefficient in self.terms.items():
            factors = [] if monomial and abs(coefficient) == 1 else [_spelled(abs(coefficient))]
            parts.append(("- " if coefficient < 0 else "+ ") + " * ".join([*factors, *map(str, monomial)]))
        return " ".join(parts).removeprefix("+ ") or "0"


Operand = Expression | float | Fraction


@dataclass(frozen=True, eq=False)
class Constraint:
    """`expression` stands in `relation` to zero."""

    expression: Expression
    relation: str

    def __bool__(self) -> bool:
        raise InputError("a constraint has no truth value; write a <= x <= b as two constraints")

    def __repr__(self) -> str:
        constant = self.expression.constant
        return f"{self.expression - constant} {self.relation} {Expression.of(-constant)}"


def edge(box: str, field: str, axis: int | str) -> Expression:
    """A box's lower edge, upper edge or width on an axis."""
    if field == "width":
        return edge(box, "upper", axis) - edge(box, "lower", axis)
    return Expression.of(Symbol(box, field, name=axis) if isinstance(axis, str) else Symbol(box, field, axis))


def width_factor(lower: Fraction, upper: Fraction) -> Fraction:
    """As much of the factors of a lower and an upper edge as can be put on the width between them."""
    if lower < 0 < upper:
        return min(upper, -lower)
    if upper < 0 < lower:
        return max(upper, -lower)
    return Fraction(0)
