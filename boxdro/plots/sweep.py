"""A sweep: the objective and the time against δ, or against a varied number where the lattice is fixed.

`x_key` is the column of that varied number, and is empty if δ is on the x-axis. A case is one choice of the other
varied numbers. A bracket is the range in which the optimum with real-valued edges lies.
"""

from __future__ import annotations

import math
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from boxdro.benchmarks.sweep.columns import varied_keys
from boxdro.benchmarks.sweep.folder import Sweep
from boxdro.benchmarks.tables import Row
from boxdro.bnb.result import CONCLUSIVE
from boxdro.bnb.settings import Settings
from boxdro.plots.lettering import fitted, wrapped
from boxdro.plots.style import colour, dashes, legend, logarithmic
from boxdro.plots.sweep_edges import Curve, draw_edges, edge_panels
from boxdro.problems.errors import InputError

BRACKET_SECONDS = 5.0
MOST_SOLVED_BRACKETS = 4
MOST_NAMED_CURVES = 12
MOST_MARKED_POINTS = 40  # on one curve
ROW_HEIGHT = 2.3  # in inches, of each row of panels with edges


def _lattice_width(row: Row) -> float | None:
    """The largest δ of any axis. None for real-valued edges."""
    if row["delta"] is None:
        return None
    widths = str(row["delta"]).split("x")
    return max(map(float, widths))


def _x_key(rows: list[Row]) -> str:
    widths = {_lattice_width(row) for row in rows} - {None}
    if len(widths) > 1:
        return ""
    for row in rows:
        keys = varied_keys(row)
        if keys:
            return keys[0]
    return ""


def _case_label(row: Row, x_key: str = "") -> str:
    keys = [key for key in varied_keys(row) if key not in (x_key, "lipschitz")]
    return ", ".join(f"{key} = {row[key]:g}" for key in keys)


def _model_label(row: Row, x_key: str) -> str:
    if not row["delta"]:
        return "real-valued edges"
    if "lipschitz" in row and x_key != "lipschitz":
        return f"{row['model']}, L = {row['lipschitz']:g}"
    return row["model"]


def _curves(rows: list[Row], x_key: str) -> dict[tuple[str, str], Curve]:
    """By the labels of their model and their case, each from left to right."""
    curves: dict[tuple[str, str], Curve] = {}
    for row in rows:
        x = row.get(x_key) if x_key else _lattice_width(row)
        if x is not None:
            labels = (_model_label(row, x_key), _case_label(row, x_key))
            curves.setdefault(labels, []).append((x, row))
    for curve in curves.values():
        curve.sort(key=lambda point: point[0])
    return curves


def draw(figure: Figure, sweep: Sweep, edges: bool = False) -> None:
    rows = [row for row in sweep.rows() if row["status"] != "error"]
    if not rows:
        raise InputError(f"{sweep.folder} has no finished run to draw")
    x_key = _x_key(rows)
    curves = _curves(rows, x_key)
    models = list(dict.fromkeys(model for model, _ in curves))
    cases = list(dict.fromkeys(case for _, case in curves))

    panels = edge_panels(sweep.problem) if edges else []
    left, right, *edge_axes = _subplots(figure, len(panels))
    handles: dict[str, Any] = {}
    styled_curves = []
    for (model, case), curve in curves.items():
        model_index = models.index(model)
        shade = colour(cases.index(case) if len(cases) > 1 else model_index)
        marker = "o" if len(curve) <= MOST_MARKED_POINTS else ""
        style = {"color": shade, "linestyle": dashes(model_index), "marker": marker}
        styled_curves.append((curve, style))
        line = _draw_curve(left, right, curve, style)
        if len(curves) <= MOST_NAMED_CURVES:
            label = f"{model}, {case}" if case else model
            handles[label] = line
        handles |= _mark_exceptions(left, curve, shade)
    if not x_key:
        handles |= _draw_brackets(left, _brackets(sweep, rows), cases)

    finish_axes(left, right, x_key)
    objective_text = sweep.problem.maximize or sweep.problem.minimize or "objective"
    left.set_ylabel(wrapped(objective_text, 30, lines=6))
    for axes, panel in zip(edge_axes, panels, strict=True):
        handles |= draw_edges(axes, panel, styled_curves)
        _finish_x_axis(axes, x_key)
        axes.set_xlim(right.get_xlim())
    if handles:
        legend(figure, handles, columns=3)


def _subplots(figure: Figure, edge_panel_count: int) -> list[Any]:
    """The objective and the time side by side, and the edges below in two columns. An odd last one takes both."""
    edge_rows = math.ceil(edge_panel_count / 2)
    width, height = figure.get_size_inches()
    figure.set_size_inches(width, height + ROW_HEIGHT * edge_rows)
    grid = figure.add_gridspec(1 + edge_rows, 2)
    places = [grid[index] for index in range(2 + edge_panel_count)]
    if edge_panel_count % 2:
        places[-1] = grid[-1, :]
    return [figure.add_subplot(place) for place in places]


def _draw_curve(left: Any, right: Any, curve: Curve, style: dict[str, Any]) -> Any:
    """The objectives on the left, and the seconds on the right. Returns the legend's handle."""
    xs = [x for x, _ in curve]
    objectives = [math.nan if row["objective"] is None else row["objective"] for _, row in curve]
    seconds = [row["seconds"] for _, row in curve]
    (line,) = left.plot(xs, objectives, **style)
    right.plot(xs, seconds, **style)
    return line


def _mark_exceptions(axes: Any, curve: Curve, shade: str) -> dict[str, Any]:
    """Marks the runs that are infeasible, cut off, not robust or stopped early. Returns the legend's handles."""
    hollow = {"color": "black", "fillstyle": "none", "markersize": 6}
    handles = {}
    for x, row in curve:
        if row["status"] in ("infeasible", "cutoff"):
            on_x_axis = axes.get_xaxis_transform()
            (handles[row["status"]],) = axes.plot(
                x, 0, "X", transform=on_x_axis, color=shade, markersize=7, clip_on=False
            )

        objective = row["objective"]
        if objective is None:
            continue
        if not row["robust"]:
            (handles["not robust"],) = axes.plot(x, objective, "x", **hollow)
        elif row["status"] not in CONCLUSIVE:
            (handles["stopped early"],) = axes.plot(x, objective, "s", **hollow)
    return handles


def _brackets(sweep: Sweep, rows: list[Row]) -> dict[str, tuple[float, float]]:
    """The objective and the bound of each case.

    They come from the sweep's runs with real-valued edges; a sweep of few cases that has none gets them solved here.
    """
    brackets = {}
    for row in rows:
        if row["delta"] is None:
            brackets[_case_label(row)] = (row["objective"], row["bound"])

    missing = {_case_label(row): row for row in rows if _case_label(row) not in brackets}
    if 0 < len(missing) <= MOST_SOLVED_BRACKETS:
        from boxdro.bnb.solve import solve

        for case, row in missing.items():
            problem = sweep.result(row).problem
            if problem:
                result = solve(problem, Settings(continuous=True, time_limit=BRACKET_SECONDS))
                brackets[case] = (result.objective, result.bound)
    return {case: ends for case, ends in brackets.items() if None not in ends}


def _draw_brackets(axes: Any, brackets: dict[str, tuple[float, float]], cases: list[str]) -> dict[str, Any]:
    """Returns the legend's handles. `cases` are those that have curves, in the order of their colours."""
    handles = {}
    for case, (objective, bound) in brackets.items():
        if len(cases) > 1:
            shade = colour(cases.index(case)) if case in cases else "black"
            label = "continuous optimum"
        else:
            shade = "black"
            label = f"continuous optimum in [{min(objective, bound):.6g}, {max(objective, bound):.6g}]"
        draw_bracket(axes, objective, bound, shade)
        handles[label] = bracket_handle()
    return handles


def draw_bracket(axes: Any, objective: float, bound: float, shade: str) -> None:
    axes.axhspan(bound, objective, color=shade, alpha=0.15, linewidth=0)
    axes.axhline(bound, color=shade, linestyle=":", linewidth=1)


def bracket_handle() -> Line2D:
    return Line2D([], [], color="black", linestyle=":", linewidth=1)


def finish_axes(left: Any, right: Any, x_key: str = "") -> None:
    """Sets the labels and scales."""
    for axes, y_label in ((left, "objective"), (right, "seconds")):
        axes.set_ylabel(y_label)
        _finish_x_axis(axes, x_key)
    if right.lines:
        logarithmic(right, "y")


def _finish_x_axis(axes: Any, x_key: str) -> None:
    """δ falls from left to right."""
    axes.set_xlabel(fitted(x_key, 44) or "lattice width δ")
    if not x_key and axes.lines:
        logarithmic(axes, "x")
        axes.invert_xaxis()
