"""Solves one node's SDP ever more carefully. Nothing that a back end claims is used unless it is proved."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats
from boxdro.relaxations.conic.interface import Claim, ConicSolution
from boxdro.relaxations.conic.solver import Solver
from boxdro.relaxations.misdp import tolerances
from boxdro.relaxations.misdp.duals import Plane
from boxdro.relaxations.misdp.proof import proved_plane
from boxdro.relaxations.misdp.rays import ray_near
from boxdro.relaxations.misdp.reduction import Iterate, Reduced, Reducer
from boxdro.relaxations.misdp.relaxed import Hint, Relaxed, closed_gap
from boxdro.relaxations.misdp.softening import hardened, softened

PENALTIES = (1e2, 1e4, 1e6)  # prices of softening, against a largest cost of 1
PATIENCE = 3  # answers after which a node that will be split is content with any point and bound

Accept = Callable[[Floats], float | None]


class Setting(NamedTuple):
    """What the trials of all nodes share. `ranged` imposes every range of a node, and `reducer` may leave some out."""

    solver: Solver
    reducer: Reducer
    ranged: Reducer
    stops_early: bool


class Trial:
    """Ever more careful answers for one node, until one of them settles it."""

    def __init__(
        self, setting: Setting, box: Floats, used: Bools, cutoff: float, cost: Floats, accept: Accept | None
    ) -> None:
        self._setting, self._box, self._used, self._cutoff, self._cost, self._accept = (
            setting,
            box,
            used,
            cutoff,
            cost,
            accept,
        )
        self._problem, self._best = setting.reducer.problem, Relaxed()
        self._z: Floats | None = None
        self._values: list[float] = []  # of the accepted points

    def run(self, hint: Hint) -> Relaxed:
        best, first = self._best, self._reduced(self._problem.sizes if hint.sizes is None else hint.sizes)
        if first.empty:
            return Relaxed(math.inf)
        if not len(first.free):
            return Relaxed(Plane(0.0, self._cost).bound(*self._box), first.base, settled=True)
        best.hint = hint._replace(iterate=None)
        for count, (reduced, solution, priced) in enumerate(self._answers(first, hint.iterate), 1):
            before, settled = best.bound, self._settles(reduced, solution, priced)
            if settled or best.bound > before:
                sizes = hint.sizes if reduced is first else self._sizes_of(reduced)
                best.hint = Hint(reduced.iterate(solution.warm) if solution.warm else None, sizes, hint.cuts)
            if settled:
                break
            if self._accept is None and count >= PATIENCE and best.x is not None and best.bound > -math.inf:
                break
        return best

    def _reduced(self, sizes: Floats) -> Reduced:
        return Reduced(self._setting.reducer, self._box[0], self._box[1], sizes, self._used, self._cost)

    def _sizes_of(self, reduced: Reduced) -> Floats:
        return np.where(reduced.scale > 0, reduced.scale, self._problem.sizes)

    def _answers(self, first: Reduced, iterate: Iterate | None) -> Iterator[tuple[Reduced, ConicSolution, bool]]:
        """First at the sizes that each answer suggests, then with all ranges, under other settings, and softened.

        Each answer comes with its program, and with whether that had the cost in it.
        """
        solver, reduced = self._setting.solver, first
        accuracy = tolerances.LEAF_ACCURACY if self._accept else tolerances.NODE_ACCURACY
        cutoff = (self._cutoff - float(self._cost @ first.base)) / first.unit if self._setting.stops_early else math.inf
        answers = solver.attempts(first.program, accuracy, start=iterate and first.start(iterate), cutoff=cutoff)
        solution, solved = None, first
        for solution in itertools.islice(answers, 2):
            yield first, solution, True
            if iterate is None and solution.claim is not Claim.CUTOFF:
                break
        for shrink in tolerances.SHRINKS:
            if solution is None or (sizes := self._suggested(reduced, solution, shrink)) is None:
                break
            reduced = self._reduced(sizes)
            if (solution := next(solver.attempts(reduced.program, tolerances.LEAF_ACCURACY), None)) is not None:
                solved = reduced if solved is first and solution.claim is Claim.SOLVED else solved
                yield reduced, solution, True
        if self._setting.ranged is not self._setting.reducer and not clock.reached():
            ranged = Reduced(self._setting.ranged, self._box[0], self._box[1], first.scale, self._used, self._cost)
            for solution in itertools.islice(solver.attempts(ranged.program, tolerances.LEAF_ACCURACY), 1):
                yield ranged, solution, True
        for solution in answers:
            yield first, solution, True
        if solved is not first:
            for solution in itertools.islice(solver.attempts(solved.program, tolerances.LEAF_ACCURACY), 1, None):
                yield solved, solution, True
        for frame, price, weight in ((first, 1.0, 0.0), *((solved, price, 1.0) for price in PENALTIES)):
            if clock.reached():
                return
            program = softened(frame.program, price, weight)
            for solution in itertools.islice(solver.attempts(program, tolerances.LEAF_ACCURACY / 10), 1):
                yield frame, hardened(frame.program, solution), bool(weight)

    def _suggested(self, reduced: Reduced, solution: ConicSolution, shrink: float) -> Floats | None:
        """The sizes that an answer speaks for, though it failed its check."""
        scale = self._sizes_of(reduced)
        if solution.claim is Claim.INFEASIBLE:  # such multipliers show how large a variable would have to be
            z = reduced.multipliers(solution.z)
            slopes = -(self._problem.transposed @ z)
            depth = slopes @ reduced.base - self._problem.offset @ z
            room = np.where(slopes > 0, reduced.base - self._box[0], self._box[1] - reduced.base)
            needed = np.minimum(depth / np.abs(np.where(slopes == 0, np.inf, slopes)), tolerances.GROW * scale)
            sizes = np.maximum(scale, np.where(room * np.abs(slopes) >= depth / len(scale), needed, 0.0))
        elif not (reach := np.abs(reduced.direction(solution.x))).any():
            return None
        elif solution.claim is Claim.UNBOUNDED:  # a row with a far larger constant ends this ray
            sizes = np.maximum(scale, reach * tolerances.GROW / np.abs(solution.x).max())
        else:
            sizes = np.where(self._problem.integer, np.maximum(reach, scale), np.maximum(reach, shrink * scale))
        return sizes if np.isfinite(sizes).all() and not np.array_equal(sizes, scale) else None

    def _settles(self, reduced: Reduced, solution: ConicSolution, priced: bool) -> bool:
        best, problem, cost = self._best, self._problem, self._cost
        if solution.claim is Claim.UNBOUNDED:
            if priced and solution.x.any() and cost.any():
                direction = reduced.direction(solution.x / np.abs(solution.x).max())
                best.ray = ray_near(problem, direction, reduced.scale, self._used, self._box)
            return best.ray is not None
        if solution.claim in (Claim.INFEASIBLE, Claim.FAILED) or not priced:
            if self._plane(reduced, solution, 0 * cost, reduced.scale, math.ulp(0.0))[1] > 0:
                self._best.bound, best.x = math.inf, None
                return True
            if solution.claim is Claim.INFEASIBLE and (self._accept is None or self._values):
                return False
        # A leaf that cannot be refuted may have just one point, and propagation may have found it.
        x = reduced.base if solution.claim is Claim.INFEASIBLE else reduced.point(solution.x)
        value = float(cost @ x)
        close = (tolerances.LEAF_CLOSE if self._accept else tolerances.NODE_CLOSE) * abs(value + problem.constant)
        close = max(close, closed_gap(cost, problem.constant, x, problem.real_sizes))
        passed = math.nextafter(self._cutoff, math.inf)
        wanted = passed if solution.claim is Claim.CUTOFF else min(value - close / 2, passed)
        if cost[reduced.free].any():
            plane, bound = self._plane(reduced, solution, cost, np.maximum(reduced.scale, np.abs(x)), wanted)
        else:
            plane = Plane(0.0, cost)
            bound = plane.bound(*self._box)
        if bound > best.bound:
            best.bound, best.plane, best.z = bound, plane, self._z
        if best.bound > self._cutoff or solution.claim is Claim.CUTOFF:
            return best.bound > self._cutoff
        if best.x is None or (bound >= best.bound and solution.claim is Claim.SOLVED):
            best.x = x
        if self._accept is None:
            near = value - best.bound <= max(close, tolerances.NOISE * reduced.unit)
            if value > self._cutoff and value - best.bound > tolerances.LEAF_CLOSE * abs(value + problem.constant):
                return False  # a more accurate answer may prune the node
            return near and (solution.claim is Claim.SOLVED or bool(cost.any()))
        if (accepted := self._accept(x)) is not None:
            self._values.append(accepted if cost.any() else 0.0)
        return any(abs(value - best.bound) <= close for value in self._values)

    def _plane(
        self, reduced: Reduced, solution: ConicSolution, cost: Floats, sizes: Floats, wanted: float
    ) -> tuple[Plane, float]:
        self._z, box = reduced.multipliers(solution.z), np.concatenate([self._box, sizes[None]])
        plane = proved_plane(self._setting.reducer, reduced, self._z, cost, box, wanted)
        return plane, plane.bound(box[0], box[1])
