"""Checks what a result says of its search. That nothing is better cannot be checked; that it is consistent can."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any, Protocol

from boxdro.problems import size_limits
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
    """Raises Rejected unless the status, bound, gap and lattice agree with boxes that have been proved feasible."""
    require(result.robust is True, "the result says that its boxes are not robust")
    require(result.status != "infeasible", "the result says infeasible, but it has boxes that are feasible")

    if result.bound is not None and result.objective is not None:
        _check_bound_and_gap(problem, result, result.objective, result.bound)
    if result.status == "optimal":
        require(result.bound is not None, "the result says optimal, but it has no bound")
        require(gap_is_closed(problem, result), "the result says optimal, but its gap is not closed")

    settings = _settings(result)
    names_a_lattice = settings.get("steps") or settings.get("delta")
    if names_a_lattice and not settings.get("continuous"):
        _check_lattice(problem, result.boxes, _stated_lattice(problem, settings))


def gap_is_closed(problem: Problem, result: ClaimedResult) -> bool:
    """Whether the bound is near enough to the objective, for the gaps that the result's settings asked for."""
    if result.objective is None or result.bound is None:
        return False
    settings = _settings(result)
    default_gap = CONTINUOUS_GAP if settings.get("continuous") else 0.0
    gap = _requested_gap(settings, "gap", default_gap)
    abs_gap = _requested_gap(settings, "abs_gap", 0.0)

    distance = abs(result.objective - result.bound)
    if "abs_gap" not in settings:
        distance -= _slack_without_abs_gap(problem, result.boxes)
    resolution = resolution_at(problem, result.boxes, result.objective)
    return resolution.closes(result.objective, distance, gap, abs_gap)


def _settings(result: ClaimedResult) -> Mapping[str, Any]:
    return result.settings if isinstance(result.settings, Mapping) else {}


def _requested_gap(settings: Mapping[str, Any], key: str, default: float) -> float:
    value = settings.get(key)
    if value is None:
        return default
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    require(is_number and 0 <= float(value) < math.inf, f"the result's setting {key} is no number of at least 0")
    return float(value)


def _check_bound_and_gap(problem: Problem, result: ClaimedResult, objective: float, bound: float) -> None:
    is_beyond = problem.sense * (objective - bound) < 0
    require(not is_beyond, f"the bound {bound!r} is beyond the objective {objective!r} of the boxes")
    if result.gap is None:
        return

    # The stated gap may be the engine's own, the plain relative one, or anything between them.
    engine_gap = resolution_at(problem, result.boxes, objective).gap(objective, bound)
    if objective:
        size = abs(objective)
    elif bound:
        size = abs(bound)
    else:
        size = 1.0
    plain_gap = abs(objective - bound) / size
    require(result.gap >= min(engine_gap, plain_gap) * (1 - STATED_GAP), "the gap is wider than is stated")
    require(result.gap <= max(engine_gap, plain_gap) * (1 + STATED_GAP), "the stated gap is too wide")


def _slack_without_abs_gap(problem: Problem, boxes: tuple[ChosenBox, ...]) -> float:
    """A result without the setting `abs_gap` was solved to a share of what its weights and probabilities may cost."""
    heaviest = max(abs(box.weight) for box in boxes)
    weight_costs = []
    for term, factor in problem.cost.terms.items():
        if term and term[0].field == "weight":
            weight_costs.append(abs(factor) * heaviest ** len(term))

    probability_costs = []
    for requirement in problem.requirements:
        if requirement.kind == "objective":
            for row in requirement.coefficients:
                probability_costs += [abs(float(coefficient.constant)) for coefficient in row]
    return EARLIER_GAP * (sum(weight_costs) + sum(probability_costs))


def _stated_lattice(problem: Problem, settings: Mapping[str, Any]) -> Lattice:
    """By its steps where those say all, since δ is recorded as a float."""
    steps = settings.get("steps")
    delta = settings.get("delta")
    try:
        if delta and not _are_step_counts(steps):
            lattice = Lattice.of(problem, delta=delta)
        else:
            lattice = Lattice.of(problem, steps=steps)
        stated_widths = parse_widths(delta, problem.dimension) if delta else lattice.widths
    except InputError as error:
        raise Rejected(f"the result's lattice does not fit its problem: {error}") from None

    for stated_width, width in zip(stated_widths, lattice.widths, strict=True):
        require(abs(stated_width / width - 1) <= STATED_DELTA, "the result's steps do not fit its delta")
    return lattice


def _are_step_counts(steps: Any) -> bool:
    if not isinstance(steps, list):
        return False
    return all(isinstance(count, int) and count <= size_limits.STEPS for count in steps)


def _check_lattice(problem: Problem, boxes: tuple[ChosenBox, ...], lattice: Lattice) -> None:
    """Every finite edge of a box that is not fixed must be on the lattice."""
    for box, given in zip(boxes, problem.boxes, strict=True):
        if given.fixed:
            continue
        reason = f"box {box.name!r} has an edge that is not on the result's lattice"
        for corner in (box.lower, box.upper):
            for axis, edge in enumerate(corner):
                if math.isfinite(edge):
                    require(_is_on_lattice(lattice, axis, edge), reason)


def _is_on_lattice(lattice: Lattice, axis: int, edge: float) -> bool:
    """Up to the error that a float δ adds with each line, and to the edge's own last digit."""
    width = lattice.widths[axis]
    position = (exact(edge) - lattice.origin[axis]) / width
    lines = abs(position) + abs(lattice.shift[axis]) + 1
    tolerance = STATED_DELTA * lines + math.ulp(edge) / float(width)
    return abs(position - round(position)) <= tolerance
