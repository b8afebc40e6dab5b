"""Solves the SDP of a proof's node, and writes the steps that its multipliers give."""

from __future__ import annotations

import math

import numpy as np

from boxdro.bnb.misdp.sdp_nodes import SET_UP_WORK
from boxdro.bnb.misdp.state import MisdpNodeState, WarmStartCache
from boxdro.bnb.node import Fate, Node
from boxdro.bnb.proving.misdp.duals import NodeDual
from boxdro.bnb.proving.misdp.exact_cones import Term
from boxdro.bnb.proving.misdp.float_form import FloatForm
from boxdro.bnb.proving.search import WORK_LIMIT, as_float
from boxdro.bnb.proving.writer import ProofWriter
from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.exact_row import ExactRow, combination
from boxdro.relaxations.conic.solver import ConicSolver
from boxdro.relaxations.misdp.relaxation_result import RelaxationResult
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp
from boxdro.relaxations.misdp.tolerances import WIDE
from boxdro.relaxations.proofs.fields import MOST_DIGITS
from boxdro.relaxations.proofs.tree import CUTOFF

DUAL = "dual"  # the name of a node's Lagrangian row
REDUCED_COSTS = "reduced costs"  # and of its sum with the cutoff's row, which narrows the nodes below

TRACE = 1e-10  # of its terms: a reduced cost this small may have either sign once it is exact
LOSS = 1e-9  # of the bound's terms: a loss to a wide range that is worth a correction
NODE_WORK = 2_000_000  # of a node's exact steps, in the back ends' units
LONGEST_WEIGHT = 3 * MOST_DIGITS  # bits, of which a digit has more than three

_NO_COST = ExactRow({}, 0)


class ProvingSdp:
    """`lost_leaves` counts the nodes without a free integer variable that had to be closed short of the cutoff."""

    def __init__(self, writer: ProofWriter, form: FloatForm, solver: ConicSolver, most_work: float) -> None:
        self._writer = writer
        self._form = form
        self._solver = solver
        self._sdp = NodeSdp(form.problem, solver)
        self._starts = WarmStartCache(keeps_iterates=True)
        self._work_limit = solver_work(solver) + most_work
        self.lost_leaves = 0

        self._float_cutoff = math.inf  # which the SDP's bound has to pass
        if writer.cutoff is not None:
            limit = as_float(writer.cutoff - writer.tree.spacing)
            self._float_cutoff = form.problem.relaxed_limit(limit)

    def evaluate(self, node: Node) -> Fate | None:
        self._work_limit -= NODE_WORK
        if solver_work(self._solver) > self._work_limit:
            raise clock.Stopped(WORK_LIMIT)
        state = node.state or MisdpNodeState()
        is_leaf = not (self._form.problem.integer & (node.lower < node.upper)).any()
        accept = (lambda _: None) if is_leaf else None  # a leaf is solved until it passes the cutoff
        result = self._sdp.solve(node.lower, node.upper, self._float_cutoff, accept=accept, warm_start=state.warm_start)
        if self._refutes(node, result):
            return Fate.INFEASIBLE

        self._raise_bound(node, result.z)
        cutoff = self._writer.cutoff
        if cutoff is not None and self._writer.tree.open_nodes[node.id].bound >= cutoff:
            self._writer.close(node.id)
            return Fate.BOUND
        clock.check()
        if is_leaf:
            self.lost_leaves += 1
            self._writer.close(node.id)
            return Fate.UNRESOLVED

        if cutoff is not None and result.z is not None:
            self._writer.derive(node.id, REDUCED_COSTS, [(1, DUAL), (1, CUTOFF)])
        node.point = result.x
        node.state = MisdpNodeState(stored_start=self._starts.keep(result.warm_start))
        return None

    def _raise_bound(self, node: Node, z: Floats | None) -> None:
        """Without multipliers, the bound is that of the ranges."""
        if z is None:
            self._writer.derive(node.id, DUAL, [])
        else:
            self._derive_dual(node, z, with_cost=True)
        node.bound = as_float(self._writer.bound(node.id, DUAL))

    def _refutes(self, node: Node, result: RelaxationResult) -> bool:
        """The solver has no multipliers for what the fixed variables violate by themselves."""
        if result.farkas is not None:
            return self._refutes_by(node, result.farkas)
        if result.bound < math.inf and not result.settled:
            return False

        problem = self._form.problem
        tree = self._writer.tree
        exact_node = tree.open_nodes[node.id]
        for source in NodeDual(self._form, exact_node, np.zeros(len(problem.offset))).zero_rows():
            if exact_node.greatest(tree.row(source, exact_node)) < 0:
                self._writer.refute(node.id, source)
                return True

        values = problem.matrix @ np.clip(0.0, node.lower, node.upper) + problem.offset
        for cone, start, cone_values in self._form.cone_parts(values):
            z = np.zeros(len(values))
            z[start : start + len(cone.rows)] = cone.deepest_cut(cone_values)
            if z @ values < 0 and self._refutes_by(node, z):
                return True
        return False

    def _refutes_by(self, node: Node, z: Floats) -> bool:
        row = self._derive_dual(node, z, with_cost=False)
        if self._writer.tree.open_nodes[node.id].greatest(row) >= 0:
            return False
        self._writer.refute(node.id, DUAL)
        return True

    def _derive_dual(self, node: Node, z: Floats, with_cost: bool) -> ExactRow:
        tree = self._writer.tree
        exact_node = tree.open_nodes[node.id]
        dual = NodeDual(self._form, exact_node, z)
        variables = self._variables_to_correct(node, z, with_cost)
        if len(variables):
            cone_row = self._writer.derive(node.id, DUAL, dual.inner_cone_terms())
            cost = tree.model.cost if with_cost else _NO_COST
            terms = dual.corrected_terms(combination([(1, cost), (-1, cone_row)]), variables)
            if terms is not None and all(map(_fits_in_a_step, terms)):
                return self._writer.derive(node.id, DUAL, [(1, DUAL), *terms])
        return self._writer.derive(node.id, DUAL, dual.terms())

    def _variables_to_correct(self, node: Node, z: Floats, with_cost: bool) -> Ints:
        """Those with next to no reduced cost and a wide range, if their ranges would cost the bound too much."""
        problem = self._form.problem
        base = np.clip(0.0, node.lower, node.upper)
        distances = np.maximum(base - node.lower, node.upper - base)
        is_wide = distances > WIDE * problem.sizes
        if not is_wide.any():
            return np.flatnonzero(is_wide)

        cost = problem.cost if with_cost else np.zeros(len(base))
        slopes = cost - problem.transposed @ z
        terms = np.abs(cost) + np.abs(z) @ problem.magnitudes
        is_trace = is_wide & (terms > 0) & (np.abs(slopes) <= TRACE * terms)
        possible_loss = (np.abs(slopes) + np.spacing(terms) * len(z))[is_trace] @ distances[is_trace]
        if possible_loss <= LOSS * (np.abs(z) @ np.abs(problem.offset) + terms @ np.abs(base)):
            is_trace[:] = False
        return np.flatnonzero(is_trace)


def solver_work(solver: ConicSolver) -> float:
    return solver.work + SET_UP_WORK * solver.solves


def _fits_in_a_step(term: Term) -> bool:
    weight, _ = term
    return max(weight.numerator.bit_length(), weight.denominator.bit_length()) <= LONGEST_WEIGHT
