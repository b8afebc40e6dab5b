"""The paper's figure of objective and time against δ, carried on to finer lattices."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from boxdro.benchmarks.machine import PAPER_LIPSCHITZ, example
from boxdro.bnb.settings import Settings
from boxdro.plots.style import DASHES, colour, legend
from boxdro.plots.sweep import bracket, finish

# What the paper's figure shows: steps, objective, and SCIP-SDP's seconds with MOSEK on the authors' laptop.
PUBLISHED = ((10, 2.0, 1), (12, 2.0, 1), (15, 1.8, 12), (20, 1.7, 12), (25, 1.64, 400))
STEPS = (10, 12, 15, 20, 25, 32, 40, 50, 70, 100, 140, 200, 300, 500, 700, 1000)
CURVES = (("bin", None), ("bin", PAPER_LIPSCHITZ), ("bin-figure", 4.0))


def draw(figure: Figure, steps: Sequence[int]) -> None:
    from boxdro.bnb.solve import solve

    left, right = figure.subplots(1, 2)
    counts, objectives, seconds = zip(*PUBLISHED, strict=True)
    handles = {}
    for axes, values in ((left, objectives), (right, seconds)):
        style = {"color": "black", "fillstyle": "none", "markersize": 7, "zorder": 5}
        (handles["the paper (its own hardware)"],) = axes.plot([1 / count for count in counts], values, "s", **style)
    for index, (name, constant) in enumerate(CURVES):
        model, problem = "exact" if constant is None else "lipschitz", example(name)
        results = [solve(problem, Settings(steps=count, model=model, lipschitz=constant)) for count in steps]
        if any(result.status == "interrupted" for result in results):
            raise KeyboardInterrupt
        label = f"{name}.toml, {model}" + ("" if constant is None else f", L = {constant:.7g}")
        for axes, key in ((left, "objective"), (right, "seconds")):
            values = tuple(getattr(result, key) for result in results)
            (handles[label],) = axes.plot(
                [1 / count for count in steps], values, DASHES[index], marker="o", color=colour(index)
            )
    real = solve(example("bin"), Settings(continuous=True, gap=1e-6))
    if real.objective is not None and real.bound is not None:
        bracket(left, real.objective, real.bound, "black")
        handles[f"bin.toml, continuous optimum {real.objective:.5f}"] = Line2D(
            [], [], color="black", linestyle=":", linewidth=1
        )
    finish(left, right)
    legend(figure, handles, 3)
