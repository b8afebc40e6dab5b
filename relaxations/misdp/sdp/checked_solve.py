"""Checks the answers for one node's SDP until one settles it. Nothing that a back end claims is used unproved."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.relaxations.conic.interface import BackendStatus
from boxdro.relaxations.conic.residuals import project
from boxdro.relaxations.misdp import tolerances
from boxdro.relaxations.misdp.duals.lagrangian import LagrangianBound, SizedRanges
from boxdro.relaxations.misdp.duals.proof import DualProof, prove_bound
from boxdro.relaxations.misdp.point_measures import measure_point
from boxdro.relaxations.misdp.presolve.equilibration import equilibrate
from boxdro.relaxations.misdp.relaxation_result import NodeWarmStart, RelaxationResult
from boxdro.relaxations.misdp.sdp.rays import ray_near
from boxdro.relaxations.misdp.sdp.retries import BackendAnswer, NodeSubproblem, Retries, SolveContext
from boxdro.relaxations.propagation import LARGEST_WHOLE

ENOUGH_ANSWERS = 3  # after which a node that will be split is content with any point and bound
MAX_ANSWERS = 8  # and after which it is split without them
EFFORT = 6  # times the first answer's work: where a node's retries end
OPEN_LEAF_EFFORT = 24  # the same for a leaf whose gap is still open, since the whole solve fails with it
LEAST_WORK = 2e8  # they never end before this much, which takes a fraction of a second
REPAIR_WORK = 2  # of one step, in iterations of the back end
# Of the value: what each point in turn may lose, when it is sought ever deeper inside the cones
DEPTH_LOSSES = (0.3 * tolerances.GAP, 2 * tolerances.GAP, 0.5 * tolerances.LEAF_GAP)

# Gives the value of a feasible point near x, if it finds one.
Accept = Callable[[Floats], float | None]


class CandidatePoint(NamedTuple):
    """An answer's point, with its cost."""

    x: Floats
    value: float
    resolution: float  # no smaller gap can be told from none here
    infeasibility_gain: float = 0.0  # how much of the cost it may save by missing the cones within a tolerance


class CheckedSolve:
    """One solve of a node. With `accept` the node is a leaf, and otherwise it will be split."""

    def __init__(
        self,
        context: SolveContext,
        node: NodeSubproblem,
        cutoff: float,
        accept: Accept | None,
        warm_start: NodeWarmStart,
    ) -> None:
        self._context = context
        self._problem = context.reducer.problem
        self._node = node
        self._cutoff = cutoff
        self._accept = accept
        self._is_leaf = accept is not None
        self._warm_start = warm_start
        self._retries = Retries(context, node, warm_start.sizes)
        self._cost_is_known = not self._retries.first.has_cost  # so there is no need for a dual bound

        self._best = RelaxationResult(warm_start=warm_start._replace(iterate=None))
        self._accepted: list[CandidatePoint] = []
        self._refused_value: float | None = None  # of the latest point, if it was near the bound and not accepted
        self._near_refutations: list[DualProof] = []  # each rules out all points but very large ones
        self._work = 0.0

    def run(self, iterations: int | None = None) -> RelaxationResult:
        node = self._node
        best = self._best
        first = self._retries.first
        if first.empty:
            return RelaxationResult(math.inf)
        if self._cost_is_known:
            best.lagrangian = LagrangianBound(0.0, node.cost)
            best.bound = best.lagrangian.bound(node.lower, node.upper)
        if not len(first.free):
            return RelaxationResult(best.bound, first.base, settled=True)
        if best.bound > self._cutoff:
            return best
        if iterations is not None:
            self._take_truncated(self._retries.truncated(self._warm_start.iterate, iterations, self._cutoff))
            return best

        first_work = 0.0  # of the first answer that took any
        count = 0
        for answer in self._answers():
            if self._take(answer):
                return best
            if answer.solution.status is BackendStatus.CUT_OFF:  # a short solve is no measure for the retries
                continue
            count += 1
            if not first_work:
                first_work = answer.solution.work
            if self._gives_up(count, first_work):
                break

        if self._is_leaf and not self._accepted and not clock.reached():
            radius = self._radius()
            if radius >= tolerances.LEAST_RADIUS:
                return RelaxationResult(math.inf, radius=radius)
        return best

    def _radius(self) -> float:
        """No point of a leaf lies within this many times the sizes that its own data, or the root's, let one expect."""
        if not self._near_refutations:
            return 0.0
        leaf = self._problem.replace(lower=self._node.lower, upper=self._node.upper)
        sizes = np.maximum(self._problem.sizes, equilibrate(leaf).sizes)
        return max(proof.radius(sizes) for proof in self._near_refutations)

    def _answers(self) -> Iterator[BackendAnswer]:
        """The retries. Where only the check of its point has failed an answer, one with a deeper point follows it."""
        accuracy = tolerances.LEAF_ACCURACY if self._is_leaf else tolerances.NODE_ACCURACY
        loss_shares = list(DEPTH_LOSSES)
        for answer in self._retries.answers(accuracy, self._warm_start.iterate, self._cutoff):
            yield answer
            if self._refused_value is not None and loss_shares and answer.has_cost:
                loss = loss_shares.pop(0) * self._objective_size(self._refused_value)
                yield from self._retries.deeper(answer, loss)

    def _gives_up(self, answer_count: int, first_work: float) -> bool:
        effort = EFFORT
        if not self._is_leaf:
            can_branch = self._best.x is not None and self._best.bound > -math.inf
            answer_limit = ENOUGH_ANSWERS if can_branch else MAX_ANSWERS
            if answer_count >= answer_limit:
                return True
        elif not self._is_closed(tolerances.LEAF_GAP):
            effort = OPEN_LEAF_EFFORT
        return self._work > max(effort * first_work, LEAST_WORK)

    def _take(self, answer: BackendAnswer) -> bool:
        """Keeps what an answer proves, and tells whether the node is settled."""
        bound_before = self._best.bound
        self._work += answer.solution.work
        self._refused_value = None
        settled = self._settles(answer)
        if settled or self._best.bound > bound_before:
            self._best.warm_start = self._warm_start_from(answer)
        return settled

    def _take_truncated(self, answer: BackendAnswer) -> None:
        """An answer that was cut short is no sign of an empty node, unless the back end says so."""
        best = self._best
        solution = answer.solution
        if solution.status is BackendStatus.INFEASIBLE:
            self._proves_empty(answer)
            return
        point = self._candidate(answer)
        if point is None or solution.status is BackendStatus.UNBOUNDED:
            return
        self._raises_bound(answer, point)
        best.x = point.x
        best.warm_start = self._warm_start_from(answer)

    def _warm_start_from(self, answer: BackendAnswer) -> NodeWarmStart:
        reduced, solution, _ = answer
        sizes = self._warm_start.sizes
        if reduced is not self._retries.first:
            sizes = self._retries.sizes_of(reduced)
        iterate = None
        if solution.warm is not None:
            iterate = reduced.save_iterate(solution.warm)
        return NodeWarmStart(iterate, sizes, self._warm_start.cuts)

    def _settles(self, answer: BackendAnswer) -> bool:
        """Looks in an answer for a ray, for a proof that the node is empty, and then for a bound and a point."""
        best = self._best
        status = answer.solution.status
        if status is BackendStatus.UNBOUNDED:
            return self._finds_ray(answer)
        claims_empty = status is BackendStatus.INFEASIBLE
        may_be_empty = claims_empty or status is BackendStatus.FAILED or not answer.has_cost
        if may_be_empty and self._proves_empty(answer):
            return True
        needs_point = self._is_leaf and not self._accepted
        if claims_empty and not needs_point:
            return False

        point = self._candidate(answer)
        if point is None:
            return False
        has_best_bound = self._raises_bound(answer, point)
        if best.bound > self._cutoff:
            return True
        if status is BackendStatus.CUT_OFF:  # its point is far from the optimum, and need not be feasible
            return False
        if best.x is None or (has_best_bound and status is BackendStatus.SOLVED):
            best.x = point.x
        if self._accept is None:
            return self._is_good_enough(answer, point)
        return self._closes_leaf(answer, point, self._accept(point.x))

    def _candidate(self, answer: BackendAnswer) -> CandidatePoint | None:
        """The answer's point, or None if it is so far out that nothing can be rounded or split there."""
        problem = self._problem
        cost = self._node.cost
        reduced, solution, _ = answer
        # A leaf that cannot be refuted may have just one point, and propagation may have found it.
        x = reduced.base if solution.status is BackendStatus.INFEASIBLE else reduced.point(solution.x)
        value, resolution, largest_integer = measure_point(cost, problem.constant, x, problem.real_sizes)
        if not math.isfinite(value) or largest_integer > LARGEST_WHOLE:
            return None
        return CandidatePoint(x, value, resolution)

    def _closes_leaf(self, answer: BackendAnswer, point: CandidatePoint, accepted_value: float | None) -> bool:
        """Notes what `accept` has made of the point, and tells whether the leaf's gap is now closed."""
        if accepted_value is not None:
            if self._cost_is_known:
                return True
            gain = _infeasibility_gain(answer)
            self._accepted.append(point._replace(value=accepted_value, infeasibility_gain=gain))
        elif answer.solution.status is not BackendStatus.INFEASIBLE and self._is_near_bound(point):
            self._refused_value = point.value
        return self._is_closed(tolerances.LEAF_CLOSE)

    def _finds_ray(self, answer: BackendAnswer) -> bool:
        node = self._node
        reduced, solution, has_cost = answer
        has_bound = self._best.bound > -math.inf
        if has_cost and solution.x.any() and not has_bound:
            normalised = solution.x / np.abs(solution.x).max()
            direction = reduced.direction(normalised)
            ranges = (node.lower, node.upper)
            self._best.ray = ray_near(self._problem, direction, reduced.scale, node.used, ranges)
        return self._best.ray is not None

    def _proves_empty(self, answer: BackendAnswer) -> bool:
        no_cost = 0 * self._node.cost
        proof = self._prove(answer, no_cost, answer.reduced.scale, target=math.ulp(0.0))
        if proof.radius(self._problem.sizes) >= tolerances.LEAST_RADIUS:
            self._near_refutations.append(proof)
        is_empty = proof.bound > 0
        if is_empty:
            self._best.bound = math.inf
            self._best.x = None
            self._best.farkas = proof.z
        return is_empty

    def _raises_bound(self, answer: BackendAnswer, point: CandidatePoint) -> bool:
        """Proves the answer's own bound, and tells whether that is as good as any so far."""
        best = self._best
        reduced, solution, has_cost = answer
        if self._cost_is_known and solution.status is not BackendStatus.CUT_OFF:
            return True
        if solution.status is BackendStatus.INFEASIBLE or not has_cost:  # its multipliers know nothing of the cost
            return False

        share = tolerances.LEAF_CLOSE if self._is_leaf else tolerances.NODE_CLOSE
        pruning_bound = math.nextafter(self._cutoff, math.inf)
        closing_bound = point.value - self._closed_gap(point, share) / 2
        target = pruning_bound if solution.status is BackendStatus.CUT_OFF else min(pruning_bound, closing_bound)
        sizes = np.maximum(reduced.scale, np.abs(point.x))
        proof = self._prove(answer, self._node.cost, sizes, target)
        if proof.bound > best.bound:
            best.bound = proof.bound
            best.lagrangian = proof.lagrangian
            best.z = proof.z
        return proof.bound >= best.bound

    def _prove(self, answer: BackendAnswer, cost: Floats, sizes: Floats, target: float) -> DualProof:
        """The proof from an answer's multipliers. Its repair counts as work."""
        reduced, solution, _ = answer
        z = reduced.multipliers(solution.z)
        ranges = SizedRanges(self._node.lower, self._node.upper, sizes)
        proof = prove_bound(self._context.reducer, reduced, z, cost, ranges, target)
        repair_iterations = proof.repair_steps * REPAIR_WORK
        self._work += repair_iterations * solution.work / (1 + solution.iterations)
        return proof

    def _objective_size(self, value: float) -> float:
        """What a relative gap is a share of."""
        return abs(value + self._problem.constant)

    def _closed_gap(self, point: CandidatePoint, share: float) -> float:
        """The gap that counts as closed at a point."""
        return max(share * self._objective_size(point.value), point.resolution)

    def _is_near_bound(self, point: CandidatePoint) -> bool:
        return point.value - self._best.bound <= self._closed_gap(point, tolerances.NODE_CLOSE)

    def _is_good_enough(self, answer: BackendAnswer, point: CandidatePoint) -> bool:
        """Whether a node that will be split has a point and a bound that agree well enough."""
        reduced, solution, _ = answer
        gap = point.value - self._best.bound
        pruning_gap = tolerances.PRUNING_CLOSE * self._objective_size(point.value)
        if point.value > self._cutoff and gap > pruning_gap:
            return False  # a more accurate answer may prune the node
        if self._cost_is_known and solution.status is not BackendStatus.SOLVED:
            return False  # every point meets the bound, so the gap says nothing of this one
        return self._is_near_bound(point) or gap <= tolerances.NOISE * reduced.unit

    def _is_closed(self, share: float) -> bool:
        """Whether an accepted point is this near to the leaf's bound, or as near as the user has asked."""
        relative_gap = max(share, self._context.gap / 2)
        absolute_gap = self._context.abs_gap / 2
        for point in self._accepted:
            distance = abs(point.value - self._best.bound)
            gap = max(distance, point.infeasibility_gain)
            if gap <= max(self._closed_gap(point, relative_gap), absolute_gap):
                return True
        return False


def _infeasibility_gain(answer: BackendAnswer) -> float:
    """About how much of its cost a point saves by missing the cones. Without an interior, that is the miss's root."""
    reduced, solution, _ = answer
    program = reduced.program
    largest_multiplier = np.abs(solution.z).max(initial=0.0)
    if largest_multiplier < tolerances.STEEP:
        return 0.0
    slack = program.offset - program.matrix @ solution.x
    violation = project(slack, program.cones, dual=False) - slack
    return reduced.unit * abs(float(solution.z @ violation))
