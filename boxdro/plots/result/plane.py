"""A result on two or more axes: a panel for each pair.

`pair` has the problem's two axes that a panel shows. `shrink` divides the markers' sizes where panels are many.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from boxdro.plots.result.canvas import ATOM_AREA, ATOMS_LABEL, DOMAIN_STYLE, PlottedWorstCase, ResultCanvas
from boxdro.plots.result.source_colours import GREY
from boxdro.plots.style import LEGEND_LETTERS
from boxdro.problems.arrays import Floats

MARKERS = "DsPX"  # one for each requirement; none is round, as samples are
OUTLINE_SIZE = 5.0  # in points: a lighter atom gets an outline of this size, so that it can be seen
OUTLINED_MASS = 1e-5  # and one that is lighter than this does not matter
LETTERS_PER_INCH = 11
TICKS_PER_INCH = 1.5


def draw(figure: Figure, canvas: ResultCanvas) -> None:
    panels_across = canvas.problem.dimension - 1
    inches = 4.4 if panels_across == 1 else min(2.9 * panels_across, 14)
    figure.set_size_inches(inches + 1.0, inches + 0.6)
    grid = figure.add_gridspec(panels_across, panels_across)

    shrink = max(1, panels_across / 3)
    letters = int(LETTERS_PER_INCH * inches / panels_across)
    tick_intervals = int(TICKS_PER_INCH * inches / panels_across) + 1
    for y_index in range(1, panels_across + 1):
        for x_index in range(y_index):
            axes = figure.add_subplot(grid[y_index - 1, x_index])
            _draw_panel(axes, canvas, [x_index, y_index], shrink)
            for axis, index in ((axes.xaxis, x_index), (axes.yaxis, y_index)):
                canvas.name_axis(axis, index, letters)
                axis.set_major_locator(MaxNLocator(tick_intervals, steps=[1, 2, 2.5, 5, 10]))
            axes.label_outer()

    figure.align_labels()
    canvas.add_omissions()


def _draw_panel(axes: Any, canvas: ResultCanvas, pair: list[int], shrink: float) -> None:
    _draw_rectangles(axes, canvas, pair)
    for box in range(len(canvas.boxes)):
        _mark_open_sides(axes, canvas, box, pair)
    for source in range(len(canvas.sources)):
        _draw_source(axes, canvas, source, pair, shrink)
    for worst_case, marker in zip(canvas.worst_cases, MARKERS, strict=False):
        _draw_atoms(axes, canvas, worst_case, marker, pair, shrink)

    x_limits, y_limits = canvas.limits[pair]
    axes.set(xlim=x_limits, ylim=y_limits)


def _draw_rectangles(axes: Any, canvas: ResultCanvas, pair: list[int]) -> None:
    """The domain, the boxes and the confidence sets."""

    def rectangle(lower: Sequence[float], upper: Sequence[float], style: dict[str, Any]) -> Any:
        low = canvas.clipped(lower)[pair]
        high = canvas.clipped(upper)[pair]
        width, height = high - low
        return axes.add_patch(Rectangle(tuple(low), width, height, **style))

    domain = canvas.problem.domain
    if np.isfinite(domain).any():
        canvas.handles["domain"] = rectangle(*domain, DOMAIN_STYLE)
    for index, box in enumerate(canvas.boxes):
        style = canvas.box_style(index, opacity=0.2)
        canvas.handles[canvas.box_label(index)] = rectangle(box.lower, box.upper, style)
    for confidence, label, style in canvas.confidence_sets():
        canvas.handles[label] = rectangle(confidence.lower, confidence.upper, style)


def _mark_open_sides(axes: Any, canvas: ResultCanvas, index: int, pair: list[int]) -> None:
    """In the middle of what the panel shows of each such side."""
    box = canvas.boxes[index]
    corners = np.array([box.lower, box.upper])[:, pair]
    shown = np.clip(corners, *canvas.limits[pair].T)
    for (end, direction), marker in {(0, 0): "<", (1, 0): ">", (0, 1): "v", (1, 1): "^"}.items():
        if np.isinf(corners[end, direction]):
            place = shown.mean(axis=0)
            place[direction] = shown[end, direction]
            canvas.mark_open_side(axes, place, marker, index)


def _ellipse(mean: Floats, covariance: Floats) -> Floats:
    """[axis, point]: the points one standard deviation from the mean."""
    angles = np.linspace(0, 2 * np.pi, 200)
    circle = np.array([np.cos(angles), np.sin(angles)])
    return mean[:, None] + np.linalg.cholesky(covariance) @ circle


def _draw_source(axes: Any, canvas: ResultCanvas, index: int, pair: list[int], shrink: float) -> None:
    """Its samples, its mean and its covariance."""
    source = canvas.sources[index]
    shade = canvas.source_colour(index)
    if source.shown_samples:
        xs, ys = np.array(source.shown_samples)[:, pair].T
        axes.plot(xs, ys, ".", color=shade, alpha=0.45, markersize=4.5 / np.sqrt(shrink), markeredgewidth=0)
        canvas.add_marker("samples", ".", shade if len(canvas.sources) == 1 else GREY)

    mean = np.array(source.mean)[pair]
    covariance = np.array(source.covariance)[np.ix_(pair, pair)]
    mean_shade = "black" if shade == GREY else shade
    (cross,) = axes.plot(*mean, "+", color=mean_shade, markersize=9, zorder=5)
    (ring,) = axes.plot(*_ellipse(mean, covariance), color=shade, linewidth=0.9, zorder=5)

    if canvas.problem.sources:
        label = f"{canvas.source_name(index)}: mean and 1σ"
        canvas.handles[label] = Line2D([], [], color=shade, marker="+", markersize=9, linewidth=0.9)
    else:
        canvas.handles["mean"] = cross
        canvas.handles["covariance ellipse (1σ)"] = ring


def _draw_atoms(
    axes: Any, canvas: ResultCanvas, worst_case: PlottedWorstCase, marker: str, pair: list[int], shrink: float
) -> None:
    x_index, y_index = pair
    style = {"marker": marker, "edgecolor": "black", "linewidth": 0.5, "zorder": 4, "clip_on": False}
    for source, atoms in worst_case.atoms.items():
        shown = [atom for atom in atoms if canvas.shows(atom, pair)]
        xs = [atom.position[x_index] for atom in shown]
        ys = [atom.position[y_index] for atom in shown]
        masses = np.array([atom.mass for atom in shown])
        areas = ATOM_AREA * masses / 2 / shrink  # a diamond is twice as large as a dot of its size
        shade = canvas.atom_colour(source)
        axes.scatter(xs, ys, s=areas, color=(shade, 0.55), **style)

        outline_size = OUTLINE_SIZE / np.sqrt(shrink)
        is_small = (areas < outline_size**2) & (masses >= OUTLINED_MASS)
        outline = {"marker": marker, "markersize": outline_size, "fillstyle": "none", "linestyle": "", "color": shade}
        if is_small.any():  # an empty line that is not clipped would claim room at the figure's corner
            axes.plot(np.compress(is_small, xs), np.compress(is_small, ys), zorder=4, clip_on=False, **outline)

    label = worst_case.title(LEGEND_LETTERS, prefix="atoms of ") or ATOMS_LABEL
    canvas.add_atom_marker(label, marker)
