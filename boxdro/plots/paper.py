"""The paper's figure of objective and time against δ, carried on to finer lattices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from boxdro.benchmarks.machine import PAPER_LIPSCHITZ, example
from boxdro.bnb.result import Result
from boxdro.bnb.settings import Settings
from boxdro.plots.style import colour, dashes, legend
from boxdro.plots.sweep import bracket_handle, draw_bracket, finish_axes

# What the paper's figure shows: steps, objective, and SCIP-SDP's seconds with MOSEK on the authors' laptop.
PUBLISHED = ((10, 2.0, 1), (12, 2.0, 1), (15, 1.8, 12), (20, 1.7, 12), (25, 1.64, 400))
STEPS = (10, 12, 15, 20, 25, 32, 40, 50, 70, 100, 140, 200, 300, 500, 700, 1000)
# An example and its Lipschitz constant, which is None for the exact model.
CURVES = (("bin", None), ("bin", PAPER_LIPSCHITZ), ("bin-figure", 4.0))


def _solve(name: str, all_settings: Sequence[Settings]) -> list[Result]:
    from boxdro.bnb.solve import solve

    problem = example(name)
    return [solve(problem, settings) for settings in all_settings]


def _draw_published(left: Any, right: Any) -> Any:
    """Returns the legend's handle."""
    steps, objectives, seconds = zip(*PUBLISHED, strict=True)
    widths = [1 / count for count in steps]
    style = {"color": "black", "fillstyle": "none", "markersize": 7, "zorder": 5}
    left.plot(widths, objectives, "s", **style)
    (handle,) = right.plot(widths, seconds, "s", **style)
    return handle


def _draw_curve(left: Any, right: Any, index: int, steps: Sequence[int]) -> tuple[str, Any]:
    """Solves and draws one of the CURVES. Returns its label and its handle."""
    name, lipschitz = CURVES[index]
    model = "exact" if lipschitz is None else "lipschitz"
    results = _solve(name, [Settings(steps=count, model=model, lipschitz=lipschitz) for count in steps])
    if any(result.status == "interrupted" for result in results):
        raise KeyboardInterrupt

    widths = [1 / count for count in steps]
    objectives = [result.objective for result in results]
    seconds = [result.seconds for result in results]
    style = {"marker": "o", "color": colour(index)}
    left.plot(widths, objectives, dashes(index), **style)
    (handle,) = right.plot(widths, seconds, dashes(index), **style)

    label = f"{name}.toml, {model}"
    if lipschitz is not None:
        label += f", L = {lipschitz:.7g}"
    return label, handle


def draw(figure: Figure, steps: Sequence[int]) -> None:
    left, right = figure.subplots(1, 2)
    handles = {"the paper (its own hardware)": _draw_published(left, right)}
    for index in range(len(CURVES)):
        label, handle = _draw_curve(left, right, index, steps)
        handles[label] = handle

    (continuous,) = _solve("bin", [Settings(continuous=True, gap=1e-6)])
    if continuous.objective is not None and continuous.bound is not None:
        draw_bracket(left, continuous.objective, continuous.bound, "black")
        handles[f"bin.toml, continuous optimum {continuous.objective:.5f}"] = bracket_handle()

    finish_axes(left, right)
    legend(figure, handles, columns=3)
