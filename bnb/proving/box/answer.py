"""Puts a result's boxes and their certificates into a proof's header. A line of None is an infinite edge."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from boxdro.bnb.result import Result
from boxdro.problems.box.guarantees import source_label
from boxdro.problems.box.problem import Problem
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.proofs.fields import written
from boxdro.relaxations.proofs.lines import AxisLines


def answer_keys(problem: Problem, result: Result, axes: Sequence[AxisLines]) -> dict[str, Any]:
    """The header's `boxes` and `certificates`, or no keys for a result without robust boxes."""
    if not (result.boxes and result.robust):
        return {}

    boxes = []
    for given, box in zip(problem.boxes, result.boxes, strict=True):
        intervals = []
        if not given.fixed:
            for lines, low, high in zip(axes, box.lower, box.upper, strict=True):
                intervals.append([_nearest_line(lines, low), _nearest_line(lines, high)])
        boxes.append([written(exact(box.weight)), intervals])

    certificates = [[result.certificate]]
    if result.requirements:
        certificates = []
        for requirement, guarantee in zip(problem.requirements, result.requirements, strict=True):
            by_label = guarantee.certificate or {}
            certificates.append([by_label[source_label(problem, source)] for source in requirement.sources])
    return {"boxes": boxes, "certificates": certificates}


def _nearest_line(lines: AxisLines, edge: float) -> int | None:
    if math.isinf(edge):
        return None
    return round((exact(edge) - lines.origin) / lines.step)
