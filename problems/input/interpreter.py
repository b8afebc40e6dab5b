"""Turns the text of a problem's objective and constraints into a cost, side constraints and requirements."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Literal

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.box.boxes import Box
from boxdro.problems.box.expressions import PROBABILITY, Constraint, Expression, Symbol, quoted
from boxdro.problems.box.requirements import Requirement
from boxdro.problems.box.tolerances import CONVEXITY
from boxdro.problems.errors import InputError, suggestion
from boxdro.problems.input.numbers import exact
from boxdro.problems.input.parser import NamedNumbers, parse_chain, parse_expression


def hessian(cost: Expression, boxes: Sequence[Box]) -> Floats:
    """The second derivatives of a cost in the boxes' weights."""
    index = {box.name: position for position, box in enumerate(boxes)}
    half = np.zeros((len(index), len(index)))
    for term, coefficient in cost.terms.items():
        if len(term) == 2:
            half[index[term[0].box], index[term[1].box]] += float(coefficient)
    return half + half.T


def _is_convex(matrix: Floats) -> bool:
    """Whether a Hessian is PSD, judged with 1 on its diagonal so that the weights' units do not count."""
    size = np.sqrt(np.abs(matrix.diagonal()))
    curved = size > 0
    if matrix[~curved].any():
        return False
    scaled = matrix[np.ix_(curved, curved)] / size[curved] / size[curved, None]
    return bool(np.linalg.eigvalsh(scaled).min(initial=0.0) >= -CONVEXITY)


def _has(expression: Expression, field: str) -> bool:
    return any(symbol.field == field for symbol in expression.symbols)


class Interpreter:
    """Knows a problem's names. `sources` holds None for `[ambiguity]`."""

    def __init__(
        self, boxes: Sequence[Box], sources: Sequence[str | None], dimension: int, names: NamedNumbers
    ) -> None:
        self._boxes: Mapping[str, Box] = {box.name: box for box in boxes}
        self._sources = [name or "" for name in sources]
        self._dimension, self._names = dimension, names

    def threshold(self, level: float) -> Requirement:
        if "" not in self._sources:
            example = f"{quoted(self._sources[0])}.P({quoted(next(iter(self._boxes)))}) >= {level:g}"
            raise InputError(f"is about [ambiguity], which is missing; for a source write a constraint: '{example}'")
        weights = tuple(self._resolved(box.weight) for box in self._boxes.values())
        others = [(Expression(),) * len(weights)] * (len(self._sources) - 1)
        terms = [box.weight * box.probability() for box in self._boxes.values()]
        text = f"{self._resolved(sum(terms, Expression()))} >= {Expression.of(level)}"
        return Requirement(text, "threshold", 1, (weights, *others), Expression.of(-level))

    def objective(self, text: str | None, sense: int) -> tuple[Expression, list[Requirement]]:
        """The cost to minimise without its probabilities, and their requirement if there are any."""
        if text is None:
            return self._all_widths(), []
        whole = self._resolved(parse_expression(text, self._names)) * sense
        robust, cost = self._split(whole)
        if any(symbol.field != "weight" for term in cost.terms if len(term) == 2 for symbol in term):
            raise InputError(
                "is nonlinear in the edges; only weights may be multiplied together, "
                "and the product of a box's widths is NAME.volume"
            )
        if not _is_convex(hessian(cost, list(self._boxes.values()))):
            raise InputError(f"is nonlinear and not {'convex' if sense == 1 else 'concave'} in the weights")
        return cost, [self._requirement(text, "objective", -sense, -robust, Expression())] if robust.terms else []

    def constraint(self, text: str) -> tuple[list[Constraint], list[Requirement]]:
        """The links of a chain: those without a probability, and those with one."""
        plain, requirements = [], []
        for link in parse_chain(text, self._names):
            expression = self._resolved(link.left - link.right)
            robust, rest = self._split(expression)
            if rest.degree > 1:
                raise InputError("is nonlinear: it multiplies variables together")
            if _has(rest, "volume"):
                raise InputError("is nonlinear: a volume may stand in the objective only")
            if not robust.terms:
                plain.append(Constraint(rest, link.relation))
            elif link.relation == "==":
                raise InputError("a probability differs between distributions, so it cannot take ==; use <= or >=")
            else:
                side = 1 if link.relation == ">=" else -1
                sign = side if _has(link.left, PROBABILITY) else -side
                requirements.append(self._requirement(link.text, "constraint", sign, robust * side, rest * side))
        return plain, requirements

    def _requirement(
        self, text: str, kind: Literal["constraint", "objective"], sign: int, robust: Expression, rest: Expression
    ) -> Requirement:
        coefficients = tuple(
            tuple(Expression.of(robust.terms.get((Symbol(box, PROBABILITY, name=source),), 0)) for box in self._boxes)
            for source in self._sources
        )
        return Requirement(text.strip(), kind, sign, coefficients, rest)

    def _all_widths(self) -> Expression:
        """The default objective. A fixed box's infinite width is no choice, and is left out."""
        widths = [
            box.width[axis]
            for box in self._boxes.values()
            for axis in range(self._dimension)
            if not box.fixed or math.isfinite(box.fixed[1][axis] - box.fixed[0][axis])
        ]
        return self._resolved(Expression(term for width in widths for term in width.terms.items()))

    @staticmethod
    def _split(expression: Expression) -> tuple[Expression, Expression]:
        """The terms with a probability, and the others."""
        robust = Expression(
            (term, factor)
            for term, factor in expression.terms.items()
            if any(symbol.field == PROBABILITY for symbol in term)
        )
        if robust.degree > 1:
            hint = "; `threshold` bounds the sum of weights times probabilities" if _has(robust, "weight") else ""
            raise InputError(f"is nonlinear: it multiplies a probability by a variable{hint}")
        return robust, expression - robust

    def _resolved(self, expression: Expression) -> Expression:
        """Checks an expression's names, and puts in what is known of its symbols."""
        return expression.replace({symbol: self._meaning(symbol) for symbol in sorted(expression.symbols)})

    def _meaning(self, symbol: Symbol) -> Expression:
        if (box := self._boxes.get(symbol.box)) is None:
            advice = suggestion(symbol.box, self._boxes)
            if symbol.box in self._sources:
                advice = f"it is a source, which has only {quoted(symbol.box)}.P(BOX)"
            raise InputError(f"there is no box named '{symbol.box}'; {advice}")
        if symbol.axis >= self._dimension:
            raise InputError(f"{symbol.box} has no axis {symbol.axis}; axes are numbered 0 to {self._dimension - 1}")
        if symbol.field == PROBABILITY:
            self._check_source(symbol)
        elif symbol.field == "weight":
            if not box.free_weight:
                return Expression.of(box.weight_range[0])
        elif symbol.field == "volume":
            if box.fixed or self._dimension == 1:
                widths = (self._resolved(box.width[axis]) for axis in range(self._dimension))
                return math.prod(widths, start=Expression.of(Fraction(1)))
        elif box.fixed:
            if math.isinf(value := box.fixed[symbol.field == "upper"][symbol.axis]):
                raise InputError(f"{symbol} is fixed at {value}, so it cannot stand in an expression")
            return Expression.of(exact(value))
        return Expression.of(symbol)

    def _check_source(self, symbol: Symbol) -> None:
        if symbol.name in self._sources:
            return
        named = [name for name in self._sources if name]
        if not symbol.name:
            example = symbol._replace(name=named[0])
            raise InputError(f"{symbol} is under [ambiguity], which is missing; name a source, as in {example}")
        advice = suggestion(symbol.name, named) if named else f"under [ambiguity] write {symbol._replace(name='')}"
        raise InputError(f"there is no source named '{symbol.name}'; {advice}")
