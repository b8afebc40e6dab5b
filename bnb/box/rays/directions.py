"""Directions in which the edges of a choice might move for ever. They are guesses: finder.py checks each exactly."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from fractions import Fraction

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


class Directions:
    """Each comes from an LP: the steepest fall of the cost that the side constraints allow, in spreads."""

    def __init__(self, domain: BoxDomain) -> None:
        variables = domain.variables
        edges = variables.edges
        self._domain = domain
        self._symbols = variables.symbols[:edges]
        self._axes = np.array([symbol.axis for symbol in self._symbols])
        self._spread = variables.spread[self._axes]
        self._open = np.array([variables.lower[:edges] == -np.inf, variables.upper[:edges] == np.inf])
        self._rows = np.vstack([variables.rows, -variables.needs])[:, :edges]
        self._solved: dict[bytes, Direction | None] = {}

    def at(self, point: Floats) -> Iterator[Direction]:
        """Those that are likelier to keep the choice feasible come first."""
        if not self._open.any():
            return
        seen: list[Direction] = []
        for (slopes, rigid, moving), ways in itertools.product(self._costs(point), self._ways(point)):
            clock.check()
            direction = self._steepest(slopes, rigid, ways & moving & self._open)
            if direction and direction not in seen:
                seen.append(direction)
                yield direction

    def _costs(self, point: Floats) -> Iterator[tuple[Floats, Bools, Bools]]:
        """Slopes, the widths that must stay as they are, and the edges that may move. A volume has several."""
        variables, constraints = self._domain.variables, self._domain.constraints
        edges, size = variables.edges, variables.problem.dimension
        prices = variables.volumes[variables.edge_slots >= 0].repeat(size)  # for each width
        every_edge = np.ones(edges, dtype=bool)
        slopes = constraints.slopes(point)[:edges]
        yield slopes, prices > 0, every_edge
        if prices.any():  # along one axis a volume is linear
            for axis in range(size):
                yield slopes, np.zeros(len(prices), dtype=bool), self._axes == axis
        if (prices < 0).any():  # a volume that pays has no slope while its box is flat twice over
            swollen = point.copy()
            swollen[1:edges:2] += self._spread[::2] * (prices < 0)
            yield constraints.slopes(swollen)[:edges], prices > 0, every_edge

    def _ways(self, point: Floats) -> Iterator[Bools]:
        """[down or up, edge]: where it may move. First only as no term objects; then also outwards, or by the box."""
        domain, edges = self._domain, len(self._axes)
        leanings = CandidateGenerator(domain).leanings(domain.evaluator.ranges)[:edges]
        safe = np.array([leanings <= 0, leanings >= 0])
        yield safe
        centres = domain.layout.centres[:, self._axes]
        deviations = np.array([term.whitening.deviation for term in domain.evaluator.separator.terms])[:, self._axes]
        offsets = (point[:edges] - centres) / deviations
        yield safe | np.array([(offsets < -FAR).all(axis=0), (offsets > FAR).all(axis=0)])
        boxes = np.arange(edges) // (2 * domain.layout.dimension)
        for free, way in itertools.product(range(boxes[-1] + 1), np.eye(2, dtype=bool)):
            yield safe | np.outer(way, boxes == free)
        yield np.ones((2, edges), dtype=bool)

    def _steepest(self, slopes: Floats, rigid: Bools, ways: Bools) -> Direction | None:
        slopes = slopes * self._spread * ways.any(axis=0)
        if not ((ways[0] & (slopes > 0)) | (ways[1] & (slopes < 0))).any():
            return None
        # The gentlest slope sets the scale, so that a large penalty does not hide it.
        slopes = (slopes / np.abs(slopes[slopes != 0]).min()).clip(-STEEPEST, STEEPEST)
        key = slopes.tobytes() + rigid.tobytes() + ways.tobytes()
        if key not in self._solved:
            rows = np.vstack([self._rows, -self._rows[: len(rigid)][rigid]]) * self._spread
            rows = rows[rows.any(axis=1)]
            rows /= np.abs(rows).max(axis=1, keepdims=True)
            answer = solve_small_lp(slopes, rows, np.zeros(len(rows)), -1.0 * ways[0], 1.0 * ways[1])
            self._solved[key] = self._exact(answer.point) if answer and slopes @ answer.point < -FALLING else None
        return self._solved[key]

    def _exact(self, speeds: Floats) -> Direction:
        """Rational speeds in the problem's units, which keep exactly whatever the LP's solution keeps level."""
        problem = self._domain.variables.problem
        lengths = np.array(problem.spreads)[self._axes]
        moving = np.flatnonzero(np.abs(speeds) > FALLING).tolist()
        near = {}
        for edge in moving:
            unit = Fraction(10) ** int(np.floor(np.log10(abs(speeds[edge]) * lengths[edge])))
            near[edge] = unit * (Fraction(speeds[edge] * lengths[edge]) / unit).limit_denominator(LARGEST_DENOMINATOR)
        widths = [
            Expression.of(low) - Expression.of(high)
            for low, high in zip(self._symbols[::2], self._symbols[1::2], strict=True)
        ]
        forms = [*widths, *(item.expression for _, item in problem.relations)]
        forms += [item.rest for item in problem.requirements]
        equations = Equations(np.abs(speeds).tolist())
        for form in forms:
            factors = {edge: form.terms.get((self._symbols[edge],), Fraction(0)) for edge in moving}
            parts = np.array([float(factors[edge]) * speeds[edge] * lengths[edge] for edge in moving])
            if abs(parts.sum()) <= FALLING * np.abs(parts).sum():
                equations.add(factors, -sum((factors[edge] * near[edge] for edge in moving), Fraction(0)))
        for edge, change in equations.solution().items():
            near[edge] += change
        return {self._symbols[edge]: speed for edge, speed in near.items() if speed}
