"""Prepares a MISDP for the tree, once. Variables keep their numbers and their units."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems import clock
from boxdro.problems.misdp.cone_rows import cone_rows
from boxdro.problems.misdp.model import Misdp
from boxdro.relaxations.misdp.presolve.cones import (
    widen_integer_cones,
    with_rotated_cones,
    without_scalar_cones,
)
from boxdro.relaxations.misdp.presolve.dominance import fix_dominated, with_tight_epigraphs
from boxdro.relaxations.misdp.presolve.elimination import Substitution, eliminate
from boxdro.relaxations.misdp.presolve.equilibration import equilibrate
from boxdro.relaxations.misdp.presolve.linear import ProvedInfeasible, tidy
from boxdro.relaxations.misdp.presolve.minors import narrowed, with_clauses
from boxdro.relaxations.misdp.presolve.tightening import tighten_coefficients, with_big_ms, with_indicators
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.propagation import ALWAYS

STEPS = ("elimination", "minors", "dominance", "tightening", "clauses")


def presolve(misdp: Misdp) -> PresolvedMisdp:
    """Only bounds and sizes are worked out, so that any range of any variable may be imposed later."""
    return presolve_by(misdp, ("minors",))[0]


def presolve_by(misdp: Misdp, steps: Collection[str]) -> tuple[PresolvedMisdp, Substitution]:
    """The problem after some of the STEPS, and the way back to the variables that it no longer has.

    Substitution magnifies rounding. So where later steps leave no point, the tree proves that on the user's rows.
    """
    problem, identity = without_scalar_cones(_as_stated(misdp)), Substitution.identity(len(misdp.cost))
    try:
        problem = narrowed(tidy(problem), "minors" in steps)
    except ProvedInfeasible:
        return problem.with_inequalities(csr_array((1, len(misdp.cost))), -np.ones(1), ALWAYS), identity
    try:
        problem, substitution = _reduced(problem, misdp, steps)
    except ProvedInfeasible:
        substitution = identity
    clock.check()
    problem = with_indicators(widen_integer_cones(problem), misdp.indicators)
    problem = with_big_ms(equilibrate(problem, substitution.expected))
    return (with_clauses(problem) if "clauses" in steps else problem), substitution


def _reduced(problem: PresolvedMisdp, misdp: Misdp, steps: Collection[str]) -> tuple[PresolvedMisdp, Substitution]:
    substitution, switched = Substitution.identity(len(misdp.cost)), np.zeros(len(misdp.cost), bool)
    if misdp.indicators is not None:
        switched[misdp.indicators.matrix.indices] = switched[misdp.indicators.variables] = True
    if "elimination" in steps:
        if "dominance" in steps:
            problem = with_tight_epigraphs(problem, switched)
        problem, substitution = eliminate(problem, switched)
        problem = with_rotated_cones(problem)
    problem = _settled(problem, "minors" in steps and bool(substitution.gone.any()))
    if "dominance" in steps and (fixed := fix_dominated(problem, switched)) is not problem:
        problem = _settled(fixed, "minors" in steps)
    if "tightening" in steps:
        problem = tighten_coefficients(problem)
    return problem, substitution


def _as_stated(misdp: Misdp) -> PresolvedMisdp:
    rows, endless = cone_rows(misdp), np.full(len(misdp.cost), np.inf)
    return PresolvedMisdp(
        matrix=rows.matrix,
        offset=rows.offset,
        cones=rows.cones,
        cost=misdp.sense * np.asarray(misdp.cost, float),
        constant=misdp.sense * misdp.constant,
        integer=np.ascontiguousarray(misdp.integer),
        stated_lower=-endless,
        stated_upper=endless,
        lower=-endless,
        upper=endless,
        sizes=np.ones(len(endless)),
        switches=np.full(len(rows.offset), ALWAYS),
    )


def _settled(problem: PresolvedMisdp, minors: bool) -> PresolvedMisdp:
    """With its ranges narrowed, and the variables that this fixes taken out of the rows."""
    narrow = narrowed(problem, minors)
    fixed = narrow.lower == narrow.upper
    return narrowed(tidy(narrow), False) if fixed[problem.matrix.indices].any() else narrow
