"""A result on one axis: the histograms and each worst case under the boxes, over a bar for each set."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from boxdro.plots.result.canvas import (
    ATOM_AREA,
    ATOMS_LABEL,
    DOMAIN_STYLE,
    NAMED_SETS,
    PlottedWorstCase,
    ResultCanvas,
)
from boxdro.plots.result.source_colours import GREY
from boxdro.plots.style import colour
from boxdro.problems.box.confidence import Confidence

# In inches.
DENSITY_HEIGHT = 1.9
LONE_WORST_CASE_HEIGHT = 1.9
WORST_CASE_HEIGHT = 1.2
BAR_HEIGHT = 0.2
TEXT_HEIGHT = 0.9  # for the title, the ticks and the legend
TITLE_LINE_HEIGHT = 0.13  # for each further line of a worst case's title

TITLE_LETTERS = 76

_OPACITY = {"at_most": 0.35, "at_least": 0.8}


def draw(figure: Figure, canvas: ResultCanvas) -> None:
    has_data = any(source.histogram or source.shown_samples for source in canvas.sources)
    set_count = len(canvas.confidence_sets())
    set_rows = set_count if set_count <= NAMED_SETS else 1
    bar_rows = len(canvas.boxes) + set_rows + len(canvas.sources)

    heights = _panel_heights(len(canvas.worst_cases), bar_rows, has_data=has_data)
    title_breaks = sum(worst_case.title(TITLE_LETTERS).count("\n") for worst_case in canvas.worst_cases)
    figure.set_size_inches(6.4, sum(heights) + TEXT_HEIGHT + TITLE_LINE_HEIGHT * title_breaks)
    grid = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)
    *panels, bottom = grid[:, 0]

    for axes in panels:
        _draw_backdrop(axes, canvas)
    _draw_bars(bottom, canvas, bar_rows)
    if has_data:
        _draw_densities(panels.pop(0), canvas)
    for axes, worst_case in zip(panels, canvas.worst_cases, strict=True):
        _draw_atoms(axes, canvas, worst_case)

    bottom.set(xlim=canvas.limits[0])
    canvas.name_axis(bottom.xaxis, index=0, letters=70)
    figure.align_ylabels()
    canvas.add_omissions()


def _panel_heights(worst_case_count: int, bar_rows: int, has_data: bool) -> list[float]:
    """From the top: the densities if there are data, each worst case, and the bars."""
    heights = []
    if has_data:
        heights.append(DENSITY_HEIGHT)
    if worst_case_count == 1 and not has_data:
        heights.append(LONE_WORST_CASE_HEIGHT)
    else:
        heights += [WORST_CASE_HEIGHT] * worst_case_count
    heights.append(BAR_HEIGHT * (bar_rows + 0.5))
    return heights


def _interval(canvas: ResultCanvas, lower: Sequence[float], upper: Sequence[float]) -> tuple[float, float]:
    (low,) = canvas.clipped(lower)
    (high,) = canvas.clipped(upper)
    return low, high


def _draw_backdrop(axes: Any, canvas: ResultCanvas) -> None:
    """The domain and the boxes, as bands behind a panel."""
    domain = canvas.problem.domain
    if np.isfinite(domain).any():
        low, high = _interval(canvas, *domain)
        canvas.handles["domain"] = axes.axvspan(low, high, zorder=0, **DOMAIN_STYLE)

    for index, box in enumerate(canvas.boxes):
        low, high = _interval(canvas, box.lower, box.upper)
        shade = colour(index)
        axes.axvspan(low, high, zorder=0.5, facecolor=(shade, 0.12), edgecolor=shade, linewidth=0.6)


def _draw_bars(axes: Any, canvas: ResultCanvas, row_count: int) -> None:
    """From the top: the boxes, the confidence sets, and each source's mean."""

    def bar(row: int, lower: Sequence[float], upper: Sequence[float], style: dict[str, Any]) -> Any:
        low, high = _interval(canvas, lower, upper)
        (patch,) = axes.barh(row, high - low, left=low, height=0.55, **style)
        return patch

    for index, box in enumerate(canvas.boxes):
        style = canvas.box_style(index, opacity=0.3)
        canvas.handles[canvas.box_label(index)] = bar(index, box.lower, box.upper, style)
        for edge, limit, marker in zip(box.lower + box.upper, canvas.limits[0], "<>", strict=True):
            if math.isinf(edge):
                canvas.mark_open_side(axes, (limit, index), marker, index)

    sets = canvas.confidence_sets()
    row = len(canvas.boxes)
    for confidence, label, style in sets:
        canvas.handles[label] = bar(row, confidence.lower, confidence.upper, style)
        if len(sets) <= NAMED_SETS:  # more than that share one row
            row += 1

    first_source_row = row_count - len(canvas.sources)
    for index in range(len(canvas.sources)):
        _draw_mean(axes, canvas, index, row=first_source_row + index)

    axes.set(ylim=(row_count - 0.4, -0.6), yticks=[])
    axes.spines["left"].set_visible(False)


def _draw_mean(axes: Any, canvas: ResultCanvas, index: int, row: int) -> None:
    source = canvas.sources[index]
    label = "mean ± 1σ"
    if canvas.problem.sources:
        label = f"{canvas.source_name(index)}: {label}"
    deviation = math.sqrt(source.covariance[0][0])
    shade = canvas.source_colour(index)
    canvas.handles[label] = axes.errorbar(source.mean, [row], xerr=deviation, fmt="+", color=shade, capsize=3)


def _draw_densities(axes: Any, canvas: ResultCanvas) -> None:
    for index, source in enumerate(canvas.sources):
        shade = canvas.source_colour(index)
        _draw_histogram(axes, canvas, source.histogram, shade)
        if source.shown_samples:
            _draw_samples(axes, canvas, source.shown_samples, shade)
    axes.autoscale_view(scalex=False)
    axes.set(ylim=(0, None), ylabel="density")


def _draw_histogram(axes: Any, canvas: ResultCanvas, histogram: Sequence[Confidence], shade: str) -> None:
    for bound, opacity in _OPACITY.items():
        rectangles = []
        for row in histogram:
            mass = getattr(row, bound)
            if mass is not None and row.lower != row.upper:  # a single point has no density
                rectangles.append(_rectangle(canvas, row, mass))
        if not rectangles:
            continue

        axes.add_collection(PolyCollection(rectangles, facecolor=(shade, opacity), linewidth=0, antialiased=False))
        label = "histogram: " + bound.replace("_", " ")
        canvas.handles[label] = Patch(facecolor=(GREY, opacity))


def _rectangle(canvas: ResultCanvas, row: Confidence, mass: float) -> list[tuple[float, float]]:
    """The corners of a histogram's row, as a rectangle whose area is the mass."""
    low, high = _interval(canvas, row.lower, row.upper)
    density = mass / (row.upper[0] - row.lower[0])
    return [(low, 0.0), (low, density), (high, density), (high, 0.0)]


def _draw_samples(axes: Any, canvas: ResultCanvas, samples: Sequence[Sequence[float]], shade: str) -> None:
    """Their histogram, and a tick for each at the foot of the panel."""
    values = np.array(samples)[:, 0]
    low, high = canvas.limits[0]
    shown = values[(low <= values) & (values <= high)]

    counts, edges = np.histogram(shown, bins=math.isqrt(len(shown)) + 1)
    densities = counts / len(values) / np.diff(edges)
    axes.stairs(densities, edges, color=shade, linewidth=1)

    tick_heights = np.full(len(shown), 0.02)
    axes.plot(shown, tick_heights, "|", color=shade, alpha=0.5, transform=axes.get_xaxis_transform())
    canvas.add_marker("samples", "|")


def _draw_atoms(axes: Any, canvas: ResultCanvas, worst_case: PlottedWorstCase) -> None:
    """Each atom as a stem as high as its mass."""
    for source, atoms in worst_case.atoms.items():
        shown = [atom for atom in atoms if canvas.shows(atom, axes=[0])]
        positions = [atom.position[0] for atom in shown]
        masses = np.array([atom.mass for atom in shown])

        shade = canvas.atom_colour(source)
        axes.vlines(positions, 0, masses, color=shade, linewidth=0.9)
        style = {"color": (shade, 0.55), "edgecolor": shade, "linewidth": 0.5, "clip_on": False, "zorder": 4}
        axes.scatter(positions, masses, s=ATOM_AREA * masses / 2, **style)

    heaviest = max(atom.mass for atom in worst_case.all_atoms())
    axes.set(ylim=(0, 1.2 * heaviest), ylabel="probability")
    axes.set_title(worst_case.title(TITLE_LETTERS), loc="left", fontsize=8)
    canvas.add_atom_marker(ATOMS_LABEL, "o")
