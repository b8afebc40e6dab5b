"""Checks what a result says of its search. That nothing is better cannot be checked; that it is consistent can."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, Protocol

from boxdro.problems import limits
from boxdro.problems.answers import Guarantee
from boxdro.problems.boxes import Atom, ChosenBox
from boxdro.problems.errors import InputError
from boxdro.problems.lattice import Lattice, parse_widths
from boxdro.problems.numbers import exact
from boxdro.problems.problem import Problem
from boxdro.relaxations.exact.rational import Rejected, require
from boxdro.relaxations.exact.tolerances import STATED_DELTA, STATED_GAP


class Stated(Protocol):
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
    def settings(self) -> dict[str, Any]: ...


def check_search(problem: Problem, result: Stated) -> None:
    require(result.robust is True, "the result says that its boxes are not robust")
    require(result.status != "infeasible", "the result says infeasible, but it has boxes that are feasible")
    settings = result.settings if isinstance(result.settings, Mapping) else {}
    require(result.status != "optimal" or result.bound is not None, "the result says optimal, but it has no bound")
    if result.bound is not None and result.objective is not None:
        _check_bound(problem, result, problem.sense * (result.objective - result.bound), settings.get("gap"))
    if not settings.get("continuous") and (settings.get("steps") or settings.get("delta")):
        _check_lattice(problem, result.boxes, _stated_lattice(problem, settings))


def _check_bound(problem: Problem, result: Stated, distance: float, asked: Any) -> None:
    size = max(abs(result.objective or 0.0), abs(result.bound or 0.0)) + _natural_cost(problem, result.boxes)
    require(distance >= 0, f"the bound {result.bound!r} is beyond the objective {result.objective!r} of the boxes")
    if result.gap is not None:
        require(result.gap >= 0 and distance <= (result.gap + STATED_GAP) * size, "the gap is wider than is stated")
        require(result.gap * abs(result.objective or 0.0) <= distance + STATED_GAP * size, "the stated gap is too wide")
    if result.status == "optimal" and isinstance(asked, int | float):
        require(distance <= (asked + STATED_GAP) * size, "the result says optimal, but its gap is not closed")


def _natural_cost(problem: Problem, boxes: tuple[ChosenBox, ...]) -> float:
    """The cost of a spread on each edge, and of the weights and probabilities: the size of an objective near 0."""
    sizes = {"weight": max(abs(box.weight) for box in boxes), "volume": math.prod(problem.spreads)}
    total = sum(
        abs(float(factor)) * math.prod(sizes.get(symbol.field, problem.spreads[symbol.axis]) for symbol in term)
        for term, factor in problem.cost.terms.items()
        if term
    )
    robust = (row for item in problem.requirements if item.kind == "objective" for row in item.coefficients)
    return total + sum(abs(float(value.constant)) for row in robust for value in row)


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
