"""Prepares a MISDP for the tree, once. Variables keep their numbers and their units."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems import clock
from boxdro.problems.arrays import Bools
from boxdro.problems.misdp.cone_rows import cone_rows
from boxdro.problems.misdp.model import Misdp
from boxdro.relaxations.misdp.presolve.clauses import with_clauses
from boxdro.relaxations.misdp.presolve.cones import widen_integer_cones, with_rotated_cones, without_scalar_cones
from boxdro.relaxations.misdp.presolve.dominance import fix_dominated, with_tight_epigraphs
from boxdro.relaxations.misdp.presolve.elimination import Substitution, eliminate
from boxdro.relaxations.misdp.presolve.equilibration import equilibrate
from boxdro.relaxations.misdp.presolve.linear import ProvedInfeasible, presolve_linear_rows
from boxdro.relaxations.misdp.presolve.minors import tighten_bounds
from boxdro.relaxations.misdp.presolve.tightening import tighten_coefficients, with_big_ms, with_indicators
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.propagation import ALWAYS

STEPS = ("elimination", "minors", "dominance", "tightening", "clauses")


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
    try:
        problem, substitution = _reduce(problem, _in_indicators(misdp), steps)
    except ProvedInfeasible:
        substitution = identity
    clock.check()

    problem = widen_integer_cones(problem)
    problem = with_indicators(problem, misdp.indicators)
    problem = equilibrate(problem, substitution.earlier_sizes)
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


def _propagate_and_remove_fixed(problem: PresolvedMisdp, minors: bool) -> PresolvedMisdp:
    """With its ranges narrowed, and the variables that this fixes taken out of the rows."""
    tightened = tighten_bounds(problem, minors)
    fixed = tightened.lower == tightened.upper
    if not fixed[problem.matrix.indices].any():
        return tightened
    return tighten_bounds(presolve_linear_rows(tightened), minors=False)
