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

from boxdro.bnb.box.layout import BoxLayout, NodeRanges, axis_of, column_of, edge_at
from boxdro.bnb.box.tolerances import HORIZON, STEEPEST
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.box.variables import Variables
from boxdro.relaxations.exact.rational import Equations
from boxdro.relaxations.exact.small_lp import solve_small_lp
from boxdro.relaxations.margins import at_least, at_most

_Form = dict[int, Fraction]  # a linear form: its factors, by variable


class _RecessionRow(NamedTuple):
    """Σ factors·x ≤ side."""

    factors: _Form
    side: float | Fraction


class RecessionLp:
    """Its variables are the layout's edges, weights, values and volumes. `owners` gives each term's requirement."""

    def __init__(self, variables: Variables, layout: BoxLayout, owners: Ints) -> None:
        self._layout = layout
        self._variables = variables
        self._side_constraints = [_RecessionRow(_sparse(factors), side) for factors, side in variables.exact_rows]

        self._requirement_forms = []  # the left side of −Σ values − requirement_rows·x ≤ −level
        for requirement, (needs, _) in enumerate(variables.exact_requirement_rows):
            terms = np.flatnonzero(owners == requirement).tolist()
            values = {layout.first_value + term: Fraction(-1) for term in terms}
            self._requirement_forms.append(values | _sparse([-factor for factor in needs]))

        cost_factors, _ = variables.exact_cost
        self._exact_cost = _sparse(cost_factors[: variables.edge_count])  # of the edges and volumes
        volume_prices = [price for price in variables.exact_volumes if price]
        for index, price in enumerate(volume_prices):
            self._exact_cost[layout.first_volume + index] = Fraction(price)

    def bound(self, ranges: NodeRanges, levels: Floats, slopes: Floats, cutoff: float) -> float:
        """A bound on slopes·x, the cost without its constant. Narrows the ranges to where that is within the cutoff.

        The slopes of edges and volumes are taken exactly.
        """
        cost = dict(self._exact_cost)
        for variable in range(self._variables.edge_count, self._layout.first_peak):
            if slopes[variable]:
                cost[variable] = Fraction(slopes[variable])

        rows = self._rows(ranges, levels)
        lp_multipliers = self._lp_multipliers(cost, rows)
        if lp_multipliers is None:
            return -math.inf
        binding_rows = [rows[index] for index in np.flatnonzero(lp_multipliers)]
        multipliers = _exact_multipliers(cost, binding_rows, lp_multipliers[lp_multipliers > 0], ranges)
        if min(multipliers, default=0) < 0:
            return -math.inf

        bound = _lagrangian_bound(cost, binding_rows, multipliers, ranges)
        room = at_most(cutoff - bound, abs(cutoff) + abs(bound))
        if 0 <= room < math.inf:
            # The cost exceeds the bound by each row's slack times its multiplier.
            for row, multiplier in zip(binding_rows, multipliers, strict=True):
                if multiplier:
                    self._limit_slack(ranges, row, most_slack=room / float(multiplier))
        return bound

    def _rows(self, ranges: NodeRanges, levels: Floats) -> list[_RecessionRow]:
        """All rows of the LP that say something, with the ranges among them."""
        layout = self._layout
        rows = [*self._side_constraints, *self._gap_rows(ranges), *self._volume_rows(ranges)]
        for form, level in zip(self._requirement_forms, levels, strict=True):
            if level > -np.inf:
                rows.append(_RecessionRow(form, -level))

        volumes = range(layout.first_volume, layout.first_span)
        for variable in (*range(layout.first_peak), *volumes):
            rows.append(_RecessionRow({variable: Fraction(1)}, ranges.upper[variable]))
            rows.append(_RecessionRow({variable: Fraction(-1)}, -ranges.lower[variable]))
        return [row for row in rows if row.factors and row.side < math.inf]

    def _gap_rows(self, ranges: NodeRanges) -> Iterator[_RecessionRow]:
        dimension = self._layout.dimension
        for edge, column in np.argwhere(ranges.gaps < np.inf).tolist():
            other = edge_at(axis_of(edge, dimension), column, dimension)
            if other != edge:
                yield _RecessionRow({edge: Fraction(1), other: Fraction(-1)}, ranges.gaps[edge, column])

    def _volume_rows(self, ranges: NodeRanges) -> Iterator[_RecessionRow]:
        """A volume is at least one width times the least of the others, and at most that width times their most.

        A volume that costs gets the first kind of row, and one that pays the second.
        """
        layout = self._layout
        for index, widths in enumerate(layout.volumes.tolist()):
            volume = layout.first_volume + index
            sign = 1 if self._exact_cost[volume] > 0 else -1
            ends = ranges.lower if sign > 0 else ranges.upper
            for width in widths:
                other_widths = [ends[other] for other in widths if other != width]
                if math.inf in other_widths:
                    continue
                factor = sign * math.prod(map(Fraction, other_widths), start=Fraction(1))
                high, low = layout.spans[width - layout.first_span].tolist()
                yield _RecessionRow({high: factor, low: -factor, volume: Fraction(-sign)}, 0.0)

    def _lp_multipliers(self, cost: _Form, rows: list[_RecessionRow]) -> Floats | None:
        """The rows' multipliers in floating point; None unless the LP is solved.

        It is solved in spreads, with each row scaled to a greatest entry of 1. The cost is row 0 of the matrix.
        """
        variable_count = self._layout.first_span
        forms = [cost, *(row.factors for row in rows)]
        matrix = np.zeros((len(forms), variable_count))
        for entries, form in zip(matrix, forms, strict=True):
            entries[list(form)] = list(form.values())
        spreads = self._layout.spread[:variable_count]
        matrix *= np.where(spreads > 0, spreads, 1.0)

        scales = np.abs(matrix).max(axis=1)
        gentlest_slope = np.abs(matrix[0][matrix[0] != 0]).min()
        scales[0] = max(gentlest_slope, scales[0] / STEEPEST)
        matrix /= scales[:, None]
        sides = np.array([float(row.side) for row in rows]) / scales[1:]
        sides /= max(1.0, np.abs(sides).max() / HORIZON**2)  # all sides alike, which leaves the multipliers as they are

        infinite = np.full(variable_count, np.inf)
        solution = solve_small_lp(matrix[0], matrix[1:], sides, -infinite, infinite)
        if solution is None:
            return None
        return solution.multipliers * scales[0] / scales[1:]

    def _limit_slack(self, ranges: NodeRanges, row: _RecessionRow, most_slack: float) -> None:
        """Enters −(the row's left side) ≤ most_slack − side, if that is a limit on a range or on a gap."""
        side = float(row.side)
        reverse_side = at_most(most_slack - side, most_slack + abs(side))
        added = [variable for variable, factor in row.factors.items() if factor == 1]
        subtracted = [variable for variable, factor in row.factors.items() if factor == -1]

        if len(row.factors) == 1 and added:
            variable = added[0]
            least = -self._rounded_down(variable, reverse_side)
            ranges.lower[variable] = max(ranges.lower[variable], least)
        elif len(row.factors) == 1 and subtracted:
            variable = subtracted[0]
            most = self._rounded_down(variable, reverse_side)
            ranges.upper[variable] = min(ranges.upper[variable], most)
        elif len(row.factors) == 2 and added and subtracted:
            self._limit_gap(ranges, subtracted[0], added[0], reverse_side)

    def _limit_gap(self, ranges: NodeRanges, high: int, low: int, side: float) -> None:
        """Enters high − low ≤ side, if these variables are edges of one axis."""
        dimension = self._layout.dimension
        are_edges = max(high, low) < len(ranges.gaps)
        if are_edges and axis_of(high, dimension) == axis_of(low, dimension):
            column = column_of(low, dimension)
            most = self._rounded_down(high, side)
            ranges.gaps[high, column] = min(ranges.gaps[high, column], most)

    def _rounded_down(self, variable: int, limit: float) -> float:
        return float(np.floor(limit)) if self._layout.integer[variable] else limit


def _sparse(factors: list[Fraction]) -> _Form:
    return {variable: factor for variable, factor in enumerate(factors) if factor}


def _reduced_costs(cost: _Form, rows: list[_RecessionRow], multipliers: list[Fraction]) -> _Form:
    reduced = dict(cost)
    for row, multiplier in zip(rows, multipliers, strict=True):
        for variable, factor in row.factors.items():
            reduced[variable] = reduced.get(variable, Fraction(0)) + multiplier * factor
    return reduced


def _exact_multipliers(
    cost: _Form, rows: list[_RecessionRow], lp_multipliers: Floats, ranges: NodeRanges
) -> list[Fraction]:
    """Multipliers near the LP's that leave no reduced cost on an infinite range, if there are any."""
    multipliers = list(map(Fraction, lp_multipliers))
    equations = Equations(lp_multipliers.tolist())
    for variable, reduced_cost in _reduced_costs(cost, rows, multipliers).items():
        if ranges.upper[variable] - ranges.lower[variable] == math.inf:
            factors = {index: row.factors[variable] for index, row in enumerate(rows) if variable in row.factors}
            equations.add(factors, -reduced_cost)

    for index, change in equations.solution().items():
        multipliers[index] += change
    return multipliers


def _lagrangian_bound(cost: _Form, rows: list[_RecessionRow], multipliers: list[Fraction], ranges: NodeRanges) -> float:
    """The least value of cost + Σ multiplier·(row − side) on the ranges."""
    parts = []
    for row, multiplier in zip(rows, multipliers, strict=True):
        parts.append(-float(multiplier) * float(row.side))
    for variable, reduced_cost in _reduced_costs(cost, rows, multipliers).items():
        if reduced_cost:
            minimiser = ranges.lower[variable] if reduced_cost > 0 else ranges.upper[variable]
            parts.append(float(reduced_cost) * minimiser)
    return float(at_least(sum(parts), sum(map(abs, parts))))
