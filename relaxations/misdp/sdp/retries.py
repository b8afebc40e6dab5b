"""The ways in which a node's SDP is solved again after an answer that has failed its check, in order."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.conic import ConicProgram
from boxdro.relaxations.conic.interface import BackendStatus, ConicSolution
from boxdro.relaxations.conic.solver import ConicSolver
from boxdro.relaxations.misdp import tolerances
from boxdro.relaxations.misdp.sdp.penalty import (
    interior_direction,
    penalty_formulation,
    with_narrower_cones,
    without_penalty,
)
from boxdro.relaxations.misdp.sdp.reduction import ReducedProgram, Reducer, SavedIterate

PENALTIES = (1e2, 1e4, 1e6)  # of the penalty formulation, against a largest cost of 1


class SolveContext(NamedTuple):
    """What the solves of all nodes share."""

    solver: ConicSolver
    reducer: Reducer  # it may leave out some of a node's ranges
    ranged_reducer: Reducer  # it imposes all of them
    gap: float = 0.0  # the relative gap that the user is content with
    abs_gap: float = 0.0  # and the absolute one
    stops_early: bool = False  # a solve ends as soon as its dual objective has passed the cutoff


class NodeSubproblem(NamedTuple):
    """Minimise cost·x over the `used` rows of the problem, with lower ≤ x ≤ upper."""

    lower: Floats
    upper: Floats
    used: Bools
    cost: Floats


class BackendAnswer(NamedTuple):
    """A back end's solution, not yet checked, with the reduction in whose variables and rows it is."""

    reduced: ReducedProgram
    solution: ConicSolution
    has_cost: bool = True  # its program had the cost in it


class Retries:
    """The solves of one node. `first` is its program at the inherited `sizes`, or else at the data's."""

    def __init__(self, context: SolveContext, node: NodeSubproblem, sizes: Floats | None) -> None:
        self._context = context
        self._solver = context.solver
        self._problem = context.reducer.problem
        self._node = node
        self._has_inherited_sizes = sizes is not None
        if sizes is None:
            sizes = self._problem.sizes
        self.first = self._reduce(context.reducer, sizes)

    def answers(self, accuracy: float, iterate: SavedIterate | None, cutoff: float) -> Iterator[BackendAnswer]:
        """First at the sizes that each answer suggests, then with all ranges, under other settings, and with a penalty.

        Each is solved only when it is asked for.
        """
        context = self._context
        first = self.first
        start = None if iterate is None else first.warm_start(iterate)
        limit = self._objective_limit(cutoff)
        attempts = self._solver.attempts(first.program, accuracy, start=start, objective_limit=limit)
        latest = None
        opening_attempts = 1 if iterate is None else 2  # a warm start gets a second one
        for solution in itertools.islice(attempts, opening_attempts):
            latest = BackendAnswer(first, solution)
            yield latest
            if solution.status is BackendStatus.CUT_OFF:  # yet its multipliers have not pruned the node
                yield from self.answers(accuracy, iterate, cutoff=math.inf)
                return
        if self._has_inherited_sizes and not clock.reached():  # those of a node above may be far too large for this one
            fresh = self._reduce(context.reducer, self._problem.sizes)
            for latest in self._solve_once(fresh, fresh.program):
                yield latest

        best_scaled = first  # or the first rescaled program that the back end solves
        if latest is not None:
            for answer in self._rescaled(latest):
                if best_scaled is first and answer.solution.status is BackendStatus.SOLVED:
                    best_scaled = answer.reduced
                yield answer

        if context.ranged_reducer is not context.reducer and not clock.reached():
            ranged = self._reduce(context.ranged_reducer, first.scale)
            yield from self._solve_once(ranged, ranged.program)

        for solution in attempts:
            yield BackendAnswer(first, solution)
        if best_scaled is not first:
            rescaled_attempts = self._solver.attempts(best_scaled.program, accuracy)
            for solution in itertools.islice(rescaled_attempts, 1, None):
                yield BackendAnswer(best_scaled, solution)

        yield from self._penalised(first, penalty=1.0, has_cost=False)
        for penalty in PENALTIES:
            yield from self._penalised(best_scaled, penalty, has_cost=True)

    def truncated(self, iterate: SavedIterate | None, iterations: int, cutoff: float) -> BackendAnswer:
        """The first answer, after at most this many iterations."""
        first = self.first
        start = None if iterate is None else first.warm_start(iterate)
        limit = self._objective_limit(cutoff)
        solution = self._solver.solve(
            first.program, tolerances.NODE_ACCURACY, start=start, iterations=iterations, objective_limit=limit
        )
        return BackendAnswer(first, solution)

    def deeper(self, answer: BackendAnswer, loss: float) -> Iterator[BackendAnswer]:
        """An answer with its point so far inside the cones that the cost rises by about `loss`."""
        reduced = answer.reduced
        program = reduced.program
        inwards = interior_direction(program.cones)
        loss_per_depth = reduced.unit * float(inwards @ answer.solution.z)
        depth = np.inf
        if loss_per_depth > 0 and program.cost.any():
            depth = loss / loss_per_depth
        depth = min(max(depth, tolerances.LEAF_ACCURACY), tolerances.DEEPEST)
        return self._solve_once(reduced, with_narrower_cones(program, depth))

    def sizes_of(self, reduced: ReducedProgram) -> Floats:
        """A program's scales, with the data's sizes for its fixed variables."""
        return np.where(reduced.scale > 0, reduced.scale, self._problem.sizes)

    def _objective_limit(self, cutoff: float) -> float:
        """The cutoff in the first program's units, or none."""
        if not self._context.stops_early or cutoff == math.inf:
            return math.inf
        return self.first.program_value(cutoff)

    def _reduce(self, reducer: Reducer, sizes: Floats) -> ReducedProgram:
        lower, upper, used, cost = self._node
        return ReducedProgram(reducer, lower, upper, sizes, used, cost)

    def _solve_once(self, reduced: ReducedProgram, program: ConicProgram) -> Iterator[BackendAnswer]:
        """The solver's first answer, if it gives any."""
        attempts = self._solver.attempts(program, tolerances.LEAF_ACCURACY)
        for solution in itertools.islice(attempts, 1):
            yield BackendAnswer(reduced, solution)

    def _penalised(self, reduced: ReducedProgram, penalty: float, has_cost: bool) -> Iterator[BackendAnswer]:
        """The first answer to the penalty formulation. Without the cost, that only seeks the least violation."""
        if clock.reached():
            return
        program = penalty_formulation(reduced.program, penalty, cost_weight=1.0 if has_cost else 0.0)
        attempts = self._solver.attempts(program, tolerances.LEAF_ACCURACY / 10)
        for solution in itertools.islice(attempts, 1):
            yield BackendAnswer(reduced, without_penalty(reduced.program, solution), has_cost)

    def _rescaled(self, latest: BackendAnswer) -> Iterator[BackendAnswer]:
        """Answers of which each is at the sizes that the one before suggests."""
        for shrink in tolerances.SHRINKS:
            sizes = self._suggested_sizes(latest, shrink)
            if sizes is None or clock.reached():
                return
            reduced = self._reduce(self._context.reducer, sizes)
            for answer in self._solve_once(reduced, reduced.program):
                latest = answer
                yield answer

    def _suggested_sizes(self, answer: BackendAnswer, shrink: float) -> Floats | None:
        """The sizes that an answer speaks for, though it failed its check. None if it suggests no new ones."""
        reduced, solution, _ = answer
        old_sizes = self.sizes_of(reduced)
        moves = np.abs(reduced.direction(solution.x))
        if solution.status is BackendStatus.INFEASIBLE:
            sizes = np.maximum(old_sizes, self._escaping_sizes(answer, old_sizes))
        elif not moves.any():
            return None
        elif solution.status is BackendStatus.UNBOUNDED:  # a row with a far larger constant ends this ray
            grown = moves * tolerances.GROW / np.abs(solution.x).max()
            sizes = np.maximum(old_sizes, grown)
        else:
            least = np.where(self._problem.integer, old_sizes, shrink * old_sizes)
            sizes = np.maximum(moves, least)

        if not np.isfinite(sizes).all() or np.array_equal(sizes, old_sizes):
            return None
        return sizes

    def _escaping_sizes(self, answer: BackendAnswer, old_sizes: Floats) -> Floats:
        """How large each variable would have to be to escape an answer's dual ray; 0 if its range is too short."""
        problem = self._problem
        reduced, solution, _ = answer
        z = reduced.multipliers(solution.z)
        slopes = -(problem.transposed @ z)
        violation = slopes @ reduced.base - problem.offset @ z

        divisors = np.abs(np.where(slopes == 0, np.inf, slopes))
        needed = np.minimum(violation / divisors, tolerances.GROW * old_sizes)
        room_below = reduced.base - self._node.lower
        room_above = self._node.upper - reduced.base
        room = np.where(slopes > 0, room_below, room_above)
        can_do_its_share = room * np.abs(slopes) >= violation / len(old_sizes)
        return np.where(can_do_its_share, needed, 0.0)
