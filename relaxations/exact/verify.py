"""Checks a certificate in exact rational arithmetic, with no solver and none of the engine's geometry.

With d = t − μ, a certificate gives q(d) = constant + linear·d − dᵀ·quadratic·d and multipliers α, β ≥ 0 for each
confidence set. If  Σ w_i 1[t ∈ X_i] − Σ (α_c − β_c) 1[t ∈ T_c] ≥ q(d)  on the whole domain and `quadratic` ⪰ 0, then
taking expectations shows that every distribution of the ambiguity set has Σ w_i P(X_i) of at least

    constant − √(ε_μ · linearᵀ Σ linear) − ε_Σ ⟨quadratic, Σ⟩ + Σ (α_c · at_least_c − β_c · at_most_c).

Every number of the problem and of the boxes stands for the decimal that it is printed as.
"""

from __future__ import annotations

import heapq
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from boxdro.problems.boxes import ChosenBox
from boxdro.problems.numbers import exact
from boxdro.problems.problem import Problem

Vector = list[Fraction]
Interval = tuple[Fraction, Fraction]
Step = tuple[Fraction, list[Interval]]  # a height on a closed box


class Rejected(Exception):
    """The certificate does not prove the claim. The message says where it fails."""


@dataclass(frozen=True)
class Verdict:
    """True if every check passed; `reason` says what was proved, or what failed."""

    valid: bool
    reason: str

    def __bool__(self) -> bool:
        return self.valid


def _require(condition: object, reason: str) -> None:
    if not condition:
        raise Rejected(reason)


def _rational(text: Any) -> Fraction:
    pattern = r"-?\d{1,999}(/[1-9]\d{0,999}|(\.\d{1,999})?(e[-+]?\d{1,3})?)"
    _require(isinstance(text, str) and re.fullmatch(pattern, text), f"the certificate holds {text!r:.40}, no number")
    return Fraction(text)


def _rows(value: Any, count: int | None, length: int) -> list[Vector]:
    shaped = isinstance(value, list) and all(isinstance(row, list) and len(row) == length for row in value)
    _require(shaped and count in (None, len(value)), "the certificate's sizes do not fit the problem")
    return [[_rational(item) for item in row] for row in value]


def _dot(left: Sequence[Fraction], right: Sequence[Fraction]) -> Fraction:
    return sum((a * b for a, b in zip(left, right, strict=True)), Fraction(0))


def _semidefinite(matrix: list[Vector]) -> bool:
    """Symmetric Gaussian elimination."""
    if matrix != [list(column) for column in zip(*matrix, strict=True)]:
        return False
    while matrix:
        (pivot, *head), *rest = matrix
        if pivot < 0 or (pivot == 0 and any(head)):
            return False
        matrix = [[a - row[0] * b / (pivot or 1) for a, b in zip(row[1:], head, strict=True)] for row in rest]
    return True


def _pieces(side: Interval, steps: list[Step], axis: int) -> Iterator[tuple[Interval, list[Step]]]:
    """Cuts a side into its edges and the open stretches between them; yields closures, with the steps on each."""
    edges = sorted({*side, *(edge for _, box in steps for edge in box[axis] if side[0] < edge < side[1])})
    cells = sorted([(edge, edge) for edge in edges] + list(itertools.pairwise(edges)))

    def covering(cell: Interval) -> list[Step]:
        return [step for step in steps if step[1][axis][0] <= cell[0] and cell[1] <= step[1][axis][1]]

    for present, group in itertools.groupby(cells, covering):
        run = list(group)
        yield (run[0][0], run[-1][1]), present


def _lowest(plane: tuple[Any, list[Any]], cell: Sequence[tuple[Any, Any]]) -> Any:
    """The minimum of an affine function on a box."""
    return plane[0] + sum(slope * side[slope < 0] for slope, side in zip(plane[1], cell, strict=True))


def _holds(planes: list[tuple[Fraction, Vector]], cell: list[Interval], steps: list[Step]) -> bool:
    """Whether the steps plus the convex function −q are nonnegative on the cell, as some tangent plane shows."""
    rough = [(float(height), [float(slope) for slope in slopes]) for height, slopes in planes]

    def holds(cell: list[Interval], steps: list[Step], axis: int) -> bool:
        # The steps are those that cover the cell on the axes before this one.
        height = sum((height for height, _ in steps if axis == len(cell) or height < 0), Fraction(0))
        sides = [(float(low), float(high)) for low, high in cell]
        promising = heapq.nlargest(4, range(len(planes)), key=lambda index: _lowest(rough[index], sides))
        if any(height + _lowest(planes[index], cell) >= 0 for index in promising):  # floats only chose what to try
            return True
        return axis < len(cell) and all(
            holds([*cell[:axis], piece, *cell[axis + 1 :]], present, axis + 1)
            for piece, present in _pieces(cell[axis], steps, axis)
        )

    return holds(cell, steps, 0)


def check_certificate(
    problem: Problem, boxes: Sequence[ChosenBox], certificate: Any, claim: float | None = None
) -> None:
    """Raises Rejected unless the worst case of the boxes is proved to reach the threshold, and `claim` if given."""
    _require(isinstance(certificate, Mapping), "there is no certificate")
    ambiguity, size = problem.ambiguity, problem.dimension
    threshold, constant = _rational(certificate.get("threshold")), _rational(certificate.get("constant"))
    (linear,) = _rows([certificate.get("linear")], 1, size)
    quadratic = _rows(certificate.get("quadratic"), size, size)
    multipliers = _rows(certificate.get("confidence"), len(ambiguity.confidence), 2)
    _require(exact(problem.threshold) <= threshold, f"the certificate is for the threshold {float(threshold):g}")
    for key in ("mean_radius", "covariance_scale"):
        _require(
            exact(getattr(ambiguity, key)) <= _rational(certificate.get(key)), f"the certificate is for a smaller {key}"
        )
    _require(_semidefinite(quadratic), "the certificate's quadratic is not positive semidefinite")
    _require(all(value >= 0 for pair in multipliers for value in pair), "a confidence multiplier is negative")

    covariance = [[exact(value) for value in row] for row in ambiguity.covariance]
    bound = constant - exact(ambiguity.covariance_scale) * sum(map(_dot, quadratic, covariance))
    for item, (least, most) in zip(ambiguity.confidence, multipliers, strict=True):
        bound += least * exact(item.at_least or 0) - most * exact(1 if item.at_most is None else item.at_most)
    under_root = exact(ambiguity.mean_radius) * _dot(linear, [_dot(row, linear) for row in covariance])
    for value, what in ((threshold, "threshold"), (threshold if claim is None else exact(claim), "stated worst case")):
        _require(bound >= value and (bound - value) ** 2 >= under_root, f"the certificate's bound is below the {what}")

    def centred(lower: Sequence[float], upper: Sequence[float]) -> list[Interval]:
        return [
            (exact(a) - exact(m), exact(b) - exact(m)) for a, b, m in zip(lower, upper, ambiguity.mean, strict=True)
        ]

    steps = [(exact(box.weight), centred(box.lower, box.upper)) for box in boxes]
    for item, (least, most) in zip(ambiguity.confidence, multipliers, strict=True):
        steps.append((most - least, centred(item.lower, item.upper)))
    planes = []
    for point in _rows(certificate.get("points"), None, size):
        product = [_dot(row, point) for row in quadratic]
        planes.append((-constant - _dot(product, point), [2 * a - b for a, b in zip(product, linear, strict=True)]))
    _require(_holds(planes, centred(*problem.domain), steps), "the certificate's quadratic rises above the boxes")


def check_choice(problem: Problem, boxes: Sequence[ChosenBox]) -> None:
    """Raises Rejected unless these are boxes and weights that the problem allows."""
    _require([box.name for box in boxes] == [box.name for box in problem.boxes], "the boxes are not the problem's")
    for box, given in zip(boxes, problem.boxes, strict=True):
        _require(len(box.lower) == len(box.upper) == problem.dimension, f"box {box.name!r} has the wrong dimension")
        _require(given.weight_range[0] <= box.weight <= given.weight_range[1], f"box {box.name!r} has a wrong weight")
        if given.fixed:
            _require((box.lower, box.upper) == given.fixed, f"box {box.name!r} is not where the problem fixes it")
        else:
            sides = zip(problem.domain[0], box.lower, box.upper, problem.domain[1], strict=True)
            _require(all(a <= b <= c <= d for a, b, c, d in sides), f"box {box.name!r} is no box within the domain")
    broken = problem.broken_constraint(boxes)
    _require(broken is None, f"the boxes break the constraint {broken!r}")


def verify_answer(
    problem: Problem, boxes: Sequence[ChosenBox], objective: float | None, worst_case: float | None, certificate: Any
) -> Verdict:
    """Checks the boxes, the side constraints, the objective, the stated worst case and the certificate."""
    try:
        _require(boxes, "the result has no boxes")
        check_choice(problem, boxes)
        value = float(problem.objective_at(boxes))
        matches = objective is not None and abs(objective - value) <= 1e-12 * abs(value)
        _require(matches, f"the objective of the boxes is {value!r}, not {objective!r}")
        slack = 1e-6 * sum(abs(box.weight) for box in boxes)
        check_certificate(problem, boxes, certificate, None if worst_case is None else worst_case - slack)
    except Rejected as failure:
        return Verdict(False, str(failure))
    except OverflowError:
        return Verdict(False, "the certificate holds a number that is too large")
    return Verdict(True, f"the worst case is at least {problem.threshold!r}, and the constraints and objective hold")
