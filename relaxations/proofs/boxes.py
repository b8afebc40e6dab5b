"""The rows that hold in a box problem on a lattice.

A point is a choice of lines and weights that meets every constraint, with the values that follow from it. A box lies
at its lines as they are printed. The cost and the linear terms are taken at the lines themselves.

A choice may have an infinite edge. It then counts as the point whose edge is a line beyond every atom of the proof,
and so far out that each linear term which is infinite in its favour outweighs the others. That has the same cost.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from boxdro.problems.box.boxes import Box
from boxdro.problems.box.expressions import Expression, Symbol
from boxdro.problems.box.problem import Problem
from boxdro.problems.exact_row import ExactRow, Rational, combination
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.exact.member import ExactAmbiguitySet, ExactDistribution
from boxdro.relaxations.exact.rational import ZERO, Rejected, dot, is_semidefinite, require
from boxdro.relaxations.proofs.fields import entries, index, integers, rational
from boxdro.relaxations.proofs.lines import lattice_scope, read_lattice
from boxdro.relaxations.proofs.members import MemberPart, read_member
from boxdro.relaxations.proofs.tree import Ends, ProofNode

SIDE_SLACK = Fraction(1, 10**10)  # of a step: a side constraint admits a line that it misses by typed digits alone

QUADRATIC = Symbol("", "quadratic")  # the cost's products of weights
WORST_CASE = Symbol("", "worst case")  # of the objective's probabilities, which the cost loses

CACHED_LINES = 10_000

Interval = tuple[Fraction | None, Fraction | None]  # None where it has no end
Factors = list[tuple[Box, ExactRow, bool]]  # a box, its coefficient, and whether it counts at its greatest extent

_SIGNS = {">=": (1,), "<=": (-1,), "==": (1, -1)}


class BoxProofModel:
    """`variables` has the number of each variable. Edges, widths and volumes are counted in steps of the lattice."""

    def __init__(self, problem: Problem, header: Mapping[str, Any]) -> None:
        require(header.get("kind") == "boxes", "the proof is not for a box problem")
        self.problem = problem
        self.axes = read_lattice(problem, header.get("lattice"))
        self.ambiguity_sets = [ExactAmbiguitySet(source, problem.domain) for _, source in problem.all_sources]
        self.variables: dict[Symbol, int] = {}
        self.integer: list[bool] = []
        self._root = ProofNode([], [])
        self._printed = functools.lru_cache(CACHED_LINES)(self._print)
        self._free_boxes = [box.name for box in problem.boxes if not box.fixed]
        self._weights = [Symbol(box.name, "weight") for box in problem.boxes if box.free_weight]
        self._add_choices()
        self._add_parts_of_cost()

        cost = [(1, self._linear(problem.cost)), (1, self._alone(QUADRATIC)), (-1, self._alone(WORST_CASE))]
        self.cost = combination(cost)
        self.inequalities = self._width_rows() + self._side_rows()

    @property
    def scope(self) -> str:
        return lattice_scope(self.axes) if self._free_boxes else "for the given boxes"

    def root(self) -> ProofNode:
        return self._root.copy()

    def row(self, source: Any, node: ProofNode) -> ExactRow:
        match source:
            case int():
                return self.inequalities[index(source, len(self.inequalities), "inequality")]
            case ["requirement", number, terms]:
                return self._requirement_row(number, terms, node)
            case ["tangent", weights]:
                return self._tangent_row(weights)
            case ["least volume" | "greatest volume" as kind, variable]:
                return self._volume_row(variable, node, from_above=kind == "greatest volume")
        raise Rejected(f"a box problem has no row {source!r:.40}")

    # The variables, and the rows that hold everywhere

    def _add(self, symbol: Symbol, lower: Rational | None, upper: Rational | None, integer: bool) -> None:
        self.variables[symbol] = len(self.integer)
        self.integer.append(integer)
        self._root.lower.append(lower)
        self._root.upper.append(upper)

    def _add_choices(self) -> None:
        for name in self._free_boxes:
            for axis, lines in enumerate(self.axes):
                self._add(Symbol(name, "lower", axis), lines.first, lines.last, integer=True)
                self._add(Symbol(name, "upper", axis), lines.first, lines.last, integer=True)
        for box in self.problem.boxes:
            if box.free_weight:
                least, greatest = map(exact, box.weight_range)
                self._add(Symbol(box.name, "weight"), least, greatest, integer=False)

    def _add_parts_of_cost(self) -> None:
        cost = self.problem.cost
        for name in self._free_boxes:
            if Symbol(name, "volume") in cost.symbols:
                self._add(Symbol(name, "volume"), 0, None, integer=True)
                for axis in range(len(self.axes)):
                    self._add(Symbol(name, "width", axis), 0, None, integer=True)
        if cost.degree == 2:
            self._add(QUADRATIC, None, None, integer=False)

        last = self.problem.requirements[-1]
        if last.kind == "objective":
            factors = [coefficient.constant for row in last.coefficients for coefficient in row]
            least = sum(factor for factor in factors if factor < 0)
            greatest = sum(factor for factor in factors if factor > 0)
            self._add(WORST_CASE, least, greatest, integer=False)

    def _alone(self, symbol: Symbol) -> ExactRow:
        """The variable as a row, or 0 if there is none such."""
        return ExactRow({self.variables[symbol]: 1} if symbol in self.variables else {}, 0)

    def _linear(self, expression: Expression) -> ExactRow:
        """An expression without its products of weights."""
        factors = {}
        constant = expression.constant
        for monomial, factor in expression.terms.items():
            if len(monomial) != 1:
                continue
            (symbol,) = monomial
            unit = Fraction(1)
            if symbol.field == "volume":
                unit = math.prod((lines.step for lines in self.axes), start=unit)
            elif symbol.field != "weight":
                unit = self.axes[symbol.axis].step
                constant += factor * self.axes[symbol.axis].origin
            factors[self.variables[symbol]] = factor * unit
        return ExactRow.of(factors, constant)

    def _width_rows(self) -> list[ExactRow]:
        rows = []
        for name in self._free_boxes:
            for axis in range(len(self.axes)):
                lower = self.variables[Symbol(name, "lower", axis)]
                upper = self.variables[Symbol(name, "upper", axis)]
                width = self.variables.get(Symbol(name, "width", axis))
                if width is None:
                    rows.append(ExactRow({upper: 1, lower: -1}, 0))
                else:
                    rows.append(ExactRow({upper: 1, lower: -1, width: -1}, 0))
                    rows.append(ExactRow({upper: -1, lower: 1, width: 1}, 0))
        return rows

    def _side_rows(self) -> list[ExactRow]:
        rows = []
        for _, constraint in self.problem.relations:
            row = self._linear(constraint.expression)
            on_edges = sum(abs(factor) for variable, factor in row.coefficients.items() if self.integer[variable])
            slack = ExactRow({}, on_edges, row.denominator)
            rows += [combination([(sign, row), (SIDE_SLACK, slack)]) for sign in _SIGNS[constraint.relation]]
        return rows

    # The cost's volumes and products

    def _tangent_row(self, field: Any) -> ExactRow:
        """wᵀQw ≥ 2pᵀQw − pᵀQp for any p, if Q is positive semidefinite."""
        require(QUADRATIC in self.variables, "the cost has no products of weights")
        point = [Fraction(rational(weight)) for weight in entries(field, len(self._weights))]
        terms = self.problem.cost.terms
        matrix = []
        for a in self._weights:
            matrix.append([(terms.get((a, b), ZERO) + terms.get((b, a), ZERO)) / 2 for b in self._weights])
        require(is_semidefinite(matrix), "the cost is not convex in exact arithmetic")

        products = [dot(row, point) for row in matrix]
        factors = {self.variables[weight]: -2 * value for weight, value in zip(self._weights, products, strict=True)}
        factors[self.variables[QUADRATIC]] = Fraction(1)
        return ExactRow.of(factors, dot(point, products))

    def _volume_row(self, field: Any, node: ProofNode, from_above: bool) -> ExactRow:
        """Πw − Πe = Σ_j (w_j − e_j)·Π_{k<j} w_k·Π_{k>j} e_k, for the least or the greatest widths e.

        All of w_j − e_j have one sign, so the sum comes nearer to 0 with the least widths in the place of w_k.
        """
        volume = index(field, len(self.integer), "variable")
        require(list(self.variables)[volume].field == "volume", "the variable is no volume")
        widths = range(volume + 1, volume + 1 + len(self.axes))
        least = [max(node.lower[width] or 0, 0) for width in widths]
        ends: list[Any] = [node.upper[width] for width in widths] if from_above else least
        require(None not in ends, "a width has no upper end")

        factors: dict[int, Rational] = {volume: 1}
        constant = -math.prod(ends)
        for axis, width in enumerate(widths):
            slope = math.prod(least[:axis]) * math.prod(ends[axis + 1 :])
            factors[width] = -slope
            constant += slope * ends[axis]
        return combination([(-1 if from_above else 1, ExactRow.of(factors, constant))])

    # The requirements

    def _requirement_row(self, number: Any, terms: Any, node: ProofNode) -> ExactRow:
        """A requirement holds for any one member of each source. The objective's worst case is at most their value."""
        requirements = self.problem.requirements
        requirement = requirements[index(number, len(requirements), "requirement")]
        rows = [(1, self._linear(requirement.rest))]
        if requirement.kind == "objective":
            rows.append((-1, self._alone(WORST_CASE)))

        for source, term in zip(requirement.sources, entries(terms, len(requirement.sources)), strict=True):
            atoms, swaps = entries(term, 2)
            ambiguity_set = self.ambiguity_sets[source]
            factors = self._factors(requirement.coefficients[source], node)
            member = read_member(atoms, ambiguity_set)
            rows.append((1, self._value(member, factors, node)))

            unswapped = set(range(len(member.masses)))
            for swap in entries(swaps):
                places, *fields = entries(swap, 4)
                for place in integers(places):
                    require(place in unswapped, "an atom is missing, or is swapped twice")
                    unswapped.remove(place)
                require(places, "a swap has no atoms")
                part = ExactDistribution([member.masses[i] for i in places], [member.positions[i] for i in places])
                rows.append((1, self._swap_gain(part, ambiguity_set, fields, factors, node)))
        return combination(rows)

    def _factors(self, coefficients: Sequence[Expression], node: ProofNode) -> Factors:
        factors = []
        for box, coefficient in zip(self.problem.boxes, coefficients, strict=True):
            factor = self._linear(coefficient)
            grows = bool(box.fixed) or node.least(factor) >= 0
            require(grows or node.greatest(factor) <= 0, "a free box's weight may have either sign")
            if coefficient.terms:
                factors.append((box, factor, grows))
        return factors

    def _swap_gain(
        self,
        part: ExactDistribution,
        ambiguity_set: ExactAmbiguitySet,
        fields: list[Any],
        factors: Factors,
        node: ProofNode,
    ) -> ExactRow:
        """Each piece of an edge's range has a substitute for the part. The row is at least what any of them adds."""
        variable_field, slopes, pieces = fields
        variable = index(variable_field, len(self.integer), "variable")
        require(self.integer[variable], "a swap's variable is not whole")
        pairs = [entries(pair, 2) for pair in entries(slopes)]
        line = ExactRow.of({index(slot, len(self.integer), "variable"): rational(slope) for slot, slope in pairs})
        baseline = combination([(1, self._value(part, factors, node)), (1, line)])
        member_part = MemberPart(part, ambiguity_set)

        excesses: list[Any] = []
        first = node.lower[variable]
        for last, atoms in (entries(pair, 2) for pair in entries(pieces)):
            require(type(last) is int, "a piece does not end at a line")
            piece = self._piece(node, variable, first, last)
            value = self._value(member_part.read_substitute(atoms), factors, piece)
            excesses.append(piece.greatest(combination([(1, value), (-1, baseline)])))
            first = last + 1

        end = node.upper[variable]
        require(excesses and end is not None and last >= end, "the pieces do not cover the range")
        require(math.inf not in excesses, "a piece has no end")
        return combination([(1, line), (max(excesses), ExactRow({}, 1))])

    def _piece(self, node: ProofNode, variable: int, first: Rational | None, last: int) -> ProofNode:
        """A node with this range for a variable, and with what follows for each other one that a row ties to it."""
        piece = ProofNode(list(node.lower), list(node.upper))
        piece.lower[variable] = first
        piece.upper[variable] = last
        for row in self.inequalities:
            if len(row.coefficients) != 2 or variable not in row.coefficients:
                continue
            (other,) = row.coefficients.keys() - {variable}
            own_end = piece.best_end(variable, row.coefficients[variable])
            if own_end is None or not self.integer[other]:
                continue
            factor = row.coefficients[other]
            limit = Fraction(-row.constant - row.coefficients[variable] * own_end, factor)
            if factor > 0:
                lower = piece.lower[other]
                piece.lower[other] = math.ceil(limit if lower is None else max(lower, limit))
            else:
                upper = piece.upper[other]
                piece.upper[other] = math.floor(limit if upper is None else min(upper, limit))
        return piece

    def _value(self, atoms: ExactDistribution, factors: Factors, node: ProofNode) -> ExactRow:
        """At least Σ factor·P(box) throughout the node: each box has the extent that favours its sign."""
        terms = []
        for box, factor, grows in factors:
            extent = self._extent(box, node.lower, node.upper) if grows else self._extent(box, node.upper, node.lower)
            if not grows and any(None in interval for interval in extent):
                continue  # an edge may lie anywhere, so no point is sure to be in the box
            for mass, position in zip(*atoms, strict=True):
                if all(map(_is_within, position, extent)):
                    terms.append((mass, factor))
        return combination(terms)

    def _extent(self, box: Box, lower_ends: Ends, upper_ends: Ends) -> list[Interval]:
        """A box's interval on each axis, with its edges at these ends."""
        if box.fixed:
            lower, upper = ([exact(edge) if math.isfinite(edge) else None for edge in corner] for corner in box.fixed)
            return list(zip(lower, upper, strict=True))

        extent = []
        first = self.variables[Symbol(box.name, "lower", 0)]
        for axis in range(len(self.axes)):
            slot = first + 2 * axis
            extent.append((self._printed(axis, lower_ends[slot]), self._printed(axis, upper_ends[slot + 1])))
        return extent

    def _print(self, axis: int, line: Rational | None) -> Fraction | None:
        return None if line is None else self.axes[axis].printed(line)


def _is_within(value: Rational, interval: Interval) -> bool:
    low, high = interval
    return (low is None or low <= value) and (high is None or value <= high)
