"""A linear program in HiGHS whose rows come and go, and whose bounds are proved like those of an SDP."""

from __future__ import annotations

import math

import numpy as np

from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations import margins
from boxdro.relaxations.compressed_rows import CompressedRows
from boxdro.relaxations.misdp.duals.lagrangian import LagrangianBound, lagrangian_bound
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.relaxation_result import RelaxationResult
from boxdro.relaxations.misdp.tolerances import NEGLIGIBLE, WIDE

OLD = 5  # solves without a multiplier, after which a cut leaves the program
SWEEP = 10  # old cuts are taken out once there are this many
SOLVE_WORK = 1e9  # the most for one solve, so that the clock is looked at
# Work, in the back ends' units
CALL_WORK, ENTRY_WORK, PIVOT_WORK = 250_000, 25, 6


class OuterLp:
    """Each row is (slopes, constant) in the user's units, for slopes·x + constant ≥ 0, with a largest term of 1.

    The pool holds the rows. Those in `_active` are in HiGHS, in that order. The first `_kept` of the pool stay there.
    """

    def __init__(self, problem: PresolvedMisdp, rows: Floats, capacity: int) -> None:
        import highspy

        self._problem, self._statuses, count = problem, highspy.HighsModelStatus, len(problem.cost)
        self._highs = highs = highspy.Highs()
        self._ok = highspy.HighsStatus.kOk
        self._error = highspy.HighsStatus.kError
        options: dict[str, object] = {
            "output_flag": False,
            "presolve": "off",
            "solver": "simplex",
            "simplex_scale_strategy": 0,
        }
        pivots = SOLVE_WORK / (PIVOT_WORK * (np.count_nonzero(rows) + 100 * count))  # with some 100 dense cuts
        options |= {"simplex_dual_edge_weight_strategy": 1, "simplex_iteration_limit": int(pivots) + 1}
        replies = [highs.setOptionValue(name, value) for name, value in options.items()]
        self._sizes, self._everything = problem.sizes, np.arange(count, dtype=np.int32)
        self._unit = float(np.abs(problem.cost * problem.sizes)[problem.lower < problem.upper].max(initial=0.0)) or 1.0
        replies.append(highs.addVars(count, np.zeros(count), np.zeros(count)))
        replies.append(highs.changeColsCost(count, self._everything, problem.cost * problem.sizes / self._unit))
        self._broken = self._error in replies  # HiGHS's program is not ours, and never will be
        self._at_node = False  # it has taken the node's ranges
        self._pool = np.zeros((len(rows) + capacity, count + 1))
        self._pool[:, -1] = 1.0
        self._last_use = np.zeros(len(self._pool), np.int64)
        self._is_active, self._active = np.zeros(len(self._pool), bool), np.zeros(0, np.int64)
        self._entries = np.zeros(len(self._pool), np.int64)
        columns = np.tile(np.arange(count + 1), len(self._pool))
        self._rows = CompressedRows((count + 1) * np.arange(len(self._pool) + 1), columns, self._pool.ravel())
        self._no_offset, self._filled, self._kept, self.solves, self.work = np.zeros(len(self._pool)), 0, 0, 0, 0.0
        self._box = np.ones((3, count + 1))  # the node's ranges for the proof, with the constants' 1
        self._box[2, :-1], self._box[2, -1] = WIDE * problem.sizes, 0.0
        self.add(rows)
        self._kept = len(rows)

    def add(self, rows: Floats) -> None:
        """Pools rows, in place of those that have gone unused for longest."""
        if not len(rows):
            return
        if self._filled + len(rows) <= len(self._pool):
            slots = np.arange(self._filled, self._filled + len(rows))
            self._filled += len(rows)
        else:
            idle = self._kept + np.flatnonzero(~self._is_active[self._kept :])
            slots, self._filled = idle[np.argsort(self._last_use[idle], kind="stable")[: len(rows)]], len(self._pool)
        rows = rows[: len(slots)]
        largest = np.abs(rows[:, :-1] * self._sizes).max(axis=1, initial=0.0)
        self._pool[slots] = rows / np.where(largest > 0, largest, np.abs(rows[:, -1]) + (rows[:, -1] == 0))[:, None]
        self._last_use[slots] = self.solves
        self._activate(slots)

    def recall(self, x: Floats, most: int, missed: float) -> int:
        """Takes back the pooled rows that x misses most, and tells how many."""
        values = self._pool[self._kept : self._filled] @ np.append(x, 1.0)
        self.work += len(values) * len(x) / 2
        slots = np.flatnonzero((values < -missed) & ~self._is_active[self._kept : self._filled])
        return self._activate(self._kept + slots[np.argsort(values[slots], kind="stable")[:most]])

    def binding(self) -> Floats:
        """Those of the problem's own rows that had a multiplier in the last solve."""
        return self._pool[: self._kept][self._last_use[: self._kept] == self.solves]

    def forget(self) -> None:
        self._last_use[self._kept :] = -OLD
        self._retire(1)
        self._filled = self._kept

    def enter(self, lower: Floats, upper: Floats) -> None:
        """Moves to a node."""
        self._retire(SWEEP)
        self._box[0, :-1], self._box[1, :-1] = lower, upper
        reply = self._highs.changeColsBounds(len(lower), self._everything, lower / self._sizes, upper / self._sizes)
        self._at_node = reply != self._error

    def solve(self) -> RelaxationResult:
        """Nothing is known of the node if HiGHS reports an error."""
        highs, box, cost = self._highs, self._box, self._problem.cost
        self.solves += 1
        entries = int(self._entries[self._active].sum())
        self.work += CALL_WORK + entries * ENTRY_WORK
        if self._broken or not self._at_node:
            return RelaxationResult()
        if highs.run() == self._error:
            self._broken = highs.clearSolver() == self._error  # or the next solve would start from the failed basis
            return RelaxationResult()
        reply, pivots = highs.getInfoValue("simplex_iteration_count")
        if reply == self._ok:  # with any other reply the count is garbage
            self.work += entries * PIVOT_WORK * pivots
        status, x = highs.getModelStatus(), None
        if status == self._statuses.kOptimal:
            solution = highs.getSolution()
            if not (solution.value_valid and solution.dual_valid):
                return RelaxationResult()
            x = np.minimum(np.maximum(np.array(solution.col_value) * self._sizes, box[0, :-1]), box[1, :-1])
            multipliers = self._unit * np.array(solution.row_dual)
        elif status == self._statuses.kInfeasible:
            reply, has_ray, ray = highs.getDualRay()
            if reply == self._error or not has_ray:
                return RelaxationResult()
            multipliers, cost = np.abs(ray), 0 * cost
        else:
            return RelaxationResult()
        z = np.zeros(len(self._pool))
        z[self._active] = np.maximum(multipliers, 0.0)
        self._last_use[z > 0] = self.solves
        lagrangian = lagrangian_bound(self._rows, self._no_offset, z, z, np.append(cost, 0.0), box)
        constant = margins.at_least(
            lagrangian.constant + lagrangian.slopes[-1], abs(lagrangian.constant) + abs(lagrangian.slopes[-1])
        )
        lagrangian = LagrangianBound(constant, lagrangian.slopes[:-1])
        bound = lagrangian.bound(box[0, :-1], box[1, :-1])
        return (
            RelaxationResult(math.inf if bound > 0 else -math.inf)
            if x is None
            else RelaxationResult(bound, x, lagrangian)
        )

    def _activate(self, slots: Ints) -> int:
        """Gives HiGHS the rows that it will take, and tells how many. Leaving one out only relaxes the program."""
        if not len(slots):
            return 0
        scaled = self._pool[slots, :-1] * self._sizes
        rows, columns = np.nonzero(np.abs(scaled) > NEGLIGIBLE)
        starts = np.searchsorted(rows, np.arange(len(slots) + 1))
        sides, endless = -self._pool[slots, -1], np.full(len(slots), math.inf)
        reply = self._highs.addRows(len(slots), sides, endless, len(rows), starts[:-1], columns, scaled[rows, columns])
        if reply == self._error:  # one row that it refuses takes the others with it
            self._broken |= self._highs.getNumRow() != len(self._active)
            return sum(map(self._activate, slots[:, None])) if len(slots) > 1 else 0
        self._active, self._entries[slots] = np.concatenate([self._active, slots]), starts[1:] - starts[:-1]
        self._is_active[slots], self._last_use[slots] = True, self.solves
        return len(slots)

    def _retire(self, least: int) -> None:
        old = (self._last_use[self._active] <= self.solves - OLD) & (self._active >= self._kept)
        if len(places := np.flatnonzero(old)) >= least:
            self._broken |= self._highs.deleteRows(len(places), places.astype(np.int32)) == self._error
            self._is_active[self._active[places]], self._active = False, self._active[~old]
