"""The part of a result that belongs to a box problem."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.heuristics.candidates import CandidateGenerator
from boxdro.bnb.box.incumbent import BoxSolution
from boxdro.bnb.box.tolerances import LEAST_GAIN, TIE
from boxdro.relaxations.propagation import propagate_rows


def report(domain: BoxDomain, status: str) -> dict[str, Any]:
    model, lattice = domain.evaluator.model, domain.variables.lattice
    settings: dict[str, Any] = {"gap": domain.evaluator.incumbent.gap, "continuous": lattice.continuous}
    if not lattice.continuous:
        settings |= {"steps": list(lattice.steps), "delta": list(map(float, lattice.widths))}
    if model.constant is not None:
        settings["lipschitz"] = model.constant
    fields: dict[str, Any] = {"problem": domain.variables.problem, "settings": settings}
    answer: BoxSolution | None = domain.evaluator.incumbent.solution
    if answer is not None:
        opened = domain.variables.point(answer.proof.boxes)
        point = np.where(np.isinf(opened), opened, answer.point)
        fields |= {key: value for key, value in model.report(point, answer.proof).items() if key != "message" or value}
        fields["ray"] = answer.ray if status == "unbounded" else None
    elif status == "infeasible":
        fields["message"] = _why_infeasible(domain)
    return fields


def _why_infeasible(domain: BoxDomain) -> str:
    evaluator, variables, ranges = domain.evaluator, domain.variables, domain.evaluator.ranges
    rows = domain.constraints.choices(np.zeros(len(variables.cost)), math.inf)
    lower, upper = variables.lower.copy(), variables.upper.copy()
    if not propagate_rows(rows, lower, upper, domain.integer, LEAST_GAIN):
        return "no choice" + " on this lattice" * bool(domain.integer.any()) + " meets the side constraints"
    requirements = [item for item in variables.problem.requirements if item.kind != "objective"]
    if [item.kind for item in requirements] != ["threshold"]:
        if evaluator.ties:
            return (
                "the best choices tie with a robust constraint, and none could be proved to meet it; loosen it a little"
            )
        return "no choice" + " on this lattice" * bool(domain.integer.any()) + " meets all the constraints together"
    threshold, margin = variables.levels[0], evaluator.model.margin
    if evaluator.ties:
        return (
            f"the best choices tie with the threshold {threshold:g} (to within {TIE * evaluator.units[0]:.1g}), "
            "and none could be proved to reach it; lower the threshold a little"
        )
    generator, ranges = (
        CandidateGenerator(domain),
        ranges._replace(lower=lower, upper=np.r_[upper, ranges.upper[len(upper) :]]),
    )
    point = generator.envelope(ranges, generator.leanings(ranges, np.flatnonzero(evaluator.owners == 0)), lower)
    reach = evaluator.model.bound_worst_case(0, point).upper
    if margin > 0 and threshold <= reach < threshold + margin:
        return (
            f"the Lipschitz margin L‖δ‖₂ = {margin:.6g} is too large for this δ: it asks for a worst case of "
            f"{threshold + margin:.6g}, and at most {reach:.6g} is within reach; use more steps or the exact model"
        )
    if reach < threshold:
        return f"the best worst case within reach is at most {reach:.6g}, below the threshold {threshold:g}"
    extra = f" plus the Lipschitz margin {margin:.6g}" * (margin > 0)
    return f"no choice that meets the side constraints reaches the threshold {threshold:g}{extra}"
