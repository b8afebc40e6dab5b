"""A box problem's decisions as one vector: free edges in lattice units, then free weights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from boxdro.problems import size_limits as limits
from boxdro.problems.arrays import Floats
from boxdro.problems.box.boxes import ChosenBox
from boxdro.problems.box.expressions import Expression, Symbol, width_factor
from boxdro.problems.box.lattice import Lattice
from boxdro.problems.box.problem import Problem
from boxdro.problems.input.numbers import common_divisor

FINEST_STEP = Fraction(1, 10**10)  # of a linear form's span: a finer grid of values is lost in the rounding of floats
ROW_SLACK = Fraction(1, 10**10)  # of a step or a spread: a row admits a line that it misses by typed digits alone
SAME_VALUE = 1e-13  # two values this close, relatively, differ by the rounding of printed edges


def product(factors: Floats, point: Floats) -> Floats:
    """factors·point along the last axis, where a factor of 0 ignores an infinite edge."""
    if np.isfinite(point).all():
        return factors @ point
    with np.errstate(invalid="ignore"):
        return np.where(factors == 0, 0.0, factors * point).sum(axis=-1)


class Variables:
    """Minimise offset + cost·x + xᵀ·hessian·x / 2 + Σ volumes·Π widths with rows·x ≤ sides and lower ≤ x ≤ upper.

    Requirement r asks that its worst case + needs[r]·x ≥ levels[r]; the level of a robust objective is −∞.
    A free box i has its lower edge on axis j at `edge_slots[i] + 2j` and its upper edge next to it. A free weight is
    at `weight_slots[i]`. The slot of what is fixed is −1. `spread` is a natural length on each axis.

    A form *on widths* has a further column for each width, which takes as much of its two edges' factors as they share.
    It is made in exact numbers, so a large factor on a width leaves no error on the edges.
    """

    def __init__(self, problem: Problem, lattice: Lattice) -> None:
        self.problem, self.lattice = problem, lattice
        self.spread = np.array(problem.spreads) / np.array(lattice.widths, dtype=float)
        self._lay_out()
        self._read_cost()
        self.exact_rows = rows = self._constraint_rows()
        self.rows = np.array([row for row, _ in rows], dtype=float).reshape(len(rows), len(self.cost))
        self.sides = np.array([side for _, side in rows], dtype=float)
        self.exact_needs = rests = [self._linear(item.rest) for item in problem.requirements]
        self.needs = np.array([row for row, _ in rests], dtype=float).reshape(len(rests), len(self.cost))
        self.rows_on_widths = self._on_widths([row for row, _ in rows])
        self.needs_on_widths = self._on_widths([row for row, _ in rests])
        self.levels = np.array([-constant for _, constant in rests], dtype=float)
        self.levels[[item.kind == "objective" for item in problem.requirements]] = -np.inf

    def objective(self, point: Floats) -> float:
        """The cost without its probabilities."""
        value = self.offset + float(self._prices.dot(self.with_widths(point)[self._priced]))
        if self.curved:
            weights = point[self.edges :]
            value += float(weights @ self.hessian[self.edges :, self.edges :] @ weights) / 2
        for box in self._bulky:
            widths = np.diff(point[self._places[box]], axis=0)
            value += float(self.volumes[box] * widths.prod()) if widths.min() > 0 else 0.0
        return value

    def objective_terms(self, point: Floats) -> float:
        """The sum of the sizes of all that `objective` adds up."""
        sizes = np.abs(self.with_widths(point))
        weights = sizes[self.edges : len(point)]
        widths = sizes[len(point) :].reshape(-1, self.problem.dimension)
        terms = abs(self.offset) + np.abs(self._prices) @ sizes[self._priced]
        terms += weights @ np.abs(self.hessian[self.edges :, self.edges :]) @ weights / 2
        return float(terms + product(np.abs(self.volumes[self._free]), widths.prod(axis=1)))

    def with_widths(self, point: Floats) -> Floats:
        """A point followed by its widths, for a form on widths."""
        return np.concatenate([point, point[1 : self.edges : 2] - point[: self.edges : 2]])

    def reported_objective(self, point: Floats, boxes: Sequence[ChosenBox]) -> float:
        """The cost of a point's boxes as printed. Equal lattice choices get one value, whatever their last digits."""
        printed, (cost, offset) = float(self.problem.sense * self.problem.objective_at(boxes)), self.exact_cost
        if not self.step:
            return printed
        on_lattice = float(sum((cost[slot] * Fraction(point[slot]) for slot in np.flatnonzero(self.cost)), offset))
        return on_lattice if abs(on_lattice - printed) <= SAME_VALUE * abs(printed) else printed

    def weights(self, point: Floats) -> Floats:
        weights = self._weights.copy()
        weights[self._weighted] = point[self.edges :]
        return weights

    def corners(self, point: Floats) -> Floats:
        """Every box in lattice units, as [box, lower or upper, axis]."""
        corners = self._corners.copy()
        corners[self._free] = point[self._free_places]
        return corners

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
            self.lattice.position(symbol.axis, getattr(named[symbol.box], symbol.field)[symbol.axis])
            for symbol in self.symbols[: self.edges]
        ]
        return np.array(edges + [named[symbol.box].weight for symbol in self.symbols[self.edges :]])

    def _lay_out(self) -> None:
        problem, lattice, axes = self.problem, self.lattice, range(self.problem.dimension)
        free = [box for box in problem.boxes if not box.fixed]
        weighted = [box for box in problem.boxes if box.free_weight]
        self.symbols = [Symbol(box.name, side, axis) for box in free for axis in axes for side in ("lower", "upper")]
        self.edges = len(self.symbols)
        self.symbols += [Symbol(box.name, "weight") for box in weighted]
        self._index = {symbol: slot for slot, symbol in enumerate(self.symbols)}
        self.edge_slots = np.array([self._index.get(Symbol(box.name, "lower"), -1) for box in problem.boxes])
        self.weight_slots = np.array([self._index.get(Symbol(box.name, "weight"), -1) for box in problem.boxes])
        self.integer = (np.arange(len(self.symbols)) < self.edges) & (not lattice.continuous)
        ranges = [(lattice.first[symbol.axis], lattice.last[symbol.axis]) for symbol in self.symbols[: self.edges]]
        ranges_and_weights = np.array([*ranges, *(box.weight_range for box in weighted)], dtype=float).reshape(-1, 2)
        self.lower, self.upper = ranges_and_weights.T.copy()

        self._free, self._weighted = np.flatnonzero(self.edge_slots >= 0), np.flatnonzero(self.weight_slots >= 0)
        self._places = self.edge_slots[:, None, None] + np.arange(2 * len(axes)).reshape(-1, 2).T
        self._free_places = self._places[self._free]
        self._weights = np.array([box.weight_range[0] for box in problem.boxes])
        given = [box.fixed or problem.domain for box in problem.boxes]
        self._corners = np.array([[[lattice.position(*item) for item in enumerate(c)] for c in pair] for pair in given])
        self._known: dict[int, dict[float, float]] = {}

    def _read_cost(self) -> None:
        problem = self.problem
        self.exact_cost = cost, offset = self._linear(problem.cost)
        self.cost, self.offset = np.array(cost, dtype=float), float(offset)
        self.cost_on_widths = self._on_widths([cost])[0]
        self._priced = np.flatnonzero(self.cost_on_widths)
        self._prices = self.cost_on_widths[self._priced]
        self.hessian = np.zeros((len(cost), len(cost)))
        self.hessian[self.edges :, self.edges :] = problem.hessian(problem.cost)[np.ix_(self._weighted, self._weighted)]
        self.curved = problem.cost.degree == 2
        cell = math.prod(self.lattice.widths)
        self.exact_volumes = [cell * problem.cost.terms.get((Symbol(box.name, "volume"),), 0) for box in problem.boxes]
        self.volumes = np.array(self.exact_volumes, dtype=float)
        self._bulky = np.flatnonzero(self.volumes).tolist()
        robust = any(item.kind == "objective" for item in problem.requirements)
        self.step = 0.0 if self.curved or self._bulky or robust else float(self._step(cost))

    def _real(self, axis: int, position: float) -> float:
        """A real-valued edge that has reached a fixed one is reported as that very number."""
        if not self.lattice.continuous:
            return self.lattice.real(axis, position)
        if axis not in self._known:
            given = [box.fixed for box in self.problem.boxes if box.fixed]
            given += [(item.lower, item.upper) for _, source in self.problem.all_sources for item in source.sets]
            values = sorted({corner[axis] for pair in given for corner in pair})
            self._known[axis] = {self.lattice.position(axis, value): value for value in values}
        return self._known[axis].get(position, self.lattice.real(axis, position))

    def _linear(self, expression: Expression) -> tuple[list[Fraction], Fraction]:
        factors, constant = [Fraction(0)] * len(self.symbols), expression.constant
        for term, factor in expression.terms.items():
            if len(term) != 1 or (symbol := term[0]).field == "volume":
                continue
            if symbol.field == "weight":
                factors[self._index[symbol]] = factor
            else:
                factors[self._index[symbol]] = factor * self.lattice.widths[symbol.axis]
                constant += factor * self.lattice.origin[symbol.axis]
        return factors, constant

    def _on_widths(self, forms: list[list[Fraction]]) -> Floats:
        table = np.zeros((len(forms), len(self.symbols) + self.edges // 2))
        for row, form in zip(table, forms, strict=True):
            row[: len(form)] = form
            for slot in range(0, self.edges, 2):
                lower, upper = form[slot : slot + 2]
                shared = width_factor(lower, upper)
                if shared:
                    row[slot : slot + 2] = lower + shared, upper - shared
                    row[len(form) + slot // 2] = shared
        return table

    def _step(self, factors: list[Fraction]) -> Fraction:
        """The grid of a linear form's values, or 0 if it has none coarse enough to rely on in floating point."""
        if any(factor and not whole for factor, whole in zip(factors, self.integer, strict=True)):
            return Fraction(0)
        step, reach = common_divisor(factors), np.minimum(np.maximum(-self.lower, self.upper), limits.STEPS)
        span = sum(abs(factor) * Fraction(far) for factor, far in zip(factors, reach, strict=True) if factor)
        return step if step > FINEST_STEP * span else Fraction(0)

    def _constraint_rows(self) -> list[tuple[list[Fraction], Fraction]]:
        rows = []
        for slot in range(0, self.edges, 2):
            row = [Fraction(0)] * len(self.symbols)
            row[slot : slot + 2] = Fraction(1), Fraction(-1)
            rows.append((row, Fraction(0)))
        lengths = [Fraction(min(1.0, self.spread[symbol.axis])) for symbol in self.symbols]
        for _, constraint in self.problem.relations:
            factors, constant = self._linear(constraint.expression)
            # A row on lattice edges alone gets whole coefficients, and so a whole side.
            step = self._step(factors)
            unit = step or max(map(abs, factors), default=0) or Fraction(1)
            slack = ROW_SLACK * sum(abs(a) * b for a, b in zip(factors, lengths, strict=True) if a) / unit
            for sign in {"<=": (1,), ">=": (-1,), "==": (1, -1)}[constraint.relation]:
                side = -sign * constant / unit
                rows.append(
                    ([sign * factor / unit for factor in factors], Fraction((side + slack) // 1) if step else side)
                )
        return rows
