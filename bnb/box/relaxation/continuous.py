"""The `continuous` relaxation: the explicit model with b̃ and Δ in [0, 1], over the cells that a node leaves open."""

from __future__ import annotations

import math

import numpy as np

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.relaxation.envelope import EnvelopeRelaxation
from boxdro.bnb.box.state import FractionalBinaries
from boxdro.bnb.node import Fate, Node
from boxdro.problems.box.explicit_model import ExplicitModel, check_explicit
from boxdro.relaxations.conic.capacity import memory_limit
from boxdro.relaxations.margins import at_least
from boxdro.relaxations.misdp.presolve import presolve
from boxdro.relaxations.misdp.relaxation_result import RelaxationResult
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp
from boxdro.relaxations.propagation import InequalitySystem, propagate_rows


class ContinuousRelaxation:
    """In the exact model the lattice is sampled without a margin, which asks less than the whole domain does."""

    def __init__(self, domain: BoxDomain) -> None:
        model = domain.evaluator.model
        self._domain, self._envelope, self._incumbent = domain, EnvelopeRelaxation(domain), domain.evaluator.incumbent
        check_explicit(domain.variables, "axes", memory_limit(), solved=True)
        self._explicit = ExplicitModel(domain.variables, domain.evaluator.levels[0] - domain.variables.levels[0])
        self._problem = presolve(self._explicit.misdp)
        self._sdp, self._rows = NodeSdp(self._problem, model.solver), InequalitySystem.of(*self._problem.inequalities())

    def evaluate(self, node: Node) -> Fate | None:
        if self._envelope.is_leaf(node):
            return self._envelope.settle(node)
        relaxed = self._solve(node)
        if relaxed.bound == math.inf:
            return Fate.INFEASIBLE
        node.bound = max(node.bound, relaxed.bound)
        if (x := relaxed.x) is not None:
            node.point = x[: len(node.lower)]
            covers, jumps = (
                {key: x[part] for key, part in parts.items()} for parts in (self._explicit.covers, self._explicit.jumps)
            )
            node.state = node.state._replace(fractions=FractionalBinaries(covers, jumps))
            self._envelope.try_point(node, node.point - self._domain.shift)
        return None

    def estimate(self, node: Node) -> float:
        return max(node.bound, self._solve(node).bound)

    def _solve(self, node: Node) -> RelaxationResult:
        explicit, own, offset = self._explicit, len(node.lower), self._explicit.offset
        lower, upper = self._problem.lower.copy(), self._problem.upper.copy()
        lower[:own], upper[:own] = node.lower, node.upper
        for edge, jumps in explicit.jumps.items():
            upper[jumps[: int(node.lower[edge])]] = upper[jumps[int(node.upper[edge]) + 1 :]] = 0.0
        for hole in node.state.holes:
            upper[explicit.jumps[hole.variable][hole.line]] = 0.0
        for box, covers in explicit.covers.items():
            slot = self._domain.variables.edge_slots[box]
            starts, ends = (slice(slot + side, slot + 2 * covers.ndim, 2) for side in (0, 1))
            outside = np.ones(covers.shape, dtype=bool)
            outside[tuple(map(slice, node.lower[starts].astype(int), node.upper[ends].astype(int) + 1))] = False
            upper[covers[outside]] = 0.0
            lower[covers[tuple(map(slice, node.upper[starts].astype(int), node.lower[ends].astype(int) + 1))]] = 1.0
        for cell in node.state.excluded:
            upper[explicit.covers[cell.box][cell.point]] = 0.0
        if (lower > upper).any() or not propagate_rows(self._rows, lower, upper, self._problem.integer, 0.05):
            return RelaxationResult(math.inf)
        offset = at_least(offset, abs(offset))
        relaxed = self._sdp.solve(lower, upper, self._incumbent.cutoff - offset)
        relaxed.bound += offset
        return relaxed
