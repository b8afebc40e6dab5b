"""Proves a node's bound, or that it is empty, from a back end's multipliers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.relaxations.misdp.duals.lagrangian import LagrangianBound, into_dual_cones, lagrangian_bound
from boxdro.relaxations.misdp.duals.repair import DualRepair
from boxdro.relaxations.misdp.sdp.reduction import ReducedProgram, Reducer
from boxdro.relaxations.misdp.tolerances import WIDE

PROMISING = 10.0  # the least radius of a ray that is worth a repair


class DualProof(NamedTuple):
    """`bound` is the least value of the plane. `unproved` has the sizes of its slopes that lead out along a wide range.
    If those variables stayed at their base, the bound would be `hope`."""

    lagrangian: LagrangianBound
    z: Floats
    bound: float
    hope: float
    unproved: Floats
    repairs: int = 0  # the steps that it took

    def radius(self, sizes: Floats) -> float:
        """The plane is positive as long as no variable is more than this many times its size."""
        loss = float(self.unproved @ sizes)
        return self.hope / loss if loss else 0.0


def prove_bound(
    reducer: Reducer, reduced: ReducedProgram, z: Floats, cost: Floats, box: Floats, wanted: float
) -> DualProof:
    """The best proof that z gives over box[0] ≤ x ≤ box[1]. It is repaired while its bound is below `wanted`.

    box[2] holds the magnitudes of the variables. With a cost of 0, a positive bound proves the node empty.
    """
    problem = reducer.problem
    lower, upper, sizes = box
    wide_box = np.array([lower, upper, WIDE * sizes])
    spans = into_dual_cones(z, problem.layout, reduced.vanished)
    lagrangian = lagrangian_bound(reducer.rows, problem.offset, z, spans, cost, wide_box)
    bound = lagrangian.bound(lower, upper)
    if bound >= wanted:
        return DualProof(lagrangian, z, bound, bound, np.zeros(len(cost)))
    below = (reduced.base - lower > wide_box[2]) & (reduced.scale > 0)
    above = (upper - reduced.base > wide_box[2]) & (reduced.scale > 0)

    def proof_of(lagrangian: LagrangianBound, z: Floats) -> DualProof:
        unproved = np.where(lagrangian.slopes > 0, below, above & (lagrangian.slopes < 0))
        hope = lagrangian.bound(np.where(unproved, reduced.base, lower), np.where(unproved, reduced.base, upper))
        return DualProof(lagrangian, z, lagrangian.bound(lower, upper), hope, np.abs(lagrangian.slopes) * unproved)

    first = proof_of(lagrangian, z)
    if not first.unproved.any():
        return first
    if not cost.any() and first.radius(sizes) < PROMISING:
        return first
    best = first
    repair = DualRepair(problem, reduced, cost, below, above)
    for repaired in repair.attempts(z):
        lagrangian = lagrangian_bound(reducer.rows, problem.offset, repaired.z, repaired.spans, cost, wide_box)
        proof = proof_of(lagrangian, repaired.z)
        if (proof.bound, proof.radius(sizes)) > (best.bound, best.radius(sizes)):
            best = proof
        # Once all is proved, another face can only win back what this one has lost.
        if best.bound >= wanted or (not best.unproved.any() and first.hope < wanted):
            break
    return best._replace(repairs=repair.steps)
