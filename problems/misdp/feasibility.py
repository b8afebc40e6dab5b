"""Checks a point against a MISDP's original data, in a way that no change of units affects.

The data fix how far a constraint may be missed. The point can only lower that, or a huge one would pass any test.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.conic import Cones
from boxdro.problems.misdp.cone_rows import INNER, ROTATED, SIDE, ConeRows, cone_rows
from boxdro.problems.misdp.membership import Slack, in_cones
from boxdro.problems.misdp.model import Misdp

DIGITS = 1e-6  # of a row's constant, and of the least coefficient in a row of integer variables: files round data
UNROUNDED = 1e-10  # the same where only the other entries can have been rounded, which shows as their square
REAL_TERMS = 1e-7  # of a row's terms in real variables, which an SDP solver finds only approximately
INNER_TERMS = 1e-11  # of an inner row's terms: below this it counts as 0, as it must be where a side is 0
ALL_TERMS = 1e-14  # of all of a row's terms: the rounding in its data. So a big M earns next to no slack
NO_CONSTANT = 1e-12  # of a row's terms: a smaller constant is what rounding has left of 0
ONE_STEP = 1e-3  # of what one step of an integer variable does to a constraint: the most that its slack may be
RANK_ONE = 1e-6  # of a diagonal entry: how much of it a matrix of rank one may leave unexplained, beside its slack

REACH = 10.0  # times its size, or 1 if it is an integer: a variable earns no more slack by being larger than this
ROUNDING_REACH = 1e6  # the same for the slack that stands for rounding


def integer_row_slack(rows: ConeRows, integer: Bools) -> Floats:
    """What a linear row in integer variables alone may be missed by; 0 for other rows, and for whole numbers."""
    # A real variable's coefficient counts as 0, which leaves its row no slack.
    coefficients = np.abs(rows.matrix.data) * integer[rows.matrix.indices]
    least = np.full(len(rows.offset), np.inf)
    np.minimum.at(least, rows.entry_rows, coefficients)
    least[rows.cones.linear :] = np.inf

    constants = np.abs(rows.offset)
    has_constant = constants > NO_CONSTANT * least
    scale = np.where(has_constant, np.minimum(least, constants), least)
    has_slack = (least < np.inf) & ~rows.whole
    return np.where(has_slack, DIGITS * scale, 0.0)


def _unrounded_diagonals(rows: ConeRows, integer: Bools) -> Bools:
    """The diagonal entries with integer variables, in matrices to which each of those adds a term of exactly rank one.

    Rounding would have spoilt that. Slack there would let a truss that is a mechanism bear the root of it as a load.
    """
    layout = rows.layout
    matrix = rows.matrix
    in_psd_cone = rows.row_shapes[rows.entry_rows] > 0
    entries = np.flatnonzero(integer[matrix.indices] & in_psd_cone)
    off_diagonal = entries[layout.kind[rows.entry_rows[entries]] == INNER]
    if not len(off_diagonal):
        return np.zeros(len(rows.offset), bool)

    # In a matrix of rank one, an entry's square is the product of its two diagonal entries.
    inner_rows = rows.entry_rows[off_diagonal]
    variables = matrix.indices[off_diagonal]
    first_diagonals = matrix[layout.first[inner_rows], variables]
    second_diagonals = matrix[layout.second[inner_rows], variables]
    products = first_diagonals * second_diagonals
    squares = matrix.data[off_diagonal] ** 2
    rank_one = np.abs(squares - products) <= ALL_TERMS * products

    cones = rows.cone_of[inner_rows]
    rank_one_cones = np.setdiff1d(cones, cones[~rank_one])
    has_integers = rows.magnitudes @ integer > 0
    return np.isin(rows.cone_of, rank_one_cones) & (layout.kind == SIDE) & has_integers


def _inner_rows_of(rows: ConeRows, psd_cones: tuple[int, ...]) -> Ints:
    """The rows of the entries above the diagonal in these PSD cones."""
    numbers = len(rows.cones.second_order) + np.array(psd_cones, int)
    return np.flatnonzero(np.isin(rows.cone_of, numbers) & (rows.layout.kind == INNER))


class FeasibilityCheck:
    """Decides whether points are feasible for one MISDP.

    `sizes` are the magnitudes that the data let one expect of the variables. Without them, the point is trusted.
    There is no absolute tolerance, so a row whose terms all vanish must hold exactly.
    """

    def __init__(self, misdp: Misdp, sizes: Floats | None = None) -> None:
        self.rows = cone_rows(misdp)
        self._integer = misdp.integer
        self._constraints = _RowsWithSlack(self.rows, misdp.integer, sizes)
        self._rank_one_entries = _inner_rows_of(self.rows, misdp.rank_one)
        self._indicators = misdp.indicators
        if misdp.indicators is not None:
            matrix = csr_array(misdp.indicators.matrix)
            rows = ConeRows(matrix, misdp.indicators.offset, Cones(nonnegative=matrix.shape[0]))
            self._indicator_constraints = _RowsWithSlack(rows, misdp.integer, sizes)

    def holds(self, x: Floats) -> bool:
        return self.holds_without_ranks(x) and self.has_rank_one(x)

    def holds_without_ranks(self, x: Floats) -> bool:
        """Whether x meets every constraint but those of rank one."""
        if not np.isfinite(x).all():
            return False
        if (x[self._integer] % 1).any():
            return False
        return all(in_cones(part.rows, x, part.slack(x), applies) for part, applies in self._parts(x))

    def has_rank_one(self, x: Floats) -> bool:
        """Whether the matrices that must have rank at most one do, given that they are semidefinite."""
        if not len(self._rank_one_entries):
            return True
        return self._minors_vanish(x, self._constraints.slack(x), RANK_ONE)

    def _minors_vanish(self, x: Floats, slack: Slack, share: float) -> bool:
        """A semidefinite matrix has rank at most one if |a_ij| ≥ √(a_ii·a_jj) throughout, which D·A·D keeps.

        Each diagonal entry may first shrink by its slack and by `share` of itself.
        """
        rows = self.rows
        entries = self._rank_one_entries
        values = rows.matrix @ x + rows.offset
        roots = np.sqrt(np.maximum((1 - share) * values - slack.allowed, 0.0))
        needed = roots[rows.layout.first[entries]] * roots[rows.layout.second[entries]]
        return bool((np.abs(values[entries]) + slack.noise[entries] >= needed).all())

    def holds_in_integers(self, x: Floats) -> bool:
        """Whether the constraints without a real variable hold. If not, no values of the real variables will do."""
        for part, applies in self._parts(x):
            chosen = applies & part.pure_integer
            if chosen.any() and not in_cones(part.rows, x, part.slack(x), chosen):
                return False
        return True

    def holds_within(self, x: Floats, distances: Floats) -> bool:
        """Whether x passes with no slack but rounding, and what moving the variables by `distances` does to a row."""
        moves = distances + ALL_TERMS * np.abs(x)
        for part, applies in self._parts(x):
            rows = part.rows
            changes = rows.magnitudes @ moves + ALL_TERMS * np.abs(rows.offset)
            slack = Slack(allowed=changes, noise=changes)
            if not in_cones(rows, x, slack, applies):
                return False
            if part is self._constraints and not self._minors_vanish(x, slack, share=0.0):
                return False
        return True

    def _parts(self, x: Floats) -> list[tuple[_RowsWithSlack, Bools]]:
        """The ordinary and the indicator constraints, with the rows of each that apply at x."""
        all_rows = np.ones(len(self.rows.offset), bool)
        parts = [(self._constraints, all_rows)]
        if self._indicators is not None:
            switched_on = x[self._indicators.variables] == 1
            parts.append((self._indicator_constraints, switched_on))
        return parts


class _RowsWithSlack:
    """Rows with their slack. At a point, a row's *constant* includes what the integer variables add."""

    def __init__(self, rows: ConeRows, integer: Bools, sizes: Floats | None) -> None:
        self.rows = rows
        self._integer = integer
        self._integer_row_slack = integer_row_slack(rows, integer)
        if sizes is None:
            self._sizes = np.full(len(integer), np.inf)
            expected_values = np.where(integer, 1.0, 0.0)
        else:
            self._sizes = sizes
            expected_values = np.where(integer, 1.0, sizes)
        self._expected_terms = rows.magnitudes @ expected_values + np.abs(rows.offset)

        # The share of its constant that a row gets as slack in any case.
        is_cone_side = (rows.layout.kind == SIDE) & (rows.cone_of >= 0)
        self._least_shares = np.where(is_cone_side, DIGITS, 0.0)
        self._least_shares[_unrounded_diagonals(rows, integer)] = UNROUNDED

        has_no_reals = rows.magnitudes @ ~integer == 0
        self.pure_integer = rows.throughout(has_no_reals)
        # Whole numbers were not rounded. An exponential or a power cone has no exact test, and so keeps its slack.
        has_exact_test = rows.row_shapes >= ROTATED
        self._exact = self.pure_integer & rows.throughout(rows.whole) & has_exact_test

        # A constraint is a linear row or a cone. The integer variables' entries are sorted by it and by variable,
        # so that each run of them is what one step of one variable does to one constraint.
        row_numbers = np.arange(len(rows.offset))
        self._constraint_of = np.where(rows.cone_of < 0, row_numbers, rows.cones.linear + rows.cone_of)
        entries = np.flatnonzero(integer[rows.matrix.indices])
        entry_constraints = self._constraint_of[rows.entry_rows[entries]]
        keys = entry_constraints * len(integer) + rows.matrix.indices[entries]
        order = np.argsort(keys, kind="stable")
        self._step_entries = entries[order]
        self._run_starts = np.flatnonzero(np.diff(keys[order], prepend=-1))

    def slack(self, x: Floats) -> Slack:
        rows = self.rows
        integer = self._integer
        magnitudes = np.abs(x)
        offsets = np.abs(rows.offset)
        capped = np.minimum(magnitudes, REACH * np.where(integer, 1.0, self._sizes))
        real_terms = rows.magnitudes @ (capped * ~integer)
        integer_terms = rows.magnitudes @ (capped * integer)

        constants = np.abs(rows.matrix @ (x * integer) + rows.offset)
        has_constant = constants > NO_CONSTANT * self._expected_terms
        constants = np.minimum(constants, integer_terms + offsets)
        row_sizes = constants + real_terms

        allowed = REAL_TERMS * real_terms
        clipped = np.clip(allowed, self._least_shares * constants, DIGITS * constants)
        allowed = np.where(has_constant, clipped, allowed)
        allowed = np.minimum(allowed, self._step_limits(row_sizes))
        allowed += self._integer_row_slack
        noise = INNER_TERMS * row_sizes

        capped_for_rounding = np.minimum(magnitudes, ROUNDING_REACH * self._sizes)
        rounding = ALL_TERMS * (rows.magnitudes @ capped_for_rounding + offsets)
        return Slack(
            allowed=np.where(self._exact, 0.0, allowed + rounding),
            noise=np.where(self._exact, 0.0, noise + rounding),
        )

    def _step_limits(self, row_sizes: Floats) -> Floats:
        """The most slack for each row, so that large terms cannot hide a step of an integer variable."""
        rows = self.rows
        least_steps = np.ones(len(row_sizes))  # [constraint], as a share of its rows' sizes
        if len(self._step_entries):
            entry_rows = rows.entry_rows[self._step_entries]
            coefficients = np.abs(rows.matrix.data[self._step_entries])
            with np.errstate(divide="ignore", invalid="ignore"):
                shares = coefficients / rows.layout.row_factors(row_sizes)[entry_rows]
            steps = np.maximum.reduceat(shares, self._run_starts)
            constraints = self._constraint_of[entry_rows[self._run_starts]]
            np.minimum.at(least_steps, constraints, np.where(steps > ALL_TERMS, steps, 1.0))
        return ONE_STEP * least_steps[self._constraint_of] * row_sizes
