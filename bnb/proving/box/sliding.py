"""Finds out how an adversary's atoms can slide along with the edges that hold them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.bnb.proving.box.swaps import DIGITS, Slide, in_few_digits
from boxdro.bnb.proving.box.tolerances import HELD
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.relaxations.box.worst_case.term import WorstCaseTerm

MOST_LINES = 2000  # of a range that are looked at; a longer one is sampled
CLEARANCE = 3 / DIGITS  # of α and β from an edge, which their rounding does not use up
LONGEST_RANGE = 2.0**50  # floats could not tell the lines of a longer one apart
LIGHTEST = 1e-9  # a lighter atom is not worth a swap


class TermEnvelope(NamedTuple):
    """A node as one term sees it. The vectors are those of `Variables`."""

    lower: Floats
    upper: Floats
    point: Floats  # the LP's
    best: Floats  # the point with each edge at the end that favours the term


def holds(corners: Floats, positions: Floats) -> Bools:
    """[atom, box]: whether the box holds the atom. The corners may differ from atom to atom."""
    atoms = positions[:, None]
    within = (corners[..., 0, :] <= atoms) & (atoms <= corners[..., 1, :])
    return np.logical_and.reduce(within, axis=2)


class SlideFinder:
    """Finds the slides of one term's adversaries, in floating point and in lattice units."""

    def __init__(self, term: WorstCaseTerm) -> None:
        self._term = term
        self._variables = term.variables
        lattice = term.source.lattice
        boxes = [term.source.domain, *((confidence.lower, confidence.upper) for confidence in term.ambiguity.sets)]
        self._sets = np.array([list(map(lattice.positions, box)) for box in boxes])  # the domain comes first
        self._box_of_edge = np.flatnonzero(term.variables.edge_slots >= 0).repeat(2 * len(lattice.widths))
        self._axis_of_edge = np.arange(term.variables.edge_count) // 2 % len(lattice.widths)

        self._links = []  # the side constraints on two edges, as factors·x ≤ side
        for factors, side in zip(term.variables.rows, term.variables.sides, strict=True):
            if np.count_nonzero(factors) == np.count_nonzero(factors[: term.variables.edge_count]) == 2:
                self._links.append((factors, side))

    def slides(self, masses: Floats, positions: Floats, envelope: TermEnvelope) -> list[Slide]:
        edges = self._passing_edges(positions, envelope)
        partners = self._partners(masses, positions, edges, envelope.point)
        claims = np.bincount(list(partners.values()), masses[list(partners)], minlength=len(masses))
        slides = []
        for atom, partner in partners.items():
            share = masses[atom] / claims[partner]
            part_masses = np.array([masses[atom], share * masses[partner]])
            options = []
            for edge in np.flatnonzero(edges[atom]).tolist():
                found = self._gains(part_masses, positions[[atom, partner]], edge, envelope)
                if found:
                    options.append(Slide(atom, partner, share, edge, *found))
            if options:
                slides.append(min(options, key=lambda slide: slide.gain_at(envelope.point)))
        return slides

    def _partners(self, masses: Floats, positions: Floats, edges: Bools, point: Floats) -> dict[int, int]:
        """For each atom that can slide, one in the same confidence sets that is heavy and worth more."""
        values = holds(self._term.corners(point), positions) @ self._term.weights(point)
        in_sets = holds(self._sets, positions)
        partners: dict[int, int] = {}
        for atom in np.flatnonzero(edges.any(axis=1) & (masses > LIGHTEST)).tolist():
            is_alike = (in_sets == in_sets[atom]).all(axis=1)
            merits = masses * (values - values[atom]) * is_alike
            merits[list(partners)] = 0.0
            if merits.max() > LIGHTEST * np.abs(values).max():
                partners[atom] = int(merits.argmax())
        return {atom: partner for atom, partner in partners.items() if partner not in partners}

    def losses(self, masses: Floats, positions: Floats, slides: list[Slide], envelope: TermEnvelope) -> Floats:
        """[edge]: how much of the distance between the row and the worst case at the point is due to its range."""
        term = self._term
        weights = term.weights(envelope.point)
        changes = holds(term.corners(envelope.best), positions) != holds(term.corners(envelope.point), positions)
        stakes = (masses[:, None] * changes * np.abs(weights))[:, self._box_of_edge]
        stakes *= self._passing_edges(positions, envelope)

        losses = np.zeros(self._variables.edge_count)
        for slide in slides:
            stakes[slide.atom, slide.variable] = 0.0
            losses[slide.variable] += slide.loss_at(envelope.point)
        return losses + stakes.sum(axis=0)

    def _directions(self, envelope: TermEnvelope) -> Ints:
        """[edge]: 1 where the term grows with it, −1 where it falls, and 0 where it does not depend on it."""
        signs = np.sign(self._term.weights(envelope.point))[self._box_of_edge]
        outwards = np.resize([-1, 1], len(signs))
        return (signs * outwards).astype(np.int64)

    def _passing_edges(self, positions: Floats, envelope: TermEnvelope) -> Bools:
        """[atom, edge]: whether the edge passes the atom on its way from the point to the envelope."""
        count = self._variables.edge_count
        directions = self._directions(envelope)
        lengths = (envelope.upper - envelope.lower)[:count]
        spreads = self._variables.spread[self._axis_of_edge]
        coordinates = positions[:, self._axis_of_edge]

        ahead = (coordinates - envelope.point[:count]) * directions / spreads
        beyond = (coordinates - envelope.best[:count]) * directions / spreads
        can_slide = (lengths > 0) & (lengths < LONGEST_RANGE) & (directions != 0)
        return can_slide & (ahead > -HELD) & (beyond < HELD)

    def _gains(
        self, masses: Floats, pair: Floats, variable: int, envelope: TermEnvelope
    ) -> tuple[int, Floats, Floats, Floats, dict[int, float]] | None:
        """The last five fields of a Slide, or None if the atom cannot follow its edge."""
        direction = int(self._directions(envelope)[variable])
        first, last = sorted(direction * ends[variable] for ends in (envelope.lower, envelope.upper))
        lines = np.linspace(first, last, min(int(last - first) + 1, MOST_LINES)).round()
        lines = np.unique(np.r_[first, first + 1, lines])

        stretches = self._stretches(masses, pair, self._axis_of_edge[variable], direction, lines)
        if stretches is None:
            return None
        alpha, beta = stretches.T
        atom_masses = (masses[0] - masses.sum() * beta) / (alpha - beta)

        corners = self._term.corners(envelope.best)
        swept = self._swept_corners(variable, direction * lines, envelope)
        changes = -(masses @ holds(corners, pair))
        for stretch, mass in ((alpha, atom_masses), (beta, masses.sum() - atom_masses)):
            changes = changes + mass[:, None] * holds(swept, _along(pair, stretch))

        at_point = min(int(np.searchsorted(lines, direction * envelope.point[variable])), len(lines) - 1)
        weight_slopes = self._take_weight_slopes(changes, at_point)
        weights = self._term.weights
        gains = np.maximum(changes * weights(envelope.lower), changes * weights(envelope.upper)).sum(axis=1)
        return direction, lines, stretches, np.maximum.accumulate(gains), weight_slopes

    def _take_weight_slopes(self, changes: Floats, line: int) -> dict[int, float]:
        """Takes what each box with a free weight gains at one line out of the changes, as a term in that weight."""
        slopes = {}
        if self._term.weighted:
            for box in np.flatnonzero(self._variables.weight_slots >= 0):
                mass = in_few_digits(changes[line, box])
                slopes[int(self._variables.weight_slots[box])] = mass
                changes[:, box] -= mass
        return slopes

    def _swept_corners(self, variable: int, lines: Floats, envelope: TermEnvelope) -> Floats:
        """[line, box, lower or upper, axis]: the envelope with an edge at each line, and those that it holds back."""
        directions = self._directions(envelope)
        points = np.repeat(envelope.best[None, : len(directions)], len(lines), axis=0)
        points[:, variable] = lines
        for factors, side in self._links:
            if factors[variable] * directions[variable] >= 0:
                continue
            (other,) = set(np.flatnonzero(factors).tolist()) - {variable}
            if factors[other] * directions[other] > 0:
                reach = np.floor((side - factors[variable] * lines) / abs(factors[other]))
                points[:, other] = directions[other] * np.minimum(directions[other] * points[:, other], reach)

        swept = np.repeat(self._term.corners(envelope.best)[None], len(lines), axis=0)
        swept[:, self._box_of_edge, np.arange(len(directions)) % 2, self._axis_of_edge] = points
        return swept

    def _stretches(self, masses: Floats, pair: Floats, axis: int, direction: int, lines: Floats) -> Floats | None:
        """[line, α or β]. The atom stands just past the line, or else past the nearest line that lets it."""
        atom, partner = pair
        length = direction * (atom[axis] - partner[axis])
        if not length > 0:
            return None
        centre = masses[0] / masses.sum()
        alpha = (lines - direction * partner[axis]) / length + CLEARANCE
        beta = centre - centre * (1 - centre) / (alpha - centre)

        # The partner stops at the sides of the sets that it is in.
        in_sets = holds(self._sets, pair)
        own_sets = self._sets[in_sets[1]]
        sides = np.where(atom > partner, own_sets[:, 0].max(axis=0), own_sets[:, 1].min(axis=0))
        limits = np.where(atom == partner, -np.inf, (sides - partner) / (atom - partner))
        beta = np.maximum(beta, min(limits.max() + CLEARANCE, 0.0))

        is_valid = (alpha > centre + CLEARANCE) & (beta < centre - CLEARANCE)
        for stretch in (alpha, beta):
            is_valid &= (holds(self._sets, _along(pair, stretch)) == in_sets[0]).all(axis=1)
        valid = np.flatnonzero(is_valid)
        if not len(valid):
            return None
        nearest = valid[np.minimum(np.searchsorted(valid, np.arange(len(lines))), len(valid) - 1)]
        return np.c_[alpha, beta][nearest]


def _along(pair: Floats, stretches: Floats) -> Floats:
    atom, partner = pair
    return partner + stretches[:, None] * (atom - partner)
