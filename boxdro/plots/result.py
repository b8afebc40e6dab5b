"""A result: the domain, the boxes, what is known of the distribution, and the adversary."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from boxdro.bnb.result import Result
from boxdro.plots.style import colour, legend
from boxdro.problems.ambiguity import Confidence
from boxdro.problems.errors import InputError
from boxdro.problems.problem import Problem

ATOM_AREA = 420  # in square points, for a mass of 1
_ATOMS = "worst-case atoms (area ∝ mass)"
_GREY = "#555555"


def draw(figure: Figure, result: Result) -> None:
    if (problem := result.problem) is None:
        raise InputError("a general MISDP's result has no picture; solve with --trace and plot the trace")
    handles: dict[str, Any] = {}
    size = problem.dimension
    if size == 1:
        figure.set_size_inches(6.0, 3.6)
        _line(figure, result, problem, handles)
    else:
        side = 4.4 if size == 2 else min(2.9 * (size - 1), 14)
        figure.set_size_inches(side + 0.6, side + 0.9)
        grid = figure.add_gridspec(size - 1, size - 1)
        for second in range(1, size):
            for first in range(second):
                axes = figure.add_subplot(grid[second - 1, first])
                _plane(axes, result, problem, [first, second], handles)
                axes.label_outer()
    title = f"{result.status.replace('_', ' ')}"
    if result.objective is not None:
        worst = "unknown" if result.worst_case is None else f"{result.worst_case:.4g}"
        title += (
            f": objective {result.objective:.6g}, worst case {worst} for b = {problem.threshold:g}"
            + ", NOT ROBUST" * (not result.robust)
        )
    figure.suptitle(title, fontsize=9)
    legend(figure, handles, 2)


def _confidence_label(item: Confidence) -> str:
    least = "" if item.at_least is None else f"{item.at_least:g} ≤ "
    return f"confidence set: {least}P" + ("" if item.at_most is None else f" ≤ {item.at_most:g}")


def _plane(axes: Any, result: Result, problem: Problem, pair: list[int], handles: dict[str, Any]) -> None:
    def rectangle(lower: Any, upper: Any, **style: Any) -> Any:
        low, high = np.array(lower)[pair], np.array(upper)[pair]
        return axes.add_patch(Rectangle(tuple(low), *(high - low), **style))

    ambiguity = problem.ambiguity
    handles["domain"] = rectangle(*problem.domain, facecolor="#f4f4f4", edgecolor="#bbbbbb")
    for index, box in enumerate(result.boxes):
        style = {"facecolor": (colour(index), 0.2), "edgecolor": colour(index), "hatch": "//" * (box.weight < 0)}
        handles[f"{box.name} (weight {box.weight:.4g})"] = rectangle(box.lower, box.upper, linewidth=1.5, **style)
    for index, item in enumerate(ambiguity.confidence):
        handles[_confidence_label(item)] = rectangle(
            item.lower, item.upper, fill=False, edgecolor=colour(-2 - index), linestyle="--"
        )
    mean, covariance = np.array(ambiguity.mean)[pair], np.array(ambiguity.covariance)[np.ix_(pair, pair)]
    turn = np.linspace(0, 2 * np.pi, 200)
    ellipse = mean[:, None] + np.linalg.cholesky(covariance) @ np.array([np.cos(turn), np.sin(turn)])
    (handles["mean"],) = axes.plot(*mean, "+", color="black", markersize=9, zorder=5)
    (handles["covariance ellipse (1σ)"],) = axes.plot(*ellipse, color=_GREY, linewidth=0.9)
    if result.atoms:
        positions = np.array([atom.position for atom in result.atoms])[:, pair]
        areas = [ATOM_AREA * atom.mass for atom in result.atoms]
        axes.scatter(
            *positions.T, s=areas, color=(_GREY, 0.55), edgecolor="black", linewidth=0.5, zorder=4, clip_on=False
        )
        handles[_ATOMS] = Line2D([], [], marker="o", linestyle="", color=_GREY, markersize=6)
    low, high = (np.array(corner)[pair] for corner in problem.domain)
    pad = 0.06 * (high - low)
    axes.set(xlim=(low[0] - pad[0], high[0] + pad[0]), ylim=(low[1] - pad[1], high[1] + pad[1]))
    axes.set(xlabel=f"axis {pair[0]}", ylabel=f"axis {pair[1]}")


def _line(figure: Figure, result: Result, problem: Problem, handles: dict[str, Any]) -> None:
    """The atoms as stems, over a bar for each set."""
    ambiguity, (low,), (high,) = problem.ambiguity, *problem.domain
    rows = len(result.boxes) + len(ambiguity.confidence) + 1
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[6, rows])
    handles["domain"] = top.axvspan(low, high, facecolor="#f4f4f4", edgecolor="#bbbbbb")
    bar = {"height": 0.55, "linewidth": 1.5}
    for row, box in enumerate(result.boxes):
        top.axvspan(box.lower[0], box.upper[0], color=colour(row), alpha=0.15, linewidth=0)
        style = {"facecolor": (colour(row), 0.3), "edgecolor": colour(row), "hatch": "//" * (box.weight < 0)}
        handles[f"{box.name} (weight {box.weight:.4g})"] = bottom.barh(
            row, box.upper[0] - box.lower[0], left=box.lower[0], **bar, **style
        )[0]
    for index, item in enumerate(ambiguity.confidence):
        style = {"facecolor": "none", "edgecolor": colour(-2 - index), "linestyle": "--"}
        handles[_confidence_label(item)] = bottom.barh(
            len(result.boxes) + index, item.upper[0] - item.lower[0], left=item.lower[0], **bar, **style
        )[0]
    handles["mean ± 1σ"] = bottom.errorbar(
        ambiguity.mean, [rows - 1], xerr=ambiguity.covariance[0][0] ** 0.5, fmt="+", color="black", capsize=3
    )
    if result.atoms:
        positions, masses = [atom.position[0] for atom in result.atoms], np.array([atom.mass for atom in result.atoms])
        top.vlines(positions, 0, masses, color=_GREY, linewidth=0.9)
        top.scatter(
            positions,
            masses,
            s=ATOM_AREA * masses,
            color=(_GREY, 0.55),
            edgecolor="black",
            linewidth=0.5,
            clip_on=False,
        )
        handles[_ATOMS] = Line2D([], [], marker="o", linestyle="", color=_GREY, markersize=6)
    top.set(ylim=(0, 1.1), ylabel="mass", xlim=(low - 0.03 * (high - low), high + 0.03 * (high - low)))
    bottom.set(ylim=(rows - 0.4, -0.6), yticks=[], xlabel="axis 0")
    bottom.spines["left"].set_visible(False)
