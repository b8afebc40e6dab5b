"""Proves the bound of a box problem's result, by a second search that writes down each of its steps."""

from __future__ import annotations

import dataclasses
import math
from fractions import Fraction
from typing import Any

from boxdro.bnb.proving.box.answer import answer_keys
from boxdro.bnb.proving.box.relaxation import BoxProofRelaxation
from boxdro.bnb.proving.box.tolerances import AIM, BOUND_ROUNDING, NEAR_ZERO
from boxdro.bnb.proving.job import ProofJob, ProofOutcome
from boxdro.bnb.proving.search import STOP_CAUSES, search_proof
from boxdro.bnb.proving.writer import NotProvable, ProofWriter
from boxdro.bnb.result import Result
from boxdro.bnb.settings import Settings
from boxdro.problems import clock
from boxdro.problems.box.lattice import Lattice
from boxdro.problems.box.problem import Problem
from boxdro.problems.box.resolution import resolution_at
from boxdro.problems.box.variables import Variables
from boxdro.problems.exact_row import Rational
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.box.model import RobustModel
from boxdro.relaxations.exact.rational import Rejected
from boxdro.relaxations.proofs.answer import proved_objective
from boxdro.relaxations.proofs.boxes import QUADRATIC, BoxProofModel
from boxdro.relaxations.proofs.fields import written
from boxdro.relaxations.proofs.tree import Bound, ProofTree

MOST_WORK = 200_000  # without a time limit; see WorkCount

TIE_CAUSE = "a tie: a cheaper choice meets its levels, or misses them by too little to be ruled out"
NO_MEMBER_CAUSE = "no exact distribution was found that rules out a cheaper choice; a set may have too little room"


def prove(problem: Problem, result: Result, job: ProofJob) -> ProofOutcome:
    """Writes a whole proof, however the search ends. Raises NotProvable before writing if there is none to try."""
    lattice = _lattice(problem, result, job.settings)
    lines = [[written(origin), written(step)] for origin, step in zip(lattice.origin, lattice.widths, strict=True)]
    header: dict[str, Any] = {"kind": "boxes", "lattice": lines}
    with clock.grace():  # even a proof that is stopped at once holds the boxes
        model = BoxProofModel(problem, header)
        _check_convexity(model)
        header |= answer_keys(problem, result, model.axes)
        cutoff = _cutoff(model, result, proved_objective(problem, header))

    writer = ProofWriter(job.file, model, cutoff, header)
    try:
        robust_model = RobustModel(Variables(problem, lattice), job.solver)
        most_work = MOST_WORK if job.settings.time_limit is None else math.inf
        relaxation = BoxProofRelaxation(writer, model, robust_model, most_work)
    except clock.Stopped as stop:
        return ProofOutcome(writer.finish(), 0, STOP_CAUSES[stop.status])

    if QUADRATIC in model.variables:
        writer.narrow(0, _tangent_at_zero(model), [(model.variables[QUADRATIC], 0)])
    outcome = search_proof(writer, relaxation.domain, relaxation, relaxation.rule, job)
    if outcome.cause or relaxation.unsettled >= _near_enough(writer, result):
        return outcome
    return dataclasses.replace(outcome, cause=TIE_CAUSE if relaxation.is_tied else NO_MEMBER_CAUSE)


def _near_enough(writer: ProofWriter, result: Result) -> Bound:
    """A bound that needs no excuse. Where terms cancel, an SDP's accuracy is that of the terms."""
    if writer.cutoff is None:
        return math.inf
    if writer.tree.spacing:
        return writer.cutoff
    return writer.cutoff - AIM * _least_term(result)


def _least_term(result: Result) -> Fraction:
    if result.problem is None or result.objective is None:
        return Fraction(0)
    return exact(resolution_at(result.problem, result.boxes, result.objective).least_term)


def _lattice(problem: Problem, result: Result, settings: Settings) -> Lattice:
    """The lattice of the solve, if a proof on it can be tried."""
    if settings.model != "exact":
        raise NotProvable("the lipschitz model has no proofs; use the exact model")
    lattice = Lattice.of(problem, settings.steps, settings.delta, settings.continuous)
    if lattice.continuous and not all(box.fixed for box in problem.boxes):
        raise NotProvable("the edges are real-valued; give steps or delta for a proof on a lattice")
    return lattice


def _tangent_at_zero(model: BoxProofModel) -> list[Any]:
    return ["tangent", [0 for box in model.problem.boxes if box.free_weight]]


def _check_convexity(model: BoxProofModel) -> None:
    if QUADRATIC in model.variables:
        try:
            model.row(_tangent_at_zero(model), model.root())
        except Rejected:
            raise NotProvable("the objective is convex only up to rounding, and not in its exact decimals") from None


def _cutoff(model: BoxProofModel, result: Result, objective: Fraction | None) -> Rational | None:
    """The result's bound where the cost is on a grid, and a little less elsewhere."""
    if result.bound is None:
        return None
    problem = model.problem
    bound = problem.sense * exact(result.bound)
    cost = None if objective is None else problem.sense * objective
    tree = ProofTree(model, None)
    if tree.spacing or not model.cost.coefficients:
        if cost is not None and (result.bound == result.objective or abs(cost - bound) <= AIM * abs(bound)):
            return cost
        cutoff = tree.rounded_up(bound - BOUND_ROUNDING * abs(bound))
    else:
        scale = max(abs(bound), NEAR_ZERO * _least_term(result))
        cutoff = exact(float(bound - AIM * scale))
    return cutoff if cost is None else min(cutoff, cost)
