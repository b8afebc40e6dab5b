"""A result on one axis: the histograms and each worst case under the boxes, over a bar for each set."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from boxdro.plots.result.canvas import ATOM_AREA, DOMAIN, GREY, NAMED_SETS, PlottedWorstCase, ResultCanvas
from boxdro.plots.style import colour
from boxdro.problems.box.confidence import Confidence

# Heights in inches.
DENSITIES, LONE_CASE, CASE, BAR, TRIMMINGS = 1.9, 1.9, 1.2, 0.2, 0.9
_OPACITY = {"at_most": 0.35, "at_least": 0.8}


def draw(figure: Figure, scene: ResultCanvas) -> None:
    has_data = any(source.histogram or source.shown_samples for source in scene.sources)
    sets = len(scene.confidence_sets())
    rows = len(scene.boxes) + (sets if sets <= NAMED_SETS else 1) + len(scene.sources)
    lone = len(scene.cases) == 1 and not has_data
    heights = [*[DENSITIES] * has_data, *[LONE_CASE if lone else CASE] * len(scene.cases), BAR * (rows + 0.5)]
    figure.set_size_inches(6.4, sum(heights) + TRIMMINGS)
    *panels, bottom = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    for axes in panels:
        _backdrop(axes, scene)
    _bars(bottom, scene, rows)
    if has_data:
        _densities(panels[0], scene)
    for axes, case in zip(panels[has_data:], scene.cases, strict=True):
        _stems(axes, scene, case)
    bottom.set(xlim=scene.frames[0])
    scene.name_axis(bottom.xaxis, 0, 70)
    figure.align_ylabels()
    scene.add_omissions()


def _span(scene: ResultCanvas, lower: Sequence[float], upper: Sequence[float]) -> tuple[float, float]:
    return scene.clipped(lower)[0], scene.clipped(upper)[0]


def _backdrop(axes: Any, scene: ResultCanvas) -> None:
    if np.isfinite(scene.problem.domain).any():
        scene.handles["domain"] = axes.axvspan(*_span(scene, *scene.problem.domain), zorder=0, **DOMAIN)
    for index, box in enumerate(scene.boxes):
        style = {"facecolor": (colour(index), 0.12), "edgecolor": colour(index), "linewidth": 0.6}
        axes.axvspan(*_span(scene, box.lower, box.upper), zorder=0.5, **style)


def _bars(axes: Any, scene: ResultCanvas, rows: int) -> None:
    def bar(row: int, lower: Sequence[float], upper: Sequence[float], style: dict[str, Any]) -> Any:
        low, high = _span(scene, lower, upper)
        return axes.barh(row, high - low, left=low, height=0.55, **style)[0]

    for row, box in enumerate(scene.boxes):
        scene.handles[scene.box_label(row)] = bar(row, box.lower, box.upper, scene.box_style(row, 0.3))
    sets = scene.confidence_sets()
    for index, (item, label, style) in enumerate(sets):
        scene.handles[label] = bar(len(scene.boxes) + index * (len(sets) <= NAMED_SETS), item.lower, item.upper, style)
    for index, source in enumerate(scene.sources):
        label = f"{scene.source_name(index)}: mean ± 1σ" if scene.problem.sources else "mean ± 1σ"
        row, deviation = rows - len(scene.sources) + index, math.sqrt(source.covariance[0][0])
        scene.handles[label] = axes.errorbar(
            source.mean, [row], xerr=deviation, fmt="+", color=scene.source_colour(index), capsize=3
        )
    axes.set(ylim=(rows - 0.4, -0.6), yticks=[])
    axes.spines["left"].set_visible(False)


def _densities(axes: Any, scene: ResultCanvas) -> None:
    for index, source in enumerate(scene.sources):
        shade = scene.source_colour(index)
        for bound, opacity in _OPACITY.items():
            if blocks := [block for row in source.histogram if (block := _block(scene, row, getattr(row, bound)))]:
                axes.add_collection(PolyCollection(blocks, facecolor=(shade, opacity), linewidth=0, antialiased=False))
                scene.handles[f"histogram: {bound.replace('_', ' ')}"] = Patch(facecolor=(GREY, opacity))
        if source.shown_samples:
            values = np.array(source.shown_samples)[:, 0]
            near = values[(scene.frames[0, 0] <= values) & (values <= scene.frames[0, 1])]
            counts, edges = np.histogram(near, bins=math.isqrt(len(near)) + 1)
            axes.stairs(counts / len(values) / np.diff(edges), edges, color=shade, linewidth=1)
            axes.plot(near, np.full(len(near), 0.02), "|", color=shade, alpha=0.5, transform=axes.get_xaxis_transform())
            scene.add_marker("samples", "|")
    axes.autoscale_view(scalex=False)
    axes.set(ylim=(0, None), ylabel="density")


def _block(scene: ResultCanvas, row: Confidence, mass: float | None) -> list[tuple[float, float]] | None:
    """A row as a rectangle whose area is the mass. A single point has no density."""
    if mass is None or row.lower == row.upper:
        return None
    (low, high), height = _span(scene, row.lower, row.upper), mass / (row.upper[0] - row.lower[0])
    return [(low, 0.0), (low, height), (high, height), (high, 0.0)]


def _stems(axes: Any, scene: ResultCanvas, case: PlottedWorstCase) -> None:
    for source, atoms in case.atoms.items():
        shown, shade = [atom for atom in atoms if scene.shows(atom, [0])], scene.source_colour(source)
        positions, masses = [atom.position[0] for atom in shown], np.array([atom.mass for atom in shown])
        axes.vlines(positions, 0, masses, color=shade, linewidth=0.9)
        style = {"color": (shade, 0.55), "edgecolor": shade, "linewidth": 0.5, "clip_on": False, "zorder": 4}
        axes.scatter(positions, masses, s=ATOM_AREA * masses / 2, **style)
    heaviest = max(atom.mass for atoms in case.atoms.values() for atom in atoms)
    axes.set(ylim=(0, 1.2 * heaviest), ylabel="probability")
    axes.set_title(case.title(68), loc="left", fontsize=8)
    scene.add_marker("worst-case atoms (area ∝ mass)", "o")
