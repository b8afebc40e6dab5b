"""The linear part of a box problem on the layout's variables: its cost, side constraints and requirements."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from boxdro.bnb.box.bounds.lp_rows import LinearRows
from boxdro.bnb.box.layout import BoxLayout, NodeRanges, column_of
from boxdro.bnb.box.tolerances import EQUALITY
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.box.variables import Variables
from boxdro.relaxations.margins import at_least
from boxdro.relaxations.propagation import InequalitySystem


def _sparse(matrix: Floats, sides: Floats) -> InequalitySystem:
    """The last row gets an entry for each variable, so that it can be rewritten."""
    rows, columns = np.nonzero(np.vstack([matrix[:-1], np.ones(matrix.shape[1])]))
    starts = np.searchsorted(rows, np.arange(len(matrix) + 1))
    return InequalitySystem.of(csr_array((matrix[rows, columns], columns, starts), matrix.shape), sides.copy())


def _set_last_row(system: InequalitySystem, values: Floats) -> None:
    system.rows.values[system.rows.starts[-2] :] = values


def _laid_out(forms: Floats, layout: BoxLayout) -> Floats:
    """Forms on widths, with the layout's columns. Widths stay finite when edges do not."""
    own = layout.first_value
    wide = np.zeros((len(forms), len(layout.integer)))
    wide[:, :own] = forms[:, :own]
    wide[:, layout.first_span :][:, : forms.shape[1] - own] = forms[:, own:]
    return wide


def set_gaps(ranges: NodeRanges, rows: Floats, sides: Floats, dimension: int) -> None:
    """Enters the rows that compare two edges of one axis."""
    for row, side in zip(rows, sides, strict=True):
        high, low = int(row.argmax()), int(row.argmin())
        paired = np.count_nonzero(row) == 2 and row[high] == -row[low] and max(high, low) < len(ranges.gaps)
        if paired and (high // 2 - low // 2) % dimension == 0:
            place = high, column_of(low, dimension)
            ranges.gaps[place] = min(ranges.gaps[place], side / row[high])


class LinearPart:
    """`ordering` are further rows, each at most 0. `owners` gives each term's requirement."""

    def __init__(self, variables: Variables, layout: BoxLayout, ordering: Floats, owners: Ints) -> None:
        self._variables, self._layout = variables, layout
        own, terms, size = len(variables.cost), np.arange(len(owners)), len(layout.integer)
        self.given = np.vstack([variables.rows, ordering]), np.r_[variables.sides, np.zeros(len(ordering))]
        rows, sides = self.given
        # Rounding must not make an equality on real variables unsatisfiable.
        sizes = np.where(variables.integer, 0.0, (np.abs(layout.anchor) + layout.spread)[:own])
        sides = sides + EQUALITY * np.abs(rows) @ sizes
        self._choices = _sparse(np.vstack([rows, variables.cost]), np.r_[sides, np.inf])

        needs = -_laid_out(variables.needs_on_widths, layout)
        needs[owners, layout.first_value + terms] = -1.0
        self._required = np.flatnonzero(variables.levels > -np.inf)
        self.cost = _laid_out(variables.cost_on_widths[None], layout)[0]
        self.cost[layout.first_value + terms] = -1.0 * (variables.levels[owners] == -np.inf)
        self.cost[layout.first_volume : layout.first_span] = variables.volumes[variables.volumes != 0]
        self.plain = not (variables.curved or self.cost[own : layout.first_span].any())

        spans, peaks = np.zeros((len(layout.spans), size)), np.zeros((len(terms), size))
        for columns, factor in (
            (layout.spans[:, 0], 1),
            (layout.spans[:, 1], -1),
            (np.r_[layout.first_span : size], -1),
        ):
            spans[np.arange(len(spans)), columns] = factor
        peaks[terms, layout.first_value + terms], peaks[terms, layout.first_peak + terms] = 1.0, -1.0
        rest = slice(variables.edges // 2, None)  # the ranges of the widths stand for the rows before these
        side_rows = _laid_out(variables.rows_on_widths[rest], layout)
        shared = np.vstack([needs[self._required], side_rows, _laid_out(ordering, layout)])
        sides = np.r_[np.zeros(len(self._required)), sides[rest]]
        self._rows = _sparse(np.vstack([shared, peaks, self.cost]), np.r_[sides, np.zeros(len(peaks) + 1)])
        self._linear = LinearRows(
            np.vstack([self.cost, shared, spans, -spans]), np.r_[0.0, sides, np.zeros(2 * len(spans))]
        )

    def at(self, ranges: NodeRanges, cutoff: float, levels: Floats) -> tuple[InequalitySystem, LinearRows, float]:
        """The rows for ranges and for the LP, and the constant of the cost. A quadratic cost gives its tangent.

        The constant is lowered by its margin, as it may cancel against the cutoff or against a bound.
        """
        variables, rows, linear, offset = self._variables, self._rows, self._linear, self._variables.offset
        terms = abs(offset)
        if variables.curved:
            weights = slice(variables.edges, len(variables.cost))
            middle = (ranges.lower[weights] + ranges.upper[weights]) / 2
            slopes = variables.hessian[weights, weights] @ middle
            self.cost[weights], offset = variables.cost[weights] + slopes, offset - float(slopes @ middle) / 2
            _set_last_row(rows, self.cost)
            linear.matrix[0] = self.cost
            reach = np.maximum(-ranges.lower[weights], ranges.upper[weights])
            terms += (np.abs(variables.cost[weights]) + np.abs(variables.hessian[weights, weights]) @ reach) @ reach
        offset = float(at_least(offset, terms))
        count = len(self._required)
        rows.sides[:count] = linear.sides[1 : count + 1] = -levels[self._required]
        rows.sides[-1] = linear.sides[0] = cutoff - offset
        return rows, linear, offset

    def slopes(self, point: Floats) -> Floats:
        """The cost's gradient at a choice, without the probabilities in it."""
        variables, layout = self._variables, self._layout
        slopes = variables.cost + variables.hessian @ point if variables.curved else variables.cost.copy()
        for index, places in enumerate(layout.volumes - layout.first_span):
            high, low = layout.spans[places].T
            others = np.where(np.eye(len(places), dtype=bool), 1.0, point[high] - point[low]).prod(axis=1)
            slopes[high] += self.cost[layout.first_volume + index] * others
            slopes[low] -= self.cost[layout.first_volume + index] * others
        return slopes

    def choices(self, point: Floats, cutoff: float) -> InequalitySystem:
        """The side constraints, then the cost's slopes at a point, which hold to the cutoff if the cost is linear."""
        rows = self._choices
        if not self.plain:
            _set_last_row(rows, self.slopes(point))
        rows.sides[-1] = cutoff - self._variables.offset if self.plain else np.inf
        return rows
