"""The chosen edges along a sweep: a panel for each free box and axis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D

from boxdro.benchmarks.tables import Row
from boxdro.plots.lettering import fitted
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError

MOST_PANELS = 24
BAND_OPACITY = 0.12
_OPEN_MARKERS = {-math.inf: (0, "v"), math.inf: (1, "^")}  # the panel's height at which each is drawn, and how

Curve = list[tuple[float, Row]]  # each run with its x


class EdgePanel(NamedTuple):
    """One interval of one box, with the summary's columns for its two edges."""

    label: str
    columns: tuple[str, str]


def edge_panels(problem: Problem) -> list[EdgePanel]:
    panels = []
    for box in problem.boxes:
        if box.fixed:
            continue
        for axis in range(problem.dimension):
            key = problem.axes[axis] if problem.axes else axis
            columns = (f"{box.name}.lower[{key}]", f"{box.name}.upper[{key}]")
            panels.append(EdgePanel(f"{box.name}: {problem.axis_name(axis)}", columns))
    if not panels:
        raise InputError("edges: every box of this sweep is fixed")
    if len(panels) > MOST_PANELS:
        raise InputError(
            f"edges: {len(panels)} panels are more than the limit of {MOST_PANELS}; summary.csv has every edge"
        )
    return panels


def draw_edges(axes: Any, panel: EdgePanel, curves: Sequence[tuple[Curve, dict[str, Any]]]) -> dict[str, Any]:
    """Each curve comes with its style. Returns the legend's handles."""
    handles: dict[str, Any] = {}
    bands = []
    for curve, style in curves:
        xs = [x for x, _ in curve]
        edges = np.array([[row[column] for _, row in curve] for column in panel.columns], dtype=float)
        for values in edges:
            axes.plot(xs, np.where(np.isfinite(values), values, math.nan), **style)
            handles |= _mark_open_sides(axes, xs, values, style["color"])
        bands.append((xs, edges, style["color"]))

    # The finite edges alone set the frame, and the band of an open side runs up to it.
    frame = axes.get_ylim()
    for xs, edges, shade in bands:
        lower, upper = np.clip(edges, *frame)
        axes.fill_between(xs, lower, upper, color=shade, alpha=BAND_OPACITY, linewidth=0)
    axes.set(ylim=frame, ylabel=fitted(panel.label, 28, lines=3))
    axes.ticklabel_format(axis="y", useOffset=False)
    return handles


def _mark_open_sides(axes: Any, xs: list[float], values: Sequence[float], shade: str) -> dict[str, Any]:
    handles = {}
    for x, value in zip(xs, values, strict=True):
        if math.isinf(value):
            height, marker = _OPEN_MARKERS[value]
            axes.plot(x, height, marker, color=shade, markersize=6, transform=axes.get_xaxis_transform(), clip_on=False)
            handles["open side"] = Line2D([], [], marker=marker, linestyle="", color="black", markersize=6)
    return handles
