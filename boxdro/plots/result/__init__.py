"""A result: the domain, the boxes, what is known of each source, and the adversaries."""

from __future__ import annotations

from matplotlib.figure import Figure

from boxdro.bnb.result import Result
from boxdro.plots.result import line, plane
from boxdro.plots.result.canvas import ResultCanvas
from boxdro.plots.style import legend
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError


def draw(figure: Figure, result: Result) -> None:
    if (problem := result.problem) is None:
        raise InputError("a general MISDP's result has no picture; solve with --trace and plot the trace")
    scene = ResultCanvas(problem, result)
    (line if problem.dimension == 1 else plane).draw(figure, scene)
    figure.suptitle(_title(result, problem), fontsize=9)
    legend(figure, scene.handles, 2 if problem.dimension < 4 else 4)


def _title(result: Result, problem: Problem) -> str:
    title = result.status.replace("_", " ")
    if result.objective is None:
        return title
    title += f": objective {result.objective:.6g}"
    if not result.requirements:
        worst = "unknown" if result.worst_case is None else f"{result.worst_case:.6g}"
        title += f", worst case {worst} for b = {problem.threshold:.12g}"
    return title + ", NOT ROBUST" * (not result.robust)
