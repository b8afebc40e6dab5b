"""The conic program that is left of a MISDP within a node's ranges."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.conic import Cones, ConicProgram, triangle
from boxdro.relaxations.misdp.presolve import Presolved

HUGE = 1e10  # a bound beyond this misleads the back ends, and is left out


class Reducer:
    def __init__(self, problem: Presolved) -> None:
        self.problem = problem
        entries = problem.matrix.tocsc().tocoo()
        self.rows, self.columns, self.values = entries.row.astype(np.int64), entries.col.astype(np.int64), entries.data
        self.transposed = problem.matrix.T.tocsr()

    def row_sums(self, terms: Floats) -> Floats:
        return np.bincount(self.rows, terms, len(self.problem.offset)).astype(float)


class Reduced:
    """Fixed variables are gone, and so is every row that they settle. `empty` tells that one of those is violated.

    Row r of `program` is `factors[r]` times row `origins[r]` of the problem, or a bound where that is −1.
    """

    def __init__(self, reducer: Reducer, lower: Floats, upper: Floats, cost: Floats) -> None:
        problem = reducer.problem
        # Propagation leaves a real variable that it has pinned a few roundings of room.
        fixed = (upper - lower <= 1e-12 * (1 + np.abs(upper))) & np.isfinite(upper)
        self.free = np.flatnonzero(~fixed)
        self.base = np.where(fixed, np.clip(np.round(np.where(fixed, upper, 0.0), 11), lower, upper), 0.0)
        # What propagation finds for a real variable is implied, and would only make the program degenerate.
        low, high = np.where(problem.integer, lower, problem.lower), np.where(problem.integer, upper, problem.upper)
        self._reducer, self._open = reducer, ~fixed[reducer.columns]
        products = reducer.values * self.base[reducer.columns]
        self._offset = problem.offset - reducer.row_sums(products)
        self._noise = 1e-14 * (np.abs(problem.offset) + reducer.row_sums(np.abs(products)))
        self._sizes = np.zeros(len(problem.offset))
        np.maximum.at(self._sizes, reducer.rows[self._open], np.abs(reducer.values[self._open]))
        self.empty = False
        equalities, inequalities = self._linear_rows(low, high)
        second_order, psd = self._cone_rows(equalities, inequalities)
        self._assemble(np.concatenate(equalities), np.concatenate(inequalities), second_order, psd, low, high, cost)

    def point(self, x: Floats) -> Floats:
        point = self.base.copy()
        point[self.free] = x[: len(self.free)]
        return point

    def multipliers(self, z: Floats) -> Floats:
        """A dual of the program on the problem's rows, without the bounds."""
        full, used = np.zeros(len(self._offset)), self.origins >= 0
        full[self.origins[used]] = (z * self.factors)[used]
        return full

    def _settled(self, rows: Ints, both_ways: bool) -> Bools:
        """Which of these rows have no free variable. Notes if one of those is violated."""
        constant = self._sizes[rows] == 0
        missed = np.abs(self._offset[rows]) if both_ways else -self._offset[rows]
        self.empty |= bool((constant & (missed > 1e-6 + self._noise[rows])).any())
        return constant

    def _linear_rows(self, low: Floats, high: Floats) -> tuple[list[Ints], list[Ints]]:
        reducer, cones = self._reducer, self._reducer.problem.cones
        zero, rest = np.arange(cones.zero), np.arange(cones.zero, cones.linear)
        furthest = np.where(reducer.values > 0, high[reducer.columns], low[reducer.columns])
        most = reducer.row_sums(np.where(self._open, reducer.values * furthest, 0.0))
        return [zero[~self._settled(zero, True)]], [
            rest[~self._settled(rest, False) & (most[rest] > self._offset[rest])]
        ]

    def _cone_rows(self, equalities: list[Ints], inequalities: list[Ints]) -> tuple[list[Ints], list[Ints]]:
        """A diagonal entry fixed at zero forces its whole row to zero; taking that out restores an interior."""
        second_order: list[Ints] = []
        psd: list[Ints] = []
        vanishes = (self._sizes == 0) & (np.abs(self._offset) <= self._noise)
        for block, side in self._reducer.problem.cones.blocks():
            rows = np.arange(block.start, block.stop)
            if side:
                first, second, factors = triangle(side)
                alive = ~vanishes[rows[factors == 1]]
                kept = alive[first] & alive[second]
            else:
                kept = np.full(len(rows), not vanishes[block.start])
            if not kept.all():
                equalities.append(rows[~kept][~self._settled(rows[~kept], True)])
            if len(rows := rows[kept]) == 1:
                inequalities.append(rows[~self._settled(rows, False)])
            elif len(rows):
                (psd if side else second_order).append(rows)
        return second_order, psd

    def _assemble(
        self, zero: Ints, rest: Ints, second_order: list[Ints], psd: list[Ints], low: Floats, high: Floats, cost: Floats
    ) -> None:
        reducer, free = self._reducer, self.free
        below, above = np.flatnonzero(np.abs(low[free]) < HUGE), np.flatnonzero(np.abs(high[free]) < HUGE)
        start, bounds = len(zero) + len(rest), len(below) + len(above)
        self.origins = np.concatenate([zero, rest, np.full(bounds, -1), *second_order, *psd])
        sizes = [self._sizes[zero], self._sizes[rest], np.ones(bounds)]
        sizes += [np.full(len(rows), self._sizes[rows].max() or 1.0) for rows in (*second_order, *psd)]
        self.factors = 1 / np.concatenate(sizes)
        offset = np.append(self._offset, 0.0)[self.origins] * self.factors
        offset[start : start + bounds] = np.concatenate([-low[free[below]], high[free[above]]])

        new_row, new_column = np.full(len(self._offset) + 1, -1), np.full(len(cost), -1)
        new_row[self.origins], new_column[free] = np.arange(len(offset)), np.arange(len(free))
        used = self._open & (new_row[reducer.rows] >= 0)
        rows = new_row[reducer.rows[used]]
        values = np.concatenate(
            [reducer.values[used] * self.factors[rows], np.repeat([-1.0, 1.0], [len(below), len(above)])]
        )
        rows = np.concatenate([rows, np.arange(start, start + bounds)])
        columns = np.concatenate([new_column[reducer.columns[used]], below, above])
        order = np.argsort(columns * len(offset) + rows, kind="stable")
        pointers = np.searchsorted(columns[order], np.arange(len(free) + 1))
        matrix = csc_array((values[order], rows[order], pointers), shape=(len(offset), len(free)))
        sides = tuple(int(np.sqrt(2 * len(rows))) for rows in psd)
        self.cost_unit = float(np.abs(cost[free]).max(initial=0.0)) or 1.0
        cones = Cones(len(zero), len(rest) + bounds, tuple(map(len, second_order)), sides)
        self.program = ConicProgram(cost[free] / self.cost_unit, matrix, offset, cones)
