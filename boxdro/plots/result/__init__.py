"""A result: the domain, the boxes, what is known of each source, and the adversaries."""

from __future__ import annotations

from matplotlib.figure import Figure

from boxdro.bnb.result import Result
from boxdro.plots.result import line, plane
from boxdro.plots.result.canvas import ResultCanvas, worst_case_text
from boxdro.plots.style import legend
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError


def draw(figure: Figure, result: Result) -> None:
    problem = result.problem
    if problem is None:
        raise InputError("a general MISDP's result has no picture; solve with --trace and plot the trace")

    canvas = ResultCanvas(problem, result)
    if problem.dimension == 1:
        line.draw(figure, canvas)
    else:
        plane.draw(figure, canvas)
    figure.suptitle(_title(result, problem), fontsize=9)
    legend(figure, canvas.handles, columns=2 if problem.dimension < 4 else 4)


def _title(result: Result, problem: Problem) -> str:
    title = result.status.replace("_", " ")
    if result.objective is None:
        return title

    title += f": objective {result.objective:.6g}"
    if not result.requirements:
        title += f", {worst_case_text(result.worst_case)} for b = {problem.threshold:.12g}"
    if not result.robust:
        title += ", NOT ROBUST"
    return title
