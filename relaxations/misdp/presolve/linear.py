"""Puts the linear rows in order: bounds, divisibility, multiples of one row, and rows that ask nothing."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.misdp.feasibility import integer_row_slack
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.presolve.divisors import LARGEST_MULTIPLE, common_divisor
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import LAST_DIGITS, LEAST_SHARE, PARALLEL_BITS, REDUNDANT, RESIDUAL
from boxdro.relaxations.propagation import ALWAYS, LARGEST_WHOLE, WHOLE

CLOCK_EVERY = 1024  # rows


class ProvedInfeasible(Exception):
    """Presolve has proved that no point is feasible."""


class _RangedRows(NamedTuple):
    """low ≤ matrix·x ≤ high, so that one rule serves equalities and inequalities."""

    matrix: csr_array
    low: Floats
    high: Floats


def presolve_linear_rows(problem: PresolvedMisdp) -> PresolvedMisdp:
    """Takes out the fixed variables, and then applies each rule once. It may raise ProvedInfeasible."""
    problem = _without_fixed(problem)
    rows = _ranged_rows(problem)
    slack = integer_row_slack(problem, problem.integer)[: problem.cones.linear]
    made_whole = _divide_integer_rows(rows, problem.integer, slack)

    lengths = np.diff(rows.matrix.indptr)
    excludes_zero = (rows.low > 0) | (rows.high < 0)
    if excludes_zero[lengths == 0].any():
        raise ProvedInfeasible
    problem = _with_singletons_as_bounds(problem, rows, np.flatnonzero(lengths == 1))

    kept = _merge_parallel_rows(rows, lengths > 1, made_whole)
    low, high = _uncrossed(rows.low[kept], rows.high[kept])
    problem = _with_linear_rows(problem, _RangedRows(rows.matrix[kept], low, high))
    return _without_redundant_rows(problem)


def _ranged_rows(problem: PresolvedMisdp) -> _RangedRows:
    """A copy of the linear rows, each with its entries in order."""
    linear_count = problem.cones.linear
    matrix = csr_array(problem.matrix[:linear_count])
    matrix.sort_indices()
    low = -problem.offset[:linear_count]
    is_equality = np.arange(linear_count) < problem.cones.zero
    return _RangedRows(matrix, low, np.where(is_equality, low, np.inf))


def _with_singletons_as_bounds(problem: PresolvedMisdp, rows: _RangedRows, singletons: Ints) -> PresolvedMisdp:
    entries = rows.matrix.indptr[singletons]
    variables = rows.matrix.indices[entries]
    coefficients = rows.matrix.data[entries]
    low = rows.low[singletons]
    high = rows.high[singletons]
    implied_lower = np.where(coefficients > 0, low, high) / coefficients
    implied_upper = np.where(coefficients > 0, high, low) / coefficients

    stated_lower = problem.stated_lower.copy()
    stated_upper = problem.stated_upper.copy()
    np.maximum.at(stated_lower, variables, implied_lower)
    np.minimum.at(stated_upper, variables, implied_upper)
    stated_lower, stated_upper = _uncrossed(stated_lower, stated_upper)

    lower = np.maximum(stated_lower, problem.lower)
    upper = np.minimum(stated_upper, problem.upper)
    lower, upper = _uncrossed(lower, upper)
    return problem.replace(stated_lower=stated_lower, stated_upper=stated_upper, lower=lower, upper=upper)


def _with_linear_rows(problem: PresolvedMisdp, rows: _RangedRows) -> PresolvedMisdp:
    """With these in place of its linear rows: the equalities, then the lower sides, then the finite upper sides."""
    matrix, low, high = rows
    linear_count = problem.cones.linear
    equalities = np.flatnonzero(low == high)
    from_below = np.flatnonzero(low < high)
    from_above = np.flatnonzero((low < high) & (high < np.inf))

    parts = [matrix[equalities], matrix[from_below], -matrix[from_above], problem.matrix[linear_count:]]
    linear_offset = np.r_[-low[equalities], -low[from_below], high[from_above]]
    offset = np.r_[linear_offset, problem.offset[linear_count:]]
    inequality_count = len(from_below) + len(from_above)
    cones = dataclasses.replace(problem.cones, zero=len(equalities), nonnegative=inequality_count)
    return problem.replace(
        matrix=csr_array(vstack(parts, format="csr")),
        offset=offset + 0.0,  # which turns −0 into 0
        cones=cones,
        switches=np.full(len(offset), ALWAYS),
    )


def _without_redundant_rows(problem: PresolvedMisdp) -> PresolvedMisdp:
    """Drops the inequalities that the stated bounds imply."""
    cones = problem.cones
    least_activities, _ = problem.activities(problem.stated_lower, problem.stated_upper)
    redundant = least_activities >= 0
    redundant[: cones.zero] = False
    redundant[cones.linear :] = False
    if not redundant.any():
        return problem
    new_cones = dataclasses.replace(cones, nonnegative=cones.nonnegative - int(redundant.sum()))
    return problem.with_rows(np.flatnonzero(~redundant), new_cones)


def _uncrossed(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Ends that differ only by rounding become equal, and so do those that the digits of a file have just crossed."""
    crossed = low > high
    tolerances = np.where(crossed, REDUNDANT, LAST_DIGITS)
    smaller_size = np.minimum(np.abs(low), np.abs(high))
    with np.errstate(invalid="ignore"):
        meet = np.abs(high - low) <= tolerances * smaller_size
    both_whole = (np.floor(low) == low) & (np.floor(high) == high)
    meet &= np.isfinite(low) & np.isfinite(high)
    meet &= crossed | ~both_whole

    is_empty = (crossed & ~meet) | (low == np.inf) | (high == -np.inf)
    if is_empty.any():
        raise ProvedInfeasible
    return low + 0.0, np.where(meet, low, high) + 0.0


def _without_fixed(problem: PresolvedMisdp) -> PresolvedMisdp:
    """A row keeps its fixed variables if its constant would lose digits to them: later margins would not see it."""
    fixed = problem.lower == problem.upper
    if not fixed[problem.matrix.indices].any():
        return problem
    values = np.where(fixed, problem.lower, 0.0)
    offset = problem.offset + problem.matrix @ values
    terms = np.abs(problem.offset) + problem.magnitudes @ np.abs(values)
    smallest = problem.smallest_terms(values)
    has_whole_values = problem.magnitudes @ (values % 1) == 0
    exact = problem.whole & has_whole_values & (terms < LARGEST_WHOLE)

    # The sum itself loses a term that is small enough, and then comes to 0 by mistake.
    cancelled = margins.meant_as_zero(offset, terms, smallest) & margins.surely_positive(smallest, terms)
    # A linear row that nothing is left of only has to hold, and the final check of a point will see to that.
    settled = (problem.magnitudes @ ~fixed == 0) & (problem.cone_of < 0)
    cancelled |= settled & (np.abs(offset) <= RESIDUAL * terms)
    loses_digits = np.abs(offset) < LEAST_SHARE * terms
    unchanged = loses_digits & ~(exact | cancelled | settled)
    offset[cancelled & ~exact] = 0.0

    matrix = problem.matrix.copy()
    removed = fixed[matrix.indices] & ~unchanged[problem.entry_rows]
    matrix.data[removed] = 0.0
    matrix.eliminate_zeros()
    return problem.replace(matrix=matrix, offset=np.where(unchanged, problem.offset, offset))


def _divide_integer_rows(rows: _RangedRows, integer: Bools, slack: Floats) -> Bools:
    """A row of integer variables reaches only multiples of its coefficients' common divisor.

    Works in place, and tells which rows it has made whole. None gets more `slack` than the check of a point gives it.
    """
    matrix, low, high = rows
    all_divisors = _row_divisors(matrix, integer)
    entry_divisors = np.repeat(all_divisors, np.diff(matrix.indptr))
    entries = entry_divisors > 0
    matrix.data[entries] = np.round(matrix.data[entries] / entry_divisors[entries])

    divided = all_divisors > 0
    divisors = all_divisors[divided]
    tolerances = np.minimum(slack[divided], WHOLE * divisors)
    for sides, sign in ((low, -1), (high, 1)):
        limits = sign * sides[divided]
        relaxed = margins.at_most(limits + tolerances, np.abs(limits))
        multiples = np.where(tolerances > 0, relaxed, limits) / divisors
        sides[divided] = sign * np.floor(multiples)
    if (low[divided] > high[divided]).any():
        raise ProvedInfeasible
    return divided


def _row_divisors(matrix: csr_array, integer: Bools) -> Floats:
    """The common divisor of each row in integer variables alone. It is 0 for the other rows, and if there is none."""
    lengths = np.diff(matrix.indptr)
    divisors = np.zeros(len(lengths))
    nonempty = np.flatnonzero(lengths)
    if not len(nonempty):
        return divisors
    starts = matrix.indptr[nonempty]
    sizes = np.abs(matrix.data)
    all_integer = np.logical_and.reduceat(integer[matrix.indices], starts)

    # In most rows it is the smallest coefficient, which one pass shows for all of them.
    smallest = np.minimum.reduceat(sizes, starts)
    ratios = sizes / np.repeat(smallest, lengths[nonempty])
    is_multiple = (ratios % 1 == 0) & (ratios < LARGEST_MULTIPLE)
    smallest_divides = np.logical_and.reduceat(is_multiple, starts)
    divisors[nonempty[all_integer]] = smallest[all_integer]

    for row in nonempty[all_integer & ~smallest_divides].tolist():
        clock.check()
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        divisors[row] = common_divisor(sizes[entries])
    return divisors


def _merge_parallel_rows(rows: _RangedRows, chosen: Bools, made_whole: Bools) -> Ints:
    """The first of each set of chosen rows that are multiples of each other. It takes on the sides of all of them.

    Two opposite inequalities would leave the node SDPs no interior.
    """
    matrix, low, high = rows
    starts = matrix.indptr.tolist()
    leading = np.append(matrix.data, 1.0)[matrix.indptr[:-1]]
    entry_keys = _entry_keys(matrix, leading, made_whole)
    first_rows: dict[tuple[bytes, bytes], int] = {}
    for count, row in enumerate(np.flatnonzero(chosen).tolist()):
        if count % CLOCK_EVERY == 0:
            clock.check()
        entries = slice(starts[row], starts[row + 1])
        key = (matrix.indices[entries].tobytes(), entry_keys[entries].tobytes())
        first = first_rows.setdefault(key, row)
        if first == row:
            continue

        factor = leading[first] / leading[row]
        scaled_low = factor * low[row]
        scaled_high = factor * high[row]
        if not factor > 0:
            scaled_low, scaled_high = scaled_high, scaled_low
        low[first] = max(low[first], scaled_low)
        high[first] = min(high[first], scaled_high)
    return np.array(list(first_rows.values()), dtype=np.int64)


def _entry_keys(matrix: csr_array, leading: Floats, made_whole: Bools) -> Ints:
    """Numbers that are the same in parallel rows: the bits of each entry over its row's `leading` one, but the last.

    The rows that were made whole have no common divisor left, and must agree to the last digit.
    """
    lengths = np.diff(matrix.indptr)
    entry_leading = np.repeat(leading, lengths)
    ratios = matrix.data / entry_leading
    half_step = 1 << (PARALLEL_BITS - 1)
    rounded_keys = (ratios.view(np.int64) + half_step) >> PARALLEL_BITS
    signed = matrix.data * np.sign(entry_leading)
    return np.where(np.repeat(made_whole, lengths), signed.view(np.int64), rounded_keys)
