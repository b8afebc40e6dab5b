"""A bound for a node whose cost has terms that are unbounded apart, as in 2·volume − upper on an open domain.

The cells' LP loses every row with such a term. This LP keeps the infinite ranges, and knows the cuts only by what they
have left of the ranges. Any trace of a reduced cost would be multiplied by infinity, so its dual is made exact.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from boxdro.bnb.box.layout import BoxLayout, NodeRanges, column_of
from boxdro.bnb.box.tolerances import HORIZON, STEEPEST
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.box.variables import Variables
from boxdro.relaxations.exact.rational import Equations
from boxdro.relaxations.exact.small_lp import solve_small_lp
from boxdro.relaxations.margins import at_least, at_most


class _ExactRow(NamedTuple):
    """Σ factors·x ≤ side."""

    factors: dict[int, Fraction]
    side: float | Fraction


class RecessionLp:
    """Its variables are the layout's edges, weights, values and volumes. `owners` gives each term's requirement."""

    def __init__(self, variables: Variables, layout: BoxLayout, owners: Ints) -> None:
        self._layout = layout
        self._variables = variables
        self._given = [_ExactRow(_sparse(factors), side) for factors, side in variables.exact_rows]
        self._needs = []
        for index, (factors, _) in enumerate(variables.exact_needs):
            values = {layout.first_value + term: Fraction(-1) for term in np.flatnonzero(owners == index).tolist()}
            self._needs.append(values | _sparse([-factor for factor in factors]))
        prices = [price for price in variables.exact_volumes if price]
        self._cost = _sparse(variables.exact_cost[0][: variables.edges])
        self._cost |= {layout.first_volume + index: Fraction(price) for index, price in enumerate(prices)}

    def bound(self, ranges: NodeRanges, levels: Floats, slopes: Floats, cutoff: float) -> float:
        """A bound on slopes·x, the cost without its constant. Narrows the ranges to where that is within the cutoff.

        The slopes of edges and volumes are taken exactly.
        """
        layout = self._layout
        bounded = range(self._variables.edges, layout.first_peak)
        cost = self._cost | {variable: Fraction(slopes[variable]) for variable in bounded if slopes[variable]}
        rows = [*self._given, *self._gaps(ranges), *self._volumes(ranges)]
        rows += [_ExactRow(needs, -level) for needs, level in zip(self._needs, levels, strict=True) if level > -np.inf]
        for variable in (*range(layout.first_peak), *range(layout.first_volume, layout.first_span)):
            rows.append(_ExactRow({variable: Fraction(1)}, ranges.upper[variable]))
            rows.append(_ExactRow({variable: Fraction(-1)}, -ranges.lower[variable]))
        rows = [row for row in rows if row.factors and row.side < math.inf]
        near = self._multipliers(cost, rows)
        if near is None:
            return -math.inf
        rows = [rows[index] for index in np.flatnonzero(near)]
        multipliers = _exact(cost, rows, near[near > 0], ranges)
        if min(multipliers, default=0) < 0:
            return -math.inf
        bound = _lagrangian(cost, rows, multipliers, ranges)
        room = at_most(cutoff - bound, abs(cutoff) + abs(bound))
        if 0 <= room < math.inf:
            for row, multiplier in zip(rows, multipliers, strict=True):
                if multiplier:
                    self._narrow(ranges, row, room / float(multiplier))
        return bound

    def _narrow(self, ranges: NodeRanges, row: _ExactRow, slack: float) -> None:
        """The cost exceeds the bound by each row's slack times its multiplier. That limits a range or a gap."""
        reverse = at_most(slack - float(row.side), slack + abs(float(row.side)))
        above = [variable for variable, factor in row.factors.items() if factor == 1]
        below = [variable for variable, factor in row.factors.items() if factor == -1]
        if len(row.factors) == 1 and above:
            ranges.lower[above[0]] = max(ranges.lower[above[0]], -self._whole(above[0], reverse))
        elif len(row.factors) == 1 and below:
            ranges.upper[below[0]] = min(ranges.upper[below[0]], self._whole(below[0], reverse))
        elif len(row.factors) == 2 and above and below and max(row.factors) < len(ranges.gaps):
            size = self._layout.dimension
            if above[0] // 2 % size == below[0] // 2 % size:
                place = below[0], column_of(above[0], size)
                ranges.gaps[place] = min(ranges.gaps[place], self._whole(below[0], reverse))

    def _whole(self, variable: int, most: float) -> float:
        return float(np.floor(most)) if self._layout.integer[variable] else most

    def _gaps(self, ranges: NodeRanges) -> Iterator[_ExactRow]:
        stride = 2 * self._layout.dimension
        for edge, column in np.argwhere(ranges.gaps < np.inf).tolist():
            other = edge % stride - edge % 2 + column // 2 * stride + column % 2
            if other != edge:
                yield _ExactRow({edge: Fraction(1), other: Fraction(-1)}, ranges.gaps[edge, column])

    def _volumes(self, ranges: NodeRanges) -> Iterator[_ExactRow]:
        """A volume is at least one width times the least of the others, and at most that width times their most."""
        layout = self._layout
        for index, widths in enumerate(layout.volumes.tolist()):
            volume = layout.first_volume + index
            sign, ends = (1, ranges.lower) if self._cost[volume] > 0 else (-1, ranges.upper)
            for width in widths:
                others = [ends[other] for other in widths if other != width]
                if math.inf not in others:
                    factor = sign * math.prod(map(Fraction, others), start=Fraction(1))
                    high, low = layout.spans[width - layout.first_span].tolist()
                    yield _ExactRow({high: factor, low: -factor, volume: Fraction(-sign)}, 0.0)

    def _multipliers(self, cost: dict[int, Fraction], rows: list[_ExactRow]) -> Floats | None:
        """Those of the LP in spreads, with rows of length 1; None unless it is solved."""
        table = np.zeros((len(rows) + 1, self._layout.first_span))
        for entries, factors in zip(table, (cost, *(row.factors for row in rows)), strict=True):
            entries[list(factors)] = list(factors.values())
        lengths = self._layout.spread[: table.shape[1]]
        table *= np.where(lengths > 0, lengths, 1.0)
        sizes = np.abs(table).max(axis=1)
        sizes[0] = max(np.abs(table[0][table[0] != 0]).min(), sizes[0] / STEEPEST)
        table /= sizes[:, None]
        sides = np.array([float(row.side) for row in rows]) / sizes[1:]
        sides /= max(1.0, np.abs(sides).max() / HORIZON**2)  # all sides alike, which leaves the multipliers as they are
        everywhere = np.full(table.shape[1], np.inf)
        answer = solve_small_lp(table[0], table[1:], sides, -everywhere, everywhere)
        if answer is None:
            return None
        return answer.multipliers * sizes[0] / sizes[1:]


def _sparse(factors: list[Fraction]) -> dict[int, Fraction]:
    return {variable: factor for variable, factor in enumerate(factors) if factor}


def _reduced(cost: dict[int, Fraction], rows: list[_ExactRow], multipliers: list[Fraction]) -> dict[int, Fraction]:
    reduced = dict(cost)
    for row, multiplier in zip(rows, multipliers, strict=True):
        for variable, factor in row.factors.items():
            reduced[variable] = reduced.get(variable, Fraction(0)) + multiplier * factor
    return reduced


def _exact(cost: dict[int, Fraction], rows: list[_ExactRow], near: Floats, ranges: NodeRanges) -> list[Fraction]:
    """Multipliers near the LP's that leave no reduced cost on an infinite range, if there are any."""
    multipliers = list(map(Fraction, near))
    equations = Equations(near.tolist())
    for variable, left in _reduced(cost, rows, multipliers).items():
        if ranges.upper[variable] - ranges.lower[variable] == math.inf:
            factors = {index: row.factors[variable] for index, row in enumerate(rows) if variable in row.factors}
            equations.add(factors, -left)
    for index, change in equations.solution().items():
        multipliers[index] += change
    return multipliers


def _lagrangian(
    cost: dict[int, Fraction], rows: list[_ExactRow], multipliers: list[Fraction], ranges: NodeRanges
) -> float:
    """The least value of cost + Σ multiplier·(row − side) on the ranges."""
    parts = [-float(multiplier) * float(row.side) for row, multiplier in zip(rows, multipliers, strict=True)]
    for variable, slope in _reduced(cost, rows, multipliers).items():
        if slope:
            parts.append(float(slope) * (ranges.lower[variable] if slope > 0 else ranges.upper[variable]))
    return float(at_least(sum(parts), sum(map(abs, parts))))
