"""A box problem, checked as a whole."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from boxdro.problems import limits
from boxdro.problems.ambiguity import Ambiguity
from boxdro.problems.arrays import Floats
from boxdro.problems.boxes import Box, ChosenBox
from boxdro.problems.errors import InputError, suggestion
from boxdro.problems.expressions import Constraint, Expression, Symbol
from boxdro.problems.numbers import check_length, corners, exact, number
from boxdro.problems.parser import parse_constraints, parse_expression

CONSTRAINT_TOLERANCE = Fraction(1, 10**9)


@contextlib.contextmanager
def _about(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _text(value: object, kind: type, key: str) -> str:
    if not isinstance(value, str | kind):
        raise InputError(
            f"{key}: expected {'a relation' if kind is Constraint else 'an expression'}, not {value!r:.60}"
        )
    return str(value)


@dataclass(frozen=True, init=False)
class Problem:
    """Optimise an objective over boxes and weights whose worst-case weighted probability is at least `threshold` (b).

    `domain` is the pair (lower, upper) of T. Objectives and constraints are Expressions and their comparisons, or
    text; they are kept as text. The default objective minimises the sum of all widths.
    """

    threshold: float
    domain: tuple[tuple[float, ...], tuple[float, ...]]
    ambiguity: Ambiguity
    boxes: tuple[Box, ...]
    minimize: str | None
    maximize: str | None
    constraints: tuple[str, ...]

    def __init__(
        self,
        *,
        threshold: float,
        domain: tuple[ArrayLike, ArrayLike],
        ambiguity: Ambiguity,
        boxes: Iterable[Box],
        minimize: Expression | str | None = None,
        maximize: Expression | str | None = None,
        constraints: Iterable[Constraint | str] = (),
    ) -> None:
        if not isinstance(domain, tuple | list | np.ndarray) or len(domain) != 2:
            raise InputError("domain: expected the pair (lower, upper)")
        if not isinstance(ambiguity, Ambiguity):
            raise InputError("ambiguity: expected an Ambiguity object")
        if minimize is not None and maximize is not None:
            raise InputError("give only one of minimize and maximize")
        relations = (
            constraints if isinstance(constraints, Iterable) and not isinstance(constraints, str) else [constraints]
        )
        self.__dict__.update(
            threshold=number(threshold, "threshold"),
            domain=corners(domain[0], domain[1], "domain"),
            ambiguity=ambiguity,
            boxes=tuple(boxes) if isinstance(boxes, Iterable) else (boxes,),
            minimize=None if minimize is None else _text(minimize, Expression, "minimize"),
            maximize=None if maximize is None else _text(maximize, Expression, "maximize"),
            constraints=tuple(_text(item, Constraint, f"constraints[{n}]") for n, item in enumerate(relations)),
        )
        self._check_sizes()
        self._check_shapes()
        _ = self.cost, self.relations

    @property
    def dimension(self) -> int:
        return len(self.domain[0])

    @property
    def sense(self) -> int:
        return 1 if self.maximize is None else -1

    @cached_property
    def cost(self) -> Expression:
        """The objective as one to minimise, in the free edges and weights alone."""
        text = self.minimize if self.maximize is None else self.maximize
        with _about("minimize" if self.sense == 1 else "maximize"):
            widths = (box.width[axis] for box in self.boxes for axis in range(self.dimension))
            cost = self._resolved(sum(widths, Expression()) if text is None else parse_expression(text)) * self.sense
            if any(symbol.field != "weight" for term in cost.terms if len(term) == 2 for symbol in term):
                raise InputError("is nonlinear in the edges; only weights may be multiplied together")
            hessian = self.hessian(cost)
            size = np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1e-300))
            if cost.degree == 2 and np.linalg.eigvalsh(np.clip(hessian / size / size[:, None], -9, 9))[0] < -1e-10:
                raise InputError(f"is nonlinear and not {'convex' if self.sense == 1 else 'concave'} in the weights")
        return cost

    @cached_property
    def relations(self) -> list[tuple[str, Constraint]]:
        """The constraints in the free edges and weights alone, each with its text."""
        relations = []
        for index, text in enumerate(self.constraints):
            with _about(f"constraints[{index}]"):
                for constraint in parse_constraints(text):
                    if (expression := self._resolved(constraint.expression)).degree > 1:
                        raise InputError("is nonlinear: it multiplies variables together")
                    relations.append((text, Constraint(expression, constraint.relation)))
        return relations

    def hessian(self, cost: Expression) -> Floats:
        """The second derivatives of a cost in the boxes' weights."""
        index = {box.name: position for position, box in enumerate(self.boxes)}
        half = np.zeros((len(index), len(index)))
        for term, coefficient in cost.terms.items():
            if len(term) == 2:
                half[index[term[0].box], index[term[1].box]] += float(coefficient)
        return half + half.T

    def objective_at(self, boxes: Sequence[ChosenBox]) -> Fraction:
        return self.sense * self.cost.substitute(_values(boxes)).constant

    def broken_constraint(self, boxes: Sequence[ChosenBox]) -> str | None:
        """The first constraint that the boxes miss by more than their printed digits explain."""
        values = _values(boxes)
        for text, constraint in self.relations:
            terms = [(term[0], factor) for term, factor in constraint.expression.terms.items() if term]
            allowed = sum(
                abs(factor) * (CONSTRAINT_TOLERANCE * self._span(symbol, values) + abs(values[symbol]) / 2**52)
                for symbol, factor in terms
            )
            value = constraint.expression.substitute(values).constant
            if {"<=": value, ">=": -value, "==": abs(value)}[constraint.relation] > allowed:
                return text
        return None

    def _span(self, symbol: Symbol, values: dict[Symbol, Fraction]) -> Fraction:
        if symbol.field == "weight":
            return max(abs(value) for other, value in values.items() if other.field == "weight")
        return exact(self.domain[1][symbol.axis]) - exact(self.domain[0][symbol.axis])

    def _resolved(self, expression: Expression) -> Expression:
        """Checks an expression's names, and puts in the values of fixed edges and weights."""
        boxes = {box.name: box for box in self.boxes}
        known = {}
        for symbol in sorted({symbol for term in expression.terms for symbol in term}):
            if (box := boxes.get(symbol.box)) is None:
                raise InputError(f"there is no box named '{symbol.box}'; {suggestion(symbol.box, boxes)}")
            if symbol.axis >= self.dimension:
                raise InputError(f"{symbol.box} has no axis {symbol.axis}; axes are numbered 0 to {self.dimension - 1}")
            if symbol.field == "weight" and not box.free_weight:
                known[symbol] = exact(box.weight_range[0])
            elif symbol.field != "weight" and box.fixed:
                known[symbol] = exact(box.fixed[symbol.field == "upper"][symbol.axis])
        return expression.substitute(known)

    def _check_sizes(self) -> None:
        if not self.boxes or not all(isinstance(box, Box) for box in self.boxes):
            raise InputError("boxes: expected at least one box")
        sets = len(self.boxes) + len(self.ambiguity.confidence)
        regions = min((2 * self.dimension + 1) ** sets, (2 * sets + 1) ** self.dimension)
        for key, count, what, limit in (
            ("domain", self.dimension, "axes", limits.DIMENSION),
            ("boxes", len(self.boxes), "boxes", limits.BOXES),
            ("ambiguity.confidence", len(self.ambiguity.confidence), "sets", limits.CONFIDENCE_SETS),
            ("constraints", len(self.constraints), "constraints", limits.CONSTRAINTS),
            ("boxes", regions, "possible regions", limits.REGIONS),
        ):
            if count > limit:
                raise InputError(f"{key}: {count:,} {what} are more than the limit of {limit:,}")

    def _check_shapes(self) -> None:
        for axis, (low, high) in enumerate(zip(*self.domain, strict=True)):
            if low == high:
                raise InputError(f"domain: has no length on axis {axis}: lower and upper are both {low:g}")
        check_length(self.ambiguity.mean, self.dimension, "ambiguity.mean")
        for index, item in enumerate(self.ambiguity.confidence):
            check_length(item.lower, self.dimension, f"ambiguity.confidence[{index}].lower")
        for index, box in enumerate(self.boxes):
            if box.fixed:
                check_length(box.fixed[0], self.dimension, f"boxes[{index}].lower")
            if any(box.name == other.name for other in self.boxes[:index]):
                raise InputError(f"boxes[{index}].name: '{box.name}' is used twice")


def _values(boxes: Sequence[ChosenBox]) -> dict[Symbol, Fraction]:
    values = {Symbol(box.name, "weight"): exact(box.weight) for box in boxes}
    for box in boxes:
        for field, edges in (("lower", box.lower), ("upper", box.upper)):
            values.update({Symbol(box.name, field, axis): exact(value) for axis, value in enumerate(edges)})
    return values
