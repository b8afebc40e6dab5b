"""Solves a scene by its SDP. Of many regions only those are posed that the quadratic violates."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from boxdro.problems.arrays import Ints
from boxdro.relaxations.box.tolerances import FAR_SIDE, NEAR_SIDE, SOLVED
from boxdro.relaxations.box.worst_case.dual_bound import DualBound
from boxdro.relaxations.box.worst_case.moment_problem import MomentProblem, MomentSolution
from boxdro.relaxations.box.worst_case.moment_sdp import MomentSdp
from boxdro.relaxations.conic.solver import ConicSolver

ALL_AT_ONCE = 40  # regions
BATCH = 24  # regions are added at least this many at a time
MAX_ROUNDS = 200


def first_regions(scene: MomentProblem, homes: Ints, earlier: MomentSolution | None = None) -> Ints | None:
    """The regions of a first SDP, or None for all. With the interior's homes among them, it has a solution.

    The others are those that an earlier solution leaves the least clearance, or else those with the most to gain.
    """
    if len(scene.values) <= ALL_AT_ONCE + len(homes) or scene.offsets.shape[2] == 1:
        return None
    if earlier is None:
        return np.union1d(homes, np.argsort(-scene.gains(scene.level), kind="stable")[:BATCH])
    clearances, atoms = (
        DualBound.of(scene, earlier).clearances,
        2 * scene.offsets.shape[2] + 1 + len(earlier.multipliers),
    )
    order = np.argsort((clearances - earlier.constant) / scene.distances**2, kind="stable")
    return np.union1d(homes, order[: BATCH // 2 + 2 * atoms])


def with_violated(chosen: Ints, dual: DualBound) -> Ints | None:
    """The chosen regions and the most violated others; None if no other is."""
    shortfall = (dual.clearances - dual.clearances[chosen].min()) / dual.scene.distances**2
    violated = np.flatnonzero(shortfall < -SOLVED)
    if not len(violated):
        return None
    return np.union1d(chosen, violated[np.argsort(shortfall[violated], kind="stable")[: max(BATCH, len(chosen) // 2)]])


def sdp_solutions(
    scene: MomentProblem, chosen: Ints | None, solver: ConicSolver
) -> Iterator[tuple[MomentSolution, DualBound | None]]:
    """Ever better tries, each with its dual if that had to be computed. Stop at the first that is good enough."""
    horizon = NEAR_SIDE
    for _ in range(MAX_ROUNDS):
        sdp = MomentSdp(scene if chosen is None else scene.part(chosen), horizon)
        for answer in solver.attempts(sdp.program, SOLVED):
            solution, dual = sdp.solution(answer.x, answer.z), None
            if chosen is not None:
                solution = solution._replace(atoms=sdp.scene.in_whole(solution.atoms))
                dual = DualBound.of(scene, solution)
            yield solution, dual
            if chosen is not None and dual and (more := with_violated(chosen, dual)) is not None:
                chosen = more
                break
            if not sdp.complete:
                horizon = FAR_SIDE
                break
        else:
            return
