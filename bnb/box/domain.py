"""The nodes of a box problem: a range for each edge and weight, with every b̃ and Δ implied."""

from __future__ import annotations

import numbers

import numpy as np

from boxdro.bnb.box import tighten as hot
from boxdro.bnb.box.judge import Judge
from boxdro.bnb.box.layout import symmetry_rows
from boxdro.bnb.box.state import NO_CUTS, State, enforce, ways_out
from boxdro.bnb.box.view import BoxView
from boxdro.bnb.decisions import Cell, Decision, Jump, Split
from boxdro.bnb.node import Fate, Node, check_variable, split_range
from boxdro.bnb.rows import Rows
from boxdro.bnb.view import SearchState
from boxdro.problems.arrays import Floats
from boxdro.problems.errors import PluginError
from boxdro.problems.variables import Variables

LIVE_CUTS = 40  # inherited by a node's children
FRESH_CUTS = 8  # found elsewhere in the tree since its parent was solved
_FATES = {hot.NO_CHOICE: Fate.PROPAGATION, hot.DEFEATED: Fate.CUT, hot.BOUNDED: Fate.BOUND}


def _rows(variables: Variables) -> Rows:
    """The side constraints, the order of interchangeable boxes, and a full last row for the cost."""
    ordering = symmetry_rows(variables)
    matrix = np.vstack([variables.rows, ordering, np.ones(len(variables.cost))])
    # Rounding must not make an equality on real variables unsatisfiable.
    slack = (
        1e-13 * np.abs(variables.rows) @ np.where(variables.integer, 0.0, np.maximum(-variables.lower, variables.upper))
    )
    rows, columns = np.nonzero(matrix)
    sides = np.r_[variables.sides + slack, np.zeros(len(ordering) + 1)]
    return Rows(np.searchsorted(rows, np.arange(len(matrix) + 1)), columns.copy(), matrix[rows, columns], sides)


class BoxDomain:
    def __init__(self, judge: Judge, narrow: bool, reuse: bool) -> None:
        self.judge, self.variables, self.pool = judge, judge.variables, judge.pool
        self.narrow, self.reuse = narrow, reuse
        self.names = [str(symbol) for symbol in self.variables.symbols]
        self.integer = self.variables.integer
        self.sense = self.variables.problem.sense
        self._rows = _rows(self.variables)
        self._cost = self._rows.values[self._rows.starts[-2] :]
        self._cost[:] = self.variables.cost

    def root(self) -> Node:
        variables = self.variables
        bound = variables.offset + np.minimum(variables.cost * variables.lower, variables.cost * variables.upper).sum()
        live = self.pool.by_use()[: 2 * LIVE_CUTS] if self.reuse else NO_CUTS
        return Node(variables.lower.copy(), variables.upper.copy(), State(live, self.pool.added), float(bound))

    def rows(self, node: Node, cutoff: float) -> tuple[Rows, float]:
        """The rows that end in cost·x ≤ cutoff − offset, and that offset. A quadratic cost gives its tangent."""
        offset = self.variables.offset
        if self.variables.curved:
            middle = (node.lower + node.upper) / 2
            self._cost[:] = self.variables.cost + self.variables.hessian @ middle
            offset = self.variables.objective(middle) - float(self._cost @ middle)
        self._rows.sides[-1] = cutoff - offset
        return self._rows, offset

    def propagate(self, node: Node, cutoff: float) -> Fate | None:
        state: State | None = node.state
        if self.reuse:
            self.enliven(node, self.pool.since(node.state.seen, FRESH_CUTS))
        live, (rows, offset), ranges = node.state.live, self.rows(node, cutoff), None
        while True:
            if state and (state.holes or state.excluded):
                state = enforce(state, self.variables.edge_slots, node.lower, node.upper)
            if state is None:
                return Fate.PROPAGATION
            if ranges == node.lower.tobytes() + node.upper.tobytes():
                break
            verdict, bound, points, values = hot.tighten(
                self.pool.cuts, live, rows, node.lower, node.upper, self.pool.layout, self.judge.level, self.narrow
            )
            node.bound = max(node.bound, offset + bound)
            if verdict != hot.OPEN:
                return _FATES[verdict]
            ranges = node.lower.tobytes() + node.upper.tobytes()
        live = live[values.argsort(kind="stable")[:LIVE_CUTS]]
        node.point = points[0]
        node.state = state._replace(live=live, seen=self.pool.added, centre=points[1], reduced_costs=points[2])
        return None

    def enliven(self, node: Node, slots: list[int]) -> None:
        """Adds cuts of the pool to a node's live ones."""
        if slots:
            live = np.array(list(dict.fromkeys([*slots, *node.state.live.tolist()])), dtype=np.int64)
            node.state = node.state._replace(live=live)

    def envelope(self, node: Node) -> Floats:
        """The most favourable value of each variable: the outer box for a positive weight, the inner for a negative."""
        point, variables = node.upper.copy(), self.variables
        span = 2 * variables.problem.dimension
        for slot, weight in zip(variables.edge_slots.tolist(), variables.weights(node.upper), strict=True):
            if slot >= 0:
                lowered = slice(slot + int(weight <= 0), slot + span, 2)
                point[lowered] = node.lower[lowered]
        return point

    def split(self, node: Node, decision: Decision) -> tuple[Node, Node]:
        if isinstance(decision, Split):
            children = split_range(node, decision, self.integer)
            # The cuts tighten as a range shrinks, even around a solution that stays where it is.
            for child, other in (children, children[::-1]):
                child.distance += (
                    other.upper[decision.variable] - other.lower[decision.variable] + self.integer[decision.variable]
                )
        elif isinstance(decision, Jump):
            children = self._split_jump(node, decision)
        elif isinstance(decision, Cell):
            children = self._split_cell(node, decision)
        else:
            raise PluginError(f"{decision!r:.60} is not a Split, a Jump or a Cell")
        if not self.reuse:
            for child in children:
                child.state = child.state._replace(live=NO_CUTS)
        return children

    def view(self, node: Node, search: SearchState) -> BoxView:
        return BoxView(node, search, self.judge)

    def _split_jump(self, node: Node, jump: Jump) -> tuple[Node, Node]:
        check_variable(node, jump.variable)
        low, high = node.lower[jump.variable], node.upper[jump.variable]
        if not self.integer[jump.variable]:
            raise PluginError(f"{jump}: {self.names[jump.variable]} is real-valued, so it has no jumps")
        if not _whole(jump.line) or not low <= jump.line <= high or low == high or jump in node.state.holes:
            raise PluginError(f"{jump} does not split the range [{low:g}, {high:g}]: that jump is not undecided")
        off, on = node.copy(), node.copy()
        off.state = node.state._replace(holes=node.state.holes | {Jump(int(jump.variable), int(jump.line))})
        on.lower[jump.variable] = on.upper[jump.variable] = jump.line
        return off, on

    def _split_cell(self, node: Node, cell: Cell) -> tuple[Node, Node]:
        slots, size = self.variables.edge_slots, self.variables.problem.dimension
        if not isinstance(cell.box, numbers.Integral) or not 0 <= cell.box < len(slots) or slots[cell.box] < 0:
            raise PluginError(f"{cell}: there is no free box with that number")
        if self.variables.lattice.continuous:
            raise PluginError(f"{cell}: real-valued edges have no cells")
        if np.shape(cell.point) != (size,) or not all(map(_whole, cell.point)):
            raise PluginError(f"{cell}: a point is {size} whole numbers")
        cell, slot = Cell(int(cell.box), tuple(map(int, cell.point))), int(slots[cell.box])
        if not ways_out(cell, slot, node.lower, node.upper) or cell in node.state.excluded:
            raise PluginError(f"{cell} does not split the node: that cell is already decided")
        out, covered = node.copy(), node.copy()
        out.state = node.state._replace(excluded=node.state.excluded | {cell})
        starts, ends = slice(slot, slot + 2 * size, 2), slice(slot + 1, slot + 2 * size, 2)
        covered.upper[starts] = np.minimum(node.upper[starts], cell.point)
        covered.lower[ends] = np.maximum(node.lower[ends], cell.point)
        return out, covered


def _whole(value: object) -> bool:
    return isinstance(value, numbers.Real) and float(value).is_integer()
