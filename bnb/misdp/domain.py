"""The nodes of a general MISDP: a range for each variable, and the dual solution that it inherits."""

from __future__ import annotations

import math

import numpy as np

from boxdro.bnb.decisions import Decision, Split
from boxdro.bnb.misdp.view import MisdpView
from boxdro.bnb.node import Fate, Node, check_variable, split_range
from boxdro.bnb.rows import Rows, propagate_rows
from boxdro.bnb.view import SearchState
from boxdro.problems.arrays import Floats
from boxdro.problems.errors import PluginError
from boxdro.problems.misdp import Misdp
from boxdro.relaxations.misdp.node_sdp import Plane
from boxdro.relaxations.misdp.presolve import Presolved

LEAST_GAIN = 0.05  # the share of a real range that is worth propagating


class MisdpDomain:
    """A node's state is the Plane of the nearest SDP solved above it, or None."""

    def __init__(self, misdp: Misdp, problem: Presolved, narrow: bool, reuse: bool) -> None:
        self.problem, self._narrow, self.reuse = problem, narrow, reuse
        self.names = [f"x[{index}]" for index in range(len(problem.cost))]
        self.integer, self.sense = problem.integer, misdp.sense
        self.constant = misdp.sense * misdp.constant
        matrix, sides = problem.inequalities()
        # A row may be missed by a little, as an incumbent may; but slack would unpin the variables that a row fixes.
        pure = abs(matrix) @ ~problem.integer == 0
        self._rows = Rows.of(matrix, sides + np.where(pure, 1e-9 * np.minimum(np.abs(sides), 1.0), 0.0))
        self._objective = Plane(0.0, problem.cost)
        self._everything = np.array([0, len(problem.cost)]), np.arange(len(problem.cost))

    def root(self) -> Node:
        return Node(self.problem.lower.copy(), self.problem.upper.copy())

    def narrow(self, lower: Floats, upper: Floats) -> bool:
        """Propagates the linear rows, and tells whether a choice is left."""
        return not (lower > upper).any() and propagate_rows(self._rows, lower, upper, self.integer, LEAST_GAIN)

    def propagate(self, node: Node, cutoff: float) -> Fate | None:
        lower, upper = (node.lower, node.upper) if self._narrow else (node.lower.copy(), node.upper.copy())
        planes = [self._objective, *([node.state] if node.state else [])]
        for _ in range(10):
            if not self.narrow(lower, upper):
                return Fate.PROPAGATION
            node.bound = max(node.bound, *(self.constant + plane.bound(lower, upper) for plane in planes))
            if node.bound > cutoff:
                return Fate.BOUND
            if not self._fix_by_planes(planes, lower, upper, cutoff):
                break
        return Fate.BOUND if (lower > upper).any() else None

    def split(self, node: Node, decision: Decision) -> tuple[Node, Node]:
        if not isinstance(decision, Split):
            raise PluginError(f"{decision!r:.60} is not a Split, the only decision of a general MISDP")
        check_variable(node, decision.variable)
        if not self.integer[decision.variable]:
            raise PluginError(f"{decision}: {self.names[decision.variable]} is not an integer variable")
        children = split_range(node, decision, self.integer)
        for child in children if not self.reuse else ():
            child.state = None
        return children

    def view(self, node: Node, search: SearchState) -> MisdpView:
        return MisdpView(node, search, self.problem.cost)

    def _fix_by_planes(self, planes: list[Plane], lower: Floats, upper: Floats, cutoff: float) -> bool:
        """Dual fixing: drops the integer values at which a plane passes the cutoff. Tells whether it dropped any."""
        if cutoff == math.inf:
            return False
        low, high = lower.copy(), upper.copy()
        for plane in planes:
            row = Rows(*self._everything, plane.slopes, np.array([cutoff - self.constant - plane.constant]))
            propagate_rows(row, low, high, self.integer, LEAST_GAIN)
        changed = self.integer & ((low > lower) | (high < upper))
        lower[changed], upper[changed] = low[changed], high[changed]
        return bool(changed.any())
