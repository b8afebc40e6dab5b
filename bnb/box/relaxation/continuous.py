"""The `continuous` relaxation: the explicit model with b̃ and Δ in [0, 1], over the cells that a node leaves open."""

from __future__ import annotations

import math

import numpy as np

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.relaxation.envelope import EnvelopeRelaxation
from boxdro.bnb.box.state import FractionalBinaries
from boxdro.bnb.node import Fate, Node
from boxdro.problems.arrays import Floats
from boxdro.problems.box.explicit_checks import check_explicit
from boxdro.problems.box.explicit_model import ExplicitModel
from boxdro.relaxations.conic.capacity import memory_limit
from boxdro.relaxations.margins import at_least
from boxdro.relaxations.misdp.presolve import presolve
from boxdro.relaxations.misdp.relaxation_result import RelaxationResult
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp
from boxdro.relaxations.propagation import InequalitySystem, propagate_rows

LEAST_RANGE_GAIN = 0.05  # the share of a real range that is worth propagating before an SDP


class ContinuousRelaxation:
    """Bounds a node by one large SDP. Leaves and incumbents are left to the envelope relaxation.

    In the exact model the lattice is sampled without a margin. That asks less than the whole domain does, so the bound
    holds there too.
    """

    def __init__(self, domain: BoxDomain) -> None:
        evaluator = domain.evaluator
        variables = domain.variables
        self._domain = domain
        self._incumbent = evaluator.incumbent
        self._envelope = EnvelopeRelaxation(domain)

        check_explicit(variables, "axes", memory_limit(), solved=True)
        margin = evaluator.levels[0] - variables.levels[0]
        self._explicit = ExplicitModel(variables, margin)
        self._presolved = presolve(self._explicit.misdp)
        self._sdp = NodeSdp(self._presolved, evaluator.model.solver)
        self._rows = InequalitySystem.of(*self._presolved.inequalities())

    def evaluate(self, node: Node) -> Fate | None:
        if self._envelope.is_leaf(node):
            return self._envelope.settle_leaf(node)
        result = self._solve(node)
        if result.bound == math.inf:
            return Fate.INFEASIBLE
        node.bound = max(node.bound, result.bound)

        if result.x is not None:
            node.point = result.x[: len(node.lower)]
            node.state = node.state._replace(fractions=self._fractions(result.x))
            self._envelope.try_candidate(node, node.point - self._domain.shift)
        return None

    def estimate(self, node: Node, iterations: int | None = None) -> float:
        return max(node.bound, self._solve(node).bound)

    def _fractions(self, solution: Floats) -> FractionalBinaries:
        covers = {box: solution[columns] for box, columns in self._explicit.covers.items()}
        jumps = {edge: solution[columns] for edge, columns in self._explicit.jumps.items()}
        return FractionalBinaries(covers, jumps)

    def _solve(self, node: Node) -> RelaxationResult:
        lower = self._presolved.lower.copy()
        upper = self._presolved.upper.copy()
        count = len(node.lower)
        lower[:count] = node.lower
        upper[:count] = node.upper
        self._fix_jumps(node, upper)
        self._fix_covers(node, lower, upper)
        if (lower > upper).any():
            return RelaxationResult(math.inf)
        if not propagate_rows(self._rows, lower, upper, self._presolved.integer, LEAST_RANGE_GAIN):
            return RelaxationResult(math.inf)

        offset = at_least(self._explicit.offset, abs(self._explicit.offset))
        result = self._sdp.solve(lower, upper, self._incumbent.cutoff - offset)
        result.bound += offset
        return result

    def _fix_jumps(self, node: Node, upper: Floats) -> None:
        """Sets Δ = 0 outside each edge's range, and at the holes."""
        jumps = self._explicit.jumps
        for edge, columns in jumps.items():
            first_line = int(node.lower[edge])
            last_line = int(node.upper[edge])
            upper[columns[:first_line]] = 0.0
            upper[columns[last_line + 1 :]] = 0.0
        for hole in node.state.holes:
            column = jumps[hole.variable][hole.line]
            upper[column] = 0.0

    def _fix_covers(self, node: Node, lower: Floats, upper: Floats) -> None:
        """Sets b̃ = 1 in each inner box, and b̃ = 0 outside each outer box and at the excluded cells."""
        covers = self._explicit.covers
        for box, columns in covers.items():
            first_edge = self._domain.variables.edge_slots[box]
            end = first_edge + 2 * columns.ndim
            lower_edges = slice(first_edge, end, 2)
            upper_edges = slice(first_edge + 1, end, 2)
            outer_box = _lattice_slices(node.lower[lower_edges], node.upper[upper_edges])
            inner_box = _lattice_slices(node.upper[lower_edges], node.lower[upper_edges])

            outside = np.ones(columns.shape, dtype=bool)
            outside[outer_box] = False
            upper[columns[outside]] = 0.0
            lower[columns[inner_box]] = 1.0
        for cell in node.state.excluded_cells:
            column = covers[cell.box][cell.point]
            upper[column] = 0.0


def _lattice_slices(first_lines: Floats, last_lines: Floats) -> tuple[slice, ...]:
    """The index of a box's lattice points in an array over the whole lattice."""
    starts = first_lines.astype(int)
    stops = last_lines.astype(int) + 1
    return tuple(map(slice, starts, stops))
