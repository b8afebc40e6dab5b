"""A linear program in HiGHS whose rows come and go, and whose bounds are proved like those of an SDP."""

from __future__ import annotations

import math

import numpy as np

from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations import margins
from boxdro.relaxations.compressed_rows import CompressedRows
from boxdro.relaxations.misdp.duals.lagrangian import LagrangianBound, SizedRanges, lagrangian_bound
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.relaxation_result import RelaxationResult
from boxdro.relaxations.misdp.tolerances import NEGLIGIBLE

MAX_AGE = 5  # solves without a multiplier, after which a cut leaves the program
REMOVAL_BATCH = 10  # aged cuts are taken out once there are this many
SOLVE_WORK = 1e9  # the most for one solve, so that the clock is looked at
USUAL_CUTS = 100  # dense ones in the program, where that work is turned into pivots

# Work, in the back ends' units
CALL_WORK = 250_000
ENTRY_WORK = 25
PIVOT_WORK = 6  # for each entry


class OuterLp:
    """Each row is (slopes, constant) in the user's units, for slopes·x + constant ≥ 0, with a largest term of 1.

    The pool has a slot for each row. The problem's own `rows` take the first slots and keep them, and there are
    `capacity` more for cuts. A row is *active* while it is in HiGHS, which sees each variable divided by its size.
    """

    def __init__(self, problem: PresolvedMisdp, rows: Floats, capacity: int) -> None:
        import highspy

        self.solves = 0
        self.work = 0.0
        self._highs = highspy.Highs()
        self._ok = highspy.HighsStatus.kOk
        self._error = highspy.HighsStatus.kError
        self._optimal = highspy.HighsModelStatus.kOptimal
        self._infeasible = highspy.HighsModelStatus.kInfeasible

        self._sizes = problem.sizes
        self._all_columns = np.arange(len(problem.cost), dtype=np.int32)
        scaled_cost = problem.cost * problem.sizes
        free_costs = np.abs(scaled_cost[problem.lower < problem.upper])
        largest_cost = float(free_costs.max(initial=0.0))
        self._unit = largest_cost if largest_cost else 1.0
        loaded = self._load(scaled_cost / self._unit, int(np.count_nonzero(rows)))
        self._broken = not loaded  # HiGHS's program is not ours, and never will be
        self._at_node = False  # it has taken the node's ranges

        self._set_up_pool(len(rows) + capacity)
        self._set_up_proof(problem.cost)
        self.add(rows)
        self._first_cut = len(rows)

    def _load(self, cost: Floats, entry_count: int) -> bool:
        """Gives HiGHS its options, the variables and their cost. Tells whether it has taken all of them."""
        highs = self._highs
        variable_count = len(cost)
        pivot_work = PIVOT_WORK * (entry_count + USUAL_CUTS * variable_count)
        options: dict[str, object] = {
            "output_flag": False,
            "presolve": "off",
            "solver": "simplex",
            "simplex_scale_strategy": 0,
            "simplex_dual_edge_weight_strategy": 1,
            "simplex_iteration_limit": int(SOLVE_WORK / pivot_work) + 1,
        }
        replies = [highs.setOptionValue(name, value) for name, value in options.items()]
        zeros = np.zeros(variable_count)
        replies.append(highs.addVars(variable_count, zeros, zeros))
        replies.append(highs.changeColsCost(variable_count, self._all_columns, cost))
        return self._error not in replies

    def _set_up_pool(self, slot_count: int) -> None:
        width = len(self._sizes) + 1
        self._pool = np.zeros((slot_count, width))
        self._slopes = self._pool[:, :-1]
        self._constants = self._pool[:, -1]
        self._constants[:] = 1.0  # an empty slot says that 1 ≥ 0
        self._first_cut = 0  # the slots before this one are never given away
        self._filled = 0  # and those from this one on are empty
        self._last_use = np.zeros(slot_count, np.int64)  # [slot]: the solve at which it entered or had a multiplier
        self._entry_counts = np.zeros(slot_count, np.int64)  # [slot]: its entries in HiGHS
        self._is_active = np.zeros(slot_count, bool)
        self._active = np.zeros(0, np.int64)  # [row of HiGHS]: its slot
        self._no_upper_sides = np.full(slot_count, math.inf)
        self._extended_point = np.ones(width)  # room for (x, 1)

    def _set_up_proof(self, cost: Floats) -> None:
        """The proof takes the rows' constants as the column of one more variable, which is fixed at 1."""
        slot_count, width = self._pool.shape
        starts = width * np.arange(slot_count + 1)
        columns = np.tile(np.arange(width), slot_count)
        self._proof_rows = CompressedRows(starts, columns, self._pool.ravel())  # a view, which follows the pool
        self._no_offset = np.zeros(slot_count)
        self._multipliers = np.zeros(slot_count)  # of the last proof
        self._extended_cost = np.append(cost, 0.0)
        self._no_cost = np.append(0 * cost, 0.0)

        lower = np.ones(width)
        upper = np.ones(width)
        sizes = np.append(self._sizes, 0.0)
        self._ranges = SizedRanges(lower, upper, sizes)
        self._lower = lower[:-1]  # views, through which `set_ranges` writes a node's ranges
        self._upper = upper[:-1]

    def add(self, rows: Floats) -> None:
        """Pools and activates rows. In a full pool they replace the inactive cuts that have gone unused for longest."""
        if not len(rows):
            return
        slots = self._take_slots(len(rows))
        rows = rows[: len(slots)]

        terms = np.abs(rows[:, :-1] * self._sizes)
        divisors = terms.max(axis=1, initial=0.0)
        has_slopes = divisors > 0
        if not has_slopes.all():
            constants = np.abs(rows[:, -1])
            constants[constants == 0] = 1.0
            divisors = np.where(has_slopes, divisors, constants)
        self._pool[slots] = rows / divisors[:, None]
        self._last_use[slots] = self.solves
        self._activate(slots)

    def reactivate_violated(self, x: Floats, most: int, violation: float) -> int:
        """Activates up to `most` pooled cuts that x violates by over `violation`, worst first. Tells how many."""
        cuts = slice(self._first_cut, self._filled)
        self._extended_point[:-1] = x
        values = self._pool[cuts] @ self._extended_point
        self.work += len(values) * len(x) / 2

        violated = np.flatnonzero((values < -violation) & ~self._is_active[cuts])
        worst_first = np.argsort(values[violated], kind="stable")
        return self._activate(self._first_cut + violated[worst_first[:most]])

    def binding_rows(self) -> Floats:
        """Those of the problem's own rows that had a multiplier in the last solve."""
        own_rows = slice(self._first_cut)
        just_used = self._last_use[own_rows] == self.solves
        return self._pool[own_rows][just_used]

    def tight_rows(self) -> Floats:
        """The slopes of the rows that had a multiplier in the last solve, each times that multiplier."""
        slots = self._multipliers.nonzero()[0]
        return self._slopes[slots] * self._multipliers[slots, None]

    def clear_cuts(self) -> None:
        """Drops every cut, from HiGHS and from the pool."""
        self._last_use[self._first_cut :] = -MAX_AGE
        self._deactivate_aged(least_count=1)
        self._filled = self._first_cut

    def set_ranges(self, lower: Floats, upper: Floats) -> None:
        """Moves to a node."""
        self._deactivate_aged(least_count=REMOVAL_BATCH)
        self._lower[:] = lower
        self._upper[:] = upper
        scaled_lower = lower / self._sizes
        scaled_upper = upper / self._sizes
        reply = self._highs.changeColsBounds(len(lower), self._all_columns, scaled_lower, scaled_upper)
        self._at_node = reply != self._error

    def solve(self) -> RelaxationResult:
        """Nothing is known of the node if HiGHS reports an error."""
        highs = self._highs
        self.solves += 1
        entry_count = int(self._entry_counts[self._active].sum())
        self.work += CALL_WORK + entry_count * ENTRY_WORK
        if self._broken or not self._at_node:
            return RelaxationResult()

        if highs.run() == self._error:
            self._broken = highs.clearSolver() == self._error  # or the next solve would start from the failed basis
            return RelaxationResult()
        reply, pivots = highs.getInfoValue("simplex_iteration_count")
        if reply == self._ok:  # with any other reply the count is garbage
            self.work += entry_count * PIVOT_WORK * pivots

        status = highs.getModelStatus()
        if status == self._optimal:
            return self._optimal_result()
        if status == self._infeasible:
            return self._infeasible_result()
        return RelaxationResult()

    def _optimal_result(self) -> RelaxationResult:
        solution = self._highs.getSolution()
        if not (solution.value_valid and solution.dual_valid):
            return RelaxationResult()
        unclipped = np.array(solution.col_value) * self._sizes
        x = np.minimum(np.maximum(unclipped, self._lower), self._upper)
        multipliers = self._unit * np.array(solution.row_dual)
        lagrangian = self._prove(multipliers, self._extended_cost)
        bound = lagrangian.bound(self._lower, self._upper)
        return RelaxationResult(bound, x, lagrangian)

    def _infeasible_result(self) -> RelaxationResult:
        """The node is empty only if HiGHS's dual ray proves it."""
        reply, has_ray, ray = self._highs.getDualRay()
        if reply == self._error or not has_ray:
            return RelaxationResult()
        lagrangian = self._prove(np.abs(ray), self._no_cost)
        if lagrangian.bound(self._lower, self._upper) > 0:
            return RelaxationResult(math.inf)
        return RelaxationResult()

    def _prove(self, multipliers: Floats, cost: Floats) -> LagrangianBound:
        """The Lagrangian bound of multipliers on the active rows. Notes which rows it has used."""
        z = np.zeros(len(self._pool))
        z[self._active] = np.maximum(multipliers, 0.0)
        self._last_use[z > 0] = self.solves
        self._multipliers = z

        extended = lagrangian_bound(self._proof_rows, self._no_offset, z, spans=z, cost=cost, ranges=self._ranges)
        from_constants = extended.slopes[-1]
        terms = abs(extended.constant) + abs(from_constants)
        constant = margins.at_least(extended.constant + from_constants, terms)
        return LagrangianBound(constant, extended.slopes[:-1])

    def _take_slots(self, count: int) -> Ints:
        """Slots for so many new rows, or for fewer if too many are active."""
        start = self._filled
        if start + count <= len(self._pool):
            self._filled += count
            return np.arange(start, self._filled)

        self._filled = len(self._pool)
        inactive = self._first_cut + np.flatnonzero(~self._is_active[self._first_cut :])
        oldest_first = np.argsort(self._last_use[inactive], kind="stable")
        return inactive[oldest_first[:count]]

    def _activate(self, slots: Ints) -> int:
        """Gives HiGHS the rows that it will take, and tells how many. Leaving one out only relaxes the program."""
        count = len(slots)
        if not count:
            return 0
        scaled = self._slopes[slots] * self._sizes
        rows, columns = np.nonzero(np.abs(scaled) > NEGLIGIBLE)
        values = scaled[rows, columns]
        starts = np.searchsorted(rows, np.arange(count + 1))
        lower_sides = -self._constants[slots]
        upper_sides = self._no_upper_sides[:count]
        reply = self._highs.addRows(count, lower_sides, upper_sides, len(values), starts[:-1], columns, values)

        if reply == self._error:
            if self._highs.getNumRow() != len(self._active):
                self._broken = True
            if count == 1:
                return 0
            # One row that it refuses takes the others with it, so each is offered alone.
            return sum(self._activate(single) for single in slots[:, None])

        self._active = np.concatenate([self._active, slots])
        self._entry_counts[slots] = starts[1:] - starts[:-1]
        self._is_active[slots] = True
        self._last_use[slots] = self.solves
        return count

    def _deactivate_aged(self, least_count: int) -> None:
        """Takes the cuts that have reached MAX_AGE out of HiGHS, if there are enough of them. They stay in the pool."""
        is_cut = self._active >= self._first_cut
        is_aged = is_cut & (self._last_use[self._active] <= self.solves - MAX_AGE)
        rows = np.flatnonzero(is_aged)
        if len(rows) < least_count:
            return
        reply = self._highs.deleteRows(len(rows), rows.astype(np.int32))
        if reply == self._error:
            self._broken = True
        self._is_active[self._active[rows]] = False
        self._active = self._active[~is_aged]
