"""The node's LP: a bound from all rows together, over the convex hull of each variable's columns.

A cut is a sum of functions of one variable each. So is any sum of cuts, whose least value can thus be read off. The
simplex method only chooses the multipliers of that sum.
"""

from typing import NamedTuple

import numpy as np

from boxdro.bnb.box.bounds.cells import CellGrid, lay_out_cells
from boxdro.bnb.box.bounds.lp_rows import LOOSEST_SIDE, LinearRows, LpRows, aggregate, fill_rows, shave
from boxdro.bnb.box.bounds.simplex import ROWS, Tableau, minimise, set_first_basis
from boxdro.bnb.box.cuts.profile import value_at
from boxdro.bnb.box.cuts.storage import CutProfiles
from boxdro.bnb.box.layout import BoxLayout, NodeRanges
from boxdro.bnb.box.tolerances import LP_PULL
from boxdro.problems.arrays import Floats
from boxdro.relaxations.compiled import kernel, kernel_part

# How hard to try.
SHAVE = 0  # row by row
SOLVE = 1  # and with the LP
PROBE = 2  # and with an LP for each end of each edge's range

SLACK_CUT_WEIGHT = 0.5  # in the variation scores: of all slack cuts together, against that of the binding ones


class NodeLpSolution(NamedTuple):
    """What the LP tells branching and the heuristics. All fields but `slacks` are by variable."""

    point: Floats  # the LP's solution; the reference on the way in
    centre: Floats  # well inside what the rows leave: the mean of the probes' points
    slopes: Floats  # each variable's reduced cost
    mixing_gains: Floats  # the cost that the LP saves by mixing a variable's columns
    violation_scores: Floats  # the same for the cuts that its point misses, in shares of their values' ranges
    variation_scores: Floats  # how much the active cuts, the binding ones above all, vary over a variable's range
    slacks: Floats  # of each active cut at the point; minus its multiplier where it binds


class _NodeLp(NamedTuple):
    """The LP, with the arrays that solving it works in."""

    cells: CellGrid
    rows: LpRows
    tableau: Tableau
    objective: Floats  # [column]
    multipliers: Floats  # [row]
    row_sum: Floats  # [column]: the rows, summed with the multipliers
    unused_slopes: Floats  # [variable]: scratch


def empty_solution(reference: Floats, cut_count: int) -> NodeLpSolution:
    slopes, mixing_gains, violation_scores, variation_scores = np.zeros((4, len(reference)))
    return NodeLpSolution(
        point=reference.copy(),
        centre=reference.copy(),
        slopes=slopes,
        mixing_gains=mixing_gains,
        violation_scores=violation_scores,
        variation_scores=variation_scores,
        slacks=np.zeros(cut_count),
    )


@kernel_part
def _shave_by_each_row(rows: LpRows, cells: CellGrid, ranges: NodeRanges, layout: BoxLayout) -> bool:
    """Tells whether a choice is left."""
    for row in range(len(rows.sides)):
        side = rows.sides[row]
        if side < 1 and not shave(rows.entries[row], side, cells, ranges, layout):
            return False
    return True


@kernel_part
def _set_objective(lp: _NodeLp, point: Floats, probed_edge: int, direction: float) -> None:
    """The cost if `probed_edge` is −1, and else direction·edge. A slight pull towards the point breaks ties."""
    cells = lp.cells
    for variable in range(len(point)):
        columns = range(cells.starts[variable], cells.starts[variable + 1])
        furthest = 0.0
        for column in columns:
            furthest = max(furthest, abs(cells.places[column] - point[variable]))

        for column in columns:
            offset = (cells.places[column] - point[variable]) / furthest
            lp.objective[column] = LP_PULL * abs(offset) * (1 + abs(offset))
            if probed_edge < 0:
                lp.objective[column] += lp.rows.entries[0, column]
            elif probed_edge == variable:
                lp.objective[column] += offset * direction


@kernel_part
def _move_towards_solution(tableau: Tableau, cells: CellGrid, point: Floats, share: float) -> None:
    """Moves a point this share of the way to the tableau's mixture of columns."""
    for variable in range(len(point)):
        first = cells.starts[variable]
        last = cells.starts[variable + 1]
        if first == last:
            continue

        offset = 0.0  # of the mixture from the variable's first place
        least_place = np.inf
        most_place = -np.inf
        for row in range(1, tableau.used[ROWS]):
            column = tableau.basic[row]
            if first <= column < last and tableau.values[row] > 0:
                place = cells.places[column]
                offset += tableau.values[row] * (place - cells.places[first])
                least_place = min(least_place, place)
                most_place = max(most_place, place)
        if least_place > most_place:
            continue

        mixture = min(max(cells.places[first] + offset, least_place), most_place)
        if share == 1:
            point[variable] = mixture
        else:
            point[variable] += share * (mixture - point[variable])


@kernel_part
def _line_at(row_sum: Floats, cells: CellGrid, variable: int, place: float) -> tuple[float, float]:
    """The value and the slope of a variable's part of a row, in the last cell that starts at or before a place."""
    value = 0.0
    slope = 0.0
    for cell in range(cells.starts[variable], cells.starts[variable + 1], 2):
        low = cells.places[cell]
        high = cells.places[cell + 1]
        within_horizon = low < high or cells.ends[cell] == cells.ends[cell + 1]
        if low <= place and within_horizon:
            rise = row_sum[cell + 1] - row_sum[cell]
            slope = rise / (high - low) if low < high else 0.0
            value = row_sum[cell] + slope * (min(place, high) - low)
    return value, slope


@kernel_part
def _measure_mixing(lp: _NodeLp, point: Floats, gains: Floats, slopes: Floats) -> None:
    """How much less the sum of rows is at each variable's mixture of columns than at its point; and its slope there."""
    tableau = lp.tableau
    for variable in range(len(point)):
        first = lp.cells.starts[variable]
        last = lp.cells.starts[variable + 1]
        gain, slope = _line_at(lp.row_sum, lp.cells, variable, point[variable])
        for row in range(1, tableau.used[ROWS]):
            column = tableau.basic[row]
            if first <= column < last:
                gain -= lp.row_sum[column] * tableau.values[row]
        gains[variable] = gain
        slopes[variable] = slope


@kernel_part
def _score_variation(lp: _NodeLp, first_cut: int, scores: Floats) -> None:
    """Each variable's range of values in a sum of the cuts.

    A cut counts by the LP's multiplier, and by a little more if it rules out anything at all.
    """
    multipliers = lp.multipliers
    binding_weight = 0.0
    for row in range(first_cut, len(multipliers)):
        binding_weight += multipliers[row]
    reference_weight = binding_weight if binding_weight > 0 else 1.0
    extra_weight = SLACK_CUT_WEIGHT * reference_weight / len(multipliers)
    for row in range(len(multipliers)):
        if row < first_cut:
            multipliers[row] = 0.0
        elif lp.rows.sides[row] < 1:
            multipliers[row] += extra_weight

    aggregate(lp.rows, multipliers, lp.cells, lp.row_sum)
    for variable in range(len(scores)):
        score = 0.0
        for column in range(lp.cells.starts[variable], lp.cells.starts[variable + 1]):
            score = max(score, lp.row_sum[column])
        scores[variable] = score


@kernel_part
def _score_violation(
    lp: _NodeLp, first_cut: int, profiles: CutProfiles, layout: BoxLayout, solution: NodeLpSolution
) -> None:
    """Measures the mixing in the mean of the cuts that the point misses, each weighted by its squared violation.

    On the way it gives the cuts that do not bind their slacks.
    """
    multipliers = lp.multipliers
    for row in range(len(multipliers)):
        multipliers[row] = 0.0

    total_weight = 0.0
    for index in range(len(solution.slacks)):
        target = profiles.targets[index]
        spread = layout.spread[target]
        bound = value_at(profiles, index, solution.point, layout)
        slack = (bound - solution.point[target]) / spread
        binds = solution.slacks[index] < 0
        if not binds:
            solution.slacks[index] = max(slack, 0.0)
        if slack < 0:
            row = first_cut + index
            multipliers[row] = slack**2 * lp.rows.scales[row] / spread
            total_weight += slack**2

    for row in range(first_cut, len(multipliers)):
        multipliers[row] = multipliers[row] / total_weight if total_weight > 0 else 0.0
    aggregate(lp.rows, multipliers, lp.cells, lp.row_sum)
    _measure_mixing(lp, solution.point, solution.violation_scores, lp.unused_slopes)


@kernel_part
def _fill_solution(lp: _NodeLp, profiles: CutProfiles, layout: BoxLayout, solution: NodeLpSolution) -> None:
    """Reads all but the centre off an LP that has just been solved for the cost. This uses up its multipliers."""
    _move_towards_solution(lp.tableau, lp.cells, solution.point, 1.0)
    _measure_mixing(lp, solution.point, solution.mixing_gains, solution.slopes)
    cost_scale = lp.rows.scales[0]
    for variable in range(len(solution.point)):
        solution.mixing_gains[variable] *= cost_scale
        solution.slopes[variable] *= cost_scale

    first_cut = len(lp.multipliers) - len(solution.slacks)
    for index in range(len(solution.slacks)):
        solution.slacks[index] = -lp.multipliers[first_cut + index]
    _score_variation(lp, first_cut, solution.variation_scores)
    _score_violation(lp, first_cut, profiles, layout, solution)


@kernel_part
def _minimise_cost(
    lp: _NodeLp, profiles: CutProfiles, ranges: NodeRanges, layout: BoxLayout, solution: NodeLpSolution
) -> float:
    """The Lagrangian bound of the LP's multipliers, infinite if they leave no choice. Shaves the ranges by them."""
    rows = lp.rows
    _set_objective(lp, solution.point, probed_edge=-1, direction=0.0)
    set_first_basis(lp.tableau, lp.cells, lp.objective)
    is_feasible = minimise(lp.tableau, rows, lp.objective, lp.multipliers)
    if is_feasible:
        lp.multipliers[0] = 1.0  # the cost joins the sum, as the row: cost ≤ cutoff
    side = aggregate(rows, lp.multipliers, lp.cells, lp.row_sum)

    # A side that was cut down is not the cutoff. It cancels from the bound, but nothing may be shaved by it.
    sum_is_valid = rows.sides[0] < LOOSEST_SIDE or not is_feasible
    if sum_is_valid and not shave(lp.row_sum, side, lp.cells, ranges, layout):
        return np.inf

    bound = rows.bases[0]
    if is_feasible:
        bound += rows.scales[0] * max(rows.sides[0] - side, 0.0)
        _fill_solution(lp, profiles, layout, solution)
    for variable in range(len(solution.point)):
        solution.centre[variable] = solution.point[variable]
    return bound


@kernel_part
def _probe_edges(lp: _NodeLp, ranges: NodeRanges, layout: BoxLayout, solution: NodeLpSolution) -> bool:
    """Minimises and maximises each edge, and shaves by each LP's multipliers. Tells whether a choice is left."""
    probe_count = 0
    for edge in range(len(ranges.gaps)):
        for direction in (1.0, -1.0):
            if ranges.lower[edge] == ranges.upper[edge]:
                continue
            _set_objective(lp, solution.point, probed_edge=edge, direction=direction)
            minimise(lp.tableau, lp.rows, lp.objective, lp.multipliers)
            side = aggregate(lp.rows, lp.multipliers, lp.cells, lp.row_sum)
            if not shave(lp.row_sum, side, lp.cells, ranges, layout):
                return False
            probe_count += 1
            _move_towards_solution(lp.tableau, lp.cells, solution.centre, 1 / probe_count)
    return True


@kernel
def solve_node_lp(
    linear: LinearRows,
    profiles: CutProfiles,
    ranges: NodeRanges,
    layout: BoxLayout,
    cells: CellGrid,
    solution: NodeLpSolution,
    effort: int,
) -> float:
    """A bound on the cost's row, infinite if no choice meets all rows. Narrows the ranges, and fills the solution."""
    cut_count = len(solution.slacks)
    lay_out_cells(cells, profiles, cut_count, ranges, solution.point, layout)
    column_count = cells.starts[-1]
    row_count = len(linear.sides) + len(layout.volumes) + cut_count

    entries = np.zeros((row_count, column_count))
    rows = LpRows(entries, sides=np.zeros(row_count), scales=np.zeros(row_count), bases=np.zeros(row_count))
    fill_rows(rows, linear, profiles, cells, ranges, layout)
    if not _shave_by_each_row(rows, cells, ranges, layout):
        return np.inf
    if effort == SHAVE:
        return rows.bases[0]

    variable_count = len(solution.point)
    most_tableau_rows = 1 + variable_count + row_count
    tableau = Tableau(
        entries=np.empty((most_tableau_rows, column_count + row_count)),
        values=np.zeros(most_tableau_rows),
        basic=np.zeros(most_tableau_rows, np.int64),
        slack_columns=np.zeros(row_count, np.int64),
        used=np.zeros(2, np.int64),
    )
    lp = _NodeLp(
        cells=cells,
        rows=rows,
        tableau=tableau,
        objective=np.zeros(column_count),
        multipliers=np.zeros(row_count),
        row_sum=np.zeros(column_count),
        unused_slopes=np.zeros(variable_count),
    )
    bound = _minimise_cost(lp, profiles, ranges, layout, solution)
    if effort == PROBE and bound != np.inf and not _probe_edges(lp, ranges, layout, solution):
        return np.inf
    return bound
