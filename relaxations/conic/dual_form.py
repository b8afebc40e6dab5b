"""A program's dual as a program of its own, for when that has fewer variables.

A row of a cone with one entry says that a variable is itself a cone's entry, as in a matrix variable. That entry is a
pivot. In the dual, the equation of a pivot's column gives the multiplier of the pivot's row. So the dual's variables
are only the other rows' multipliers, and its equalities are those of the free columns, which have no pivot.
An equality with one entry fixes a variable. It is a pivot too, and as its multiplier is free, its equation drops out.
"""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.relaxations.conic.interface import BackendStatus, ConicSolution, WarmStart
from boxdro.relaxations.conic.tolerances import ACCURACY, PIVOT

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_LARGEST_SHARE = 0.75  # the most that the dual's size may be, as a share of the program's
_LEAST_VARIABLES = 48  # a smaller program is solved sooner than it is dualised
_ORIGINAL_STATUS = {
    BackendStatus.INFEASIBLE: BackendStatus.UNBOUNDED,
    BackendStatus.UNBOUNDED: BackendStatus.INFEASIBLE,
}


def _missing_from(indices: Ints, count: int) -> Ints:
    """The numbers below `count` that are not among the indices."""
    return np.flatnonzero(np.bincount(indices, minlength=count) == 0)


class DualForm:
    """`program` minimises offset·z of the original, less `constant`. Its own dual solution is the original's slack.

    It has an equality for each free column, and then the original's cones, which hold the original's multipliers.
    """

    def __init__(self, original: ConicProgram, pivots: Ints, entry_columns: Ints) -> None:
        """`pivots` are positions among the matrix's stored entries, and `entry_columns` holds each entry's column."""
        matrix = original.matrix
        cones = original.cones
        row_count, column_count = matrix.shape
        self._original = original
        self._pivot_columns = entry_columns[pivots]
        self._pivot_rows = matrix.indices[pivots]
        self._pivot_values = matrix.data[pivots]
        self._other_rows = _missing_from(self._pivot_rows, row_count)
        self._free_columns = _missing_from(self._pivot_columns, column_count)
        self._fixing = self._pivot_rows < cones.zero  # [pivot]
        self._other_equalities = self._other_rows[self._other_rows < cones.zero]
        self._row_shift = len(self._free_columns) - cones.zero  # from a cone's row in the original to its row here

        dual_rows, factors = self._rows_of_columns()
        offset = np.zeros(row_count + self._row_shift)
        has_row = dual_rows >= 0
        offset[dual_rows[has_row]] = -(factors * original.cost)[has_row]

        base_point = np.zeros(column_count)  # at which every pivot's row has a slack of 0
        base_point[self._pivot_columns] = original.offset[self._pivot_rows] / self._pivot_values
        base_slack = original.offset - matrix @ base_point

        dual_matrix = self._dual_matrix(entry_columns, dual_rows, factors)
        cost = base_slack[self._other_rows]
        is_settled = np.diff(dual_matrix.indptr) == 0  # an equality among fixed variables
        if is_settled.any():  # its multiplier is free, and would make a ray of a rounding error
            terms = np.abs(original.offset) + abs(matrix) @ np.abs(base_point)
            cost[is_settled & (np.abs(cost) <= ACCURACY * terms[self._other_rows])] = 0.0

        self.constant = -float(original.cost @ base_point)
        self.program = ConicProgram(
            cost=cost,
            matrix=dual_matrix,
            offset=offset,
            cones=Cones(len(self._free_columns), cones.nonnegative, cones.second_order, cones.psd),
        )

    def _rows_of_columns(self) -> tuple[Ints, Floats]:
        """For each column of the original, the row that its equation becomes or −1, and its factor there."""
        column_count = len(self._original.cost)
        dual_rows = np.empty(column_count, np.int64)
        dual_rows[self._free_columns] = np.arange(len(self._free_columns))
        dual_rows[self._pivot_columns] = np.where(self._fixing, -1, self._pivot_rows + self._row_shift)
        factors = np.full(column_count, -1.0)
        factors[self._pivot_columns] = 1 / self._pivot_values
        return dual_rows, factors

    def _dual_matrix(self, entry_columns: Ints, dual_rows: Ints, factors: Floats) -> csc_array:
        from scipy.sparse import csc_array

        matrix = self._original.matrix
        row_count = matrix.shape[0]
        variable_count = len(self._other_rows)
        variable_of_row = np.full(row_count, -1)
        variable_of_row[self._other_rows] = np.arange(variable_count)

        # The entries outside the pivots' rows are transposed and scaled.
        kept = (variable_of_row[matrix.indices] >= 0) & (dual_rows[entry_columns] >= 0)
        kept_values = (matrix.data * factors[entry_columns])[kept]
        kept_rows = dual_rows[entry_columns[kept]]
        kept_columns = variable_of_row[matrix.indices[kept]]

        # A multiplier that is a variable lies in its cone, unless it is an equality's.
        in_cones = self._other_rows[len(self._other_equalities) :]
        values = np.concatenate([kept_values, np.full(len(in_cones), -1.0)])
        rows = np.concatenate([kept_rows, in_cones + self._row_shift])
        columns = np.concatenate([kept_columns, variable_of_row[in_cones]])
        return csc_array((values, (rows, columns)), shape=(row_count + self._row_shift, variable_count))

    def original_status(self, status: BackendStatus) -> BackendStatus:
        """What a status of the dual form says of the original."""
        return _ORIGINAL_STATUS.get(status, status)

    def from_original(self, point: WarmStart) -> WarmStart:
        equalities = self._original.cones.zero
        slack = np.concatenate([np.zeros(len(self._free_columns)), point.z[equalities:]])
        z = np.concatenate([point.x[self._free_columns], point.slack[equalities:]])
        return WarmStart(point.z[self._other_rows], slack, z)

    def to_original(self, point: WarmStart, status: BackendStatus = BackendStatus.SOLVED) -> WarmStart:
        """The original's `status` tells whether x or z is a ray, in which the offset or the cost has no part."""
        original = self._original
        equalities = original.cones.zero
        free_count = len(self._free_columns)
        slack = np.concatenate([np.zeros(equalities), point.z[free_count:]])
        z = np.concatenate([np.zeros(equalities), point.slack[free_count:]])
        z[self._other_equalities] = point.x[: len(self._other_equalities)]
        if self._fixing.any():
            cost = 0.0 if status is BackendStatus.INFEASIBLE else original.cost
            reduced_cost = cost + original.matrix.T @ z
            multipliers = -reduced_cost[self._pivot_columns] / self._pivot_values
            z[self._pivot_rows[self._fixing]] = multipliers[self._fixing]

        pivot_offsets = 0.0 if status is BackendStatus.UNBOUNDED else original.offset[self._pivot_rows]
        x: Floats = np.empty(len(original.cost))
        x[self._free_columns] = point.z[:free_count]
        x[self._pivot_columns] = (pivot_offsets - slack[self._pivot_rows]) / self._pivot_values
        return WarmStart(x, slack, z)

    def original_solution(self, solution: ConicSolution) -> ConicSolution:
        """What an answer without slacks is for the original."""
        x_is_ray = solution.status is BackendStatus.UNBOUNDED
        offset = 0.0 if x_is_ray else self.program.offset
        slack = offset - self.program.matrix @ solution.x
        status = self.original_status(solution.status)
        point = self.to_original(WarmStart(solution.x, slack, solution.z), status)
        return dataclasses.replace(solution, status=status, x=point.x, z=point.z)


def _find_pivots(program: ConicProgram, entry_columns: Ints) -> Ints:
    """At most one stored entry of each column, which is alone in its row and large enough to divide by."""
    matrix = program.matrix
    column_count = len(program.cost)
    sizes = np.abs(matrix.data)
    largest = np.zeros(column_count)
    np.maximum.at(largest, entry_columns, sizes)

    row_lengths = np.bincount(matrix.indices, minlength=len(program.offset))
    alone = (row_lengths == 1)[matrix.indices]
    large_enough = sizes > PIVOT * largest[entry_columns]
    candidates = np.flatnonzero(alone & large_enough)

    # Each column's last candidate is taken, which is a block's if any is.
    is_last = np.diff(entry_columns[candidates], append=column_count) > 0
    return candidates[is_last]


def smaller_dual(program: ConicProgram) -> DualForm | None:
    """The dual form, if its variables and equalities are clearly fewer than the program's."""
    cones = program.cones
    row_count = len(program.offset)
    column_count = len(program.cost)
    allowed_size = _LARGEST_SHARE * (column_count + cones.zero)
    if column_count < _LEAST_VARIABLES or row_count - column_count > allowed_size:
        return None
    if cones.exponential or cones.power:
        return None

    entry_columns = np.repeat(np.arange(column_count), np.diff(program.matrix.indptr))
    pivots = _find_pivots(program, entry_columns)
    dual_variables = row_count - len(pivots)
    dual_equalities = column_count - len(pivots)
    if dual_variables == 0 or dual_variables + dual_equalities > allowed_size:
        return None
    return DualForm(program, pivots, entry_columns)
