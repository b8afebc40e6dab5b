"""A result on two or more axes: a panel for each pair."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from boxdro.plots.result.canvas import ATOM_AREA, DOMAIN, GREY, ResultCanvas

MARKERS = "osD^"  # one for each requirement
LETTERS_PER_INCH = 11


def draw(figure: Figure, scene: ResultCanvas) -> None:
    panels = scene.problem.dimension - 1
    side = 4.4 if panels == 1 else min(2.9 * panels, 14)
    figure.set_size_inches(side + 1.0, side + 0.6)
    grid = figure.add_gridspec(panels, panels)
    for second in range(1, panels + 1):
        for first in range(second):
            axes = figure.add_subplot(grid[second - 1, first])
            _panel(axes, scene, [first, second], crowding=max(1, panels / 3))
            for axis, index in ((axes.xaxis, first), (axes.yaxis, second)):
                scene.name_axis(axis, index, int(LETTERS_PER_INCH * side / panels))
                axis.set_major_locator(MaxNLocator(int(1.5 * side / panels) + 1, steps=[1, 2, 2.5, 5, 10]))
            axes.label_outer()
    figure.align_labels()
    scene.add_omissions()


def _panel(axes: Any, scene: ResultCanvas, pair: list[int], crowding: float) -> None:
    def rectangle(lower: Sequence[float], upper: Sequence[float], style: dict[str, Any]) -> Any:
        low, high = scene.clipped(lower)[pair], scene.clipped(upper)[pair]
        return axes.add_patch(Rectangle(tuple(low), *(high - low), **style))

    if np.isfinite(scene.problem.domain).any():
        scene.handles["domain"] = rectangle(*scene.problem.domain, DOMAIN)
    for index, box in enumerate(scene.boxes):
        scene.handles[scene.box_label(index)] = rectangle(box.lower, box.upper, scene.box_style(index, 0.2))
    for item, label, style in scene.confidence_sets():
        scene.handles[label] = rectangle(item.lower, item.upper, style)
    for source in range(len(scene.sources)):
        _source(axes, scene, source, pair, crowding)
    for case, marker in zip(scene.cases, MARKERS, strict=False):
        for source, atoms in case.atoms.items():
            shown = [atom for atom in atoms if scene.shows(atom, pair)]
            axes.scatter(
                *np.reshape([np.array(atom.position)[pair] for atom in shown], (-1, 2)).T,
                s=[ATOM_AREA * atom.mass / crowding for atom in shown],
                marker=marker,
                color=(scene.source_colour(source), 0.55),
                edgecolor="black",
                linewidth=0.5,
                zorder=4,
                clip_on=False,
            )
        scene.add_marker(f"atoms of {case.title(60)}" if case.text else "worst-case atoms (area ∝ mass)", marker)
    axes.set(xlim=scene.frames[pair[0]], ylim=scene.frames[pair[1]])


def _source(axes: Any, scene: ResultCanvas, index: int, pair: list[int], crowding: float) -> None:
    source, shade = scene.sources[index], scene.source_colour(index)
    if source.shown_samples:
        axes.plot(
            *np.array(source.shown_samples)[:, pair].T, ".", color=shade, alpha=0.45, markersize=4.5 / crowding, mew=0
        )
        scene.add_marker("samples", ".")
    mean, covariance = np.array(source.mean)[pair], np.array(source.covariance)[np.ix_(pair, pair)]
    turn = np.linspace(0, 2 * np.pi, 200)
    ellipse = mean[:, None] + np.linalg.cholesky(covariance) @ np.array([np.cos(turn), np.sin(turn)])
    (cross,) = axes.plot(*mean, "+", color="black" if shade == GREY else shade, markersize=9, zorder=5)
    (ring,) = axes.plot(*ellipse, color=shade, linewidth=0.9, zorder=5)
    if scene.problem.sources:
        label = f"{scene.source_name(index)}: mean and 1σ"
        scene.handles[label] = Line2D([], [], color=shade, marker="+", markersize=9, linewidth=0.9)
    else:
        scene.handles |= {"mean": cross, "covariance ellipse (1σ)": ring}
