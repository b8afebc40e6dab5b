"""Proves the bound of a box problem's result, by a second search that writes down each of its steps."""

from __future__ import annotations

import dataclasses
import math
from fractions import Fraction
from typing import Any

import numpy as np

from boxdro.bnb.proving.box.answer import answer_keys
from boxdro.bnb.proving.box.branching import MassBisection
from boxdro.bnb.proving.box.node_lp import ProofLp, ProvedRow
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
from boxdro.relaxations.proofs.boxes import QUADRATIC, WORST_CASE, BoxProofModel
from boxdro.relaxations.proofs.fields import written
from boxdro.relaxations.proofs.tree import ProofTree

MOST_WORK = 200_000  # without a time limit; see WorkCount

TIE_CAUSE = "a tie: a cheaper choice meets its levels, or misses them by too little to be ruled out"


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
        relaxation = BoxProofRelaxation(writer, model, robust_model, _scaled_lp(model, robust_model), most_work)
    except clock.Stopped as stop:
        return ProofOutcome(writer.finish(), 0, STOP_CAUSES[stop.status])

    if QUADRATIC in model.variables:
        writer.narrow(0, _tangent_at_zero(model), [(model.variables[QUADRATIC], 0)])
    outcome = search_proof(writer, relaxation.domain, relaxation, relaxation.rule, job)
    if outcome.cause is None and relaxation.unsettled < (math.inf if cutoff is None else cutoff):
        return dataclasses.replace(outcome, cause=TIE_CAUSE)
    return outcome


def _lattice(problem: Problem, result: Result, settings: Settings) -> Lattice:
    """The lattice of the solve, if a proof on it can be tried."""
    if settings.model != "exact":
        raise NotProvable("the lipschitz model has no proofs; use the exact model")
    if result.status == "unbounded":
        raise NotProvable("an unbounded problem has no bound; the result's ray is its proof")
    lattice = Lattice.of(problem, settings.steps, settings.delta, settings.continuous)
    if lattice.continuous and not all(box.fixed for box in problem.boxes):
        raise NotProvable("the edges are real-valued; give steps or delta for a proof on a lattice")
    if result.bound is None and result.status != "infeasible":
        raise NotProvable("the search has found no bound")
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
    if tree.spacing:
        if cost is not None and (result.bound == result.objective or abs(cost - bound) <= AIM * abs(bound)):
            return cost
        cutoff = tree.rounded_up(bound - BOUND_ROUNDING * abs(bound))
    else:
        scale = abs(bound)
        if result.objective is not None:
            least_term = resolution_at(problem, result.boxes, result.objective).least_term
            scale = max(scale, exact(NEAR_ZERO * least_term))
        cutoff = exact(float(bound - AIM * scale))
    return cutoff if cost is None else min(cutoff, cost)


def _scaled_lp(model: BoxProofModel, robust_model: RobustModel) -> ProofLp:
    """With a centre and a natural size for each variable, so that the user's units do not count."""
    variables = robust_model.variables
    count = len(model.integer)
    centres = np.zeros(count)
    centres[: variables.edge_count] = MassBisection(variables).centres
    lengths = np.maximum(variables.spread, 1.0)
    has_weights = len(variables.symbols) > variables.edge_count
    weight = robust_model.weight_unit if has_weights else 1.0

    sizes = np.empty(count)
    for symbol, variable in model.variables.items():
        if symbol == QUADRATIC:
            sizes[variable] = np.abs(variables.hessian).max() * weight**2
        elif symbol == WORST_CASE:
            sizes[variable] = math.inf  # its range
        elif symbol.field == "weight":
            sizes[variable] = weight
        elif symbol.field == "volume":
            sizes[variable] = lengths.prod()
        else:
            sizes[variable] = lengths[symbol.axis]
    return ProofLp(ProvedRow.of(None, model.cost, count), centres, sizes)
