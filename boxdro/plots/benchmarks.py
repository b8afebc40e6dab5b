"""Comparisons of rules and of solvers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from boxdro.benchmarks.compare.summary import final_gap, grouped
from boxdro.benchmarks.tables import Row
from boxdro.bnb.result import CONCLUSIVE
from boxdro.plots.style import COLOURS, colour, dashes, legend, logarithmic
from boxdro.problems.arrays import Floats

_INTEGRAL = "primal_dual_integral"
_PROFILE_COLOURS = len(COLOURS) - 1  # all but grey; further configurations get other dashes
# For each side of a race: its column, its label, its marker, and the least seconds that are drawn.
_RACE_SIDES = (
    ("boxdro_seconds", "boxdro", "o", 1e-4),
    ("scipsdp_seconds", "SCIP-SDP, its best mode and form", "s", 0.01),
)


def _performance_ratios(runs: Sequence[Row], configurations: list[str], key: str) -> Floats:
    """[instance and seed, configuration]: what a run spent, over the least that any spent.

    It is infinite for an unsolved run, but such a run has a primal-dual integral too.
    """
    cases = dict.fromkeys((run["instance"], run["seed"]) for run in runs)
    case_rows = {case: row for row, case in enumerate(cases)}

    spent = np.full((len(cases), len(configurations)), math.inf)
    for run in runs:
        if run["status"] in CONCLUSIVE or (key == _INTEGRAL and run["status"] != "error"):
            row = case_rows[run["instance"], run["seed"]]
            column = configurations.index(run["configuration"])
            spent[row, column] = max(run[key], 1e-6)

    least = spent.min(axis=1, keepdims=True)
    return spent / np.minimum(least, 1e300)  # a case that none has solved would give ∞/∞


def _draw_profiles(axes: Any, runs: Sequence[Row], configurations: list[str], key: str) -> dict[str, Any]:
    """Returns each configuration's line."""
    ratios = _performance_ratios(runs, configurations, key)
    largest_ratio = ratios[np.isfinite(ratios)].max(initial=1.6)
    right_end = 1.3 * largest_ratio

    lines = {}
    for index, name in enumerate(configurations):
        own_ratios = ratios[:, index]
        solved_ratios = own_ratios[np.isfinite(own_ratios)]
        factors = np.r_[1.0, np.sort(solved_ratios), right_end]
        shares = (own_ratios <= factors[:, None]).mean(axis=1)
        lines[name] = _draw_steps(axes, factors, shares, index)

    axes.set(xlim=(1, right_end), ylim=(0, 1.03))
    measure = "primal-dual integral" if key == _INTEGRAL else key
    axes.set(xlabel=f"{measure}, as a multiple of the best")
    logarithmic(axes, "x")
    return lines


def _draw_steps(axes: Any, places: Floats, shares: Floats, index: int) -> Any:
    """The line of the configuration with this number."""
    dash_index, colour_index = divmod(index, _PROFILE_COLOURS)
    (line,) = axes.step(places, shares, dashes(dash_index), where="post", color=colour(colour_index))
    return line


def _draw_gaps(axes: Any, runs: Sequence[Row], configurations: list[str]) -> None:
    """The share of each configuration's runs that ended within a gap."""
    percents = {}
    for name, own_runs in grouped(runs, "configuration").items():
        percents[name] = np.array([100 * final_gap(run) for run in own_runs])
    largest = max(own.max() for own in percents.values())
    right_end = 1.1 * largest or 1.0
    for index, name in enumerate(configurations):
        places = np.r_[0.0, np.sort(percents[name]), right_end]
        shares = (percents[name] <= places[:, None]).mean(axis=1)
        _draw_steps(axes, places, shares, index)
    axes.set(xlim=(0, right_end), xlabel="final gap in %")


def profile(figure: Figure, runs: Sequence[Row]) -> None:
    """Dolan and Moré's performance profiles: the share of runs solved within a factor of the best.

    If none is solved, the primal-dual integrals and the final gaps are drawn instead.
    """
    configurations = list(dict.fromkeys(run["configuration"] for run in runs))
    left, right = figure.subplots(1, 2, sharey=True)
    if any(run["status"] in CONCLUSIVE for run in runs):
        handles = _draw_profiles(left, runs, configurations, "seconds")
        _draw_profiles(right, runs, configurations, "nodes")
        left.set(ylabel="share of runs solved")
    else:
        handles = _draw_profiles(left, runs, configurations, _INTEGRAL)
        _draw_gaps(right, runs, configurations)
        left.set(ylabel="share of runs (none is solved)")

    has_short_names = max(map(len, configurations)) < 20
    legend(figure, handles, columns=5 if has_short_names else 3)


def _case_label(row: Row) -> str:
    if row["steps"]:
        return f"{row['case']}, {row['steps']} steps"
    return row["case"]


def race(figure: Figure, data: tuple[Sequence[Row], Sequence[str]]) -> None:
    """The seconds of both solvers on each case. `data` is the race's summary, and the lines on its set-up."""
    summary, setup = data
    figure.set_size_inches(7.2, 1.6 + 0.27 * len(summary))
    axes = figure.subplots()
    heights = np.arange(len(summary))

    handles = {}
    for index, (key, label, marker, least_seconds) in enumerate(_RACE_SIDES):
        times = [row.get(key) for row in summary]
        if all(seconds is None for seconds in times):
            continue
        shown = [math.nan if seconds is None else max(seconds, least_seconds) for seconds in times]
        (handles[label],) = axes.plot(shown, heights, marker, color=colour(index), markersize=5)

    axes.set_yticks(heights, [_case_label(row) for row in summary])
    axes.grid(axis="y", color="#dddddd", linewidth=0.6)
    axes.set(xlabel="seconds", ylim=(len(summary) - 0.5, -0.5))
    logarithmic(axes, "x")
    figure.suptitle("\n".join(setup), fontsize=6, color="#555555")
    legend(figure, handles)


def growth(figure: Figure, rows: Sequence[Row]) -> None:
    """The SDP solves and the seconds of each example, against the steps."""
    cases = dict.fromkeys(row["case"] for row in rows)
    left, right = figure.subplots(1, 2)

    handles = {}
    for axes, key, label in ((left, "sdp_solves", "SDP solves"), (right, "seconds", "seconds")):
        for index, case in enumerate(cases):
            own_rows = [row for row in rows if row["case"] == case]
            steps = [row["steps"] for row in own_rows]
            values = [row[key] for row in own_rows]
            (handles[f"{case}.toml"],) = axes.plot(steps, values, "o-", color=colour(index))
        axes.set(xlabel="steps N on each axis", ylabel=label)
        logarithmic(axes, "xy")
    legend(figure, handles)
