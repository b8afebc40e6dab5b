"""Finds the size to expect of each real variable, whatever units the user chose.

The sizes, with a factor for each row and side, make the logarithms of all terms as near to 0 as they can be in the
least-squares sense. A change of units only shifts that solution, so the scaled problem stays the same. Terms that say
little about sizes, such as a big M, an idle right-hand side or noise, get small weights, which fall in each round.

The unknowns of that fit are logarithms. Unknown 0 is fixed at 0, and stands where a term has none. Then come the sizes
of the variables, the factors of the rows, and the factor of the objective.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.misdp.cone_rows import LOGARITHM, SIDE
from boxdro.relaxations.misdp.normal_equations import solve_normal
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import FAR, NOISE, PINNED

ROUNDS = 6
MAX_TERMS = 20_000  # of one variable, or of all that are known, beyond which inner rows are sampled
SETTLED = 0.5  # in powers of two: no further round once no size moves by more
OUTLIER = 5.0  # in powers of two: a term this far off has half its weight
COST_WEIGHT = 0.1  # an objective may mix large penalties with small prices
LIMIT_WEIGHT = 1e-2  # a term that only loosens an inequality may be as large as it likes
BOUND_WEIGHT = 1e-4  # and so may a bound


class LogTerms(NamedTuple):
    """The terms of the fit. Once scaled, each has the logarithm log₂|value| + share·first + (1 − share)·second + size.

    `first`, `second` and `size` are the numbers of unknowns.
    """

    value: Floats
    first: Ints
    second: Ints
    share: Floats
    size: Ints
    weight: Floats
    loosens: Bools  # the larger it is, the less its constraint asks

    @classmethod
    def of(
        cls,
        value: Floats,
        *,
        first: ArrayLike,
        second: ArrayLike = 0,
        share: ArrayLike,
        size: ArrayLike = 0,
        weight: ArrayLike,
        loosens: ArrayLike = False,
    ) -> LogTerms:
        """A field may be one number for all terms."""
        return cls(*np.broadcast_arrays(value, first, second, share, size, weight, loosens))


class _VariableRoles(NamedTuple):
    """How each variable enters the fit. One that is neither `fitted` nor `fixed` is an integer variable."""

    fitted: Bools
    fixed: Bools
    known_sizes: Floats  # of those that are not fitted
    unknowns: Ints  # the number of its size, or 0
    factors: Floats  # of its coefficients: 1 if it is fitted, 0 if it is fixed, and otherwise its known size


def equilibrate(problem: PresolvedMisdp, earlier_sizes: Floats | None = None) -> PresolvedMisdp:
    """The problem with its `sizes`.

    A size that is far above an earlier one is that of a far bound, once nothing else is left to go by.
    """
    lower = problem.lower
    upper = problem.upper
    least = np.abs(np.clip(0.0, lower, upper))
    most = np.maximum(np.abs(lower), np.abs(upper))
    fixed = problem.pinned(lower, upper)
    sizes = np.where(fixed, least, np.maximum(least, 1.0))

    is_fitted = ~problem.integer & ~fixed
    if is_fitted.any():
        terms = _all_terms(problem, _roles(is_fitted, fixed, sizes))
        estimates = 2.0 ** _fit(terms, len(sizes))
        if earlier_sizes is not None:
            estimates = np.where(estimates > FAR * earlier_sizes, earlier_sizes, estimates)
        # A range that is only the rounding of propagation around 0 says nothing about a size.
        stated_most = np.maximum(-problem.stated_lower, problem.stated_upper)
        most = np.where(most < NOISE * estimates, stated_most, most)
        sizes[is_fitted] = np.clip(estimates, least, most)[is_fitted]
    return problem.replace(sizes=np.where(sizes > 0, sizes, 1.0))


def _roles(fitted: Bools, fixed: Bools, known_sizes: Floats) -> _VariableRoles:
    unknowns = np.where(fitted, 1 + np.arange(len(fitted)), 0)
    factors = np.select([fitted, fixed], [1.0, 0.0], known_sizes)
    return _VariableRoles(fitted, fixed, known_sizes, unknowns, factors)


def _all_terms(problem: PresolvedMisdp, roles: _VariableRoles) -> LogTerms:
    """Those of the rows, the objective, the bounds and the exponential cones."""
    layout = problem.layout
    first_row = 1 + len(problem.cost)  # the number of its unknown
    objective = first_row + len(problem.offset)
    first_sides = first_row + layout.first
    second_sides = first_row + layout.second
    parts = [_row_terms(problem, roles, first_sides, second_sides)]

    costs = problem.cost * roles.factors
    parts.append(
        LogTerms.of(costs, first=objective, second=objective, share=1.0, size=roles.unknowns, weight=COST_WEIGHT)
    )
    parts.append(_bound_terms(problem, roles, problem.stated_lower, sign=-1))
    parts.append(_bound_terms(problem, roles, problem.stated_upper, sign=1))

    # Nothing else need fix the z of an exponential cone, so z ≈ y.
    x_rows = np.flatnonzero(layout.kind == LOGARITHM)
    ones = np.ones(len(x_rows))
    parts.append(
        LogTerms.of(ones, first=first_sides[x_rows], share=-1.0, size=second_sides[x_rows], weight=BOUND_WEIGHT)
    )

    fields = [np.concatenate(field) for field in zip(*parts, strict=True)]
    return _sampled(LogTerms(*fields), unknown_count=objective + 1)


def _row_terms(problem: PresolvedMisdp, roles: _VariableRoles, first_sides: Ints, second_sides: Ints) -> LogTerms:
    """A term for each entry of the matrix, and two for the known part of each row."""
    layout = problem.layout
    matrix = problem.matrix
    is_side = layout.kind == SIDE
    constants, second_constants = _known_parts(problem, roles, is_side)
    stands_alone = roles.fitted[matrix.indices] | ~is_side[problem.entry_rows]
    entries = matrix.data * roles.factors[matrix.indices] * stands_alone

    all_rows = np.arange(len(is_side))
    no_unknowns = np.zeros(2 * len(all_rows), np.int64)
    rows = np.r_[problem.entry_rows, all_rows, all_rows]
    values = np.r_[entries, constants, second_constants]
    size = np.r_[roles.unknowns[matrix.indices], no_unknowns]
    loosens = is_side[rows] & (size == 0) & (values > 0)
    is_linear = rows < problem.cones.linear
    weight = np.where(loosens & is_linear, LIMIT_WEIGHT, 1.0)
    return LogTerms(values, first_sides[rows], second_sides[rows], layout.share[rows], size, weight, loosens)


def _known_parts(problem: PresolvedMisdp, roles: _VariableRoles, is_side: Bools) -> tuple[Floats, Floats]:
    """Two constants for each row, of which 0 stands for none.

    In a side, the constant and the integer variables count together, by the least and the most that they add. Any other
    row has just its constant, with the fixed variables.
    """
    fitted, fixed, known_sizes, _, _ = roles
    offset = problem.offset + problem.matrix @ np.where(fixed, problem.lower, 0.0)

    # A known variable counts as far as its size from the point of its range that is nearest to 0.
    base = np.clip(0.0, problem.lower, problem.upper)
    near_lower = np.where(fitted, 0.0, np.maximum(problem.lower, base - known_sizes))
    near_upper = np.where(fitted, 0.0, np.minimum(problem.upper, base + known_sizes))
    least, most = problem.activities(near_lower, near_upper, margin=False)

    known_magnitudes = np.where(fitted, 0.0, np.abs(base) + known_sizes * ~fixed)
    terms = np.abs(problem.offset) + problem.magnitudes @ known_magnitudes

    def without_noise(values: Floats) -> Floats:
        return np.where(np.abs(values) > PINNED * terms, values, 0.0)

    least = without_noise(least)
    most = without_noise(most)
    has_two = is_side & (most > least)
    return np.where(is_side, least, without_noise(offset)), most * has_two


def _bound_terms(problem: PresolvedMisdp, roles: _VariableRoles, ends: Floats, sign: int) -> LogTerms:
    """Each lower (sign −1) or upper (sign 1) bound as the term end/size. One that is far beyond the other has none."""
    nearer = np.minimum(np.abs(problem.stated_lower), np.abs(problem.stated_upper))
    is_far = (nearer > 0) & (np.abs(ends) > FAR * nearer)
    counts = roles.fitted & ~np.isinf(ends) & ~is_far
    values = np.where(counts, ends, 0.0)
    loosens = sign * values > 0
    weight = np.where(loosens, BOUND_WEIGHT, LIMIT_WEIGHT)
    return LogTerms.of(values, first=roles.unknowns, share=-1.0, weight=weight, loosens=loosens)


def _sampled(terms: LogTerms, unknown_count: int) -> LogTerms:
    """Without the terms that are 0. A sample says as much as all entries off the diagonals of large dense matrices."""
    nonzero = terms.value != 0
    term_counts = np.bincount(terms.size[nonzero], minlength=unknown_count)
    strides = term_counts[terms.size] // MAX_TERMS + 1
    in_sample = np.arange(len(strides)) % strides == 0
    is_inner = terms.share == 0.5
    kept = nonzero & (in_sample | ~is_inner)
    return LogTerms._make(field[kept] for field in terms)


def _fit(terms: LogTerms, variable_count: int) -> Floats:
    """The logarithms of the variables' sizes, by iteratively reweighted least squares."""
    log_sizes = np.zeros(variable_count)
    term_count = len(terms.value)
    unknowns = np.stack([terms.first, terms.second, terms.size], axis=1).ravel()
    second_shares = 1 - terms.share
    shares = np.stack([terms.share, second_shares, np.ones(term_count)], axis=1).ravel()
    coefficients = shares * (unknowns > 0)
    used = np.flatnonzero(np.bincount(unknowns, np.abs(coefficients), variable_count + 1))
    if not len(used):
        return log_sizes

    # The design matrix has a row of three entries for each term, and a column for each unknown that is used.
    columns = np.zeros(unknowns.max() + 1, np.int64)
    columns[used] = np.arange(len(used))
    starts = 3 * np.arange(term_count + 1)
    design = csr_array((coefficients, columns[unknowns], starts), shape=(term_count, len(used)))
    solution = _reweighted_least_squares(design, terms)

    is_size = used <= variable_count
    log_sizes[used[is_size] - 1] = solution[is_size]
    return log_sizes


def _reweighted_least_squares(design: csr_array, terms: LogTerms) -> Floats:
    """Brings log₂|value| + design·solution near to 0. After each round the outliers lose weight."""
    transposed = csr_array(design.T)
    logarithms = np.log2(np.abs(terms.value))
    solution = np.zeros(design.shape[1])
    residuals = logarithms
    weights = terms.weight
    for round_number in range(ROUNDS):
        clock.check()
        weighted_entries = transposed.data * weights[transposed.indices]
        weighted = csr_array((weighted_entries, transposed.indices, transposed.indptr))
        weighted.resize(transposed.shape)
        normal = weighted @ design
        step = solve_normal(normal.__matmul__, normal.diagonal(), -(weighted @ residuals), normal.toarray)
        solution += step
        residuals = logarithms + design @ solution
        if round_number > 0 and np.abs(step).max() < SETTLED:
            break

        # A term that loosens may well be too large, and any other too small. Any term that is tiny may be noise.
        errs_harmlessly = np.where(terms.loosens, residuals > 0, residuals < 0)
        may_be_outlier = errs_harmlessly | (residuals < -2 * OUTLIER)
        distances = np.where(may_be_outlier, residuals / OUTLIER, 0.0)
        weights = terms.weight / (1 + distances**2)
    return solution
