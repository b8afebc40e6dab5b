"""The part of a result that belongs to a box problem."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.heuristics.candidates import CandidateGenerator
from boxdro.bnb.box.incumbent import BoxSolution
from boxdro.bnb.box.tolerances import LEAST_GAIN, TIE
from boxdro.problems.arrays import Floats
from boxdro.relaxations.propagation import propagate_rows


def result_fields(domain: BoxDomain, status: str) -> dict[str, Any]:
    """The problem and settings of a Result, with its boxes and their proofs or else the reason why there are none."""
    fields: dict[str, Any] = {"problem": domain.variables.problem, "settings": _settings_used(domain)}
    solution: BoxSolution | None = domain.evaluator.incumbent.solution
    if solution is not None:
        fields |= _solution_fields(domain, solution)
        fields["ray"] = solution.ray if status == "unbounded" else None
    elif status == "infeasible":
        fields["message"] = _why_infeasible(domain)
    return fields


def _settings_used(domain: BoxDomain) -> dict[str, Any]:
    """The settings whose values the solve may have chosen itself."""
    evaluator = domain.evaluator
    lattice = domain.variables.lattice
    settings: dict[str, Any] = {"gap": evaluator.incumbent.requested_gap, "continuous": lattice.continuous}
    if not lattice.continuous:
        settings["steps"] = list(lattice.steps)
        settings["delta"] = [float(width) for width in lattice.widths]
    if evaluator.model.lipschitz_constant is not None:
        settings["lipschitz"] = evaluator.model.lipschitz_constant
    return settings


def _solution_fields(domain: BoxDomain, solution: BoxSolution) -> dict[str, Any]:
    # The proof may have opened sides that lie further in at the solution's point.
    proved_point = domain.variables.point(solution.proof.boxes)
    is_open = np.isinf(proved_point) | domain.evaluator.open_sides.mask
    point = np.where(is_open, proved_point, solution.point)
    fields = domain.evaluator.model.report(point, solution.proof)
    return {key: value for key, value in fields.items() if key != "message" or value}


def _why_infeasible(domain: BoxDomain) -> str:
    variables = domain.variables
    no_choice = "no choice on this lattice" if domain.integer.any() else "no choice"

    rows = domain.linear_part.rounding_rows(np.zeros(domain.variable_count), math.inf)
    lower = variables.lower.copy()
    upper = variables.upper.copy()
    if not propagate_rows(rows, lower, upper, domain.integer, LEAST_GAIN):
        return f"{no_choice} meets the side constraints"

    requirements = variables.problem.requirements
    kinds = [requirement.kind for requirement in requirements if requirement.kind != "objective"]
    if kinds == ["threshold"]:
        return _why_threshold_is_missed(domain, lower, upper)
    if domain.evaluator.tie_count:
        return "the best choices tie with a robust constraint, and none could be proved to meet it; loosen it a little"
    return f"{no_choice} meets all the constraints together"


def _why_threshold_is_missed(domain: BoxDomain, lower: Floats, upper: Floats) -> str:
    """For a problem with one robust constraint. The ranges are those that the side constraints leave."""
    evaluator = domain.evaluator
    threshold = domain.variables.levels[0]
    margin = evaluator.model.margin
    if evaluator.tie_count:
        tolerance = TIE * evaluator.units[0]
        return (
            f"the best choices tie with the threshold {threshold:g} (to within {tolerance:.1g}), "
            "and none could be proved to reach it; lower the threshold a little"
        )

    best = _worst_case_of_envelope(domain, lower, upper)
    if margin > 0 and threshold <= best < threshold + margin:
        return (
            f"the Lipschitz margin L‖δ‖₂ = {margin:.6g} is too large for this δ: it asks for a worst case of "
            f"{threshold + margin:.6g}, and at most {best:.6g} is within reach; use more steps or the exact model"
        )
    if best < threshold:
        return f"the best worst case within reach is at most {best:.6g}, below the threshold {threshold:g}"

    reason = f"no choice that meets the side constraints reaches the threshold {threshold:g}"
    if margin > 0:
        reason += f" plus the Lipschitz margin {margin:.6g}"
    return reason


def _worst_case_of_envelope(domain: BoxDomain, lower: Floats, upper: Floats) -> float:
    """An upper bound on the first requirement's worst case over these ranges."""
    evaluator = domain.evaluator
    other_upper = evaluator.root_ranges.upper[len(upper) :]
    ranges = evaluator.root_ranges._replace(lower=lower, upper=np.r_[upper, other_upper])
    generator = CandidateGenerator(domain)
    signs = generator.favourable_signs(ranges, evaluator.terms_of(0))
    envelope = generator.envelope(ranges, signs, lower)
    return evaluator.model.bound_worst_case(0, envelope).upper
