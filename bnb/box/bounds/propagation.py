"""Narrows a node's ranges by one constraint at a time. Ranges may be infinite."""

import numpy as np

from boxdro.bnb.box.bounds.volumes import narrow_volumes
from boxdro.bnb.box.cuts.losses import first_within, loss_at, signed_range
from boxdro.bnb.box.cuts.profile import profile
from boxdro.bnb.box.cuts.storage import CutProfiles, StoredCuts
from boxdro.bnb.box.layout import BoxLayout, NodeRanges, axis_of, column_of, edge_at
from boxdro.bnb.box.tolerances import LEAST_GAIN, WHOLE, WORTH_REPEATING
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.relaxations.compiled import kernel_in_place, kernel_part
from boxdro.relaxations.margins import at_most
from boxdro.relaxations.propagation import InequalitySystem, propagate_rows

# What propagation makes of a node.
OPEN = 0
NO_CHOICE = 1  # it is empty even without the cuts
DEFEATED = 2  # it is empty with them

MAX_SWEEPS = 8  # through the cuts


@kernel_part
def _sum_at_most(first: float, second: float, integer: bool) -> float:
    """An upper bound on a sum of two bounds. Adding 0 is exact, and so keeps a flat box flat."""
    if first == 0 or second == 0:
        return first + second
    total = at_most(first + second, abs(first) + abs(second))
    return np.floor(total) if integer else total


@kernel_part
def _narrow_gaps_by_spans(ranges: NodeRanges, layout: BoxLayout) -> None:
    gaps = ranges.gaps
    for index in range(len(layout.spans)):
        span = layout.first_span + index
        high = layout.spans[index, 0]
        low = layout.spans[index, 1]
        high_column = column_of(high, layout.dimension)
        low_column = column_of(low, layout.dimension)
        gaps[high, low_column] = min(gaps[high, low_column], ranges.upper[span])
        gaps[low, high_column] = min(gaps[low, high_column], -ranges.lower[span])


@kernel_part
def _shorten_paths(gaps: Floats, dimension: int, integer: bool) -> None:
    """Floyd and Warshall's method on each axis: edge − other ≤ (edge − via) + (via − other)."""
    column_count = gaps.shape[1]
    for via in range(len(gaps)):
        axis = axis_of(via, dimension)
        via_column = column_of(via, dimension)
        for edge_column in range(column_count):
            edge = edge_at(axis, edge_column, dimension)
            if gaps[edge, via_column] < np.inf:
                for column in range(column_count):
                    detour = _sum_at_most(gaps[edge, via_column], gaps[via, column], integer)
                    gaps[edge, column] = min(gaps[edge, column], detour)


@kernel_part
def _narrow_edges_by_gaps(ranges: NodeRanges, dimension: int, integer: bool) -> bool:
    """Applies each edge − other ≤ gap to both edges. Tells False if some edge would have to lie below itself."""
    lower, upper, gaps = ranges
    for edge in range(len(gaps)):
        axis = axis_of(edge, dimension)
        for column in range(gaps.shape[1]):
            other = edge_at(axis, column, dimension)
            gap = gaps[edge, column]
            if other == edge and gap < 0:
                return False
            upper[edge] = min(upper[edge], _sum_at_most(upper[other], gap, integer))
            lower[other] = max(lower[other], -_sum_at_most(-lower[edge], gap, integer))
    return True


@kernel_part
def _set_spans(ranges: NodeRanges, layout: BoxLayout, integer: bool) -> None:
    """Gives each span the range that the gaps and its edges' ranges leave it."""
    lower, upper, gaps = ranges
    for index in range(len(layout.spans)):
        span = layout.first_span + index
        high = layout.spans[index, 0]
        low = layout.spans[index, 1]
        most_ahead = _sum_at_most(upper[high], -lower[low], integer)
        most_behind = _sum_at_most(upper[low], -lower[high], integer)
        upper[span] = min(gaps[high, column_of(low, layout.dimension)], most_ahead)
        lower[span] = -min(gaps[low, column_of(high, layout.dimension)], most_behind)


@kernel_part
def _propagate_gaps(ranges: NodeRanges, layout: BoxLayout) -> bool:
    """Shortest paths through the gaps, spans and ranges of each axis. Tells whether a choice is left."""
    on_lattice = layout.integer[0]
    _narrow_gaps_by_spans(ranges, layout)
    _shorten_paths(ranges.gaps, layout.dimension, on_lattice)
    if not _narrow_edges_by_gaps(ranges, layout.dimension, on_lattice):
        return False
    _set_spans(ranges, layout, on_lattice)

    has_empty_range = False
    for variable in range(len(ranges.lower)):
        has_empty_range |= ranges.lower[variable] > ranges.upper[variable]
    return not has_empty_range


@kernel_part
def _greatest_bound(profiles: CutProfiles, index: int, ranges: NodeRanges, weight_slots: Ints) -> float:
    """The most that a cut allows its target anywhere in the node: with the greatest weights, and the least losses."""
    term = profiles.terms[index]
    bound = profiles.constants[index]
    terms = abs(bound) + abs(ranges.lower[profiles.targets[index]])
    for box in range(weight_slots.shape[1]):
        slope = profiles.weight_slopes[index, box]
        if slope != 0:
            held_worth = slope * ranges.upper[weight_slots[term, box]]
            bound += held_worth
            terms += abs(held_worth)

    for loss_index in range(profiles.starts[index], profiles.starts[index + 1]):
        loss = profiles.losses[loss_index]
        _, end = signed_range(ranges.lower, ranges.upper, loss.variable, loss.sign)
        least_loss = loss_at(loss, end)
        bound -= least_loss
        terms += abs(least_loss)
    return at_most(bound, terms)


@kernel_part
def _narrow_by_losses(profiles: CutProfiles, index: int, bound: float, ranges: NodeRanges, integer: Bools) -> float:
    """No loss of a cut may exceed its least by more than the slack between the cut's bound and what the node needs.

    Returns the greatest share that a range has lost. An infinite range that gets a finite start has lost all.
    """
    lower = ranges.lower
    upper = ranges.upper
    needed = lower[profiles.targets[index]]
    gain = 0.0
    for loss_index in range(profiles.starts[index], profiles.starts[index + 1]):
        loss = profiles.losses[loss_index]
        variable = loss.variable
        start, end = signed_range(lower, upper, variable, loss.sign)
        allowed = loss_at(loss, end) + bound - needed
        new_start = first_within(loss, allowed)
        if integer[variable]:
            new_start = np.ceil(new_start - WHOLE)
        new_start = min(new_start, end)

        if new_start > start:
            if loss.sign > 0:
                lower[variable] = new_start
            else:
                upper[variable] = -new_start
            if end - start < np.inf:
                gain = max(gain, (new_start - start) / (end - start))
            elif start == -np.inf:
                gain = max(gain, 1.0)
    return gain


@kernel_part
def _propagate_without_cuts(rows: InequalitySystem, ranges: NodeRanges, layout: BoxLayout) -> bool:
    """Runs the volumes, rows and gaps twice, as each passes news to the others. Tells whether a choice is left."""
    for _ in range(2):
        narrow_volumes(ranges, layout)
        if not propagate_rows(rows, ranges.lower, ranges.upper, layout.integer, LEAST_GAIN):
            return False
        if not _propagate_gaps(ranges, layout):
            return False
    return True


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
    """Runs the rows, gaps, volumes and active cuts against the ranges while that pays.

    Returns OPEN, NO_CHOICE or DEFEATED. It moves the reference into the ranges, and leaves the cuts' profiles.
    """
    gain = 1.0
    for sweep in range(MAX_SWEEPS + 1):
        if not _propagate_without_cuts(rows, ranges, layout):
            return NO_CHOICE if sweep == 0 else DEFEATED
        if gain < WORTH_REPEATING or sweep == MAX_SWEEPS:
            break

        for variable in range(len(reference)):
            raised = max(reference[variable], ranges.lower[variable])
            reference[variable] = min(raised, ranges.upper[variable])
        profile(cuts, active, ranges, reference, layout, profiles)

        gain = 0.0
        for index in range(len(active)):
            target = profiles.targets[index]
            bound = _greatest_bound(profiles, index, ranges, layout.weight_slots)
            if bound < ranges.lower[target]:
                return DEFEATED
            ranges.upper[target] = min(ranges.upper[target], bound)
            gain = max(gain, _narrow_by_losses(profiles, index, bound, ranges, layout.integer))
    return OPEN
