"""The worst case of given boxes, as users see it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from boxdro.problems.boxes import Atom, Box, ChosenBox
from boxdro.problems.errors import InputError
from boxdro.problems.lattice import Lattice
from boxdro.problems.problem import Problem
from boxdro.problems.variables import Variables
from boxdro.relaxations.box.certificates import TIE, certify
from boxdro.relaxations.box.worst_case import Bracket, WorstCase
from boxdro.relaxations.conic.solver import Solver

LIGHTEST = 1e-8  # lighter atoms are the solver's noise


@dataclass(frozen=True)
class Evaluation:
    """`robust` is true only with a certificate that has passed the exact check. `message` says why it is not."""

    worst_case: float | None
    robust: bool
    threshold: float
    atoms: tuple[Atom, ...]
    boxes: tuple[ChosenBox, ...]
    certificate: dict[str, Any] | None = field(repr=False)
    message: str | None = None


def evaluate(problem: Problem, solver: Solver) -> Evaluation:
    for box in problem.boxes:
        if box.free_weight or not box.fixed:
            need = "a single weight" if box.fixed else "lower and upper"
            raise InputError(f"evaluate needs fixed boxes and weights, but box {box.name!r} lacks {need}")
    model = WorstCase(Variables(problem, Lattice.of(problem, continuous=True)), solver)
    bracket, boxes = model.bracket(np.empty(0)), model.variables.boxes(np.empty(0))
    return evaluation_of(model, boxes, bracket, certify(model, boxes, bracket))


def with_boxes(problem: Problem, boxes: Sequence[ChosenBox]) -> Problem:
    """The problem with these boxes fixed in place of its own."""
    fixed = [Box(box.name, box.weight, lower=box.lower, upper=box.upper) for box in boxes]
    return dataclasses.replace(problem, boxes=tuple(fixed), minimize=None, maximize=None, constraints=())


def evaluation_of(
    model: WorstCase, boxes: Sequence[ChosenBox], bracket: Bracket, certificate: dict[str, Any] | None
) -> Evaluation:
    threshold, message = model.threshold, None
    least, most = (sum(extreme(box.weight, 0.0) for box in boxes) for extreme in (min, max))
    value = min(max(bracket.lower, least, -math.inf if certificate is None else threshold), most)
    accurate = bracket.upper - bracket.lower <= 100 * TIE * bracket.scale
    if certificate is None:
        if bracket.upper < threshold - 1e-9 * bracket.scale:
            shown = f"{value:.7g}" if accurate else f"at most {bracket.upper:.7g}"
            message = f"their exact worst case is {shown}, below the threshold {threshold:g}"
        elif accurate:
            message = f"their worst case ties with the threshold {threshold:g}, and no exact proof was found"
        else:
            message = "the SDP solver failed on their worst case, so nothing is proved"
    known = accurate or certificate is not None
    return Evaluation(
        float(value) if known else None,
        certificate is not None,
        threshold,
        _atoms(model, boxes, bracket),
        tuple(boxes),
        certificate,
        message,
    )


def _atoms(model: WorstCase, boxes: Sequence[ChosenBox], bracket: Bracket) -> tuple[Atom, ...]:
    if (adversary := bracket.adversary) is None:
        return ()
    variables, axes = model.variables, range(len(model.geometry.steps))
    given = [(box.lower, box.upper) for box in boxes]
    given += [(item.lower, item.upper) for item in variables.problem.ambiguity.confidence]
    sets = model.geometry.sets_at(variables.point(boxes))
    heavy = np.flatnonzero(adversary.masses > LIGHTEST)
    atoms = []
    for index in heavy[np.argsort(-adversary.masses[heavy], kind="stable")]:
        place = adversary.positions[index]
        position, side = [variables.lattice.real(axis, place[axis]) for axis in axes], [0] * len(axes)
        for axis in axes:  # an atom on an edge, or just beyond one, is shown at the number that the user knows
            offsets = place[axis] - sets[:, :, axis]
            item, corner = np.unravel_index(np.abs(offsets).argmin(), offsets.shape)
            if abs(offsets[item, corner]) <= 1e-12 * model.geometry.steps[axis]:
                position[axis], side[axis] = given[item][corner][axis], int(np.sign(offsets[item, corner]))
        inside = ((sets[:, 0] <= place) & (place <= sets[:, 1])).all(axis=1)
        names = tuple(box.name for box, holds in zip(boxes, inside, strict=False) if holds)
        atoms.append(
            Atom(float(adversary.masses[index] / adversary.masses[heavy].sum()), tuple(position), tuple(side), names)
        )
    return tuple(atoms)
