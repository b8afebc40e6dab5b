"""What a search tells its observers."""

from dataclasses import dataclass

from boxdro.bnb.branching.decisions import Decision


@dataclass(frozen=True, slots=True)
class Event:
    """One finished node. Objective values are in the problem's own sense, and None where there is none."""

    node: int
    parent: int | None
    depth: int
    decision: Decision | None  # the parent's decision, which made this node
    side: int  # 0 for that decision's first case, 1 for its second
    fate: str
    node_bound: float | None
    node_seconds: float
    objective: float | None  # from here on, the state of the whole search
    bound: float | None
    gap: float | None
    nodes: int
    open_nodes: int
    sdp_solves: int
    seconds: float
