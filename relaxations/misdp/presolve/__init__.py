"""Prepares a MISDP for the tree, once. Variables keep their numbers and their units."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems import clock
from boxdro.problems.arrays import Bools
from boxdro.problems.misdp.cone_rows import cone_rows
from boxdro.problems.misdp.model import Misdp
from boxdro.relaxations.misdp.presolve.arrows import find_arrows
from boxdro.relaxations.misdp.presolve.blocks import PsdBlock, as_table, larger_blocks, with_second_order_cones
from boxdro.relaxations.misdp.presolve.clauses import with_clauses
from boxdro.relaxations.misdp.presolve.cones import widen_integer_cones, with_rotated_cones, without_scalar_cones
from boxdro.relaxations.misdp.presolve.dominance import fix_dominated, with_tight_epigraphs
from boxdro.relaxations.misdp.presolve.elimination import Substitution, eliminate
from boxdro.relaxations.misdp.presolve.equilibration import equilibrate
from boxdro.relaxations.misdp.presolve.linear import ProvedInfeasible, presolve_linear_rows
from boxdro.relaxations.misdp.presolve.minors import tighten_bounds
from boxdro.relaxations.misdp.presolve.moments import find_moment_projections
from boxdro.relaxations.misdp.presolve.perspective import with_perspectives
from boxdro.relaxations.misdp.presolve.tightening import tighten_coefficients, with_big_ms, with_indicators
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.propagation import ALWAYS

STEPS = ("elimination", "minors", "dominance", "tightening", "arrows", "moments", "perspective", "clauses")


def presolve(misdp: Misdp) -> PresolvedMisdp:
    """Only bounds and sizes are worked out, so that any range of any variable may be imposed later."""
    problem, _ = presolve_by(misdp, ("minors",))
    return problem


def presolve_by(misdp: Misdp, steps: Collection[str]) -> tuple[PresolvedMisdp, Substitution]:
    """The problem after some of the STEPS, and the way back to the variables that it no longer has.

    Substitution magnifies rounding. So where later steps leave no point, the tree proves that on the user's rows.
    """
    problem = without_scalar_cones(_as_stated(misdp))
    identity = Substitution.identity(len(misdp.cost))
    try:
        problem = tighten_bounds(presolve_linear_rows(problem), minors="minors" in steps)
    except ProvedInfeasible:
        return _with_contradiction(problem), identity
    protected = _in_indicators(misdp) | _in_rank_one_cones(misdp)
    try:
        reduced, substitution = _reduce(problem, protected, steps)
        reduced, substitution = _reshape(reduced, substitution, _reshapable(misdp, reduced), protected, steps)
        problem = _strengthen(reduced, substitution, steps)
    except ProvedInfeasible:
        substitution = identity
    clock.check()

    problem = widen_integer_cones(problem)
    problem = with_indicators(problem, misdp.indicators)
    problem = equilibrate(problem, substitution.size_limits())
    problem = with_big_ms(problem)
    if "clauses" in steps:
        problem = with_clauses(problem)
    return problem, substitution


def _as_stated(misdp: Misdp) -> PresolvedMisdp:
    """As a minimisation, with its bounds still among its rows and without its indicator rows."""
    rows = cone_rows(misdp)
    variable_count = len(misdp.cost)
    cost = misdp.sense * np.asarray(misdp.cost, float)
    constant = misdp.sense * misdp.constant
    lower = np.full(variable_count, -np.inf)
    upper = np.full(variable_count, np.inf)
    return PresolvedMisdp(
        matrix=rows.matrix,
        offset=rows.offset,
        cones=rows.cones,
        cost=cost,
        constant=constant,
        integer=np.ascontiguousarray(misdp.integer),
        stated_lower=lower,
        stated_upper=upper,
        lower=lower,
        upper=upper,
        sizes=np.ones(variable_count),
        switches=np.full(len(rows.offset), ALWAYS),
    )


def _with_contradiction(problem: PresolvedMisdp) -> PresolvedMisdp:
    """With the row −1 ≥ 0, from which the root sees at once that it is empty."""
    no_entries = csr_array((1, len(problem.cost)))
    return problem.with_inequalities(no_entries, -np.ones(1), ALWAYS)


def _in_indicators(misdp: Misdp) -> Bools:
    """The variables that switch an indicator row or occur in one. The reductions do not see those rows."""
    marked = np.zeros(len(misdp.cost), bool)
    if misdp.indicators is not None:
        marked[misdp.indicators.matrix.indices] = True
        marked[misdp.indicators.variables] = True
    return marked


def _in_rank_one_cones(misdp: Misdp) -> Bools:
    """Moving one of these variables deeper into its cone may raise the rank."""
    marked = np.zeros(len(misdp.cost), bool)
    psd_rows = [rows for rows, side in misdp.cones.blocks() if side]
    for number in misdp.rank_one:
        marked[misdp.matrix[psd_rows[number]].indices] = True
    return marked


def _reduce(problem: PresolvedMisdp, protected: Bools, steps: Collection[str]) -> tuple[PresolvedMisdp, Substitution]:
    """The steps that remove variables or change coefficients. They remove no `protected` variable."""
    minors = "minors" in steps
    substitution = Substitution.identity(len(problem.cost))
    if "elimination" in steps:
        if "dominance" in steps:
            problem = with_tight_epigraphs(problem, protected)
        problem, substitution = eliminate(problem, protected)
        problem = with_rotated_cones(problem)
    has_substituted = bool(substitution.eliminated.any())
    problem = _propagate_and_remove_fixed(problem, minors=minors and has_substituted)

    if "dominance" in steps:
        with_fixings = fix_dominated(problem, protected)
        if with_fixings is not problem:
            problem = _propagate_and_remove_fixed(with_fixings, minors)
    if "tightening" in steps:
        problem = tighten_coefficients(problem)
    return problem, substitution


def _reshapable(misdp: Misdp, problem: PresolvedMisdp) -> list[PsdBlock]:
    """The blocks that may become other cones. One whose rank is limited stays a matrix."""
    stated_numbers = np.flatnonzero(np.array(misdp.cones.psd) > 1)
    return [block for block in larger_blocks(problem) if stated_numbers[block.number] not in misdp.rank_one]


def _reshape(
    problem: PresolvedMisdp,
    substitution: Substitution,
    blocks: list[PsdBlock],
    protected: Bools,
    steps: Collection[str],
) -> tuple[PresolvedMisdp, Substitution]:
    """The steps that put second-order cones in the place of blocks."""
    if not blocks or not ("arrows" in steps or "moments" in steps):
        return problem, substitution
    table = as_table(problem)
    arrows = find_arrows(table, blocks) if "arrows" in steps else []
    projections = find_moment_projections(problem, table, blocks, protected) if "moments" in steps else []
    if not arrows and not projections:
        return problem, substitution

    first_number = len(problem.cones.second_order)
    substitution = dataclasses.replace(substitution, arrows=dict(enumerate(arrows, first_number)))
    added = [arrow.cone for arrow in arrows]
    removed = [arrow.block for arrow in arrows]
    for projection in projections:
        substitution = substitution.with_projection(projection, problem)
        problem = projection.without_matrix(problem)
        added += projection.cones
        removed += projection.blocks
    problem = with_second_order_cones(problem, added, removed)
    return tighten_bounds(problem, minors="minors" in steps), substitution


def _strengthen(problem: PresolvedMisdp, substitution: Substitution, steps: Collection[str]) -> PresolvedMisdp:
    """By perspectives. An arrow stays as it is, so that its block keeps a dual matrix."""
    spare = np.flatnonzero(substitution.eliminated & (problem.lower == problem.upper))
    if "perspective" not in steps or not len(spare) or not problem.binary.any():
        return problem
    cones = [cone for cone in range(len(problem.cones.second_order)) if cone not in substitution.arrows]
    strengthened = with_perspectives(problem, cones, spare)
    if strengthened is problem:
        return problem
    return tighten_bounds(strengthened, minors="minors" in steps)


def _propagate_and_remove_fixed(problem: PresolvedMisdp, minors: bool) -> PresolvedMisdp:
    """With its ranges narrowed, and the variables that this fixes taken out of the rows."""
    tightened = tighten_bounds(problem, minors)
    fixed = tightened.lower == tightened.upper
    if not fixed[problem.matrix.indices].any():
        return tightened
    return tighten_bounds(presolve_linear_rows(tightened), minors=False)
