"""A node of the tree, and the ways in which it can end."""

from __future__ import annotations

import enum
import math
import numbers
from dataclasses import dataclass
from typing import Any

from boxdro.bnb.branching.decisions import Decision, Split
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.errors import PluginError


class Fate(enum.StrEnum):
    """How a node ends. Traces and statistics show these words."""

    BRANCHED = "branched"
    BOUND = "bound"  # its bound cannot beat the incumbent
    PROPAGATION = "propagation"  # the constraints and the incumbent leave no choice
    CUT = "cut"  # pooled adversaries defeat every improving choice
    INFEASIBLE = "infeasible"  # an SDP solved here leaves no choice
    SOLVED = "solved"  # its best choice is known; nothing in it beats node.bound
    UNBOUNDED = "unbounded"  # the whole problem is proven unbounded
    UNRESOLVED = "unresolved"  # it can be neither settled nor split; its bound stays in the global one


@dataclass(slots=True, eq=False)
class Node:
    """A range for each variable. Objective values are always those of a minimisation."""

    lower: Floats
    upper: Floats
    state: Any = None  # the domain's own; children share it, so it is replaced and never changed
    bound: float = -math.inf
    point: Floats | None = None  # the relaxation's solution, if it has one
    id: int = 0
    parent: int | None = None
    depth: int = 0
    decision: Decision | None = None  # the parent's
    side: int = 0  # 0 for the decision's first case, 1 for its second
    distance: float = 0.0  # how far a Split pushed its variable from the parent's point

    def copy(self) -> Node:
        return Node(self.lower.copy(), self.upper.copy(), self.state, self.bound)


def check_variable(node: Node, variable: object) -> None:
    """Raises PluginError unless a plug-in has named one of the node's variables."""
    count = len(node.lower)
    if isinstance(variable, numbers.Integral) and not isinstance(variable, bool) and 0 <= int(variable) < count:
        return
    raise PluginError(f"there is no variable {variable!r}; they are numbered 0 to {count - 1}")


def split_range(node: Node, decision: Split, integer: Bools) -> tuple[Node, Node]:
    """The two children of a Split, which must both be smaller than the node."""
    _check_split(node, decision, integer)
    variable = decision.variable
    down = node.copy()
    up = node.copy()
    if integer[variable]:
        down.upper[variable] = math.floor(decision.at)
        up.lower[variable] = math.floor(decision.at) + 1
    else:
        down.upper[variable] = decision.at
        up.lower[variable] = decision.at
    if node.point is not None:
        value = node.point[variable]
        down.distance = max(0.0, value - down.upper[variable])
        up.distance = max(0.0, up.lower[variable] - value)
    return down, up


def _check_split(node: Node, decision: Split, integer: Bools) -> None:
    check_variable(node, decision.variable)
    lower = node.lower[decision.variable]
    upper = node.upper[decision.variable]
    if not isinstance(decision.at, numbers.Real):
        splits = False
    elif integer[decision.variable]:
        splits = lower <= decision.at < upper
    else:
        splits = lower < decision.at < upper
    if not splits:
        raise PluginError(f"{decision} does not split the range [{lower:g}, {upper:g}]")
    if not math.isfinite(decision.at):
        raise PluginError(f"{decision} is not finite")
