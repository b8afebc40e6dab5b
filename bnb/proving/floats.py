"""A proof's numbers as floats, which guide its search and prove nothing."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.exact_row import ExactRow
from boxdro.relaxations.proofs.tree import Bound, ProofNode

TIGHT = 1e-12  # of a row's terms: floats cannot tell a smaller slack from none


def as_float(value: Bound) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def float_ranges(node: ProofNode) -> tuple[Floats, Floats]:
    lower = [-math.inf if end is None else as_float(end) for end in node.lower]
    upper = [math.inf if end is None else as_float(end) for end in node.upper]
    return np.array(lower, float), np.array(upper, float)


def float_rows(rows: Sequence[ExactRow], variable_count: int) -> tuple[csr_array, Floats]:
    """The matrix and the constants."""
    starts = np.cumsum([0, *(len(row.coefficients) for row in rows)])
    columns = [variable for row in rows for variable in row.coefficients]
    values = [factor / row.denominator for row in rows for factor in row.coefficients.values()]
    matrix = csr_array((np.array(values, float), np.array(columns, np.int64), starts), (len(rows), variable_count))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix, np.array([row.constant / row.denominator for row in rows], float)


class RowScreen:
    """Tells in floats which rows are worth a look in exact arithmetic, which takes far longer."""

    def __init__(self, rows: Sequence[ExactRow], integer: Sequence[bool]) -> None:
        self._matrix, self._constants = float_rows(rows, len(integer))
        self._entry_rows = np.repeat(np.arange(len(rows)), np.diff(self._matrix.indptr))
        self._is_integer_entry = np.array(integer, dtype=bool)[self._matrix.indices]

    def may_narrow(self, node: ProofNode) -> Bools:
        """The rows that may be violated or tight, narrow an integer variable, or give a real one its first end."""
        factors = self._matrix.data
        lower, upper = (ends[self._matrix.indices] for ends in float_ranges(node))
        greatest = factors * np.where(factors > 0, upper, lower)
        is_endless = np.isinf(greatest)
        greatest[is_endless] = 0.0
        rounding = TIGHT * (self._sums(np.abs(greatest)) + np.abs(self._constants))
        slack = self._sums(greatest) + self._constants - rounding

        variation = np.abs(factors) * (upper - lower)
        can_narrow = (self._is_integer_entry & (variation > slack[self._entry_rows])) | np.isinf(variation)
        endless_counts = self._sums(is_endless)
        return (endless_counts <= 1) & ((slack <= 0) | (self._sums(can_narrow) > 0))

    def _sums(self, entries: Floats | Bools) -> Floats:
        return np.bincount(self._entry_rows, entries, len(self._constants)).astype(float)
