"""Solves a MomentProblem by its SDP. Of many regions only those are posed that the quadratic violates."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from boxdro.problems.arrays import Ints
from boxdro.relaxations.box.tolerances import FAR_SIDE, NEAR_SIDE, SOLVED
from boxdro.relaxations.box.worst_case.dual_bound import DualBound
from boxdro.relaxations.box.worst_case.moment_problem import MomentProblem, MomentSolution
from boxdro.relaxations.box.worst_case.moment_sdp import MomentSdp
from boxdro.relaxations.conic.solver import ConicSolver

ALL_AT_ONCE = 40  # up to this many regions, beside the interior's, are all posed from the start
BATCH = 24  # regions are added at least this many at a time
MAX_ROUNDS = 200


def first_regions(problem: MomentProblem, interior_regions: Ints, earlier: MomentSolution | None = None) -> Ints | None:
    """The regions of a first SDP, or None for all. With those of the interior's atoms among them, it has a solution.

    The others are those that an earlier solution leaves the least clearance, or else those with the most to gain.
    """
    region_count, _, dimension = problem.offsets.shape
    if region_count <= ALL_AT_ONCE + len(interior_regions) or dimension == 1:
        return None

    if earlier is None:
        scores = -problem.gains(problem.level)
        count = BATCH
    else:
        clearances = DualBound.of(problem, earlier).clearances
        scores = (clearances - earlier.constant) / problem.distances**2
        likely_atoms = 2 * dimension + 1 + len(earlier.multipliers)
        count = BATCH // 2 + 2 * likely_atoms
    order = np.argsort(scores, kind="stable")
    return np.union1d(interior_regions, order[:count])


def with_violated(chosen: Ints, dual: DualBound) -> Ints | None:
    """The chosen regions and the most violated others; None if no other is violated."""
    constant = dual.clearances[chosen].min()
    slack = (dual.clearances - constant) / dual.problem.distances**2
    violated = np.flatnonzero(slack < -SOLVED)
    if not len(violated):
        return None

    order = np.argsort(slack[violated], kind="stable")
    count = max(BATCH, len(chosen) // 2)
    return np.union1d(chosen, violated[order[:count]])


def sdp_solutions(
    problem: MomentProblem, chosen: Ints | None, solver: ConicSolver
) -> Iterator[tuple[MomentSolution, DualBound | None]]:
    """Ever better solutions, each with its dual if that had to be computed. Stop at the first that is good enough.

    Violated regions are added first, then the far sides. With neither left, the solver tries other settings.
    """
    horizon = NEAR_SIDE
    for _ in range(MAX_ROUNDS):
        posed = problem if chosen is None else problem.part(chosen)
        sdp = MomentSdp(posed, horizon)
        for answer in solver.attempts(sdp.program, SOLVED):
            solution = sdp.solution(answer.x, answer.z)
            if chosen is None:
                yield solution, None
            else:
                solution = solution._replace(atoms=posed.in_whole(solution.atoms))
                dual = DualBound.of(problem, solution)
                yield solution, dual
                more = with_violated(chosen, dual)
                if more is not None:
                    chosen = more
                    break
            if not sdp.has_all_sides:
                horizon = FAR_SIDE
                break
        else:
            return
