"""Chooses which cuts an adversary gives, and puts them into the pool."""

from __future__ import annotations

import numpy as np

from boxdro.bnb.box.cuts.mirrored import weakest_spans
from boxdro.bnb.box.cuts.pool import CutOrigin, CutPool
from boxdro.bnb.box.cuts.sliding import CutAtoms, resting_cut, sliding_cut
from boxdro.bnb.box.cuts.spokes import SpokeFinder, can_mirror
from boxdro.bnb.box.cuts.storage import ATOM, LOOSE_ATOMS
from boxdro.bnb.box.layout import NodeRanges
from boxdro.bnb.box.tolerances import LIGHT
from boxdro.bnb.levers import Levers
from boxdro.problems.arrays import Floats
from boxdro.relaxations.box.model import RobustModel
from boxdro.relaxations.box.worst_case.adversary import Adversary
from boxdro.relaxations.box.worst_case.term import WorstCaseTerm

LEAST_VIOLATION = 0.03  # a mirrored cut is worth an LP if its losses exceed their room by this share


class CutSeparator:
    """Makes the cuts of all terms. A term is given by its index in `terms`.

    `spoke_finders` has one for each term, or None if it gets no mirrored cuts. `gaps` is what is known of the edges'
    order where the next cuts will be used; callers set it.
    """

    def __init__(self, model: RobustModel, pool: CutPool, levers: Levers) -> None:
        self._variables = model.variables
        self._pool = pool
        self._makes_sliding_cuts = levers["sliding-cuts"]
        self.gaps = pool.no_gaps
        self.terms = [term for group in model.terms for term in group]
        self.spoke_finders: list[SpokeFinder | None] = []
        self._makes_loose_cuts: list[bool] = []

        allows_loose_cuts = levers["loose-cuts"] and not model.reach
        for index, term in enumerate(self.terms):
            # A loose cut is mended by mass at the mean, which must be allowed there.
            has_least_mass = pool.layout.least_masses[index] > 0
            is_loose = allows_loose_cuts and has_least_mass and can_mirror(term.ambiguity, model.variables.lattice)
            self._makes_loose_cuts.append(is_loose)

            finder = _spoke_finder(model, term) if levers["mirrored-cuts"] else None
            self.spoke_finders.append(finder)
            if finder is not None and model.variables.edge_count:
                pool.add_mean(self._atom_at_mean(index), index)

    def add(self, adversary: Adversary | None, term: int, point: Floats) -> list[int]:
        """Pools the cuts of an adversary that was found for a point. Returns their slots."""
        if adversary is None or not self._variables.edge_count:
            return []
        escapes_all_boxes = not adversary.inside.any()
        if adversary.movable and escapes_all_boxes and not self.terms[term].ambiguity.sets:
            stretched = _stretched(adversary, self.terms[term], point)
            if stretched is not None:
                adversary = stretched

        pool = self._pool
        origin = CutOrigin(adversary, term, point)
        slots = []
        if adversary.movable and self._makes_sliding_cuts:
            cut = sliding_cut(adversary, self.terms[term], point, self.gaps, pool.layout)
            slots.append(pool.add(cut, origin))
            if self._makes_loose_cuts[term]:
                loose_cut = sliding_cut(adversary, self.terms[term], point, self.gaps, pool.layout, loose=True)
                slots.append(pool.add(loose_cut, origin, LOOSE_ATOMS))

        # A resting atom escapes every box that has not reached it; a sliding one only the box that it follows.
        has_several_free_boxes = self._variables.edge_count > 2 * pool.layout.dimension
        if not slots or has_several_free_boxes:
            slots.append(pool.add(resting_cut(adversary), origin))

        finder = self.spoke_finders[term]
        if finder is not None and (finder.has_room or not self.terms[term].ambiguity.mean_radius):
            corners = self._variables.corners(point)
            free = pool.layout.edge_slots >= 0
            spokes = finder.spokes_through(adversary, corners, pool.layout.weights[term], free)
            if len(spokes):
                slots.append(pool.add_mirrored(spokes, origin))
        return slots

    def add_mean_cuts(self) -> None:
        """Pools the cut of all mass at the mean, for the terms that do not have it as a bound on their peak."""
        variables = self._variables
        lower_edges = slice(0, variables.edge_count, 2)
        widest = variables.upper.copy()
        widest[lower_edges] = variables.lower[lower_edges]
        for index, term in enumerate(self.terms):
            if self.spoke_finders[index] is not None or not can_mirror(term.ambiguity, variables.lattice):
                continue
            adversary = term.adopt(np.ones(1), term.whitening.centre[None], widest)
            if adversary is not None:
                self._pool.add(resting_cut(adversary), CutOrigin(adversary, index, widest))

    def add_mirrored_cuts(self, ranges: NodeRanges, point: Floats) -> list[int]:
        """Pools the best mirrored cuts at the point of a node's LP, where they cut it off deeply. They need no SDP."""
        layout = self._pool.layout
        slots = []
        for term, finder in enumerate(self.spoke_finders):
            if finder is None or not finder.has_room:
                continue
            weakest = np.zeros((3, layout.dimension))
            scratch_weights = np.zeros(len(layout.edge_slots))
            weakest_spans(ranges, point, layout, term, scratch_weights, weakest)
            gains, lengths, worths = weakest
            if not gains.any():
                continue
            spokes = finder.best_spokes(gains, lengths, worths)
            if not len(spokes):
                continue

            total_loss = gains[spokes["axis"]] @ spokes["moment"]
            room = ranges.upper[layout.first_peak + term] - point[layout.first_value + term]
            if total_loss > (1 + LEAST_VIOLATION) * room:
                origin = CutOrigin(None, term, point[: layout.first_value])
                slots.append(self._pool.add_mirrored(spokes, origin))
        return slots

    def _atom_at_mean(self, term: int) -> CutAtoms:
        """All mass at a term's mean, whose worth bounds the peak."""
        centre = self._pool.layout.centres[term]
        corners = self._variables.corners(self._variables.upper)  # only those of the fixed boxes count
        holds_mean = ((corners[:, 0] <= centre) & (centre <= corners[:, 1])).all(axis=1)

        atom = np.zeros(1, ATOM)
        atom["mass"] = 1.0
        atom["edge"] = -1
        atom["inside"] = (1 << np.flatnonzero(holds_mean)).sum()
        return CutAtoms(atom, np.array([[centre, centre]]), charge=0.0)


def _spoke_finder(model: RobustModel, term: WorstCaseTerm) -> SpokeFinder | None:
    """None for atoms on the lattice, for free weights, and where the mass cannot all sit at the mean."""
    variables = model.variables
    has_free_weights = term.weighted and variables.edge_count < len(variables.cost)
    if model.reach or has_free_weights or not can_mirror(term.ambiguity, variables.lattice):
        return None
    return SpokeFinder(term.ambiguity, variables.lattice, term.whitening.centre)


def _stretched(adversary: Adversary, term: WorstCaseTerm, point: Floats) -> Adversary | None:
    """An adversary that escapes every box has room to spare, and defeats more from as far out as it can stand.

    A light atom at the mean gives the others a partner to slide against. None if it cannot be stretched.
    """
    whitening = term.whitening
    mean_distance, _ = whitening.drift(adversary.masses, adversary.positions)
    moment_usage = whitening.usage(adversary.masses, adversary.positions)
    most_for_mean = whitening.radius / mean_distance if whitening.radius and mean_distance else np.inf
    factor = min(most_for_mean, 1 / np.sqrt(moment_usage))
    if not 1 <= factor < np.inf or term.weights(point).min() < 0:
        return None

    stretched = whitening.centre + factor * (adversary.positions - whitening.centre)
    clipped = np.clip(stretched, adversary.room_lower, adversary.room_upper)
    masses = np.r_[adversary.masses * (1 - LIGHT), LIGHT]
    positions = np.vstack([clipped, whitening.centre])
    return term.adopt(masses, positions, point)
