"""The rows of a proof in floats, for the node SDPs. Each row keeps the source by which a step names it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from boxdro.bnb.proving.floats import float_ranges, float_rows
from boxdro.bnb.proving.misdp.clauses import ProvedClauses
from boxdro.bnb.proving.misdp.exact_cones import ExactCone, PsdCone, Term
from boxdro.bnb.proving.propagation import SourcedRow
from boxdro.problems.arrays import Floats
from boxdro.problems.conic import Cones
from boxdro.problems.exact_row import ExactRow
from boxdro.problems.misdp.exact_model import ExactMisdp
from boxdro.relaxations.misdp.presolve.equilibration import equilibrate
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.proofs.tree import ProofNode
from boxdro.relaxations.propagation import ALWAYS

RowKey = tuple[tuple[tuple[int, int], ...], int]


class LinearRow(NamedTuple):
    """An inequality, or an equality if there is a term that is exactly minus the row."""

    sourced: SourcedRow
    opposite: Term | None = None


class FloatForm:
    """`problem` has the linear rows, the equalities first, then the `clauses`, and then the rows of the `cones`."""

    def __init__(
        self, exact: ExactMisdp, rows: Sequence[SourcedRow], cones: Sequence[ExactCone], root: ProofNode
    ) -> None:
        self._linear = _paired([sourced for sourced in rows if not sourced.is_bound])
        self.cones = [cone for cone in cones if len(cone.inner_rows)]
        self._cone_rows = [row for cone in self.cones for row in cone.rows]
        bounds = [sourced.row for sourced in rows if sourced.is_bound]
        self.clauses = ProvedClauses(equilibrate(self._in_floats(exact, bounds, root)), self.cones)
        self.problem = self.clauses.problem
        self.linear_count = self.problem.cones.linear

    def exact_row(self, place: int) -> ExactRow:
        if place < len(self._linear):
            return self._linear[place].sourced.row
        if place < self.linear_count:
            return self.clauses.row(place - self.clauses.first)
        return self._cone_rows[place - self.linear_count]

    def linear_term(self, place: int, multiplier: Fraction) -> Term | None:
        """The term that is multiplier·row. An inequality has none for a negative multiplier."""
        if place >= len(self._linear):
            return (multiplier, self.clauses.name(place - self.clauses.first)) if multiplier >= 0 else None
        sourced, opposite = self._linear[place]
        if multiplier >= 0:
            return multiplier, sourced.source
        if opposite is None:
            return None
        weight, source = opposite
        return -multiplier * weight, source

    def cone_parts(self, values: Floats) -> list[tuple[ExactCone, int, Floats]]:
        """Each cone, its first row, and a view of its part of the values."""
        pairs = zip(self.cones, self.problem.layout.starts.tolist(), strict=False)
        return [(cone, start, values[start : start + len(cone.rows)]) for cone, start in pairs]

    def _in_floats(self, exact: ExactMisdp, bounds: Sequence[ExactRow], root: ProofNode) -> PresolvedMisdp:
        variable_count = len(exact.integer)
        integer = np.array(exact.integer, dtype=bool)
        linear_rows = [linear.sourced.row for linear in self._linear]
        matrix, offset = float_rows(linear_rows + self._cone_rows, variable_count)
        cost, (constant,) = float_rows([exact.cost], variable_count)
        switches = np.full(len(offset), ALWAYS)
        for place, linear in enumerate(self._linear):
            if linear.sourced.switch is not None:
                switches[place] = linear.sourced.switch

        stated_lower, stated_upper = _stated_ranges(bounds, variable_count)
        lower, upper = float_ranges(root)
        takes_root_range = integer | (lower == upper)
        return PresolvedMisdp(
            matrix=matrix,
            offset=offset,
            cones=self._float_cones(),
            cost=cost.toarray()[0],
            constant=float(constant),
            integer=integer,
            stated_lower=np.where(takes_root_range, lower, stated_lower),
            stated_upper=np.where(takes_root_range, upper, stated_upper),
            lower=lower,
            upper=upper,
            sizes=np.ones(variable_count),
            switches=switches,
        )

    def _float_cones(self) -> Cones:
        equality_count = sum(linear.opposite is not None for linear in self._linear)
        return Cones(
            zero=equality_count,
            nonnegative=len(self._linear) - equality_count,
            second_order=tuple(len(cone.rows) for cone in self.cones if not isinstance(cone, PsdCone)),
            psd=tuple(cone.side for cone in self.cones if isinstance(cone, PsdCone)),
        )


def _stated_ranges(bounds: Sequence[ExactRow], variable_count: int) -> tuple[Floats, Floats]:
    lower = np.full(variable_count, -np.inf)
    upper = np.full(variable_count, np.inf)
    for row in bounds:
        for variable, factor in row.coefficients.items():
            end = -row.constant / factor
            if factor > 0:
                lower[variable] = max(lower[variable], end)
            else:
                upper[variable] = min(upper[variable], end)
    return lower, upper


def _key(row: ExactRow, sign: int) -> tuple[RowKey, Fraction]:
    """What all positive multiples of sign·row share, and the multiple of that which it is."""
    divisor = math.gcd(row.constant, *row.coefficients.values()) or 1
    entries = sorted((variable, sign * factor // divisor) for variable, factor in row.coefficients.items())
    return (tuple(entries), sign * row.constant // divisor), Fraction(divisor, row.denominator)


def _paired(rows: Sequence[SourcedRow]) -> list[LinearRow]:
    """Without repeats, and with two opposite inequalities as one equality, as they would leave the SDP no interior."""
    distinct: dict[RowKey, LinearRow] = {}
    conditional = []
    for sourced in rows:
        if sourced.switch is not None:
            conditional.append(LinearRow(sourced))
            continue
        opposite_key, size = _key(sourced.row, -1)
        if opposite_key in distinct:
            earlier = distinct[opposite_key].sourced
            key, earlier_size = _key(earlier.row, 1)
            distinct[key] = LinearRow(earlier, opposite=(earlier_size / size, sourced.source))
        else:
            key, _ = _key(sourced.row, 1)
            distinct.setdefault(key, LinearRow(sourced))
    return sorted([*distinct.values(), *conditional], key=lambda linear: linear.opposite is None)
