"""Puts the linear rows in order: bounds, divisibility, multiples of one row, and rows that ask nothing."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy.sparse import csr_array, vstack

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.misdp.feasibility import integer_row_slack
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.presolve.divisors import LARGEST_MULTIPLE, common_divisor
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import (
    LAST_DIGITS,
    LEAST_SHARE,
    PARALLEL_BITS,
    REDUNDANT,
    RESIDUAL,
)
from boxdro.relaxations.propagation import ALWAYS, LARGEST_WHOLE, WHOLE

CLOCK_EVERY = 1024  # rows


class ProvedInfeasible(Exception):
    """Presolve has proved that no point is feasible."""


def tidy(problem: PresolvedMisdp) -> PresolvedMisdp:
    """Each linear row is taken as low ≤ row·x ≤ high, so that one rule serves equalities and inequalities."""
    problem = _without_fixed(problem)
    end, integer = problem.cones.linear, problem.integer
    matrix = csr_array(problem.matrix[:end])
    matrix.sort_indices()
    low = -problem.offset[:end]
    high = np.where(np.arange(end) < problem.cones.zero, low, np.inf)
    counted = _divide(matrix, low, high, integer, integer_row_slack(problem, integer)[:end])
    counts = np.diff(matrix.indptr)
    if ((counts == 0) & ((low > 0) | (high < 0))).any():
        raise ProvedInfeasible

    single = np.flatnonzero(counts == 1)
    variables, factors = matrix.indices[matrix.indptr[single]], matrix.data[matrix.indptr[single]]
    lower, upper = problem.stated_lower.copy(), problem.stated_upper.copy()
    np.maximum.at(lower, variables, np.where(factors > 0, low[single], high[single]) / factors)
    np.minimum.at(upper, variables, np.where(factors > 0, high[single], low[single]) / factors)
    lower, upper = _uncrossed(lower, upper)
    narrow = _uncrossed(np.maximum(lower, problem.lower), np.minimum(upper, problem.upper))

    kept = _merge_multiples(matrix, low, high, counts > 1, counted)
    matrix, (low, high) = matrix[kept], _uncrossed(low[kept], high[kept])
    equal, below, above = (np.flatnonzero(rows) for rows in (low == high, low < high, (low < high) & (high < np.inf)))
    offset = np.r_[-low[equal], -low[below], high[above], problem.offset[end:]]
    problem = problem.replace(
        matrix=csr_array(vstack([matrix[equal], matrix[below], -matrix[above], problem.matrix[end:]], format="csr")),
        offset=offset + 0.0,
        cones=dataclasses.replace(problem.cones, zero=len(equal), nonnegative=len(below) + len(above)),
        switches=np.full(len(offset), ALWAYS),
        stated_lower=lower,
        stated_upper=upper,
        lower=narrow[0],
        upper=narrow[1],
    )
    idle = problem.activities(lower, upper)[0] >= 0
    idle[: len(equal)] = idle[problem.cones.linear :] = False
    cones = dataclasses.replace(problem.cones, nonnegative=problem.cones.nonnegative - int(idle.sum()))
    return problem.with_rows(np.flatnonzero(~idle), cones) if idle.any() else problem


def _uncrossed(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Ends that differ only by rounding become equal, and so do those that the digits of a file have just crossed."""
    with np.errstate(invalid="ignore"):
        met = np.abs(high - low) <= np.where(low > high, REDUNDANT, LAST_DIGITS) * np.minimum(np.abs(low), np.abs(high))
    whole = (np.floor(low) == low) & (np.floor(high) == high)
    met &= np.isfinite(low) & np.isfinite(high) & (~whole | (low > high))
    if (((low > high) & ~met) | (low == np.inf) | (high == -np.inf)).any():
        raise ProvedInfeasible
    return low + 0.0, np.where(met, low, high) + 0.0


def _without_fixed(problem: PresolvedMisdp) -> PresolvedMisdp:
    """A row keeps its fixed variables if its constant would lose digits to them: later margins would not see it."""
    fixed = problem.lower == problem.upper
    if not fixed[problem.matrix.indices].any():
        return problem
    values = np.where(fixed, problem.lower, 0.0)
    offset = problem.offset + problem.matrix @ values
    terms = np.abs(problem.offset) + problem.magnitudes @ np.abs(values)
    smallest = problem.smallest_terms(values)
    exact = problem.whole & (problem.magnitudes @ (values % 1) == 0) & (terms < LARGEST_WHOLE)
    # The sum itself loses a term that is small enough, and then comes to 0 by mistake.
    cancelled = margins.meant_as_zero(offset, terms, smallest) & margins.surely_positive(smallest, terms)
    # A linear row that nothing is left of only has to hold, and the final check of a point will see to that.
    settled = (problem.magnitudes @ ~fixed == 0) & (problem.cone_of < 0)
    cancelled |= settled & (np.abs(offset) <= RESIDUAL * terms)
    stays = (np.abs(offset) < LEAST_SHARE * terms) & ~(exact | cancelled | settled)
    offset[cancelled & ~exact] = 0.0
    matrix = problem.matrix.copy()
    matrix.data[fixed[matrix.indices] & ~stays[problem.entry_rows]] = 0.0
    matrix.eliminate_zeros()
    return problem.replace(matrix=matrix, offset=np.where(stays, problem.offset, offset))


def _divide(matrix: csr_array, low: Floats, high: Floats, integer: Bools, slack: Floats) -> Bools:
    """A row of integer variables reaches only multiples of its coefficients' common divisor.

    Works in place, and tells which rows it has made whole. None gets more `slack` than the check of a point gives it.
    """
    counts, sizes = np.diff(matrix.indptr), np.abs(matrix.data)
    if not len(filled := np.flatnonzero(counts)):
        return np.zeros(len(counts), bool)
    starts, divisors = matrix.indptr[filled], np.zeros(len(counts))
    pure = filled[np.logical_and.reduceat(integer[matrix.indices], starts)]
    least = np.ones(len(counts))
    least[filled] = np.minimum.reduceat(sizes, starts)
    ratios = sizes / np.repeat(least, counts)
    whole = np.zeros(len(counts), bool)
    whole[filled] = np.logical_and.reduceat((ratios % 1 == 0) & (ratios < LARGEST_MULTIPLE), starts)
    divisors[pure] = least[pure]
    for row in pure[~whole[pure]].tolist():
        clock.check()
        divisors[row] = common_divisor(sizes[matrix.indptr[row] : matrix.indptr[row + 1]])
    rows, entries = divisors > 0, np.repeat(divisors, counts)
    matrix.data[entries > 0] = np.round(matrix.data[entries > 0] / entries[entries > 0])
    for ends, sign in ((low, -1), (high, 1)):
        reach = sign * ends[rows]
        room = np.minimum(slack[rows], WHOLE * divisors[rows])
        reach = np.where(room > 0, margins.at_most(reach + room, np.abs(reach)), reach)
        ends[rows] = sign * np.floor(reach / divisors[rows])
    if (low[rows] > high[rows]).any():
        raise ProvedInfeasible
    return rows


def _merge_multiples(matrix: csr_array, low: Floats, high: Floats, chosen: Bools, counted: Bools) -> Ints:
    """The first of each set of rows that are multiples of each other, which takes on the ends of all of them.

    Two opposite inequalities would leave the node SDPs no interior. The `counted` rows are whole numbers without a
    common divisor, and must agree to the last digit.
    """
    pointers = matrix.indptr.tolist()
    leading = np.append(matrix.data, 1.0)[matrix.indptr[:-1]]
    ratios = matrix.data / np.repeat(leading, np.diff(matrix.indptr))
    keys = (ratios.view(np.int64) + (1 << PARALLEL_BITS - 1)) >> PARALLEL_BITS
    signed = matrix.data * np.repeat(np.sign(leading), np.diff(matrix.indptr))
    keys = np.where(np.repeat(counted, np.diff(matrix.indptr)), signed.view(np.int64), keys)
    firsts: dict[tuple[bytes, bytes], int] = {}
    for count, row in enumerate(np.flatnonzero(chosen).tolist()):
        if count % CLOCK_EVERY == 0:
            clock.check()
        part = slice(pointers[row], pointers[row + 1])
        if (first := firsts.setdefault((matrix.indices[part].tobytes(), keys[part].tobytes()), row)) != row:
            factor = leading[first] / leading[row]
            ends = (factor * low[row], factor * high[row])[:: 1 if factor > 0 else -1]
            low[first], high[first] = max(low[first], ends[0]), min(high[first], ends[1])
    return np.array(list(firsts.values()), dtype=np.int64)
