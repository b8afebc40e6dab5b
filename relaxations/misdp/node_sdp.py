"""The continuous relaxation of a MISDP at a node, with a bound that is recomputed from the dual solution."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, hstack, vstack

from boxdro.problems.arrays import Floats
from boxdro.problems.conic import Cones, ConicProgram, pack
from boxdro.relaxations.conic.interface import Claim, ConicSolution
from boxdro.relaxations.conic.residuals import project, proves_unbounded
from boxdro.relaxations.conic.solver import Solver
from boxdro.relaxations.misdp.presolve import Presolved
from boxdro.relaxations.misdp.reduction import Reduced, Reducer

RESIDUAL = 1e-6  # the largest dual residual, relative to its terms, that a variable without a useful range may have
CLOSE = 2e-7  # a bound this close to the solution's value, relatively, is not solved for again
PENALTIES = (1e2, 1e4, 1e6)


@dataclass(frozen=True)
class Plane:
    """cost·x ≥ constant + slopes·x at every feasible x of the node that it was found for, and so of its children."""

    constant: float
    slopes: Floats

    def bound(self, lower: Floats, upper: Floats) -> float:
        corner = np.where(self.slopes > 0, lower, np.where(self.slopes < 0, upper, 0.0))
        return float(self.constant + self.slopes @ corner)


@dataclass
class Relaxed:
    """`bound` is ∞ for a node that is proved empty, and −∞ where nothing is known. `x` is only a suggestion."""

    bound: float = -math.inf
    x: Floats | None = None
    plane: Plane | None = None
    ray: Floats | None = None  # a direction in which the cost falls for ever


def _softened(program: ConicProgram, price: float, weight: float) -> ConicProgram:
    """The program with one more variable r ≥ 0, which widens every cone but the equalities and has this price.

    It has an interior, and its duals are duals of the program. The cost is multiplied by `weight`.
    """
    cones, widening = program.cones, np.zeros(len(program.offset))
    widening[cones.zero : cones.linear] = 1.0
    for rows, side in cones.blocks():
        widening[rows] = pack(np.eye(side)) if side else np.eye(rows.stop - rows.start)[0]
    matrix = hstack([program.matrix, csc_array(-widening[:, None])], format="csr")
    sign = csc_array(([-1.0], ([0], [len(program.cost)])), shape=(1, len(program.cost) + 1))
    matrix = vstack([matrix[: cones.zero], sign, matrix[cones.zero :]], format="csc")
    cones = Cones(cones.zero, cones.nonnegative + 1, cones.second_order, cones.psd)
    return ConicProgram(np.r_[weight * program.cost, price], matrix, np.insert(program.offset, cones.zero, 0.0), cones)


class NodeSdp:
    def __init__(self, problem: Presolved, solver: Solver) -> None:
        self.problem, self._solver, self._reducer = problem, solver, Reducer(problem)
        self._sizes = abs(self._reducer.transposed)

    def solve(
        self,
        lower: Floats,
        upper: Floats,
        cutoff: float = math.inf,
        *,
        cost: Floats | None = None,
        accept: Callable[[Floats], bool] | None = None,
    ) -> Relaxed:
        """Solves until the bound passes `cutoff`, or meets the value of a solution that `accept` is content with."""
        cost = self.problem.cost if cost is None else cost
        reduced, best = Reduced(self._reducer, lower, upper, cost), Relaxed()
        if reduced.empty:
            return Relaxed(math.inf)
        if not len(reduced.free):
            return Relaxed(float(cost @ reduced.base), reduced.base)
        for solution, weight in self._answers(reduced.program, 1e-9 if accept else 1e-7):
            z = reduced.multipliers(project(solution.z, reduced.program.cones, dual=True))
            x = np.clip(reduced.point(solution.x), lower, upper)
            if solution.claim is Claim.UNBOUNDED:
                if weight and proves_unbounded(reduced.program, solution.x):
                    return Relaxed(ray=reduced.point(solution.x) - reduced.base)
                continue
            if solution.claim is not Claim.SOLVED or not weight:
                if self._refutes(z, lower, upper):
                    return Relaxed(math.inf)
                if solution.claim is Claim.INFEASIBLE or not weight:
                    continue
            plane = self._plane(cost, z * reduced.cost_unit, x, lower, upper, reduced.cost_unit)
            if (bound := plane.bound(lower, upper)) > best.bound:
                best.bound, best.plane, best.x = bound, plane, x
            best.x = x if best.x is None else best.x
            if best.bound > cutoff:
                break
            value = float(cost @ x)
            close = abs(value - best.bound) <= (CLOSE if accept else 500 * CLOSE) * max(
                abs(value), min(reduced.cost_unit, 1.0)
            )
            if (accept is None or accept(x)) and close:
                best.x = x
                break
        return best

    def is_ray(self, direction: Floats) -> bool:
        problem = self.problem
        program = ConicProgram(problem.cost, problem.matrix, problem.offset, problem.cones)
        blocked = ((direction > 0) & (problem.upper < math.inf)) | ((direction < 0) & (problem.lower > -math.inf))
        return not blocked.any() and proves_unbounded(program, direction / np.abs(direction).max(), 1e-9)

    def ray_through(self, direction: Floats) -> Floats | None:
        """A direction with the same integer part whose real part is solved for, to fall as fast as it can."""
        problem = self.problem
        low, high = np.where(problem.lower > -math.inf, 0.0, -1e4), np.where(problem.upper < math.inf, 0.0, 1e4)
        low, high = np.where(problem.integer, direction, low), np.where(problem.integer, direction, high)
        cone = dataclasses.replace(problem, offset=0 * problem.offset, lower=low, upper=high)
        found = NodeSdp(cone, self._solver).solve(low, high).x
        return found if found is not None and np.abs(found).max() > 1e-3 else None

    def _answers(self, program: ConicProgram, tolerance: float) -> Iterator[tuple[ConicSolution, float]]:
        """Ever more careful answers, each with the weight that the cost had in it."""
        for solution in self._solver.attempts(program, tolerance):
            yield solution, 1.0
        for price, weight in ((1.0, 0.0), *((price, 1.0) for price in PENALTIES)):
            for solution in self._solver.attempts(_softened(program, price, weight), 1e-10):
                yield ConicSolution(solution.claim, solution.x[:-1], np.delete(solution.z, program.cones.zero)), weight
                break

    def _plane(self, cost: Floats, z: Floats, x: Floats, lower: Floats, upper: Floats, unit: float) -> Plane:
        """The Lagrangian. A residual that a variable's range cannot absorb is charged around the solution's value."""
        slopes = cost + self._reducer.transposed @ z
        terms = np.abs(cost) + self._sizes @ np.abs(z)
        reach = np.where(slopes > 0, x - lower, upper - x)
        charged = (np.abs(slopes) <= RESIDUAL * (terms + 1e-2 * unit)) & (reach > 1e3 * (1 + np.abs(x)))
        charge = slopes[charged] @ x[charged] - np.abs(slopes[charged]) @ (1 + np.abs(x[charged]))
        rounding = 1e-15 * (np.abs(self.problem.offset) @ np.abs(z) + terms @ np.abs(x))
        return Plane(float(charge - self.problem.offset @ z - rounding), np.where(charged, 0.0, slopes))

    def _refutes(self, z: Floats, lower: Floats, upper: Floats) -> bool:
        """Whether a dual ray leaves no point in the ranges; where one is infinite, none within 10⁷ of its other end."""
        slopes = self._reducer.transposed @ z
        corner = np.where(slopes > 0, lower, upper)
        anchor = np.clip(0.0, lower, upper)
        corner = np.where(np.isfinite(corner), corner, anchor - np.sign(slopes) * 1e7 * (1 + np.abs(anchor)))
        size = np.abs(self.problem.offset) @ np.abs(z) + (self._sizes @ np.abs(z)) @ np.abs(anchor)
        return bool(slopes @ corner - self.problem.offset @ z > 1e-12 * size)
