"""The continuous relaxation of a MISDP at a node. Nothing that a back end claims is used unless it is proved."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.relaxations.conic.interface import Claim, ConicSolution
from boxdro.relaxations.conic.solver import Solver
from boxdro.relaxations.misdp import tolerances
from boxdro.relaxations.misdp.duals import Plane
from boxdro.relaxations.misdp.presolved import Presolved
from boxdro.relaxations.misdp.proof import proved_plane
from boxdro.relaxations.misdp.propagation import ALWAYS
from boxdro.relaxations.misdp.rays import ray_near
from boxdro.relaxations.misdp.reduction import Iterate, Reduced, Reducer
from boxdro.relaxations.misdp.softening import hardened, softened

RESCALINGS = 5
PENALTIES = (1e2, 1e4, 1e6)  # prices of softening, against a largest cost of 1
PATIENCE = 3  # answers after which a node that will be split is content with any point and bound

Accept = Callable[[Floats], float | None]


class Hint(NamedTuple):
    """What one solve passes to those near it: an iterate, the sizes that worked, and the lazy rows to include."""

    iterate: Iterate | None = None
    sizes: Floats | None = None
    cuts: Ints | None = None


_NO_HINT = Hint()


@dataclass
class Relaxed:
    """`bound` is ∞ for a node that is proved empty, and −∞ where nothing is known. `x` is only a suggestion."""

    bound: float = -math.inf
    x: Floats | None = None
    plane: Plane | None = None
    ray: Floats | None = None  # a direction in which the cost falls for ever
    hint: Hint = _NO_HINT
    z: Floats | None = None  # the multipliers of the problem's rows behind the plane
    settled: bool = False  # no variable was left, so x is the node's only point


def closed_gap(problem: Presolved, x: Floats) -> float:
    """The gap that cannot be told from none at this point, however near to 0 the objective is."""
    terms = np.abs(problem.cost * x)
    exact = terms.sum() + abs(problem.constant)
    return float(tolerances.ZERO * terms[~problem.integer].sum() + tolerances.ROUNDING * exact)


class NodeSdp:
    """With `stated_only`, a node's range for a real variable must follow from the rows and the cutoff."""

    def __init__(self, problem: Presolved, solver: Solver, stated_only: bool = True, stops_early: bool = True) -> None:
        self._stated_only, self.stops_early = stated_only, stops_early
        self.problem, self.solver, self.reducer = problem, solver, Reducer(problem, stated_only)
        self.ranged = self.reducer.with_all_ranges() if stated_only else self.reducer
        self._always = problem.switches == ALWAYS

    def of(self, problem: Presolved) -> NodeSdp:
        """The same way of solving, for another problem."""
        return NodeSdp(problem, self.solver, self._stated_only, self.stops_early)

    def solve(
        self,
        lower: Floats,
        upper: Floats,
        cutoff: float = math.inf,
        *,
        cost: Floats | None = None,
        accept: Accept | None = None,
        hint: Hint | None = None,
    ) -> Relaxed:
        """Solves until the bound passes `cutoff`, or meets the value of a solution.

        With `accept`, that is a solution for which it returns the value of a feasible point nearby.
        """
        hint = hint or Hint()
        used = self.used(lower, hint.cuts)
        trial = _Trial(
            self, np.stack([lower, upper]), used, cutoff, self.problem.cost if cost is None else cost, accept
        )
        return trial.run(hint)

    def used(self, switches: Floats, cuts: Ints | None = None) -> Bools:
        """The rows that always hold, some lazy ones, and those whose indicator is 1 in `switches`."""
        used, conditional = self._always.copy(), self.problem.conditional
        if len(conditional):
            used[conditional] = switches[self.problem.switches[conditional]] >= 1
        if cuts is not None:
            used[cuts] = True
        return used


class _Trial:
    """Ever more careful answers for one node, until one of them settles it."""

    def __init__(
        self, sdp: NodeSdp, box: Floats, used: Bools, cutoff: float, cost: Floats, accept: Accept | None
    ) -> None:
        self._sdp, self._box, self._used, self._cutoff, self._cost, self._accept = sdp, box, used, cutoff, cost, accept
        self._problem, self._best = sdp.problem, Relaxed()
        self._z: Floats | None = None
        self._values: list[float] = []  # of the accepted points

    def run(self, hint: Hint) -> Relaxed:
        best, first = self._best, self._reduced(self._problem.sizes if hint.sizes is None else hint.sizes)
        if first.empty:
            return Relaxed(math.inf)
        if not len(first.free):
            return Relaxed(float(self._cost @ first.base), first.base, settled=True)
        best.hint = hint._replace(iterate=None)
        for count, (reduced, solution, priced) in enumerate(self._answers(first, hint.iterate), 1):
            if self._settles(reduced, solution, priced):
                iterate = reduced.iterate(solution.warm) if solution.warm is not None else None
                sizes = (
                    hint.sizes
                    if reduced is first
                    else np.maximum(reduced.scale, self._problem.sizes * (reduced.scale == 0))
                )
                best.hint = Hint(iterate, sizes, hint.cuts)
                break
            if self._accept is None and count >= PATIENCE and best.x is not None and best.bound > -math.inf:
                break
        return best

    def _reduced(self, sizes: Floats) -> Reduced:
        return Reduced(self._sdp.reducer, self._box[0], self._box[1], sizes, self._used, self._cost)

    def _answers(self, first: Reduced, iterate: Iterate | None) -> Iterator[tuple[Reduced, ConicSolution, bool]]:
        """First at the sizes that each answer suggests, then with all ranges, under other settings, and softened.

        Each answer comes with its program, and with whether that had the cost in it.
        """
        solver, reduced = self._sdp.solver, first
        accuracy = tolerances.LEAF_ACCURACY if self._accept else tolerances.NODE_ACCURACY
        cutoff = (self._cutoff - float(self._cost @ first.base)) / first.unit if self._sdp.stops_early else math.inf
        answers = solver.attempts(first.program, accuracy, start=iterate and first.start(iterate), cutoff=cutoff)
        solution, solved = None, first
        for solution in itertools.islice(answers, 2):
            yield first, solution, True
            if iterate is None and solution.claim is not Claim.CUTOFF:
                break
        for _ in range(RESCALINGS):
            if solution is None or (sizes := self._suggested(reduced, solution)) is None:
                break
            reduced = self._reduced(sizes)
            if (solution := next(solver.attempts(reduced.program, tolerances.LEAF_ACCURACY), None)) is not None:
                solved = reduced if solved is first and solution.claim is Claim.SOLVED else solved
                yield reduced, solution, True
        if self._sdp.ranged is not self._sdp.reducer and not clock.reached():
            ranged = Reduced(self._sdp.ranged, self._box[0], self._box[1], first.scale, self._used, self._cost)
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

    def _suggested(self, reduced: Reduced, solution: ConicSolution) -> Floats | None:
        """The sizes that an answer speaks for, though it failed its check."""
        scale = np.where(reduced.scale > 0, reduced.scale, self._problem.sizes)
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
            sizes = np.where(
                self._problem.integer, np.maximum(reach, scale), np.maximum(reach, tolerances.SHRINK * scale)
            )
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
        close = max(close, closed_gap(problem, x))
        passed = math.nextafter(self._cutoff, math.inf)
        wanted = passed if solution.claim is Claim.CUTOFF else min(value - close / 2, passed)
        if cost.any():
            plane, bound = self._plane(reduced, solution, cost, np.maximum(reduced.scale, np.abs(x)), wanted)
        else:
            plane, bound = Plane(0.0, cost), 0.0
        if bound > best.bound:
            best.bound, best.plane, best.z = bound, plane, self._z
        if best.bound > self._cutoff or solution.claim is Claim.CUTOFF:
            return best.bound > self._cutoff
        if best.x is None or (bound >= best.bound and solution.claim is Claim.SOLVED):
            best.x = x
        if self._accept is None:
            near = value - best.bound <= max(close, tolerances.NODE_CLOSE * tolerances.SHRINK * reduced.unit)
            if value > self._cutoff and value - best.bound > tolerances.LEAF_CLOSE * abs(value + problem.constant):
                return False  # a more accurate answer may prune the node
            return near and (solution.claim is Claim.SOLVED or bool(cost.any()))
        if (accepted := self._accept(x)) is not None:
            self._values.append(accepted if cost.any() else 0.0)
        return any(abs(value - best.bound) <= close for value in self._values)

    def _plane(
        self, reduced: Reduced, solution: ConicSolution, cost: Floats, sizes: Floats, wanted: float
    ) -> tuple[Plane, float]:
        self._z, box = reduced.multipliers(solution.z), np.vstack([self._box, sizes])
        plane = proved_plane(self._sdp.reducer, reduced, self._z, cost, box, wanted)
        return plane, plane.bound(box[0], box[1])
