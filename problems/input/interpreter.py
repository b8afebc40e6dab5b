"""Turns the text of a problem's objective and constraints into a cost, side constraints and requirements."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.box.boxes import Box
from boxdro.problems.box.expressions import PROBABILITY, Constraint, Expression, Summand, Symbol, coefficient_of, quoted
from boxdro.problems.box.requirements import Requirement
from boxdro.problems.box.tolerances import CONVEXITY
from boxdro.problems.errors import InputError, suggestion
from boxdro.problems.input.numbers import exact
from boxdro.problems.input.parser import NamedNumbers, parse_chain, parse_expression

_UNNAMED = ""  # the name of `[ambiguity]` in a Symbol


def hessian(cost: Expression, boxes: Sequence[Box]) -> Floats:
    """The second derivatives of a cost in the boxes' weights."""
    index_of = {box.name: index for index, box in enumerate(boxes)}
    size = len(index_of)
    half = np.zeros((size, size))
    for monomial, coefficient in cost.terms.items():
        if len(monomial) == 2:
            row = index_of[monomial[0].box]
            column = index_of[monomial[1].box]
            half[row, column] += float(coefficient)
    return half + half.T


def _is_convex(matrix: Floats) -> bool:
    """Whether a Hessian is PSD, judged with 1 on its diagonal so that the weights' units do not count."""
    roots = np.sqrt(np.abs(matrix.diagonal()))
    curved = roots > 0
    if matrix[~curved].any():
        return False

    scale = roots[curved]
    block = matrix[np.ix_(curved, curved)]
    scaled = block / scale / scale[:, None]
    least_eigenvalue = np.linalg.eigvalsh(scaled).min(initial=0.0)
    return bool(least_eigenvalue >= -CONVEXITY)


def _mentions(expression: Expression, field: str) -> bool:
    return any(symbol.field == field for symbol in expression.symbols)


def _split_off_probabilities(expression: Expression) -> tuple[Expression, Expression]:
    """The terms with a probability, and the others."""
    terms = []
    for monomial, coefficient in expression.terms.items():
        if any(symbol.field == PROBABILITY for symbol in monomial):
            terms.append((monomial, coefficient))
    probabilities = Expression(terms)

    if probabilities.degree > 1:
        message = "is nonlinear: it multiplies a probability by a variable"
        if _mentions(probabilities, "weight"):
            message += "; `threshold` bounds the sum of weights times probabilities"
        raise InputError(message)
    return probabilities, expression - probabilities


class Interpreter:
    """Reads expressions with a problem's names. `sources` holds None for `[ambiguity]`."""

    def __init__(
        self, boxes: Sequence[Box], sources: Sequence[str | None], dimension: int, names: NamedNumbers
    ) -> None:
        self._boxes: Mapping[str, Box] = {box.name: box for box in boxes}
        self._sources = [_UNNAMED if name is None else name for name in sources]
        self._dimension = dimension
        self._names = names

    def threshold(self, level: float) -> Requirement:
        """The requirement Σ weight·P(box) ≥ level under `[ambiguity]`."""
        boxes = list(self._boxes.values())
        if _UNNAMED not in self._sources:
            example = f"{quoted(self._sources[0])}.P({quoted(boxes[0].name)}) >= {level:g}"
            raise InputError(f"is about [ambiguity], which is missing; for a source write a constraint: '{example}'")

        weights = tuple(self._resolved(box.weight) for box in boxes)
        zeros = (Expression(),) * len(boxes)
        named_sources = [zeros] * (len(self._sources) - 1)

        products = [box.weight * box.probability() for box in boxes]
        weighted_sum = self._resolved(sum(products, Expression()))
        return Requirement(
            text=f"{weighted_sum} >= {Expression.of(level)}",
            kind="threshold",
            sign=1,
            coefficients=(weights, *named_sources),
            rest=Expression.of(-level),
        )

    def objective(self, text: str | None, sense: int) -> tuple[Expression, list[Requirement]]:
        """The cost to minimise without its probabilities, and their requirement if there are any."""
        if text is None:
            return self._all_widths(), []

        parsed = parse_expression(text, self._names)
        minimised = self._resolved(parsed) * sense
        probabilities, cost = _split_off_probabilities(minimised)
        self._check_cost(cost, sense)
        if not probabilities.terms:
            return cost, []

        requirement = self._requirement(text, "objective", sign=-sense, probabilities=-probabilities, rest=Expression())
        return cost, [requirement]

    def constraint(self, text: str) -> tuple[list[Constraint], list[Requirement]]:
        """The links of a chain: those without a probability, and those with one."""
        side_constraints = []
        requirements = []
        for link in parse_chain(text, self._names):
            difference = self._resolved(link.left - link.right)
            probabilities, rest = _split_off_probabilities(difference)
            if rest.degree > 1:
                raise InputError("is nonlinear: it multiplies variables together")
            if _mentions(rest, "volume"):
                raise InputError("is nonlinear: a volume may stand in the objective only")

            if not probabilities.terms:
                side_constraints.append(Constraint(rest, link.relation))
                continue
            if link.relation == "==":
                raise InputError("a probability differs between distributions, so it cannot take ==; use <= or >=")

            # A requirement reads "≥ 0". Its sign turns the worst case back to the side that the user wrote it on.
            direction = 1 if link.relation == ">=" else -1
            sign = direction if _mentions(link.left, PROBABILITY) else -direction
            requirement = self._requirement(link.text, "constraint", sign, probabilities * direction, rest * direction)
            requirements.append(requirement)
        return side_constraints, requirements

    def _check_cost(self, cost: Expression, sense: int) -> None:
        """Refuses a cost that has any product other than a convex quadratic in the weights."""
        for monomial in cost.terms:
            if len(monomial) == 2 and any(symbol.field != "weight" for symbol in monomial):
                raise InputError(
                    "is nonlinear in the edges; only weights may be multiplied together, "
                    "and the product of a box's widths is NAME.volume"
                )

        boxes = list(self._boxes.values())
        if not _is_convex(hessian(cost, boxes)):
            curvature = "convex" if sense == 1 else "concave"
            raise InputError(f"is nonlinear and not {curvature} in the weights")

    def _requirement(
        self,
        text: str,
        kind: Literal["constraint", "objective"],
        sign: int,
        probabilities: Expression,
        rest: Expression,
    ) -> Requirement:
        rows = []
        for source in self._sources:
            row = []
            for box in self._boxes:
                symbol = Symbol(box, PROBABILITY, name=source)
                row.append(Expression.of(coefficient_of(probabilities, symbol)))
            rows.append(tuple(row))
        return Requirement(text.strip(), kind, sign, tuple(rows), rest)

    def _all_widths(self) -> Expression:
        """The default objective. A fixed box's infinite width is no choice, and is left out."""
        terms: list[Summand] = []
        for box in self._boxes.values():
            for axis in range(self._dimension):
                if box.fixed:
                    lower, upper = box.fixed
                    if not math.isfinite(upper[axis] - lower[axis]):
                        continue
                terms.extend(box.width[axis].terms.items())
        return self._resolved(Expression(terms))

    def _resolved(self, expression: Expression) -> Expression:
        """Checks an expression's names, and puts in what is known of its symbols."""
        # Sorted, so that the same mistake is reported on every run.
        meanings = {symbol: self._meaning(symbol) for symbol in sorted(expression.symbols)}
        return expression.replace(meanings)

    def _meaning(self, symbol: Symbol) -> Expression:
        """The symbol's value if that is fixed, the width for a volume on one axis, and otherwise the symbol."""
        box = self._box_of(symbol)
        if symbol.axis >= self._dimension:
            raise InputError(f"{symbol.box} has no axis {symbol.axis}; axes are numbered 0 to {self._dimension - 1}")

        if symbol.field == PROBABILITY:
            self._check_source(symbol)
        elif symbol.field == "weight":
            if not box.free_weight:
                return Expression.of(box.weight_range[0])
        elif symbol.field == "volume":
            if box.fixed or self._dimension == 1:
                return self._product_of_widths(box)
        elif box.fixed:
            lower, upper = box.fixed
            corner = upper if symbol.field == "upper" else lower
            value = corner[symbol.axis]
            if math.isinf(value):
                raise InputError(f"{symbol} is fixed at {value}, so it cannot stand in an expression")
            return Expression.of(exact(value))
        return Expression.of(symbol)

    def _product_of_widths(self, box: Box) -> Expression:
        volume = Expression.of(1)
        for axis in range(self._dimension):
            volume *= self._resolved(box.width[axis])
        return volume

    def _box_of(self, symbol: Symbol) -> Box:
        name = symbol.box
        if name in self._boxes:
            return self._boxes[name]

        if name in self._sources:
            advice = f"it is a source, which has only {quoted(name)}.P(BOX)"
        else:
            advice = suggestion(name, self._boxes)
        raise InputError(f"there is no box named '{name}'; {advice}")

    def _check_source(self, symbol: Symbol) -> None:
        if symbol.name in self._sources:
            return

        named_sources = [name for name in self._sources if name != _UNNAMED]
        if symbol.name == _UNNAMED:
            example = symbol._replace(name=named_sources[0])
            raise InputError(f"{symbol} is under [ambiguity], which is missing; name a source, as in {example}")

        if named_sources:
            advice = suggestion(symbol.name, named_sources)
        else:
            advice = f"under [ambiguity] write {symbol._replace(name=_UNNAMED)}"
        raise InputError(f"there is no source named '{symbol.name}'; {advice}")
