"""A box problem as the arrays that the compiled kernels read.

The kernels see more variables than a plug-in does. After the free edges and weights come:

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
from boxdro.relaxations.margins import at_most

MOST_BOXES_CROSSED = 4  # up to this many free boxes, there is a span for each pair of them


class BoxLayout(NamedTuple):
    edge_slots: Ints  # [box]: its first edge, or −1 if it is fixed
    weight_slots: Ints  # [term, box]: the variable that is its coefficient, or −1
    weights: Floats  # [term, box]: the coefficient otherwise
    centres: Floats  # [term, axis]: the source's mean
    floors: Floats  # [term]: the greatest of its confidence sets' least masses
    cores: Floats  # [term, lower or upper, axis]: what the sets with a least mass share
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
    """A node, in lattice units."""

    lower: Floats
    upper: Floats
    gaps: Floats  # [edge e, 2·free box + side] ≥ e minus that edge of e's axis

    def copy(self) -> NodeRanges:
        return NodeRanges(self.lower.copy(), self.upper.copy(), self.gaps.copy())


def column_of(edge: int, dimension: int) -> int:
    """An edge's column in `gaps`."""
    return 2 * (edge // (2 * dimension)) + edge % 2


def _spans(variables: Variables) -> Ints:
    slots, axes = variables.edge_slots[variables.edge_slots >= 0].tolist(), range(variables.problem.dimension)
    pairs = [(slot, slot) for slot in slots]
    pairs += itertools.permutations(slots, 2) if len(slots) <= MOST_BOXES_CROSSED else []
    ends = [(high + 2 * axis + 1, low + 2 * axis) for high, low in pairs for axis in axes]
    return np.array(ends, dtype=np.int64).reshape(-1, 2)


def _value_range(least: Floats, most: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value of each term.

    Many choices may have the very least value, and a cut that falls short of it by a trace must not remove them.
    """
    bottom = np.minimum(least, 0.0).sum(axis=1)
    top = np.maximum(most, 0.0).sum(axis=1)
    return bottom - SAFETY * (top - bottom), at_most(top, top)


def _core(term: WorstCaseTerm, variables: Variables) -> Floats:
    everywhere = np.full(variables.problem.dimension, np.inf)
    corners = np.array(
        [(-everywhere, everywhere), *((item.lower, item.upper) for item in term.source.sets if item.at_least)]
    )
    ends = corners[:, 0].max(axis=0).tolist(), corners[:, 1].min(axis=0).tolist()
    return np.array([[variables.lattice.position(*item) for item in enumerate(end)] for end in ends])


def _dodges(model: RobustModel, term: WorstCaseTerm) -> bool:
    """It can if nothing holds its atoms in place: no lattice, confidence set, penalised box or face of the domain."""
    variables, centre = model.variables, term.whitening.centre
    inside = (variables.lattice.first < centre).all() and (centre < variables.lattice.last).all()
    fixed = not (term.weighted and variables.edges < len(variables.cost))
    return bool(inside and fixed and not (model.reach or term.source.sets) and term.weights(variables.lower).min() >= 0)


def box_layout(model: RobustModel) -> tuple[BoxLayout, NodeRanges]:
    """The layout, and the root's ranges."""
    variables, terms = model.variables, [term for group in model.terms for term in group]
    size, own, spans = variables.problem.dimension, len(variables.cost), _spans(variables)
    shape = len(terms), len(variables.edge_slots)
    least, most = (
        np.array([term.weights(end) for term in terms]).reshape(shape) for end in (variables.lower, variables.upper)
    )
    slots = [variables.weight_slots if term.weighted else np.full(shape[1], -1) for term in terms]
    centres = np.array([term.whitening.centre for term in terms]).reshape(len(terms), size)
    free = variables.edge_slots >= 0
    priced = np.flatnonzero(variables.volumes[free])
    first_volume, first_span = own + 2 * len(terms), own + 2 * len(terms) + len(priced)
    bottom, top = _value_range(least, most)
    lower = np.r_[variables.lower, bottom, bottom, np.zeros(len(priced)), np.full(len(spans), -np.inf)]
    upper = np.r_[variables.upper, top, top, np.full(len(priced) + len(spans), np.inf)]
    lower[first_span:][: variables.edges // 2] = 0.0

    axes, middle = np.arange(variables.edges) // 2 % size, centres.mean(axis=0) if terms else np.zeros(size)
    rest = slice(variables.edges, first_volume)
    lengths = np.maximum(variables.spread, 0.0 if variables.lattice.continuous else 1.0)
    layout = BoxLayout(
        edge_slots=variables.edge_slots.astype(np.int64),
        weight_slots=np.array(slots, dtype=np.int64).reshape(shape),
        weights=most,
        centres=centres,
        floors=np.array([max((item.at_least or 0.0 for item in term.source.sets), default=0.0) for term in terms]),
        cores=np.array([_core(term, variables) for term in terms]),
        dodges=np.array([_dodges(model, term) for term in terms], dtype=bool),
        spans=spans,
        volumes=first_span + priced[:, None] * size + np.arange(size),
        integer=np.r_[variables.integer, np.zeros(first_span - own, bool), variables.integer[spans[:, 0]]],
        spread=np.r_[lengths[axes], (upper - lower)[rest], [lengths.prod()] * len(priced), lengths[axes[spans[:, 0]]]],
        anchor=np.r_[middle[axes], lower[rest], np.zeros(len(priced) + len(spans))],
        first_value=own,
        first_peak=own + len(terms),
        first_volume=first_volume,
        first_span=first_span,
        dimension=size,
        reach=float(model.reach),
    )
    return layout, NodeRanges(lower, upper, np.full((variables.edges, variables.edges // size), np.inf))


def extended(point: Floats, values: Floats, layout: BoxLayout) -> Floats:
    """A choice with the variables that follow from it, and with these values for its terms and their peaks."""
    spans = point[layout.spans[:, 0]] - point[layout.spans[:, 1]]
    volumes = np.maximum(spans[layout.volumes - layout.first_span], 0.0).prod(axis=1)
    return np.concatenate([point, values, values, volumes, spans])
