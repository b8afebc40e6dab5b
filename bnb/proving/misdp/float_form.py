"""The rows of a proof in floats, for the node SDPs. Each row keeps the source by which a step names it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from boxdro.bnb.node import Node
from boxdro.bnb.proving.misdp.exact_cones import ExactCone, PsdCone, Term
from boxdro.bnb.proving.propagation import SourcedRow
from boxdro.problems.arrays import Floats
from boxdro.problems.conic import Cones
from boxdro.problems.exact_row import ExactRow
from boxdro.problems.misdp.exact_model import ExactMisdp
from boxdro.relaxations.misdp.presolve.equilibration import equilibrate
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.propagation import ALWAYS

RowKey = tuple[tuple[tuple[int, int], ...], int]


class LinearRow(NamedTuple):
    """An inequality, or an equality if there is a term that is exactly minus the row."""

    sourced: SourcedRow
    opposite: Term | None = None

    def term(self, multiplier: Fraction) -> Term | None:
        """The term that is multiplier·row, if there is one."""
        if multiplier >= 0:
            return multiplier, self.sourced.source
        if self.opposite is None:
            return None
        weight, source = self.opposite
        return -multiplier * weight, source


class FloatForm:
    """`problem` has the `linear` rows, the equalities first, and then those of the `cones`. `rows` has them exactly."""

    def __init__(self, exact: ExactMisdp, rows: Sequence[SourcedRow], cones: Sequence[ExactCone], root: Node) -> None:
        bounds = [sourced.row for sourced in rows if _is_bound(sourced)]
        self.linear = _paired([sourced for sourced in rows if not _is_bound(sourced)])
        self.cones = [cone for cone in cones if len(cone.inner_rows)]
        self.rows = [linear.sourced.row for linear in self.linear]
        self.starts = []  # [cone]: its first row
        for cone in self.cones:
            self.starts.append(len(self.rows))
            self.rows += cone.rows

        variable_count = len(exact.integer)
        integer = np.array(exact.integer, dtype=bool)
        matrix, offset = float_rows(self.rows, variable_count)
        cost, (constant,) = float_rows([exact.cost], variable_count)
        switches = np.full(len(self.rows), ALWAYS)
        for place, linear in enumerate(self.linear):
            if linear.sourced.switch is not None:
                switches[place] = linear.sourced.switch
        stated_lower, stated_upper = _stated_ranges(bounds, variable_count)
        takes_root_range = integer | (root.lower == root.upper)
        unscaled = PresolvedMisdp(
            matrix=matrix,
            offset=offset,
            cones=self._float_cones(),
            cost=cost.toarray()[0],
            constant=float(constant),
            integer=integer,
            stated_lower=np.where(takes_root_range, root.lower, stated_lower),
            stated_upper=np.where(takes_root_range, root.upper, stated_upper),
            lower=root.lower.copy(),
            upper=root.upper.copy(),
            sizes=np.ones(variable_count),
            switches=switches,
        )
        self.problem = equilibrate(unscaled)

    def cone_parts(self, values: Floats) -> list[tuple[ExactCone, int, Floats]]:
        """Each cone, its first row, and a view of its part of the values."""
        pairs = zip(self.cones, self.starts, strict=True)
        return [(cone, start, values[start : start + len(cone.rows)]) for cone, start in pairs]

    def _float_cones(self) -> Cones:
        equality_count = sum(linear.opposite is not None for linear in self.linear)
        return Cones(
            zero=equality_count,
            nonnegative=len(self.linear) - equality_count,
            second_order=tuple(len(cone.rows) for cone in self.cones if not isinstance(cone, PsdCone)),
            psd=tuple(cone.side for cone in self.cones if isinstance(cone, PsdCone)),
        )


def float_rows(rows: Sequence[ExactRow], variable_count: int) -> tuple[csr_array, Floats]:
    """The matrix and the constants."""
    starts = np.cumsum([0, *(len(row.coefficients) for row in rows)])
    columns = [variable for row in rows for variable in row.coefficients]
    values = [factor / row.denominator for row in rows for factor in row.coefficients.values()]
    matrix = csr_array((np.array(values, float), np.array(columns, np.int64), starts), (len(rows), variable_count))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix, np.array([row.constant / row.denominator for row in rows], float)


def _is_bound(sourced: SourcedRow) -> bool:
    return len(sourced.row.coefficients) <= 1 and sourced.switch is None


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
