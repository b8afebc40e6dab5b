"""Proves the bound of a general MISDP's result."""

from __future__ import annotations

import dataclasses
import functools
import math
from fractions import Fraction
from typing import Any

import numpy as np

from boxdro.bnb.misdp.branching.postsolve import Postsolve
from boxdro.bnb.misdp.branching.rules import Hybrid
from boxdro.bnb.misdp.branching.view import MisdpView
from boxdro.bnb.proving.job import ProofJob, ProofOutcome
from boxdro.bnb.proving.misdp.exact_cones import cones_of
from boxdro.bnb.proving.misdp.exact_point import exact_point
from boxdro.bnb.proving.misdp.float_form import FloatForm
from boxdro.bnb.proving.misdp.relaxation import REDUCED_COSTS, ProvingSdp, solver_work
from boxdro.bnb.proving.misdp.root import big_m_rows, linear_rows, narrow_root, root_propagator
from boxdro.bnb.proving.search import STOP_CAUSES, ProofDomain, search_proof
from boxdro.bnb.proving.writer import ProofWriter
from boxdro.bnb.result import Result
from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.problems.conic import triangle
from boxdro.problems.exact_row import Rational
from boxdro.problems.misdp.exact_model import ExactMisdp
from boxdro.relaxations.proofs.cones import MisdpProofModel
from boxdro.relaxations.proofs.fields import written
from boxdro.relaxations.proofs.tree import ProofTree

PROOF_GAP = 2e-6  # of the bound: the proof aims this far below it, which is twice what an SDP's answer may be off
NOISE = 1e-8  # of the objective's terms: the same where they cancel
AIM_DIGITS = 12  # of the cutoff, so that it is a short decimal
LEAST_WORK = 6e10  # without a time limit, a proof may take this much, which is about a minute, or
WORK_RATIO = 50  # this many times the work of the solve

_LOST_LEAVES = (
    "no exact dual was found for {count:,} of its leaves; one on the boundary of its cone is often irrational"
)


def prove(problem: ExactMisdp, result: Result, job: ProofJob) -> ProofOutcome:
    model = MisdpProofModel(problem)
    header: dict[str, Any] = {"kind": "misdp", "point": None}
    x = _all_variables(result)
    if x is not None:
        header["point"] = [written(value) for value in exact_point(problem, x)]
    cutoff = None if result.bound is None else _aim(model, problem.sense * result.bound, x)
    writer = ProofWriter(job.file, model, cutoff, header)
    try:
        return _search(problem, writer, job)
    except clock.Stopped as stopped:
        return ProofOutcome(writer.finish(), nodes=0, cause=STOP_CAUSES[stopped.status])


def _all_variables(result: Result) -> Floats | None:
    if result.x is None:
        return None
    parts = [np.array(result.x, dtype=float)]
    for matrix in result.matrices:
        rows, columns, _ = triangle(len(matrix))
        parts.append(np.array(matrix)[rows, columns])
    return np.concatenate(parts)


def _aim(model: MisdpProofModel, bound: float, x: Floats | None) -> Rational:
    """The cutoff: the bound itself where the costs lie on a coarse grid, and otherwise a little less."""
    cost = model.cost
    if not cost.coefficients:
        return Fraction(cost.constant, cost.denominator)
    terms = 0.0  # without a point, nothing but the bound has the objective's scale
    if x is not None:
        terms = sum(abs(factor / cost.denominator * x[variable]) for variable, factor in cost.coefficients.items())
    margin = max(PROOF_GAP * abs(bound), NOISE * terms)

    tree = ProofTree(model, cutoff=None)
    if tree.spacing > NOISE * max(terms, abs(bound)):
        return tree.rounded_up(Fraction(bound) - tree.spacing / 2)
    return tree.rounded_up(Fraction(f"{bound - margin:.{AIM_DIGITS}g}"))


def _search(problem: ExactMisdp, writer: ProofWriter, job: ProofJob) -> ProofOutcome:
    cones = cones_of(problem)
    rows = linear_rows(problem, cones)
    propagator = root_propagator(writer, rows, cones)
    if not narrow_root(writer, propagator, cones):
        return ProofOutcome(writer.finish(), nodes=1)

    root = writer.tree.open_nodes[0]
    form = FloatForm(problem, rows, cones, root)
    if problem.indicators:
        rows += big_m_rows(writer, problem, form.problem.sizes)
        form = FloatForm(problem, rows, cones, root)

    view = functools.partial(MisdpView, postsolve=Postsolve.identity(form.problem))
    domain = ProofDomain(writer, propagator, problem.sense, view, node_rows=[REDUCED_COSTS])
    relaxation = ProvingSdp(writer, form, job.solver, _most_work(job))
    outcome = search_proof(writer, domain, relaxation, Hybrid(), job)

    # An optimum of 0 has no relative gap, so that is measured against the least term that the objective may have.
    noise = NOISE * form.problem.least_cost
    is_reached = writer.cutoff is not None and writer.cutoff <= noise and outcome.bound >= -noise
    if outcome.cause or is_reached or not relaxation.lost_leaves:
        return outcome
    return dataclasses.replace(outcome, cause=_LOST_LEAVES.format(count=relaxation.lost_leaves))


def _most_work(job: ProofJob) -> float:
    if job.settings.time_limit is not None:
        return math.inf
    return max(LEAST_WORK, WORK_RATIO * solver_work(job.solver))
