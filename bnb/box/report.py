"""The part of a result that belongs to a box problem."""

from __future__ import annotations

import math
from typing import Any

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.judge import Answer
from boxdro.bnb.rows import propagate_rows
from boxdro.relaxations.box.certificates import TIE, certify
from boxdro.relaxations.box.evaluation import evaluation_of
from boxdro.relaxations.box.sampled import SampledWorstCase
from boxdro.relaxations.box.worst_case import WorstCase


def report(domain: BoxDomain, exact: WorstCase, status: str) -> dict[str, Any]:
    model, lattice = domain.judge.model, domain.variables.lattice
    exact.solver.deadline = math.inf  # an answer is evaluated even when the time is up
    fields: dict[str, Any] = {"problem": domain.variables.problem, "settings": {"gap": domain.judge.incumbent.gap}}
    if not lattice.continuous:
        fields["settings"] |= {"steps": list(lattice.steps), "delta": list(map(float, lattice.widths))}
    if isinstance(model, SampledWorstCase):
        fields["settings"]["lipschitz"] = model.constant
    answer: Answer | None = domain.judge.incumbent.solution
    if answer is not None:
        bracket, certificate = answer.bracket, answer.certificate
        if certificate is None:
            bracket = exact.bracket(answer.point)
            certificate = certify(exact, answer.boxes, bracket)
        found = evaluation_of(exact, answer.boxes, bracket, certificate)
        fields |= {key: getattr(found, key) for key in ("boxes", "worst_case", "robust", "certificate", "atoms")}
        if not found.robust:
            fields["message"] = f"the lipschitz model accepts these boxes, but {found.message}"
    elif status == "infeasible":
        fields["message"] = _why_infeasible(domain, exact)
    return fields


def _why_infeasible(domain: BoxDomain, exact: WorstCase) -> str:
    model, root, threshold = domain.judge.model, domain.root(), exact.threshold
    rows, _ = domain.rows(root, math.inf)
    if not propagate_rows(rows, root.lower, root.upper, domain.integer, 1e-3):
        return "no choice" + " on this lattice" * bool(domain.integer.any()) + " meets the side constraints"
    if domain.judge.ties:
        return (
            f"the best choices tie with the threshold {threshold:g} (to within {TIE * domain.judge.scale:.1g}), "
            "and none could be proved to reach it; lower the threshold a little"
        )
    point = domain.envelope(root)
    reach = exact.bracket(point).upper
    if isinstance(model, SampledWorstCase) and model.margin > 0:
        sampled = model.bracket(point).upper
        if threshold <= sampled < model.threshold:
            return (
                f"the Lipschitz margin L‖δ‖₂ = {model.margin:.6g} is too large for this δ: it asks for a worst case of "
                f"{model.threshold:.6g}, and at most {sampled:.6g} is within reach; use more steps or the exact model"
            )
    if reach < threshold:
        return f"the best worst case within reach is at most {reach:.6g}, below the threshold {threshold:g}"
    margin = f" plus the Lipschitz margin {model.threshold - threshold:.6g}" * (model.threshold > threshold)
    return f"no choice that meets the side constraints reaches the threshold {threshold:g}{margin}"
