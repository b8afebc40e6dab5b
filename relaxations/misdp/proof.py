"""Proves a node's bound, or that it is empty, from a back end's multipliers."""

from __future__ import annotations

import math

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.problems.cone_rows import EQUALITY
from boxdro.relaxations.misdp.duals import Plane, into_dual_cones, plane_of
from boxdro.relaxations.misdp.reduction import Reduced, Reducer
from boxdro.relaxations.misdp.repair import Metric, purified, repair_step
from boxdro.relaxations.misdp.tolerances import IMPURITIES, WIDE

REPAIRS = 8
PURIFICATIONS = dict(zip((2, 5), IMPURITIES, strict=True))  # after so many repairs


def proved_plane(reducer: Reducer, reduced: Reduced, z: Floats, cost: Floats, box: Floats, wanted: float) -> Plane:
    """The best plane that z gives over box[0] ≤ x ≤ box[1]. It is repaired while its bound is below `wanted`.

    box[2] holds the magnitudes of the variables. With a cost of 0, a positive bound proves the node empty.
    """
    problem, (lower, upper, sizes) = reducer.problem, box
    box = np.array([lower, upper, WIDE * sizes])
    best, best_bound, wide = None, -math.inf, None
    for turn in range(REPAIRS + 1):
        spans = into_dual_cones(z, problem.layout, reduced.vanished)
        plane = plane_of(reducer.rows, problem.offset, z, spans, cost, box)
        bound = plane.bound(lower, upper)
        if best is None or bound > best_bound:
            best, best_bound = plane, bound
        if bound >= wanted or turn == REPAIRS or clock.reached():
            break
        if wide is None:
            below, above = reduced.base - lower > box[2], upper - reduced.base > box[2]
            wide = np.flatnonzero(below | above)
        if not (unproved := np.where(plane.slopes > 0, below, above & (plane.slopes < 0))[wide]).any():
            break
        slopes = (cost - problem.transposed @ z)[wide]
        excess = np.where(unproved | (plane.slopes[wide] == 0), slopes, 0.0)
        loose = (problem.layout.kind == EQUALITY) | reduced.vanished
        factors = np.abs(reduced.factors)
        if turn in PURIFICATIONS:
            z = purified(problem, z, factors, loose, PURIFICATIONS[turn])
        else:
            z = repair_step(problem, Metric(problem, z, spans, factors, loose), z, wide, excess)
    assert best is not None
    return best
