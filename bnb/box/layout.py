"""A box problem as the arrays that the compiled kernels read.

The variables begin with the free edges: box by box, then axis by axis, a lower edge and then an upper one. So an upper
edge has an odd index. The free weights follow. The kernels see more variables than a plug-in does, in this order:

- a *value* for each term (one source in one requirement): its worst case, which the cuts bound from above;
- a *peak* for each term: the height of its certificate's quadratic at the mean, which mirrored cuts depend on;
- the *volume* of each free box whose volume has a cost;
- the *spans*: an upper edge minus a lower edge on one axis. The first are the boxes' widths.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from boxdro.bnb.box.tolerances import SAFETY
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.box.variables import Variables
from boxdro.relaxations.box.model import RobustModel
from boxdro.relaxations.box.worst_case.term import WorstCaseTerm
from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.margins import at_most

MOST_BOXES_CROSSED = 4  # up to this many free boxes, there is a span for each pair of them


class BoxLayout(NamedTuple):
    """Where each variable is, and what the kernels need to know of each term. It is the same at every node."""

    edge_slots: Ints  # [box]: its first edge, or −1 if it is fixed
    weight_slots: Ints  # [term, box]: the variable that is its coefficient, or −1
    weights: Floats  # [term, box]: the coefficient otherwise
    centres: Floats  # [term, axis]: the source's mean
    least_masses: Floats  # [term]: the greatest of its confidence sets' least masses
    cores: Floats  # [term, lower or upper, axis]: the intersection of the sets with a least mass
    dodges: Bools  # [term]: whether its adversary can step out of a box without width at no cost
    spans: Ints  # [span, upper or lower]: its two edges
    volumes: Ints  # [volume, axis]: the variables that it is the product of
    integer: Bools  # [variable]
    spread: Floats  # [variable]: a natural length
    anchor: Floats  # [variable]: a natural place
    first_value: int
    first_peak: int
    first_volume: int
    first_span: int
    dimension: int
    reach: float  # how far beyond an edge an atom is outside: 1 on the lattice, else 0 for any distance


class NodeRanges(NamedTuple):
    """A node, in lattice units: a range for each variable, and bounds on the differences of edges on one axis."""

    lower: Floats
    upper: Floats
    gaps: Floats  # edge − other edge ≤ gaps[edge, column_of(other edge)]

    def copy(self) -> NodeRanges:
        return NodeRanges(self.lower.copy(), self.upper.copy(), self.gaps.copy())


@kernel_part
def axis_of(edge: int, dimension: int) -> int:
    return edge // 2 % dimension


@kernel_part
def column_of(edge: int, dimension: int) -> int:
    """An edge's column in `gaps`: its place among the edges of its axis."""
    free_box = edge // (2 * dimension)
    return 2 * free_box + edge % 2


@kernel_part
def edge_at(axis: int, column: int, dimension: int) -> int:
    """The edge of an axis that has this column in `gaps`."""
    free_box = column // 2
    return 2 * (free_box * dimension + axis) + column % 2


def box_layout(model: RobustModel) -> tuple[BoxLayout, NodeRanges]:
    """The layout, and the root's ranges."""
    variables = model.variables
    dimension = variables.problem.dimension
    terms = [term for group in model.terms for term in group]
    centres = np.array([term.whitening.centre for term in terms]).reshape(len(terms), dimension)
    least_masses = np.array([_greatest_least_mass(term) for term in terms])
    cores = np.array([_core(term, variables) for term in terms])
    dodges = np.array([_dodges(model, term) for term in terms], dtype=bool)

    spans = _spans(variables)
    priced_boxes = np.flatnonzero(variables.volumes[variables.edge_slots >= 0])  # counted among the free boxes
    first_value = len(variables.cost)
    first_peak = first_value + len(terms)
    first_volume = first_peak + len(terms)
    first_span = first_volume + len(priced_boxes)

    root = _root_ranges(variables, terms, volume_count=len(priced_boxes), span_count=len(spans))
    spread, anchor = _natural_scales(variables, root, centres, spans, volume_count=len(priced_boxes))
    volume_widths = first_span + priced_boxes[:, None] * dimension + np.arange(dimension)
    span_is_integer = variables.integer[spans[:, 0]]
    integer = np.r_[variables.integer, np.zeros(first_span - first_value, bool), span_is_integer]

    layout = BoxLayout(
        edge_slots=variables.edge_slots.astype(np.int64),
        weight_slots=_weight_slots(variables, terms),
        weights=_weights_at(variables.upper, variables, terms),
        centres=centres,
        least_masses=least_masses,
        cores=cores,
        dodges=dodges,
        spans=spans,
        volumes=volume_widths,
        integer=integer,
        spread=spread,
        anchor=anchor,
        first_value=first_value,
        first_peak=first_peak,
        first_volume=first_volume,
        first_span=first_span,
        dimension=dimension,
        reach=float(model.reach),
    )
    return layout, root


def extended(point: Floats, values: Floats, layout: BoxLayout) -> Floats:
    """A choice with the variables that follow from it, and with these values for its terms and their peaks."""
    spans = spans_at(point, layout)
    widths = spans[layout.volumes - layout.first_span]
    volumes = np.maximum(widths, 0.0).prod(axis=1)
    return np.concatenate([point, values, values, volumes, spans])


def spans_at(point: Floats, layout: BoxLayout) -> Floats:
    """The length of each span at a choice."""
    return point[layout.spans[:, 0]] - point[layout.spans[:, 1]]


def _spans(variables: Variables) -> Ints:
    """The upper and the lower edge of each span. The spans of one pair of boxes follow each other, axis by axis."""
    slots = variables.edge_slots[variables.edge_slots >= 0].tolist()
    box_pairs = [(slot, slot) for slot in slots]
    if len(slots) <= MOST_BOXES_CROSSED:
        box_pairs.extend(itertools.permutations(slots, 2))

    spans = []
    for high_slot, low_slot in box_pairs:
        for axis in range(variables.problem.dimension):
            spans.append((high_slot + 2 * axis + 1, low_slot + 2 * axis))
    return np.array(spans, dtype=np.int64).reshape(-1, 2)


def _weight_slots(variables: Variables, terms: list[WorstCaseTerm]) -> Ints:
    slots = np.full((len(terms), len(variables.edge_slots)), -1, dtype=np.int64)
    for index, term in enumerate(terms):
        if term.weighted:
            slots[index] = variables.weight_slots
    return slots


def _weights_at(point: Floats, variables: Variables, terms: list[WorstCaseTerm]) -> Floats:
    """The coefficients at a point, as [term, box]."""
    weights = np.array([term.weights(point) for term in terms])
    return weights.reshape(len(terms), len(variables.edge_slots))


def _value_ranges(variables: Variables, terms: list[WorstCaseTerm]) -> tuple[Floats, Floats]:
    """The least and the greatest value of each term.

    Many choices may have the very least value, and a cut that falls short of it by a trace must not remove them.
    """
    least_weights = _weights_at(variables.lower, variables, terms)
    most_weights = _weights_at(variables.upper, variables, terms)
    least = np.minimum(least_weights, 0.0).sum(axis=1)
    most = np.maximum(most_weights, 0.0).sum(axis=1)
    return least - SAFETY * (most - least), at_most(most, most)


def _root_ranges(variables: Variables, terms: list[WorstCaseTerm], volume_count: int, span_count: int) -> NodeRanges:
    """A peak has the range of its term's value. A width is at least 0, and any other span may be negative."""
    least_values, most_values = _value_ranges(variables, terms)
    least_spans = np.full(span_count, -np.inf)
    least_spans[: variables.edge_count // 2] = 0.0
    lower = np.r_[variables.lower, least_values, least_values, np.zeros(volume_count), least_spans]
    upper = np.r_[variables.upper, most_values, most_values, np.full(volume_count + span_count, np.inf)]

    edges_on_an_axis = variables.edge_count // variables.problem.dimension
    gaps = np.full((variables.edge_count, edges_on_an_axis), np.inf)
    return NodeRanges(lower, upper, gaps)


def _natural_scales(
    variables: Variables, root: NodeRanges, centres: Floats, spans: Ints, volume_count: int
) -> tuple[Floats, Floats]:
    """Each variable's spread and anchor.

    Edges, spans and volumes take theirs from the sources. Weights, values and peaks take theirs from their ranges.
    """
    dimension = variables.problem.dimension
    edge_axes = np.arange(variables.edge_count) // 2 % dimension
    first_volume = len(root.lower) - len(spans) - volume_count
    bounded = slice(variables.edge_count, first_volume)

    shortest = 0.0 if variables.lattice.continuous else 1.0
    axis_spreads = np.maximum(variables.spread, shortest)
    edge_spreads = axis_spreads[edge_axes]
    range_lengths = root.upper - root.lower
    volume_spreads = np.full(volume_count, axis_spreads.prod())
    spread = np.r_[edge_spreads, range_lengths[bounded], volume_spreads, edge_spreads[spans[:, 0]]]

    middle = centres.mean(axis=0) if len(centres) else np.zeros(dimension)
    anchor = np.r_[middle[edge_axes], root.lower[bounded], np.zeros(volume_count + len(spans))]
    return spread, anchor


def _greatest_least_mass(term: WorstCaseTerm) -> float:
    return max((confidence.at_least or 0.0 for confidence in term.ambiguity.sets), default=0.0)


def _core(term: WorstCaseTerm, variables: Variables) -> Floats:
    """The intersection of the confidence sets with a least mass, as [lower or upper, axis] in lattice units."""
    infinite = np.full(variables.problem.dimension, np.inf)
    boxes = [(confidence.lower, confidence.upper) for confidence in term.ambiguity.sets if confidence.at_least]
    corners = np.array([(-infinite, infinite), *boxes])
    lower = corners[:, 0].max(axis=0)
    upper = corners[:, 1].min(axis=0)

    core = []
    for corner in (lower, upper):
        core.append([variables.lattice.position(axis, value) for axis, value in enumerate(corner.tolist())])
    return np.array(core)


def _dodges(model: RobustModel, term: WorstCaseTerm) -> bool:
    """Whether the adversary can step out of a box without width at no cost.

    It can if nothing holds its atoms in place: no lattice, confidence set, penalised box or face of the domain.
    """
    variables = model.variables
    has_free_weights = term.weighted and variables.edge_count < len(variables.cost)
    if has_free_weights or model.reach or term.ambiguity.sets:
        return False

    centre = term.whitening.centre
    mean_is_interior = (variables.lattice.first < centre).all() and (centre < variables.lattice.last).all()
    return bool(mean_is_interior and term.weights(variables.lower).min() >= 0)
