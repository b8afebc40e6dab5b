"""The curvature of a node's bound along each integer variable, from the solution of its SDP or its LP."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.misdp.cone_rows import EQUALITY, SIDE
from boxdro.relaxations.misdp.curvature.hessians import BlockHessian, LinearHessian, RotatedHessian
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.propagation import ALWAYS

ROOM = 0.3  # of its terms at the variables' sizes: how far inside a row without a multiplier is put
EQUALITY_ROOM = 3e-5  # and the slack of the inequality that an equality counts as
FAR = 1e3  # of its size: where the range of a variable is taken to end, at the latest
MOST_ENTRIES = 4_000_000  # of the rows, held densely

# In the back ends' units of work.
PART_WORK = 60_000  # of the calls for one part of the Hessian
OPERATION_WORK = 0.025  # of one floating-point operation in a product of matrices

HessianPart = LinearHessian | RotatedHessian | BlockHessian


class NodeSolution(NamedTuple):
    """A relaxation's point, with the ranges and their multipliers. `gain` is the μ at which it is smoothed."""

    x: Floats
    lower: Floats
    upper: Floats
    reduced_costs: Floats
    gain: float


class CurvatureEstimate:
    """The answers have μ / (H⁻¹)_jj for each integer variable that is not fixed, and 0 for the others.

    They are None where rounding has spoilt H. Lazy rows and those of a subtree are left out of an SDP's.
    """

    def __init__(self, problem: PresolvedMisdp) -> None:
        self._problem = problem
        self._sizes = np.where(problem.integer, 1.0, problem.sizes)
        self._inverse_sizes = 1 / self._sizes
        self._least_weights = (self._inverse_sizes / FAR) ** 2

        # With the integer variables last, their part of H⁻¹ needs only the last corner of H's factor.
        is_free = problem.lower < problem.upper
        reals = np.flatnonzero(is_free & ~problem.integer)
        self._columns = np.r_[reals, np.flatnonzero(is_free & problem.integer)]
        self._first_integer = len(reals)

    def of_lp(self, solution: NodeSolution, tight_rows: Floats) -> Floats | None:
        """`tight_rows` has the LP's rows, each times its multiplier. They are few, so H⁻¹ is found through them."""
        is_free = solution.lower < solution.upper
        widths = is_free / np.sqrt(self._range_weights(solution))
        scaled = tight_rows * (widths / solution.gain)
        kept = 1.0  # the share of each variable's squared width that the rows leave it
        if len(scaled):
            factor, failed = lapack.dpotrf(np.eye(len(scaled)) + scaled @ scaled.T)
            if failed:
                return None
            held, _ = lapack.dtrtrs(factor, scaled, trans=1)
            kept = np.maximum(1 - np.einsum("ij,ij->j", held, held), np.finfo(float).eps)
        variances = np.where(is_free & self._problem.integer, widths**2 * kept, np.inf)
        return _if_finite(solution.gain / variances)

    def of_sdp(self, solution: NodeSolution, z: Floats) -> Floats | None:
        problem = self._problem
        columns = self._columns
        slacks = problem.matrix @ solution.x + problem.offset
        pulls = self._pulls(z / solution.gain)
        hessian = np.diag(self._range_weights(solution)[columns])
        for part in self._parts:
            part.add_to(hessian, slacks, pulls)

        free = (solution.lower < solution.upper)[columns].nonzero()[0]
        first = free.searchsorted(self._first_integer)
        factor, failed = lapack.dpotrf(hessian.take(free, 0).take(free, 1).T, overwrite_a=True)
        if failed or first == len(free):
            return None
        inverse, _ = lapack.dtrtri(factor[first:, first:])
        curvatures = np.zeros(len(solution.x))
        curvatures[columns[free[first:]]] = solution.gain / np.einsum("ij,ij->i", inverse, inverse)
        return _if_finite(curvatures)

    def can_afford_sdp(self, work: float) -> bool:
        """Whether `of_sdp` takes at most this work. Nothing is set up if the factorisation alone takes half of it."""
        return OPERATION_WORK * len(self._columns) ** 3 < work / 2 and self._sdp_work <= work

    @cached_property
    def _sdp_work(self) -> float:
        """It is infinite for a problem that is too large, or has other cones or indicator rows."""
        problem = self._problem
        cones = problem.cones
        count = len(self._columns)
        row_count = int((~problem.lazy).sum())
        is_too_large = (row_count + count) * count > MOST_ENTRIES
        if is_too_large or cones.exponential or cones.power or len(problem.indicator_rows):
            return math.inf
        operations = count**3 + sum(part.operations for part in self._parts)
        return PART_WORK * len(self._parts) + OPERATION_WORK * operations

    def _range_weights(self, solution: NodeSolution) -> Floats:
        """The part of H, a diagonal, from the two ends of each range."""
        pulls = solution.reduced_costs / solution.gain
        below = solution.x - solution.lower + 1 / (self._inverse_sizes + np.maximum(pulls, 0))
        above = solution.upper - solution.x + 1 / (self._inverse_sizes - np.minimum(pulls, 0))
        return 1 / (below * below) + 1 / (above * above) + self._least_weights

    def _pulls(self, multipliers: Floats) -> Floats:
        """A side of a cone without any multiplier has left the node's SDP, and is held where it is.

        Its inner rows were equalities there, so their multipliers need not lie in the dual cone, and are left out.
        """
        pulls = multipliers + self._least_pulls
        sides = self._cone_sides
        closed = sides[multipliers[sides] == 0]
        if len(closed):
            layout = self._problem.layout
            is_closed = np.zeros(len(pulls), bool)
            is_closed[closed] = True
            pulls[is_closed[layout.first] | is_closed[layout.second]] = 0.0
            pulls[closed] = self._least_pulls[closed] * (ROOM / EQUALITY_ROOM)
        return pulls

    @cached_property
    def _cone_sides(self) -> Ints:
        problem = self._problem
        return np.flatnonzero((problem.layout.kind == SIDE) & (problem.cone_of >= 0))

    @cached_property
    def _least_pulls(self) -> Floats:
        problem = self._problem
        terms = problem.magnitudes @ self._sizes + np.abs(problem.offset)
        kinds = problem.layout.kind
        pulls = np.select([kinds == SIDE, kinds == EQUALITY], [1 / ROOM, 1 / EQUALITY_ROOM])
        return pulls / np.where(terms > 0, terms, 1.0)

    @cached_property
    def _parts(self) -> list[HessianPart]:
        problem = self._problem
        cones = problem.cones
        is_held = ~problem.lazy
        table = problem.matrix[np.flatnonzero(is_held)][:, self._columns].toarray()
        places = np.cumsum(is_held) - 1  # [row] in the table

        parts: list[HessianPart] = []
        linear = np.flatnonzero(problem.switches[: cones.linear] == ALWAYS)
        if len(linear):
            parts.append(LinearHessian(linear, table[places[linear]]))
        if cones.second_order:
            rows = slice(cones.linear, cones.linear + sum(cones.second_order))
            starts = problem.layout.starts[: len(cones.second_order)] - cones.linear
            parts.append(RotatedHessian(rows, starts, table[places[rows]]))
        for rows, side in cones.blocks():
            if side:
                block = table[places[rows]]
                members = np.flatnonzero(block.any(axis=0))
                parts.append(BlockHessian(rows, side, members, block[:, members]))
        return parts


def _if_finite(curvatures: Floats) -> Floats | None:
    return curvatures if math.isfinite(curvatures.sum()) else None
