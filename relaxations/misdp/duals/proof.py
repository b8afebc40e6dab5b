"""Proves a node's bound, or that it is empty, from a back end's multipliers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.relaxations.misdp.duals.lagrangian import LagrangianBound, SizedRanges, into_dual_cones, lagrangian_bound
from boxdro.relaxations.misdp.duals.repair import DualRepair, WideRanges
from boxdro.relaxations.misdp.sdp.reduction import ReducedProgram, Reducer
from boxdro.relaxations.misdp.tolerances import WIDE

PROMISING_RADIUS = 10.0  # the least radius of a dual ray that is worth a repair


class DualProof(NamedTuple):
    """What the multipliers z prove of a node."""

    lagrangian: LagrangianBound
    z: Floats
    bound: float  # the least value of the Lagrangian over the node's ranges
    residuals: Floats  # [variable]: the size of its slope if that leads out along a wide range, and otherwise 0
    bound_at_base: float  # what the bound would be if the variables with a residual stayed at their base
    repair_steps: int = 0

    def radius(self, sizes: Floats) -> float:
        """The Lagrangian is positive as long as no variable is more than this many times its size."""
        loss = float(self.residuals @ sizes)
        return self.bound_at_base / loss if loss else 0.0


def prove_bound(
    reducer: Reducer, reduced: ReducedProgram, z: Floats, cost: Floats, ranges: SizedRanges, target: float
) -> DualProof:
    """The best proof that z gives over the ranges. It is repaired while its bound is below `target`.

    With a cost of 0, a positive bound proves the node empty.
    """
    problem = reducer.problem
    lower, upper, sizes = ranges
    spans = into_dual_cones(z, problem.layout, reduced.vanished)
    lagrangian = lagrangian_bound(reducer.rows, problem.offset, z, spans, cost, ranges)
    bound = lagrangian.bound(lower, upper)
    if bound >= target:
        return DualProof(lagrangian, z, bound, residuals=np.zeros(len(cost)), bound_at_base=bound)

    wide = _wide_ranges(reduced, ranges)
    unrepaired = _proof(lagrangian, z, reduced.base, ranges, wide)
    if not unrepaired.residuals.any():
        return unrepaired
    if not cost.any() and unrepaired.radius(sizes) < PROMISING_RADIUS:
        return unrepaired

    best = unrepaired
    repair = DualRepair(problem, reduced, cost, wide)
    for repaired in repair.attempts(z):
        lagrangian = lagrangian_bound(reducer.rows, problem.offset, repaired.z, repaired.spans, cost, ranges)
        proof = _proof(lagrangian, repaired.z, reduced.base, ranges, wide)
        if (proof.bound, proof.radius(sizes)) > (best.bound, best.radius(sizes)):
            best = proof
        if best.bound >= target:
            break
        # Once no residual is left, another face can only win back what this one has lost.
        if not best.residuals.any() and unrepaired.bound_at_base < target:
            break
    return best._replace(repair_steps=repair.steps)


def _wide_ranges(reduced: ReducedProgram, ranges: SizedRanges) -> WideRanges:
    reach = WIDE * ranges.sizes
    is_free = reduced.scale > 0
    below = is_free & (reduced.base - ranges.lower > reach)
    above = is_free & (ranges.upper - reduced.base > reach)
    return WideRanges(below, above)


def _proof(lagrangian: LagrangianBound, z: Floats, base: Floats, ranges: SizedRanges, wide: WideRanges) -> DualProof:
    lower, upper, _ = ranges
    slopes = lagrangian.slopes
    leads_out = np.where(slopes > 0, wide.below, wide.above & (slopes < 0))
    held_lower = np.where(leads_out, base, lower)
    held_upper = np.where(leads_out, base, upper)
    bound_at_base = lagrangian.bound(held_lower, held_upper)
    bound = lagrangian.bound(lower, upper)
    residuals = np.abs(slopes) * leads_out
    return DualProof(lagrangian, z, bound, residuals, bound_at_base)
