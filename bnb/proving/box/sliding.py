"""Slides an adversary's atoms along with the edges that hold them, and writes that as a row's swaps.

An atom A and a share of its partner B make a part, whose centre of mass is B + c·(A − B). A substitute has atoms at
B + α·(A − B) and B + β·(A − B). It keeps the mass and the mean, and the second moment if (α − c)·(c − β) ≤ c·(1 − c).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from boxdro.bnb.proving.box.exact_members import written_atoms
from boxdro.bnb.proving.box.tolerances import HELD
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.box.worst_case.term import WorstCaseTerm
from boxdro.relaxations.exact.member import ExactDistribution
from boxdro.relaxations.proofs.fields import written

MOST_LINES = 2000  # of a range that are looked at; a longer one is sampled
MOST_PIECES = 48  # of one swap
DIGITS = 10**9  # α and β are multiples of its inverse
CLEARANCE = 3 / DIGITS  # of α and β from an edge, which their rounding does not use up
LIGHTEST = 1e-9  # a lighter atom is not worth a swap


class TermEnvelope(NamedTuple):
    """A node as one term sees it. The vectors are those of `Variables`."""

    lower: Floats
    upper: Floats
    point: Floats  # the LP's
    best: Floats  # the point with each edge at the end that favours the term


@dataclass(frozen=True)
class Slide:
    """One part, and what its substitutes add to the term at some lines of its edge, the least favourable line first."""

    atom: int
    partner: int
    share: float  # of the partner's mass
    variable: int
    direction: int  # 1 if the term grows with the edge, and −1 if it falls
    lines: Floats  # times the direction, so that they ascend
    stretches: Floats  # [line, α or β]
    gains: Floats  # [line]: they never fall, and come on top of the weights' terms
    weight_slopes: dict[int, float]  # by slot: the mass that a box with a free weight gains near the point

    def tangent(self, point: Floats) -> tuple[float, float]:
        """The slope and the intercept of the line above the gains that is lowest at the point."""
        place = self.direction * point[self.variable]
        starts = self._starts()
        hull = _upper_hull(starts.tolist(), self.gains.tolist())
        after = int(np.clip(np.searchsorted(starts[hull], place), 1, len(hull) - 1))
        left = hull[after - 1]
        right = hull[after]
        slope = float(f"{(self.gains[right] - self.gains[left]) / (starts[right] - starts[left]):.6e}")
        return slope, float(np.max(self.gains - slope * starts))

    def gain_at(self, point: Floats) -> float:
        slope, intercept = self.tangent(point)
        on_weights = sum(mass * point[slot] for slot, mass in self.weight_slopes.items())
        return float(slope * self.direction * point[self.variable] + on_weights + intercept)

    def loss_at(self, point: Floats) -> float:
        """How far the tangent lies above the gains."""
        slope, intercept = self.tangent(point)
        place = self.direction * point[self.variable]
        return max(0.0, slope * place + intercept - float(np.interp(place, self.lines, self.gains)))

    def written_swap(self, part: ExactDistribution, places: list[int], point: Floats, loss: float) -> list[Any]:
        """`loss` is how far the row may lie above the tangent."""
        slope, intercept = self.tangent(point)
        ends = self._piece_ends(slope, intercept + loss)
        while len(ends) > MOST_PIECES:
            loss *= 2
            ends = self._piece_ends(slope, intercept + loss)

        # The proof's pieces ascend in the edge itself, and each names its greatest line.
        starts = self._starts()[[0, *(end + 1 for end in ends[:-1])]]
        greatest = self.lines[ends] if self.direction > 0 else -starts
        pieces = []
        for line, end in zip(greatest.tolist(), ends, strict=True):
            pieces.append([int(line), written_atoms(_substitute(part, *self.stretches[end]))])
        slopes = {self.variable: self.direction * slope} | self.weight_slopes
        written_slopes = [[variable, written(exact(value))] for variable, value in slopes.items()]
        return [places, self.variable, written_slopes, pieces[:: self.direction]]

    def _starts(self) -> Floats:
        """The first of the lines that each sampled one stands for."""
        return np.r_[self.lines[0], self.lines[:-1] + 1]

    def _piece_ends(self, slope: float, intercept: float) -> list[int]:
        """Each piece runs for as long as the gains stay under the line's value at its start."""
        reaches = np.searchsorted(self.gains, intercept + slope * self._starts(), side="right") - 1
        ends = [max(int(reaches[0]), 0)]
        while ends[-1] < len(self.lines) - 1:
            start = ends[-1] + 1
            ends.append(max(int(reaches[start]), start))
        return ends


def _upper_hull(xs: list[float], ys: list[float]) -> list[int]:
    """The indices of the corners, for xs that ascend."""
    hull: list[int] = []
    for index, (x, y) in enumerate(zip(xs, ys, strict=True)):
        while len(hull) > 1:
            first, second = hull[-2:]
            if (ys[second] - ys[first]) * (x - xs[first]) > (y - ys[first]) * (xs[second] - xs[first]):
                break
            hull.pop()
        hull.append(index)
    return hull


def _substitute(part: ExactDistribution, outward: float, inward: float) -> ExactDistribution:
    """The atoms at about α = `outward` and β = `inward`. Where those make no substitute, the part itself."""
    (atom_mass, partner_mass), (atom, partner) = part
    total = atom_mass + partner_mass
    centre = atom_mass / total
    alpha = Fraction(round(outward * DIGITS), DIGITS)
    if alpha <= centre or alpha == 1:
        return part
    least_beta = centre - centre * (1 - centre) / (alpha - centre)
    beta = Fraction(max(round(inward * DIGITS), math.ceil(least_beta * DIGITS)), DIGITS)
    if beta >= centre:
        return part

    positions = []
    for stretch in (alpha, beta):
        positions.append([start + stretch * (end - start) for start, end in zip(partner, atom, strict=True)])
    mass = total * (centre - beta) / (alpha - beta)
    return ExactDistribution([mass, total - mass], positions)


def written_term(member: ExactDistribution, slides: list[Slide], point: Floats, loss: float) -> list[Any]:
    """The member, with each share of a partner as an atom of its own, and the swaps."""
    masses = list(member.masses)
    positions = list(member.positions)
    swaps = []
    for slide in slides:
        mass = member.masses[slide.partner] * Fraction(math.floor(slide.share * 10_000), 10_000)
        if not mass:
            continue
        masses[slide.partner] -= mass
        masses.append(mass)
        positions.append(positions[slide.partner])
        places = [slide.atom, len(masses) - 1]
        part = ExactDistribution([masses[place] for place in places], [positions[place] for place in places])
        swaps.append(slide.written_swap(part, places, point, loss))
    return [written_atoms(ExactDistribution(masses, positions)), swaps]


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
        term = self._term
        values = holds(term.corners(envelope.point), positions) @ term.weights(envelope.point)
        in_sets = holds(self._sets, positions)
        edges = self.passing_edges(positions, envelope)

        partners: dict[int, int] = {}
        for atom in np.flatnonzero(edges.any(axis=1) & (masses > LIGHTEST)).tolist():
            is_alike = (in_sets == in_sets[atom]).all(axis=1)
            merits = masses * (values - values[atom]) * is_alike
            merits[list(partners)] = 0.0
            if merits.max() > LIGHTEST * np.abs(values).max():
                partners[atom] = int(merits.argmax())
        partners = {atom: partner for atom, partner in partners.items() if partner not in partners}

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

    def losses(self, masses: Floats, positions: Floats, slides: list[Slide], envelope: TermEnvelope) -> Floats:
        """[edge]: how much of the distance between the row and the worst case at the point is due to its range."""
        term = self._term
        weights = term.weights(envelope.point)
        changes = holds(term.corners(envelope.best), positions) != holds(term.corners(envelope.point), positions)
        stakes = (masses[:, None] * changes * np.abs(weights))[:, self._box_of_edge]
        stakes *= self.passing_edges(positions, envelope)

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

    def passing_edges(self, positions: Floats, envelope: TermEnvelope) -> Bools:
        """[atom, edge]: whether the edge passes the atom on its way from the point to the envelope."""
        count = self._variables.edge_count
        directions = self._directions(envelope)
        lengths = (envelope.upper - envelope.lower)[:count]
        spreads = self._variables.spread[self._axis_of_edge]
        coordinates = positions[:, self._axis_of_edge]

        ahead = (coordinates - envelope.point[:count]) * directions / spreads
        beyond = (coordinates - envelope.best[:count]) * directions / spreads
        can_slide = (lengths > 0) & (lengths < 2**50) & (directions != 0)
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

        weight_slopes = {}
        if self._term.weighted:
            at_point = min(int(np.searchsorted(lines, direction * envelope.point[variable])), len(lines) - 1)
            for box in np.flatnonzero(self._variables.weight_slots >= 0):
                mass = float(f"{changes[at_point, box]:.6e}")
                weight_slopes[int(self._variables.weight_slots[box])] = mass
                changes[:, box] -= mass

        weights = self._term.weights
        gains = np.maximum(changes * weights(envelope.lower), changes * weights(envelope.upper)).sum(axis=1)
        return direction, lines, stretches, np.maximum.accumulate(gains), weight_slopes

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
