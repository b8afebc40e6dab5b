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

DEEP = 0.03  # a mirrored cut is worth an LP if its losses exceed their room by this share


def _mirror(model: RobustModel, term: WorstCaseTerm) -> SpokeFinder | None:
    """None for atoms on the lattice, for free weights, and where the mass cannot all sit at the mean."""
    variables = model.variables
    if model.reach or (term.weighted and variables.edges < len(variables.cost)):
        return None
    return (
        SpokeFinder(term.source, variables.lattice, term.whitening.centre)
        if can_mirror(term.source, variables.lattice)
        else None
    )


class CutSeparator:
    def __init__(self, model: RobustModel, pool: CutPool, levers: Levers) -> None:
        self._variables, self._pool, self._sliding = model.variables, pool, levers["sliding-cuts"]
        self.terms = [term for group in model.terms for term in group]
        self.mirrors = [_mirror(model, term) if levers["mirrored-cuts"] else None for term in self.terms]
        floored = zip(self.terms, pool.layout.floors * (levers["loose-cuts"] and not model.reach), strict=True)
        self._loose = [floor > 0 and can_mirror(term.source, model.variables.lattice) for term, floor in floored]
        self.gaps = pool.no_gaps  # what is known of the edges' order where the next cuts will be used
        fixed = model.variables.corners(model.variables.upper)
        for term in (term for term, mirror in enumerate(self.mirrors) if mirror and model.variables.edges):
            atom, centre = np.zeros(1, ATOM), pool.layout.centres[term]
            inside = np.flatnonzero(((fixed[:, 0] <= centre) & (centre <= fixed[:, 1])).all(axis=1))
            atom["mass"], atom["edge"], atom["inside"] = 1.0, -1, (1 << inside).sum()
            pool.add_mean(CutAtoms(atom, np.array([[centre, centre]]), 0.0), term)

    def add(self, adversary: Adversary | None, term: int, point: Floats) -> list[int]:
        """The slots of the new cuts."""
        if adversary is None or not self._variables.edges:
            return []
        if adversary.movable and not adversary.inside.any() and not self.terms[term].source.sets:
            adversary = self._stretched(adversary, self.terms[term], point) or adversary
        pool, origin, slots = self._pool, CutOrigin(adversary, term, point), []
        if adversary.movable and self._sliding:
            slots.append(pool.add(sliding_cut(adversary, self.terms[term], point, self.gaps, pool.layout), origin))
            if self._loose[term]:
                cut = sliding_cut(adversary, self.terms[term], point, self.gaps, pool.layout, loose=True)
                slots.append(pool.add(cut, origin, LOOSE_ATOMS))
        # A resting atom escapes every box that has not reached it; a sliding one only the box that it follows.
        if not slots or self._variables.edges > 2 * pool.layout.dimension:
            slots.append(pool.add(resting_cut(adversary), origin))
        if (mirror := self.mirrors[term]) and (mirror.has_room or not self.terms[term].source.mean_radius):
            corners, free = self._variables.corners(point), pool.layout.edge_slots >= 0
            if len(spokes := mirror.spokes(adversary, corners, pool.layout.weights[term], free)):
                slots.append(pool.add_mirrored(spokes, origin))
        return slots

    def seed(self) -> None:
        """The cut of all mass at the mean, for the terms that do not have it as a bound on their peak."""
        point = self._variables.upper.copy()
        point[: self._variables.edges : 2] = self._variables.lower[: self._variables.edges : 2]
        for index, term in enumerate(self.terms):
            if not self.mirrors[index] and can_mirror(term.source, self._variables.lattice):
                adversary = term.adopt(np.ones(1), term.whitening.centre[None], point)
                if adversary:
                    self._pool.add(resting_cut(adversary), CutOrigin(adversary, index, point))

    def _stretched(self, adversary: Adversary, term: WorstCaseTerm, point: Floats) -> Adversary | None:
        """An adversary that escapes every box has room to spare, and defeats more from as far out as it can stand.

        A light atom at the mean gives the others a partner to slide against.
        """
        whitening, masses = term.whitening, adversary.masses
        mean, moment = whitening.drift(masses, adversary.positions)[0], whitening.usage(masses, adversary.positions)
        factor = min(whitening.radius / mean if whitening.radius and mean else np.inf, 1 / np.sqrt(moment))
        if not 1 <= factor < np.inf or term.weights(point).min() < 0:
            return None
        positions = np.clip(
            whitening.centre + factor * (adversary.positions - whitening.centre),
            adversary.room_lower,
            adversary.room_upper,
        )
        return term.adopt(np.r_[masses * (1 - LIGHT), LIGHT], np.vstack([positions, whitening.centre]), point)

    def mirror(self, ranges: NodeRanges, point: Floats) -> list[int]:
        """The best mirrored cuts at the point of a node's LP, where they cut it off deeply. They need no SDP."""
        pool, layout, slots = self._pool, self._pool.layout, []
        for term, mirror in enumerate(self.mirrors):
            if not (mirror and mirror.has_room):
                continue
            found, value = np.zeros((3, layout.dimension)), layout.first_value + term
            weakest_spans(ranges, point, layout, term, np.zeros(len(layout.edge_slots)), found)
            if found[0].any() and len(spokes := mirror.best_spokes(*found)):
                peak = ranges.upper[layout.first_peak + term]
                if found[0, spokes["axis"]] @ spokes["moment"] > (1 + DEEP) * (peak - point[value]):
                    slots.append(pool.add_mirrored(spokes, CutOrigin(None, term, point[: layout.first_value])))
        return slots
