"""The equilibrated conic program that is left of a MISDP within a node's ranges."""

from __future__ import annotations

import copy
import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.problems.misdp.cone_rows import EQUALITY, EXPONENTIAL, INNER, LOGARITHM, POWER, ROTATED, SIDE
from boxdro.problems.misdp.feasibility import DIGITS
from boxdro.relaxations.compressed_rows import CompressedRows
from boxdro.relaxations.conic.interface import WarmStart
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.sdp.assembly import RowCombinations, ScaledColumns, assemble, measure


class SavedIterate(NamedTuple):
    """A warm start in the problem's own rows and units, so that any node can take it up."""

    x: Floats
    rows: Ints  # those of the reducer that `slack` and `z` belong to
    slack: Floats
    z: Floats


class _RowSelection(NamedTuple):
    """The rows of the problem that enter a program, by their part in it."""

    equalities: Ints
    inequalities: Ints
    conic: Ints
    cones: Cones  # those of the conic rows; its counts of linear rows mean nothing


class Reducer:
    """What all nodes share. Its rows are the problem's, then x ≥ lower for each variable, then x ≤ upper."""

    def __init__(self, problem: PresolvedMisdp, stated_only: bool) -> None:
        layout = problem.layout
        self.problem = problem
        # What propagation finds for a real variable is implied, and would only make the program degenerate.
        self.uses_node_range = problem.integer | (not stated_only)
        self.rows = CompressedRows.of(problem.matrix)
        self.rows_with_bounds = _with_bound_rows(self.rows, len(problem.cost))

        conic = np.arange(problem.cones.linear, problem.cones.rows)
        kind = layout.kind[conic]
        cone_lengths = np.diff(layout.starts)
        self.conic = conic
        self.cone_of = np.repeat(np.arange(len(cone_lengths)), cone_lengths)  # [conic row]
        self.sides = conic[kind == SIDE]
        self.inner = conic[kind != SIDE]  # with the x of each exponential cone
        self.logarithms = np.flatnonzero(layout.kind == LOGARITHM)

        # The back ends take a matrix's entries off the diagonal times √2.
        off_diagonal = (layout.shapes[self.cone_of] > 0) & (kind == INNER)
        self.packing = np.ones(problem.cones.rows + 2 * len(problem.cost))
        self.packing[conic[off_diagonal]] = math.sqrt(2)

    def with_all_ranges(self) -> Reducer:
        """A reducer that imposes a node's range on the real variables too."""
        other = copy.copy(self)
        other.uses_node_range = np.ones(len(self.uses_node_range), bool)
        return other


def _with_bound_rows(rows: CompressedRows, variable_count: int) -> CompressedRows:
    """The rows, then x for each variable, then −x."""
    variables = np.arange(variable_count)
    ones = np.ones(variable_count)
    bound_ends = rows.starts[-1] + 1 + np.arange(2 * variable_count)
    starts = np.r_[rows.starts, bound_ends]
    columns = np.r_[rows.columns, variables, variables]
    values = np.r_[rows.values, ones, -ones]
    return CompressedRows(starts, columns, values)


class ReducedProgram:
    """A node's `program`, with x = base + scale·(its variables) and its cost divided by `unit`.

    Only the `free` variables are in it. The fixed ones are gone, and so is every row that they settle. `empty` tells
    that one of those rows is violated. `vanished` marks the rows of cones that are 0 throughout the node.
    `row_factors` bring each row to size 1.
    """

    def __init__(
        self, reducer: Reducer, lower: Floats, upper: Floats, sizes: Floats, used: Bools, cost: Floats
    ) -> None:
        problem = reducer.problem
        self._reducer = reducer
        self._lower = np.where(reducer.uses_node_range, lower, problem.stated_lower)
        self._upper = np.where(reducer.uses_node_range, upper, problem.stated_upper)
        self.base = np.minimum(np.maximum(lower, 0.0), upper)
        is_free = ~problem.pinned(lower, upper)
        magnitudes = np.maximum(sizes, np.abs(self.base))
        widths = self._upper - self._lower
        self.scale = np.where(is_free, np.minimum(magnitudes, widths), 0.0)
        self.free = np.flatnonzero(is_free)

        columns = ScaledColumns(self.base, self.scale, self._lower, self._upper)
        self._measures = measure(reducer.rows, problem.offset, columns, used)
        self._has_free_variable = self._measures.largest_entries > 0
        self.row_factors = self._equilibrating_factors()
        self.vanished = self._vanished_sides()
        self.empty = False
        selection = self._select_rows()

        free_cost = (cost * self.scale)[self.free]
        largest_cost = float(np.abs(free_cost).max(initial=0.0))
        self.unit = largest_cost if largest_cost else 1.0
        self._assemble(selection, free_cost / self.unit)

    def point(self, x: Floats) -> Floats:
        """A point of the program in the problem's variables, within their ranges."""
        unclipped = self.base + self.direction(x)
        return np.minimum(np.maximum(unclipped, self._lower), self._upper)

    def direction(self, x: Floats) -> Floats:
        """A direction of the program in the problem's variables."""
        direction = np.zeros(len(self.base))
        direction[self.free] = x
        return direction * self.scale

    def multipliers(self, z: Floats) -> Floats:
        """A dual of the program on the problem's rows, without the bounds."""
        rows, weights, partners, partner_weights = self._combinations
        row_count = len(self._reducer.packing)
        as_own_row = np.bincount(rows, weights * z, row_count)
        as_partner = np.bincount(partners, partner_weights * z, row_count)
        with_bounds = as_own_row + as_partner
        return self.unit * with_bounds[: len(self.row_factors)]

    def dual_objective(self, z: Floats, cost: Floats) -> float:
        """That of a dual of the program, in the problem's units. It is a bound only if z is feasible."""
        return float(cost @ self.base - self.unit * (self.program.offset @ z))

    def save_iterate(self, warm: WarmStart) -> SavedIterate:
        rows, weights, _, _ = self._combinations
        x = self.base + self.direction(warm.x)
        slack = warm.slack / weights
        z = warm.z * weights * self.unit
        return SavedIterate(x, rows, slack, z)

    def warm_start(self, iterate: SavedIterate) -> WarmStart:
        """Another node's iterate in this program. The rows that it did not have get NaN."""
        rows, weights, _, _ = self._combinations
        slack, z = np.full((2, len(self._reducer.packing)), np.nan)
        slack[iterate.rows] = iterate.slack
        z[iterate.rows] = iterate.z
        x = (iterate.x - self.base)[self.free] / self.scale[self.free]
        return WarmStart(x, slack[rows] * weights, z[rows] / (weights * self.unit))

    def _equilibrating_factors(self) -> Floats:
        """An inner row takes the mean of its sides' factors, so that each cone is mapped onto itself."""
        layout = self._reducer.problem.layout
        inner = self._reducer.inner
        magnitudes = np.maximum(self._measures.largest_entries, np.abs(self._measures.values))
        factors = 1 / np.where(magnitudes > 0, magnitudes, 1.0)
        first = factors[layout.first[inner]]
        second = factors[layout.second[inner]]
        share = layout.share[inner]
        factors[inner] = first**share * second ** (1 - share)
        return factors

    def _vanished_sides(self) -> Bools:
        """The sides of cones that the fixed variables make 0, or less."""
        sides = self._reducer.sides
        not_positive = self._measures.cancelled | (self._measures.values <= 0)
        is_closed = not_positive & ~self._has_free_variable
        vanished = np.zeros(len(is_closed), bool)
        vanished[sides] = is_closed[sides]
        return vanished

    def _select_rows(self) -> _RowSelection:
        """Leaves out the inequalities that cannot be violated, and what the fixed variables settle."""
        cones = self._reducer.problem.cones
        conic = self._reducer.conic
        equalities = np.arange(cones.zero)
        inequalities = np.arange(cones.zero, cones.linear)
        can_be_violated = self._measures.least_activities[inequalities] < 0
        inequalities = inequalities[can_be_violated]

        if self.vanished.any():
            more_equalities = self._spread_vanished()
            more_inequalities, conic, cones = self._remaining_cones()
            equalities = np.concatenate([equalities, more_equalities])
            inequalities = np.concatenate([inequalities, more_inequalities])
        equalities = self._unsettled(equalities, both_ways=True)
        inequalities = self._unsettled(inequalities, both_ways=False)
        return _RowSelection(equalities, inequalities, conic, cones)

    def _unsettled(self, rows: Ints, both_ways: bool) -> Ints:
        """Those of the rows that have a free variable. Notes if one of the others is violated."""
        if not len(rows):
            return rows
        has_free_variable = self._has_free_variable[rows]
        if has_free_variable.all():
            return rows

        settled = rows[~has_free_variable]
        values = self._measures.values[settled] * np.sign(self.row_factors[settled])
        violations = np.abs(values) if both_ways else -values
        # The check of a point allows no more, and it covers the width that a pinned variable has left.
        allowed = DIGITS * self._measures.terms[settled]
        if (violations > allowed).any():
            self.empty = True
        return rows[has_free_variable]

    def _spread_vanished(self) -> Ints:
        """A side that is 0 forces its inner rows to 0; taking them out of their cones restores an interior.

        Marks them, gives them factors of their own, and returns the rows that become equalities.
        """
        problem = self._reducer.problem
        layout = problem.layout
        vanished = self.vanished

        # In an exponential cone, z = 0 forces y = 0, and that forces x ≤ 0.
        x_rows = self._reducer.logarithms
        y_rows = x_rows + 1
        vanished[y_rows] |= vanished[x_rows + 2]
        negated = x_rows[vanished[y_rows]]
        has_vanished_side = vanished[layout.first] | vanished[layout.second]
        vanished |= (layout.kind == INNER) & has_vanished_side
        equalities = np.flatnonzero(vanished & (layout.kind != EQUALITY))

        terms = problem.magnitudes @ self.scale + np.abs(self._measures.values)
        divisors = np.where(terms > 0, terms, 1.0)
        self.row_factors[equalities] = 1 / divisors[equalities]
        self.row_factors[negated] = -1 / divisors[negated]
        return equalities

    def _remaining_cones(self) -> tuple[Ints, Ints, Cones]:
        """Without the vanished rows: those that become inequalities, those that stay in cones, and these cones.

        A matrix stays as long as it has an entry off its diagonal. Any other cone stays only if it is whole.
        """
        reducer = self._reducer
        layout = reducer.problem.layout
        remains = ~self.vanished[reducer.conic]
        rows_left = np.bincount(reducer.cone_of, remains, len(layout.shapes)).astype(np.int64)
        is_whole = rows_left == np.diff(layout.starts)
        stays = np.where(layout.shapes > 0, rows_left > 1, is_whole)

        shapes = layout.shapes[stays]
        lengths = rows_left[stays]
        second_order = lengths[shapes == ROTATED].tolist()
        matrix_sides = [math.isqrt(2 * length) for length in lengths[shapes > 0].tolist()]
        exponential = int((shapes == EXPONENTIAL).sum())
        exponents = np.array(reducer.problem.cones.power)
        power = exponents[stays[layout.shapes == POWER]].tolist()
        cones = Cones(
            second_order=tuple(second_order), psd=tuple(matrix_sides), exponential=exponential, power=tuple(power)
        )

        cone_stays = stays[reducer.cone_of]
        return reducer.conic[remains & ~cone_stays], reducer.conic[remains & cone_stays], cones

    def _assemble(self, selection: _RowSelection, cost: Floats) -> None:
        """Builds the program: the equalities, the inequalities, the free variables' finite bounds, and the cones."""
        reducer = self._reducer
        equalities, inequalities, conic, cones = selection
        bound_values = np.concatenate([self.base - self._lower, self._upper - self.base])
        bound_scales = np.concatenate([self.scale, self.scale])
        is_needed = (bound_scales > 0) & (bound_values < math.inf)
        bounds = len(self.row_factors) + np.flatnonzero(is_needed)
        bound_scales[bound_scales == 0] = 1.0
        bound_factors = 1 / np.maximum(bound_values, bound_scales)

        rows = np.concatenate([equalities, inequalities, bounds, conic])
        factors = np.concatenate([self.row_factors, bound_factors]) * reducer.packing
        linear_count = len(rows) - len(conic)
        combinations = _row_combinations(rows, factors[rows], linear_count, cones)
        self._combinations = combinations

        starts, entry_rows, entries = assemble(reducer.rows_with_bounds, combinations, self.scale)
        matrix = csc_array((entries, entry_rows, starts), shape=(len(rows), len(self.free)))
        values = np.concatenate([self._measures.values, bound_values])
        offset = values[rows] * combinations.weights + values[combinations.partners] * combinations.partner_weights
        all_cones = Cones(
            zero=len(equalities),
            nonnegative=linear_count - len(equalities),
            second_order=cones.second_order,
            psd=cones.psd,
            exponential=cones.exponential,
            power=cones.power,
        )
        self.program = ConicProgram(cost, matrix, offset, all_cones)


def _row_combinations(rows: Ints, weights: Floats, linear_count: int, cones: Cones) -> RowCombinations:
    """The weighted rows in the back ends' cones. Most have no partner. The weights are changed in place."""
    partners = rows.copy()
    partner_weights = np.zeros(len(rows))

    if cones.second_order:  # p·q ≥ ‖w‖² is ((p + q)/2, (p − q)/2, w) in the back ends' cone
        p = linear_count + np.cumsum((0, *cones.second_order[:-1]))
        q = p + 1
        half_p = weights[p] / 2
        half_q = weights[q] / 2
        weights[p] = half_p
        partners[p] = rows[q]
        partner_weights[p] = half_q
        weights[q] = -half_q
        partners[q] = rows[p]
        partner_weights[q] = half_p

    if cones.exponential:  # scaling z against y by λ adds y·log λ to x
        power_start = len(rows) - 3 * len(cones.power)
        x = power_start - 3 * (1 + np.arange(cones.exponential))
        y = x + 1
        z = x + 2
        partners[x] = rows[y]
        partner_weights[x] = weights[y] * np.log(weights[z] / weights[y])
    return RowCombinations(rows, weights, partners, partner_weights)
