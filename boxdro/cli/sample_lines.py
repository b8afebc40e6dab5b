"""The lines of an answer's table that say what it rests on, where it comes from samples."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from boxdro.problems.box.boxes import ChosenBox
from boxdro.problems.box.estimation.sample_reports import PROOF_COVERS, SampleReport
from boxdro.problems.box.printed_edges import PLACES, interval_text, number_in_full, rounded_boxes, rounded_edge
from boxdro.problems.box.problem import Problem

SHOWN_ROWS = 6  # of those that are left out, or outliers


def sample_lines(
    reports: Sequence[SampleReport], problem: Problem, boxes: Sequence[ChosenBox]
) -> list[tuple[str, str]]:
    """A key and a value for each line."""
    if not reports:
        return []

    printed_boxes = {box.name: box for box in rounded_boxes(problem, boxes)}
    lines = []
    for report in reports:
        lines += _row_lines(report)
        lines += _set_lines(report, problem)
        for name, count in report["held"].items():
            lines.append((f"  in {name}", f"{count:,} of {report['rows_read']:,} rows"))
        for comparison in report["comparisons"]:
            lines += _comparison_lines(comparison, problem, printed_boxes[comparison["box"]])
    lines.append(("proof covers", PROOF_COVERS))
    return lines


def _percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def _rows_text(listed: dict[str, Any]) -> str:
    count = listed["count"]
    numbers = ", ".join(map(str, listed["rows"][:SHOWN_ROWS]))
    if count > SHOWN_ROWS:
        return f"{count:,} rows ({numbers}, ...)"
    return f"row {numbers}" if count == 1 else f"rows {numbers}"


def _row_lines(report: SampleReport) -> list[tuple[str, str]]:
    key = "samples" if report["source"] is None else f"samples of {report['source']}"
    origin = f" from {report['file']}" if report["file"] else ""
    left_out_count = sum(entry["count"] for entry in report["left_out"])
    lines = [(key, f"{report['rows_read']:,} rows read{origin}, {left_out_count:,} left out")]
    for entry in report["left_out"]:
        lines.append(("  left out", f"{_rows_text(entry)}: {entry['reason']}"))
    if report["outliers"]["count"]:
        lines.append(("  outliers", f"{_rows_text(report['outliers'])}, kept"))

    tail = report["unseen_tail"]
    if tail:
        lines.append(("  too few", f"seeing a tail of {100 * tail['share']:.3g}% takes {tail['rows_needed']:,} rows"))
    return lines


def _moments_text(mean: float, deviation: float) -> str:
    """The mean has as many places as the deviation."""
    rounded_mean = round(mean, PLACES - math.floor(math.log10(deviation)))
    return f"mean {number_in_full(rounded_mean)}, deviation {deviation:.{PLACES + 1}g}"


def _set_lines(report: SampleReport, problem: Problem) -> list[tuple[str, str]]:
    lines = []
    for axis, (mean, deviation) in enumerate(zip(report["mean"], report["deviation"], strict=True)):
        lines.append((f"  {problem.axis_name(axis)}", _moments_text(mean, deviation)))

    radii = []
    for key in ("mean_radius", "covariance_scale"):
        origin = "estimated" if key in report["estimated"] else "given"
        radii.append(f"{key} {report[key]:.4g} ({origin})")
    lines.append(("  level", f"{report['level']:.12g}"))
    lines.append(("  radii", ", ".join(radii)))

    for confidence in report["order_statistics"]:
        intervals = " x ".join(_window_cells(confidence, problem.spreads))
        lines.append(("  order statistics", f"{intervals} holds at least {confidence['at_least']:.12g}"))
    return lines


def _window_cells(window: dict[str, Any], spreads: Sequence[float]) -> list[str]:
    """An interval for each axis, rounded outwards."""
    cells = []
    for lower, upper, spread in zip(window["lower"], window["upper"], spreads, strict=True):
        start = -math.inf if lower is None else rounded_edge(lower, spread, direction=-1)
        end = math.inf if upper is None else rounded_edge(upper, spread, direction=1)
        cells.append(interval_text(start, end))
    return cells


def _comparison_lines(comparison: dict[str, Any], problem: Problem, box: ChosenBox) -> list[tuple[str, str]]:
    """The box and the textbook windows side by side, with a line for each axis."""
    if comparison["wilks"]:
        wilks_cells = _window_cells(comparison["wilks"], problem.spreads)
    else:
        wilks_cells = [f"needs {comparison['wilks_rows_needed']:,} rows"] + [""] * (problem.dimension - 1)
    columns = [
        ["this answer", *map(interval_text, box.lower, box.upper)],
        ["normal theory", *_window_cells(comparison["normal"], problem.spreads)],
        ["Wilks", *wilks_cells],
    ]
    widths = [max(map(len, column)) for column in columns]

    keys = [f"  {box.name} for {_percent(comparison['share'])}"]
    keys += [f"    {problem.axis_name(axis)}" for axis in range(problem.dimension)]
    values = ["  ".join(map(str.ljust, cells, widths)) for cells in zip(*columns, strict=True)]
    return list(zip(keys, values, strict=True))
