"""Finds a distribution inside the ambiguity set, or shows that there is none."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy.sparse import csc_array, vstack

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import ConicProgram
from boxdro.relaxations.box.sources.ambiguity_set import LatticeAmbiguitySet
from boxdro.relaxations.box.sources.support import EmptySet
from boxdro.relaxations.box.tolerances import EMPTY, FORGIVEN, FORGIVEN_PRICE, SOLVED_INTERIOR
from boxdro.relaxations.box.worst_case.adversary import InteriorDistribution, fitted
from boxdro.relaxations.box.worst_case.dual_bound import DualBound
from boxdro.relaxations.box.worst_case.line_lp import LineLp
from boxdro.relaxations.box.worst_case.moment_problem import MomentProblem, RegionAtoms
from boxdro.relaxations.box.worst_case.moment_sdp import MomentSdp
from boxdro.relaxations.box.worst_case.region_generation import ALL_AT_ONCE, BATCH, MAX_ROUNDS, with_violated
from boxdro.relaxations.box.worst_case.regions import uncut
from boxdro.relaxations.conic.interface import BackendStatus
from boxdro.relaxations.conic.solver import ConicSolver


def bare_scene(ambiguity_set: LatticeAmbiguitySet) -> MomentProblem:
    """The families alone, all of value 0."""
    return MomentProblem.of(ambiguity_set, uncut(ambiguity_set.corners, 1))


def checked(scene: MomentProblem, atoms: RegionAtoms | None) -> InteriorDistribution | None:
    found = atoms and InteriorDistribution.of(scene, fitted(scene, atoms))
    return found if found and found.least_room > -FORGIVEN / FORGIVEN_PRICE else None


def _most_room(sdp: MomentSdp) -> ConicProgram:
    """Maximises the least room in any constraint, each as a share of its size.

    In the lipschitz model all sizes are 1, which leaves the moments, and so the default L, more room.
    """
    program, ambiguity_set = sdp.program, sdp.scene.ambiguity_set
    total = np.zeros((1, len(program.cost)))
    total[0, sdp.square_columns] = program.cost[sdp.square_columns]
    total[0, sdp.square_columns.stop : sdp.multiplier_columns.start] = 1.0
    total[0, sdp.multiplier_columns] = 1.0 if ambiguity_set.reach else ambiguity_set.rows.sizes
    matrix = vstack([csc_array(total), program.matrix], format="csc")
    return ConicProgram(program.cost, matrix, np.r_[1.0, program.offset], dataclasses.replace(program.cones, zero=1))


def roomiest(
    posed: MomentProblem, whole: MomentProblem, solver: ConicSolver, on_lattice: bool
) -> tuple[InteriorDistribution | None, DualBound | None]:
    """A distribution on the posed regions, and the dual that tells which of the whole scene's would help."""
    sdp, dual = MomentSdp(posed), None
    for answer in solver.attempts(_most_room(sdp), SOLVED_INTERIOR):
        solution = sdp.solution(answer.x, answer.z[1:])
        found = None if answer.status is BackendStatus.UNBOUNDED else checked(posed, solution.atoms)
        if found and (on_lattice or found.has_room):
            return found, None
        if found or answer.status in (BackendStatus.SOLVED, BackendStatus.UNBOUNDED):
            dual = DualBound.of(whole, solution, on_lattice)
            if not found and dual.bound > EMPTY:
                raise EmptySet
            if found or posed is not whole:
                return found, dual
    clock.check()
    return None, dual


def _centred(scene: MomentProblem, solver: ConicSolver) -> InteriorDistribution | None:
    """With nothing to optimise, an interior-point method ends where every inequality that can have room has some."""
    sdp = MomentSdp(scene)
    for answer in solver.attempts(sdp.program, SOLVED_INTERIOR):
        if found := checked(scene, sdp.atoms(answer.z)):
            return found
    clock.check()
    return None


def _first_families(scene: MomentProblem) -> Ints:
    """Those that serve the rows best, all together and each on its own."""
    rows = scene.ambiguity_set.rows
    merit = rows.prices(np.ones(rows.count)) - scene.distances
    order = np.argsort(-merit, kind="stable")
    places, numbers, signs = rows.entries(order)
    _, firsts = np.unique(numbers[signs > 0], return_index=True)
    return np.union1d(order[:BATCH], order[places[signs > 0][firsts]])


def point_interior(scene: MomentProblem, position: Floats) -> InteriorDistribution | None:
    """All mass at one position, where there are no rows."""
    corners = scene.regions.corners
    holding = np.flatnonzero(((corners[:, 0] <= position) & (position <= corners[:, 1])).all(axis=1))
    if scene.ambiguity_set.rows.count or not len(holding):
        return None
    return InteriorDistribution.of(scene, RegionAtoms(np.ones(1), position[None], holding[:1]))


def line_interior(ambiguity_set: LatticeAmbiguitySet, line: LineLp) -> InteriorDistribution | None:
    """With nothing to optimise, its LP ends where every inequality that can have room has some."""
    scene = bare_scene(ambiguity_set)
    solution = next(line.solutions(scene), None)
    return checked(scene, solution.atoms) if solution else None


def find_interior(ambiguity_set: LatticeAmbiguitySet, solver: ConicSolver) -> InteriorDistribution | None:
    """A distribution with at most one atom in each family; None if the solver fails. Raises EmptySet."""
    scene = bare_scene(ambiguity_set)
    if (found := point_interior(scene, ambiguity_set.whitening.centre)) and (
        found.has_room or len(ambiguity_set.corners) == 1
    ):
        return found
    everything = np.arange(len(ambiguity_set.corners))
    chosen = (
        everything
        if len(everything) <= ALL_AT_ONCE or len(ambiguity_set.whitening.centre) == 1
        else _first_families(scene)
    )
    for _ in range(MAX_ROUNDS):
        posed = scene if len(chosen) == len(everything) else scene.part(chosen)
        found, dual = roomiest(posed, scene, solver, False)
        if dual is None or (more := with_violated(chosen, dual)) is None:
            break
        chosen = more
    if found and found.has_room:
        return found
    return _centred(posed, solver) or found
