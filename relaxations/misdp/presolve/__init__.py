"""Prepares a MISDP for the tree, once. Variables keep their numbers and their units."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems import clock
from boxdro.problems.cone_rows import cone_rows
from boxdro.problems.misdp import Misdp
from boxdro.relaxations.misdp.equilibration import equilibrate
from boxdro.relaxations.misdp.presolve.blocks import (
    widen_integer_cones,
    with_rotated_cones,
    without_scalar_cones,
)
from boxdro.relaxations.misdp.presolve.dominance import fix_dominated, with_tight_epigraphs
from boxdro.relaxations.misdp.presolve.elimination import Expansion, eliminate
from boxdro.relaxations.misdp.presolve.linear import Empty, tidy
from boxdro.relaxations.misdp.presolve.minors import narrowed, with_clauses
from boxdro.relaxations.misdp.presolve.tightening import tighten_coefficients, with_big_ms, with_indicators
from boxdro.relaxations.misdp.presolved import Presolved
from boxdro.relaxations.propagation import ALWAYS

STEPS = ("elimination", "minors", "dominance", "tightening", "clauses")


def presolve(misdp: Misdp) -> Presolved:
    """Only bounds and sizes are worked out, so that any range of any variable may be imposed later."""
    return presolve_by(misdp, ("minors",))[0]


def presolve_by(misdp: Misdp, steps: Collection[str]) -> tuple[Presolved, Expansion]:
    """The problem after some of the STEPS, and the way back to the variables that it no longer has.

    Substitution magnifies rounding. So where later steps leave no point, the tree proves that on the user's rows.
    """
    problem, identity = without_scalar_cones(_as_stated(misdp)), Expansion.identity(len(misdp.cost))
    try:
        problem = narrowed(tidy(problem), "minors" in steps)
    except Empty:
        return problem.with_inequalities(csr_array((1, len(misdp.cost))), -np.ones(1), ALWAYS), identity
    try:
        problem, expansion = _reduced(problem, misdp, steps)
    except Empty:
        expansion = identity
    clock.check()
    problem = with_indicators(widen_integer_cones(problem), misdp.indicators)
    problem = with_big_ms(equilibrate(problem, expansion.expected))
    return (with_clauses(problem) if "clauses" in steps else problem), expansion


def _reduced(problem: Presolved, misdp: Misdp, steps: Collection[str]) -> tuple[Presolved, Expansion]:
    expansion, switched = Expansion.identity(len(misdp.cost)), np.zeros(len(misdp.cost), bool)
    if misdp.indicators is not None:
        switched[misdp.indicators.matrix.indices] = switched[misdp.indicators.variables] = True
    if "elimination" in steps:
        if "dominance" in steps:
            problem = with_tight_epigraphs(problem, switched)
        problem, expansion = eliminate(problem, switched)
        problem = with_rotated_cones(problem)
    problem = _settled(problem, "minors" in steps and bool(expansion.gone.any()))
    if "dominance" in steps and (fixed := fix_dominated(problem, switched)) is not problem:
        problem = _settled(fixed, "minors" in steps)
    if "tightening" in steps:
        problem = tighten_coefficients(problem)
    return problem, expansion


def _as_stated(misdp: Misdp) -> Presolved:
    rows, endless = cone_rows(misdp), np.full(len(misdp.cost), np.inf)
    return Presolved(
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


def _settled(problem: Presolved, minors: bool) -> Presolved:
    """With its ranges narrowed, and the variables that this fixes taken out of the rows."""
    narrow = narrowed(problem, minors)
    fixed = narrow.lower == narrow.upper
    return narrowed(tidy(narrow), False) if fixed[problem.matrix.indices].any() else narrow
