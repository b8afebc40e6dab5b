"""Checks the answers for one node's SDP until one settles it. Nothing that a back end claims is used unproved."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats
from boxdro.relaxations.conic.interface import BackendStatus
from boxdro.relaxations.conic.residuals import project
from boxdro.relaxations.misdp import tolerances
from boxdro.relaxations.misdp.duals.lagrangian import LagrangianBound
from boxdro.relaxations.misdp.duals.proof import DualProof, prove_bound
from boxdro.relaxations.misdp.presolve.equilibration import equilibrate
from boxdro.relaxations.misdp.relaxation_result import NodeWarmStart, RelaxationResult, closed_gap
from boxdro.relaxations.misdp.sdp.rays import ray_near
from boxdro.relaxations.misdp.sdp.retries import BackendAnswer, Retries, SolveContext
from boxdro.relaxations.propagation import LARGEST_WHOLE

PATIENCE = 3  # answers after which a node that will be split is content with any point and bound
MOST_ANSWERS = 8  # and after which it is split without them
EFFORT = 6  # times the first answer's work: where a node's retries end
OPEN_LEAF_EFFORT = 24  # the same for a leaf whose gap is still open, since the whole solve fails with it
LEAST_WORK = 2e8  # they never end before this much, which takes a fraction of a second
REPAIR_WORK = 2  # of one step, in iterations of the back end
LOSSES = (0.3 * tolerances.GAP, 2 * tolerances.GAP, 0.5 * tolerances.LEAF_GAP)  # of the value, for ever deeper points

Accept = Callable[[Floats], float | None]


class CandidatePoint(NamedTuple):
    """An answer's point. No gap below `resolution` can be told there, and `value` may owe `owed` to a tolerance."""

    x: Floats
    value: float
    resolution: float
    owed: float = 0.0


class CheckedSolve:
    """With `accept` the node is a leaf. That gives the value of a feasible point near x, if it finds one."""

    def __init__(
        self,
        setting: SolveContext,
        box: Floats,
        used: Bools,
        cutoff: float,
        cost: Floats,
        accept: Accept | None,
        warm_start: NodeWarmStart,
    ) -> None:
        self._setting = setting
        self._problem = setting.reducer.problem
        self._box = box
        self._used = used
        self._cutoff = cutoff
        self._cost = cost
        self._accept = accept
        self._warm_start = warm_start
        self._retries = Retries(setting, box, used, cost, warm_start.sizes)
        self._cost_is_known = not cost[self._retries.first.free].any()  # so there is no need for a dual bound
        self._best = RelaxationResult(warm_start=warm_start._replace(iterate=None))
        self._accepted: list[CandidatePoint] = []
        self._refused: float | None = None  # the value of the latest point, if it was near the bound and not accepted
        self._near_refutations: list[DualProof] = []  # each rules out all points but very large ones
        self._work = 0.0

    def run(self) -> RelaxationResult:
        first = self._retries.first
        if first.empty:
            return RelaxationResult(math.inf)
        if self._cost_is_known:
            self._best.lagrangian = LagrangianBound(0.0, self._cost)
            self._best.bound = self._best.lagrangian.bound(*self._box)
        if not len(first.free):
            return RelaxationResult(self._best.bound, first.base, settled=True)
        if self._best.bound > self._cutoff:
            return self._best
        first_work = None
        for count, answer in enumerate(self._answers(), 1):
            if self._take(answer):
                return self._best
            first_work = first_work or answer.solution.work
            if self._gives_up(count, first_work):
                break
        if self._accept and not self._accepted and not clock.reached():
            radius = self._radius()
            if radius >= tolerances.LEAST_RADIUS:
                return RelaxationResult(math.inf, radius=radius)
        return self._best

    def _radius(self) -> float:
        """No point of a leaf lies within this many times the sizes that its own data, or the root's, let one expect."""
        if not self._near_refutations:
            return 0.0
        leaf = self._problem.replace(lower=self._box[0], upper=self._box[1])
        sizes = np.maximum(self._problem.sizes, equilibrate(leaf).sizes)
        return max(proof.radius(sizes) for proof in self._near_refutations)

    def _answers(self) -> Iterator[BackendAnswer]:
        """The retries. Where only the check of its point has failed an answer, one with a deeper point follows it."""
        accuracy = tolerances.LEAF_ACCURACY if self._accept else tolerances.NODE_ACCURACY
        losses = list(LOSSES)
        for answer in self._retries.answers(accuracy, self._warm_start.iterate):
            yield answer
            if self._refused is not None and losses and answer.priced:
                yield from self._retries.deeper(answer, losses.pop(0) * abs(self._refused + self._problem.constant))

    def _gives_up(self, count: int, first_work: float) -> bool:
        best = self._best
        if self._accept is None:
            useful = best.x is not None and best.bound > -math.inf
            if count >= (PATIENCE if useful else MOST_ANSWERS):
                return True
        is_open = self._accept is not None and not self._is_closed(tolerances.LEAF_GAP)
        return self._work > max((OPEN_LEAF_EFFORT if is_open else EFFORT) * first_work, LEAST_WORK)

    def _take(self, answer: BackendAnswer) -> bool:
        """Keeps what an answer proves, and tells whether the node is settled."""
        best = self._best
        reduced, solution, _ = answer
        before = best.bound
        self._work += solution.work
        self._refused = None
        settled = self._settles(answer)
        if settled or best.bound > before:
            sizes = self._warm_start.sizes if reduced is self._retries.first else self._retries.sizes_of(reduced)
            best.warm_start = NodeWarmStart(
                reduced.iterate(solution.warm) if solution.warm else None, sizes, self._warm_start.cuts
            )
        return settled

    def _settles(self, answer: BackendAnswer) -> bool:
        best = self._best
        reduced, solution, priced = answer
        if solution.status is BackendStatus.UNBOUNDED:
            return self._finds_ray(answer)
        may_be_empty = solution.status in (BackendStatus.INFEASIBLE, BackendStatus.FAILED) or not priced
        if may_be_empty and self._proves_empty(answer):
            return True
        if solution.status is BackendStatus.INFEASIBLE and (self._accept is None or self._accepted):
            return False
        # A leaf that cannot be refuted may have just one point, and propagation may have found it.
        x = reduced.base if solution.status is BackendStatus.INFEASIBLE else reduced.point(solution.x)
        value = float(self._cost @ x)
        if not math.isfinite(value) or np.abs(x[self._problem.integer]).max(initial=0.0) > LARGEST_WHOLE:
            return False  # nothing can be rounded or split there
        point = CandidatePoint(x, value, closed_gap(self._cost, self._problem.constant, x, self._problem.real_sizes))
        improved = self._raises_bound(answer, point)
        if best.bound > self._cutoff:
            return True
        if best.x is None or (improved and solution.status is BackendStatus.SOLVED):
            best.x = x
        if self._accept is None:
            return self._is_near(answer, point)
        accepted = self._accept(x)
        if accepted is not None and self._cost_is_known:
            return True
        if accepted is not None:
            self._accepted.append(point._replace(value=accepted, owed=_owed(answer)))
        elif solution.status is not BackendStatus.INFEASIBLE and self._is_near_bound(point, tolerances.NODE_CLOSE):
            self._refused = value
        return self._is_closed(tolerances.LEAF_CLOSE)

    def _finds_ray(self, answer: BackendAnswer) -> bool:
        reduced, solution, priced = answer
        has_bound = self._best.bound > -math.inf
        if priced and solution.x.any() and not has_bound:
            direction = reduced.direction(solution.x / np.abs(solution.x).max())
            self._best.ray = ray_near(self._problem, direction, reduced.scale, self._used, self._box)
        return self._best.ray is not None

    def _proves_empty(self, answer: BackendAnswer) -> bool:
        proof = self._prove(answer, 0 * self._cost, answer.reduced.scale, math.ulp(0.0))
        if proof.radius(self._problem.sizes) >= tolerances.LEAST_RADIUS:
            self._near_refutations.append(proof)
        if proof.bound > 0:
            self._best.bound = math.inf
            self._best.x = None
        return proof.bound > 0

    def _raises_bound(self, answer: BackendAnswer, point: CandidatePoint) -> bool:
        """Tells whether the answer's own bound is as good as any so far."""
        best = self._best
        reduced, solution, priced = answer
        if self._cost_is_known:
            return True
        if solution.status is BackendStatus.INFEASIBLE or not priced:  # its multipliers know nothing of the cost
            return False
        share = tolerances.LEAF_CLOSE if self._accept else tolerances.NODE_CLOSE
        wanted = min(math.nextafter(self._cutoff, math.inf), point.value - self._close(point, share) / 2)
        proof = self._prove(answer, self._cost, np.maximum(reduced.scale, np.abs(point.x)), wanted)
        if proof.bound > best.bound:
            best.bound = proof.bound
            best.lagrangian = proof.lagrangian
            best.z = proof.z
        return proof.bound >= best.bound

    def _prove(self, answer: BackendAnswer, cost: Floats, sizes: Floats, wanted: float) -> DualProof:
        reduced, solution, _ = answer
        box = np.concatenate([self._box, sizes[None]])
        proof = prove_bound(self._setting.reducer, reduced, reduced.multipliers(solution.z), cost, box, wanted)
        self._work += proof.repairs * REPAIR_WORK * solution.work / (1 + solution.iterations)
        return proof

    def _close(self, point: CandidatePoint, share: float) -> float:
        """The gap that counts as closed at a point."""
        return max(share * abs(point.value + self._problem.constant), point.resolution)

    def _is_near_bound(self, point: CandidatePoint, share: float) -> bool:
        return point.value - self._best.bound <= self._close(point, share)

    def _is_near(self, answer: BackendAnswer, point: CandidatePoint) -> bool:
        """Whether a node that will be split has a point and a bound that agree well enough."""
        reduced, solution, _ = answer
        gap = point.value - self._best.bound
        if point.value > self._cutoff and gap > tolerances.PRUNING_CLOSE * abs(point.value + self._problem.constant):
            return False  # a more accurate answer may prune the node
        near = self._is_near_bound(point, tolerances.NODE_CLOSE) or gap <= tolerances.NOISE * reduced.unit
        return near and (solution.status is BackendStatus.SOLVED or not self._cost_is_known)

    def _is_closed(self, share: float) -> bool:
        """Whether an accepted point is this near to the leaf's bound, or as near as the user has asked."""
        setting = self._setting
        for point in self._accepted:
            gap = max(abs(point.value - self._best.bound), point.owed)
            if gap <= max(self._close(point, max(share, setting.gap / 2)), setting.abs_gap / 2):
                return True
        return False


def _owed(answer: BackendAnswer) -> float:
    """About how much of its cost a point saves by missing the cones. Without an interior, that is the miss's root."""
    reduced, solution, _ = answer
    program = reduced.program
    if np.abs(solution.z).max(initial=0.0) < tolerances.STEEP:
        return 0.0
    slack = program.offset - program.matrix @ solution.x
    missed = project(slack, program.cones, dual=False) - slack
    return reduced.unit * abs(float(solution.z @ missed))
