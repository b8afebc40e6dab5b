"""The rows that hold in a general MISDP: its own, and one for each element of a cone's dual."""

from __future__ import annotations

import math
from operator import mul
from typing import Any

from boxdro.problems.exact_row import ExactRow, combination
from boxdro.problems.misdp.exact_model import ExactMisdp
from boxdro.relaxations.exact.rational import Rejected, require
from boxdro.relaxations.proofs.fields import entries, index, integers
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
            case ["indicator", number]:
                return self._indicator_row(number, node)
            case ["second-order", number, multipliers]:
                return self._second_order_row(number, multipliers)
            case ["psd", number, indices, factor]:
                return self._psd_row(number, indices, factor)
        raise Rejected(f"a MISDP has no row {source!r:.40}")

    def _indicator_row(self, number: Any, node: ProofNode) -> ExactRow:
        indicators = self.problem.indicators
        variable, row = indicators[index(number, len(indicators), "indicator")]
        lower = node.lower[variable]
        require(lower is not None and lower >= 1, "an indicator's row is used where its variable may be 0")
        return row

    def _second_order_row(self, number: Any, multipliers: Any) -> ExactRow:
        """a·p + b·q ≥ 2√(ab·pq) ≥ ‖y‖·‖w‖ ≥ −y·w, if a and b are not negative and 4ab ≥ ‖y‖²."""
        cones = self.problem.second_order
        rows = cones[index(number, len(cones), "second-order cone")]
        a, b, *y = integers(multipliers, len(rows))
        is_dual = a >= 0 and b >= 0 and 4 * a * b >= sum(map(mul, y, y))
        require(is_dual, "the multipliers of a second-order cone are not in its dual")
        return combination(zip(multipliers, rows, strict=True))

    def _psd_row(self, number: Any, indices: Any, factor: Any) -> ExactRow:
        """⟨L·Lᵀ, A(x)⟩ ≥ 0 for any matrix L. `factor` has the rows of L at `indices`, and its other rows are 0.

        A row that is shorter than another goes on with zeros.
        """
        cones = self.problem.psd
        rows = cones[index(number, len(cones), "PSD cone")]
        side = math.isqrt(2 * len(rows))
        places = [index(place, side, "matrix index") for place in entries(indices)]
        require(places == sorted(set(places)), "a factor's indices do not ascend")
        vectors = [integers(vector) for vector in entries(factor, len(places))]

        terms = []
        for position, (j, right) in enumerate(zip(places, vectors, strict=True)):
            column_start = j * (j + 1) // 2
            for i, left in zip(places[: position + 1], vectors, strict=False):
                row = rows[column_start + i]
                if row.coefficients or row.constant:
                    product = sum(map(mul, left, right))
                    terms.append((product if i == j else 2 * product, row))
        return combination(terms)
