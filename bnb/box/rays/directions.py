"""Candidates for a direction in which the edges of a choice can move for ever. finder.py checks each exactly."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.heuristics.candidates import CandidateGenerator
from boxdro.bnb.box.tolerances import FALLING, STEEPEST
from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.box.expressions import Expression
from boxdro.relaxations.exact.rational import Equations
from boxdro.relaxations.exact.ray import Direction
from boxdro.relaxations.exact.small_lp import solve_small_lp

LARGEST_DENOMINATOR = 1000  # of a speed, before it is made to meet its equations
FAR = 3.0  # standard deviations from every mean: an edge out there may be able to go on


class _LinearisedCost(NamedTuple):
    """The cost's slopes, with the limits on a direction that keep the volumes from spoiling them."""

    slopes: Floats  # [edge]
    fixed_widths: Bools  # [width]: it must not grow
    movable: Bools  # [edge]


class DirectionGenerator:
    """Each direction comes from an LP: the steepest fall of the cost that the side constraints allow, in spreads.

    The LPs differ in their cost, and in their *moves*: a mask [down or up, edge] of where each edge may go.
    """

    def __init__(self, domain: BoxDomain) -> None:
        variables = domain.variables
        edge_count = variables.edge_count
        self._domain = domain
        self._edge_count = edge_count
        self._symbols = variables.symbols[:edge_count]
        self._axes = np.array([symbol.axis for symbol in self._symbols])
        self._spread = variables.spread[self._axes]

        open_below = variables.lower[:edge_count] == -np.inf
        open_above = variables.upper[:edge_count] == np.inf
        self._open_moves = np.array([open_below, open_above])
        self._rows = np.vstack([variables.rows, -variables.requirement_rows])[:, :edge_count]
        self._solved: dict[bytes, Direction | None] = {}

    def directions_at(self, point: Floats) -> Iterator[Direction]:
        """Distinct directions from a choice. Those that are likelier to keep it feasible come first."""
        if not self._open_moves.any():
            return
        seen: list[Direction] = []
        for cost, moves in itertools.product(self._linearised_costs(point), self._move_sets(point)):
            clock.check()
            direction = self._steepest_descent(cost, moves & cost.movable & self._open_moves)
            if direction and direction not in seen:
                seen.append(direction)
                yield direction

    def _linearised_costs(self, point: Floats) -> Iterator[_LinearisedCost]:
        """One for a linear cost, and several for a cost with volumes."""
        variables = self._domain.variables
        linear_part = self._domain.linear_part
        edge_count = self._edge_count
        dimension = variables.problem.dimension
        volume_costs = variables.volumes[variables.edge_slots >= 0].repeat(dimension)  # for each width
        costly = volume_costs > 0
        rewarded = volume_costs < 0
        every_edge = np.ones(edge_count, dtype=bool)
        slopes = linear_part.slopes(point)[:edge_count]
        yield _LinearisedCost(slopes, fixed_widths=costly, movable=every_edge)

        if volume_costs.any():  # along one axis a volume is linear
            no_width = np.zeros(len(volume_costs), dtype=bool)
            for axis in range(dimension):
                yield _LinearisedCost(slopes, fixed_widths=no_width, movable=self._axes == axis)

        if rewarded.any():  # a volume that pays has no slope while its box is flat twice over
            widened = point.copy()
            widened[1:edge_count:2] += self._spread[::2] * rewarded
            widened_slopes = linear_part.slopes(widened)[:edge_count]
            yield _LinearisedCost(widened_slopes, fixed_widths=costly, movable=every_edge)

    def _move_sets(self, point: Floats) -> Iterator[Bools]:
        """First only the moves that harm no term; then also those of far edges, or of one box; then all."""
        domain = self._domain
        edge_count = self._edge_count
        generator = CandidateGenerator(domain)
        signs = generator.favourable_signs(domain.evaluator.root_ranges)[:edge_count]
        harmless = np.array([signs <= 0, signs >= 0])
        yield harmless

        means = domain.layout.centres[:, self._axes]
        deviations = np.array([term.whitening.deviation for term in domain.evaluator.separator.terms])
        offsets = (point[:edge_count] - means) / deviations[:, self._axes]
        far_below = (offsets < -FAR).all(axis=0)
        far_above = (offsets > FAR).all(axis=0)
        yield harmless | np.array([far_below, far_above])

        edges_per_box = 2 * domain.layout.dimension
        for first_edge in range(0, edge_count, edges_per_box):
            for down_or_up in range(2):
                moves = harmless.copy()
                moves[down_or_up, first_edge : first_edge + edges_per_box] = True
                yield moves

        yield np.ones((2, edge_count), dtype=bool)

    def _steepest_descent(self, cost: _LinearisedCost, moves: Bools) -> Direction | None:
        """None if the cost cannot fall by these moves."""
        may_fall, may_rise = moves
        slopes = cost.slopes * self._spread * (may_fall | may_rise)
        improving = (may_fall & (slopes > 0)) | (may_rise & (slopes < 0))
        if not improving.any():
            return None

        # The gentlest slope sets the scale, so that a large penalty does not hide it.
        gentlest = np.abs(slopes[slopes != 0]).min()
        scaled_slopes = (slopes / gentlest).clip(-STEEPEST, STEEPEST)
        key = scaled_slopes.tobytes() + cost.fixed_widths.tobytes() + moves.tobytes()
        if key not in self._solved:
            self._solved[key] = self._solve_lp(scaled_slopes, cost.fixed_widths, moves)
        return self._solved[key]

    def _solve_lp(self, slopes: Floats, fixed_widths: Bools, moves: Bools) -> Direction | None:
        width_rows = self._rows[: len(fixed_widths)]  # the first rows keep the widths from shrinking
        rows = np.vstack([self._rows, -width_rows[fixed_widths]]) * self._spread
        rows = rows[rows.any(axis=1)]
        rows /= np.abs(rows).max(axis=1, keepdims=True)

        may_fall, may_rise = moves
        least_speeds = -1.0 * may_fall
        greatest_speeds = 1.0 * may_rise
        solution = solve_small_lp(slopes, rows, np.zeros(len(rows)), least_speeds, greatest_speeds)
        if solution is not None and slopes @ solution.point < -FALLING:
            return self._exact_direction(solution.point)
        return None

    def _exact_direction(self, speeds: Floats) -> Direction:
        """Rational speeds in the problem's units, which keep exactly whatever the LP's solution keeps level."""
        problem = self._domain.variables.problem
        lengths = np.array(problem.spreads)[self._axes]
        moving = np.flatnonzero(np.abs(speeds) > FALLING).tolist()
        rational = {edge: _simple_fraction(speeds[edge] * lengths[edge]) for edge in moving}

        # The unknowns are corrections to those speeds.
        equations = Equations(np.abs(speeds).tolist())
        for form in self._linear_forms():
            coefficients = {edge: form.terms.get((self._symbols[edge],), Fraction(0)) for edge in moving}
            row = np.array([float(coefficient) for coefficient in coefficients.values()])
            terms = row * speeds[moving] * lengths[moving]
            stays_level = abs(terms.sum()) <= FALLING * np.abs(terms).sum()
            if stays_level:
                residual = sum((coefficients[edge] * rational[edge] for edge in moving), Fraction(0))
                equations.add(coefficients, -residual)

        for edge, correction in equations.solution().items():
            rational[edge] += correction
        return {self._symbols[edge]: speed for edge, speed in rational.items() if speed}

    def _linear_forms(self) -> list[Expression]:
        """The widths, the side constraints, and the requirements without their probabilities."""
        problem = self._domain.variables.problem
        forms = []
        for lower_edge, upper_edge in zip(self._symbols[::2], self._symbols[1::2], strict=True):
            forms.append(Expression.of(lower_edge) - Expression.of(upper_edge))
        forms += [relation.expression for _, relation in problem.relations]
        forms += [requirement.rest for requirement in problem.requirements]
        return forms


def _simple_fraction(value: float) -> Fraction:
    """A fraction near a value that is not 0: a power of ten times one with a small denominator."""
    exponent = int(np.floor(np.log10(abs(value))))
    power = Fraction(10) ** exponent
    mantissa = Fraction(value) / power
    return power * mantissa.limit_denominator(LARGEST_DENOMINATOR)
