"""The worst case of a problem whose boxes and weights are all given."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from boxdro.problems.box.boxes import Atom, Box, ChosenBox
from boxdro.problems.box.estimation.sample_reports import SampleReport, sample_reports
from boxdro.problems.box.expressions import Expression
from boxdro.problems.box.guarantees import Guarantee, box_keys
from boxdro.problems.box.lattice import Lattice
from boxdro.problems.box.problem import Problem
from boxdro.problems.box.variables import Variables
from boxdro.problems.errors import InputError
from boxdro.relaxations.box.model import RobustModel
from boxdro.relaxations.box.report import result_fields
from boxdro.relaxations.conic.solver import ConicSolver


@dataclass(frozen=True)
class Evaluation:
    """The worst case of given boxes, with the atoms that attain it.

    `robust` is true only with certificates that have passed the exact check. `message` says why it is not.
    `requirements`, and the fields that repeat its first entry, are as in a Result, and so is `samples`.
    """

    worst_case: float | None
    robust: bool
    threshold: float | None
    atoms: tuple[Atom, ...] = field(repr=False)
    boxes: tuple[ChosenBox, ...]
    certificate: dict[str, Any] | None = field(repr=False)
    message: str | None = None
    requirements: tuple[Guarantee, ...] = ()
    samples: tuple[SampleReport, ...] = field(default=(), repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The keys of the file that `evaluate` writes."""
        keys = dict(vars(self))
        keys["boxes"] = [box_keys(box) for box in self.boxes]
        for key in ("requirements", "samples"):
            if not keys[key]:
                del keys[key]
        return json.loads(json.dumps(keys, default=vars, allow_nan=False))


def evaluate(problem: Problem, solver: ConicSolver) -> Evaluation:
    """Every requirement in the exact model. Raises InputError if a box or a weight is left to choose."""
    for box in problem.boxes:
        if box.free_weight or not box.fixed:
            missing = "a single weight" if box.fixed else "lower and upper"
            raise InputError(f"evaluate needs fixed boxes and weights, but box {box.name!r} lacks {missing}")
    if not problem.has_requirements:
        return _evaluate_sources(problem, solver)

    variables = Variables(problem, Lattice.of(problem, continuous=True))
    model = RobustModel(variables, solver)
    point = np.empty(0)
    boxes = variables.boxes(point)
    reports = [model.evaluate(point, boxes, index) for index in range(len(problem.requirements))]
    fields = result_fields(variables, point, boxes, reports)
    return Evaluation(threshold=problem.threshold, samples=sample_reports(problem, boxes), **fields)


def _evaluate_sources(problem: Problem, solver: ConicSolver) -> Evaluation:
    """With nothing required: the least weighted probability of the boxes, under each source in turn."""
    evaluations = [evaluate(asking_for_probability(problem, name), solver) for name, _ in problem.all_sources]
    return dataclasses.replace(
        evaluations[0],
        robust=all(evaluation.robust for evaluation in evaluations),
        message="; ".join(evaluation.message for evaluation in evaluations if evaluation.message) or None,
        requirements=tuple(guarantee for evaluation in evaluations for guarantee in evaluation.requirements),
    )


def asking_for_probability(problem: Problem, source: str | None) -> Problem:
    """A problem of fixed boxes, with nothing but their weighted probability under a source for its objective."""
    total = sum((box.weight_range[0] * box.probability(source) for box in problem.boxes), Expression())
    if not total.symbols:
        raise InputError("evaluate needs a box whose weight is not 0")
    changes: dict[str, Any] = {"minimize": None, "maximize": total, "constraints": ()}
    return dataclasses.replace(problem, **changes)


def with_boxes(problem: Problem, boxes: Sequence[ChosenBox]) -> Problem:
    """The problem with these boxes fixed in place of its own, and only what has a probability in it."""
    fixed = [Box(box.name, box.weight, lower=box.lower, upper=box.upper) for box in boxes]
    constraints = [text for text in problem.constraints if _has_probability(problem, text)]
    changes: dict[str, Any] = {"boxes": tuple(fixed), "constraints": tuple(constraints)}
    if problem.requirements[-1].kind != "objective":
        changes.update(minimize=None, maximize=None)
    return dataclasses.replace(problem, **changes)


def _has_probability(problem: Problem, constraint: str) -> bool:
    texts = [requirement.text for requirement in problem.requirements if requirement.kind == "constraint"]
    return any(text in constraint for text in texts)
