"""Solves equalities for real variables and substitutes them, as modelling tools leave many that only name a sum."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack, vstack

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.presolve.arrows import Arrow
from boxdro.relaxations.misdp.presolve.equilibration import equilibrate
from boxdro.relaxations.misdp.presolve.linear import presolve_linear_rows
from boxdro.relaxations.misdp.presolve.moments import MomentProjection
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import CANCELLED, LEAST_SHARE, PIVOT, REDUNDANT
from boxdro.relaxations.propagation import ALWAYS

ROUNDS = 12
FILL_FACTOR = 3  # the matrix may grow to this many times its entries
FREE_FILL = 100_000  # and by this many more


@dataclass(frozen=True, eq=False)
class Substitution:
    """The user's variables are matrix·(x, 1), once the `projections` have restored theirs in x.

    Those that are `eliminated` stay at 0 in x, unless a later step has put a variable of its own in their place.
    """

    eliminated: Bools
    ranges: Floats | None = None  # the lower and the upper ends from before the elimination, as two rows
    matrix: csr_array | None = None
    earlier_sizes: Floats | None = None  # those that the variables had while the equalities still tied them together
    projections: tuple[MomentProjection, ...] = ()
    arrows: Mapping[int, Arrow] = field(default_factory=dict)  # by the number of the second-order cone that each is

    @classmethod
    def identity(cls, count: int) -> Substitution:
        return cls(np.zeros(count, bool))

    def point(self, x: Floats) -> Floats:
        """The user's variables at a point of the presolved problem."""
        for projection in self.projections:
            x = projection.restored(x)
        if self.matrix is None:
            return x
        extended = self.matrix @ np.append(x, 1.0)
        return extended[:-1]

    def directions(self, directions: Floats) -> Floats:
        """How the user's variables move along each column, but for those of the projections."""
        if self.matrix is None:
            return directions
        return self.matrix[:-1, :-1] @ directions

    def ends(self, ends: Floats, side: int) -> Floats:
        """The user's lower (side 0) or upper (side 1) ends of the ranges."""
        if self.ranges is None:
            return ends
        return np.where(self.eliminated, self.ranges[side], ends)

    def sizes(self, sizes: Floats) -> Floats:
        """The sizes of the user's variables, where those of the presolved problem have these."""
        for projection in self.projections:
            sizes = projection.restored_sizes(sizes)
        if self.matrix is None:
            return sizes
        extended = abs(self.matrix) @ np.append(sizes, 1.0)
        return extended[:-1]

    def with_projection(self, projection: MomentProjection, problem: PresolvedMisdp) -> Substitution:
        """For a problem that still has the projection's matrix variable."""
        is_projected = np.isin(np.arange(len(self.eliminated)), projection.variables)
        ranges = np.stack([self.ends(problem.lower, 0), self.ends(problem.upper, 1)])
        eliminated = self.eliminated | is_projected
        return replace(self, eliminated=eliminated, ranges=ranges, projections=(*self.projections, projection))

    def size_limits(self) -> Floats | None:
        """The earlier sizes of the variables that still stand for the same."""
        if self.earlier_sizes is None:
            return None
        return np.where(self.eliminated, np.inf, self.earlier_sizes)


def eliminate(problem: PresolvedMisdp, protected: Bools) -> tuple[PresolvedMisdp, Substitution]:
    """Substitutes in rounds, each of equalities that do not depend on each other."""
    matrix = problem.matrix
    substitution = Substitution.identity(len(problem.cost))
    allowed = _eliminable(problem, protected)
    in_equalities = matrix.indices[: matrix.indptr[problem.cones.zero]]
    if not allowed[in_equalities].any():
        return problem, substitution

    problem = equilibrate(problem)
    entry_limit = FILL_FACTOR * matrix.nnz + FREE_FILL
    ranges = np.stack([problem.lower, problem.upper])
    for _ in range(ROUNDS):
        rows, columns = _choose_pivots(problem, allowed, entry_limit - problem.matrix.nnz)
        if not len(rows):
            break
        substituted, round_matrix, unstable = _substitute(problem, rows, columns)
        if len(unstable):
            allowed[unstable] = False
            continue

        eliminated = substitution.eliminated.copy()
        eliminated[columns] = True
        if substitution.matrix is None:
            combined = round_matrix
        else:
            combined, _ = _product(substitution.matrix, round_matrix)
        substitution = Substitution(eliminated, ranges, combined, substituted.sizes)
        problem = presolve_linear_rows(substituted)
    return problem, substitution


def _eliminable(problem: PresolvedMisdp, protected: Bools) -> Bools:
    """The entries of matrix variables stay while the equalities are few, as the dual program is then small."""
    cones = problem.cones
    matrix = problem.matrix
    is_free = problem.lower < problem.upper
    allowed = is_free & ~problem.integer & ~protected
    if 2 * cones.zero < allowed.sum():
        first_psd_row = cones.linear + sum(cones.second_order)
        psd_entries = slice(matrix.indptr[first_psd_row], matrix.indptr[cones.symmetric])
        allowed[matrix.indices[psd_entries]] = False
    return allowed


def _choose_pivots(problem: PresolvedMisdp, allowed: Bools, fill_budget: int) -> tuple[Ints, Ints]:
    """Equalities and a variable of each, such that no chosen row has another's variable. Short rows come first."""
    matrix = problem.matrix
    variable_count = len(allowed)
    column_lengths = np.bincount(matrix.indices, minlength=variable_count)
    equality_lengths = np.diff(matrix.indptr)[: problem.cones.zero]
    is_free_real = ~problem.integer & (problem.lower < problem.upper)  # one that is fixed at 0 has no size
    is_pivot = np.zeros(variable_count, bool)
    in_pivot_row = np.zeros(variable_count, bool)
    rows = []
    columns = []
    for row in np.argsort(equality_lengths, kind="stable").tolist():
        clock.check()
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        variables = matrix.indices[entries]
        terms = np.abs(matrix.data[entries]) * problem.sizes[variables]
        largest_real = terms[is_free_real[variables]].max(initial=0.0)
        is_stable = terms >= PIVOT * largest_real
        candidates = variables[allowed[variables] & ~in_pivot_row[variables] & is_stable]
        if not len(candidates) or is_pivot[variables].any():
            continue

        pivot = candidates[column_lengths[candidates].argmin()]
        fill = (column_lengths[pivot] + 1) * (len(variables) - 2)
        if fill <= fill_budget:
            fill_budget -= fill
            is_pivot[pivot] = True
            in_pivot_row[variables] = True
            rows.append(row)
            columns.append(pivot)
    return np.array(rows, dtype=np.int64), np.array(columns, dtype=np.int64)


def _product(left: csr_array, right: csr_array, linear_count: int = 0) -> tuple[csr_array, Bools]:
    """Drops the entries that are only rounding, and those of the first `linear_count` rows that all but cancel.

    Also tells in which rows an entry has lost digits to a cancellation.
    """
    product = csr_array(left @ right)
    inverse_terms = csr_array(abs(left) @ abs(right))
    inverse_terms.data = 1 / inverse_terms.data
    shares = csr_array(abs(product).multiply(inverse_terms))  # of its terms, for each entry

    largest_shares = shares.max(axis=1).toarray().ravel()
    is_linear = np.arange(left.shape[0]) < linear_count
    redundant = is_linear & (largest_shares <= REDUNDANT)
    is_significant = shares > CANCELLED
    cleaned = csr_array(diags_array(1.0 - redundant) @ product.multiply(is_significant))
    cleaned.eliminate_zeros()

    inexact = csr_array(shares.multiply(is_significant))
    has_lost_digits = (inexact.data > 0) & (inexact.data < LEAST_SHARE)
    inexact.data = has_lost_digits.astype(float)
    return cleaned, (inexact.sum(axis=1) > 0) & ~redundant


def _substitute(problem: PresolvedMisdp, rows: Ints, columns: Ints) -> tuple[PresolvedMisdp, csr_array, Ints]:
    """Solves each of the rows for its column. Returns the new problem and the matrix of the substitution.

    Also returns the variables whose substitution loses digits: later steps could not see that, and would prune points
    at which rows meet exactly.
    """
    variable_count = len(problem.cost)
    identity = csr_array(eye_array(variable_count + 1))
    problem = _with_bounds_as_rows(problem, columns, identity)
    before = _extended_matrix(problem)

    solved = csr_array(before[rows])
    pivots = before[rows, columns]
    solved.data /= np.repeat(pivots, np.diff(solved.indptr))
    substitution = csr_array(identity - identity[columns].T @ solved)
    substitution.eliminate_zeros()

    after, has_lost_digits = _product(before, substitution, problem.cones.linear)
    inexact_rows = np.flatnonzero(has_lost_digits[:-1])
    unstable = np.intersect1d(before[inexact_rows].indices, columns)

    objective = after[-1:].toarray()[0]
    matrix = csr_array(after[:-1, :-1])
    offset = after[:-1, -1:].toarray()[:, 0]
    eliminated = np.isin(np.arange(variable_count), columns)
    # Later margins will lack the terms of the variables that go, so a constant that is rounding beside them goes too.
    eliminated_terms = problem.magnitudes @ (eliminated * problem.sizes)
    offset[margins.may_be_zero(offset, eliminated_terms)] = 0.0
    substituted = problem.replace(matrix=matrix, offset=offset, cost=objective[:-1], constant=objective[-1])
    return substituted.with_fixed(eliminated, 0.0), substitution, unstable


def _with_bounds_as_rows(problem: PresolvedMisdp, columns: Ints, identity: csr_array) -> PresolvedMisdp:
    """The bounds of a variable that goes have to become rows. `identity` has one more column than the problem."""
    for ends, sign in ((problem.stated_lower, 1.0), (problem.stated_upper, -1.0)):
        bounded = columns[np.isfinite(ends[columns])]
        if len(bounded):
            unit_rows = identity[bounded][:, :-1]
            problem = problem.with_inequalities(sign * unit_rows, -sign * ends[bounded], ALWAYS)
    return problem


def _extended_matrix(problem: PresolvedMisdp) -> csr_array:
    """With the constants as the last column, and the objective as the last row."""
    objective = np.append(problem.cost, problem.constant)
    constants = csr_array(problem.offset[:, None])
    rows = hstack([problem.matrix, constants])
    return csr_array(vstack([rows, csr_array(objective[None])], format="csr"))
