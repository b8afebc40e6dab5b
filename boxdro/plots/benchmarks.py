"""Comparisons of rules and of solvers."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from boxdro.benchmarks.tables import Row
from boxdro.bnb.result import CONCLUSIVE
from boxdro.plots.style import COLOURS, DASHES, colour, legend, logarithmic


def profile(figure: Figure, runs: Sequence[Row]) -> None:
    """Dolan and Moré's performance profiles: the share of runs solved within a factor of the best."""
    names, handles = list(dict.fromkeys(run["configuration"] for run in runs)), {}
    cases = {case: row for row, case in enumerate(dict.fromkeys((run["instance"], run["seed"]) for run in runs))}
    for axes, key in zip(figure.subplots(1, 2, sharey=True), ("seconds", "nodes"), strict=True):
        spent = np.full((len(cases), len(names)), math.inf)
        for run in runs:
            if run["status"] in CONCLUSIVE:
                spent[cases[run["instance"], run["seed"]], names.index(run["configuration"])] = max(run[key], 1e-6)
        ratios = spent / np.minimum(spent.min(axis=1, keepdims=True), 1e300)
        end = 1.3 * ratios[np.isfinite(ratios)].max(initial=1.6)
        for index, name in enumerate(names):
            factors = np.r_[1.0, np.sort(ratios[:, index][np.isfinite(ratios[:, index])]), end]
            shares = (ratios[:, index] <= factors[:, None]).mean(axis=1)
            dashes = DASHES[index // (len(COLOURS) - 1) % 4]
            (handles[name],) = axes.step(
                factors, shares, dashes, where="post", color=colour(index % (len(COLOURS) - 1))
            )
        axes.set(
            xlim=(1, end), ylim=(0, 1.03), xlabel=f"{key}, as a multiple of the best", ylabel="share of runs solved"
        )
        logarithmic(axes, "x")
        axes.label_outer()
    legend(figure, handles, 5 if max(map(len, names)) < 20 else 3)


def race(figure: Figure, data: tuple[Sequence[Row], Sequence[str]]) -> None:
    summary, setup = data
    figure.set_size_inches(7.2, 1.6 + 0.27 * len(summary))
    axes, places, handles = figure.subplots(), np.arange(len(summary)), {}
    for index, (key, label) in enumerate(
        (("boxdro_seconds", "boxdro"), ("scipsdp_seconds", "SCIP-SDP, its best mode and form"))
    ):
        if any(row.get(key) is not None for row in summary):
            values = [math.nan if row.get(key) is None else max(row[key], 0.01 if index else 1e-4) for row in summary]
            (handles[label],) = axes.plot(values, places, "os"[index], color=colour(index), markersize=5)
    axes.set_yticks(places, [row["case"] + (f", {row['steps']} steps" if row["steps"] else "") for row in summary])
    axes.grid(axis="y", color="#dddddd", linewidth=0.6)
    axes.set(xlabel="seconds", ylim=(len(summary) - 0.5, -0.5))
    logarithmic(axes, "x")
    figure.suptitle("\n".join(setup), fontsize=6, color="#555555")
    legend(figure, handles)


def growth(figure: Figure, rows: Sequence[Row]) -> None:
    handles = {}
    for axes, (key, label) in zip(
        figure.subplots(1, 2), (("sdp_solves", "SDP solves"), ("seconds", "seconds")), strict=True
    ):
        for index, case in enumerate(dict.fromkeys(row["case"] for row in rows)):
            own = [row for row in rows if row["case"] == case]
            (handles[f"{case}.toml"],) = axes.plot(
                [row["steps"] for row in own], [row[key] for row in own], "o-", color=colour(index)
            )
        axes.set(xlabel="steps N on each axis", ylabel=label)
        logarithmic(axes, "xy")
    legend(figure, handles)
