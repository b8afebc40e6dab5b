"""Reads the text of an objective or a constraint. Nothing in it is ever executed."""

from __future__ import annotations

import json
import re
from fractions import Fraction

from boxdro.problems.errors import InputError, suggestion
from boxdro.problems.expressions import Constraint, Expression, Symbol, edge
from boxdro.problems.limits import EXPRESSION_DEPTH, EXPRESSION_LENGTH

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf'{_NUMBER}|\w+|"(?:[^"\\]|\\.)*"|\*\*|[<>=]=|\S')
_TYPED = str.maketrans({"−": "-", "–": "-", "≤": "<=", "≥": ">=", "×": "*", "·": "*"})
_FIELDS = ("lower", "upper", "width", "weight")
_RELATIONS = ("<=", ">=", "==")
_HINTS = {"^": "write a power with **", "<": "use <=", ">": "use >=", "=": "use ==", ",": "use a decimal point"}


class _Parser:
    def __init__(self, text: str) -> None:
        if len(text) > EXPRESSION_LENGTH:
            raise InputError(f"is longer than the limit of {EXPRESSION_LENGTH} characters")
        tokens = _TOKEN.findall(text)
        self._tokens = ["", *(token if token[0] == '"' else token.translate(_TYPED) for token in reversed(tokens))]
        self._depth = 0

    def take(self, *options: str) -> str:
        return self._tokens.pop() if self._tokens[-1] in options else ""

    def expect(self, token: str) -> None:
        if self._tokens[-1] != token:
            raise self.unexpected(f"'{token}'" if token else "an operator or the end")
        self._tokens.pop()

    def unexpected(self, wanted: str) -> InputError:
        found = self._tokens[-1]
        hint = f"; {_HINTS[found]}" if found in _HINTS else ""
        return InputError(f"expected {wanted} but found {repr(found[:40]) if found else 'the end'}{hint}")

    def sum(self) -> Expression:
        terms = list(self._product().terms.items())
        while sign := self.take("+", "-"):
            term = self._product()
            terms.extend((term if sign == "+" else -term).terms.items())
        return Expression(terms)

    def _product(self) -> Expression:
        value = self._factor()
        while operator := self.take("*", "/"):
            value = value * self._factor() if operator == "*" else value / self._factor()
        return value

    def _factor(self) -> Expression:
        self._depth += 1
        if self._depth > EXPRESSION_DEPTH:
            raise InputError(f"is nested deeper than the limit of {EXPRESSION_DEPTH}")
        if sign := self.take("+", "-"):
            value = self._factor() if sign == "+" else -self._factor()
        else:
            value = self._atom()
            if self.take("**"):
                value = value ** self._factor()
        self._depth -= 1
        return value

    def _atom(self) -> Expression:
        if self.take("("):
            value = self.sum()
            self.expect(")")
            return value
        token = self._tokens[-1]
        if re.fullmatch(_NUMBER, token):
            if len(token) > 1000 or abs(int(token.lower().partition("e")[2] or 0)) > 400:
                raise InputError(f"the number {token[:40]} is out of range")
            return Expression.of(Fraction(self._tokens.pop()))
        if token.isidentifier() or (len(token) > 1 and token[0] == '"'):
            return self._variable(self._tokens.pop())
        raise self.unexpected("a number, a box's name or '('")

    def _variable(self, name: str) -> Expression:
        if self.take("("):
            raise InputError(f"calls {name}(…), but expressions are linear and have no functions")
        if not self.take("."):
            raise InputError(f"'{name}' is not a variable; write NAME.lower[j], .upper[j], .width[j] or .weight")
        try:
            name = json.loads(name) if name[0] == '"' else name
        except ValueError:
            raise InputError(f"{name} is not a valid quoted name") from None
        field = self._tokens.pop().lower()
        if field not in _FIELDS:
            raise InputError(f"a box has no '{field}'; {suggestion(field, _FIELDS)}")
        if field == "weight":
            return Expression.of(Symbol(name, field))
        self.expect("[")
        if not re.fullmatch("[0-9]{1,9}", self._tokens[-1]):
            raise self.unexpected("an axis number from 0")
        axis = int(self._tokens.pop())
        self.expect("]")
        return edge(name, field, axis)


def parse_expression(text: str) -> Expression:
    parser = _Parser(text)
    value = parser.sum()
    parser.expect("")
    return value


def parse_constraints(text: str) -> list[Constraint]:
    """One constraint for each relation of a chain such as `0.1 <= a.width[0] <= 0.4`."""
    parser = _Parser(text)
    left, constraints = parser.sum(), []
    while relation := parser.take(*_RELATIONS):
        right = parser.sum()
        constraints.append(Constraint(left - right, relation))
        left = right
    if not constraints:
        raise parser.unexpected("<=, >= or ==")
    parser.expect("")
    return constraints
