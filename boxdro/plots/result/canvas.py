"""What the pictures of a result share: frames, colours, labels and the legend's entries."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D

from boxdro.bnb.result import Result
from boxdro.plots.lettering import fitted
from boxdro.plots.result.axis_limits import frame
from boxdro.plots.style import colour
from boxdro.problems.arrays import Floats
from boxdro.problems.box.boxes import Atom
from boxdro.problems.box.confidence import Confidence
from boxdro.problems.box.guarantees import Guarantee, source_label
from boxdro.problems.box.problem import Problem

ATOM_AREA = 420  # in square points, for a mass of 1
MOST_CASES = 4
NAMED_SETS = 6  # more confidence sets than this share one entry of the legend
TICK_DIGITS = 5  # that all ticks of an axis may have in common
GREY = "#555555"
DOMAIN = {"facecolor": "#f4f4f4", "edgecolor": "#bbbbbb"}


class PlottedWorstCase(NamedTuple):
    """A requirement's worst case, with the atoms of each source by its number. A lone threshold has no text."""

    text: str
    worst_case: float | None
    atoms: dict[int, tuple[Atom, ...]]

    def title(self, letters: int) -> str:
        worst = "unknown" if self.worst_case is None else f"{self.worst_case:.6g}"
        return f"{fitted(self.text, letters)}: worst case {worst}" if self.text else ""


def _case(problem: Problem, guarantee: Guarantee) -> PlottedWorstCase:
    labels = [source_label(problem, source) for source in range(len(problem.all_sources))]
    atoms = {labels.index(label): atoms for label, atoms in guarantee.adversaries.items() if label in labels and atoms}
    return PlottedWorstCase(" ".join(guarantee.text.split()), guarantee.worst_case, atoms)


class ResultCanvas:
    def __init__(self, problem: Problem, result: Result) -> None:
        self.problem, self.boxes = problem, result.boxes
        self.sources = [source for _, source in problem.all_sources]
        self.handles: dict[str, Any] = {}
        cases = [_case(problem, item) for item in result.requirements] or [
            PlottedWorstCase("", None, {0: result.atoms})
        ]
        cases = [case for case in cases if any(case.atoms.values())]
        self.cases, self._hidden = cases[:MOST_CASES], len(cases[MOST_CASES:])
        self._atoms = [atom for case in self.cases for atoms in case.atoms.values() for atom in atoms]
        self.frames = np.array(
            [
                frame(problem, self.boxes, [atom.position[axis] for atom in self._atoms], axis)
                for axis in range(problem.dimension)
            ]
        )

    def clipped(self, corner: Sequence[float]) -> Floats:
        """A corner brought in to just outside the frames, since Matplotlib cannot draw to infinity."""
        low, high = self.frames.T
        return np.clip(corner, low - (high - low), high + (high - low))

    def shows(self, atom: Atom, axes: Sequence[int]) -> bool:
        return all(self.frames[axis, 0] <= atom.position[axis] <= self.frames[axis, 1] for axis in axes)

    def source_colour(self, source: int) -> str:
        return GREY if len(self.sources) == 1 else colour(len(self.boxes) + source)

    def source_name(self, source: int) -> str:
        return source_label(self.problem, source)

    def box_style(self, index: int, opacity: float) -> dict[str, Any]:
        hatch = "//" * (self.boxes[index].weight < 0)
        return {"facecolor": (colour(index), opacity), "edgecolor": colour(index), "hatch": hatch, "linewidth": 1.5}

    def box_label(self, index: int) -> str:
        box = self.boxes[index]
        return box.name if self.problem.threshold is None else f"{box.name} (weight {box.weight:.4g})"

    def confidence_sets(self) -> list[tuple[Confidence, str, dict[str, Any]]]:
        """Each set with its label and its style."""
        sets = [(source, item) for source, known in enumerate(self.sources) for item in known.confidence]
        styled = []
        for index, (source, item) in enumerate(sets):
            least = "" if item.at_least is None else f"{item.at_least:g} ≤ "
            label = f"confidence set: {least}P" + ("" if item.at_most is None else f" ≤ {item.at_most:g}")
            shade = colour(-2 - index) if len(self.sources) == 1 else self.source_colour(source)
            if len(sets) > NAMED_SETS:
                label, shade = "confidence sets", self.source_colour(source)
            elif len(self.sources) > 1:
                label = f"{self.source_name(source)}: {label}"
            styled.append((item, label, {"facecolor": "none", "edgecolor": shade, "linestyle": "--"}))
        return styled

    def name_axis(self, axis: Any, index: int, letters: int) -> None:
        """Ticks show whole values, and not their distance from an offset, unless they would need many digits."""
        axis.set_label_text(fitted(self.problem.axis_name(index), letters))
        low, high = self.frames[index]
        axis.get_major_formatter().set_useOffset(bool((high - low) * 10**TICK_DIGITS < abs(low)))

    def add_marker(self, label: str, marker: str, shade: Any = GREY) -> None:
        self.handles[label] = Line2D([], [], marker=marker, linestyle="", color=shade, markersize=6)

    def add_omissions(self) -> None:
        if far := [atom for atom in self._atoms if not self.shows(atom, range(self.problem.dimension))]:
            count = f"{len(far)} far atom{'s' * (len(far) > 1)}"
            self.add_marker(f"not shown: {count} of mass ≤ {max(atom.mass for atom in far):.2g}", "")
        if self._hidden:
            self.add_marker(f"not shown: {self._hidden} more worst case{'s' * (self._hidden > 1)}", "")
