"""The clauses of 3×3 minors as rows of a proof. Each is derived in the first node of a subtree that uses it."""

from __future__ import annotations

import math

import numpy as np

from boxdro.bnb.proving.misdp.exact_cones import ExactCone, lowest_vector
from boxdro.bnb.proving.writer import ProofWriter
from boxdro.problems.arrays import Floats
from boxdro.problems.exact_row import ExactRow
from boxdro.relaxations.misdp.presolve.clauses import clause_rows, find_clauses
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.propagation import LAZY

VECTOR_BITS = 24  # of each entry of a vector, beside its side's size. A clause's minor is negative by far more

_IN_MINOR = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])  # the place of each entry of a 3×3 matrix among a minor's six


class ProvedClauses:
    """Only clauses with three literals: they fix their whole minor, so that one vector shows it to be indefinite.

    `problem` has them as lazy rows, from the row `first` on.
    """

    def __init__(self, without: PresolvedMisdp, cones: list[ExactCone]) -> None:
        literals, minors = find_clauses(without)
        is_full = (literals >= 0).all(axis=1)
        self._variables, forbids_upper = np.divmod(literals[is_full], 2)
        self._values = without.lower[self._variables] + forbids_upper
        self._minors = minors[is_full]
        self._without = without
        self._cones = cones
        self.first = without.cones.linear
        self.count = len(self._minors)
        self.problem = without
        if self.count:
            matrix, offset = clause_rows(without, literals[is_full])
            self.problem = without.with_inequalities(matrix, offset, LAZY)

    def row(self, clause: int) -> ExactRow:
        place = self.first + clause
        matrix = self.problem.matrix
        entries = slice(matrix.indptr[place], matrix.indptr[place + 1])
        factors = matrix.data[entries].astype(int).tolist()
        coefficients = dict(zip(matrix.indices[entries].tolist(), factors, strict=True))
        return ExactRow(coefficients, int(self.problem.offset[place]))

    def name(self, clause: int) -> str:
        return f"clause {clause}"

    def derive(self, writer: ProofWriter, node: int, z: Floats) -> None:
        """Makes sure that the node has each clause with a multiplier."""
        rows = writer.tree.open_nodes[node].rows
        for clause in np.flatnonzero(z[self.first : self.first + self.count] > 0).tolist():
            if self.name(clause) not in rows:
                corner = dict(zip(self._variables[clause].tolist(), map(int, self._values[clause]), strict=True))
                writer.exclude(node, self.name(clause), self._source(clause, corner), corner.items())

    def _source(self, clause: int, corner: dict[int, int]) -> list:
        """The row vᵀ·A·v, for the lowest vector of the clause's minor at the values that it forbids."""
        problem = self._without
        minor = self._minors[clause]
        cone_number = problem.cone_of[minor[0]]
        cone = self._cones[cone_number]
        places = minor - problem.layout.starts[cone_number]
        values = np.array([cone.rows[place].at(corner) for place in places.tolist()], float)

        vector, sizes = lowest_vector(values[_IN_MINOR])
        _, exponent = math.frexp(sizes.max())
        factor = [[round(math.ldexp(entry, VECTOR_BITS + exponent))] for entry in vector.tolist()]
        return ["psd", cone.number, cone.first[places[:3]].tolist(), factor]
