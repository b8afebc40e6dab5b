"""Chooses which cuts an adversary gives, and puts them into the pool."""

from __future__ import annotations

import numpy as np

from boxdro.bnb.box.cuts.mirrored import Mirror
from boxdro.bnb.box.cuts.pool import Origin, Pool
from boxdro.bnb.box.cuts.sliding import resting_cut, sliding_cut
from boxdro.bnb.box.levers import Levers
from boxdro.problems.arrays import Floats
from boxdro.relaxations.box.adversary import Adversary
from boxdro.relaxations.box.model import RobustModel, Term


def _mirror(model: RobustModel, term: Term) -> Mirror | None:
    """None where the second moment alone does not decide what the adversary may do."""
    variables, source, centre = model.variables, term.source, term.frame.centre
    domain = np.array([variables.lattice.first, variables.lattice.last], dtype=float)
    weighted = term.weighted and variables.edges < len(variables.cost)
    if source.sets or model.reach or weighted or (centre < domain[0]).any() or (centre > domain[1]).any():
        return None
    widths = np.array(variables.lattice.widths, dtype=float)
    return Mirror(centre, source.covariance_scale * np.array(source.covariance) / widths / widths[:, None], domain)


class CutMaker:
    def __init__(self, model: RobustModel, pool: Pool, levers: Levers) -> None:
        self._variables, self._pool, self._sliding = model.variables, pool, levers.sliding_cuts
        self.terms = [term for group in model.terms for term in group]
        self.mirrors = [_mirror(model, term) if levers.mirrored_cuts else None for term in self.terms]
        self.gaps = pool.no_gaps  # what is known of the edges' order where the next cuts will be used

    def add(self, adversary: Adversary | None, term: int, point: Floats) -> list[int]:
        """The slots of the new cuts."""
        if adversary is None or not self._variables.edges:
            return []
        pool, origin, slots = self._pool, Origin(adversary, term, point), []
        if adversary.movable and self._sliding:
            slots.append(pool.add(sliding_cut(adversary, self.terms[term], point, self.gaps, pool.layout), origin))
        # A resting atom escapes every box that has not reached it; a sliding one only the box that it follows.
        if not slots or self._variables.edges > 2 * pool.layout.dimension:
            slots.append(pool.add(resting_cut(adversary), origin))
        if mirror := self.mirrors[term]:
            corners, free = self._variables.corners(point), pool.layout.edge_slots >= 0
            if len(spokes := mirror.spokes(adversary, corners, pool.layout.weights[term], free)):
                slots.append(pool.add_mirrored(spokes, origin))
        return slots
