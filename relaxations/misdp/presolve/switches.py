"""Finds the binary variables that switch others off, and the limits on them."""

from __future__ import annotations

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.misdp.feasibility import DIGITS
from boxdro.relaxations.misdp.presolved import PresolvedMisdp

MAX_PROBES = 4  # binary variables for each of the others, up to which each is tried as a switch


def find_switches(problem: PresolvedMisdp, variables: Ints) -> Ints:
    """For each variable a 0/1 variable of its own whose value 0 propagates to leave it nothing but 0, or else −1."""
    switches = np.full(len(variables), -1)
    candidates = np.flatnonzero(problem.binary & (problem.lower == 0))
    if len(candidates) > MAX_PROBES * len(variables):
        return switches

    for candidate in candidates.tolist():
        clock.check()
        lower = problem.lower.copy()
        upper = problem.upper.copy()
        upper[candidate] = 0.0
        moved = np.arange(len(lower)) == candidate
        if not problem.propagator.narrow(lower, upper, moved):
            continue
        newly_closed = (lower[variables] >= 0) & (upper[variables] <= 0) & (switches < 0)
        if newly_closed.any():
            switches[newly_closed.argmax()] = candidate
    return switches


def rows_on(problem: PresolvedMisdp, variables: Ints) -> list[tuple[Floats, float]]:
    """The inequalities row·x ≤ side in exactly these variables."""
    rows, sides = problem.inequalities()
    same_length = np.flatnonzero(np.diff(rows.indptr) == len(variables))
    dense = rows[same_length][:, variables].toarray()
    pairs = zip(dense, sides[same_length], strict=True)
    return [(row, float(side)) for row, side in pairs if row.all()]


def max_switched_on(problem: PresolvedMisdp, switches: Ints) -> int:
    """How many of the switches the knapsack rows on them allow to be 1."""
    most = len(switches)
    for row, side in rows_on(problem, switches):
        if (row > 0).all():
            lightest_sums = np.cumsum(np.sort(row))
            fits = lightest_sums <= side + DIGITS * row.min()
            most = min(most, int(fits.sum()))
    return most
