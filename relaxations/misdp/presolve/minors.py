"""The ranges that follow from the linear rows and from the 2×2 minors of the cones."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, vstack

from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.problems.misdp.cone_rows import INNER, LOGARITHM, ConeLayout
from boxdro.problems.misdp.feasibility import DIGITS
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.presolve.linear import ProvedInfeasible
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import LEAST_GAIN
from boxdro.relaxations.propagation import InequalitySystem, LinearPropagator

ROUNDS = 4  # of the minors, each followed by the linear rows


def tighten_bounds(problem: PresolvedMisdp, minors: bool) -> PresolvedMisdp:
    """With the ranges that follow from the linear rows, the sides of the cones and, if asked for, their minors."""
    lower = problem.lower.copy()
    upper = problem.upper.copy()
    for round_number in range(ROUNDS + 1):
        clock.check()
        if not problem.propagator.narrow(lower, upper):
            raise ProvedInfeasible
        if not minors or round_number == ROUNDS:
            break
        before = np.stack([lower, upper])
        _narrow_by_minors(problem, lower, upper)
        if np.array_equal(before, [lower, upper]):
            break

    becomes_stated = problem.integer | (lower == upper)
    stated_lower = np.where(becomes_stated, lower, problem.stated_lower)
    stated_upper = np.where(becomes_stated, upper, problem.stated_upper)
    return problem.replace(lower=lower, upper=upper, stated_lower=stated_lower, stated_upper=stated_upper)


def _narrow_by_minors(problem: PresolvedMisdp, lower: Floats, upper: Floats) -> None:
    """Finds limits low ≤ row ≤ high on the rows of the cones, and propagates those that are new, in place."""
    least, most = problem.activities(lower, upper)
    most_with_slack = np.maximum(most, 0.0) * (1 + DIGITS)
    low = np.full(len(least), -np.inf)
    high = np.full(len(least), np.inf)
    with np.errstate(all="ignore"):
        _limit_by_inner_rows(problem.layout, least, most, most_with_slack, low, high)
        _limit_by_exponential_cones(problem, least, most_with_slack, low, high)
    from_below = np.flatnonzero(low > least)
    from_above = np.flatnonzero(high < most)
    if not len(from_below) and not len(from_above):
        return

    # Each limit as matrix·x + constant ≥ limit.
    parts = [problem.matrix[from_below], -problem.matrix[from_above]]
    matrix = csr_array(vstack(parts, format="csr"))
    constants = np.r_[problem.offset[from_below], -problem.offset[from_above]]
    limits = np.r_[low[from_below], -high[from_above]]
    terms = np.abs(constants) + np.abs(limits)
    sides = np.where(limits == 0, constants, margins.at_most(constants - limits, terms))
    system = InequalitySystem.of(-matrix, sides)
    propagator = LinearPropagator(system, problem.integer, LEAST_GAIN)
    if not propagator.narrow(lower, upper):
        raise ProvedInfeasible


def _limit_by_inner_rows(
    layout: ConeLayout, least: Floats, most: Floats, most_with_slack: Floats, low: Floats, high: Floats
) -> None:
    """Solves |inner| ≤ first^share·second^(1 − share) for each of its three rows, and writes to `low` and `high`."""
    inner = np.flatnonzero(layout.kind == INNER)
    first = layout.first[inner]
    second = layout.second[inner]
    share = layout.share[inner]
    has_zero_side = (most_with_slack[first] == 0) | (most_with_slack[second] == 0)
    high[inner] = np.where(has_zero_side, 0.0, layout.row_factors(most_with_slack)[inner])
    low[inner] = -high[inner]

    least_size = np.maximum(least[inner], -most[inner])
    for own, other, own_share in ((first, second, share), (second, first, 1 - share)):
        from_other = most_with_slack[other] ** (1 - own_share)
        needed = (least_size / from_other) ** (1 / own_share)
        is_useful = (least_size > 0) & (needed < np.inf)
        np.maximum.at(low, own, np.where(is_useful, needed, -np.inf))


def _limit_by_exponential_cones(
    problem: PresolvedMisdp, least: Floats, most_with_slack: Floats, low: Floats, high: Floats
) -> None:
    """Solves y·exp(x/y) ≤ z for x and for z, where y is a positive constant, and writes to `low` and `high`."""
    cone_starts = np.flatnonzero(problem.layout.kind == LOGARITHM)
    row_lengths = np.diff(problem.matrix.indptr)
    y_rows = cone_starts + 1
    has_constant_y = (row_lengths[y_rows] == 0) & (problem.offset[y_rows] > 0)
    x_rows = cone_starts[has_constant_y & (most_with_slack[cone_starts + 2] > 0)]
    z_rows = x_rows + 2
    y = problem.offset[x_rows + 1]

    high[x_rows] = y * np.log(most_with_slack[z_rows] / y)
    least_z = y * np.exp(least[x_rows] / y) / (1 + DIGITS)
    low[z_rows] = np.where(least_z < np.inf, least_z, -np.inf)
