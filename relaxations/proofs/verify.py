"""Checks a proof against its problem, and says what it proves."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from boxdro.problems.box.problem import Problem
from boxdro.problems.input.files import PathLike
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.exact.rational import Rejected, require
from boxdro.relaxations.exact.verify import Verdict
from boxdro.relaxations.proofs.stream import reading_proof
from boxdro.relaxations.proofs.tree import Bound

if TYPE_CHECKING:
    from boxdro.problems.misdp.exact_model import ExactMisdp

_KINDS = {"misdp": "a general MISDP", "boxes": "a box problem"}


@dataclass(frozen=True)
class ProofVerdict(Verdict):
    """Nothing feasible is better than `bound`, and the proof's own answer attains `objective`.

    Each is None where it is not proved, and is rounded to its safe side. `exact` has them as fractions, and the miss.
    A MISDP's point may `miss` a constraint by a trace. One that misses it by more gives no objective.
    """

    bound: float | None = None
    objective: float | None = None
    infeasible: bool = False
    miss: float | None = None
    exact: Mapping[str, str] | None = None
    scope: str | None = None  # the lattice that a box problem's bound is about, in words


def verify_misdp_proof(path: PathLike, problem: ExactMisdp, progress: bool = False) -> ProofVerdict:
    from boxdro.relaxations.proofs.cones import MisdpProofModel
    from boxdro.relaxations.proofs.point import check_point

    try:
        with reading_proof(path, progress) as reader:
            _check_kind(reader.header, "misdp")
            point = reader.header.get("point")
            check = None if point is None else check_point(problem, point)
            bound = reader.proved_bound(MisdpProofModel(problem))
        claims = [_bound_claim(bound, problem.sense, "feasible point")]
        if check is None:
            return _verdict(claims, problem.sense, bound)

        objective = problem.sense * check.cost
        worth = f"the proof's point is worth {float(objective):.12g}"
        if not check.miss:
            claims.append(f"{worth}, and is exactly feasible")
        else:
            remark = "" if check.is_near else ", which is too much to prove an objective"
            claims.append(f"{worth}, and misses {check.where} by {float(check.miss):.3g}{remark}")
        return _verdict(claims, problem.sense, bound, objective if check.is_near else None, check.miss)
    except Rejected as failure:
        return ProofVerdict(False, str(failure))
    except OverflowError:
        return ProofVerdict(False, "the proof holds a number that is too large")


def verify_box_proof(path: PathLike, problem: Problem, progress: bool = False) -> ProofVerdict:
    from boxdro.relaxations.proofs.answer import proved_objective
    from boxdro.relaxations.proofs.boxes import BoxProofModel

    try:
        with reading_proof(path, progress) as reader:
            _check_kind(reader.header, "boxes")
            model = BoxProofModel(problem, reader.header)
            objective = proved_objective(problem, reader.header)
            bound = reader.proved_bound(model)
        claims = [_bound_claim(bound, problem.sense, f"robust choice {model.scope}")]
        if objective is not None:
            claims.append(f"the proof's boxes are robust, and worth {float(objective):.12g}")
        return dataclasses.replace(_verdict(claims, problem.sense, bound, objective), scope=model.scope)
    except Rejected as failure:
        return ProofVerdict(False, str(failure))
    except OverflowError:
        return ProofVerdict(False, "the proof holds a number that is too large")


def _check_kind(header: Mapping[str, Any], kind: str) -> None:
    require(header.get("kind") == kind, f"the proof is not one of {_KINDS[kind]}")


def _bound_claim(bound: Bound, sense: int, noun: str) -> str:
    require(bound > -math.inf, "the proof claims no bound")
    if bound == math.inf:
        return f"there is no {noun}"
    relation = "less" if sense == 1 else "more"
    return f"no {noun} is worth {relation} than {safe_float(sense * Fraction(bound), -sense)!r}"


def _verdict(
    claims: list[str], sense: int, bound: Bound, objective: Fraction | None = None, miss: Fraction | None = None
) -> ProofVerdict:
    signed_bound = None if bound == math.inf else sense * Fraction(bound)
    values = {"bound": signed_bound, "objective": objective, "miss": miss}
    return ProofVerdict(
        valid=True,
        reason="; ".join(claims),
        bound=None if signed_bound is None else safe_float(signed_bound, -sense),
        objective=None if objective is None else safe_float(objective, sense),
        infeasible=signed_bound is None,
        miss=None if miss is None else safe_float(miss, 1),
        exact={key: _fraction_text(value) for key, value in values.items() if value is not None},
    )


def _fraction_text(value: Fraction) -> str:
    try:
        return str(value)
    except ValueError:  # it has more digits than Python prints
        raise OverflowError from None


def safe_float(value: Fraction, side: int) -> float:
    """The nearest float whose printed decimal is not below the value if `side` is 1, and not above it if it is −1."""
    rounded = float(value)
    if side * (exact(rounded) - value) < 0:
        rounded = math.nextafter(rounded, side * math.inf)
    return rounded + 0.0  # which turns −0 into 0
