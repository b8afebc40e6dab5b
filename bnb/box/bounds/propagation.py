"""Narrows a node's ranges by one constraint at a time. Ranges may be infinite."""

import numpy as np

from boxdro.bnb.box.bounds.volumes import narrow_volumes
from boxdro.bnb.box.cuts.losses import first_within, loss
from boxdro.bnb.box.cuts.profile import profile
from boxdro.bnb.box.cuts.storage import CutProfiles, StoredCuts
from boxdro.bnb.box.layout import BoxLayout, NodeRanges
from boxdro.bnb.box.tolerances import LEAST_GAIN, WHOLE, WORTH_REPEATING
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel_in_place, kernel_part
from boxdro.relaxations.margins import at_most
from boxdro.relaxations.propagation import InequalitySystem, propagate_rows

OPEN, NO_CHOICE, DEFEATED = range(3)
SWEEPS = 8


@kernel_part
def _sum(first: float, second: float, whole: bool) -> float:
    """An upper bound on a sum of two bounds. Adding 0 is exact, and so keeps a flat box flat."""
    if first == 0 or second == 0:
        return first + second
    total = at_most(first + second, abs(first) + abs(second))
    return np.floor(total) if whole else total


@kernel_part
def close_gaps(ranges: NodeRanges, layout: BoxLayout) -> bool:
    """Shortest paths through the gaps, spans and ranges of each axis. Tells whether a choice is left."""
    lower, upper, gaps, stride, whole = ranges.lower, ranges.upper, ranges.gaps, 2 * layout.dimension, layout.integer[0]
    for span in range(len(layout.spans)):
        high, low, place = layout.spans[span, 0], layout.spans[span, 1], layout.first_span + span
        gaps[high, 2 * (low // stride)] = min(gaps[high, 2 * (low // stride)], upper[place])
        gaps[low, 2 * (high // stride) + 1] = min(gaps[low, 2 * (high // stride) + 1], -lower[place])
    for via in range(len(gaps)):
        first, through = via % stride - via % 2, 2 * (via // stride) + via % 2
        for row in range(gaps.shape[1]):
            edge = first + row // 2 * stride + row % 2
            for column in range(gaps.shape[1] if gaps[edge, through] < np.inf else 0):
                gaps[edge, column] = min(gaps[edge, column], _sum(gaps[edge, through], gaps[via, column], whole))
    for edge in range(len(gaps)):
        for column in range(gaps.shape[1]):
            other = edge % stride - edge % 2 + column // 2 * stride + column % 2
            if other == edge and gaps[edge, column] < 0:
                return False
            upper[edge] = min(upper[edge], _sum(upper[other], gaps[edge, column], whole))
            lower[other] = max(lower[other], -_sum(-lower[edge], gaps[edge, column], whole))
    for span in range(len(layout.spans)):
        high, low, place = layout.spans[span, 0], layout.spans[span, 1], layout.first_span + span
        upper[place] = min(gaps[high, 2 * (low // stride)], _sum(upper[high], -lower[low], whole))
        lower[place] = -min(gaps[low, 2 * (high // stride) + 1], _sum(upper[low], -lower[high], whole))
    empty = False
    for variable in range(len(lower)):
        empty |= lower[variable] > upper[variable]
    return not empty


@kernel_part
def _apply_cut(profiles: CutProfiles, index: int, ranges: NodeRanges, layout: BoxLayout) -> float:
    """No loss may exceed its least by more than the cut's slack.

    Returns the greatest share that a range has lost, or −1 if the cut defeats the node.
    """
    lower, upper, term = ranges.lower, ranges.upper, profiles.terms[index]
    best, value, gain = profiles.tops[index], profiles.targets[index], 0.0
    terms = abs(best) + abs(lower[value])
    for box in range(len(layout.edge_slots)):
        if profiles.held[index, box] != 0:
            held = profiles.held[index, box] * upper[layout.weight_slots[term, box]]
            best += held
            terms += abs(held)
    for place in range(profiles.firsts[index], profiles.firsts[index + 1]):
        item = profiles.losses[place]
        least_loss = loss(item, upper[item.variable] if item.sign > 0 else -lower[item.variable])
        best -= least_loss
        terms += abs(least_loss)
    best = at_most(best, terms)
    if best < lower[value]:
        return -1.0
    upper[value] = min(upper[value], best)
    for place in range(profiles.firsts[index], profiles.firsts[index + 1]):
        item = profiles.losses[place]
        edge = item.variable
        start, end = (lower[edge], upper[edge]) if item.sign > 0 else (-upper[edge], -lower[edge])
        limit = first_within(item, loss(item, end) + best - lower[value])
        limit = min(np.ceil(limit - WHOLE) if layout.integer[edge] else limit, end)
        if limit > start:
            gain = max(gain, (limit - start) / (end - start) if end - start < np.inf else 1.0 * (start == -np.inf))
            lower[edge], upper[edge] = (limit, end) if item.sign > 0 else (-end, -limit)
    return gain


@kernel_in_place
def propagate_node(
    cuts: StoredCuts,
    active: Ints,
    rows: InequalitySystem,
    ranges: NodeRanges,
    reference: Floats,
    layout: BoxLayout,
    profiles: CutProfiles,
) -> int:
    """Runs the rows, gaps, volumes and live cuts against the ranges while that pays. Leaves the cuts' profiles."""
    gain = 1.0
    for sweep in range(SWEEPS + 1):
        for _ in range(2):
            narrow_volumes(ranges, layout)
            if not (
                propagate_rows(rows, ranges.lower, ranges.upper, layout.integer, LEAST_GAIN)
                and close_gaps(ranges, layout)
            ):
                return NO_CHOICE if sweep == 0 else DEFEATED
        if gain < WORTH_REPEATING or sweep == SWEEPS:
            break
        for variable in range(len(reference)):
            reference[variable] = min(max(reference[variable], ranges.lower[variable]), ranges.upper[variable])
        profile(cuts, active, ranges, reference, layout, profiles)
        gain = 0.0
        for index in range(len(active)):
            gained = _apply_cut(profiles, index, ranges, layout)
            if gained < 0:
                return DEFEATED
            gain = max(gain, gained)
    return OPEN
