"""A box problem's decisions as one vector: free edges in lattice units, then free weights."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.boxes import ChosenBox
from boxdro.problems.expressions import Expression, Symbol
from boxdro.problems.lattice import Lattice
from boxdro.problems.numbers import common_divisor
from boxdro.problems.problem import Problem


class Variables:
    """Minimise offset + cost·x + xᵀ·hessian·x / 2 such that rows·x ≤ sides and lower ≤ x ≤ upper.

    A free box i has its lower edge on axis j at `edge_slots[i] + 2j` and its upper edge next to it. A free weight is
    at `weight_slots[i]`. The slot of what is fixed is −1.
    """

    def __init__(self, problem: Problem, lattice: Lattice) -> None:
        self.problem, self.lattice = problem, lattice
        axes = range(problem.dimension)
        free = [box for box in problem.boxes if not box.fixed]
        weighted = [box for box in problem.boxes if box.free_weight]
        self.symbols = [Symbol(box.name, side, axis) for box in free for axis in axes for side in ("lower", "upper")]
        self.edges = len(self.symbols)
        self.symbols += [Symbol(box.name, "weight") for box in weighted]
        self._index = {symbol: slot for slot, symbol in enumerate(self.symbols)}
        self.edge_slots = np.array([self._index.get(Symbol(box.name, "lower"), -1) for box in problem.boxes])
        self.weight_slots = np.array([self._index.get(Symbol(box.name, "weight"), -1) for box in problem.boxes])
        self.integer = (np.arange(len(self.symbols)) < self.edges) & (not lattice.continuous)
        ranges = [(0, lattice.steps[symbol.axis]) for symbol in self.symbols[: self.edges]]
        ranges_and_weights = np.array([*ranges, *(box.weight_range for box in weighted)], dtype=float).reshape(-1, 2)
        self.lower, self.upper = ranges_and_weights.T.copy()

        self._exact_cost = cost, offset = self._linear(problem.cost)
        self.cost, self.offset = np.array(cost, dtype=float), float(offset)
        self.hessian = np.zeros((len(cost), len(cost)))
        has_slot = self.weight_slots >= 0
        self.hessian[self.edges :, self.edges :] = problem.hessian(problem.cost)[np.ix_(has_slot, has_slot)]
        self.curved = problem.cost.degree == 2
        self.step = 0.0 if self.curved else float(self._step(cost))

        rows = self._constraint_rows()
        self.rows = np.array([row for row, _ in rows], dtype=float).reshape(len(rows), len(cost))
        self.sides = np.array([side for _, side in rows], dtype=float)

    def objective(self, point: Floats) -> float:
        return self.offset + float((self.cost + self.hessian @ point / 2 if self.curved else self.cost).dot(point))

    def reported_objective(self, point: Floats, boxes: Sequence[ChosenBox]) -> float:
        """The cost of a point's boxes as printed. Equal lattice choices get one value, whatever their last digits."""
        printed, (cost, offset) = float(self.problem.sense * self.problem.objective_at(boxes)), self._exact_cost
        on_lattice = float(sum((factor * Fraction(value) for factor, value in zip(cost, point, strict=True)), offset))
        return on_lattice if self.step and abs(on_lattice - printed) <= 1e-13 * abs(printed) else printed

    def weights(self, point: Floats) -> Floats:
        pairs = zip(self.problem.boxes, self.weight_slots, strict=True)
        return np.array([box.weight_range[0] if slot < 0 else point[slot] for box, slot in pairs])

    def boxes(self, point: Floats) -> tuple[ChosenBox, ...]:
        """A point as boxes in the problem's own units."""
        edges = [self._real(symbol.axis, point[slot]) for slot, symbol in enumerate(self.symbols[: self.edges])]
        span = 2 * self.problem.dimension
        boxes = []
        for box, slot, weight in zip(self.problem.boxes, self.edge_slots, self.weights(point), strict=True):
            lower, upper = box.fixed or (edges[slot : slot + span : 2], edges[slot + 1 : slot + span : 2])
            boxes.append(ChosenBox(box.name, float(weight) + 0.0, tuple(lower), tuple(upper)))
        return tuple(boxes)

    def point(self, boxes: Sequence[ChosenBox]) -> Floats:
        """Boxes in lattice units, which are whole only for edges on this lattice."""
        named = {box.name: box for box in boxes}
        edges = [
            self.lattice.position(j, getattr(named[name], side)[j]) for name, side, j, _ in self.symbols[: self.edges]
        ]
        return np.array(edges + [named[symbol.box].weight for symbol in self.symbols[self.edges :]])

    def _real(self, axis: int, position: float) -> float:
        """A real-valued edge that has reached a fixed one is reported as that very number."""
        if self.lattice.continuous:
            fixed = [box.fixed for box in self.problem.boxes if box.fixed]
            for corners in fixed + [(item.lower, item.upper) for item in self.problem.ambiguity.confidence]:
                for corner in corners:
                    if self.lattice.position(axis, corner[axis]) == position:
                        return corner[axis]
        return self.lattice.real(axis, position)

    def _linear(self, expression: Expression) -> tuple[list[Fraction], Fraction]:
        factors, constant = [Fraction(0)] * len(self.symbols), expression.constant
        for term, factor in expression.terms.items():
            if len(term) == 1 and (symbol := term[0]).field == "weight":
                factors[self._index[symbol]] = factor
            elif len(term) == 1:
                factors[self._index[symbol]] = factor * self.lattice.widths[symbol.axis]
                constant += factor * self.lattice.origin[symbol.axis]
        return factors, constant

    def _step(self, factors: list[Fraction]) -> Fraction:
        """The grid of a linear form's values, or 0 if it has none coarse enough to rely on in floating point."""
        if any(factor and not whole for factor, whole in zip(factors, self.integer, strict=True)):
            return Fraction(0)
        step = common_divisor(factors)
        span = sum(abs(factor) * Fraction(high) for factor, high in zip(factors, self.upper, strict=True))
        return step if step * 10**10 > span else Fraction(0)

    def _constraint_rows(self) -> list[tuple[list[Fraction], Fraction]]:
        rows = []
        for slot in range(0, self.edges, 2):
            row = [Fraction(0)] * len(self.symbols)
            row[slot : slot + 2] = Fraction(1), Fraction(-1)
            rows.append((row, Fraction(0)))
        for _, constraint in self.problem.relations:
            factors, constant = self._linear(constraint.expression)
            # A row on lattice edges alone gets whole coefficients, and so a whole side.
            step = self._step(factors)
            unit = step or max(map(abs, factors), default=0) or Fraction(1)
            slack = sum(map(abs, factors)) / unit / 10**10 if step else 0
            for sign in {"<=": (1,), ">=": (-1,), "==": (1, -1)}[constraint.relation]:
                side = -sign * constant / unit
                rows.append(
                    ([sign * factor / unit for factor in factors], Fraction((side + slack) // 1) if step else side)
                )
        return rows
