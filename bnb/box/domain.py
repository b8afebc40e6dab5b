"""The nodes of a box problem: a range for each edge and weight, with every b̃ and Δ implied."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from boxdro.bnb.box.bounds import propagation as narrowing
from boxdro.bnb.box.bounds.cells import empty_grid
from boxdro.bnb.box.bounds.lp_rows import LinearRows
from boxdro.bnb.box.bounds.node_lp import PROBE, SHAVE, SOLVE, NodeLpSolution, empty_solution, solve_node_lp
from boxdro.bnb.box.bounds.recession import RecessionLp
from boxdro.bnb.box.branching import children as splits
from boxdro.bnb.box.branching.view import BoxView
from boxdro.bnb.box.evaluator import CandidateEvaluator
from boxdro.bnb.box.layout import NodeRanges, extended
from boxdro.bnb.box.linear_part import LinearPart, set_gaps
from boxdro.bnb.box.state import NO_CUTS, BoxNodeState, enforce
from boxdro.bnb.box.symmetry import symmetry_rows
from boxdro.bnb.box.tolerances import NEXT_STEP, WORTH_ANOTHER_LP
from boxdro.bnb.branching.decisions import Decision
from boxdro.bnb.branching.view import ViewedSearch
from boxdro.bnb.node import Fate, Node
from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.margins import at_least

ACTIVE_CUTS = 40  # inherited by a node's children
FRESH_CUTS = 8  # found elsewhere in the tree since its parent was solved
TURNS = 8  # the most LPs for a node at a time; each is on the ranges that the last one left
PROBED_EDGES = 12  # beyond this, two LPs for each edge cost more than they save
LP_EDGES = 96  # beyond this, the dense LP itself does


class BoxDomain:
    """A node's own ranges count lines from the lattice's origin. Its state counts them from near the mass."""

    def __init__(self, evaluator: CandidateEvaluator) -> None:
        self.evaluator, self.variables, self.pool, self.levers = (
            evaluator,
            evaluator.variables,
            evaluator.pool,
            evaluator.levers,
        )
        variables, layout = self.variables, evaluator.layout
        self.layout, self.shift = layout, evaluator.shift
        self.names = [str(symbol) for symbol in variables.symbols]
        self.integer, self.sense = variables.integer, variables.problem.sense
        ordering = symmetry_rows(variables, layout) if self.levers["symmetry"] else np.zeros((0, len(variables.cost)))
        self.constraints = LinearPart(variables, layout, ordering, evaluator.owners)
        self._root = evaluator.ranges.copy()
        set_gaps(self._root, *self.constraints.given, layout.dimension)
        self._open = bool(np.isinf(variables.upper - variables.lower).any())
        size = len(layout.integer)
        self._watched = np.r_[: len(self.names), layout.first_volume : layout.first_span + variables.edges // 2]
        self._grid = empty_grid(size)
        self._effort = PROBE if self.levers["probing"] and self.levers["propagation"] else SOLVE
        self._effort = min(self._effort, SOLVE) if variables.edges > PROBED_EDGES else self._effort
        self._effort = SHAVE if variables.edges > LP_EDGES or not self.levers["joint-bounds"] else self._effort

    def root(self) -> Node:
        ranges, own, best = self._root.copy(), len(self.names), self.evaluator.incumbent.solution
        point = (
            np.clip(self.layout.anchor[:own], ranges.lower[:own], ranges.upper[:own]) if best is None else best.point
        )
        point = extended(point, ranges.lower[own : self.layout.first_peak], self.layout)
        active = self.pool.by_use()[: 2 * ACTIVE_CUTS] if self.levers["cut-reuse"] else NO_CUTS
        state = BoxNodeState(ranges, empty_solution(point, 0), active, self.pool.added)
        offset = self.constraints.at(ranges, math.inf, self.evaluator.levels)[2]
        bound = offset + self._least_cost(ranges)
        return Node(ranges.lower[:own] + self.shift, ranges.upper[:own] + self.shift, state, bound)

    def propagate(self, node: Node, cutoff: float, levels: Floats | None = None) -> Fate | None:
        """`levels` stand in for the judge's, for a heuristic that wants room to spare."""
        if self.levers["cut-reuse"]:
            self.activate(node, self.pool.since(node.state.seen, FRESH_CUTS))
        while True:
            if node.state.holes or node.state.excluded:
                if (state := enforce(node.state, self.variables.edge_slots, node.lower, node.upper)) is None:
                    return Fate.PROPAGATION
                node.state = state
            before = node.lower.tobytes() + node.upper.tobytes()
            if self.variables.edges and (
                fate := self._tighten(node, cutoff, self.evaluator.levels if levels is None else levels)
            ):
                return fate
            if not (node.state.holes or node.state.excluded) or before == node.lower.tobytes() + node.upper.tobytes():
                return None

    def activate(self, node: Node, slots: list[int]) -> None:
        """Adds cuts of the pool to a node's live ones."""
        if slots:
            active = np.array(list(dict.fromkeys([*slots, *node.state.active.tolist()])), dtype=np.int64)
            node.state = node.state._replace(active=active)

    def ranges(self, node: Node) -> NodeRanges:
        """A copy of all the node's ranges, with what branching and propagators have done to its own."""
        ranges, own = node.state.ranges.copy(), len(self.names)
        ranges.lower[:own], ranges.upper[:own] = node.lower - self.shift, node.upper - self.shift
        return ranges

    def split(self, node: Node, decision: Decision) -> tuple[Node, Node]:
        children = splits.children(node, decision, self.layout, self.names)
        if not self.levers["cut-reuse"]:
            for child in children:
                child.state = child.state._replace(active=NO_CUTS)
        return children

    def view(self, node: Node, search: ViewedSearch) -> BoxView:
        return BoxView(node, search, self.evaluator, self.constraints)

    @cached_property
    def _recession(self) -> RecessionLp:
        return RecessionLp(self.variables, self.layout, self.evaluator.owners)

    def _least_cost(self, ranges: NodeRanges) -> float:
        cost = self.constraints.cost
        parts = cost * np.where(cost > 0, ranges.lower, np.where(cost < 0, ranges.upper, 0.0))
        return float(at_least(parts.sum(), np.abs(parts).sum()))

    def _attainable(self, ranges: NodeRanges, state: BoxNodeState, cutoff: float) -> float:
        """The cutoff, lowered to a cost that the node can have: about a fixed centre, widths grow by two lines."""
        variables, edges = self.variables, self.variables.edges
        if not variables.step or cutoff == math.inf:
            return cutoff
        factors = [round(cost / variables.step) for cost in variables.cost[:edges]]
        fixed = 0
        for edge, (least, most) in state.sums.items():
            if least == most:
                fixed += factors[edge + 1] * int(least)
                factors[edge : edge + 2] = factors[edge] - factors[edge + 1], 0
        for edge in np.flatnonzero(ranges.lower[:edges] == ranges.upper[:edges]).tolist():
            fixed, factors[edge] = fixed + factors[edge] * int(ranges.lower[edge]), 0
        steps = math.floor((cutoff - variables.offset) / variables.step + NEXT_STEP)
        return cutoff - variables.step * ((steps - fixed) % (math.gcd(*factors) or 1))

    def _tighten(self, node: Node, cutoff: float, levels: Floats) -> Fate | None:
        state, layout, own = node.state, self.layout, len(self.names)
        ranges, active = self.ranges(node), np.concatenate([state.active, self.pool.standing])
        cutoff = self._attainable(ranges, state, cutoff) if state.sums else cutoff
        rows, linear, offset = self.constraints.at(ranges, cutoff, levels)
        if state.rows:
            linear = LinearRows(*map(np.concatenate, zip(linear, state.rows, strict=True)))
        profiles = self.pool.profiles(len(active))
        solution = empty_solution(state.solution.point, len(active))
        for turn in range(TURNS if self.levers["propagation"] else 1):
            verdict = narrowing.propagate_node(self.pool.cuts, active, rows, ranges, solution.point, layout, profiles)
            if verdict != narrowing.OPEN:
                return Fate.PROPAGATION if verdict == narrowing.NO_CHOICE and not turn else Fate.CUT
            lengths = (ranges.upper - ranges.lower)[self._watched]
            bound = solve_node_lp(linear, profiles, ranges, layout, self._grid, solution, self._effort)
            if bound == math.inf:
                return Fate.CUT if len(state.active) else Fate.PROPAGATION
            if bound == -math.inf:
                bound = self._least_cost(ranges)
            if bound == -math.inf and self._open:
                bound = self._recession.bound(ranges, levels, self.constraints.cost, cutoff - offset)
            node.bound = max(node.bound, offset + bound)
            if node.bound > cutoff:
                return Fate.BOUND
            if not ((ranges.upper - ranges.lower)[self._watched] < WORTH_ANOTHER_LP * lengths).any() or clock.reached():
                break
        if not self.levers["propagation"]:
            ranges.lower[:own], ranges.upper[:own] = node.lower - self.shift, node.upper - self.shift
        solution.point.clip(ranges.lower, ranges.upper, out=solution.point)
        node.lower, node.upper = ranges.lower[:own] + self.shift, ranges.upper[:own] + self.shift
        node.point = solution.point[:own] + self.shift
        node.state = state._replace(
            ranges=ranges, solution=solution, active=self._kept(state.active, solution), seen=self.pool.added
        )
        return None

    def _kept(self, active: Ints, solution: NodeLpSolution) -> Ints:
        return active[solution.slacks[: len(active)].argsort(kind="stable")[:ACTIVE_CUTS]]
