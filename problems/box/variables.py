"""A box problem's decisions as one vector: free edges in lattice units, then free weights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from boxdro.problems import size_limits
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.box.boxes import ChosenBox
from boxdro.problems.box.expressions import Constraint, Expression, Symbol, coefficient_of, width_factor
from boxdro.problems.box.lattice import Lattice
from boxdro.problems.box.problem import Problem
from boxdro.problems.input.numbers import common_divisor

FINEST_STEP = Fraction(1, 10**10)  # of a linear form's span: a finer grid of values is lost in the rounding of floats
ROW_SLACK = Fraction(1, 10**10)  # of a step or a spread: a row admits a line that it misses by typed digits alone
SAME_VALUE = 1e-13  # two values this close, relatively, differ by the rounding of printed edges

ExactForm = tuple[list[Fraction], Fraction]  # a factor for each variable, and a constant or a row's side

_SIGNS_OF_ROWS = {"<=": (1,), ">=": (-1,), "==": (1, -1)}  # that turn a relation into rows with ≤


def dot_ignoring_zeros(factors: Floats, point: Floats) -> Floats:
    """factors·point along the last axis, where a factor of 0 ignores an infinite edge."""
    if np.isfinite(point).all():
        return factors @ point
    with np.errstate(invalid="ignore"):
        terms = np.where(factors == 0, 0.0, factors * point)
        return terms.sum(axis=-1)


class Variables:
    """Minimise offset + cost·x + xᵀ·hessian·x / 2 + Σ volumes·Π widths with rows·x ≤ sides and lower ≤ x ≤ upper.

    Requirement r asks that its worst case + requirement_rows[r]·x ≥ levels[r]; the level of a robust objective is −∞.

    A *slot* is an index into x. `symbols` names each slot, and the first `edge_count` slots are edges. A free box i has
    its lower edge on axis j at `edge_slots[i] + 2j` and its upper edge next to it. A free weight is at
    `weight_slots[i]`. The slot of what is fixed is −1. `spread` is a natural length on each axis.

    The objective's values lie on a grid of width `step`, unless that is 0.

    A form *on widths* has a further column for each width, which takes as much of its two edges' factors as they share.
    It is made in exact numbers, so a large factor on a width leaves no error on the edges.
    """

    def __init__(self, problem: Problem, lattice: Lattice) -> None:
        self.problem = problem
        self.lattice = lattice
        self.spread = np.array(problem.spreads) / np.array(lattice.widths, dtype=float)
        self._assign_slots()
        self._set_bounds()
        self._set_fixed_values()
        self._set_cost()
        self._set_rows()
        self._set_requirements()

    def objective(self, point: Floats) -> float:
        """The cost without its probabilities."""
        with_cost = self.with_widths(point)[self._cost_columns]
        value = self.offset + float(self._cost_values.dot(with_cost))
        if self.is_quadratic:
            weights = point[self.edge_count :]
            value += float(weights @ self._weight_hessian() @ weights) / 2
        for box in self._boxes_with_volume_cost:
            widths = np.diff(point[self._corner_slots[box]], axis=0)
            if widths.min() > 0:
                value += float(self.volumes[box] * widths.prod())
        return value

    def objective_terms(self, point: Floats) -> float:
        """The sum of the sizes of all that `objective` adds up."""
        sizes = np.abs(self.with_widths(point))
        weights = sizes[self.edge_count : len(point)]
        widths = sizes[len(point) :].reshape(-1, self.problem.dimension)

        linear = np.abs(self._cost_values) @ sizes[self._cost_columns]
        quadratic = weights @ np.abs(self._weight_hessian()) @ weights / 2
        volume_factors = np.abs(self.volumes[self._free_boxes])
        volumes = dot_ignoring_zeros(volume_factors, widths.prod(axis=1))
        return float(abs(self.offset) + linear + quadratic + volumes)

    def with_widths(self, point: Floats) -> Floats:
        """A point followed by its widths, for a form on widths."""
        lower_edges = point[: self.edge_count : 2]
        upper_edges = point[1 : self.edge_count : 2]
        return np.concatenate([point, upper_edges - lower_edges])

    def reported_objective(self, point: Floats, boxes: Sequence[ChosenBox]) -> float:
        """The cost of a point's boxes as printed. Equal lattice choices get one value, whatever their last digits."""
        printed = float(self.problem.sense * self.problem.objective_at(boxes))
        if not self.objective_step:
            return printed

        factors, exact_value = self.exact_cost
        for slot in np.flatnonzero(self.cost):
            exact_value += factors[slot] * Fraction(point[slot])
        on_lattice = float(exact_value)
        if abs(on_lattice - printed) <= SAME_VALUE * abs(printed):
            return on_lattice
        return printed

    def weights(self, point: Floats) -> Floats:
        """The weight of every box, fixed or free."""
        weights = self._fixed_weights.copy()
        weights[self._free_weight_boxes] = point[self.edge_count :]
        return weights

    def corners(self, point: Floats) -> Floats:
        """Every box in lattice units, as [box, lower or upper, axis]."""
        corners = self._fixed_corners.copy()
        corners[self._free_boxes] = point[self._free_corner_slots]
        return corners

    def boxes(self, point: Floats) -> tuple[ChosenBox, ...]:
        """A point as boxes in the problem's own units."""
        edge_symbols = self.symbols[: self.edge_count]
        edges = [self._reported_edge(symbol.axis, point[slot]) for slot, symbol in enumerate(edge_symbols)]
        edges_per_box = 2 * self.problem.dimension

        boxes = []
        for box, slot, weight in zip(self.problem.boxes, self.edge_slots, self.weights(point), strict=True):
            if box.fixed:
                lower, upper = box.fixed
            else:
                own_edges = edges[slot : slot + edges_per_box]
                lower = tuple(own_edges[0::2])
                upper = tuple(own_edges[1::2])
            boxes.append(ChosenBox(box.name, float(weight) + 0.0, lower, upper))  # adding 0 turns −0 into 0
        return tuple(boxes)

    def point(self, boxes: Sequence[ChosenBox]) -> Floats:
        """Boxes in lattice units, which are whole only for edges on this lattice."""
        by_name = {box.name: box for box in boxes}
        values = []
        for symbol in self.symbols[: self.edge_count]:
            corner = getattr(by_name[symbol.box], symbol.field)
            values.append(self.lattice.position(symbol.axis, corner[symbol.axis]))
        for symbol in self.symbols[self.edge_count :]:
            values.append(by_name[symbol.box].weight)
        return np.array(values)

    def _weight_hessian(self) -> Floats:
        return self.hessian[self.edge_count :, self.edge_count :]

    def _reported_edge(self, axis: int, position: float) -> float:
        """An edge in the problem's own units. A real-valued one that has reached a fixed edge is that very number."""
        if self.lattice.continuous:
            fixed_edges = self._fixed_edges(axis)
            if position in fixed_edges:
                return fixed_edges[position]
        return self.lattice.value_at(axis, position)

    def _fixed_edges(self, axis: int) -> dict[float, float]:
        """The edges of the fixed boxes and the confidence sets on an axis, by their positions."""
        if axis not in self._fixed_edges_by_axis:
            corner_pairs = [box.fixed for box in self.problem.boxes if box.fixed]
            for _, source in self.problem.all_sources:
                corner_pairs.extend((confidence.lower, confidence.upper) for confidence in source.sets)
            edges = {corner[axis] for pair in corner_pairs for corner in pair}
            self._fixed_edges_by_axis[axis] = {self.lattice.position(axis, edge): edge for edge in sorted(edges)}
        return self._fixed_edges_by_axis[axis]

    # The steps of the construction, in their order

    def _assign_slots(self) -> None:
        boxes = self.problem.boxes
        dimension = self.problem.dimension
        self.symbols: list[Symbol] = []
        for box in boxes:
            if box.fixed:
                continue
            for axis in range(dimension):
                self.symbols.append(Symbol(box.name, "lower", axis))
                self.symbols.append(Symbol(box.name, "upper", axis))
        self.edge_count = len(self.symbols)
        self.symbols.extend(Symbol(box.name, "weight") for box in boxes if box.free_weight)

        self._slot_of = {symbol: slot for slot, symbol in enumerate(self.symbols)}
        self.edge_slots = self._slots_by_box("lower")
        self.weight_slots = self._slots_by_box("weight")
        self._free_boxes = np.flatnonzero(self.edge_slots >= 0)
        self._free_weight_boxes = np.flatnonzero(self.weight_slots >= 0)

        within_box = np.arange(2 * dimension).reshape(-1, 2).T
        self._corner_slots = self.edge_slots[:, None, None] + within_box  # [box, lower or upper, axis]
        self._free_corner_slots = self._corner_slots[self._free_boxes]

    def _slots_by_box(self, field: str) -> Ints:
        symbols = [Symbol(box.name, field) for box in self.problem.boxes]
        return np.array([self._slot_of.get(symbol, -1) for symbol in symbols])

    def _set_bounds(self) -> None:
        lattice = self.lattice
        self.integer = np.zeros(len(self.symbols), dtype=bool)
        if not lattice.continuous:
            self.integer[: self.edge_count] = True

        ranges = []
        for symbol in self.symbols[: self.edge_count]:
            ranges.append((lattice.first[symbol.axis], lattice.last[symbol.axis]))
        ranges.extend(box.weight_range for box in self.problem.boxes if box.free_weight)
        bounds = np.array(ranges, dtype=float).reshape(-1, 2)
        self.lower, self.upper = bounds.T.copy()

    def _set_fixed_values(self) -> None:
        """What `weights` and `corners` start from. They overwrite the entries that are free."""
        boxes = self.problem.boxes
        self._fixed_weights = np.array([box.weight_range[0] for box in boxes])

        corners = []
        for box in boxes:
            lower, upper = box.fixed if box.fixed else self.problem.domain
            corners.append([self.lattice.positions(lower), self.lattice.positions(upper)])
        self._fixed_corners = np.array(corners)
        self._fixed_edges_by_axis: dict[int, dict[float, float]] = {}

    def _set_cost(self) -> None:
        problem = self.problem
        self.exact_cost = self._linear_form(problem.cost)
        factors, offset = self.exact_cost
        self.cost = np.array(factors, dtype=float)
        self.offset = float(offset)
        self.cost_on_widths = self._on_widths([factors])[0]
        self._cost_columns = np.flatnonzero(self.cost_on_widths)
        self._cost_values = self.cost_on_widths[self._cost_columns]

        size = len(self.symbols)
        free_weights = np.ix_(self._free_weight_boxes, self._free_weight_boxes)
        self.hessian = np.zeros((size, size))
        self.hessian[self.edge_count :, self.edge_count :] = problem.hessian(problem.cost)[free_weights]
        self.is_quadratic = problem.cost.degree == 2

        cell_volume = math.prod(self.lattice.widths)
        volume_symbols = [Symbol(box.name, "volume") for box in problem.boxes]
        self.exact_volumes = [cell_volume * coefficient_of(problem.cost, symbol) for symbol in volume_symbols]
        self.volumes = np.array(self.exact_volumes, dtype=float)
        self._boxes_with_volume_cost = np.flatnonzero(self.volumes).tolist()

        has_probability = any(requirement.kind == "objective" for requirement in problem.requirements)
        is_linear = not (self.is_quadratic or self._boxes_with_volume_cost or has_probability)
        self.objective_step = float(self._grid_step(factors)) if is_linear else 0.0

    def _set_rows(self) -> None:
        """First a row lower ≤ upper for each free box and axis, and then the side constraints."""
        self.exact_rows = [self._order_row(slot) for slot in range(0, self.edge_count, 2)]
        lengths = [Fraction(min(1.0, self.spread[symbol.axis])) for symbol in self.symbols]
        for _, constraint in self.problem.relations:
            self.exact_rows.extend(self._constraint_rows(constraint, lengths))

        rows = [factors for factors, _ in self.exact_rows]
        self.rows = self._as_matrix(rows)
        self.sides = np.array([side for _, side in self.exact_rows], dtype=float)
        self.rows_on_widths = self._on_widths(rows)

    def _set_requirements(self) -> None:
        requirements = self.problem.requirements
        self.exact_requirement_rows = [self._linear_form(requirement.rest) for requirement in requirements]
        rows = [factors for factors, _ in self.exact_requirement_rows]
        self.requirement_rows = self._as_matrix(rows)
        self.requirement_rows_on_widths = self._on_widths(rows)

        self.levels = np.array([-constant for _, constant in self.exact_requirement_rows], dtype=float)
        is_objective = [requirement.kind == "objective" for requirement in requirements]
        self.levels[is_objective] = -np.inf

    # Linear forms

    def _linear_form(self, expression: Expression) -> ExactForm:
        """An expression in lattice units, without its volumes and its products."""
        factors = [Fraction(0)] * len(self.symbols)
        constant = expression.constant
        for monomial, factor in expression.terms.items():
            if len(monomial) != 1:
                continue
            (symbol,) = monomial
            if symbol.field == "volume":
                continue

            slot = self._slot_of[symbol]
            if symbol.field == "weight":
                factors[slot] = factor
            else:
                factors[slot] = factor * self.lattice.widths[symbol.axis]
                constant += factor * self.lattice.origin[symbol.axis]
        return factors, constant

    def _as_matrix(self, forms: list[list[Fraction]]) -> Floats:
        """The forms as rows. The shape is right even if there are none."""
        shape = (len(forms), len(self.symbols))
        return np.array(forms, dtype=float).reshape(shape)

    def _on_widths(self, forms: list[list[Fraction]]) -> Floats:
        size = len(self.symbols)
        matrix = np.zeros((len(forms), size + self.edge_count // 2))
        for row, factors in zip(matrix, forms, strict=True):
            row[:size] = factors
            for slot in range(0, self.edge_count, 2):
                on_lower = factors[slot]
                on_upper = factors[slot + 1]
                on_width = width_factor(on_lower, on_upper)
                if on_width:
                    row[slot] = on_lower + on_width
                    row[slot + 1] = on_upper - on_width
                    row[size + slot // 2] = on_width
        return matrix

    def _grid_step(self, factors: list[Fraction]) -> Fraction:
        """The grid of a linear form's values, or 0 if it has none coarse enough to rely on in floating point."""
        if any(factor and not is_integer for factor, is_integer in zip(factors, self.integer, strict=True)):
            return Fraction(0)

        step = common_divisor(factors)
        largest_sizes = np.maximum(-self.lower, self.upper)
        reaches = np.minimum(largest_sizes, size_limits.STEPS)
        span = Fraction(0)
        for factor, reach in zip(factors, reaches, strict=True):
            if factor:
                span += abs(factor) * Fraction(reach)
        return step if step > FINEST_STEP * span else Fraction(0)

    def _order_row(self, slot: int) -> ExactForm:
        """The lower edge at this slot is at most the upper edge next to it."""
        factors = [Fraction(0)] * len(self.symbols)
        factors[slot] = Fraction(1)
        factors[slot + 1] = Fraction(-1)
        return factors, Fraction(0)

    def _constraint_rows(self, constraint: Constraint, lengths: list[Fraction]) -> list[ExactForm]:
        """One row, or two for an equation. `lengths` has the lesser of a step and a spread for each variable."""
        factors, constant = self._linear_form(constraint.expression)

        # A row on lattice edges alone gets whole coefficients, and so a whole side.
        step = self._grid_step(factors)
        if step:
            unit = step
        elif any(factors):
            unit = max(map(abs, factors))
        else:
            unit = Fraction(1)
        row_length = sum(abs(factor) * length for factor, length in zip(factors, lengths, strict=True) if factor)
        slack = ROW_SLACK * row_length / unit

        rows = []
        for sign in _SIGNS_OF_ROWS[constraint.relation]:
            scaled = [sign * factor / unit for factor in factors]
            side = -sign * constant / unit
            if step:
                side = Fraction(math.floor(side + slack))
            rows.append((scaled, side))
        return rows
