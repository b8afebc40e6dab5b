"""Checks what a result says of its search. That nothing is better cannot be checked; that it is consistent can."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any, Protocol

from boxdro.problems import size_limits as limits
from boxdro.problems.box.boxes import Atom, ChosenBox
from boxdro.problems.box.guarantees import Guarantee
from boxdro.problems.box.lattice import Lattice, parse_widths
from boxdro.problems.box.problem import Problem
from boxdro.problems.box.resolution import resolution_at
from boxdro.problems.box.tolerances import CONTINUOUS_GAP
from boxdro.problems.errors import InputError
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.exact.rational import Rejected, require
from boxdro.relaxations.exact.tolerances import EARLIER_GAP, STATED_DELTA, STATED_GAP


class ClaimedResult(Protocol):
    """The fields of a Result that make claims."""

    @property
    def status(self) -> str: ...
    @property
    def objective(self) -> float | None: ...
    @property
    def bound(self) -> float | None: ...
    @property
    def gap(self) -> float | None: ...
    @property
    def boxes(self) -> tuple[ChosenBox, ...]: ...
    @property
    def worst_case(self) -> float | None: ...
    @property
    def robust(self) -> bool: ...
    @property
    def atoms(self) -> tuple[Atom, ...]: ...
    @property
    def certificate(self) -> dict[str, Any] | None: ...
    @property
    def requirements(self) -> tuple[Guarantee, ...]: ...
    @property
    def ray(self) -> dict[str, Any] | None: ...
    @property
    def settings(self) -> dict[str, Any]: ...


def check_search(problem: Problem, result: ClaimedResult) -> None:
    require(result.robust is True, "the result says that its boxes are not robust")
    require(result.status != "infeasible", "the result says infeasible, but it has boxes that are feasible")
    settings = _settings(result)
    require(result.status != "optimal" or result.bound is not None, "the result says optimal, but it has no bound")
    if result.bound is not None and result.objective is not None:
        _check_gap(problem, result, result.objective, result.bound)
    require(
        result.status != "optimal" or gap_is_closed(problem, result),
        "the result says optimal, but its gap is not closed",
    )
    if not settings.get("continuous") and (settings.get("steps") or settings.get("delta")):
        _check_lattice(problem, result.boxes, _stated_lattice(problem, settings))


def gap_is_closed(problem: Problem, result: ClaimedResult) -> bool:
    """Whether the bound is near enough to the objective, for the gaps that the result's settings asked for."""
    if result.objective is None or result.bound is None:
        return False
    settings = _settings(result)
    gap = _asked(settings, "gap", CONTINUOUS_GAP if settings.get("continuous") else 0.0)
    abs_gap = _asked(settings, "abs_gap", 0.0)
    distance = abs(result.objective - result.bound) - _earlier_slack(problem, result)
    return resolution_at(problem, result.boxes, result.objective).closes(result.objective, distance, gap, abs_gap)


def _settings(result: ClaimedResult) -> Mapping[str, Any]:
    return result.settings if isinstance(result.settings, Mapping) else {}


def _asked(settings: Mapping[str, Any], key: str, default: float) -> float:
    value = settings.get(key)
    if value is None:
        return default
    is_gap = isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf
    require(is_gap, f"the result's setting {key} is no number of at least 0")
    return float(value)


def _check_gap(problem: Problem, result: ClaimedResult, objective: float, bound: float) -> None:
    beyond = problem.sense * (objective - bound) < 0
    require(not beyond, f"the bound {bound!r} is beyond the objective {objective!r} of the boxes")
    if result.gap is None:
        return
    found = resolution_at(problem, result.boxes, objective).gap(objective, bound)
    plain = abs(objective - bound) / (abs(objective) or abs(bound) or 1.0)
    require(result.gap >= min(found, plain) * (1 - STATED_GAP), "the gap is wider than is stated")
    require(result.gap <= max(found, plain) * (1 + STATED_GAP), "the stated gap is too wide")


def _earlier_slack(problem: Problem, result: ClaimedResult) -> float:
    """A result without the setting `abs_gap` was solved to a share of what its weights and probabilities may cost."""
    if "abs_gap" in _settings(result):
        return 0.0
    heaviest = max(abs(box.weight) for box in result.boxes)
    weighed = [(term, factor) for term, factor in problem.cost.terms.items() if term and term[0].field == "weight"]
    total = sum(abs(factor) * heaviest ** len(term) for term, factor in weighed)
    robust = (row for item in problem.requirements if item.kind == "objective" for row in item.coefficients)
    return EARLIER_GAP * (total + sum(abs(float(value.constant)) for row in robust for value in row))


def _stated_lattice(problem: Problem, settings: Mapping[str, Any]) -> Lattice:
    """By its steps where those say all, since δ is recorded as a float."""
    steps, delta = settings.get("steps"), settings.get("delta")
    counted = isinstance(steps, list) and all(isinstance(count, int) and count <= limits.STEPS for count in steps)
    try:
        lattice = Lattice.of(problem, steps=steps) if counted or not delta else Lattice.of(problem, delta=delta)
        widths = parse_widths(delta, problem.dimension) if delta else lattice.widths
    except InputError as error:
        raise Rejected(f"the result's lattice does not fit its problem: {error}") from None
    fits = all(abs(width / other - 1) <= STATED_DELTA for width, other in zip(widths, lattice.widths, strict=True))
    require(fits, "the result's steps do not fit its delta")
    return lattice


def _check_lattice(problem: Problem, boxes: tuple[ChosenBox, ...], lattice: Lattice) -> None:
    for box, given in zip(boxes, problem.boxes, strict=True):
        for axis, value in () if given.fixed else (*enumerate(box.lower), *enumerate(box.upper)):
            if math.isfinite(value):
                position = (exact(value) - lattice.origin[axis]) / lattice.widths[axis]
                lines = abs(position) + abs(lattice.shift[axis]) + 1
                allowed = STATED_DELTA * lines + math.ulp(value) / float(lattice.widths[axis])
                on_line = abs(position - round(position)) <= allowed
                require(on_line, f"box {box.name!r} has an edge that is not on the result's lattice")
