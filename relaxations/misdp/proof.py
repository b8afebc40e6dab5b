"""Proves a node's bound, or that it is empty, from a back end's multipliers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.relaxations.misdp.duals import Plane, into_dual_cones, plane_of
from boxdro.relaxations.misdp.reduction import Reduced, Reducer
from boxdro.relaxations.misdp.repair import Repair
from boxdro.relaxations.misdp.tolerances import WIDE

PROMISING = 10.0  # the least radius of a ray that is worth a repair


class Proof(NamedTuple):
    """`bound` is the least value of the plane. `unproved` has the sizes of its slopes that lead out along a wide range.
    If those variables stayed at their base, the bound would be `hope`."""

    plane: Plane
    z: Floats
    bound: float
    hope: float
    unproved: Floats
    repairs: int = 0  # the steps that it took

    def radius(self, sizes: Floats) -> float:
        """The plane is positive as long as no variable is more than this many times its size."""
        loss = float(self.unproved @ sizes)
        return self.hope / loss if loss else 0.0


def prove_bound(reducer: Reducer, reduced: Reduced, z: Floats, cost: Floats, box: Floats, wanted: float) -> Proof:
    """The best proof that z gives over box[0] ≤ x ≤ box[1]. It is repaired while its bound is below `wanted`.

    box[2] holds the magnitudes of the variables. With a cost of 0, a positive bound proves the node empty.
    """
    problem = reducer.problem
    lower, upper, sizes = box
    wide_box = np.array([lower, upper, WIDE * sizes])
    spans = into_dual_cones(z, problem.layout, reduced.vanished)
    plane = plane_of(reducer.rows, problem.offset, z, spans, cost, wide_box)
    bound = plane.bound(lower, upper)
    if bound >= wanted:
        return Proof(plane, z, bound, bound, np.zeros(len(cost)))
    below = (reduced.base - lower > wide_box[2]) & (reduced.scale > 0)
    above = (upper - reduced.base > wide_box[2]) & (reduced.scale > 0)

    def proof_of(plane: Plane, z: Floats) -> Proof:
        unproved = np.where(plane.slopes > 0, below, above & (plane.slopes < 0))
        hope = plane.bound(np.where(unproved, reduced.base, lower), np.where(unproved, reduced.base, upper))
        return Proof(plane, z, plane.bound(lower, upper), hope, np.abs(plane.slopes) * unproved)

    first = proof_of(plane, z)
    if not first.unproved.any():
        return first
    if not cost.any() and first.radius(sizes) < PROMISING:
        return first
    best = first
    repair = Repair(problem, reduced, cost, below, above)
    for repaired in repair.attempts(z):
        plane = plane_of(reducer.rows, problem.offset, repaired.z, repaired.spans, cost, wide_box)
        proof = proof_of(plane, repaired.z)
        if (proof.bound, proof.radius(sizes)) > (best.bound, best.radius(sizes)):
            best = proof
        # Once all is proved, another face can only win back what this one has lost.
        if best.bound >= wanted or (not best.unproved.any() and first.hope < wanted):
            break
    return best._replace(repairs=repair.steps)
