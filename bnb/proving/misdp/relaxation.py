"""Solves the SDP of a proof's node, and writes the steps that its multipliers give."""

from __future__ import annotations

import math

import numpy as np

from boxdro.bnb.misdp.clause_rounds import NODE_ROUNDS, ROOT_ROUNDS, ClauseRounds
from boxdro.bnb.misdp.sdp_nodes import SET_UP_WORK
from boxdro.bnb.misdp.state import MisdpNodeState, WarmStartCache
from boxdro.bnb.node import Fate, Node
from boxdro.bnb.proving.floats import as_float
from boxdro.bnb.proving.misdp.duals import DUAL, NodeDual, derive_dual
from boxdro.bnb.proving.misdp.float_form import FloatForm
from boxdro.bnb.proving.misdp.interior import InteriorDual
from boxdro.bnb.proving.search import WORK_LIMIT
from boxdro.bnb.proving.writer import ProofWriter
from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.relaxations.conic.solver import ConicSolver
from boxdro.relaxations.misdp.relaxation_result import NodeWarmStart, RelaxationResult
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp
from boxdro.relaxations.misdp.tolerances import WIDE
from boxdro.relaxations.proofs.tree import CUTOFF

REDUCED_COSTS = "reduced costs"  # the name of a node's dual row plus the cutoff's, which narrows the nodes below
NODE_WORK = 2_000_000  # of a node's exact steps, in the back ends' units


class ProvingSdp:
    """`lost_leaves` counts the nodes without a free integer variable that had to be closed short of the cutoff."""

    def __init__(self, writer: ProofWriter, form: FloatForm, solver: ConicSolver, most_work: float) -> None:
        self._writer = writer
        self._form = form
        self._solver = solver
        self._sdp = NodeSdp(form.problem, solver)
        self._clause_rounds = ClauseRounds(self._sdp, merging=False)
        self._starts = WarmStartCache(keeps_iterates=True)
        self._work_limit = solver_work(solver) + most_work
        self.lost_leaves = 0

        if writer.cutoff is None:
            self._float_cutoff = math.inf  # which the SDP's bound has to pass
            self._interior = InteriorDual(self._sdp, np.zeros(len(form.problem.cost)), objective_size=1.0)
        else:
            limit = as_float(writer.cutoff - writer.tree.spacing)
            self._float_cutoff = form.problem.relaxed_limit(limit)
            self._interior = InteriorDual(self._sdp, form.problem.cost, max(abs(limit), form.problem.least_cost))

    def evaluate(self, node: Node) -> Fate | None:
        self._work_limit -= NODE_WORK
        if solver_work(self._solver) > self._work_limit:
            raise clock.Stopped(WORK_LIMIT)
        state = node.state or MisdpNodeState()
        is_leaf = not (self._form.problem.integer & (node.lower < node.upper)).any()
        result = self._solve(node, state.warm_start, is_leaf)

        fate = self._refute(node, result) or self._raise_bound(node, result.z)
        if fate is None and (result.bound > self._float_cutoff or result.farkas is not None):
            fate = self._retry_with_room(node, result)
        if fate is not None:
            return fate
        clock.check()
        if is_leaf:
            self.lost_leaves += 1
            self._writer.close(node.id)
            return Fate.UNRESOLVED

        if self._writer.cutoff is not None and result.z is not None:
            self._writer.derive(node.id, REDUCED_COSTS, [(1, DUAL), (1, CUTOFF)])
        node.point = result.x
        node.state = MisdpNodeState(stored_start=self._starts.keep(result.warm_start))
        return None

    def _solve(self, node: Node, warm_start: NodeWarmStart, is_leaf: bool) -> RelaxationResult:
        """A leaf accepts no point, so that it is solved again and again until its bound passes the cutoff."""
        cutoff = self._float_cutoff
        if is_leaf:
            without_cuts = warm_start._replace(cuts=None)
            return self._sdp.solve(node.lower, node.upper, cutoff, accept=lambda _: None, warm_start=without_cuts)
        if self._clause_rounds.has_clauses:
            return self._clause_rounds.solve(node, cutoff, warm_start, NODE_ROUNDS if node.depth else ROOT_ROUNDS)
        return self._sdp.solve(node.lower, node.upper, cutoff, warm_start=warm_start)

    def _raise_bound(self, node: Node, z: Floats | None) -> Fate | None:
        """Closes the node if its bound reaches the cutoff. Without multipliers, the bound is that of the ranges."""
        if z is None:
            self._writer.derive(node.id, DUAL, [])
        else:
            derive_dual(self._writer, self._form, node, z, self._float_cutoff)
        bound = self._writer.bound(node.id, DUAL)
        node.bound = as_float(bound)
        if self._writer.cutoff is None or bound < self._writer.cutoff:
            return None
        self._writer.close(node.id)
        return Fate.BOUND

    def _refute(self, node: Node, result: RelaxationResult) -> Fate | None:
        """The solver has no multipliers for what the fixed variables violate by themselves."""
        if result.farkas is not None:
            return self._refute_by(node, result.farkas)
        if result.bound < math.inf and not result.settled:
            return None

        problem = self._form.problem
        tree = self._writer.tree
        exact_node = tree.open_nodes[node.id]
        for source in NodeDual(self._form, exact_node, np.zeros(len(problem.offset))).zero_rows():
            if exact_node.greatest(tree.row(source, exact_node)) < 0:
                self._writer.refute(node.id, source)
                return Fate.INFEASIBLE

        values = problem.matrix @ np.clip(0.0, node.lower, node.upper) + problem.offset
        for cone, start, cone_values in self._form.cone_parts(values):
            z = np.zeros(len(values))
            z[start : start + len(cone.rows)] = cone.deepest_cut(cone_values)
            if z @ values < 0 and self._refute_by(node, z):
                return Fate.INFEASIBLE
        return None

    def _refute_by(self, node: Node, z: Floats) -> Fate | None:
        row = derive_dual(self._writer, self._form, node, z, cutoff=None)
        if self._writer.tree.open_nodes[node.id].greatest(row) >= 0:
            return None
        self._writer.refute(node.id, DUAL)
        return Fate.INFEASIBLE

    def _retry_with_room(self, node: Node, result: RelaxationResult) -> Fate | None:
        """For a node that floats would prune. It adds as much of the interior dual as half of its lead can pay for."""
        z = result.z if result.farkas is None else result.farkas
        interior = None if z is None else self._interior.z
        if z is None or interior is None:
            return None
        cost = self._form.problem.cost
        no_cost = np.zeros(len(cost))
        if self._writer.cutoff is None:
            lead = self._float_bound(node, z, no_cost)
            lag = abs(self._float_bound(node, interior, no_cost))
            return self._refute_by(node, interior + (1 + 2 * lag / lead) * z) if lead > 0 else None

        lag = abs(self._float_cutoff - self._float_bound(node, interior, cost))
        if result.farkas is not None:
            lead = self._float_bound(node, z, no_cost)
            return self._raise_bound(node, interior + 2 * lag / lead * z) if lead > 0 else None
        lead = result.bound - self._float_cutoff
        share = lead / (lead + lag) / 2
        return self._raise_bound(node, share * interior + (1 - share) * z)

    def _float_bound(self, node: Node, z: Floats, cost: Floats) -> float:
        """What the multipliers would prove if no variable went far beyond its size."""
        problem = self._form.problem
        slopes = cost - problem.transposed @ z
        base = np.clip(0.0, node.lower, node.upper)
        reach = WIDE * problem.sizes
        ends = np.where(slopes > 0, np.maximum(node.lower, base - reach), np.minimum(node.upper, base + reach))
        return float(slopes @ ends - problem.offset @ z)


def solver_work(solver: ConicSolver) -> float:
    return solver.work + SET_UP_WORK * solver.solves
