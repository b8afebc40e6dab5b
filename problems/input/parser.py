"""Reads the text of an objective or a constraint. Nothing in it is ever executed."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from boxdro.problems.box.expressions import PROBABILITY, WORD, Constraint, Expression, Symbol, edge
from boxdro.problems.errors import InputError, suggestion
from boxdro.problems.size_limits import EXPRESSION_DEPTH, EXPRESSION_LENGTH

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf'{_NUMBER}|{WORD}|"(?:[^"\\]|\\.)*"|\*\*|[<>=]=|\S')
_TYPED = str.maketrans({"−": "-", "–": "-", "≤": "<=", "≥": ">=", "×": "*", "·": "*"})
_FIELDS = ("lower", "upper", "width", "weight", "volume")
_RELATIONS = ("<=", ">=", "==")
_HINTS = {"^": "write a power with **", "<": "use <=", ">": "use >=", "=": "use ==", ",": "use a decimal point"}


@dataclass(frozen=True)
class NamedNumbers:
    """The names that stand for numbers."""

    axes: Sequence[str] = ()
    parameters: Mapping[str, float] = field(default_factory=dict)


class ChainLink(NamedTuple):
    """One relation of a chain, with its part of the text."""

    left: Expression
    relation: str
    right: Expression
    text: str


class _Parser:
    def __init__(self, text: str, names: NamedNumbers | None) -> None:
        if len(text) > EXPRESSION_LENGTH:
            raise InputError(f"is longer than the limit of {EXPRESSION_LENGTH} characters")
        matches = list(_TOKEN.finditer(text))[::-1]
        self._tokens = ["", *(found[0] if found[0][0] == '"' else found[0].translate(_TYPED) for found in matches)]
        self._starts = [len(text), *(found.start() for found in matches)]
        self._names = names or NamedNumbers()
        self._depth = 0

    @property
    def position(self) -> int:
        """Where the next token starts in the text."""
        return self._starts[len(self._tokens) - 1]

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
        return self._named(self._name("a number, a name or '('"))

    def _name(self, wanted: str) -> str:
        token = self._tokens[-1]
        if token.isidentifier():
            return self._tokens.pop()
        if len(token) < 3 or token[0] != '"':
            raise self.unexpected(wanted)
        try:
            return json.loads(self._tokens.pop())
        except ValueError:
            raise InputError(f"{token} is not a valid quoted name") from None

    def _named(self, name: str) -> Expression:
        if self._tokens[-1] == "(":
            if name.upper() == PROBABILITY:
                return self._probability("")
            raise InputError(f"calls {name}(…), but expressions are linear and have no functions other than P(BOX)")
        if not self.take("."):
            return self._parameter(name)
        attribute = self._name("lower, upper, width, weight, volume or P").lower()
        if attribute.upper() == PROBABILITY:
            return self._probability(name)
        if attribute not in _FIELDS:
            advice = suggestion(attribute, _FIELDS)
            if attribute.startswith("prob"):
                advice = "write P(BOX) or SOURCE.P(BOX)"
            raise InputError(f"a box has no '{attribute}'; {advice}")
        if attribute in ("weight", "volume"):
            return Expression.of(Symbol(name, attribute))
        self.expect("[")
        axis = self._axis()
        self.expect("]")
        return edge(name, attribute, axis)

    def _probability(self, source: str) -> Expression:
        self.expect("(")
        box = self._name("a box's name")
        self.expect(")")
        return Expression.of(Symbol(box, PROBABILITY, name=source))

    def _parameter(self, name: str) -> Expression:
        parameters = self._names.parameters
        if name in parameters:
            return Expression.of(parameters[name])
        if parameters:
            raise InputError(f"'{name}' is not a variable or a parameter; {suggestion(name, parameters)}")
        raise InputError(
            f"'{name}' is not a variable; write NAME.lower[j], .upper[j], .width[j], .weight, .volume or P(NAME), "
            "or give it a value under [parameters]"
        )

    def _axis(self) -> int:
        if re.fullmatch("[0-9]{1,9}", self._tokens[-1]):
            return int(self._tokens.pop())
        name, axes = self._name("an axis number from 0, or an axis's name"), self._names.axes
        if name not in axes:
            advice = suggestion(name, axes) if axes else "name them with `axes`, or give an axis number from 0"
            raise InputError(f"there is no axis named '{name}'; {advice}")
        return axes.index(name)


def mentions_volume(text: str) -> bool:
    return any(pair == (".", "volume") for pair in itertools.pairwise(_TOKEN.findall(text.lower())))


def parse_expression(text: str, names: NamedNumbers | None = None) -> Expression:
    parser = _Parser(text, names)
    value = parser.sum()
    parser.expect("")
    return value


def parse_chain(text: str, names: NamedNumbers | None = None) -> list[ChainLink]:
    """One link for each relation of a chain such as `0.1 <= a.width[0] <= 0.4`."""
    parser = _Parser(text, names)
    start, left, links = 0, parser.sum(), []
    while relation := parser.take(*_RELATIONS):
        middle, right = parser.position, parser.sum()
        links.append(ChainLink(left, relation, right, text[start : parser.position]))
        start, left = middle, right
    if not links:
        raise parser.unexpected("<=, >= or ==")
    parser.expect("")
    return links


def parse_constraints(text: str, names: NamedNumbers | None = None) -> list[Constraint]:
    return [Constraint(link.left - link.right, link.relation) for link in parse_chain(text, names)]
