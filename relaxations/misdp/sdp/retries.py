"""The ways in which a node's SDP is solved again after an answer that has failed its check, in order."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.conic import ConicProgram
from boxdro.relaxations.conic.interface import BackendStatus, ConicSolution
from boxdro.relaxations.conic.solver import ConicSolver
from boxdro.relaxations.misdp import tolerances
from boxdro.relaxations.misdp.sdp.penalty import deepened, hardened, interior_direction, softened
from boxdro.relaxations.misdp.sdp.reduction import ReducedProgram, Reducer, SavedIterate

PENALTIES = (1e2, 1e4, 1e6)  # prices of softening, against a largest cost of 1


class SolveContext(NamedTuple):
    """What the solves of all nodes share. `ranged` imposes every range of a node, and `reducer` may leave some out.

    The user is content with the relative `gap`, or with `abs_gap`.
    """

    solver: ConicSolver
    reducer: Reducer
    ranged: Reducer
    gap: float = 0.0
    abs_gap: float = 0.0


class BackendAnswer(NamedTuple):
    reduced: ReducedProgram
    solution: ConicSolution
    priced: bool = True  # its program had the cost in it


class Retries:
    """For the node box[0] ≤ x ≤ box[1] with the `used` rows. `first` is its program at `sizes`, or at the data's."""

    def __init__(self, setting: SolveContext, box: Floats, used: Bools, cost: Floats, sizes: Floats | None) -> None:
        self._setting = setting
        self._problem = setting.reducer.problem
        self._box = box
        self._used = used
        self._cost = cost
        self._inherited = sizes is not None
        self.first = self._reduced(setting.reducer, self._problem.sizes if sizes is None else sizes)

    def answers(self, accuracy: float, iterate: SavedIterate | None) -> Iterator[BackendAnswer]:
        """First at the sizes that each answer suggests, then with all ranges, under other settings, and softened."""
        first = self.first
        start = iterate and first.start(iterate)
        attempts = self._setting.solver.attempts(first.program, accuracy, start=start)
        latest = None
        for solution in itertools.islice(attempts, 2):
            latest = BackendAnswer(first, solution)
            yield latest
            if iterate is None:
                break
        if self._inherited and not clock.reached():  # the sizes of a node above may be far too large for this one
            fresh = self._reduced(self._setting.reducer, self._problem.sizes)
            for latest in self._once(fresh, fresh.program):
                yield latest
        solved = first
        for answer in self._rescaled(latest) if latest else ():
            if solved is first and answer.solution.status is BackendStatus.SOLVED:
                solved = answer.reduced
            yield answer
        if self._setting.ranged is not self._setting.reducer and not clock.reached():
            ranged = self._reduced(self._setting.ranged, first.scale)
            yield from self._once(ranged, ranged.program)
        for solution in attempts:
            yield BackendAnswer(first, solution)
        if solved is not first:
            for solution in itertools.islice(self._setting.solver.attempts(solved.program, accuracy), 1, None):
                yield BackendAnswer(solved, solution)
        yield from self._softened(first, 1.0, 0.0)
        for price in PENALTIES:
            yield from self._softened(solved, price, 1.0)

    def deeper(self, answer: BackendAnswer, loss: float) -> Iterator[BackendAnswer]:
        """An answer with its point so far inside the cones that the cost rises by about `loss`."""
        reduced = answer.reduced
        price = reduced.unit * float(interior_direction(reduced.program.cones) @ answer.solution.z)
        depth = loss / price if price > 0 and reduced.program.cost.any() else np.inf
        depth = min(max(depth, tolerances.LEAF_ACCURACY), tolerances.DEEPEST)
        return self._once(reduced, deepened(reduced.program, depth))

    def sizes_of(self, reduced: ReducedProgram) -> Floats:
        return np.where(reduced.scale > 0, reduced.scale, self._problem.sizes)

    def _reduced(self, reducer: Reducer, sizes: Floats) -> ReducedProgram:
        return ReducedProgram(reducer, self._box[0], self._box[1], sizes, self._used, self._cost)

    def _once(self, reduced: ReducedProgram, program: ConicProgram) -> Iterator[BackendAnswer]:
        for solution in itertools.islice(self._setting.solver.attempts(program, tolerances.LEAF_ACCURACY), 1):
            yield BackendAnswer(reduced, solution)

    def _softened(self, reduced: ReducedProgram, price: float, weight: float) -> Iterator[BackendAnswer]:
        if clock.reached():
            return
        program = softened(reduced.program, price, weight)
        for solution in itertools.islice(self._setting.solver.attempts(program, tolerances.LEAF_ACCURACY / 10), 1):
            yield BackendAnswer(reduced, hardened(reduced.program, solution), bool(weight))

    def _rescaled(self, latest: BackendAnswer) -> Iterator[BackendAnswer]:
        for shrink in tolerances.SHRINKS:
            sizes = self._suggested(latest, shrink)
            if sizes is None or clock.reached():
                return
            reduced = self._reduced(self._setting.reducer, sizes)
            for answer in self._once(reduced, reduced.program):
                latest = answer
                yield answer

    def _suggested(self, answer: BackendAnswer, shrink: float) -> Floats | None:
        """The sizes that an answer speaks for, though it failed its check."""
        reduced, solution, _ = answer
        scale = self.sizes_of(reduced)
        reach = np.abs(reduced.direction(solution.x))
        if solution.status is BackendStatus.INFEASIBLE:  # such multipliers show how large a variable would have to be
            z = reduced.multipliers(solution.z)
            slopes = -(self._problem.transposed @ z)
            depth = slopes @ reduced.base - self._problem.offset @ z
            room = np.where(slopes > 0, reduced.base - self._box[0], self._box[1] - reduced.base)
            needed = np.minimum(depth / np.abs(np.where(slopes == 0, np.inf, slopes)), tolerances.GROW * scale)
            sizes = np.maximum(scale, np.where(room * np.abs(slopes) >= depth / len(scale), needed, 0.0))
        elif not reach.any():
            return None
        elif solution.status is BackendStatus.UNBOUNDED:  # a row with a far larger constant ends this ray
            sizes = np.maximum(scale, reach * tolerances.GROW / np.abs(solution.x).max())
        else:
            sizes = np.where(self._problem.integer, np.maximum(reach, scale), np.maximum(reach, shrink * scale))
        return sizes if np.isfinite(sizes).all() and not np.array_equal(sizes, scale) else None
