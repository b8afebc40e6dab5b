"""The linear part of a box problem on the layout's variables: its cost, side constraints and requirements."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from boxdro.bnb.box.bounds.lp_rows import LinearRows
from boxdro.bnb.box.layout import BoxLayout, NodeRanges, axis_of, column_of
from boxdro.bnb.box.tolerances import EQUALITY
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.box.variables import Variables
from boxdro.relaxations.margins import at_least
from boxdro.relaxations.propagation import InequalitySystem


class LinearPart:
    """The linear rows in three forms: for propagating a node, for its LP, and for rounding a point to a choice.

    `ordering` are further rows, each at most 0. `owners` gives each term's requirement. The attributes are:

    - `given`: the rows and sides of the side constraints and the ordering, on the edges and weights;
    - `cost`: on the layout's variables. For a quadratic cost, it is the tangent that `rows_at` took last;
    - `has_linear_cost`: whether the cost is linear in the edges and weights alone.
    """

    def __init__(self, variables: Variables, layout: BoxLayout, ordering: Floats, owners: Ints) -> None:
        self._variables = variables
        self._layout = layout
        self._required = np.flatnonzero(variables.levels > -np.inf)  # all requirements but a robust objective
        self.cost = _cost_row(variables, layout, owners)
        self.has_linear_cost = not (variables.is_quadratic or self.cost[layout.first_value : layout.first_span].any())

        given_rows = np.vstack([variables.rows, ordering])
        given_sides = np.r_[variables.sides, np.zeros(len(ordering))]
        self.given = given_rows, given_sides
        loosened_sides = given_sides + _rounding_slack(given_rows, variables, layout)
        choice_matrix = np.vstack([given_rows, variables.cost])
        self._choice_rows = _rewritable_system(choice_matrix, np.r_[loosened_sides, np.inf])

        # Propagation and the LP share these rows. The first given rows say lower edge ≤ upper edge, and are left out
        # because the ranges of the widths stand for them.
        other_rows = slice(variables.edge_count // 2, None)
        requirement_rows = _requirement_rows(variables, layout, owners)[self._required]
        side_rows = _laid_out(variables.rows_on_widths[other_rows], layout)
        shared_rows = np.vstack([requirement_rows, side_rows, _laid_out(ordering, layout)])
        shared_sides = np.r_[np.zeros(len(self._required)), loosened_sides[other_rows]]

        peak_rows = _peak_rows(layout)
        propagated_matrix = np.vstack([shared_rows, peak_rows, self.cost])
        propagated_sides = np.r_[shared_sides, np.zeros(len(peak_rows) + 1)]
        self._propagated_rows = _rewritable_system(propagated_matrix, propagated_sides)

        span_rows = _span_rows(layout)
        lp_matrix = np.vstack([self.cost, shared_rows, span_rows, -span_rows])
        lp_sides = np.r_[0.0, shared_sides, np.zeros(2 * len(span_rows))]
        self._lp_rows = LinearRows(lp_matrix, lp_sides)

    def rows_at(self, ranges: NodeRanges, cutoff: float, levels: Floats) -> tuple[InequalitySystem, LinearRows, float]:
        """The rows for propagation and for the LP, and the constant of the cost. A quadratic cost gives its tangent.

        The constant is lowered by its margin, as it may cancel against the cutoff or against a bound.
        """
        if self._variables.is_quadratic:
            offset, terms = self._linearise_cost(ranges)
        else:
            offset = self._variables.offset
            terms = abs(offset)
        safe_offset = float(at_least(offset, terms))

        requirement_sides = -levels[self._required]
        count = len(requirement_sides)
        self._propagated_rows.sides[:count] = requirement_sides
        self._lp_rows.sides[1 : count + 1] = requirement_sides

        cost_side = cutoff - safe_offset
        self._propagated_rows.sides[-1] = cost_side
        self._lp_rows.sides[0] = cost_side
        return self._propagated_rows, self._lp_rows, safe_offset

    def slopes(self, point: Floats) -> Floats:
        """The cost's gradient at a choice, without the probabilities in it."""
        variables = self._variables
        layout = self._layout
        slopes = variables.cost + variables.hessian @ point if variables.is_quadratic else variables.cost.copy()

        for index, spans in enumerate(layout.volumes - layout.first_span):
            upper_edges, lower_edges = layout.spans[spans].T
            widths = point[upper_edges] - point[lower_edges]
            own_axis = np.eye(len(spans), dtype=bool)
            cross_sections = np.where(own_axis, 1.0, widths).prod(axis=1)
            width_slopes = self.cost[layout.first_volume + index] * cross_sections
            slopes[upper_edges] += width_slopes
            slopes[lower_edges] -= width_slopes
        return slopes

    def rounding_rows(self, point: Floats, cutoff: float) -> InequalitySystem:
        """The side constraints, then the cost's slopes at a point, which hold to the cutoff if the cost is linear."""
        system = self._choice_rows
        if self.has_linear_cost:
            system.sides[-1] = cutoff - self._variables.offset
        else:
            _set_last_row(system, self.slopes(point))
            system.sides[-1] = np.inf
        return system

    def _linearise_cost(self, ranges: NodeRanges) -> tuple[float, float]:
        """Makes the cost its tangent at the middle of the weights' ranges. Returns its constant, and its terms."""
        variables = self._variables
        weights = slice(variables.edge_count, len(variables.cost))
        hessian = variables.hessian[weights, weights]
        lower = ranges.lower[weights]
        upper = ranges.upper[weights]

        middle = (lower + upper) / 2
        quadratic_slopes = hessian @ middle
        offset = variables.offset - float(quadratic_slopes @ middle) / 2
        self.cost[weights] = variables.cost[weights] + quadratic_slopes
        _set_last_row(self._propagated_rows, self.cost)
        self._lp_rows.matrix[0] = self.cost

        weight_sizes = np.maximum(-lower, upper)
        slope_sizes = np.abs(variables.cost[weights]) + np.abs(hessian) @ weight_sizes
        terms = abs(variables.offset) + slope_sizes @ weight_sizes
        return offset, terms


def set_gaps(ranges: NodeRanges, rows: Floats, sides: Floats, dimension: int) -> None:
    """Enters the rows that compare two edges of one axis into the ranges' gaps."""
    edge_count = len(ranges.gaps)
    for row, side in zip(rows, sides, strict=True):
        high = int(row.argmax())
        low = int(row.argmin())
        is_difference = np.count_nonzero(row) == 2 and row[high] == -row[low]
        if not is_difference or max(high, low) >= edge_count:
            continue
        if axis_of(high, dimension) == axis_of(low, dimension):
            column = column_of(low, dimension)
            ranges.gaps[high, column] = min(ranges.gaps[high, column], side / row[high])


def _rewritable_system(matrix: Floats, sides: Floats) -> InequalitySystem:
    """The last row gets an entry for each variable, so that it can be rewritten."""
    pattern = np.vstack([matrix[:-1], np.ones(matrix.shape[1])])
    rows, columns = np.nonzero(pattern)
    starts = np.searchsorted(rows, np.arange(len(matrix) + 1))
    sparse = csr_array((matrix[rows, columns], columns, starts), matrix.shape)
    return InequalitySystem.of(sparse, sides.copy())


def _set_last_row(system: InequalitySystem, values: Floats) -> None:
    start = system.rows.starts[-2]
    system.rows.values[start:] = values


def _rounding_slack(rows: Floats, variables: Variables, layout: BoxLayout) -> Floats:
    """What each side gets, so that rounding cannot make an equality on real variables unsatisfiable."""
    sizes = np.abs(layout.anchor) + layout.spread
    real_sizes = np.where(variables.integer, 0.0, sizes[: layout.first_value])
    return (EQUALITY * np.abs(rows)) @ real_sizes


def _laid_out(forms: Floats, layout: BoxLayout) -> Floats:
    """Forms on widths, with the layout's columns. Widths stay finite when edges do not."""
    first_value = layout.first_value
    width_count = forms.shape[1] - first_value
    rows = np.zeros((len(forms), len(layout.integer)))
    rows[:, :first_value] = forms[:, :first_value]
    rows[:, layout.first_span : layout.first_span + width_count] = forms[:, first_value:]
    return rows


def _cost_row(variables: Variables, layout: BoxLayout, owners: Ints) -> Floats:
    """The values of a robust objective's terms are maximised, and so cost −1."""
    cost = _laid_out(variables.cost_on_widths[None], layout)[0]
    in_objective = variables.levels[owners] == -np.inf
    cost[layout.first_value : layout.first_peak] = -1.0 * in_objective
    cost[layout.first_volume : layout.first_span] = variables.volumes[variables.volumes != 0]
    return cost


def _requirement_rows(variables: Variables, layout: BoxLayout, owners: Ints) -> Floats:
    """The left side of −Σ values − requirement_rows·x ≤ −level, for each requirement."""
    rows = -_laid_out(variables.requirement_rows_on_widths, layout)
    values = np.arange(layout.first_value, layout.first_peak)
    rows[owners, values] = -1.0
    return rows


def _peak_rows(layout: BoxLayout) -> Floats:
    """The left side of value − peak ≤ 0, for each term."""
    terms = np.arange(layout.first_peak - layout.first_value)
    rows = np.zeros((len(terms), len(layout.integer)))
    rows[terms, layout.first_value + terms] = 1.0
    rows[terms, layout.first_peak + terms] = -1.0
    return rows


def _span_rows(layout: BoxLayout) -> Floats:
    """The left side of upper edge − lower edge − span = 0, for each span."""
    spans = np.arange(len(layout.spans))
    rows = np.zeros((len(spans), len(layout.integer)))
    rows[spans, layout.spans[:, 0]] = 1.0
    rows[spans, layout.spans[:, 1]] = -1.0
    rows[spans, layout.first_span + spans] = -1.0
    return rows
