"""What an answer says of each of a problem's requirements."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from boxdro.problems.box.boxes import Atom, ChosenBox
from boxdro.problems.box.problem import Problem


@dataclass(frozen=True)
class Guarantee:
    """The worst value of the probability terms of a constraint, the threshold or the objective, as they were written.

    A constraint needs `worst_case` to stand in `relation` to `limit`; the objective has no limit. `robust` is true only
    with a certificate that has passed the exact check. `adversaries` and `certificate` have an entry for each source.
    """

    text: str
    kind: str
    worst_case: float | None
    relation: str
    limit: float | None
    robust: bool
    adversaries: dict[str, tuple[Atom, ...]] = field(default_factory=dict, repr=False)
    certificate: dict[str, Any] | None = field(default=None, repr=False)

    def headline(self) -> tuple[float | None, tuple[Atom, ...], dict[str, Any] | None]:
        """The `worst_case`, `atoms` and `certificate` of a result that has this requirement first."""
        atoms: tuple[Atom, ...] = ()
        if len(self.adversaries) == 1:
            (atoms,) = self.adversaries.values()
        return self.worst_case, atoms, self.certificate


def box_keys(box: ChosenBox) -> dict[str, Any]:
    """A box as a result file holds it."""
    corners = {"lower": _corner_for_json(box.lower), "upper": _corner_for_json(box.upper)}
    return vars(box) | corners


def _corner_for_json(corner: Sequence[float]) -> list[float | None]:
    """JSON has no infinity, so an open side is null."""
    return [edge if math.isfinite(edge) else None for edge in corner]


def has_only_threshold(problem: Problem) -> bool:
    """Whether the threshold is the one requirement. The answer then stands at the top level of a result alone."""
    kinds = [requirement.kind for requirement in problem.requirements]
    return kinds == ["threshold"]


def source_label(problem: Problem, source: int) -> str:
    """A source's key in a Guarantee."""
    name, _ = problem.all_sources[source]
    if name is not None:
        return name

    label = "ambiguity"
    while label in problem.sources:  # a named source has taken it
        label = f"[{label}]"
    return label
