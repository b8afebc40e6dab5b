"""The rows that hold in a general MISDP: its own, and one for each element of a cone's dual."""

from __future__ import annotations

import math
from operator import mul
from typing import Any

from boxdro.problems.exact_row import ExactRow, Rational, combination
from boxdro.problems.misdp.exact_model import ExactMisdp
from boxdro.relaxations.exact.rational import Rejected, require
from boxdro.relaxations.proofs.fields import entries, index, integers, rational
from boxdro.relaxations.proofs.tree import ProofNode


class MisdpProofModel:
    def __init__(self, problem: ExactMisdp) -> None:
        self.problem = problem
        self.integer = problem.integer
        self.cost = problem.cost

    def root(self) -> ProofNode:
        """No variable has a range yet. Its bounds are inequalities like any other."""
        count = len(self.integer)
        return ProofNode(lower=[None] * count, upper=[None] * count)

    def row(self, source: Any, node: ProofNode) -> ExactRow:
        inequalities = self.problem.inequalities
        match source:
            case int():
                return inequalities[index(source, len(inequalities), "inequality")]
            case ["indicator", number, big_m]:
                return self._indicator_row(number, rational(big_m), node)
            case ["second-order", number, multipliers]:
                return self._second_order_row(number, multipliers)
            case ["psd", number, indices, factor]:
                return self._psd_row(number, indices, factor)
            case ["second-order zero", number, zero, place, sign]:
                rows = self._cone(self.problem.second_order, number)
                inner_row = rows[2 + index(place, len(rows) - 2, "entry")]
                return _beside_zero(rows[index(zero, 2, "side")], inner_row, rational(sign), node)
            case ["psd zero", number, zero, place, sign]:
                rows = self._cone(self.problem.psd, number)
                i = index(zero, _side(rows), "matrix index")
                j = index(place, _side(rows), "matrix index")
                return _beside_zero(rows[_entry(i, i)], rows[_entry(i, j)], rational(sign), node)
        raise Rejected(f"a MISDP has no row {source!r:.40}")

    def _cone(self, cones: list[list[ExactRow]], number: Any) -> list[ExactRow]:
        return cones[index(number, len(cones), "cone")]

    def _indicator_row(self, number: Any, big_m: Rational, node: ProofNode) -> ExactRow:
        """row + M·(1 − x) holds at x = 1. It holds at x = 0 too if the ranges keep the row at −M or above."""
        indicators = self.problem.indicators
        variable, row = indicators[index(number, len(indicators), "indicator")]
        require(node.is_on(variable) or node.least(row) >= -big_m, "an indicator's M is too small")
        return combination([(1, row), (big_m, ExactRow({variable: -1}, 1))])

    def _second_order_row(self, number: Any, multipliers: Any) -> ExactRow:
        """a·p + b·q ≥ 2√(ab·pq) ≥ ‖y‖·‖w‖ ≥ −y·w, if a and b are not negative and 4ab ≥ ‖y‖²."""
        rows = self._cone(self.problem.second_order, number)
        a, b, *y = integers(multipliers, len(rows))
        is_dual = a >= 0 and b >= 0 and 4 * a * b >= sum(map(mul, y, y))
        require(is_dual, "the multipliers of a second-order cone are not in its dual")
        return combination(zip(multipliers, rows, strict=True))

    def _psd_row(self, number: Any, indices: Any, factor: Any) -> ExactRow:
        """⟨L·Lᵀ, A(x)⟩ ≥ 0 for any matrix L. `factor` has the rows of L at `indices`, and its other rows are 0.

        A row that is shorter than another goes on with zeros.
        """
        rows = self._cone(self.problem.psd, number)
        places = [index(place, _side(rows), "matrix index") for place in entries(indices)]
        require(places == sorted(set(places)), "a factor's indices do not ascend")
        vectors = [integers(vector) for vector in entries(factor, len(places))]

        terms = []
        for position, (j, right) in enumerate(zip(places, vectors, strict=True)):
            column_start = _entry(0, j)
            for i, left in zip(places[: position + 1], vectors, strict=False):
                row = rows[column_start + i]
                if row.coefficients or row.constant:
                    product = sum(map(mul, left, right))
                    terms.append((product if i == j else 2 * product, row))
        return combination(terms)


def _side(rows: list[ExactRow]) -> int:
    return math.isqrt(2 * len(rows))


def _entry(i: int, j: int) -> int:
    """The place of a symmetric matrix's entry in its upper triangle, by columns."""
    column = max(i, j)
    return column * (column + 1) // 2 + min(i, j)


def _beside_zero(diagonal: ExactRow, entry: ExactRow, sign: Rational, node: ProofNode) -> ExactRow:
    """Where a diagonal entry is 0, so is its whole row; and where p or q is 0, so is w. Any multiple is then a row."""
    require(node.greatest(diagonal) <= 0, "an entry is taken for 0 where its diagonal may be positive")
    return combination([(sign, entry)])
