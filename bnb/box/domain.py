"""The nodes of a box problem: a range for each edge and weight, with every b̃ and Δ implied."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from boxdro.bnb.box.bounds.cells import empty_cells
from boxdro.bnb.box.bounds.lp_rows import LinearRows
from boxdro.bnb.box.bounds.node_lp import PROBE, SHAVE, SOLVE, NodeLpSolution, empty_solution, solve_node_lp
from boxdro.bnb.box.bounds.propagation import NO_CHOICE, OPEN, propagate_node
from boxdro.bnb.box.bounds.recession import RecessionLp
from boxdro.bnb.box.branching.children import children_of
from boxdro.bnb.box.branching.view import BoxView
from boxdro.bnb.box.evaluator import CandidateEvaluator
from boxdro.bnb.box.layout import NodeRanges, extended
from boxdro.bnb.box.linear_part import LinearPart, set_gaps
from boxdro.bnb.box.state import NO_CUTS, BoxNodeState, propagate_binaries
from boxdro.bnb.box.symmetry import symmetry_rows
from boxdro.bnb.box.tolerances import NEXT_STEP, WORTH_ANOTHER_LP
from boxdro.bnb.branching.decisions import Decision
from boxdro.bnb.branching.view import ViewedSearch
from boxdro.bnb.levers import Levers
from boxdro.bnb.node import Fate, Node
from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.relaxations.margins import at_least

ACTIVE_CUTS = 40  # the most cuts that a node's children inherit
NEW_CUTS = 8  # the most that a node takes of those found elsewhere in the tree since its parent was solved
MAX_LP_ROUNDS = 8  # the most LPs for a node at a time; each is on the ranges that the last one left
MAX_PROBED_EDGES = 12  # beyond this, two LPs for each edge cost more than they save
MAX_LP_EDGES = 96  # beyond this, the dense LP itself does


class BoxDomain:
    """Makes, propagates and splits the nodes of a box problem. It solves no SDP.

    A node's own ranges are those of the free edges and weights, and count lines from the lattice's origin. Its state
    has the ranges of all the layout's variables, and counts lines from near the mass. The two differ by `shift`.
    """

    def __init__(self, evaluator: CandidateEvaluator) -> None:
        variables = evaluator.variables
        layout = evaluator.layout
        self.evaluator = evaluator
        self.variables = variables
        self.layout = layout
        self.pool = evaluator.pool
        self.levers = evaluator.levers
        self.shift = evaluator.shift
        self.names = [str(symbol) for symbol in variables.symbols]
        self.variable_count = len(self.names)  # the free edges and weights, which come first in the layout
        self.integer = variables.integer
        self.sense = variables.problem.sense

        ordering = np.zeros((0, self.variable_count))
        if self.levers["symmetry"]:
            ordering = symmetry_rows(variables, layout, evaluator.open_sides.mask)
        self.linear_part = LinearPart(variables, layout, ordering, evaluator.owners)
        self._root_ranges = evaluator.root_ranges.copy()
        rows, sides = self.linear_part.given
        set_gaps(self._root_ranges, rows, sides, layout.dimension)

        self._has_infinite_range = bool(np.isinf(variables.upper - variables.lower).any())
        end_of_widths = layout.first_span + variables.edge_count // 2
        # The edges, weights, volumes and widths: if one of their ranges shrinks enough, the LP is solved again.
        self._watched = np.r_[: self.variable_count, layout.first_volume : end_of_widths]
        self._cells = empty_cells(len(layout.integer))
        self._lp_effort = _lp_effort(variables.edge_count, self.levers)

    def root(self) -> Node:
        """A new root node, which starts from the incumbent and from the pool's most used cuts."""
        ranges = self._root_ranges.copy()
        count = self.variable_count
        lower = ranges.lower[:count]
        upper = ranges.upper[:count]

        best = self.evaluator.incumbent.solution
        start = np.clip(self.layout.anchor[:count], lower, upper) if best is None else best.point
        least_values = ranges.lower[count : self.layout.first_peak]
        reference = extended(start, least_values, self.layout)

        active_cuts = NO_CUTS
        if self.levers["cut-reuse"]:
            active_cuts = self.pool.by_use()[: 2 * ACTIVE_CUTS]
        state = BoxNodeState(ranges, empty_solution(reference, 0), active_cuts, cuts_seen=self.pool.added)

        _, _, offset = self.linear_part.rows_at(ranges, math.inf, self.evaluator.levels)
        bound = offset + self._least_cost(ranges)
        return Node(lower + self.shift, upper + self.shift, state, bound)

    def propagate(self, node: Node, cutoff: float, levels: Floats | None = None) -> Fate | None:
        """Narrows the node and raises its bound. Returns its fate if that settles it.

        `levels` stand in for the evaluator's, for a heuristic that wants room to spare.
        """
        if levels is None:
            levels = self.evaluator.levels
        if self.levers["cut-reuse"]:
            self.activate(node, self.pool.since(node.state.cuts_seen, NEW_CUTS))

        # The fixed binaries are no rows of the LP, so the two take turns until the ranges stay as they are.
        while True:
            if node.state.has_fixed_binaries:
                state = propagate_binaries(node.state, self.variables.edge_slots, node.lower, node.upper)
                if state is None:
                    return Fate.PROPAGATION
                node.state = state

            before = _range_bytes(node)
            if self.variables.edge_count:
                fate = self._tighten(node, cutoff, levels)
                if fate is not None:
                    return fate
            if not node.state.has_fixed_binaries or _range_bytes(node) == before:
                return None

    def activate(self, node: Node, slots: list[int]) -> None:
        """Puts these cuts of the pool at the front of a node's active ones."""
        if not slots:
            return
        distinct = dict.fromkeys([*slots, *node.state.active_cuts.tolist()])
        active_cuts = np.array(list(distinct), dtype=np.int64)
        node.state = node.state._replace(active_cuts=active_cuts)

    def split(self, node: Node, decision: Decision) -> tuple[Node, Node]:
        children = children_of(node, decision, self.layout, self.shift, self.names)
        if not self.levers["cut-reuse"]:
            for child in children:
                child.state = child.state._replace(active_cuts=NO_CUTS)
        return children

    def column(self, variable: int) -> int:
        return variable

    def own_decision(self, node: Node) -> Decision | None:
        return None

    def view(self, node: Node, search: ViewedSearch) -> BoxView:
        return BoxView(node, search, self.evaluator, self.linear_part)

    def _tighten(self, node: Node, cutoff: float, levels: Floats) -> Fate | None:
        """Propagates the rows and cuts one at a time, then solves the LP over all of them, and repeats if that pays."""
        state = node.state
        ranges = state.ranges.copy()
        self._copy_own_ranges(node, ranges)
        if state.edge_sums:
            cutoff = self._attainable_cutoff(ranges, state, cutoff)
        rows, lp_rows, offset = self.linear_part.rows_at(ranges, cutoff, levels)
        if state.branching_rows is not None:
            lp_rows = _stacked(lp_rows, state.branching_rows)
        slots = np.concatenate([state.active_cuts, self.pool.peak_slots])
        profiles = self.pool.profiles(len(slots))
        solution = empty_solution(state.lp_solution.point, len(slots))

        round_count = MAX_LP_ROUNDS if self.levers["propagation"] else 1
        for round_number in range(round_count):
            outcome = propagate_node(self.pool.cuts, slots, rows, ranges, solution.point, self.layout, profiles)
            if outcome == NO_CHOICE and round_number == 0:
                return Fate.PROPAGATION
            if outcome != OPEN:
                return Fate.CUT

            lengths_before = self._watched_lengths(ranges)
            bound = solve_node_lp(lp_rows, profiles, ranges, self.layout, self._cells, solution, self._lp_effort)
            if bound == math.inf:
                return Fate.CUT if len(state.active_cuts) else Fate.PROPAGATION
            if bound == -math.inf:
                bound = self._fallback_bound(ranges, levels, cutoff - offset)
            node.bound = max(node.bound, offset + bound)
            if node.bound > cutoff:
                return Fate.BOUND

            shrunk = self._watched_lengths(ranges) < WORTH_ANOTHER_LP * lengths_before
            if not shrunk.any() or clock.reached():
                break

        self._store(node, ranges, solution)
        return None

    def _store(self, node: Node, ranges: NodeRanges, solution: NodeLpSolution) -> None:
        """Gives a node its narrowed ranges and its LP's solution. Of its cuts, the most binding stay active."""
        if not self.levers["propagation"]:
            self._copy_own_ranges(node, ranges)
        solution.point.clip(ranges.lower, ranges.upper, out=solution.point)

        count = self.variable_count
        node.lower = ranges.lower[:count] + self.shift
        node.upper = ranges.upper[:count] + self.shift
        node.point = solution.point[:count] + self.shift

        active_cuts = node.state.active_cuts
        slacks = solution.slacks[: len(active_cuts)]
        most_binding = slacks.argsort(kind="stable")[:ACTIVE_CUTS]
        node.state = node.state._replace(
            ranges=ranges, lp_solution=solution, active_cuts=active_cuts[most_binding], cuts_seen=self.pool.added
        )

    def _copy_own_ranges(self, node: Node, ranges: NodeRanges) -> None:
        """Branching and propagators change only a node's own ranges, so those of its state may be out of date."""
        count = self.variable_count
        ranges.lower[:count] = node.lower - self.shift
        ranges.upper[:count] = node.upper - self.shift

    def _watched_lengths(self, ranges: NodeRanges) -> Floats:
        lengths = ranges.upper - ranges.lower
        return lengths[self._watched]

    def _fallback_bound(self, ranges: NodeRanges, levels: Floats, cutoff: float) -> float:
        """A bound where the node's LP gives none. Like `cutoff`, it leaves out the cost's constant."""
        bound = self._least_cost(ranges)
        if bound == -math.inf and self._has_infinite_range:
            return self._recession_lp.bound(ranges, levels, self.linear_part.cost, cutoff)
        return bound

    @cached_property
    def _recession_lp(self) -> RecessionLp:
        return RecessionLp(self.variables, self.layout, self.evaluator.owners)

    def _least_cost(self, ranges: NodeRanges) -> float:
        """The least cost over the ranges alone, without its constant."""
        cost = self.linear_part.cost
        cheapest = np.where(cost < 0, ranges.upper, 0.0)
        cheapest = np.where(cost > 0, ranges.lower, cheapest)
        terms = cost * cheapest
        return float(at_least(terms.sum(), np.abs(terms).sum()))

    def _attainable_cutoff(self, ranges: NodeRanges, state: BoxNodeState, cutoff: float) -> float:
        """The cutoff, lowered to a cost that the node can have: about a fixed centre, widths grow by two lines."""
        variables = self.variables
        step = variables.objective_step
        edge_count = variables.edge_count
        if not step or cutoff == math.inf:
            return cutoff

        # Counted in steps, the cost is `constant` plus Σ coefficient·edge.
        coefficients = [round(cost / step) for cost in variables.cost[:edge_count]]
        constant = 0
        for edge, (least_sum, greatest_sum) in state.edge_sums.items():
            if least_sum == greatest_sum:  # the upper edge is this sum less the lower one
                constant += coefficients[edge + 1] * int(least_sum)
                coefficients[edge] -= coefficients[edge + 1]
                coefficients[edge + 1] = 0
        fixed = ranges.lower[:edge_count] == ranges.upper[:edge_count]
        for edge in np.flatnonzero(fixed).tolist():
            constant += coefficients[edge] * int(ranges.lower[edge])
            coefficients[edge] = 0

        cutoff_in_steps = math.floor((cutoff - variables.offset) / step + NEXT_STEP)
        stride = max(math.gcd(*coefficients), 1)
        excess = (cutoff_in_steps - constant) % stride
        return cutoff - step * excess


def _lp_effort(edge_count: int, levers: Levers) -> int:
    if edge_count > MAX_LP_EDGES or not levers["joint-bounds"]:
        return SHAVE
    if edge_count <= MAX_PROBED_EDGES and levers["probing"] and levers["propagation"]:
        return PROBE
    return SOLVE


def _range_bytes(node: Node) -> bytes:
    """A snapshot of a node's ranges that is quick to take and to compare."""
    return node.lower.tobytes() + node.upper.tobytes()


def _stacked(first: LinearRows, second: LinearRows) -> LinearRows:
    matrix = np.concatenate([first.matrix, second.matrix])
    sides = np.concatenate([first.sides, second.sides])
    return LinearRows(matrix, sides)
