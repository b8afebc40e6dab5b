"""Checks a point against a MISDP's original data, in a way that no change of units affects.

The data fix how far a constraint may be missed. The point can only lower that, or a huge one would pass any test.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Bools, Floats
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

REACH = 10.0  # times its size, or 1 if it is an integer: a variable earns no more slack by being larger than this
ROUNDING_REACH = 1e6  # the same for the slack that stands for rounding


def integer_row_slack(rows: ConeRows, integer: Bools) -> Floats:
    """What a linear row in integer variables alone may be missed by; 0 for other rows, and for whole numbers."""
    least = np.full(len(rows.offset), np.inf)
    np.minimum.at(least, rows.entry_rows, np.abs(rows.matrix.data) * integer[rows.matrix.indices])
    least[rows.cones.linear :] = np.inf
    constant = np.abs(rows.offset)
    scale = np.where(constant > NO_CONSTANT * least, np.minimum(least, constant), least)
    return np.where((least < np.inf) & ~rows.whole, DIGITS * scale, 0.0)


def _unrounded_diagonals(rows: ConeRows, integer: Bools) -> Bools:
    """The diagonal entries with integer variables, in matrices to which each of those adds a term of exactly rank one.

    Rounding would have spoilt that. Slack there would let a truss that is a mechanism bear the root of it as a load.
    """
    layout = rows.layout
    matrix = rows.matrix
    entries = np.flatnonzero(integer[matrix.indices] & (rows.row_shapes[rows.entry_rows] > 0))
    inner = entries[layout.kind[rows.entry_rows[entries]] == INNER]
    if not len(inner):
        return np.zeros(len(rows.offset), bool)
    places = rows.entry_rows[inner]
    variables = matrix.indices[inner]
    products = matrix[layout.first[places], variables] * matrix[layout.second[places], variables]
    rank_one = np.abs(matrix.data[inner] ** 2 - products) <= ALL_TERMS * products
    cones = np.setdiff1d(rows.cone_of[places], rows.cone_of[places[~rank_one]])
    return np.isin(rows.cone_of, cones) & (layout.kind == SIDE) & (rows.magnitudes @ integer > 0)


class FeasibilityCheck:
    """`sizes` are the magnitudes that the data let one expect of the variables. Without them, the point is trusted.

    There is no absolute tolerance, so a row whose terms all vanish must hold exactly.
    """

    def __init__(self, misdp: Misdp, sizes: Floats | None = None) -> None:
        self.rows = cone_rows(misdp)
        self._integer = misdp.integer
        self._constraints = _RowsWithSlack(self.rows, misdp.integer, sizes)
        self._indicators = misdp.indicators
        if misdp.indicators is not None:
            matrix = csr_array(misdp.indicators.matrix)
            switched = ConeRows(matrix, misdp.indicators.offset, Cones(nonnegative=matrix.shape[0]))
            self._switched = _RowsWithSlack(switched, misdp.integer, sizes)

    def holds(self, x: Floats) -> bool:
        if not np.isfinite(x).all() or (x[self._integer] % 1).any():
            return False
        return all(in_cones(part.rows, x, part.slack(x), chosen) for part, chosen in self._parts(x))

    def holds_in_integers(self, x: Floats) -> bool:
        """Whether the constraints without a real variable hold. If not, no values of the real variables will do."""
        for part, chosen in self._parts(x):
            pure = chosen & part.pure
            if pure.any() and not in_cones(part.rows, x, part.slack(x), pure):
                return False
        return True

    def holds_within(self, x: Floats, distances: Floats) -> bool:
        """Whether x passes with no slack but rounding, and what moving the variables by `distances` does to a row."""
        for part, chosen in self._parts(x):
            rows = part.rows
            moves = rows.magnitudes @ (distances + ALL_TERMS * np.abs(x)) + ALL_TERMS * np.abs(rows.offset)
            if not in_cones(rows, x, Slack(moves, moves), chosen):
                return False
        return True

    def _parts(self, x: Floats) -> list[tuple[_RowsWithSlack, Bools]]:
        """The constraints, with the rows of each that apply at x."""
        parts = [(self._constraints, np.ones(len(self.rows.offset), bool))]
        if self._indicators is not None:
            parts.append((self._switched, x[self._indicators.variables] == 1))
        return parts


class _RowsWithSlack:
    """Rows with their slack. At a point, a row's *constant* includes what the integer variables add."""

    def __init__(self, rows: ConeRows, integer: Bools, sizes: Floats | None) -> None:
        self.rows = rows
        self._integer = integer
        self._sizes = np.full(len(integer), np.inf) if sizes is None else sizes
        self._integer_row_slack = integer_row_slack(rows, integer)
        expected = np.where(integer, 1.0, 0.0 if sizes is None else sizes)
        self._expected_terms = rows.magnitudes @ expected + np.abs(rows.offset)
        self._digits = np.where((rows.layout.kind == SIDE) & (rows.cone_of >= 0), DIGITS, 0.0)
        self._digits[_unrounded_diagonals(rows, integer)] = UNROUNDED
        self.pure = rows.throughout(rows.magnitudes @ ~integer == 0)
        # Whole numbers were not rounded. An exponential or a power cone has no exact test, and so keeps its slack.
        self._exact = self.pure & rows.throughout(rows.whole) & (rows.row_shapes >= ROTATED)

        # A constraint is a linear row or a cone. The integer variables' entries are sorted by it and by variable.
        self._constraint_of = np.where(rows.cone_of < 0, np.arange(len(rows.offset)), rows.cones.linear + rows.cone_of)
        entries = np.flatnonzero(integer[rows.matrix.indices])
        keys = self._constraint_of[rows.entry_rows[entries]] * len(integer) + rows.matrix.indices[entries]
        order = np.argsort(keys, kind="stable")
        self._step_entries = entries[order]
        self._step_runs = np.flatnonzero(np.diff(keys[order], prepend=-1))

    def slack(self, x: Floats) -> Slack:
        rows = self.rows
        integer = self._integer
        reached = np.minimum(np.abs(x), REACH * np.where(integer, 1.0, self._sizes))
        real_terms = rows.magnitudes @ (reached * ~integer)
        constants = np.abs(rows.matrix @ (x * integer) + rows.offset)
        has_constant = constants > NO_CONSTANT * self._expected_terms
        constants = np.minimum(constants, rows.magnitudes @ (reached * integer) + np.abs(rows.offset))

        allowed = REAL_TERMS * real_terms
        allowed = np.where(has_constant, np.clip(allowed, self._digits * constants, DIGITS * constants), allowed)
        allowed = np.minimum(allowed, self._step_limits(constants + real_terms))
        allowed += self._integer_row_slack

        terms = rows.magnitudes @ np.minimum(np.abs(x), ROUNDING_REACH * self._sizes) + np.abs(rows.offset)
        rounding = ALL_TERMS * terms
        noise = INNER_TERMS * (real_terms + constants)
        return Slack(np.where(self._exact, 0.0, allowed + rounding), np.where(self._exact, 0.0, noise + rounding))

    def _step_limits(self, magnitudes: Floats) -> Floats:
        """The most slack for each row, so that large terms cannot hide a step of an integer variable."""
        rows = self.rows
        least = np.ones(len(magnitudes))
        if len(self._step_entries):
            entry_rows = rows.entry_rows[self._step_entries]
            with np.errstate(divide="ignore", invalid="ignore"):
                shares = np.abs(rows.matrix.data[self._step_entries]) / rows.layout.spread(magnitudes)[entry_rows]
            steps = np.maximum.reduceat(shares, self._step_runs)
            constraints = self._constraint_of[entry_rows[self._step_runs]]
            np.minimum.at(least, constraints, np.where(steps > ALL_TERMS, steps, 1.0))
        return ONE_STEP * least[self._constraint_of] * magnitudes
