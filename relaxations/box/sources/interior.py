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
from boxdro.relaxations.box.tolerances import EMPTY, MAX_VIOLATION, SOLVED_INTERIOR, VIOLATION_PENALTY
from boxdro.relaxations.box.worst_case.adversary import InteriorDistribution, fitted
from boxdro.relaxations.box.worst_case.dual_bound import DualBound
from boxdro.relaxations.box.worst_case.line_lp import LineLp
from boxdro.relaxations.box.worst_case.moment_problem import MomentProblem, RegionAtoms
from boxdro.relaxations.box.worst_case.moment_sdp import MomentSdp
from boxdro.relaxations.box.worst_case.region_generation import ALL_AT_ONCE, BATCH, MAX_ROUNDS, with_violated
from boxdro.relaxations.box.worst_case.regions import uncut
from boxdro.relaxations.conic.interface import BackendStatus
from boxdro.relaxations.conic.solver import ConicSolver


def feasibility_problem(ambiguity_set: LatticeAmbiguitySet) -> MomentProblem:
    """The moment problem on the families alone, all of value 0."""
    return MomentProblem.of(ambiguity_set, uncut(ambiguity_set.corners, set_count=1))


def _checked(problem: MomentProblem, atoms: RegionAtoms | None) -> InteriorDistribution | None:
    """The atoms, fitted to the set, if they then lie in it to within the tolerance."""
    if atoms is None:
        return None
    interior = InteriorDistribution.of(problem, fitted(problem, atoms))
    return interior if interior.least_room > -MAX_VIOLATION / VIOLATION_PENALTY else None


def _most_room_program(sdp: MomentSdp) -> ConicProgram:
    """Maximises the least room in any constraint, each as a share of its size.

    The room is a variable of the conic dual, so here it is a first row that normalises the constraints' multipliers.
    In the lipschitz model all sizes are 1, which leaves the moments, and so the default L, more room.
    """
    program = sdp.program
    ambiguity_set = sdp.problem.ambiguity_set

    sizes = np.zeros(len(program.cost))
    sizes[sdp.square_columns] = program.cost[sdp.square_columns]
    sizes[sdp.norm_columns] = 1.0
    sizes[sdp.multiplier_columns] = 1.0 if ambiguity_set.reach else ambiguity_set.rows.sizes

    matrix = vstack([csc_array(sizes[None]), program.matrix], format="csc")
    offset = np.r_[1.0, program.offset]
    return ConicProgram(program.cost, matrix, offset, dataclasses.replace(program.cones, zero=1))


def maximise_room(
    posed: MomentProblem, whole: MomentProblem, solver: ConicSolver, on_lattice: bool
) -> tuple[InteriorDistribution | None, DualBound | None]:
    """A distribution on the posed regions, and the dual that tells which of the whole problem's regions would help.

    Raises EmptySet.
    """
    sdp = MomentSdp(posed)
    dual = None
    for answer in solver.attempts(_most_room_program(sdp), SOLVED_INTERIOR):
        solution = sdp.solution(answer.x, answer.z[1:])
        interior = None if answer.status is BackendStatus.UNBOUNDED else _checked(posed, solution.atoms)
        if interior and (on_lattice or interior.has_room):
            return interior, None
        if interior or answer.status in (BackendStatus.SOLVED, BackendStatus.UNBOUNDED):
            dual = DualBound.of(whole, solution, on_lattice)
            if not interior and dual.bound > EMPTY:
                raise EmptySet
            if interior or posed is not whole:
                return interior, dual
    clock.check()
    return None, dual


def _central_distribution(problem: MomentProblem, solver: ConicSolver) -> InteriorDistribution | None:
    """With nothing to optimise, an interior-point method ends where every inequality that can have room has some."""
    sdp = MomentSdp(problem)
    for answer in solver.attempts(sdp.program, SOLVED_INTERIOR):
        interior = _checked(problem, sdp.atoms(answer.z))
        if interior:
            return interior
    clock.check()
    return None


def _first_families(problem: MomentProblem) -> Ints:
    """All families, if they are few. Otherwise those that serve the rows best, all together and each on its own."""
    family_count, _, dimension = problem.offsets.shape
    if family_count <= ALL_AT_ONCE or dimension == 1:
        return np.arange(family_count)

    rows = problem.ambiguity_set.rows
    merits = rows.prices(np.ones(rows.count)) - problem.distances
    order = np.argsort(-merits, kind="stable")

    places, row_numbers, signs = rows.entries(order)
    needs_mass = signs > 0
    _, first_entries = np.unique(row_numbers[needs_mass], return_index=True)
    best_for_a_row = order[places[needs_mass][first_entries]]
    return np.union1d(order[:BATCH], best_for_a_row)


def _point_mass(problem: MomentProblem, position: Floats) -> InteriorDistribution | None:
    """All mass at one position. None if there are confidence rows, or if no region holds the position."""
    corners = problem.regions.corners
    within = (corners[:, 0] <= position) & (position <= corners[:, 1])
    holding = np.flatnonzero(within.all(axis=1))
    if problem.ambiguity_set.rows.count or not len(holding):
        return None
    atom = RegionAtoms(np.ones(1), position[None], holding[:1])
    return InteriorDistribution.of(problem, atom)


def line_interior(ambiguity_set: LatticeAmbiguitySet, line_lp: LineLp) -> InteriorDistribution | None:
    """With nothing to optimise, the LP ends where every inequality that can have room has some."""
    problem = feasibility_problem(ambiguity_set)
    solution = next(line_lp.solutions(problem), None)
    return _checked(problem, solution.atoms) if solution else None


def find_interior(ambiguity_set: LatticeAmbiguitySet, solver: ConicSolver) -> InteriorDistribution | None:
    """A distribution with at most one atom in each family; None if the solver fails. Raises EmptySet."""
    whole = feasibility_problem(ambiguity_set)
    family_count = len(ambiguity_set.corners)
    at_the_mean = _point_mass(whole, ambiguity_set.whitening.centre)
    if at_the_mean and (at_the_mean.has_room or family_count == 1):
        return at_the_mean

    chosen = _first_families(whole)
    for _ in range(MAX_ROUNDS):
        posed = whole if len(chosen) == family_count else whole.part(chosen)
        interior, dual = maximise_room(posed, whole, solver, on_lattice=False)
        if dual is None:
            break
        more = with_violated(chosen, dual)
        if more is None:
            break
        chosen = more

    if interior and interior.has_room:
        return interior
    return _central_distribution(posed, solver) or interior
