"""What an answer from samples rests on, as a result holds it. No report is part of the proof."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.box.ambiguity import Ambiguity
from boxdro.problems.box.boxes import ChosenBox
from boxdro.problems.box.estimation.order_statistics import rows_needed
from boxdro.problems.box.estimation.sampling import Sampling
from boxdro.problems.box.estimation.textbook_windows import Corners, normal_window, wilks_window
from boxdro.problems.box.problem import Problem
from boxdro.problems.box.tolerances import LEAST_PROBABILITY
from boxdro.problems.box.validation import source_key

MAX_LISTED_ROWS = 100  # of those that are left out for one reason, and of the outliers
PROOF_COVERS = "the ambiguity set, and not the sampling that it was made from"

SampleReport = dict[str, Any]  # with the keys of the result file


def sample_reports(problem: Problem, boxes: Sequence[ChosenBox]) -> tuple[SampleReport, ...]:
    """One for each source that has its samples in memory."""
    reports = []
    for index, sampling in _samplings(problem):
        name, source = problem.all_sources[index]
        report = {"source": name, **_rows_keys(sampling), **_set_keys(source, sampling)}
        report["held"] = {box.name: _held_count(sampling.data, box) for box in boxes}
        report["comparisons"] = _comparisons(problem, index, sampling, boxes)
        report["unseen_tail"] = _unseen_tail(problem, index, sampling)
        report["proof_covers"] = PROOF_COVERS
        reports.append(report)
    return tuple(reports)


def tail_warnings(problem: Problem) -> list[str]:
    """One for each source with too few rows to have seen a tail of the size that the problem asks about."""
    messages = []
    for index, sampling in _samplings(problem):
        unseen_tail = _unseen_tail(problem, index, sampling)
        if unseen_tail:
            name, _ = problem.all_sources[index]
            messages.append(tail_warning(name, len(sampling.data), unseen_tail))
    return messages


def tail_warning(source: str | None, count: int, unseen_tail: dict[str, Any]) -> str:
    return (
        f"{source_key(source)}: {count:,} rows are too few to have seen a tail of {100 * unseen_tail['share']:.3g}%, "
        f"which takes {unseen_tail['rows_needed']:,}. They miss a defect that rare with a probability of "
        f"{unseen_tail['probability']:.2g}, and the answer may then be wrong although it is proved"
    )


def _samplings(problem: Problem) -> Iterator[tuple[int, Sampling]]:
    """Each with the index of its source."""
    for index, (_, source) in enumerate(problem.all_sources):
        if source.sampling is not None:
            yield index, source.sampling


def _listed_rows(rows: Sequence[int]) -> dict[str, Any]:
    return {"count": len(rows), "rows": [int(row) for row in rows[:MAX_LISTED_ROWS]]}


def _rows_keys(sampling: Sampling) -> dict[str, Any]:
    return {
        "file": sampling.path and os.path.basename(sampling.path),
        "rows_read": len(sampling.data),
        "left_out": [{"reason": entry.reason, **_listed_rows(entry.rows)} for entry in sampling.left_out],
        "outliers": _listed_rows(sampling.outliers),
    }


def _set_keys(source: Ambiguity, sampling: Sampling) -> dict[str, Any]:
    sets = []
    for confidence in sampling.order_statistics:
        sets.append({"lower": list(confidence.lower), "upper": list(confidence.upper), "at_least": confidence.at_least})
    return {
        "mean": list(source.mean),
        "deviation": np.sqrt(np.diagonal(source.covariance)).tolist(),
        "level": sampling.level,
        "mean_radius": source.mean_radius,
        "covariance_scale": source.covariance_scale,
        "estimated": list(sampling.estimated),
        "order_statistics": sets,
    }


def _held_count(data: Floats, box: ChosenBox) -> int:
    is_inside = (data >= box.lower) & (data <= box.upper)
    return int(is_inside.all(axis=1).sum())


def _numeric_requirements(problem: Problem) -> Iterator[tuple[list[list[Fraction]], Fraction]]:
    """Of each that says a sum of probabilities is at least a number: its factors by source and box, and the number."""
    for requirement in problem.requirements:
        has_free_weight = any(factor.degree for row in requirement.coefficients for factor in row)
        if requirement.kind == "objective" or requirement.rest.degree or has_free_weight:
            continue
        factors = [[factor.constant for factor in row] for row in requirement.coefficients]
        yield factors, -requirement.rest.constant


def _least_tail(problem: Problem, source: int) -> float:
    """The least mass of a source that breaks a requirement by leaving boxes or entering them, or else 1."""
    least = 1.0
    for factors, limit in _numeric_requirements(problem):
        slack = sum(factor for row in factors for factor in row if factor > 0) - limit
        influence = sum(map(abs, factors[source]))
        if 0 < slack < influence:
            least = min(least, max(float(slack / influence), LEAST_PROBABILITY))
    return least


def _unseen_tail(problem: Problem, source: int, sampling: Sampling) -> dict[str, Any] | None:
    """The least tail that counts, if all rows miss it with a probability above 1 − level."""
    tail = _least_tail(problem, source)
    if tail == 1:
        return None
    needed = math.ceil(math.log1p(-sampling.level) / math.log1p(-tail))
    count = len(sampling.data)
    if count >= needed:
        return None
    return {"share": tail, "probability": (1 - tail) ** count, "rows_needed": needed}


def _wanted_shares(problem: Problem, source: int) -> dict[int, float]:
    """For each box that must by itself hold a share of the source, by its index, the greatest such share."""
    shares: dict[int, float] = {}
    for factors, limit in _numeric_requirements(problem):
        factor = max(factors[source])
        term_count = sum(bool(other) for row in factors for other in row)
        if term_count == 1 and 0 < limit < factor:
            box = factors[source].index(factor)
            shares[box] = max(shares.get(box, 0), float(limit / factor))
    return {box: share for box, share in shares.items() if share < 1}  # one may have been rounded to 1


def _comparisons(problem: Problem, source: int, sampling: Sampling, boxes: Sequence[ChosenBox]) -> list[dict[str, Any]]:
    """The textbook windows for each such box. Where it reaches the domain's end, they have no limit either."""
    if not boxes:
        return []

    comparisons = []
    for index, share in _wanted_shares(problem, source).items():
        box = boxes[index]
        limited = np.array([np.greater(box.lower, problem.domain[0]), np.less(box.upper, problem.domain[1])])
        if limited.any():
            comparisons.append({"box": box.name, "share": share, **_windows_keys(problem, sampling, limited, share)})
    return comparisons


def _windows_keys(problem: Problem, sampling: Sampling, limited: Bools, share: float) -> dict[str, Any]:
    normal = normal_window(sampling.data, limited, share, sampling.level)
    wilks = wilks_window(sampling.data, limited, share, sampling.level)
    return {
        "normal": _corner_keys(normal, problem),
        "wilks": wilks and _corner_keys(wilks, problem),
        "wilks_rows_needed": rows_needed(int(limited.sum()), share, risk=1 - sampling.level),
    }


def _corner_keys(corners: Corners, problem: Problem) -> dict[str, list[float | None]]:
    """Within the domain. JSON has no infinity, so an open side is None."""
    keys = {}
    for side, corner in zip(("lower", "upper"), corners, strict=True):
        edges = np.clip(corner, *problem.domain).tolist()
        keys[side] = [edge if math.isfinite(edge) else None for edge in edges]
    return keys
