"""Reads the text of an objective or a constraint. Nothing in it is ever executed.

chain   = sum relation sum {relation sum}
sum     = product {("+" | "-") product}
product = factor {("*" | "/") factor}
factor  = ("+" | "-") factor | primary ["**" factor]
primary = "(" sum ")" | number | parameter | box "." field ["[" axis "]"] | [source "."] "P(" box ")"
"""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from boxdro.problems.box.expressions import PROBABILITY, WORD, Expression, Symbol, edge
from boxdro.problems.errors import InputError, suggestion
from boxdro.problems.size_limits import EXPRESSION_DEPTH, EXPRESSION_LENGTH

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf'{_NUMBER}|{WORD}|"(?:[^"\\]|\\.)*"|\*\*|[<>=]=|\S')
_END = ""  # the token after the last one
_TYPOGRAPHIC_SIGNS = str.maketrans({"−": "-", "–": "-", "≤": "<=", "≥": ">=", "×": "*", "·": "*"})
_FIELDS = ("lower", "upper", "width", "weight", "volume")
_RELATIONS = ("<=", ">=", "==")
_HINTS = {"^": "write a power with **", "<": "use <=", ">": "use >=", "=": "use ==", ",": "use a decimal point"}

# A number is read exactly, so these limit the digits of its fraction.
_MAX_NUMBER_LENGTH = 1000
_MAX_EXPONENT = 400


@dataclass(frozen=True)
class NamedNumbers:
    """The names that stand for numbers: an axis's for its index, and a parameter's for its value."""

    axes: Sequence[str] = ()
    parameters: Mapping[str, float] = field(default_factory=dict)


class ChainLink(NamedTuple):
    """One relation of a chain, with its part of the text."""

    left: Expression
    relation: str
    right: Expression
    text: str


class _Parser:
    """Recursive descent, with a method for each rule of the grammar above."""

    def __init__(self, text: str, names: NamedNumbers | None) -> None:
        if len(text) > EXPRESSION_LENGTH:
            raise InputError(f"is longer than the limit of {EXPRESSION_LENGTH} characters")

        self._tokens: list[str] = []
        self._starts: list[int] = []
        for match in _TOKEN.finditer(text):
            token = match[0]
            if not token.startswith('"'):
                token = token.translate(_TYPOGRAPHIC_SIGNS)
            self._tokens.append(token)
            self._starts.append(match.start())
        self._tokens.append(_END)
        self._starts.append(len(text))

        self._names = NamedNumbers() if names is None else names
        self._cursor = 0
        self._depth = 0

    @property
    def next_token(self) -> str:
        return self._tokens[self._cursor]

    @property
    def position(self) -> int:
        """Where the next token starts in the text."""
        return self._starts[self._cursor]

    def take(self) -> str:
        """The next token, which is then passed."""
        token = self.next_token
        self._cursor += 1
        return token

    def expect(self, token: str) -> None:
        if self.next_token != token:
            wanted = "an operator or the end" if token == _END else f"'{token}'"
            raise self.unexpected(wanted)
        self.take()

    def unexpected(self, wanted: str) -> InputError:
        """The error for finding the next token in place of what is wanted."""
        token = self.next_token
        shown = "the end" if token == _END else repr(token[:40])
        message = f"expected {wanted} but found {shown}"
        if token in _HINTS:
            message += f"; {_HINTS[token]}"
        return InputError(message)

    def sum(self) -> Expression:
        # The terms are added once, at the end: adding them in turn would take quadratic time.
        terms = list(self._product().terms.items())
        while self.next_token in ("+", "-"):
            sign = self.take()
            summand = self._product()
            if sign == "-":
                summand = -summand
            terms.extend(summand.terms.items())
        return Expression(terms)

    def _product(self) -> Expression:
        value = self._factor()
        while self.next_token in ("*", "/"):
            operator = self.take()
            factor = self._factor()
            value = value * factor if operator == "*" else value / factor
        return value

    def _factor(self) -> Expression:
        self._depth += 1
        if self._depth > EXPRESSION_DEPTH:
            raise InputError(f"is nested deeper than the limit of {EXPRESSION_DEPTH}")

        if self.next_token in ("+", "-"):
            sign = self.take()
            value = self._factor()
            if sign == "-":
                value = -value
        else:
            value = self._primary()
            if self.next_token == "**":
                self.take()
                value = value ** self._factor()

        self._depth -= 1
        return value

    def _primary(self) -> Expression:
        if self.next_token == "(":
            self.take()
            value = self.sum()
            self.expect(")")
            return value
        if re.fullmatch(_NUMBER, self.next_token):
            return self._number()

        name = self._name("a number, a name or '('")
        if self.next_token == "(":
            if name.upper() == PROBABILITY:
                return self._probability(source="")
            raise InputError(f"calls {name}(…), but expressions are linear and have no functions other than P(BOX)")
        if self.next_token == ".":
            self.take()
            return self._attribute(name)
        return self._parameter(name)

    def _number(self) -> Expression:
        token = self.take()
        _, _, exponent = token.lower().partition("e")
        if len(token) > _MAX_NUMBER_LENGTH or (exponent and abs(int(exponent)) > _MAX_EXPONENT):
            raise InputError(f"the number {token[:40]} is out of range")
        return Expression.of(Fraction(token))

    def _name(self, wanted: str) -> str:
        """A word, or a name in double quotes. `wanted` is for the error if there is neither."""
        token = self.next_token
        if token.isidentifier():
            return self.take()
        if len(token) < 3 or not token.startswith('"'):
            raise self.unexpected(wanted)
        try:
            return json.loads(self.take())
        except ValueError:
            raise InputError(f"{token} is not a valid quoted name") from None

    def _attribute(self, owner: str) -> Expression:
        """What follows the dot after the name of a box or a source."""
        attribute = self._name("lower, upper, width, weight, volume or P").lower()
        if attribute.upper() == PROBABILITY:
            return self._probability(source=owner)
        if attribute not in _FIELDS:
            advice = suggestion(attribute, _FIELDS)
            if attribute.startswith("prob"):
                advice = "write P(BOX) or SOURCE.P(BOX)"
            raise InputError(f"a box has no '{attribute}'; {advice}")
        if attribute in ("weight", "volume"):
            return Expression.of(Symbol(owner, attribute))

        self.expect("[")
        axis = self._axis()
        self.expect("]")
        return edge(owner, attribute, axis)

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
        if re.fullmatch("[0-9]{1,9}", self.next_token):
            return int(self.take())

        name = self._name("an axis number from 0, or an axis's name")
        axes = self._names.axes
        if name not in axes:
            advice = suggestion(name, axes) if axes else "name them with `axes`, or give an axis number from 0"
            raise InputError(f"there is no axis named '{name}'; {advice}")
        return axes.index(name)


def mentions_volume(text: str) -> bool:
    """Whether the text has `.volume` outside a quoted name."""
    tokens = _TOKEN.findall(text.lower())
    return (".", "volume") in itertools.pairwise(tokens)


def parse_expression(text: str, names: NamedNumbers | None = None) -> Expression:
    parser = _Parser(text, names)
    value = parser.sum()
    parser.expect(_END)
    return value


def parse_chain(text: str, names: NamedNumbers | None = None) -> list[ChainLink]:
    """One link for each relation of a chain such as `0.1 <= a.width[0] <= 0.4`."""
    parser = _Parser(text, names)
    links = []
    left_start = 0
    left = parser.sum()
    while parser.next_token in _RELATIONS:
        relation = parser.take()
        right_start = parser.position
        right = parser.sum()
        link_text = text[left_start : parser.position]
        links.append(ChainLink(left, relation, right, link_text))

        left_start = right_start
        left = right

    if not links:
        raise parser.unexpected("<=, >= or ==")
    parser.expect(_END)
    return links
