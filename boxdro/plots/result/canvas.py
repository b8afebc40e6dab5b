"""What the pictures of a result share: the axes' limits, colours, labels and the legend's entries."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D

from boxdro.bnb.result import Result
from boxdro.plots.lettering import fitted, wrapped
from boxdro.plots.result.axis_limits import axis_limits
from boxdro.plots.result.source_colours import GREY, source_colours
from boxdro.plots.style import colour
from boxdro.problems.arrays import Floats
from boxdro.problems.box.boxes import Atom
from boxdro.problems.box.confidence import Confidence
from boxdro.problems.box.guarantees import Guarantee, source_label
from boxdro.problems.box.problem import Problem
from boxdro.problems.input.names import display_width

ATOM_AREA = 420  # in square points, for a mass of 1
ATOMS_LABEL = "worst-case atoms (area ∝ mass)"
MOST_WORST_CASES = 4
NAMED_SETS = 6  # more confidence sets than this share one entry of the legend
TICK_DIGITS = 5  # that all ticks of an axis may have in common
ATOM_RED = "#CC3311"  # sets the atoms of a grey source apart from its samples
MOST_TITLE_LETTERS = 450  # a longer title loses its end
OPEN_LABEL = "open side"
DOMAIN_STYLE = {"facecolor": "#f4f4f4", "edgecolor": "#bbbbbb"}


def worst_case_text(value: float | None) -> str:
    return "worst case unknown" if value is None else f"worst case {value:.6g}"


class PlottedWorstCase(NamedTuple):
    """A requirement's worst case, with the atoms of each source by its number. A lone threshold has no text."""

    text: str
    value: float | None
    atoms: dict[int, tuple[Atom, ...]]

    def title(self, letters: int, prefix: str = "") -> str:
        """The value ends the last line if there is room, and else takes one of its own."""
        if not self.text:
            return ""
        text = wrapped(prefix + self.text, letters, lines=MOST_TITLE_LETTERS // letters)
        value = worst_case_text(self.value)
        last_line = text.rpartition("\n")[2]
        separator = " " if display_width(f"{last_line}: {value}") <= letters else "\n"
        return f"{text}:{separator}{value}"

    def all_atoms(self) -> list[Atom]:
        atoms: list[Atom] = []
        for source_atoms in self.atoms.values():
            atoms += source_atoms
        return atoms


def _worst_case_of(problem: Problem, guarantee: Guarantee) -> PlottedWorstCase:
    labels = [source_label(problem, source) for source in range(len(problem.all_sources))]
    atoms_by_source = {}
    for label, atoms in guarantee.adversaries.items():
        if label in labels and atoms:
            atoms_by_source[labels.index(label)] = atoms
    text = " ".join(guarantee.text.split())
    return PlottedWorstCase(text, guarantee.worst_case, atoms_by_source)


def _worst_cases(problem: Problem, result: Result) -> list[PlottedWorstCase]:
    """Those that have atoms to draw."""
    if result.requirements:
        worst_cases = [_worst_case_of(problem, guarantee) for guarantee in result.requirements]
    else:
        worst_cases = [PlottedWorstCase(text="", value=None, atoms={0: result.atoms})]
    return [worst_case for worst_case in worst_cases if worst_case.all_atoms()]


def _confidence_label(confidence: Confidence) -> str:
    bounds = "P"
    if confidence.at_least is not None:
        bounds = f"{confidence.at_least:g} ≤ {bounds}"
    if confidence.at_most is not None:
        bounds += f" ≤ {confidence.at_most:g}"
    return f"confidence set: {bounds}"


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


class ResultCanvas:
    """A result, ready to be drawn.

    `limits` has the lowest and the highest value shown on each axis. `handles` collects the legend's entries by label.
    """

    def __init__(self, problem: Problem, result: Result) -> None:
        self.problem = problem
        self.boxes = result.boxes
        self.sources = [source for _, source in problem.all_sources]
        self.handles: dict[str, Any] = {}
        self._source_colours = source_colours([name for name, _ in problem.all_sources])

        worst_cases = _worst_cases(problem, result)
        self.worst_cases = worst_cases[:MOST_WORST_CASES]
        self._hidden_count = len(worst_cases) - len(self.worst_cases)
        self._atoms: list[Atom] = []
        for worst_case in self.worst_cases:
            self._atoms += worst_case.all_atoms()

        limits = []
        for axis in range(problem.dimension):
            positions = [atom.position[axis] for atom in self._atoms]
            limits.append(axis_limits(problem, self.boxes, positions, axis))
        self.limits = np.array(limits)

    def clipped(self, corner: Sequence[float]) -> Floats:
        """A corner brought in to just outside the limits, since Matplotlib cannot draw to infinity."""
        low, high = self.limits.T
        lengths = high - low
        return np.clip(corner, low - lengths, high + lengths)

    def shows(self, atom: Atom, axes: Sequence[int]) -> bool:
        low, high = self.limits.T
        return all(low[axis] <= atom.position[axis] <= high[axis] for axis in axes)

    def source_colour(self, source: int) -> str:
        return self._source_colours[source]

    def atom_colour(self, source: int) -> str:
        shade = self.source_colour(source)
        return ATOM_RED if shade == GREY else shade

    def source_name(self, source: int) -> str:
        return source_label(self.problem, source)

    def box_style(self, index: int, opacity: float) -> dict[str, Any]:
        shade = colour(index)
        hatch = "//" if self.boxes[index].weight < 0 else ""
        return {"facecolor": (shade, opacity), "edgecolor": shade, "hatch": hatch, "linewidth": 1.5}

    def box_label(self, index: int) -> str:
        box = self.boxes[index]
        if self.problem.threshold is None:
            return box.name
        return f"{box.name} (weight {box.weight:.4g})"

    def confidence_sets(self) -> list[tuple[Confidence, str, dict[str, Any]]]:
        """Each set with its label and its style."""
        sets = []
        for source, ambiguity in enumerate(self.sources):
            sets += [(source, confidence) for confidence in ambiguity.confidence]

        styled = []
        for index, (source, confidence) in enumerate(sets):
            if len(sets) > NAMED_SETS:
                label = "confidence sets"
                shade = self.source_colour(source)
            elif len(self.sources) > 1:
                label = f"{self.source_name(source)}: {_confidence_label(confidence)}"
                shade = self.source_colour(source)
            else:
                label = _confidence_label(confidence)
                shade = colour(-2 - index)  # from the end of the colours, as the boxes take the first
            style = {"facecolor": "none", "edgecolor": shade, "linestyle": "--"}
            styled.append((confidence, label, style))
        return styled

    def name_axis(self, axis: Any, index: int, letters: int) -> None:
        """Ticks show whole values, and not their distance from an offset, unless they would need many digits."""
        name = self.problem.axis_name(index)
        axis.set_label_text(fitted(name, letters, lines=3))

        low, high = self.limits[index]
        needs_offset = (high - low) * 10**TICK_DIGITS < abs(low)
        axis.get_major_formatter().set_useOffset(bool(needs_offset))

    def add_marker(self, label: str, marker: str, shade: str = GREY) -> None:
        self.handles[label] = Line2D([], [], marker=marker, linestyle="", color=shade, markersize=6)

    def add_atom_marker(self, label: str, marker: str) -> None:
        """With several sources, the legend's marker has none of their colours."""
        shade = self.atom_colour(0) if len(self.sources) == 1 else "white"
        style: dict[str, Any] = {"markerfacecolor": (shade, 0.55), "markeredgecolor": "black", "markeredgewidth": 0.5}
        self.handles[label] = Line2D([], [], marker=marker, linestyle="", markersize=6, **style)

    def mark_open_side(self, axes: Any, place: Sequence[float], marker: str, box: int) -> None:
        """An arrowhead on the frame, where a box runs on without end."""
        axes.plot(*place, marker=marker, color=colour(box), markersize=8, clip_on=False, zorder=6)
        if OPEN_LABEL not in self.handles:
            self.add_marker(OPEN_LABEL, marker, colour(box))

    def add_omissions(self) -> None:
        """Says in the legend what the picture leaves out."""
        all_axes = range(self.problem.dimension)
        far_masses = [atom.mass for atom in self._atoms if not self.shows(atom, all_axes)]
        if far_masses:
            far_atoms = _counted(len(far_masses), "far atom")
            self.add_marker(f"not shown: {far_atoms} of mass ≤ {max(far_masses):.2g}", marker="")
        if self._hidden_count:
            hidden = _counted(self._hidden_count, "more worst case")
            self.add_marker(f"not shown: {hidden}", marker="")
